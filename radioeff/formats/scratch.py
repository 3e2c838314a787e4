"""Temporary names beside a file or folder, so that it can be replaced in one step."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """An unused name on the same file system. Whatever still has it at the end is removed."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        yield partial
    finally:
        remove(partial)


def remove_scratch_beside(path: Path) -> None:
    """What killed runs left. It is renamed first, so that a live run finds all of it or none."""
    for entry in os.listdir(path.parent):
        if entry.startswith(f".{path.name}.") and entry.endswith(".partial") and len(entry) == len(path.name) + 42:
            with contextlib.suppress(OSError):
                discard(path.parent / entry, path)


def is_empty_folder(path: Path) -> bool:
    """But for what killed runs left."""
    return path.is_dir() and all(name.startswith(".") and name.endswith(".partial") for name in os.listdir(path))


def make_like(folder: Path, model: Path) -> None:
    """A new folder, with the group, mode and ACLs of the one that it is to replace, as far as we may set them."""
    folder.mkdir(parents=True)
    with contextlib.suppress(OSError):
        os.chown(folder, -1, model.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copystat(model, folder)


def discard(path: Path, named_after: Path | None = None) -> None:
    """Make a folder vanish at once, then delete it."""
    with scratch_beside(named_after or path) as doomed, contextlib.suppress(FileNotFoundError):
        path.rename(doomed)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()
