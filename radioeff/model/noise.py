"""The sky's noise, and what Gaussian noise does to a threshold on the envelope."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from radioeff.numeric_types import Floats, Numbers

_BOLTZMANN_J_K = 1.380649e-23
_LIGHT_M_S = 299792458.0


def sky_brightness(frequency_mhz: Floats, extra_k: float = 0.0) -> Floats:
    """In W / (m² Hz sr), towards the galactic poles (Cane 1979, as in Dulk et al. 2001), and `extra_k` warmer."""
    depth = 5.0 * frequency_mhz**-2.1
    galactic = 2.48e-20 * frequency_mhz**-0.52 * -np.expm1(-depth) / depth
    extragalactic = 1.06e-20 * frequency_mhz**-0.80 * np.exp(-depth)
    return np.asarray(galactic + extragalactic + 2 * _BOLTZMANN_J_K * extra_k * (1e6 * frequency_mhz / _LIGHT_M_S) ** 2)


def crossing_rate_hz(snr: float, spread_mhz: Numbers) -> float:
    """How often noise alone lifts the envelope of any channel through snr times its RMS (Rice).

    `spread_mhz` is each channel's standard deviation of frequency, weighted by noise power: W / √12 for a flat band.
    """
    return float(math.sqrt(2 * math.pi) * 1e6 * np.sum(spread_mhz) * snr * math.exp(-(snr**2) / 2))


def snr_for_rate(rate_hz: float, spread_mhz: Numbers) -> float:
    """The inverse of `crossing_rate_hz`, above an snr of 1."""
    snr = 5.0
    for _ in range(40):
        snr = math.sqrt(max(2 * math.log(math.sqrt(2 * math.pi) * 1e6 * np.sum(spread_mhz) * snr / rate_hz), 1.0))
    return snr


@dataclass(frozen=True)
class NoiseCurve:
    """The chance that a pulse lifts one channel's envelope over snr × noise, beyond that of noise alone.

    At the pulse's own peak the squared envelope is a non-central χ² with two degrees of freedom, which gives
    Marcum's Q function. A trigger takes the highest point near that peak, and the freedom to shift in time is a third.
    """

    noise_uv_m: float
    snr: float

    def __call__(self, signal_uv_m: Numbers) -> Floats:
        return np.asarray(np.interp(signal_uv_m / self.noise_uv_m, *_tabulated(self.snr)))

    @property
    def power(self) -> int:
        """The n for which two equal chances act as one pulse that is 2^(1/n) times as high.

        They halve the misses, which is worth 0.55 of the noise RMS at the threshold.
        """
        return min(round(math.log(2) / math.log(self.snr / (self.snr - 0.55))), 24)

    @property
    def knots_uv_m(self) -> Floats:
        heights = self.snr + np.array([-6.0, -3.0, -1.0, 1.0, 3.0, 6.0])
        return np.asarray(self.noise_uv_m * heights[heights > 0])


@functools.lru_cache(maxsize=32)
def _tabulated(snr: float) -> tuple[Floats, Floats]:
    from scipy.special import ndtr

    height = np.linspace(max(snr - 8.0, 1e-4), snr + 8.0, 4001)
    below, above = (np.exp(-0.5 * (snr + sign * height) ** 2) for sign in (-1, 1))
    passes = ndtr(height - snr) + ndtr(-height - snr) + (below - above) / (math.sqrt(2 * math.pi) * height)
    return height, np.maximum((passes - passes[0]) / (passes[-1] - passes[0]), 0.0)
