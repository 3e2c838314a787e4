"""Integrals over bins, by a cubic spline through nodes, with an estimate of their error."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from radioeff.numeric_types import Floats


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Weights that turn a function's values at the nodes into its integral over each bin, and into an error."""

    edges: Floats
    nodes: Floats
    weights: Floats  # bin × node
    error_weights: Floats  # the same for the error

    @classmethod
    def over(cls, edges: Floats, pairs_of_steps: Sequence[int], gain: float) -> Self:
        """Return the quadrature with so many pairs of equal steps in each bin.

        The error is estimated from the same integral on every other node, which is taken to have `gain` times the error
        (Richardson's estimate). For a smooth integrand the true factor is 16 or more.
        """
        from scipy.interpolate import CubicSpline

        if len(edges) == 1:
            return cls(edges, edges, np.zeros((0, 1)), np.zeros((0, 1)))
        bins = zip(itertools.pairwise(edges), pairs_of_steps, strict=True)
        nodes = np.concatenate([*(np.linspace(*ends, 2 * pairs + 1)[:-1] for ends, pairs in bins), edges[-1:]]).round(9)
        fine, rough = (
            np.diff(CubicSpline(nodes[::step], np.eye(len(nodes))[::step]).antiderivative()(edges), axis=0)
            for step in (1, 2)
        )
        return cls(edges, nodes, fine, (fine - rough) / gain)

    @property
    def on_edges(self) -> Floats:
        """The matrix, edge × node, that picks the values at the bins' edges."""
        return np.asarray(abs(self.nodes - self.edges[:, None]) < 1e-8, float)
