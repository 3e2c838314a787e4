from dataclasses import replace

import numpy as np
import pytest
from helpers import REFERENCE
from scipy import integrate
from scipy.interpolate import RegularGridInterpolator

from radioeff.model.geometry import source_direction
from radioeff.reductions.sky import ALL_BELOW, CIRCLE, NONE_BELOW, SkyMap, angular_aperture_sr, outside_circle

ZENITH, AZIMUTH = np.append(np.arange(0.0, 49, 3), 50), np.arange(0.0, 360, 3)
AXIS_AZIMUTH = 233.0
WHOLE_SR = np.pi * np.sin(np.radians(50)) ** 2


def distance_deg(zenith, azimuth, centre_zenith, centre_azimuth=AXIS_AZIMUTH):
    return np.degrees(
        np.arccos(np.clip(source_direction(zenith, azimuth) @ source_direction(centre_zenith, centre_azimuth), -1, 1))
    )


def hole(radius, *centre):
    return np.clip(0.5 + (distance_deg(ZENITH[:, None], AZIMUTH, *centre) - radius) / 60, 0, 1)


def sky(values, limit=50.0, lowest=0.0):
    return SkyMap.between((lowest, limit), values, ZENITH, AZIMUTH - AXIS_AZIMUTH)


@pytest.mark.parametrize("case", REFERENCE["angular_aperture_sr"])
def test_reference_angular_apertures(case):
    assert angular_aperture_sr(case["radius"], case["centre_zenith"], case["zenith_max"]) == pytest.approx(
        case["value"], abs=1e-12
    )


@pytest.mark.parametrize(
    ("radius", "centre"), [(18, 18), (18.001, 18), (17.99, -18), (5, 1e-9), (1e-3, 30), (44.9, 45)]
)
def test_a_circle_wholly_in_view_projects_to_an_ellipse(radius, centre):
    ellipse = np.pi * np.sin(np.radians(radius)) ** 2 * np.cos(np.radians(centre))
    assert angular_aperture_sr(radius, centre, 90) == pytest.approx(np.pi - ellipse, abs=1e-9)


@pytest.mark.parametrize(("radius", "centre"), [(10, 25), (25, 10), (12, -20), (20, 0)])
def test_round_holes_are_found(radius, centre):
    circle = sky(hole(radius, centre)).circle(0.5)
    assert circle == pytest.approx((radius, centre, CIRCLE), abs=0.1)


def test_absent_and_all_covering_circles():
    full, empty = sky(np.full((18, 120), 0.98)), sky(np.full((18, 120), 0.3))
    assert np.isnan([*full.circle(0.98)[:2], *empty.circle(0.98)[:2]]).all()
    assert (full.circle(0.98).status, empty.circle(0.98).status) == (NONE_BELOW, ALL_BELOW)
    assert [full.circle_sr(full.circle(0.98)), full.region_sr(0.98), empty.total_sr()] == pytest.approx(
        [WHOLE_SR, WHOLE_SR, 0.3 * WHOLE_SR]
    )
    assert empty.circle_sr(empty.circle(0.98)) == empty.region_sr(0.98) == 0
    # Good only near the zenith: the circle must hold the whole rim.
    island = sky(1 - hole(20, 0))
    assert island.circle_sr(island.circle(0.5)) == 0 and island.region_sr(0.5) == pytest.approx(
        np.pi * np.sin(np.radians(20)) ** 2
    )


@pytest.mark.parametrize("is_fine", [False, True])
@pytest.mark.parametrize(("centre", "lowest"), [(15, 0), (-15, 0), (15, 12)])
def test_the_circle_reaches_a_zenith_limit_that_the_contour_does_not_touch(centre, lowest, is_fine):
    island = replace(sky(1 - hole(20, centre), lowest=lowest), is_fine=is_fine)
    assert island.circle(0.5) == pytest.approx((50, 0, CIRCLE), abs=1e-3)


@pytest.mark.parametrize("centre", [-12, 3, 12])
def test_an_inner_zenith_limit_inside_the_hole_leaves_the_circle_alone(centre):
    whole = sky(hole(25, centre))
    assert sky(hole(25, centre), lowest=10).circle(0.5) == pytest.approx(whole.circle(0.5), abs=1e-9)


def shapes():
    yield hole(25, 40), 50.0  # crosses the zenith limit
    yield hole(25, 15), 31.7  # holds the zenith, with a limit between nodes
    yield np.minimum(hole(10, 20), hole(4, 40, 10)), 50.0  # a second patch, off the meridian
    yield hole(8, 30, 359), 48.0  # across azimuth 0
    for seed in range(4):
        yield hole(15, 20) + np.random.default_rng(seed).normal(0, 0.08, (18, 120)), 50.0


@pytest.mark.parametrize(("values", "limit"), list(shapes()))
def test_circle_and_integrals_against_brute_force(values, limit):
    bilinear = RegularGridInterpolator((ZENITH, np.append(AZIMUTH, 360)), np.c_[values, values[:, 0]])
    zenith, azimuth = np.meshgrid(np.linspace(0, limit, 501), np.arange(0.1, 360, 0.2), indexing="ij")
    fine, found = bilinear((zenith, azimuth)), sky(values, limit)
    circle, low = found.circle(0.5), fine < 0.5
    assert distance_deg(zenith[low], azimuth[low], circle.zenith_deg).max() <= circle.radius_deg
    # A patch around a single node can be smaller than the mesh.
    row, column = np.nonzero((values < 0.5) & (ZENITH[:, None] <= limit))
    points = np.append(zenith[low], ZENITH[row]), np.append(azimuth[low], AZIMUTH[column])
    for shift in (-5, -0.5, 0, 0.5, 5):
        assert distance_deg(*points, circle.zenith_deg + shift).max() > circle.radius_deg - 0.15

    def integral(weight):
        return integrate.trapezoid(
            np.pi * weight.mean(axis=1) * np.sin(2 * np.radians(zenith[:, 0])), np.radians(zenith[:, 0])
        )

    outside = distance_deg(zenith, azimuth, circle.zenith_deg) > circle.radius_deg
    assert found.total_sr() == pytest.approx(integral(fine), rel=2e-5)
    assert [found.region_sr(0.5), found.circle_sr(circle)] == pytest.approx(
        [integral(~low), integral(outside)], abs=3e-4
    )
    weights = found.node_weights(lambda *direction: outside_circle(*direction, *circle))
    assert np.sum(weights * found.values) == pytest.approx(integral(fine * outside) / integral(outside), abs=1e-3)
