"""Find events that are listed more than once, as in a table with a row for each telescope, or in two joined files.

The identifying columns of a table are those that tell events apart: the id, the time and the run number.
"""

import itertools

import numpy as np
import pandas as pd

from radioeff.errors import short_list, warn
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import TIME
from radioeff.formats.tables.export import PROVENANCE, WARNINGS
from radioeff.formats.tables.table import Table, normalised_name
from radioeff.numeric_types import Bools, Floats

ID = Column("id", "id event eventid eventno eventnr eventnumber eventname evt evtid evtno shower showerid")
_RUN = Column("run", "run runid runno runnr runnumber")
_MOST_LINES_NAMED = 5


def repeated_rows(table: Table, showers: Floats) -> Bools:
    """Return which rows have the same shower parameters, id and time as an earlier row.

    `showers` is parameter × row. Without an id or a time, rounded parameters may agree by chance. Such rows are not
    taken as repeats, and a warning is given.
    """
    identifiers, parameters = _identifying_columns(table), pd.DataFrame(showers.T)
    is_alike, is_repeat = parameters.duplicated().to_numpy(), np.zeros(len(table), bool)
    if identifiers and is_alike.any():
        twins = parameters.duplicated(keep=False).to_numpy()
        cells = [itertools.compress(table.cells[index], twins) for index in identifiers]
        identities = pd.DataFrame([normalised_name(str(cell)) for cell in row] for row in zip(*cells, strict=True))
        whole = pd.concat([parameters[twins].reset_index(drop=True), identities], axis=1, ignore_index=True)
        is_repeat[twins] = whole.duplicated() & identities.ne("").any(axis=1)
    _warn_of_repeats(table, is_repeat)
    if (is_alike & ~is_repeat).any():
        warn(
            f"{rows_in_words(table, is_alike & ~is_repeat)} repeat an earlier one's energy, direction and core. "
            "Each counts as an event. If they are one, "
            "name the column that tells events apart with --columns id=HEADER."
        )
    if table.candidates(ID) and (shared := _has_earlier_identity(table, identifiers) & ~is_repeat).any():
        warn(
            f"{rows_in_words(table, shared)} have an earlier one's "
            f"{short_list(table.headers[index] for index in identifiers)}, "
            "but other values. Each counts as an event. If they are one, keep one row, or set selected to false."
        )
    return is_repeat


def repeated_selections(table: Table, selected: Bools) -> Bools:
    """Return which selected rows are exact copies of earlier ones, as in lists that were joined after selection."""
    identifiers, is_repeat = _identifying_columns(table), np.zeros(len(table), bool)
    if identifiers and _has_earlier_identity(table, identifiers).any():
        own = [index for index, header in enumerate(table.headers) if not header.endswith((WARNINGS, PROVENANCE))]
        is_repeat = selected & _has_earlier_identity(table, [identifiers[0], *own])
    _warn_of_repeats(table, is_repeat)
    return is_repeat


def _warn_of_repeats(table: Table, is_repeat: Bools) -> None:
    if is_repeat.any():
        warn(f"{rows_in_words(table, is_repeat)} repeat an earlier event, which is counted once.")


def _identifying_columns(table: Table) -> list[int]:
    """Return the indices of the columns that tell events apart. A run number alone does not."""
    own = table.assigned.get(TIME.label)
    identifiers = [*table.candidates(ID), *(own.indices if own else table.candidates(TIME))]
    return [*identifiers, *table.candidates(_RUN)] if identifiers else []


def _has_earlier_identity(table: Table, identifiers: list[int]) -> Bools:
    """Return which rows have the same identifying cells as an earlier row. A blank first cell never matches."""
    if len(set(table.cells[identifiers[0]])) == len(table):
        return np.zeros(len(table), bool)
    identities = pd.DataFrame(dict(enumerate(map(table.words, identifiers))))
    return np.asarray(identities.duplicated() & identities[0].ne(""))


def rows_in_words(table: Table, rows: Bools) -> str:
    """Return the start of a warning: the file, the number of rows and their first few line numbers."""
    lines = [table.lines[row] for row in np.flatnonzero(rows)[:_MOST_LINES_NAMED].tolist()]
    more = ", ..." if rows.sum() > _MOST_LINES_NAMED else ""
    return f"{table.path}: {rows.sum():,} row(s) (line {short_list(lines)}{more})"
