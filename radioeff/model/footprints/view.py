"""Showers as antennas see them: what every footprint is a function of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radioeff.model.geometry import ON_AXIS_M, Showers, Site, shower_plane
from radioeff.numeric_types import Floats, Numbers


@dataclass(frozen=True)
class ShowerView:
    """Showers as antennas see them. All arrays broadcast against each other.

    Parameters
    ----------
    lg_energy : array
        lg(E / eV).
    xmax_g_cm2 : array
        Depth of the shower maximum, in g/cm².
    zenith_deg, azimuth_deg : array
        Where the shower comes from, in degrees.
    depth_to_ground_g_cm2 : array
        D, the slant depth from Xmax to the ground in a flat atmosphere, in g/cm².
    transverse_field_ut : array
        The field across the axis, B sin α, in µT.
    vxb_m, vxvxb_m : array
        The antenna in the shower plane, in m.
    """

    lg_energy: Floats
    xmax_g_cm2: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    depth_to_ground_g_cm2: Floats  # slant depth from Xmax to the ground, D
    transverse_field_ut: Floats  # |B| sin α
    vxb_m: Floats  # the antenna in the shower plane
    vxvxb_m: Floats

    @cached_property
    def axis_distance_m(self) -> Floats:
        return np.sqrt(self.vxb_m**2 + self.vxvxb_m**2)

    @cached_property
    def cos_polar(self) -> Floats:
        """cos φg, measured from +v×B; 0 on the axis."""
        distance_m = self.axis_distance_m
        return np.where(distance_m < ON_AXIS_M, 0.0, self.vxb_m / np.maximum(distance_m, ON_AXIS_M))


def depth_to_ground_g_cm2(site: Site, xmax_g_cm2: Numbers, zenith_deg: Numbers) -> Floats:
    return np.asarray(site.depth_g_cm2 / np.cos(np.radians(zenith_deg)) - xmax_g_cm2)


def view_from(antennas_m: Floats, showers: Showers, site: Site) -> ShowerView:
    """Add a last axis over antennas, whose heights count from the plane of the cores."""
    lg_energy, xmax, zenith, azimuth, east, north = (np.asarray(x, float)[..., None] for x in showers)
    plane = shower_plane(zenith, azimuth, site.field_ut)
    offset_m = (antennas_m[:, 0] - east, antennas_m[:, 1] - north, antennas_m[:, 2])

    def along(axis: Floats) -> Floats:
        return np.asarray(sum(offset_m[i] * axis[..., i] for i in range(3)))

    depth = depth_to_ground_g_cm2(site, xmax, zenith)
    return ShowerView(
        lg_energy, xmax, zenith, azimuth, depth, plane.transverse_field_ut, along(plane.vxb), along(plane.vxvxb)
    )
