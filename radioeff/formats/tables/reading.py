"""This module reads a user's table from a text file, a spreadsheet or an object in their program.

Callers describe the quantities that they need as `Column`s, and get a `Table` in which each can be found.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from radioeff.errors import InputError, short_list, warn_all
from radioeff.formats.tables.assignment import (
    ColumnMap,
    assign,
    choice_in,
    choices_by_label,
    header_warnings,
    is_by_number,
    unused_warnings,
)
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.delimited import HeaderTest, Start, find_start, holds_json_rows, read_json_rows, read_rows
from radioeff.formats.tables.naming import parse_statement, split_name
from radioeff.formats.tables.sheets import is_spreadsheet, read_sheets
from radioeff.formats.tables.table import Declared, Table, with_declared
from radioeff.formats.text import MEGABYTE, Text, read_text

TableLike: TypeAlias = Any  # a file's path; or a Dataset, DataFrame, dictionary of columns or array
Need: TypeAlias = Column | tuple[Column, ...]  # of a tuple, any one will do

MOST_TABLE_BYTES = 500 * MEGABYTE


@dataclass(frozen=True)
class Dialect:
    """The user can state what a file does not always show: its encoding, its decimal mark, and its columns' roles."""

    encoding: str | None = None
    decimal: str | None = None
    columns: ColumnMap | None = None
    option: str = "--columns"  # the option or key that gave the columns
    may_name_fewer: bool = False  # whether a header may leave the last columns without a name

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '{self.decimal}', but must be '.' or ','.")
        if self.columns is not None and not hasattr(self.columns, "items"):
            raise InputError('columns must be a dictionary, such as {"zenith": "ZE [rad]", "energy": 3}.')


def read_table(
    source: TableLike,
    needed: Sequence[Need],
    dialect: Dialect | None = None,
    most_bytes: int = MOST_TABLE_BYTES,
    optional: Sequence[Column] = (),
    about_unused: str = "",
    name: str = "table",
) -> Table:
    """Read a table, and make sure that it has the needed columns.

    The header is the first line that names more than half of them. Users can assign the needed and the optional
    columns in the file's name. If a `dialect` is given, the command also has an option for that.
    With `about_unused`, other columns that could matter get a warning that ends in this text. `name` stands in
    messages for a table that is no file.
    """
    groups = [need if isinstance(need, tuple) else (need,) for need in needed]
    roles = [*(column for group in groups for column in group), *optional]

    def is_header(headers: list[str], given: Mapping[str, str]) -> bool:
        return sum(any(holds(headers, column, given) for column in group) for group in groups) > len(groups) / 2

    table = open_table(source, roles, is_header, dialect or Dialect(option=""), most_bytes, name)
    if missing := [group[0] for group in groups if table.first_of(*group) is None]:
        table.refuse_for_lack_of(missing, roles)
    for role in roles:
        if role.label in table.assigned:
            warn_all(header_warnings(table, role, role.meaning))
    if about_unused:
        warn_all(unused_warnings(table, [index for role in roles for index in table.candidates(role)], about_unused))
    return table


def holds(headers: list[str], column: Column, given: Mapping[str, str]) -> bool:
    """Tell whether these headers name the quantity. An assignment by number fits any line, so it does not count."""
    if column.label not in given:
        return any(map(column.matches, headers))
    return not is_by_number(given[column.label]) and choice_in(headers, given[column.label]) is not None


def open_table(
    source: TableLike,
    roles: Sequence[Column],
    is_header: Callable[[list[str], ColumnMap], bool],
    dialect: Dialect,
    most_bytes: int,
    name: str = "table",
) -> Table:
    """Read a table, and assign to the `roles` the columns that the user states in its name or in the dialect.

    The rows start below the line that passes `is_header`, which also gets those choices, by label. If no line does,
    they start at the first row of data. `name` stands in messages for a table that is no file.
    """
    given = choices_by_label(dialect.columns or {}, roles, dialect.option)
    if not isinstance(source, str | os.PathLike):
        return assign(replace(table_of_arrays(source, name), option=dialect.option), given, roles)
    parts = split_name(source)
    where = f"the text after {parts.place}#"
    stated = choices_by_label(parse_statement([parts.statement], where), roles, f"{parts.place}#")
    for label in stated.keys() & given.keys():
        raise InputError(f"Both {dialect.option} and {where} give {label}. Keep one.")
    given |= stated
    table = _read_file(parts.place, lambda headers: is_header(headers, given), dialect, most_bytes)
    return assign(replace(table, stated=stated, option=dialect.option), given, roles)


def _read_file(path: Path, is_header: HeaderTest, dialect: Dialect, most_bytes: int) -> Table:
    if path.suffix.casefold() == ".nc":
        return _read_netcdf(path)
    if is_spreadsheet(path):
        text, start = _chosen_sheet(path, is_header, most_bytes)
    elif (parts := split_name(path)).sheet:
        raise InputError(f"{parts.file} has no sheets. After the #, state columns as ROLE=HEADER, not '{parts.sheet}'.")
    else:
        text = read_text(path, most_bytes, dialect.encoding)
        if holds_json_rows(text.content):
            return read_json_rows(path, text)
        start = find_start(text.content, is_header, may_name_fewer=dialect.may_name_fewer)
        start = start or find_start(text.content, None)
    if start is None:
        first = next((line.strip() for line in text.content.split("\n", 500) if line.strip()), "")
        raise InputError(f"{path} holds no rows of numbers. It starts with: {first[:120]}")
    return read_rows(path, text, start, dialect.decimal)


def _read_netcdf(path: Path) -> Table:
    import xarray as xr  # only now, since reading a layout must not wait for it

    try:
        return table_of_arrays(xr.load_dataset(path, engine="h5netcdf"), str(path))
    except OSError:
        raise InputError(f"Cannot read {path}: it is missing, or is not netCDF-4. Give it as CSV.") from None


def _chosen_sheet(path: Path, is_header: HeaderTest, most_bytes: int) -> tuple[Text, Start | None]:
    """Return the text of the only sheet that holds a table, and where the table starts. Several are an error."""
    sheets = read_sheets(path, most_bytes)
    for test in (is_header, None):
        starts = {name: start for name, content in sheets.items() if (start := find_start(content, test, ","))}
        if len(starts) > 1:
            raise InputError(
                f"{path} has a table on the sheets {short_list(starts, 20)}. "
                f"Name one after the file, as in {path}#{next(iter(starts))}"
            )
        for name, start in starts.items():
            return Text(sheets[name], False), start
    return Text("".join(sheets.values()), False), None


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
