"""Layouts kept as delimited tables."""

import fnmatch
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from radioeff.errors import InputError, some, suggestion
from radioeff.formats.layouts.layout import (
    MOST_LAYOUT_BYTES,
    Frame,
    Layout,
    LayoutOptions,
    place_of,
    repeated,
    require_within_limit,
    to_local,
    whole_number_as_name,
)
from radioeff.formats.tables.columns import DEGREES, METRES, Column, words_of
from radioeff.formats.tables.delimited import Dialect, read_table_below
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Floats

_EARTH_FRAMES = ("ecef", "etrs", "etrs89", "itrf", "itrs")


def _axis(letter: str) -> Column:
    names = [letter, f"antenna{letter}", f"ant{letter}"]
    names += [name for frame in _EARTH_FRAMES for name in (frame + letter, letter + frame)]
    return Column(letter, " ".join(names), METRES)


ROLES = {
    column.label: column
    for column in (
        Column("east", "east easting e xeast eastx antennaeast", METRES),
        Column("north", "north northing n ynorth northy antennanorth", METRES),
        Column("up", "up u height h altitude alt elevation elev zup upz antennaup antennaheight", METRES),
        Column("latitude", "latitude lat lati", DEGREES),
        Column("longitude", "longitude lon long longi lng", DEGREES),
        *map(_axis, "xyz"),
        Column("name", "name antenna antennaname antennaid id ant antid label antennanumber"),
        Column("station", "station stationid stationname cluster"),
        Column("on", "on active enabled onoff"),
        Column("off", "off disabled"),
        Column("threshold_scale", "thresholdscale"),
    )
}
_MOST_EXTENT_M = 1e6
_UNREAD_UNITS = {
    "yd",
    "yard",
    "yards",
    "mi",
    "mile",
    "miles",
    "nmi",
    "inch",
    "inches",
    "dm",
    "um",
    "grad",
    "gon",
    "arcsec",
    "arcmin",
    "mrad",
}
_PAIRS = (("east", "north"), ("latitude", "longitude"), ("x", "y"))
_FRAME_IMPLIED_BY: dict[str, Frame] = {"east": "enu", "latitude": "geodetic"}
_EXPECTED = (
    "east and north, latitude and longitude, or x and y. Add one, or name the columns "
    'in the workflow: array.columns = {east = "...", north = "..."}, by header or by number'
)


def read_layout_table(path: Path, options: LayoutOptions, declination_deg: float) -> Layout:
    for role in options.columns.keys() - ROLES.keys():
        raise InputError(f"array.columns has no key '{role}'. {suggestion(role, ROLES)}")
    table = filter_rows(_read(path, options), options)
    require_within_limit(path, len(table))
    chosen = {role: table.named(name) for role, name in options.columns.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("array.columns gives one column two roles. Name a different column for each.")
    found = _Roles(table, chosen)

    frame, axes = _frame(found, options)
    coordinates = np.zeros((len(table), 3))
    readings = []
    for axis, role in enumerate(axes):
        coordinates[:, axis], unit = _measure(table, found.index(role), ROLES[role], options.units)
        readings.append(f"{role} = '{table.headers[found.index(role)]}' in {unit}")
    _check_plausible(found, frame, axes, coordinates)
    position_m, frame_words = to_local(coordinates, frame, options, declination_deg)

    if frame in ("geodetic", "ecef") and (extent_m := np.ptp(position_m, axis=0).max()) > _MOST_EXTENT_M:
        raise InputError(
            f"{path}: the antennas lie in groups over {extent_m / 1e3:,.0f} km apart, which no plane can hold. "
            "Keep one site with array.filter."
        )

    on = np.ones(len(table), bool)
    for role in ("on", "off"):
        if (index := found.get(role)) is not None:
            on &= table.flags(index) == (role == "on")
    scale: Floats = np.ones(len(table))
    if (index := found.get("threshold_scale")) is not None:
        scale = table.numbers(index)
        table.require(scale > 0, index, "above 0")
    stations = None if (index := found.get("station")) is None else _labels(table, index)
    names, doubts = _names(found, stations)

    unused = [header for index, header in enumerate(table.headers) if index not in found.used and header]
    for role in ("up", "on", "threshold_scale"):
        absent = len(axes) < 3 if role == "up" else found.get(role) is None
        hints = {
            "up": ["z", "hae", "ellipsoidal"],
            "on": ["status", "flag", "state"],
            "threshold_scale": ["threshold"],
        }[role]
        for header in unused:
            if absent and (ROLES[role].resembles(header) or set(hints) & set(words_of(header)[:1])):
                doubts.append(f"{path}: column '{header}' is not used. To use it, set array.columns.{role}.")
    if frame == "enu" and abs(position_m[:, :2]).min() > 1e5:
        doubts.append(
            f"{path} looks like map (UTM) coordinates, whose north is up to 3° off geographic north. "
            "Give the declination, and read azimuths, against grid north."
        )
    if len(axes) < 3:
        readings.append("no height column")
    if unused:
        readings.append(f"not used: {some(unused, 10)}")
    place = place_of(coordinates, frame, has_heights=len(axes) == 3)
    return Layout(names, position_m, stations, on, scale, "; ".join([frame_words, *readings]), tuple(doubts), place)


class _Roles:
    """Which column plays which role: the workflow's choice, or else the header's."""

    def __init__(self, table: Table, chosen: dict[str, int]) -> None:
        self.table, self.chosen = table, chosen
        self.used: set[int] = set()
        self.barred: set[int] = set()

    def candidates(self, role: str) -> list[int]:
        if role in self.chosen:
            return [self.chosen[role]]
        free = (index for index in range(len(self.table.headers)) if index not in {*self.chosen.values(), *self.barred})
        return [index for index in free if ROLES[role].matches(self.table.headers[index])]

    def get(self, role: str) -> int | None:
        found = self.candidates(role)
        if len(found) > 1 and role != "name":
            self.ask(role, found)
        self.used.update(found[:1])
        return found[0] if found else None

    def index(self, role: str) -> int:
        found = self.get(role)
        assert found is not None
        return found

    def ask(self, role: str, found: list[int]) -> None:
        headers = " or ".join(f"'{self.table.headers[index]}'" for index in found)
        raise InputError(f"{self.table.path}: {role} could be {headers}. Choose with array.columns.{role}.")


def _read(path: Path, options: LayoutOptions) -> Table:
    named = [name for name in options.columns.values() if isinstance(name, str)]
    numbered = any(isinstance(options.columns.get(first), int) for first, _ in _PAIRS)

    def is_header(headers: list[str]) -> bool:
        keys = [words_of(header) for header in headers]

        def has(role: str) -> bool:
            name = options.columns.get(role)
            return words_of(str(name)) in keys if name else any(map(ROLES[role].matches, headers))

        return any(has(first) and has(second) for first, second in _PAIRS)

    expected = f"the columns {some(named)} of array.columns, and both coordinates" if named else _EXPECTED
    dialect = Dialect(options.encoding, options.decimal)
    return read_table_below(path, None if numbered else is_header, expected, dialect, MOST_LAYOUT_BYTES)


def filter_rows(table: Table, options: LayoutOptions) -> Table:
    for header, wanted in options.filter.items():
        cells = [whole_number_as_name(cell).casefold() for cell in table.words(table.named(header))]
        kept: set[str] = set()
        for value in wanted if isinstance(wanted, Sequence) and not isinstance(wanted, str) else [wanted]:
            pattern = whole_number_as_name(str(value)).casefold()
            matching = {cell for cell in set(cells) if cell == pattern or fnmatch.fnmatchcase(cell, pattern)}
            if not matching:
                raise InputError(
                    f"array.filter: no row of {table.path} that is left has {header} = {value}. "
                    + suggestion(str(value), dict.fromkeys(table.words(table.named(header))))
                )
            kept |= matching
        table = table.rows([cell in kept for cell in cells])
    return table


def _frame(found: _Roles, options: LayoutOptions) -> tuple[Frame, list[str]]:
    table = found.table
    pairs = [pair for pair in _PAIRS if all(map(found.candidates, pair))]
    pairs = [pair for pair in pairs if set(pair) & found.chosen.keys()] or pairs
    if options.frame:
        own = {"enu": [_PAIRS[0], _PAIRS[2]], "geodetic": [_PAIRS[1]]}.get(options.frame, [_PAIRS[2]])
        pairs = [pair for pair in pairs if pair in own]
        if not pairs:
            raise InputError(f"{table.path} has no columns {' and '.join(own[0])} for array.frame = {options.frame!r}.")
    if len(pairs) != 1:
        sets = (
            " as well as ".join("/".join(pair) for pair in pairs) or f"no coordinates among {some(table.headers, 10)}"
        )
        raise InputError(f"{table.path} has {sets}. Choose with array.frame or array.columns.")

    heights = [role for role in ("up", "z") if found.candidates(role)]
    heights = [role for role in heights if role in found.chosen] or heights
    frame = options.frame or _FRAME_IMPLIED_BY.get(pairs[0][0])
    if frame is None and _is_earth_centred(table.headers[found.index("x")]):
        frame = "ecef"
    if frame is None:
        raise InputError(
            f'{table.path}: x and y can mean several things. Set array.frame to "enu" (x east, y north), '
            '"magnetic" (CORSIKA: x magnetic north, y west) or "ecef" (Earth-centred).'
        )
    if frame != "ecef" and "z" not in found.chosen:  # an Earth-centred z is no height
        found.barred = {index for index in found.candidates("z") if _is_earth_centred(table.headers[index])}
        heights = [role for role in heights if found.candidates(role)]
    if frame == "ecef":
        if "z" not in heights:
            raise InputError(f"{table.path}: Earth-centred coordinates need a column z. Set array.columns.z.")
        heights = ["z"]
    elif len(heights) > 1:
        found.ask("up", [index for role in heights for index in found.candidates(role)])
    return frame, [*pairs[0], *heights]


def _is_earth_centred(header: str) -> bool:
    return bool(set(words_of(header)) & set(_EARTH_FRAMES))


def _measure(table: Table, index: int, column: Column, stated_unit: str | None) -> tuple[Floats, str]:
    unit = column.unit_in(table.headers[index])
    if unit is None and (last := words_of(table.headers[index])[1:][-1:]) and last[0] in _UNREAD_UNITS:
        raise InputError(
            f"{table.path}: the unit '{last[0]}' of '{table.headers[index]}' is not known. Convert the column."
        )
    if column.units is DEGREES:
        unit = unit or "deg"
    elif unit and stated_unit and METRES[unit] != METRES[stated_unit]:
        raise InputError(f"{table.path}: '{table.headers[index]}' contradicts array.units = {stated_unit!r}.")
    unit = unit or stated_unit or "m"
    return table.numbers(index, unit) * column.units[unit], unit


def _check_plausible(found: _Roles, frame: Frame, axes: list[str], coordinates: Floats) -> None:
    table, first = found.table, found.index(axes[0])
    if frame == "geodetic":
        table.require(abs(coordinates[:, 0]) <= 90, first, "within ±90°: are latitude and longitude swapped?")
        table.require(abs(coordinates[:, 1]) <= 360, found.index(axes[1]), "within ±360°")
    elif frame == "ecef":
        radius_m = np.linalg.norm(coordinates, axis=1)
        table.require(abs(radius_m - 6.37e6) < 3e4, first, "on the Earth's surface: check array.units")
    else:
        for axis, role in enumerate(axes):
            table.require(abs(coordinates[:, axis]) < 1e8, found.index(role), "below 100,000 km")


def _labels(table: Table, index: int) -> list[str]:
    labels = [whole_number_as_name(cell) for cell in table.words(index)]
    table.require(np.array([bool(label) for label in labels]), index, "filled in")
    return labels


def _names(found: _Roles, stations: list[str] | None) -> tuple[list[str], list[str]]:
    table, index = found.table, found.get("name")
    numbers = [str(number + 1) for number in range(len(table))]
    doubts = []
    names = _labels(table, index) if index is not None else stations if stations and not repeated(stations) else numbers
    for other in found.candidates("name")[1:]:
        row_of = {name: row for row, name in enumerate(names)}
        others = map(whole_number_as_name, table.words(other))
        if (
            index is not None
            and not repeated(names)
            and any(row_of.get(name, row) != row for row, name in enumerate(others))
        ):
            doubts.append(
                f"{table.path}: '{table.headers[index]}' names the antennas, "
                f"but '{table.headers[other]}' gives the same names to other rows. Choose with array.columns.name."
            )
    if repeated(names) and stations:
        names = [f"{station}/{name}" for station, name in zip(stations, names, strict=True)]
    if twice := repeated(names):
        row = names.index(twice[0], names.index(twice[0]) + 1)
        if not stations:
            table.fail(
                row,
                f"the name '{twice[0]}' is used before. Remove the row or rename the antenna; or, "
                "if names repeat between stations, set array.columns.station.",
            )
        names = numbers
        doubts.append(
            f"{table.path}: names repeat within stations ({some(twice, 2)}), so antennas are numbered from 1."
        )
    if table.unknown_code_page and not "".join(names + (stations or [])).isascii():
        doubts.append(f"{table.path} is not UTF-8, so special letters in names may be wrong. Set array.encoding.")
    return names, doubts
