"""From a spectrum within a band to the peak of its envelope. A delay t multiplies a spectrum by exp(+2πi f t)."""

import math

import numpy as np

from radioeff.numeric_types import Complexes, Floats

LIGHT_M_PER_US = 299.792458  # so that m, µs and MHz go together
SAMPLES_PER_INVERSE_BANDWIDTH = 4  # a parabola through these finds a peak within 0.2 %


def frequencies_mhz(band_mhz: tuple[float, float]) -> Floats:
    """Midpoints of even steps: fine enough for a steep spectrum, and for an echo of up to 80 ns."""
    low, high = band_mhz
    count = max(math.ceil((high - low) / min(low / 8, 6.25)), 16)
    return np.asarray(low + (high - low) * (np.arange(count) + 0.5) / count)


def envelope_peak(spectra: Complexes, band_mhz: tuple[float, float]) -> Floats:
    """max over t of |2 ∫ E(f) exp(−2πi f t) df|, for spectra of … × vector component × frequency, per MHz."""
    count = spectra.shape[-1]
    analytic = np.fft.fft(spectra, SAMPLES_PER_INVERSE_BANDWIDTH * count)
    envelope = np.sqrt(np.sum(analytic.real**2 + analytic.imag**2, axis=-2))
    around = (envelope.argmax(axis=-1)[..., None] + np.array([-1, 0, 1])) % envelope.shape[-1]
    before, top, after = np.moveaxis(np.take_along_axis(envelope, around, axis=-1), -1, 0).astype(float)
    peak = top + (before - after) ** 2 / (8 * np.maximum(2 * top - before - after, 1e-6 * top + 1e-300))
    return np.asarray(2 * (band_mhz[1] - band_mhz[0]) / count * peak)
