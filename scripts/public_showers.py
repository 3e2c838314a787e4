"""Public CoREAS and ZHAireS showers, as the scripts that fit and judge the emission model take them.

docs/development.md says what the folder holds and where it comes from.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from radioeff.cosmic_rays.composition import IRON_OVER_PROTON, PROTON, Gumbel
from radioeff.engine.footprints.emission_integral import Points, summed_spectra
from radioeff.model.atmosphere import ATMOSPHERES
from radioeff.model.axis import Axis, axis_of
from radioeff.model.footprints.emission import REFERENCE_FIELD_UT, SEGMENTS, EmissionFootprint, energy_factor, polarised
from radioeff.model.footprints.view import ShowerView, view_from
from radioeff.model.geometry import Showers, Site, depth_at_altitude_g_cm2, shower_plane, source_direction

BANDS = {"30_80": (30, 80), "50_200": (50, 200), "70_350": (70, 350)}
WEAK_FIELD = Path(__file__).parent.parent / "tests/reference/weak-field.csv"
EV_PER_M2 = 2.6544e-3 / 1.602177e-19 * 1e-18  # ε0 c, for the integral of a squared field in (µV/m)² µs


@dataclass(frozen=True, eq=False)
class Shower:
    name: str
    shower: Showers
    view: ShowerView
    axis: Axis
    antennas: pd.DataFrame
    code: str = ""
    iron: bool = False

    @property
    def series(self) -> str:
        """Showers of one series share their geometry, and are left out together."""
        return next((start for start in ("zhaires_plane", "coreas_z80") if self.name.startswith(start)), self.name)

    def field(self, footprint: EmissionFootprint, iron_factor: float = IRON_OVER_PROTON) -> np.ndarray:
        """antenna × (v×B, v×v×B) × frequency, by the compiled integral."""
        view = self.view
        currents = footprint.currents(self.axis, view.xmax_g_cm2, view.transverse_field_ut)
        points = Points(view.axis_distance_m[None], view.along_axis_m[None], view.height_m[None])
        spectra = summed_spectra(footprint, view.site, self.axis, currents, np.zeros(1, int), points)
        field = polarised(spectra, view.transverse_field_ut, view.vxb_m, view.vxvxb_m)[0]
        return field * np.float32(iron_factor**self.iron * energy_factor(view.lg_energy).item())


class StarArms:
    """Showers, each seen along its v×v×B arm on level ground, where G and Q are polarised at right angles."""

    def __init__(self, showers: Showers, site: Site, distance_m: np.ndarray) -> None:
        self.showers, self.site, self.distance_m = showers, site, distance_m
        self.axis = axis_of(site, showers.zenith_deg, showers.xmax_g_cm2, SEGMENTS)
        plane = shower_plane(showers.zenith_deg, showers.azimuth_deg, site.field_ut)
        self.field_ut = plane.transverse_field_ut
        rise = plane.vxvxb[:, 2] / source_direction(showers.zenith_deg, showers.azimuth_deg)[:, 2]
        along_m = -rise[:, None] * distance_m
        self.points = Points(distance_m + 0 * along_m, along_m, 0 * along_m)

    def field(self, footprint: EmissionFootprint) -> np.ndarray:
        """shower × distance × (v×B, v×v×B) × frequency, for protons of 1 EeV."""
        currents = footprint.currents(self.axis, self.showers.xmax_g_cm2, self.field_ut)
        spectra = summed_spectra(footprint, self.site, self.axis, currents, np.arange(len(self.field_ut)), self.points)
        strength = self.field_ut[:, None, None] / REFERENCE_FIELD_UT
        return np.stack([strength * spectra.geomagnetic, spectra.excess], axis=-2)

    def radiated_ev(self, footprint: EmissionFootprint) -> np.ndarray:
        """2π ∫ fluence r dr, for protons."""
        low, high = footprint.band_mhz
        fluence_ev_m2 = EV_PER_M2 * 2 * (high - low) * np.sum(abs(self.field(footprint)) ** 2, axis=-2).mean(axis=-1)
        at_1_eev = np.trapezoid(2 * np.pi * self.distance_m * fluence_ev_m2, self.distance_m)
        return at_1_eev * energy_factor(self.showers.lg_energy) ** 2


def shower_of(name: str, shower: Showers, site: Site, antennas: pd.DataFrame, **about) -> Shower:
    view = view_from(antennas[["east_m", "north_m", "up_m"]].to_numpy(float), shower, site)
    return Shower(name, shower, view, axis_of(site, view.zenith_deg, view.xmax_g_cm2, SEGMENTS), antennas, **about)


def simulated(folder: Path) -> list[Shower]:
    antennas = pd.read_csv(folder / "antennas.csv")
    return [
        shower_of(
            row.shower,
            Showers(row.lg_energy, row.xmax, row.zenith, row.azimuth),
            Site(depth_at_altitude_g_cm2(row.altitude_m), row.field_north_ut, row.field_down_ut, 0.0),
            antennas[antennas.shower == row.shower],
            code=row.code,
            iron=row.primary == "iron",
        )
        for row in pd.read_csv(folder / "showers.csv").itertuples()
    ]


def weak_field() -> list[Shower]:
    """Published parametrisations, along v×v×B in the plane through the core, with the refraction of level ground."""
    found = []
    for (low, high, zenith), rows in pd.read_csv(WEAK_FIELD).groupby(["low_mhz", "high_mhz", "zenith"]):
        first, distance_m = rows.iloc[0], rows.axis_distance_m.to_numpy()
        site = Site(depth_at_altitude_g_cm2(first.altitude_m), first.transverse_field_ut, 0.0, 0.0)
        one, zero = np.ones(1), 0 * distance_m
        shower = (first.lg_energy * one, first.xmax * one, zenith * one, 0 * one, 0 * one)
        view = ShowerView(*shower, first.transverse_field_ut * one, zero, distance_m, zero, zero, site)
        peaks = pd.DataFrame({f"peak_{low}_{high}": rows.peak_uv_m, f"judge_{low}_{high}": 1})
        axis = axis_of(site, view.zenith_deg, view.xmax_g_cm2, SEGMENTS)
        found.append(Shower("weak field", Showers(first.lg_energy, first.xmax, zenith, 0.0), view, axis, peaks))
    return found


def traced_field(folder: Path, one: Shower, band_mhz: tuple[float, float]) -> np.ndarray:
    """The simulation's spectra, as antenna × (v×B, v×v×B) × frequency, with our sign of the phase."""
    with np.load(folder / f"traces/{one.name}.npz") as file:
        traces, dt_s, positions_m = file["traces_uv_m"], float(file["dt_s"]), file["positions_m"]
    traces = traces[KDTree(positions_m).query(one.antennas[["east_m", "north_m", "up_m"]])[1]]  # the table omits some
    frequency_mhz = np.fft.rfftfreq(traces.shape[-1], dt_s) / 1e6
    spectra = np.fft.rfft(traces)[..., (frequency_mhz > band_mhz[0]) & (frequency_mhz < band_mhz[1])].conj()
    plane = shower_plane(one.shower.zenith_deg, one.shower.azimuth_deg, one.view.site.field_ut)
    return np.stack([plane.vxb, plane.vxvxb]) @ spectra


LOFAR_SITE = Site(depth_at_altitude_g_cm2(8), 18.6, 45.6, 0.0)


def lofar(rows: pd.DataFrame) -> StarArms:
    """Rows of LOFAR's showers.csv: CoREAS showers, whose radiated energy in 30 to 80 MHz was summed out to 400 m."""
    showers = Showers(*rows[["lg_energy", "xmax", "zenith", "azimuth"]].to_numpy().T)
    return StarArms(showers, LOFAR_SITE, np.linspace(0, 400, 17))


def south_pole(sin2_low: float, sin2_high: float, count: int = 256) -> StarArms:
    """Protons of lg E 17 in a bin of sin² θ. The simulations' Xmax and directions are not known, so we draw them."""
    air, rng = ATMOSPHERES["south-pole-april"], np.random.default_rng(0)
    shares = (np.arange(count) + 0.5) / count
    zenith_deg = np.degrees(np.arcsin(np.sqrt(sin2_low + (sin2_high - sin2_low) * rng.permutation(shares))))
    xmax_g_cm2 = Gumbel.of(PROTON, 17.0).quantile_g_cm2(shares)
    showers = Showers(np.full(count, 17.0), xmax_g_cm2, zenith_deg, 360 * rng.permutation(shares))
    return StarArms(showers, Site(float(air.depth_g_cm2(2835)), 16.79, -51.63, 0.0, air), np.geomspace(1, 1500, 40))


def data_challenge(folder: Path) -> list[Shower]:
    """GRAND's second one. Its peaks have passed noise, gain scatter and another filter."""
    inclination = np.radians(61.6)
    site = Site(depth_at_altitude_g_cm2(1264), 56.48 * np.cos(inclination), 56.48 * np.sin(inclination), 0.0)
    return [
        shower_of(str(name), Showers(*rows.iloc[0][["lg_energy", "xmax", "zenith", "azimuth"]]), site, rows)
        for name, rows in pd.read_csv(folder / "grand_dc2.csv").groupby("shower")
    ]
