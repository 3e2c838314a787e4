"""Interpolating the efficiency between the grid's energies, and averaging (folding) it over a distribution of Xmax.

Nodes are the values of lg(E / eV) or Xmax at which the efficiency was computed.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

from radioeff.cosmic_rays.composition import LG_ENERGY_TOLERANCE, PROTON, CompositionLike
from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.cosmic_rays.xmax_curve import Curve, CurveMean
from radioeff.errors import InputError, keeps_warnings, warn
from radioeff.labels import labelled
from radioeff.model.conditions import Primary
from radioeff.numeric_types import Bools, Floats, Numbers
from radioeff.reductions.host import HostMaps
from radioeff.reductions.lazy import is_unchanged, marked_unchanged
from radioeff.reductions.sky import from_logit, to_logit
from radioeff.store.attributes import ResultAttributes

EFFICIENCIES = ("efficiency", "sky_efficiency", "varied_sky_efficiency", "control_efficiency")
_CELL = {"azimuth", "x0", "y0"}  # an efficiency that lacks one of these is a mean over the cores
_STEEP_RISE = 0.2  # a larger rise of the mean efficiency between two nodes gets a warning
_LOGIT_OFFSET = 1e-4  # chosen, for interpolating between energies
_FAINT_OFFSET = 1e-12  # for continuing faint efficiencies, which that offset would drive to zero
_FAINT = 100 * _LOGIT_OFFSET  # above this, that offset changes an efficiency by about a per cent at most
_LEAST_HOST = 1e-6  # where the host is less efficient, stored values are too coarse to tell the radio's efficiency


@keeps_warnings
def at_energy(data: xr.Dataset, lg_energy: float | Sequence[float]) -> xr.Dataset:
    """Interpolate a cube or sky maps to any energies within the grid. `apertures` then gives A(E) there.

    The logit of the efficiency is interpolated in lg E with a monotone cubic.

    Parameters
    ----------
    data : Dataset
        A cube or sky maps.
    lg_energy : float or sequence of float
        lg(E / eV).

    Returns
    -------
    Dataset
        The efficiencies at those energies.
    """
    nodes, wanted = _axis(data, "lg_energy"), np.atleast_1d(np.asarray(lg_energy, float))
    is_inside = (wanted >= nodes.min() - LG_ENERGY_TOLERANCE) & (wanted <= nodes.max() + LG_ENERGY_TOLERANCE)
    if not wanted.size or not is_inside.all():
        raise InputError(f"lg_energy {wanted.tolist()} must lie within the grid, {nodes.min():g} to {nodes.max():g}.")

    def interpolated(efficiency: xr.DataArray) -> xr.DataArray:
        is_control = efficiency.name == "control_efficiency"
        return _along_energy(between_energies if is_control else _between_energies_or_warn, efficiency, wanted)

    result = _replaced(data.sortby("lg_energy"), "lg_energy", interpolated).assign_coords(labelled("lg_energy", wanted))
    return result.isel(lg_energy=0) if np.ndim(lg_energy) == 0 else result


@keeps_warnings
def fold_xmax(data: xr.Dataset, composition: CompositionLike) -> xr.Dataset:
    """Average a cube or sky maps over the primaries and their distributions of Xmax.

    Parameters
    ----------
    data : Dataset
        A cube or sky maps.
    composition : str, path or dict
        "proton", "iron", "mixed" (half of each), or components with mass numbers or distributions of Xmax.

    Returns
    -------
    Dataset
        Weight beyond the stored range gets the efficiency at its ends, or with an "auto" grid an extrapolated one;
        `xmax_weight_outside` says how much.
    """
    return folded_at(data, composition, data["lg_energy"], HostMaps.of_result(data.attrs))


def folded_at(
    data: xr.Dataset,
    composition: CompositionLike,
    lg_energy: xr.DataArray,
    host: HostMaps | None,
    warns: bool = True,
    curve: Curve = Curve.BEST,
) -> xr.Dataset:
    """Average over the primaries and over Xmax, at these energies within those of the data."""
    data = data.sortby("xmax") if "xmax" in data.dims else data
    is_auto = (
        "workflow" in data.attrs and ResultAttributes.parse(data.attrs).workflow_keys["grid"]["xmax_g_cm2"] == "auto"
    )
    weights = MassWeights.of(composition, np.atleast_1d(lg_energy.values), _axis(data, "xmax"), is_auto)
    if warns:
        weights.warn_of_narrow_grid(_axis(data, "xmax"))
    primaries = weights.primaries
    if data["lg_energy"].size == 1 and (least := weights.field_factors.min()) < 1:
        if warns:
            muons = ", and it has more muons" if host else ""
            warn(
                f"The field of the heaviest primary is {least:.2f} of a proton's{muons}, but that is left out, because "
                "it takes two or more energies. Add energies to the grid, or fold before you select one."
            )
        primaries = [Primary()] * len(primaries)
    is_on_grid = np.array_equal(lg_energy, data["lg_energy"])
    nominal = data if is_on_grid else at_energy(data, lg_energy.values.tolist())

    def folded(values: xr.DataArray) -> xr.DataArray:
        parts = []
        for number, primary in enumerate(primaries):
            efficiency = values
            if primary != Primary():
                stored, where = data[values.name].sortby("lg_energy"), _host_coordinates(data, values) if host else []
                interpolate = _to_primary(primary, host, has_cores=set(values.coords) >= _CELL)
                efficiency = _along_energy(interpolate, stored, lg_energy.values, *where)
            if weights.points:
                mean = _mean_along_curve(efficiency, weights.along(curve, number), lg_energy)
                parts.append(mean * _by_energy(weights.fractions[number], lg_energy))
            else:
                weight = _by_energy(weights.by_primary[number], lg_energy, "xmax")
                parts.append((efficiency * weight).sum("xmax", skipna=False))
        total = reduce(operator.add, parts)
        # The weights of a cubic can overshoot a little.
        return (total.clip(0, 1) if any(weights.masses) else total).astype(np.float32)

    outside = labelled("xmax_weight_outside", weights.outside.reshape(lg_energy.shape), tuple(map(str, lg_energy.dims)))
    return _replaced(nominal, "xmax", folded).assign(outside)


def _host_coordinates(data: xr.Dataset, efficiency: xr.DataArray) -> list[xr.DataArray]:
    """Return what `_with_host` needs to know of one of the data's efficiencies."""
    zenith = "control_zenith" if efficiency.name == "control_efficiency" else "zenith"
    if zenith not in efficiency.coords:
        raise InputError("With [particles], a primary's mass acts by zenith angle. Fold before you average over it.")
    particle_scale = xr.DataArray(1.0)
    if efficiency.name == "varied_sky_efficiency":
        variations = ResultAttributes.parse(data.attrs).workflow_keys["variations"]
        scales = {variation["name"]: variation.get("particle_scale", 1.0) for variation in variations}
        particle_scale = xr.apply_ufunc(np.vectorize(scales.get, [float]), efficiency["varied"])
    cell = ["azimuth", "x0", "y0"] if set(efficiency.coords) >= _CELL else []
    return [particle_scale, *(efficiency[name] for name in ["xmax", zenith, *cell])]


def _by_energy(values: Floats, lg_energy: xr.DataArray, *further: str) -> xr.DataArray:
    """Name the axes of an array whose first is the energy. A single, selected energy has no dimension."""
    return xr.DataArray(values.reshape(lg_energy.shape + values.shape[1:]), dims=(*lg_energy.dims, *further))


def _mean_along_curve(efficiency: xr.DataArray, rule: CurveMean, lg_energy: xr.DataArray) -> xr.DataArray:
    """Average one primary's efficiency over Xmax."""
    mean: xr.DataArray = xr.apply_ufunc(
        lambda values, to_points, shares: CurveMean(to_points, shares, rule.root)(values, largest=1.0),
        efficiency.chunk(xmax=-1) if efficiency.chunks else efficiency,
        _by_energy(rule.to_points, lg_energy, "point", "xmax"),
        _by_energy(rule.shares, lg_energy, "point"),
        input_core_dims=[["xmax"], ["point", "xmax"], ["point"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return mean


def _along_energy(
    interpolate: Callable[..., Floats], efficiency: xr.DataArray, wanted: Floats, *further: xr.DataArray
) -> xr.DataArray:
    """Apply an interpolation to an efficiency with rising energies. The result has no labels along the energy."""
    result: xr.DataArray = xr.apply_ufunc(
        interpolate,
        efficiency.chunk(lg_energy=-1) if efficiency.chunks else efficiency,
        *further,
        kwargs={"nodes": efficiency["lg_energy"].values, "wanted": wanted},
        input_core_dims=[["lg_energy"], *([] for _ in further)],
        output_core_dims=[["lg_energy"]],
        exclude_dims={"lg_energy"},
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"lg_energy": len(wanted)}},
    )
    return result.transpose(*efficiency.dims)


def with_field_factor(values: Floats, nodes: Floats, wanted: Floats, factor: float) -> Floats:
    """Return efficiencies (… × node in energy) at the wanted energies, for a field that is `factor` times a proton's.

    They are those of a proton with `factor` times the energy. Below the first node the logit goes on in a straight
    line, with the slope that it has over as wide a step above that node.
    """
    shifted = wanted + np.log10(factor)
    result = between_energies(values, nodes, np.maximum(shifted, nodes[0]))
    if (below := shifted < nodes[0] - LG_ENERGY_TOLERANCE).any():
        first = values[..., :1]

        def continued(offset: float) -> Floats:
            mirrored = between_energies(values, nodes, 2 * nodes[0] - shifted[below], offset)
            return from_logit(2 * to_logit(first, offset) - to_logit(mirrored, offset), offset)

        result[..., below] = np.maximum(continued(_LOGIT_OFFSET), continued(_FAINT_OFFSET) * (first < _FAINT))
    return result


def _to_primary(primary: Primary, host: HostMaps | None, has_cores: bool = False) -> Callable[..., Floats]:
    """Return the function that turns a proton's efficiencies (… × node in energy) into this primary's."""
    if host is None:
        return lambda values, *_, nodes, wanted: with_field_factor(values, nodes, wanted, float(primary.field_factor))
    correction = None if has_cores else _correction(host, *map(float, primary))
    return partial(_with_host, primary=primary, host=host, correction=correction)


def _with_host(
    values: Floats,
    *where: Numbers,
    nodes: Floats,
    wanted: Floats,
    primary: Primary,
    host: HostMaps,
    correction: RegularGridInterpolator | None = None,
) -> Floats:
    """Turn a proton's efficiencies J (… × node in energy) into a primary's, for antennas that a host triggers.

    The host must not shift with the field's factor f, and sees the primary's muons. With its own efficiency H, the
    result is H_primary(E) · R(f E), where R = J / H_proton is the radio's efficiency for showers that trigger the host.
    `where` holds a variation's particle_scale, and then the coordinates of `HostMaps.at` from Xmax on.
    """
    particle_scale, *coordinates = (np.asarray(one, float) for one in where)
    energy_first = nodes.reshape(-1, *[1] * (values.ndim - 1)) + np.log10(particle_scale)
    for_proton, for_primary = (
        np.moveaxis(host.at(mass, energy_first, *coordinates), 0, -1) for mass in (PROTON, primary.mass_number)
    )
    radio: Floats = values / np.maximum(for_proton, _LEAST_HOST)
    excess = np.maximum(radio, 1.0)  # where a sampled mean of H is too low, only its ratio for the two primaries counts
    radio = _continued_downwards(radio / excess, nodes, for_proton < _LEAST_HOST)
    both = np.minimum(for_primary * excess * with_field_factor(radio, nodes, nodes, float(primary.field_factor)), 1.0)
    if correction:
        both = both + correction((nodes, *(one[..., None] for one in coordinates))) * both * (1 - both)
    return between_energies(both, nodes, wanted)


@lru_cache(maxsize=8)
def _correction(host: HostMaps, mass_number: float, field_factor: float) -> RegularGridInterpolator | None:
    """Return the shift of the logit, by energy, Xmax and zenith angle, that `_with_host` needs for sky maps.

    Its formula holds for each core, but not quite for their mean, since both arrays tend to respond at the same cores.
    So it is compared with the primary's own efficiency on a small sample, if that can be computed.
    """
    if (sample := host.sample) is None:
        return None
    primary = Primary(mass_number, field_factor)
    for_proton, true = (
        np.moveaxis(replace(sample, primary=one).maps().mean(axis=2), 0, -1) for one in (Primary(), primary)
    )
    nodes, xmax_g_cm2 = host.workflow.grid.lg_energy, host.workflow.grid.xmax
    where = 1.0, xmax_g_cm2[:, None, None], sample.zenith_deg[:, None]
    found = _with_host(for_proton, *where, nodes=nodes, wanted=nodes, primary=primary, host=host)
    shift = (true - found).mean(axis=2) / np.maximum((found * (1 - found)).mean(axis=2), _LOGIT_OFFSET)
    shift = np.moveaxis(shift.clip(-1, 1), -1, 0)  # within these limits, efficiencies stay between 0 and 1
    return RegularGridInterpolator((nodes, xmax_g_cm2, sample.zenith_deg), shift, bounds_error=False, fill_value=None)


def _continued_downwards(values: Floats, nodes: Floats, unknown: Bools) -> Floats:
    """Replace unknown efficiencies (… × node in energy) by a straight line in the logit through the next two nodes."""
    logit, unknown = to_logit(values, _LOGIT_OFFSET), np.broadcast_to(unknown, values.shape)
    for node in reversed(range(len(nodes) - 2)):
        slope = (logit[..., node + 2] - logit[..., node + 1]) / (nodes[node + 2] - nodes[node + 1])
        line = logit[..., node + 1] - slope * (nodes[node + 1] - nodes[node])
        logit[..., node] = np.where(unknown[..., node], line, logit[..., node])
    return from_logit(logit, _LOGIT_OFFSET)


def stacked_by_primary(
    values: Floats, nodes: Floats, weights: MassWeights, host: HostMaps | None, *where: Numbers
) -> Floats:
    """Repeat efficiencies (Xmax × … × node in energy) along the first axis, as they are for each primary."""
    return np.concatenate(
        [
            values if one == Primary() else _to_primary(one, host)(values, *where, nodes=nodes, wanted=nodes)
            for one in weights.primaries
        ]
    )


def _axis(data: xr.Dataset, name: str) -> Floats:
    """Return the values along a dimension, or raise InputError if the data no longer have it."""
    if name not in data.dims:
        raise InputError(f"This needs the dimension {name}. Give data that is not yet reduced to one {name}.")
    return data[name].values


def _replaced(data: xr.Dataset, dimension: str, change: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """Apply `change` to each efficiency variable, replacing or removing the given dimension.

    Other variables along that dimension, such as circles and intervals, cannot be averaged and are dropped.
    """
    changed = {name: change(data[name]).assign_attrs(data[name].attrs) for name in EFFICIENCIES if name in data}
    if not changed:
        raise InputError("Give a Dataset with efficiency or sky_efficiency.")
    changed = {name: marked_unchanged(one) if is_unchanged(data[name]) else one for name, one in changed.items()}
    return data.drop_dims([dimension, "level", "variation"], errors="ignore").assign(changed)


def _between_energies_or_warn(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """Interpolate in energy, and warn where the efficiency rises too steeply for that to be accurate."""
    between = wanted[abs(wanted[:, None] - nodes).min(axis=1) > LG_ENERGY_TOLERANCE]
    for upper in np.unique(np.searchsorted(nodes, between)):
        if values.size and abs(values[..., upper] - values[..., upper - 1]).mean() > _STEEP_RISE:
            warn(
                f"The efficiency rises steeply from lg_energy {nodes[upper - 1]:g} to {nodes[upper]:g}, so apertures "
                "between them can be several per cent off. Put the energies that you need on the grid."
            )
    return between_energies(values, nodes, wanted)


def between_energies(values: Floats, nodes: Floats, wanted: Floats, offset: float = _LOGIT_OFFSET) -> Floats:
    """Interpolate efficiencies along their last axis, from the lg E values `nodes` to those `wanted`.

    A monotone cubic (PCHIP) is laid through the logit, ln(p / (1 − p)). Values at the nodes are returned unchanged.
    """
    nearest = abs(wanted[:, None] - nodes).argmin(axis=1)
    result = values[..., nearest].astype(np.float32)
    between = abs(wanted - nodes[nearest]) > LG_ENERGY_TOLERANCE
    if between.any():
        unknown = np.isnan(values).any(axis=-1)
        curve = PchipInterpolator(nodes, to_logit(np.nan_to_num(values), offset), axis=-1)
        result[..., between] = from_logit(curve(wanted[between]), offset)
        result[unknown] = np.nan
    return result
