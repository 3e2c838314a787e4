"""Dates and times in a table's column, as UTC. What can be read in two ways is refused."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from radioeff.errors import warn
from radioeff.formats.tables.columns import Column, words_of
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Floats

Times = NDArray[np.datetime64]

_DAYS = (
    *(f"%d{mark}%m{mark}%Y" for mark in "/.-"),
    *(f"%m{mark}%d{mark}%Y" for mark in "/.-"),
    *("%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_COUNTS = {"unix": (1.0, 0.0), "mjd": (86400.0, 40587.0)}  # seconds per count, and the count in 1970
_GPS_START_UNIX_S = 315_964_800
# From the first of these days GPS was 13 s ahead of UTC, and from each further one a second more.
_GPS_AHEAD_S, _LEAP_DAYS = 13, ("1999-01-01", "2006-01-01", "2009-01-01", "2012-07-01", "2015-07-01", "2017-01-01")
_MEND = "Write ISO 8601, such as 2024-02-01T18:30:00Z, or add [unix], [mjd] or [gps] to the header of a numeric column."


def time_column(label: str, names: str) -> Column:
    counted = " ".join(count + name for count in _COUNTS for name in names.split())
    return Column(label, f"{names} {counted}", dict.fromkeys(["utc", *_COUNTS, "days", "mjddays", "unixs"], 1.0))


def read_unix_s(table: Table, index: int) -> Floats:
    """Seconds since 1970."""
    return _read_times(table, index).astype(np.int64) / 1e6


def _read_times(table: Table, index: int) -> Times:
    header = table.headers[index]
    if isinstance(table.cells[index], np.ndarray) and table.cells[index].dtype.kind == "M":
        table.require(~np.isnat(table.cells[index]), index, "a time")
        return np.array(table.cells[index], "datetime64[us]")
    if re.search(r"(?i)[\[(]\s*gps\s*[\])]", header):
        return _from_gps(table, index)
    for word in set(words_of(header)) & set(_COUNTS):
        if word == "unix" and "gps" in header.casefold():
            warn(f"{table.path}: '{header}' is read as Unix time. If it counts GPS seconds, from 1980, write [gps].")
        seconds, origin = _COUNTS[word]
        since_1970_s = (table.numbers(index) - origin) * seconds
        table.require(abs(since_1970_s) < 5e9, index, f"a {word} time between the years 1812 and 2128")
        return np.rint(since_1970_s * 1e6).astype(np.int64).astype("datetime64[us]")

    cells = table.words(index)
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        readings = [_parse(cells, "ISO8601")]
        # pandas would also take a bare year or month.
        readings[0][np.fromiter(map(len, cells), int, len(cells)) < 10] = np.datetime64("NaT", "us")
    else:
        days = [day for day in _DAYS if not np.isnat(_with_any_clock(cells[:1], day)[0])]
        readings = [_with_any_clock(cells, day) for day in days or _DAYS[:1]]
    whole = [times for times in readings if not np.isnat(times).any()]
    if not whole:
        row = max(int(np.isnat(times).argmax()) for times in readings)
        mend = "If it counts GPS seconds, from 1980, add [gps] to the header." if "gps" in header.casefold() else _MEND
        table.fail(row, f"{header} is '{cells[row]}', which is not a clear date. {mend}")
    if len(whole) > 1 and (whole[0] != whole[1]).any():
        row = int((whole[0] != whole[1]).argmax())
        table.fail(row, f"'{cells[row]}' is ambiguous: day or month could come first. {_MEND}")
    return whole[0]


def _from_gps(table: Table, index: int) -> Times:
    ahead_s = table.numbers(index) + _GPS_START_UNIX_S
    leaps_s = np.array(_LEAP_DAYS, "datetime64[s]").astype(np.int64) + _GPS_AHEAD_S + np.arange(len(_LEAP_DAYS))
    table.require((ahead_s >= leaps_s[0]) & (ahead_s < 5e9), index, "GPS seconds between the years 1999 and 2128")
    unix_s = ahead_s - _GPS_AHEAD_S - (np.searchsorted(leaps_s, ahead_s, "right") - 1)
    return np.asarray(np.rint(unix_s * 1e6).astype(np.int64).astype("datetime64[us]"))


def _with_any_clock(cells: list[str], day: str) -> Times:
    times = np.full(len(cells), np.datetime64("NaT", "us"), "datetime64[us]")
    for clock in _CLOCKS:
        unread = np.flatnonzero(np.isnat(times))
        times[unread] = _parse([cells[row] for row in unread], day + clock)
    return times


def _parse(cells: list[str], pattern: str) -> Times:
    parsed: Any = pd.to_datetime(np.array(cells, object), format=pattern, utc=True, errors="coerce", cache=False)
    return np.array(parsed.tz_localize(None), "datetime64[us]")
