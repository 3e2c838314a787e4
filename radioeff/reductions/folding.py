"""Interpolating the efficiency between the grid's energies, and averaging (folding) it over a distribution of Xmax.

Nodes are the values of lg(E / eV) or Xmax at which the efficiency was computed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cube.labels import described, labelled
from radioeff.errors import InputError, keeps_warnings, warn
from radioeff.numeric_types import Floats
from radioeff.workflow.composition import CompositionLike as CompositionLike
from radioeff.workflow.composition import load_composition

EFFICIENCIES = ("efficiency", "sky_efficiency", "varied_sky_efficiency", "control_efficiency")
_NOTABLE_WEIGHT_OUTSIDE = 0.05  # a larger share of showers outside the Xmax grid gets a warning
_STEEP_RISE = 0.2  # a larger rise of the mean efficiency between two nodes gets a warning
_STEPS_PER_INTERVAL = 200  # for integrating the distribution between two Xmax nodes
_LG_ENERGY_TOLERANCE = 1e-9
_LOGIT_OFFSET = 1e-4  # keeps the logits of 0 and 1 finite, and is undone afterwards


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
    if (
        not np.all((wanted >= nodes.min() - _LG_ENERGY_TOLERANCE) & (wanted <= nodes.max() + _LG_ENERGY_TOLERANCE))
        or not wanted.size
    ):
        raise InputError(f"lg_energy {wanted.tolist()} must lie within the grid, {nodes.min():g} to {nodes.max():g}.")

    def interpolated(efficiency: xr.DataArray) -> xr.DataArray:
        result: xr.DataArray = xr.apply_ufunc(
            between_energies if efficiency.name == "control_efficiency" else _between_energies_or_warn,
            efficiency.chunk(lg_energy=-1) if efficiency.chunks else efficiency,
            kwargs={"nodes": np.sort(nodes), "wanted": wanted},
            input_core_dims=[["lg_energy"]],
            output_core_dims=[["lg_energy"]],
            exclude_dims={"lg_energy"},
            dask="parallelized",
            output_dtypes=[np.float32],
            dask_gufunc_kwargs={"output_sizes": {"lg_energy": len(wanted)}},
        )
        return result.transpose(*efficiency.dims)

    result = _replaced(data.sortby("lg_energy"), "lg_energy", interpolated).assign_coords(labelled("lg_energy", wanted))
    return result.isel(lg_energy=0) if np.ndim(lg_energy) == 0 else result


@keeps_warnings
def fold_xmax(data: xr.Dataset, composition: CompositionLike) -> xr.Dataset:
    """Average a cube or sky maps over Xmax, linearly between its nodes.

    Parameters
    ----------
    data : Dataset
        A cube or sky maps.
    composition : path or dict
        Distributions of Xmax, in g/cm².

    Returns
    -------
    Dataset
        Weight beyond the stored range gets the efficiency at its ends; `xmax_weight_outside` says how much.
    """
    data = data.sortby("xmax") if "xmax" in data.dims else data
    energies = data["lg_energy"]
    weights, outside = xmax_weights(composition, np.atleast_1d(energies.values), _axis(data, "xmax"))
    weight = xr.DataArray(weights.reshape(*energies.shape, -1), dims=(*energies.dims, "xmax"))
    folded = _replaced(data, "xmax", lambda values: (values * weight).sum("xmax", skipna=False).astype(np.float32))
    return folded.assign(
        xmax_weight_outside=weight_outside(tuple(map(str, energies.dims)), outside.reshape(energies.shape))
    )


def weight_outside(dimensions: tuple[str, ...], values: Floats) -> Any:
    """Return the share of showers outside the grid's range of Xmax as a labelled variable."""
    return described(dimensions, values, "1", "share of showers outside the stored range of Xmax")


def xmax_weights(composition: CompositionLike, lg_energy: Floats, xmax_g_cm2: Floats) -> tuple[Floats, Floats]:
    """Return the weights (energy × node) that average over Xmax, and each energy's share of showers beyond the
    nodes.

    The efficiency is taken to be linear between the nodes, and constant beyond the first and the last.
    """
    mixture = load_composition(composition)
    edges = np.interp(
        np.arange(_STEPS_PER_INTERVAL * (len(xmax_g_cm2) - 1) + 1) / _STEPS_PER_INTERVAL,
        np.arange(len(xmax_g_cm2)),
        xmax_g_cm2,
    )
    weights, outside = [], []
    for energy in lg_energy:
        below = mixture.share_below(edges, energy)
        # Integrating by parts, a node's weight is the mean of the cumulative distribution over the interval
        # above the node, minus its mean over the interval below.
        interval_means = ((below[1:] + below[:-1]) / 2).reshape(-1, _STEPS_PER_INTERVAL).mean(axis=1)
        weights.append(np.diff(interval_means, prepend=0.0, append=1.0))
        outside.append(1 - below[-1] + below[0])
    if max(outside) > _NOTABLE_WEIGHT_OUTSIDE:
        warn(
            f"Up to {max(outside):.0%} of the showers lie outside the stored Xmax range, {xmax_g_cm2[0]:g} to "
            f"{xmax_g_cm2[-1]:g} g/cm², and are given the efficiency at its ends. Widen grid.xmax_g_cm2."
        )
    return np.array(weights), np.array(outside)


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
    return data.drop_dims([dimension, "level", "variation"], errors="ignore").assign(changed)


def _between_energies_or_warn(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """Interpolate in energy, and warn where the efficiency rises too steeply for that to be accurate."""
    for upper in np.unique(
        np.searchsorted(nodes, wanted[abs(wanted[:, None] - nodes).min(axis=1) > _LG_ENERGY_TOLERANCE])
    ):
        if values.size and abs(values[..., upper] - values[..., upper - 1]).mean() > _STEEP_RISE:
            warn(
                f"The efficiency rises steeply from lg_energy {nodes[upper - 1]:g} to {nodes[upper]:g}, so apertures "
                "between them can be several per cent off. Put the energies that you need on the grid."
            )
    return between_energies(values, nodes, wanted)


def between_energies(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """Interpolate efficiencies along their last axis, from the lg E values `nodes` to those `wanted`.

    A monotone cubic (PCHIP) is laid through the logit, ln(p / (1 − p)). Values at the nodes are returned unchanged.
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.special import expit

    nearest = abs(wanted[:, None] - nodes).argmin(axis=1)
    result = values[..., nearest].astype(np.float32)
    between = abs(wanted - nodes[nearest]) > _LG_ENERGY_TOLERANCE
    if between.any():
        unknown = np.isnan(values).any(axis=-1)
        offset, known = _LOGIT_OFFSET, np.nan_to_num(values).astype(float)
        logit = PchipInterpolator(nodes, np.log((known + offset) / (1 - known + offset)), axis=-1)(wanted[between])
        result[..., between] = np.clip(expit(logit) * (1 + 2 * offset) - offset, 0.0, 1.0)
        result[unknown] = np.nan
    return result
