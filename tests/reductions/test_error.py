"""The numerical error covers the converged value, and is not much larger than it must be."""

import json
import re

import numpy as np
import pytest
from helpers import small

import radioeff
from radioeff.formats.tables.export import Rows, readable
from radioeff.reductions.error import APERTURES

FINE = {"core_step_m": 13.7, "zenith_step_deg": 1, "azimuth_step_deg": 3}
SQUARE = {"array": {"grid": "square", "count": 49, "spacing_m": 250}}


@pytest.fixture
def run(tmp_path, client):
    def call(sections, **steps):
        grid = {"lg_energy": [17.1, 17.3, 17.6], "xmax_g_cm2": [680], **steps}
        keys = {"preset": "tunka-rex", **sections, "grid": grid, "output": {"cube": False}}
        return radioeff.run(keys, tmp_path / "run.zarr", client, overwrite=True).load()

    return call


@pytest.mark.parametrize(
    "kind",
    ["square", pytest.param("hexagonal", marks=pytest.mark.slow), pytest.param("random", marks=pytest.mark.slow)],
)
def test_error_covers_the_converged_value(kind, run, tmp_path):
    sections = {"array": {"grid": kind, "count": 37, "spacing_m": 240}}
    if kind == "random":
        places_m = np.random.default_rng(7).uniform(-600, 600, (35, 2))
        np.savetxt(tmp_path / "random.csv", places_m, delimiter=",", header="east,north", comments="")
        sections = {"array": {"layout": tmp_path / "random.csv"}, "fiducial": {"margin_m": -40}}
    converged, ratios = run(sections, **FINE), []
    for steps in ({"core_step_m": 240}, {"core_step_m": 120}, {}, {"zenith_step_deg": 10, "azimuth_step_deg": 30}):
        coarse = run(sections, **steps)
        for name in APERTURES:
            miss, error = abs(coarse[name] - converged[name]).values, coarse[f"{name}_error"].values
            resolved = np.maximum(miss, error) > np.maximum(2 * converged[f"{name}_error"].values, 2e-4)
            ratios += (miss[resolved] / error[resolved]).tolist()
    assert len(ratios) > 40 and np.mean(np.array(ratios) <= 1) > 0.95 and np.median(ratios) > 0.25


def test_the_steps_that_the_warning_names_do(run):
    def numerical(result):
        return [message for message in json.loads(result.attrs["warnings"]) if "numerical error" in message]

    sections = SQUARE | {"aperture": {"levels": [0.5]}}
    (message,) = numerical(run(sections, core_step_m=125, lg_energy=[17.3]))
    steps = {key: float(step) for key, step in re.findall(r"(\w+_step_\w+) = (\d+\.?\d*)", message)}
    assert "core_step_m" in steps and not numerical(run(sections, lg_energy=[17.3], **steps))


def test_other_cuts_have_errors_and_a_cube_with_no_store_has_none(small_store):
    for options in ({"levels": 0.7}, {"lg_energy": [17.5]}, {"fiducial": {"radius_m": 300}}):
        assert (radioeff.aperture(small_store, **options).aperture_total_error > 0).all()
    assert radioeff.apertures(radioeff.lazy_cube(small())).aperture_total_error.isnull().all()


def test_tables_for_people_stop_at_the_error():
    columns = {"a": np.array([0.089379, 1234.5, 0.089379]), "a_error": np.array([0.0121, 96.0, np.nan])}
    assert readable(Rows(columns))[2:] == [["0.09", "0.02"], ["1200", "100"], ["0.089379", "-"]]
