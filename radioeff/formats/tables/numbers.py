"""Numbers as people and spreadsheets write them."""

import io
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from radioeff.formats.tables.packed import joined
from radioeff.numeric_types import Floats

_LONG_COLUMN = 250_000  # longer than any layout, whose bits enter the fingerprint
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ ']\d{3})+([.,]\d*)?")
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def tidy(cell: str) -> str:
    if not cell.isascii():
        # Superscripts would turn into digits: 10² is not 102.
        cell = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
    return cell.replace("\u2212", "-").strip()


def to_number(cell: str, decimal: str) -> float | None:
    """A tidy cell's value with this decimal mark, if it has one."""
    if _SPACED.fullmatch(cell):
        cell = cell.replace(" ", "").replace("'", "")
    other = "," if decimal == "." else "."
    if other in cell:
        if not _GROUPED[decimal].fullmatch(cell):
            return None
        cell = cell.replace(other, "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """A fast path for a column of finite numbers as programs write them."""
    text = joined(cells).encode()
    if text.translate(None, b"0123456789.+-eE\0"):
        return None
    try:
        if len(cells) < _LONG_COLUMN:
            values = np.fromiter(map(float, cells), float, len(cells))
        else:
            import pandas as pd  # four times faster, and the same to twelve digits

            options = {"header": None, "dtype": float, "na_filter": False, "skip_blank_lines": False}
            values = pd.read_csv(io.BytesIO(text.replace(b"\0", b"\n")), **options)[0].to_numpy()
    except ValueError:
        return None
    return values if len(values) == len(cells) and np.isfinite(values).all() else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of most of the cells that can be read with only one of them."""
    readable = [(to_number(cell, ".") is not None, to_number(cell, ",") is not None) for cell in map(tidy, cells)]
    points, commas = readable.count((True, False)), readable.count((False, True))
    return None if points == commas == 0 else "," if commas > points else "."
