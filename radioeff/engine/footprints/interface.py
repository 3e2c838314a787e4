"""What the engine asks of a footprint. Without a kernel of its own, NumPy computes its signals."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.counting.tallies import BLOCK
from radioeff.engine.response.tables import mixes_of
from radioeff.model.detector import Detector, strongest_and_others
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats, Ints

LN_NOTHING = float(np.log(1e-30))


class Batch(NamedTuple):
    """Some of a grid's directions."""

    directions: slice
    reach_m: Floats  # from the axis, for each of them
    record: Any  # for the walk, or None


class Signals(NamedTuple):
    """… × antenna."""

    ln_signal: Floats  # of the strongest channel, over the threshold scale
    mix: Ints  # see `mixes_of`

    def rearranged(self, change: Callable[[Any], Any]) -> "Signals":
        return Signals(np.ascontiguousarray(change(self.ln_signal)), np.ascontiguousarray(change(self.mix)))


def signals_of(channel_signals_uv_m: Floats) -> Signals:
    strongest, others = strongest_and_others(channel_signals_uv_m)
    mix = np.zeros(strongest.shape, np.uint32) if others is None else mixes_of(others)
    return Signals(np.ascontiguousarray(np.log(np.maximum(strongest, 1e-30)), np.float32), mix)


class Kernel:
    ring_m = 40.0  # antennas are taken nearest first, in rings of this width
    most_held = BLOCK  # antennas at a time
    walks_single_showers = False  # a batch may then hold showers that share nothing
    has_slow_plain_signals = False  # sampling then takes a grid's signals from the batches

    def __init__(self, detector: Detector) -> None:
        self.detector = detector

    def batches(self, showers: Showers) -> Iterator[Batch]:
        """For showers of pair × direction. The pairs hold every energy with every Xmax."""
        yield Batch(slice(None), np.atleast_2d(self.detector.reach_m(showers)).max(axis=0), None)

    def channel_signals_uv_m(self, detector: Detector, showers: Showers) -> Floats:
        """shower × antenna × channel, for some of the antennas. Out of reach it may be 0."""
        signals = detector.channel_signals_uv_m(showers)
        return signals.reshape(-1, *signals.shape[-2:])
