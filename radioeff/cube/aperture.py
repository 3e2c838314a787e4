"""The aperture against energy, A(E), of a store: as it was stored, or for other cuts without a new cube.

The cube is the efficiency over energy, Xmax, direction and core. Sky maps are its mean over the cores in the
fiducial area. A level is the least efficiency that is accepted, and the circle encloses the directions below it.
Control maps are sky maps from other cores, which give the numerical errors.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import (
    IRON,
    LG_ENERGY_TOLERANCE,
    PROTON,
    CompositionLike,
    field_factor,
    load_composition,
)
from radioeff.cosmic_rays.mass_weights import with_mass_bias
from radioeff.cosmic_rays.xmax_curve import OTHER_CURVES, Curve, error_from_curves
from radioeff.cube.stored_maps import stored_sky_maps, with_fiducial
from radioeff.diagnostics.apertures import lost_sky_warnings, marks_and_range_warnings
from radioeff.diagnostics.coarse_grid import aperture_warnings, xmax_warnings
from radioeff.diagnostics.workflows import standing_warnings
from radioeff.errors import InputError, keeps_warnings, warn_all, warnings_in
from radioeff.formats.text import PathLike
from radioeff.hpc.workers import in_threads
from radioeff.labels import APERTURE_TABLE, DOUBT_CAUSE, DOUBTFUL, ROWS_ALONG
from radioeff.reductions.control import CONTROL_DIMENSIONS, MOST_CELLS_WHEN_READING, control_maps
from radioeff.reductions.error import APERTURES
from radioeff.reductions.folding import at_energy, folded_at
from radioeff.reductions.host import HostMaps
from radioeff.reductions.lazy import apertures_of, sky_maps_of
from radioeff.reductions.reducer import Reducer
from radioeff.store.existing import Store
from radioeff.workflow.grid import SHOWER_DIMENSIONS, composition_or_default

_MOST_LOADED_BYTES = 50e6
# Sky maps that agree within this share and this difference count as the same. That is wider than their rounding.
_SAME_SHARE, _SAME_EFFICIENCY = 1e-5, 1e-8
_DOUBT_BELOW_THE_GRID = 0.5  # chosen; on one array, the extrapolation was off by up to a third of what it changed


@keeps_warnings
def aperture(
    store: PathLike,
    *,
    levels: float | Sequence[float] | None = None,
    zenith_min: float | None = None,
    zenith_max: float | None = None,
    fiducial: PathLike | Mapping[str, Any] | None = None,
    lg_energy: Sequence[float] | None = None,
    composition: CompositionLike | None = None,
) -> xr.Dataset:
    """Return the sky maps, circles and apertures of a finished store, which is not changed.

    Parameters
    ----------
    store : path
        The folder that `run` wrote.
    levels : float or sequence of float, optional
        Efficiencies between 0 and 1 that bound the excluded sky; by default the workflow's.
    zenith_min : float, optional
        The least zenith angle in degrees, at least the grid's.
    zenith_max : float, optional
        A zenith limit in degrees, at most the grid's.
    fiducial : path or dict, optional
        Another area: the keys of a [fiducial] section, in m, or a TOML file that has one.
    lg_energy : sequence of float, optional
        Other values of lg(E / eV), interpolated between the grid's.
    composition : str, path or dict, optional
        The primaries and their Xmax to average over, as for `fold_xmax`. With an "auto" grid the default is "mixed".

    Returns
    -------
    Dataset
        Circles in degrees, and apertures with their numerical errors in km² sr, by level, energy and Xmax.
        A composition with protons and iron adds `mass_bias`, the ratio of their `aperture_total`.
        `doubtful` is 1 in rows that a numerical error or untested showers may change notably; `doubt_cause` says which.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.5, 18], "xmax_g_cm2": [650], "zenith_step_deg": 10, "azimuth_step_deg": 30}
    >>> _ = radioeff.run({"preset": "tunka-rex", "grid": grid}, "tunka.zarr")
    >>> steep = radioeff.aperture("tunka.zarr", zenith_max=30)
    >>> round(float(steep.aperture_total.sel(lg_energy=18, xmax=650)), 1)  # km² sr
    0.5
    """
    opened = Store(store)
    composition = composition_or_default(composition, opened.workflow.settings.grid)
    if all(option is None for option in (levels, zenith_min, zenith_max, fiducial, lg_energy, composition)):
        result = aperture_by_xmax(opened)
    else:
        result = _reduced_again(opened, levels, zenith_min, zenith_max, fiducial, lg_energy, composition)
    if opened.workflow.host:
        maps = result["sky_efficiency"].isel(xmax=result.sizes.get("xmax", 0) // 2, missing_dims="ignore")
        warn_all(lost_sky_warnings(Reducer.behind(result), maps.transpose("lg_energy", "zenith", "azimuth").values))
    return result


@keeps_warnings
def aperture_by_xmax(store: Store) -> xr.Dataset:
    """Return the sky maps, circles and apertures of a finished store as they were stored, for each Xmax."""
    stored = store.reductions.copy()
    # The first release stored no errors, and appending a variable with xarray removes the group's warnings.
    if "aperture_total_error" not in stored or "warnings" not in stored.attrs:
        return _reduced_again(store)
    warn_all(standing_warnings(store.attributes, store.workflow))  # whoever reads the table may not have seen the run
    store.require_finished()
    for variable in stored.data_vars.values():
        if variable.nbytes < _MOST_LOADED_BYTES:  # larger sky maps stay lazy
            variable.load()
    warn_all(warnings_in(stored.attrs))
    if DOUBT_CAUSE not in stored:  # as in stores up to release 0.4.0
        marks, untested = marks_and_range_warnings(stored, store.workflow, stored["sky_efficiency"])
        if DOUBTFUL not in stored:  # release 0.3.0 stored no such warnings either
            warn_all(untested)
        stored = stored.assign(marks)
    return stored.assign_attrs(APERTURE_TABLE.attributes)


def _reduced_again(
    store: Store,
    levels: float | Sequence[float] | None = None,
    zenith_min: float | None = None,
    zenith_max: float | None = None,
    fiducial: PathLike | Mapping[str, Any] | None = None,
    lg_energy: Sequence[float] | None = None,
    composition: CompositionLike | None = None,
) -> xr.Dataset:
    """Compute the apertures from the store's sky maps. The arguments are those of `aperture`."""
    warn_all(standing_warnings(store.attributes, store.workflow))
    workflow = store.workflow if fiducial is None else with_fiducial(store.workflow, fiducial)
    on_grid = stored_sky_maps(store, None if fiducial is None else workflow)
    if "control_efficiency" not in on_grid:
        with in_threads() as workers:
            on_grid = on_grid.assign(control_maps(workflow, workers.map, MOST_CELLS_WHEN_READING))
    by_xmax = on_grid if lg_energy is None else at_energy(on_grid, np.atleast_1d(lg_energy).tolist())
    host = HostMaps(workflow) if workflow.host else None
    maps = by_xmax if composition is None else folded_at(on_grid, composition, by_xmax["lg_energy"], host)
    result = apertures_of(maps, levels, zenith_min, zenith_max)
    reducer = Reducer.behind(result)

    def folded_otherwise(mixture: CompositionLike, at_levels: Sequence[float], curve: Curve = Curve.BEST) -> xr.Dataset:
        """Return the apertures within the same cuts, for another composition or another curve through Xmax."""
        folded = folded_at(on_grid[["sky_efficiency"]], mixture, result["lg_energy"], host, warns=False, curve=curve)
        return apertures_of(folded, at_levels, zenith_min, zenith_max)

    if composition is not None and {PROTON, IRON} <= set(load_composition(composition).masses):
        # The total does not depend on the level, and each level costs a search for circles.
        totals = (folded_otherwise(name, reducer.levels[:1])["aperture_total"].values for name in ("proton", "iron"))
        result = with_mass_bias(result, *totals)
    too_coarse = aperture_warnings(result, workflow)
    if composition is not None and workflow.settings.grid.xmax_g_cm2 == "auto":
        others = [folded_otherwise(composition, reducer.levels, curve) for curve in OTHER_CURVES]
        errors = {name: error_from_curves(np.array([one[name] - result[name] for one in others])) for name in APERTURES}
        too_coarse += xmax_warnings(
            "aperture_total", result["aperture_total"].values, errors["aperture_total"], reducer.full_km2_sr
        )
        result = _with_further_errors(result, errors)
    if composition is not None:
        result = _with_further_errors(result, _errors_below_the_grid(result, on_grid, composition, host))
    marks, untested = marks_and_range_warnings(result, workflow, by_xmax["sky_efficiency"], composition)
    warn_all(untested + too_coarse)
    return result.assign(marks)


def _with_further_errors(reduced: xr.Dataset, errors: Mapping[str, Any]) -> xr.Dataset:
    """Add to the error of each named aperture."""
    stated = {name: reduced[f"{name}_error"] for name in errors}
    return reduced.assign({own.name: own.copy(data=own + errors[name]) for name, own in stated.items()})


def _errors_below_the_grid(
    reduced: xr.Dataset, maps: xr.Dataset, composition: CompositionLike, host: HostMaps | None
) -> dict[str, xr.DataArray]:
    """Return each aperture's error at the energies where a nucleus stands for a proton below the grid.

    Its efficiency is extrapolated there, and the error is a share of what that changes at the first energy.
    """
    maps, reducer = maps[["sky_efficiency"]].sortby("lg_energy"), Reducer.behind(reduced)
    first, heaviest = maps["lg_energy"][:1], max(mass or PROTON for mass in load_composition(composition).masses)
    is_below = reduced["lg_energy"] + np.log10(field_factor(heaviest)) < first.item() - LG_ENERGY_TOLERANCE
    if not is_below.any():
        return {}
    cuts = reducer.levels, reducer.zenith_min_deg, reducer.zenith_max_deg
    # With a single energy, nuclei keep the field of a proton.
    extrapolated, unchanged = (
        apertures_of(folded_at(own, composition, first, host, warns=False), *cuts).isel(lg_energy=0, drop=True)
        for own in (maps, maps.isel(lg_energy=[0]))
    )
    return {name: _DOUBT_BELOW_THE_GRID * is_below * abs(extrapolated[name] - unchanged[name]) for name in APERTURES}


def sky_maps(cube: xr.Dataset) -> xr.Dataset:
    """Return the mean efficiency over the cores in the fiducial area. Sky maps are passed through.

    Parameters
    ----------
    cube : Dataset
        From `open` or `lazy_cube`, sliced at most in energy and Xmax.

    Returns
    -------
    Dataset
        `sky_efficiency`; lazy if `cube` is.
    """
    maps = sky_maps_of(cube).assign_attrs({ROWS_ALONG: "zenith"})
    if not (source := cube.encoding.get("source")):
        return maps
    try:
        store = Store(source)
    except InputError:  # a user has saved these values, perhaps weighted. Any gaps show when they are computed.
        return maps.drop_dims(CONTROL_DIMENSIONS[2:], errors="ignore")
    store.require_finished()
    maps = _with_stored_control(maps, store.reductions)
    maps.encoding = {"source": source}
    return maps


def _with_stored_control(maps: xr.Dataset, stored: xr.Dataset) -> xr.Dataset:
    """Add a store's control maps to sky maps that come from a slice of it.

    A control map belongs to the stored sky map. It is NaN where the given one differs, as after a user has weighted
    the cube. Sky maps that were interpolated in energy or averaged over Xmax are returned unchanged.
    """
    if "control_efficiency" not in stored or not all(
        name in maps.coords and np.isin(maps[name], stored[name]).all() for name in SHOWER_DIMENSIONS
    ):
        return maps
    sky, stored = maps["sky_efficiency"], stored.sel({name: maps[name] for name in SHOWER_DIMENSIONS})
    original = stored["sky_efficiency"].chunk() if sky.chunks else stored["sky_efficiency"]
    is_original = (abs(sky - original) <= _SAME_SHARE * original + _SAME_EFFICIENCY).all(["zenith", "azimuth"])
    control = stored["control_efficiency"].where(is_original)
    # dask.compute fails on a Dataset in which one variable is computed from another. Adding 0 makes a new one.
    return maps.assign(sky_efficiency=sky.copy(data=sky.data + 0), control_efficiency=control)


@keeps_warnings
def apertures(
    data: xr.Dataset,
    *,
    levels: float | Sequence[float] | None = None,
    zenith_min: float | None = None,
    zenith_max: float | None = None,
) -> xr.Dataset:
    """Return the sky maps, circles and apertures of a Dataset, named as in a store's aperture group.

    Parameters
    ----------
    data : Dataset
        A cube or sky maps, sliced at most in energy and Xmax.
    levels : float or sequence of float, optional
        Efficiencies between 0 and 1 that bound the excluded sky; by default the workflow's.
    zenith_min : float, optional
        The least zenith angle in degrees, at least the grid's.
    zenith_max : float, optional
        A zenith limit in degrees, at most the grid's.

    Returns
    -------
    Dataset
        Circles in degrees and apertures in km² sr; lazy if `data` is. Their numerical errors are NaN unless `data`
        is a slice of a reduced store, and wherever you have weighted or masked it.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.5, 18], "xmax_g_cm2": [650], "zenith_step_deg": 10, "azimuth_step_deg": 30}
    >>> cube = radioeff.lazy_cube({"preset": "tunka-rex", "grid": grid})
    >>> half = cube.assign(efficiency=cube.efficiency * 0.5)
    >>> [round(float(radioeff.apertures(one.sel(lg_energy=18, xmax=650)).aperture_total), 1) for one in (cube, half)]
    [1.2, 0.6]
    """
    return apertures_of(sky_maps(data), levels, zenith_min, zenith_max)
