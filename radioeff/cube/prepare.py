"""Creating, resuming and mending a store, up to the point where chunks can be written."""

import contextlib
import dataclasses
import json
import shutil
from pathlib import Path
from typing import Any

from radioeff.cube import files
from radioeff.cube.attributes import StoreAttributes
from radioeff.cube.labels import labels
from radioeff.cube.plan import Plan, plan_parts, require_few_enough
from radioeff.cube.store import APERTURE, Store, Survey, chunk_shape, made_by_radioeff, read_metadata
from radioeff.cube.stored_workflow import small_arrays
from radioeff.errors import InputError, RunError, short_list, warn_about_progress
from radioeff.formats import scratch
from radioeff.formats.text import PathLike
from radioeff.progress import size
from radioeff.workflow.resolved import Workflow


def prepare_store(workflow: Workflow, target: PathLike, warnings: list[str], overwrite: bool) -> tuple[Store, Survey]:
    """Everything that can be refused is refused before anything is written."""
    path = Path(target).expanduser().resolve()
    occupied = path.exists() and not scratch.is_empty_folder(path)
    if occupied and not made_by_radioeff(path):
        raise InputError(f"{target} exists and is not a radioeff store, so it is left alone. Choose another -o.")
    if overwrite or not occupied:
        parts = plan_parts(workflow)
        freed_bytes = files.bytes_of_zarr_alone(path) if occupied else 0
        require_room(path, parts, [part.chunk_total for part in parts], freed_bytes)
        require_few_enough(parts)
        _create(workflow, path, parts, warnings, replace=occupied)

    try:
        store = Store(path)
    except RunError:
        _mend_root(workflow, path, warnings)
        store = Store(path)
    _require_same_workflow(store, workflow)
    if faults := store.faults_in_labels():
        warn_about_progress(f"{target}: writing again {short_list(faults)}, which was damaged.")
        _mend_labels(store, workflow, faults)
        store = Store(path)
    survey = store.survey(verify=True)
    if survey.remaining:
        require_room(path, store.parts, [len(todo) for todo in survey.todo])
        if bad := survey.empty + survey.damaged:
            warn_about_progress(
                f"{target}: computing again {len(bad)} damaged or empty chunk(s): {short_list(bad, 3)}."
            )
        with store_lock(store):
            if (path / APERTURE).exists():
                forget_reductions(store)
        for name in bad:  # so that a mere listing shows them as missing
            (path / name).unlink(missing_ok=True)
    return Store(path), survey


def require_room(path: Path, parts: Plan, chunks: list[int], freed_bytes: int = 0) -> None:
    needed_bytes = sum(count * part.chunk_bytes for part, count in zip(parts, chunks, strict=True))
    disk = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists()))
    free_bytes = disk.free + freed_bytes
    if disk.total and needed_bytes > free_bytes:  # some mounts report no size at all
        raise InputError(
            f"The store needs up to {size(needed_bytes)}, but the disk at {path} has {size(free_bytes)} "
            "free. "
            "Free some space, coarsen [grid] or set output.cube = false."
        )


def store_lock(store: Store) -> contextlib.AbstractContextManager[None]:
    """Held only while the root's metadata changes. It rests on a file that is never replaced."""
    return files.locked(store.path / store.parts.nominal.variables[0] / "zarr.json")


def forget_reductions(store: Store) -> None:
    """Under `store_lock`. The root stops listing the group first, so no reader finds it half gone."""
    files.write_group(store.path, store.attributes, without=APERTURE)
    scratch.discard(store.path / APERTURE)


def remove_leftovers(store: Store) -> None:
    """Half-written files of killed runs. Call this only on a finished store."""
    for variable in (variable for part in store.parts for variable in part.variables):
        for path in (store.path / variable).glob("*.partial"):
            scratch.remove(path)
    for path in (store.path, store.path / APERTURE, store.path / "labels"):
        with contextlib.suppress(OSError):
            scratch.remove_scratch_beside(path)


def _write_template(workflow: Workflow, folder: Path, parts: Plan) -> None:
    files.write_arrays(folder, small_arrays(workflow))
    mark = {"created_by": "radioeff", "fingerprint": workflow.fingerprint, "statistic": workflow.method.statistic}
    for part in parts:
        for name in part.variables:
            files.create_array(folder / name, part.dimensions, part.shape, part.chunks, "float32", labels(name) | mark)


def _create(workflow: Workflow, path: Path, parts: Plan, warnings: list[str], replace: bool) -> None:
    """Built under another name and renamed, so a store is there whole or not at all.

    A folder that exists stays, with its group, mode, ACLs and stripes. The store is then built inside it.
    """
    if Path.cwd().is_relative_to(path):
        raise InputError(f"The store {path} would replace the current folder. Give -o a new name.")
    is_there = path.is_dir()
    with scratch.scratch_beside(path / "labels" if is_there else path) as draft:
        try:
            draft.mkdir(parents=True)
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"Cannot create {path}: {error.strerror}. Choose another -o.") from None
        try:
            _write_template(workflow, draft, parts)
            files.write_group(draft, StoreAttributes.of(workflow, warnings, parts).as_attributes())
            if is_there:
                _move_in(draft, path, replace)
            else:
                draft.rename(path)
        except OSError:
            if replace or not made_by_radioeff(path):  # otherwise another run was first
                raise


def _move_in(draft: Path, path: Path, replace: bool) -> None:
    """At every step the root describes the arrays that are there, and resuming mends those that are not."""
    if replace:
        for member in [member for member in path.iterdir() if member.is_dir() and not member.name.startswith(".")]:
            scratch.discard(member, path / "labels")
        (draft / "zarr.json").replace(path / "zarr.json")
    else:
        try:
            (path / "zarr.json").hardlink_to(draft / "zarr.json")  # which fails if another run was first
        except OSError:
            if (path / "zarr.json").exists():
                raise
            (draft / "zarr.json").replace(path / "zarr.json")  # the file system has no hard links
    for member in [member for member in draft.iterdir() if member.is_dir()]:
        _move_files(member, path / member.name)


def _move_files(source: Path, target: Path) -> None:
    target.mkdir(exist_ok=True)
    for file in [file for file in source.glob("*") if file.is_file()]:
        file.replace(target / file.name)


def _mend_root(workflow: Workflow, path: Path, warnings: list[str]) -> None:
    """The computed arrays know their own fingerprint and chunks, which is all that the root cannot do without."""
    parts = []
    for part in plan_parts(workflow):
        metadata = read_metadata(path / part.variables[0])
        if not metadata or metadata["attributes"].get("fingerprint") != workflow.fingerprint:
            raise InputError(
                f"{path}/zarr.json is damaged, and the store is not this workflow's. "
                "Choose another -o, or add --overwrite."
            )
        parts.append(dataclasses.replace(part, chunks=chunk_shape(metadata)))
    warn_about_progress(f"{path}: writing again zarr.json, which was damaged or edited.")
    files.write_group(path, StoreAttributes.of(workflow, warnings, Plan(*parts)).as_attributes(), without=APERTURE)


def _mend_labels(store: Store, workflow: Workflow, faults: list[str]) -> None:
    with scratch.scratch_beside(store.path / "labels") as fresh:
        _write_template(workflow, fresh, store.parts)
        for name in faults:
            if (fresh / name).parent.is_dir():
                _move_files((fresh / name).parent, (store.path / name).parent)
    files.write_group(store.path, store.attributes, without=APERTURE)


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        text = "not set" if value is None else json.dumps(value)
        return text if len(text) < 70 else f"{text[:66]} ..."

    keys = [key for key in dict.fromkeys([*stored, *wanted]) if stored.get(key) != wanted.get(key)]
    return [f"  {key}: {shown(stored.get(key))} in the store, {shown(wanted.get(key))} now" for key in keys]


def _require_same_workflow(store: Store, workflow: Workflow) -> None:
    if store.fingerprint != workflow.fingerprint:
        lines = differences(store.record.identity, workflow.identity)
        hint = ""
        if all("  fiducial." in line for line in lines):
            hint = " radioeff aperture --fiducial needs no new cube."
        raise InputError(
            "\n".join([f"{store.path} comes from a different workflow:", *lines])
            + f"\nChoose another -o, or add --overwrite.{hint}"
        )
