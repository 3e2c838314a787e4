"""This module gives temporary names beside a file or folder, so that it can be replaced in one step.

The new content is written under a hidden name such as .result.csv.<random>.partial, and is then renamed. A run that is
killed may leave such a name behind.
"""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

_ADDED_CHARACTERS = len("..") + 32 + len(".partial")  # a UUID has 32 hexadecimal digits


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yield an unused name in the same folder as `path`. Whatever still has that name at the end is removed."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        yield partial
    finally:
        remove(partial)


def remove_scratch_beside(path: Path) -> None:
    """Remove the temporary files and folders that killed runs left beside `path`.

    Each is renamed first, so that a run that is still alive finds all of its folder or none of it.
    """
    for entry in os.listdir(path.parent):
        is_temporary = entry.startswith(f".{path.name}.") and entry.endswith(".partial")
        if is_temporary and len(entry) == len(path.name) + _ADDED_CHARACTERS:
            with contextlib.suppress(OSError):
                discard(path.parent / entry, path)


def is_empty_folder(path: Path) -> bool:
    """Tell whether the path is a folder that holds nothing except temporary files of killed runs and macOS's notes."""
    return path.is_dir() and all(
        is_note_of_macos(name) or (name.startswith(".") and name.endswith(".partial")) for name in os.listdir(path)
    )


def is_note_of_macos(name: str) -> bool:
    """Tell whether macOS made this file unasked: for the Finder's view of a folder, or another file's attributes."""
    return name == ".DS_Store" or name.startswith("._")


def make_like(folder: Path, model: Path) -> None:
    """Create a folder with the group and permissions of the folder `model`, as far as we may set them."""
    folder.mkdir(parents=True)
    with contextlib.suppress(OSError):
        os.chown(folder, -1, model.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copystat(model, folder)


def discard(path: Path, named_after: Path | None = None) -> None:
    """Rename a folder and then delete it, so that no reader sees it half deleted."""
    with scratch_beside(named_after or path) as temporary, contextlib.suppress(FileNotFoundError):
        path.rename(temporary)


def remove(path: Path) -> None:
    """Delete a file or folder, and ignore any failure."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()
