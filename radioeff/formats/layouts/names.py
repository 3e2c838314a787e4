"""Finding the names of the antennas in a layout table.

An exposure's periods switch antennas off by name, so a wrong choice of column would switch off the wrong ones. Any
ambiguity therefore gives a warning.
"""

import re

import numpy as np

from radioeff.errors import short_list
from radioeff.formats.layouts.layout import repeated
from radioeff.formats.tables.columns import Column, parts_of
from radioeff.formats.tables.table import Table, normalised_name, whole_number_as_name

NAME = Column("name", "name antenna antennaname antennaid id ant antid label antennanumber")
STATION = Column("station", "station stationid stationname cluster")
_LIKE_A_NAME = re.compile(r"id|name|label|no|nr|num|number|index|du|ant|antenna|unit|serial|code|tag")
_LIKE_A_STATION = re.compile(r"(?i)stn|sta|cluster|tile|site|group")


def labels_in(table: Table, index: int) -> list[str]:
    """Return a column's cells as names, and refuse an empty one."""
    labels = [whole_number_as_name(cell) for cell in table.labels(index)]
    table.require(np.array([bool(label) for label in labels]), index, "filled in")
    return labels


def likely_name_column(table: Table, stations: list[str] | None, unused: list[int]) -> int | None:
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


def read_names(
    table: Table, index: int | None, stations: list[str] | None, unused: list[int]
) -> tuple[list[str], list[str]]:
    """Return a unique name for each antenna, and any warnings about the names.

    The names come from the column at `index`, or else from the stations, or else from the row numbers.
    `unused` holds the indices of the columns that serve no other purpose.
    """
    numbers = [str(number + 1) for number in range(len(table))]
    if index is not None:
        names, source = labels_in(table, index), f"'{table.headers[index]}' names the antennas"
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
