"""This module writes results as CSV, JSON, ECSV and netCDF, and rounds them for the terminal.

A result is first flattened to `Rows`, with one row for each point of its dimensions. A note is a text that holds for
every row, such as the flux model. ECSV is astropy's Enhanced CSV, which has a YAML header with the units.
"""

import json
import math
import re
import string
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from radioeff.errors import InputError, short_list, warn, warnings_in, warnings_so_far
from radioeff.formats.tables.cells import joined, to_number
from radioeff.formats.tables.table import Table
from radioeff.formats.text import PathLike, replacing, write_text
from radioeff.labels import (
    BAND,
    BETWEEN_CAUSES,
    BUDGET,
    DOUBT_CAUSE,
    DOUBTFUL,
    ROWS_ALONG,
    Place,
    declared_columns,
    declared_place,
)
from radioeff.progress import size
from radioeff.version import __version__

FORMATS = ("csv", "json", "ecsv")  # those that are text
NETCDF = "nc"
PROVENANCE = "provenance"
# These attributes say which workflow and which cuts a result comes from.
PROVENANCE_ATTRIBUTES = (
    "fingerprint",
    "cuts",
    "level",
    "cut",
    "zenith_min_deg",
    "zenith_max_deg",
    "reconstruction_cuts",
    "weight",
)
_NOTE_ATTRIBUTES = ("statistic", "constants", "energy_resolution", "flux_model", "aim", BAND, BUDGET)
WARNINGS = "warnings"
BETWEEN_WARNINGS = " | "
DOUBTFUL_MARK, FILLS_SKY = "*", "fills_sky"
# This finds a cell such as =A1 or -x, but not -1.5, among cells that are joined by NUL characters.
_MAY_BE_FORMULA = re.compile(r"\0(?:[\s=+@]|-(?![0-9]+\.?[0-9]*\0))")
# This finds a cell such as a,b that would be split, or one such as #3 that would look like a comment.
_NEEDS_QUOTES = re.compile(r'[",\n\r]|^[#%/ ]')
_NEGLIGIBLE_FRACTION = 1e-6  # of a column's largest value; below it, a value within its error is shown as 0
_ROUNDING_ERROR = 1e-11  # a relative error below this comes from floating-point arithmetic alone
_MOST_BYTES = 10**9  # of a table as text, which is built in memory
_BYTES_PER_VALUE = 20


@dataclass(frozen=True)
class Rows:
    """A flat table has columns of equal length, their units, and notes that hold for every row."""

    columns: Mapping[str, Sequence[Any] | np.ndarray[Any, Any]]
    units: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)
    datatypes: Mapping[str, str] = field(default_factory=dict)  # ECSV's, for columns that are kept as text
    standing: Mapping[str, str] = field(default_factory=dict)  # the origin of each constant; the notes summarise it
    places: Mapping[str, Place] = field(default_factory=dict)  # of columns and notes in CSV; by default BEFORE_NOTES
    coordinates: int = 0  # so many of the first columns tell the rows apart


def rows_of(data: xr.Dataset, *names: str) -> Rows:
    """Flatten a result to a table with one row for each point of its dimensions.

    The columns are the coordinates, and those of `names` that the result has. Without names, the result's attributes
    say which they are. A variable that lacks a dimension is repeated along it. Integer flags are replaced by their
    `flag_meanings`, as in the CF conventions.
    """
    if listed := [name for name in names or declared_columns(data.attrs) if name in data]:
        data = data[listed]  # a result may hold more than its table, such as sky maps
    notes = {key: data.attrs[key] for key in _NOTE_ATTRIBUTES if key in data.attrs}
    if messages := warnings_in(data.attrs):
        notes[WARNINGS] = _in_one_line(messages)
    notes |= provenance_of(data.attrs)
    sizes = _sizes_of_table(data)  # the last one varies fastest
    table = data.drop_dims(set(data.dims) - set(sizes))
    _require_small_enough(sizes, _BYTES_PER_VALUE * len(table.variables) + len(str(notes)))
    if left_out := [name for name in data.variables if name not in table.variables and name not in data.dims]:
        warn(
            f"The table has a row for each {short_list(sizes, 20)}. It leaves out what has other dimensions: "
            f'{short_list(left_out, 20)}. Export each apart, as result[["{left_out[0]}"]].'
        )
    columns, units = {}, {}
    for name in map(str, [*(name for name in sizes if name in table.coords), *table.coords, *table.data_vars]):
        variable = table.variables[name]
        columns[name] = variable.set_dims(sizes).values.ravel()
        if "flag_meanings" in variable.attrs:
            columns[name] = np.array(variable.attrs["flag_meanings"].split())[columns[name].astype(int)]
        if variable.attrs.get("units", "1") != "1":
            units[name] = variable.attrs["units"]
    places = {name: declared_place(data.attrs, name) for name in (*columns, *notes)}
    places |= dict.fromkeys(("energy_resolution", WARNINGS), Place.AFTER_NOTES)
    standing = json.loads(data.attrs.get("standing", "{}"))
    return Rows(columns, units, notes, standing=standing, places=places, coordinates=len(table.coords))


def provenance_of(attributes: Mapping[str, Any]) -> dict[str, str]:
    """Return a note of the version, the workflow's fingerprint and the cuts. A user's own Dataset gets none."""
    if not {"fingerprint", "constants", WARNINGS} & set(attributes):
        return {}
    made_by = json.loads(attributes.get("package_versions", "{}")).get("radioeff", __version__)
    version = f"radioeff {__version__}" + ("" if made_by == __version__ else f", from a result of {made_by}")
    known = [f"{key} {attributes[key]}" for key in PROVENANCE_ATTRIBUTES if key in attributes]
    return {PROVENANCE: "; ".join([version, *known])}


def _sizes_of_table(data: xr.Dataset) -> dict[Hashable, int]:
    """Return the dimensions of the variable that has the most, so that no rows pair dimensions that are unrelated."""
    variables = list(data.data_vars.values())
    if not variables:
        raise InputError("This Dataset has no variable to make a table of.")
    variables = [variable for variable in variables if data.attrs.get(ROWS_ALONG) in variable.dims] or variables
    widest = max(variables, key=lambda variable: variable.ndim)
    for other in variables:
        if other.ndim == widest.ndim and set(other.dims) != set(widest.dims):
            raise InputError(
                f"{widest.name} lies along {short_list(widest.dims)} and {other.name} along {short_list(other.dims)}, "
                f'so they make no one table. Export each apart, as result[["{widest.name}"]].'
            )
    return dict(widest.sizes)


def _require_small_enough(sizes: Mapping[Hashable, int], bytes_per_row: int) -> None:
    count = math.prod(sizes.values())
    if count * bytes_per_row > _MOST_BYTES:
        shape = " × ".join(f"{length:,} {name}" for name, length in sizes.items())
        raise InputError(
            f"The table would have {count:,} rows ({shape}) and about {size(count * bytes_per_row)}, but the limit is "
            f"{size(_MOST_BYTES)}. Take a part with .sel() or .isel(), or keep the whole in a .nc file."
        )


def _in_one_line(messages: Sequence[str]) -> str:
    return BETWEEN_WARNINGS.join(" ".join(message.split()) for message in messages)


def with_warnings_column(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Add a column with the warnings issued so far. Only its first row is filled, since there may be millions."""
    messages, count = warnings_so_far(), len(next(iter(columns.values())))
    if not messages or not count:
        return dict(columns)
    name = f"radioeff_{WARNINGS}" if WARNINGS in columns else WARNINGS
    return {**columns, name: [_in_one_line(messages), *[""] * (count - 1)]}


def carried_warnings(source: Any, table: Table) -> list[str]:
    """Return the warnings that radioeff stored in a result, whether it comes as a Dataset or as an exported file."""
    cells = set()
    ours = list(dropwhile(lambda header: header not in ("cuts", "units"), table.headers))
    if found := [header for header in ours if header.endswith(WARNINGS)]:
        cells = set(table.words(table.headers.index(found[-1]))) - {"", "nan", "None"}
    return warnings_in(getattr(source, "attrs", {})) + [
        message for cell in sorted(cells) for message in cell.split(BETWEEN_WARNINGS)
    ]


def export(table: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """Write a result as a table, with a row per point of its dimensions; or whole, as netCDF.

    Unrelated dimensions are never paired. A shower has a row for each antenna. A Dataset of your own has the rows of
    its variable with the most dimensions, and a warning names what does not fit. A table of over 1 GB is refused.
    `provenance` gives the version, the workflow's fingerprint and the cuts, as far as the result has them.

    Parameters
    ----------
    table : Dataset or DataArray
        Any result of radioeff, or one of its variables.
    path : path
        The file to write. Its ending gives the format: .csv, .json, .ecsv or .nc.

    Examples
    --------
    >>> import radioeff
    >>> workflow = {"preset": "tunka-rex", "grid": {"lg_energy": [17.5, 18.0], "xmax_g_cm2": [650]}}
    >>> radioeff.export(radioeff.rate(workflow, "auger", precision=0.1), "rate.csv")
    >>> import pandas
    >>> table = pandas.read_csv("rate.csv")
    >>> table["lg_energy"].tolist(), table.columns[:3].tolist()
    ([17.5, 18.0], ['lg_energy', 'aperture_trigger', 'events_per_day_above'])
    """
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if (kind := format_of(Path(path))) == NETCDF:
        _write_netcdf(table, Path(path))
    else:
        write_text(path, render(rows_of(table), kind))


def _write_netcdf(data: xr.Dataset, path: Path) -> None:
    """Write every variable with its dimensions and attributes. A lazy one is computed and written chunk by chunk."""
    if slashed := [name for name in data.variables if "/" in str(name)]:
        raise InputError(f"netCDF allows no / in a name, as in '{slashed[0]}'. Rename it, or write .ecsv.")
    data = data.drop_encoding().assign_attrs(provenance_of(data.attrs))  # zarr's encoding means nothing to netCDF
    for attributes in (data.attrs, *(variable.attrs for variable in data.variables.values())):
        # netCDF has no attributes of these types.
        attributes |= {key: json.dumps(one) for key, one in attributes.items() if isinstance(one, bool | dict | None)}
    with replacing(path) as partial:
        data.to_netcdf(partial, engine="h5netcdf")


def format_of(path: Path) -> str:
    """Return the format that the ending of a file's name asks for."""
    kind = path.suffix.lstrip(".").casefold()
    if kind not in (*FORMATS, NETCDF):
        raise InputError(f"Cannot tell the format of {path}: end its name with .csv, .json, .ecsv or .nc.")
    return kind


def render(rows: Rows, kind: str) -> str:
    """Return the table as the text of a file in the format `kind`.

    CSV and JSON have only rows, so the units and notes become further columns. ECSV has them in its header.
    """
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
    places = {**rows.places, PROVENANCE: len(Place)}  # behind every other column
    return _csv(dict(sorted(columns.items(), key=lambda column: places.get(column[0], Place.BEFORE_NOTES))))


def _causes(rows: Rows) -> list[list[str]]:
    """Return the causes of doubt in each row."""
    return [str(text).split(BETWEEN_CAUSES) if text else [] for text in rows.columns.get(DOUBT_CAUSE, ())]


def _letters(rows: Rows) -> dict[str, str]:
    """Return a letter for each cause of doubt in the table."""
    return dict(zip(dict.fromkeys(cause for row in _causes(rows) for cause in row), string.ascii_letters, strict=False))


def footnotes(rows: Rows, cells: list[list[str]]) -> list[str]:
    """Return a line that explains each mark in `cells`, which `readable` made from these rows."""
    meanings = {DOUBTFUL_MARK: "doubtful", FILLS_SKY: "the circle fills the sky, so no aperture is left outside it"}
    found = [f"{mark}: {meaning}." for mark, meaning in meanings.items() if any(mark in row for row in cells)]
    return [*(f"{DOUBTFUL_MARK}{letter}: {cause}." for cause, letter in _letters(rows).items()), *found]


def _marks(rows: Rows) -> list[str]:
    """Return each row's mark: a star, followed by the letters of its causes."""
    letters = _letters(rows)
    endings = ["".join(sorted(letters[one] for one in row)) for row in _causes(rows)]
    marked = zip_longest(rows.columns[DOUBTFUL], endings, fillvalue="")
    return [DOUBTFUL_MARK + ending if is_doubtful else "" for is_doubtful, ending in marked]


def readable(rows: Rows) -> list[list[str]]:
    """Return rows of text for people to read: the names, the units, and then the rounded values.

    The error of a value stands in the next column, and decides how many digits of the value are shown.
    """
    columns = []
    marks: list[list[str]] = []
    for name, column in rows.columns.items():
        if name.endswith("_error") and name.removesuffix("_error") in rows.columns:
            continue
        values, heading = _plain_values(column), [name, rows.units.get(name, "")]
        if name == DOUBTFUL and any(values):
            marks = [[*heading, *_marks(rows)]]
        if name in (DOUBTFUL, DOUBT_CAUSE):
            continue
        if name == "circle_status" and "aperture_circle" in rows.columns:
            pairs = zip(values, rows.columns["aperture_circle"], strict=True)
            values = [FILLS_SKY if status == "circle" and aperture == 0 else status for status, aperture in pairs]
        # The bounds rate_low and rate_high are rounded by rate_error, as rate is.
        errors = rows.columns.get(re.sub("(_low|_high)$", "", name) + "_error")
        if errors is None:
            columns.append([*heading, *(_rounded(name, value) for value in values)])
            continue
        negligible = _NEGLIGIBLE_FRACTION * max(map(abs, filter(None, values)), default=0.0)
        shown = [_with_error(name, *pair, negligible) for pair in zip(values, _plain_values(errors), strict=True)]
        columns.append([*heading, *(value for value, _ in shown)])
        if f"{name}_error" in rows.columns:
            columns.append(["error", "", *(error for _, error in shown)])
    return [list(row) for row in zip(*columns, *marks, strict=True)]


def _rounded(name: str, value: Any) -> str:
    """Format a value that has no error. Coordinates lose their trailing zeros, and results show five digits."""
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if name.startswith("circle_"):
        return f"{round(value, 2) + 0.0:.2f}"
    exact = (name.startswith(("lg_energy", "level", "xmax", "zenith")) and "weight" not in name) or "." in name
    return f"{value:g}" if exact else f"{value:#.5g}".removesuffix(".")


def _with_error(name: str, value: float | None, error: float | None, negligible: float) -> tuple[str, str]:
    """Format a value and its error. The error is rounded up to one digit, and the value ends at that digit."""
    if value is None or error is None:
        return _rounded(name, value), "-"
    if abs(value) <= error < negligible:
        return "0", "0"
    if error < _ROUNDING_ERROR * max(abs(value), 1):
        return f"{value:.5g}", "0"
    place = math.floor(math.log10(error))
    digit = math.ceil(error / 10.0**place - 1e-9)  # 3.0000000001 is still 3
    if digit == 10:
        place, digit = place + 1, 1
    if place < -6:  # too many leading zeros to read
        return f"{round(value, -place):.5g}", f"{digit}e{place}"
    decimals = max(-place, 0)
    return f"{round(value, -place):.{decimals}f}", f"{digit * 10.0**place:.{decimals}f}"


def _plain_values(column: Sequence[Any] | np.ndarray[Any, Any]) -> list[Any]:
    """Return a column as Python values. Times become ISO 8601 text, and NaN and infinity become None."""
    if not isinstance(column, np.ndarray):
        return list(column)
    if column.dtype.kind == "M":
        return [f"{time}Z" for time in np.datetime_as_string(column, "s")]
    if column.dtype.kind != "f":
        return list(column.tolist())
    if column.dtype == np.float32:  # without the digits that widening would invent
        column = column.astype(str).astype(float)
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
    """Quote text for CSV, and keep a spreadsheet from running it as a formula."""
    # The whole column is searched first, because that is fast and usually finds nothing.
    together = f"\0{joined(texts)}\0"
    if _MAY_BE_FORMULA.search(together):
        texts = [f"'{text}" if _is_formula(text) else text for text in texts]
    if any(mark in together for mark in '",\n\r#%/ '):
        texts = ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]
    return texts


def _is_formula(text: str) -> bool:
    """Tell whether a spreadsheet would take the text for a formula. A signed number is not one."""
    return text.lstrip().startswith(tuple("=+-@")) and all(to_number(text.strip(), mark) is None for mark in ".,")


def _ecsv_header(rows: Rows) -> str:
    """Return the comment lines that give each column's type and unit, and the notes."""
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
