"""Result tables as CSV, JSON and ECSV."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from radioeff.errors import InputError, warnings_in, warnings_so_far
from radioeff.formats.tables.numbers import to_number
from radioeff.formats.tables.packed import joined
from radioeff.formats.tables.table import Table
from radioeff.formats.text import PathLike, write_text

if TYPE_CHECKING:
    import xarray as xr

FORMATS = ("csv", "json", "ecsv")
_NOTE_ATTRIBUTES = ("statistic", "constants", "energy_resolution", "flux_model", "aim")
WARNINGS = "warnings"
BETWEEN_WARNINGS = " | "
_MAY_BE_FORMULA = re.compile(r"\0(?:[\s=+@]|-(?![0-9]+\.?[0-9]*\0))")
_NEEDS_QUOTES = re.compile(r'[",\n\r]|^[#%/ ]')


@dataclass(frozen=True)
class Rows:
    """Columns of equal length, with their units and what holds for every row."""

    columns: Mapping[str, Sequence[Any] | np.ndarray[Any, Any]]
    units: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)
    later: Sequence[str] = ()  # columns and notes that end a CSV row, so that older ones keep their places
    datatypes: Mapping[str, str] = field(default_factory=dict)  # ECSV's, for columns that are kept as text
    standing: Mapping[str, str] = field(default_factory=dict)  # of each constant; the notes have a summary
    last: Sequence[str] = ()  # columns that are newer still than those in `later`, and follow them


def rows_of(data: "xr.Dataset") -> Rows:
    """A row per point of the dataset's dimensions."""
    if listed := [name for name in data.attrs.get("table_columns", "").split() if name in data]:
        data = data[listed]  # a result may hold more than its table, such as sky maps
    widest = max(data.data_vars.values(), key=lambda variable: variable.ndim)
    sizes = {str(name): data.sizes[name] for name in dict.fromkeys([*widest.dims, *data.dims])}
    names = dict.fromkeys([*(name for name in sizes if name in data.coords), *data.coords, *data.data_vars])
    variables = {str(name): (tuple(map(str, data[name].dims)), data[name].values, data[name].attrs) for name in names}
    return rows_over(sizes, variables, data.attrs)


def rows_over(
    sizes: Mapping[str, int],
    variables: Mapping[str, tuple[tuple[str, ...], Any, Mapping[str, Any]]],
    attributes: Mapping[str, Any],
) -> Rows:
    """From each variable's dimensions, values and attributes. CF flags become their words."""
    columns, units = {}, {}
    for name, (dimensions, values, about) in variables.items():
        values = np.transpose(values, [dimensions.index(dimension) for dimension in sizes if dimension in dimensions])
        shape = [size if dimension in dimensions else 1 for dimension, size in sizes.items()]
        columns[name] = np.broadcast_to(values.reshape(shape), tuple(sizes.values())).ravel()
        if "flag_meanings" in about:
            columns[name] = np.array(about["flag_meanings"].split())[columns[name].astype(int)]
        if about.get("units", "1") != "1":
            units[name] = about["units"]
    notes = {key: attributes[key] for key in _NOTE_ATTRIBUTES if key in attributes}
    if said := warnings_in(attributes):
        notes[WARNINGS] = _in_one_line(said)
    errors = [name for name in columns if name.endswith("_error")]
    later = [*attributes.get("later_columns", "").split(), *errors, "energy_resolution", WARNINGS]
    last = attributes.get("last_columns", "").split()
    return Rows(columns, units, notes, later, standing=json.loads(attributes.get("standing", "{}")), last=last)


def _in_one_line(messages: Sequence[str]) -> str:
    return BETWEEN_WARNINGS.join(" ".join(message.split()) for message in messages)


def with_warnings_column(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Those issued so far, in the first row alone, since a list can have millions."""
    said, count = warnings_so_far(), len(next(iter(columns.values())))
    if not said or not count:
        return dict(columns)
    name = f"radioeff_{WARNINGS}" if WARNINGS in columns else WARNINGS
    return {**columns, name: [_in_one_line(said), *[""] * (count - 1)]}


def carried_warnings(source: Any, table: Table) -> list[str]:
    """Those that radioeff gave a result, whether it comes as a Dataset or as a file."""
    cells = set()
    if table.headers[-1].endswith(WARNINGS) and {"cuts", "units"} & set(table.headers):
        cells = set(table.words(len(table.headers) - 1)) - {"", "nan", "None"}
    return warnings_in(getattr(source, "attrs", {})) + [
        one for cell in sorted(cells) for one in cell.split(BETWEEN_WARNINGS)
    ]


def export(table: "xr.Dataset", path: PathLike) -> None:
    """Write a result as a table, with a row per point of its dimensions.

    Parameters
    ----------
    table : Dataset
        Any result of radioeff.
    path : path
        The file to write. Its ending gives the format: .csv, .json or .ecsv.
    """
    write_text(path, render(rows_of(table), format_of(Path(path))))


def format_of(path: Path) -> str:
    kind = path.suffix.lstrip(".").casefold()
    if kind not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}: end its name with .csv, .json or .ecsv.")
    return kind


def render(rows: Rows, kind: str) -> str:
    """CSV and JSON stay plain rows, so units and notes are further columns. ECSV has them in its header."""
    if kind == "ecsv":
        return _ecsv_header(rows) + _csv(rows.columns)
    count = len(next(iter(rows.columns.values())))
    if kind == "json":
        constant = {**rows.notes, **({"units": dict(rows.units)} if rows.units else {})}
        values = zip(*map(_plain_values, rows.columns.values()), strict=True)
        lines = (json.dumps(dict(zip(rows.columns, row, strict=True)) | constant, allow_nan=False) for row in values)
        return "[\n" + ",\n".join(lines) + "\n]\n"
    units = "; ".join(f"{name}: {unit}" for name, unit in rows.units.items())
    notes = {**rows.notes, **({"units": units} if units else {})}
    columns = {**rows.columns, **{name: [note] * count for name, note in notes.items()}}
    return _csv(dict(sorted(columns.items(), key=lambda column: (column[0] in rows.last, column[0] in rows.later))))


def readable(rows: Rows) -> list[list[str]]:
    """For people: names, units, then rounded values. An error follows its value, and sets its digits."""
    columns = []
    for name, column in rows.columns.items():
        if name.endswith("_error") and name.removesuffix("_error") in rows.columns:
            continue
        values, heading = _plain_values(column), [name, rows.units.get(name, "")]
        errors = rows.columns.get(re.sub("(_low|_high)$", "", name) + "_error")
        if errors is None:
            columns.append([*heading, *(_rounded(name, value) for value in values)])
            continue
        negligible = 1e-6 * max(map(abs, filter(None, values)), default=0.0)
        shown = [_with_error(name, *pair, negligible) for pair in zip(values, _plain_values(errors), strict=True)]
        columns.append([*heading, *(value for value, _ in shown)])
        if f"{name}_error" in rows.columns:
            columns.append(["error", "", *(error for _, error in shown)])
    return [list(row) for row in zip(*columns, strict=True)]


def _rounded(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if name.startswith("circle_"):
        return f"{round(value, 2) + 0.0:.2f}"
    exact = (name.startswith(("lg_energy", "level", "xmax", "zenith")) and "weight" not in name) or "." in name
    return f"{value:g}" if exact else f"{value:#.5g}".removesuffix(".")


def _with_error(name: str, value: float | None, error: float | None, negligible: float) -> tuple[str, str]:
    """The error is rounded up to one digit, and the value ends at that digit."""
    if value is None or error is None:
        return _rounded(name, value), "-"
    if abs(value) <= error < negligible:
        return "0", "0"
    if error < 1e-11 * max(abs(value), 1):  # mere rounding
        return f"{value:.5g}", "0"
    place = math.floor(math.log10(error))
    digit = math.ceil(error / 10.0**place - 1e-9)
    if digit == 10:
        place, digit = place + 1, 1
    if place < -6:
        return f"{round(value, -place):.5g}", f"{digit}e{place}"
    decimals = max(-place, 0)
    return f"{round(value, -place):.{decimals}f}", f"{digit * 10.0**place:.{decimals}f}"


def _plain_values(column: Sequence[Any] | np.ndarray[Any, Any]) -> list[Any]:
    if not isinstance(column, np.ndarray):
        return list(column)
    if column.dtype.kind == "M":
        return [f"{time}Z" for time in np.datetime_as_string(column, "s")]
    if column.dtype.kind != "f":
        return list(column.tolist())
    if column.dtype == np.float32:  # without the digits that widening would invent
        column = column.astype(float).round(8)
    return [value if math.isfinite(value) else None for value in column.tolist()]


def _csv(columns: Mapping[str, Sequence[Any] | np.ndarray[Any, Any]]) -> str:
    texts: list[Sequence[str]] = []
    for column in columns.values():
        if isinstance(column, np.ndarray) and column.dtype.kind == "b":
            texts.append(np.array(["False", "True"], object)[column.astype(int)].tolist())
        elif isinstance(column, np.ndarray) and column.dtype.kind in "fiuM":
            texts.append(["" if value is None else str(value) for value in _plain_values(column)])
        else:
            texts.append(_as_cells(column.tolist() if isinstance(column, np.ndarray) else column))
    return "\n".join([",".join(_as_cells(list(columns))), *map(",".join, zip(*texts, strict=True)), ""])


def _as_cells(texts: Sequence[str]) -> Sequence[str]:
    """Quote text, and keep a spreadsheet from running it as a formula. Whole columns are tested first, for speed."""
    together = f"\0{joined(texts)}\0"
    if _MAY_BE_FORMULA.search(together):
        texts = [f"'{text}" if _is_formula(text) else text for text in texts]
    if any(mark in together for mark in '",\n\r#%/ '):
        texts = ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]
    return texts


def _is_formula(text: str) -> bool:
    return text.lstrip().startswith(tuple("=+-@")) and all(to_number(text.strip(), mark) is None for mark in ".,")


def _ecsv_header(rows: Rows) -> str:
    import yaml

    kinds = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}
    described = []
    for name, column in rows.columns.items():
        datatype = kinds.get(column.dtype.kind) if isinstance(column, np.ndarray) else rows.datatypes.get(name)
        unit = {"unit": rows.units[name]} if name in rows.units else {}
        described.append({"name": f"'{name}" if _is_formula(name) else name, **unit, "datatype": datatype or "string"})
    header = {"delimiter": ",", "datatype": described, "meta": dict(rows.notes)}
    lines = [
        "%ECSV 1.0",
        "---",
        *yaml.safe_dump(header, sort_keys=False, default_flow_style=None, width=10**6).splitlines(),
    ]
    return "".join(f"# {line}\n" for line in lines)
