"""The files of one zarr array: its metadata, and its compressed chunks, each of which ends with a checksum."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec, Crc32cCodec

from radioeff.cube.labels import Labelled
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
