"""The emission's spectra for one zenith angle and Xmax, on nodes that serve every azimuth, core and energy.

A table is for antennas near one level plane. One at r from the axis, z along it from that plane and h above the
plane is put on the nodes by

    c = 1 − z / distance,   ρ² = (r / c)² + shift · h,   v = ρ / (ρ + radius),   u = z / c (ρ tan θ + margin)

so that the Cherenkov ring stays at one v from early to late, and the ground lies within −1 ≤ u ≤ 1.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.footprints.emission_integral import Points, sources_of, spectra_in_fields
from radioeff.engine.simd.lanes import LANES, aligned
from radioeff.model.axis import axis_of
from radioeff.model.footprints.emission import (
    REFERENCE_FIELD_UT,
    SEA_LEVEL_KG_M3,
    SEGMENTS,
    Currents,
    EmissionFootprint,
    Spectra,
    bend_of,
)
from radioeff.model.geometry import Site
from radioeff.model.pulse import frequencies_mhz
from radioeff.numeric_types import Floats

LEAST_C, MOST_C = 0.05, 5.0  # the range of c that the tables cover
_TYPICAL_XMAX_G_CM2 = 720.0


class Frame(NamedTuple):
    """The lengths that map antennas near one plane to u and v, for any Xmax.

    They are numbers, or arrays over planes.
    """

    distance_m: Any  # to a typical Xmax, but well beyond any antenna's height
    radius_m: Any  # a little beyond the Cherenkov ring; v is 1/2 there
    margin_m: Any  # along the axis, for the antennas' heights
    shift_m: Any  # a higher antenna lies in thinner air, which acts as a larger distance from the axis


class Nodes(NamedTuple):
    """The points of a table, as arrays of u × v. The `largest_…` arrays are flattened."""

    frame: Frame
    points: Points
    gain: Floats  # (1 − v)² / c, which the tables are divided by, to make them flatter
    largest_gain: Floats  # in the cells around each node
    largest_distance_m: Floats  # from the axis, likewise
    largest_scaled_m: Floats  # ρ, likewise


class SpectrumTable(NamedTuple):
    """The geomagnetic (G) and charge-excess (Q) spectra on the nodes, at a few strengths of the magnetic field."""

    field_nodes: Floats  # asinh of the magnetic deflection (`bend_of`) at Xmax
    bend_per_ut: float
    terms: Floats  # field node × row of nodes × term × (G, Q) × (real, imaginary) × lane

    def field_weights(self, transverse_field_ut: Floats) -> Floats:
        """Return the weights of Lagrange interpolation to these transverse fields, as direction × field node."""
        gaps = np.arcsinh(self.bend_per_ut * transverse_field_ut)[:, None] - self.field_nodes
        others = ~np.eye(len(self.field_nodes), dtype=bool)
        above = np.prod(np.where(others, gaps[:, None], 1.0), axis=-1)
        return np.asarray(above / np.prod(np.where(others, self.field_nodes[:, None] - self.field_nodes, 1.0), axis=-1))


@functools.lru_cache(maxsize=16)
def polynomials(band_mhz: tuple[float, float]) -> Floats:
    """Return orthonormal polynomials in frequency, as frequency × term.

    A few of them describe the spectrum of a pulse that lies within a few inverse bandwidths of t = 0.
    """
    count = len(frequencies_mhz(band_mhz))
    terms = int(np.clip(5 + (band_mhz[1] - band_mhz[0]) / 45, 6, 16))  # one more for every 45 MHz of bandwidth
    return np.linalg.qr(np.polynomial.legendre.legvander((2 * np.arange(count) + 1) / count - 1, terms - 1)).Q


def cherenkov_angle(footprint: EmissionFootprint, site: Site, zenith_deg: Floats | float, distance_m: Floats) -> Floats:
    """Return the Cherenkov angle √(2 (n − 1)) in radians, for the refractive index n at a distance up the axis."""
    density = site.atmosphere.density_kg_m3(site.slant_path(zenith_deg).height_m(distance_m))
    return np.asarray(np.sqrt(2 * footprint.refractivity * density / SEA_LEVEL_KG_M3))


@functools.lru_cache(maxsize=256)
def nodes_of(footprint: EmissionFootprint, site: Site, zenith_deg: float, plane_m: float, height_m: float) -> Nodes:
    """Return the nodes for antennas within `height_m` of the plane at `plane_m` above the cores."""
    zenith = math.radians(zenith_deg)
    to_xmax_m = np.maximum(site.slant_path(zenith_deg).distance_m(_TYPICAL_XMAX_G_CM2), 0.0)
    plane_along_m, margin_m = plane_m / math.cos(zenith), 1.3 * height_m / math.cos(zenith)
    ahead_m = max(float(to_xmax_m) - plane_along_m, 0.0)
    ring_m = ahead_m * float(cherenkov_angle(footprint, site, zenith_deg, to_xmax_m))
    # The numbers in this function only place the nodes. They set the error of interpolation, not the physics.
    frame = Frame(
        distance_m=max(ahead_m, 5000.0 + 4 * margin_m),
        radius_m=1.2 * ring_m + 70.0,
        margin_m=margin_m,
        shift_m=_shift_m(footprint, site, zenith_deg, (ring_m + 30.0, plane_along_m, plane_m)),
    )
    # Inclined showers change more from early to late antennas, so the nodes along u grow with the zenith angle.
    along_u = int(np.interp(zenith_deg, [0, 25, 75, 87], [3, 6, 8, 14]))
    if height_m > 16 and zenith_deg < 65:  # the shower's end is then near, and differs from one height to the next
        along_u += 4
    along_v = LANES * int(np.clip(footprint.band_mhz[1] / 40 + 3, 6, 20))  # the ring sharpens with the frequency
    u, v = np.meshgrid(np.linspace(-1, 1, along_u), np.arange(along_v) / along_v, indexing="ij")
    scaled_m = frame.radius_m * v / (1 - v)
    c = 1 / np.clip(1 + u * (scaled_m * math.tan(zenith) + margin_m) / frame.distance_m, 1 / MOST_C, 1 / LEAST_C)
    gain = (1 - v) ** 2 / c
    return Nodes(
        frame=frame,
        points=Points(scaled_m * c, plane_along_m + frame.distance_m * (1 - c), np.full(c.shape, plane_m)),
        gain=gain,
        largest_gain=_largest_around(gain),
        largest_distance_m=_largest_around(c * np.sqrt(scaled_m**2 + abs(frame.shift_m) * height_m)),
        largest_scaled_m=_largest_around(scaled_m),
    )


@functools.lru_cache(maxsize=256)  # of about 0.5 MB each
def spectrum_table(
    footprint: EmissionFootprint, site: Site, zenith_deg: float, xmax_g_cm2: float, plane_m: float, height_m: float
) -> SpectrumTable:
    """Compute the spectra on the nodes, by the integral along the axis, for one zenith angle, Xmax and plane."""
    path, nodes = site.slant_path(zenith_deg), nodes_of(footprint, site, zenith_deg, plane_m, height_m)
    to_xmax_m = np.maximum(path.distance_m(xmax_g_cm2, iterations=4), 0.0)  # it only places the field nodes
    density = site.atmosphere.density_kg_m3(path.height_m(to_xmax_m))
    bend_per_ut = float(bend_of(1.0, density))
    field_nodes = _field_nodes(np.arcsinh(bend_per_ut * _transverse_range_ut(site, zenith_deg)))
    count, fields_ut = len(field_nodes), np.sinh(field_nodes) / bend_per_ut

    segments = SEGMENTS if zenith_deg < 78 else SEGMENTS // 2  # a shower far from the ground needs fewer
    axis = axis_of(site, np.array([zenith_deg]), np.array([xmax_g_cm2]), segments)
    in_each_field = np.broadcast_arrays(*footprint.currents(axis, np.array([xmax_g_cm2]), fields_ut))
    sources = sources_of(footprint, axis, Currents(*in_each_field))
    points = Points(*(values.reshape(1, -1) for values in nodes.points))
    spectra = Spectra(*(part[0] for part in spectra_in_fields(footprint, site, sources, np.zeros(1, int), points)))
    terms = _as_terms(spectra, fields_ut / REFERENCE_FIELD_UT, footprint.band_mhz)
    terms /= nodes.gain.astype(np.float32).reshape(-1, 1, 1)
    in_lanes = terms.reshape(count, -1, LANES, *terms.shape[2:]).transpose(0, 1, 3, 4, 2)
    return SpectrumTable(field_nodes, bend_per_ut, aligned(in_lanes))


def _shift_m(footprint: EmissionFootprint, site: Site, zenith_deg: float, at_m: tuple[float, ...]) -> float:
    """Return the change of r² that has the same effect on the delays as raising the antenna by one metre.

    It is the slope of a linear regression along the shower, weighted by the squared excess charge. `at_m` is the
    antenna's (r, z, h).
    """
    (r, z, h), xmax = at_m, np.array([_TYPICAL_XMAX_G_CM2])
    axis = axis_of(site, np.array([zenith_deg]), xmax, SEGMENTS)
    # Finite differences, with steps of 20 m in height and 100 m² in r².
    here, higher, farther = (
        footprint.delay_m(site, axis, *moved_m)[0, 1::2]
        for moved_m in ((r, z, h), (r, z, h + 20.0), (math.sqrt(r**2 + 100.0), z, h))
    )
    charge = footprint.currents(axis, xmax, np.zeros(1)).excess_m[0]
    covariance = np.cov((farther - here) / 100.0, (higher - here) / 20.0, aweights=charge**2 + 1e-9)
    return float(covariance[0, 1] / covariance[0, 0])


def _transverse_range_ut(site: Site, zenith_deg: float) -> Floats:
    """Return the least and the greatest B sin α over azimuth, where α is the angle between the axis and the field."""
    nearest, farthest = abs(zenith_deg - site.axis_zenith_deg), zenith_deg + site.axis_zenith_deg
    sines = np.sin(np.radians([nearest, farthest]))
    return np.asarray(np.linalg.norm(site.field_ut) * np.array([sines.min(), 1.0 if farthest > 90 else sines.max()]))


def _field_nodes(ends: Floats) -> Floats:
    """Return one to seven Chebyshev nodes between the two `ends`: the wider the range, the more nodes."""
    count = min(2 + math.ceil(2 * np.ptp(ends)), 7) if np.ptp(ends) > 1e-3 else 1
    return np.asarray(ends.mean() + np.ptp(ends) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count))


def _as_terms(spectra: Spectra, strengths: Floats, band_mhz: tuple[float, float]) -> Floats:
    """Return the spectra's coefficients in `polynomials`, as field node × node × term × 4.

    The last axis is (G, Q) × (real, imaginary). All pulses of a node are first shifted by the same time, to put their
    middle at t = 0.
    """
    count, middle = len(frequencies_mhz(band_mhz)), len(strengths) // 2
    # The mean change of phase from one frequency to the next gives a pulse's time.
    geomagnetic, excess = (np.vecdot(part[middle, :, :-1], part[middle, :, 1:]) for part in spectra)
    phase_step = np.angle(np.float32(strengths[middle] ** 2) * geomagnetic + excess)
    phase = np.outer(-phase_step, np.arange(count, dtype=np.float32))
    time_shift = np.empty(phase.shape, np.complex64)
    time_shift.real, time_shift.imag = np.cos(phase), np.sin(phase)  # ten times faster than the complex exponential
    # A phase that both pulses share changes no peak. Without it, the terms change slowly with the field.
    overlap = np.vecdot(spectra.geomagnetic, spectra.geomagnetic[middle])[..., None] + np.float32(1e-30)
    basis, common = polynomials(band_mhz).astype(np.complex64), overlap / abs(overlap)
    return np.stack([(part * time_shift) @ basis * common for part in spectra], axis=-1).view(np.float32)


def _largest_around(values: Floats) -> Floats:
    """Return the maximum over each element and its eight neighbours, flattened."""
    for axis in (0, 1):
        places = np.arange(values.shape[axis])
        values = np.max([values.take(places + step, axis, mode="clip") for step in (-1, 0, 1)], axis=0)
    return np.asarray(values.ravel(), np.float32)
