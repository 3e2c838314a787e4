"""A table of text cells, and its columns as numbers, flags and words."""

import itertools
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.tables.columns import Column, with_unit
from radioeff.formats.tables.numbers import decimal_mark, plain_numbers, tidy, to_number
from radioeff.numeric_types import Bools, Floats

_BLANKS = ("", "nan", "na", "n/a", "none", "null", "-", "--")
_TRUTHS = dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "on"], True)
_TRUTHS |= dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "off"], False)


class Assignment(NamedTuple):
    """A user's choice of the column for a quantity."""

    indices: tuple[int, ...]  # several for a date and a time, and none if it is not to be read
    unit: str | None
    sign: float
    by_number: bool


class Declared(NamedTuple):
    """A column as a file describes it apart from its rows, as ECSV does."""

    name: str
    unit: str = ""
    datatype: str = ""


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    cells: list[Any]  # column by column: sequences of text, or arrays from a user's program
    lines: Sequence[int]
    separator: str
    decimal: str | None
    unknown_code_page: bool
    declared: Mapping[str, Declared] = field(default_factory=dict)  # by header, which then ends with the unit
    option: str = ""  # by which users assign its columns, if they can
    assigned: Mapping[str, Assignment] = field(default_factory=dict)  # by the quantity's label
    _parsed: dict[tuple[int, str | None], Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, kept: Sequence[bool]) -> Self:
        cells = [
            c[np.array(kept)] if isinstance(c, np.ndarray) else list(itertools.compress(c, kept)) for c in self.cells
        ]
        return replace(self, cells=cells, lines=list(itertools.compress(self.lines, kept)))

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def require(self, holds: Bools, index: int, wanted: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            self.fail(row, f"{self.headers[index]} is '{str(self.cells[index][row]).strip()}', but must be {wanted}.")

    def mend(self, column: Column, header: str, unit: str | None = None) -> str:
        """How to say that this header holds this quantity."""
        choice = f"{header} [{unit}]" if unit else header
        if self.option == "array.columns":
            return f'array.columns.{column.label} = "{choice}"'
        if self.option:
            return f'{self.option} "{column.label}={choice}"'
        return f"the header '{with_unit(column.label, unit or '')}' for '{header}'"

    def free(self) -> list[int]:
        """The columns that no quantity is assigned to."""
        taken = {index for one in self.assigned.values() for index in one.indices}
        return [index for index in range(len(self.headers)) if index not in taken]

    def candidates(self, column: Column) -> list[int]:
        if column.label in self.assigned:
            return list(self.assigned[column.label].indices[:1])
        return [index for index in self.free() if column.matches(self.headers[index])]

    def find(self, column: Column) -> int | None:
        found = self.candidates(column)
        if len(found) > 1:
            self.ask(column, found)
        return found[0] if found else None

    def ask(self, column: Column, found: Sequence[int]) -> NoReturn:
        headers = [self.headers[index] for index in found]
        choices = headers if len({h.casefold() for h in headers}) == len(found) else [str(i + 1) for i in found]
        mend = f"Choose with {' or '.join(self.mend(column, choice) for choice in choices)}"
        names = " and ".join(f"'{header}'" for header in headers)
        raise InputError(
            f"{self.path}: {names} could each be {column.label}. {mend if self.option else 'Rename all but one'}."
        )

    def index(self, column: Column) -> int:
        found = self.find(column)
        if found is None:
            self.refuse_for_lack_of([column])
        return found

    def refuse_for_lack_of(self, missing: Sequence[Column]) -> NoReturn:
        labels = ", ".join(column.label for column in missing)
        choices = ",".join(f"{column.label}=HEADER{'[UNIT]' if column.units else ''}" for column in missing)
        mend = (
            f'Say which holds it, by header or by number from 1: {self.option} "{choices}". Units in a header are read'
            if self.option
            else "Rename the one that holds it, and keep its unit"
        )
        raise InputError(f"{self.path} has no column {labels}. It has: {short_list(self.headers, 30)}. {mend}.")

    def first_of(self, *columns: Column) -> Column | None:
        """Of several ways to give one thing: the assigned one, or else the first that is there."""
        there = [column for column in columns if self.candidates(column)]
        return next((column for column in there if column.label in self.assigned), there[0] if there else None)

    def unit_of(self, column: Column) -> str | None:
        own = self.assigned.get(column.label)
        return own.unit if own and own.unit else column.unit_in(self.headers[self.index(column)])

    def words(self, index: int) -> list[str]:
        return list(map(str.strip, map(str, self.cells[index])))

    def labels(self, index: int) -> list[str]:
        """Words that group rows. Those that look alike all get the first one's spelling."""
        words = self.words(index)
        spelling: dict[str, str] = {}
        for word in dict.fromkeys(words):
            spelling.setdefault(look_of(word), word)
        chosen = {word: spelling[look_of(word)] for word in set(words)}
        return [chosen[word] for word in words]

    def flags(self, index: int) -> Bools:
        truths = {cell: _TRUTHS.get(str(cell).strip().casefold()) for cell in set(self.cells[index])}
        if None in truths.values():
            self.require(np.array([truths[c] is not None for c in self.cells[index]]), index, "1 or 0, yes or no")
        return np.array([truths[cell] for cell in self.cells[index]], bool)

    def quantity(self, column: Column, *, blank_is_nan: bool = False) -> Floats:
        """A column that must be there, converted from its unit."""
        unit = self.unit_of(column)
        factor = (column.units[unit] if unit else 1.0) * self.sign_of(column)
        return self.numbers(self.index(column), unit, blank_is_nan=blank_is_nan) * factor

    def sign_of(self, column: Column) -> float:
        return self.assigned[column.label].sign if column.label in self.assigned else 1.0

    def numbers(self, index: int, unit: str | None = None, *, blank_is_nan: bool = False) -> Floats:
        """Finite numbers. Cells may repeat the header's `unit`, but no other."""
        values = self._parsed.get((index, unit))
        if values is None or (not blank_is_nan and np.isnan(values).any()):
            values = self._parsed[index, unit] = self._parse(index, unit, blank_is_nan)
        return values

    def _parse(self, index: int, unit: str | None, blank_is_nan: bool) -> Floats:
        cells = self.cells[index]
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind in "Mm":
                self.fail(0, f"{self.headers[index]} holds times, not numbers. Choose another column.")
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
            if value is None and blank_is_nan and text.casefold() in _BLANKS:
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


def look_of(label: str) -> str:
    """Without what the eye cannot see: kinds of space, invisible marks, and the .0 that spreadsheets add to 12."""
    if not label.isascii():
        label = "".join(c for c in unicodedata.normalize("NFC", label) if unicodedata.category(c) != "Cf")
    return whole_number_as_name(" ".join(label.split()))


def whole_number_as_name(name: str) -> str:
    """Spreadsheets turn 12 into 12.0."""
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name


def with_declared(table: Table, declared: Sequence[Declared]) -> Table:
    by_name = {one.name: one for one in declared}
    columns = [by_name.get(header, Declared(header)) for header in table.headers]
    headers = [with_unit(one.name, one.unit) for one in columns]
    return replace(table, headers=headers, declared=dict(zip(headers, columns, strict=True)))
