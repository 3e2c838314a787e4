"""The task of a rate: the triggering area at one zenith angle, averaged over azimuth and Xmax.

The area is the integral of the efficiency over all cores, measured across the shower axis. It is estimated by
randomised quasi-Monte Carlo. The estimate is repeated with independent random numbers, and the scatter of these
replicas gives its error. With a horizon, the average is over the visible azimuths, and the quadrature over zenith angle
weights it by their share.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from radioeff.design.cores import WeightedCores, cores_around, sobol
from radioeff.design.signals import EngineSignals
from radioeff.errors import InputError
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.slope import Slope

if TYPE_CHECKING:
    from radioeff.engine.engine import Engine

REPLICAS = 4
# The numbers of azimuths and of cores, by level of effort. Primes keep the azimuths off the rows of a grid.
EFFORTS = ((5, 128), (7, 512), (11, 1024), (13, 4096), (23, 8192), (37, 16384), (71, 32768))
_CELLS_PER_CALL = 2**22  # bounds the memory
_SIGNALS_IN_SUBSAMPLE = 2**16
_LEAST_CORES_IN_SUBSAMPLE, _MOST_CORES_IN_SUBSAMPLE = 2, 64
_AZIMUTHS_FOR_REACH_DEG = np.arange(0.0, 360.0, 45.0)
_REACH_MARGIN = 1.1  # for the azimuths between those that are tried
_FAR_M = 1e7
_ROWS_BEFORE_XMAX = 5


class Ring(NamedTuple):
    """One piece of work: all azimuths at a zenith angle."""

    zenith_deg: float
    effort: int  # an index into EFFORTS
    energies: tuple[int, ...]  # the indices of the energy nodes to compute


class RingSums(NamedTuple):
    """Areas in km² across the axis, each as replica × energy."""

    triggered: Floats
    in_fiducial: Floats  # the part of `triggered` with the core in the fiducial area
    # Estimated from a subsample, with hits drawn at random. Only their ratio, the mean number of hits, is used.
    sampled_triggers: Floats
    sampled_hits: Floats
    behind_slope: Floats  # the part of `triggered` that comes from behind the slope of the layout
    triggered_by_xmax: Floats  # the terms of `triggered`, with a first axis over Xmax

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """Name the rows of one array, which has a row for each plain sum and then one for each Xmax."""
        triggered, in_fiducial, sampled_triggers, sampled_hits, behind_slope = rows[:_ROWS_BEFORE_XMAX]
        return cls(triggered, in_fiducial, sampled_triggers, sampled_hits, behind_slope, rows[_ROWS_BEFORE_XMAX:])


@dataclass(frozen=True, eq=False)
class RingTask:
    """The function that workers call on each `Ring`."""

    workflow: Workflow
    lg_energy: Floats
    xmax_weights: Floats  # energy × the grid's Xmax

    def empty_rows(self) -> Floats:
        """Return zeros in the shape of a result."""
        return np.zeros((_ROWS_BEFORE_XMAX + self.xmax_weights.shape[1], REPLICAS, len(self.lg_energy)))

    def __call__(self, ring: Ring) -> Floats:
        """Return the rows for `RingSums.of`, at the ring's energies."""
        wanted = list(ring.energies)
        return RingTask(self.workflow, self.lg_energy[wanted], self.xmax_weights[wanted])._integrate(ring)

    def _integrate(self, ring: Ring) -> Floats:
        from radioeff.engine.engine import Engine  # numba is needed on the workers only

        horizon, slope = self.workflow.detector.horizon, Slope.of(self.workflow)
        engine = Engine(replace(self.workflow.detector, horizon=None), self.workflow.mean_method)
        rng = np.random.default_rng([self.workflow.method.seed, round(ring.zenith_deg * 1e6), ring.effort])
        reach_m = reach_of(engine, self.lg_energy, self.workflow.grid.xmax, ring.zenith_deg, _AZIMUTHS_FOR_REACH_DEG)
        azimuths, core_count = EFFORTS[ring.effort]
        subsampled_azimuths = max(ring.effort, 1)
        rows = self.empty_rows()
        sums = RingSums.of(rows)
        for replica in range(REPLICAS if ring.zenith_deg else 0):  # the zenith itself has no solid angle
            sequence = sobol(rng)
            azimuths_deg: Floats = (rng.random() + rng.permutation(azimuths)) * 360 / azimuths
            if horizon:
                azimuths_deg = horizon.onto_visible_deg(ring.zenith_deg, azimuths_deg)
            for number, azimuth_deg in enumerate(azimuths_deg):
                direction, points = (ring.zenith_deg, float(azimuth_deg)), sequence.random(core_count)
                cores = cores_around(engine.detector.antennas_m, *direction, reach_m, points)
                areas_km2, by_xmax_km2 = self._areas_km2(engine, direction, cores)
                sums.triggered_by_xmax[:, replica] += by_xmax_km2 / azimuths
                sums.triggered[replica] += areas_km2.sum(axis=1) / azimuths
                if slope.hides(*direction):
                    sums.behind_slope[replica] += areas_km2.sum(axis=1) / azimuths
                inside = self.workflow.fiducial.contains(*cores.position_m.T)
                sums.in_fiducial[replica] += areas_km2[:, inside].sum(axis=1) / azimuths
                if number < subsampled_azimuths and areas_km2.any():
                    triggers, hits = self._sample_hits(engine, direction, cores, areas_km2, reach_m, rng)
                    sums.sampled_triggers[replica] += triggers / subsampled_azimuths
                    sums.sampled_hits[replica] += hits / subsampled_azimuths
        return rows

    def _areas_km2(
        self, engine: "Engine", direction: tuple[float, float], cores: WeightedCores
    ) -> tuple[Floats, Floats]:
        """Return the triggering area, weighted by Xmax: once as energy × core, and once as Xmax × energy."""
        zenith, azimuth = np.reshape(direction, (2, 1))
        axes, count = (self.lg_energy, self.workflow.grid.xmax, zenith, azimuth), len(cores.position_m)
        by_core, by_xmax = [], np.zeros(self.xmax_weights.shape)
        for block in np.array_split(np.arange(count), 1 + count * self.xmax_weights.size // _CELLS_PER_CALL):
            if len(block):
                efficiency = engine.grid(*axes, cores.position_m[block])[0, :, :, 0, 0]
                by_core.append(np.einsum("ex,exc->ec", self.xmax_weights, efficiency) * cores.area_km2[block])
                by_xmax += self.xmax_weights * np.einsum("exc,c->ex", efficiency, cores.area_km2[block])
        return np.concatenate(by_core, axis=1), by_xmax.T

    def _sample_hits(
        self,
        engine: "Engine",
        direction: tuple[float, float],
        cores: WeightedCores,
        areas_km2: Floats,
        reach_m: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Return the triggering area by energy, and the same weighted by the number of hits.

        Both come from a subsample at one random Xmax. Its cores are drawn in proportion to how much they trigger, and
        their weights undo that preference (importance sampling).
        """
        detector, depths, energies = engine.detector, self.workflow.grid.xmax, len(self.lg_energy)
        affordable = _SIGNALS_IN_SUBSAMPLE // (energies * len(detector.station))
        count = int(np.clip(affordable, _LEAST_CORES_IN_SUBSAMPLE, _MOST_CORES_IN_SUBSAMPLE))
        chance = np.sum(areas_km2 / np.maximum(areas_km2.sum(axis=1, keepdims=True), 1e-300), axis=0)
        chance /= chance.sum()
        picked, depth = rng.choice(len(chance), count, p=chance), int(rng.integers(len(depths)))
        ln_factor = rng.normal(0.0, detector.response.shower_spread, (energies * count, 1))
        signals = EngineSignals(
            engine, self.lg_energy, depths[depth], *direction, cores.position_m[picked], ln_factor, reach_m
        )
        p = signals.hit_probabilities()
        hits = rng.random(p.shape, np.float32) < p
        fired = detector.trigger.accepts(hits, signals).reshape(energies, count)
        weights = fired * len(depths) * self.xmax_weights[:, [depth]] * cores.area_km2[picked] / chance[picked] / count
        return weights.sum(axis=1), np.sum(weights * hits.sum(axis=-1).reshape(energies, count), axis=1)


def reach_of(engine: "Engine", lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: float, azimuth_deg: Floats) -> float:
    """Return the distance from the axis beyond which no antenna is hit, for showers near these azimuths.

    An array that triggers from any distance is refused, since its rate is infinite.
    """
    zenith = np.array([zenith_deg])
    reach_m = _REACH_MARGIN * float(engine.reach_m(lg_energy, xmax_g_cm2, zenith, azimuth_deg).max())
    if np.isinf(reach_m):
        far_m = engine.detector.antennas_m[:1, :2] + np.array([0.0, _FAR_M])
        if engine.grid(lg_energy[-1:], xmax_g_cm2, zenith, np.zeros(1), far_m).max() > 1e-15:
            raise InputError(
                "This array triggers on showers at any distance, so it has no rate. Raise detection.min_signal_uv_m."
            )
    return reach_m
