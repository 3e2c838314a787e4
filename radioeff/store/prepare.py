"""Creating, resuming and repairing a store, up to the point where chunks can be written.

existing.py says what a store's root, labels and reductions are. The fingerprint is a hash of the workflow, which tells
whether a store belongs to it. It also shows whether a store was begun before a release changed the values of its
preset, or corrected its model.
"""

import contextlib
import fcntl
import json
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from radioeff.errors import InputError, RunError, short_list, warn_about_progress
from radioeff.formats import scratch
from radioeff.formats.text import PathLike
from radioeff.labels import labels
from radioeff.progress import size
from radioeff.store import files
from radioeff.store.attributes import identity_in, small_arrays, store_attributes
from radioeff.store.existing import (
    APERTURE,
    Store,
    Survey,
    made_by_radioeff,
    plan_on_disk,
    read_attributes,
    read_metadata,
)
from radioeff.store.plan import Plan, Share, plan_parts, require_few_enough
from radioeff.workflow.presets import as_begun
from radioeff.workflow.resolved import MODEL_VERSIONS, Workflow

# An exposure sets these keys itself, from its bins and periods, for the sky maps that it keeps.
_SET_BY_EXPOSURE = {"grid.lg_energy", "grid.xmax_g_cm2", "efficiency.uncertainty", "output.cube", "variations"}
_WAIT_FOR_ROOT_S = 2.0


def prepare_store(
    workflow: Workflow, target: PathLike, warnings: list[str], overwrite: bool, share: Share | None = None
) -> tuple[Store, Survey, Workflow]:
    """Create the store, or check and repair an existing one.

    Return it with the list of chunks to compute, and the workflow with the model version that the store now has.
    A wrong folder, a different workflow or a lack of disk space is refused before any result is changed. With
    a `share`, only its chunks are read and listed.
    """
    path = Path(target).expanduser().resolve()
    occupied = path.exists() and not scratch.is_empty_folder(path)
    if occupied and not _is_or_becomes_a_store(path):
        raise InputError(f"{target} exists and is not a radioeff store, so it is left alone. Choose another -o.")
    newest = replace(workflow, model_version=MODEL_VERSIONS[0]) if workflow.has_older_model else workflow
    if overwrite or not occupied:
        parts = plan_parts(newest)
        freed_bytes = files.replaceable_store_bytes(path) if occupied else 0
        require_disk_space(path, parts, [part.chunk_total for part in parts], freed_bytes)
        require_few_enough(parts)
        _create(newest, path, parts, warnings, replaces=occupied)

    workflow = _with_stores_fingerprint(newest, path) or newest
    try:
        store = Store(path)
    except RunError:
        _repair_root(workflow, path, warnings)
        store = Store(path)
    _require_same_workflow(store, workflow)
    if share and workflow.has_older_model:  # beginning again would delete the chunks of other shares
        raise InputError(
            f"{target} holds the values of an older version of the model, to which --part cannot add. "
            "Choose another -o, or delete the store."
        )
    if faults := store.faults_in_labels():
        store.require_our_codecs()
        warn_about_progress(f"{target}: writing again {short_list(faults)}, which was damaged.")
        _repair_labels(store, workflow, faults)
        store = Store(path)
    survey = store.survey(verify=True, share=share)
    if workflow.has_older_model:
        warn_of_older_model(target, finished=not survey.remaining)
        workflow = replace(workflow, standing=store.workflow.standing)  # today's would describe the refit
    if survey.remaining:
        store.require_our_codecs()
        require_disk_space(path, store.parts, [len(todo) for todo in survey.todo])
        if workflow.has_older_model:
            _begin_again(store, newest, warnings)
            return prepare_store(newest, target, warnings, overwrite=False)
        if bad_files := survey.empty + survey.damaged:
            warn_about_progress(
                f"{target}: computing again {len(bad_files)} damaged or empty chunk(s): {short_list(bad_files, 3)}."
            )
        if (path / APERTURE).exists():
            with store_lock(store):
                forget_reductions(store)
        for name in bad_files:  # so that a mere listing shows them as missing
            (path / name).unlink(missing_ok=True)
    return Store(path), survey, workflow


def warn_of_older_model(result_name: object, finished: bool) -> None:
    """Say what becomes of a store or a scan whose values come from a model that has since been corrected."""
    if finished:
        outcome = "It is finished, and keeps them. For the corrected values, choose another -o or add --overwrite."
    else:
        outcome = "It is unfinished, and old and new values must not mix, so all of it is computed again."
    warn_about_progress(f"{result_name} holds the values of an older version of the model. {outcome}")


def _begin_again(store: Store, workflow: Workflow, warnings: list[str]) -> None:
    """Delete a store's chunks, and give it the workflow's fingerprint. Whatever a user has added stays.

    The arrays change first, which stops any worker of the older model. The root changes last, so a run that is killed
    here leaves an unfinished store of the older model.
    """
    with store_lock(store), scratch.scratch_beside(store.path / "labels") as fresh:
        if Store(store.path).fingerprint == workflow.fingerprint:  # another run was first
            return
        forget_reductions(store)
        _write_template(workflow, fresh, store.parts)
        for variable in (variable for part in store.parts for variable in part.variables):
            _move_files(fresh / variable, store.path / variable)
            for chunk in (store.path / variable).glob("c.*"):
                chunk.unlink(missing_ok=True)
        files.write_group(store.path, store.attributes | store_attributes(workflow, warnings, store.parts))


def require_disk_space(path: Path, parts: Plan, chunks: list[int], freed_bytes: int = 0) -> None:
    """Raise InputError if the disk cannot hold the chunks. `chunks` is the number to write for each part."""
    needed_bytes = sum(count * part.chunk_bytes for part, count in zip(parts, chunks, strict=True))
    disk = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists()))
    free_bytes = disk.free + freed_bytes
    if disk.total and needed_bytes > free_bytes:  # some mounts report no size at all
        raise InputError(
            f"The store needs up to {size(needed_bytes)}, but the disk at {path} has {size(free_bytes)} free. "
            "Free some space, coarsen [grid] or set output.cube = false."
        )


@contextlib.contextmanager
def store_lock(store: Store) -> Iterator[None]:
    """Hold the lock under which the root's metadata changes. It is taken on a file that is never replaced.

    The operating system releases it if the process dies. If the file system has no locks, the work goes on without one.
    """
    with (store.path / store.parts.nominal.variables[0] / "zarr.json").open("r+b") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def forget_reductions(store: Store) -> None:
    """Delete the store's reductions. The caller must hold `store_lock`.

    The root stops listing the group first, so that no reader finds it half deleted.
    """
    files.write_group(store.path, store.attributes, without=APERTURE)
    scratch.discard(store.path / APERTURE)


def remove_leftovers(store: Store) -> None:
    """Delete the half-written files of runs that were killed. Call this only on a finished store."""
    for variable in (variable for part in store.parts for variable in part.variables):
        for path in (store.path / variable).glob("*.partial"):
            scratch.remove(path)
    for path in (store.path, store.path / APERTURE, store.path / "labels"):
        with contextlib.suppress(OSError):
            scratch.remove_scratch_beside(path)


def _write_template(workflow: Workflow, folder: Path, parts: Plan) -> None:
    """Write the small arrays, and the metadata of the computed arrays, which have no chunks yet."""
    files.write_arrays(folder, xr.Dataset(small_arrays(workflow)))
    owner_attributes = {
        "created_by": "radioeff",
        "fingerprint": workflow.fingerprint,
        "statistic": workflow.method.statistic,
    }
    for part in parts:
        for name in part.variables:
            files.create_array(
                folder / name, part.dimensions, part.shape, part.chunks, "float32", labels(name) | owner_attributes
            )


def _create(workflow: Workflow, path: Path, parts: Plan, warnings: list[str], replaces: bool) -> None:
    """Build an empty store under a temporary name and then rename it, so that it is never seen half made.

    A folder that exists already is kept, with its permissions and file system settings. The store is then built
    inside it.
    """
    if Path.cwd().is_relative_to(path):
        raise InputError(f"The store {path} would replace the current folder. Give -o a new name.")
    folder_exists = path.is_dir()
    with scratch.scratch_beside(path / "labels" if folder_exists else path) as draft:
        try:
            draft.mkdir(parents=True)
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"Cannot create {path}: {error.strerror}. Choose another -o.") from None
        try:
            _write_template(workflow, draft, parts)
            files.write_group(draft, store_attributes(workflow, warnings, parts))
            if folder_exists:
                _move_in(draft, path, replaces)
            else:
                draft.rename(path)
        except OSError:
            if replaces or not _is_or_becomes_a_store(path):  # otherwise another run was first
                raise


def _is_or_becomes_a_store(path: Path) -> bool:
    """Tell whether the folder is a radioeff store. Without hard links, another run may still be writing its root."""
    deadline_s = time.monotonic() + _WAIT_FOR_ROOT_S
    while not made_by_radioeff(path):
        if not (path / "zarr.json").exists() or read_metadata(path) or time.monotonic() > deadline_s:
            return made_by_radioeff(path)  # the root may have been finished just now
        time.sleep(0.05)
    return True


def _move_in(draft: Path, path: Path, replaces: bool) -> None:
    """Move a new store from `draft` into the existing folder `path`, deleting the old arrays if `replaces` is set.

    The root moves before the new arrays. If the process is killed between the two, resuming writes the missing
    arrays.
    """
    if replaces:
        for member in [member for member in path.iterdir() if member.is_dir() and not member.name.startswith(".")]:
            scratch.discard(member, path / "labels")
        (draft / "zarr.json").replace(path / "zarr.json")
    else:
        try:
            (path / "zarr.json").hardlink_to(draft / "zarr.json")  # which fails if another run was first
        except OSError:
            # The file system may have no hard links. This also fails if another run was first, but takes two steps.
            with (path / "zarr.json").open("xb") as root:
                root.write((draft / "zarr.json").read_bytes())
    for member in [member for member in draft.iterdir() if member.is_dir()]:
        _move_files(member, path / member.name)


def _move_files(source: Path, target: Path) -> None:
    target.mkdir(exist_ok=True)
    for file in [file for file in source.glob("*") if file.is_file()]:
        file.replace(target / file.name)


def _repair_root(workflow: Workflow, path: Path, warnings: list[str]) -> None:
    """Write a damaged root again, from the workflow and the fingerprint and chunk shape of the computed arrays."""
    if (parts := plan_on_disk(path, workflow)) is None:
        raise InputError(
            f"{path}/zarr.json is damaged, and the store is not this workflow's. Choose another -o, or add --overwrite."
        )
    warn_about_progress(f"{path}: writing again zarr.json, which was damaged or edited.")
    files.write_group(path, store_attributes(workflow, warnings, parts), without=APERTURE)


def _repair_labels(store: Store, workflow: Workflow, faults: list[str]) -> None:
    """Write the damaged small arrays and metadata files that `faults` names again, from the workflow."""
    with scratch.scratch_beside(store.path / "labels") as fresh:
        _write_template(workflow, fresh, store.parts)
        for name in faults:
            if (fresh / name).parent.is_dir():
                _move_files((fresh / name).parent, (store.path / name).parent)
    files.write_group(store.path, store.attributes, without=APERTURE)


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Return one line of text for each key whose stored value differs from the wanted one."""

    def shown(value: Any) -> str:
        text = "not set" if value is None else json.dumps(value)
        return text if len(text) < 70 else f"{text[:66]} ..."

    keys = [key for key in dict.fromkeys([*stored, *wanted]) if stored.get(key) != wanted.get(key)]
    return [f"  {key}: {shown(stored.get(key))} in the store, {shown(wanted.get(key))} now" for key in keys]


def _require_same_workflow(store: Store, workflow: Workflow) -> None:
    """Raise InputError, listing the keys that differ, if another workflow made the store."""
    if store.fingerprint != workflow.fingerprint:
        stored = identity_in(store.attributes)  # an older model is no reason to refuse a store, so it is not listed
        lines = differences(stored, workflow.with_model_version(stored["model version"]).identity)
        hint = ""
        if all("  fiducial." in line for line in lines):
            hint = " radioeff aperture --fiducial needs no new cube."
        raise InputError(
            "\n".join([f"{store.path} comes from a different workflow:", *lines])
            + f"\nChoose another -o, or add --overwrite.{hint}"
        )


def as_in_store(workflow: Workflow, store: PathLike) -> Workflow:
    """Return the workflow with the preset's former values if those began the store, and unchanged otherwise."""
    path = Path(store).expanduser()
    if not path.is_dir():
        return workflow
    return as_begun(workflow, lambda candidate: bool(_with_stores_fingerprint(candidate, path)), path.name)


def _with_stores_fingerprint(workflow: Workflow, path: Path) -> Workflow | None:
    """Return the workflow with the model version that began the store, or None if another workflow began it."""
    # The computed array has the fingerprint too, which serves when the root is damaged.
    stored = read_attributes(path).get("fingerprint")
    stored = stored or read_attributes(path / plan_parts(workflow).nominal.variables[0]).get("fingerprint")
    return workflow.with_fingerprint(stored)


def sky_maps_path(workflow: Workflow, folder: Path) -> Path:
    """Return the store in the folder for an exposure's sky maps: one that any model version began, or a new one.

    Its name is a fingerprint, so that maps for other periods or bins do not overwrite these.
    """
    paths = [folder / f"{workflow.with_model_version(one).fingerprint[:12]}.zarr" for one in MODEL_VERSIONS]
    return next(filter(Path.exists, paths), paths[0])


def as_in_sky_maps(workflow: Workflow, folder: Path, with_cuts: Callable[[Workflow], Workflow] | None) -> Workflow:
    """Return the workflow with the preset's former values if only those began an exposure's sky maps in the folder.

    `with_cuts` makes any change that the exposure makes to the trigger before it computes the maps.
    """

    def shared_keys(identity: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in identity.items() if key not in _SET_BY_EXPOSURE}

    stored = [shared_keys(identity_in(read_attributes(maps))) for maps in folder.glob("*.zarr")]
    if not stored:
        return workflow

    def began_them(candidate: Workflow) -> bool:
        mapped = with_cuts(candidate) if with_cuts else candidate
        return any(shared_keys(mapped.with_model_version(one).identity) in stored for one in MODEL_VERSIONS)

    return as_begun(workflow, began_them, folder.name)
