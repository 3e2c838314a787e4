"""Telling Earth-centred coordinates from others by their values, and placing those that are offsets from an origin."""

from collections.abc import Sequence

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Bools, Floats

_EARTH_RADIUS_M = 6.37e6
_SURFACE_TOLERANCE_M = 3e4  # covers the Earth's flattening and its mountains
MOST_HEIGHT_M = 1e5
# Offsets must lie near the origin's horizontal plane: within this height, plus this slope times their distance.
_MOST_OFFSET_HEIGHT_M, _MOST_OFFSET_SLOPE = 30.0, 0.2


def is_on_surface(position_m: Floats) -> Bools:
    """Return which rows of x, y and z lie on the Earth's surface."""
    return np.asarray(abs(np.linalg.norm(position_m, axis=1) - _EARTH_RADIUS_M) < _SURFACE_TOLERANCE_M)


def from_earths_centre_m(table: Table, x_index: int, given_m: Floats, origin_deg: Sequence[float] | None) -> Floats:
    """Return x, y and z from the Earth's centre. With an origin they may be given as offsets from it, as in pyuvdata.

    The origin's height is not known, so offsets are counted from the ellipsoid.
    """
    if not origin_deg or is_on_surface(given_m).any():
        wanted = (
            "on the Earth's surface. If x, y and z are offsets from a place, give its latitude and longitude as "
            "array.origin. If they count from the Earth's centre, check this row and array.units"
        )
        table.require(is_on_surface(given_m), x_index, wanted)
        return given_m

    import pymap3d

    east_m, north_m, up_m = pymap3d.ecef2enuv(*given_m.T, *origin_deg)
    table.require(
        abs(up_m) < _MOST_OFFSET_HEIGHT_M + _MOST_OFFSET_SLOPE * np.hypot(east_m, north_m),
        x_index,
        "on the Earth's surface, or an offset from array.origin that lies near the ground there. Check array.origin "
        "and array.units, and that x points to longitude 0",
    )
    return np.asarray(given_m + np.array(pymap3d.geodetic2ecef(*origin_deg, 0.0)))


def advice_if_earth_centred(table: Table, indices: list[int], horizontal: Floats) -> str | None:
    """Say how to read two supposedly horizontal columns, if a third one puts them on the Earth's surface.

    The third must be too large for a height, since map coordinates alone can also add up to the Earth's radius.
    """
    for third in sorted(set(range(len(table.headers))) - set(indices)):
        for unit, size_m in (("m", 1.0), ("km", 1e3)):
            try:
                values = table.numbers(third)
            except InputError:
                break
            position_m = np.column_stack([horizontal, values]) * size_m
            if is_on_surface(position_m).all() and (abs(position_m[:, 2]) > MOST_HEIGHT_M).all():
                x, y, z = (index + 1 for index in sorted([*indices, third]))
                return (
                    f"{table.path}: columns {x}, {y} and {z} look like Earth-centred coordinates. If they are, set "
                    f'array.frame = "ecef" and array.columns = {{x = "{x} [{unit}]", y = "{y} [{unit}]", '
                    f'z = "{z} [{unit}]"}}.'
                )
    return None
