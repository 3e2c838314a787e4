"""The trigger aperture over all cores, and the rate of events, refined until their errors are small enough."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from radioeff.design.quadrature import Quadrature
from radioeff.design.zenith_ring import EFFORTS, REPLICAS, Ring, RingSums, RingTask
from radioeff.errors import InputError
from radioeff.formats.tables.dates import DAY_S
from radioeff.formats.tables.periods import YEAR_S
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.reductions.folding import CompositionLike, xmax_weights
from radioeff.reductions.spectra import Spectrum, per_lg_energy
from radioeff.workflow.resolved import Workflow

# Calls a function on items, and gives them back with their results.
TaskMapper: TypeAlias = Callable[[Any, list[Any]], Iterator[tuple[Any, Any]]]
SIGMAS = 2.0  # an error holds so many standard errors of the sampling
_ENERGY_STEP = 0.125
_ENERGY_GAIN, _ZENITH_GAIN = 10.0, 4.0  # see Quadrature; in zenith, thresholds are sharp
_MOST_ENERGIES, _MOST_FINENESS = 200, 4
_MOST_ZENITH_PAIRS = 8  # in a bin
FAINT = 0.01  # of the largest aperture; fainter ones are held only to its error


def map_serially(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    return ((item, function(item)) for item in items)


@dataclass(frozen=True, eq=False)
class RateProblem:
    """Which showers count, and how much."""

    workflow: Workflow
    edges: Floats  # of the energy bins
    # On the finest energy nodes:
    all_xmax_weights: Floats  # energy × Xmax
    all_flux_per_day: Floats  # per km² sr and unit of lg E
    fineness: int = 1
    rate_alone: bool = False  # the precision is then not asked of each aperture

    @classmethod
    def of(cls, workflow: Workflow, edges: Floats, spectrum: Spectrum, composition: CompositionLike | None) -> Self:
        if len(edges) > _MOST_ENERGIES:
            raise InputError(f"A rate takes at most {_MOST_ENERGIES} energies. Shorten grid.lg_energy.")
        nodes, depths = _energies(edges, _MOST_FINENESS).nodes, workflow.grid.xmax
        weights = np.full((len(nodes), len(depths)), 1 / len(depths))
        if composition is not None:
            weights, _ = xmax_weights(composition, nodes, depths)
        return cls(workflow, edges, weights, per_lg_energy(spectrum, nodes) / (YEAR_S / DAY_S))

    @property
    def counts_events(self) -> bool:
        """Otherwise it asks for the aperture at one energy."""
        return len(self.edges) > 1

    @cached_property
    def energies(self) -> Quadrature:
        return _energies(self.edges, self.fineness)

    @property
    def xmax_weights(self) -> Floats:
        return self.all_xmax_weights[:: _MOST_FINENESS // self.fineness]

    @property
    def flux_per_day(self) -> Floats:
        return self.all_flux_per_day[:: _MOST_FINENESS // self.fineness]

    def zeniths(self, pairs: int) -> Quadrature:
        """In bins with round edges."""
        low, high = self.workflow.grid.zenith[[0, -1]]
        width = 10.0 if high - low > 35 else 5.0
        inner = np.arange(math.ceil(low / width + 0.2), math.floor(high / width - 0.2) + 1) * width
        edges = np.array([low, *inner, high]) if len(inner) >= 3 else np.linspace(low, high, 5)
        return Quadrature.over(edges, [pairs] * (len(edges) - 1), _ZENITH_GAIN)

    @property
    def to_events(self) -> Floats:
        """bin × node: from apertures to events per day."""
        return np.asarray(self.energies.weights * self.flux_per_day)


def _energies(edges: Floats, fineness: int) -> Quadrature:
    pairs = np.ceil(np.diff(edges) / (2 * _ENERGY_STEP) - 1e-6).astype(int)
    # A single pair of steps would leave two nodes to judge the error by.
    return Quadrature.over(edges, (fineness * pairs * (2 if pairs.sum() == 1 else 1)).tolist(), _ENERGY_GAIN)


class Estimate(NamedTuple):
    value: Floats
    from_sampling: Floats
    from_zeniths: Floats

    @property
    def error(self) -> Floats:
        return self.from_sampling + self.from_zeniths


@dataclass(frozen=True, eq=False)
class Rate:
    problem: RateProblem
    zeniths: Quadrature
    sums: RingSums  # with an axis over the zenith nodes before the replicas

    @cached_property
    def ring_sr(self) -> Floats:
        """Solid angle per degree."""
        return np.asarray(2 * np.pi * np.sin(np.radians(self.zeniths.nodes)) * np.pi / 180)

    def integral(self, areas_km2: Floats, over_energy: Floats, zenith_bins: slice = slice(None)) -> Estimate:
        """For each row of weights over the energy nodes. Replicas are independent, and so are zenith angles."""
        values = self.ring_sr[:, None, None] * (areas_km2 @ over_energy.T)
        weights, error_weights = (
            one[zenith_bins].sum(axis=0) for one in (self.zeniths.weights, self.zeniths.error_weights)
        )
        means, variances = values.mean(axis=1), values.var(axis=1, ddof=1) / REPLICAS
        return Estimate(weights @ means, SIGMAS * np.sqrt(weights**2 @ variances), abs(error_weights @ means))

    def ratio(self, above: Floats, below: Floats, over_energy: Floats) -> tuple[Floats, Floats]:
        """Of two integrals, with its error. NaN where nothing triggers."""
        total = self.integral(below, over_energy).value
        total = np.where(total > 0, total, np.nan)
        ratios = self.integral(above, over_energy).value / total
        errors = [
            self.integral(above - ratio * below, row[None]).error[0]
            for ratio, row in zip(ratios, over_energy, strict=True)
        ]
        return ratios, np.array(errors) / total

    def events_per_day(self, bins: Floats, zenith_bins: slice = slice(None)) -> tuple[Floats, Floats]:
        """For each row of 0 and 1 over the energy bins: the rate, and its error."""
        problem, triggered = self.problem, self.sums.triggered
        events = self.integral(triggered, bins @ problem.to_events, zenith_bins)
        from_energies = self.integral(
            triggered, bins @ problem.energies.error_weights * problem.flux_per_day, zenith_bins
        )
        return np.maximum(events.value, 0.0), events.error + abs(from_energies.value)

    @cached_property
    def _judged(self) -> Floats:
        """Weights over energy for the apertures at the grid's energies, and for the rate; each relative to its size."""
        weights = np.vstack([self.problem.energies.on_edges, self.problem.to_events.sum(axis=0)])
        *apertures, events = self.integral(self.sums.triggered, weights).value
        sizes = np.append(np.maximum(apertures, FAINT * max(apertures)), events)
        sizes[:-1] *= not self.problem.rate_alone
        return np.asarray(weights / np.where(sizes > 0, sizes, np.inf)[:, None])

    def relative_errors(self) -> Estimate:
        return self.integral(self.sums.triggered, self._judged)

    def relative_error_from_energies(self) -> float:
        """Of the rate."""
        problem = self.problem
        weights = np.array([problem.energies.weights.sum(axis=0), problem.energies.error_weights.sum(axis=0)])
        events, error = self.integral(self.sums.triggered, weights * problem.flux_per_day).value
        return float(abs(error) / events) if events > 0 else 0.0

    def noisiest(self, judged: Bools) -> Bools:
        """zenith × energy: the nodes that make most of the noise in these of `relative_errors`."""
        weights = self.zeniths.weights.sum(axis=0) * self.ring_sr
        # Four replicas tell little, so neighbours vouch for each other.
        spreads = np.pad(self.sums.triggered.var(axis=1), ((1, 1), (0, 0)), "edge")
        noise = weights[:, None] * np.sqrt(spreads[:-2] + 2 * spreads[1:-1] + spreads[2:]) * self._judged[judged, None]
        by_zenith, by_energy = noise.sum(axis=2, keepdims=True) ** 2, noise.sum(axis=1, keepdims=True)
        in_zenith = by_zenith >= 0.5 * by_zenith.mean(axis=1, keepdims=True)
        return np.asarray((in_zenith & (by_energy >= 0.05 * by_energy.max(axis=2, keepdims=True))).any(axis=0))


def pilot_estimate(problem: RateProblem, each: TaskMapper) -> Rate:
    """With the least effort, on nodes that do not depend on the layout."""
    task, zeniths = RingTask(problem.workflow, problem.energies.nodes, problem.xmax_weights), problem.zeniths(2)
    rings = [Ring(zenith, 0, tuple(range(len(task.lg_energy)))) for zenith in zeniths.nodes.tolist()]
    found = dict(each(task, rings))
    return Rate(problem, zeniths, RingSums.of(np.stack([found[ring] for ring in rings], axis=1)))


def require_precision(precision: float) -> None:
    if not 1e-4 <= precision <= 0.5:
        raise InputError(f"The precision is {precision:g}, but must lie between 0.0001 and 0.5; 0.01 is 1 %.")


def estimate_rate(problem: RateProblem, precision: float, each: TaskMapper = map_serially) -> Rate:
    """Stops short of the precision only at the limits of effort."""
    task = RingTask(problem.workflow, problem.energies.nodes, problem.xmax_weights)
    count = len(problem.energies.nodes)
    sums: dict[float, Floats] = {}  # by zenith: row × replica × energy
    efforts: dict[float, Ints] = {}
    rings: list[Ring] = []
    pairs = 1
    while True:
        zeniths = problem.zeniths(pairs)
        for zenith in set(zeniths.nodes.tolist()) - sums.keys():
            sums[zenith], efforts[zenith] = task.empty_rows(), np.zeros(count, int)
            rings.append(Ring(zenith, 0, tuple(range(count))))
        for ring, found in each(task, sorted(rings, reverse=True)):  # the slowest first
            sums[ring.zenith_deg][..., ring.energies] = found
            efforts[ring.zenith_deg][list(ring.energies)] = ring.effort
        rate = Rate(problem, zeniths, RingSums.of(np.stack([sums[zenith] for zenith in zeniths.nodes], axis=1)))
        errors, rings = rate.relative_errors(), []
        from_energies = rate.relative_error_from_energies()
        if from_energies > 0.65 * precision and problem.fineness < _MOST_FINENESS:
            return estimate_rate(replace(problem, fineness=2 * problem.fineness), precision, each)
        aim = np.append(np.full(len(problem.edges), precision), max(precision - from_energies, 0.35 * precision))
        if (errors.error <= aim).all():
            return rate
        # Noise alone gives the zenith's part about a fifth of the sampling's.
        if pairs < _MOST_ZENITH_PAIRS and (errors.from_zeniths > 0.4 * np.maximum(aim, errors.from_sampling)).any():
            pairs *= 2
            continue
        for zenith, noisy in zip(zeniths.nodes.tolist(), rate.noisiest(errors.error > aim), strict=True):
            for effort in set(efforts[zenith][noisy].tolist()) - {len(EFFORTS) - 1}:
                rings.append(
                    Ring(zenith, effort + 1, tuple(np.flatnonzero(noisy & (efforts[zenith] == effort)).tolist()))
                )
        if not rings:
            return rate
