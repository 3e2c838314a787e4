"""The fast version of `model.signals`: each antenna's probability of a hit and its pulse, from the engine."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from radioeff.engine.engine import Engine, PreparedRing
from radioeff.engine.footprints.interface import Signals
from radioeff.model import fisher
from radioeff.model.antenna import sky_axes
from radioeff.model.detector import Detector
from radioeff.model.footprints.emission import EmissionFootprint, energy_factor
from radioeff.model.geometry import Showers, Site, source_direction
from radioeff.model.signals import AntennaSignals, Pulses, central_slope, noise_uv_m
from radioeff.numeric_types import Bools, Floats, Ints, Numbers

_XMAX_STEP_G_CM2 = 20.0
_ZENITH_STEP_DEG = 0.01
_CORE_STEP_RAD = 1e-3  # as seen from Xmax; the Cherenkov angle is about 0.02
_LG_ENERGY_MARGIN = 0.3  # the tables end where signals are too weak for a hit, so a stronger shower is looked up


def has_tables(detector: Detector) -> bool:
    """Tell whether the footprint is fast only for showers that share Xmax and zenith angle, and with them a table."""
    return isinstance(detector.footprint, EmissionFootprint)


@dataclass(frozen=True, eq=False, kw_only=True)
class EngineSignals(AntennaSignals):
    """Any showers over an engine's antennas.

    If their Xmax and zenith angle are plain numbers, and they have few azimuths, they are part of a ring. The compiled
    loop then computes each energy on each ray, which is an azimuth with a core. Otherwise every shower is computed by
    itself.
    """

    engine: Engine
    ring: PreparedRing | None = None  # one that holds these showers, so that the footprint is not prepared again

    @classmethod
    def of(cls, engine: Engine, showers: Showers, ln_factor: Numbers = 0.0, ring: PreparedRing | None = None) -> Self:
        return cls(engine.detector, showers, ln_factor, engine=engine, ring=ring)

    def hit_probabilities(self) -> Floats:
        return self.engine.hit_probabilities(self._signals, self.ln_factor)

    def pulses(self, selected: Bools) -> Pulses:
        """Only the emission model needs the tables. Other footprints are cheap at the selected antennas alone."""
        if not (has_tables(self.detector) and self._is_ring and selected.any()):
            return super().pulses(selected)
        rays, ray = self._rays
        ln_signal, ln_factor, ray = (
            np.broadcast_to(values, selected.shape)[selected]
            for values in (self._signals.ln_signal, self.ln_factor, ray[..., None])
        )
        strongest = self.showers.at_origin._replace(lg_energy=float(np.max(self.showers.lg_energy)))
        slopes = _table_slopes(self.engine, strongest, rays, ray, np.nonzero(selected)[-1])
        return Pulses(np.exp(ln_signal + ln_factor, dtype=float) / noise_uv_m(self.detector), slopes)

    @property
    def _is_ring(self) -> bool:
        """Only tables repay a ring of several azimuths."""
        xmax, zenith_deg, azimuth_deg = map(np.ndim, self.showers[1:4])
        return not (xmax or zenith_deg) and (not azimuth_deg or has_tables(self.detector))

    @cached_property
    def _rays(self) -> tuple[Floats, Ints]:
        """Rows of azimuth, east and north, and each shower's row, in a shape that broadcasts to the showers'."""
        rays = np.stack(np.broadcast_arrays(*self.showers[3:]), axis=-1, dtype=float)
        return rays.reshape(-1, 3), np.arange(rays.size // 3).reshape(rays.shape[:-1])

    @cached_property
    def _signals(self) -> Signals:
        showers = self.showers
        if not self._is_ring:
            return self.engine.signals(showers).rearranged(lambda values: values.reshape(*showers.shape, -1))
        if not has_tables(self.detector):
            return self._signals_at(showers.lg_energy)
        # The emission model's field is proportional to the energy, so the highest energy serves all.
        highest = float(np.max(showers.lg_energy))
        ln_signal, mix = self._signals_at(highest)
        ln_ratio = np.log(energy_factor(showers.lg_energy) / energy_factor(highest)).astype(np.float32)
        return Signals(ln_signal + ln_ratio[..., None], mix)

    def _signals_at(self, lg_energy: Numbers) -> Signals:
        """Return the signals that the showers of a ring would give with these energies."""
        xmax, zenith_deg = np.array([self.showers.xmax_g_cm2], float), float(self.showers.zenith_deg)
        energies, (rays, ray) = np.unique(np.asarray(lg_energy, float)), self._rays
        ring = self.ring or self.engine.prepare_ring(energies, xmax, zenith_deg, np.unique(rays[:, 0]))
        signals = self.engine.ring_signals(ring, energies, xmax, rays[:, 0], rays[:, 1:])
        return signals.rearranged(lambda values: values[np.searchsorted(energies, lg_energy), 0, ray])


def _table_slopes(engine: Engine, shower: Showers, rays: Floats, ray: Ints, antenna: Ints) -> Floats:
    """Return `Pulses.slopes` for the pulses with these numbers of a ray and an antenna.

    `shower` holds the one Xmax and zenith angle, and the highest energy. The field is proportional to the energy, so
    one energy gives the derivatives of ln S for all. The steps are wide, since the tables are linear between nodes.
    """
    lg_energy, xmax, zenith = (np.array([values], float) for values in shower[:3])
    lg_energy, all_azimuths_deg = lg_energy + _LG_ENERGY_MARGIN, np.unique(rays[:, 0])
    used, ray = np.unique(ray, return_inverse=True)
    azimuth_deg, cores_m = rays[used, 0], rays[used, 1:]

    def ln_signals(depths: Floats, shifted_m: Floats) -> Floats:
        """Return (Xmax or shift) × pulse, for cores of shift × ray × (east, north)."""
        ring = engine.prepare_ring(lg_energy, depths, zenith[0], all_azimuths_deg)
        on_rays = np.tile(azimuth_deg, len(shifted_m)), shifted_m.reshape(-1, 2)
        found = engine.ring_signals(ring, lg_energy, depths, *on_rays).ln_signal
        return found.reshape(len(depths) * len(shifted_m), len(cores_m), -1)[:, ray, antenna].astype(float)

    # For each ray, these two moves of the core on the ground shift the axis by 1 m along each of the two tilt axes.
    source, across = source_direction(zenith[0], azimuth_deg), sky_axes(zenith[0], azimuth_deg)
    moves = (across - across[..., 2:] / source[:, None, 2:] * source[:, None])[..., :2]
    step_m = _CORE_STEP_RAD * float(fisher.front_radius_m(shower, engine.detector.site))
    steps_m = step_m * moves.swapaxes(0, 1)
    around = ln_signals(xmax, np.concatenate([cores_m[None], cores_m - steps_m, cores_m + steps_m]))
    here = around[0]
    by_move = central_slope(around[1:3], here, around[3:5], step_m).T
    higher, deeper = ln_signals(xmax + _XMAX_STEP_G_CM2 * np.array([-1, 1]), cores_m[None])

    slopes = np.ones((len(ray), fisher.DIRECTION.stop))
    slopes[:, fisher.XMAX] = central_slope(higher, here, deeper, _XMAX_STEP_G_CM2)
    slopes[:, fisher.CORE] = np.einsum("pxm,pm->px", np.linalg.inv(moves)[ray], by_move)
    # At an antenna, a tilt shifts the axis by the angle times the antenna's distance along the axis.
    along_axis_m = source @ engine.detector.antennas_m.T - np.vecdot(cores_m, source[:, :2])[:, None]
    slopes[:, fisher.DIRECTION] = by_move * along_axis_m[ray, antenna, None]
    xmax_per_tilt_g_cm2 = _xmax_per_tilt_g_cm2(engine.detector.site, zenith[0], xmax[0])
    slopes[:, fisher.TILT_ZENITH] += slopes[:, fisher.XMAX] * xmax_per_tilt_g_cm2
    return slopes


@functools.lru_cache(maxsize=1024)
def _xmax_per_tilt_g_cm2(site: Site, zenith_deg: float, xmax_g_cm2: float) -> float:
    """Return the change of Xmax that moves the maximum along the axis as far as one radian of zenith angle does.

    A more inclined shower has its maximum farther away, and to the antennas that looks like a smaller Xmax.
    """
    zeniths_deg = zenith_deg - np.array([0.0, _ZENITH_STEP_DEG, 0.0])
    depths_g_cm2 = xmax_g_cm2 - np.array([0.0, 0.0, _XMAX_STEP_G_CM2])
    here_m, steeper_m, higher_m = site.slant_path(zeniths_deg).distance_m(depths_g_cm2)
    return float((here_m - steeper_m) / np.radians(_ZENITH_STEP_DEG) * _XMAX_STEP_G_CM2 / (here_m - higher_m))
