"""This module reads spreadsheets (xlsx, xls and ods). Each sheet becomes CSV text with one line for each row."""

import csv
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from radioeff.errors import InputError, short_list, suggestion, warn
from radioeff.formats.text import MEGABYTE, Text

MOST_CELLS = 20_000_000
_SIGNATURES = (b"PK\3\4", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls
# This matches an opening tag in an ods file, such as <table:table-row ...>, and captures its name and attributes.
_ROW_OR_CELL = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)>")
_NEEDED_PART = re.compile(r"(\.xml|\.rels|^xl/(worksheets/)?\w+\.bin|^mimetype)$")
_UNCOMPUTED = b"formula with no stored value"
# This matches an xlsx cell that is an error or has a formula: <c r="A5" t="e"><f>1/0</f><v>#DIV/0!</v></c>.
_XLSX_FORMULA_OR_ERROR = re.compile(
    rb'<((?:\w+:)?)c(?=[^<>]*(?:\st="e"|>\s*<\1f\b))(?P<attributes>(?:\s[^<>]*)?)(?<!/)>\s*'
    rb"(?:<\1f\b[^<>]*>(?:[^<]*</\1f>)?\s*)?(?P<stored><\1v\b[^<>]*>(?:(?P<value>[^<]*)</\1v>)?\s*)?</\1c>"
)
# This matches the opening tag of an ods cell, and captures its attributes and the slash of an empty one.
_ODS_CELL = re.compile(rb'<table:table-cell((?:\s+[\w:-]+="[^"]*")+)\s*(/?)>')


def is_spreadsheet(file: Path) -> bool:
    """Tell by its first bytes whether the file is a spreadsheet."""
    try:
        if not file.is_file():  # a pipe can be read only once
            return False
        with file.open("rb") as opened:
            return opened.read(4) in _SIGNATURES
    except OSError:
        return False


def read_sheets(file: Path, wanted: str, most_bytes: int) -> dict[str, Text]:
    """Return CSV text by sheet name: for the `wanted` sheet, or else for all that are not hidden."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        with CalamineWorkbook.from_filelike(_with_errors_as_text(file, most_bytes)) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
            if wanted:
                names = [name for name in book.sheet_names if name.casefold() == wanted.casefold()]
                if not names:
                    raise InputError(f"{file} has no sheet '{wanted}'. {suggestion(wanted, book.sheet_names)}")
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile):
        raise InputError(f"{file} is not a text file, nor a whole xlsx or ods file. Export it as CSV.") from None
    for name, rows in sheets.items() if not zipfile.is_zipfile(file) else ():
        _warn_of_empty_rows(f"{file}#{name}", rows)
    return {name: Text(_as_csv(rows), False) for name, rows in sheets.items()}


def _warn_of_empty_rows(sheet: str, rows: list[list[Any]]) -> None:
    """Warn of empty rows below the first number of an xls sheet, where they cannot be told from rows of errors."""
    first = next((line for line, row in enumerate(rows, 1) if any(isinstance(cell, float) for cell in row)), 1)
    if empty := [line for line, row in enumerate(rows, 1) if line >= first - 1 and set(row) == {""}]:
        warn(f"{sheet}: row {short_list(empty)} is empty or holds only errors, and was left out. Save it as xlsx.")


def _with_errors_as_text(file: Path, most_bytes: int) -> io.BytesIO:
    """Return a copy of the file in which errors, and formulas with no stored value, are cells of text.

    calamine gives both as empty cells, so a row of them would be passed over like a blank line. It also holds a sheet
    as a full rectangle, so a single cell far from the rest could take all memory. Such a sheet is refused.
    """
    too_large = InputError(f"{file} is larger than the limit of {most_bytes // MEGABYTE} MB for such a file, unpacked.")
    if file.stat().st_size > most_bytes:
        raise too_large
    if not zipfile.is_zipfile(file):
        return io.BytesIO(file.read_bytes())
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(copy, "w") as changed:
        # Pictures and other attachments are not needed, so their size does not count.
        names = list(filter(_NEEDED_PART.search, dict.fromkeys(archive.namelist())))
        if sum(archive.getinfo(name).file_size for name in names) > most_bytes:
            raise too_large
        for name in names:
            part, is_ods = archive.read(name), name == "content.xml"
            if (_cells_in_ods(part) if is_ods else _cells_in_xlsx(part)) > MOST_CELLS:
                raise InputError(
                    f"{file} has a sheet that spans over {MOST_CELLS:,} cells, the limit. "
                    "Delete stray cells far from the table, or export it as CSV."
                )
            if is_ods:
                part = _ODS_CELL.sub(_marked_ods_cell, part)
            elif name.endswith(".xml"):
                part = _XLSX_FORMULA_OR_ERROR.sub(_marked_xlsx_cell, part)
            changed.writestr(name, part)
    copy.seek(0)
    return copy


def _marked_xlsx_cell(cell: re.Match[bytes]) -> bytes:
    attributes, value = cell["attributes"], cell["value"]
    if b't="e"' in attributes:
        text = value if value == b"#N/A" else b"error " + (value or b"#VALUE!")
    elif value or (b't="str"' in attributes and cell["stored"]):  # a formula may give empty text
        return cell[0]
    else:
        text = _UNCOMPUTED
    attributes = re.sub(rb'\st="\w*"', b"", attributes)
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (cell[1], attributes, cell[1], text, cell[1], cell[1])


def _marked_ods_cell(cell: re.Match[bytes]) -> bytes:
    is_error = b'value-type="error"' in cell[1]
    if not is_error and (b"table:formula=" not in cell[1] or b"office:value-type=" in cell[1]):
        return cell[0]
    repeats = b"".join(re.findall(rb'\stable:number-columns-repeated="\d+"', cell[1]))
    text = b"#VALUE!" if is_error else _UNCOMPUTED
    return b'<table:table-cell%b office:value-type="string" office:string-value="%b"%b>' % (repeats, text, cell[2])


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
            if b"value" in attributes or b"formula" in attributes:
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
