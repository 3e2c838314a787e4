"""This module finds a table's columns of times, and converts them to seconds since 1970 in UTC (Unix time).

A time may stand in one column, or in a date and a time of day. A table may give it twice, say as a date and as MJD, and
the two must then agree. A time is either a date in text, or a number on a scale such as Unix, GPS, the Julian date (JD)
or the modified Julian date (MJD). A tick is the unit of such a number. An order is dmy, mdy or ymd, for day, month and
year. A header may state all these, and a zone, as "time [unix ms]" and "start (dd/mm/yyyy, UTC+8)" do.

A date without an offset counts as UTC. While cells are parsed, one that does not fit becomes NaT (not a time). A cell
that can be read in two ways is refused, with advice on how to state which is meant.
"""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from radioeff.errors import InputError, warn
from radioeff.formats.tables.cells import joined, tidy, to_number
from radioeff.formats.tables.columns import Column, key_of, parts_of, unit_sizes
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Bools, Floats
from radioeff.units import DAY_S

# For each scale: its unit in seconds, and its value on 1970-01-01. GPS time also runs ahead by the leap seconds.
_SCALES = {
    "unix": (1.0, 0.0),
    "gps": (1.0, -315_964_800.0),
    "mjd": (DAY_S, 40587.0),
    "jd": (DAY_S, 2440587.5),
    "excel": (DAY_S, 25569.0),
}
_TICKS_S = unit_sizes(
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms"),
    (1e-6, "us"),
    (1e-9, "ns"),
    (DAY_S, "d day days"),
)
_UTC = {"utc", "ut", "gmt", "z"}
_OTHER_CLOCKS = "local lt lst solar sidereal beijing bjt tai tt cet cest mez mesz eet eest bst msk irkt ist jst "
_OTHER_CLOCKS += "art aest awst sast nzst nzdt est edt cst cdt mst mdt pst pdt"
_PLAIN_WORDS = {"in", "iso", "iso8601", "8601", "timestamp", "time", "date", "epoch"}
# This finds a scale or zone that is joined to another word, as in gpstime or startutc.
_GLUED = re.compile(r"\b(gps|unix|mjd|utc|local)(?=[a-z])|(?<=[a-z]{3})(gps|unix|mjd|utc|local)\b")
# This captures the sign, hours and minutes of UTC+8, GMT-03:30 or [+0100]. It leaves out Etc/GMT-8,
# which is a name in the tz database and means UTC+8.
_OFFSET = re.compile(r"(?i)(?:(?<![a-z])(?<!etc/)(?:utc|gmt|ut)|[\[(])\s*([-+−])\s*(\d\d?)(?::?(\d\d))?(?!\d)")
# This matches a name such as Europe/Berlin.
_ZONE_NAME = re.compile(r"(?i:etc/gmt[-+−]\d+)|[A-Z][a-z]+(?:/[A-Z][\w-]+)+")
# This matches a date's format, such as dd/mm/yyyy, yyyymmdd or dmy.
_PATTERN = re.compile(r"(?i)(?<![a-z])(?:(?:yyyy|yy|mm|dd|hh|ss)[-/.: T]?){2,}(?![a-z])|\b(?:dmy|mdy|ymd)\b")

Times = NDArray[np.datetime64]

_DATE_LENGTH = len("2024-02-01")
_DATE_FORMATS = {
    "dmy": (*(f"%d{mark}%m{mark}%Y" for mark in "/.-"), "%d %b %Y", "%d %B %Y", "%d-%b-%Y"),
    "mdy": (*(f"%m{mark}%d{mark}%Y" for mark in "/.-"), "%b %d, %Y", "%B %d, %Y"),
    "ymd": ("%Y/%m/%d", "%Y.%m.%d"),
}
# These formats are too ambiguous to try unless the order is stated.
_SHORT_DATE_FORMATS = {
    "dmy": (*(f"%d{mark}%m{mark}%y" for mark in ("/", ".", "-", "")), "%d%m%Y"),
    "mdy": (*(f"%m{mark}%d{mark}%y" for mark in ("/", ".", "-", "")), "%m%d%Y"),
    "ymd": (*(f"%y{mark}%m{mark}%d" for mark in ("/", ".", "-", "")), "%Y%m%d"),
}
_TIME_FORMATS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
# This finds an offset at the end of a time, as in 18:30Z or 18:30:00.5+02:00.
_OWN_ZONE = re.compile(r":\d\d(?:\.\d*)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$")

_AGREEMENT_S = 60.0

# This matches 9:30 or 18:30:05 at the start of a cell, unless a date's digits follow, as in 18:30-01-02.
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?![-/.]\d\d[-/.])")
_FURTHEST_FROM_1970_S = 5e9  # 158 years
_EARLIEST_SUGGESTED_S, _LATEST_SUGGESTED_S = 3.2e8, 4e9  # the years 1980 and 2096
_WRITE_ISO = "Write ISO 8601, such as 2024-02-01T18:30:00Z."
# From the first of these days GPS was 13 s ahead of UTC, and from each further one a second more.
_GPS_AHEAD_S, _LEAP_DAYS = 13, ("1999-01-01", "2006-01-01", "2009-01-01", "2012-07-01", "2015-07-01", "2017-01-01")


class _Clock(NamedTuple):
    """This holds what a header states about its times. A field is None if the header does not state it."""

    scale: str | None = None  # a key of _SCALES
    tick_s: float | None = None  # the unit in which the time is counted
    zone: tzinfo | None = None
    order: str | None = None  # dmy, mdy or ymd
    unknown: str | None = None  # a word that names some other clock
    name: str = ""  # what is left of the header


def _clock_in(header: str) -> _Clock:
    """Parse a header, or a unit in brackets, for the way its times are written."""
    zone: tzinfo | None = None
    if offset := _OFFSET.search(header):
        minutes = 60 * int(offset[2]) + int(offset[3] or 0)
        if minutes <= 14 * 60:  # no zone is further from UTC
            zone = timezone(timedelta(minutes=minutes if offset[1] == "+" else -minutes))
            header = header.replace(offset[0], offset[0][0] if offset[0][0] in "[(" else " ")
    elif named := _ZONE_NAME.search(header):
        name = re.sub("(?i)etc/gmt", "Etc/GMT", named[0]).replace("−", "-")
        if name in zoneinfo.available_timezones():
            zone, header = zoneinfo.ZoneInfo(name), header.replace(named[0], " ")
    # The first appearance of each letter gives the order: dd/mm/yyyy becomes dmy.
    letters = "".join(dict.fromkeys("".join(_PATTERN.findall(header)).casefold()))
    order = re.sub("[^dmy]", "", letters)
    # The header is split at its first opening bracket: "time [unix]" gives "time" and "unix".
    outside, _, inside = re.sub(r"[\[(]", "\0", _PATTERN.sub(" ", header)).partition("\0")
    bracketed, bare = (_GLUED.sub(r" \1\2 ", " ".join(parts_of(text))).split() for text in (inside, outside))
    words = [*bracketed, *bare]
    known = {*_SCALES, *_TICKS_S, *_UTC, *_OTHER_CLOCKS.split()}
    unrecognised = [word for word in bracketed if word not in known | _PLAIN_WORDS]
    unknown = [word for word in words if word in _OTHER_CLOCKS.split()] + unrecognised
    # A stated zone explains a word such as local, but not a time scale such as TAI.
    return _Clock(
        next((word for word in words if word in _SCALES), None),
        next((_TICKS_S[word] for word in words if word in _TICKS_S), None),
        zone or (timezone(timedelta()) if _UTC & set(words) and not unknown else None),
        order if order in ("dmy", "mdy", "ymd") else None,
        unknown[0] if unknown and not (zone and unknown[0] not in ("tai", "tt", "sidereal")) else None,
        "".join(word for word in bare if word not in known | {"in", "iso"}),
    )


@dataclass(frozen=True)
class TimeColumn(Column):
    """This describes a quantity that is a time, whose header may also name a scale or a zone, as start_utc does.

    For the time of an event, such a word alone is enough, as in the header MJD.
    """

    def matches(self, header: str) -> bool:
        clock = _clock_in(header)
        return clock.name in self.names.split() or (
            self.meaning == "time" and not clock.name and bool(clock.scale or (clock.zone and header.casefold() != "z"))
        )


def read_unix_s(table: Table, column: Column) -> Floats:
    """Return each row's time in seconds since 1970, UTC.

    If the table gives the time in several ways, one with a time of day is preferred. The others must agree with it to
    within a minute, or name the same day if they have only dates.
    """
    readings, with_hours, failures = {}, {}, []
    for indices in time_columns(table, column):
        try:
            reader = _TimeReader(table, column, indices)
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
    header, cell = table.headers[index].casefold(), _first_cell(table, index)
    is_packed = "hhmm" in header and "dd" not in header and cell.split(".")[0].isdecimal()
    return is_packed or bool(_TIME_OF_DAY.match(cell))


def _is_date(table: Table, index: int) -> bool:
    """Tell whether a column starts with a date that has no time of day."""
    cell = _without_midnight(_first_cell(table, index))
    return ":" not in cell and (to_number(cell, ".") is None or "date" in table.headers[index].casefold())


def _warn_of_unread(table: Table, column: Column, indices: tuple[int, ...], has_hours: bool) -> None:
    """Warn of a column that seems to hold the time zone or the time of day, but was not used."""
    name = "+".join(table.headers[index] for index in indices)
    for index in set(table.free()) - set(indices):
        header = table.headers[index]
        if key_of(header) in ("tz", "timezone", "zone", "utcoffset") and not table.choice_for(column).unit:
            if {cell.casefold() for cell in table.words(index)} - {"utc", "gmt", "z", "0", "0.0", ""}:
                advice = table.option_for(column, name, "ZONE")
                warn(f"{table.path}: '{header}' is not used. If '{name}' is not in UTC, give its zone: {advice}.")
        elif not has_hours and (_is_time_of_day(table, index) or key_of(header) in ("hms", "hour", "hours")):
            advice = table.option_for(column, f"{name}+{header}")
            warn(f"{table.path}: '{name}' is taken at 00:00. If '{header}' is its time of day, use {advice}.")


class _TimeReader:
    """This reads one time for each row from the columns at `indices`.

    `stated` is what the user said about the scale, zone and order. `clock` adds what the headers say, where the user
    said nothing. After `unix_s` has run, `has_hours` tells whether the times are finer than whole days.
    """

    def __init__(self, table: Table, column: Column, indices: tuple[int, ...]) -> None:
        self.table, self.column, self.indices = table, column, indices
        self.name = "+".join(table.headers[index] for index in indices)
        self.choice = table.choice_for(column)
        self.stated = _clock_in(f"[{self.choice.unit}]")
        if self.stated.unknown:
            raise InputError(
                f"{table.path}: '{self.stated.unknown}' is not understood for {column.label}. Give one of "
                f"{', '.join(_SCALES)}; a zone such as UTC+8 or Europe/Berlin; or an order: dmy, mdy, ymd."
            )
        clocks = [self.stated, *(_clock_in(table.headers[index]) for index in indices)]
        self.clock = _Clock._make(
            next((value for value in values if value), None) for values in zip(*clocks, strict=True)
        )
        self._warn_of_overruling(clocks[1])
        self.has_hours = True  # known once it has read

    def _warn_of_overruling(self, written: _Clock) -> None:
        """Warn if the times are read differently from what their header, parsed as `written`, suggests."""
        stated, scale = self.stated, self.clock.scale
        if "gps" in self.name.casefold() and scale not in (None, "gps") and self._is_number(self.indices[0]):
            advice = self._option_for("gps")
            warn(
                f"{self.table.path}: '{self.name}' is read as {scale.title()} time. If it counts GPS seconds, "
                f"use {advice}."
            )
        # The first four fields of a clock are its scale, tick, zone and order.
        elif any(a and b and a != b for a, b in zip(stated[:4], written[:4], strict=True)):
            warn(f"{self.table.path}: '{self.name}' is read as you state, against its header.")

    def _option_for(self, unit: str) -> str:
        """Return the option that the user must give to read the time with `unit`, keeping what they stated before."""
        before = "" if unit.split()[0] in _SCALES else self.choice.unit
        name = "+".join(str(index + 1) for index in self.indices) if self.choice.by_number else self.name
        return self.table.option_for(self.column, name, f"{before} {unit}".strip())

    def _is_number(self, index: int) -> bool:
        """Tell whether the column's first cell is a number."""
        return any(to_number(_first_cell(self.table, index), mark) is not None for mark in ".,")

    def unix_s(self) -> Floats:
        """Return each row's time in seconds since 1970, UTC."""
        first, zone = self.indices[0], self.clock.zone
        may_be_local = self.clock.unknown or (zone is not None and zone.utcoffset(None) != timedelta())
        if self.clock.scale and self._is_number(first):
            times = self._from_scale(self.clock.scale)
            self.has_hours = bool((times % DAY_S).any()) or _SCALES[self.clock.scale][0] == 1
            if self.clock.scale != "excel" and not may_be_local:
                return _from_gps(self.table, first, times) if self.clock.scale == "gps" else times
            return self._in_utc(times, np.ones(len(times), bool))
        cells = self._cells()
        times = self._parsed(cells).astype(np.int64) / 1e6
        self.has_hours = bool((times % DAY_S).any())
        if self.clock.scale == "gps":
            warn(f"{self.table.path}: the dates of '{self.name}' are read as UTC. GPS time is up to 18 s ahead of it.")
        if may_be_local:
            return self._in_utc(times, np.array([not _OWN_ZONE.search(cell) for cell in cells]))
        return times

    def _from_scale(self, scale: str) -> Floats:
        """Convert numbers on this scale to seconds since 1970, without regard to zone or leap seconds.

        Further columns are added to the first. Each is a time of day, or a number with a unit such as ns.
        """
        seconds, origin = _SCALES[scale]
        first, *rest = self.indices
        tick_s = self.stated.tick_s or _clock_in(self.table.headers[first]).tick_s or seconds
        times = (self.table.numbers(first) * (tick_s / seconds) - origin) * seconds
        for index in rest:
            if tick_s := _clock_in(self.table.headers[index]).tick_s or 0.0:
                times = times + self.table.numbers(index) * tick_s
            elif self._is_number(index):
                self.table.fail(0, f"'{self.table.headers[index]}' has no unit, such as s or ns. Leave it out.")
            else:
                clocks = _with_any_clock([f"1970 {cell}" for cell in self.table.words(index)], "%Y")
                self.table.require(~np.isnat(clocks), index, "a time of day")
                times = times + clocks.astype(np.int64) / 1e6
        if not (plausible := abs(times) < _FURTHEST_FROM_1970_S).all():
            wanted = f"a {scale} time between the years 1812 and 2128. {self._scales_that_fit()}"
            self.table.require(plausible, first, wanted.rstrip(". "))
        return np.asarray(times.round(6))

    def _cells(self) -> list[str]:
        """Join the columns to one text for each row.

        They start with a date, or a year, month and day. Then may follow a time, or an hour, minute and second.
        """
        columns = [self._words(index) for index in self.indices]
        if len(columns) == 1:
            return columns[0]
        if len(columns) > 2 and self._is_number(self.indices[0]) and len(columns[0][0]) == 4:  # a year
            dates, clock = [f"{y}-{m:0>2}-{d:0>2}" for y, m, d in zip(*columns[:3], strict=True)], columns[3:]
        else:
            dates, clock = [_without_midnight(date) for date in columns[0]], columns[1:]
        if len(clock) == 1 and self._is_number(self.indices[-1]):
            clock = self._unpacked(self.indices[-1])
        # The pattern pads a single digit: 9, 5 and 7.5 become 09:05:07.5.
        times = [":".join(re.sub(r"^(?=\d(?!\d))", "0", part) for part in parts) for parts in zip(*clock, strict=True)]
        return [f"{date} {time}" for date, time in zip(dates, times, strict=True)] if clock else dates

    def _words(self, index: int) -> list[str]:
        """Return a column as text that the date parser accepts."""
        cells = self.table.cells[index]
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            return list(np.datetime_as_string(cells.astype("datetime64[us]")).tolist())
        words = self.table.words(index)
        if self._is_number(index):
            return [word.removesuffix(".0") for word in words]
        # An ending " UTC" or " GMT" becomes Z after an ISO date, and is dropped after any other.
        return [re.sub(r" ?(UTC|GMT)$", "Z" if "-" in w else "", w) for w in words] if words[0][-1:] in "CT" else words

    def _unpacked(self, index: int) -> list[list[str]]:
        """Split numbers such as 93015 into columns of hours, minutes and seconds.

        Small numbers could also be hhmm or seconds of the day. They are refused unless the header gives the format, or
        all have six digits.
        """
        header, packed = self.table.headers[index].casefold(), self.table.numbers(index)
        have_six_digits = all(len(word.split(".")[0]) == 6 for word in self.table.words(index))
        if re.search("hhmm(?!ss)", header):  # hhmm, but not hhmmss
            packed = packed * 100
        elif not re.search("hhmmss|hms", header) and not have_six_digits:
            self.table.require(np.full(len(packed), packed.max() > DAY_S), index, "a time of day such as 18:30")
        return [[f"{value:.0f}" for value in part] for part in (packed // 1e4, packed // 100 % 100)] + [
            [f"{value:.6f}" for value in packed % 100]
        ]

    def _parsed(self, cells: list[str]) -> Times:
        """Parse dates in the format that fits all cells. Refuse them if none fits, or if two fit and disagree."""
        readings = _parse_in_each_format(cells, self.clock.order)
        complete = [times for times in readings if not np.isnat(times).any()]
        if not complete:
            row = max(int(np.isnat(times).argmax()) for times in readings)
            self.table.fail(
                row,
                f"{self.name} is '{cells[row]}', which is not a clear date. "
                f"{self._advice(cells[row]) if row == 0 else _WRITE_ISO}",
            )
        if len(complete) > 1 and (complete[0] != complete[1]).any():
            row = int((complete[0] != complete[1]).argmax())
            self.table.fail(
                row,
                f"'{cells[row]}' is ambiguous: day or month could come first. {self._choices(_by_order(cells[row]))}",
            )
        return complete[0]

    def _advice(self, cell: str) -> str:
        """Say how a first cell that is not a clear date could be made readable."""
        if _TIME_OF_DAY.match(cell):
            return f"Join it to its date: {self.table.option_for(self.column, f'DATE+{self.name}')}."
        ways = f"{self._scales_that_fit()} {'' if self.clock.order else self._choices(_by_order(cell))}".strip()
        return ways or _WRITE_ISO

    def _scales_that_fit(self) -> str:
        """Suggest the time scales on which the first cell would be a plausible date."""
        value = to_number(_first_cell(self.table, self.indices[0]), ".")
        dates = {}
        for name, (seconds, origin) in _SCALES.items() if value else ():
            for tick in ("", "ms", "us", "ns") if seconds == 1 else ("",):
                unix_s = ((value or 0.0) * (_clock_in(f"[{tick}]").tick_s or 1.0) - origin) * seconds
                if _EARLIEST_SUGGESTED_S < unix_s < _LATEST_SUGGESTED_S:
                    dates[f"{name} {tick}".strip()] = np.datetime64(int(unix_s), "s")
        return self._choices(dates)

    def _choices(self, dates: dict[str, Any]) -> str:
        """List options for the user, each with the date that it would give, so that none is followed blindly."""
        ways = [f"{self._option_for(unit)} makes it {np.datetime_as_string(date, 'D')}" for unit, date in dates.items()]
        return f"{'; '.join(ways)}." if ways else ""

    def _in_utc(self, local_s: Floats, is_local: Bools) -> Floats:
        """Convert the times where `is_local` is true from the stated zone to UTC.

        A local time that is skipped or repeated when daylight saving time changes is refused.
        """
        zone = self.clock.zone
        if self.clock.unknown and not self.stated.zone and is_local.any():
            raise InputError(
                f"{self.table.path}: '{self.name}' is in '{self.clock.unknown}' time, not UTC. Put its zone, such as "
                f"UTC+8 or Europe/Berlin, in the brackets of {self._option_for('ZONE')}."
            )
        local: Any = pd.to_datetime(np.rint(local_s * 1e6).astype(np.int64), unit="us")
        utc = np.array(
            local.tz_localize(zone or "UTC", ambiguous="NaT", nonexistent="NaT").tz_convert(None), "datetime64[us]"
        )
        clear = ~(np.isnat(utc) & is_local)
        self.table.require(
            clear, self.indices[-1], f"a time that {zone} has exactly once. Add its offset, as in +02:00"
        )
        return np.where(is_local, utc.astype(np.int64) / 1e6, local_s)


def _from_gps(table: Table, index: int, ahead_s: Floats) -> Floats:
    """Convert seconds since 1970 on the GPS clock to UTC, by subtracting the leap seconds since 1980."""
    leaps_s = np.array(_LEAP_DAYS, "datetime64[s]").astype(np.int64) + _GPS_AHEAD_S + np.arange(len(_LEAP_DAYS))
    table.require(ahead_s >= leaps_s[0], index, "GPS seconds from 1980 to a time in 1999 or later")
    return np.asarray(ahead_s - _GPS_AHEAD_S - (np.searchsorted(leaps_s, ahead_s, "right") - 1))


def _first_cell(table: Table, index: int) -> str:
    return tidy(str(table.cells[index][0]))


def _parse_in_each_format(cells: list[str], order: str | None) -> list[Times]:
    """Parse the cells in each format that fits the first one, and return one array of times for each format."""
    # These match 2024-02-01 and 20240201.
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]) or (order in (None, "ymd") and re.match(r"(19|20)\d{6}(\D|$)", cells[0])):
        return [_parse_iso(cells)]
    known = (
        _DATE_FORMATS[order] + _SHORT_DATE_FORMATS[order]
        if order
        else [day for days in _DATE_FORMATS.values() for day in days]
    )
    fitting = [day for day in known if not np.isnat(_with_any_clock(cells[:1], day)[0])]
    return [_with_any_clock(cells, day) for day in fitting or known[:1]]


def _by_order(cell: str) -> dict[str, np.datetime64]:
    """Return the time that a cell would mean in each order of day, month and year that fits it."""
    return {order: time for order in _DATE_FORMATS if not np.isnat(time := _parse_in_each_format([cell], order)[0][0])}


def _without_midnight(cell: str) -> str:
    """Remove an ending such as T00:00 or 00:00:00.0, which spreadsheets add to a date without a time."""
    return re.sub(r"[T ]00:00(:00(\.0*)?)?$", "", cell)


def _parse_iso(cells: list[str]) -> Times:
    """Parse ISO 8601 dates, written as 2024-02-01 or 20240201, with or without a time of day."""
    if not re.match(r"\d{4}-", cells[0]):
        # 20240201 becomes 2024-02-01.
        cells = [re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", cell) for cell in cells]
    together = joined(cells)
    if "+" in together or together.count("-") > 2 * len(cells):  # older pandas gives a bare time the offset before it
        cells = [
            cell if _OWN_ZONE.search(cell) else f"{cell}{'T00:00' if len(cell) == _DATE_LENGTH else ''}Z"
            for cell in cells
        ]
    times = _parse(cells, "ISO8601")
    # pandas would also take a bare year or month.
    times[np.fromiter(map(len, cells), int, len(cells)) < _DATE_LENGTH] = np.datetime64("NaT", "us")
    return times


def _with_any_clock(cells: list[str], day: str) -> Times:
    """Parse cells that have a date in the strptime format `day`, followed by any usual time of day or by none."""
    times = np.full(len(cells), np.datetime64("NaT", "us"), "datetime64[us]")
    for clock in _TIME_FORMATS:
        unread = np.flatnonzero(np.isnat(times))
        times[unread] = _parse([cells[row] for row in unread], day + clock)
    return times


def _parse(cells: list[str], pattern: str) -> Times:
    parsed: Any = pd.to_datetime(np.array(cells, object), format=pattern, utc=True, errors="coerce", cache=False)
    return np.array(parsed.tz_localize(None), "datetime64[us]")
