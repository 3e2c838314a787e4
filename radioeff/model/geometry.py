"""Frame, site and shower plane.

The frame is east, north, up in metres, with geographic north. Zenith and azimuth give where a
shower comes from; azimuth runs counter-clockwise from east. Declination is positive east of north.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radioeff.model.atmosphere import LINSLEY, Atmosphere, SlantPath
from radioeff.numeric_types import Floats, Ints, Numbers

# Closer to the axis than this, the polar angle in the shower plane has no meaning.
ON_AXIS_M = 1e-3
# The kernel takes cores in squares of this many steps.
TILE_WIDTH = 4


class Showers(NamedTuple):
    """Shower parameters: numbers, or arrays that broadcast against each other.

    Parameters
    ----------
    lg_energy : float or array
        lg(E / eV).
    xmax_g_cm2 : float or array
        Depth of the shower maximum, in g/cm².
    zenith_deg, azimuth_deg : float or array
        Where the shower comes from, in degrees. Azimuth runs counter-clockwise from east.
    core_east_m, core_north_m : float or array
        Where the axis meets the plane of the cores, in m.
    """

    lg_energy: Numbers
    xmax_g_cm2: Numbers
    zenith_deg: Numbers
    azimuth_deg: Numbers
    core_east_m: Numbers = 0.0
    core_north_m: Numbers = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(values) for values in self))

    @property
    def at_origin(self) -> "Showers":
        return self._replace(core_east_m=0.0, core_north_m=0.0)


class Cores(NamedTuple):
    """Some points of a square lattice."""

    first_m: Floats  # east and north of step (0, 0)
    step_m: float
    steps: Ints  # core × (east, north)

    @property
    def position_m(self) -> Floats:
        return np.asarray(self.first_m + self.step_m * self.steps)


@dataclass(frozen=True)
class Site:
    depth_g_cm2: float
    field_north_ut: float  # the horizontal component, towards magnetic north
    field_down_ut: float
    declination_deg: float
    atmosphere: Atmosphere = LINSLEY

    @property
    def altitude_m(self) -> float:
        """Of the plane of the cores."""
        return float(self.atmosphere.height_m(self.depth_g_cm2))

    def slant_path(self, zenith_deg: Numbers) -> SlantPath:
        return SlantPath(self.atmosphere, self.altitude_m, np.cos(np.radians(zenith_deg)))

    @property
    def field_ut(self) -> Floats:
        east, north = magnetic_to_geographic(self.field_north_ut, 0.0, self.declination_deg)
        return np.array([east, north, -self.field_down_ut])

    @property
    def axis_zenith_deg(self) -> float:
        """Zenith angle at which the field line meets the sky."""
        return float(np.degrees(np.arctan2(self.field_north_ut, abs(self.field_down_ut))))

    @property
    def axis_azimuth_deg(self) -> float:
        """Magnetic south where the field points down or is level, magnetic north where it points up."""
        return ((270.0 if self.field_down_ut >= 0 else 90.0) - self.declination_deg) % 360.0


class ShowerPlane(NamedTuple):
    """Unit vectors (last axis) along v×B and v×(v×B), and |v×B| = |B| sin α."""

    vxb: Floats
    vxvxb: Floats
    transverse_field_ut: Floats


def magnetic_to_geographic(north: Numbers, west: Numbers, declination_deg: float) -> tuple[Floats, Floats]:
    """East and north components of a vector given along magnetic north and west."""
    sin, cos = np.sin(np.radians(declination_deg)), np.cos(np.radians(declination_deg))
    return north * sin - west * cos, north * cos + west * sin


def azimuth_from_corsika(phi_deg: Numbers, declination_deg: Numbers) -> Floats:
    """CORSIKA counts the direction of travel, from magnetic north towards west."""
    return np.asarray((270.0 + phi_deg - declination_deg) % 360.0)


def source_direction(zenith_deg: Numbers, azimuth_deg: Numbers) -> Floats:
    """Unit vector (last axis) towards where the shower comes from."""
    zenith, azimuth = np.broadcast_arrays(np.radians(zenith_deg), np.radians(azimuth_deg))
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)


def _cross(a: Floats, b: Floats) -> Floats:
    """np.cross, which for a few hundred vectors spends most of its time on their axes."""
    return np.asarray(a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]], order="C")


def shower_plane(zenith_deg: Numbers, azimuth_deg: Numbers, field_ut: Floats) -> ShowerPlane:
    travel = -source_direction(zenith_deg, azimuth_deg)
    cross = _cross(travel, field_ut)
    transverse_ut = np.linalg.norm(cross, axis=-1)
    # For v ∥ B any direction across the axis serves; v is never level, so never along east.
    cross = np.where(transverse_ut[..., None] < 1e-7, _cross(travel, np.array([1.0, 0.0, 0.0])), cross)
    vxb = cross / np.linalg.norm(cross, axis=-1, keepdims=True)
    return ShowerPlane(vxb, _cross(travel, vxb), transverse_ut)


def geomagnetic_angle_deg(zenith_deg: Numbers, azimuth_deg: Numbers, field_ut: Floats) -> Floats:
    """Angle between the direction of travel and the field."""
    along_ut = np.sum(-source_direction(zenith_deg, azimuth_deg) * field_ut, axis=-1)
    across_ut = shower_plane(zenith_deg, azimuth_deg, field_ut).transverse_field_ut
    return np.asarray(np.degrees(np.arctan2(across_ut, along_ut)))


def depth_at_altitude_g_cm2(altitude_m: float) -> float:
    """Vertical depth in Linsley's US standard atmosphere (CORSIKA's model 1)."""
    return float(LINSLEY.depth_g_cm2(altitude_m))


def cell_of(values: Floats, nodes: Floats) -> tuple[Ints, Floats]:
    """Each value's interval between nodes, and how far along it lies. Values beyond the ends count as on them."""
    place = np.interp(values, nodes, np.arange(len(nodes)))
    cell = np.minimum(place.astype(int), len(nodes) - 2)
    return cell, place - cell
