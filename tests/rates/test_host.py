"""The rate of an array that a particle array triggers: each array alone and both, and the band."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import disc
from numpy.testing import assert_allclose
from scipy.stats import qmc

import radioeff
from radioeff import Showers
from radioeff.cosmic_rays.spectra import power_law
from radioeff.model.trigger import Trigger
from radioeff.plots.study import study_page
from radioeff.rates.band import band_in_words, banded_rate
from radioeff.rates.beyond_grid import problem_above
from radioeff.rates.integral import FAINT
from radioeff.rates.problem import RateProblem
from radioeff.rates.refinement import estimate_rate
from radioeff.showers.sampler import Neighbourhood, cores_around, sobol_sequence

LAW = (1e-16, 18, 3)
STATIONS_M = [[300 + east, north, 0] for east in (-60, 60) for north in (-60, 60)]
KEYS = {
    "preset": "tunka-rex",
    "array": {"grid": "hexagonal", "count": 7, "spacing_m": 150},
    "particles": {"stations_m": STATIONS_M, "min_stations": 3, "area_m2": 0.5, "threshold_mip": 1},
    "fiducial": {"radius_m": 300},
    "grid": {"lg_energy": [17.25, 17.5], "xmax_g_cm2": [550, 800], "zenith_min_deg": 30, "zenith_max_deg": 50},
}
EMISSION = {
    "site": {"altitude_m": 0, "field_north_ut": 25, "field_down_ut": 35, "declination_deg": 0},
    "array": KEYS["array"],
    "footprint": {"model": "emission", "band_mhz": [30, 80]},
    "antenna": {"arms": ["east", "north"], "height_m": 1.5, "noise_uv_m": 15, "snr": 6},
    "trigger": {"min_antennas": 3},
    "particles": KEYS["particles"] | {"energy_uncertainty": 0},
    "fiducial": {"margin_m": 0},
    "grid": {"lg_energy": [16.75, 17, 17.25], "xmax_g_cm2": [650], "zenith_min_deg": 30, "zenith_max_deg": 55},
}


def banded(keys, precision):
    workflow, spectrum = radioeff.load_workflow(keys), power_law(*LAW)
    problem = RateProblem.of(workflow, workflow.grid.lg_energy, spectrum, None)
    return banded_rate(problem, problem_above(problem, spectrum), precision)[1]


def plain_apertures(workflow, composition=None, min_antennas=3, energy_scale=1.0):
    """Return the apertures at lg E 17.5 and the fiducial efficiencies, by the plain model and uniform cores."""
    problem = RateProblem.of(workflow, np.array([17.5]), power_law(*LAW), composition)
    zenith, azimuth, radius, angle = qmc.Sobol(4, rng=1).random(2**14).T
    low, high = np.sin(np.radians([30, 50])) ** 2
    core_m = 1200 * np.sqrt(radius) * np.exp(2j * np.pi * angle)
    zenith_deg = np.degrees(np.arcsin(np.sqrt(low + (high - low) * zenith)))
    showers = Showers(17.5, problem.xmax_g_cm2[:, None], zenith_deg, 360 * azimuth, core_m.real, core_m.imag)
    bare = replace(workflow.detector, conditions=(), trigger=Trigger(min_antennas))
    efficiencies = 0.0
    for primary, (of_xmax,) in zip(problem.mass_weights.primaries, problem.mass_weights.by_primary, strict=True):
        radio = bare.for_primary(primary).mean(showers)
        particles = replace(workflow.host, energy_scale=energy_scale).probability(showers, primary.mass_number)
        efficiencies += of_xmax @ np.array([particles, radio, particles * radio])
    return efficiencies.mean(axis=1) * np.pi**2 * 1.2**2 * (high - low), efficiencies[:, abs(core_m) < 300].mean(axis=1)


@pytest.mark.parametrize("host_width_m", [20.0, 5000.0])
def test_cores_around_two_arrays_cover_both_without_bias(host_width_m):
    host = Neighbourhood(np.array([[2000.0, 0, 0], [2030, 40, 5]]), host_width_m)
    cores = cores_around(np.zeros((1, 3)), 60.0, 20.0, 300.0, sobol_sequence(np.random.default_rng(0))(2**14), host)
    for east_m, radius_m in ((0, 200), (2000, 2 * host_width_m)):
        inside = np.hypot(*(cores.position_m - [east_m, 0]).T) < radius_m
        assert cores.area_km2 @ inside == pytest.approx(np.pi * radius_m**2 / 2e6, rel=0.02)


def test_each_array_and_both_follow_the_plain_model():
    found = banded(KEYS, 0.04)
    at_energy, (apertures, efficiencies) = found.sel(lg_energy=17.5), plain_apertures(radioeff.load_workflow(KEYS))
    assert_allclose([at_energy[f"aperture_{name}"] for name in ("particles", "radio", "trigger")], apertures, 0.03)
    assert_allclose([at_energy[f"efficiency_{name}"] for name in ("particles", "radio", "both")], efficiencies, 0.04)
    assert found.events_per_day_radio.sum() == pytest.approx(found.total_events_per_day_radio)


@pytest.mark.slow
def test_measured_showers_and_their_band():
    keys = KEYS | {"reconstruction": {"clock_ns": 2, "min_antennas": 5}}
    found = banded(keys, 0.03).sel(lg_energy=17.5)
    for end, scale in (("_low", 0.7), ("", 1.0), ("_high", 1.3)):
        expected = plain_apertures(radioeff.load_workflow(keys), min_antennas=5, energy_scale=scale)[0][2]
        assert found[f"aperture_measured{end}"] == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_the_study_names_the_array_that_limits_and_draws_both():
    weak_host = KEYS | {"particles": KEYS["particles"] | {"threshold_mip": 30}}
    for keys, limit in ((KEYS, "the radio limits"), (weak_host, "the particle array limits")):
        page = study_page(keys, "hybrid", None, None, power_law=LAW, precision=0.2)
        assert limit in page
        assert "Efficiency against zenith angle" in page


@pytest.mark.slow
def test_each_primary_has_its_own_muons_and_field():
    workflow = radioeff.load_workflow(KEYS)
    rate = estimate_rate(RateProblem.of(workflow, np.array([17.5]), power_law(*LAW), "iron"), 0.02)
    found = [rate.integral(sums.triggered, np.ones((1, 1))).value[0] for sums in (*rate.parts, rate.sums)]
    assert_allclose(found, plain_apertures(workflow, "iron")[0], rtol=0.03)


def test_a_published_efficiency_holds_in_the_fiducial_area_alone():
    """The efficiency is linear in lg E, so the particles' aperture and the band have closed forms."""
    keys = disc(4, 1000) | {"particles": {"efficiency": [[15, 0.0], [20, 1.0]]}, "fiducial": {"radius_m": 3000}}
    found = banded(keys, 0.05)
    efficiency = (found.lg_energy - 15) / 5
    assert_allclose(found.aperture_particles, efficiency * np.pi**2 * 9 * np.sin(np.radians(50)) ** 2, rtol=0.03)
    assert_allclose(found.efficiency_particles_by_zenith / efficiency, 1, rtol=0.08)
    assert_allclose(found.aperture_trigger, efficiency * found.aperture_radio, rtol=1e-3)
    assert_allclose(found.aperture_trigger_low / found.aperture_radio, efficiency + np.log10(0.7) / 5, rtol=1e-3)


BANDED = ["aperture_trigger", "total_events_per_day", "events_per_day_all_above", "events_per_day_by_zenith"]


@pytest.mark.parametrize(
    ("keys", "key", "scales"),
    [
        (KEYS, "particle_scale", (0.7, 1.3)),
        pytest.param(EMISSION, "field_scale", (0.85, 1.15), marks=pytest.mark.slow),
    ],
)
def test_the_band_is_that_of_explicit_variations(keys, key, scales):
    variations = [{"name": f"times {scale}", key: scale} for scale in scales]
    no_doubt = keys["particles"] | {"energy_uncertainty": 0}
    found, expected = banded(keys, 0.05), banded(keys | {"particles": no_doubt, "variations": variations}, 0.05)
    assert found.total_events_per_day_low < 0.9 * found.total_events_per_day
    for end in ("low", "high"):
        for name in (*BANDED, "total_fiducial_share"):
            faint = FAINT * float(expected[name].max())  # below it, a rate promises only an absolute error
            assert_allclose(found[f"{name}_{end}"], expected[f"{name}_{end}"], 0.03, 0.03 * faint, err_msg=name)
        assert_allclose(found[f"threshold_lg_energy_50_{end}"], expected[f"threshold_lg_energy_50_{end}"], atol=0.003)


def test_the_hosts_uncertainty_stays_beside_variations_until_it_is_set_to_zero():
    words = band_in_words(radioeff.load_workflow(KEYS | {"variations": [{"name": "weak", "field_scale": 0.9}]}))
    assert "'weak' and ±30 % on the energy scale of the particle array" in words
    assert band_in_words(radioeff.load_workflow(KEYS | {"particles": EMISSION["particles"]})) is None


@pytest.mark.slow
def test_a_scan_carries_each_arrays_total(client):
    found = radioeff.scan(KEYS, {"particles.min_stations": [1, 4]}, None, client, power_law=LAW, precision=0.2)
    assert found.total_events_per_day_particles[0] > 2 * found.total_events_per_day_particles[1]
    assert_allclose(*found.total_events_per_day_radio, rtol=0.05)
