"""The radio footprint: the most probable field strength at an antenna."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from radioeff.errors import InputError
from radioeff.model.geometry import ON_AXIS_M, Showers, Site, shower_plane
from radioeff.numeric_types import Floats, Numbers


@dataclass(frozen=True)
class ShowerView:
    """Showers as antennas see them. All arrays broadcast against each other."""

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


class Footprint(Protocol):
    """What a footprint of your own must have.

    It may also have a number `reach_m`: antennas farther than that from the axis then get no
    signal, and cost no time.
    """

    def signal_uv_m(self, view: ShowerView) -> Floats:
        """Most probable field strength in µV/m: finite, not negative, element by element."""
        ...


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


@dataclass(frozen=True)
class GaussianFootprint:
    """The Tunka-Rex form, with E in EeV and r the distance from the axis:

    a = (a0 + a1 E) + (a2 + a3 E) cos θ
    b = b0 − exp((D − b2) / b1)
    S = (E / κ) exp(a [(r − r1)² − (r0 − r1)²] + b (r − r0)) K
    K = sqrt(c0² + 2 c0 g sin α cos φg + g² sin² α),   g = |B| / B_ref
    """

    a0_per_m2: float
    a1_per_m2_eev: float
    a2_per_m2: float
    a3_per_m2_eev: float
    b0_per_m: float
    b1_g_cm2: float
    b2_g_cm2: float
    kappa_eev_m_v: float
    c0: float
    r0_m: float
    r1_m: float
    field_ref_ut: float

    def curvature_per_m2(self, lg_energy: Numbers, zenith_deg: Numbers) -> Floats:
        energy_eev = 10.0 ** (np.asarray(lg_energy) - 18.0)
        level = self.a0_per_m2 + self.a1_per_m2_eev * energy_eev
        tilt = self.a2_per_m2 + self.a3_per_m2_eev * energy_eev
        return np.asarray(level + tilt * np.cos(np.radians(zenith_deg)))

    def require_falling(self, lg_energy: Numbers, zenith_deg: Numbers) -> None:
        rising = self.curvature_per_m2(lg_energy, zenith_deg) >= 0
        if rising.any():
            energy, zenith = (np.broadcast_to(x, rising.shape)[rising][0] for x in (lg_energy, zenith_deg))
            raise InputError(
                f"At lg_energy {energy:g} and zenith {zenith:g}° the footprint grows with distance (a ≥ 0). "
                "Keep lg_energy lower, or give [footprint] constants that hold there."
            )

    def coefficients(
        self, lg_energy: Numbers, zenith_deg: Numbers, depth_to_ground_g_cm2: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """ln(E / κ in µV/m), a and b."""
        ln_scale = np.log(10.0) * (np.asarray(lg_energy) - 18.0) + np.log(1e6 / self.kappa_eev_m_v)
        slope = self.b0_per_m - np.exp((depth_to_ground_g_cm2 - self.b2_g_cm2) / self.b1_g_cm2)
        return ln_scale, self.curvature_per_m2(lg_energy, zenith_deg), slope

    def ln_signal(self, view: ShowerView) -> Floats:
        """ln(S in µV/m), with no check of a: a fit may pass through a ≥ 0 on its way."""
        ln_scale, a, b = self.coefficients(view.lg_energy, view.zenith_deg, view.depth_to_ground_g_cm2)
        r = view.axis_distance_m
        geomagnetic = view.transverse_field_ut / self.field_ref_ut
        asymmetry_squared = self.c0**2 + 2 * self.c0 * geomagnetic * view.cos_polar + geomagnetic**2
        lateral = a * ((r - self.r1_m) ** 2 - (self.r0_m - self.r1_m) ** 2) + b * (r - self.r0_m)
        return np.asarray(ln_scale + lateral + 0.5 * np.log(np.maximum(asymmetry_squared, 1e-300)))

    def signal_uv_m(self, view: ShowerView) -> Floats:
        self.require_falling(view.lg_energy, view.zenith_deg)
        return np.exp(self.ln_signal(view))

    def distance_at_m(self, signal_uv_m: float, showers: Showers, site: Site) -> Floats:
        """Distance from the axis beyond which the signal is lower on every side."""
        depth = depth_to_ground_g_cm2(site, showers.xmax_g_cm2, showers.zenith_deg)
        ln_scale, a, b = self.coefficients(showers.lg_energy, showers.zenith_deg, depth)
        transverse_ut = shower_plane(showers.zenith_deg, showers.azimuth_deg, site.field_ut)[2]
        shift_m = self.r0_m - self.r1_m
        with np.errstate(divide="ignore"):
            ln_strongest = np.log(abs(self.c0) + transverse_ut / self.field_ref_ut + 1e-30)
            c = ln_scale + ln_strongest - np.log(signal_uv_m) - a * shift_m**2 - b * shift_m
        root = np.sqrt(np.maximum(b**2 - 4 * a * c, 0.0))
        return np.asarray(np.maximum(self.r1_m - (b + root) / (2 * a), 0.0))
