"""Sums of efficiencies that do not depend on how the cube is cut."""

import numpy as np

from radioeff.numeric_types import Floats

_QUANTUM = 2.0**-30


def sum_over_cores(efficiency: Floats) -> Floats:
    """Over the last axis. Whole multiples of 2⁻³⁰ add up exactly, so the order of the sum cannot matter."""
    return np.asarray(np.rint(efficiency * np.float32(1 / _QUANTUM)).sum(axis=-1, dtype=np.float64) * _QUANTUM)
