"""The geometry of showers relative to antennas, which is the input of every footprint.

v is a shower's direction of travel, B the geomagnetic field and α the angle between them. The shower plane is
perpendicular to v, and has the axes v×B and v×(v×B).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from radioeff.errors import InputError
from radioeff.model.geometry import ON_AXIS_M, Showers, Site, shower_plane, source_direction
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
    along_axis_m : array
        The antenna along the axis from the core, in m: positive towards the shower, where the signal is early.
    height_m : array
        The antenna above the plane of the cores, in m.
    site : Site
        Depth, field and atmosphere.
    """

    lg_energy: Floats
    xmax_g_cm2: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    depth_to_ground_g_cm2: Floats  # slant depth from Xmax to the ground, D
    transverse_field_ut: Floats  # |B| sin α
    vxb_m: Floats  # the antenna in the shower plane
    vxvxb_m: Floats
    along_axis_m: Floats = field(default_factory=lambda: np.zeros(()))
    height_m: Floats = field(default_factory=lambda: np.zeros(()))
    site: Site | None = None

    @cached_property
    def xmax_distance_m(self) -> Floats:
        """Return the distance from the core up the axis to Xmax, on a round Earth. It is negative below the ground."""
        return self.known_site.slant_path(self.zenith_deg).distance_m(self.xmax_g_cm2)

    @property
    def known_site(self) -> Site:
        """Return the site, or raise an InputError if the view has none."""
        if self.site is None:
            raise InputError("This ShowerView has no site. Give it one: site=workflow.site.")
        return self.site

    @cached_property
    def axis_distance_m(self) -> Floats:
        """Return the antenna's distance from the shower axis."""
        return np.sqrt(self.vxb_m**2 + self.vxvxb_m**2)

    @cached_property
    def cos_polar(self) -> Floats:
        """Return the cosine of the antenna's angle from +v×B in the shower plane. It is 0 on the axis."""
        distance_m = self.axis_distance_m
        return np.where(distance_m < ON_AXIS_M, 0.0, self.vxb_m / np.maximum(distance_m, ON_AXIS_M))


def depth_to_ground_g_cm2(site: Site, xmax_g_cm2: Numbers, zenith_deg: Numbers) -> Floats:
    """Return D = X_ground / cos θ − Xmax, the slant depth from Xmax to the ground in a flat atmosphere."""
    return np.asarray(site.depth_g_cm2 / np.cos(np.radians(zenith_deg)) - xmax_g_cm2)


def view_from(antennas_m: Floats, showers: Showers, site: Site) -> ShowerView:
    """Return the showers as each antenna sees them. The arrays gain a last axis over antennas.

    `antennas_m` has the axes antenna × (east, north, up). Heights count from the plane of the cores.
    """
    return paired_view(antennas_m, Showers(*(np.asarray(x, float)[..., None] for x in showers)), site)


def paired_view(antennas_m: Floats, showers: Showers, site: Site) -> ShowerView:
    """Return each shower as one antenna sees it. The showers' last axis runs over the rows of `antennas_m`."""
    lg_energy, xmax, zenith, azimuth, east, north = (np.atleast_1d(np.asarray(x, float)) for x in showers)
    plane = shower_plane(zenith, azimuth, site.field_ut)
    offset_m = (antennas_m[:, 0] - east, antennas_m[:, 1] - north, antennas_m[:, 2])

    def along(axis: Floats) -> Floats:
        return np.asarray(sum(offset_m[i] * axis[..., i] for i in range(3)))

    return ShowerView(
        lg_energy=lg_energy,
        xmax_g_cm2=xmax,
        zenith_deg=zenith,
        azimuth_deg=azimuth,
        depth_to_ground_g_cm2=depth_to_ground_g_cm2(site, xmax, zenith),
        transverse_field_ut=plane.transverse_field_ut,
        vxb_m=along(plane.vxb),
        vxvxb_m=along(plane.vxvxb),
        along_axis_m=along(source_direction(zenith, azimuth)),
        height_m=antennas_m[:, 2],
        site=site,
    )
