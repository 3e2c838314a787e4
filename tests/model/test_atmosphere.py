import numpy as np
import pytest
from helpers import small
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import radioeff
from radioeff.model.atmosphere import ATMOSPHERES, EARTH_RADIUS_M, KEILHAUER, LINSLEY, SlantPath
from radioeff.model.axis import air_along_ray_kg_m2, axis_of
from radioeff.model.geometry import Site


@pytest.mark.parametrize("air", ATMOSPHERES.values(), ids=ATMOSPHERES)
def test_layers_meet_and_invert(air):
    heights_m = np.linspace(-400, 60e3, 1001)
    assert_allclose(air.height_m(air.depth_g_cm2(heights_m)), heights_m, atol=0.5)
    slope = (air.depth_g_cm2(heights_m - 0.01) - air.depth_g_cm2(heights_m + 0.01)) / 0.02
    assert_allclose(10 * slope, air.density_kg_m3(heights_m), rtol=1e-5)
    for end_m in air.boundaries_m:
        assert air.depth_g_cm2(end_m - 1e-6) == pytest.approx(air.depth_g_cm2(end_m), abs=0.01)


@pytest.mark.parametrize("zenith_deg", [0, 60, 80, 87])
def test_slant_depth_is_the_integral_of_the_density(zenith_deg):
    path, distances_m = SlantPath(LINSLEY, 1200.0, np.cos(np.radians(zenith_deg))), np.geomspace(1, 1.5e6, 200_001)
    distance_m = path.distance_m(750.0)
    above = distance_m + distances_m - 1
    assert trapezoid(LINSLEY.density_kg_m3(path.height_m(above)), above) / 10 == pytest.approx(750, abs=0.5)
    assert path.depth_g_cm2(distance_m) + path.column_g_cm2(distance_m) == pytest.approx(path.depth_g_cm2(0.0), 1e-3)


def test_the_round_earth_thins_the_horizon():
    secant = 1 / np.cos(np.radians(87))
    assert SlantPath(LINSLEY, 0.0, 1 / secant).depth_g_cm2(0.0) / 1036.1 == pytest.approx(15.0, abs=0.3)
    assert SlantPath(LINSLEY, 3000.0, 1.0).distance_m(900.0) < 0


@pytest.mark.parametrize("antenna_m", [(0, 0, 0), (20e3, 1500, 0), (-20e3, 0, 300)])
def test_air_along_a_ray(antenna_m):
    site, zenith = Site(900, 30, 40, 0), np.radians(86)
    axis = axis_of(site, np.array([86.0]), np.array([750.0]), 8)
    sources_m = axis.distance_m[0, :, None] * np.array([np.sin(zenith), 0, np.cos(zenith)])
    # The ground is level beneath each antenna.
    end_m = np.array(antenna_m) - [0, 0, (antenna_m[0] ** 2 + antenna_m[1] ** 2) / (2 * EARTH_RADIUS_M)]
    ray_m = end_m + np.linspace(0, 1, 4001)[:, None, None] * (sources_m - end_m)
    heights_m = np.linalg.norm(ray_m + np.array([0, 0, EARTH_RADIUS_M + site.altitude_m]), axis=-1) - EARTH_RADIUS_M
    length_m = np.linalg.norm(sources_m - end_m, axis=-1)
    expected = trapezoid(LINSLEY.density_kg_m3(heights_m), dx=1 / 4000, axis=0) * length_m
    assert_allclose(air_along_ray_kg_m2(site, axis, length_m, antenna_m[2])[0], expected, rtol=0.005)


LAYERS = {
    "layer_ends_km": [7, 11.4, 37, 100],
    "a_g_cm2": [*KEILHAUER.a_g_cm2, 0.01128292],
    "b_g_cm2": [*KEILHAUER.b_g_cm2, 1],
    "c_m": [*KEILHAUER.c_m, 1e7],
}


@pytest.mark.parametrize("given", ["Keilhauer", 17, LAYERS])
def test_a_site_names_or_gives_its_atmosphere(given):
    site = radioeff.load_workflow(small(site={"altitude_m": 1400, "atmosphere": given})).site
    assert site.atmosphere == KEILHAUER and site.altitude_m == pytest.approx(1400)


@pytest.mark.parametrize(
    ("given", "words"),
    [("mars", "linsley"), (LAYERS | {"c_m": [1e6] * 5}, "in cm"), (LAYERS | {"a_g_cm2": [0] * 5}, "make them meet")],
)
def test_bad_atmospheres(given, words):
    with pytest.raises(radioeff.InputError, match=words):
        radioeff.load_workflow(small(site={"atmosphere": given}))
