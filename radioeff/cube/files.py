"""zarr on a local or shared file system: checksummed arrays, and changes that a kill cannot leave
half done.
"""

import contextlib
import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from radioeff.cube.labels import Labelled
from radioeff.errors import InputError
from radioeff.formats.scratch import scratch_beside

_SMALLEST_CHUNK_BYTES = 16 + 4  # Blosc's header and the checksum


def create_array(
    folder: Path,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    attributes: dict[str, Any],
) -> Any:
    text = np.dtype(dtype) == object
    return zarr.create_array(
        folder,
        shape=shape,
        chunks=chunks,
        dtype=str if text else dtype,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dimensions,
        attributes=attributes,
        # A chunk that is left out could not be told from one that is lost.
        config={"write_empty_chunks": True},
    )


def write_arrays(folder: Path, arrays: Mapping[str, Labelled]) -> None:
    for name, (dimensions, values, attributes) in arrays.items():
        create_array(folder / name, dimensions, values.shape, values.shape, values.dtype, attributes)[...] = values


def write_group(folder: Path, attributes: dict[str, Any], without: str | None = None) -> None:
    """Write a group's zarr.json in one step, with a copy of all metadata below it.

    xarray warns without that copy. zarr's own consolidation would list half-written members too.
    """
    members = {}
    for path in sorted([*folder.glob("[!.]*/zarr.json"), *folder.glob("[!.]*/[!.]*/zarr.json")]):
        name = path.parent.relative_to(folder).as_posix()
        if name.partition("/")[0] != without:
            members[name] = json.loads(path.read_bytes())
            if members[name]["node_type"] == "group":
                members[name]["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": {}}
    document = {
        "attributes": attributes,
        "zarr_format": 3,
        "node_type": "group",
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
    }
    with scratch_beside(folder / "zarr.json") as partial:
        with partial.open("w", encoding="utf-8") as file:
            json.dump(document, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(folder / "zarr.json")


def is_whole(path: Path) -> bool:
    """Whether a chunk file ends with the CRC-32C of the rest."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        return False
    return len(content) >= _SMALLEST_CHUNK_BYTES and google_crc32c.value(content) == 0x48674BC7  # CRC-32C's residue


def whole_by_size(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.stat().st_size >= _SMALLEST_CHUNK_BYTES
    except FileNotFoundError:
        return False


def bytes_of_zarr_alone(path: Path) -> int:
    """Refuses if a user has put files of their own into the folder."""
    total_bytes = 0
    for folder, _, names in os.walk(path):
        for name in names:
            if not (name == "zarr.json" or name.startswith(("c.", ".")) or name.endswith(".partial")):
                raise InputError(
                    f"Replacing {path} would delete {Path(folder, name)}, which is not radioeff's. Move it out."
                )
            total_bytes += Path(folder, name).lstat().st_size
    return total_bytes


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """A lock that dies with its process. Where the file system has none, work goes on without."""
    with path.open("r+b") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield
