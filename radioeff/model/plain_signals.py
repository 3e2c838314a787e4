"""The antennas' signals for a batch of showers, computed by the plain model in the form that a criterion takes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from radioeff.model.detector import Detector, strongest_and_others
from radioeff.model.geometry import Showers
from radioeff.model.pulses import Pulses, plain_pulses
from radioeff.numeric_types import Bools, Floats, Ints, Numbers

_CORE_STEP_M = 1.0


@dataclass(frozen=True, eq=False)
class PlainSignals:
    """Any showers over a detector. This is the reference for the engine's signals."""

    detector: Detector
    showers: Showers
    ln_factor: Numbers = 0.0  # shower × 1: the logarithm of the factor that a shower's antennas share
    step_m: float = _CORE_STEP_M

    @property
    def antennas_m(self) -> Floats:
        return self.detector.antennas_m

    @property
    def station(self) -> Ints:
        return self.detector.station

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.showers.shape, np.shape(self.ln_factor)[:-1])

    def hit_probabilities(self) -> Floats:
        detector = self.detector
        channels_uv_m = detector.channel_signals_uv_m(self.showers) / detector.threshold_scale[:, None]
        p, _ = detector.response.moments(*strongest_and_others(channels_uv_m * np.exp(self.ln_factor)[..., None]))
        return p * detector.sees(self.showers)[..., None]

    def pulses(self, selected: Bools) -> Pulses:
        return plain_pulses(self.detector, self.showers, self.ln_factor, selected)

    def with_antennas_shifted(self, shifts_m: Floats) -> Self:
        """Moving all antennas is the same as moving the cores the other way."""
        east_m, north_m = shifts_m.T.reshape(2, -1, *[1] * len(self.shape))
        showers = self.showers._replace(
            core_east_m=self.showers.core_east_m - east_m, core_north_m=self.showers.core_north_m - north_m
        )
        return replace(self, showers=showers)
