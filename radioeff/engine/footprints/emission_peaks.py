"""Turns a table of spectra into the peaks of the pulse's envelope, for given arrival directions.

As a function of the angle φ around the axis, the square of a signal is close to

    a0 + a1 cos φ + b1 sin φ + a2 cos 2φ + b2 sin 2φ,

and is exactly that wherever the pulse's shape does not change with φ. These coefficients are the harmonics. They are
found from the signal at as many angles as there are harmonics. Where the two emissions cancel in a channel, what is
left has another shape. Another channel is then the stronger one, but an antenna with a lone channel needs the series
up to 12φ.

On the footprint's flank, a0 falls by up to half from one node to the next, so a straight line between nodes would lie
too high. The table therefore holds the eighth root of a0, which is nearly straight, and the other harmonics over a0.

G is the geomagnetic and Q the charge-excess spectrum. Their terms are their coefficients in the polynomials of
`emission_tables.py`. A node is a point of that table, and a row is sixteen nodes, one in each SIMD lane.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from radioeff.engine.footprints.emission_tables import SpectrumTable, polynomials
from radioeff.engine.simd.compiling import inlined, kernel
from radioeff.engine.simd.functions import absolute, exp, larger, ln, plus_product
from radioeff.engine.simd.lanes import LANES, Lanes, aligned_rows, convert, fma, if_less, load, sqrt, store, transpose
from radioeff.model.footprints.emission import REFERENCE_FIELD_UT
from radioeff.model.geometry import Site
from radioeff.model.pulse import SAMPLES_PER_INVERSE_BANDWIDTH, ideal_envelope
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Complexes, Floats, Ints, Numbers

CHANNEL_HARMONICS, LONE_CHANNEL_HARMONICS = 5, 25
Five: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # a value for each of five angles


class Angles(NamedTuple):
    """The angles φ around the axis at which the signal is computed. One is π, where the two emissions cancel."""

    cos: Floats
    sin: Floats
    to_harmonics: Floats  # the matrix from values at the angles to a0, a1, a2 and perhaps b1, b2, a3, b3, a4, …


def _angles_of(radians: Floats) -> Angles:
    waves = [radians**0, np.cos(radians), np.cos(2 * radians), np.sin(radians), np.sin(2 * radians)]
    waves += [wave(order * radians) for order in range(3, len(radians) // 2 + 1) for wave in (np.cos, np.sin)]
    cos, sin, inverse = np.cos(radians), np.sin(radians), np.linalg.inv(np.column_stack(waves[: len(radians)]))
    return Angles(*(np.ascontiguousarray(values, np.float32) for values in (cos, sin, inverse)))


# The length of the field vector is even in φ, so three angles fix its three harmonics.
_FOR_THE_VECTOR = _angles_of(np.array([0.15, 0.7, 1.0]) * np.pi)
_FOR_A_CHANNEL, _FOR_A_LONE_CHANNEL = (
    _angles_of(np.pi + 2 * np.pi * np.arange(count) / count) for count in (CHANNEL_HARMONICS, LONE_CHANNEL_HARMONICS)
)


class Filters(NamedTuple):
    """The weights that turn the terms of a spectrum into time samples of the analytic signal, around its peak."""

    weights: Floats  # direction × channel × sample × term × (v×B, v×v×B) × (real, imaginary)
    samples: Ints  # how many of them each direction needs
    whole_vector: bool  # in place of channels
    angles: Angles
    power: int  # for a channel's `trigger_height`; 0 takes the envelope's peak instead
    ideal_sum: float  # the sum of envelope**power over the samples of an ideal pulse of height 1

    @property
    def slots(self) -> int:
        """Return the number of harmonics for one Xmax, over all channels."""
        return int(self.weights.shape[1] * len(self.angles.cos))


class _PeakScratch(NamedTuple):
    """The working memory for one row of sixteen nodes."""

    terms: Floats
    power: Floats  # sample × angle


def vector_filters(directions: int, band_mhz: tuple[float, float]) -> Filters:
    """Return the filters for the electric field itself, as an ideal antenna would see it in this band."""
    weights, samples = _sampling(np.ones((1, 1, 2, len(polynomials(band_mhz)))), band_mhz)
    return Filters(np.repeat(weights, directions, 0), np.repeat(samples, directions), True, _FOR_THE_VECTOR, 0, 1.0)


def channel_filters(receiver: Receiver, site: Site, zenith_deg: Numbers, azimuth_deg: Numbers) -> Filters:
    """Return the filters for a receiver's channels, for each arrival direction."""
    band_mhz, power = receiver.band_mhz, receiver.height_power or 0
    weights, samples = _sampling(receiver.response_in_shower_plane(site, zenith_deg, azimuth_deg), band_mhz)
    angles = _FOR_A_CHANNEL if receiver.channels > 1 else _FOR_A_LONE_CHANNEL
    return Filters(weights, samples, False, angles, power, float(np.sum(ideal_envelope(band_mhz) ** power)))


def _sampling(response: Complexes | Floats, band_mhz: tuple[float, float]) -> tuple[Floats, Ints]:
    """Return the `weights` and `samples` of `Filters`, for a response of direction × channel × (v×B, v×v×B) ×
    frequency.
    """
    count = response.shape[-1]
    period = SAMPLES_PER_INVERSE_BANDWIDTH * count
    impulse_power = np.sum(abs(np.fft.fft(response, period)) ** 2, axis=2)
    # The window covers every sample at which the impulse response has over 30 % of its peak power.
    strong = (impulse_power > 0.3 * impulse_power.max(axis=-1, keepdims=True)).any(axis=1)
    peak_sample = impulse_power.sum(axis=1).argmax(axis=-1)
    offsets = np.where(strong, (np.arange(period) - peak_sample[:, None] + period // 2) % period - period // 2, 0)
    # The samples before and after the pulse go as far as the terms reach. On the flank only the lowest frequencies are
    # left, so in a wide band the pulse is longer than that.
    margin = max(polynomials(band_mhz).shape[1], 3 + int(2 * (band_mhz[1] - band_mhz[0]) / band_mhz[0]))
    first, samples = peak_sample + offsets.min(axis=-1) - margin, np.ptp(offsets, axis=-1) + 2 * margin + 1

    # Only the window's samples of the Fourier transform, of the response times each polynomial.
    roots = np.exp(-2j * np.pi * np.arange(period) / period).astype(np.complex64)
    frequency = np.arange(count)
    basis = (polynomials(band_mhz) * (2 * (band_mhz[1] - band_mhz[0]) / count)).astype(np.float32)
    shifted = response.astype(np.complex64) * roots[np.outer(first, frequency) % period][:, None, None]
    weights = np.zeros((*response.shape[:2], samples.max(), basis.shape[1], 2), np.complex64)
    for length in np.unique(samples):  # apart, so that a direction's rounding does not depend on the other directions
        waves = roots[np.outer(np.arange(length), frequency) % period]
        chosen, transform = samples == length, (waves[:, None] * basis.T).reshape(-1, count)
        in_window = transform @ shifted[chosen].swapaxes(-1, -2)
        weights[chosen, :, :length] = in_window.reshape(*in_window.shape[:2], length, -1, 2)
    return weights.view(np.float32), samples.astype(np.int64)


def harmonics_of(tables: list[SpectrumTable], transverse_field_ut: Floats, filters: Filters, out: Floats) -> Floats:
    """Write out[group, direction, node, lane], with the harmonics of all tables in angle along groups and lanes.

    Returns a bound on the largest square, as direction × node.
    """
    bound = np.zeros(out.shape[1:3], np.float32)
    scratch = _PeakScratch(
        aligned_rows(4 * filters.weights.shape[3], np.float32),
        aligned_rows(filters.samples.max() * len(filters.angles.cos), np.float32),
    )
    strengths = (transverse_field_ut / REFERENCE_FIELD_UT).astype(np.float32)
    for number, table in enumerate(tables):
        weights = table.field_weights(transverse_field_ut).astype(np.float32)
        _fill(table.terms, weights, strengths, filters, scratch, number * filters.slots, out, bound)
    _transpose_all(out, aligned_rows(LANES, np.float32))
    return bound


@inlined
def _at_field(terms: Floats, row: int, weights: Floats, strength: float, out: Floats) -> None:
    """Interpolate a row of nodes to one magnetic field, and scale the geomagnetic terms by its `strength`."""
    parts = 4 * terms.shape[2]
    for first in range(0, parts, 4):
        g_real = g_imaginary = q_real = q_imaginary = convert(0.0, np.float32)
        for node, weight in enumerate(weights):
            at = (node * terms.shape[1] + row) * parts + first
            g_real, g_imaginary = fma(load(terms, at), weight, g_real), fma(load(terms, at + 1), weight, g_imaginary)
            q_real = fma(load(terms, at + 2), weight, q_real)
            q_imaginary = fma(load(terms, at + 3), weight, q_imaginary)
        for part, values in enumerate((g_real * strength, g_imaginary * strength, q_real, q_imaginary)):
            store(out, first + part, values)


@inlined
def _sample_channel(weights: Floats, angles: Angles, scratch: _PeakScratch, sample: int) -> None:
    """Store a channel's power at one time sample, for each angle.

    The power is the squared modulus of (G + Q cos φ) h1 + Q sin φ h2, where h1 and h2 are the responses along v×B and
    v×v×B.
    """
    zero = convert(0.0, np.float32)
    geomagnetic = along = across = (zero, zero)
    for term in range(len(weights)):
        g_real, g_imaginary = load(scratch.terms, 4 * term), load(scratch.terms, 4 * term + 1)
        geomagnetic = plus_product(geomagnetic, g_real, g_imaginary, weights[term, 0], weights[term, 1])
    for term in range(len(weights)):  # In a single loop, the sums would not fit into the registers of AVX2.
        q_real, q_imaginary = load(scratch.terms, 4 * term + 2), load(scratch.terms, 4 * term + 3)
        along = plus_product(along, q_real, q_imaginary, weights[term, 0], weights[term, 1])
        across = plus_product(across, q_real, q_imaginary, weights[term, 2], weights[term, 3])
    for angle in range(len(angles.cos)):
        real = fma(along[0], angles.cos[angle], fma(across[0], angles.sin[angle], geomagnetic[0]))
        imaginary = fma(along[1], angles.cos[angle], fma(across[1], angles.sin[angle], geomagnetic[1]))
        store(scratch.power, sample * len(angles.cos) + angle, fma(real, real, imaginary * imaginary))


@inlined
def _sample_vector(weights: Floats, angles: Angles, scratch: _PeakScratch, sample: int) -> None:
    """Store the squared field at one time sample, for each angle: G G* + Q Q* + 2 cos φ Re(G Q*)."""
    zero = convert(0.0, np.float32)
    g = q = (zero, zero)
    for term in range(len(weights)):
        x, y = weights[term, 0], weights[term, 1]
        g = plus_product(g, load(scratch.terms, 4 * term), load(scratch.terms, 4 * term + 1), x, y)
        q = plus_product(q, load(scratch.terms, 4 * term + 2), load(scratch.terms, 4 * term + 3), x, y)
    squares, cross = g[0] * g[0] + g[1] * g[1] + q[0] * q[0] + q[1] * q[1], 2.0 * (g[0] * q[0] + g[1] * q[1])
    for angle in range(len(angles.cos)):
        store(scratch.power, sample * len(angles.cos) + angle, absolute(fma(cross, angles.cos[angle], squares)))


@inlined
def _peak_squared(power: Floats, angle: int, angles: int, samples: int) -> Lanes:
    """Return the square of the envelope's peak, from a parabola through the largest sample and its neighbours."""
    before = top = after = convert(0.0, np.float32)
    for at in range(angles + angle, (samples - 1) * angles, angles):
        here = load(power, at)
        before = if_less(top, here, load(power, at - angles), before)
        after = if_less(top, here, load(power, at + angles), after)
        top = if_less(top, here, here, top)
    before, top, after = sqrt(before), sqrt(top), sqrt(after)
    slope, curvature = absolute(before - after), 2.0 * top - before - after
    # At the end of the window, where the samples still rise, the parabola would lead anywhere.
    peak = if_less(
        slope, curvature, top + slope * slope / (8.0 * curvature), fma(slope - curvature, 0.5, top) + slope * 0.125
    )
    return peak * peak


@inlined
def _five(rows: Floats, first: int) -> Five:
    return load(rows, first), load(rows, first + 1), load(rows, first + 2), load(rows, first + 3), load(rows, first + 4)


@inlined
def _five_of(value: float) -> Five:
    lanes = convert(value, np.float32)
    return lanes, lanes, lanes, lanes, lanes


@inlined
def _larger(a: Five, b: Five) -> Five:
    return larger(a[0], b[0]), larger(a[1], b[1]), larger(a[2], b[2]), larger(a[3], b[3]), larger(a[4], b[4])


@inlined
def _times(a: Five, b: Five) -> Five:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3], a[4] * b[4]


@inlined
def _plus(a: Five, b: Five) -> Five:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4]


@inlined
def _store_heights_squared(power: Floats, first_angle: int, samples: int, filters: Filters) -> None:
    """Store the squared height of the ideal pulse that has the same sum of envelope**power as these samples.

    The results replace the first sample. Five angles go together, so that the CPU can overlap their steps.
    """
    top = total = _five_of(1e-30)
    angles = len(filters.angles.cos)
    for sample in range(samples):
        top = _larger(top, _five(power, sample * angles + first_angle))
    per_top = 1.0 / top[0], 1.0 / top[1], 1.0 / top[2], 1.0 / top[3], 1.0 / top[4]
    for sample in range(samples):
        # Adding 1e-3 keeps the powers clear of slow subnormal numbers.
        share = _plus(_times(_five(power, sample * angles + first_angle), per_top), _five_of(1e-3))
        term = share
        if filters.power % 2:
            term = sqrt(share[0]), sqrt(share[1]), sqrt(share[2]), sqrt(share[3]), sqrt(share[4])
        for _ in range((filters.power - 1) // 2):
            term = _times(term, share)
        total = _plus(total, term)
    for angle in range(5):
        # Dividing by 1.001 undoes the 1e-3 that was added to the peak's share.
        root = exp(ln(total[angle] * (1 / filters.ideal_sum)) * (2 / filters.power))
        store(power, first_angle + angle, top[angle] * (1 / 1.001) * root)


@inlined
def _harmonic(squares: Floats, angles: Angles, number: int) -> Lanes:
    """Return one harmonic of the squared signals at the angles."""
    total = convert(0.0, np.float32)
    for angle in range(len(angles.cos)):
        total = fma(load(squares, angle), angles.to_harmonics[number, angle], total)
    return total


@inlined
def _row_of_slot(slot: int, row: int, rows: int) -> int:
    """Return the row of the output that holds harmonic number `slot` for a row of nodes, before the transposition."""
    return ((slot // LANES) * rows + row) * LANES + slot % LANES


@kernel
def _fill(
    terms: Floats,
    weights: Floats,
    strengths: Floats,
    filters: Filters,
    scratch: _PeakScratch,
    first_slot: int,
    out: Floats,
    bound: Floats,
) -> None:
    """Write one table's harmonics into `out`, and raise `bound` to the sum of their absolute values."""
    angles, harmonics, rows = filters.angles, len(filters.angles.cos), len(strengths) * terms.shape[1]
    for row in range(rows):
        direction, node_row = divmod(row, terms.shape[1])
        samples = filters.samples[direction]
        _at_field(terms, node_row, weights[direction], strengths[direction], scratch.terms)
        for channel in range(filters.weights.shape[1]):
            channel_weights = filters.weights[direction, channel]
            for sample in range(samples):
                if filters.whole_vector:
                    _sample_vector(channel_weights[sample], angles, scratch, sample)
                else:
                    _sample_channel(channel_weights[sample], angles, scratch, sample)
            if filters.power:
                for first_angle in range(0, harmonics, 5):
                    _store_heights_squared(scratch.power, first_angle, samples, filters)
            else:
                for angle in range(harmonics):
                    store(scratch.power, angle, _peak_squared(scratch.power, angle, harmonics, samples))
            slot, mean = first_slot + channel * harmonics, larger(_harmonic(scratch.power, angles, 0), 1e-30)
            store(out, _row_of_slot(slot, row, rows), sqrt(sqrt(sqrt(mean))))
            largest, per_mean = mean, 1.0 / mean
            for harmonic in range(1, harmonics):
                total = _harmonic(scratch.power, angles, harmonic)
                store(out, _row_of_slot(slot + harmonic, row, rows), total * per_mean)
                largest += absolute(total)
            store(bound, row, larger(largest, load(bound, row)))


@kernel
def _transpose_all(values: Floats, scratch: Floats) -> None:
    """Swap rows and lanes in each block of sixteen rows, so that a node's harmonics lie side by side."""
    for first_row in range(0, values.size // LANES, LANES):
        for row in range(LANES):
            store(scratch, row, load(values, first_row + row))
        transpose(scratch, values, first_row)
