"""The task of a measured rate: random triggered showers at one zenith angle, and how well each is measured.

The cores are drawn more often where they trigger more, and weights undo that preference (importance sampling). Each
shower then gets a random primary and random hits. Only ratios of sums of the weights have a meaning.
The same showers may be judged with several factors on their field, for a band.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.engine.engine import Engine
from radioeff.model.conditions import Primary
from radioeff.model.geometry import Showers
from radioeff.model.measurement import judge
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.rates.zenith_ring import REPLICAS
from radioeff.showers.sampler import (
    WeightedCores,
    WeightedShowers,
    cores_around,
    draw_hits,
    draw_primaries,
    draw_showers,
    host_neighbourhood,
    pick_cores,
    require_finite_rate,
    sobol_sequence,
)
from radioeff.workflow.resolved import Workflow

QUANTITIES = ("direction", "core", "energy", "xmax")
# A group is the showers of one replica that share an azimuth and an Xmax. Each costs as much as some dozen showers,
# and too few azimuths give more noise than too few showers.
_LEAST_GROUPS, _MOST_GROUPS, _SHOWERS_PER_GROUP = 3, 200, 80
_LEAST_CORES = 128  # to choose from in each group
_CANDIDATES_PER_SHOWER = 8
SHOWERS_PER_WORK, _WORK_FOR_TABLES = 12, 150  # in the units of `zenith_ring.work_of`
_STREAM = 1  # keeps the random numbers apart from those of the triggering area


class Order(NamedTuple):
    """One piece of work: so many showers at each energy, for each replica."""

    zenith_deg: float
    turn: int  # each turn has its own random numbers
    counts: tuple[int, ...]
    field_scales: tuple[float, ...] = (1.0,)

    @property
    def work(self) -> float:
        return _WORK_FOR_TABLES + REPLICAS * sum(self.counts) * len(self.field_scales) / SHOWERS_PER_WORK


class TriggeredShowers(NamedTuple):
    """Triggered showers, with a row for each."""

    energy: Ints  # an index into the task's energies
    replica: Ints
    field_scale: Floats
    weight: Floats  # negative for those values of Xmax that have a negative weight in the composition's integral
    is_measured: Bools
    resolutions: Floats  # shower × QUANTITIES

    @classmethod
    def joined(cls, parts: list["TriggeredShowers"]) -> "TriggeredShowers":
        empty = (*(np.zeros(0, kind) for kind in (int, int, float, float, bool)), np.zeros((0, len(QUANTITIES))))
        return cls._make(np.concatenate(columns) for columns in zip(empty, *parts, strict=True))

    def only(self, rows: Bools) -> "TriggeredShowers":
        return TriggeredShowers._make(column[rows] for column in self)


@dataclass(frozen=True, eq=False)
class MeasuredRingTask:
    """The function that workers call on each `Order`."""

    workflow: Workflow
    lg_energy: Floats
    weights: MassWeights  # at these energies

    @property
    def _depths(self) -> Floats:
        return self.weights.nodes_or(self.workflow.grid.xmax)

    def __call__(self, order: Order) -> TriggeredShowers:
        scales = np.array(order.field_scales)[:, None]
        # Whatever triggers with a weaker field must have a chance to be drawn, so the engine has the strongest.
        detector = self.workflow.detector.under_open_sky().with_field_scaled(scales.max())
        engine = Engine(detector, self.workflow.mean_method)
        rng = np.random.default_rng([self.workflow.method.seed, round(order.zenith_deg * 1e6), order.turn, _STREAM])
        sample, energy, replica = self._sample(engine, order, rng)
        parts = []
        for rows, batch in sample.in_batches(detector):
            signals = batch._replace(ln_factor=batch.ln_factor + np.log(scales / scales.max())).signals(engine)
            verdict = judge(draw_hits(signals, rng), signals, self.workflow.measurement)
            columns = np.broadcast_arrays(energy[rows], replica[rows], scales, batch.weight, verdict.measured)
            judged = TriggeredShowers._make([*columns, np.stack(verdict.resolutions, axis=-1)])
            parts.append(judged.only(verdict.triggered))
        return TriggeredShowers.joined(parts)

    def _sample(self, engine: Engine, order: Order, rng: np.random.Generator) -> tuple[WeightedShowers, Ints, Ints]:
        """Return the showers, and the index of each one's energy and replica.

        They are picked among candidates whose efficiency the kernel gives. The preference is the root of that, which
        gives the sum of the triggers the least variance.
        """
        wanted, sizes = np.flatnonzero(order.counts), abs(self.weights.by_primary).sum(axis=0)  # energy × Xmax
        groups = [self._groups(order, np.array(order.counts) @ sizes, rng) for _ in range(REPLICAS)]
        depth, azimuth_deg = groups[0][0], np.array([azimuths for _, azimuths in groups])
        cores, efficiency = self._candidates(engine, order, depth, azimuth_deg, rng)
        area_km2, picks = cores.area_km2 / np.bincount(depth)[depth, None], []
        for replica in range(REPLICAS):
            for energy, of_energy in zip(wanted, efficiency[:, replica], strict=True):
                preference = np.sqrt(np.maximum(of_energy.ravel(), 0.0, dtype=float))
                counted_km2 = (area_km2[replica] * sizes[energy, depth, None]).ravel()
                picked, weight = pick_cores(counted_km2, preference, order.counts[energy], rng)
                picks.append((picked, weight, np.full(len(picked), energy), np.full(len(picked), replica)))
        picked, weight, energies, replicas = map(np.concatenate, zip(*picks, strict=True))
        group, core = np.divmod(picked, area_km2.shape[-1])
        primary, sign = draw_primaries(self.weights.by_primary[:, energies, depth[group]], rng)
        rays = azimuth_deg[replicas, group], *cores.position_m[replicas, group, core].T
        showers = Showers(self.lg_energy[energies], self._depths[depth[group]], order.zenith_deg, *rays)
        # The showers of all turns are added up, and a turn should count by its size.
        weight = weight * sign * np.array(order.counts)[energies]
        primaries = Primary(*np.array(self.weights.primaries)[primary].T)
        return draw_showers(engine.detector, showers, weight, rng, primaries), energies, replicas

    def _candidates(
        self, engine: Engine, order: Order, depth: Ints, azimuth_deg: Floats, rng: np.random.Generator
    ) -> tuple[WeightedCores, Floats]:
        """Return cores as replica × group × core, and their efficiency with a first axis over the order's energies."""
        lg_energy, zenith_deg = self.lg_energy[np.flatnonzero(order.counts)], order.zenith_deg
        count = 2 ** round(np.log2(max(_CANDIDATES_PER_SHOWER * max(order.counts) / len(depth), _LEAST_CORES)))
        points = np.array([[draw(count) for _ in depth] for draw in (sobol_sequence(rng) for _ in range(REPLICAS))])
        cores = WeightedCores(np.empty(points.shape), np.empty(points.shape[:-1]))
        efficiency = np.empty((len(lg_energy), *points.shape[:-1]), np.float32)
        host = host_neighbourhood(self.workflow, lg_energy, self._depths, zenith_deg)
        for number in np.unique(depth):
            replica, group = np.nonzero(np.broadcast_to(depth == number, azimuth_deg.shape))
            # The signals take their azimuths in ascending order too, and so find these tables still in memory.
            rising = np.argsort(azimuth_deg[replica, group])
            own, xmax = (replica[rising], group[rising]), self._depths[[number]]
            ring = engine.prepare_ring(lg_energy, xmax, zenith_deg, azimuth_deg[own])
            if np.isinf(ring.reach_m).any():
                require_finite_rate(engine, lg_energy, xmax, zenith_deg)
            cores.position_m[own], cores.area_km2[own] = cores_around(
                engine.detector.antennas_m, zenith_deg, ring.azimuth_deg, ring.reach_m, points[own], host
            )
            efficiency[:, *own] = engine.ring(ring, cores.position_m[own])[:, 0]
        return cores, efficiency

    def _groups(self, order: Order, need: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Return the index of Xmax and the azimuth of each group. Each Xmax with any `need` has at least one group."""
        count = np.clip(sum(order.counts) / _SHOWERS_PER_GROUP, _LEAST_GROUPS, _MOST_GROUPS)
        by_depth = np.maximum(np.round(count * need / need.sum()), need > 0).astype(int)
        depth = np.repeat(np.arange(len(need)), by_depth)
        # The azimuths are evenly spaced, and those of each Xmax are spread over the whole circle.
        turns = np.concatenate([(rng.random() + np.arange(groups)) / groups for groups in by_depth[by_depth > 0]])
        azimuth_deg: Floats = (np.argsort(np.argsort(turns)) / len(depth) + rng.random()) % 1 * 360
        horizon = self.workflow.settings.site.skyline
        return depth, horizon.onto_visible_deg(order.zenith_deg, azimuth_deg) if horizon else azimuth_deg
