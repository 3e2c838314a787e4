"""Print results, save tables and plots, and parse the options that hold lists or a workflow's keys.

Results go to stdout. Warnings and progress go to stderr, so that a result can be piped into a file.
"""

import io
import os
import re
import sys
import textwrap
import tomllib
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from radioeff.cli.options import Format
from radioeff.errors import InputError, printable

if TYPE_CHECKING:
    import xarray as xr

    from radioeff.formats.tables.export import Rows
    from radioeff.formats.text import PathLike

_TEXT_COLUMNS, _TABLE_COLUMNS = 100, 120


def say(text: object = "", end: str = "\n") -> None:
    """Print text to stdout, with characters that are unsafe for a terminal made harmless."""
    print(printable(str(text)), end=end)


def say_wrapped(text: str) -> None:
    """Print each line of the text as a paragraph that fits the screen. Names and paths stay whole."""
    for line in text.split("\n"):
        say(textwrap.fill(line, _TEXT_COLUMNS, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False))


def wants_summary(kind: Format | None) -> bool:
    """Tell whether to print only the answer, on one screen. That is so on a terminal, unless a format is given."""
    return kind is None and sys.stdout.isatty()


def _warnings_are_in_view() -> bool:
    """Tell whether the reader of stdout has seen the warnings, as on a terminal or in a log of both streams."""
    try:
        return sys.stdout.isatty() or os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):  # a stream that is no file
        return False


def check_outputs(*inputs: object, table: Path | None = None, other: Path | None = None) -> None:
    """Refuse an output file whose folder is missing, or that is also an input, or a table of unknown format.

    Commands call this before their work, so that a mistyped name costs neither time nor an input file.
    """
    from radioeff.formats.tables.export import format_of
    from radioeff.formats.tables.naming import split_name

    for path in filter(None, (table, other)):
        if not path.absolute().parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if any(given and split_name(str(given)).file.resolve() == path.resolve() for given in inputs):
            raise InputError(f"{path} is an input of this command. Write to another file.")
    if table:
        format_of(table)


def show_table(data: "xr.Dataset", kind: Format | None, file: Path | None = None) -> None:
    """Print a result as a table in the format `kind`, and also write it to `file` if one is given."""
    from radioeff.formats.tables.export import export, rows_of

    if file:
        export(data, file)
    show_rows(rows_of(data), kind or Format.TABLE)


def show_rows(rows: "Rows", kind: Format) -> None:
    """Print rows in the format `kind`. A table for people to read is followed by notes that explain it."""
    from radioeff.formats.tables.export import render

    if kind != Format.TABLE:
        show_file(render(rows, kind))
        return
    show_notes(rows, show_columns(rows))


def show_notes(rows: "Rows", cells: list[list[str]]) -> None:
    """Print the notes that explain a table, of which `cells` have been printed."""
    from radioeff.labels import BAND, BUDGET

    explain_marks(rows, cells)
    if "statistic" in rows.notes:
        say(f"\nEfficiency: the {rows.notes['statistic']} of the detection probability.")
    if any(name.startswith("aperture_total") for name in rows.columns):
        say("Apertures count cores in the fiducial area only, aperture_total too. radioeff rate counts all cores.")
    if "error" in cells[0]:
        say("error: an estimate of the numerical error alone, in the unit of the column before it; - if there is none.")
    if "flux_low" in rows.columns:
        say("flux_low, flux_high: statistical, the 68 % Poisson interval.")
    for name in ("exposure", "events", "flux_systematic"):
        if f"{name}_low" in rows.columns:
            say(f"{name}_low, {name}_high and the like: systematic, the range over the variations for the same cuts.")
            if BAND in rows.notes:
                say_wrapped(f"That is {rows.notes[BAND]}.")
    for name in ("energy_resolution", "flux_model", "aim", BUDGET):
        if name in rows.notes:
            say_wrapped(f"{name.replace('_', ' ').capitalize()}: {rows.notes[name]}.")
    if "warnings" in rows.notes and not _warnings_are_in_view():  # the file may be read without what stderr showed
        say_wrapped(f"Warnings: {rows.notes['warnings']}")
    show_standing(rows)


def explain_marks(rows: "Rows", cells: list[list[str]]) -> None:
    """Print one footnote for each kind of mark that stands in these cells."""
    from radioeff.formats.tables.export import footnotes

    for footnote in footnotes(rows, cells):
        say(printable(footnote))


def show_standing(rows: "Rows") -> None:
    """Print where the model's constants come from, if the rows record that."""
    from radioeff.workflow.description import by_section

    if rows.standing:
        say_wrapped("\n  ".join(["Constants: where they come from, by section", *by_section(rows.standing)]))


def show_columns(rows: "Rows", in_blocks: bool = True) -> list[list[str]]:
    """Print rows as aligned columns without notes, and return the printed cells, with the header first."""
    from radioeff.formats.tables.export import readable

    cells = [[printable(cell.replace("\n", " ")) for cell in row] for row in readable(rows)]
    for number, block in enumerate(_blocks(cells, rows.coordinates) if in_blocks else [range(len(cells[0]))]):
        if number:
            say()
        show_cells([[row[column] for column in block] for row in cells])
    return cells


def _blocks(cells: list[list[str]], coordinates: int) -> list[list[int]]:
    """Split a table's columns into blocks that fit a page, and that each begin with the coordinates."""
    from radioeff.labels import DOUBTFUL

    names, widths = cells[0], [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    blocks, attached = [list(range(coordinates))], ("error", DOUBTFUL)
    for column, name in list(enumerate(names))[coordinates:]:
        # A value starts a new block unless its error and its band fit too.
        family, stop = (f"{name}_low", f"{name}_high", *attached), column + 1
        while stop < len(names) and names[stop] in family:
            stop += 1
        width = sum(widths[earlier] for earlier in blocks[-1]) + sum(widths[column:stop])
        if width > _TABLE_COLUMNS and column > coordinates and name not in attached:
            blocks.append(list(range(coordinates)))
        blocks[-1].append(column)
    return blocks


def show_cells(cells: list[list[str]]) -> None:
    """Print rows of text in right-aligned columns, and leave out empty rows."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in filter(any, cells):
        say("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def show_file(content: str) -> None:
    """Print a file's content as UTF-8, whatever the locale."""
    sys.stdout.flush()
    sys.stdout.buffer.write(printable(content).encode())


class PrintedFile(io.BytesIO):
    """A file for the library to write into, whose content goes to stdout."""

    def write(self, content: Any, /) -> int:
        show_file(content.decode())
        return len(content)


def parse_columns(texts: list[str] | None) -> dict[str, str] | None:
    """Return the column for each role, from texts of the form ROLE=HEADER. Commas may separate several pairs."""
    from radioeff.formats.tables.naming import parse_statement

    return parse_statement(texts or [], "--columns") or None


def save_plot(path: Path | None, data: Any, *panels: str | tuple[str, dict[str, Any]]) -> None:
    """Draw `data` into a file, if a path is given.

    Each panel is the name of a function of radioeff.plots, alone or paired with its options.
    """
    if path:
        from radioeff import plots
        from radioeff.plots.style import save

        named = [(panel, {}) if isinstance(panel, str) else panel for panel in panels]
        save(path, *(partial(getattr(plots, name), data, **options) for name, options in named))


def parse_numbers(text: str | None, option: str) -> list[float] | None:
    """Return the numbers of a list such as 17,17.5,18 or of a range START:STOP:STEP. Errors name `option`."""
    from radioeff.formats.sections import expand_range

    try:
        if text and ":" in text:
            start, stop, step = map(float, text.split(":"))
            return list(expand_range({"start": start, "stop": stop, "step": step}))
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} {text}: write a list such as 17,17.5,18, or START:STOP:STEP.") from None


def parse_value(text: str) -> Any:
    """Return a value that is written as in TOML. Words need no quotes, alone or in a list, as a shell removes them."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except ValueError:
        text = text.strip()
        return [word.strip() for word in text[1:-1].split(",")] if text[:1] + text[-1:] == "[]" else text
    return value


@overload
def overridden(workflow: str, settings: list[str] | None) -> "PathLike": ...
@overload
def overridden(workflow: None, settings: list[str] | None) -> None: ...
def overridden(workflow: str | None, settings: list[str] | None) -> "PathLike | None":
    """Return the workflow with the keys of --set, each of which is a text of the form KEY=VALUE."""
    from radioeff.loading.overrides import Overridden

    if not settings:
        return workflow
    if workflow is None:
        raise InputError("--set changes a workflow, but none is given. Name one, or remove --set.")
    if Path(workflow).expanduser().is_dir() or Path(workflow).suffix == ".zarr":
        raise InputError(f"--set cannot change {workflow}, which is a result. Give its workflow, or remove --set.")
    values: dict[str, Any] = {}
    for text in settings:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (re.fullmatch(r"[\w-]+(\.[\w-]+)*", name) and value):
            raise InputError(f"--set {text}: write SECTION.KEY=VALUE, as in antenna.snr=5.")
        path = name.split(".")
        name = ".".join([*map(str.casefold, path[:2]), *path[2:]])  # the parameters of a user's class keep their case
        if name in ("preset", "include"):
            raise InputError(f"--set cannot change {name}, which is read before all keys. Put it into the workflow.")
        if any(f"{name}.".startswith(f"{other}.") or other.startswith(f"{name}.") for other in values):
            raise InputError(f"--set gives {name} twice. Keep one.")
        values[name] = parse_value(value)
    return Overridden(workflow, values)
