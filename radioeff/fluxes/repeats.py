"""Events that stand in a list more than once, as with a row per telescope, or two files joined."""

from collections import defaultdict

import numpy as np

from radioeff.errors import short_list, warn
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import TIME
from radioeff.formats.tables.export import WARNINGS
from radioeff.formats.tables.table import Table, look_of
from radioeff.numeric_types import Bools, Floats, Ints

ID = Column("id", "id event eventid eventno eventnr eventnumber eventname evt evtid evtno shower showerid")
_RUN = Column("run", "run runid runno runnr runnumber")


def repeated_rows(table: Table, showers: Floats) -> Bools:
    """Rows whose numbers, id and time are all an earlier row's. `showers` is quantity × row.

    Without an id or a time, rounded numbers may agree by chance; such rows count, with a warning.
    """
    marks = _marks(table)
    is_alike, is_repeat = np.zeros((2, len(table)), bool)
    twins = _rows_with_a_twin(showers)
    cells = [list(table.cells[index]) for index in marks] if len(twins) else []
    seen: dict[bytes, set[tuple[str, ...]]] = defaultdict(set)
    for row in twins.tolist():
        earlier, identity = seen[showers[:, row].tobytes()], tuple(look_of(str(column[row])) for column in cells)
        is_alike[row], is_repeat[row] = bool(earlier), any(identity) and identity in earlier
        earlier.add(identity)
    if is_repeat.any():
        warn(f"{_rows_in_words(table, is_repeat)} repeat an earlier event, which is counted once.")
    if (is_alike & ~is_repeat).any():
        warn(
            f"{_rows_in_words(table, is_alike & ~is_repeat)} repeat an earlier one's energy, direction and core. "
            "Each counts as an event. If they are one, "
            "name the column that tells events apart with --columns id=HEADER."
        )
    if table.candidates(ID) and (shared := _with_earlier_marks(table, marks) & ~is_repeat).any():
        warn(
            f"{_rows_in_words(table, shared)} have an earlier one's "
            f"{short_list(table.headers[index] for index in marks)}, "
            "but other values. Each counts as an event. If they are one, keep one row, or set selected to false."
        )
    return np.asarray(is_repeat)


def repeated_selections(table: Table, selected: Bools) -> Bools:
    """Selected rows that are copies of earlier ones, id or time included, as in lists that were joined afterwards."""
    marks, is_repeat = _marks(table), np.zeros(len(table), bool)
    if marks and _with_earlier_marks(table, marks).any():
        seen = set()
        own = [index for index, header in enumerate(table.headers) if not header.endswith(WARNINGS)]
        for row, cells in enumerate(zip(*map(table.words, [marks[0], *own]), strict=True)):
            is_repeat[row] = selected[row] and bool(cells[0]) and cells in seen
            seen.add(cells)
    if is_repeat.any():
        warn(f"{_rows_in_words(table, is_repeat)} repeat an earlier event, which is counted once.")
    return is_repeat


def _marks(table: Table) -> list[int]:
    """The columns that tell events apart."""
    own = table.assigned.get(TIME.label)
    marks = [*table.candidates(ID), *(own.indices if own else table.candidates(TIME))]
    return [*marks, *table.candidates(_RUN)] if marks else []


def _rows_with_a_twin(showers: Floats) -> Ints:
    mixed = np.sqrt([2, 3, 5, 7, 11][: len(showers)]) @ showers  # quicker to sort than rows
    order = np.argsort(mixed)
    same = np.diff(mixed[order]) <= 1e-12 * abs(mixed[order][1:])
    return np.union1d(order[1:][same], order[:-1][same])


def _with_earlier_marks(table: Table, marks: list[int]) -> Bools:
    shared = np.zeros(len(table), bool)
    if len(set(table.cells[marks[0]])) < len(table):
        seen = set()
        for row, identity in enumerate(zip(*(table.words(index) for index in marks), strict=True)):
            shared[row] = bool(identity[0]) and identity in seen
            seen.add(identity)
    return shared


def _rows_in_words(table: Table, rows: Bools) -> str:
    lines = [table.lines[row] for row in np.flatnonzero(rows)[:5].tolist()]
    return f"{table.path}: {rows.sum():,} row(s) (line {short_list(lines)}{', ...' if rows.sum() > 5 else ''})"
