"""Checking the points of a horizon, and reading them from a table.

A point is an azimuth and an elevation in degrees. Our azimuth runs counter-clockwise from east. A table may count its
azimuths in another way (see azimuths.py), and may give radians, or a slope in per cent.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from radioeff.errors import InputError, warn
from radioeff.formats.tables import azimuths
from radioeff.formats.tables.assignment import unread_unit
from radioeff.formats.tables.columns import DEGREES, METRES, PER_CENT, Column, words_of
from radioeff.formats.tables.reading import Dialect, TableLike, names_most_of, open_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE
from radioeff.numeric_types import Floats

MOST_POINTS = 3601  # one for every tenth of a degree
_DECIMALS = 9


class _Angle(Column):
    """An angle whose name may be any word of a header, as in horizon_elevation. A length is no such angle."""

    def is_named_in(self, text: str) -> bool:
        return bool(set(words_of(text)) & set(self.names.split()) - {"a"})

    def matches(self, header: str) -> bool:
        is_other = set(words_of(header)) & METRES.keys() or (self is _ELEVATION and _AZIMUTH.is_named_in(header))
        return super().matches(header) or (self.is_named_in(header) and not is_other)


# A and H_hor are the headers of PVGIS.
_AZIMUTH = _Angle("azimuth", "azimuth azimut azim azi az phi φ compass bearing a", DEGREES)
_ELEVATION = _Angle("elevation", "elevation elev el altitude alt horizon hhor", DEGREES)
_SLOPE = Column("slope_percent", "slopepercent")
_ANY_AZIMUTH, _ANY_ELEVATION = (*azimuths.ROLES, _AZIMUTH), (_SLOPE, _ELEVATION)
_PLAIN_WORDS = {"angle", "true", "geographic", "from", "of", "the", "above", "horizontal", *DEGREES}
_IN_METRES = re.compile(r"^\D*(\bin |[\[(])(m|met(re|er)s)\b\D*$")  # with a number, it tells the site's height
_WINDS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def checked_points(points: Sequence[Sequence[float]], name_of: Callable[[int], str]) -> list[tuple[float, float]]:
    """Return the points in rising order of azimuth, from 0 to 360°, each once.

    A bad point raises ValueError. `name_of` turns its index into words, such as "point 3" or "line 4".
    """
    if not 0 < len(points) <= MOST_POINTS:
        raise ValueError(f"has {len(points):,} points, but needs 1 to {MOST_POINTS:,}")
    first_at: dict[float, int] = {}
    for index, (azimuth, elevation) in enumerate(points):
        if not -360 <= azimuth <= 360:
            raise ValueError(f"{name_of(index)}: the azimuth is {azimuth:g}, but must lie between −360 and 360°")
        if not -90 < elevation < 90:
            raise ValueError(
                f"{name_of(index)}: the elevation is {elevation:g}, but must be an angle above −90 and below 90°"
            )
        first = first_at.setdefault(round(azimuth % 360, _DECIMALS) % 360, index)
        if points[first][1] != elevation:
            raise ValueError(
                f"{name_of(index)}: the azimuth {azimuth:g}° has another elevation at {name_of(first)}. "
                "Keep one, or for a cliff set them 0.01° apart"
            )
    return [(azimuth, round(float(points[index][1]), _DECIMALS)) for azimuth, index in sorted(first_at.items())]


def read_horizon(source: TableLike) -> list[tuple[float, float]]:
    """Read a horizon from a table, as points with our azimuth."""
    is_header = names_most_of([_ANY_AZIMUTH, _ANY_ELEVATION])
    table = open_table(source, _ANY_AZIMUTH + _ANY_ELEVATION, is_header, Dialect(option=""), MEGABYTE, "site.horizon")
    azimuth_role, elevation_role = _role_among(table, _ANY_AZIMUTH), _role_among(table, _ANY_ELEVATION)
    elevation_deg, written_deg = _elevation_deg(table, elevation_role), _azimuth_deg(table, azimuth_role)
    try:
        points = checked_points(list(zip(written_deg, elevation_deg, strict=True)), lambda i: f"line {table.lines[i]}")
    except ValueError as error:
        raise InputError(f"{table.path}{',' if str(error).startswith('line') else ''} {error}.") from None
    written_deg, elevation_deg = np.transpose(points)

    convention, doubt = azimuths.convention_in(table, azimuth_role)
    azimuth_deg = convention.to_ours_deg(written_deg)
    if doubt and np.ptp(elevation_deg) > 0:  # a level horizon is the same in every convention
        wind = _WINDS[round(azimuth_deg[elevation_deg.argmax()] / 45) % len(_WINDS)]
        warn(
            f"{table.path}: '{table.headers[table.index(azimuth_role)]}' is read {convention}, {doubt}. That puts the "
            f"highest ridge, of {elevation_deg.max():.3g}°, in the {wind}. Most programs count clockwise from north. "
            f"{azimuths.ways_to_state(table, azimuth_role)}"
        )
    return list(zip(azimuth_deg.tolist(), elevation_deg.tolist(), strict=True))


def _role_among(table: Table, roles: tuple[Column, ...]) -> Column:
    """Return the role in which the table gives an angle: the one that the user stated, or else the first found."""
    if len(stated := [role.label for role in roles if role.label in table.assigned and table.candidates(role)]) > 1:
        raise InputError(f"{table.path} is given both {' and '.join(stated)}. Keep one.")
    if role := table.first_of(*roles):
        return role
    choices = {"elevation": "HEADER[deg]"}
    if not table.first_of(*_ANY_AZIMUTH):
        choices = {"compass": "HEADER[deg]"} | choices
    raise InputError(
        f"{table.path} needs a column of azimuths, and one of angles above the horizontal, which a height in metres is "
        f"not. It has: {table.as_parsed()}. Say which they are, by header or by number: {table.statement(choices)}. "
        "An azimuth is compass (clockwise from north), from_east (counter-clockwise) or from_south (clockwise). "
        "For radians write [rad], and for a slope, slope_percent in place of elevation."
    )


def _unit_of(table: Table, role: Column, quantity: _Angle) -> str | None:
    """Return the unit that the user, the header or else the file's text gives an angle. It may be "%" or "m"."""
    if unit := table.unit_of(role):
        return unit
    if PER_CENT.search(table.headers[table.index(role)]):
        return "%"
    other = _ELEVATION if quantity is _AZIMUTH else _AZIMUTH
    units: dict[float, str] = {}  # by size, so that deg and degrees count once
    for clause in re.split(r"[;,]", ";".join(azimuths.remarks_of(table))):
        is_general = re.search(r"\b(angles|units?|values)\b", clause) and not other.is_named_in(clause)
        if is_general or quantity.is_named_in(clause):
            units |= {DEGREES[word]: word for word in words_of(clause) if word in DEGREES}
            units |= {math.nan: "%"} if quantity is _ELEVATION and PER_CENT.search(clause) else {}
        if _IN_METRES.search(clause) and quantity is _ELEVATION and quantity.is_named_in(clause):
            units[math.inf] = "m"
    return next(iter(units.values())) if len(units) == 1 else None


def _azimuth_deg(table: Table, role: Column) -> Floats:
    """Return the azimuths in degrees, in the table's own convention."""
    index, unit = table.index(role), _unit_of(table, role, _AZIMUTH)
    values, header = table.numbers(index, unit) * table.choice_for(role).sign, table.headers[index]
    if not unit and len(table) > 1 and abs(values).max() <= round(2 * math.pi, 1):
        choices = " or ".join(table.option_for(role, header, unit) for unit in ("rad", "deg"))
        raise InputError(f"{table.path}: {header} may be in radians. Say which with {choices}.")
    if unit == "%" or (not unit and unread_unit(header, azimuths.AZIMUTH)):
        raise InputError(f"{table.path}: the unit of '{header}' is not known. Convert the column to degrees.")
    return values * DEGREES[unit or "deg"]


def _elevation_deg(table: Table, role: Column) -> Floats:
    """Return the angles above the horizontal. Without a unit they are taken as degrees."""
    index, unit = table.index(role), "%" if role is _SLOPE else _unit_of(table, role, _ELEVATION)
    values, header = table.numbers(index, unit) * table.choice_for(role).sign, table.headers[index]
    if unit == "%":
        return np.asarray(np.degrees(np.arctan(values / 100)))
    if unit == "m" or set(words_of(header)) & METRES.keys():
        raise InputError(f"{table.path}: '{header}' is a length, but the elevation is an angle. Choose another column.")
    highest = float(abs(values).max())
    readings = " or ".join(
        f"{table.option_for(role, header, name)} (up to {highest * DEGREES[name]:.3g}°)"
        for name in (("deg", "rad") if highest < math.pi / 2 else ("deg",))
    )
    other_words = set(words_of(header)) - _PLAIN_WORDS - set(role.names.split()) - ({"height"} if unit else set())
    if other_words and not Column.matches(role, header) and role.label not in table.assigned:
        raise InputError(f"{table.path}: if '{header}' is the angle above the horizontal, say so with {readings}.")
    if not unit and 0 < highest < math.pi / 2 and (values % 1).any():
        warn(f"{table.path}: '{header}' is read in degrees, but may be in radians. State its unit with {readings}.")
    return values * DEGREES[unit or "deg"]
