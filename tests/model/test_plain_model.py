import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import PRESET, REFERENCE, detector_with, random_detector, random_showers, reference_case
from numpy.testing import assert_allclose
from scipy import integrate, stats

from radioeff import InputError
from radioeff.model.geometry import Showers, Site, depth_at_altitude_g_cm2, geomagnetic_angle_deg
from radioeff.model.response import Response, TableCurve, TanhCurve
from radioeff.model.trigger import Trigger, at_least


@pytest.mark.parametrize("case", REFERENCE["showers"])
def test_reference_showers(case):
    detector, shower = reference_case(case)
    assert_allclose(detector.signals_uv_m(shower), case["signals"], rtol=1e-6)
    assert_allclose([detector.mean(shower), detector.std(shower)], [case["mean"], case["std"]], atol=1e-7)


def test_reference_antenna():
    mean, variance = PRESET.response.moments(REFERENCE["antenna"]["signal"])
    assert_allclose(mean, REFERENCE["antenna"]["mean_p"], atol=1e-8)
    assert_allclose(variance + mean**2, REFERENCE["antenna"]["mean_p_squared"], atol=1e-8)


@pytest.mark.parametrize(
    "curve", [TanhCurve(100, 0.2, 0), TanhCurve(30, 20, 0.5), TableCurve((50, 99, 101), (0, 0.1, 1))]
)
@pytest.mark.parametrize("spread", [0.02, 0.6])
def test_steep_curves_and_wide_spreads_against_adaptive_quadrature(curve, spread):
    for signal in (40.0, 99.0, 400.0):
        field = stats.truncnorm(-1 / spread, np.inf, signal, spread * signal)
        ends = max(signal * (1 - 9 * spread), 0), signal * (1 + 9 * spread)
        points = [x for x in (50, 99, 100, 101) if ends[0] < x < ends[1]]
        expected = integrate.quad(lambda x, field=field: curve(x) * field.pdf(x), *ends, points=points or None)[0]
        assert Response(curve, spread, np.inf, 0).moments(signal)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_turning_or_shifting_everything_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    detector, showers, turn_deg = random_detector(rng), random_showers(rng, 20), rng.uniform(10, 170)

    def turned(east, north):
        point = (east + 1j * north) * np.exp(1j * np.radians(turn_deg))
        return point.real, point.imag

    site = replace(detector.site, declination_deg=detector.site.declination_deg - turn_deg)
    antennas_m = np.column_stack([*turned(*detector.antennas_m[:, :2].T), detector.antennas_m[:, 2]])
    rotated = Showers(*showers[:3], showers.azimuth_deg + turn_deg, *turned(*showers[4:]))
    assert_allclose(
        replace(detector, site=site, antennas_m=antennas_m).mean(rotated), detector.mean(showers), atol=1e-10
    )
    shifted = Showers(*showers[:4], showers.core_east_m + 5e5, showers.core_north_m - 6e6)
    moved = replace(detector, antennas_m=detector.antennas_m + np.array([5e5, -6e6, 0]))
    assert_allclose(moved.mean(shifted), detector.mean(showers), atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_another_antenna_never_lowers_the_efficiency(seed):
    rng = np.random.default_rng(seed)
    detector, showers = random_detector(rng, stations=seed % 2), random_showers(rng, 50)
    gain = detector.mean(showers) - detector.only(np.arange(1, len(detector.station))).mean(showers)
    assert gain.min() > -1e-14 and gain.max() > 0


@pytest.mark.parametrize(
    ("site", "zenith", "azimuth"),
    [
        (PRESET.site, 18.24, 272.76),
        (Site(955, 20, -20, 40), 45, 50),
        (Site(955, 20, 20, 40), 45, 230),
        (Site(955, 0, 50, 0), 0, 270),
    ],
)
def test_shower_along_the_field_with_its_core_on_an_antenna(site, zenith, azimuth):
    assert (site.axis_zenith_deg, site.axis_azimuth_deg) == pytest.approx((zenith, azimuth), abs=0.005)
    shower = Showers(18.0, 650, site.axis_zenith_deg, site.axis_azimuth_deg)
    assert np.sin(np.radians(geomagnetic_angle_deg(*shower[2:4], site.field_ut))) < 1e-12
    detector = detector_with(site=site)
    # Only the charge excess is left: c0 E / κ at the reference distance, whatever the side.
    ring = replace(
        detector, antennas_m=120 * np.array([[np.sin(np.radians(azimuth)), -np.cos(np.radians(azimuth)), 0]])
    )
    assert ring.signals_uv_m(shower) == pytest.approx(0.085 * 1e6 / 705, rel=1e-6)
    assert 0 < detector.mean(shower) < 1 and 0 < detector.std(shower) < 0.5


def test_recursion_equals_the_papers_enumeration_and_scipy():
    p = np.random.default_rng(0).uniform(size=9)
    for needed in range(1, 10):
        fewer = sum(
            np.prod(np.where(np.isin(range(9), hit), p, 1 - p))
            for n in range(needed)
            for hit in itertools.combinations(range(9), n)
        )
        assert at_least(needed, p) == pytest.approx(1 - fewer, abs=1e-14)
        assert at_least(needed, p) == pytest.approx(stats.poisson_binom(p).sf(needed - 1), abs=1e-14)


@pytest.mark.parametrize(("each", "stations"), [(1, 1), (2, 2), (1, 3), (3, 1)])
def test_station_trigger_against_enumeration(each, stations):
    """Each p takes one of two values, so the mean and std of P can be enumerated too."""
    rng = np.random.default_rng(each + stations)
    station, values = np.array([0, 1, 2, 0, 1, 2, 0, 1]), rng.uniform(size=(2, 8))
    patterns = np.array(list(itertools.product([0, 1], repeat=8)))
    fired = sum(patterns[:, station == s].sum(axis=1) >= each for s in range(3)) >= stations
    p = values[patterns, np.arange(8)][:, None]
    outcomes = np.where(patterns, p, 1 - p).prod(axis=-1) @ fired
    trigger = Trigger(each, stations)
    assert_allclose(
        trigger.moments(values.mean(0), values.var(0), station), [outcomes.mean(), outcomes.std()], atol=1e-12
    )
    assert (trigger.fired(patterns == 1, None, station) == fired).all()


def test_a_growing_footprint_is_refused():
    with pytest.raises(InputError, match=r"lg_energy 18\.7 and zenith 0°"):
        PRESET.detector.mean(Showers(np.array([18.0, 18.7]), 650, 0, 0))


def test_standard_atmosphere():
    assert depth_at_altitude_g_cm2(0) == pytest.approx(1036.1, abs=0.05)
    assert depth_at_altitude_g_cm2(675) == pytest.approx(955, abs=1)  # the paper's pair
    assert depth_at_altitude_g_cm2(3999.999) == pytest.approx(depth_at_altitude_g_cm2(4000), abs=0.01)
