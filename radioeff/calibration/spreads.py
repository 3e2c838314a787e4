"""Parting the scatter of simulated / predicted into what a shower's antennas share, and what they do not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radioeff.numeric_types import Floats


class Spreads(NamedTuple):
    median: float  # of the showers' own factors
    spread: float
    shower_spread: float


def spreads_of(ratios: Sequence[Floats]) -> tuple[Spreads, Spreads]:
    """From each shower's ratios: the values, and their errors by leaving out one shower at a time."""
    counts, means = np.array([len(one) for one in ratios]), np.array([one.mean() for one in ratios])
    squares = np.array([np.sum((one / one.mean() - 1) ** 2) for one in ratios])
    terms = np.array([counts**0, np.log(means), np.log(means) ** 2, squares, counts - 1, 1 / counts])
    total = terms.sum(axis=1, keepdims=True)
    errors = np.sqrt((len(ratios) - 1) * _from_sums(total - terms).var(axis=1))
    return Spreads(*_from_sums(total)[:, 0].tolist()), Spreads(*errors.tolist())


def _from_sums(sums: Floats) -> Floats:
    showers, ln_mean, ln_mean_squared, squares, freedom, inverse_counts = sums
    within = squares / np.maximum(freedom, 1)
    # The mean of a few antennas scatters even if showers do not.
    between = (ln_mean_squared - ln_mean**2 / showers) / (showers - 1) - within * inverse_counts / showers
    return np.array([np.exp(ln_mean / showers), np.sqrt(within), np.sqrt(np.maximum(between, 0.0))])
