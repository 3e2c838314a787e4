"""This module holds a table that was read, and converts its columns to numbers, flags and words.

A `Column` describes a quantity that is looked for, such as the zenith angle. An `index` is the position of a column in
the table, and a `row` the position of a row, both from 0. Users can assign a column to a quantity themselves; otherwise
it is found by its header.
"""

import itertools
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.tables.cells import NO_VALUE, decimal_mark, plain_numbers, tidy, to_number
from radioeff.formats.tables.columns import Column, parts_of, with_unit
from radioeff.formats.tables.naming import TableName
from radioeff.numeric_types import Bools, Floats

# The search for the decimal mark looks at samples of these sizes, to stay fast in long tables.
_FIRST_CELLS, _CELLS_OF_OTHER_COLUMNS = 200, 2000
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "none", "null", "-", "--")
_ELEVATION_WORDS = {"elevation", "elev", "el", "altitude", "alt"}
_BOOLEANS = dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "on"], True)
_BOOLEANS |= dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "off"], False)


class Assignment(NamedTuple):
    """This records which column the user chose for a quantity, with its unit and sign."""

    indices: tuple[int, ...] = ()  # several for a date and a time, and none if it is not to be read
    unit: str = ""
    sign: float = 1.0
    by_number: bool = False


class Declared(NamedTuple):
    """This is what a file states about a column apart from its rows, as an ECSV header does."""

    name: str
    unit: str = ""
    datatype: str = ""


@dataclass(frozen=True)
class Table:
    """A table keeps its cells as they were written, with each row's line number for error messages."""

    path: Path
    headers: list[str]
    cells: list[Any]  # column by column: sequences of text, or arrays from a user's program
    lines: Sequence[int]
    separator: str = ","
    decimal: str | None = "."
    unknown_code_page: bool = False
    row_word: str = "line"  # what messages call a row
    declared: Mapping[str, Declared] = field(default_factory=dict)  # by header, which then ends with the unit
    notes: Sequence[str] = ()  # the lines of text above and below the rows: titles, comments, the header, a legend
    name: TableName | None = None  # None if it is no file
    stated: Mapping[str, str] = field(default_factory=dict)  # the choices in that name, by label
    option: str = ""  # the option that also assigns columns, such as --columns, if there is one
    assigned: Mapping[str, Assignment] = field(default_factory=dict)  # by the quantity's label
    _parsed: dict[tuple[int, str | None], Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, kept: Sequence[bool]) -> Self:
        """Return a table with only the rows for which `kept` is true."""
        cells = [
            c[np.array(kept)] if isinstance(c, np.ndarray) else list(itertools.compress(c, kept)) for c in self.cells
        ]
        return replace(self, cells=cells, lines=list(itertools.compress(self.lines, kept)))

    def fail(self, row: int, problem: str) -> NoReturn:
        """Raise an InputError that names the file and the line of this row."""
        raise InputError(f"{self.path}, {self.row_word} {self.lines[row]}: {problem}")

    def require(self, holds: Bools, index: int, wanted: str) -> None:
        """Raise an InputError at the first row where `holds` is false. `wanted` completes "but must be ..."."""
        if not holds.all():
            row = int(np.argmin(holds))
            self.fail(row, f"{self.headers[index]} is '{str(self.cells[index][row]).strip()}', but must be {wanted}.")

    def choice_for(self, column: Column) -> Assignment:
        """Return what the user chose for the quantity. By default that is no column, no unit and the sign 1."""
        return self.assigned.get(column.label, Assignment())

    def option_for(self, column: Column, header: str, unit: str | None = None, *, opposite: bool = False) -> str:
        """Return what the user must write to assign this header to this quantity, for use in a message.

        If they have assigned this column already, their unit is kept, and so is their sign unless `opposite` is set.
        """
        given = self.choice_for(column)
        if column.units and any(header in (self.headers[i], str(i + 1)) for i in given.indices):
            unit, opposite = unit or given.unit, opposite != (given.sign < 0)
        header = f"-{header}" if opposite else header
        return self.statement({column.label: f"{header}[{unit}]" if unit else header})

    def statement(self, choices: Mapping[str, str]) -> str:
        """Return what the user must write to make these choices, by label, and to keep their other ones.

        That is the file's name with the choices after a #, quoted so that a shell, TOML and Python all take it. A user
        who has assigned columns with an option, or whose table is no file, gets that option instead.
        """
        if self.name and (self.stated or not self.assigned):
            chosen = {choice.partition("[")[0] for choice in choices.values()}
            taken = {(index,) for index, header in enumerate(self.headers) if {header, str(index + 1)} & chosen}
            kept = {label: text for label, text in self.stated.items() if self.assigned[label].indices not in taken}
            return shlex.quote(self.name.followed_by(_as_statement(kept | dict(choices))))
        if self.option.endswith(".columns"):
            return " and ".join(f'{self.option}.{label} = "{choice}"' for label, choice in choices.items())
        if self.option:
            return f'{self.option} "{_as_statement(choices)}"'
        return f"these names for its columns: {_as_statement(choices)}"

    def as_parsed(self) -> str:
        """List each column's number, header and first value, for a message."""
        return short_list(
            (
                f"{number} {header!r} ({str(cells[0]).strip()[:30]})".replace(f" 'column {number}'", "")
                for number, (header, cells) in enumerate(zip(self.headers, self.cells, strict=True), 1)
                if header or str(cells[0]).strip()
            ),
            30,
        )

    def free(self) -> list[int]:
        """Return the indices of the columns that the user has assigned to no quantity."""
        taken = {index for entry in self.assigned.values() for index in entry.indices}
        return [index for index in range(len(self.headers)) if index not in taken]

    def candidates(self, column: Column) -> list[int]:
        """Return the index that the user assigned to the quantity, or else all whose headers match it."""
        if column.label in self.assigned:
            return list(self.assigned[column.label].indices[:1])
        return [index for index in self.free() if column.matches(self.headers[index])]

    def has(self, *columns: Column) -> bool:
        """Tell whether the table has a column for each of these quantities."""
        return all(map(self.candidates, columns))

    def find(self, column: Column) -> int | None:
        """Return the index of the quantity's column, or None if it has none. Several candidates are an error."""
        found = self.candidates(column)
        if len(found) > 1:
            self.ask(column, found)
        return found[0] if found else None

    def ask(self, column: Column, found: Sequence[int]) -> NoReturn:
        """Raise an InputError that asks the user to choose between the columns `found`."""
        headers = [self.headers[index] for index in found]
        choices = headers if len({h.casefold() for h in headers}) == len(found) else [str(i + 1) for i in found]
        advice = f"Choose with {' or '.join(self.option_for(column, choice) for choice in choices)}"
        names = " and ".join(f"'{header}'" for header in headers)
        raise InputError(f"{self.path}: {names} could each be {column.label}. {advice}.")

    def index(self, column: Column) -> int:
        """Return the index of the quantity's column, which must be there."""
        found = self.find(column)
        if found is None:
            self.refuse_for_lack_of([column])
        return found

    def refuse_for_lack_of(self, missing: Sequence[Column], roles: Sequence[Column] = ()) -> NoReturn:
        """Raise an InputError that names the missing quantities, and says how to assign columns to them.

        `roles` are all the quantities that the user may assign.
        """
        labels = ", ".join(column.label for column in missing)
        choices = {column.label: f"HEADER{'[UNIT]' if column.units else ''}" for column in missing}
        advice = f"Say which holds it, by header or by number: {self.statement(choices)}. Units in a header are read"
        elevations = [header for header in self.headers if _ELEVATION_WORDS & set(parts_of(header))]
        if elevations and any(column.meaning == "zenith" for column in missing):
            role = next((role for role in roles if role.meaning == "elevation"), None)
            remedy = f"use {self.option_for(role, elevations[0])}" if role else "add a column zenith with 90° minus it"
            caution = f"If '{elevations[0]}' counts from the horizon, it is not the zenith angle: {remedy}"
            advice = f"{caution}. For any other column: {advice}"
        raise InputError(f"{self.path} has no column {labels}. It has: {self.as_parsed()}. {advice}.")

    def first_of(self, *columns: Column) -> Column | None:
        """Choose among alternatives, such as E and lg E: the one that the user assigned, or else the first found."""
        present = [column for column in columns if self.candidates(column)]
        return next((column for column in present if column.label in self.assigned), present[0] if present else None)

    def unit_of(self, column: Column) -> str | None:
        """Return the unit that the user stated for the quantity, or else the one in its header, if any."""
        return self.choice_for(column).unit or column.unit_in(self.headers[self.index(column)])

    def words(self, index: int) -> list[str]:
        """Return the cells of a column as text, without surrounding spaces."""
        return list(map(str.strip, map(str, self.cells[index])))

    def labels(self, index: int) -> list[str]:
        """Return a column of names that group the rows. Names that look alike all get the first one's spelling."""
        words = self.words(index)
        self.require(np.array([not NO_VALUE.fullmatch(word) for word in words]), index, "a name")
        spelling: dict[str, str] = {}
        chosen = {word: spelling.setdefault(normalised_name(word), word) for word in dict.fromkeys(words)}
        return [chosen[word] for word in words]

    def blanks(self, column: Column) -> Bools:
        """Return which rows have no value for the quantity."""
        try:
            return np.asarray(np.isnan(self.quantity(column, blank_is_nan=True)))
        except InputError:  # whoever reads the column reports its other cells
            return np.array([word.casefold() in _BLANKS for word in self.words(self.index(column))])

    def flags(self, index: int) -> Bools:
        """Return a column of cells such as 1 and 0, or yes and no, as booleans."""
        truths = {cell: _BOOLEANS.get(str(cell).strip().casefold()) for cell in set(self.cells[index])}
        if None in truths.values():
            self.require(np.array([truths[c] is not None for c in self.cells[index]]), index, "1 or 0, yes or no")
        return np.array([truths[cell] for cell in self.cells[index]], bool)

    def quantity(self, column: Column, unit: str | None = None, *, blank_is_nan: bool = False) -> Floats:
        """Return the quantity's values, converted to its standard unit and sign. Its column must be there.

        `unit` holds if neither the user nor the header states one.
        """
        unit = self.unit_of(column) or unit
        factor = (column.units[unit] if unit else 1.0) * self.choice_for(column).sign
        return self.numbers(self.index(column), unit, blank_is_nan=blank_is_nan) * factor

    def numbers(self, index: int, unit: str | None = None, *, blank_is_nan: bool = False) -> Floats:
        """Return a column as finite numbers, not converted. Cells may repeat the header's `unit`, but no other."""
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
                if self.unknown_code_page and not text.isascii():
                    found += ". The file is not UTF-8: state array.encoding for a layout, --encoding elsewhere"
                advice = f"Write a plain number such as -12{mark}5, or remove the row."
                if NO_VALUE.fullmatch(text):
                    advice = "Correct or recalculate the sheet, and save it."
                self.fail(row, f"{self.headers[index]} is {found}. {advice}")
            values[row] = value
        return values

    def decimal_mark(self, index: int) -> str:
        """Find a column's decimal mark from its first cells, else from all of them, else from the whole table."""
        if self.decimal:
            return self.decimal
        cells = self.cells[index]
        if mark := decimal_mark(cells[:_FIRST_CELLS]):
            return mark
        ambiguous = next((row for row, cell in enumerate(cells) if "." in cell or "," in cell), None)
        if ambiguous is None:
            return "."
        if mark := decimal_mark(cells) or decimal_mark(
            itertools.chain(*(column[:_CELLS_OF_OTHER_COLUMNS] for column in self.cells))
        ):
            return mark
        # Only cells like 1,250 or 1.250 are left. A point is decimal unless semicolons suggest decimal commas.
        if to_number(tidy(cells[ambiguous]), ".") is None or ("." in cells[ambiguous] and self.separator != ";"):
            return "."
        self.fail(
            ambiguous,
            f"'{cells[ambiguous].strip()}' may have a decimal mark or a thousands mark. "
            'State the decimal mark, "." or ",": array.decimal for a layout, --decimal elsewhere.',
        )


def _as_statement(choices: Mapping[str, str]) -> str:
    return ",".join(f"{label}={choice}" for label, choice in choices.items())


def normalised_name(label: str) -> str:
    """Return a name without the differences that readers overlook: kinds of space, invisible marks, 12.0 for 12."""
    if not label.isascii():
        label = "".join(c for c in unicodedata.normalize("NFC", label) if unicodedata.category(c) != "Cf")
    return whole_number_as_name(" ".join(label.split()))


def whole_number_as_name(name: str) -> str:
    """Turn 12.0 back into 12, since spreadsheets add the decimal to names that are numbers."""
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name


def table_of_records(path: Path, records: Sequence[Mapping[str, Any]], row_word: str = "entry") -> Table:
    """Return a table with a row for each record, and a column for each key that any of them has."""
    headers = list(dict.fromkeys(key for record in records for key in record))
    cells = [["" if (value := record.get(key)) is None else str(value) for record in records] for key in headers]
    return Table(path, headers, cells, range(1, len(records) + 1), row_word=row_word)


def with_declared(table: Table, declared: Sequence[Declared]) -> Table:
    """Return the table with each declared unit appended to its column's header."""
    by_name = {entry.name: entry for entry in declared}
    columns = [by_name.get(header, Declared(header)) for header in table.headers]
    headers = [with_unit(entry.name, entry.unit) for entry in columns]
    return replace(table, headers=headers, declared=dict(zip(headers, columns, strict=True)))
