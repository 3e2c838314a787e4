"""The slope of the ground under an array, and the warnings about showers that would come through it.

The model lets every shower above `site.horizon` reach the antennas. If the antennas stand on a slope, showers from
below that plane would have to cross the ground, and the horizon should cover them.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from radioeff.model.footprints.limits import Limit
from radioeff.model.geometry import Showers
from radioeff.model.horizon import Horizon
from radioeff.numeric_types import Bools, Floats, Numbers
from radioeff.workflow.resolved import Workflow

BEHIND_SLOPE = "from behind the layout's own slope"
# Both are choices. A layout narrower than this share of its length shows no slope across it, and heights of which a
# plane explains less than this share of the variance are not those of a slope.
_LEAST_WIDTH, _LEAST_EXPLAINED = 0.02, 0.5
_ZENITH_STEPS = 200


@dataclass(frozen=True, eq=False)
class Slope:
    """The plane that fits the antennas best, with the horizon that the workflow already has."""

    gradient: Floats  # the rise in m, per m east and per m north
    horizon: Horizon | None

    @classmethod
    def of(cls, workflow: Workflow) -> Self:
        """Fit the plane by least squares to the antennas that are on."""
        position_m = workflow.layout.position_m[workflow.layout.on]
        centred_m = position_m - position_m.mean(axis=0)
        across_m, up_m = centred_m[:, :2], centred_m[:, 2]
        gradient = np.linalg.lstsq(across_m, up_m, rcond=_LEAST_WIDTH)[0]
        is_slope = np.sum((across_m @ gradient) ** 2) > _LEAST_EXPLAINED * np.sum(up_m**2)
        return cls(gradient * is_slope, workflow.settings.site.skyline)

    def hides(self, zenith_deg: Numbers, azimuth_deg: Numbers) -> Bools:
        """Return which directions lie below the plane and still count, because the horizon does not hide them."""
        azimuth = np.radians(azimuth_deg)
        rise = self.gradient[0] * np.cos(azimuth) + self.gradient[1] * np.sin(azimuth)
        below = np.asarray(90.0 - zenith_deg < np.degrees(np.arctan(rise)))
        return below & ~self.horizon.hides(zenith_deg, azimuth_deg) if self.horizon else below

    @property
    def limit(self) -> Limit:
        """Return the showers that the slope hides as a limit of the model."""
        east, north = self.gradient
        return Limit(
            BEHIND_SLOPE,
            f"The ground rises by {math.degrees(math.atan(math.hypot(east, north))):.1f}° towards azimuth "
            f"{round(math.degrees(math.atan2(north, east))) % 360}°, but casts no shadow in the model. "
            f"{'Raise' if self.horizon else 'Give'} site.horizon to leave such showers out.",
            lambda showers: self.hides(showers.zenith_deg, showers.azimuth_deg),
        )


def slope_grid_warnings(workflow: Workflow, notable_share: float) -> list[str]:
    """Return a warning if the slope hides a notable share of the grid's sky. This is for when no result is at hand."""
    slope = Slope.of(workflow)
    zenith_deg = np.linspace(workflow.grid.zenith[0], workflow.grid.zenith[-1], _ZENITH_STEPS)[:, None]
    azimuth_deg = np.arange(0.5, 360.0)
    weights = np.sin(2 * np.radians(zenith_deg)) * np.ones_like(azimuth_deg)  # cos θ dΩ
    if slope.horizon:
        weights *= ~slope.horizon.hides(zenith_deg, azimuth_deg)
    share = np.sum(weights * slope.hides(zenith_deg, azimuth_deg)) / (weights.sum() or 1.0)
    if share < notable_share:
        return []
    return [f"Showers {BEHIND_SLOPE} give {share:.0%} of a fully efficient array's aperture. {slope.limit.consequence}"]


def hidden_shower_warnings(workflow: Workflow, shower: Showers) -> list[str]:
    """Return a warning if one shower comes from behind the horizon, or from behind the layout's slope."""
    slope = Slope.of(workflow)
    if slope.horizon and slope.horizon.hides(shower.zenith_deg, shower.azimuth_deg):
        elevation_deg = 90 - slope.horizon.zenith_deg(shower.azimuth_deg)
        return [
            f"This shower comes from behind site.horizon, which is {elevation_deg:.3g}° high there, so it is never "
            "detected. The signals are those without the terrain."
        ]
    limit = slope.limit
    return [f"This shower comes {limit.kind}. {limit.consequence}"] if limit.applies_to(shower) else []
