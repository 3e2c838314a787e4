"""A Dataset that fits in memory, as a zarr store that is written in one step."""

from pathlib import Path

import xarray as xr

from radioeff.cube import files
from radioeff.cube.attributes import FORMAT_VERSION
from radioeff.cube.labels import Labelled, variables_of
from radioeff.cube.store import read_metadata
from radioeff.errors import InputError, RunError
from radioeff.formats import scratch


def is_marked(path: Path, mark: str) -> bool:
    metadata = read_metadata(path)
    return metadata is not None and metadata["attributes"].get("created_by") == mark


def require_replaceable(path: Path, mark: str, kind: str) -> None:
    """`kind` names what bears the mark, with its article."""
    if path.exists() and not is_marked(path, mark) and not scratch.is_empty_folder(path):
        raise InputError(f"{path} exists and is not {kind}, so it is left alone. Choose another -o.")
    if path.exists():
        files.bytes_of_zarr_alone(path)


def write_small(data: xr.Dataset, path: Path) -> None:
    with scratch.scratch_beside(path) as draft:
        arrays = variables_of(data)
        scratch.make_like(draft, path)
        files.write_arrays(draft, {name: _as_stored(array) for name, array in arrays.items()})
        files.write_group(draft, data.attrs)
        scratch.discard(path)
        draft.rename(path)


def _as_stored(array: Labelled) -> Labelled:
    return array._replace(values=array.values.astype(object)) if array.values.dtype.kind in "UT" else array


def read_small(path: Path, mend: str) -> xr.Dataset:
    data: xr.Dataset = xr.open_zarr(path, chunks=None, create_default_indexes=False)
    if data.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} has a newer format than this radioeff knows. Upgrade radioeff.")
    for name, variable in data.variables.items():
        if not files.is_whole(path / str(name) / ("c" + ".0" * variable.ndim)):
            raise RunError(f"{path / str(name)} is damaged. {mend}")
    data.load()
    for name in data.coords:
        data = data.set_xindex(str(name))
    return data
