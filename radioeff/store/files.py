"""Writing zarr's files on a local or shared file system: arrays, their compressed chunks, and groups.

The files follow version 3 of the Zarr specification, and are tested to be those that the zarr package writes. That
package reads them. We write them ourselves because it is three times as fast, and because every change can then be
made in one step, which a killed process cannot leave half done. Each chunk ends with a checksum.
"""

import json
import os
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc, VLenUTF8, blosc
from numpy.typing import DTypeLike
from zarr.storage import MemoryStore, StorePath

from radioeff.errors import InputError
from radioeff.formats.scratch import scratch_beside
from radioeff.store.plan import chunk_file_name

HOW_TO_REPAIR = "Repeat the radioeff run or submit that made it."
ZARR_ERRORS = (ValueError, TypeError, KeyError, RuntimeError, OSError, EOFError)  # what it raises on damaged files
_COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}
_CHECKSUM_BYTES = 4
SMALLEST_CHUNK_BYTES = 16 + _CHECKSUM_BYTES  # Blosc's header and the checksum
_CRC32C_RESIDUE = 0x48674BC7  # the CRC-32C of any data that end with their own CRC-32C
# What stands for a value that was never written, by NumPy's kind of type. Text is an array of Python objects.
_FILL_VALUES = {"f": "NaN", "i": 0, "u": 0, "b": False, "O": ""}
blosc.use_threads = False  # as zarr sets it. Blosc's own threads would put a chunk's blocks in any order.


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


def create_array(
    folder: Path,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: DTypeLike,
    attributes: dict[str, Any],
) -> None:
    """Write the metadata of an array of numbers, flags or text, which has no chunks yet."""
    dtype = np.dtype(dtype)
    holds_text = dtype.kind == "O"
    item_bytes = 1 if holds_text else dtype.itemsize
    as_bytes = {"name": "bytes", "configuration": {"endian": "little"}} if item_bytes > 1 else {"name": "bytes"}
    compression = {"typesize": item_bytes, **_COMPRESSION, "shuffle": "noshuffle", "blocksize": 0}
    metadata = {
        "shape": list(shape),
        "data_type": "string" if holds_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": _FILL_VALUES[dtype.kind],
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if holds_text else as_bytes,
            {"name": "blosc", "configuration": compression},
            {"name": "crc32c"},
        ],
        "attributes": attributes,
        **({"dimension_names": dimensions} if dimensions else {}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    folder.mkdir(parents=True)
    (folder / "zarr.json").write_text(json.dumps(metadata, indent=2), "utf-8")


def chunk_shape(array_metadata: dict[str, Any]) -> tuple[int, ...]:
    return tuple(array_metadata["chunk_grid"]["configuration"]["chunk_shape"])


def write_chunk(path: Path, values: np.ndarray[Any, Any], full_shape: tuple[int, ...]) -> None:
    """Write one chunk file in one step. A chunk at the edge of an array of floats is filled up to `full_shape`."""
    if values.shape != full_shape:
        missing = [(0, full - size) for full, size in zip(full_shape, values.shape, strict=True)]
        values = np.pad(values, missing, constant_values=np.nan)
    flat = values.astype(values.dtype.newbyteorder("<"), copy=False).ravel()
    content = VLenUTF8().encode(flat) if flat.dtype.kind == "O" else flat
    # Shuffling the bytes would take half as long again, and gains little on runs of exact zeros and ones.
    compressed = Blosc(**_COMPRESSION, shuffle=Blosc.NOSHUFFLE).encode(content)
    with scratch_beside(path) as partial:
        with partial.open("wb") as file:
            file.write(compressed)
            file.write(google_crc32c.value(compressed).to_bytes(_CHECKSUM_BYTES, "little"))
        partial.replace(path)


def write_arrays(folder: Path, data: xr.Dataset) -> None:
    """Write each variable of a small Dataset into the folder under its name, as a single chunk."""
    for name, variable in data.variables.items():
        # Text is stored with variable length, for which it must be Python's strings.
        values = variable.values.astype(object) if variable.dtype.kind in "UTO" else variable.values
        array, dimensions = folder / str(name), tuple(map(str, variable.dims))
        create_array(array, dimensions, values.shape, values.shape, values.dtype, variable.attrs)
        write_chunk(array / chunk_file_name([0] * values.ndim), values, values.shape)


def is_whole(path: Path) -> bool:
    """Return whether a chunk file exists and ends with the correct CRC-32C checksum of its content."""
    try:
        stored = path.read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        return False
    return len(stored) >= SMALLEST_CHUNK_BYTES and google_crc32c.value(stored) == _CRC32C_RESIDUE


def has_other_codecs(array_metadata: dict[str, Any]) -> bool:
    """Tell whether an array's metadata is valid, and declares chunks that are not encoded as `write_chunk` does it."""
    try:
        serialiser, *compressors = array_metadata["codecs"]
        is_little_endian = serialiser.get("configuration", {}).get("endian", "little") == "little"
        if is_little_endian and [codec["name"] for codec in compressors] == ["blosc", "crc32c"]:
            return False
        zarr.Array.from_dict(StorePath(MemoryStore()), array_metadata)
    except ZARR_ERRORS:  # the metadata is damaged
        return False
    return True
