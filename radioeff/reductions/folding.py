"""Efficiency between the grid's energies, and averaged over a distribution of Xmax."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from radioeff.cube.labels import described, labelled
from radioeff.errors import InputError, keeps_warnings, warn
from radioeff.formats.sections import AnyCase, Number, Positive, Section, lower_keys, validate
from radioeff.formats.text import PathLike, read_toml
from radioeff.numeric_types import Floats
from radioeff.workflow.schema import LgEnergy, Listed, Xmax

CompositionLike: TypeAlias = PathLike | Mapping[str, Any]
EFFICIENCIES = ("efficiency", "sky_efficiency", "varied_sky_efficiency", "control_efficiency")
_NOTABLE_WEIGHT_OUTSIDE = 0.05
_STEEP_RISE = 0.2  # of the mean efficiency, from one node to the next


class _Component(Section):
    """Each parameter is one number, or one per `lg_energy`, with straight lines between."""

    name: str = ""
    distribution: Annotated[Literal["gaussian", "gumbel"], AnyCase] = "gaussian"
    lg_energy: list[LgEnergy] | None = None
    fraction: Annotated[list[Annotated[Number, Field(ge=0, le=1)]], Listed] = Field(default_factory=lambda: [1.0])
    mu_g_cm2: Annotated[list[Xmax], Listed]
    sigma_g_cm2: Annotated[list[Positive], Listed]
    shape: Annotated[list[Positive], Listed] = Field(default_factory=lambda: [1.0])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lg_energy and (np.diff(self.lg_energy) <= 0).any():
            raise ValueError("needs lg_energy in rising order")
        for key in ("fraction", "mu_g_cm2", "sigma_g_cm2", "shape"):
            if len(getattr(self, key)) not in (1, len(self.lg_energy or [0])):
                raise ValueError(f"needs one {key}, or one for each lg_energy")
        if self.distribution == "gaussian" and self.shape != [1.0]:
            raise ValueError('has a shape, which needs distribution = "gumbel"')
        return self

    def at(self, key: str, lg_energy: float) -> float:
        values, nodes = getattr(self, key), self.lg_energy or []
        if len(values) == 1:
            return float(values[0])
        if not nodes[0] - 1e-9 <= lg_energy <= nodes[-1] + 1e-9:
            raise InputError(
                f"Component '{self.name}' covers lg_energy {nodes[0]:g} to {nodes[-1]:g}. Extend it to {lg_energy:g}."
            )
        return float(np.interp(lg_energy, nodes, values))

    def share_below(self, xmax_g_cm2: Floats, lg_energy: float) -> Floats:
        from scipy.special import gammaincc, ndtr

        z = (xmax_g_cm2 - self.at("mu_g_cm2", lg_energy)) / self.at("sigma_g_cm2", lg_energy)
        shape = self.at("shape", lg_energy)
        return np.asarray(
            ndtr(z) if self.distribution == "gaussian" else gammaincc(shape, shape * np.exp(np.minimum(-z, 500)))
        )


class _Composition(Section):
    component: Annotated[list[_Component], Field(min_length=1)]


@keeps_warnings
def at_energy(data: xr.Dataset, lg_energy: float | Sequence[float]) -> xr.Dataset:
    """A cube or sky maps at any energies within the grid. `apertures` then gives A(E) there.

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
    if not np.all((wanted >= nodes.min() - 1e-9) & (wanted <= nodes.max() + 1e-9)) or not wanted.size:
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
    return described(dimensions, values, "1", "share of showers outside the stored range of Xmax")


def xmax_weights(composition: CompositionLike, lg_energy: Floats, xmax_g_cm2: Floats) -> tuple[Floats, Floats]:
    """Weights of the Xmax nodes (energy × node), and the share of showers beyond them."""
    source = "composition" if isinstance(composition, Mapping) else Path(composition)
    document = lower_keys(composition if isinstance(composition, Mapping) else read_toml(Path(composition)), source)
    components = validate(_Composition, document, lambda _: source).component
    edges = np.interp(np.arange(200 * (len(xmax_g_cm2) - 1) + 1) / 200, np.arange(len(xmax_g_cm2)), xmax_g_cm2)
    weights, outside = [], []
    for energy in lg_energy:
        fractions = np.array([component.at("fraction", energy) for component in components])
        if abs(fractions.sum() - 1) > 0.011:
            raise InputError(
                f"{source}: the fractions add up to {fractions.sum():g} at lg_energy {energy:g}. Make that 1."
            )
        below = fractions / fractions.sum() @ np.array([one.share_below(edges, energy) for one in components])
        # By parts, a node's weight is the rise of the cumulative share's mean from one interval to the next.
        interval_means = ((below[1:] + below[:-1]) / 2).reshape(-1, 200).mean(axis=1)
        weights.append(np.diff(interval_means, prepend=0.0, append=1.0))
        outside.append(1 - below[-1] + below[0])
    if max(outside) > _NOTABLE_WEIGHT_OUTSIDE:
        warn(
            f"Up to {max(outside):.0%} of the showers lie outside the stored Xmax range, {xmax_g_cm2[0]:g} "
            "to "
            f"{xmax_g_cm2[-1]:g} g/cm², and are given the efficiency at its ends. Widen grid.xmax_g_cm2."
        )
    return np.array(weights), np.array(outside)


def _axis(data: xr.Dataset, name: str) -> Floats:
    if name not in data.dims:
        raise InputError(f"This needs the dimension {name}. Give data that is not yet reduced to one {name}.")
    return data[name].values


def _replaced(data: xr.Dataset, dimension: str, change: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """Other variables along the dimension, such as circles and intervals, cannot be averaged and
    are dropped.
    """
    changed = {name: change(data[name]).assign_attrs(data[name].attrs) for name in EFFICIENCIES if name in data}
    if not changed:
        raise InputError("Give a Dataset with efficiency or sky_efficiency.")
    return data.drop_dims([dimension, "level", "variation"], errors="ignore").assign(changed)


def _between_energies_or_warn(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    for upper in np.unique(np.searchsorted(nodes, wanted[abs(wanted[:, None] - nodes).min(axis=1) > 1e-9])):
        if values.size and abs(values[..., upper] - values[..., upper - 1]).mean() > _STEEP_RISE:
            warn(
                f"The efficiency rises steeply from lg_energy {nodes[upper - 1]:g} to {nodes[upper]:g}, so apertures "
                "between them can be several per cent off. Put the energies that you need on the grid."
            )
    return between_energies(values, nodes, wanted)


def between_energies(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    from scipy.interpolate import PchipInterpolator
    from scipy.special import expit

    nearest = abs(wanted[:, None] - nodes).argmin(axis=1)
    result = values[..., nearest].astype(np.float32)
    between = abs(wanted - nodes[nearest]) > 1e-9
    if between.any():
        unknown = np.isnan(values).any(axis=-1)
        # The offset keeps 0 and 1 finite, and is undone exactly.
        offset, known = 1e-4, np.nan_to_num(values).astype(float)
        logit = PchipInterpolator(nodes, np.log((known + offset) / (1 - known + offset)), axis=-1)(wanted[between])
        result[..., between] = np.clip(expit(logit) * (1 + 2 * offset) - offset, 0.0, 1.0)
        result[unknown] = np.nan
    return result
