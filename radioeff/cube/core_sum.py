"""Sums of efficiencies over shower cores that do not depend on how the cores are split into chunks."""

import numpy as np

from radioeff.numeric_types import Floats

_QUANTUM = 2.0**-30


def sum_over_cores(efficiency: Floats) -> Floats:
    """Return the sum over the last axis, which holds the cores.

    Each value is first rounded to a whole multiple of 2⁻³⁰. Such numbers add up exactly in double precision, so the
    order of the sum cannot change the result.
    """
    return np.asarray(np.rint(efficiency * np.float32(1 / _QUANTUM)).sum(axis=-1, dtype=np.float64) * _QUANTUM)
