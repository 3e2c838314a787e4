"""This module parses dates as people write them. A date without an offset counts as UTC.

An order is dmy, mdy or ymd, for day, month and year. Cells that cannot be parsed become NaT (not a time).
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from radioeff.formats.tables.packed import joined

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


def readings_of(cells: list[str], order: str | None) -> list[Times]:
    """Parse the cells in each format that fits the first one, and return one array of times for each format."""
    # These match 2024-02-01 and 20240201.
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]) or (order in (None, "ymd") and re.match(r"(19|20)\d{6}(\D|$)", cells[0])):
        return [_parse_iso(cells)]
    known = (
        _DATE_FORMATS[order] + _SHORT_DATE_FORMATS[order]
        if order
        else [day for days in _DATE_FORMATS.values() for day in days]
    )
    fitting = [day for day in known if not np.isnat(with_any_clock(cells[:1], day)[0])]
    return [with_any_clock(cells, day) for day in fitting or known[:1]]


def by_order(cell: str) -> dict[str, np.datetime64]:
    """Return the time that a cell would mean in each order of day, month and year that fits it."""
    return {order: time for order in _DATE_FORMATS if not np.isnat(time := readings_of([cell], order)[0][0])}


def without_midnight(cell: str) -> str:
    """Remove an ending such as T00:00 or 00:00:00.0, which spreadsheets add to a date without a time."""
    return re.sub(r"[T ]00:00(:00(\.0*)?)?$", "", cell)


def has_own_zone(cell: str) -> bool:
    return bool(_OWN_ZONE.search(cell))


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


def with_any_clock(cells: list[str], day: str) -> Times:
    """Parse cells that have a date in the strptime format `day`, followed by any usual time of day or by none."""
    times = np.full(len(cells), np.datetime64("NaT", "us"), "datetime64[us]")
    for clock in _TIME_FORMATS:
        unread = np.flatnonzero(np.isnat(times))
        times[unread] = _parse([cells[row] for row in unread], day + clock)
    return times


def _parse(cells: list[str], pattern: str) -> Times:
    parsed: Any = pd.to_datetime(np.array(cells, object), format=pattern, utc=True, errors="coerce", cache=False)
    return np.array(parsed.tz_localize(None), "datetime64[us]")
