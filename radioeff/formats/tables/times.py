"""This module finds the columns of a table that give a time, and checks that they agree.

A time may stand in one column, or in a date and a time of day. A table may give it twice, say as a date and as MJD.
"""

from radioeff.errors import InputError, warn
from radioeff.formats.tables.columns import Column, key_of
from radioeff.formats.tables.dates import without_midnight
from radioeff.formats.tables.numbers import to_number
from radioeff.formats.tables.table import Table
from radioeff.formats.tables.time_reader import TIME_OF_DAY, TimeReader, first_cell
from radioeff.numeric_types import Floats
from radioeff.units import DAY_S

_AGREEMENT_S = 60.0


def read_unix_s(table: Table, column: Column) -> Floats:
    """Return each row's time in seconds since 1970, UTC.

    If the table gives the time in several ways, one with a time of day is preferred. The others must agree with it to
    within a minute, or name the same day if they have only dates.
    """
    readings, with_hours, failures = {}, {}, []
    for indices in time_columns(table, column):
        try:
            reader = TimeReader(table, column, indices)
            readings[indices] = reader.unix_s()
            if reader.has_hours:
                with_hours[indices] = readings[indices]
        except InputError as error:
            failures.append(error)
    if failures and not with_hours:
        raise failures[0]
    indices, chosen = next(iter((with_hours or readings).items()))
    for others, times in readings.items():
        late_s = chosen - times
        only_dates = bool(with_hours) and others not in with_hours
        disagrees = (late_s < 0) | (late_s >= DAY_S) if only_dates else abs(late_s) > _AGREEMENT_S
        if disagrees.any():
            table.ask(column, [indices[0], others[0]])
    _warn_of_unread(table, column, indices, has_hours=bool(with_hours))
    return chosen


def time_columns(table: Table, column: Column) -> list[tuple[int, ...]]:
    """Return the column indices for each way in which the table gives this time: one, or a date and a time of day."""
    if assignment := table.assigned.get(column.label):
        return [assignment.indices or (table.index(column),)]
    found = table.candidates(column) or [table.index(column)]
    clocks = [index for index in found if _is_time_of_day(table, index)]
    dates = [index for index in found if index not in clocks and _is_date(table, index)]
    dates = dates or [index for index in table.free() if key_of(table.headers[index]) in ("date", "day")]
    if len(clocks) > 1 and dates:
        choices = (table.option_for(column, f"{table.headers[dates[0]]}+{table.headers[index]}") for index in clocks)
        raise InputError(f"{table.path} has several times of day. Choose with {' or '.join(choices)}.")
    if clocks and len(dates) == 1:
        return [(dates[0], clocks[0]), *((index,) for index in found if index not in (*clocks, *dates))]
    return [(index,) for index in found]


def _is_time_of_day(table: Table, index: int) -> bool:
    """Tell whether a column starts with a cell such as 18:30, or with 1830 under a header that says hhmm."""
    packed = "hhmm" in table.headers[index].casefold() and first_cell(table, index).split(".")[0].isdecimal()
    return bool(TIME_OF_DAY.match(first_cell(table, index))) or (packed and "dd" not in table.headers[index].casefold())


def _is_date(table: Table, index: int) -> bool:
    """Tell whether a column starts with a date that has no time of day."""
    cell = without_midnight(first_cell(table, index))
    return ":" not in cell and (to_number(cell, ".") is None or "date" in table.headers[index].casefold())


def _warn_of_unread(table: Table, column: Column, indices: tuple[int, ...], has_hours: bool) -> None:
    """Warn of a column that seems to hold the time zone or the time of day, but was not used."""
    assignment = table.assigned.get(column.label)
    name = "+".join(table.headers[index] for index in indices)
    for index in set(table.free()) - set(indices):
        header = table.headers[index]
        if key_of(header) in ("tz", "timezone", "zone", "utcoffset") and not (assignment and assignment.unit):
            if {cell.casefold() for cell in table.words(index)} - {"utc", "gmt", "z", "0", "0.0", ""}:
                advice = table.option_for(column, name, "ZONE")
                warn(f"{table.path}: '{header}' is not used. If '{name}' is not in UTC, give its zone: {advice}.")
        elif not has_hours and (_is_time_of_day(table, index) or key_of(header) in ("hms", "hour", "hours")):
            advice = table.option_for(column, f"{name}+{header}")
            warn(f"{table.path}: '{name}' is taken at 00:00. If '{header}' is its time of day, use {advice}.")
