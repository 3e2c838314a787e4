"""A physical footprint for any site, band and zenith angle: the shower's currents, summed along its axis.

A shower radiates as a transverse current (geomagnetic emission, G) and as a moving net charge (charge excess, Q).
The idea follows Kahn and Lerche (1966) and the program MGMR3D. The formulas below are radioeff's own, and their named
constants are fitted to simulations; docs/emission.md gives the fit and its accuracy.

s runs up the axis from the core. X and ρ are the slant depth and the air's density at s. The antenna is at the distance
r from the axis, and at z along it. v is the direction of travel, B⊥ the geomagnetic field across it, k = 2π f / c the
wavenumber, and b = (B⊥ / 50 µT) (0.185 kg/m³ / ρ) measures how far the field bends particles:

    x = X − Xmax + lead + lead_slope (Xmax − 700)
    N(x) = 6.25e8 (E / EeV) exp(xmax_slope (Xmax − 700) / 100) (1 + x / 900)^16 exp(−x / 56.25)
    w = width (0.74 kg/m³ / ρ)^width_power
    R = sqrt(r² + w² + (s − z)²),   sin ψ = r / R
    Δ = R − (s − z) + refractivity · ∫ ρ / ρ(sea level) along the ray
    ℓ = thickness + bending · b² + w · sin ψ
    F(k) = (1 − i k ℓ)^−falloff
    u = drift (B⊥ / 50 µT) / sqrt(1 + (saturation · b)²)
    ε = excess (ρ / 0.74 kg/m³)^excess_power
    G = (µ0 / 4π) e 2πf ∫ ds N(x)               u       F(k)               exp(i k Δ) / R
    Q = (µ0 / 4π) e 2πf ∫ ds N(x + excess_lead) ε sin ψ F(excess_size · k) exp(i k Δ) / R

N is the number of particles, R the distance to the antenna, ψ the viewing angle, and Δ the wave's delay as a length.
w and ℓ are the width and the thickness of the shower front, and F is the form factor of particles that lag behind it
by a gamma distribution. u is the drift velocity over c, and ε the net charge per particle. N fades out over the last
30 m above the ground. `xmax_slope` stands for the electromagnetic share of the energy, which is larger in a deeper
shower. The net charge peaks `excess_lead` before the current. The electric field is G along v×B, plus Q pointing away
from the axis.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from annotated_types import Ge, Gt, Interval

from radioeff.model.axis import Axis, air_along_ray_kg_m2, axis_of
from radioeff.model.footprints.interface import FootprintModel, Limit, beyond_range, outside, stated_range
from radioeff.model.footprints.view import ShowerView
from radioeff.model.geometry import ON_AXIS_M, Showers, Site
from radioeff.model.profile import PARTICLES_PER_EEV, gaisser_hillas
from radioeff.model.pulse import LIGHT_M_PER_US, envelope_peak, frequencies_mhz
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Complexes, Floats, Numbers

REFERENCE_FIELD_UT = 50.0
SEGMENTS = 96
SEA_LEVEL_KG_M3 = 1.2298  # in Linsley's atmosphere
# Reference values. Other choices would only rescale the fitted constants.
_THIN_AIR_KG_M3, _DENSE_AIR_KG_M3 = 0.185, 0.74
_REFERENCE_XMAX_G_CM2 = 700.0
FIELD_UV_M_MHZ = 1e-7 * 1.602176634e-19 * 299792458.0 * 1e12  # (µ0 / 4π) e c in µV per MHz, for k in 1/m
# Assumed. A current that ended abruptly at the ground would radiate at all frequencies; a real, wide front does not.
_FADE_M = 30.0
# If the phase changes by more than this along a segment, its waves cancel. One sample misses that, so we damp it.
# Against 768 segments, 3 damps strong signals by up to 1 %, and 4 leaves ripples on the flank of a near shower.
RESOLVED_RADIANS = 3.5
_POINTS_PER_BLOCK = 32
# The stated range of the model.
_BAND_RANGE_MHZ = (30.0, 350.0)
_FIELD_RANGE_UT = (20.0, 67.0)
_XMAX_RANGE_G_CM2 = (450.0, 1100.0)
# What the fitted data cover; see docs/emission.md.
_NEAREST_XMAX_M = 2000.0
_SIMULATED_LG_ENERGY = (16.5, 18.85)
_RING_TOO_NARROW_DEG = 82.0
# The factors by which the field may be wrong beyond these limits. The first is the threshold's offset from GRAND's
# beyond 82°, 0.1 in lg E (docs/trust.md), and is assumed near the ground too. The second is assumed.
_GEOMETRY_DOUBT, _ENERGY_DOUBT = 1.25, 1.1
_WEAK_FIELD_BAND_END_MHZ = 200.0
_WEAK_FIELD_UT = 40.0  # assumed: about halfway between the parametrisations' field and the simulations'

# scripts/fit_emission.py prints these.
FITTED = {
    "xmax_slope": 0.01575,
    "drift": 0.006956,
    "saturation": 1.108,
    "excess": 0.06528,
    "excess_power": 1.269,
    "excess_size": 1.56,
    "thickness_m": 0.7609,
    "bending_m": 0.1828,
    "width_m": 12.21,
    "falloff": 1.338,
    "refractivity": 0.0003137,
    "lead_g_cm2": 43.98,
    "excess_lead_g_cm2": 67.01,
    "lead_slope": 0.07392,
    "width_power": 0.4129,
}
# The scatter of simulations around the model: among one shower's antennas, and from shower to shower.
_SPREADS = {"spread": 0.093, "shower_spread": 0.086}
_STANDING = (
    "fitted to public simulations: 27 CoREAS and ZHAireS showers from 0° to 88° in 30 to 350 MHz, "
    "nearly all in fields near 55 µT, the radiated energy of 172 steep CoREAS showers, and parametrisations for 22 µT"
)


class Currents(NamedTuple):
    """The sources of the emission at 1 EeV, integrated over each segment. Each array has the axes shower × segment."""

    geomagnetic_m: Floats  # N u ds, per B⊥ / 50 µT
    excess_m: Floats  # N ε ds
    thickness_m: Floats  # seen along the axis


class Spectra(NamedTuple):
    """The spectra G (for B⊥ = 50 µT) and Q, in µV/m per MHz. Each has the axes … × frequency."""

    geomagnetic: Complexes
    excess: Complexes


@dataclass(frozen=True)
class EmissionFootprint(FootprintModel):
    """The footprint from the shower's currents. The fields are the constants in this module's formulas.

    `scale` is a further factor on the electric field.
    """

    band_mhz: tuple[float, float]
    scale: Annotated[float, Gt(0)]
    drift: Annotated[float, Gt(0)]
    saturation: Annotated[float, Ge(0)]
    excess: Annotated[float, Ge(0)]
    excess_power: Annotated[float, Interval(ge=-3, le=3)]
    excess_size: Annotated[float, Interval(gt=0, le=20)]
    thickness_m: Annotated[float, Interval(ge=0.01, le=100)]
    bending_m: Annotated[float, Interval(ge=0, le=100)]
    width_m: Annotated[float, Interval(ge=1, le=1000)]
    falloff: Annotated[float, Interval(gt=0, le=5)]
    refractivity: Annotated[float, Interval(ge=1e-4, le=1e-3)]
    lead_g_cm2: Annotated[float, Interval(ge=-200, le=200)]
    # Older stores lack these four. With 0, each has no effect.
    excess_lead_g_cm2: Annotated[float, Interval(ge=-200, le=200)] = 0.0
    lead_slope: Annotated[float, Interval(ge=-0.5, le=0.5)] = 0.0
    width_power: Annotated[float, Interval(ge=0, le=1.5)] = 0.0
    xmax_slope: Annotated[float, Interval(ge=-0.2, le=0.2)] = 0.0

    DEFAULTS: ClassVar[Mapping[str, Any]] = {
        "scale": 1.0,
        **FITTED,
        **_SPREADS,
        "lg_energy_range": [16.0, 20.0],
        "zenith_range_deg": [0.0, 87.0],
        "standing": dict.fromkeys(["model", "scale", *FITTED, *_SPREADS], _STANDING),
    }

    @property
    def band(self) -> tuple[float, float]:
        return self.band_mhz

    @classmethod
    def fault_in(cls, constants: Mapping[str, Any]) -> str | None:
        if "band_mhz" not in constants:
            return "needs the antennas' band, as in band_mhz = [30, 80]"
        low, high = constants["band_mhz"]
        if not 10 <= low <= high - 5 or high > min(1200, 20 * low):
            return (
                f"has band_mhz = [{low:g}, {high:g}]; give [low, high] in MHz, between 10 and 1200, "
                "at least 5 wide, and with high at most 20 times low"
            )
        return None

    def warnings(self, site: Site) -> list[str]:
        field_ut = np.linalg.norm(site.field_ut).round(1)
        found = [
            *beyond_range("band_mhz", self.band_mhz, _BAND_RANGE_MHZ),
            *beyond_range("The field in µT", field_ut, _FIELD_RANGE_UT),
        ]
        if not found and field_ut < _WEAK_FIELD_UT and self.band_mhz[1] > _WEAK_FIELD_BAND_END_MHZ:
            found.append(
                f"The emission model was not tested above {_WEAK_FIELD_BAND_END_MHZ:g} MHz in a field as weak as "
                f"{field_ut:g} µT. The whole result is extrapolated."
            )
        return found

    def limits(self, site: Site) -> list[Limit]:
        def xmax_distance_m(showers: Showers) -> Floats:
            return site.slant_path(showers.zenith_deg).distance_m(showers.xmax_g_cm2)

        low, high = _SIMULATED_LG_ENERGY
        return [
            stated_range("Xmax", _XMAX_RANGE_G_CM2, lambda showers: showers.xmax_g_cm2),
            Limit(
                "with Xmax below the ground",
                "The emission model cuts them off at the ground. Only their mean radiated energy was tested.",
                lambda showers: xmax_distance_m(showers) < 0,
            ),
            Limit(
                f"with Xmax within {_NEAREST_XMAX_M / 1000:g} km of the ground",
                "The emission model's footprint was not tested so near, only the mean radiated energy.",
                lambda showers: ~outside(xmax_distance_m(showers), (0.0, _NEAREST_XMAX_M)),
                _GEOMETRY_DOUBT,
            ),
            Limit(
                f"with lg E outside the simulated {low:g} to {high:g}",
                "The emission model assumes that their field is proportional to the energy.",
                lambda showers: outside(showers.lg_energy, _SIMULATED_LG_ENERGY),
                _ENERGY_DOUBT,
            ),
            Limit(
                f"from beyond {_RING_TOO_NARROW_DEG:g}°",
                "Their ring is narrower in the emission model than in simulations.",
                lambda showers: outside(showers.zenith_deg, (0.0, _RING_TOO_NARROW_DEG)),
                _GEOMETRY_DOUBT,
            ),
        ]

    def signal_uv_m(self, view: ShowerView) -> Floats:
        """Return the peak of the electric field's envelope within the band."""
        peaks = np.empty(_geometry_shape(view))
        for points, field in self.field_spectra(view):
            peaks.flat[points] = envelope_peak(field, self.band_mhz)
        return np.asarray(peaks * energy_factor(view.lg_energy))

    def channel_signals_uv_m(self, view: ShowerView, receiver: Receiver) -> Floats:
        """Return the pulse height in each of the receiver's channels, along a new last axis."""
        shape, directions = _geometry_shape(view), np.broadcast_shapes(view.zenith_deg.shape, view.azimuth_deg.shape)
        response = receiver.response_in_shower_plane(view.known_site, view.zenith_deg, view.azimuth_deg)
        direction = np.broadcast_to(np.arange(len(response)).reshape(directions), shape).ravel()
        heights = np.empty((len(direction), receiver.channels))
        for points, field in self.field_spectra(view):
            heights[points] = receiver.heights_uv_m(field, response[direction[points]])
        return np.asarray(heights.reshape(*shape, -1) * energy_factor(view.lg_energy)[..., None])

    def field_spectra(self, view: ShowerView, segments: int = SEGMENTS) -> Iterator[tuple[slice, Complexes]]:
        """Yield the electric field's spectra at 1 EeV, in µV/m per MHz, a block of points at a time.

        A point is one antenna in one shower. Each block comes as a slice of the flattened view, and an array with the
        axes point × (v×B, v×v×B) × frequency.
        """
        site, shape = view.known_site, _geometry_shape(view)
        zenith, xmax, field_ut, vxb_m, vxvxb_m, along_m, height_m = (
            np.broadcast_to(values, shape).ravel() for values in _geometry(view)
        )
        for start in range(0, len(zenith), _POINTS_PER_BLOCK):
            block = slice(start, start + _POINTS_PER_BLOCK)
            # Compute each distinct axis once. A complex number lets np.unique compare (zenith, Xmax) as a pair.
            showers = np.unique_inverse(zenith[block] + 1j * xmax[block])
            axis = axis_of(site, showers.values.real, showers.values.imag, segments)
            axis = Axis(*(values[showers.inverse_indices] for values in axis))
            currents = self.currents(axis, xmax[block], field_ut[block])
            distance_m = np.hypot(vxb_m[block], vxvxb_m[block])
            spectra = self._summed(
                site, axis, currents, distance_m[:, None], along_m[block, None], height_m[block, None]
            )
            yield block, polarised(spectra, field_ut[block], vxb_m[block], vxvxb_m[block])

    def currents(self, axis: Axis, xmax_g_cm2: Floats, transverse_field_ut: Floats) -> Currents:
        """Return the current, the net charge and the front's thickness at the middle of each segment of the axis."""
        density = axis.density_kg_m3[:, 1::2]  # odd points are the segments' middles, and even points their ends
        deeper_g_cm2 = xmax_g_cm2[:, None] - _REFERENCE_XMAX_G_CM2
        lead_g_cm2 = self.lead_g_cm2 + self.lead_slope * deeper_g_cm2
        past_peak_g_cm2 = axis.depth_g_cm2[:, 1::2] - xmax_g_cm2[:, None] + lead_g_cm2
        fading = -np.expm1(-((axis.distance_m[:, 1::2] / _FADE_M) ** 2))
        share = np.exp(self.xmax_slope * deeper_g_cm2 / 100)
        at_peak_m = self.scale * PARTICLES_PER_EEV * share * fading * np.diff(axis.distance_m[:, ::2])
        bend = bend_of(transverse_field_ut[:, None], density)
        drift = self.drift / np.hypot(1, self.saturation * bend)
        excess = self.excess * (density / _DENSE_AIR_KG_M3) ** self.excess_power
        return Currents(
            geomagnetic_m=at_peak_m * gaisser_hillas(past_peak_g_cm2) * drift,
            excess_m=at_peak_m * gaisser_hillas(past_peak_g_cm2 + self.excess_lead_g_cm2) * excess,
            thickness_m=self.thickness_m + self.bending_m * bend**2,
        )

    def front_width_m(self, axis: Axis) -> Floats:
        """Return w at each point of the axis. Like the Molière radius, it grows as the air gets thinner."""
        return np.asarray(self.width_m * (axis.density_kg_m3 / _DENSE_AIR_KG_M3) ** -self.width_power)

    def delay_m(self, site: Site, axis: Axis, distance_m: Numbers, along_m: Numbers, height_m: Numbers) -> Floats:
        """Return Δ for each point of the axis: how far its wave lags behind a plane front that moves with c.

        The antenna is `distance_m` from the axis, `along_m` up the axis, and `height_m` above the plane of the cores.
        """
        ahead_m = axis.distance_m - along_m
        length_m = np.sqrt(distance_m**2 + self.front_width_m(axis) ** 2 + ahead_m**2)
        slowing_m = self.refractivity / SEA_LEVEL_KG_M3 * air_along_ray_kg_m2(site, axis, length_m, height_m)
        return np.asarray(length_m - ahead_m + slowing_m)

    def _summed(
        self, site: Site, axis: Axis, currents: Currents, distance_m: Floats, along_m: Floats, height_m: Floats
    ) -> Spectra:
        """Return the integrals G and Q, as sums over the segments of the axis."""
        delay_m = self.delay_m(site, axis, distance_m, along_m, height_m)
        width_m = self.front_width_m(axis)[:, 1::2]
        length_m = np.sqrt(distance_m**2 + width_m**2 + (axis.distance_m[:, 1::2] - along_m) ** 2)
        sin_view = distance_m / length_m
        thickness_m = currents.thickness_m + width_m * sin_view

        k = wavenumbers_per_m(self.band_mhz)[:, None, None]
        # The sixth power leaves resolved segments nearly untouched, and removes the others.
        wave = np.exp(1j * k * delay_m[:, 1::2] - (k * np.diff(delay_m[:, ::2]) / RESOLVED_RADIANS) ** 6)
        wave *= FIELD_UV_M_MHZ * k / length_m

        def form(k: Floats) -> Complexes:
            """Return the form factor F from its modulus and phase. NumPy's complex power is five times slower."""
            size = (1 + (k * thickness_m) ** 2) ** (-self.falloff / 2)
            return np.asarray(size * np.exp(1j * self.falloff * np.arctan(k * thickness_m)))

        return Spectra(
            geomagnetic=np.sum(currents.geomagnetic_m * form(k) * wave, axis=-1).T,
            excess=np.sum(currents.excess_m * sin_view * form(self.excess_size * k) * wave, axis=-1).T,
        )

    def distance_at_m(self, signal_uv_m: float, showers: Showers, site: Site) -> Floats:
        """Estimate the distance from the axis beyond which the signal is below `signal_uv_m`.

        The signal is tried at distances from 30 m to 30 km along +v×B, with the whole geomagnetic field across the
        axis. The result is one step beyond the last that is strong enough. The compiled kernel does not use it.
        """
        distances_m = np.geomspace(30.0, 30e3, 32)
        lg_energy, xmax, zenith = (
            np.asarray(x, float)[..., None] for x in (showers.lg_energy, showers.xmax_g_cm2, showers.zenith_deg)
        )
        field_ut, zero = np.asarray(np.linalg.norm(site.field_ut)), np.zeros(1)
        view = ShowerView(lg_energy, xmax, zenith, zero, zero, field_ut, distances_m, zero, site=site)
        reached_m = np.where(self.signal_uv_m(view) >= signal_uv_m, distances_m, 0.0).max(axis=-1)
        return np.broadcast_to(reached_m * distances_m[1] / distances_m[0], showers.at_origin.shape)


def energy_factor(lg_energy: Numbers) -> Floats:
    """Return the energy in EeV, which is the factor on a field that was computed for 1 EeV."""
    return np.asarray(10.0 ** (np.asarray(lg_energy, float) - 18.0))


def bend_of(transverse_field_ut: Numbers, density_kg_m3: Numbers) -> Floats:
    """Return b, which measures how far the geomagnetic field bends particles before the air scatters them."""
    return np.asarray(transverse_field_ut / REFERENCE_FIELD_UT * _THIN_AIR_KG_M3 / density_kg_m3)


def wavenumbers_per_m(band_mhz: tuple[float, float]) -> Floats:
    return np.asarray(2 * np.pi * frequencies_mhz(band_mhz) / LIGHT_M_PER_US)


def polarisation(transverse_field_ut: Floats, vxb_m: Floats, vxvxb_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the factor on G, and those on Q along v×B and v×v×B: the cosine and sine of the angle around the axis."""
    distance_m = np.maximum(np.hypot(vxb_m, vxvxb_m), ON_AXIS_M)
    return transverse_field_ut / REFERENCE_FIELD_UT, vxb_m / distance_m, vxvxb_m / distance_m


def polarised(spectra: Spectra, transverse_field_ut: Floats, vxb_m: Floats, vxvxb_m: Floats) -> Complexes:
    """Combine G and Q into the electric field vector, with the axes point × (v×B, v×v×B) × frequency."""
    factors = polarisation(transverse_field_ut, vxb_m, vxvxb_m)
    strength, cos, sin = (values.astype(spectra.excess.real.dtype)[..., None] for values in factors)
    return np.stack([strength * spectra.geomagnetic + cos * spectra.excess, sin * spectra.excess], axis=-2)


def _geometry(view: ShowerView) -> tuple[Floats, ...]:
    """Return the arrays of the view on which the spectra depend. The energy is left out, as it is only a factor."""
    shower = view.zenith_deg, view.xmax_g_cm2, view.transverse_field_ut
    return (*shower, view.vxb_m, view.vxvxb_m, view.along_axis_m, view.height_m)


def _geometry_shape(view: ShowerView) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, _geometry(view)))
