"""From a workflow and a flux to events per day."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.cosmic_rays.spectra import Spectrum, label_of, spectrum_of
from radioeff.diagnostics.detector import accidental_warnings, resolution_assumptions, saturation_warnings
from radioeff.diagnostics.rates import measured_warnings
from radioeff.diagnostics.workflows import command_warnings
from radioeff.errors import InputError, keeps_warnings, warn_all
from radioeff.formats.text import PathLike
from radioeff.hpc.cluster import ComputeTarget
from radioeff.hpc.workers import Workers
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.progress import Job, one_job
from radioeff.rates.band import banded_rate
from radioeff.rates.beyond_grid import problem_above
from radioeff.rates.problem import RateProblem
from radioeff.rates.rate_table import with_doubtful_rows, with_one_year, with_rate_mass_bias
from radioeff.rates.refinement import require_precision
from radioeff.rates.shares import rate_warnings
from radioeff.rates.variables import with_accidentals
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.trigger import accidentals_hz

_DEFAULT_MODEL = "H3a"
_FINEST_PRECISION_ON_THREADS = 0.005  # a finer one takes long enough to repay the start of worker processes


@keeps_warnings
def rate(
    workflow: WorkflowLike,
    model: str | None = None,
    client: Any = None,
    *,
    power_law: tuple[float, float, float] | None = None,
    spectrum: PathLike | None = None,
    composition: CompositionLike | None = None,
    precision: float = 0.01,
    live_fraction: float = 1.0,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The trigger aperture over all cores, and triggered events per day, within the grid's energies and zenith angles.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    model : str, optional
        "auger", or one of crflux's: "H3a" (the default), "H4a", "GST3" or "GST4".
    client : distributed.Client, optional
        A dask client of yours to run the tasks on.
    power_law : (float, float, float), optional
        In place of a model: J0, lg(E0 / eV) and γ in J = J0 (E / E0)^(−γ), with J0 in km⁻² sr⁻¹ yr⁻¹ eV⁻¹.
    spectrum : path, optional
        In place of a model: a published table of the flux, whose header states its form and units.
    composition : str, path or dict, optional
        As for `fold_xmax`. By default typed values of Xmax count alike, and "auto" takes "mixed".
    precision : float
        The relative numerical error to reach, in the apertures and the total rate, triggered and measured.
    live_fraction : float
        The share of the time in which the array takes data. It enters the figures for a year, and no others.
    workers, cluster, scheduler, progress
        As for `run`.

    Returns
    -------
    Dataset
        `aperture_trigger` in km² sr, `events_per_day` by energy and zenith angle, `fiducial_share`, `mean_hits` and
        their totals, each with its numerical `_error` and any systematic band, `_low` and `_high`.
        `events_per_day_all_above` goes on beyond the grid. `accidentals_per_day` and `accidental_rate_hz` give the
        triggers by noise alone.
        Also `total_events_per_year`, `threshold_lg_energy_10` and `_50` and, if the latitude is known, a year's
        `exposure_by_declination` in km² yr. With [reconstruction], also `aperture_measured`, `total_measured_per_day`
        and `_per_year`, and the measured showers' median `resolution_direction`, `_core`, `_energy` and `_xmax`: by
        energy, with the ending `_by_zenith`, and overall with the prefix `total_`.

    Examples
    --------
    >>> import radioeff
    >>> workflow = {"preset": "tunka-rex", "grid": {"lg_energy": [17.5, 18.0], "xmax_g_cm2": [650]}}
    >>> result = radioeff.rate(workflow, "auger", precision=0.05)
    >>> round(float(result["total_events_per_day"]))
    2
    >>> result["aperture_trigger"].round().values.tolist(), result["aperture_trigger"].attrs["units"]
    ([2.0, 3.0], 'km2 sr')
    """
    place = ComputeTarget.of(client, workers, cluster, scheduler)
    require_precision(precision)
    _require_live_fraction(live_fraction)
    flux, flux_in_words = spectrum_and_label(model, power_law, spectrum)
    problem = rate_problem(load_workflow(workflow), flux, composition)
    place.job_script(Path("rate").resolve())
    warn_all(command_warnings("rate", problem.workflow))
    suits_threads = _suits_threads(problem.workflow, precision)
    most_tasks = len(problem.zeniths(1).nodes)
    with place.workers(most_tasks, Path("rate").resolve(), suits_threads) as pool, one_job("sampling", progress) as job:
        each = partial(_with_progress, pool, job)
        found, result = banded_rate(problem, problem_above(problem, flux), precision, each)
        of_rate = rate_warnings(found, precision, each)
    warn_all(of_rate + measured_warnings(result, precision))
    accidental_hz = accidentals_hz(problem.workflow)
    warn_all(saturation_warnings(accidental_hz) + accidental_warnings(problem.workflow))
    result = with_accidentals(result, (), accidental_hz)
    result = with_one_year(result, found, live_fraction)
    result = with_rate_mass_bias(result, found).assign_attrs({"flux_model": flux_in_words})
    if problem.workflow.measurement:
        result.attrs["resolution"] = resolution_assumptions(problem.workflow)
    return with_doubtful_rows(result, found)


def _with_progress(pool: Workers, job: Job, function: Any, items: list[Any]) -> Iterator[tuple[Any, Any]]:
    """This is the `TaskMapper` that works on a pool, and tells the job. Each item knows its `work`."""
    left = sum(item.work for item in items)
    for item, result in pool.map(function, items):
        left -= item.work
        job.advance(item.work, left)
        yield item, result


def _require_live_fraction(live_fraction: float) -> None:
    if not 0 < live_fraction <= 1:
        raise InputError(f"The live fraction is {live_fraction:g}, but must be above 0 and at most 1; 0.8 is 80 %.")


def _suits_threads(workflow: Workflow, precision: float) -> bool:
    """Tell whether the work is short and compiled. A user's footprint class and a reconstruction hold the GIL."""
    return workflow.footprint_code is None and not workflow.measurement and precision >= _FINEST_PRECISION_ON_THREADS


def spectrum_and_label(
    model: str | None, power_law: tuple[float, float, float] | None, table: PathLike | None = None
) -> tuple[Spectrum, str]:
    """Return the cosmic-ray spectrum and a label for it."""
    if power_law is None and table is None:
        model = model or _DEFAULT_MODEL
    return spectrum_of(model, power_law, table), label_of(model, power_law, table)


def rate_problem(workflow: Workflow, spectrum: Spectrum, composition: CompositionLike | None) -> RateProblem:
    """Return the rate's integral over the workflow's own energies."""
    if len(workflow.grid.lg_energy) < 2:
        raise InputError("A rate needs a range of energies. Give two or more in grid.lg_energy.")
    return RateProblem.of(workflow, workflow.grid.lg_energy, spectrum, composition)
