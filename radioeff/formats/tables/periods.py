"""When an array ran, and which of its antennas were off."""

import re
from typing import NamedTuple

import numpy as np

from radioeff.errors import InputError, some, warn
from radioeff.formats.layouts.layout import Layout, find_antennas
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.dates import read_unix_s, time_column
from radioeff.formats.tables.delimited import Dialect
from radioeff.formats.tables.numbers import to_number
from radioeff.formats.tables.reading import TableLike, read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE
from radioeff.numeric_types import Floats

DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S

_START = time_column("start", "start begin from starttime startdate tstart")
_STOP = time_column("stop", "stop end to until stoptime stopdate endtime enddate tstop")
_OFF = Column("off", "off antennasoff offantennas antennaoff dead broken disabled")
_LIVE_FRACTION = Column("live_fraction", "livefraction dutycycle")
_TIME_UNITS_S = {
    name: seconds
    for names, seconds in (
        ("s sec second", 1.0),
        ("min minute", 60.0),
        ("h hr hour", 3600.0),
        ("d day", DAY_S),
        ("y yr a year", YEAR_S),
    )
    for name in names.split()
}


class Periods(NamedTuple):
    """In order of time. Each holds its start, but not its stop."""

    start_unix_s: Floats
    stop_unix_s: Floats
    live_s: Floats
    off: list[tuple[int, ...]]  # indices in the layout


def parse_live_time_s(text: str) -> float:
    match = re.fullmatch(r"\s*([-+\d.eE]+)\s*([a-z]+?)s?\s*", str(text).casefold())
    value = to_number(match[1], ".") if match else None
    if not match or match[2] not in _TIME_UNITS_S or value is None or not 0 < value < 1e15:
        raise InputError(f"The live time '{text}' needs a number above 0 and a unit (s, min, h, d, yr), as in 2.5yr.")
    return value * _TIME_UNITS_S[match[2]]


def read_periods(source: TableLike, layout: Layout, dialect: Dialect) -> Periods:
    table = read_table(source, [_START, _STOP], dialect, 50 * MEGABYTE)
    start, stop = (read_unix_s(table, table.index(column)) for column in (_START, _STOP))
    table.require(stop > start, table.index(_STOP), "later than the start")
    order = np.argsort(start, kind="stable")
    gaps_s = start[order][1:] - stop[order][:-1]
    if (gaps_s < 0).any():
        earlier, later = order[np.argmax(gaps_s < 0) :][:2]
        table.fail(later, f"this period overlaps the one on line {table.lines[earlier]}. Split or shorten them.")
    if len(gaps_s) and (gaps_s == DAY_S).all() and not (stop % DAY_S).any():
        warn(f"{table.path}: a day lies between all periods. A period ends at 00:00 of its stop date: is that meant?")

    fraction: Floats = np.ones(len(table))
    if (index := table.find(_LIVE_FRACTION)) is not None:
        fraction = table.numbers(index)
        table.require((fraction > 0) & (fraction <= 1), index, "above 0 and at most 1")
    used = {table.find(column) for column in (_START, _STOP, _OFF, _LIVE_FRACTION)}
    unused = [header for index, header in enumerate(table.headers) if index not in used]
    if unused and table.find(_OFF) is None:
        raise InputError(
            f"{table.path} has no column off, but {some(unused)}. Name the antennas that were off in a column off."
        )
    if timelike := [header for header in unused if re.search("live|duty|uptime|dead", header.casefold())]:
        warn(f"{table.path}: {some(timelike)} is not used. For dead time, give a column live_fraction.")
    off = _antennas_off(table, layout)
    return Periods(start[order], stop[order], ((stop - start) * fraction)[order], [off[row] for row in order])


def _antennas_off(table: Table, layout: Layout) -> list[tuple[int, ...]]:
    index = table.find(_OFF)
    if index is None:
        return [()] * len(table)
    known, cells = set(layout.names), table.words(index)
    found: dict[str, tuple[int, ...]] = {}
    for row, cell in enumerate(cells):
        if cell not in found:
            pieces = [] if cell.casefold() in ("-", "none") and cell not in known else re.split(r"\s*[,;|]\s*", cell)
            names = (
                [cell]
                if cell in known
                else [n for piece in pieces for n in ([piece] if piece in known else piece.split())]
            )
            try:
                found[cell] = tuple(sorted({i for i in find_antennas(layout, names) if layout.on[i]}))
            except KeyError as error:
                table.fail(row, f"the layout has no antenna {error.args[0]}. Its names are {some(layout.names)}.")
    return [found[cell] for cell in cells]
