"""Compute an exposure from a store or a workflow, and from the times at which the array ran.

A sky map is the efficiency, averaged over the cores, as zenith × azimuth. An outage is a set of antennas that were off
together, given as a tuple of their indices; the empty tuple is the whole array. Control maps sample the sky and the
cores more finely, and serve to estimate the numerical error.
"""

import contextlib
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.cube.aperture import sky_maps
from radioeff.cube.dataset import lazy_cube
from radioeff.cube.run import fill_store
from radioeff.cube.stored_maps import stored_sky_maps
from radioeff.diagnostics.apertures import lost_sky_warnings
from radioeff.diagnostics.tested_range import limits_of, share_warnings
from radioeff.diagnostics.unused_keys import unused_by
from radioeff.diagnostics.workflows import standing_warnings, workflow_warnings
from radioeff.errors import InputError, keeps_warnings, warn, warn_all, with_warnings
from radioeff.fluxes.band import (
    NOMINAL,
    band_variations,
    during_outage,
    variations_by_configuration,
    with_exposure_band,
)
from radioeff.fluxes.bins import MARK, MOST_CONFIGURATIONS, BinErrors, Binning, Configuration, exposure_dataset
from radioeff.fluxes.contributions import exposure_contributions, with_mass_effects
from radioeff.fluxes.cuts import MEASURED, with_declination
from radioeff.fluxes.measured import needs_drawn_hits, with_antenna_cut
from radioeff.fluxes.measured_share import MeasuredShareTask, drawn_sums, with_measured_share
from radioeff.fluxes.slices import slice_of
from radioeff.fluxes.weights import CORES, WEIGHT, checked_weight, sky_weight, with_changed_cube, with_weight_recorded
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.periods import Periods, parse_live_time_s, read_periods
from radioeff.formats.tables.reading import Dialect, TableLike
from radioeff.formats.text import PathLike
from radioeff.hpc.workers import in_threads
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.numeric_types import Floats
from radioeff.reductions.control import MOST_CELLS_WHEN_READING, control_maps
from radioeff.reductions.lazy import is_unchanged, require_no_mask
from radioeff.reductions.reducer import Reducer
from radioeff.store.attributes import ResultAttributes, workflow_in
from radioeff.store.existing import Store
from radioeff.store.prepare import as_in_sky_maps, sky_maps_path
from radioeff.store.small_results import require_replaceable, write_small
from radioeff.units import YEAR_S
from radioeff.workflow.grid import SKY_DIMENSIONS, composition_or_default
from radioeff.workflow.resolved import Workflow


class _Source(NamedTuple):
    """This is what an exposure is computed from: a workflow, with at most one of its store and a user's cube."""

    workflow: Workflow
    attributes: Mapping[str, Any]  # of the store or the cube that the user gave; otherwise empty
    store: Store | None = None
    cube: xr.Dataset | None = None


@keeps_warnings
def exposure(
    source: WorkflowLike | xr.Dataset,
    output: PathLike | None = None,
    client: Any = None,
    *,
    live_time: str | None = None,
    periods: TableLike = None,
    level: float | None = None,
    cut: str = "circle",
    zenith_min: float | None = None,
    zenith_max: float | None = None,
    bins: Sequence[float] | None = None,
    xmax: float | None = None,
    composition: CompositionLike | None = None,
    weight: xr.DataArray | float | None = None,
    measured: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnMap | None = None,
    **run_options: Any,
) -> xr.Dataset:
    """Compute the exposure in each energy bin, with the cuts that `select` applies.

    Sky maps that the source lacks, for antennas that were off, for bin edges between the grid's energies or for the
    uncertainty of [particles], are computed into a resumable store beside `output`.

    Parameters
    ----------
    source : path, str, dict, Workflow or Dataset
        A store or a workflow; or a cube from `open` or `lazy_cube`, which you may have weighted, or sliced in
        energy, Xmax and zenith. A cube takes only bins on its own energies and periods with all antennas on.
    output : path, optional
        The folder to write, for `select` and `flux`.
    client : distributed.Client, optional
        A dask client of yours to run the tasks on.
    live_time : str, optional
        With its unit, such as "2.5 yr". Give this or `periods`.
    periods : path or table, optional
        Start, stop and the antennas that were off.
    level : float, optional
        The efficiency that bounds the excluded sky; by default the workflow's highest.
    cut : str
        "circle" leaves out the smallest circle that holds every direction below the level. "region" leaves out
        those directions alone, which suits a band of inclined directions.
    zenith_min : float, optional
        The least zenith angle in degrees, at least the grid's.
    zenith_max : float, optional
        A zenith limit in degrees, at most the grid's.
    bins : sequence of float, optional
        Edges in lg(E / eV); by default the grid's energies.
    xmax : float, optional
        One Xmax of the grid, in g/cm². Without this or `composition`, the cuts hold for every Xmax of the grid.
    composition : str, path or dict, optional
        The primaries and their Xmax to average over, as for `fold_xmax`. With an "auto" grid the default is "mixed".
    weight : DataArray or float, optional
        A further probability that a shower is kept, over any of the cube's dimensions, with the grid's labels. It
        lowers `mean_efficiency`, and moves no cut. The result records it.
    measured : bool
        Include the cuts of [reconstruction]. Those on antennas and containment are exact. Those on the errors rest on
        predicted errors, and are only a model of yours.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.
    columns : dict, optional
        Which column holds what, by header or by number from 1, and with a unit if the header has none:
        {"start": "t0 [gps]", "stop": "day+clock [UTC+8]"}.
    **run_options
        `workers`, `cluster`, `scheduler`, `overwrite` and `progress`, as for `run`.

    Returns
    -------
    Dataset
        `exposure` and `exposure_error` in km² sr yr and `mean_efficiency` by bin, and the cuts by configuration.
        `exposure_error` is the numerical error for these cuts, and a flux has the same relative error.
        [[variations]] and [particles] add the systematic band within the same cuts, `exposure_low` and `exposure_high`.
        A composition adds the bias of the accepted showers in g/cm², `xmax_mean_shift` and `xmax_width_shift`.
        If the latitude is known, `exposure_by_declination` is in km² yr.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.8, 18], "xmax_g_cm2": [650], "zenith_step_deg": 10, "azimuth_step_deg": 30}
    >>> found = radioeff.exposure({"preset": "tunka-rex", "grid": grid}, live_time="2 yr", level=0.5)
    >>> found.exposure.round(1).values  # km² sr yr
    array([2.3])
    """
    if (live_time is None) == (periods is None):
        raise InputError("Give either --live-time or --periods.")
    if columns and periods is None:
        raise InputError("--columns is for the table of --periods. Remove it.")
    if xmax is not None and composition is not None:
        raise InputError("Give --xmax or --composition, not both.")
    path = None if output is None else Path(output).expanduser().resolve()
    opened = _opened(source, None if run_options.get("overwrite") else path, measured)
    workflow, attributes, store, cube = _after_antenna_cut(opened) if measured else opened

    grid = workflow.grid
    axes = {"xmax": grid.xmax}  # those that may be less than the grid's
    if cube is not None:
        cube, axes, zenith_min, zenith_max = slice_of(cube, grid, zenith_min, zenith_max)
        bins = axes["lg_energy"].tolist() if bins is None else bins
    axes["xmax"] = _chosen_xmax(axes["xmax"], xmax)
    weight = None if weight is None else checked_weight(weight, grid, axes)
    if xmax is None and (cube is None or len(axes["xmax"]) > 1):
        composition = composition_or_default(composition, workflow.settings.grid)
    level = max(workflow.settings.aperture.levels) if level is None else level
    reducer = Reducer.of(ResultAttributes.of(workflow), grid.zenith, grid.azimuth, level, zenith_max, zenith_min)
    binning = Binning(workflow, axes["xmax"], reducer, bins, composition, cut)
    if live_time is None:
        times = read_periods(periods, workflow.layout, Dialect(encoding, decimal, columns))
    else:
        times = Periods(np.array([-np.inf]), np.array([np.inf]), np.array([parse_live_time_s(live_time)]), [()])
    _require_free(path)
    _warn_of_workflow(workflow, attributes, measured)

    on_sky = None
    if weight is not None:
        on_sky = _weight_on_sky(weight, workflow, store.open(None) if store else cube, binning, any(times.off))
    if cube is None:
        workflow, maps = _stored_or_new_maps(workflow, store, binning, times, path, client, **run_options)
    else:
        maps, is_changed = _maps_of_cube(cube, binning, axes["zenith"], has_outages=any(times.off))
    # New control maps would be those of the workflow, and not of a cube that the user may have weighted.
    has_errors = cube is None or "control_efficiency" in maps
    configurations, errors = _configurations(workflow, binning, times, maps, has_errors)
    if on_sky is not None:  # only now, since the weight is not known on the control maps' finer grid
        configurations = [replace(one, weight=on_sky) for one in configurations]
    _warn_of_showers(workflow, times, configurations)

    result = exposure_dataset(workflow, times, configurations, errors)
    if cube is not None and is_changed:
        result = with_changed_cube(result, maps["sky_efficiency"].values, has_weight=weight is not None)
    if weight is not None and on_sky is not None:
        result = with_weight_recorded(result, weight, on_sky)
    result = with_mass_effects(result, configurations)
    if measured:
        result = _with_measured_cuts(result, workflow, binning, path, client, **run_options)
    if cube is None:
        result = with_exposure_band(result, workflow, configurations, maps)
    result = with_declination(with_warnings(result), workflow)
    if path:
        _require_free(path)
        write_small(result, path)
    return result


def _opened(source: WorkflowLike | xr.Dataset, resumed: Path | None, measured: bool) -> _Source:
    """Open a cube, a store or a workflow. `resumed` is the output whose sky maps are to be taken up, if it has any."""
    if isinstance(source, xr.Dataset):
        return _Source(_workflow_of(source), source.attrs, cube=source)
    if isinstance(source, str | Path) and (Path(source).is_dir() or Path(source).suffix == ".zarr"):
        store = Store(source)
        return _Source(store.workflow, store.attributes, store)
    workflow = load_workflow(source)
    if resumed:
        workflow = as_in_sky_maps(workflow, resumed.with_suffix(".maps"), with_antenna_cut if measured else None)
    return _Source(workflow, {})


def _after_antenna_cut(source: _Source) -> _Source:
    """Return the source with the cut on antennas as its trigger. If that is stricter, a store's maps do not hold."""
    if source.cube is not None:
        raise InputError("A Dataset holds no hits, which measured=True needs. Give the store or the workflow.")
    workflow = with_antenna_cut(source.workflow)
    return source if workflow is source.workflow else _Source(workflow, source.attributes)


def _chosen_xmax(choices_g_cm2: Floats, xmax: float | None) -> Floats:
    if xmax is not None and xmax not in choices_g_cm2:
        choices = ", ".join(f"{value:g}" for value in choices_g_cm2)
        raise InputError(f"--xmax {xmax:g} is not on the grid. Choose from: {choices}.")
    return choices_g_cm2 if xmax is None else np.array([float(xmax)])


def _require_free(output: Path | None) -> None:
    """Raise an InputError if writing the output would destroy anything but an earlier exposure."""
    if output:
        require_replaceable(output, MARK, "an exposure")


def _warn_of_workflow(workflow: Workflow, attributes: Mapping[str, Any], measured: bool) -> None:
    standing = standing_warnings(attributes, workflow) if attributes else workflow_warnings(workflow)
    warn_all(message for message in standing if message not in unused_by("run", workflow))
    warn_all(unused_by("exposure --measured" if measured else "exposure", workflow))
    if workflow.method.statistic == "mode":
        warn("This exposure rests on the mode. A flux needs the expected share of showers: the exact method's mean.")


def _warn_of_showers(workflow: Workflow, times: Periods, configurations: list[Configuration]) -> None:
    """Warn if the cuts waste the sky, or keep many showers for which the model is not tested."""
    if workflow.host:
        usual = max(configurations, key=lambda one: times.off.count(one.off))
        worst_maps = np.array([energy_bin.worst_map for energy_bin in usual.bins])
        warn_all(lost_sky_warnings(usual.binning.reducer, worst_maps, usual.binning.cuts.is_circle))
    warn_all(share_warnings(limits_of(workflow), exposure_contributions(workflow, configurations)))


def _with_measured_cuts(
    result: xr.Dataset, workflow: Workflow, binning: Binning, output: Path | None, client: Any, **run_options: Any
) -> xr.Dataset:
    """Record the cuts of [reconstruction], and include those that the trigger does not hold already."""
    result = result.assign_attrs({MEASURED: json.dumps(workflow.as_json()["reconstruction"])})
    if not needs_drawn_hits(workflow):
        return result
    if WEIGHT in result.attrs and WEIGHT not in result:
        raise InputError("This weight is too large to combine with cuts on errors. Give one over fewer dimensions.")
    task = MeasuredShareTask.of(workflow, result, binning)
    with _maps_folder(output) as folder:
        return with_measured_share(result, task, drawn_sums(task, folder, client, **run_options))


@contextlib.contextmanager
def _maps_folder(output: Path | None) -> Iterator[Path]:
    """Provide the folder from which an interrupted exposure resumes. Without an output, it is a temporary one."""
    if output:
        yield output.with_suffix(".maps")
    else:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)


def _workflow_of(cube: xr.Dataset) -> Workflow:
    """Return the workflow of a cube. Weighting or masking a whole Dataset changes the antennas in it too."""
    if "workflow" not in cube.attrs or "antenna_on" not in cube or cube["antenna_on"].dtype != bool:
        raise InputError(
            "Give the whole Dataset from radioeff.open or radioeff.lazy_cube, and change only its efficiency, as in "
            "cube.assign(efficiency=cube.efficiency * weight). Fill any mask with 0, by .fillna(0)."
        )
    workflow = workflow_in(cube.attrs, cube)
    if band_variations(workflow):
        warn(
            "The exposure of a Dataset has no systematic band, since its variations lack your weights. Give the store."
        )
    return workflow


def _maps_of_cube(cube: xr.Dataset, binning: Binning, zenith_deg: Floats, has_outages: bool) -> tuple[xr.Dataset, bool]:
    """Return the sky maps of a user's cube at the nodes, and whether the user has changed the efficiency.

    The control maps come with them if they still belong to them. `zenith_deg` are the angles that the user kept.
    """
    nodes = binning.axes
    if has_outages or not all(name in cube.dims and np.isin(axis, cube[name]).all() for name, axis in nodes.items()):
        raise InputError(
            "A Dataset has no sky maps for antennas that were off, or for energies and Xmax that it does not hold. "
            "Give the store or the workflow; or choose bins and xmax among the Dataset's own values."
        )
    with in_threads() as workers:
        maps = workers.compute(sky_maps(cube.sel(nodes)))
    if set(maps["sky_efficiency"].dims) != set(SKY_DIMENSIONS):
        raise InputError("The cube has a dimension of your own. Select one value along it.")
    require_no_mask(maps["sky_efficiency"].values)
    is_changed = not is_unchanged(cube["efficiency" if "efficiency" in cube else "sky_efficiency"])
    if "control_efficiency" in maps and maps["control_efficiency"].isnull().any():
        # The maps differ from the stored ones: after a change in place, or beyond the ends of a slice in zenith.
        is_changed |= len(zenith_deg) == cube.sizes["zenith"]
        maps = maps.drop_vars("control_efficiency")
    return maps.transpose(*SKY_DIMENSIONS, ...), is_changed


def _weight_on_sky(
    weight: xr.DataArray, workflow: Workflow, cube: xr.Dataset | None, binning: Binning, has_outages: bool
) -> Floats:
    """Return the weight's mean over the cores. If it depends on them, a cube that lacks the nodes is computed."""
    axes = binning.axes | {"zenith": workflow.grid.zenith, "azimuth": workflow.grid.azimuth}
    if not CORES & set(weight.dims):
        return sky_weight(weight, axes, None)
    if has_outages:
        raise InputError("A weight over the cores needs periods with all antennas on. Average it over x0 and y0.")
    if cube is None or "efficiency" not in cube or not np.isin(binning.nodes, cube["lg_energy"]).all():
        cube = lazy_cube(binning.on_nodes(workflow, efficiency={"uncertainty": False}))
    return sky_weight(weight, axes, cube)


def _stored_or_new_maps(
    workflow: Workflow,
    store: Store | None,
    binning: Binning,
    times: Periods,
    output: Path | None,
    client: Any,
    **run_options: Any,
) -> tuple[Workflow, xr.Dataset]:
    """Return the workflow at the sky maps' version of the model, and these maps. They are computed unless stored.

    The varied maps are those of each outage, followed by the variations of the band for each configuration.
    """
    has_nodes = np.isin(binning.nodes, workflow.grid.lg_energy).all()
    if store and has_nodes and not any(times.off) and band_variations(workflow) == workflow.settings.variations:
        return workflow, stored_sky_maps(store).sel(binning.axes)
    names, outages = workflow.layout.names, sorted(set(times.off) - {()})
    variations = [
        {"name": f"outage {number}", "antennas_off": [names[index] for index in off]}
        for number, off in enumerate(outages, 1)
    ]
    needed = binning.on_nodes(
        workflow,
        "periods",
        efficiency={"uncertainty": False},
        aperture={"levels": [binning.cuts.level]},
        output={"cube": False},
        reconstruction=None,
        variations=variations + variations_by_configuration(workflow, set(times.off)),
    )
    _ = needed.footprint  # fails before anything is written, if the footprint is a class that a store names
    with _maps_folder(output) as folder:
        maps_path = sky_maps_path(needed, folder)
        fill_store(needed, maps_path, client, reduce=False, **run_options)
        store = Store(maps_path)
        workflow = workflow.with_model_version(store.workflow.model_version)
        if workflow.has_older_model:
            workflow = replace(workflow, standing=store.workflow.standing)
        return workflow, stored_sky_maps(store).sel(binning.axes)


def _configurations(
    workflow: Workflow, binning: Binning, times: Periods, maps: xr.Dataset, has_errors: bool
) -> tuple[list[Configuration], dict[tuple[int, ...], BinErrors]]:
    """Return the configurations, and the errors of those with the most live time, as far as they have control maps."""
    live_s: dict[tuple[int, ...], float] = defaultdict(float)
    for off, seconds in zip(times.off, times.live_s, strict=True):
        live_s[off] += seconds
    outages = sorted(live_s.keys() - {()})
    by_outage: dict[tuple[int, ...], Floats] = {(): maps["sky_efficiency"].values} if () in live_s else {}
    by_outage |= {off: maps["varied_sky_efficiency"].values[number] for number, off in enumerate(outages)}
    configurations = {off: Configuration(binning, off, live_s[off] / YEAR_S, own) for off, own in by_outage.items()}
    errors = {}
    for off in sorted(live_s, key=lambda off: -live_s[off])[:MOST_CONFIGURATIONS] if has_errors else ():
        control = maps
        if off or "control_efficiency" not in maps:
            outage = during_outage(NOMINAL, workflow, off)
            with in_threads() as workers:
                control = control_maps(binning.on_nodes(workflow), workers.map, MOST_CELLS_WHEN_READING, outage)
        if "control_efficiency" in control:
            errors[off] = configurations[off].errors(control)
    return list(configurations.values()), errors
