"""A user's table, from wherever it comes."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.delimited import Dialect, read_table_below
from radioeff.formats.tables.table import Table, table_of_arrays
from radioeff.formats.text import MEGABYTE

TableLike: TypeAlias = Any  # a file's path; or a Dataset, DataFrame or dictionary of columns

MOST_TABLE_BYTES = 500 * MEGABYTE


def read_table(
    source: TableLike, needed: Sequence[Column], dialect: Dialect | None = None, most_bytes: int = MOST_TABLE_BYTES
) -> Table:
    """Read the table whose header has the needed columns.

    With most of them, the others are asked for later.
    """

    if not isinstance(source, str | os.PathLike):
        return table_of_arrays(source, "table")

    def is_header(headers: list[str]) -> bool:
        return sum(any(map(column.matches, headers)) for column in needed) > len(needed) / 2

    expected = f"the columns {', '.join(column.label for column in needed)}. Rename those that have other names"
    return read_table_below(source, is_header, expected, dialect, most_bytes)
