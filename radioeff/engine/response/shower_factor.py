"""Tables of an antenna's hit probability p for sixteen values of the shower factor at once.

The shower factor is a log-normal random factor on the signal S, which all antennas of a shower share. The kernel
averages over it with one value in each SIMD lane. The values are equally spaced in ln S, so an antenna's sixteen p
lie side by side in the table and cost one load from memory.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from radioeff.engine.response.tables import ResponseTable, mean_table, split_position, std_table
from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.functions import clipped
from radioeff.engine.simd.lanes import LANES, Lanes, convert, fma, load, load_at, store
from radioeff.model.detector import shower_factors
from radioeff.model.response import Response
from radioeff.numeric_types import Floats, Ints

_LARGEST_LN_STEP = 0.008  # between the points that are interpolated
_MIXES_PER_BLOCK = 32  # bounds the memory while a table is made
_MOST_PHASE_BITS = 10  # bounds the table's size


class FactorTable(NamedTuple):
    """The hit probability as mix × phase × step, flattened.

    A step is the distance in ln S between neighbouring factors. The 2**phase_bits phases divide a step evenly, so
    that any signal finds a row whose entries lie near its own sixteen values of ln S. The mix numbers how strong the
    antenna's weaker channels are against its strongest.
    """

    values: Floats
    phase_bits: int
    steps: int
    ln_start: np.float32  # the ln S whose lowest factor stands first
    phases_per_ln: np.float32
    ln_largest_factor: np.float32
    weights: Floats  # of the factors, adding up to 1
    share: float  # of this table, among those whose factors interleave
    most_missed: Floats  # 1 − p, averaged over the factors, for the worst mix and each phase from `ln_start` on

    def ln_signal_missed_at_most(self, probability: float) -> float:
        """Return the ln S above which an antenna is missed with at most this probability, averaged over the factors.

        It holds for every mix. It is infinite if the strongest signals are missed more often, as with a limited uptime.
        """
        too_often = self.most_missed > probability
        if too_often[-1]:
            return math.inf
        return float(self.ln_start + (np.flatnonzero(too_often).max(initial=0) + 1) / self.phases_per_ln)


@functools.lru_cache(maxsize=16)
def factor_tables(response: Response, channels: int, count: int, std: bool) -> list[FactorTable]:
    """Return `count` tables of sixteen factors each, whose factors interleave.

    Sixteen factors half a standard deviation apart cover ±4 σ. Each further table has its factors between those of
    the others, so the average over all tables is a finer quadrature. For a given factor, p still varies with the
    antenna's own scatter: the tables hold its standard deviation if `std` is set, and otherwise its mean.
    """
    plain = std_table(response, channels) if std else mean_table(response, channels)
    sigmas, weights = shower_factors(count)
    ln_factors, ln_step = response.shower_spread * sigmas, response.shower_spread / 2
    # A phase need not be finer than eight steps of the plain table, which is far more accurate than this one must
    # be. With several channels the plain table is coarse already, so a phase is at most one of its steps.
    finest = min(_LARGEST_LN_STEP, (8 if channels == 1 else 1) / float(plain.steps_per_ln))
    bits = int(np.clip(math.ceil(math.log2(ln_step / finest)), 0, _MOST_PHASE_BITS))
    # A step below the table's start and the floor, every factor finds the same value.
    first = float(plain.ln_start) - (LANES + 1) * ln_step
    if response.min_signal_uv_m > 0:
        first = min(first, math.log(response.min_signal_uv_m) - (LANES + 1) * ln_step)
    last = plain.ln_start + plain.length / plain.steps_per_ln
    steps = math.ceil((last - first) / ln_step) + LANES + 2
    values = _resampled(
        plain, first + ln_step * (np.arange(steps) + np.arange(2**bits + 1)[:, None] / 2**bits), response
    )
    lowest_p = values.reshape(-1, 2**bits + 1, steps).min(axis=0)[:-1]
    missed = np.lib.stride_tricks.sliding_window_view(1.0 - lowest_p, LANES, axis=1)  # phase × step × factor
    return [
        FactorTable(
            values=values,
            phase_bits=bits,
            steps=steps,
            ln_start=np.float32(first - ln_factors[offset]),
            phases_per_ln=np.float32(2**bits / ln_step),
            ln_largest_factor=np.float32(ln_factors[-1] + ln_step / 2**bits),
            weights=weights[offset::count] / weights[offset::count].sum(),
            share=float(weights[offset::count].sum()),
            most_missed=np.average(missed, axis=-1, weights=weights[offset::count]).T.ravel(),
        )
        for offset in range(count)
    ]


def _resampled(table: ResponseTable, ln_signals: Floats, response: Response) -> Floats:
    """Return a table's values at these signals for every mix, flattened, and 0 below the signal floor.

    The first point above the floor is 0 too, so that interpolation gives nothing to a signal below the floor.
    """
    mixes = np.arange(len(table.value_and_rise) // table.length)[:, None, None]
    above = np.exp(ln_signals) >= response.min_signal_uv_m * math.exp(ln_signals[1, 0] - ln_signals[0, 0])
    blocks = np.split(mixes, range(_MIXES_PER_BLOCK, len(mixes), _MIXES_PER_BLOCK))
    return np.concatenate([(table.at(ln_signals, block) * above).ravel().astype(np.float32) for block in blocks])


@inlined
def locate_factors(
    table: FactorTable, ln_signal: Lanes, mix: Lanes, row: int, indices: Ints, fractions: Floats
) -> None:
    """Store, for each of sixteen cores, the table index of its lowest factor and the fraction to the next phase."""
    phases = 1 << table.phase_bits
    position = clipped((ln_signal - table.ln_start) * table.phases_per_ln, 0.0, (table.steps - LANES) * phases)
    split_position(position, row, indices, fractions)
    index = load(indices, row)
    line = mix * (phases + 1) + (index & (phases - 1))
    store(indices, row, line * table.steps + (index >> table.phase_bits))


@inlined
def at_factors(table: FactorTable, row: int, core: int, indices: Ints, fractions: Floats) -> Lanes:
    """Return one core's values at all sixteen factors, from the position that `locate_factors` stored in `row`."""
    place = np.uint64(row * LANES + core)
    first = np.uint64(indices[place])
    here = load_at(table.values, first)
    return fma(
        load_at(table.values, first + np.uint64(table.steps)) - here, convert(fractions[place], np.float32), here
    )
