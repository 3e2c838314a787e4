"""A workflow's rate of accidental triggers, and the words in which the commands report it."""

import math
from collections.abc import Iterator

import numpy as np

from radioeff.formats.layouts.layout import Layout
from radioeff.model.accidentals import accidental_rate_hz
from radioeff.model.noise import crossing_rate_hz
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Floats
from radioeff.workflow.schema import Settings

UNKNOWN = "unknown, since a curve of hit probabilities does not say how often noise alone fires an antenna"
_LIGHT_M_NS = 0.299792458
_S_PER_NS = 1e-9
_SNR_OF_HIGHEST_NOISE_RATE = 1.0  # Rice's rate of crossings falls again below this threshold
_NOTABLE_FACTOR = 2.0


class Accidentals:
    """The chance coincidences of the antennas that are on."""

    def __init__(self, settings: Settings, layout: Layout, receiver: Receiver | None) -> None:
        self._settings, self._layout = settings, layout
        self._receiver = None if receiver is None or receiver.measured else receiver

    @property
    def window_ns(self) -> float:
        """This is `trigger.window_ns`, or else the time that light takes between the two farthest antennas."""
        return self._settings.trigger.window_ns or _diameter_m(self._layout.position_m[self._layout.on]) / _LIGHT_M_NS

    def rate_hz(self) -> float:
        """Return the rate of accidental triggers, or NaN if the antennas' noise rate is not known.

        The layout's `threshold_scale` scales an antenna's noise together with its threshold, as it does in the
        efficiency. So every antenna has the same snr, and the same noise rate.
        """
        if self._receiver is None:
            return math.nan
        return self._rate_hz(np.full(self._layout.on.sum(), self._receiver.noise_rate_hz))

    def in_words(self) -> str:
        """Return the rate and its window, or the reason why there is none."""
        if self._receiver is None:
            return UNKNOWN
        origin = "" if self._settings.trigger.window_ns else ", the light's time across the array"
        words = f"{self.rate_hz():.3g} Hz of triggers by noise alone, within {self.window_ns:.0f} ns{origin}"
        return "\n".join([words, *self.scale_warnings()])

    def scale_warnings(self) -> Iterator[str]:
        """Yield a warning if the rate depends much on whether the layout's `threshold_scale` scales the noise too."""
        receiver, scales = self._receiver, self._layout.threshold_scale[self._layout.on]
        if receiver is None or (scales == 1).all():
            return
        snrs = np.maximum(receiver.snr * scales, _SNR_OF_HIGHEST_NOISE_RATE)
        other_hz = self._rate_hz(np.array([crossing_rate_hz(snr, receiver.noise_spread_mhz) for snr in snrs]))
        lower_hz, higher_hz = sorted([self.rate_hz(), other_hz])
        if higher_hz > _NOTABLE_FACTOR * lower_hz:
            yield (
                "The layout's threshold_scale is taken to scale each antenna's noise with its threshold. If the noise "
                f"is the same at all antennas, the accidental rate is {other_hz:.3g} Hz instead."
            )

    def _rate_hz(self, noise_rates_hz: Floats) -> float:
        layout = self._layout
        station = np.unique_inverse(layout.stations or [""] * len(layout.on)).inverse_indices
        return accidental_rate_hz(
            self._settings.trigger.as_trigger(),
            layout.position_m[layout.on],
            station[layout.on],
            noise_rates_hz,
            self.window_ns * _S_PER_NS,
            self._settings.array.uptime or 1.0,
        )


def _diameter_m(antennas_m: Floats) -> float:
    """Return the largest distance between two antennas."""
    from_middle_m = np.linalg.norm(antennas_m - antennas_m.mean(axis=0), axis=1)
    diameter_m = 0.0
    for antenna in np.argsort(-from_middle_m):
        if 2 * from_middle_m[antenna] <= diameter_m:  # no two of the remaining antennas can be farther apart
            break
        diameter_m = max(diameter_m, float(np.linalg.norm(antennas_m - antennas_m[antenna], axis=1).max()))
    return diameter_m
