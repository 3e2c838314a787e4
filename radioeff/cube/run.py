"""Running a workflow: computing its efficiencies into a store, and reducing them to apertures.

Both steps are dask tasks on the same workers. One task computes and writes whole chunks of the cube. The reduction is
the lazy one that users get from `radioeff.apertures`, and its results become the store's group "aperture".
"""

import json
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from radioeff.cube.aperture import aperture_by_xmax
from radioeff.cube.stored_maps import blocks_of_energies, lazy_sky_maps
from radioeff.cube.task import Chunk, ChunkTask
from radioeff.diagnostics.apertures import marks_and_range_warnings
from radioeff.diagnostics.coarse_grid import aperture_warnings
from radioeff.diagnostics.workflows import command_warnings
from radioeff.errors import keeps_warnings, warn_all
from radioeff.formats import scratch
from radioeff.formats.text import PathLike
from radioeff.hpc.cluster import ComputeTarget
from radioeff.hpc.workers import Workers
from radioeff.labels import labels
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.numeric_types import Floats
from radioeff.progress import notice, tracked
from radioeff.reductions.control import MOST_CELLS_IN_A_RUN, control_maps
from radioeff.reductions.lazy import apertures_of
from radioeff.store import files
from radioeff.store.attributes import ResultAttributes, result_attributes, store_attributes
from radioeff.store.existing import APERTURE, Store, Survey, require_same_store
from radioeff.store.plan import Part, Share, chunk_file_name, computed_cells
from radioeff.store.prepare import as_in_store, forget_reductions, prepare_store, remove_leftovers, store_lock
from radioeff.workflow.grid import SKY_DIMENSIONS
from radioeff.workflow.resolved import Workflow

# Larger runs use processes, because threads would wait for Python's global interpreter lock (GIL).
_MOST_CELLS_ON_THREADS = 3e8
logger = logging.getLogger("radioeff")


@keeps_warnings
def run(
    workflow: WorkflowLike,
    store: PathLike,
    client: Any = None,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compute what the store lacks, and reduce it.

    Give at most one of `client`, `workers`, `cluster` and `scheduler`.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    store : path
        The zarr store to write or resume.
    client : distributed.Client, optional
        A dask client of yours to run the tasks on.
    workers : int, optional
        Local worker processes. By default a small run uses threads, and a large one a process per CPU.
    cluster : path or str, optional
        A cluster profile: a TOML file, or a built-in one's name.
    scheduler : str, optional
        The address of a running dask scheduler.
    overwrite : bool
        Replace an existing radioeff store.
    progress : bool, optional
        Show progress. By default only a notebook does.

    Returns
    -------
    Dataset
        Sky maps, circles in degrees and apertures in km² sr.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.5, 18], "xmax_g_cm2": [650], "zenith_step_deg": 10, "azimuth_step_deg": 30}
    >>> reduced = radioeff.run({"preset": "tunka-rex", "grid": grid}, "tunka.zarr")
    >>> reduced.aperture_total.sel(xmax=650).round(1).values  # km² sr
    array([1.1, 1.2])
    >>> radioeff.open("tunka.zarr").efficiency.dims
    ('lg_energy', 'xmax', 'zenith', 'azimuth', 'x0', 'y0')
    """
    options: dict[str, Any] = {"workers": workers, "cluster": cluster, "scheduler": scheduler}
    fill_store(load_workflow(workflow), store, client, reduce=True, overwrite=overwrite, progress=progress, **options)

    return aperture_by_xmax(Store(store))


def fill_store(
    workflow: Workflow,
    store: PathLike,
    client: Any,
    *,
    reduce: bool,
    share: Share | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **target_options: Any,
) -> None:
    """Create or resume the store and compute its missing chunks. With `reduce`, also write its apertures.

    With a `share`, only its chunks are computed. `target_options` say where the tasks run: they are `workers`,
    `cluster` and `scheduler`, as for `run`, or a number of `threads`.
    """
    target = ComputeTarget.of(client, **target_options)
    target.job_script(Path(store).resolve())  # refuses a bad cluster profile before the store is touched
    workflow = workflow if overwrite else as_in_store(workflow, store)
    warnings = command_warnings("run", workflow)
    warn_all(warnings)
    opened, survey, workflow = prepare_store(workflow, store, warnings, overwrite, share)
    if survey.remaining or (reduce and not is_up_to_date(opened, workflow)):
        if progress and survey.remaining < survey.total:
            notice(f"Resuming: {survey.total - survey.remaining} of {survey.total} chunks are there.")
        # A user's own footprint class holds the GIL.
        suits_threads = workflow.footprint_code is None and computed_cells(workflow) <= _MOST_CELLS_ON_THREADS
        suits_threads |= share is not None  # it may run on a shared node, where it should open no port
        with target.workers(survey.remaining or survey.total, opened.path, suits_threads) as pool:
            if survey.remaining:
                _compute_chunks(ChunkTask(workflow, opened.path, opened.parts), survey, pool, progress)
            if reduce:
                start = time.perf_counter()
                write_reductions(Store(opened.path), workflow, warnings, pool, progress)
                logger.debug("reduction %.4f s", time.perf_counter() - start)
    elif progress and not share:
        notice(f"{store} is finished already.")


def _compute_chunks(task: ChunkTask, survey: Survey, workers: Workers, progress: bool | None) -> None:
    done = workers.map(task, chunks_to_do(survey), survey.remaining)
    for chunk, times in tracked(done, survey.remaining, "computing", progress):
        logger.debug("chunk %s: kernel %.4f s, writing %.4f s", tuple(chunk), *times)


def chunks_to_do(survey: Survey) -> Iterator[Chunk]:
    """Yield the address of every chunk that the survey found missing or damaged.

    The last come first: inclined and energetic showers take longest, and quick chunks at the end leave no worker idle.
    """
    return (Chunk(part, int(number)) for part, numbers in enumerate(survey.todo) for number in numbers[::-1])


def is_up_to_date(store: Store, workflow: Workflow) -> bool:
    """Return whether the store has reductions that match the workflow.

    The levels, the cuts, the footprint's tested ranges and the constants' stated origins can change without a new cube.
    The reductions must then be written again.
    """

    def changeable_settings(result: ResultAttributes) -> tuple[Any, ...]:
        keys = result.workflow_keys
        ranges = [keys["footprint"].get(key) for key in ("lg_energy_range", "zenith_range_deg")]
        return keys["aperture"], keys.get("reconstruction"), ranges, json.loads(result.standing)

    return store.is_reduced and changeable_settings(store.result) == changeable_settings(ResultAttributes.of(workflow))


def write_reductions(
    store: Store, workflow: Workflow, warnings: list[str], workers: Workers, progress: bool | None
) -> None:
    """Reduce a finished store. The results are written under a temporary name, and enter the store in one step."""
    store.require_finished()
    try:
        with scratch.scratch_beside(store.path / APERTURE) as draft:
            _write_group(draft, store, workflow, warnings, workers, progress)
            with store_lock(store):
                require_same_store(store.path, store.parts.nominal, store.fingerprint)
                current = Store(store.path)
                if not is_up_to_date(current, workflow):
                    attributes = current.attributes | store_attributes(workflow, warnings, store.parts)
                    attributes["package_versions"] = current.attributes["package_versions"]  # those of the cube
                    forget_reductions(current)
                    draft.rename(store.path / APERTURE)
                    files.write_group(store.path, attributes)
                    remove_leftovers(store)
    except Exception:
        # If another run was first, it has tidied our draft away, and reading that can fail in any manner.
        if not is_up_to_date(Store(store.path), workflow):
            raise


def _write_group(
    folder: Path, store: Store, workflow: Workflow, warnings: list[str], workers: Workers, progress: bool | None
) -> None:
    """Compute the sky maps, circles, apertures and their warnings, and write them as a zarr group in `folder`."""
    control = control_maps(workflow, workers.map, MOST_CELLS_IN_A_RUN)
    # The store's own attributes may hold other levels. The two last ones let `Store` rebuild those of the root.
    attributes = result_attributes(workflow)
    attributes |= {key: store.attributes[key] for key in ("fingerprint_of", "layout_frame") if key in store.attributes}
    shape = workflow.grid.sky_shape
    sky = Part(("sky_efficiency",), SKY_DIMENSIONS, shape, (*store.parts.nominal.chunks[:2], *shape[2:]))
    sky_labels = labels("sky_efficiency") | {"statistic": workflow.method.statistic}
    files.create_array(folder / "sky_efficiency", sky.dimensions, sky.shape, sky.chunks, "float32", sky_labels)

    def reduce(energies: slice) -> xr.Dataset:
        maps = lazy_sky_maps(store, energies).assign(control.isel(lg_energy=energies, missing_dims="ignore"))
        maps.attrs = attributes
        with store.naming_damage():
            block = workers.compute(apertures_of(maps))
        _write_sky_maps(folder, sky, energies.start, block["sky_efficiency"].values)
        return block.drop_vars("sky_efficiency")

    blocks = blocks_of_energies(store)
    tables = list(tracked(map(reduce, blocks), len(blocks), "reducing", progress))
    table = xr.concat(tables, "lg_energy", data_vars="minimal")
    files.write_arrays(folder, table)
    files.write_group(folder, table.attrs)

    reduced = xr.open_zarr(folder, chunks=None)  # all sky maps together may not fit in memory
    marks, untested = marks_and_range_warnings(reduced, workflow, reduced["sky_efficiency"])
    files.write_arrays(folder, marks)
    found = warnings + untested + aperture_warnings(reduced, workflow)
    files.write_group(folder, table.attrs | {"warnings": json.dumps(found)})


def _write_sky_maps(folder: Path, sky: Part, first_energy: int, maps: Floats) -> None:
    """Write the chunks of a block of sky maps, whose energies begin at this index of the grid's."""
    for energy in range(0, maps.shape[0], sky.chunks[0]):
        for depth in range(0, maps.shape[1], sky.chunks[1]):
            name = chunk_file_name([(first_energy + energy) // sky.chunks[0], depth // sky.chunks[1], 0, 0])
            values = maps[energy : energy + sky.chunks[0], depth : depth + sky.chunks[1]]
            files.write_chunk(folder / "sky_efficiency" / name, values, sky.chunks)
