"""The names of a table's antennas. Periods switch antennas off by them, so a doubt about them is said."""

import re

import numpy as np

from radioeff.errors import short_list
from radioeff.formats.layouts.layout import repeated
from radioeff.formats.tables.columns import Column, parts_of
from radioeff.formats.tables.table import Table, look_of, whole_number_as_name

NAME = Column("name", "name antenna antennaname antennaid id ant antid label antennanumber")
STATION = Column("station", "station stationid stationname cluster")
_LIKE_A_NAME = re.compile(r"id|name|label|no|nr|num|number|index|du|ant|antenna|unit|serial|code|tag")
_LIKE_A_STATION = re.compile(r"(?i)stn|sta|cluster|tile|site|group")


def labels_in(table: Table, index: int) -> list[str]:
    labels = [whole_number_as_name(cell) for cell in table.labels(index)]
    table.require(np.array([bool(label) for label in labels]), index, "filled in")
    return labels


def read_names(table: Table, stations: list[str] | None, unused: list[int]) -> tuple[list[str], list[str]]:
    """And the doubts about them. Of several columns that could hold them, the first is taken."""
    index = next(iter(table.candidates(NAME)), None)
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
    if twice := repeated(names):
        if not stations:
            row = names.index(twice[0], names.index(twice[0]) + 1)
            table.fail(row, f"the name '{twice[0]}' is used before. {_mend_for_repeats(table, names, unused)}")
        names, source = numbers, "the antennas are numbered from 1"
        warnings.append(f"{table.path}: names repeat within stations ({short_list(twice, 2)}), so {source}.")
    if NAME.label not in table.assigned:
        warnings += [
            f"{table.path}: {source}, but '{table.headers[other]}' gives the same names to other rows. "
            f"If periods or variations use those, set {table.mend(NAME, table.headers[other])}; "
            f"if not, {table.mend(NAME, '' if index is None else table.headers[index])}."
            for other in unused
            if _is_rival(table, other, names)
        ]
    if table.unknown_code_page and not "".join(names + (stations or [])).isascii():
        warnings.append(f"{table.path} is not UTF-8, so special letters in names may be wrong. Set array.encoding.")
    return names, warnings


def _is_rival(table: Table, index: int, names: list[str]) -> bool:
    others = [look_of(word).casefold() for word in table.words(index)]
    if repeated([other for other in others if other]) and not any(
        map(_LIKE_A_NAME.fullmatch, parts_of(table.headers[index]))
    ):
        return False
    row_of = {look_of(name).casefold(): row for row, name in enumerate(names)}
    return any(row_of.get(other, row) != row for row, other in enumerate(others))


def _mend_for_repeats(table: Table, names: list[str], unused: list[int]) -> str:
    for index in unused:
        header, words = table.headers[index], table.words(index)
        if _LIKE_A_STATION.match(header) and not repeated([f"{a}/{b}" for a, b in zip(words, names, strict=True)]):
            return f"If '{header}' is the station, set {table.mend(STATION, header)}."
    return (
        "If names repeat between stations, set array.columns.station; if another column holds them, "
        "array.columns.name; and if an antenna has several rows, keep one with array.filter."
    )
