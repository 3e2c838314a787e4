"""The emission model's integral along the shower axis, compiled.

`radioeff/model/footprints/emission.py` gives the formulas, and the plain version that this one is tested against.

Each point takes three steps. The geometry is computed for sixteen segments of the axis at a time, one in each SIMD
lane. The other two steps take the frequencies in groups of eight, which fill half a vector. The waves are computed for
a couple of neighbouring segments at a time, one in each half. In their sums, one half holds the geomagnetic emission G
and the other the charge excess Q. The magnetic field enters only the sums, so several strengths of the field share
the first two steps.
"""

import functools
from typing import NamedTuple

import numpy as np

from radioeff.engine.simd.compiling import inlined, kernel
from radioeff.engine.simd.functions import ComplexLanes, absolute, clipped, cos_and_sin, exp, plus_product
from radioeff.engine.simd.lanes import (
    HALF,
    LANES,
    Lanes,
    aligned,
    aligned_rows,
    convert,
    fma,
    halves,
    if_less,
    load,
    load_at,
    load_halves,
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
_CANCELLED = 16.0  # a wave that is damped by more than e^−16 is left out
_GROUPS_BY_ROTATION = 4  # then the phases are computed afresh, since each rotation adds an error of up to 1e-5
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
    width_m: Floats  # of the shower front, at the same points
    currents: Currents  # shower × magnetic field × segment


class _Front(NamedTuple):
    """The air's refractivity per unit density, the frequencies, and the shower front's form factors."""

    refractivity_m3_kg: float
    wavenumbers: Floats  # per metre; see `_in_groups`
    turns_between_groups_per_m: float  # the phase that each metre of delay adds from one group to the next
    form_factors: Floats  # see `_form_factors`


class _Point(NamedTuple):
    """One of the `Points`."""

    distance_m: float
    along_m: float
    height_m: float
    depth_g_cm2: float  # vertical


class _IntegralScratch(NamedTuple):
    """The working memory for one point. Most arrays have one value for each segment."""

    delay_m: Floats  # for the segments' middles, and then for their ends
    step_m6: Floats  # the sixth power of the delay's change along the segment, over RESOLVED_RADIANS
    rotations: Floats  # (real, imaginary) × segment: the factor on a wave from one group to the next
    per_m: Floats  # 1 / R
    slant_width_m: Floats  # the front's width times sin ψ
    place: Ints  # the thickness as an index into the form factors
    weights: Floats  # (lower, upper entry of the form factors) × (G, Q) × segment
    counted: Ints  # for each group, a list of the couples whose waves do not cancel, by their first segment
    counts: Ints  # the lengths of these lists
    phases: Floats  # couple × (real, imaginary) × lane: the latest group's waves without their damping
    waves: Floats  # group × listed couple × (real, imaginary) × lane
    sums: Floats  # (real, imaginary) × (G, Q) × frequency in the group


def summed_spectra(
    footprint: EmissionFootprint, site: Site, axis: Axis, currents: Currents, shower: Ints, points: Points
) -> Spectra:
    """Return both spectra as row × point × frequency. `shower` gives each row's index in `axis` and `currents`."""
    spectra = spectra_in_fields(footprint, site, sources_of(footprint, axis, currents), shower, points)
    return Spectra(*(part[:, 0] for part in spectra))


def sources_of(footprint: EmissionFootprint, axis: Axis, currents: Currents) -> Sources:
    """Arrange showers for the compiled integral. `currents` may have several rows for each, one per magnetic field."""
    showers, segments = len(axis.distance_m), currents.excess_m.shape[-1]
    if segments % LANES:
        raise ValueError(f"The axis needs a multiple of {LANES} segments, and has {segments}.")
    order = np.r_[1 : 2 * segments : 2, 0 : 2 * segments : 2, [2 * segments] * LANES]
    return Sources(
        Axis(*(np.ascontiguousarray(values[:, order], np.float32) for values in axis)),
        np.ascontiguousarray(footprint.front_width_m(axis)[:, order], np.float32),
        Currents(*(np.array(values, np.float32, order="C").reshape(showers, -1, segments) for values in currents)),
    )


def spectra_in_fields(
    footprint: EmissionFootprint, site: Site, sources: Sources, shower: Ints, points: Points
) -> Spectra:
    """Return both spectra as row × magnetic field × point × frequency. `shower` gives each row's index in `sources`."""
    _, fields, segments = sources.currents.excess_m.shape
    k = wavenumbers_per_m(footprint.band_mhz)
    front = _Front(
        refractivity_m3_kg=footprint.refractivity / SEA_LEVEL_KG_M3,
        wavenumbers=aligned(np.tile(_in_groups(k), 2)),
        turns_between_groups_per_m=HALF * (k[1] - k[0]) * _TURNS_PER_RADIAN,
        form_factors=_form_factors(tuple(footprint.band_mhz), footprint.falloff, footprint.excess_size),
    )
    depth_g_cm2 = site.atmosphere.depth_g_cm2(site.altitude_m + points.height_m)
    places = np.stack(np.broadcast_arrays(*points, depth_g_cm2), axis=-1, dtype=np.float32)
    rows, count, _ = places.shape
    segment_rows, groups = segments // LANES, len(front.wavenumbers)
    scratch = _IntegralScratch(
        delay_m=aligned_rows(2 * segment_rows + 1, np.float32),
        step_m6=aligned_rows(segment_rows, np.float32),
        rotations=aligned_rows(2 * segment_rows, np.float32).reshape(2, segments),
        per_m=aligned_rows(segment_rows, np.float32),
        slant_width_m=aligned_rows(segment_rows, np.float32),
        place=aligned_rows(segment_rows, np.uint32),
        weights=aligned_rows(4 * segment_rows, np.float32).reshape(2, 2, segments),
        counted=np.zeros((groups, segments // 2), np.uint32),
        counts=np.zeros(groups, np.int64),
        phases=aligned_rows(segments, np.float32),
        waves=aligned_rows(groups * segments, np.float32).reshape(groups, -1),
        sums=aligned_rows(2, np.float32).reshape(2, 2, HALF),
    )
    spectra = np.empty((2, rows, fields, count, len(k)), np.complex64)
    _sum_along_axis(front, sources, shower.astype(np.int64), places.copy(), scratch, spectra.view(np.float32))
    return Spectra(*spectra)


def _in_groups(wavenumbers: Floats) -> Floats:
    """Return the wavenumbers in float32 as group × frequency, with the last one repeated to fill a group."""
    return np.pad(wavenumbers, (0, -len(wavenumbers) % HALF), mode="edge").astype(np.float32).reshape(-1, HALF)


@functools.lru_cache(maxsize=4)
def _form_factors(band_mhz: tuple[float, float], falloff: float, excess_size: float) -> Floats:
    """Return the form factor F = (1 − i k ℓ)^−falloff of a front of thickness ℓ, times the field's factor for k.

    The axes are group × thickness × (real, imaginary) × (G, Q) × frequency in the group. Linear interpolation in
    the thickness is good to falloff (falloff + 1) / 32768, which is 1e-4 for the fitted falloff.
    """
    bits = np.arange(_THINNEST_BITS, _THICKEST_BITS + (2 << _FRACTION_BITS), 1 << _FRACTION_BITS, dtype=np.uint32)
    k = _in_groups(wavenumbers_per_m(band_mhz))[:, None, None]
    radians = k * bits.view(np.float32)[:, None, None] * np.array([[1.0], [excess_size]], np.float32)
    size, phase = np.hypot(1, radians) ** np.float32(-falloff), np.float32(falloff) * np.arctan(radians)
    size = np.where(size < 1e-12, 0, size) * k * np.float32(FIELD_UV_M_MHZ)  # clear of slow subnormal numbers
    return aligned(np.stack([size * np.cos(phase), size * np.sin(phase)], axis=2))


@inlined
def _delay_m(front: _Front, sources: Sources, row: int, point: _Point) -> Lanes:
    """Return c times the delay, behind the shower front, of the waves from one row of points on the axis.

    It is the geometric detour plus the refractivity summed along the ray, as in `EmissionFootprint.delay_m`.
    """
    axis, width_m = sources.axis, load(sources.width_m, row)
    ahead_m = load(axis.distance_m, row) - point.along_m
    across_m2 = fma(width_m, width_m, point.distance_m**2)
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
def _trace_rays(front: _Front, sources: Sources, shower: int, point: _Point, scratch: _IntegralScratch) -> None:
    """Fill in each segment's delay, step, rotation, 1 / R, and the thickness that the front's width adds."""
    segments, axis_rows = len(scratch.place), sources.width_m.shape[1] // LANES
    for row in range(axis_rows):
        store(scratch.delay_m, row, _delay_m(front, sources, shower * axis_rows + row, point))
    for row in range(segments // LANES):
        lower_end = segments + row * LANES
        step_m = absolute(load_at(scratch.delay_m, lower_end + 1) - load_at(scratch.delay_m, lower_end))
        store(scratch.step_m6, row, _sixth_power(clipped(step_m * (1 / RESOLVED_RADIANS), 1e-4, 1e4)))
        cos, sin = cos_and_sin(load(scratch.delay_m, row) * front.turns_between_groups_per_m)
        store(scratch.rotations[0], row, cos)
        store(scratch.rotations[1], row, sin)
        ahead_m = load(sources.axis.distance_m, shower * axis_rows + row) - point.along_m
        width_m = load(sources.width_m, shower * axis_rows + row)
        per_m = 1.0 / sqrt(fma(ahead_m, ahead_m, fma(width_m, width_m, point.distance_m**2)))
        store(scratch.per_m, row, per_m)
        store(scratch.slant_width_m, row, width_m * per_m * point.distance_m)


@inlined
def _sixth_power(x: Lanes) -> Lanes:
    return (x * x * x) * (x * x * x)


@inlined
def _of_couple(values: Floats, first: int) -> Lanes:
    """Return the values of the segment `first` and of the next one, each in its half of the lanes."""
    return halves(values[first], values[np.uint32(first + 1)])  # an unsigned index needs no check for being negative


@inlined
def _list_couples(lowest_wavenumber: np.float32, step_m6: Floats, counted: Ints) -> int:
    """List the couples in which a segment's wave does not cancel at this wavenumber, and return their number."""
    count, longest_m6 = 0, np.float32(_CANCELLED / lowest_wavenumber**6)
    for couple in range(len(counted)):
        first = np.uint32(2 * couple)
        counted[np.uint32(count)] = first
        count += int(min(step_m6[first], step_m6[np.uint32(first + 1)]) < longest_m6)
    return count


@inlined
def _make_waves(front: _Front, group: int, scratch: _IntegralScratch) -> None:
    """Store exp(i k Δ) for a group's couples, damped where the phase changes too fast along the segment.

    The wavenumbers are equally spaced, so one rotation turns a group's phases into those of the next. Higher
    frequencies cancel sooner, so the next group needs no couple that this one lacks.
    """
    k, phases, waves = load(front.wavenumbers, group), scratch.phases, scratch.waves[group]
    scratch.counts[group] = _list_couples(front.wavenumbers[group, 0], scratch.step_m6, scratch.counted[group])
    counted, zero = scratch.counted[group, : scratch.counts[group]], convert(0.0, np.float32)
    for first in counted:
        if group % _GROUPS_BY_ROTATION:
            cos, sin = _of_couple(scratch.rotations[0], first), _of_couple(scratch.rotations[1], first)
            real, imaginary = plus_product((zero, zero), load(phases, first), load(phases, first + 1), cos, sin)
        else:
            real, imaginary = cos_and_sin(k * _TURNS_PER_RADIAN * _of_couple(scratch.delay_m, first))
        store(phases, first, real)
        store(phases, first + 1, imaginary)
    for number, first in enumerate(counted):
        size = exp(-_sixth_power(k) * _of_couple(scratch.step_m6, first))
        store(waves, 2 * number, size * load(phases, first))
        store(waves, 2 * number + 1, size * load(phases, first + 1))


@inlined
def _weigh_segments(currents: Currents, first_row: int, point: _Point, scratch: _IntegralScratch) -> None:
    """Store each segment's place among the form factors, and its currents over R times the interpolation's weights."""
    for row in range(len(scratch.place) // LANES):
        per_m = load(scratch.per_m, row)
        sin_view = per_m * point.distance_m
        thickness_m = load(currents.thickness_m, first_row + row) + load(scratch.slant_width_m, row)
        bits = reinterpret(clipped(thickness_m, _THINNEST_M, _THICKEST_M), np.uint32) - _THINNEST_BITS
        store(scratch.place, row, bits >> _FRACTION_BITS)
        fraction = convert(bits & ((1 << _FRACTION_BITS) - 1), np.float32) * 0.5**_FRACTION_BITS
        geomagnetic = per_m * load(currents.geomagnetic_m, first_row + row)
        excess = per_m * sin_view * load(currents.excess_m, first_row + row)
        for entry, weight in enumerate((1.0 - fraction, fraction)):
            store(scratch.weights[entry, 0], row, geomagnetic * weight)
            store(scratch.weights[entry, 1], row, excess * weight)


@inlined
def _plus_segment(
    total: ComplexLanes, form_factors: Floats, waves: Floats, start: int, segment: np.uint32, scratch: _IntegralScratch
) -> ComplexLanes:
    """Return total + wave · current · F / R, for a segment whose wave stands in `waves` from the index `start` on."""
    weights, row = scratch.weights, 2 * scratch.place[segment]
    lower = halves(weights[0, 0, segment], weights[0, 1, segment])
    upper = halves(weights[1, 0, segment], weights[1, 1, segment])
    real = fma(load(form_factors, row), lower, load(form_factors, row + 2) * upper)
    imaginary = fma(load(form_factors, row + 1), lower, load(form_factors, row + 3) * upper)
    cos, sin = load_halves(waves, start, start), load_halves(waves, start + LANES, start + LANES)
    return plus_product(total, real, imaginary, cos, sin)


@inlined
def _sum_waves(front: _Front, group: int, scratch: _IntegralScratch) -> None:
    """Put one group of frequencies into `scratch.sums`."""
    zero, form_factors, waves = convert(0.0, np.float32), front.form_factors[group], scratch.waves[group]
    even = odd = (zero, zero)  # Two separate sums do not have to wait for each other.
    for number in range(scratch.counts[group]):
        first, start = scratch.counted[group, number], 2 * LANES * number
        even = _plus_segment(even, form_factors, waves, start, first, scratch)
        odd = _plus_segment(odd, form_factors, waves, start + HALF, np.uint32(first + 1), scratch)
    store(scratch.sums, 0, even[0] + odd[0])
    store(scratch.sums, 1, even[1] + odd[1])


@kernel
def _sum_along_axis(
    front: _Front, sources: Sources, showers: Ints, points: Floats, scratch: _IntegralScratch, spectra: Floats
) -> None:
    """Add up the waves from all segments of the axis.

    `points` has one entry for each of `showers`, with the axes point × the fields of `_Point`. `spectra` is (G, Q) ×
    entry × magnetic field × point × frequency, with real and imaginary parts in turn.
    """
    _, _, fields, _, parts = spectra.shape
    segment_rows, groups = len(scratch.place) // LANES, len(front.wavenumbers)
    for entry, shower in enumerate(showers):
        for number, values in enumerate(points[entry]):
            point = _Point(values[0], values[1], values[2], values[3])
            _trace_rays(front, sources, shower, point, scratch)
            for group in range(groups):
                _make_waves(front, group, scratch)
            for field in range(fields):
                _weigh_segments(sources.currents, (shower * fields + field) * segment_rows, point, scratch)
                for group in range(groups):
                    _sum_waves(front, group, scratch)
                    for emission in range(2):
                        out = spectra[emission, entry, field, number, 2 * HALF * group :]
                        for lane in range(min(HALF, parts // 2 - HALF * group)):
                            out[2 * lane] = scratch.sums[0, emission, lane]
                            out[2 * lane + 1] = scratch.sums[1, emission, lane]
