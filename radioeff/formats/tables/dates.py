"""Dates as people write them. Without an offset they count as UTC."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from radioeff.formats.tables.packed import joined

Times = NDArray[np.datetime64]

DAY_S = 86400.0
_DAYS = {
    "dmy": (*(f"%d{mark}%m{mark}%Y" for mark in "/.-"), "%d %b %Y", "%d %B %Y", "%d-%b-%Y"),
    "mdy": (*(f"%m{mark}%d{mark}%Y" for mark in "/.-"), "%b %d, %Y", "%B %d, %Y"),
    "ymd": ("%Y/%m/%d", "%Y.%m.%d"),
}
# Only where the order is stated.
_SHORT_DAYS = {
    "dmy": (*(f"%d{mark}%m{mark}%y" for mark in ("/", ".", "-", "")), "%d%m%Y"),
    "mdy": (*(f"%m{mark}%d{mark}%y" for mark in ("/", ".", "-", "")), "%m%d%Y"),
    "ymd": (*(f"%y{mark}%m{mark}%d" for mark in ("/", ".", "-", "")), "%Y%m%d"),
}
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_OWN_ZONE = re.compile(r":\d\d(?:\.\d*)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$")


def readings_of(cells: list[str], order: str | None) -> list[Times]:
    """One for each form that the first cell may have, with NaT where a cell does not fit it."""
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]) or (order in (None, "ymd") and re.match(r"(19|20)\d{6}(\D|$)", cells[0])):
        return [_parse_iso(cells)]
    known = _DAYS[order] + _SHORT_DAYS[order] if order else [day for days in _DAYS.values() for day in days]
    fitting = [day for day in known if not np.isnat(with_any_clock(cells[:1], day)[0])]
    return [with_any_clock(cells, day) for day in fitting or known[:1]]


def by_order(cell: str) -> dict[str, np.datetime64]:
    """What a cell would be in each order of day, month and year that fits it."""
    return {order: time for order in _DAYS if not np.isnat(time := readings_of([cell], order)[0][0])}


def without_midnight(cell: str) -> str:
    """Spreadsheets add it to a bare date."""
    return re.sub(r"[T ]00:00(:00(\.0*)?)?$", "", cell)


def has_own_zone(cell: str) -> bool:
    return bool(_OWN_ZONE.search(cell))


def _parse_iso(cells: list[str]) -> Times:
    if not re.match(r"\d{4}-", cells[0]):
        cells = [re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", cell) for cell in cells]
    together = joined(cells)
    if "+" in together or together.count("-") > 2 * len(cells):  # older pandas gives a bare time the offset before it
        cells = [cell if _OWN_ZONE.search(cell) else f"{cell}{'T00:00' if len(cell) == 10 else ''}Z" for cell in cells]
    times = _parse(cells, "ISO8601")
    # pandas would also take a bare year or month.
    times[np.fromiter(map(len, cells), int, len(cells)) < 10] = np.datetime64("NaT", "us")
    return times


def with_any_clock(cells: list[str], day: str) -> Times:
    times = np.full(len(cells), np.datetime64("NaT", "us"), "datetime64[us]")
    for clock in _CLOCKS:
        unread = np.flatnonzero(np.isnat(times))
        times[unread] = _parse([cells[row] for row in unread], day + clock)
    return times


def _parse(cells: list[str], pattern: str) -> Times:
    parsed: Any = pd.to_datetime(np.array(cells, object), format=pattern, utc=True, errors="coerce", cache=False)
    return np.array(parsed.tz_localize(None), "datetime64[us]")
