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

from radioeff.engine.emission_sum import Points, summed_spectra
from radioeff.engine.lanes import LANES, aligned
from radioeff.model.axis import Axis, axis_of
from radioeff.model.footprints.emission import (
    REFERENCE_FIELD_UT,
    SEA_LEVEL_KG_M3,
    SEGMENTS,
    EmissionFootprint,
    Spectra,
    bend_of,
)
from radioeff.model.geometry import Site
from radioeff.model.pulse import frequencies_mhz
from radioeff.numeric_types import Floats

TERMS = 10  # polynomials across the band, which describe a pulse within about two inverse bandwidths of its centre
LEAST_C, MOST_C = 0.05, 5.0


class Frame(NamedTuple):
    """How antennas are put on the nodes: numbers for one table, or arrays over several."""

    distance_m: Any  # to Xmax, but well beyond any antenna's height
    radius_m: Any
    margin_m: Any
    shift_m: Any  # a higher antenna lies in thinner air, which acts as a larger distance from the axis


class SpectrumTable(NamedTuple):
    frame: Frame
    field_nodes: Floats  # asinh of the bend at Xmax
    bend_per_ut: float
    terms: Floats  # field node × row of nodes × TERMS × (G, Q) × (real, imaginary) × lane, times c / (1 − v)²
    largest_gain: Floats  # of (1 − v)² / c, in the cells around each node
    largest_distance_m: Floats  # from the axis, likewise
    largest_scaled_m: Floats  # ρ, likewise

    def field_weights(self, transverse_field_ut: Floats) -> Floats:
        """Lagrange's, as direction × field node."""
        gaps = np.arcsinh(self.bend_per_ut * transverse_field_ut)[:, None] - self.field_nodes
        others = ~np.eye(len(self.field_nodes), dtype=bool)
        above = np.prod(np.where(others, gaps[:, None], 1.0), axis=-1)
        return np.asarray(above / np.prod(np.where(others, self.field_nodes[:, None] - self.field_nodes, 1.0), axis=-1))


def node_counts(band_mhz: tuple[float, float], zenith_deg: float, height_m: float) -> tuple[int, int]:
    """Along u, and along v. The ring sharpens with the frequency."""
    along_u = int(np.interp(zenith_deg, [0, 25, 75, 87], [3, 6, 7, 14]))
    if height_m > 16 and zenith_deg < 60:
        along_u += 3
    return along_u, LANES * int(np.clip(band_mhz[1] / 40 + 3, 7, 20))


@functools.lru_cache(maxsize=16)
def polynomials(count: int) -> Floats:
    """frequency × TERMS, orthonormal."""
    return np.linalg.qr(np.polynomial.legendre.legvander((2 * np.arange(count) + 1) / count - 1, TERMS - 1)).Q


def cherenkov_angle(footprint: EmissionFootprint, site: Site, zenith_deg: Floats | float, distance_m: Floats) -> Floats:
    """In radians, at a distance up the axis."""
    density = site.atmosphere.density_kg_m3(site.slant_path(zenith_deg).height_m(distance_m))
    return np.asarray(np.sqrt(2 * footprint.refractivity * density / SEA_LEVEL_KG_M3))


@functools.lru_cache(maxsize=256)  # of about 0.5 MB each
def spectrum_table(
    footprint: EmissionFootprint, site: Site, zenith_deg: float, xmax_g_cm2: float, plane_m: float, height_m: float
) -> SpectrumTable:
    """For antennas within `height_m` of the plane at `plane_m` above the cores."""
    path, zenith = site.slant_path(zenith_deg), math.radians(zenith_deg)
    axis = axis_of(site, np.array([zenith_deg]), np.array([xmax_g_cm2]), SEGMENTS)
    to_xmax_m = np.maximum(path.distance_m(xmax_g_cm2), 0.0)
    plane_along_m, margin_m = plane_m / math.cos(zenith), 1.3 * height_m / math.cos(zenith)
    ahead_m = max(float(to_xmax_m) - plane_along_m, 0.0)
    ring_m = ahead_m * float(cherenkov_angle(footprint, site, zenith_deg, to_xmax_m))
    frame = Frame(
        distance_m=max(ahead_m, 3000.0 + 4 * margin_m),
        radius_m=1.2 * ring_m + 70.0,
        margin_m=margin_m,
        shift_m=_shift_m(footprint, site, axis, xmax_g_cm2, (ring_m + 30.0, plane_along_m, plane_m)),
    )
    along_u, along_v = node_counts(footprint.band_mhz, zenith_deg, height_m)
    u, v = np.meshgrid(np.linspace(-1, 1, along_u), np.arange(along_v) / along_v, indexing="ij")
    scaled_m = frame.radius_m * v / (1 - v)
    c = 1 / np.clip(1 + u * (scaled_m * math.tan(zenith) + margin_m) / frame.distance_m, 1 / MOST_C, 1 / LEAST_C)
    gain, distance_m = (1 - v) ** 2 / c, scaled_m * c

    bend_per_ut = float(bend_of(1.0, site.atmosphere.density_kg_m3(path.height_m(to_xmax_m))))
    field_nodes = _field_nodes(np.arcsinh(bend_per_ut * _transverse_range_ut(site, zenith_deg)))
    count, fields_ut = len(field_nodes), np.sinh(field_nodes) / bend_per_ut
    axis = Axis(*(np.repeat(values, count, axis=0) for values in axis))
    currents = footprint.currents(axis, np.full(count, xmax_g_cm2), fields_ut)
    along_m = plane_along_m + frame.distance_m * (1 - c)
    points = Points(distance_m.reshape(1, -1), along_m.reshape(1, -1), np.full((count, 1), plane_m))
    spectra = summed_spectra(footprint, site, axis, currents, np.arange(count), points)
    terms = _as_terms(spectra, fields_ut / REFERENCE_FIELD_UT, footprint.band_mhz)
    terms /= gain.reshape(-1, 1, 1)
    return SpectrumTable(
        frame=frame,
        field_nodes=field_nodes,
        bend_per_ut=bend_per_ut,
        terms=aligned(terms.reshape(count, -1, LANES, TERMS, 4).transpose(0, 1, 3, 4, 2)),
        largest_gain=_largest_around(gain),
        largest_distance_m=_largest_around(c * np.sqrt(scaled_m**2 + abs(frame.shift_m) * height_m)),
        largest_scaled_m=_largest_around(scaled_m),
    )


def _shift_m(footprint: EmissionFootprint, site: Site, axis: Axis, xmax_g_cm2: float, at_m: tuple[float, ...]) -> float:
    """The change of r² that best mimics, along the shower, how the delay changes with the antenna's height."""
    r, z, h = at_m
    here, higher, farther = (
        footprint.delay_m(site, axis, *moved_m)[0, 1::2]
        for moved_m in ((r, z, h), (r, z, h + 20.0), (math.sqrt(r**2 + 100.0), z, h))
    )
    charge = footprint.currents(axis, np.array([xmax_g_cm2]), np.zeros(1)).excess_m[0]
    covariance = np.cov((farther - here) / 100.0, (higher - here) / 20.0, aweights=charge**2 + 1e-9)
    return float(covariance[0, 1] / covariance[0, 0])


def _transverse_range_ut(site: Site, zenith_deg: float) -> Floats:
    """The least and the greatest B sin α over azimuth."""
    nearest, farthest = abs(zenith_deg - site.axis_zenith_deg), zenith_deg + site.axis_zenith_deg
    sines = np.sin(np.radians([nearest, farthest]))
    return np.asarray(np.linalg.norm(site.field_ut) * np.array([sines.min(), 1.0 if farthest > 90 else sines.max()]))


def _field_nodes(ends: Floats) -> Floats:
    """Chebyshev's."""
    count = min(2 + math.ceil(2 * np.ptp(ends)), 7) if np.ptp(ends) > 1e-3 else 1
    return np.asarray(ends.mean() + np.ptp(ends) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count))


def _as_terms(spectra: Spectra, strengths: Floats, band_mhz: tuple[float, float]) -> Floats:
    """field node × node × TERMS × 4. All pulses of a node are moved alike, to put their middle at t = 0."""
    count, middle = len(frequencies_mhz(band_mhz)), len(strengths) // 2
    # The mean turn of phase from one frequency to the next gives a pulse's time.
    geomagnetic, excess = (np.sum(one[middle, :, 1:] * one[middle, :, :-1].conj(), axis=-1) for one in spectra)
    turn = np.angle(np.float32(strengths[middle] ** 2) * geomagnetic + excess)
    earlier = np.exp(-1j * np.outer(turn, np.arange(count, dtype=np.float32)))
    # A phase that both pulses share changes no peak. Without it, the terms change slowly with the field.
    overlap = np.sum(spectra.geomagnetic * spectra.geomagnetic[middle].conj(), axis=-1, keepdims=True) + np.float32(
        1e-30
    )
    earlier = earlier * (overlap.conj() / abs(overlap))
    basis = polynomials(count).astype(np.complex64)
    return np.stack([(one * earlier) @ basis for one in spectra], axis=-1).view(np.float32)


def _largest_around(values: Floats) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, mode="edge"), (3, 3))
    return np.asarray(windows.max(axis=(-2, -1)).ravel(), np.float32)
