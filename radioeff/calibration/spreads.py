"""Splitting the scatter of simulated / predicted signals into a part between showers and a part within them.

This is a one-way analysis of variance, with the showers as groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radioeff.numeric_types import Floats


class Spreads(NamedTuple):
    """The typical ratio of simulated to predicted signal, and the two parts of its scatter."""

    median: float  # of the showers' mean ratios, taken as log-normal: their geometric mean
    spread: float  # relative standard deviation among the antennas of one shower
    shower_spread: float  # standard deviation of the logarithm of the factor that they share


def spreads_of(ratios: Sequence[Floats]) -> tuple[Spreads, Spreads]:
    """Return the spreads and their standard errors, from one array of ratios per shower.

    The errors come from leaving out one shower at a time (the jackknife).
    """
    counts = np.array([len(of_shower) for of_shower in ratios])
    means = np.array([of_shower.mean() for of_shower in ratios])
    squares = np.array([np.sum((of_shower / of_shower.mean() - 1) ** 2) for of_shower in ratios])
    terms = np.array([np.ones_like(counts), np.log(means), np.log(means) ** 2, squares, counts - 1, 1 / counts])
    total = terms.sum(axis=1, keepdims=True)
    errors = np.sqrt((len(ratios) - 1) * _from_sums(total - terms).var(axis=1))
    return Spreads(*_from_sums(total)[:, 0].tolist()), Spreads(*errors.tolist())


def _from_sums(sums: Floats) -> Floats:
    """Return the three fields of `Spreads` as rows, from six sums over showers. Each column is one sample."""
    showers, ln_mean, ln_mean_squared, squares, degrees_of_freedom, inverse_counts = sums
    within = squares / np.maximum(degrees_of_freedom, 1)
    # The mean of a few antennas scatters even if showers do not.
    between = (ln_mean_squared - ln_mean**2 / showers) / (showers - 1) - within * inverse_counts / showers
    return np.array([np.exp(ln_mean / showers), np.sqrt(within), np.sqrt(np.maximum(between, 0.0))])
