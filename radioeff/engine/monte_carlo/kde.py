"""Mode and 68 % interval of a Gaussian kernel density estimate, on a binned grid."""

import math

import numpy as np

from radioeff.engine.simd.compiling import inlined
from radioeff.numeric_types import Floats

COVERAGE = 0.68
_BINS_PER_BANDWIDTH = 8
_TAPS = 4 * _BINS_PER_BANDWIDTH
_NO_WIDTH = 1e-9
# Linear binning itself widens each sample by a variance of step² / 6.
_KERNEL = np.exp(-0.5 * np.arange(-_TAPS, _TAPS + 1) ** 2 / (_BINS_PER_BANDWIDTH**2 - 1 / 6))


def kde_scratch(samples: int) -> Floats:
    """n samples span at most sqrt(2 n) standard deviations, which bounds the grid."""
    bins = math.sqrt(2 * samples) * samples**0.2 * _BINS_PER_BANDWIDTH
    return np.zeros((2, int(bins) + 2 * _TAPS + 8))


@inlined
def summarise(samples: Floats, scratch: Floats, with_interval: bool) -> tuple[float, float, float]:
    """Mode, low and high for samples in [0, 1], with the bandwidth 1.06 σ n^(−1/5)."""
    count = len(samples)
    lowest, highest, total, squares = samples[0], samples[0], 0.0, 0.0
    for sample in samples:
        lowest, highest = min(lowest, sample), max(highest, sample)
        total += sample - samples[0]
        squares += (sample - samples[0]) ** 2
    if highest - lowest < _NO_WIDTH:
        return lowest, lowest, lowest
    step = 1.06 * math.sqrt((squares - total**2 / count) / (count - 1)) * count**-0.2 / _BINS_PER_BANDWIDTH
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
    left, right = density[peak - 1] - density[peak], density[peak + 1] - density[peak]
    first = lowest - _TAPS * step
    mode = min(max(first + step * (peak + 0.5 * (left - right) / min(left + right, -1e-300)), lowest), highest)
    if not with_interval:
        return mode, mode, mode
    low, high = _shortest_interval(density, weights, first - step / 2, step, mode)
    return mode, low, high


@inlined
def _shortest_interval(density: Floats, below: Floats, start: float, step: float, mode: float) -> tuple[float, float]:
    """The shortest interval that holds the mode and 68 % of the density's part within [0, 1]."""
    bins = len(density)
    below[0] = 0.0
    for index in range(bins):
        width = _edge(start, step, index + 1) - _edge(start, step, index)
        below[index + 1] = below[index] + density[index] * width
    wanted = COVERAGE * below[bins]
    best_low, best_high = 0.0, 1.0
    # Put each end on every bin edge in turn, so that an interval can rest on 0 or on 1 exactly.
    for sign in (-1.0, 1.0):
        other = 0
        for index in range(bins + 1):
            target = below[index] + sign * wanted
            if 0 <= target <= below[bins]:
                while other < bins - 1 and below[other + 1] <= target:
                    other += 1
                end = _edge(start, step, other) + (target - below[other]) / max(density[other], 1e-300)
                here = _edge(start, step, index)
                low, high = min(here, end, mode), max(here, end, mode)
                if high - low < best_high - best_low:
                    best_low, best_high = low, high
    return best_low, min(best_high, 1.0)


@inlined
def _edge(start: float, step: float, index: int) -> float:
    return min(max(start + step * index, 0.0), 1.0)
