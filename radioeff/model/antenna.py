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
_OHM_PER_TWO_PI = 59.958  # of the vacuum


class Antenna(Protocol):
    def effective_length(self, zenith_deg: Floats, azimuth_deg: Floats, frequency_mhz: Floats) -> Complexes:
        """direction × channel × (θ, φ) × frequency, for rows of directions."""
        ...


def sky_axes(zenith_deg: Numbers, azimuth_deg: Numbers) -> Floats:
    """… × (θ, φ) × (east, north, up)."""
    zenith, azimuth = np.broadcast_arrays(np.radians(zenith_deg), np.radians(azimuth_deg))
    down = np.stack([np.cos(zenith) * np.cos(azimuth), np.cos(zenith) * np.sin(azimuth), -np.sin(zenith)], -1)
    return np.stack([down, np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], -1)], -2)


@dataclass(frozen=True)
class ReflectingGround:
    """Level, and `depth_m` below the antenna."""

    depth_m: float
    permittivity: float  # relative
    conductivity_s_m: float

    def fresnel_reflection(self, zenith_deg: Floats, frequency_mhz: Floats) -> tuple[Complexes, Complexes]:
        """Fresnel's echo over the direct wave, as direction × frequency: in the plane of incidence, and across."""
        wavelength_m, cos = LIGHT_M_PER_US / frequency_mhz, np.cos(np.radians(zenith_deg))[:, None]
        permittivity = self.permittivity + 1j * _OHM_PER_TWO_PI * self.conductivity_s_m * wavelength_m
        root, later = np.sqrt(permittivity - 1 + cos**2), np.exp(4j * np.pi * self.depth_m * cos / wavelength_m)
        return later * (permittivity * cos - root) / (permittivity * cos + root), later * (cos - root) / (cos + root)


@dataclass(frozen=True)
class Dipoles:
    """Short ones with a flat response: in free space, each gives the field along its arm."""

    arms: tuple[tuple[float, float, float], ...]  # unit vectors: east, north, up
    ground: ReflectingGround | None

    def effective_length(self, zenith_deg: Floats, azimuth_deg: Floats, frequency_mhz: Floats) -> Complexes:
        arms, axes = np.array(self.arms), sky_axes(zenith_deg, azimuth_deg)
        level = np.einsum("ci,dpi->dcp", arms[:, :2], axes[..., :2])[..., None]
        upright = np.einsum("c,dp->dcp", arms[:, 2], axes[..., 2])[..., None]
        if self.ground is None:
            return np.asarray((level + upright) * np.ones(len(frequency_mhz), complex))
        in_plane, across = self.ground.fresnel_reflection(zenith_deg, frequency_mhz)
        # The mirror turns the level part of the field in the plane of incidence round, and keeps its upright part.
        level_gain = 1 + np.stack([-in_plane, across], axis=1)
        return np.asarray(level * level_gain[:, None] + upright * (1 + in_plane)[:, None, None])


@dataclass(frozen=True, eq=False)
class Pattern:
    """A table, linear between its nodes and periodic in azimuth."""

    zenith_deg: Floats
    azimuth_deg: Floats
    frequency_mhz: Floats
    length: Complexes  # zenith × azimuth × channel × (θ, φ) × frequency

    @cached_property
    def digest(self) -> str:
        parts = (self.zenith_deg, self.azimuth_deg, self.frequency_mhz, self.length.real, self.length.imag)
        # To five digits, so that machines whose sines differ in the last bit agree on the fingerprint.
        return hashlib.sha256(
            b"".join(np.rint(1e5 * part.astype(float)).astype("<i8").tobytes() for part in parts)
        ).hexdigest()[:16]

    def effective_length(self, zenith_deg: Floats, azimuth_deg: Floats, frequency_mhz: Floats) -> Complexes:
        first_deg = self.azimuth_deg[0]
        row, down = cell_of(zenith_deg, self.zenith_deg)
        column, across = cell_of(
            first_deg + (azimuth_deg - first_deg) % 360, np.append(self.azimuth_deg, first_deg + 360)
        )
        down, across, beside = (
            down[:, None, None, None],
            across[:, None, None, None],
            (column + 1) % len(self.azimuth_deg),
        )
        upper, lower = ((1 - across) * self.length[r, column] + across * self.length[r, beside] for r in (row, row + 1))
        on_sky, (step, onward) = (1 - down) * upper + down * lower, cell_of(frequency_mhz, self.frequency_mhz)
        return np.asarray((1 - onward) * on_sky[..., step] + onward * on_sky[..., step + 1])
