"""The progress of a job that comes in rounds."""

import re

from helpers import small

import radioeff
from radioeff.progress import Job, expect, explain_wait, followed_by, one_job


def test_true_forecasts_give_an_even_progress(monkeypatch):
    percents = []
    monkeypatch.setattr("radioeff.progress._LOG_INTERVAL_S", -1.0)
    monkeypatch.setattr("radioeff.progress.notice", lambda text: percents.append(int(text.split()[1])))
    with one_job("work", True) as job:
        with followed_by(6):
            expect(4)
            job.advance(2, round_left=0)
            job.advance(2, round_left=0)
        job.advance(1, round_left=1)
    assert percents == [20, 40, 50, 100]


def test_more_work_than_forecast_neither_turns_the_bar_back_nor_fills_it():
    percents = []
    job = Job(lambda percent, _: percents.append(percent))
    job.advance(9, round_left=1)
    job.advance(1, round_left=0)
    job.advance(1, round_left=50)
    assert percents == sorted(percents) and percents[-1] < 100


def test_a_wait_is_explained_only_beside_a_progress(capsys):
    for shown in (False, True):
        with one_job("work", shown):
            explain_wait("Compiling.")
        assert ("Compiling." in capsys.readouterr().err) == shown


def test_a_rate_ends_its_progress_once(capsys):
    keys = small(variations=[{"name": "weak", "field_scale": 0.8}])
    radioeff.rate(keys, power_law=(1e-16, 18, 3), precision=0.3, progress=True)
    assert len(re.findall("sampling: 100 % in ", capsys.readouterr().err)) == 1
