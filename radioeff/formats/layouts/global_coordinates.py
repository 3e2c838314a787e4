"""Reading coordinates that give a place on the Earth.

Latitudes and longitudes may be written in degrees, minutes and seconds, or with N, S, E or W. Earth-centred
coordinates are told from others by their values, and may be offsets from an origin.
"""

import re
from collections.abc import Sequence

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.columns import DEGREES, Column
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Bools, Floats

# Keyboards and word processors have many stand-ins for the signs of degrees, minutes and seconds.
_PLAIN_SIGNS = str.maketrans("º˚′’‘´″”“−–,", "°°''''\"\"\"--.")
_NUMBER = r"\d{1,3}(?:\.\d+)?"
# This matches -0:30:00, 52°54'00.5"N, S 30 42.5, 52d54m00s and 6.9°E.
_ANGLE = re.compile(
    rf"(?P<before>[-+NSEW]?) ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°:d]|deg) ?| )(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?[':m] ?| )(?P<seconds>{_NUMBER}) ?(?:\"|'')?| ?['m])?| ?(?:°|deg|d))?"
    r" ?(?P<after>[NSEW]?)",
    re.IGNORECASE,
)
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}

_EARTH_RADIUS_M = 6.37e6
_SURFACE_TOLERANCE_M = 3e4  # covers the Earth's flattening and its mountains
MOST_HEIGHT_M = 1e5
# Offsets must lie near a horizontal plane: within this height, plus this slope times their distance.
_MOST_OFFSET_HEIGHT_M, _MOST_OFFSET_SLOPE = 30.0, 0.2
_LOWEST_GROUND_M, _HIGHEST_GROUND_M = -500.0, 6000.0  # the Earth's radius in km must not pass for a height in m


def read_geodetic_deg(table: Table, role: Column) -> Floats:
    """Return a column of latitudes or of longitudes in degrees, in whichever way its cells are written."""
    index, words = table.index(role), table.words(table.index(role))
    is_decimal = not any(re.search(r"(?i)[:°º˚'′]|\d ?d ?\d|\d\s+\d|^[NSEW]\s*\d|\d\s*[NSEW]$", w) for w in words)
    if is_decimal or role.units[table.unit_of(role) or "deg"] != DEGREES["deg"]:
        return table.quantity(role)
    # A letter gives the direction itself, so a minus sign before the column's name must not turn it round.
    letters = _HEMISPHERES[role.label.removeprefix("core_")] if table.choice_for(role).sign > 0 else ""
    values = np.array([_degrees(word, letters) for word in words])
    ending = f"either a sign or one of {' and '.join(letters)}" if letters else "no letter, as the column is negated"
    table.require(np.isfinite(values), index, f"an angle such as 52.9, -0:30:00 or 52°54'00\", with {ending}")
    return np.asarray(values * table.choice_for(role).sign)


def _degrees(cell: str, letters: str) -> float:
    """Return the angle in a cell, or NaN if it is not clear. `letters` are the hemispheres that it may name."""
    text = " ".join(cell.translate(_PLAIN_SIGNS).split())
    # In 52d54m00s the s marks the seconds. A capital S there could also mean south.
    if re.fullmatch(r"[^NSEW].*[mM] ?[\d.]+ ?S", text):
        return np.nan
    match = _ANGLE.fullmatch(re.sub(r"(?i)(m ?[\d.]+) ?s", r'\1"', text))
    if not match or (direction := (match["before"] + match["after"]).upper()) not in ("", "+", "-", *letters):
        return np.nan
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return np.nan
    size = sum(float(part) / 60.0**place for place, part in enumerate(parts))
    return -size if direction in ("-", "S", "W") else size


def is_on_surface(position_m: Floats) -> Bools:
    """Return which rows of x, y and z lie on the Earth's surface."""
    return np.asarray(abs(np.linalg.norm(position_m, axis=1) - _EARTH_RADIUS_M) < _SURFACE_TOLERANCE_M)


def from_earths_centre_m(
    table: Table, x_index: int, given_m: Floats, origin_deg: Sequence[float] | None
) -> tuple[Floats, Bools]:
    """Return x, y and z from the Earth's centre, and which rows have a position at all.

    With an origin they may be given as offsets from it, as in pyuvdata. The origin's height is not known, so offsets
    are counted from the ellipsoid. If the antennas lie high above the origin, an offset of zero is a placeholder.
    """
    if not origin_deg or is_on_surface(given_m).any():
        wanted = (
            "on the Earth's surface. If x, y and z are offsets from a place, give its latitude and longitude as "
            "array.origin. If they count from the Earth's centre, check this row and array.units"
        )
        table.require(is_on_surface(given_m), x_index, wanted)
        return given_m, np.ones(len(table), bool)

    import pymap3d  # slow to import, since it loads astropy if that is installed

    local_m = np.column_stack(pymap3d.ecef2enuv(*given_m.T, *origin_deg))
    is_level, has_position = _is_level_with(local_m, np.zeros(3)), np.ones(len(table), bool)
    if not is_level.all():  # the origin may lie at sea level, below the array
        middle_m = np.median(local_m[given_m.any(axis=1)], axis=0)
        if _LOWEST_GROUND_M < middle_m[2] < _HIGHEST_GROUND_M:
            is_level = _is_level_with(local_m, middle_m)
            has_position = is_level | given_m.any(axis=1)
    table.require(
        is_level | ~has_position,
        x_index,
        "on the Earth's surface, or an offset from array.origin that lies level with the others. Check array.origin "
        "and array.units, and that x points to longitude 0",
    )
    return np.asarray(given_m + np.array(pymap3d.geodetic2ecef(*origin_deg, 0.0))), has_position


def _is_level_with(local_m: Floats, point_m: Floats) -> Bools:
    """Return which rows of east, north and up could stand on the same ground as the point."""
    east_m, north_m, up_m = (local_m - point_m).T
    return np.asarray(abs(up_m) < _MOST_OFFSET_HEIGHT_M + _MOST_OFFSET_SLOPE * np.hypot(east_m, north_m))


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
