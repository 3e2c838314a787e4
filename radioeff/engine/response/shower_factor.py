"""The table of an antenna's hit probability p for eight values of the shower factor at once.

The shower factor is a log-normal random factor on the signal S, which all antennas of a shower share. The kernel
averages over it with the trapezoid rule, which converges very fast for a Gaussian weight. One SIMD vector holds a
group of eight factors for each of two cores, one core in each half. The factors are equally spaced in ln S, so an
antenna's eight p lie side by side in the table and cost one load from memory.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from radioeff.engine.response.tables import ResponseTable, mean_table, split_position, std_table
from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.functions import clipped
from radioeff.engine.simd.lanes import HALF, LANES, Lanes, fma, halves, load_halves, store
from radioeff.model.detector import Detector, shower_factors
from radioeff.model.response import Response
from radioeff.numeric_types import Floats, Ints

_FACTORS_PER_GROUP = HALF
_MOST_GROUPS = 16
# The trigger rises over about `Response.ln_width` / √hits in ln S. Factors that are at most this share of it apart keep
# the rule's error near 1e-4. In a dense array, a trigger of few hits is as steep as one of five.
_WIDEST_STEP, _LEAST_HITS = 0.85, 5
_LARGEST_LN_STEP = 0.008  # between the points that are interpolated
_MIXES_PER_BLOCK = 32  # bounds the memory while a table is made
_MOST_PHASE_BITS = 10  # bounds the table's size
_WEIGHT_QUANTUM = 2.0**-24  # whole multiples of it add up exactly in float32


class FactorTable(NamedTuple):
    """The hit probability as mix × phase × (value, rise to the next phase) × step, flattened.

    A step is the distance in ln S between neighbouring factors. The 2**phase_bits phases divide a step evenly, so
    that any signal finds a line whose entries lie near its own values of ln S. The mix numbers how strong the
    antenna's weaker channels are against its strongest. One more line of zeros follows, which stands for no antenna.
    """

    value_and_rise: Floats
    phase_bits: int
    steps: int
    ln_start: np.float32  # the ln S whose lowest factor stands first
    phases_per_ln: np.float32
    ln_largest_factor: np.float32
    weights: Floats  # group × lane. Those of one core add up to exactly 1.
    most_missed: Floats  # 1 − p, averaged over the factors, for the worst mix and each phase from `ln_start` on

    def ln_signal_missed_at_most(self, probability: float) -> float:
        """Return the ln S above which an antenna is missed with at most this probability, averaged over the factors.

        It holds for every mix. It is infinite if the strongest signals are missed more often, as with a limited uptime.
        """
        too_often = self.most_missed > probability
        if too_often[-1]:
            return math.inf
        return float(self.ln_start + (np.flatnonzero(too_often).max(initial=0) + 1) / self.phases_per_ln)


def factor_groups(detector: Detector) -> int:
    """Return how many groups of factors the detector needs. One group has a factor for each standard deviation."""
    response, hits = detector.response, max(detector.trigger.hits_needed, _LEAST_HITS)
    if not response.shower_spread:
        return 0
    return min(math.ceil(response.shower_spread * math.sqrt(hits) / (_WIDEST_STEP * response.ln_width())), _MOST_GROUPS)


@functools.lru_cache(maxsize=16)
def factor_table(response: Response, channels: int, groups: int, std: bool) -> FactorTable:
    """Return the table for so many groups of eight factors, which together cover ±4 standard deviations.

    For a given factor, p still varies with the antenna's own scatter: the table holds its standard deviation if `std`
    is set, and otherwise its mean.
    """
    plain = std_table(response, channels) if std else mean_table(response, channels)
    sigmas, weights = shower_factors(groups / 2)
    ln_factors, ln_step = response.shower_spread * sigmas, response.shower_spread / groups
    # A phase need not be finer than eight steps of the plain table, which is far more accurate than this one must
    # be. With several channels the plain table is coarse already, so a phase is at most one of its steps.
    finest = min(_LARGEST_LN_STEP, (8 if channels == 1 else 1) / float(plain.steps_per_ln))
    bits = int(np.clip(math.ceil(math.log2(ln_step / finest)), 0, _MOST_PHASE_BITS))
    # A step below the table's start and the floor, every factor finds the same value.
    first = float(plain.ln_start) - (len(sigmas) + 1) * ln_step
    if response.min_signal_uv_m > 0:
        first = min(first, math.log(response.min_signal_uv_m) - (len(sigmas) + 1) * ln_step)
    last = plain.ln_start + plain.length / plain.steps_per_ln
    steps = math.ceil((last - first) / ln_step) + len(sigmas) + 2
    values = _resampled(
        plain, first + ln_step * (np.arange(steps) + np.arange(2**bits + 1)[:, None] / 2**bits), response
    )
    missed = np.lib.stride_tricks.sliding_window_view(1.0 - values[:, :-1].min(axis=0), len(sigmas), axis=1)
    pairs = np.stack([values[:, :-1], np.diff(values, axis=1)], axis=-2).ravel()
    return FactorTable(
        value_and_rise=np.pad(pairs, (0, 2 * steps)),
        phase_bits=bits,
        steps=steps,
        ln_start=np.float32(first - ln_factors[0]),
        phases_per_ln=np.float32(2**bits / ln_step),
        ln_largest_factor=np.float32(ln_factors[-1] + ln_step / 2**bits),
        weights=np.tile(_adding_up_to_one(weights).reshape(groups, -1), 2),
        most_missed=(missed @ weights).T.ravel(),
    )


def _adding_up_to_one(weights: Floats) -> Floats:
    """Round the weights to float32 so that their sum is exactly 1 in any order. No average can then exceed 1."""
    ends = np.rint(np.cumsum(weights) / _WEIGHT_QUANTUM) * _WEIGHT_QUANTUM
    return np.asarray(np.diff(ends, prepend=0.0), np.float32)


def _resampled(table: ResponseTable, ln_signals: Floats, response: Response) -> Floats:
    """Return a table's values at these signals, with a first axis over the mixes, and 0 below the signal floor.

    The first point above the floor is 0 too, so that interpolation gives nothing to a signal below the floor.
    """
    mixes = np.arange(len(table.value_and_rise) // table.length)[:, None, None]
    above = np.exp(ln_signals) >= response.min_signal_uv_m * math.exp(ln_signals[1, 0] - ln_signals[0, 0])
    blocks = np.split(mixes, range(_MIXES_PER_BLOCK, len(mixes), _MIXES_PER_BLOCK))
    return np.concatenate([(table.at(ln_signals, block) * above).astype(np.float32) for block in blocks])


@inlined
def locate_factors(
    table: FactorTable, ln_signal: Lanes, mix: Lanes, row: int, indices: Ints, fractions: Floats
) -> None:
    """Store, for each of sixteen cores, the table index of its lowest factor and the fraction to the next phase."""
    phases, last_step = 1 << table.phase_bits, table.steps - _FACTORS_PER_GROUP * len(table.weights)
    position = clipped((ln_signal - table.ln_start) * table.phases_per_ln, 0.0, last_step * phases)
    index = split_position(position, row, fractions)
    line = (mix << table.phase_bits) + (index & (phases - 1))
    store(indices, row, line * (2 * table.steps) + (index >> table.phase_bits))


@inlined
def locate_nothing(table: FactorTable, row: int, indices: Ints) -> None:
    """Store the table index at which all values are 0."""
    store(indices, row, len(table.value_and_rise) - 2 * table.steps)


@inlined
def at_factors(table: FactorTable, row: int, core: int, group: int, indices: Ints, fractions: Floats) -> Lanes:
    """Return the values at a group of factors, for this core and the next, from what `locate_factors` put in `row`."""
    own, other = np.uint64(row * LANES + core), np.uint64(row * LANES + core + 1)
    first, second = indices[own] + _FACTORS_PER_GROUP * group, indices[other] + _FACTORS_PER_GROUP * group
    rise = load_halves(table.value_and_rise, first + table.steps, second + table.steps)
    return fma(rise, halves(fractions[own], fractions[other]), load_halves(table.value_and_rise, first, second))
