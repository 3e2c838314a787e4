"""From a workflow and the keys to vary to a store of apertures and rates."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.diagnostics.scans import noise_model_warnings, point_in_words, scan_warnings
from radioeff.diagnostics.unused_keys import unused_by, unused_by_scan_axes
from radioeff.errors import InputError, keeps_warnings, warn, warn_all, with_warnings
from radioeff.formats.scratch import is_empty_folder
from radioeff.formats.sections import plain
from radioeff.formats.text import PathLike
from radioeff.hpc.cluster import ComputeTarget
from radioeff.hpc.signals import uninterrupted
from radioeff.loading.load import load_with
from radioeff.loading.overrides import Overridden
from radioeff.progress import notice, tracked
from radioeff.rates.beyond_grid import problem_above
from radioeff.rates.rate import rate_problem, spectrum_and_label
from radioeff.rates.refinement import require_precision
from radioeff.rates.scan_points import (
    MARK,
    PointTask,
    ScanAxes,
    ScanPoint,
    aim_of,
    empty_scan,
    mark_best,
    model_version_of,
    scan_fingerprint,
)
from radioeff.rates.variables import HIGHEST, PER_DAY, with_accidentals
from radioeff.store.prepare import warn_of_older_model
from radioeff.store.small_results import read_small, require_replaceable, write_small
from radioeff.workflow.presets import find_former
from radioeff.workflow.resolved import MODEL_VERSIONS, Workflow
from radioeff.workflow.trigger import accidentals_hz

_SAVING_INTERVAL_S = 3.0


@keeps_warnings
def scan(
    workflow: PathLike | Mapping[str, Any],
    vary: Mapping[str, Sequence[Any]],
    output: PathLike | None = None,
    client: Any = None,
    *,
    model: str | None = None,
    power_law: tuple[float, float, float] | None = None,
    spectrum: PathLike | None = None,
    composition: CompositionLike | None = None,
    precision: float = 0.01,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """`rate` for every combination of some workflow keys, which become dimensions.

    Parameters
    ----------
    workflow : path, str or dict
        A TOML file, a preset's name, or the same keys as a dictionary.
    vary : dict
        Values by "section.key", such as {"array.spacing_m": [200, 300]}.
    output : path, optional
        The zarr store to write or resume. If `vary` has gained values, only the new points are computed.
    client : distributed.Client, optional
        A dask client of yours to run the tasks on.
    model, power_law, spectrum, composition
        As for `rate`.
    precision : float
        The relative numerical error to reach in each point's total rate.
    workers, cluster, scheduler, overwrite, progress
        As for `run`.

    Returns
    -------
    Dataset
        What `rate` gives by energy and in total. `best` marks the point with the most events or, with
        [reconstruction], with the most measured ones.
    """
    if isinstance(workflow, Workflow):
        raise InputError("A scan reads the workflow anew for each point. Give its file or its keys, not a loaded one.")
    precision = plain(precision)
    require_precision(precision)
    axes, (flux, flux_in_words) = ScanAxes.of(vary), spectrum_and_label(model, power_law, spectrum)
    if isinstance(workflow, Overridden):
        for name in workflow.values:
            if (key := ".".join(name.split(".")[:2])) in axes.values:
                raise InputError(f"--set and --vary both give {key}. Keep one.")
    path = None if output is None else Path(output).expanduser().resolve()
    place, beside = ComputeTarget.of(client, workers, cluster, scheduler), path or Path("scan").resolve()
    place.job_script(beside)

    def point_of(index: tuple[int, ...], reading: Workflow) -> ScanPoint:
        problem = rate_problem(reading, flux, composition)
        return ScanPoint(index, problem, problem_above(problem, flux))

    workflows, points = [], []
    for index in np.ndindex(axes.shape):
        try:
            workflows.append(load_with(workflow, axes.changes(index)))
            points.append(point_of(index, workflows[-1]))
        except InputError as error:
            raise InputError(f"With {point_in_words(axes.values, index)}: {error}") from None
    warn_all(unused_by_scan_axes(axes.values) + unused_by("scan", points[0].problem.workflow))

    def points_of(readings: list[Workflow]) -> list[ScanPoint]:
        places = np.ndindex(axes.shape)
        return [point_of(i, one) for i, one in zip(places, readings, strict=True)]

    stored = _stored_scan(path, overwrite)
    if stored is not None:
        began_it = partial(model_version_of, stored, axes, precision=precision)
        if former := find_former(workflows, lambda readings: bool(began_it(points_of(readings))), beside.name):
            warn(former.warning)
            points = points_of(former.workflows)
    result = empty_scan(axes, points, precision).assign_attrs(flux_model=flux_in_words)
    if stored is not None:
        result = _resumed(result, stored, axes, points, precision, beside)
    warn_all(noise_model_warnings(axes.values, [point.problem.workflow for point in points]))
    # These rates are never taken from the store, since its fingerprint does not cover trigger.window_ns.
    accidental_hz = [accidentals_hz(point.problem.workflow) for point in points]
    result = with_accidentals(result, tuple(axes.values), np.reshape(accidental_hz, axes.shape))

    def save() -> None:
        if path:
            require_replaceable(path, MARK, "a scan")
            with uninterrupted():
                write_small(result, path)

    if todo := [point for point in points if np.isnan(result[PER_DAY].values[point.place])]:
        if progress and len(todo) < len(points):
            notice(f"Resuming: {len(points) - len(todo)} of {len(points)} points are there.")
        save()
        saved = time.monotonic()
        try:
            with place.workers(len(todo), beside) as pool:
                for point, values in tracked(pool.map(PointTask(precision), todo), len(todo), "scanning", progress):
                    with uninterrupted():
                        for name in values.keys() & result.keys():
                            result[name].values[point.place] = values[name]
                    if time.monotonic() - saved > _SAVING_INTERVAL_S:
                        save()
                        saved = time.monotonic()
        finally:
            save()
    mark_best(result)
    warn_all(scan_warnings(result, axes.values, aim_of(result)))
    result = with_warnings(result)
    save()
    return result


def _stored_scan(path: Path | None, overwrite: bool) -> xr.Dataset | None:
    """Return the scan to go on with, if there is one. Refuse a path that holds anything else."""
    if path is None or not path.exists() or is_empty_folder(path):
        return None
    require_replaceable(path, MARK, "a scan")
    return None if overwrite else read_small(path, "Repeat the scan with --overwrite.")


def _resumed(
    empty: xr.Dataset, stored: xr.Dataset, axes: ScanAxes, points: list[ScanPoint], precision: float, path: Path
) -> xr.Dataset:
    """Return the empty scan with the points of the stored one filled in. That may lack some of the axes' values."""
    version, indices = model_version_of(stored, axes, points, precision), axes.indices_of(stored)
    if version is None or indices is None:
        raise InputError(
            f"{path} holds a scan of other keys, values, flux or precision. A scan can only gain values. "
            "Choose another -o, or add --overwrite."
        )
    resumed = empty.copy(deep=True)
    if version != MODEL_VERSIONS[0]:
        finished = bool(stored[PER_DAY].notnull().all())
        if finished and stored[PER_DAY].shape != axes.shape:
            raise InputError(
                f"{path} holds the values of an older version of the model, and new points must not mix with them. "
                "Choose another -o, or add --overwrite."
            )
        warn_of_older_model(path.name, finished)
        if not finished:
            return empty
        resumed.attrs |= {key: stored.attrs[key] for key in ("workflow", "constants", "standing")}
        resumed.attrs["fingerprint"] = scan_fingerprint(axes, points, precision, version)
    for name in (resumed.data_vars.keys() & stored.data_vars.keys()) - {"best"}:
        resumed[name].values[np.ix_(*indices)] = stored[name].values
    if older := int((resumed[PER_DAY].notnull() & resumed[HIGHEST].isnull()).sum()):
        warn(
            f"An earlier release computed {older} of the points in {path.name}. They have no systematic band and no "
            "events above the grid. Add --overwrite to get these."
        )
    return resumed
