"""The mean of an efficiency or an area over a distribution of Xmax, from its values at a few wide nodes.

Near the threshold these values fall by decades from one node to the next. No polynomial follows that, and so no fixed
weights give the mean. Their fourth root is nearly straight, and unlike a logarithm it can reach zero. So a cubic spline
is laid through that root. Two other curves through the same nodes tell the error.
"""

import functools
from enum import Enum
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from radioeff.numeric_types import Floats

_SAFETY = 2.0  # a chosen factor on the shifts, since the other curves are not exact either
_VALUES_AT_ONCE = 2**18  # bounds the memory


class Curve(Enum):
    """A way to interpolate: the root that is taken, and the spline's condition at its ends. All are chosen."""

    BEST = 4, "not-a-knot"
    OTHER_ROOT = 2, "not-a-knot"
    OTHER_ENDS = 8, "natural"


OTHER_CURVES = (Curve.OTHER_ROOT, Curve.OTHER_ENDS)


def error_from_curves(shifts: Floats) -> Floats:
    """Return a result's error from Xmax. Along the first axis, `shifts` is how far each of OTHER_CURVES moves it."""
    return np.asarray(_SAFETY * abs(shifts).max(axis=0))


@functools.lru_cache(maxsize=64)  # each task of a rate asks for the same few
def _unit_splines(nodes_g_cm2: tuple[float, ...], ends: str) -> CubicSpline:
    """Return the splines that are 1 at one node and 0 at the others."""
    return CubicSpline(nodes_g_cm2, np.eye(len(nodes_g_cm2)), bc_type=ends)


class CurveMean(NamedTuple):
    """The rule that takes the mean along one curve. Its arrays broadcast against the values."""

    to_points: Floats  # … × point × node; gives the root at the points that stand for the distribution
    shares: Floats  # … × point
    root: int

    @classmethod
    def of(cls, curve: Curve, nodes_g_cm2: Floats, points_g_cm2: Floats, shares: Floats) -> Self:
        """Return the rule for points with these shares.

        Beyond each end, the root follows the line through the two outer nodes for one more step, and then stays.
        """
        root, ends = curve.value
        units = np.eye(len(nodes_g_cm2))
        to_points = _unit_splines(tuple(nodes_g_cm2), ends)(np.clip(points_g_cm2, *nodes_g_cm2[[0, -1]]))
        for end, inner in ((0, 1), (-1, -2)):
            steps = (points_g_cm2 - nodes_g_cm2[end]) / (nodes_g_cm2[end] - nodes_g_cm2[inner])
            to_points += np.clip(steps, 0.0, 1.0)[..., None] * (units[end] - units[inner])
        return cls(to_points, shares, root)

    def at(self, energy: int) -> Self:
        return self._replace(to_points=self.to_points[energy], shares=self.shares[energy])

    def __call__(self, values: Floats, largest: float = np.inf) -> Floats:
        """Return the mean over the last axis of `values`, which runs over the nodes. The curve ends at `largest`."""
        roots, mean = np.maximum(values, 0.0, dtype=float) ** (1 / self.root), np.zeros(values.shape[:-1])
        step = max(_VALUES_AT_ONCE // max(mean.size, 1), 1)
        for points in (slice(first, first + step) for first in range(0, self.shares.shape[-1], step)):
            at_points = np.einsum("...px,...x->...p", self.to_points[..., points, :], roots)
            at_points = np.clip(at_points, 0.0, largest ** (1 / self.root)) ** self.root
            mean += np.einsum("...p,...p->...", at_points, self.shares[..., points])
        return mean
