"""This module reads a user's table from a text file, a spreadsheet or an object in their program.

Callers describe the quantities that they need as `Column`s, and get a `Table` in which each can be found.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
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
from radioeff.formats.tables.delimited import (
    SEPARATORS,
    HeaderTest,
    find_start,
    holds_json_rows,
    read_json_rows,
    read_rows,
)
from radioeff.formats.tables.naming import TableName, parse_statement, split_name
from radioeff.formats.tables.sheets import is_spreadsheet, read_sheets
from radioeff.formats.tables.table import Declared, Table, with_declared
from radioeff.formats.text import MEGABYTE, read_text

TableLike: TypeAlias = Any  # a file's path; or a Dataset, DataFrame, dictionary of columns or array
Need: TypeAlias = Column | tuple[Column, ...]  # of a tuple, any one will do
# It tells whether a line is the header. It gets the line's cells, and a test of whether they name a quantity.
HeaderRule: TypeAlias = Callable[[list[str], Callable[[Column], bool]], bool]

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
    table = open_table(source, roles, names_most_of(groups), dialect or Dialect(option=""), most_bytes, name)
    if missing := [group[0] for group in groups if table.first_of(*group) is None]:
        table.refuse_for_lack_of(missing, roles)
    for role in roles:
        if role.label in table.assigned:
            warn_all(header_warnings(table, role, role.meaning))
    if about_unused:
        warn_all(unused_warnings(table, [index for role in roles for index in table.candidates(role)], about_unused))
    return table


def names_most_of(groups: Sequence[Sequence[Column]]) -> HeaderRule:
    """Return the rule that a header names a quantity of more than half of these groups."""
    return lambda _, holds: sum(any(map(holds, group)) for group in groups) > len(groups) / 2


def _holds(headers: list[str], given: Mapping[str, str], column: Column) -> bool:
    """Tell whether these headers name the quantity. An assignment by number fits any line, so it does not count."""
    if column.label not in given:
        return any(map(column.matches, headers))
    return not is_by_number(given[column.label]) and choice_in(headers, given[column.label]) is not None


def open_table(
    source: TableLike,
    roles: Sequence[Column],
    is_header: HeaderRule,
    dialect: Dialect,
    most_bytes: int,
    name: str = "table",
) -> Table:
    """Read a table, and assign to the `roles` the columns that the user states in its name or in the dialect.

    The rows start below the line that passes `is_header`. If no line does, they start at the first row of data.
    `name` stands in messages for a table that is no file.
    """
    given = choices_by_label(dialect.columns or {}, roles, dialect.option)
    if not isinstance(source, str | os.PathLike):
        table = source if isinstance(source, Table) else table_of_arrays(source, name)
        return assign(replace(table, option=dialect.option), given, roles)
    parts = split_name(source)
    where = f"the text after {parts.place}#"
    stated = choices_by_label(parse_statement([parts.statement], where), roles, f"{parts.place}#")
    for label in stated.keys() & given.keys():
        raise InputError(f"Both {dialect.option} and {where} give {label}. Keep one.")
    given |= stated
    table = _read_file(parts, lambda cells: is_header(cells, partial(_holds, cells, given)), dialect, most_bytes)
    return assign(replace(table, name=parts, stated=stated, option=dialect.option), given, roles)


def _read_file(name: TableName, is_header: HeaderTest, dialect: Dialect, most_bytes: int) -> Table:
    """Read the table in a file. In a spreadsheet, only one of the sheets may hold it."""
    path, separators = name.place, SEPARATORS
    if path.suffix.casefold() == ".nc":
        return _read_netcdf(path)
    if is_spreadsheet(name.file):
        texts, separators = read_sheets(name.file, name.sheet, most_bytes), (",",)
    elif name.sheet:
        raise InputError(f"{name.file} has no sheets. After the #, state columns as ROLE=HEADER, not '{name.sheet}'.")
    else:
        texts = {"": read_text(path, most_bytes, dialect.encoding)}
        if holds_json_rows(texts[""].content):
            return read_json_rows(path, texts[""])
    for test in (is_header, None):
        found = (find_start(text.content, test, separators, dialect.may_name_fewer) for text in texts.values())
        starts = {sheet: start for sheet, start in zip(texts, found, strict=True) if start}
        if len(starts) > 1:
            raise InputError(
                f"{path} has a table on the sheets {short_list(starts, 20)}. "
                f"Name one after the file, as in {name.followed_by(next(iter(starts)))}"
            )
        for sheet, start in starts.items():
            return read_rows(path, texts[sheet], start, dialect.decimal)
    first = "".join(text.content for text in texts.values()).lstrip()[:120].partition("\n")[0]
    raise InputError(f"{path} holds no rows of numbers. It starts with: {first}")


def _read_netcdf(path: Path) -> Table:
    import xarray as xr  # only now, since reading a layout must not wait for it

    try:
        return table_of_arrays(xr.load_dataset(path, engine="h5netcdf"), str(path))
    except OSError:
        raise InputError(f"Cannot read {path}: it is missing, or is not netCDF-4. Give it as CSV.") from None


def table_of_arrays(data: Any, name: str) -> Table:
    """Convert a Dataset, a DataFrame, an astropy table, a dictionary of columns, or a two-dimensional array.

    `name` stands for the file's name in messages. Masked values become NaN or empty text.
    """
    declared, cells = [], []
    for key, column in _columns_of(data, name):
        values = np.asanyarray(column)
        if np.ma.is_masked(values):
            is_numeric = values.dtype.kind in "fiu"
            values = np.ma.filled(values.astype(float), np.nan) if is_numeric else np.ma.filled(values, "")
        if values.ndim == 1:
            unit = str(getattr(column, "unit", None) or getattr(column, "attrs", {}).get("units", "1"))
            declared.append(Declared(key, "" if unit == "1" or values.dtype.kind == "M" else unit))
            cells.append(np.asarray(values) if values.dtype.kind in "fiubM" else list(map(_text, values)))
    if len({len(column) for column in cells}) != 1 or not len(cells[0]):
        raise InputError(f"The {name} must be columns of one length, with at least one row.")
    table = Table(Path(name), [entry.name for entry in declared], cells, range(1, len(cells[0]) + 1))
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
