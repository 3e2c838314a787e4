"""The limits of what a footprint was tested on, each as a condition on single showers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radioeff.model.footprints.view import depth_to_ground_g_cm2
from radioeff.model.geometry import Showers, Site
from radioeff.numeric_types import Bools, Numbers

_ROUNDING = 1e-6


class Limit(NamedTuple):
    """A kind of shower for which a result is doubtful."""

    kind: str  # worded to follow "showers"
    consequence: str  # in full sentences
    applies_to: Callable[[Showers], Bools]


def outside(values: Numbers, bounds: tuple[float, float]) -> Bools:
    """Return where the values lie outside the bounds by more than a rounding error."""
    return np.asarray((values < np.float64(bounds[0] - _ROUNDING)) | (values > np.float64(bounds[1] + _ROUNDING)))


def below_the_ground(site: Site) -> Limit:
    """Return the limit for showers with D < 0, where D is the depth from Xmax to the ground in a flat atmosphere."""
    return Limit(
        "with Xmax below the ground (D < 0)",
        "The footprint does not hold for them.",
        lambda showers: depth_to_ground_g_cm2(site, showers.xmax_g_cm2, showers.zenith_deg) < 0,
    )


def stated_range(name: str, bounds: tuple[float, float], value_of: Callable[[Showers], Numbers]) -> Limit:
    """Return the limit for showers whose energy, Xmax or zenith angle lies outside the bounds."""
    return Limit(
        f"with {name} outside the footprint's stated range ({bounds[0]:g} to {bounds[1]:g})",
        "Results for them are extrapolated.",
        lambda showers: outside(value_of(showers), bounds),
    )
