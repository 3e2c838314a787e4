"""Random cores over all the ground from which a shower can reach the antennas.

Cores are denser near antennas, where a trigger is likelier, and each carries the area that it stands for (importance
sampling). A sum of efficiency × area over the cores is then an unbiased estimate of the triggering area.
"""

import math
from typing import NamedTuple

import numpy as np

from radioeff.numeric_types import Floats

# A shower that is too weak to hit any antenna has a reach of 0. Cores drawn within this reach then all give 0.
LEAST_REACH_M = 1.0
_WIDTH_PER_REACH = 0.15  # the width of the density around an antenna; it affects only the noise
_WIDTH_WITH_NO_REACH_M = 300.0


class WeightedCores(NamedTuple):
    position_m: Floats  # rows of east and north
    area_km2: Floats  # the area that each stands for, measured across the axis, so that it includes cos θ


def cores_around(
    antennas_m: Floats, zenith_deg: float, azimuth_deg: float, reach_m: float, points: Floats
) -> WeightedCores:
    """Map points of the unit square to cores. `reach_m` counts from the axis, and may be zero or infinite.

    The two coordinates are drawn separately in the shower plane, and the cores are then projected onto the ground.
    """
    reach_m = max(reach_m, LEAST_REACH_M)
    zenith, azimuth = math.radians(zenith_deg), math.radians(azimuth_deg)
    along, across = np.array([math.cos(azimuth), math.sin(azimuth)]), np.array([-math.sin(azimuth), math.cos(azimuth)])
    seen_along_m = antennas_m[:, :2] @ along * math.cos(zenith) - antennas_m[:, 2] * math.sin(zenith)
    along_m, length_m = _places_near(seen_along_m, reach_m, points[:, 0])
    across_m, width_m = _places_near(antennas_m[:, :2] @ across, reach_m, points[:, 1])
    position_m = np.outer(along_m / math.cos(zenith), along) + np.outer(across_m, across)
    return WeightedCores(position_m, length_m * width_m / 1e6 / len(points))


def _places_near(antennas_m: Floats, reach_m: float, shares: Floats) -> tuple[Floats, Floats]:
    """Map numbers between 0 and 1 to places on a line, and return those and the inverse of their density.

    The density is 1 / (1 + (d / width)²) at a distance d from the nearest antenna, and 0 beyond the reach. Its integral
    is an arctangent, so inverse transform sampling takes a tangent.
    """
    width_m = _WIDTH_PER_REACH * reach_m if math.isfinite(reach_m) else _WIDTH_WITH_NO_REACH_M
    places_m = np.sort(antennas_m)
    angles = np.arctan(np.minimum(np.diff(places_m, prepend=-np.inf, append=np.inf) / 2, reach_m) / width_m)
    before, after = angles[:-1], angles[1:]
    ends = np.cumsum(before + after)
    nearest = np.minimum(np.searchsorted(ends, shares * ends[-1]), len(ends) - 1)
    offset = np.tan(shares * ends[-1] - (ends - after)[nearest])
    return places_m[nearest] + width_m * offset, width_m * ends[-1] * (1 + offset**2)
