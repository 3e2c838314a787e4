"""The atmosphere and the shower's axis, against CORSIKA's tables and brute-force sums."""

import numpy as np
from model.pins.outside import CORSIKA, EARTH_M, air, height_on_axis_m, slant_table
from numpy.testing import assert_allclose

from radioeff.model.atmosphere import ATMOSPHERES, LINSLEY, SlantPath
from radioeff.model.axis import air_along_ray_kg_m2, axis_of
from radioeff.model.geometry import Site

GROUND_M = 3000.0
SITE = Site(float(air(GROUND_M)[0]), 30, 40, 0)


def test_the_layers_are_corsikas():
    heights_m = np.arange(-350.0, 70e3, 100)
    for name in CORSIKA:
        depth, density = air(heights_m, name)
        assert_allclose(ATMOSPHERES[name].depth_g_cm2(heights_m), depth, rtol=0, atol=1e-7)
        assert_allclose(ATMOSPHERES[name].density_kg_m3(heights_m), density, rtol=1e-9)
        assert_allclose(ATMOSPHERES[name].height_m(depth), heights_m, atol=0.02)


def test_a_slant_path_on_the_round_earth():
    distances_m = np.array([500.0, 4e3, 15e3])
    for zenith_deg, stretch in [(40, 1), (86, 8)]:
        path, points_m = SlantPath(LINSLEY, GROUND_M, np.cos(np.radians(zenith_deg))), stretch * distances_m
        table_m, depths = slant_table(GROUND_M, zenith_deg)
        depth = np.interp(points_m, table_m, depths)
        assert_allclose(path.height_m(points_m), height_on_axis_m(GROUND_M, zenith_deg, points_m), rtol=1e-10)
        assert_allclose(path.depth_g_cm2(points_m), depth, rtol=5e-4)
        assert_allclose(path.column_g_cm2(points_m), depths[0] - depth, rtol=5e-4)
        assert_allclose(path.distance_m(path.depth_g_cm2(points_m), iterations=30), points_m, rtol=1e-9)


def test_the_axis_spans_the_shower_and_ends_at_the_ground():
    """It runs from 650 g/cm² before Xmax to 1000 g/cm² after it, and is at least 1 km long."""
    axis = axis_of(SITE, np.array([80.0, 0.0, 0.0]), np.array([750.0, 600.0, 2000.0]), 4)
    assert_allclose(axis.depth_g_cm2[0, [0, -1]], [1750, 100], rtol=1e-3)
    assert_allclose(axis.depth_g_cm2[1, [0, -1]], [SITE.depth_g_cm2, 5], rtol=1e-3)
    assert_allclose(axis.distance_m[2, [0, -1]], [0, 1000], atol=1e-6)
    assert_allclose(np.diff(np.log(axis.distance_m + 300), 2), 0, atol=1e-12)
    assert_allclose(axis.rise_m[0] + GROUND_M, height_on_axis_m(GROUND_M, 80, axis.distance_m[0]))


def test_the_sag_of_a_ray_in_exponential_air():
    """A chord of length R lies t (1 − t) R² / 2 R_Earth lower at the share t of its way, where the air is denser."""
    axis, scale_m = axis_of(SITE, np.array([0.0]), np.array([700.0]), 16), 8400
    low, share = axis.rise_m < scale_m, (np.arange(500)[:, None] + 0.5) / 500
    weight = np.exp(-share * axis.rise_m[low] / scale_m)
    expected = np.sum(weight * share * (1 - share), axis=0) / weight.sum(axis=0) / (2 * EARTH_M * scale_m)
    assert_allclose(axis.sag_per_m2[low], expected, rtol=2e-4)


def test_the_air_on_the_ray_to_the_core():
    axis = axis_of(SITE, np.array([86.0]), np.array([750.0]), 4)
    table_m, depths = slant_table(GROUND_M, 86)
    expected = 10 * (depths[0] - np.interp(axis.distance_m, table_m, depths))
    assert_allclose(air_along_ray_kg_m2(SITE, axis, axis.distance_m, 0.0), expected, rtol=1e-3)


def test_the_air_on_a_short_ray_to_a_raised_or_level_antenna():
    axis = axis_of(SITE, np.array([0.0]), np.array([2000.0]), 2)
    for up_m in (0.0, 400.0):
        length_m = np.hypot(axis.rise_m - up_m, 100)
        heights_m = GROUND_M + up_m + (np.arange(100)[:, None] + 0.5) / 100 * (axis.rise_m - up_m)
        expected = length_m * air(heights_m)[1].mean(axis=0)
        assert_allclose(air_along_ray_kg_m2(SITE, axis, length_m, up_m), expected, rtol=1e-4)


def test_the_sag_of_a_very_long_ray_adds_at_most_a_factor_of_e():
    axis = axis_of(SITE, np.array([0.0]), np.array([2000.0]), 1)
    flat_kg_m2 = 1e7 * air(GROUND_M)[1]
    assert_allclose(air_along_ray_kg_m2(SITE, axis, np.array(1e7), 0.0)[0, 0], np.e * flat_kg_m2)
