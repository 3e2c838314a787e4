"""The design study of a workflow."""

import base64
import csv
import re

import pytest
from helpers import small, write_toml

import radioeff

KEYS = small(variations=[{"name": "<b>weak", "field_scale": 0.8}], reconstruction={"clock_ns": 2})


def saved(page, name):
    return base64.b64decode(re.search(f'download="{name}" href="data:[^,]*,([^"]*)"', page)[1])


@pytest.mark.slow
def test_a_study_opens_with_the_rate_and_saves_its_parts(cli, tmp_path, client):
    write_toml(tmp_path / "w.toml", KEYS)
    (tmp_path / "new.csv").write_text("east_m,north_m\n" + "".join(f"{x},{y}\n" for x in (0, 99, 198) for y in (0, 99)))
    radioeff.scan(small(), {"trigger.min_antennas": [3, 4]}, "scan.zarr", client, precision=0.2)
    done = cli(
        "report", "w.toml", "--precision", 0.2, "--live-fraction", 0.5, "--scan", "scan.zarr", "--layout", "new.csv"
    )
    assert done.code == 0, done.err
    page, rate = (tmp_path / "w.html").read_text(encoding="utf-8"), radioeff.rate(KEYS, precision=0.2)

    a_year = float(re.search(r"([\d,]+) triggered events a year", page)[1].replace(",", ""))
    assert a_year == pytest.approx(0.5 * 365.25 * float(rate.total_events_per_day), rel=0.005)
    titles = [
        "Aperture",
        "Rates",
        "Resolution",
        "Sky coverage",
        "Layout",
        "Antenna",
        "Scan",
        "New layout",
        "Assumptions",
    ]
    assert re.findall("<h2>(.*)</h2>", page) == titles
    assert not re.search(r"""(src|href)="(?!data:|#)""", page) and "<b>" not in page and "&lt;b&gt;weak" in page
    assert saved(page, "Layout.pdf").startswith(b"%PDF") and b"<svg" in saved(page, "Layout.svg")
    rows = list(csv.DictReader(saved(page, "Aperture.csv").decode().splitlines()))
    assert [float(row["aperture_trigger"]) for row in rows] == pytest.approx(rate.aperture_trigger.values)


def test_options_of_a_study_are_checked_before_the_work(cli, small_store):
    assert "is a store, but model is for the design study" in cli("report", small_store, "--model", "auger").err
    assert "is not a scan" in cli("report", "tunka-rex", "--scan", small_store).err
