"""The heights of single pulses from their spectra, for sixteen time samples at a time, one in each SIMD lane.

`Receiver.heights_uv_m` and `pulse.envelope_peak` are the plain versions that this one is tested against.
"""

import functools
import math

import numpy as np

from radioeff.engine.simd.compiling import inlined, kernel
from radioeff.engine.simd.functions import clipped
from radioeff.engine.simd.lanes import LANES, aligned, aligned_rows, convert, fma, load, sqrt, store, total
from radioeff.model.pulse import SAMPLES_PER_INVERSE_BANDWIDTH, frequencies_mhz, ideal_envelope
from radioeff.numeric_types import Complexes, Floats

_LEAST_TERM = 1e-30  # of a sum of powers, which keeps it clear of slow subnormal numbers


def field_peaks_uv_m(field: Complexes, band_mhz: tuple[float, float]) -> Floats:
    """Return the peak of the field vector's envelope, as shower × point × 1.

    `field` is a spectrum with the axes shower × point × (v×B, v×v×B) × frequency.
    """
    each_component = np.broadcast_to(np.eye(2)[:, :, None], (len(field), 1, 2, *field.shape[2:]))
    return _heights(field, each_component, band_mhz, 0)


def channel_heights_uv_m(
    field: Complexes, response: Complexes, band_mhz: tuple[float, float], power: int | None
) -> Floats:
    """Return the heights that are compared with the threshold, as shower × point × channel.

    `response` is shower × channel × (v×B, v×v×B) × frequency, and `power` is the receiver's `height_power`.
    """
    return _heights(field, response[:, :, None], band_mhz, power or 0)


def _heights(field: Complexes, response: Complexes | Floats, band_mhz: tuple[float, float], power: int) -> Floats:
    """Return the heights for a response with a third axis, over which a channel's squared envelopes are added."""
    waves, heights = _waves(tuple(band_mhz)), np.empty((*field.shape[:2], response.shape[1]))
    _fill_heights(
        np.ascontiguousarray(field, np.complex64),
        np.array(response, np.complex64, order="C"),
        waves,
        power,
        (np.empty(field.shape[-1], np.complex64), aligned_rows(len(waves), np.float32)),
        heights,
    )
    return heights / np.sum(ideal_envelope(band_mhz) ** power) ** (1 / power) if power else heights


@functools.lru_cache(maxsize=4)
def _waves(band_mhz: tuple[float, float]) -> Floats:
    """Return the Fourier transform of `pulse.envelope_of`, as row of samples × frequency × (real, imaginary) × lane.

    Lanes beyond the last sample hold zeros.
    """
    count = len(frequencies_mhz(band_mhz))
    samples = SAMPLES_PER_INVERSE_BANDWIDTH * count
    waves = np.fft.fft(np.eye(count), samples) * (2 * (band_mhz[1] - band_mhz[0]) / count)
    in_rows = np.pad(waves, ((0, 0), (0, -samples % LANES))).reshape(count, -1, LANES).transpose(1, 0, 2)
    return aligned(np.stack([in_rows.real, in_rows.imag], axis=2))


@inlined
def _add_squared_envelope(voltage: Complexes, waves: Floats, squares: Floats) -> None:
    """Add the squared modulus of a spectrum's Fourier transform to `squares`."""
    for row in range(len(waves)):
        # Four separate sums do not have to wait for each other.
        real_cos = real_sin = imaginary_cos = imaginary_sin = convert(0.0, np.float32)
        for frequency in range(len(voltage)):
            at, value = 2 * (row * len(voltage) + frequency), voltage[frequency]
            cos, sin = load(waves, at), load(waves, at + 1)
            real_cos, imaginary_cos = fma(cos, value.real, real_cos), fma(cos, value.imag, imaginary_cos)
            real_sin, imaginary_sin = fma(sin, value.real, real_sin), fma(sin, value.imag, imaginary_sin)
        real, imaginary = real_cos - imaginary_sin, real_sin + imaginary_cos
        store(squares, row, fma(real, real, fma(imaginary, imaginary, load(squares, row))))


@inlined
def _height(squares: Floats, samples: int, power: int) -> float:
    """Return (Σ envelope^power)^(1 / power). For the power 0, return the peak of a parabola through three samples."""
    highest, top = 0, squares[0]
    for sample in range(samples):
        if squares[sample] > top:
            highest, top = sample, squares[sample]
    if top < _LEAST_TERM:
        return 0.0
    peak = math.sqrt(top)
    if power == 0:
        before, after = math.sqrt(squares[(highest - 1) % samples]), math.sqrt(squares[(highest + 1) % samples])
        return peak + (before - after) ** 2 / (8 * max(2 * peak - before - after, 1e-6 * peak))
    terms, least_share = convert(0.0, np.float32), _LEAST_TERM ** (2 / max(power, 2))
    for row in range(len(squares) // LANES):
        share = clipped(load(squares, row) * (1 / top), least_share, 1.0)
        term = sqrt(share) if power % 2 else convert(1.0, np.float32)
        for _ in range(power // 2):
            term = term * share
        terms += term
    return float(peak * total(terms) ** (1 / power))


@kernel
def _fill_heights(
    field: Complexes, response: Complexes, waves: Floats, power: int, scratch: tuple[Complexes, Floats], out: Floats
) -> None:
    """Write the height for each shower, point and channel into `out`."""
    voltage, squares = scratch
    for shower, point, channel in np.ndindex(out.shape):
        for row in range(len(waves)):
            store(squares, row, 0.0)
        spectrum = field[shower, point]
        for gain in response[shower, channel]:
            for at in range(len(voltage)):
                voltage[at] = gain[0, at] * spectrum[0, at] + gain[1, at] * spectrum[1, at]
            _add_squared_envelope(voltage, waves, squares)
        out[shower, point, channel] = _height(squares, SAMPLES_PER_INVERSE_BANDWIDTH * len(voltage), power)
