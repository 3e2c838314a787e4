"""A table of text cells, and its columns as numbers, flags and words."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from radioeff.errors import InputError, some, suggestion
from radioeff.formats.tables.columns import Column, key_of, with_unit
from radioeff.formats.tables.numbers import decimal_mark, plain_numbers, tidy, to_number
from radioeff.numeric_types import Bools, Floats

_TRUTHS = dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "on"], True)
_TRUTHS |= dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "off"], False)


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    cells: list[Any]  # column by column: sequences of text, or arrays from a user's program
    lines: Sequence[int]
    separator: str
    decimal: str | None
    unknown_code_page: bool
    _parsed: dict[tuple[int, str | None], Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, kept: Sequence[bool]) -> Self:
        cells: list[Sequence[str]] = [list(itertools.compress(column, kept)) for column in self.cells]
        return replace(self, cells=cells, lines=list(itertools.compress(self.lines, kept)))

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def require(self, holds: Bools, index: int, wanted: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            self.fail(row, f"{self.headers[index]} is '{str(self.cells[index][row]).strip()}', but must be {wanted}.")

    def find(self, column: Column) -> int | None:
        found = [index for index, header in enumerate(self.headers) if column.matches(header)]
        if len(found) > 1:
            names = " and ".join(f"'{self.headers[index]}'" for index in found)
            raise InputError(f"{self.path}: {names} could each be {column.label}. Rename all but one.")
        return found[0] if found else None

    def index(self, column: Column) -> int:
        found = self.find(column)
        if found is None:
            raise InputError(f"{self.path} has no column {column.label}. It has: {some(self.headers, 20)}.")
        return found

    def named(self, name: str | int) -> int:
        """The column with this very header, in any letter case, or with this number from 1."""
        if isinstance(name, int):
            if not 1 <= name <= len(self.headers):
                raise InputError(f"{self.path} has no column {name}: they are numbered 1 to {len(self.headers)}.")
            return name - 1
        found = [i for i, header in enumerate(self.headers) if header.casefold() == name.strip().casefold()]
        found = found or [i for i, header in enumerate(self.headers) if key_of(header) == key_of(name)]
        if len(found) > 1:
            raise InputError(f"{self.path} has several columns '{name}'. Rename all but one.")
        if not found:
            raise InputError(f"{self.path} has no column '{name}'. {suggestion(name, self.headers)}")
        return found[0]

    def words(self, index: int) -> list[str]:
        return list(map(str.strip, map(str, self.cells[index])))

    def labels(self, index: int) -> list[str]:
        """Words that group rows: any kind of white space in them counts as one space."""
        return [" ".join(word.split()) for word in self.words(index)]

    def flags(self, index: int) -> Bools:
        truths = {cell: _TRUTHS.get(str(cell).strip().casefold()) for cell in set(self.cells[index])}
        if None in truths.values():
            self.require(np.array([truths[c] is not None for c in self.cells[index]]), index, "1 or 0, yes or no")
        return np.array([truths[cell] for cell in self.cells[index]], bool)

    def quantity(self, column: Column, *, blank_is_nan: bool = False) -> Floats:
        """A column that must be there, converted from the unit in its header."""
        index = self.index(column)
        unit = column.unit_in(self.headers[index])
        return self.numbers(index, unit, blank_is_nan=blank_is_nan) * (column.units[unit] if unit else 1.0)

    def numbers(self, index: int, unit: str | None = None, *, blank_is_nan: bool = False) -> Floats:
        """Finite numbers. Cells may repeat the header's `unit`, but no other."""
        values = self._parsed.get((index, unit))
        if values is None or (not blank_is_nan and np.isnan(values).any()):
            values = self._parsed[index, unit] = self._parse(index, unit, blank_is_nan)
        return values

    def _parse(self, index: int, unit: str | None, blank_is_nan: bool) -> Floats:
        cells = self.cells[index]
        if isinstance(cells, np.ndarray):
            values = cells.astype(float)
            self.require(np.isfinite(values) | (blank_is_nan & np.isnan(values)), index, "a finite number")
            return values
        mark = self.decimal_mark(index)
        if mark == "." and (plain := plain_numbers(cells)) is not None:
            return plain
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            text = tidy(cell)
            value = to_number(text.casefold().removesuffix(unit or "").rstrip(), mark)
            if value is None and blank_is_nan and text.casefold() in ("", "nan"):
                value = np.nan
            elif value is None or not np.isfinite(value):
                found = f"'{text}'" if text else "empty"
                self.fail(
                    row,
                    f"{self.headers[index]} is {found}. Write a plain number such as -12{mark}5, or remove the row.",
                )
            values[row] = value
        return values

    def decimal_mark(self, index: int) -> str:
        """From the column's first cells, else from all of them, else from the whole table."""
        if self.decimal:
            return self.decimal
        cells = self.cells[index]
        if mark := decimal_mark(cells[:200]):
            return mark
        doubtful = next((row for row, cell in enumerate(cells) if "." in cell or "," in cell), None)
        if doubtful is None:
            return "."
        if mark := decimal_mark(cells) or decimal_mark(itertools.chain(*(column[:2000] for column in self.cells))):
            return mark
        # Only cells like 1,250 or 1.250 are left. A point is decimal unless the file looks continental.
        if to_number(tidy(cells[doubtful]), ".") is None or ("." in cells[doubtful] and self.separator != ";"):
            return "."
        self.fail(
            doubtful,
            f"'{cells[doubtful].strip()}' may have a decimal mark or a thousands mark. "
            'State the decimal mark, "." or ",": array.decimal for a layout, --decimal elsewhere.',
        )


def table_of_arrays(data: Any, name: str) -> Table:
    """From an xarray Dataset, a pandas DataFrame or a dictionary of equally long arrays."""
    headers: list[str] = []
    cells: list[Any] = []
    for key in data.variables if hasattr(data, "variables") else data:
        values = np.asarray(data[key])
        if values.ndim == 1:
            unit = getattr(data[key], "attrs", {}).get("units", "1")
            headers.append(str(key) if unit == "1" else with_unit(str(key), unit))
            cells.append(values if values.dtype.kind in "fiubM" else list(map(str, values)))
    if len({len(column) for column in cells}) != 1 or not len(cells[0]):
        raise InputError(f"The {name} must be columns of one length, with at least one row.")
    return Table(Path(name), headers, cells, range(1, len(cells[0]) + 1), ",", ".", False)
