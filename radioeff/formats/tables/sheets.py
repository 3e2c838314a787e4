"""This module reads spreadsheets (xlsx, xls and ods). Each sheet becomes CSV text with one line for each row."""

import csv
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from radioeff.errors import InputError, suggestion
from radioeff.formats.text import MEGABYTE

MOST_CELLS = 20_000_000
_SIGNATURES = (b"PK\3\4", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls
# This matches an opening tag in an ods file, such as <table:table-row ...>, and captures its name and attributes.
_ROW_OR_CELL = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)>")


def file_and_sheet(path: Path) -> tuple[Path, str]:
    """Split a path such as book.xlsx#Antennas into the file and the sheet's name, which is empty if not given."""
    match = re.fullmatch(r"(?is)(.*?\.(?:xls[xm]?|ods))#(.+)", str(path))
    return (Path(match[1]), match[2]) if match and not path.exists() else (path, "")


def is_spreadsheet(path: Path) -> bool:
    """Tell by its first bytes whether the file is a spreadsheet."""
    file = file_and_sheet(path)[0]
    try:
        if not file.is_file():  # a pipe can be read only once
            return False
        with file.open("rb") as opened:
            return opened.read(4) in _SIGNATURES
    except OSError:
        return False


def read_sheets(path: Path, most_bytes: int) -> dict[str, str]:
    """Return CSV text by sheet name: for the sheet that the path names, or else for all that are not hidden."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    file, wanted = file_and_sheet(path)
    try:
        _require_small(file, most_bytes)
        with file.open("rb") as opened, CalamineWorkbook.from_filelike(opened) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
            if wanted:
                names = [name for name in book.sheet_names if name.casefold() == wanted.casefold()]
                if not names:
                    raise InputError(f"{file} has no sheet '{wanted}'. {suggestion(wanted, book.sheet_names)}")
            return {name: _as_csv(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}
    except (CalamineError, zipfile.BadZipFile):
        raise InputError(f"{file} is not a text file, nor a whole xlsx or ods file. Export it as CSV.") from None


def _require_small(file: Path, most_bytes: int) -> None:
    """Refuse a spreadsheet that is too large when unpacked.

    A sheet is held as a full rectangle, so a single cell far from the rest could take all memory.
    """
    too_large = InputError(f"{file} is larger than the limit of {most_bytes // MEGABYTE} MB for such a file, unpacked.")
    if file.stat().st_size > most_bytes:
        raise too_large
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        if sum(part.file_size for part in parts) > most_bytes:
            raise too_large
        for part in parts:
            count = _cells_in_ods if part.filename == "content.xml" else _cells_in_xlsx
            if count(archive.read(part)) > MOST_CELLS:
                raise InputError(
                    f"{file} has a sheet that spans over {MOST_CELLS:,} cells, the limit. "
                    "Delete stray cells far from the table, or export it as CSV."
                )


def _cells_in_xlsx(xml: bytes) -> int:
    """Return the number of cells in the rectangle from A1 that covers all filled cells of an xlsx sheet."""
    # This captures AB and 12 from <c r="AB12">, and skips an empty cell, <c r="AB12"/>.
    filled = re.findall(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>', xml)
    letters = max({column for column, _ in filled}, key=lambda column: (len(column), column), default=b"")
    # Column letters are a number in base 26, with A = 1.
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
    return int(width * max((int(row) for _, row in filled), default=0))


def _cells_in_ods(xml: bytes) -> int:
    """Return the number of cells in the rectangle that covers the filled cells of an ods file's largest sheet."""
    rows = columns = height = width = most = 0
    for tag, attributes in (match.groups() for match in _ROW_OR_CELL.finditer(xml)):
        # One tag can stand for many, as in table:number-rows-repeated="500".
        repeated = re.search(rb'-repeated="(\d{1,18})', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            rows = height = width = 0
        elif tag == b"table-row":
            rows, columns = rows + count, 0
        else:
            columns += count
            if b"value" in attributes:
                height, width = rows, max(width, columns)
                most = max(most, height * width)
    return most


def _as_csv(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue()


def _as_text(cell: Any) -> str:
    """Write a cell as text on one line. Line breaks and NUL characters become a space."""
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return re.sub(r"[\r\n\0]+", " ", str(cell))
