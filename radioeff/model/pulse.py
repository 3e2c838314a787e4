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


def trigger_height(envelope: Floats, ideal: Floats, power: int) -> Floats:
    """The peak of an ideal pulse that passes a threshold in noise as often as this envelope, along its last axis.

    A broad or a double pulse gives the noise more chances to help. The sum of a high power counts them.
    `ideal` is the envelope of a flat spectrum with a peak of 1, sampled alike.
    """
    peak = envelope.max(axis=-1, keepdims=True).astype(float) + 1e-300
    return np.asarray(
        peak[..., 0] * (np.sum((envelope / peak) ** power, axis=-1) / np.sum(ideal**power)) ** (1 / power)
    )


def envelope_of(spectra: Complexes | Floats, band_mhz: tuple[float, float]) -> Floats:
    """|2 ∫ E(f) exp(−2πi f t) df| over one period, along the last axis."""
    count = spectra.shape[-1]
    return np.asarray(
        abs(np.fft.fft(spectra, SAMPLES_PER_INVERSE_BANDWIDTH * count)) * (2 * (band_mhz[1] - band_mhz[0]) / count)
    )


def ideal_envelope(band_mhz: tuple[float, float]) -> Floats:
    return envelope_of(np.ones(len(frequencies_mhz(band_mhz))), band_mhz) / (2 * (band_mhz[1] - band_mhz[0]))
