"""The task of a rate: all azimuths and all cores at one zenith angle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from radioeff.design.cores import WeightedCores, cores_around, sobol
from radioeff.errors import InputError
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow

if TYPE_CHECKING:
    from radioeff.engine.engine import Engine

REPLICAS = 4
# Azimuths and cores by level of effort. Primes do not beat with a grid's rows.
EFFORTS = ((5, 128), (7, 512), (11, 1024), (13, 4096), (23, 8192), (37, 16384), (71, 32768))
_CELLS_PER_CALL = 2**22
_SIGNALS_FOR_HITS = 2**16
_FAR_M = 1e7
_PLAIN_SUMS = 4


class Ring(NamedTuple):
    zenith_deg: float
    effort: int
    energies: tuple[int, ...]  # indices of the nodes to compute


class RingSums(NamedTuple):
    """Each is replica × energy: km² across the axis, averaged over azimuth and Xmax."""

    triggered: Floats
    in_fiducial: Floats
    # From fewer showers, with dice: only the ratio is of use.
    diced_triggers: Floats
    diced_hits: Floats
    triggered_by_xmax: Floats  # the terms of `triggered`, with a first axis over Xmax

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """Name the rows of one array, which has a row for each plain sum and then one for each Xmax."""
        triggered, in_fiducial, diced_triggers, diced_hits = rows[:_PLAIN_SUMS]
        return cls(triggered, in_fiducial, diced_triggers, diced_hits, rows[_PLAIN_SUMS:])


@dataclass(frozen=True, eq=False)
class RingTask:
    workflow: Workflow
    lg_energy: Floats
    xmax_weights: Floats  # energy × the grid's Xmax

    def empty_rows(self) -> Floats:
        return np.zeros((_PLAIN_SUMS + self.xmax_weights.shape[1], REPLICAS, len(self.lg_energy)))

    def __call__(self, ring: Ring) -> Floats:
        """The rows for `RingSums.of`."""
        some = list(ring.energies)
        return RingTask(self.workflow, self.lg_energy[some], self.xmax_weights[some])._sums(ring)

    def _sums(self, ring: Ring) -> Floats:
        from radioeff.engine.engine import Engine  # numba is needed on the workers only

        engine = Engine(self.workflow.detector, self.workflow.mean_method)
        rng = np.random.default_rng([self.workflow.method.seed, round(ring.zenith_deg * 1e6), ring.effort])
        reach_m = reach_of(
            engine, self.lg_energy, self.workflow.grid.xmax, ring.zenith_deg, np.arange(0.0, 360.0, 45.0)
        )
        azimuths, count = EFFORTS[ring.effort]
        diced_azimuths = max(ring.effort, 1)
        rows = self.empty_rows()
        sums = RingSums.of(rows)
        for replica in range(REPLICAS if ring.zenith_deg else 0):  # the zenith itself has no solid angle
            sequence = sobol(rng)
            for number, azimuth_deg in enumerate((rng.random() + rng.permutation(azimuths)) * 360 / azimuths):
                direction, points = (ring.zenith_deg, float(azimuth_deg)), sequence.random(count)
                cores = cores_around(engine.detector.antennas_m, *direction, reach_m, points)
                areas_km2, by_xmax_km2 = self._areas_km2(engine, direction, cores)
                sums.triggered_by_xmax[:, replica] += by_xmax_km2 / azimuths
                sums.triggered[replica] += areas_km2.sum(axis=1) / azimuths
                inside = self.workflow.fiducial.contains(*cores.position_m.T)
                sums.in_fiducial[replica] += areas_km2[:, inside].sum(axis=1) / azimuths
                if number < diced_azimuths and areas_km2.any():
                    triggers, hits = self._diced(engine, direction, cores, areas_km2, rng)
                    sums.diced_triggers[replica] += triggers / diced_azimuths
                    sums.diced_hits[replica] += hits / diced_azimuths
        return rows

    def _areas_km2(
        self, engine: "Engine", direction: tuple[float, float], cores: WeightedCores
    ) -> tuple[Floats, Floats]:
        """The triggering area, weighted by Xmax: once over energy × core, and once over Xmax × energy."""
        zenith, azimuth = np.reshape(direction, (2, 1))
        axes, count = (self.lg_energy, self.workflow.grid.xmax, zenith, azimuth), len(cores.position_m)
        by_core, by_xmax = [], np.zeros(self.xmax_weights.shape)
        for block in np.array_split(np.arange(count), 1 + count * self.xmax_weights.size // _CELLS_PER_CALL):
            if len(block):
                efficiency = engine.grid(*axes, cores.position_m[block])[0, :, :, 0, 0]
                by_core.append(np.einsum("ex,exc->ec", self.xmax_weights, efficiency) * cores.area_km2[block])
                by_xmax += self.xmax_weights * np.einsum("exc,c->ex", efficiency, cores.area_km2[block])
        return np.concatenate(by_core, axis=1), by_xmax.T

    def _diced(
        self,
        engine: "Engine",
        direction: tuple[float, float],
        cores: WeightedCores,
        areas_km2: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Triggers and their hits by energy, from some cores that are drawn by how much they trigger."""
        detector, depths = engine.detector, self.workflow.grid.xmax
        count = int(np.clip(_SIGNALS_FOR_HITS // (len(self.lg_energy) * len(detector.station)), 2, 64))
        chance = np.sum(areas_km2 / np.maximum(areas_km2.sum(axis=1, keepdims=True), 1e-300), axis=0)
        chance /= chance.sum()
        picked, depth = rng.choice(len(chance), count, p=chance), int(rng.integers(len(depths)))
        zenith, azimuth = np.reshape(direction, (2, 1))
        signals = engine.grid_signals(self.lg_energy, depths[[depth]], zenith, azimuth, cores.position_m[picked])
        signals = signals.rearranged(lambda values: values[:, 0, 0, 0])
        ln_factor = rng.normal(0.0, detector.response.shower_spread, (len(self.lg_energy), count, 1))
        p = engine.hit_probabilities(signals, ln_factor)
        hits = rng.random(p.shape, np.float32) < p
        lit = np.asarray(hits.any(axis=(0, 1)))
        lit[0] = True  # so that some antenna is left
        fired = detector.trigger.fired(hits[..., lit], detector.antennas_m[lit], detector.station[lit])
        weights = fired * len(depths) * self.xmax_weights[:, [depth]] * cores.area_km2[picked] / chance[picked] / count
        return weights.sum(axis=1), np.sum(weights * hits.sum(axis=-1), axis=1)


def reach_of(engine: "Engine", lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: float, azimuth_deg: Floats) -> float:
    """From the axis, near these azimuths. Refuses an array that triggers from any distance."""
    zenith = np.array([zenith_deg])
    # The margin is for the azimuths in between.
    reach_m = 1.1 * float(engine.reach_m(lg_energy, xmax_g_cm2, zenith, azimuth_deg).max())
    if np.isinf(reach_m):
        far_m = engine.detector.antennas_m[:1, :2] + np.array([0.0, _FAR_M])
        if engine.grid(lg_energy[-1:], xmax_g_cm2, zenith, np.zeros(1), far_m).max() > 1e-15:
            raise InputError(
                "This array triggers on showers at any distance, so it has no rate. Raise detection.min_signal_uv_m."
            )
    return reach_m
