"""The task of a rate: the triggering area at one zenith angle, averaged over azimuth, primary and Xmax.

The area is the integral of the efficiency over all cores, measured across the shower axis. It is estimated by
randomised quasi-Monte Carlo. The estimate is repeated with independent random numbers, and the scatter of these
replicas gives its error. With a horizon, the average is over the visible azimuths, and the quadrature over zenith angle
weights it by their share.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from radioeff.design.azimuth_terms import AZIMUTH_TERMS, azimuth_terms
from radioeff.design.cores import WeightedCores, cores_around, sobol
from radioeff.design.signals import EngineSignals
from radioeff.errors import InputError
from radioeff.numeric_types import Floats
from radioeff.reductions.mass_weights import MassWeights
from radioeff.workflow.primaries import IRON, PROTON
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
_PLAIN_ROWS = 7
_ROWS_BEFORE_XMAX = _PLAIN_ROWS + AZIMUTH_TERMS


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
    # What `triggered` would be for one primary alone. It is 0 unless the composition has that primary.
    of_protons: Floats
    of_iron: Floats
    triggered_by_azimuth: Floats  # the Fourier coefficients of `triggered`, with a first axis over the terms
    triggered_by_xmax: Floats  # the terms of `triggered`, with a first axis over Xmax

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """Name the rows of one array, which has a row for each plain sum, Fourier term and Xmax."""
        return cls._make([*rows[:_PLAIN_ROWS], rows[_PLAIN_ROWS:_ROWS_BEFORE_XMAX], rows[_ROWS_BEFORE_XMAX:]])


@dataclass(frozen=True, eq=False)
class RingTask:
    """The function that workers call on each `Ring`."""

    workflow: Workflow
    lg_energy: Floats
    weights: MassWeights  # at these energies, for the grid's Xmax

    def empty_rows(self) -> Floats:
        """Return zeros in the shape of a result."""
        return np.zeros((_ROWS_BEFORE_XMAX + len(self.workflow.grid.xmax), REPLICAS, len(self.lg_energy)))

    def __call__(self, ring: Ring) -> Floats:
        """Return the rows for `RingSums.of`, at the ring's energies."""
        wanted = list(ring.energies)
        return RingTask(self.workflow, self.lg_energy[wanted], self.weights.at(wanted))._integrate(ring)

    def _integrate(self, ring: Ring) -> Floats:
        from radioeff.engine.engine import Engine  # numba is needed on the workers only

        horizon, slope = self.workflow.detector.horizon, Slope.of(self.workflow)
        engine = Engine(replace(self.workflow.detector, horizon=None), self.workflow.mean_method)
        # A weaker field acts as a higher threshold.
        scale = engine.detector.threshold_scale
        engines = [
            engine if factor == 1 else Engine(replace(engine.detector, threshold_scale=scale / factor), engine.method)
            for factor in self.weights.field_factors
        ]
        rng = np.random.default_rng([self.workflow.method.seed, round(ring.zenith_deg * 1e6), ring.effort])
        reach_m = reach_of(engine, self.lg_energy, self.workflow.grid.xmax, ring.zenith_deg, _AZIMUTHS_FOR_REACH_DEG)
        azimuths, core_count = EFFORTS[ring.effort]
        subsampled_azimuths = max(ring.effort, 1)
        rows = self.empty_rows()
        sums = RingSums.of(rows)
        for replica in range(REPLICAS if ring.zenith_deg else 0):  # the zenith itself has no solid angle
            sequence = sobol(rng)
            azimuths_deg: Floats = (rng.random() + rng.permutation(azimuths)) * 360 / azimuths
            even_deg = azimuths_deg
            if horizon:
                azimuths_deg = horizon.onto_visible_deg(ring.zenith_deg, azimuths_deg)
            for number, azimuth_deg in enumerate(azimuths_deg):
                direction, points = (ring.zenith_deg, float(azimuth_deg)), sequence.random(core_count)
                cores = cores_around(engine.detector.antennas_m, *direction, reach_m, points)
                areas_km2, by_xmax_km2, by_primary_km2 = self._areas_km2(engines, direction, cores)
                sums.of_protons[replica] += by_primary_km2.get(PROTON, 0.0) / azimuths
                sums.of_iron[replica] += by_primary_km2.get(IRON, 0.0) / azimuths
                sums.triggered_by_azimuth[:, replica] += azimuth_terms(
                    even_deg[number], azimuths, areas_km2.sum(axis=1)
                )
                sums.triggered_by_xmax[:, replica] += by_xmax_km2 / azimuths
                sums.triggered[replica] += areas_km2.sum(axis=1) / azimuths
                if slope.hides(*direction):
                    sums.behind_slope[replica] += areas_km2.sum(axis=1) / azimuths
                inside = self.workflow.fiducial.contains(*cores.position_m.T)
                sums.in_fiducial[replica] += areas_km2[:, inside].sum(axis=1) / azimuths
                if number < subsampled_azimuths and areas_km2.any():
                    triggers, hits = self._sample_hits(engines, direction, cores, areas_km2, reach_m, rng)
                    sums.sampled_triggers[replica] += triggers / subsampled_azimuths
                    sums.sampled_hits[replica] += hits / subsampled_azimuths
        return rows

    def _areas_km2(
        self, engines: list["Engine"], direction: tuple[float, float], cores: WeightedCores
    ) -> tuple[Floats, Floats, dict[int | None, Floats]]:
        """Return the triggering area as energy × core, as Xmax × energy, and by energy for each primary alone.

        Each primary has its own engine, and is computed only at the values of Xmax that have a weight for it.
        """
        zenith, azimuth = np.reshape(direction, (2, 1))
        weights, count = self.weights, len(cores.position_m)
        by_core, by_xmax = np.zeros((*weights.fractions.shape, count)), np.zeros(weights.of_xmax.shape)
        for primary, (engine, of_xmax) in enumerate(zip(engines, weights.of_xmax, strict=True)):
            needed = of_xmax.any(axis=0) | (weights.masses[primary] is None)
            axes, of_xmax = (self.lg_energy, self.workflow.grid.xmax[needed], zenith, azimuth), of_xmax[:, needed]
            for block in np.array_split(np.arange(count), 1 + count * of_xmax.size // _CELLS_PER_CALL):
                if len(block):
                    efficiency, area_km2 = (
                        engine.grid(*axes, cores.position_m[block])[0, :, :, 0, 0],
                        cores.area_km2[block],
                    )
                    mean = np.einsum("ex,exc->ec", of_xmax, efficiency)
                    by_core[primary][:, block] = mean * area_km2
                    by_xmax[primary][:, needed] += of_xmax * np.einsum("exc,c->ex", efficiency, area_km2)
        # Where hardly anything triggers, the negative weights of a cubic can outweigh the others.
        negative = by_xmax.sum(axis=2) < 0
        by_core[negative], by_xmax[negative] = 0.0, 0.0
        by_primary = dict(zip(weights.masses, by_xmax.sum(axis=2), strict=True))
        mixed = np.einsum("pe,pec->ec", weights.fractions, by_core)
        return mixed, np.einsum("pe,pex->xe", weights.fractions, by_xmax), by_primary

    def _sample_hits(
        self,
        engines: list["Engine"],
        direction: tuple[float, float],
        cores: WeightedCores,
        areas_km2: Floats,
        reach_m: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Return the triggering area by energy, and the same weighted by the number of hits.

        Both come from a subsample at one random primary and Xmax. Its cores are drawn in proportion to how much they
        trigger, and their weights undo that preference (importance sampling).
        """
        detector, depths, energies = engines[0].detector, self.workflow.grid.xmax, len(self.lg_energy)
        affordable = _SIGNALS_IN_SUBSAMPLE // (energies * len(detector.station))
        count = int(np.clip(affordable, _LEAST_CORES_IN_SUBSAMPLE, _MOST_CORES_IN_SUBSAMPLE))
        sizes_km2 = abs(areas_km2)  # some weights of Xmax are negative
        chance = np.sum(sizes_km2 / np.maximum(sizes_km2.sum(axis=1, keepdims=True), 1e-300), axis=0)
        chance /= chance.sum()
        picked = rng.choice(len(chance), count, p=chance)
        primary, depth, kind_weights = self._random_kind(rng)
        ln_factor = rng.normal(0.0, detector.response.shower_spread, (energies * count, 1))
        signals = EngineSignals(
            engines[primary], self.lg_energy, depths[depth], *direction, cores.position_m[picked], ln_factor, reach_m
        )
        p = signals.hit_probabilities()
        hits = rng.random(p.shape, np.float32) < p
        fired = detector.trigger.accepts(hits, signals).reshape(energies, count)
        weights = fired * kind_weights[:, None] * cores.area_km2[picked] / chance[picked] / count
        return weights.sum(axis=1), np.sum(weights * hits.sum(axis=-1).reshape(energies, count), axis=1)

    def _random_kind(self, rng: np.random.Generator) -> tuple[int, int, Floats]:
        """Return the indices of a random primary and Xmax, and by energy their weight over their chance."""
        weights, depths = self.weights.by_primary, len(self.workflow.grid.xmax)
        if not any(self.weights.masses):
            depth = int(rng.integers(depths))
            return 0, depth, depths * weights[0, :, depth]
        # Most pairs of a primary and an Xmax have little weight, so they are drawn less often.
        chances = abs(weights).sum(axis=1) / abs(weights).sum()
        primary, depth = divmod(int(rng.choice(chances.size, p=chances.ravel())), depths)
        return primary, depth, weights[primary, :, depth] / chances[primary, depth]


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
