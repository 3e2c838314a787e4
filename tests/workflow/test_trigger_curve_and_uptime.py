"""The keys antenna.curve and array.uptime, as a user gives them."""

import numpy as np
import pytest

import radioeff
from radioeff.calibration.traces import CurveTrials
from radioeff.diagnostics.detector import noise_warnings
from radioeff.errors import InputError
from radioeff.workflow.schema import VariationKeys

POINTS = [[4, 0], [8, 0.4], [12, 0.8], [100, 0.8], [200, 0]]


def loaded(curve=POINTS, **array):
    antenna = {"curve": curve, "noise_uv_m": 20}
    return radioeff.load_workflow({"preset": "grand-like", "antenna": antenna, "array": {"count": 7} | array})


def test_a_table_gives_the_same_workflow_as_its_points(tmp_path):
    (tmp_path / "c.csv").write_text("Probability;SNR\n0;4\n0,4;8\n0,8;12\n0,8;100\n0;200\n")
    assert loaded(tmp_path / "c.csv").settings == loaded().settings == loaded(np.array(POINTS)).settings
    assert "(snr 9), the half point" in str(loaded())
    assert loaded().receiver.noise_rate_hz is None


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ([[4, 0], [8, 40]], "point 2.*write 0.4"),
        ([[4, 0], [8, 0.5], [8, 1]], "point 3.*above the 8"),
        ([[-4, 0], [8, 1]], "point 1.*not dB"),
        ([[0, 4], [1, 8]], "point 1.*snr comes first"),
        ([[0, 0.1], [8, 1]], "point 1.*noise alone"),
        ([[4, 0], [8]], "point 2.*two numbers"),
        ([[4, 0], [8, float("nan")]], "point 2.*two numbers"),
        ([[4, 0], [8, 0]], "no pulse would ever fire"),
        ([[4, 0]], "2 to 200 points"),
    ],
)
def test_a_bad_point_is_named(curve, message):
    with pytest.raises(InputError, match=message):
        loaded(curve)


def test_a_bad_line_is_named(tmp_path):
    (tmp_path / "c.csv").write_text("# measured\nsnr,probability\n4,0\n9,0.5\n8,1\n")
    with pytest.raises(InputError, match=r"c\.csv, line 5: the snr is 8"):
        loaded(tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("curve", "words"),
    [([[5, 0.3], [9, 1]], "starts at snr 5"), ([[0, 0], [9, 1]], "at snr 1,"), ([[4, 0], [9, 0.6]], "still rises")],
)
def test_an_incomplete_curve_gets_one_warning(curve, words):
    (warning,) = noise_warnings(loaded(curve))
    assert words in warning
    assert list(noise_warnings(loaded())) == []


@pytest.mark.parametrize(("uptime", "message"), [(90, "for 90 % write 0.9"), (0, "above 0"), (-1, "above 0")])
def test_a_bad_uptime_is_refused(uptime, message):
    with pytest.raises(InputError, match=f"uptime.*{message}"):
        loaded(uptime=uptime)


def test_full_uptime_changes_no_setting():
    assert loaded(uptime=1).settings == loaded().settings


def test_the_uptime_outlives_a_later_layout_and_holds_in_variations(tmp_path):
    (tmp_path / "a.csv").write_text("east_m,north_m\n0,0\n100,0\n0,100\n")
    (tmp_path / "base.toml").write_text("[array]\nuptime = 0.9\n")
    (tmp_path / "w.toml").write_text('preset = "tunka-rex"\ninclude = "base.toml"\n[array]\nlayout = "a.csv"\n')
    workflow = radioeff.load_workflow(tmp_path / "w.toml")
    assert workflow.varied(VariationKeys(name="v", spread=0.2)).response.uptime == 0.9


def test_trials_on_traces_draw_each_channel_from_the_curve():
    window = 20 * np.array([[0, 0, 0], [10j, 1000, 0], [0, 0, -6]])
    hits = CurveTrials(loaded().receiver.measured, 10_000).hits(window, np.random.default_rng(0))
    assert hits.mean() == pytest.approx(1 - 0.4 * 0.8, abs=0.015)
