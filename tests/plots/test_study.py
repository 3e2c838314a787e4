"""The design study of a workflow."""

import csv
import re

import numpy as np
import pytest
import xarray as xr
from helpers import small, write_toml
from matplotlib.figure import Figure

import radioeff
from radioeff import plots
from radioeff.plots.page import composition_in_words
from radioeff.rates.headlines import best_point_in_words

ARRAY = {"grid": "hexagonal", "count": 7, "spacing_m": 150}
PARTICLES = {"stations_m": [[x, y, 0] for x in (-60, 60) for y in (-60, 60)], "min_stations": 3, "area_m2": 0.5}
KEYS = small(
    array=ARRAY,
    fiducial={"radius_m": 200},
    variations=[{"name": "<b>weak", "field_scale": 0.8}],
    reconstruction={"clock_ns": 2},
    particles=PARTICLES | {"threshold_mip": 1, "energy_uncertainty": 0},
)


@pytest.mark.slow
def test_a_study_opens_with_the_rate_and_saves_its_parts(cli, tmp_path, client, browse):
    write_toml(tmp_path / "w.toml", KEYS)
    (tmp_path / "new.csv").write_text("east_m,north_m\n" + "".join(f"{x},{y}\n" for x in (0, 99, 198) for y in (0, 99)))
    radioeff.scan(small(array=ARRAY), {"array.spacing_m": [100, 200]}, "scan.zarr", client, precision=0.2)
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
        "Particles and radio",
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

    seen = browse(tmp_path / "w.html")
    text, tables = seen["text"], seen["tables"]
    assert seen["cautions"] and "The rest of this study is for array.spacing_m = 150." in text
    assert re.search(r"Best: array.spacing_m = \d00, with", text) and "a spacing of 150 m" in text
    assert "protons, with Xmax at 600, 700 g/cm² in equal shares" in text
    low, high = (float(rate[f"threshold_lg_energy_50_{end}"]) for end in ("low", "high"))
    assert low < high and f"(systematic band {low:.2f} to {high:.2f})" in text
    assert {"Resolution", "Efficiency", "Both layouts"} <= set(tables)
    assert not [heading for table in tables.values() for heading in table["headings"] if re.search("year|yr", heading)]
    for title in ("Aperture", "Events above each energy", "Efficiency", "Resolution"):
        assert sum(cell.startswith("*") for cell in tables[title]["cells"]) == int(rate.doubtful.sum()) > 0
    rows = list(csv.DictReader(seen["files"]["Aperture.csv"].decode().splitlines()))
    assert [float(row["aperture_trigger"]) for row in rows] == pytest.approx(rate.aperture_trigger.values)


def scan_of(axes):
    """Return a scan whose first point has the most events."""
    shape = tuple(map(len, axes.values()))
    events = np.arange(np.prod(shape), 0.0, -1).reshape(shape)
    values = {
        "total_events_per_day": events,
        "total_events_per_day_error": events / 100,
        "best": events == events.max(),
    }
    return xr.Dataset({name: (tuple(axes), one) for name, one in values.items()}, axes, {"flux_model": "H3a"})


@pytest.mark.parametrize(
    ("axes", "start", "must_win"),
    [
        ({"array.spacing_m": [100, 200]}, "Best: array.spacing_m = 100, with 2 triggered events a day.", False),
        ({"antenna.snr": [5, 6]}, "Most events: antenna.snr = 5,", True),
        ({"antenna.snr": [5, 6], "array.spacing_m": [100]}, "Most events:", True),
        ({"reconstruction.max_core_m": [50, 20], "trigger.min_antennas": [3, 4]}, "Most events:", True),
        ({"array.spacing_m": [100, 200], "antenna.snr": [5, 6]}, "Best: array.spacing_m = 100,", True),
    ],
)
def test_no_point_is_called_best_where_the_loosest_must_win(axes, start, must_win):
    words = best_point_in_words(scan_of(axes))
    assert words.startswith(start) and ("must win" in words) == must_win
    labels = plots.scan(scan_of(axes), Figure().add_subplot()).get_legend_handles_labels()[1]
    assert ("best" in labels) == start.startswith("Best")


def test_the_composition_is_put_in_words(tmp_path):
    workflow = radioeff.load_workflow(small(grid={"xmax_g_cm2": "auto"}))
    assert composition_in_words(workflow).startswith("50 % protons, 50 % iron;")
    shares = {1: [0.6, 0.2], 14: [0.4, 0.8]}
    components = [{"mass": mass, "lg_energy": [17.2, 17.8], "fraction": share} for mass, share in shares.items()]
    words = composition_in_words(workflow, write_toml(tmp_path / "mine.toml", {"component": components}))
    assert words.startswith("20 to 60 % protons, 40 to 80 % nuclei of mass 14, from mine.toml;")


def test_options_of_a_study_are_checked_before_the_work(cli, small_store):
    assert "is a store, but model is for the design study" in cli("report", small_store, "--model", "auger").err
    assert "is not a scan" in cli("report", "tunka-rex", "--scan", small_store).err
