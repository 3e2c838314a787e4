"""The mode and the 68 % interval of a Gaussian kernel density estimate (KDE), computed on a grid of bins.

This is how Lenok and Schröder, arXiv:2208.07233, section 4.3, summarise their samples of the detection probability.
"""

import math

import numpy as np

from radioeff.engine.simd.compiling import inlined
from radioeff.numeric_types import Floats

COVERAGE = 0.68
_BINS_PER_BANDWIDTH = 8
_TAPS = 4 * _BINS_PER_BANDWIDTH  # bins on each side of a sample: the Gaussian is cut at four bandwidths
_NO_WIDTH = 1e-9  # samples within this range count as equal
_BANDWIDTH_FACTOR = 1.06  # of the normal reference rule, 1.06 σ n^(−1/5)
# Linear binning itself widens each sample by a variance of step² / 6.
_KERNEL = np.exp(-0.5 * np.arange(-_TAPS, _TAPS + 1) ** 2 / (_BINS_PER_BANDWIDTH**2 - 1 / 6))


def kde_scratch(samples: int) -> Floats:
    """Allocate the working memory for `summarise`. n samples span at most √(2 n) standard deviations."""
    bins = math.sqrt(2 * samples) * samples**0.2 * _BINS_PER_BANDWIDTH
    return np.zeros((2, int(bins) + 2 * _TAPS + 8))


@inlined
def summarise(samples: Floats, scratch: Floats, with_interval: bool) -> tuple[float, float, float]:
    """Return the mode and the ends of the 68 % interval, for samples in [0, 1].

    Each sample is shared between its two nearest bins, and the bins are then smoothed with a Gaussian. Without
    `with_interval`, all three values are the mode.
    """
    count = len(samples)
    lowest, highest, total, squares = samples[0], samples[0], 0.0, 0.0
    for sample in samples:
        lowest, highest = min(lowest, sample), max(highest, sample)
        total += sample - samples[0]
        squares += (sample - samples[0]) ** 2
    if highest - lowest < _NO_WIDTH:
        return lowest, lowest, lowest
    std = math.sqrt((squares - total**2 / count) / (count - 1))
    step = _BANDWIDTH_FACTOR * std * count**-0.2 / _BINS_PER_BANDWIDTH
    occupied = int((highest - lowest) / step) + 2
    weights, density = scratch[0, : occupied + 2 * _TAPS + 1], scratch[1, : occupied + 2 * _TAPS]
    weights[:] = 0.0
    density[:] = 0.0
    for sample in samples:
        position = (sample - lowest) / step
        index = int(position)
        weights[index] += 1 - (position - index)
        weights[index + 1] += position - index
    for index in range(occupied):
        weight, reached = weights[index], density[index : index + 2 * _TAPS + 1]
        if weight > 0:
            for tap in range(2 * _TAPS + 1):
                reached[tap] += weight * _KERNEL[tap]

    peak = _TAPS
    for index in range(_TAPS, _TAPS + occupied):
        if density[index] > density[peak]:
            peak = index
    # The mode is the vertex of a parabola through the highest bin and its neighbours.
    left, right = density[peak - 1] - density[peak], density[peak + 1] - density[peak]
    first = lowest - _TAPS * step
    mode = min(max(first + step * (peak + 0.5 * (left - right) / min(left + right, -1e-300)), lowest), highest)
    if not with_interval:
        return mode, mode, mode
    low, high = _shortest_interval(density, weights, first - step / 2, step, mode)
    return mode, low, high


@inlined
def _shortest_interval(
    density: Floats, cumulative: Floats, start: float, step: float, mode: float
) -> tuple[float, float]:
    """Return the shortest interval that holds the mode and 68 % of the density's part within [0, 1].

    The bins begin at `start` and are `step` wide. `cumulative` is overwritten with the density's integral.
    """
    bins = len(density)
    cumulative[0] = 0.0
    for index in range(bins):
        width = _edge(start, step, index + 1) - _edge(start, step, index)
        cumulative[index + 1] = cumulative[index] + density[index] * width
    wanted = COVERAGE * cumulative[bins]
    best_low, best_high = 0.0, 1.0
    # Put each end on every bin edge in turn, so that an interval can rest on 0 or on 1 exactly.
    for sign in (-1.0, 1.0):
        other = 0
        for index in range(bins + 1):
            target = cumulative[index] + sign * wanted
            if 0 <= target <= cumulative[bins]:
                while other < bins - 1 and cumulative[other + 1] <= target:
                    other += 1
                end = _edge(start, step, other) + (target - cumulative[other]) / max(density[other], 1e-300)
                here = _edge(start, step, index)
                low, high = min(here, end, mode), max(here, end, mode)
                if high - low < best_high - best_low:
                    best_low, best_high = low, high
    return best_low, min(best_high, 1.0)


@inlined
def _edge(start: float, step: float, index: int) -> float:
    """Return the lower edge of a bin, limited to [0, 1]."""
    return min(max(start + step * index, 0.0), 1.0)
