"""The user's own weight: a further probability that a shower is kept, which the model does not know.

A weight moves no cut. The level applies to the efficiency alone, and the weight then lowers the mean efficiency within
the cuts. Like the efficiency, it is given at the grid's points. It is linear between them, and constant beyond.
"""

import hashlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from radioeff.errors import InputError, short_list, warn
from radioeff.hpc.workers import in_threads
from radioeff.labels import described
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats, Numbers
from radioeff.reductions.lazy import sky_maps_of
from radioeff.workflow.grid import DIMENSIONS, SKY_DIMENSIONS, Grid

WEIGHT = "weight"  # the name of an exposure's attribute that describes it, and of the variable that holds it
CORES = frozenset(DIMENSIONS) - frozenset(SKY_DIMENSIONS)
_MOST_VALUES_KEPT = 10**6  # a larger weight is only described
_SAME_LABEL = 1e-5  # wide enough for labels that were kept in single precision
_SHARP_STEP = 0.5  # of the weight's largest value, between neighbours on the grid


def checked_weight(given: Any, grid: Grid, needed: Mapping[str, Floats]) -> xr.DataArray:
    """Return the weight with the grid's own labels, in their order. `needed` holds those that it must cover."""
    weight = given if isinstance(given, xr.DataArray) else xr.DataArray(given)
    if weight.dtype.kind not in "biuf" or not set(weight.dims) <= set(DIMENSIONS):
        raise InputError(
            f"The weight must be a number, or a DataArray of numbers along some of {', '.join(DIMENSIONS)}. "
            f"It has the type {weight.dtype} and the dimensions ({short_list(weight.dims)})."
        )
    if not weight.dims:
        weight = weight.expand_dims(lg_energy=grid.lg_energy)
    axes = dict(zip(DIMENSIONS, grid.axes, strict=True))
    labels = {
        name: _grid_labels(weight, name, axis, needed.get(name, axis))
        for name, axis in axes.items()
        if name in weight.dims
    }
    weight = xr.DataArray(weight.variable, labels).transpose(*labels)
    weight = weight.isel({name: np.argsort(own) for name, own in labels.items() if (np.diff(own) < 0).any()})
    weight = (weight if weight.chunks else weight.chunk("auto")).astype(np.float32)
    smooth = [name for name in labels if name not in CORES and weight.sizes[name] > 1]
    steps = {f"step in {name}": abs(weight.diff(name)).max() for name in smooth}
    with in_threads() as workers:
        found = workers.compute(xr.Dataset({"least": weight.min(skipna=False), "most": weight.max(), **steps}))
    least, most = float(found["least"]), float(found["most"])
    if np.isnan(least):
        raise InputError("The weight holds NaN. If these showers are not kept, fill it with 0, by .fillna(0).")
    if least < 0 or not 0 < most <= 1:
        raise InputError(
            f"The weight runs from {least:g} to {most:g}. It is the probability that a shower is kept, so it must lie "
            "between 0 and 1, and be above 0 somewhere."
        )
    if sharp := [name for name in steps if found[name] > _SHARP_STEP * most]:
        warn(
            f"The weight has a sharp {short_list(sharp)}. It is taken as linear between the grid's points, so the step "
            "lies halfway between two of them. For a cut at an exact value, use zenith_min, zenith_max or bins."
        )
    return weight.assign_attrs(range=f"from {least:g} to {most:g}")


def _grid_labels(weight: xr.DataArray, name: str, axis: Floats, needed: Floats) -> Floats:
    """Return the grid's value for each of the weight's labels along one dimension."""
    mend = f"Give it the cube's labels, as with weight.interp({name}=cube.{name})."
    if name not in weight.coords and weight.sizes[name] == len(needed):
        return needed
    if name not in weight.coords or weight[name].dtype.kind not in "iuf":
        raise InputError(f"The weight has no numbers as labels along {name}, where the grid has {len(needed)}. {mend}")
    own = weight[name].values
    nearest: Floats = axis[abs(own[:, None] - axis).argmin(axis=1)]
    for fault, values in (
        ("has labels that are not on the grid", own[~np.isclose(own, nearest, rtol=1e-7, atol=_SAME_LABEL)]),
        ("lacks some of the grid's labels", np.setdiff1d(needed, nearest)),
        ("repeats labels", np.delete(own, np.unique(nearest, return_index=True)[1])),
    ):
        if len(values):
            raise InputError(f"Along {name}, the weight {fault}: {short_list(f'{x:g}' for x in values)}. {mend}")
    return nearest


def _places(name: str, labels: Floats, wanted: Numbers) -> Floats:
    """Return where the wanted values lie among a dimension's labels, as fractional indices."""
    if name == "azimuth":  # the first azimuth follows the last
        labels, wanted = np.append(labels, labels[0] + 360), labels[0] + (wanted - labels[0]) % 360
    return np.asarray(np.interp(wanted, labels, np.arange(len(labels))))


def _weight_at(weight: xr.DataArray, axes: Mapping[str, Floats]) -> xr.DataArray:
    """Interpolate the weight to these axes, which become its first dimensions. A lazy weight stays lazy."""
    for name, wanted in axes.items():
        if name not in weight.dims:
            weight = weight.expand_dims({name: len(wanted)})
        elif not np.array_equal(own := weight[name].values, wanted):
            share, low = np.modf(_places(name, own, wanted))
            ends = ((low.astype(int) + step) % len(own) for step in (0, 1))
            below, above = (weight.drop_vars(name).isel({name: end}) for end in ends)
            weight = below + (above - below) * xr.DataArray(share.astype(np.float32), dims=name)
    return weight.drop_vars(list(weight.coords)).transpose(*axes, ...)


def weight_of_showers(exposure: xr.Dataset, showers: Showers) -> Floats | float:
    """Return the weight that an exposure has recorded, for each of these showers. Without one, return 1."""
    if WEIGHT not in exposure:
        return 1.0
    places = [
        _places(name, exposure[f"{WEIGHT}_{name}"].values, wanted)
        for name, wanted in zip(DIMENSIONS, showers.flattened(), strict=True)
        if f"{WEIGHT}_{name}" in exposure.dims
    ]
    return np.asarray(map_coordinates(exposure[WEIGHT].values, places, order=1, mode="grid-wrap"))


def sky_weight(weight: xr.DataArray, axes: Mapping[str, Floats], cube: xr.Dataset | None) -> Floats:
    """Return the mean weight of the detected showers, as energy × Xmax × zenith × azimuth on these `axes`.

    Only a weight that depends on the core needs the `cube`. The mean is then ⟨efficiency × weight⟩ / ⟨efficiency⟩ over
    the fiducial cores, or ⟨weight⟩ where nothing is detected.
    """
    weight = _weight_at(weight, axes)
    with in_threads() as workers:
        if cube is None:
            return np.asarray(workers.compute(weight.to_dataset(name=WEIGHT))[WEIGHT].values)
        cube = cube.sel({name: axes[name] for name in ("lg_energy", "xmax")})
        efficiency = cube["efficiency"] if cube["efficiency"].chunks else cube["efficiency"].chunk("auto")
        weight = weight.chunk({name: efficiency.chunksizes[name] for name in weight.dims})
        terms = {"kept": efficiency * weight, "detected": efficiency, "plain": xr.ones_like(efficiency) * weight}
        maps = {name: sky_maps_of(cube.assign(efficiency=term))["sky_efficiency"] for name, term in terms.items()}
        means = workers.compute(xr.Dataset(maps)).transpose(*SKY_DIMENSIONS)
    ratio = means["kept"] / means["detected"].where(means["detected"] > 0)
    return np.asarray(ratio.where(means["detected"] != 0, means["plain"]).values)


def with_weight_recorded(exposure: xr.Dataset, weight: xr.DataArray, on_sky: Floats) -> xr.Dataset:
    """Describe the weight in an attribute, and keep it as a variable if it is small.

    The digest of a large one is that of its mean over the cores, `on_sky`, which is all that enters the exposure.
    """
    values = weight.values if weight.size <= _MOST_VALUES_KEPT else None
    digest = _digest(on_sky if values is None else values)
    shape = " x ".join(f"{size} {name}" for name, size in weight.sizes.items())
    exposure = exposure.assign_attrs({WEIGHT: f"{weight.attrs['range']} along {shape}, digest {digest}"})
    if values is None:
        return exposure
    # The exposure's own lg_energy holds the bins' centres, so the weight's dimensions need other names.
    axes = {f"{WEIGHT}_{name}": weight[name].values for name in weight.dims}
    meaning = "the user's further probability that a shower is kept; mean_efficiency includes it"
    return exposure.assign_coords(axes).assign({WEIGHT: described(tuple(axes), values, "1", meaning)})


def with_changed_cube(exposure: xr.Dataset, maps: Floats, has_weight: bool) -> xr.Dataset:
    """Record that the user has multiplied a weight into the cube, which gave these sky maps."""
    if has_weight:
        raise InputError("The cube's efficiency was changed already. Give it unchanged, with one weight= for both.")
    if maps.min() < 0 or maps.max() > 1:
        raise InputError(f"The cube's sky maps run from {maps.min():g} to {maps.max():g}. Keep them between 0 and 1.")
    warn(
        "The cube's efficiency was changed, so the level applies to the changed values, and may exclude much of the "
        "sky. To keep the cuts, give the unchanged cube and weight=."
    )
    return exposure.assign_attrs({WEIGHT: f"multiplied into the cube, digest {_digest(maps)}"})


def _digest(values: Floats) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:8]


def weight_for_migration(exposure: xr.Dataset, axes: Mapping[str, Floats]) -> Floats | float:
    """Return an exposure's weight on these axes of the sky. Without one, or if it cannot be had, return 1."""
    if WEIGHT not in exposure.attrs:
        return 1.0
    if WEIGHT in exposure:
        names: dict[Hashable, str] = {name: str(name).removeprefix(f"{WEIGHT}_") for name in exposure[WEIGHT].dims}
        if not CORES & set(names.values()):
            return np.asarray(_weight_at(exposure[WEIGHT].rename(names), axes).values)
    warn(
        f"The exposure's weight ({exposure.attrs[WEIGHT]}) enters the migration between energies only as its mean in "
        "each bin. If it changes with the energy, the flux is biased. To include that, give exposure a weight= of at "
        f"most {_MOST_VALUES_KEPT:,} values that does not depend on the core."
    )
    return 1.0
