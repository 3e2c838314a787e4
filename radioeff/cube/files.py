"""Low-level access to zarr folders on a local or shared file system.

Every chunk file ends with a checksum, and every change is made so that a killed process cannot leave it half done.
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
from numcodecs import Blosc
from zarr.codecs import BloscCodec, Crc32cCodec

from radioeff.cube.labels import Labelled
from radioeff.errors import InputError
from radioeff.formats.scratch import scratch_beside
from radioeff.numeric_types import Floats

_COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}
_CHECKSUM_BYTES = 4
_SMALLEST_CHUNK_BYTES = 16 + _CHECKSUM_BYTES  # Blosc's header and the checksum
_CRC32C_RESIDUE = 0x48674BC7  # the CRC-32C of any data that end with their own CRC-32C


def create_array(
    folder: Path,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    attributes: dict[str, Any],
) -> Any:
    """Create and return an empty zarr array, with compressed and checksummed chunks."""
    holds_text = np.dtype(dtype) == object
    return zarr.create_array(
        folder,
        shape=shape,
        chunks=chunks,
        dtype=str if holds_text else dtype,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        compressors=[BloscCodec(**_COMPRESSION, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dimensions,
        attributes=attributes,
        # A chunk that is left out could not be told from one that is lost.
        config={"write_empty_chunks": True},
    )


def write_chunk(path: Path, values: Floats, chunk_shape: tuple[int, ...]) -> None:
    """Write one chunk file of a float32 array from `create_array`, in one step.

    The bytes are those that zarr would write. Zarr takes three times as long, because it copies the values and
    passes them between threads.
    """
    if values.shape != chunk_shape:  # a chunk at the array's edge is stored at full size
        missing = [(0, full - size) for full, size in zip(chunk_shape, values.shape, strict=True)]
        values = np.pad(values, missing, constant_values=np.nan)
    compressed = Blosc(**_COMPRESSION, shuffle=Blosc.SHUFFLE).encode(np.ascontiguousarray(values, "<f4"))
    with scratch_beside(path) as partial:
        with partial.open("wb") as file:
            file.write(compressed)
            file.write(google_crc32c.value(compressed).to_bytes(_CHECKSUM_BYTES, "little"))
        partial.replace(path)


def write_arrays(folder: Path, arrays: Mapping[str, Labelled]) -> None:
    """Write each small array into the folder under its name, as a single chunk."""
    for name, (dimensions, values, attributes) in arrays.items():
        create_array(folder / name, dimensions, values.shape, values.shape, values.dtype, attributes)[...] = values


def write_group(folder: Path, attributes: dict[str, Any], without: str | None = None) -> None:
    """Write a group's zarr.json in one step, with a copy of the metadata of all its members.

    The member named `without` is left out. xarray warns if the copy is missing, and zarr's own way of making it
    would also list members that are half written.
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
    """Return whether a chunk file exists and ends with the correct CRC-32C checksum of its content."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        return False
    return len(content) >= _SMALLEST_CHUNK_BYTES and google_crc32c.value(content) == _CRC32C_RESIDUE


def whole_by_size(entry: os.DirEntry[str]) -> bool:
    """Return whether a chunk file is large enough to be valid. This quick test does not read the file."""
    try:
        return entry.stat().st_size >= _SMALLEST_CHUNK_BYTES
    except FileNotFoundError:
        return False


def replaceable_store_bytes(path: Path) -> int:
    """Return the size in bytes of a store that is about to be replaced.

    Raise InputError if the folder also holds a file that zarr did not write, since that file would be lost.
    """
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
    """Hold an exclusive lock on the file, which the operating system releases if the process dies.

    If the file system has no locks, the work goes on without one.
    """
    with path.open("r+b") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield
