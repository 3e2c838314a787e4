"""The systematic band of rates and scans, and the events above the energy grid."""

import numpy as np
import pytest
from helpers import disc, small
from numpy.testing import assert_allclose

import radioeff
from radioeff.cosmic_rays.spectra import MeasuredSpectrum, power_law
from radioeff.rates.band import banded_rate
from radioeff.rates.beyond_grid import problem_above
from radioeff.rates.problem import RateProblem
from radioeff.store.small_results import read_small, write_small

LAW = (1e-16, 18, 3)
EMISSION = {
    "site": {"altitude_m": 1500, "field_north_ut": 25, "field_down_ut": 35, "declination_deg": 0},
    "array": {"grid": "hexagonal", "count": 7, "spacing_m": 150},
    "footprint": {"model": "emission", "band_mhz": [30, 80]},
    "antenna": {"arms": ["east", "north"], "height_m": 1.5, "noise_uv_m": 15, "snr": 6},
    "trigger": {"min_antennas": 3},
    "fiducial": {"margin_m": 0},
    "grid": {"lg_energy": [16.75, 17, 17.5], "xmax_g_cm2": [650], "zenith_max_deg": 60},
}


def problems(keys, spectrum=None):
    workflow, spectrum = radioeff.load_workflow(keys), spectrum or power_law(*LAW)
    problem = RateProblem.of(workflow, workflow.grid.lg_energy, spectrum, None)
    return problem, problem_above(problem, spectrum)


def banded(keys, precision=0.1, spectrum=None):
    problem, above = problems(keys, spectrum)
    return banded_rate(problem, above, precision)[1]


def test_discs_give_the_closed_forms_of_the_band_and_of_all_events_above():
    """Each of four discs has the area π R² at any energy, and a variation takes one away."""
    found = banded(disc(4, 1000) | {"variations": [{"name": "three", "antennas_off": [1]}]}, 0.05)
    aperture = 4 * np.pi * 0.1**2 * 2 * np.pi * (1 - np.cos(np.radians(50)))
    above = 1e-16 * 1e18 / 2 * (100 ** (18 - found.lg_energy) - 100 ** (18 - found.lg_energy_highest)) / 365.25
    assert found.lg_energy_highest == 21
    assert (abs(found.events_per_day_all_above - aperture * above) <= 1.5 * found.events_per_day_all_above_error).all()
    assert_allclose(found.events_per_day_all_above_low, 0.75 * aperture * above, rtol=0.1)
    assert found.total_events_per_day_high == found.total_events_per_day
    assert "'three'" in found.attrs["systematic_band"]


def test_a_variation_uses_the_nominal_random_numbers():
    found = banded(small(variations=[{"name": "same", "field_scale": 2, "threshold_scale": 2}]), 0.1)
    for name in ("aperture_trigger", "events_per_day", "events_per_day_all_above", "mean_hits"):
        assert_allclose(found[f"{name}_low"], found[f"{name}_high"], rtol=1e-12)


def test_a_variation_without_antennas_has_no_events():
    found = banded(disc(4, 1000) | {"variations": [{"name": "dark", "antennas_off": [1, 2, 3, 4]}]}, 0.4)
    assert found.total_events_per_day_low == 0 < found.total_events_per_day_high


def test_events_above_the_grid_end_where_the_footprint_or_the_spectrum_does():
    assert problems(small())[1].edges[-1] == 18.5  # the Gaussian footprint is refused near lg E 18.6
    assert problems(disc(4, 1000), MeasuredSpectrum(power_law(*LAW), (16, 19.3)))[1].edges[-1] == 19.3
    found = banded(disc(4, 1000), 0.3, MeasuredSpectrum(power_law(*LAW), (16, 17.5)))
    assert np.isnan(found.events_per_day_all_above[-1]) and "total_events_per_day_low" not in found


@pytest.mark.slow
def test_the_shift_in_energy_equals_variations_of_the_field():
    variations = [{"name": "weak", "field_scale": 0.85}, {"name": "strong", "field_scale": 1.15}]
    shifted, explicit = banded(EMISSION), banded(EMISSION | {"variations": variations})
    for name in ("aperture_trigger", "total_events_per_day", "events_per_day_all_above"):
        assert (shifted[name] == explicit[name]).all()
        for end in (f"{name}_low", f"{name}_high"):
            assert (abs(shifted[end] - explicit[end]) <= explicit[f"{name}_error"]).all(), end


@pytest.mark.slow
def test_a_scan_has_the_band_and_resumes_one_without_it(tmp_path, client):
    keys, path = disc(4, 1000) | {"variations": [{"name": "three", "antennas_off": [1]}]}, tmp_path / "scan.zarr"

    def scan():
        return radioeff.scan(keys, {"efficiency.seed": [1, 2]}, path, client, power_law=LAW, precision=0.3)

    whole = scan()
    assert_allclose(whole.total_events_per_day_low / whole.total_events_per_day, 0.75, rtol=0.15)
    newer = [name for name in whole.data_vars if name.endswith(("_low", "_high", "_highest")) or "all_above" in name]
    older = read_small(path, "").drop_vars(newer)
    older["total_events_per_day"].values[1] = np.nan
    write_small(older, path)
    resumed = scan()
    assert (resumed.total_events_per_day == whole.total_events_per_day).all()
    assert resumed.total_events_per_day_low.isnull().values.tolist() == [True, False]
    assert "An earlier release computed 1 of the points" in resumed.attrs["warnings"]
