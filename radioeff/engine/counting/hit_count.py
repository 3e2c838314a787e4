"""The hit condition as the kernels see it, and the recursion that gives its probability.

The number of hits among independent antennas follows a Poisson-binomial distribution. A tally holds
f[k] = P(fewer than k hits) for k = 0…count, in consecutive rows of sixteen SIMD lanes from the row `start` on.
One more antenna, which is hit with the probability p, changes the tally to

    f[k] ← f[k] + p · (f[k − 1] − f[k]).

After the last antenna, 1 − f[count] is the detection probability of Lenok and Schröder, arXiv:2208.07233, eq. 20,
found without their sum over all patterns of hits. The exact method and the sampling of p share this code.
"""

from typing import NamedTuple

from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.lanes import Four, Lanes, fma, load, store
from radioeff.model.trigger import Trigger
from radioeff.numeric_types import Floats

_NEVER = 1e-20  # stands for f[0] = 0, and keeps the tallies clear of slow subnormal numbers


class HitCondition(NamedTuple):
    """A `Trigger` in plain numbers, which a compiled kernel can take."""

    antennas_needed: int  # in the whole array, in one station, or around one antenna that is hit
    stations_needed: int  # 0 if stations play no part
    neighbour_radius_m: float  # 0 if the hits may lie anywhere


def hit_condition(trigger: Trigger) -> HitCondition:
    """Return the record for the kernels. No other code of the engine reads the fields of a trigger."""
    radius_m = 0.0 if trigger.within_m is None else trigger.neighbour_radius_m
    return HitCondition(trigger.min_antennas, trigger.min_stations or 0, radius_m)


@inlined
def clear_tally(rows: Floats, start: int, count: int) -> None:
    """Set a tally to its state before the first antenna: there are certainly no hits."""
    store(rows, start, _NEVER)
    for k in range(1, count + 1):
        store(rows, start + k, 1.0)


@inlined
def _step(p: Lanes, below: Lanes, here: Lanes) -> Lanes:
    """Return the new f[k], from the old f[k − 1] (`below`) and f[k] (`here`)."""
    return fma(p, below - here, here)


@inlined
def add_to_tally(rows: Floats, start: int, count: int, p: Lanes) -> Lanes:
    """Add one antenna or station that is hit with the probability p, and return the new f[count]."""
    for k in range(start + count, start, -1):  # downwards, so that f[k − 1] is still the old value
        store(rows, k, _step(p, load(rows, k - 1), load(rows, k)))
    return load(rows, start + count)


@inlined
def highest_four(rows: Floats, start: int, count: int) -> Four:
    """Return f[count − 3]…f[count], for a loop to keep in CPU registers. An index below 0 gives f[0]."""
    lowest, lower = start + max(count - 3, 0), start + max(count - 2, 0)
    return load(rows, lowest), load(rows, lower), load(rows, start + count - 1), load(rows, start + count)


@inlined
def put_back(rows: Floats, start: int, count: int, highest: Four) -> None:
    """Write the values that `highest_four` took out back into the tally."""
    store(rows, start + max(count - 3, 0), highest[0])
    store(rows, start + max(count - 2, 0), highest[1])
    store(rows, start + count - 1, highest[2])
    store(rows, start + count, highest[3])


@inlined
def with_antenna(rows: Floats, start: int, count: int, highest: Four, p: Lanes) -> Four:
    """Do `add_to_tally` for a tally whose highest four values are in registers, and return their new values."""
    f1, f2, f3, f4 = highest
    if count > 3:
        f0 = load(rows, start + count - 4)
        add_to_tally(rows, start, count - 4, p)
        return _step(p, f0, f1), _step(p, f1, f2), _step(p, f2, f3), _step(p, f3, f4)
    return f1, _step(p, f1, f2), _step(p, f2, f3), _step(p, f3, f4)
