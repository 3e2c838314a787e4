"""Finding the separator, the header and the rows of a delimited text file."""

import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from radioeff.errors import InputError, some, warn
from radioeff.formats.tables.columns import ALL_UNITS, key_of, with_unit
from radioeff.formats.tables.numbers import tidy, to_number
from radioeff.formats.tables.packed import PackedCells
from radioeff.formats.tables.table import Table
from radioeff.formats.text import PathLike, Text, read_text

_HEADER_SEARCH_LINES = 500
_BLOCK_CHARACTERS = 50_000
_SEPARATORS = (";", "\t", ",", "|", " ", "  ")  # " " is any white space, "  " at least two spaces
# A spreadsheet's error codes start with # too, but stand for a value.
_COMMENT = re.compile(r"\s*(#(?!DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|WERT!|#+[,;\t])|//|%)")
_SUMMARY_WORDS = {"total", "totals", "sum", "mean", "average"}


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always say of itself."""

    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '{self.decimal}', but must be '.' or ','.")


class _Start(NamedTuple):
    headers: list[str]
    separator: str
    lines_before_rows: int


def read_table_below(
    path: PathLike,
    is_header: Callable[[list[str]], bool] | None,
    expected: str,
    dialect: Dialect | None,
    most_bytes: int,
) -> Table:
    """Read the table below the first line that passes `is_header`; with None it needs no header.

    `expected` describes that header, for the message when there is none.
    """
    path, dialect = Path(path), dialect or Dialect()
    text = read_text(path, most_bytes, dialect.encoding)
    if re.match(r"\s*\[\s*\{", text.content):
        return _read_json_rows(path, text)
    top = text.content.split("\n", _HEADER_SEARCH_LINES + 20)[: _HEADER_SEARCH_LINES + 20]
    start = (_find_broken_header(top, is_header) or _find_header(top, is_header)) if is_header else _find_first_row(top)
    if start is None:
        first = next(line.strip() for line in top if line.strip())
        raise InputError(f"{path} has no header line with {expected}. It starts with: {first[:120]}")

    lines, cells = _read_plain_columns(text.content, start) or _read_columns(path, text.content, start)
    headers = _with_ecsv_units(start.headers, top)
    if lines and _is_row_of_units([column[0] for column in cells]):
        units = [column[0].strip(" []()-") for column in cells]
        headers = [f"{name} [{unit}]" if unit else name for name, unit in zip(headers, units, strict=True)]
        lines, cells = lines[1:], [column[1:] for column in cells]
    if not lines:
        raise InputError(f"{path} has a header but no rows. Export it again.")
    table = Table(path, headers, cells, lines, start.separator, dialect.decimal, text.unknown_code_page)
    for column in cells:
        if len(column) > 1 and column[-1].strip(" :").casefold() in _SUMMARY_WORDS and column.count(column[-1]) == 1:
            table.fail(-1, f"'{column[-1]}' looks like a summary, not a row of data. Remove or rename it.")
    return table


def _read_json_rows(path: Path, text: Text) -> Table:
    """A list of objects, as radioeff exports it. Its row numbers stand in for line numbers."""
    try:
        rows = json.loads(text.content, parse_float=str, parse_int=str)
        headers = list(dict.fromkeys(key for row in rows for key, _ in row.items()))
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a JSON list of rows: {error}.") from None
    cells = [["" if (value := row.get(name)) is None else str(value) for row in rows] for name in headers]
    units = rows[0]["units"] if isinstance(rows[0].get("units"), dict) else {}
    return Table(path, _with_units(headers, units), cells, range(1, len(rows) + 1), ",", ".", text.unknown_code_page)


def _with_units(headers: list[str], units: dict[str, str]) -> list[str]:
    return [with_unit(name, str(units.get(name, ""))) for name in headers]


def _split(line: str, separator: str) -> list[str]:
    if separator == "  ":
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == " ":
        if '"' not in line:
            return line.split()
        return [quoted.replace('""', '"') or bare for quoted, bare in re.findall(r'"((?:[^"]|"")*)"|(\S+)', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _find_header(top: list[str], is_header: Callable[[list[str]], bool]) -> _Start | None:
    """A title or a comment can hold the same words as a header, so a line of words counts only above data."""
    fallback = None
    for number, line in enumerate(top[:_HEADER_SEARCH_LINES]):
        starts = [
            _Start(headers, separator, number + 1)
            for separator in _SEPARATORS
            if is_header(headers := _headers_in(line, separator))
        ]
        if not starts:
            continue
        following = next((row for row in top[number + 1 :] if row.strip(" \t,;") and not _is_comment(row)), "")
        fitting = [start for start in starts if _is_data(following, start, is_header)]
        best = (fitting or starts)[0]
        if not _is_comment(line) and (fitting or not best.separator.isspace()):
            return best
        fallback = best if fitting or fallback is None else fallback  # the last comment above the data
    return fallback


def _find_broken_header(top: list[str], is_header: Callable[[list[str]], bool]) -> _Start | None:
    """One with line breaks in quoted cells, as spreadsheets write it."""
    is_open = [count % 2 == 1 for count in itertools.accumulate(line.count('"') for line in top[:50])]
    if True not in is_open or False not in is_open[(first := is_open.index(True)) :]:
        return None
    last = is_open.index(False, first)
    start = _find_header([*top[:first], " ".join(top[first : last + 1]), *top[last + 1 :]], is_header)
    is_that_one = start and start.lines_before_rows == first + 1 and not _is_comment(top[first])
    return start._replace(lines_before_rows=last + 1) if start and is_that_one else None


def _headers_in(line: str, separator: str) -> list[str]:
    line = line.lstrip(" #%/") if _is_comment(line) else line
    if separator == " ":  # "East [m]" is one header
        line = re.sub(r"\s+(?=[\[(])", "", line)
    headers = [cell.strip() for cell in _split(line, separator)]
    while headers and not headers[-1]:
        headers.pop()
    return headers


def _is_data(line: str, start: _Start, is_header: Callable[[list[str]], bool]) -> bool:
    cells, width = [cell.strip() for cell in _split(line, start.separator)], len(start.headers)
    plausible = bool(re.search(r"\d", line)) or _is_row_of_units(cells)
    return len(cells) >= width and not any(cells[width:]) and plausible and not is_header(cells)


def _find_first_row(top: list[str]) -> _Start | None:
    for number, line in enumerate(top):
        if line.strip() and not _is_comment(line):
            separator = next((s for s in _SEPARATORS if len(_split(line, s)) > 1), " ")
            if separator == "," and re.search(r"\d\s+[-+\d]", line):
                separator = " "  # the commas are decimal
            cells = _split(line, separator)
            if not any(to_number(tidy(cell), mark) is not None for cell in cells for mark in ".,"):
                return _Start([cell.strip() for cell in cells], separator, number + 1)
            return _Start([f"column {index + 1}" for index in range(len(cells))], separator, number)
    return None


def _records(path: Path, content: str, start: _Start, comments: dict[int, str]) -> Iterator[tuple[int, list[str]]]:
    """Rows with their line numbers. Comment lines go into `comments` instead."""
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
        rows = (_split(re.sub(r"\s#\s[^\"]*$", "", line), start.separator) for line in data_lines())
    else:
        rows = csv.reader(data_lines(), delimiter=start.separator, skipinitialspace=True, strict=True)
    try:
        for row in rows:
            yield row_start, row
            row_start = 0
    except csv.Error as error:
        raise InputError(f"{path}, line {row_start}: {error}. Check the quotation marks there.") from None


def _read_plain_columns(content: str, start: _Start) -> tuple[Sequence[int], list[Sequence[str]]] | None:
    """A fast path for what programs write: no quotes, comments, padding or blank lines, and full rows only."""
    separator, width = start.separator, len(start.headers)
    body = "\n" + "".join(content.split("\n", start.lines_before_rows)[start.lines_before_rows :]).removesuffix("\n")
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


def _read_columns(path: Path, content: str, start: _Start) -> tuple[Sequence[int], list[Sequence[str]]]:
    width = len(start.headers)
    lines: list[int] = []
    flat: list[str] = []  # a list per row would keep the garbage collector busy
    comments: dict[int, str] = {}
    for number, row in _records(path, content, start, comments):
        if len(row) != width or not row[0].strip():  # ordinary rows pass this one test
            if not any(map(str.strip, row)):
                continue
            if len(row) < width or any(map(str.strip, row[width:])):
                raise InputError(
                    f"{path}, line {number}: {len(row)} values for {width} columns ({', '.join(start.headers)}). "
                    "Give one value per column, and quote any that holds the separator."
                )
            row = row[:width]
        lines.append(number)
        flat += row
    like_rows = [
        number
        for number, line in comments.items()
        if len(_split(line.strip().lstrip("#%/ "), start.separator)) == width and re.search(r"\d", line)
    ]
    if like_rows:
        warn(f"{path}: {len(like_rows)} commented-out row(s) were left out, on line {some(like_rows)}.")
    return lines, [flat[index::width] for index in range(width)]


def _is_row_of_units(row: list[str]) -> bool:
    keys = {key_of(cell) for cell in row} - {""}
    return bool(keys & ALL_UNITS) and all(key in ALL_UNITS or key.isalpha() for key in keys)


def _with_ecsv_units(headers: list[str], top: list[str]) -> list[str]:
    if not top[0].startswith("# %ECSV"):
        return headers
    import yaml

    try:
        columns = yaml.load("\n".join(line[2:] for line in top[1:] if line.startswith("# ")), yaml.BaseLoader)
        units = {column["name"]: column.get("unit", "") for column in columns["datatype"]}
    except (yaml.YAMLError, KeyError, TypeError):
        raise InputError("The ECSV header cannot be read. Export the table again.") from None
    return _with_units(headers, units)
