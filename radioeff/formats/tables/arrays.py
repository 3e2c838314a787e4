"""This module turns a table that a user's program holds in memory into the same `Table` as a file gives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.table import Declared, Table, with_declared


def table_of_arrays(data: Any, name: str) -> Table:
    """Convert a Dataset, a DataFrame, an astropy table, a dictionary of columns, or a two-dimensional array.

    `name` stands for the file's name in messages. Masked values become NaN or empty text.
    """
    declared, cells = [], []
    for key, column in _columns_of(data, name):
        values = np.asanyarray(column)
        if np.ma.is_masked(values):
            values = (
                np.ma.filled(values.astype(float), np.nan) if values.dtype.kind in "fiu" else np.ma.filled(values, "")
            )
        if values.ndim == 1:
            unit = str(getattr(column, "unit", None) or getattr(column, "attrs", {}).get("units", "1"))
            declared.append(Declared(key, "" if unit == "1" or values.dtype.kind == "M" else unit))
            cells.append(np.asarray(values) if values.dtype.kind in "fiubM" else list(map(_text, values)))
    if len({len(column) for column in cells}) != 1 or not len(cells[0]):
        raise InputError(f"The {name} must be columns of one length, with at least one row.")
    table = Table(Path(name), [entry.name for entry in declared], cells, range(1, len(cells[0]) + 1), ",", ".", False)
    return with_declared(table, declared)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _columns_of(data: Any, name: str) -> list[tuple[str, Any]]:
    """Return each column with its name. Types are told by their attributes, so that no library must be imported."""
    if hasattr(data, "data_vars"):  # an xarray Dataset
        return [(str(key), data[key]) for key in data.variables]
    if hasattr(data, "index") and hasattr(data, "columns"):  # a pandas DataFrame
        columns = [(str(key), data.iloc[:, position]) for position, key in enumerate(data.columns)]
        return columns + _index_columns(data.index, {key for key, _ in columns})
    if isinstance(data, Mapping):
        return [(str(key), column) for key, column in data.items()]
    if names := getattr(data, "colnames", None) or getattr(getattr(data, "dtype", None), "names", None):
        return [(key, data[key]) for key in names]
    try:
        rows = np.asanyarray(data)
    except ValueError:
        rows = np.empty(0)
    if rows.ndim != 2:
        raise InputError(f"The {name} must be a file, a DataFrame, a dictionary of columns or a two-dimensional array.")
    return [(f"column {position + 1}", rows[:, position]) for position in range(rows.shape[1])]


def _index_columns(index: Any, taken: set[str]) -> list[tuple[str, Any]]:
    """Return a DataFrame's index as columns, unless it only counts rows or its name is `taken` by a column."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    unnamed = {"O": "name", "M": "time"}  # by NumPy's kind of type: object or datetime
    named = [(level.name or unnamed.get(level.dtype.kind), level.to_series()) for level in levels]
    return [(str(key), column) for key, column in named if key and str(key) not in taken]
