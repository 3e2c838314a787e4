"""This module reads when an array was running, and which of its antennas were off.

Each row of the table is a period with a start and a stop. Its live time is its length times its live fraction.
"""

import re
from typing import NamedTuple

import numpy as np

from radioeff.errors import InputError, short_list, warn, warn_all
from radioeff.formats.layouts.layout import Layout, find_antennas
from radioeff.formats.tables.assignment import unused_warnings
from radioeff.formats.tables.cells import to_number
from radioeff.formats.tables.columns import Column, key_of, parts_of, unit_sizes
from radioeff.formats.tables.reading import Dialect, TableLike, read_table
from radioeff.formats.tables.table import Table, normalised_name
from radioeff.formats.tables.times import TimeColumn, read_unix_s, time_columns
from radioeff.formats.text import MEGABYTE
from radioeff.numeric_types import Floats, Ints
from radioeff.units import DAY_S, YEAR_S


def _time_names(words: str) -> str:
    """Return the header names that each word gives: start, starttime, timestart, startdate, tstart and so on."""
    return " ".join(
        name for word in words.split() for name in (word, *(f"{word}{k} {k}{word}" for k in ("time", "date", "t")))
    )


_START = TimeColumn("start", _time_names("start begin from"), meaning="start")
_STOP = TimeColumn("stop", _time_names("stop end to until"), meaning="stop")
_OFF = Column("off", "off antennasoff offantennas antennaoff dead broken disabled", meaning="off")
_LIVE_FRACTION = Column("live_fraction", "livefraction dutycycle", meaning="live")
# This finds headers such as "bad stations" or "masked", but not "dead time".
_ABOUT_ANTENNAS = re.compile(
    r"ant|station|channel|\boff(line)?\b|dead(?!.?time)|broken|miss|exclu|bad|mask|fail|down|active"
)
# This matches headers such as run or n_events, whose numbers may equal antennas' names by chance.
_BOOKKEEPING = re.compile(r"run|period|id|index|n[or]?|number|.*(events?|duration|length|year|month|day|hours?)")
_MOST_OVERLAP_S = 10.0  # the runs in a list of good runs can overlap by a second or so
_LARGEST_NUMBER = 1e15  # in a live time; even in seconds this is 30 million years
_TIME_UNITS_S = unit_sizes(
    (1.0, "s sec second"),
    (60.0, "min minute"),
    (3600.0, "h hr hour"),
    (DAY_S, "d day"),
    (YEAR_S, "y yr a year"),
)


class Periods(NamedTuple):
    """Each field has one entry for each period, in order of time. A period includes its start, but not its stop."""

    start_unix_s: Floats
    stop_unix_s: Floats
    live_s: Floats
    off: list[tuple[int, ...]]  # indices in the layout


def parse_live_time_s(text: str) -> float:
    """Convert a duration such as 2.5yr or "30 days" to seconds."""
    # This captures the number and the unit without a plural s: "30 days" gives 30 and day.
    match = re.fullmatch(r"\s*([-+\d.eE]+)\s*([a-z]+?)s?\s*", str(text).casefold())
    value = to_number(match[1], ".") if match else None
    if not match or match[2] not in _TIME_UNITS_S or value is None or not 0 < value < _LARGEST_NUMBER:
        raise InputError(f"The live time '{text}' needs a number above 0 and a unit (s, min, h, d, yr), as in 2.5yr.")
    return value * _TIME_UNITS_S[match[2]]


def read_periods(source: TableLike, layout: Layout, dialect: Dialect) -> Periods:
    """Read a table of periods, and refuse periods that overlap or that name unknown antennas."""
    table = read_table(source, [_START, _STOP], dialect, 50 * MEGABYTE, [_OFF, _LIVE_FRACTION])
    start, stop = (read_unix_s(table, column) for column in (_START, _STOP))
    table.require(stop > start, time_columns(table, _STOP)[0][-1], "later than the start")
    order = np.argsort(start, kind="stable")
    gaps_s = start[order][1:] - stop[order][:-1]
    if (gaps_s < 0).any():
        stop = _stops_without_overlaps(table, start, stop, order)
    if len(gaps_s) and (gaps_s == DAY_S).all() and not (stop % DAY_S).any():
        warn(f"{table.path}: a day lies between all periods. A period ends at 00:00 of its stop date: is that meant?")

    fraction: Floats = np.ones(len(table))
    if (index := table.find(_LIVE_FRACTION)) is not None:
        in_percent = "%" in f"{table.headers[index]} {table.choice_for(_LIVE_FRACTION).unit} {table.cells[index][0]}"
        fraction = table.numbers(index, "%") / 100 if in_percent else table.numbers(index)
        table.require((fraction > 0) & (fraction <= 1), index, "above 0 and at most 1")
    _check_unused(table, layout)
    off = _antennas_off(table, layout)
    return Periods(start[order], stop[order], ((stop - start) * fraction)[order], [off[row] for row in order])


def _stops_without_overlaps(table: Table, start: Floats, stop: Floats, order: Ints) -> Floats:
    """End each period where the next one starts, if they overlap by a few seconds. Refuse larger overlaps."""
    earlier, later, length_s = order[:-1], order[1:], stop - start
    overlaps_s = np.maximum(stop[earlier] - start[later], 0)
    is_large = overlaps_s > np.minimum(_MOST_OVERLAP_S, np.minimum(length_s[earlier], length_s[later]) / 2)
    if is_large.any():
        first = np.argmax(is_large)
        others = f" So do those on lines {short_list(table.lines[row] for row in later[is_large][1:])} with others."
        table.fail(
            later[first],
            f"this period overlaps the one on line {table.lines[earlier[first]]} by {overlaps_s[first]:,.6g} s."
            f"{others if is_large.sum() > 1 else ''} Split or shorten them.",
        )
    warn(
        f"{table.path}: periods overlap by {overlaps_s.sum():.2g} s in all, which are counted once. "
        f"See line {short_list(table.lines[row] for row in later[overlaps_s > 0])}."
    )
    shortened = stop.copy()
    shortened[earlier] = np.minimum(stop[earlier], start[later])
    return shortened


def _check_unused(table: Table, layout: Layout) -> None:
    """Warn of an unused column that seems to describe dead time or antennas, or refuse it if its header says so."""
    used = {index for column in (_START, _STOP) for indices in time_columns(table, column) for index in indices}
    unused = set(table.free()) - used - {table.find(_OFF), table.find(_LIVE_FRACTION)}
    advice = (
        "Only the share of each period that was live is read, from 0 to 1 or in %. If a column holds that, use "
        f"{table.option_for(_LIVE_FRACTION, 'HEADER')}."
    )
    warn_all(unused_warnings(table, set(range(len(table.headers))) - unused, advice))
    for index in sorted(unused):
        header = table.headers[index]
        is_about_time = re.search("live|duty|uptime|dead.?(time|frac)", header.casefold())
        if not is_about_time and table.find(_OFF) is None and _OFF.label not in table.assigned:
            option = table.option_for(_OFF, header)
            advice = f'If it names those that were off, use {option}; if none does, --columns "off=".'
            if _ABOUT_ANTENNAS.search(" ".join(parts_of(header))):
                raise InputError(f"{table.path} has no column off, but '{header}' may tell of antennas. {advice}")
            if not _BOOKKEEPING.fullmatch(key_of(header)) and _names_antennas(table.words(index), layout):
                warn(f"{table.path}: '{header}' is not used, but holds names of antennas. {advice}")


def _names_in(cell: str, known: set[str]) -> list[str]:
    """Split a cell such as "A1, A2; A3" or "A1 A2" into names. A `known` name is never split at its spaces."""
    if normalised_name(cell) in known:
        return [cell]
    pieces = [] if cell.casefold() in ("-", "none", "nan") else re.split(r"\s*[,;|]\s*", cell)
    return [name for piece in pieces for name in ([piece] if normalised_name(piece) in known else piece.split())]


def _names_antennas(cells: list[str], layout: Layout) -> bool:
    """Tell whether the cells hold names of the layout's antennas, and nothing else."""
    known = set(map(normalised_name, layout.names))
    try:
        return bool(find_antennas(layout, [name for cell in set(cells) for name in _names_in(cell, known)]))
    except KeyError:
        return False


def _antennas_off(table: Table, layout: Layout) -> list[tuple[int, ...]]:
    """Return, for each row, the layout's indices of the antennas that are off in it but otherwise on."""
    index = table.find(_OFF)
    if index is None:
        return [()] * len(table)
    known, cells = set(map(normalised_name, layout.names)), table.words(index)
    found: dict[str, tuple[int, ...]] = {}
    for row, cell in enumerate(cells):
        if cell not in found:
            try:
                found[cell] = tuple(sorted({i for i in find_antennas(layout, _names_in(cell, known)) if layout.on[i]}))
            except KeyError as error:
                table.fail(
                    row,
                    f"the layout has no antenna {error.args[0]}. Its names are {short_list(layout.names)}. "
                    "If another of its columns holds the names, set array.columns.name in the workflow.",
                )
    return [found[cell] for cell in cells]
