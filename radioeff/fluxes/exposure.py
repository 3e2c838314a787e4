"""Compute an exposure from a store or a workflow, and from the times at which the array ran.

A sky map is the efficiency, averaged over the cores, as zenith × azimuth. An outage is a set of antennas that were off
together, given as a tuple of their indices; the empty tuple is the whole array. Control maps sample the sky and the
cores more finely, and serve to estimate the numerical error.
"""

import contextlib
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from radioeff.fluxes.band import band_variations, during_outage, variations_by_configuration, with_exposure_band
from radioeff.fluxes.bins import (
    MOST_CONFIGURATIONS,
    Binning,
    exposure_dataset,
    require_free_for_exposure,
    write_exposure,
)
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
from radioeff.workflow.grid import SKY_DIMENSIONS, composition_or_default
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys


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
    store = (
        Store(source)
        if isinstance(source, str | Path) and (Path(source).is_dir() or Path(source).suffix == ".zarr")
        else None
    )
    path, cube = None if output is None else Path(output).expanduser().resolve(), None
    if store:
        workflow, attributes = store.workflow, store.attributes
    elif isinstance(source, xr.Dataset):
        cube, workflow, attributes = source, _workflow_of(source), source.attrs
    else:
        workflow, attributes = load_workflow(source), None
        if path and not run_options.get("overwrite"):
            workflow = as_in_sky_maps(workflow, path.with_suffix(".maps"))
    if measured:
        if cube is not None:
            raise InputError("A Dataset holds no hits, which measured=True needs. Give the store or the workflow.")
        as_given, workflow = workflow, with_antenna_cut(workflow)
        store = store if workflow is as_given else None
    grid = workflow.grid
    axes = {"xmax": grid.xmax}  # those that may be less than the grid's
    if cube is not None:
        cube, axes, zenith_min, zenith_max = slice_of(cube, grid, zenith_min, zenith_max)
        bins = axes["lg_energy"].tolist() if bins is None else bins
    if xmax is not None and xmax not in axes["xmax"]:
        choices = ", ".join(f"{value:g}" for value in axes["xmax"])
        raise InputError(f"--xmax {xmax:g} is not on the grid. Choose from: {choices}.")
    xmax_g_cm2 = axes["xmax"] if xmax is None else np.array([float(xmax)])
    if weight is not None:
        weight = checked_weight(weight, grid, axes | {"xmax": xmax_g_cm2})
    if xmax is None and (cube is None or len(xmax_g_cm2) > 1):
        composition = composition_or_default(composition, workflow.settings.grid)
    level = max(workflow.settings.aperture.levels) if level is None else level
    reducer = Reducer.of(ResultAttributes.of(workflow), grid.zenith, grid.azimuth, level, zenith_max, zenith_min)
    binning = Binning(workflow, xmax_g_cm2, reducer, bins, composition, cut)
    if live_time is None:
        times = read_periods(periods, workflow.layout, Dialect(encoding, decimal, columns))
    else:
        times = Periods(np.array([-np.inf]), np.array([np.inf]), np.array([parse_live_time_s(live_time)]), [()])
    if path:
        require_free_for_exposure(path)
    standing = standing_warnings(attributes, workflow) if attributes else workflow_warnings(workflow)
    warn_all(message for message in standing if message not in unused_by("run", workflow))
    warn_all(unused_by("exposure --measured" if measured else "exposure", workflow))
    if workflow.method.statistic == "mode":
        warn("This exposure rests on the mode. A flux needs the expected share of showers: the exact method's mean.")

    outages = sorted(set(times.off) - {()})
    if weight is not None:
        on_sky = _weight_on_sky(
            weight, workflow, store.open(None) if store else cube, binning.nodes, xmax_g_cm2, outages
        )
    if cube is not None:
        maps, is_changed = _maps_of_cube(cube, binning.nodes, xmax_g_cm2, axes["zenith"], has_outages=bool(outages))
    else:
        with contextlib.ExitStack() as stack:
            has_all = np.isin(binning.nodes, grid.lg_energy).all()
            if outages or store is None or not has_all or band_variations(workflow) != workflow.settings.variations:
                needed = _sky_maps_workflow(
                    workflow, set(times.off), binning.nodes.tolist(), xmax_g_cm2.tolist(), level
                )
                folder = stack.enter_context(_maps_folder(path))
                maps_path = sky_maps_path(needed, folder)
                fill_store(needed, maps_path, client, reduce=False, **run_options)
                store = Store(maps_path)
                workflow = workflow.with_model_version(store.workflow.model_version)
                if workflow.has_older_model:
                    workflow = replace(workflow, standing=store.workflow.standing)
            maps = stored_sky_maps(store).sel(lg_energy=binning.nodes, xmax=xmax_g_cm2)
    by_outage: dict[tuple[int, ...], Floats] = {(): maps["sky_efficiency"].values} if () in times.off else {}
    by_outage |= {off: maps["varied_sky_efficiency"].values[number] for number, off in enumerate(outages)}
    binned = {off: binning(values) for off, values in by_outage.items()}
    # New control maps would be those of the workflow, and not of a cube that the user may have weighted.
    controls = _controls(workflow, maps, times) if cube is None or "control_efficiency" in maps else ()
    errors = {off: binning.errors(binned[off], by_outage[off], control) for off, control in controls}
    if weight is not None:  # only now, since the weight is not known on the control maps' finer grid
        binning.weight = on_sky
        binned = {off: binning(values) for off, values in by_outage.items()}
    if workflow.host:
        usual = max(binned, key=times.off.count)
        warn_all(lost_sky_warnings(reducer, np.array([one.worst_map for one in binned[usual]]), binning.cuts.is_circle))
    warn_all(share_warnings(limits_of(workflow), exposure_contributions(workflow, binning, xmax_g_cm2, times, binned)))
    result = exposure_dataset(workflow, binning, times, binned, errors)
    if cube is not None and is_changed:
        result = with_changed_cube(result, maps["sky_efficiency"].values, has_weight=weight is not None)
    if weight is not None:
        result = with_weight_recorded(result, weight, on_sky)
    result = with_mass_effects(result, binning, binned, by_outage)
    if measured:
        result.attrs[MEASURED] = json.dumps(workflow.as_json()["reconstruction"])
    if measured and needs_drawn_hits(workflow):
        if weight is not None and WEIGHT not in result:
            raise InputError("This weight is too large to combine with cuts on errors. Give one over fewer dimensions.")
        task = MeasuredShareTask.of(workflow, result, binning, xmax_g_cm2, composition)
        with _maps_folder(path) as folder:
            result = with_measured_share(result, task, drawn_sums(task, folder, client, **run_options))
    if cube is None:
        result = with_exposure_band(result, workflow, binning, binned, by_outage, maps)
    result = with_declination(with_warnings(result), workflow)
    if path:
        write_exposure(result, path)
    return result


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


def _maps_of_cube(
    cube: xr.Dataset, lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: Floats, has_outages: bool
) -> tuple[xr.Dataset, bool]:
    """Return the sky maps of a user's cube at these nodes, and whether the user has changed the efficiency.

    The control maps come with them if they still belong to them. `zenith_deg` are the angles that the user kept.
    """
    nodes = {"lg_energy": lg_energy, "xmax": xmax_g_cm2}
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
    weight: xr.DataArray,
    workflow: Workflow,
    cube: xr.Dataset | None,
    lg_energy: Floats,
    xmax_g_cm2: Floats,
    outages: list[tuple[int, ...]],
) -> Floats:
    """Return the weight's mean over the cores. If it depends on them, a cube that lacks these nodes is computed."""
    grid = workflow.grid
    axes = dict(zip(SKY_DIMENSIONS, (lg_energy, xmax_g_cm2, grid.zenith, grid.azimuth), strict=True))
    if not CORES & set(weight.dims):
        return sky_weight(weight, axes, None)
    if outages:
        raise InputError("A weight over the cores needs periods with all antennas on. Average it over x0 and y0.")
    if cube is None or "efficiency" not in cube or not np.isin(lg_energy, cube["lg_energy"]).all():
        nodes = {"lg_energy": lg_energy.tolist(), "xmax_g_cm2": xmax_g_cm2.tolist()}
        cube = lazy_cube(workflow.changed("bins", grid=nodes, efficiency={"uncertainty": False}))
    return sky_weight(weight, axes, cube)


def _controls(workflow: Workflow, maps: xr.Dataset, times: Periods) -> Iterator[tuple[tuple[int, ...], xr.Dataset]]:
    """Yield the outages with the most live time, each with its control maps. Those with none are left out."""
    live_s: dict[tuple[int, ...], float] = defaultdict(float)
    for off, seconds in zip(times.off, times.live_s, strict=True):
        live_s[off] += seconds
    nodes = {"lg_energy": maps["lg_energy"].values.tolist(), "xmax_g_cm2": maps["xmax"].values.tolist()}
    for off in sorted(live_s, key=lambda off: -live_s[off])[:MOST_CONFIGURATIONS]:
        control = xr.Dataset() if off else maps
        if "control_efficiency" not in control:
            outage = during_outage(VariationKeys(name="nominal"), workflow, off)
            with in_threads() as workers:
                control = control_maps(
                    workflow.changed("bins", grid=nodes), workers.map, MOST_CELLS_WHEN_READING, outage
                )
        if "control_efficiency" in control:
            yield off, control


def _sky_maps_workflow(
    workflow: Workflow,
    configurations: set[tuple[int, ...]],
    lg_energy: list[float],
    xmax_g_cm2: list[float],
    level: float,
) -> Workflow:
    """Return a workflow that computes only the sky maps that the exposure needs, with a variation for each outage.

    The variations of the band follow these, once for each configuration.
    """
    names, outages = workflow.layout.names, sorted(configurations - {()})
    changed = workflow.changed(
        "periods",
        grid={"lg_energy": lg_energy, "xmax_g_cm2": xmax_g_cm2},
        efficiency={"uncertainty": False},
        aperture={"levels": [level]},
        output={"cube": False},
        reconstruction=None,
        variations=[
            {"name": f"outage {n}", "antennas_off": [names[i] for i in off]} for n, off in enumerate(outages, 1)
        ]
        + variations_by_configuration(workflow, configurations),
    )
    _ = changed.footprint  # fails before anything is written, if the footprint is a class that a store names
    return changed
