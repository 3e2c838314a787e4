"""Writing and reading a Dataset that fits in memory, such as an exposure or a scan, as a zarr folder.

The attribute `created_by`, called the mark here, says which kind of result a folder holds.
"""

from pathlib import Path

import xarray as xr

from radioeff.errors import InputError, RunError
from radioeff.formats import scratch
from radioeff.store import files
from radioeff.store.attributes import FORMAT_VERSION
from radioeff.store.existing import read_attributes
from radioeff.store.plan import chunk_file_name


def is_marked(path: Path, mark: str) -> bool:
    """Return whether the folder is a zarr group whose `created_by` attribute equals `mark`."""
    return read_attributes(path).get("created_by") == mark


def require_replaceable(path: Path, mark: str, kind: str) -> None:
    """Raise InputError if writing to the path would destroy anything but an earlier result of this kind.

    `kind` names the result in the message, with its article: "an exposure", for example.
    """
    if path.exists() and not is_marked(path, mark) and not scratch.is_empty_folder(path):
        raise InputError(f"{path} exists and is not {kind}, so it is left alone. Choose another -o.")
    if path.exists():
        files.replaceable_store_bytes(path)


def write_small(data: xr.Dataset, path: Path) -> None:
    """Write the Dataset under a temporary name, and then put it in the place of whatever is at the path."""
    with scratch.scratch_beside(path) as draft:
        scratch.make_like(draft, path)
        files.write_arrays(draft, data)
        files.write_group(draft, data.attrs)
        scratch.discard(path)
        draft.rename(path)


def read_small(path: Path, how_to_repair: str) -> xr.Dataset:
    """Load the whole Dataset, testing each checksum. `how_to_repair` ends the message if a file is damaged."""
    data: xr.Dataset = xr.open_zarr(path, chunks=None, create_default_indexes=False)
    if data.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} has a newer format than this radioeff knows. Upgrade radioeff.")
    for name, variable in data.variables.items():
        if not files.is_whole(path / str(name) / chunk_file_name([0] * variable.ndim)):
            raise RunError(f"{path / str(name)} is damaged. {how_to_repair}")
    data.load()
    for name in data.coords:
        data = data.set_xindex(str(name))
    return data
