"""The Gaussian footprint of Lenok and Schröder, arXiv:2208.07233, section 4.1.

It gives the signal S at an antenna, and holds for one site (Tunka), one band and zenith angles θ up to 55°:

    a = (a0 + a1 E) + (a2 + a3 E) cos θ                            (equation 3)
    b = b0 − exp((D − b2) / b1)                                    (equation 4)
    S = (E / κ) exp(a [(r − r1)² − (r0 − r1)²] + b (r − r0)) K     (equations 5 and 7)
    K = sqrt(c0² + 2 c0 g sin α cos φg + g² sin² α)                (equation 6, where g = 1)

E is the energy in EeV, r the antenna's distance from the axis, and D the slant depth from Xmax to the ground. α is the
angle between the direction of travel v and the geomagnetic field B. φg is the antenna's angle from v×B in the shower
plane. K adds the charge excess, of relative size c0, to the geomagnetic emission. The factor g = |B| / B_ref is our
addition, for other sites.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt

from radioeff.errors import InputError
from radioeff.model.footprints.interface import FootprintModel
from radioeff.model.footprints.view import ShowerView, depth_to_ground_g_cm2
from radioeff.model.geometry import Showers, Site, shower_plane
from radioeff.numeric_types import Floats, Numbers

# Tunka-Rex-like. This is NOT the collaboration's calibration: Lenok and Schröder print only some constants.
_ASSUMED = {
    "a0_per_m2": 0.19e-5,
    "a1_per_m2_eev": -1.63e-5,
    "a2_per_m2": -3.45e-5,
    "a3_per_m2_eev": 2.44e-5,
    "b0_per_m": 0.005,
    "b1_g_cm2": -566.0,
    "b2_g_cm2": -1864.0,
    "kappa_eev_m_v": 705.0,
    "c0": 0.085,
}
# As Lenok and Schröder give them.
_PUBLISHED = {"r0_m": 120.0, "r1_m": 180.0, "field_ref_ut": 60.3208, "spread": 0.145}


@dataclass(frozen=True)
class GaussianFootprint(FootprintModel):
    """The Gaussian footprint. The fields are the constants in this module's formulas, with their units."""

    a0_per_m2: float
    a1_per_m2_eev: float
    a2_per_m2: float
    a3_per_m2_eev: float
    b0_per_m: float
    b1_g_cm2: float
    b2_g_cm2: float
    kappa_eev_m_v: Annotated[float, Gt(0)]
    c0: float
    r0_m: Annotated[float, Ge(0)]
    r1_m: Annotated[float, Ge(0)]
    field_ref_ut: Annotated[float, Gt(0)]

    DEFAULTS: ClassVar[Mapping[str, Any]] = {
        **_ASSUMED,
        **_PUBLISHED,
        "lg_energy_range": [17.0, 18.3],
        "zenith_range_deg": [0.0, 55.0],
        "standing": dict.fromkeys(["model", *_PUBLISHED], "paper")
        | dict.fromkeys(_ASSUMED, "assumed: recalled from the Tunka-Rex literature, source not checked"),
    }

    @classmethod
    def fault_in(cls, constants: Mapping[str, Any]) -> str | None:
        return "needs a b1_g_cm2 of at least 10 in size" if abs(constants["b1_g_cm2"]) < 10 else None

    def curvature_per_m2(self, lg_energy: Numbers, zenith_deg: Numbers) -> Floats:
        """Return a, the coefficient of r² in ln S (equation 3)."""
        energy_eev = 10.0 ** (np.asarray(lg_energy) - 18.0)
        constant_term = self.a0_per_m2 + self.a1_per_m2_eev * energy_eev
        cosine_term = self.a2_per_m2 + self.a3_per_m2_eev * energy_eev
        return np.asarray(constant_term + cosine_term * np.cos(np.radians(zenith_deg)))

    def require_falling(self, lg_energy: Numbers, zenith_deg: Numbers) -> None:
        """Raise an InputError if a ≥ 0 for any shower, because its signal would grow with distance."""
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
        """Return ln(E / κ in µV/m), the curvature a (equation 3) and the slope b (equation 4)."""
        ln_scale = np.log(10.0) * (np.asarray(lg_energy) - 18.0) + np.log(1e6 / self.kappa_eev_m_v)
        slope = self.b0_per_m - np.exp((depth_to_ground_g_cm2 - self.b2_g_cm2) / self.b1_g_cm2)
        return ln_scale, self.curvature_per_m2(lg_energy, zenith_deg), slope

    def ln_signal(self, view: ShowerView) -> Floats:
        """Return ln(S in µV/m). The sign of a is not checked, because a fit may pass through a ≥ 0 on its way."""
        ln_scale, a, b = self.coefficients(view.lg_energy, view.zenith_deg, view.depth_to_ground_g_cm2)
        r = view.axis_distance_m
        geomagnetic = view.transverse_field_ut / self.field_ref_ut
        asymmetry_squared = self.c0**2 + 2 * self.c0 * geomagnetic * view.cos_polar + geomagnetic**2
        lateral = a * ((r - self.r1_m) ** 2 - (self.r0_m - self.r1_m) ** 2) + b * (r - self.r0_m)
        return np.asarray(ln_scale + lateral + 0.5 * np.log(np.maximum(asymmetry_squared, 1e-300)))

    def signal_uv_m(self, view: ShowerView) -> Floats:
        self.require_falling(view.lg_energy, view.zenith_deg)
        signals = np.exp(self.ln_signal(view))
        if not np.isfinite(signals).all():
            raise InputError("The Gaussian footprint gave an infinite signal: correct the constants in [footprint].")
        return signals

    def distance_at_m(self, signal_uv_m: float, showers: Showers, site: Site) -> Floats:
        self.require_falling(showers.lg_energy, showers.zenith_deg)
        return self._distance_at_m(signal_uv_m, showers, site)

    def faults(
        self, site: Site, lg_energy: Numbers, xmax_g_cm2: Numbers, zenith_deg: Numbers, threshold_uv_m: float
    ) -> list[str]:
        """Return a warning if, for any of these showers, the signal falls as the energy rises.

        d ln S / d ln E is tested at the distance where the signal equals the threshold, because the antennas there
        decide the trigger. The showers come from the azimuth opposite the geomagnetic field line.
        """
        energy, zenith = np.reshape(lg_energy, (-1, 1, 1)), np.unique(zenith_deg)
        xmax = np.array([[np.min(xmax_g_cm2)], [np.max(xmax_g_cm2)]])
        with np.errstate(all="ignore"):
            edge_m = self._distance_at_m(
                threshold_uv_m, Showers(energy, xmax, zenith, site.axis_azimuth_deg + 180), site
            )
        a_per_ln_energy = 10 ** (energy - 18) * (self.a1_per_m2_eev + self.a3_per_m2_eev * np.cos(np.radians(zenith)))
        ln_signal_per_ln_energy = 1 + a_per_ln_energy * ((edge_m - self.r1_m) ** 2 - (self.r0_m - self.r1_m) ** 2)
        wrong = ((ln_signal_per_ln_energy < 0) & (edge_m > self.r1_m)).any(axis=(0, 1))
        if not wrong.any():
            return []
        return [
            f"This result is wrong from zenith {zenith[wrong][0]:g}° on: the Gaussian form is used so far from the "
            'axis that its signal falls as the energy rises. Use the emission model: footprint.model = "emission".'
        ]

    def _distance_at_m(self, signal_uv_m: float, showers: Showers, site: Site) -> Floats:
        """Return the distance at which the signal falls to `signal_uv_m` on the footprint's strongest side.

        There K = |c0| + g sin α. With x = r − r1, the condition is a x² + b x + c = 0, and the outer root is taken. If
        the signal is never so high, the result is the distance of its maximum.
        """
        depth = depth_to_ground_g_cm2(site, showers.xmax_g_cm2, showers.zenith_deg)
        ln_scale, a, b = self.coefficients(showers.lg_energy, showers.zenith_deg, depth)
        transverse_ut = shower_plane(showers.zenith_deg, showers.azimuth_deg, site.field_ut).transverse_field_ut
        shift_m = self.r0_m - self.r1_m
        with np.errstate(divide="ignore"):
            ln_strongest = np.log(abs(self.c0) + transverse_ut / self.field_ref_ut + 1e-30)
            c = ln_scale + ln_strongest - np.log(signal_uv_m) - a * shift_m**2 - b * shift_m
        root = np.sqrt(np.maximum(b**2 - 4 * a * c, 0.0))
        return np.asarray(np.maximum(self.r1_m - (b + root) / (2 * a), 0.0))
