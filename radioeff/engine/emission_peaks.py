"""From a table of spectra to the envelope peaks that one arrival direction gives.

Around the axis, the square of a channel's peak is close to a0 + a1 cos φ + b1 sin φ + a2 cos 2φ + b2 sin 2φ, and is
exactly that wherever the peak's time does not change with φ. Five angles fix the five harmonics.
"""

from typing import NamedTuple

import numpy as np

from radioeff.engine.compiling import inlined, kernel
from radioeff.engine.emission_tables import TERMS, SpectrumTable, polynomials
from radioeff.engine.functions import size_of
from radioeff.engine.lanes import LANES, Lanes, aligned_rows, convert, fma, if_less, load, sqrt, store, transpose
from radioeff.model.footprints.emission import REFERENCE_FIELD_UT
from radioeff.model.pulse import SAMPLES_PER_INVERSE_BANDWIDTH
from radioeff.numeric_types import Complexes, Floats, Ints

HARMONICS = 5
# With π, where the two emissions cancel.
_ANGLES = np.pi + 2 * np.pi * np.arange(HARMONICS) / HARMONICS
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)
_TO_HARMONICS = np.linalg.inv(np.column_stack([_ANGLES**0, _COS, _SIN, np.cos(2 * _ANGLES), np.sin(2 * _ANGLES)]))
_MARGIN = SAMPLES_PER_INVERSE_BANDWIDTH  # samples searched before and after the receiver's own response


class Filters(NamedTuple):
    """What turns the terms of a spectrum into samples of an analytic signal, around its peak."""

    weights: Floats  # direction × component × sample × TERMS × (v×B, v×v×B) × (real, imaginary)
    samples: Ints  # how many of them each direction needs
    components_per_channel: int  # their squares add up


class _Scratch(NamedTuple):
    terms: Floats
    power: Floats  # sample × angle


def filters_of(response: Complexes, band_mhz: tuple[float, float]) -> Filters:
    """`response` is direction × channel × component × (v×B, v×v×B) × frequency."""
    directions, _, components, _, count = response.shape
    response = response.reshape(directions, -1, 2, count)
    period = SAMPLES_PER_INVERSE_BANDWIDTH * count
    echo = np.sum(abs(np.fft.fft(response, period)) ** 2, axis=2)
    loud = (echo > 0.4 * echo.max(axis=-1, keepdims=True)).any(axis=1)
    loudest = echo.sum(axis=1).argmax(axis=-1)
    offsets = np.where(loud, (np.arange(period) - loudest[:, None] + period // 2) % period - period // 2, 0)
    first, samples = loudest + offsets.min(axis=-1) - _MARGIN, np.ptp(offsets, axis=-1) + 2 * _MARGIN + 1

    # The FFT's samples, of the response times each polynomial.
    analytic = np.fft.fft((response[..., None, :] * polynomials(count).T).astype(np.complex64), period)
    wanted = (first[:, None] + np.arange(samples.max())) % period
    weights = np.take_along_axis(analytic, wanted[:, None, None, None], axis=-1).transpose(0, 1, 4, 3, 2)
    weights = np.ascontiguousarray(weights * np.float32(2 * (band_mhz[1] - band_mhz[0]) / count))
    return Filters(weights.view(np.float32), samples.astype(np.int64), components)


def fill_harmonics(table: SpectrumTable, transverse_field_ut: Floats, filters: Filters, out: Floats) -> Floats:
    """Write out[direction, node, channel · HARMONICS + harmonic]. Returns a bound on each node's largest square."""
    bound = np.empty(out.shape[:2], np.float32)
    scratch = _Scratch(aligned_rows(4 * TERMS, np.float32), aligned_rows(filters.samples.max() * HARMONICS, np.float32))
    weights = table.field_weights(transverse_field_ut).astype(np.float32)
    strengths = (transverse_field_ut / REFERENCE_FIELD_UT).astype(np.float32)
    _fill(table.terms, weights, strengths, filters, scratch, out, bound)
    return bound


@inlined
def _at_field(terms: Floats, row: int, weights: Floats, strength: float, out: Floats) -> None:
    for part in range(4 * TERMS):
        total = convert(0.0, np.float32)
        for node in range(len(weights)):
            total = fma(load(terms, (node * terms.shape[1] + row) * 4 * TERMS + part), weights[node], total)
        store(out, part, total * strength if part % 4 < 2 else total)


@inlined
def _plus_product(total: tuple[Lanes, Lanes], real: Lanes, imaginary: Lanes, x: float, y: float) -> tuple[Lanes, Lanes]:
    """total + (real + i imaginary) (x + i y)."""
    total_real, total_imaginary = total
    return fma(real, x, fma(imaginary, -y, total_real)), fma(real, y, fma(imaginary, x, total_imaginary))


@inlined
def _add_power(weights: Floats, scratch: _Scratch, sample: int, first: bool) -> None:
    """|G part + cos φ · Q part along v×B + sin φ · Q part across|², at each angle."""
    zero = convert(0.0, np.float32)
    geomagnetic = along = across = (zero, zero)
    for term in range(TERMS):
        g_real, g_imaginary = load(scratch.terms, 4 * term), load(scratch.terms, 4 * term + 1)
        q_real, q_imaginary = load(scratch.terms, 4 * term + 2), load(scratch.terms, 4 * term + 3)
        geomagnetic = _plus_product(geomagnetic, g_real, g_imaginary, weights[term, 0], weights[term, 1])
        along = _plus_product(along, q_real, q_imaginary, weights[term, 0], weights[term, 1])
        across = _plus_product(across, q_real, q_imaginary, weights[term, 2], weights[term, 3])
    for turn in range(HARMONICS):
        real = fma(along[0], _COS[turn], fma(across[0], _SIN[turn], geomagnetic[0]))
        imaginary = fma(along[1], _COS[turn], fma(across[1], _SIN[turn], geomagnetic[1]))
        before = zero if first else load(scratch.power, sample * HARMONICS + turn)
        store(scratch.power, sample * HARMONICS + turn, fma(real, real, fma(imaginary, imaginary, before)))


@inlined
def _peak_squared(power: Floats, turn: int, samples: int) -> Lanes:
    before = top = after = convert(0.0, np.float32)
    for at in range(HARMONICS + turn, (samples - 1) * HARMONICS, HARMONICS):
        here = load(power, at)
        before = if_less(top, here, load(power, at - HARMONICS), before)
        after = if_less(top, here, load(power, at + HARMONICS), after)
        top = if_less(top, here, here, top)
    before, top, after = sqrt(before), sqrt(top), sqrt(after)
    slope, bend = size_of(before - after), 2.0 * top - before - after
    # At the end of the window, where the samples still rise, the parabola would lead anywhere.
    peak = if_less(slope, bend, top + slope * slope / (8.0 * bend), fma(slope - bend, 0.5, top) + slope * 0.125)
    return peak * peak


@kernel
def _fill(
    terms: Floats, weights: Floats, strengths: Floats, filters: Filters, scratch: _Scratch, out: Floats, bound: Floats
) -> None:
    components, rows = filters.components_per_channel, terms.shape[1]
    for direction in range(len(strengths)):
        samples = filters.samples[direction]
        for row in range(rows):
            _at_field(terms, row, weights[direction], strengths[direction], scratch.terms)
            first, largest = (direction * rows + row) * LANES, convert(0.0, np.float32)
            for place in range(LANES):
                store(out, first + place, 0.0)
            for channel in range(filters.weights.shape[1] // components):
                for component in range(components):
                    own = filters.weights[direction, channel * components + component]
                    for sample in range(samples):
                        _add_power(own[sample], scratch, sample, component == 0)
                at, total = first + channel * HARMONICS, convert(0.0, np.float32)
                for turn in range(HARMONICS):
                    square = _peak_squared(scratch.power, turn, samples)
                    for harmonic in range(HARMONICS):
                        store(out, at + harmonic, fma(square, _TO_HARMONICS[harmonic, turn], load(out, at + harmonic)))
                for harmonic in range(HARMONICS):
                    total += size_of(load(out, at + harmonic))
                largest = if_less(largest, total, total, largest)
            store(bound, direction * rows + row, largest)
            transpose(out, first)
