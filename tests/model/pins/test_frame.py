"""The frame and the shower plane, against the conventions of docs/model.md and NumPy's cross product."""

import numpy as np
from model.pins.outside import air, direction, shower_axes
from numpy.testing import assert_allclose

from radioeff.model.footprints.view import view_from
from radioeff.model.geometry import (
    Cores,
    Showers,
    Site,
    azimuth_from_corsika,
    geomagnetic_angle_deg,
    magnetic_to_geographic,
)

SITE = Site(float(air(1400.0)[0]), 20, 45, 30)
FIELD_UT = np.array([10, 10 * np.sqrt(3), -45])


def test_declination_turns_the_field_towards_east():
    assert_allclose(SITE.field_ut, FIELD_UT)
    assert_allclose(SITE.altitude_m, 1400)
    assert_allclose(magnetic_to_geographic(0.0, 2.0, 30), [-np.sqrt(3), 1])


def test_the_field_line_meets_the_sky():
    for down_ut in (45, -45):
        site = Site(900, 20, down_ut, 130)
        upwards = -np.sign(down_ut) * site.field_ut / np.hypot(20, 45)
        assert_allclose(direction(site.axis_zenith_deg, site.axis_azimuth_deg), upwards)


def test_corsikas_azimuth():
    """A shower that travels north comes from the south, and one that travels west comes from the east."""
    assert_allclose(azimuth_from_corsika(np.array([0, 90, 180]), 0), [270, 0, 90])
    assert_allclose(azimuth_from_corsika(0, 10), 260)


def test_the_geomagnetic_angle():
    cosine = -direction(50, 20) @ FIELD_UT / np.linalg.norm(FIELD_UT)
    assert_allclose(geomagnetic_angle_deg(50, 20, FIELD_UT), np.degrees(np.arccos(cosine)))


def test_cores_lie_on_their_lattice():
    assert_allclose(Cores(np.array([5.0, -7.0]), 10.0, np.array([[2, 3]])).position_m, [[25, 23]])


def test_an_antenna_in_the_shower_plane():
    view = view_from(np.array([[300.0, -120, 25]]), Showers(18, 700, 60, 200, 40, 70), SITE)
    offset_m, (vxb, vxvxb, field_ut) = np.array([260, -190, 25]), shower_axes(60, 200, FIELD_UT)
    distance_m = np.linalg.norm(np.cross(offset_m, direction(60, 200)))
    assert_allclose([view.vxb_m[0], view.vxvxb_m[0]], [offset_m @ vxb, offset_m @ vxvxb])
    assert_allclose(view.along_axis_m, offset_m @ direction(60, 200))
    assert_allclose([view.axis_distance_m[0], view.cos_polar[0]], [distance_m, offset_m @ vxb / distance_m])
    assert_allclose(view.transverse_field_ut, field_ut)
    assert_allclose(view.depth_to_ground_g_cm2, 2 * SITE.depth_g_cm2 - 700)


def test_the_polar_angle_counts_from_one_millimetre_off_the_axis():
    antennas_m = np.outer([0.99e-3, 1.01e-3], shower_axes(0, 0, FIELD_UT)[0])
    assert_allclose(view_from(antennas_m, Showers(18, 700, 0, 0), SITE).cos_polar, [0, 1])
