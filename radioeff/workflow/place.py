"""Where on Earth an array stands: its magnetic field, its north, its latitude, and the slope of its ground.

The field is that of the International Geomagnetic Reference Field (IGRF), which counts its declination from true north.
Near a pole the meridians fan out, so true north turns from one antenna to the next. Maps and experiments use grid north
instead, which is everywhere parallel to true north on the Greenwich meridian. A declination holds only for one of them.
"""

import datetime
import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from radioeff.formats.text import read_toml
from radioeff.model.conditions import Horizon
from radioeff.model.footprints.interface import Limit
from radioeff.numeric_types import Bools, Floats, Numbers
from radioeff.workflow.presets import PRESETS
from radioeff.workflow.resolved import Workflow

POLAR_LATITUDE_DEG = 89.0
NEGLIGIBLE_TURN_DEG = 1.0
AT_POLE_DEG = 89.9  # from here on, the level plane at the pole serves the array: it is tilted by 0.1° at most
POLAR_PRESET = "south-pole-like"
# The preset had this declination, from the meridian of IceCube, in release 0.3.0. Copies from `init` still hold it.
FORMER_DECLINATION_DEG, FORMER_MERIDIAN_DEG = 31.94, -63.45

HOW_TO_GIVE_LATITUDE = "Add site.latitude_deg and site.longitude_deg, or give the layout in latitude and longitude."
_FIELD = ("field_north_ut", "field_down_ut")
_FIELD_DRIFT = 0.1  # assumed: the field at one place changes by less than this share over a few decades
_TUNKA_LATITUDE_DEG = 51.81  # the preset tunka-rex has no sky noise, and so no latitude among its keys

BEHIND_SLOPE = "from behind the layout's own slope"
# Both are choices. A layout narrower than this share of its length shows no slope across it, and heights of which a
# plane explains less than this share of the variance are not those of a slope.
_LEAST_WIDTH, _LEAST_EXPLAINED = 0.02, 0.5


def igrf_keys(latitude_deg: float, longitude_deg: float, altitude_m: float, year: float) -> dict[str, float]:
    """Return the field as keys of [site]: its horizontal and downward components in µT, and its declination.

    The values are rounded, so that every machine gives a store the same fingerprint.
    """
    import ppigrf

    whole_year = int(year)
    date = datetime.datetime(whole_year, 1, 1) + datetime.timedelta(days=365 * (year - whole_year))
    # On a pole north has no direction, so it is taken along the given meridian.
    latitude_deg = min(max(latitude_deg, -89.999), 89.999)
    east_nt, north_nt, up_nt = (
        part.item() for part in ppigrf.igrf(longitude_deg, latitude_deg, altitude_m / 1e3, date)
    )
    return {
        "field_north_ut": round(math.hypot(east_nt, north_nt) / 1e3, 2),
        "field_down_ut": round(-up_nt / 1e3, 2),
        "declination_deg": round(math.degrees(math.atan2(east_nt, north_nt)), 2),
    }


def is_polar(latitude_deg: float) -> bool:
    return abs(latitude_deg) > POLAR_LATITUDE_DEG


def on_meridian_deg(
    azimuth_deg: float, latitude_deg: float, from_longitude_deg: float, to_longitude_deg: float
) -> float:
    """Count an azimuth or a declination near a pole from the north of another meridian. Longitude 0 is grid north.

    Going east, true north turns clockwise around the South Pole, and anticlockwise around the North Pole.
    """
    turn_deg = math.copysign(1.0, latitude_deg) * (to_longitude_deg - from_longitude_deg)
    return round(math.remainder(azimuth_deg + turn_deg, 360.0), 2)


def apart_deg(first_deg: float, second_deg: float) -> float:
    """Return the angle between two directions, from 0 to 180°."""
    return abs(math.remainder(first_deg - second_deg, 360.0))


def latitude_of(workflow: Workflow) -> float | None:
    """Return the latitude in degrees, or None if it is not known.

    It is that of [site], else that of a layout in global coordinates, else that of the preset whose magnetic field the
    site has. A preset's latitude that was left beside a quite different field says nothing about the user's site.
    """
    site, presets = workflow.settings.site, _preset_sites()
    if site.latitude_deg is not None and not any(_is_left_over(workflow, preset) for preset in presets):
        return site.latitude_deg
    if workflow.layout.origin_deg:
        return workflow.layout.origin_deg[0]
    for preset in presets:
        if all(getattr(site, key) == preset[key] for key in _FIELD):
            return float(preset["latitude_deg"])
    return None


def _is_left_over(workflow: Workflow, preset: dict[str, Any]) -> bool:
    """Tell whether the site has this preset's place, but the magnetic field of another place."""
    keys, site = workflow.settings.site, workflow.site
    has_place = (keys.latitude_deg, keys.longitude_deg) == (preset["latitude_deg"], preset.get("longitude_deg"))
    preset_ut = [preset[key] for key in _FIELD]
    difference_ut = math.dist([site.field_north_ut, site.field_down_ut], preset_ut)
    return has_place and difference_ut > _FIELD_DRIFT * math.hypot(*preset_ut)


@cache
def _preset_sites() -> list[dict[str, Any]]:
    """Return the [site] of each preset, with its latitude."""
    sites = {path.stem: read_toml(path)["site"] for path in PRESETS.glob("[!_.]*.toml")}
    sites["tunka-rex"]["latitude_deg"] = _TUNKA_LATITUDE_DEG
    return list(sites.values())


@dataclass(frozen=True, eq=False)
class Slope:
    """The plane that fits the antennas best, with the horizon that the workflow already has.

    The model lets every shower above `site.horizon` reach the antennas. If the antennas stand on a slope, showers from
    below that plane would have to cross the ground, and the horizon should cover them.
    """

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

    def hidden_share(self, zenith_deg: Floats, azimuth_deg: Floats, kept: Bools | bool = True) -> float:
        """Return the share of the aperture that the slope hides, of the `kept` directions above the horizon.

        The angles are evenly spaced, and broadcast against each other. The aperture's element is cos θ dΩ.
        """
        weights = kept * np.sin(2 * np.radians(zenith_deg)) * np.ones_like(azimuth_deg)
        if self.horizon:
            weights *= ~self.horizon.hides(zenith_deg, azimuth_deg)
        return float(np.sum(weights * self.hides(zenith_deg, azimuth_deg)) / (weights.sum() or 1.0))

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
