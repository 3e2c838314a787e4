"""The logit, ln(p / (1 − p)), in which an efficiency p is smooth enough to be interpolated.

A small offset is added to both p and 1 − p, which keeps the logits of 0 and 1 finite. The inverse undoes it.
"""

import numpy as np

from radioeff.numeric_types import Floats

_OFFSET_ON_THE_SKY = 3e-3  # chosen, for interpolating between directions


def to_logit(efficiency: Floats, offset: float = _OFFSET_ON_THE_SKY) -> Floats:
    efficiency = efficiency.astype(float)
    return np.asarray(np.log((efficiency + offset) / (1 - efficiency + offset)))


def from_logit(logit: Floats, offset: float = _OFFSET_ON_THE_SKY) -> Floats:
    """Return the efficiencies for these logits, limited to the range from 0 to 1."""
    share = (1 + np.tanh(logit / 2)) / 2
    return np.asarray(np.clip(share * (1 + 2 * offset) - offset, 0.0, 1.0))
