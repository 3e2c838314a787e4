"""The emission model's integral along the shower axis, compiled.

`radioeff/model/footprints/emission.py` gives the formulas, and the plain version that this one is tested against.

Each point takes three steps. The geometry is computed for sixteen segments of the axis at a time, one in each SIMD
lane. The waves, and then their sums, are computed for sixteen frequencies at a time. The magnetic field enters only the
sums, so several strengths of the field share the first two steps.
"""

import functools
from typing import NamedTuple

import numpy as np

from radioeff.engine.simd.compiling import inlined, kernel
from radioeff.engine.simd.functions import absolute, clipped, cos_and_sin, exp
from radioeff.engine.simd.lanes import (
    LANES,
    Lanes,
    aligned,
    aligned_rows,
    convert,
    fma,
    if_less,
    load,
    load_at,
    reinterpret,
    sqrt,
    store,
)
from radioeff.model.atmosphere import KG_M2_PER_G_CM2
from radioeff.model.axis import LEVEL_RAY_M, Axis
from radioeff.model.footprints.emission import (
    FIELD_UV_M_MHZ,
    RESOLVED_RADIANS,
    SEA_LEVEL_KG_M3,
    Currents,
    EmissionFootprint,
    Spectra,
    wavenumbers_per_m,
)
from radioeff.model.geometry import Site
from radioeff.numeric_types import Floats, Ints

_TURNS_PER_RADIAN = 1 / (2 * np.pi)
_CANCELLED = 16.0 ** (1 / 6)  # a larger change of phase, in units of RESOLVED_RADIANS, leaves a weight below e^−16
# The form factor is tabulated over the front's thickness, at 64 values per doubling. The bits of a float32 then give
# the place in the table: the last 17 of its 23 bits of mantissa are the fraction of a step.
_THINNEST_M, _THICKEST_M = 2.0**-7, 2.0**23
_FRACTION_BITS = 17
_THINNEST_BITS, _THICKEST_BITS = np.array([_THINNEST_M, _THICKEST_M], np.float32).view(np.uint32).tolist()


class Points(NamedTuple):
    """The places at which the field is computed, as row × point. A row belongs to one shower."""

    distance_m: Floats  # from the axis
    along_m: Floats
    height_m: Floats


class Sources(NamedTuple):
    """The axes and currents of showers, in float32."""

    axis: Axis  # the segments' middles, then their ends, with the last end repeated to fill a row
    currents: Currents  # shower × magnetic field × segment


class _Front(NamedTuple):
    """The shower front, the air's refractivity per unit density, and the frequencies."""

    width_m: float
    refractivity_m3_kg: float
    wavenumbers: Floats  # per metre, padded to whole rows
    form_factors: Floats  # see `_form_factors`


class _Point(NamedTuple):
    """One of the `Points`."""

    distance_m: float
    along_m: float
    height_m: float
    depth_g_cm2: float  # vertical


class _Scratch(NamedTuple):
    """The working memory for one point. Most arrays have one value for each segment."""

    delay_m: Floats  # for the segments' middles, and then for their ends
    step_m: Floats  # the change of the delay along the segment, over RESOLVED_RADIANS
    per_m: Floats  # 1 / R
    place: Ints  # the thickness as an index into the form factors
    weights: Floats  # (G, Q) × (lower, upper entry of the form factors) × segment
    counted: Ints  # the segments whose waves do not cancel
    waves: Floats  # row of frequencies × counted segment × (real, imaginary) × lane
    sums: Floats  # (G, Q) × (real, imaginary) × lane


def summed_spectra(
    footprint: EmissionFootprint, site: Site, axis: Axis, currents: Currents, shower: Ints, points: Points
) -> Spectra:
    """Return both spectra as row × point × frequency. `shower` gives each row's index in `axis` and `currents`."""
    spectra = spectra_in_fields(footprint, site, sources_of(axis, currents), shower, points)
    return Spectra(*(part[:, 0] for part in spectra))


def sources_of(axis: Axis, currents: Currents) -> Sources:
    """Arrange showers for the compiled integral. `currents` may have several rows for each, one per magnetic field."""
    showers, segments = len(axis.distance_m), currents.excess_m.shape[-1]
    if segments % LANES:
        raise ValueError(f"The axis needs a multiple of {LANES} segments, and has {segments}.")
    order = np.r_[1 : 2 * segments : 2, 0 : 2 * segments : 2, [2 * segments] * LANES]
    return Sources(
        Axis(*(np.ascontiguousarray(values[:, order], np.float32) for values in axis)),
        Currents(*(np.array(values, np.float32, order="C").reshape(showers, -1, segments) for values in currents)),
    )


def spectra_in_fields(
    footprint: EmissionFootprint, site: Site, sources: Sources, shower: Ints, points: Points
) -> Spectra:
    """Return both spectra as row × magnetic field × point × frequency. `shower` gives each row's index in `sources`."""
    _, fields, segments = sources.currents.excess_m.shape
    k = wavenumbers_per_m(footprint.band_mhz)
    front = _Front(
        width_m=float(footprint.width_m),
        refractivity_m3_kg=footprint.refractivity / SEA_LEVEL_KG_M3,
        wavenumbers=_padded(k),
        form_factors=_form_factors(tuple(footprint.band_mhz), footprint.falloff, footprint.excess_size),
    )
    depth_g_cm2 = site.atmosphere.depth_g_cm2(site.altitude_m + points.height_m)
    places = np.stack(np.broadcast_arrays(*points, depth_g_cm2), axis=-1, dtype=np.float32)
    rows, count, _ = places.shape
    segment_rows, frequency_rows = segments // LANES, len(front.wavenumbers) // LANES
    scratch = _Scratch(
        delay_m=aligned_rows(2 * segment_rows + 1, np.float32),
        step_m=aligned_rows(segment_rows, np.float32),
        per_m=aligned_rows(segment_rows, np.float32),
        place=aligned_rows(segment_rows, np.uint32),
        weights=aligned_rows(4 * segment_rows, np.float32),
        counted=np.zeros(segments, np.uint32),
        waves=aligned_rows(2 * segments * frequency_rows, np.float32),
        sums=aligned_rows(4, np.float32),
    )
    spectra = np.empty((2, rows, fields, count, len(k)), np.complex64)
    _sum_along_axis(front, sources, shower.astype(np.int64), places.copy(), scratch, spectra.view(np.float32))
    return Spectra(*spectra)


def _padded(wavenumbers: Floats) -> Floats:
    """Return the wavenumbers in float32, with the last one repeated to fill a row."""
    return aligned(np.pad(wavenumbers, (0, -len(wavenumbers) % LANES), mode="edge"))


@functools.lru_cache(maxsize=4)
def _form_factors(band_mhz: tuple[float, float], falloff: float, excess_size: float) -> Floats:
    """Return the form factor F = (1 − i k ℓ)^−falloff of a front of thickness ℓ, times the field's factor for k.

    The axes are row of frequencies × thickness × (G, Q) × (real, imaginary) × lane. Linear interpolation in the
    thickness is good to falloff (falloff + 1) / 32768, which is 1e-4 for the fitted falloff.
    """
    bits = np.arange(_THINNEST_BITS, _THICKEST_BITS + (2 << _FRACTION_BITS), 1 << _FRACTION_BITS, dtype=np.uint32)
    k = _padded(wavenumbers_per_m(band_mhz)).reshape(-1, 1, 1, LANES)
    radians = k * bits.view(np.float32)[:, None, None] * np.array([[1.0], [excess_size]], np.float32)
    size, phase = np.hypot(1, radians) ** np.float32(-falloff), np.float32(falloff) * np.arctan(radians)
    size = np.where(size < 1e-12, 0, size) * k * np.float32(FIELD_UV_M_MHZ)  # clear of slow subnormal numbers
    return aligned(np.stack([size * np.cos(phase), size * np.sin(phase)], axis=-2))


@inlined
def _delay_m(front: _Front, axis: Axis, row: int, point: _Point) -> Lanes:
    """Return c times the delay, behind the shower front, of the waves from one row of points on the axis.

    It is the geometric detour plus the refractivity summed along the ray, as in `EmissionFootprint.delay_m`.
    """
    ahead_m = load(axis.distance_m, row) - point.along_m
    across_m2 = point.distance_m**2 + front.width_m**2
    length_m2 = fma(ahead_m, ahead_m, across_m2)
    length_m = sqrt(length_m2)
    rise_m = load(axis.rise_m, row) - point.height_m
    column_kg_m2 = (point.depth_g_cm2 - load(axis.vertical_depth_g_cm2, row)) * KG_M2_PER_G_CM2
    density = if_less(absolute(rise_m), LEVEL_RAY_M, load(axis.density_kg_m3, row), column_kg_m2 / rise_m)
    sagging = exp(clipped(length_m2 * load(axis.sag_per_m2, row), 0.0, 1.0))
    air_kg_m2 = length_m * density * sagging * load(axis.exact_on_axis, row)
    # R − (s − z), in a form that does not cancel in float32.
    detour_m = if_less(0.0, ahead_m, across_m2 / (length_m + ahead_m), length_m - ahead_m)
    return fma(air_kg_m2, front.refractivity_m3_kg, detour_m)


@inlined
def _trace_rays(front: _Front, axis: Axis, shower: int, point: _Point, scratch: _Scratch) -> int:
    """Fill in each segment's delay, step and 1 / R, and list the segments that count. Return their number."""
    segments, axis_rows = len(scratch.counted), axis.distance_m.shape[1] // LANES
    for row in range(axis_rows):
        store(scratch.delay_m, row, _delay_m(front, axis, shower * axis_rows + row, point))
    for row in range(segments // LANES):
        lower_end = segments + row * LANES
        step_m = absolute(load_at(scratch.delay_m, lower_end + 1) - load_at(scratch.delay_m, lower_end))
        store(scratch.step_m, row, clipped(step_m * (1 / RESOLVED_RADIANS), 1e-4, 1e4))
        ahead_m = load(axis.distance_m, shower * axis_rows + row) - point.along_m
        store(scratch.per_m, row, 1.0 / sqrt(fma(ahead_m, ahead_m, point.distance_m**2 + front.width_m**2)))
    count, longest_m = 0, _CANCELLED / front.wavenumbers[0]
    for segment in range(segments):
        scratch.counted[np.uint32(count)] = segment
        count += scratch.step_m[segment] < longest_m
    return count


@inlined
def _make_waves(front: _Front, count: int, scratch: _Scratch) -> None:
    """Store exp(i k Δ) for the counted segments, damped where the phase changes too fast along the segment."""
    for row in range(len(front.wavenumbers) // LANES):
        k = load(front.wavenumbers, row)
        turns_per_m, ln_damping_per_m6 = k * _TURNS_PER_RADIAN, (k * k * k) * (k * k * k) * -1.0
        for number in range(count):
            segment = scratch.counted[number]
            size = exp(ln_damping_per_m6 * scratch.step_m[segment] ** 6)
            cos, sin = cos_and_sin(turns_per_m * scratch.delay_m[segment])
            store(scratch.waves, 2 * (row * count + number), size * cos)
            store(scratch.waves, 2 * (row * count + number) + 1, size * sin)


@inlined
def _weigh_segments(front: _Front, currents: Currents, first_row: int, point: _Point, scratch: _Scratch) -> None:
    """Store each segment's place among the form factors, and its currents over R times the interpolation's weights."""
    for row in range(len(scratch.counted) // LANES):
        per_m = load(scratch.per_m, row)
        sin_view = per_m * point.distance_m
        thickness_m = fma(sin_view, front.width_m, load(currents.thickness_m, first_row + row))
        bits = reinterpret(clipped(thickness_m, _THINNEST_M, _THICKEST_M), np.uint32) - _THINNEST_BITS
        store(scratch.place, row, bits >> _FRACTION_BITS)
        fraction = convert(bits & ((1 << _FRACTION_BITS) - 1), np.float32) * 0.5**_FRACTION_BITS
        geomagnetic = per_m * load(currents.geomagnetic_m, first_row + row)
        excess = per_m * sin_view * load(currents.excess_m, first_row + row)
        rows = len(scratch.counted) // LANES
        store(scratch.weights, row, geomagnetic * (1.0 - fraction))
        store(scratch.weights, rows + row, geomagnetic * fraction)
        store(scratch.weights, 2 * rows + row, excess * (1.0 - fraction))
        store(scratch.weights, 3 * rows + row, excess * fraction)


@inlined
def _plus_wave(
    total: tuple[Lanes, Lanes], table: Floats, at: int, lower: float, upper: float, wave: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """Return total + wave · F, where F is a weighted sum of the form factor in row `at` and of the next one."""
    real = fma(load(table, at), lower, load(table, at + 4) * upper)
    imaginary = fma(load(table, at + 1), lower, load(table, at + 5) * upper)
    return (
        total[0] + (real * wave[0] - imaginary * wave[1]),
        total[1] + fma(real, wave[1], imaginary * wave[0]),
    )


@inlined
def _sum_waves(front: _Front, row: int, count: int, scratch: _Scratch) -> None:
    """Put one row of frequencies into `scratch.sums`."""
    zero, table, weights = convert(0.0, np.float32), front.form_factors, scratch.weights
    geomagnetic = excess = (zero, zero)
    segments = np.uint64(len(scratch.counted))  # unsigned indices need no check for a negative value
    for number in range(count):
        segment, first = scratch.counted[number], 2 * (row * count + number)
        wave = load(scratch.waves, first), load(scratch.waves, first + 1)
        at = 4 * (row * table.shape[1] + scratch.place[segment])
        geomagnetic = _plus_wave(geomagnetic, table, at, weights[segment], weights[segment + segments], wave)
        of_excess = segment + segments + segments
        excess = _plus_wave(excess, table, at + 2, weights[of_excess], weights[of_excess + segments], wave)
    store(scratch.sums, 0, geomagnetic[0])
    store(scratch.sums, 1, geomagnetic[1])
    store(scratch.sums, 2, excess[0])
    store(scratch.sums, 3, excess[1])


@kernel
def _sum_along_axis(
    front: _Front, sources: Sources, showers: Ints, points: Floats, scratch: _Scratch, spectra: Floats
) -> None:
    """Add up the waves from all segments of the axis.

    `points` has one entry for each of `showers`, with the axes point × the fields of `_Point`. `spectra` is (G, Q) ×
    entry × magnetic field × point × frequency, with real and imaginary parts in turn.
    """
    (axis, currents), (_, _, fields, _, parts) = sources, spectra.shape
    segment_rows = len(scratch.counted) // LANES
    for entry, shower in enumerate(showers):
        for number, values in enumerate(points[entry]):
            point = _Point(values[0], values[1], values[2], values[3])
            count = _trace_rays(front, axis, shower, point, scratch)
            _make_waves(front, count, scratch)
            for field in range(fields):
                _weigh_segments(front, currents, (shower * fields + field) * segment_rows, point, scratch)
                for row in range(len(front.wavenumbers) // LANES):
                    _sum_waves(front, row, count, scratch)
                    for emission in range(2):
                        out = spectra[emission, entry, field, number, 2 * row * LANES :]
                        for lane in range(min(LANES, parts // 2 - row * LANES)):
                            out[2 * lane] = scratch.sums[2 * emission * LANES + lane]
                            out[2 * lane + 1] = scratch.sums[(2 * emission + 1) * LANES + lane]
