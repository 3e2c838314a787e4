"""An existing store: what it holds, and which of its files are missing or damaged.

A store is a zarr folder. Its computed arrays have one file for each chunk, and are grouped into parts (the cube or
sky maps, and those of the variations). Small arrays, such as the coordinates, are called labels here. The reductions
are the apertures derived from the efficiencies, and have a group of their own. The root file, zarr.json, holds the
store's attributes and a copy of the metadata of every array.

xarray and zarr read the values, so a copy with other codecs reads as well. Users may add attributes and variables.
"""

import contextlib
import itertools
import json
import math
import os
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from radioeff.errors import InputError, RunError, short_list, warnings_in
from radioeff.formats.text import PathLike
from radioeff.numeric_types import Bools, Ints
from radioeff.store.attributes import FORMAT_VERSION, ResultAttributes, checksum, store_attributes, workflow_in
from radioeff.store.files import (
    HOW_TO_REPAIR,
    SMALLEST_CHUNK_BYTES,
    ZARR_ERRORS,
    chunk_shape,
    has_other_codecs,
    is_whole,
)
from radioeff.store.plan import Part, Plan, Share, chunk_file_name
from radioeff.workflow.resolved import Workflow

APERTURE = "aperture"  # the name of the group that holds the reductions
_COMPUTED = (
    "efficiency",
    "efficiency_std",
    "efficiency_low",
    "efficiency_high",
    "sky_efficiency",
    "varied_sky_efficiency",
)
_OF_APERTURES = ("Showers ", "The numerical error ")  # the first words of the warnings that judge apertures
_CHECKSUM_THREADS = 4  # enough to hide the latency of a shared file system
_FILES_PER_BATCH = 64


@dataclass(frozen=True)
class Survey:
    """The state of a store's chunk files.

    `todo` lists, for each part, the numbers of the chunks that remain to be computed. `total` counts all that
    were surveyed. `empty` and `damaged` name files, relative to the store.
    """

    todo: list[Ints]
    total: int
    empty: list[str]
    damaged: list[str]

    @property
    def remaining(self) -> int:
        return sum(map(len, self.todo))


def read_metadata(folder: Path) -> dict[str, Any] | None:
    """Return the content of the folder's zarr.json, or None if it is missing or unreadable."""
    try:
        document = json.loads((folder / "zarr.json").read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    return document if isinstance(document, dict) and isinstance(document.get("attributes"), dict) else None


def read_attributes(folder: Path) -> dict[str, Any]:
    """Return the attributes of a zarr group or array, or nothing if it is missing or unreadable."""
    return dict((read_metadata(folder) or {}).get("attributes", {}))


def require_same_store(path: Path, part: Part, fingerprint: str) -> None:
    """Raise RunError unless the store with which a run began is still at this path."""
    metadata = read_metadata(path / part.variables[0])
    if metadata is None:
        raise RunError(
            f"A worker on {socket.gethostname()} cannot see the store {path}. "
            "Put it on a file system that all workers share, under the same path."
        )
    if metadata["attributes"].get("fingerprint") != fingerprint or chunk_shape(metadata) != part.chunks:
        raise RunError(f"{path} was replaced by another run's store, so this run stops.")


def made_by_radioeff(folder: Path) -> bool:
    """Return whether the folder is a radioeff store.

    The computed arrays say so too, so the answer is right even if the root's metadata is damaged.
    """
    marked = {"": "group", "efficiency": "array", "sky_efficiency": "array"}
    return any(
        (document := read_metadata(folder / name))
        and (document.get("node_type"), document["attributes"].get("created_by")) == (kind, "radioeff")
        for name, kind in marked.items()
    )


class Store:
    """A store, with its metadata as it was when this object was made. Make a new object to see later changes."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().resolve()
        if not self.path.exists():
            raise InputError(f"There is no store at {path}. Check the path, or make one with radioeff run.")
        if not made_by_radioeff(self.path):
            raise InputError(f"{path} is not a radioeff store. Give the folder that radioeff run -o wrote.")
        document = read_metadata(self.path) or {"attributes": {}}
        self.attributes: dict[str, Any] = document["attributes"]
        version = self.attributes.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, newer than this radioeff's {FORMAT_VERSION}. Upgrade radioeff."
            )
        self._members: dict[str, Any] = (document.get("consolidated_metadata") or {}).get("metadata") or {}
        if "checksum" not in self.attributes:
            self.attributes = self.attributes | self._recovered_attributes()
        if self.attributes.get("checksum") != checksum(self.attributes):
            raise RunError(f"{path}/zarr.json is damaged or was edited. {HOW_TO_REPAIR}")
        self.result = ResultAttributes.parse(self.attributes)
        self.fingerprint = self.result.fingerprint
        if not (parts := json.loads(self.attributes.get("parts", "[]"))):
            raise RunError(f"{path}/zarr.json lists no chunks. {HOW_TO_REPAIR}")
        self.parts = Plan(*(Part(*map(tuple, fields)) for fields in parts))
        # A slice that xarray has saved inherits the attributes, but not the chunks that they describe.
        for part in self.parts:
            name = part.variables[0]
            if (array := self._members.get(name)) and _is_same_node(read_metadata(self.path / name), array):
                layout = (tuple(array["shape"]), chunk_shape(array), _has_flat_chunk_names(array))
                if layout != (part.shape, part.chunks, True):
                    raise InputError(
                        f"{path} is a copy that another program saved. Give the store that radioeff run wrote, "
                        "or use radioeff.apertures(xarray.open_zarr(...))."
                    )

    def _recovered_attributes(self) -> dict[str, Any]:
        """Return the root's attributes as rebuilt from those of the reductions, or nothing if that cannot be done.

        When a user appends a variable with `to_zarr(mode="a")`, xarray replaces the root's attributes with those of
        the user's Dataset. The fingerprint proves that the rebuilt workflow is the one that made the store.
        """
        kept = self._members.get(APERTURE, {}).get("attributes", {})
        if "fingerprint" not in kept or self.faults_in_labels():
            return {}
        workflow = workflow_in(kept, xr.open_zarr(self.path, chunks=None))
        if (plan := plan_on_disk(self.path, workflow)) is None:
            return {}
        # The warnings of the workflow come first, and those that judge the stored apertures follow.
        warnings = itertools.takewhile(lambda text: not text.startswith(_OF_APERTURES), warnings_in(kept))
        return store_attributes(workflow, list(warnings), plan)

    @cached_property
    def root(self) -> xr.Dataset:
        """The root group. Its values are read when they are asked for, without dask."""
        self.require_labels()
        return self.open(chunks=None)

    @cached_property
    def reductions(self) -> xr.Dataset:
        """The group with the reductions, read as `root` is. It is empty unless they are there and whole."""
        return self.open(APERTURE, chunks=None) if self.is_reduced else xr.Dataset()

    @cached_property
    def workflow(self) -> Workflow:
        return workflow_in(self.attributes, self.root)

    def open(self, group: str | None = None, **options: Any) -> xr.Dataset:
        """Open a group with xarray, and put back any attributes that were lost when a user appended a variable."""
        data: xr.Dataset = xr.open_zarr(self.path, group=group, **options)
        data.attrs = self.result.as_attributes() | data.attrs if group else self.attributes.copy()
        return data

    def survey(self, *, verify: bool, share: Share | None = None) -> Survey:
        """Find out which chunks are done, of all or of one share. With `verify`, also read and test each file."""
        todo: list[Ints] = []
        empty, damaged = [], []
        masks = list((share or Share(1, 1)).masks(self.parts))
        for part, wanted in zip(self.parts, masks, strict=True):
            good = np.ones(part.chunk_counts, bool)
            for variable in part.variables:
                present = np.zeros(part.chunk_counts, bool)
                least_bytes = 1 if self._has_other_codecs(variable) else SMALLEST_CHUNK_BYTES
                for index, size_bytes in _chunk_files(self.path / variable, wanted):
                    present[index] = size_bytes >= least_bytes
                    if not present[index]:
                        empty.append(f"{variable}/{chunk_file_name(index)}")
                if verify:
                    for number in self._unreadable(variable, part, np.flatnonzero(present)):
                        present.flat[number] = False
                        damaged.append(f"{variable}/{part.file_name(number)}")
                good &= present
            todo.append(np.flatnonzero(wanted & ~good))
        return Survey(todo, sum(int(wanted.sum()) for wanted in masks), empty, damaged)

    def require_finished(self) -> None:
        """Raise RunError if a chunk is missing or a small array is damaged."""
        self.require_labels()
        survey = self.survey(verify=False)
        if survey.remaining:
            raise RunError(
                f"{self.path} is unfinished: {survey.remaining} of {survey.total} chunks "
                f"({survey.remaining / survey.total:.1%}) are missing. {HOW_TO_REPAIR}"
            )

    def require_labels(self) -> None:
        if faults := self.faults_in_labels():
            raise RunError(f"{self.path} is damaged: {short_list(faults)}. {HOW_TO_REPAIR}")

    def require_our_codecs(self) -> None:
        """Raise InputError if our chunks, or our metadata, would be misread among those of a computed array."""
        if any(map(self._has_other_codecs, _COMPUTED)):
            raise InputError(
                f"{self.path} is a copy that another program saved with other codecs. It can be read, but not resumed "
                "or repaired. Give the store that radioeff run wrote, or choose another -o."
            )

    @contextlib.contextmanager
    def naming_damage(self) -> Iterator[None]:
        """Name the damaged chunks if reading fails within a `with` block, since zarr's own errors name no file."""
        try:
            yield
        except Exception as error:
            if damaged := self.survey(verify=True).damaged:
                raise RunError(f"{self.path} is damaged: {short_list(damaged)}. {HOW_TO_REPAIR}") from error
            raise

    def faults_in_labels(self) -> list[str]:
        """Return the damaged files among the metadata and the small arrays of the root group."""
        names = [name for name in self._members if name.partition("/")[0] != APERTURE]
        return self._faults(names) if names else ["zarr.json"]

    def faults_in_reductions(self) -> list[str]:
        """Return the damaged files in the group that holds the reductions."""
        return self._faults([name for name in self._members if name.partition("/")[0] == APERTURE])

    @cached_property
    def is_reduced(self) -> bool:
        return APERTURE in self._members and not self.faults_in_reductions()

    def _faults(self, names: list[str]) -> list[str]:
        """Return the files of these members that differ from the root's copy of them, or cannot be read.

        The chunks of the computed arrays are left to `survey`. Arrays and groups that a user has added are passed over.
        """
        faults = []
        for name in names:
            listed, on_disk = self._members[name], read_metadata(self.path / name)
            if name != APERTURE and not (_has_flat_chunk_names(listed) or _has_flat_chunk_names(on_disk or {})):
                continue
            if not _is_same_node(on_disk, listed):
                faults.append(f"{name}/zarr.json")
            elif name not in (APERTURE, *_COMPUTED):
                part = Part((name,), (), listed["shape"], chunk_shape(listed))
                numbers = self._unreadable(name, part, np.arange(part.chunk_total))
                faults += [f"{name}/{part.file_name(number)}" for number in numbers]
        return faults

    def _has_other_codecs(self, name: str) -> bool:
        """Tell whether an array's metadata, or the root's copy of it, declares other codecs than ours."""
        return any(has_other_codecs(one) for one in (self._members.get(name), read_metadata(self.path / name)) if one)

    def _unreadable(self, name: str, part: Part, numbers: Ints) -> list[int]:
        """Return those of an array's chunks that cannot be read. Our own need only have the right checksum."""
        is_ours = not self._has_other_codecs(name)

        def is_readable(number: int) -> bool:
            file = self.path / name / part.file_name(number)
            if is_ours:
                return is_whole(file)
            try:
                zarr.open_array(file.parent, mode="r")[part.region(number)]
            except ZARR_ERRORS:
                return False
            return file.is_file()

        def unreadable(batch: Ints) -> list[int]:
            return [number for number in batch.tolist() if not is_readable(number)]

        if len(numbers) <= _FILES_PER_BATCH:
            return unreadable(numbers)
        with ThreadPoolExecutor(_CHECKSUM_THREADS) as pool:
            batches = np.array_split(numbers, math.ceil(len(numbers) / _FILES_PER_BATCH))
            return [number for found in pool.map(unreadable, batches) for number in found]


def plan_on_disk(path: Path, workflow: Workflow) -> Plan | None:
    """Return the plan as the computed arrays state it, or None unless these are the workflow's."""
    parts = []
    nominal = workflow.method.variables if workflow.settings.output.cube else ("sky_efficiency",)
    for names in (nominal, ("varied_sky_efficiency",)) if workflow.settings.variations else (nominal,):
        array = read_metadata(path / names[0])
        if not array or array["attributes"].get("fingerprint") != workflow.fingerprint:
            return None
        parts.append(Part(names, tuple(array["dimension_names"]), tuple(array["shape"]), chunk_shape(array)))
    return Plan(*parts)


def _has_flat_chunk_names(metadata: dict[str, Any]) -> bool:
    """Tell whether this is an array whose chunks are named like c.0.3.1, as ours are. zarr's default is c/0/3/1."""
    return bool(metadata.get("chunk_key_encoding") == {"name": "default", "configuration": {"separator": "."}})


def _is_same_node(on_disk: dict[str, Any] | None, listed: dict[str, Any]) -> bool:
    """Tell whether an array's or a group's metadata agrees with the root's copy, apart from a user's additions."""
    if on_disk is None:
        return False
    attributes = {key: value for key, value in listed.get("attributes", {}).items() if key != "long_name"}
    has_attributes = all(on_disk["attributes"].get(key) == value for key, value in attributes.items())
    keys = (on_disk.keys() | listed.keys()) - {"attributes", "consolidated_metadata"}
    return has_attributes and all(on_disk.get(key) == listed.get(key) for key in keys)


def _chunk_files(folder: Path, wanted: Bools) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield the index and the size in bytes of each wanted chunk's file, whose name is like c.0.3.1."""
    if folder.is_dir():
        with os.scandir(folder) as entries:
            for entry in entries:
                prefix, *numbers = entry.name.split(".")
                if prefix == "c" and len(numbers) == wanted.ndim and all(map(str.isdecimal, numbers)):
                    index = tuple(map(int, numbers))
                    if all(i < count for i, count in zip(index, wanted.shape, strict=True)) and wanted[index]:
                        with contextlib.suppress(FileNotFoundError):  # another run has just removed it
                            yield index, entry.stat().st_size
