"""This module splits a table's name into its file, its sheet and what the user states about its columns.

In book.xlsx#Antennas#east=2[ft],north=3[ft] the part with an equals sign is the statement. It is written as --columns
is. Since the name is plain text, it serves in workflows, on the command line and in programs alike.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from radioeff.errors import InputError
from radioeff.formats.text import PathLike

_NEXT_ROLE = r"(?=\s*\w+\s*=)"


@dataclass(frozen=True)
class TableName:
    """These are the parts of a table's name. The sheet and the statement are empty if it has none."""

    file: Path
    sheet: str
    statement: str
    folder: Path  # from which the name counts where the user wrote it, such as a workflow's

    def __fspath__(self) -> str:
        return f"{self.place}#{self.statement}" if self.statement else str(self.place)

    @property
    def place(self) -> Path:
        """The file with its sheet, as messages name it."""
        return Path(f"{self.file}#{self.sheet}") if self.sheet else self.file

    def followed_by(self, ending: str) -> str:
        """Return the name that the user must write, in the same spot, to add a sheet or a statement to this one."""
        if self.place.is_relative_to(self.folder):
            return f"{self.place.relative_to(self.folder)}#{ending}"
        return f"{self.place if self.place.is_absolute() else os.path.relpath(self.place, self.folder)}#{ending}"


def split_name(name: PathLike, folder: Path = Path()) -> TableName:
    """Return the parts of a table's name. A file that has a # in its own name, or in its folder's, is kept whole."""
    if isinstance(name, TableName):
        return name
    text = os.fspath(name)
    marks = [mark.start() for mark in re.finditer("#", text)]
    existing = (end for end in (len(text), *reversed(marks)) if os.path.exists(text[:end]))
    end = next((end for end in existing if not os.path.isdir(text[:end])), None)
    if end is None:  # the error for a missing file is to name the file alone
        mark = re.search(f"#{_NEXT_ROLE}", text)
        end = mark.start() if mark else len(text)
    sheet, *statement = re.split(f"#{_NEXT_ROLE}", text[end:])
    return TableName(Path(text[:end]), sheet.removeprefix("#"), ",".join(statement), folder)


def parse_statement(texts: Iterable[str], where: str) -> dict[str, str]:
    """Return the column for each role, from texts of the form ROLE=HEADER. Commas may separate several pairs."""
    pairs = [pair.partition("=") for text in texts if text for pair in re.split(f",{_NEXT_ROLE}", text)]
    columns = {role.strip(): choice for role, equals, choice in pairs if equals}
    if len(columns) < len(pairs):
        raise InputError(f'Give {where} as ROLE=HEADER, once for each role, such as "zenith=ZE[rad],energy=3[EeV]".')
    return columns
