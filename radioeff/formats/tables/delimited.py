"""This module finds the separator, the header and the rows of a delimited text file, such as CSV.

Titles and comments may stand above the header, a row of units below it, and a legend below the rows. `find_start`
locates the table, and `read_rows` reads it. Cells stay text, and are held column by column. Line numbers count from 1.
"""

import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import yaml

from radioeff.errors import InputError, short_list, warn
from radioeff.formats.tables.cells import NO_VALUE, PackedCells, tidy
from radioeff.formats.tables.columns import ALL_UNITS, key_of
from radioeff.formats.tables.table import Declared, Table, table_of_records, with_declared
from radioeff.formats.text import Text

_HEADER_SEARCH_LINES = 500
_LINES_BELOW_HEADER = 20  # in which a row of data must confirm the header
_BROKEN_HEADER_SEARCH_LINES = 50
_BLOCK_CHARACTERS = 50_000
SEPARATORS: Sequence[str] = (";", "\t", ",", "|", " ", "  ")  # " " is any white space, "  " at least two spaces
# A comment starts with #, // or %. A spreadsheet's error codes, such as #N/A or ###, are values and no comments.
_COMMENT = re.compile(
    r"\s*(#(?!DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|WERT!|SPILL!|CALC!|(#+|NV|[¡¿]?[A-Z/0]+[!?])[,;\t])|//|%)"
)
# This matches a header among others that only spaces separate. It keeps "lg E", "E^3 J" and "J [m-2 s-1]" whole.
_SPACED_HEADER = re.compile(
    r"(?i)(?:(?:lg|log|log10)\s+(?=e\b|energy)|(?<=\s)E[\^*\d.²³]*\s+(?=(?:J|flux)\b))?(?:\s*\[[^\]]*\]|\s*\([^)]*\)|\S)+"
)
# This matches a line that describes one column, such as "#col1 = E", "# 2 - flux" or "# Column 3: error".
_DESCRIPTION = re.compile(
    r"(?i)[#%/\s]*(?:col(?:umn)?[.\s#]*)?[\[($]?(\d\d?)(?:\s*[-=:.)\]]+\s*|\s+)([^\W\d].*|[<(].*)"
)
# This matches the start of a flux's unit, such as [GeV-1 m-2 sr-1 s-1] or 1/(km2 sr yr).
_FLUX_UNIT = re.compile(r"(?=.*sr)[\[( 1/]*([GTPE]?eV|[kc]?m|sr?|yr)(?![a-zA-Z])")
_LEGEND_CHARACTERS = 5000
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "description", "reason"}
_SUMMARY_WORDS = {"total", "totals", "sum", "mean", "average"}


HeaderTest: TypeAlias = Callable[[list[str]], bool]


class Start(NamedTuple):
    """This says where a table's rows begin in a file, and how they are split and named."""

    headers: list[str]
    separator: str
    lines_before_rows: int


def find_start(
    content: str, is_header: HeaderTest | None, separators: Sequence[str], may_name_fewer: bool
) -> Start | None:
    """Find the table below the first line that passes `is_header`, or return None if there is none.

    If `is_header` is None, the table starts at the first row of data, whatever stands above it. `may_name_fewer` allows
    a header that leaves the last columns without a name. The number of names then says little about their separator.
    """
    count = _HEADER_SEARCH_LINES + _LINES_BELOW_HEADER
    top = content.split("\n", count)[:count]
    if is_header is None:
        return _find_first_row(top, separators)
    start = _find_broken_header(top, is_header, separators) or _find_header(top, is_header, separators)
    if start and not may_name_fewer and _is_data(next(_rows_in(top[start.lines_before_rows :]), ""), start, is_header):
        return start
    return _find_free_header(top, is_header, separators, may_name_fewer) or start


def read_rows(path: Path, text: Text, start: Start, decimal: str | None) -> Table:
    """Read the rows from `start` on. A row of units joins the headers, and a last row such as "Total" is refused."""
    content, legend = _without_legend(text.content, start)
    lines, cells = _read_plain_columns(content, start) or _read_columns(path, content, start)
    headers = start.headers
    if lines and _is_row_of_units([column[0] for column in cells]):
        units = [re.sub(r"^\((.*)\)$", r"\1", column[0].strip(" []")).strip(" -") for column in cells]
        headers = [f"{name} [{unit}]" if unit else name for name, unit in zip(headers, units, strict=True)]
        lines, cells = lines[1:], [column[1:] for column in cells]
    if not lines:
        raise InputError(f"{path} has a header but no rows. Export it again.")
    notes = text.content.split("\n", start.lines_before_rows)[: start.lines_before_rows] + legend
    table = Table(path, headers, cells, lines, start.separator, decimal, text.unknown_code_page, notes=notes)
    last = [column[-1] for column in cells]
    for column, cell in zip(cells, last, strict=True):
        is_title = cell == next(filter(str.strip, last)) or not all(map(str.strip, last))
        if is_title and len(column) > 1 and cell.strip(" :").casefold() in _SUMMARY_WORDS and column.count(cell) == 1:
            table.fail(-1, f"'{cell}' looks like a summary, not a row of data. Remove or rename it.")
    return with_declared(table, _declared_in_ecsv(path, text.content) or _declared_in_column(table))


def holds_json_rows(content: str) -> bool:
    """Tell whether the text starts with [{, as a JSON list of objects does."""
    return bool(re.match(r"\s*\[\s*\{", content))


def read_json_rows(path: Path, text: Text) -> Table:
    """Read a JSON list with an object for each row, as radioeff exports it. Row numbers serve as line numbers."""
    try:
        rows = json.loads(text.content, parse_float=str, parse_int=str)
        table = replace(table_of_records(path, rows, "line"), unknown_code_page=text.unknown_code_page)
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON list of rows: {error}.") from None
    units = rows[0]["units"] if isinstance(rows[0].get("units"), dict) else {}
    return with_declared(table, [Declared(name, str(unit)) for name, unit in units.items()])


def _split(line: str, separator: str) -> list[str]:
    """Split one line into cells."""
    if separator == "  ":
        # In "North arm  12", only two spaces or a tab separate cells.
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == " ":
        if "<" in line or "≤" in line:  # the sign of an upper limit stays with its number
            line = re.sub(r"([<≤]=?) +(?=\d)", r"\1", line)
        if '"' not in line:
            return line.split()
        # A cell is "quoted text", in which "" stands for one quotation mark, or a run without spaces.
        return [quoted.replace('""', '"') or bare for quoted, bare in re.findall(r'"((?:[^"]|"")*)"|(\S+)', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _rows_in(lines: Sequence[str]) -> Iterator[str]:
    """Yield the lines that are neither blank nor comments."""
    return (line for line in lines if line.strip(" \t,;") and not _is_comment(line))


def _find_header(top: list[str], is_header: HeaderTest, separators: Sequence[str]) -> Start | None:
    """Find the header among the lines at the top of a file.

    A title or a comment can hold the same words as a header. So a comment, or a line split at spaces that has no data
    below it, is used only if no better line follows.
    """
    fallback = None
    for number, line in enumerate(top[:_HEADER_SEARCH_LINES]):
        starts = [
            Start(headers, separator, number + 1)
            for separator in separators
            if is_header(headers := _headers_in(line, separator))
        ]
        if not starts:
            continue
        if any(len(start.headers) > 1 and not start.separator.isspace() for start in starts) or "\t" in line:
            starts = [start for start in starts if len(start.headers) > 1] or starts  # "date,time" is not one header
        following = next(_rows_in(top[number + 1 :]), "")
        fitting = [start for start in starts if _is_data(following, start, is_header)]
        best = (fitting or starts)[0]
        if not _is_comment(line) and (fitting or not best.separator.isspace()):
            return best
        fallback = best if fitting or fallback is None else fallback  # the last comment above the data
    return fallback


def _find_free_header(
    top: list[str], is_header: HeaderTest, separators: Sequence[str], may_name_fewer: bool
) -> Start | None:
    """Find names that are not laid out as the rows are: with another separator, or on a line for each column.

    Of several such headers, the last one above the rows counts.
    """
    found = None
    for number, line in enumerate(top[:_HEADER_SEARCH_LINES]):
        if found and number >= found.lines_before_rows:
            break
        is_listed = _DESCRIPTION.fullmatch(line)
        for headers in filter(is_header, [_described_columns(top[: number + 1])] if is_listed else readings_of(line)):
            below = (row for row in _rows_in(top[number + 1 :]) if not _DESCRIPTION.fullmatch(row) or not is_listed)
            row = next((row for row in below if not _is_row_of_units(readings_of(row)[0])), "")
            cells = _split(row, separator := _separator_of(row, separators))
            if _count_numbers(cells) and (0 if may_name_fewer else _filled_width(cells)) <= len(headers) <= len(cells):
                found = Start(_named(headers, len(cells)), separator, top.index(row, number))
                break
    return found


def readings_of(line: str) -> list[list[str]]:
    """Return the ways in which a line of text may list headers, the likeliest first."""
    line = re.sub(r"(?i)^[#%/\s]*([\w ]*\b(columns?|format)\b[\w ]*:)?", "", line)
    readings = [_headers_in(line, separator) for separator in ("\t", ";", ",", "|")]
    readings += [re.split(r"\s+-\s+", line.strip()), re.split(r"\s{2,}(?![\s\[(])", line.strip())]
    return [*(headers for headers in readings if len(headers) > 1), _headers_in(line, " ")]


def _described_columns(lines: Sequence[str]) -> list[str]:
    """Return the texts of the last list in these lines that numbers the columns one by one, from 0 or from 1."""
    texts: list[str] = []
    first = 1
    for match in filter(None, map(_DESCRIPTION.fullmatch, lines)):
        if texts and int(match[1]) == first + len(texts):
            texts.append(match[2].strip())
        elif int(match[1]) <= 1:
            first, texts = int(match[1]), [match[2].strip()]
    return texts


def _named(headers: list[str], width: int) -> list[str]:
    """Return a header for each of `width` columns. Those that have none are named by their number."""
    return headers[:width] + [f"column {number}" for number in range(len(headers) + 1, width + 1)]


def _find_broken_header(top: list[str], is_header: HeaderTest, separators: Sequence[str]) -> Start | None:
    """Find a header that has line breaks within quoted cells, as spreadsheets write it."""
    # A quoted cell is still open after a line if the number of quotation marks so far is odd.
    is_open = [
        count % 2 == 1 for count in itertools.accumulate(line.count('"') for line in top[:_BROKEN_HEADER_SEARCH_LINES])
    ]
    if True not in is_open or False not in is_open[(first := is_open.index(True)) :]:
        return None
    last = is_open.index(False, first)
    start = _find_header([*top[:first], " ".join(top[first : last + 1]), *top[last + 1 :]], is_header, separators)
    is_that_one = start and start.lines_before_rows == first + 1 and not _is_comment(top[first])
    return start._replace(lines_before_rows=last + 1) if start and is_that_one else None


def _headers_in(line: str, separator: str) -> list[str]:
    """Split a line into headers, without a leading comment sign or empty cells at the end."""
    line = line.lstrip(" #%/") if _is_comment(line) else line
    if separator == " " and '"' not in line:
        headers = [header.strip() for header in _SPACED_HEADER.findall(line)]
        # A dash stands between names, as in "E - flux", or for a missing unit.
        return headers if _is_row_of_units(headers) else [header for header in headers if header != "-"]
    if separator == " ":  # "East [m]" becomes "East[m]", to stay one header
        line = re.sub(r"\s+(?=[\[(])", "", line)
    headers = [cell.strip() for cell in _split(line, separator)]
    while headers and not headers[-1]:
        headers.pop()
    return headers


def _is_data(line: str, start: Start, is_header: HeaderTest) -> bool:
    """Tell whether the line could be a row of data, or of units, under these headers."""
    cells, width = [cell.strip() for cell in _split(line, start.separator)], len(start.headers)
    plausible = bool(re.search(r"\d", line)) or _is_row_of_units(cells)
    cells = _with_whole_remark(cells, start)
    # A row may hold a header's word, as that of an event which was rejected by "energy" does.
    names_columns = is_header(cells) and _count_numbers(cells) < 2
    return len(cells) >= width and not any(cells[width:]) and plausible and not names_columns


def _with_whole_remark(cells: list[str], start: Start) -> list[str]:
    """Make one cell of a remark in the last column, which may be missing or may hold the separator.

    If a number stands there, the row is left as it is, because its values may have shifted by a column.
    """
    last = len(start.headers) - 1
    if key_of(start.headers[last]) not in _REMARKS or len(cells) < last or _count_numbers(cells[last : last + 1]):
        return cells
    return [*cells[:last], start.separator.join(cells[last:])]


def _find_first_row(top: list[str], separators: Sequence[str]) -> Start | None:
    """Find the first row of data. The line of words above it is its header, if it has as many cells."""
    rows = [(number, line) for number, line in enumerate(top) if line.strip(" \t,;") and not _is_comment(line)]
    for (number, line), (_, following) in itertools.pairwise([*rows, (0, "")]):
        cells = _split(line, separator := _separator_of(line, separators))
        if _count_numbers(cells) == 1 and re.match(r"[^\d,;\t|]+[:=]\s", line):
            continue  # a title such as "Latitude: 41.0"
        numbers, is_as_wide = _count_numbers(cells), not following or len(_split(following, separator)) == len(cells)
        if numbers > len(cells) / 2 or (numbers and is_as_wide):
            above = [_headers_in(earlier, separator) for earlier in top[:number] if earlier.strip(" \t,;")]
            while above and _is_row_of_units(above[-1]) and len(above) > 1 and len(above[-2]) == len(above[-1]):
                number, above = number - 1, above[:-1]
            if above and not _count_numbers(above[-1]) and len(cells) >= len(above[-1]) >= _filled_width(cells):
                return Start(above[-1], separator, number)
            described = _described_columns(top[:number])
            return Start(_named(described if len(described) == len(cells) else [], len(cells)), separator, number)
    return None


def _separator_of(row: str, separators: Sequence[str]) -> str:
    """Return the separator of a row of data."""
    separator = next((s for s in separators if len(_split(row, s)) > 1), separators[-1][0])
    # In "A1 12,5 -3,25" the commas are decimal marks. In "7.8 7.9<tab>1e-18" a space separates numbers too.
    has_decimal_commas = separator == "," and ", " not in row and re.fullmatch(r"(\S*\s+[-+]?\d+(,\d+)?)+\s*", row)
    has_mixed_blanks = separator == "\t" and re.search(r"(^|\t) *[-+]?\d+\.\d+ +[-+]?\d+\.\d", row)
    return " " if " " in separators and (has_decimal_commas or has_mixed_blanks) else separator


def _without_legend(content: str, start: Start) -> tuple[str, list[str]]:
    """Split off the lines of prose that end a file. A blank line or a comment sign must set them off from the rows."""

    def is_prose(line: str) -> bool:
        line = line.lstrip("#%/ ") if _is_comment(line) else line  # a row that is commented out gets its warning
        words = re.split(r"[\s,;|]+", line.strip())
        is_row = len(_split(line, start.separator)) == len(start.headers) or _is_data(line, start, lambda _: False)
        most_numbers = max(len(words) // 4, 1) if len(words) > 2 else 0
        return not line.strip() or (_count_numbers(words) <= most_numbers and not is_row)

    last = content[-_LEGEND_CHARACTERS:].split("\n")[1:]
    prose = list(itertools.takewhile(is_prose, reversed(last)))[::-1]
    legend = list(itertools.dropwhile(lambda line: line.strip() and not _is_comment(line), prose))
    return (content.removesuffix("\n".join(legend)), legend) if any(legend) else (content, [])


def _count_numbers(cells: list[str]) -> int:
    """Count the cells that start like a number, a date or a time: -1.5e3, 2024-02-01T18 or 18:30, but not 12a.

    An angle such as 52°54' and a spreadsheet's error count too, so that their row is never taken for a header.
    """
    start = r"[-+.]?\d[\d.,:/eE+-]*(T[\d:]|°|d\d+m|\s|$)"
    return sum(bool(re.match(start, cell) or NO_VALUE.fullmatch(cell)) for cell in map(tidy, cells))


def _filled_width(cells: list[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    return max(index + 1 for index, cell in enumerate(cells) if cell.strip())


def _records(path: Path, content: str, start: Start, comments: dict[int, str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its line number. Comment lines are put into `comments` instead."""
    lines = itertools.islice(enumerate(io.StringIO(content), 1), start.lines_before_rows, None)
    row_start = 0  # 0 between rows; a # within a quoted cell starts no comment

    def data_lines() -> Iterator[str]:
        nonlocal row_start
        for number, line in lines:
            if not row_start and _is_comment(line):
                comments[number] = line
            else:
                row_start = row_start or number
                yield line

    rows: Iterator[list[str]]
    if start.separator in (" ", "  "):
        # The pattern removes a comment at the end of a row, as in "1 2 # moved".
        rows = (_split(re.sub(r"\s#\s[^\"]*$", "", line), start.separator) for line in data_lines())
    else:
        rows = csv.reader(data_lines(), delimiter=start.separator, skipinitialspace=True, strict=True)
    try:
        for row in rows:
            yield row_start, row
            row_start = 0
    except csv.Error as error:
        raise InputError(f"{path}, line {row_start}: {error}. Check the quotation marks there.") from None


def _read_plain_columns(content: str, start: Start) -> tuple[Sequence[int], list[Sequence[str]]] | None:
    """Return the line numbers and the columns quickly, for a file as programs write it.

    Return None if it has quotes, comments, padding, blank lines or rows of another width.
    """
    separator, width = start.separator, len(start.headers)
    body = "\n" + "".join(content.split("\n", start.lines_before_rows)[start.lines_before_rows :]).removesuffix("\n")
    # The pattern finds a line that starts with no letter, digit, sign or point, such as a comment or a blank line.
    if separator.isspace() or '"' in body or f"{separator} " in body or re.search(r"\n(?![\w+.-])", body):
        return None
    pieces: list[list[str]] = [[] for _ in range(width)]
    position = 0
    while position < len(body):
        stop = body.find("\n", position + _BLOCK_CHARACTERS)
        block = body[position : stop if stop > 0 else None]
        # Each line's end becomes a cell of its own, which shows whether all rows have the header's width.
        flat, count = block.replace("\n", f"{separator}\n{separator}").split(separator), block.count("\n")
        if len(flat) != count * (width + 1) + 1 or flat[1 :: width + 1].count("\n") != count:
            return None
        for index, column in enumerate(pieces):
            column.append("\n".join(flat[2 + index :: width + 1]))
        position += len(block)
    first, count = start.lines_before_rows + 1, body.count("\n")
    return range(first, first + count), [PackedCells(column, count) for column in pieces]


def _read_columns(path: Path, content: str, start: Start) -> tuple[Sequence[int], list[Sequence[str]]]:
    """Return the line numbers and the columns of any file, and warn of rows that are commented out."""
    width = len(start.headers)
    lines: list[int] = []
    flat: list[str] = []  # a list per row would keep the garbage collector busy
    comments: dict[int, str] = {}
    for number, row in _records(path, content, start, comments):
        if len(row) != width or not row[0].strip():  # ordinary rows pass this one test
            if not any(map(str.strip, row)):
                continue
            row = _with_whole_remark(row, start)
            if start.separator == "\t" and (len(row) < width or any(map(str.strip, row[width:]))):
                row = _aligned_with(flat[-width:], row)
            if len(row) < width or any(map(str.strip, row[width:])):
                raise InputError(
                    f"{path}, line {number}: {len(row)} values for {width} columns ({', '.join(start.headers)}). "
                    "Give one value per column, and quote any that holds the separator."
                )
            row = row[:width]
        lines.append(number)
        flat += row
    commented_rows = [
        number
        for number, line in comments.items()
        if len(_split(line.strip().lstrip("#%/ "), start.separator)) == width and re.search(r"\d", line)
    ]
    if commented_rows:
        count = len(commented_rows)
        warn(f"{path}: {count} commented-out row(s) were left out, on line {short_list(commented_rows)}.")
    return lines, [flat[index::width] for index in range(width)]


def _aligned_with(previous: list[str], row: list[str]) -> list[str]:
    """Return a row that has spaces or repeated tabs for tabs, laid out as the previous one, if its values fit that.

    Spaces separate nothing if the previous row has one within a cell.
    """
    has_spaces = any(" " in cell.strip() for cell in previous)
    values = [cell for cell in row if cell.strip()] if has_spaces else " ".join(row).split()
    if len(values) != sum(bool(cell.strip()) for cell in previous):
        return row
    return [values.pop(0) if cell.strip() else "" for cell in previous]


def _is_row_of_units(row: list[str]) -> bool:
    """Tell whether the row holds at least one known unit, and otherwise only words."""
    keys = {"sr" if _FLUX_UNIT.match(cell) else key_of(cell) for cell in row} - {""}
    return bool(keys & {*ALL_UNITS, "sr"}) and all(key in ALL_UNITS or key.isalpha() for key in keys)


def _declared_in_ecsv(path: Path, content: str) -> list[Declared]:
    """Return the names, units and types in an ECSV header, or nothing for another kind of file."""
    if not content.startswith("# %ECSV"):
        return []

    lines = itertools.takewhile(lambda line: line.startswith("#"), itertools.islice(io.StringIO(content), 1, None))
    try:
        header = yaml.load("".join(line[2:] for line in lines if line.startswith("# ")), yaml.BaseLoader)
        return [
            Declared(entry["name"], str(entry.get("unit", "")), str(entry.get("datatype", "")))
            for entry in header["datatype"]
        ]
    except (yaml.YAMLError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: the ECSV header cannot be read. Export the table again.") from None


def _declared_in_column(table: Table) -> list[Declared]:
    """Return the units that radioeff's own CSV files list in a column, as in "xmax: g/cm2; zenith: deg"."""
    cell = table.cells[table.headers.index("units")][0] if "units" in table.headers else ""
    pairs = [pair.rpartition(": ")[::2] for pair in cell.split("; ")]
    return [Declared(name, unit) for name, unit in pairs if name in table.headers]
