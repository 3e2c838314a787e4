"""Antennas, by their vector effective length H: a channel's voltage is H(f, θ, φ) · E(f).

H is given along the unit vectors of growing zenith angle and of growing azimuth, for a wave that comes from (θ, φ).
Its scale does not matter, since only ratios to the noise do. A delay multiplies it by exp(+2πi f t).
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from radioeff.model.geometry import cell_of
from radioeff.model.pulse import LIGHT_M_PER_US
from radioeff.numeric_types import Complexes, Floats, Numbers

MOST_CHANNELS = 3
ALIGNED_PHASES = "with aligned phases"  # this marks a pattern's digest
_OHM_PER_TWO_PI = 59.958  # the impedance of the vacuum, Z0 / 2π


class Antenna(Protocol):
    """An antenna with one or more channels, each of which gives one voltage."""

    def effective_length(self, zenith_deg: Floats, azimuth_deg: Floats, frequency_mhz: Floats) -> Complexes:
        """Return H with the axes direction × channel × (θ, φ) × frequency. The angles are 1-D arrays of one length."""
        ...


def sky_axes(zenith_deg: Numbers, azimuth_deg: Numbers) -> Floats:
    """Return the unit vectors of growing zenith angle and azimuth, with the axes … × (θ, φ) × (east, north, up)."""
    zenith, azimuth = np.broadcast_arrays(np.radians(zenith_deg), np.radians(azimuth_deg))
    down = np.stack([np.cos(zenith) * np.cos(azimuth), np.cos(zenith) * np.sin(azimuth), -np.sin(zenith)], -1)
    return np.stack([down, np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], -1)], -2)


@dataclass(frozen=True)
class ReflectingGround:
    """A level ground that lies `depth_m` below the antenna and reflects radio waves."""

    depth_m: float
    permittivity: float  # relative
    conductivity_s_m: float

    def fresnel_reflection(self, zenith_deg: Floats, frequency_mhz: Floats) -> tuple[Complexes, Complexes]:
        """Return the reflected wave divided by the direct wave, for two polarisations, as direction × frequency.

        Each is Fresnel's coefficient times the phase of the extra path, 2 · depth · cos θ. The coefficients are

            in the plane of incidence:   (ε cos θ − w) / (ε cos θ + w)
            perpendicular to it:         (cos θ − w) / (cos θ + w)
            w = sqrt(ε − sin² θ),   ε = permittivity + i · conductivity · wavelength · Z0 / 2π

        where Z0 is the impedance of the vacuum.
        """
        wavelength_m, cos = LIGHT_M_PER_US / frequency_mhz, np.cos(np.radians(zenith_deg))[:, None]
        permittivity = self.permittivity + 1j * _OHM_PER_TWO_PI * self.conductivity_s_m * wavelength_m
        root = np.sqrt(permittivity - 1 + cos**2)
        path_phase = np.exp(4j * np.pi * self.depth_m * cos / wavelength_m)
        in_plane = path_phase * (permittivity * cos - root) / (permittivity * cos + root)
        perpendicular = path_phase * (cos - root) / (cos + root)
        return in_plane, perpendicular


@dataclass(frozen=True)
class Dipoles:
    """Short dipoles with a flat frequency response. In free space, each measures the field along its arm."""

    arms: tuple[tuple[float, float, float], ...]  # unit vectors: east, north, up
    ground: ReflectingGround | None

    def effective_length(self, zenith_deg: Floats, azimuth_deg: Floats, frequency_mhz: Floats) -> Complexes:
        """Return H for the direct and the reflected wave together, as direction × channel × (θ, φ) × frequency."""
        arms, axes = np.array(self.arms), sky_axes(zenith_deg, azimuth_deg)
        horizontal = np.einsum("ci,dpi->dcp", arms[:, :2], axes[..., :2])[..., None]
        vertical = np.einsum("c,dp->dcp", arms[:, 2], axes[..., 2])[..., None]
        if self.ground is None:
            return np.asarray((horizontal + vertical) * np.ones(len(frequency_mhz), complex))
        in_plane, across = self.ground.fresnel_reflection(zenith_deg, frequency_mhz)
        # In the plane of incidence, reflection reverses the field's horizontal part and keeps its vertical part.
        horizontal_gain = 1 + np.stack([-in_plane, across], axis=1)
        return np.asarray(horizontal * horizontal_gain[:, None] + vertical * (1 + in_plane)[:, None, None])


def in_phase_with(reference: Complexes, length: Complexes) -> Complexes:
    """Return `length` times the phase factor that brings it closest to `reference`.

    The last two axes, component and frequency, share one factor. So the polarisation and the envelope stay the same.
    """
    overlap = np.sum(reference * length.conj(), axis=(-2, -1), keepdims=True)
    return np.asarray(length * np.exp(1j * np.angle(overlap)))


@dataclass(frozen=True, eq=False)
class Pattern:
    """A table of the effective length, without each direction's own delay.

    It is interpolated linearly, and is periodic in azimuth. Neighbouring directions are first brought into phase,
    since they would otherwise cancel.
    """

    zenith_deg: Floats
    azimuth_deg: Floats
    frequency_mhz: Floats
    length: Complexes  # zenith × azimuth × channel × (θ, φ) × frequency
    aligns_phases: bool = True  # false only in a store that was computed from the phases as they stood

    @cached_property
    def digest(self) -> str:
        """Return a short hash of the table, which stands for it in a workflow's fingerprint."""
        parts = (self.zenith_deg, self.azimuth_deg, self.frequency_mhz, self.length.real, self.length.imag)
        # To five digits, so that machines whose sines differ in the last bit agree on the fingerprint.
        digest = hashlib.sha256(
            b"".join(np.rint(1e5 * part.astype(float)).astype("<i8").tobytes() for part in parts)
        ).hexdigest()[:16]
        return f"{digest} {ALIGNED_PHASES}" if self.aligns_phases else digest

    def effective_length(self, zenith_deg: Floats, azimuth_deg: Floats, frequency_mhz: Floats) -> Complexes:
        """Return the interpolated H, with the axes direction × channel × (θ, φ) × frequency."""
        first_deg = self.azimuth_deg[0]
        row, down = cell_of(zenith_deg, self.zenith_deg)
        column, across = cell_of(
            first_deg + (azimuth_deg - first_deg) % 360, np.append(self.azimuth_deg, first_deg + 360)
        )
        down, across = down[:, None, None, None], across[:, None, None, None]  # fractions of a cell
        next_column = (column + 1) % len(self.azimuth_deg)

        def between(one: Complexes, other: Complexes, share: Floats) -> Complexes:
            return (1 - share) * one + share * (in_phase_with(one, other) if self.aligns_phases else other)

        upper, lower = (between(self.length[r, column], self.length[r, next_column], across) for r in (row, row + 1))
        on_sky = between(upper, lower, down)
        step, fraction = cell_of(frequency_mhz, self.frequency_mhz)
        return np.asarray((1 - fraction) * on_sky[..., step] + fraction * on_sky[..., step + 1])
