"""What the engine asks of a footprint. Without a kernel of its own, NumPy computes its signals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats

LN_NOTHING = float(np.log(1e-30))


class Batch(NamedTuple):
    """Some of a grid's directions."""

    directions: slice
    reach_m: Floats  # from the axis, for each of them
    record: Any  # for the walk, or None


class Kernel:
    ring_m = 40.0  # antennas are taken nearest first, in rings of this width
    walks_single_showers = False  # a batch may then hold showers that share nothing
    has_slow_plain_signals = False  # sampling then takes a grid's signals from the batches

    def __init__(self, detector: Detector) -> None:
        self.detector = detector

    def batches(self, showers: Showers) -> Iterator[Batch]:
        """For showers of pair × direction. The pairs hold every energy with every Xmax."""
        yield Batch(slice(None), np.atleast_2d(self.detector.reach_m(showers)).max(axis=0), None)

    def ln_signals(self, detector: Detector, showers: Showers) -> Floats:
        """ln(S / threshold scale) as shower × antenna, for some of the antennas."""
        signals = detector.signals_uv_m(showers) / detector.threshold_scale
        return np.ascontiguousarray(np.log(np.maximum(signals, 1e-30)).reshape(-1, signals.shape[-1]), np.float32)
