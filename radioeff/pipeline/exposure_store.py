"""An exposure on disk."""

import os
from pathlib import Path

import xarray as xr

from radioeff.cube import files
from radioeff.cube.contents import FORMAT_VERSION, Labelled
from radioeff.cube.store import read_metadata
from radioeff.errors import InputError, RunError
from radioeff.fluxes.exposure import MARK
from radioeff.formats import scratch
from radioeff.formats.text import PathLike


def is_exposure(path: Path) -> bool:
    metadata = read_metadata(path)
    return metadata is not None and metadata["attributes"].get("created_by") == MARK


def require_replaceable(path: Path) -> None:
    if path.exists() and not is_exposure(path):
        raise InputError(f"{path} exists and is not an exposure, so it is left alone. Choose another -o.")
    if path.exists():
        files.bytes_of_zarr_alone(path)


def write_exposure(exposure: xr.Dataset, path: Path) -> None:
    require_replaceable(path)
    with scratch.scratch_beside(path) as draft:
        arrays = {
            str(name): Labelled(tuple(map(str, v.dims)), v.values, v.attrs) for name, v in exposure.variables.items()
        }
        files.write_arrays(draft, {name: _as_stored(array) for name, array in arrays.items()})
        files.write_group(draft, exposure.attrs)
        scratch.discard(path)
        draft.rename(path)


def _as_stored(array: Labelled) -> Labelled:
    return array._replace(values=array.values.astype(object)) if array.values.dtype.kind in "UT" else array


def read_exposure(source: xr.Dataset | PathLike) -> xr.Dataset:
    if not isinstance(source, str | os.PathLike):
        if "exposure" not in source or "lg_energy" not in source.dims:
            raise InputError("Give an exposure: the Dataset that radioeff.exposure returns, or its path.")
        return source
    path = Path(source).expanduser()
    if not is_exposure(path):
        raise InputError(
            f"{path} is not an exposure. Make one with: "
            f"radioeff exposure STORE --live-time 1yr -o {path.stem}-exposure.zarr"
        )
    exposure: xr.Dataset = xr.open_zarr(path, chunks=None, create_default_indexes=False)
    if exposure.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} has a newer format than this radioeff knows. Upgrade radioeff.")
    for name, variable in exposure.variables.items():
        if not files.is_whole(path / str(name) / ("c" + ".0" * variable.ndim)):
            raise RunError(f"{path / str(name)} is damaged. Repeat the radioeff exposure that made it.")
    exposure.load()
    for name in exposure.coords:
        exposure = exposure.set_xindex(str(name))
    return exposure
