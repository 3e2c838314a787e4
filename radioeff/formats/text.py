"""This module decodes users' text files, whatever their encoding, and writes text files in one step."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from radioeff.errors import InputError
from radioeff.formats.scratch import scratch_beside

PathLike: TypeAlias = str | os.PathLike[str]
MEGABYTE = 10**6
MOST_KEY_PARTS = 16
# This matches, in order, TOML's """long text""", "text", # comment, '''long text''' and 'text'.
_TEXT_OR_COMMENT = re.compile(
    r'''(?s)"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*+'''
    + r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"""
)


class Text(NamedTuple):
    """This is the decoded content of a file, with a flag that is set if its encoding had to be guessed."""

    content: str  # with \n line ends
    unknown_code_page: bool  # ASCII is right, any other character may not be


def read_text(path: Path, most_bytes: int, encoding: str | None = None) -> Text:
    """Read a text file of at most `most_bytes`, and refuse one that is empty or binary.

    A byte order mark decides the encoding. Otherwise `encoding` does, and by default UTF-8 is tried, then the Windows
    code page cp1252.
    """
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > most_bytes
            raw = b"" if too_large else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(raw) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // MEGABYTE} MB for such a file.")

    detected = _wide_encoding(raw)
    unknown = False
    try:
        content = raw.decode(detected or encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: there is no encoding '{encoding}'. Try a name such as cp1252.") from None
    except UnicodeError:
        if detected or encoding:
            raise InputError(f"{path} is not {detected or encoding} text. Save it as UTF-8.") from None
        content, unknown = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    if "\0" in content or raw.startswith(b"PK\3\4"):  # the latter starts a zip archive
        raise InputError(f"{path} is not a text file. Export it as text, such as CSV.")
    content = content.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "```" in content:  # text pasted from Markdown keeps lines such as ```csv
        content = re.sub(r"(?m)^```\w*[ \t]*$", "", content)
    if not content.strip():
        raise InputError(f"{path} is empty. Save or export it again.")
    return Text(content, unknown)


def _wide_encoding(raw: bytes) -> str | None:
    """Return the name of the encoding if the bytes are UTF-16 or UTF-32, and otherwise None."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16 every second byte of ASCII text is zero. The margin from a half to a third allows other letters.
    sample = raw[:200]
    if len(sample) > 3 and sample.count(0) > len(sample) / 3:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    return None


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, with an error that names the file if it is not valid."""
    text = read_text(path, 5 * MEGABYTE)
    # No-break spaces come with text copied from web pages. The pattern also matches "quoted text", which is kept.
    content = re.sub("(\"[^\"\n]*\"|'[^'\n]*')|\xa0", lambda match: match[1] or " ", text.content)
    _require_short_keys(path, content)
    try:
        document = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write key = value, with text in "quotes" and a decimal point.'
        ) from None
    if text.unknown_code_page and not repr(document).isascii():
        raise InputError(f"{path} has special letters in a value, in an unknown encoding. Save it as UTF-8.")
    return document


def _require_short_keys(path: Path, content: str) -> None:
    """Refuse a key a.b.c... with very many parts, since the parser's time and memory grow with their square."""
    bare = _TEXT_OR_COMMENT.sub(lambda match: "x" + "\n" * match[0].count("\n"), content)
    # This matches .b.c.d and so on, with MOST_KEY_PARTS dots.
    if key := re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MOST_KEY_PARTS}}}", bare):
        line = bare.count("\n", 0, key.start()) + 1
        raise InputError(f"{path}, line {line}: a dotted key has over {MOST_KEY_PARTS} parts, the limit. Shorten it.")


def write_text(path: PathLike, content: str) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole."""
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():  # a pipe or a device
        target.write_text(content, encoding="utf-8")
        return
    with replacing(target) as partial:
        partial.write_text(content, encoding="utf-8", newline="")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of the file `target`."""
    try:
        with scratch_beside(target) as partial:
            yield partial
            partial.replace(target)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
