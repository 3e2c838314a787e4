"""A shower's axis cut into segments, and the path of radio waves from it to an antenna."""

from typing import NamedTuple

import numpy as np

from radioeff.model.atmosphere import EARTH_RADIUS_M, KG_M2_PER_G_CM2
from radioeff.model.geometry import Site
from radioeff.numeric_types import Floats, Numbers

# Beyond these depths from Xmax a shower has about a thousandth of its particles.
_BEFORE_XMAX_G_CM2, _AFTER_XMAX_G_CM2 = 650.0, 1000.0
_TOP_G_CM2 = 5.0
_NEAR_GROUND_M = 300.0  # segments grow in proportion to this plus their distance from the core
_SCALE_HEIGHT_M = 8400.0
LEVEL_RAY_M = 1.0  # a ray that rises less than this lies in air of one density


class Axis(NamedTuple):
    """shower × point, up the axis. Even points end segments, and odd ones are their middles."""

    distance_m: Floats  # from the core
    rise_m: Floats  # above the plane of the cores
    depth_g_cm2: Floats  # slant
    vertical_depth_g_cm2: Floats
    density_kg_m3: Floats
    sag_per_m2: Floats  # a ray of length R from here meets exp(sag R²) times the air that it would on a flat Earth
    exact_on_axis: Floats  # the factor that makes this estimate exact for the ray to the core


def axis_of(site: Site, zenith_deg: Floats, xmax_g_cm2: Floats, segments: int) -> Axis:
    """For rows of showers. The axis ends at the ground."""
    path, xmax = site.slant_path(zenith_deg[:, None]), xmax_g_cm2[:, None]
    near_m = np.maximum(path.distance_m(xmax + _AFTER_XMAX_G_CM2, iterations=4), 0.0)
    far_m = np.maximum(path.distance_m(np.maximum(xmax - _BEFORE_XMAX_G_CM2, _TOP_G_CM2), iterations=4), 1e3)
    growth = ((far_m + _NEAR_GROUND_M) / (near_m + _NEAR_GROUND_M)) ** np.linspace(0.0, 1.0, 2 * segments + 1)
    distance_m = (near_m + _NEAR_GROUND_M) * growth - _NEAR_GROUND_M

    height_m = path.height_m(distance_m)
    rise_m, vertical = height_m - path.ground_m, site.atmosphere.depth_g_cm2(height_m)
    # A ray sags by t (1 − t) R² / 2 R_Earth at the share t of its way, and most of its air is near the ground.
    sag = 1 / (12 * EARTH_RADIUS_M * _SCALE_HEIGHT_M * (1 + (rise_m / _SCALE_HEIGHT_M) ** 2 / 60))
    column, low = path.column_g_cm2(distance_m), rise_m < LEVEL_RAY_M
    estimate = (
        (site.depth_g_cm2 - vertical) / np.maximum(rise_m, LEVEL_RAY_M) * distance_m * np.exp(sag * distance_m**2)
    )
    return Axis(
        distance_m=distance_m,
        rise_m=rise_m,
        depth_g_cm2=path.depth_g_cm2(distance_m),
        vertical_depth_g_cm2=vertical,
        density_kg_m3=site.atmosphere.density_kg_m3(height_m),
        sag_per_m2=sag,
        exact_on_axis=np.where(low, 1.0, column / np.where(low, 1.0, estimate)),
    )


def air_along_ray_kg_m2(site: Site, axis: Axis, length_m: Floats, antenna_height_m: Numbers) -> Floats:
    """On the straight ray from each point of the axis down to an antenna."""
    rise_m = axis.rise_m - antenna_height_m
    between = site.atmosphere.depth_g_cm2(site.altitude_m + antenna_height_m) - axis.vertical_depth_g_cm2
    level = abs(rise_m) < LEVEL_RAY_M
    flat_kg_m3 = np.where(level, axis.density_kg_m3, KG_M2_PER_G_CM2 * between / np.where(level, 1.0, rise_m))
    sagging = np.exp(np.minimum(axis.sag_per_m2 * length_m**2, 1.0))
    return np.asarray(length_m * flat_kg_m3 * sagging * axis.exact_on_axis)
