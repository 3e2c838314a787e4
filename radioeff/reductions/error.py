"""The numerical error of an aperture, from the grids of cores and of directions.

A sky map is refined with cubics, and then bent so that it meets each of two sets of control maps. How far a result
moves at each step, and how far the sets disagree, gives its error.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from radioeff.numeric_types import Floats
from radioeff.reductions.reducer import Reducer

APERTURES = ("aperture_circle", "aperture_region", "aperture_total")
ERRORS = tuple(f"{name}_error" for name in APERTURES)
SAFETY = 2.0
_ROUNDING = 1e-5  # of float32 efficiencies
_LOGIT_OFFSET = 3e-3  # keeps 0 and 1 finite
_FINE_ZENITH_DEG, _FINE_AZIMUTH_DEG = 1.5, 3.0


def error_from(value: Floats, refined: Floats, first: Floats, second: Floats) -> Floats:
    """Of a result, given the same result on the three better maps. The parts are added, so that none hides another."""
    from_sky, from_cores = abs(refined - value), abs((first + second) / 2 - refined)
    return np.asarray(SAFETY * (from_sky + from_cores) + abs(first - second) + _ROUNDING * value)


@dataclass(frozen=True, eq=False)
class ErrorEstimator:
    reducer: Reducer
    control_zenith_deg: Floats
    control_azimuth_deg: Floats

    @classmethod
    def of(cls, reducer: Reducer, control: Any) -> Self:
        """`control` holds the control maps' axes, under their names in a store."""
        return cls(reducer, control["control_zenith"].values, control["control_azimuth"].values)

    @cached_property
    def fine(self) -> Reducer:
        """For the refined maps."""
        zenith, azimuth = (
            self.reducer.zenith_deg,
            np.append(self.reducer.azimuth_deg, self.reducer.azimuth_deg[0] + 360),
        )
        zenith_pieces = max(math.ceil(np.diff(zenith).max() / _FINE_ZENITH_DEG - 1e-6), 2)
        azimuth_pieces = math.ceil(np.diff(azimuth).max() / _FINE_AZIMUTH_DEG - 1e-6)
        return replace(
            self.reducer,
            zenith_deg=_divided(zenith, zenith_pieces),
            azimuth_deg=_divided(azimuth, azimuth_pieces)[:-1],
            is_fine=True,
        )

    def refined(self, maps: Floats) -> Floats:
        """Maps of … × zenith × azimuth, on the nodes of `fine`."""
        return _from_logit(self._to_fine(_logit(maps)))

    def better(self, maps: Floats, control: Floats) -> Floats:
        """On a new first axis: the refined maps, and those bent to each set. `control` is … × set × its directions."""
        logit = _logit(maps)
        refined = self._to_fine(logit)
        offset = _logit(np.moveaxis(control, -3, 0)) - self._to_control(logit)
        return _from_logit(np.array([refined, *(refined + self._control_to_fine(offset))]))

    def __call__(self, maps: Floats, control: Floats) -> tuple[Floats, ...]:
        """What the reducer gives, and then ERRORS."""
        results = self.reducer(maps)
        errors = [np.empty_like(values) for values in results[-len(APERTURES) :]]
        for index in np.ndindex(maps.shape[:-2]):
            moved = self.fine(self.better(maps[index], control[index]))
            for error, values, three in zip(errors, results[-len(errors) :], moved[-len(errors) :], strict=True):
                error[index] = error_from(values[index], *three)
        return *results, *errors

    @cached_property
    def _to_fine(self) -> "_Cubic":
        return _Cubic(self.reducer.zenith_deg, self.reducer.azimuth_deg, self.fine.zenith_deg, self.fine.azimuth_deg)

    @cached_property
    def _to_control(self) -> "_Cubic":
        reducer = self.reducer
        return _Cubic(reducer.zenith_deg, reducer.azimuth_deg, self.control_zenith_deg, self.control_azimuth_deg)

    @cached_property
    def _control_to_fine(self) -> "_Cubic":
        return _Cubic(self.control_zenith_deg, self.control_azimuth_deg, self.fine.zenith_deg, self.fine.azimuth_deg)


class _Cubic:
    """From one grid of directions to another, as two matrices."""

    def __init__(self, zenith: Floats, azimuth: Floats, new_zenith: Floats, new_azimuth: Floats) -> None:
        self._rows = _cubic_weights(zenith, new_zenith)
        thrice = _cubic_weights(np.concatenate([azimuth - 360, azimuth, azimuth + 360]), new_azimuth % 360)
        self._columns = thrice.reshape(len(new_azimuth), 3, -1).sum(axis=1).T

    def __call__(self, maps: Floats) -> Floats:
        return np.asarray(self._rows @ maps @ self._columns)


def _cubic_weights(nodes: Floats, wanted: Floats) -> Floats:
    """wanted × node: Lagrange's, through the four nearest. scipy's splines would cost each worker a slow import."""
    count = min(len(nodes), 4)
    near = np.clip(np.searchsorted(nodes, wanted) - 2, 0, len(nodes) - count)[:, None] + np.arange(count)
    weights = np.zeros((len(wanted), len(nodes)))
    for own in range(count):
        others = np.delete(nodes[near], own, axis=1)
        factors = (wanted[:, None] - others) / (nodes[near[:, [own]]] - others)
        weights[np.arange(len(wanted)), near[:, own]] = factors.prod(axis=1)
    return weights


def _divided(nodes: Floats, pieces: int) -> Floats:
    return np.interp(np.arange(pieces * (len(nodes) - 1) + 1) / pieces, np.arange(len(nodes)), nodes)


def _logit(values: Floats) -> Floats:
    values = values.astype(float)
    return np.asarray(np.log((values + _LOGIT_OFFSET) / (1 - values + _LOGIT_OFFSET)))


def _from_logit(logit: Floats) -> Floats:
    share = (1 + np.tanh(logit / 2)) / 2
    return np.asarray(np.clip(share * (1 + 2 * _LOGIT_OFFSET) - _LOGIT_OFFSET, 0.0, 1.0))
