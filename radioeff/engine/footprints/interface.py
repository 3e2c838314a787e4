"""What the engine asks of a radio footprint, and the default that computes the signals with NumPy."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.response.mixes import mixes_of
from radioeff.model.detector import Detector, strongest_and_others
from radioeff.model.geometry import Showers
from radioeff.model.response import Response
from radioeff.numeric_types import Floats, Ints, Numbers

LN_NOTHING = float(np.log(1e-30))  # stands for no signal


class Batch(NamedTuple):
    """A range of a grid's arrival directions, with what the footprint has prepared for them."""

    directions: slice
    reach_m: Floats  # from the axis, for each of them
    record: Any  # the footprint's data for `counting.walk`, or None without a compiled version


class Signals(NamedTuple):
    """The signals at the antennas. The last axis of both arrays runs over antennas."""

    ln_signal: Floats  # of the strongest channel, over the threshold scale
    mix: Ints  # see `mixes_of`

    def rearranged(self, change: Callable[[Any], Any]) -> "Signals":
        """Return the signals with the same reshaping or indexing applied to both arrays."""
        return Signals(np.ascontiguousarray(change(self.ln_signal)), np.ascontiguousarray(change(self.mix)))


def signals_of(channel_signals_uv_m: Floats, response: Response) -> Signals:
    """Reduce … × antenna × channel to the strongest channel's logarithm and an index for the other channels' share."""
    strongest, others = strongest_and_others(channel_signals_uv_m)
    mix = np.zeros(strongest.shape, np.uint32) if others is None else mixes_of(others, response)
    return Signals(np.ascontiguousarray(np.log(np.maximum(strongest, 1e-30)), np.float32), mix)


class Kernel:
    """The base class of the footprints' fast versions. Used as it is, it computes any footprint with NumPy."""

    directions_per_pass = 256  # the most that one tile takes before the next tile's turn
    walks_single_showers = False  # whether a batch may hold unrelated showers instead of a grid
    has_slow_plain_signals = False  # if so, sampling takes a grid's signals from the batches

    def __init__(self, detector: Detector, keeps_tables: bool = True) -> None:
        self.detector, self.keeps_tables = detector, keeps_tables

    def batches(self, showers: Showers, field_factor: Numbers = 1.0) -> Iterator[Batch]:
        """Yield batches that cover showers of pair × direction. The pairs hold every energy with every Xmax.

        `field_factor` multiplies the signals, and may be a column with a value for each pair.
        """
        strongest = self.detector.with_field_scaled(float(np.max(field_factor)))
        yield Batch(slice(None), np.atleast_2d(strongest.reach_m(showers)).max(axis=0), None)

    def channel_signals_uv_m(self, detector: Detector, showers: Showers) -> Floats:
        """Return the signals as shower × antenna × channel.

        `detector` may hold only some of the antennas. A signal too weak for a hit may be returned as 0.
        """
        signals = detector.channel_signals_uv_m(showers)
        return signals.reshape(-1, *signals.shape[-2:])

    def field_and_signals_uv_m(self, detector: Detector, showers: Showers) -> tuple[Floats, Floats]:
        """Return the field's peak at every antenna as shower × antenna, and the result of `channel_signals_uv_m`."""
        field_uv_m = detector.signals_uv_m(showers)
        return field_uv_m.reshape(-1, field_uv_m.shape[-1]), self.channel_signals_uv_m(detector, showers)
