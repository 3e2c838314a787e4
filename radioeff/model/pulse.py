"""The envelope of a radio pulse and its peak, computed from the pulse's spectrum within a band.

The envelope is the magnitude of the analytic signal, |2 ∫ E(f) exp(−2πi f t) df|, integrated over the band. A spectrum
E(f) is per MHz, and its last axis runs over `frequencies_mhz(band)`. A delay t multiplies a spectrum by exp(+2πi f t).
"""

import math

import numpy as np

from radioeff.numeric_types import Complexes, Floats

LIGHT_M_PER_US = 299.792458  # so that m, µs and MHz go together
SAMPLES_PER_INVERSE_BANDWIDTH = 4  # a parabola through these finds a peak within 0.2 %


def frequencies_mhz(band_mhz: tuple[float, float]) -> Floats:
    """Return the frequencies at which spectra are sampled: the midpoints of at least 16 equal steps.

    A step is at most an eighth of the lowest frequency, to follow a steep spectrum. It is also at most 6.25 MHz. The
    pulse then repeats only after 160 ns or more, which leaves space for a reflection that is 80 ns late.
    """
    low, high = band_mhz
    count = max(math.ceil((high - low) / min(low / 8, 6.25)), 16)
    return np.asarray(low + (high - low) * (np.arange(count) + 0.5) / count)


def envelope_peak(spectra: Complexes, band_mhz: tuple[float, float]) -> Floats:
    """Return the highest value in time of the field vector's envelope.

    The spectra have the axes … × vector component × frequency. The peak is the vertex of the parabola through the
    highest sample and its two neighbours.
    """
    count = spectra.shape[-1]
    analytic = np.fft.fft(spectra, SAMPLES_PER_INVERSE_BANDWIDTH * count)
    envelope = np.sqrt(np.sum(analytic.real**2 + analytic.imag**2, axis=-2))
    around = (envelope.argmax(axis=-1)[..., None] + np.array([-1, 0, 1])) % envelope.shape[-1]
    before, top, after = np.moveaxis(np.take_along_axis(envelope, around, axis=-1), -1, 0).astype(float)
    peak = top + (before - after) ** 2 / (8 * np.maximum(2 * top - before - after, 1e-6 * top + 1e-300))
    return np.asarray(2 * (band_mhz[1] - band_mhz[0]) / count * peak)


def trigger_height(envelope: Floats, ideal: Floats, power: int) -> Floats:
    """Return the peak of an ideal pulse that passes a threshold in noise as often as this envelope does.

    A broad or double pulse gives the noise more chances to lift it over the threshold. The approximation (Σ envelope^n
    / Σ ideal^n)^(1/n) counts these chances. The sums run over time, the last axis. n is `power`, from
    `NoiseCurve.power`, and `ideal` is the result of `ideal_envelope`.
    """
    peak = envelope.max(axis=-1, keepdims=True).astype(float) + 1e-300
    return np.asarray(
        peak[..., 0] * (np.sum((envelope / peak) ** power, axis=-1) / np.sum(ideal**power)) ** (1 / power)
    )


def envelope_of(spectra: Complexes | Floats, band_mhz: tuple[float, float]) -> Floats:
    """Return the envelope over one period. The last axis changes from frequency to time."""
    count = spectra.shape[-1]
    return np.asarray(
        abs(np.fft.fft(spectra, SAMPLES_PER_INVERSE_BANDWIDTH * count)) * (2 * (band_mhz[1] - band_mhz[0]) / count)
    )


def ideal_envelope(band_mhz: tuple[float, float]) -> Floats:
    """Return the envelope of a pulse with a flat spectrum, scaled to a peak of 1."""
    return envelope_of(np.ones(len(frequencies_mhz(band_mhz))), band_mhz) / (2 * (band_mhz[1] - band_mhz[0]))
