"""The emission model's integral along the shower axis, for sixteen points at a time, one in each SIMD lane.

`radioeff/model/footprints/emission.py` gives the formulas, and the plain version that this one is tested against.
"""

from typing import NamedTuple

import numpy as np

from radioeff.engine.simd.compiling import inlined, kernel
from radioeff.engine.simd.functions import absolute, arctan, clipped, cos_and_sin, exp, ln
from radioeff.engine.simd.lanes import LANES, Lanes, aligned_rows, any_less, fma, if_less, load, sqrt, store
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
_CANCELLED = -16.0  # ln of a weight too small to count


class Points(NamedTuple):
    """The places at which the field is computed, as row × point. A row belongs to one shower."""

    distance_m: Floats  # from the axis
    along_m: Floats
    height_m: Floats


class _Wave(NamedTuple):
    """The contribution of one segment of the axis at one frequency, as a weight and a phase."""

    ln_size: Lanes  # ln of the weight that removes a segment across which the phase changes too fast
    turns: Lanes  # the phase over 2π


class _Front(NamedTuple):
    """The footprint's parameters of the shower front, and the air's refractivity per unit density."""

    width_m: float
    falloff: float
    excess_size: float
    refractivity_m3_kg: float


def summed_spectra(
    footprint: EmissionFootprint, site: Site, axis: Axis, currents: Currents, shower: Ints, points: Points
) -> Spectra:
    """Return both spectra as row × point × frequency. `shower` gives each row's index in `axis` and `currents`."""
    rows, count = np.broadcast_shapes(*(values.shape for values in points))
    groups = (count + LANES - 1) // LANES

    def in_lanes(values: Floats) -> Floats:
        padded = np.zeros((rows, groups * LANES), np.float32)
        padded[:, :count] = values
        return padded

    k = wavenumbers_per_m(footprint.band_mhz).astype(np.float32)
    front = _Front(
        width_m=float(footprint.width_m),
        falloff=float(footprint.falloff),
        excess_size=float(footprint.excess_size),
        refractivity_m3_kg=footprint.refractivity / SEA_LEVEL_KG_M3,
    )
    sums = aligned_rows(rows * groups * len(k) * 4, np.float32)
    _sum_along_axis(
        front,
        Axis(*(np.ascontiguousarray(values, np.float32) for values in axis)),
        Currents(*(np.ascontiguousarray(values, np.float32) for values in currents)),
        np.repeat(shower, groups).astype(np.int64),
        Points(*map(in_lanes, points)),
        in_lanes(site.atmosphere.depth_g_cm2(site.altitude_m + points.height_m)),
        k,
        sums,
    )
    by_point = np.ascontiguousarray(sums.reshape(rows, groups, len(k), 2, 2, LANES).transpose(3, 0, 1, 5, 2, 4))
    spectra = by_point.view(np.complex64).reshape(2, rows, -1, len(k))[:, :, :count]
    return Spectra(*(spectra * (np.float32(FIELD_UV_M_MHZ) * k)))


@inlined
def _delay_m(front: _Front, axis: Axis, at: tuple[int, int], points: Points, depth_g_cm2: Floats, row: int) -> Lanes:
    """Return c times the delay, behind the shower front, of a wave from the axis point `at` = (shower, index).

    It is the geometric detour plus the refractivity summed along the ray, as in `EmissionFootprint.delay_m`.
    """
    r, ahead_m = load(points.distance_m, row), axis.distance_m[at] - load(points.along_m, row)
    across_m2 = fma(r, r, front.width_m**2)
    length_m2 = fma(ahead_m, ahead_m, across_m2)
    length_m = sqrt(length_m2)
    rise_m = axis.rise_m[at] - load(points.height_m, row)
    column_kg_m2 = (load(depth_g_cm2, row) - axis.vertical_depth_g_cm2[at]) * KG_M2_PER_G_CM2
    density = if_less(absolute(rise_m), LEVEL_RAY_M, axis.density_kg_m3[at], column_kg_m2 / rise_m)
    air_kg_m2 = length_m * density * exp(clipped(length_m2 * axis.sag_per_m2[at], 0.0, 1.0)) * axis.exact_on_axis[at]
    # R − (s − z), in a form that does not cancel in float32.
    detour_m = if_less(0.0, ahead_m, across_m2 / (length_m + ahead_m), length_m - ahead_m)
    return fma(air_kg_m2, front.refractivity_m3_kg, detour_m)


@inlined
def _add_wave(sums: Floats, at: int, size: Lanes, wave: _Wave, thickness: Lanes, falloff: float) -> None:
    """Add size · F · wave to the real and the imaginary sum in the rows `at` and `at + 1`.

    F = (1 − i · thickness)^(−falloff) is the form factor of the shower front, whose thickness is given as a phase in
    radians.
    """
    size = size * exp(fma(ln(fma(thickness, thickness, 1.0)), -falloff / 2, wave.ln_size))
    cos, sin = cos_and_sin(fma(arctan(thickness), falloff * _TURNS_PER_RADIAN, wave.turns))
    store(sums, at, fma(size, cos, load(sums, at)))
    store(sums, at + 1, fma(size, sin, load(sums, at + 1)))


@kernel
def _sum_along_axis(
    front: _Front,
    axis: Axis,
    currents: Currents,
    showers: Ints,
    points: Points,
    depth_g_cm2: Floats,
    wavenumbers: Floats,
    sums: Floats,
) -> None:
    """Add up the waves from all segments of the axis.

    `sums` is row × frequency × (geomagnetic, charge excess) × (real, imaginary) × lane. Even indices of the axis are
    the ends of segments, and odd ones their middles.
    """
    for row, shower in enumerate(showers):
        r, z = load(points.distance_m, row), load(points.along_m, row)
        upper_m = _delay_m(front, axis, (shower, 0), points, depth_g_cm2, row)
        for segment in range(currents.excess_m.shape[1]):
            lower_m, middle = upper_m, 2 * segment + 1
            middle_m = _delay_m(front, axis, (shower, middle), points, depth_g_cm2, row)
            upper_m = _delay_m(front, axis, (shower, middle + 1), points, depth_g_cm2, row)
            step_m = clipped(absolute(upper_m - lower_m) * (1 / RESOLVED_RADIANS), 1e-4, 1e4)
            step_m3 = step_m * step_m * step_m

            ahead_m = axis.distance_m[shower, middle] - z
            per_m = 1.0 / sqrt(fma(ahead_m, ahead_m, fma(r, r, front.width_m**2)))
            sin_view = r * per_m
            thickness_m = fma(sin_view, front.width_m, currents.thickness_m[shower, segment])
            geomagnetic = per_m * currents.geomagnetic_m[shower, segment]
            excess = per_m * sin_view * currents.excess_m[shower, segment]

            for frequency, k in enumerate(wavenumbers):
                wave = _Wave(step_m3 * step_m3 * -(k**6), middle_m * (k * _TURNS_PER_RADIAN))
                if not any_less(_CANCELLED, wave.ln_size):
                    break
                at, excess_k = 4 * (row * len(wavenumbers) + frequency), k * front.excess_size
                _add_wave(sums, at, geomagnetic, wave, thickness_m * k, front.falloff)
                _add_wave(sums, at + 2, excess, wave, thickness_m * excess_k, front.falloff)
