"""From a workflow and the ground that may be used to a better layout."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.diagnostics.tested_range import footprint_warnings
from radioeff.diagnostics.unused_keys import unused_by
from radioeff.diagnostics.workflows import workflow_warnings
from radioeff.errors import InputError, keeps_warnings, warn, warn_all
from radioeff.formats.layouts.maps import MAP_SUFFIXES, render_map, require_origin_deg
from radioeff.formats.sections import plain
from radioeff.formats.tables.export import render
from radioeff.formats.text import PathLike, write_text
from radioeff.hpc.signals import terminate_like_ctrl_c
from radioeff.hpc.workers import in_threads
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.model.particles import HostEfficiency
from radioeff.numeric_types import Floats
from radioeff.optimiser.area import AllowedArea, AreaLike, read_area
from radioeff.optimiser.comparison import compare_layouts
from radioeff.optimiser.movable_layout import MovableLayout
from radioeff.optimiser.objective import MeasuredObjective, Objective
from radioeff.optimiser.search import LayoutSearch
from radioeff.progress import tracked
from radioeff.rates.problem import RateProblem
from radioeff.rates.rate import spectrum_and_label
from radioeff.rates.rate_table import origin_attributes
from radioeff.rates.refinement import TaskMapper, pilot_estimate, require_precision
from radioeff.rates.shares import range_warnings
from radioeff.workflow.fiducial import PolygonalArea
from radioeff.workflow.resolved import Workflow

_DEFAULT_DISTANCE_M = 10.0  # assumed: nearer antennas would couple, and their errors would not be independent
_UNEVEN_M = 5.0  # larger differences in height get a warning, since moved antennas lose theirs


@keeps_warnings
def optimise(
    workflow: WorkflowLike,
    output: PathLike | None = None,
    *,
    min_distance: float | None = None,
    area: AreaLike | None = None,
    fixed: str | Sequence[str] = (),
    add: int = 0,
    above: float | None = None,
    aperture_at: float | None = None,
    model: str | None = None,
    power_law: tuple[float, float, float] | None = None,
    spectrum: PathLike | None = None,
    composition: CompositionLike | None = None,
    steps: int = 1000,
    seed: int = 0,
    precision: float = 0.007,
    progress: bool | None = None,
) -> xr.Dataset:
    """Move the antennas to get the most events, or the most aperture. Ctrl-C keeps the best layout so far.

    With [reconstruction] in the workflow, measured showers count. Without it, triggered ones do.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        Its layout is the start.
    output : path, optional
        The layout to write: .csv, or .kml or .geojson if the workflow's layout is in global coordinates.
    min_distance : float, optional
        The least distance between antennas, in m. It is 10 m by default if [reconstruction] has a cut on the
        resolution. Otherwise it is needed, or the antennas huddle, and trigger but reconstruct nothing.
    area : path or dict, optional
        Where antennas may stand: `vertices_m` and any `holes_m`, or the polygons of a KML, KMZ or GeoJSON file. By
        default the fiducial area.
    fixed : str or sequence of str
        Names or shell patterns of antennas that stay; "*" for all.
    add : int
        New antennas to place.
    above : float, optional
        Count events from this lg(E / eV) up to the grid's last; by default from its first.
    aperture_at : float, optional
        In place of events, maximise the aperture at this lg(E / eV).
    model, power_law, spectrum, composition
        As for `rate`.
    steps : int
        Steps up the gradient.
    seed : int
        The same seed gives the same layout.
    precision : float
        The relative numerical error to reach in the last measurement of `objective`.
    progress : bool, optional
        Show progress. By default only a notebook does.

    Returns
    -------
    Dataset
        By `layout` ("given", "hexagonal", "optimised"): `east` and `north` in m, `objective`, its `gain_over_given`
        and `gain_over_hexagonal`, `triggered_per_day`, `contained_per_day` and `measured_per_day`, and at three
        energies `aperture_trigger` and `aperture_measured`. `gain` is that of the optimised layout over this one. All
        are from fresh samples, and have an `_error`. `accidentals_per_day` gives the triggers by noise alone.
    """
    workflow = load_workflow(workflow)
    min_distance, steps, seed, add, above, aperture_at = plain((min_distance, steps, seed, add, above, aperture_at))
    min_distance = _default_distance_m(workflow) if min_distance is None else min_distance
    _check_arguments(workflow, output, min_distance, steps, seed)
    require_precision(precision)
    if aperture_at is not None and (above is not None or model or power_law or spectrum):
        raise InputError("--aperture-at needs no flux and no --above. Give one aim.")
    movable_layout = MovableLayout.of(workflow, fixed, add)
    if area is not None:
        shape = read_area(area, workflow.layout)
    elif isinstance(workflow.fiducial, PolygonalArea):
        shape = workflow.fiducial.shape
    else:
        shape = shapely.Polygon(workflow.fiducial.outline_m())
    ground, rng = AllowedArea(shape, min_distance, movable_layout.fixed_m), np.random.default_rng(seed)
    flux = spectrum_and_label(model, power_law, spectrum)[0]
    problem = RateProblem.of(workflow, _energies(workflow, above, aperture_at), flux, composition)
    events = problem if aperture_at is None else RateProblem.of(workflow, workflow.grid.lg_energy, flux, composition)
    warn_all(unused_by("optimise", workflow))
    _warn_of(movable_layout, problem)
    origin = origin_attributes(workflow)
    movable_layout = movable_layout.with_common_fiducial(None if area is None else shapely.get_coordinates(shape))

    def keep(layout_m: Floats) -> None:
        if output and Path(output).suffix.casefold() in MAP_SUFFIXES:
            write_text(output, render_map(movable_layout.placed(layout_m), Path(output).suffix))
        elif output:
            write_text(output, render(movable_layout.rows(layout_m), "csv"))

    with terminate_like_ctrl_c(), in_threads() as workers:
        starts_m = _allowed_starts(movable_layout, ground, rng)
        search = LayoutSearch(_objective(problem, movable_layout, starts_m, workers.map), ground, workers.map, rng)
        grid = search.best_grid(len(movable_layout.given_m))
        if grid:  # it was chosen among grids down to the densest, which therefore need not be tried again
            starts_m = [starts_m[0], grid.layout_m]
        best_m = _climb_until_interrupted(search, starts_m, steps, keep, progress)
        result = compare_layouts(
            problem,
            events,
            movable_layout,
            grid,
            best_m,
            seed=seed,
            precision=precision,
            each=workers.map,
            progress=progress,
        )
    keep(best_m)
    return result.assign_attrs(
        origin,
        aim=_aim_in_words(problem),
        min_distance_m=min_distance,
        area=json.dumps(shapely.geometry.mapping(shape)),
        contained_area_km2=movable_layout.workflow.fiducial.area_km2,
    )


def _default_distance_m(workflow: Workflow) -> float:
    if not (workflow.measurement and any(workflow.measurement.cuts)):
        raise InputError(
            "Give --min-distance, or a cut on the resolution in [reconstruction], such as max_energy_error = 0.2. "
            "With neither, the antennas gather in tight groups, which trigger but measure nothing."
        )
    return _DEFAULT_DISTANCE_M


def _objective(
    problem: RateProblem, movable_layout: MovableLayout, starts_m: list[Floats], each: TaskMapper
) -> Objective:
    """Return what the search maximises. Rough rates of the starts show it which showers matter."""
    workflow = movable_layout.workflow
    if workflow.measurement:  # only showers with enough hits matter, and the engine finds those as a trigger
        hits = max(workflow.measurement.min_antennas, workflow.detector.trigger.min_antennas)
        if hits > (antennas := int(movable_layout.layout.on.sum())):
            raise InputError(
                f"A measured shower needs {hits} hits, but there are {antennas} antennas. Add some with --add."
            )
        with_enough_hits = workflow.changed("optimise", trigger={"min_antennas": hits})
        movable_layout = replace(movable_layout, workflow=with_enough_hits)
    pilots = [pilot_estimate(replace(problem, workflow=movable_layout.workflow_with(one)), each) for one in starts_m]
    warn_all(range_warnings(pilots[0]))
    return (MeasuredObjective if workflow.measurement else Objective).of(pilots, movable_layout.detector(starts_m[0]))


def _aim_in_words(problem: RateProblem) -> str:
    low, high = problem.energies.edges[[0, -1]]
    is_measured = problem.workflow.measurement is not None
    if problem.counts_events:
        return f"{'measured ' if is_measured else ''}events per day from lg E {low:g} to {high:g}"
    return f"{'aperture_measured' if is_measured else 'aperture_trigger'} at lg E {low:g}"


def _check_arguments(workflow: Workflow, output: PathLike | None, min_distance: float, steps: int, seed: int) -> None:
    if not workflow.detector.trigger.has_gradient:
        raise InputError("optimise takes a trigger of min_antennas alone. Remove trigger.min_stations or within_m.")
    if not 0.01 <= min_distance <= 1e5:
        raise InputError(f"--min-distance is {min_distance:g}, but must lie between 0.01 and 100,000 m.")
    if not 1 <= steps <= 10**6 or seed < 0:
        raise InputError("--steps must lie between 1 and a million, and --seed must not be negative.")
    if output and Path(output).suffix.casefold() in MAP_SUFFIXES:
        require_origin_deg(workflow.layout, Path(output))
    elif output and Path(output).suffix.casefold() != ".csv":
        raise InputError(
            f"The layout is written as CSV or as a map: end the name {output} with .csv, .kml or .geojson."
        )
    if output and workflow.layout_file and Path(output).resolve() == workflow.layout_file.resolve():
        raise InputError(f"{output} is the workflow's own layout. Write to another file.")


def _energies(workflow: Workflow, above: float | None, aperture_at: float | None) -> Floats:
    """Return the edges of the energy bins to count events in, or the one energy of an aperture."""
    grid = workflow.grid.lg_energy
    lowest = next(one for one in (aperture_at, above, grid[0]) if one is not None)
    if not 14 <= lowest <= 22:
        raise InputError(f"The energy {lowest:g} must be lg(E / eV), between 14 and 22.")
    if aperture_at is not None:
        return np.array([aperture_at], float)
    if lowest > grid[-1] - 1e-6:
        raise InputError(f"Events are counted from lg E {lowest:g} up to the grid's last. Extend grid.lg_energy.")
    edges = np.array([lowest, *grid[grid > lowest + 1e-6]])
    return edges if len(edges) > 2 else np.linspace(lowest, grid[-1], 3)  # the apertures are shown at three energies


def _warn_of(movable_layout: MovableLayout, problem: RateProblem) -> None:
    workflow, grid = movable_layout.workflow, movable_layout.workflow.grid
    warn_all(workflow_warnings(workflow, on_lattice=False))
    if not grid.lg_energy[0] <= problem.energies.edges[0] <= grid.lg_energy[-1]:
        warn_all(footprint_warnings(workflow, problem.energies.edges, grid.xmax, grid.zenith))
    if (abs(movable_layout.layout.position_m[movable_layout.moves, 2] - workflow.core_height_m) > _UNEVEN_M).any():
        warn(
            f"The terrain is not known, so antennas that may move are put at the height {workflow.core_height_m:.1f} m."
        )
    keys = workflow.settings.fiducial
    follows_antennas = keys.shape == "hull" or (keys.shape == "circle" and not keys.center_m)
    if follows_antennas and isinstance(workflow.host, HostEfficiency):
        warn(
            "particles.efficiency holds in the fiducial area, which here stays around the given antennas. Other "
            "commands would move it with the new layout: fix it with fiducial.center_m or fiducial.vertices_m."
        )


def _allowed_starts(movable_layout: MovableLayout, ground: AllowedArea, rng: np.random.Generator) -> list[Floats]:
    """Return the layouts to start from: the given one, made valid, and the densest hexagonal grid, where they exist."""
    count = len(movable_layout.given_m)
    given_m = np.where(np.isnan(movable_layout.given_m), ground.scattered(count, rng), movable_layout.given_m)
    packed_m = ground.hexagonal_grid(count, ground.closest_spacing_m, 0.0, 0j)
    starts_m = [one for one in (ground.relaxed(given_m, 1000, rng), packed_m) if one is not None]
    if not (starts_m := [one for one in starts_m if not ground.at_fault(one).any()]):
        raise InputError(
            f"Found no way to place {count} antennas {ground.least_distance_m:g} m apart on "
            f"{ground.shape.area / 1e6:.3g} km². Lower --min-distance, or give a larger --area."
        )
    return starts_m


def _climb_until_interrupted(
    search: LayoutSearch, starts_m: list[Floats], steps: int, keep: Callable[[Floats], None], progress: bool | None
) -> Floats:
    """Return the best layout. `keep` is called with each better one, so that an interruption loses nothing."""
    climbing = search.climb(starts_m, steps)
    best_m, done = next(climbing), 0
    assert best_m is not None
    try:
        keep(best_m)
        for better_m in tracked(climbing, steps, "optimising", progress):
            done += 1
            if better_m is not None:
                keep(best_m := better_m)
    except KeyboardInterrupt:
        warn(f"Interrupted after {done} of {steps} steps. This is the best layout so far.")
    return best_m
