"""The array's detection condition. The last axis of every array here runs over antennas."""

from dataclasses import dataclass

import numpy as np

from radioeff.errors import InputError
from radioeff.numeric_types import Bools, Floats, Ints


def at_least(count: int, p: Floats) -> Floats:
    """Probability of `count` or more hits: the Poisson-binomial tail, in O(N · count)."""
    reached = np.zeros((count + 1, *p.shape[:-1]))
    reached[0] = 1.0
    for one in np.moveaxis(p, -1, 0):
        reached[1:] += one * (reached[:-1] - reached[1:])
    return np.asarray(reached[count])


def at_least_squared(count: int, mean: Floats, mean_square: Floats) -> Floats:
    """E[P²] for P = at_least(count, p): the same recursion over two hit counts that share each p."""
    reached = np.zeros((count + 1, count + 1, *mean.shape[:-1]))
    reached[0, 0] = 1.0
    fewer = np.maximum(np.arange(count + 1) - 1, 0)
    for p, both in zip(np.moveaxis(mean, -1, 0), np.moveaxis(mean_square, -1, 0), strict=True):
        reached = (
            (1 - 2 * p + both) * reached
            + (p - both) * (reached[fewer] + reached[:, fewer])
            + both * reached[fewer][:, fewer]
        )
    return np.asarray(reached[count, count])


@dataclass(frozen=True)
class Trigger:
    """At least `min_antennas` hits: anywhere, in each of `min_stations`, or `within_m` of one of them."""

    min_antennas: int
    min_stations: int | None = None
    within_m: float | None = None

    def probability(self, p: Floats, station: Ints) -> Floats:
        """P, given every antenna's p."""
        if self.within_m is not None:
            raise InputError('trigger.within_m has no exact formula: set efficiency.method = "monte-carlo".')
        if self.min_stations is None:
            return at_least(self.min_antennas, p)
        fired = [at_least(self.min_antennas, p[..., station == one]) for one in np.unique(station)]
        return at_least(self.min_stations, np.stack(fired, -1))

    def moments(self, mean: Floats, variance: Floats, station: Ints) -> tuple[Floats, Floats]:
        """Mean and standard deviation of P. P is linear in each independent p, so both are exact."""
        first, mean_square = self.probability(mean, station), variance + mean**2
        count = self.min_antennas
        if self.min_stations is not None:
            groups = [station == one for one in np.unique(station)]
            mean_square = np.stack([at_least_squared(count, mean[..., g], mean_square[..., g]) for g in groups], -1)
            mean = np.stack([at_least(count, mean[..., g]) for g in groups], -1)
            count = self.min_stations
        return first, np.sqrt(np.maximum(at_least_squared(count, mean, mean_square) - first**2, 0.0))

    def fired(self, hits: Bools, antennas_m: Floats, station: Ints) -> Bools:
        """Whether patterns of hits meet the condition."""
        if self.within_m is None:
            return self.probability(hits.astype(float), station) > 0.5
        distance_m = np.linalg.norm(antennas_m[:, None] - antennas_m, axis=-1)
        hits_around = hits.astype(float) @ (distance_m <= self.neighbour_radius_m)
        return np.asarray((hits & (hits_around >= self.min_antennas)).any(axis=-1))

    @property
    def neighbour_radius_m(self) -> float:
        """`within_m` and a millimetre, so that rounding cannot decide on a regular grid."""
        return (self.within_m or 0.0) + 1e-3
