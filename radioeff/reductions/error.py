"""The numerical error of an aperture, caused by the finite grids of cores and of directions.

A sky map is the efficiency over zenith × azimuth, averaged over cores. Control maps are the same quantity from two
other sets of cores, on a coarse grid of directions. Three improved versions of a sky map are made. The first, the
refined map, is its cubic interpolation to a fine grid. The other two are the refined map, corrected to agree with
each set of control maps. The error follows from how much the aperture changes between these versions.

All interpolation is done in the logit, ln(p / (1 − p)), in which the efficiency p is smoother.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np
import xarray as xr

from radioeff.numeric_types import Floats
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import from_logit, subdivided, to_logit

APERTURES = ("aperture_circle", "aperture_region", "aperture_total")
ERRORS = tuple(f"{name}_error" for name in APERTURES)
SAFETY = 2.0  # a chosen factor on the shifts, since the improved maps are not exact either
_ROUNDING = 1e-5  # the relative error allowed for storing efficiencies as float32
_FINE_ZENITH_DEG, _FINE_AZIMUTH_DEG = 1.5, 3.0  # the largest steps of a refined map


def error_from(value: Floats, refined: Floats, first: Floats, second: Floats) -> Floats:
    """Return the numerical error of `value`, given the same result from the three improved maps.

    `refined` comes from the refined map, and `first` and `second` from the maps corrected to each control set. The
    parts are added as absolute values, so that they cannot cancel.
    """
    from_sky, from_cores = abs(refined - value), abs((first + second) / 2 - refined)
    return np.asarray(SAFETY * (from_sky + from_cores) + abs(first - second) + _ROUNDING * value)


class ErrorEstimator:
    """A reducer (which turns sky maps into apertures) extended to give the apertures' numerical errors too.

    `fine` is the reducer for the fine grid of directions, on which the improved maps lie.
    """

    def __init__(self, reducer: Reducer, control_zenith_deg: Floats, control_azimuth_deg: Floats) -> None:
        zenith, azimuth = reducer.zenith_deg, np.append(reducer.azimuth_deg, reducer.azimuth_deg[0] + 360)
        # Subtracting 1e-6 keeps a rounding error from adding a piece.
        zenith_pieces = max(math.ceil(np.diff(zenith).max() / _FINE_ZENITH_DEG - 1e-6), 2)
        azimuth_pieces = math.ceil(np.diff(azimuth).max() / _FINE_AZIMUTH_DEG - 1e-6)
        own, control = (reducer.zenith_deg, reducer.azimuth_deg), (control_zenith_deg, control_azimuth_deg)
        fine = subdivided(zenith, zenith_pieces), subdivided(azimuth, azimuth_pieces)[:-1]
        self.reducer, self.fine = reducer, replace(reducer, zenith_deg=fine[0], azimuth_deg=fine[1], is_fine=True)
        self._to_fine, self._to_control = _CubicInterpolator(*own, *fine), _CubicInterpolator(*own, *control)
        self._control_to_fine = _CubicInterpolator(*control, *fine)

    @classmethod
    def of(cls, reducer: Reducer, control: xr.Dataset | xr.DataArray) -> Self:
        """Build an estimator. `control` must hold the variables control_zenith and control_azimuth."""
        return cls(reducer, control["control_zenith"].values, control["control_azimuth"].values)

    def refined(self, maps: Floats) -> Floats:
        """Interpolate maps of shape … × zenith × azimuth to the fine grid."""
        return from_logit(self._to_fine(to_logit(self.reducer.continued(maps))))

    def better(self, maps: Floats, control: Floats) -> Floats:
        """Return the three improved versions of the maps, stacked along a new first axis.

        `maps` has the shape … × zenith × azimuth, and `control` the shape … × set × control zenith × control
        azimuth.
        """
        logit = to_logit(self.reducer.continued(maps))
        refined = self._to_fine(logit)
        offset = to_logit(np.moveaxis(control, -3, 0)) - self._to_control(logit)
        return from_logit(np.array([refined, *(refined + self._control_to_fine(offset))]))

    def __call__(self, maps: Floats, control: Floats) -> tuple[Floats, ...]:
        """Return the reducer's results for the maps, followed by the three errors that ERRORS names.

        The errors are NaN where the control maps are.
        """
        results = self.reducer(maps)
        errors = [np.full_like(values, np.nan) for values in results[-len(APERTURES) :]]
        for index in np.ndindex(maps.shape[:-2]):
            if np.isnan(control[index]).any():
                continue
            moved = self.fine(self.better(maps[index], control[index]))
            for error, values, improved in zip(errors, results[-len(errors) :], moved[-len(errors) :], strict=True):
                error[index] = error_from(values[index], *improved)
        return *results, *errors


class _CubicInterpolator:
    """Cubic interpolation from one grid of directions to another, as one matrix for each axis."""

    def __init__(self, zenith: Floats, azimuth: Floats, new_zenith: Floats, new_azimuth: Floats) -> None:
        self._rows = _cubic_weights(zenith, new_zenith)
        # Azimuth is periodic, so the nodes are repeated one turn below and one turn above.
        three_turns = _cubic_weights(np.concatenate([azimuth - 360, azimuth, azimuth + 360]), new_azimuth % 360)
        self._columns = three_turns.reshape(len(new_azimuth), 3, -1).sum(axis=1).T

    def __call__(self, maps: Floats) -> Floats:
        return np.asarray(self._rows @ maps @ self._columns)


def _cubic_weights(nodes: Floats, wanted: Floats) -> Floats:
    """Return the matrix (wanted × node) of Lagrange interpolation through the four nearest nodes.

    Unlike a spline, it is local, so a steep flank cannot ring through the rest of the map.
    """
    count = min(len(nodes), 4)
    near = np.clip(np.searchsorted(nodes, wanted) - 2, 0, len(nodes) - count)[:, None] + np.arange(count)
    weights = np.zeros((len(wanted), len(nodes)))
    for own in range(count):
        others = np.delete(nodes[near], own, axis=1)
        factors = (wanted[:, None] - others) / (nodes[near[:, [own]]] - others)
        weights[np.arange(len(wanted)), near[:, own]] = factors.prod(axis=1)
    return weights
