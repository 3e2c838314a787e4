"""Reading a layout from a table with a row per antenna.

A role is what a column can mean, such as east, name or station. It is found by the column's header, or assigned with
the workflow key array.columns. The coordinates are in one of four frames: "enu" (east, north, up), "magnetic"
(CORSIKA's magnetic north, west, up), "geodetic" (latitude, longitude, height) or "ecef" (Earth-centred x, y, z).

An exposure's periods switch antennas off by name, so a wrong choice of column would switch off the wrong ones. Any
ambiguity in the names therefore gives a warning.
"""

import fnmatch
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radioeff.errors import InputError, short_list, suggestion
from radioeff.formats.layouts.global_coordinates import (
    MOST_HEIGHT_M,
    advice_if_earth_centred,
    from_earths_centre_m,
    is_on_surface,
    read_geodetic_deg,
)
from radioeff.formats.layouts.layout import (
    AXIS_DIRECTIONS,
    MOST_LAYOUT_BYTES,
    Frame,
    Layout,
    LayoutOptions,
    origin_and_place,
    repeated,
    require_one_site,
    require_within_limit,
    to_local,
)
from radioeff.formats.tables.assignment import (
    EARTH_FRAMES,
    choice_in,
    header_warnings,
    is_earth_centred,
    unused_warnings,
)
from radioeff.formats.tables.columns import DEGREES, METRES, Column, parts_of, words_of
from radioeff.formats.tables.reading import Dialect, TableLike, open_table
from radioeff.formats.tables.table import Assignment, Table, normalised_name, table_of_records, whole_number_as_name
from radioeff.numeric_types import Bools, Floats

EAST = Column("east", "east easting e xeast eastx antennaeast", METRES)
NORTH = Column("north", "north northing n ynorth northy antennanorth", METRES)
UP = Column("up", "up u height h altitude alt elevation elev zup upz antennaup antennaheight", METRES)
LATITUDE = Column("latitude", "latitude lat lati", DEGREES)
LONGITUDE = Column("longitude", "longitude lon long longi lng", DEGREES)
ON = Column("on", "on active enabled onoff", meaning="on")
OFF = Column("off", "off disabled", meaning="off")
SCALE = Column("threshold_scale", "thresholdscale")
NAME = Column("name", "name antenna antennaname antennaid id ant antid label antennanumber")
STATION = Column("station", "station stationid stationname cluster")
_MOST_DISTANCE_M = 1e8
_LEAST_MAP_COORDINATE_M = 1e5  # UTM eastings are always larger
_NO_HEIGHT = (0, -999, -9999, -32768)  # programs write these where they know no height
_LEAST_DROP_M = 30.0  # from the lowest real height down to such a placeholder
# Words by which an unused column looks as if it were meant for a role.
_HINTS = {
    "up": re.compile(r"z|hae|ellipsoid\w*|\w*height|elev\w*|alt|altitude|depth|down|m?asl"),
    "on": re.compile(r"status|flag|state|dead|broken|working"),
    "threshold_scale": re.compile("threshold"),
}
_HOW_TO_USE = {
    "up": "To use it, set array.columns.up.",
    "on": "If 1 or yes marks a working antenna, set array.columns.on; if it marks a broken one, array.columns.off.",
    "threshold_scale": "If it is a factor, with 1 for a standard antenna, set array.columns.threshold_scale.",
}
_WHAT_IS_USED = (
    "An antenna's own values are only on (1 or 0) and threshold_scale (a factor), which array.columns can name. "
    "For the share of the time that each antenna works, set array.uptime."
)

_LIKE_A_NAME = re.compile(r"id|name|label|no|nr|num|number|index|du|ant|antenna|unit|serial|code|tag")
_LIKE_A_STATION = re.compile(r"(?i)stn|sta|cluster|tile|site|group")


def _axis(letter: str) -> Column:
    """Return the role of the coordinate x, y or z, with the headers that it may have."""
    names = [letter, f"antenna{letter}", f"ant{letter}"]
    names += [name for frame in EARTH_FRAMES for name in (frame + letter, letter + frame)]
    return Column(letter, " ".join(names), METRES)


X, Y, Z = map(_axis, "xyz")
ROLES = (EAST, NORTH, UP, LATITUDE, LONGITUDE, X, Y, Z, NAME, STATION, ON, OFF, SCALE)

_LOCAL, _GEODETIC, _PLAIN_XY = _PAIRS = ((EAST, NORTH), (LATITUDE, LONGITUDE), (X, Y))


def read_layout_table(source: TableLike, options: LayoutOptions, declination_deg: float) -> Layout:
    """Return the layout in a table, with an account of how it was read and any warnings."""
    table = _filter_rows(_read(source, options), options)
    require_within_limit(table.path, len(table))
    frame, axes = _frame(table, options)
    coordinates: Floats = np.zeros((len(table), 3))
    readings, warnings = [], []
    for axis, (role, direction) in enumerate(zip(axes, AXIS_DIRECTIONS[frame], strict=False)):
        warnings += header_warnings(table, role, direction, magnetic=frame == "magnetic")
        coordinates[:, axis], unit = _read_coordinate(table, role, options.units)
        sign = "-" if table.choice_for(role).sign < 0 else ""
        readings.append(f"{role.label} = {sign}'{table.headers[table.index(role)]}' in {unit}")
    are_offsets = frame == "ecef" and not is_on_surface(coordinates).any()
    has_position, has_height = np.ones(len(table), bool), ~_are_placeholders(coordinates[:, 2], frame)
    if frame == "ecef":
        coordinates, has_position = from_earths_centre_m(table, table.index(X), coordinates, options.origin)
        readings += ["offsets from array.origin"] if are_offsets else []
    else:
        indices = [table.index(role) for role in axes[:2]]
        if frame != "geodetic" and (advice := advice_if_earth_centred(table, indices, coordinates[:, :2])):
            if options.frame is None:
                raise InputError(f'{advice} Only if they are not, set array.frame = "enu".')
            warnings.append(advice)
        _check_plausible(table, frame, axes, coordinates)
    mean_height_m = coordinates[has_height, 2].mean()
    if frame == "geodetic":  # in a local frame, a height of 0 may well be real
        coordinates[~has_height, 2] = round(mean_height_m, 3)
    origin_deg, place = origin_and_place(coordinates, frame, options.origin, len(axes) == 3 and not are_offsets)
    position_m, frame_words = to_local(coordinates, frame, origin_deg, declination_deg)

    on = has_position.copy()
    for role in (ON, OFF):
        if (index := table.find(role)) is not None:
            warnings += header_warnings(table, role, role.meaning)
            on &= table.flags(index) == (role is ON)
    scale: Floats = np.ones(len(table))
    if (index := table.find(SCALE)) is not None:
        scale = table.numbers(index)
        table.require(scale > 0, index, "above 0")
    stations = None if (index := table.find(STATION)) is None else _labels_in(table, index)
    used = {index for role in (*axes, ON, OFF, SCALE, STATION, NAME) for index in table.candidates(role)[:1]}
    unused = [index for index, header in enumerate(table.headers) if index not in used and header]
    likely_name = _likely_name_column(table, stations, unused)
    name_index = next(iter(table.candidates(NAME)), likely_name)
    unused = [index for index in unused if index != name_index]
    names, name_warnings = _read_names(table, name_index, stations, unused)
    counted = np.flatnonzero(on | (origin_deg is not None))  # a global layout's origin depends on every row
    require_one_site(table.path, [names[row] for row in counted], position_m[counted])

    warnings += name_warnings + _unused_column_warnings(table, unused, has_heights=len(axes) == 3)
    warnings += _split_angle_warnings(table, unused) if frame == "geodetic" else []
    warnings += _other_frame_warnings(table, position_m) if frame == "enu" else []
    if unplaced := short_list(itertools.compress(names, ~has_position)):
        warnings.append(f"{table.path}: the offsets of {unplaced} are 0, which is no position, so they count as off.")
    if too_low := short_list(itertools.compress(names, ~has_height)):
        warnings.append(
            f"{table.path}: {too_low} seem to have no height, but a placeholder far below the others' mean of "
            f"{mean_height_m:.1f} m. {'That mean' if frame == 'geodetic' else 'The placeholder'} is used. "
            "Give their heights; if one is real, change it by 1 cm."
        )
    if len(axes) < 3:
        readings.append("no height column")
    if name_index is not None:
        readings.append(f"name = '{table.headers[name_index]}'")
    if unused:
        readings.append(f"not used: {short_list((table.headers[index] for index in unused), 10)}")
    understood = "; ".join([frame_words, *readings])
    layout = Layout(names, position_m, stations, on, scale, understood, tuple(warnings), place, frame, origin_deg)
    return replace(layout, was_numbered=likely_name is not None)


def _read(source: TableLike, options: LayoutOptions) -> Table:
    """Open the table, and apply the roles that array.columns assigns."""
    labels = [role.label for role in ROLES]
    for key in options.columns.keys() - labels:
        raise InputError(f"array.columns has no key '{key}'. {suggestion(key, labels)}")
    dialect = Dialect(options.encoding, options.decimal, options.columns, "array.columns")
    table = open_table(source, ROLES, _is_header, dialect, MOST_LAYOUT_BYTES, "array.layout")
    values = np.asarray(source) if isinstance(source, list | tuple) else source
    is_plain_array = getattr(values, "ndim", 0) == 2 and not hasattr(source, "columns")  # which has no headers
    if is_plain_array and not options.columns:
        if (width := len(table.headers)) not in (2, 3):
            raise InputError(
                f"array.layout has {width} columns. Give a row per antenna with two or three coordinates, or "
                "array.columns."
            )
        axes = {"enu": (*_LOCAL, UP), "geodetic": (*_GEODETIC, UP)}.get(options.frame or "enu", (X, Y, Z))
        implied = {role.label: index for index, role in enumerate(axes[:width])}
    elif options.frame == "geodetic" and not any(map(table.candidates, _GEODETIC)) and table.has(X, Y):
        implied = {"longitude": table.index(X), "latitude": table.index(Y)}
    else:
        return table
    assigned = {label: Assignment((index,), by_number=True) for label, index in implied.items()}
    return replace(table, assigned={**table.assigned, **assigned})


def _is_header(_: list[str], holds: Callable[[Column], bool]) -> bool:
    return any(all(map(holds, pair)) for pair in _PAIRS)


def _frame(table: Table, options: LayoutOptions) -> tuple[Frame, list[Column]]:
    """Return the table's frame and the roles of its coordinates: two, or three if it has heights."""
    pair = _pair(table, options.frame)
    frame = options.frame or ("enu" if pair == _LOCAL else "geodetic" if pair == _GEODETIC else None)
    if frame is None and is_earth_centred(table.headers[table.index(X)]):
        frame = "ecef"
    if frame is None:
        raise InputError(
            f'{table.path}: x and y can mean several things. Set array.frame to "enu" (x east, y north), '
            '"geodetic" (x longitude, y latitude, in degrees), "magnetic" (CORSIKA: x magnetic north, y west) or '
            '"ecef" (Earth-centred, or offsets along those axes from array.origin, as in pyuvdata).'
        )
    if frame == "ecef":
        if not table.candidates(Z):
            raise InputError(f"{table.path}: Earth-centred coordinates need a column z. Set array.columns.z.")
        return frame, [*pair, Z]
    heights = [role for role in (UP, Z) if table.candidates(role)]
    if chosen := [role for role in (UP, Z) if role.label in table.assigned]:
        heights = [role for role in heights if role in chosen]
    elif Z in heights and _is_earth_centred_z(table, by_value=pair != _PLAIN_XY):
        heights.remove(Z)
    if len(heights) > 1:
        table.ask(UP, [index for role in heights for index in table.candidates(role)])
    return frame, [*pair, *heights]


def _pair(table: Table, frame: Frame | None) -> tuple[Column, Column]:
    """Return the roles of the first two coordinates. Refuse a table that has no such pair, or several."""
    pairs = [pair for pair in _PAIRS if table.has(*pair)]
    pairs = [pair for pair in pairs if {role.label for role in pair} & table.assigned.keys()] or pairs
    if not pairs:
        raise InputError(
            f"{table.path} has no header line with east and north, latitude and longitude, or x and y. It has: "
            f"{short_list(table.headers, 20)}. Say which they are in the workflow, by header or by number from 1, "
            'with any unit that the header lacks: array.columns = {east = "HEADER [UNIT]", north = "HEADER [UNIT]"}. '
            "For degrees, the keys are latitude and longitude. For Earth-centred coordinates they are x, y and z, "
            'with array.frame = "ecef".'
        )
    if frame:
        own = {"enu": [_LOCAL, _PLAIN_XY], "geodetic": [_GEODETIC]}.get(frame, [_PLAIN_XY])
        pairs = [pair for pair in pairs if pair in own]
        if not pairs:
            labels = " and ".join(role.label for role in own[0])
            raise InputError(f"{table.path} has no columns {labels} for array.frame = {frame!r}.")
    if len(pairs) > 1:
        sets = " as well as ".join(f"{first.label}/{second.label}" for first, second in pairs)
        raise InputError(f"{table.path} has {sets}. Choose with array.frame or array.columns.")
    return pairs[0]


def _is_earth_centred_z(table: Table, by_value: bool = True) -> bool:
    """Return whether the column z is an Earth-centred coordinate, and so not a height.

    Its header may say so. With `by_value`, it also is if x, y and z lie on the Earth's surface, in m or in km.
    """
    if all(is_earth_centred(table.headers[index]) for index in table.candidates(Z)):
        return True
    try:
        position = np.column_stack([table.quantity(role) for role in (X, Y, Z)])
    except InputError:
        return False
    return by_value and any(is_on_surface(position * factor).all() for factor in (1.0, 1e3))


def _read_coordinate(table: Table, role: Column, stated_unit: str | None) -> tuple[Floats, str]:
    """Return a coordinate in metres or degrees, and the unit that the table has it in."""
    unit, index = table.unit_of(role), table.index(role)
    if role.units is DEGREES:
        return read_geodetic_deg(table, role), unit or "deg"
    # A unit in array.columns overrides array.units.
    if unit and stated_unit and METRES[unit] != METRES[stated_unit] and not table.choice_for(role).unit:
        raise InputError(f"{table.path}: '{table.headers[index]}' contradicts array.units = {stated_unit!r}.")
    return table.quantity(role, stated_unit or "m"), unit or stated_unit or "m"


def _check_plausible(table: Table, frame: Frame, axes: list[Column], coordinates: Floats) -> None:
    """Refuse coordinates that are impossible in their frame, which points to a wrong unit or column."""
    first = table.index(axes[0])
    if frame == "geodetic":
        table.require(abs(coordinates[:, 0]) <= 90, first, "within ±90°: are latitude and longitude swapped?")
        table.require(abs(coordinates[:, 1]) <= 360, table.index(axes[1]), "within ±360°")
    else:
        for axis, role in enumerate(axes[:2]):
            table.require(abs(coordinates[:, axis]) < _MOST_DISTANCE_M, table.index(role), "below 100,000 km")
    if len(axes) == 3:
        wanted = 'a height below 100 km. Check its unit; for Earth-centred coordinates, set array.frame = "ecef"'
        table.require(abs(coordinates[:, 2]) < MOST_HEIGHT_M, table.index(axes[2]), wanted)


def _are_placeholders(heights_m: Floats, frame: Frame) -> Bools:
    """Return which heights stand for an unknown one: a value such as 0, far below all steps between the others."""
    is_suspect = np.isin(heights_m, _NO_HEIGHT)
    others_m = np.unique(heights_m[~is_suspect])
    zero_is_the_ground = frame != "geodetic" and np.mean(heights_m == 0) >= 0.5
    if frame == "ecef" or zero_is_the_ground or not others_m.size:
        return np.zeros(len(heights_m), bool)
    return np.asarray(is_suspect & (others_m[0] - heights_m > max(_LEAST_DROP_M, 2 * np.diff(others_m).max(initial=0))))


def _other_frame_warnings(table: Table, position_m: Floats) -> list[str]:
    """Warn if what was read as metres east and north looks like map coordinates, or like degrees."""
    distance_m, extent_m = abs(position_m[:, :2]), np.ptp(position_m[:, :2], axis=0).max()
    if distance_m.min() > _LEAST_MAP_COORDINATE_M:
        return [
            f"{table.path} looks like map (UTM) coordinates, whose north is up to 3° off geographic north. "
            "Give the declination, and read azimuths, against grid north."
        ]
    if 0 < extent_m < 1 < distance_m.max() <= 360:
        return [
            f"{table.path}: the antennas lie within {extent_m:.2g} m. If the coordinates are in degrees, set "
            'array.frame = "geodetic", and for other headers than x and y, array.columns.latitude and longitude.'
        ]
    return []


def _unused_column_warnings(table: Table, unused: list[int], has_heights: bool) -> list[str]:
    """Warn of unused columns that look like a height, an on/off flag or a threshold, or that could matter."""
    passed_over = set(range(len(table.headers))) - set(unused)
    warnings, has_switch = [], table.candidates(ON) or OFF.label in table.assigned
    for role, is_there in ((UP, has_heights), (ON, has_switch), (SCALE, table.candidates(SCALE))):
        if is_there or role.label in table.assigned:
            continue
        for index in unused:
            header = table.headers[index]
            fits = role.resembles(header) or any(map(_HINTS[role.label].fullmatch, words_of(header)))
            if fits and not (Z.matches(header) and _is_earth_centred_z(table)):
                warnings.append(f"{table.path}: column '{header}' is not used. {_HOW_TO_USE[role.label]}")
                passed_over.add(index)
    return warnings + unused_warnings(table, passed_over, _WHAT_IS_USED)


def _split_angle_warnings(table: Table, unused: list[int]) -> list[str]:
    """Return a warning for each unused column that seems to hold the minutes or the hemisphere of an angle."""
    return [
        f"{table.path}: column '{table.headers[index]}' is not used. If it is part of the latitude or longitude, "
        "write each angle in one cell, as in 30:42:47 S."
        for index in unused
        if re.fullmatch(r"(lat|lon)\w* (m|min|minutes?)", " ".join(words_of(table.headers[index])))
        or set(table.words(index)) in ({"S"}, {"W"})
    ]


def filter_records(path: Path, records: Sequence[Mapping[str, Any]], options: LayoutOptions) -> list[int]:
    """Return the indices of the records that pass array.filter, which sees their keys as the columns of a table."""
    return [entry - 1 for entry in _filter_rows(table_of_records(path, records), options).lines]


def _filter_rows(table: Table, options: LayoutOptions) -> Table:
    """Return the rows that have one of the wanted values in every column that the filter names.

    Letter case is ignored, and a value may hold the wildcards * and ?. A value that matches no row is an error.
    """
    for header, wanted in options.filter.items():
        choice = choice_in(table.headers, header)
        if choice is None or len(choice.indices) != 1:
            raise InputError(
                f"array.filter: {table.path} has no single column '{header}'. {suggestion(header, table.headers)}"
            )
        words = table.words(choice.indices[0])
        cells = [normalised_name(word).casefold() for word in words]
        kept: set[str] = set()
        for value in wanted if isinstance(wanted, Sequence) and not isinstance(wanted, str) else [wanted]:
            pattern = normalised_name(str(value)).casefold()
            matching = {cell for cell in set(cells) if cell == pattern or fnmatch.fnmatchcase(cell, pattern)}
            if not matching:
                raise InputError(
                    f"array.filter: no row of {table.path} that is left has {header} = {value}. "
                    + suggestion(str(value), dict.fromkeys(words))
                )
            kept |= matching
        table = table.rows([cell in kept for cell in cells])
    return table


def _labels_in(table: Table, index: int) -> list[str]:
    """Return a column's cells as names, and refuse an empty one."""
    labels = [whole_number_as_name(cell) for cell in table.labels(index)]
    table.require(np.array([bool(label) for label in labels]), index, "filled in")
    return labels


def _likely_name_column(table: Table, stations: list[str] | None, unused: list[int]) -> int | None:
    """Return the only column with a header such as telescope_name, or else du_id, if nothing else names the antennas.

    It must tell all rows apart, and must not give one row the number of another.
    """
    if table.candidates(NAME) or NAME.label in table.assigned or (stations and not repeated(stations)):
        return None
    numbers = [str(number + 1) for number in range(len(table))]
    for ending in ("names?", "ids?"):
        found = [
            index
            for index in unused
            if re.fullmatch(ending, "".join(parts_of(table.headers[index])[-1:]))
            and len({normalised_name(word) for word in table.words(index)} - {""}) == len(table)
        ]
        if len(found) == 1 and not _gives_names_to_other_rows(table, found[0], numbers):
            return found[0]
    return None


def _read_names(
    table: Table, index: int | None, stations: list[str] | None, unused: list[int]
) -> tuple[list[str], list[str]]:
    """Return a unique name for each antenna, and any warnings about the names.

    The names come from the column at `index`, or else from the stations, or else from the row numbers.
    `unused` holds the indices of the columns that serve no other purpose.
    """
    numbers = [str(number + 1) for number in range(len(table))]
    if index is not None:
        names, source = _labels_in(table, index), f"'{table.headers[index]}' names the antennas"
    elif stations and not repeated(stations):
        names, source = stations, "the antennas are named after their stations"
    else:
        names, source = numbers, "the antennas are numbered from 1"
    warnings = []
    if repeated(names) and stations:
        names = [f"{station}/{name}" for station, name in zip(stations, names, strict=True)]
    if repeats := repeated(names):
        if not stations:
            row = names.index(repeats[0], names.index(repeats[0]) + 1)
            table.fail(row, f"the name '{repeats[0]}' is used before. {_advice_for_repeats(table, names, unused)}")
        names, source = numbers, "the antennas are numbered from 1"
        warnings.append(f"{table.path}: names repeat within stations ({short_list(repeats, 2)}), so {source}.")
    if NAME.label not in table.assigned:
        warnings += [
            f"{table.path}: {source}, but '{table.headers[other]}' gives the same names to other rows. "
            f"If periods or variations use those, set {table.option_for(NAME, table.headers[other])}; "
            f"if not, {table.option_for(NAME, '' if index is None else table.headers[index])}."
            for other in unused
            if _gives_names_to_other_rows(table, other, names)
        ]
    if table.unknown_code_page and not "".join(names + (stations or [])).isascii():
        warnings.append(f"{table.path} is not UTF-8, so special letters in names may be wrong. Set array.encoding.")
    return names, warnings


def _gives_names_to_other_rows(table: Table, index: int, names: list[str]) -> bool:
    """Return whether this column could hold names, and gives one of `names` to a different row."""
    others = [normalised_name(word).casefold() for word in table.words(index)]
    has_repeats = repeated([other for other in others if other])
    header_suggests_names = any(map(_LIKE_A_NAME.fullmatch, parts_of(table.headers[index])))
    if has_repeats and not header_suggests_names:
        return False
    row_of = {normalised_name(name).casefold(): row for row, name in enumerate(names)}
    return any(row_of.get(other, row) != row for row, other in enumerate(others))


def _advice_for_repeats(table: Table, names: list[str], unused: list[int]) -> str:
    """Return advice on how to make repeated names unique, naming a likely station column if there is one."""
    for index in unused:
        header, words = table.headers[index], table.words(index)
        if _LIKE_A_STATION.match(header) and not repeated([f"{a}/{b}" for a, b in zip(words, names, strict=True)]):
            return f"If '{header}' is the station, set {table.option_for(STATION, header)}."
    return (
        "If names repeat between stations, set array.columns.station; if another column holds them, "
        "array.columns.name; and if an antenna has several rows, keep one with array.filter."
    )
