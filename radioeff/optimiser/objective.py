"""What the optimiser maximises, and its gradient, estimated from random showers.

The objective is a rate or an aperture: a weighted sum, over primary, energy, Xmax and direction, of the area in which
showers count. A few kinds of shower are drawn by importance sampling, and each is thrown on many cores.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from radioeff.engine.engine import Engine
from radioeff.errors import InputError
from radioeff.model.conditions import Primary
from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.model.gradients import SoftMeasurement, ln_host_gradient, trigger_position_gradient, trigger_probability
from radioeff.model.measurement import Measurement, judge
from radioeff.model.particles import HostStations
from radioeff.model.signals import AntennaSignals
from radioeff.numeric_types import Floats
from radioeff.rates.integral import Rate
from radioeff.rates.problem import RateProblem
from radioeff.showers.sampler import (
    LEAST_REACH_M,
    WeightedCores,
    WeightedShowers,
    cores_around,
    draw_hits,
    draw_showers,
    host_neighbourhood,
    host_of,
    pick,
    pick_cores,
    reach_of,
    sobol_sequence,
)
from radioeff.workflow.particle_keys import AT_ANTENNAS

# Showers are drawn by their share of the result to this power, so that those which a layout still misses are seen too.
_FLATTENING = 0.8
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2  # its multiples fill the circle evenly
_STEP_PER_REACH, _STEP_FOR_UNKNOWN_REACH_M = 0.002, 1.0  # of the finite differences
# The next three are for measured showers.
_CORES_PER_PICK = 4
_SHARE_OF_JOINED = 0.5  # in the preference for a core; it affects only the noise
# A layout gains most from showers that it nearly catches. Picking by the root of the probability favours those.
_GRADIENT_FLATTENING = 0.5

_Gradient: TypeAlias = Callable[[AntennaSignals, float], Floats]  # as in model/gradients.py


class ShowerKind(NamedTuple):
    """One kind of shower, to be thrown on many cores."""

    lg_energy: float
    xmax_g_cm2: float
    zenith_deg: float
    azimuth_deg: float
    primary: Primary
    weight: float  # a sum over kinds of weight × triggered km² estimates the objective
    cores: int
    seed: int

    @property
    def axes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The energy, Xmax, zenith angle and azimuth, each as a grid axis with one value."""
        energy, xmax, zenith, azimuth = np.array(self[:4])[:, None]
        return energy, xmax, zenith, azimuth

    def efficiency(self, engine: Engine, cores: WeightedCores) -> Floats:
        """Return the probability of a trigger on each core."""
        return np.maximum(engine.grid(*self.axes, cores.position_m).ravel(), 0.0, dtype=float)

    def on(self, cores: WeightedCores) -> Showers:
        return Showers(*self[:4], *cores.position_m.T)

    def thrown_on(self, cores: WeightedCores, detector: Detector, rng: np.random.Generator) -> WeightedShowers:
        """Return one shower on each core."""
        return draw_showers(detector, self.on(cores), self.weight * cores.area_km2, rng)


@dataclass(frozen=True, eq=False)
class Objective:
    """The weighted sum of areas. A layout is given as rows of east and north, for the antennas that may move."""

    first_step_per_spacing: ClassVar[float] = 0.06
    kinds_per_step: ClassVar[int] = 8
    kinds_per_grid: ClassVar[int] = 96  # for choosing among the best hexagonal grids
    steps_per_check: ClassVar[int] = 25  # between two comparisons with the best layout so far

    problem: RateProblem
    detector: Detector  # the antennas that may move come first
    zenith_deg: Floats
    weights: Floats  # primary × energy × Xmax × zenith
    chances: Floats  # in proportion to which they are drawn, in the same shape

    @classmethod
    def of(cls, pilots: list[Rate], detector: Detector) -> Self:
        """Set up the objective from rough rates of some layouts, which show what kinds of shower matter.

        A kind's weight is that of its node in the rate's integral. Its share of the result is that weight times its
        triggering area, for which the largest among the layouts is taken.
        """
        problem, zeniths = pilots[0].problem, pilots[0].zeniths
        over_energy = problem.to_events.sum(axis=0) if problem.counts_events else np.ones(1)
        over_zenith = zeniths.weights.sum(axis=0) * pilots[0].ring_sr
        weights = np.einsum("pex,e,z->pexz", problem.mass_weights.by_primary, over_energy, over_zenith)
        mean_over_replicas_km2 = [pilot.sums.triggered.mean(axis=1) for pilot in pilots]  # layout × zenith × energy
        shares = abs(np.einsum("pexz,ze->pexz", weights, np.max(mean_over_replicas_km2, axis=0)))
        if not shares.any():
            raise InputError(
                "No such shower triggers the array, even packed closely. Raise the energy, or lower the least distance."
            )
        return cls(problem, detector, zeniths.nodes, weights, shares**_FLATTENING)

    def draw_kinds(self, count: int, cores: int, rng: np.random.Generator) -> list[ShowerKind]:
        """Return `count` random kinds of shower, stratified over the integral's nodes and over azimuth."""
        nodes, weights = pick(self.chances.ravel(), count, rng)
        primary, energy, depth, zenith = np.unravel_index(nodes, self.chances.shape)
        azimuth_deg = 360 * ((rng.random() + np.arange(count) * _GOLDEN_RATIO) % 1)
        if horizon := self.problem.workflow.settings.site.skyline:  # the weights hold the visible share of the azimuths
            directions = zip(self.zenith_deg[zenith], azimuth_deg, strict=True)
            azimuth_deg = np.array([horizon.onto_visible_deg(*direction) for direction in directions])
        columns = (
            self.problem.energies.nodes[energy],
            self.problem.workflow.grid.xmax[depth],
            self.zenith_deg[zenith],
            azimuth_deg,
            np.fromiter(self.problem.mass_weights.primaries, object)[primary],
            self.weights.ravel()[nodes] * weights,
            np.full(count, cores),
            rng.integers(2**63, size=count),
        )
        return [ShowerKind(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def _cores(self, kind: ShowerKind, engines: list[Engine], rng: np.random.Generator) -> tuple[WeightedCores, float]:
        """Return random cores around the antennas of all the engines and their host, and the showers' reach in m."""
        energy, xmax, _, azimuth = kind.axes
        reach_m = reach_of(engines[-1], energy, xmax, kind.zenith_deg, azimuth)
        antennas_m = np.vstack([engine.detector.antennas_m for engine in engines])
        host = host_neighbourhood(self.problem.workflow, energy, xmax, kind.zenith_deg)
        if host and self._moving_host(self.detector):
            host = host._replace(places_m=antennas_m)
        points = sobol_sequence(rng)(kind.cores)
        return cores_around(antennas_m, kind.zenith_deg, kind.azimuth_deg, reach_m, points, host), reach_m

    def engine(self, layout_m: Floats) -> Engine:
        """Return an engine for the array with its movable antennas at these places, under an open sky."""
        antennas_m = self.detector.antennas_m.copy()
        antennas_m[: len(layout_m), :2] = layout_m
        detector = replace(self.detector.under_open_sky(), antennas_m=antennas_m)
        if host := self._moving_host(detector):
            moved = (replace(host, position_m=antennas_m) if one is host else one for one in detector.conditions)
            detector = replace(detector, conditions=tuple(moved))
        return Engine(detector, self.problem.workflow.mean_method)

    def _moving_host(self, detector: Detector) -> HostStations | None:
        """Return the detector's host if it has a station at each antenna. Any other host stays where it is."""
        keys, host = self.problem.workflow.settings.particles, host_of(detector)
        return host if isinstance(host, HostStations) and keys and keys.layout == AT_ANTENNAS else None

    def values(self, engines: list[Engine], kind: ShowerKind) -> Floats:
        """Return one kind's estimate for each engine's layout. All use the same cores, so differences are precise."""
        engines = [engine.for_primary(kind.primary) for engine in engines]
        cores, _ = self._cores(kind, engines, np.random.default_rng(kind.seed))
        return np.array([kind.weight * kind.efficiency(engine, cores) @ cores.area_km2 for engine in engines])

    def gradient(self, engine: Engine, movable: int, kind: ShowerKind) -> Floats:
        """Return one kind's estimate of the gradient, per metre east and north, for the first `movable` antennas."""
        engine, rng = engine.for_primary(kind.primary), np.random.default_rng(kind.seed)
        cores, reach_m = self._cores(kind, [engine], rng)
        sample = kind.thrown_on(cores, engine.detector, rng)
        per_shower = self._with_host(trigger_probability, trigger_position_gradient)
        return summed_gradient(per_shower, engine, sample, reach_m)[:movable]

    def _with_host(self, probability: Callable[[AntennaSignals], Floats], gradient: _Gradient) -> _Gradient:
        """Add the term of a host that moves to the gradient of the antennas' probability P.

        With the host's probability H, ∇(H P) = H (∇P + P ∇ln H), and H is in the showers' weights.
        """

        def total(signals: AntennaSignals, step_m: float) -> Floats:
            host = self._moving_host(signals.detector)
            of_host = probability(signals)[:, None, None] * ln_host_gradient(host, signals, step_m) if host else 0.0
            return gradient(signals, step_m) + of_host

        return total


@dataclass(frozen=True, eq=False)
class MeasuredObjective(Objective):
    """The weighted sum of the areas in which showers are measured. The detector must trigger on enough hits.

    A shower's resolution costs far more than its probability of enough hits. So that probability is computed on all the
    cores, and the resolution only on a few, which are picked in proportion to it.
    """

    # Each direction costs more than for triggers, so fewer are drawn. A noisier gradient moves an antenna less far in
    # each of Adam's steps, which are therefore longer.
    first_step_per_spacing = 0.1
    kinds_per_step = 2
    kinds_per_grid = 32
    steps_per_check = 250

    @property
    def measurement(self) -> Measurement:
        measurement = self.problem.workflow.measurement
        assert measurement is not None
        return measurement

    def values(self, engines: list[Engine], kind: ShowerKind) -> Floats:
        """Return one kind's estimate for each engine's layout, from drawn hits and the hard cuts.

        All layouts get the same showers and the same random numbers, so that their differences are precise. The
        engine's tables for a direction are costly, so the layouts share them, as parts of one large array.
        """
        engines = [engine.for_primary(kind.primary) for engine in engines]
        layouts, together, rng = len(engines), _joined(engines), np.random.default_rng(kind.seed)
        cores, _ = self._cores(kind, engines, rng)
        # Whatever shower one layout can measure gives the joined array enough hits, so each has a chance to be picked.
        met = self._conditions_met(engines, kind.on(cores)).max(axis=0)
        preference = kind.efficiency(engines[-1], cores) + _SHARE_OF_JOINED * met * kind.efficiency(together, cores)
        sample = kind.thrown_on(self._picked(cores, preference, rng), together.detector, rng)
        if not len(sample.weight):
            return np.zeros(layouts)
        signals = sample.signals(together)
        is_own = np.repeat(np.eye(layouts, dtype=bool), len(self.detector.station), axis=1)  # layout × joined antenna
        hits = draw_hits(signals, rng, layouts) & is_own[:, None]
        counted = judge(hits, signals, self.measurement).measured * self._conditions_met(engines, sample.showers)
        return np.asarray(counted @ sample.weight)

    def gradient(self, engine: Engine, movable: int, kind: ShowerKind) -> Floats:
        """Return one kind's estimate of the gradient under soft cuts, for the first `movable` antennas."""
        engine, rng = engine.for_primary(kind.primary), np.random.default_rng(kind.seed)
        cores, reach_m = self._cores(kind, [engine], rng)
        preference = kind.efficiency(engine, cores) ** _GRADIENT_FLATTENING
        sample = kind.thrown_on(self._picked(cores, preference, rng), engine.detector, rng)
        if not len(sample.weight):
            return np.zeros((movable, 2))
        soft = SoftMeasurement(self.measurement)
        per_shower = self._with_host(soft.probability, soft.position_gradient)
        return summed_gradient(per_shower, engine, sample, reach_m)[:movable]

    def _conditions_met(self, engines: list[Engine], showers: Showers) -> Floats:
        """Return the probability that the showers meet the conditions, as layout × shower, or as one row for all."""
        unlike = engines if self._moving_host(self.detector) else engines[:1]
        return np.array([one.detector.conditions_probability(showers) * np.ones(showers.shape) for one in unlike])

    def _picked(self, cores: WeightedCores, preference: Floats, rng: np.random.Generator) -> WeightedCores:
        """Return a few of the cores. There are none if no shower can count."""
        if self.measurement.area:
            preference = preference * self.measurement.area.contains(*cores.position_m.T)
        picked, area_km2 = pick_cores(cores.area_km2, preference, len(preference) // _CORES_PER_PICK, rng)
        return WeightedCores(cores.position_m[picked], area_km2)


def summed_gradient(per_shower: _Gradient, engine: Engine, sample: WeightedShowers, reach_m: float) -> Floats:
    """Return the weighted sum of the showers' gradients, as antenna × (east, north), per metre."""
    step_m = _STEP_FOR_UNKNOWN_REACH_M if math.isinf(reach_m) else _STEP_PER_REACH * max(reach_m, LEAST_REACH_M)
    return np.asarray(np.einsum("s,sax->ax", sample.weight, per_shower(sample.signals(engine), step_m)))


def _joined(engines: list[Engine]) -> Engine:
    """Return an engine for the antennas of all the layouts, one layout after the other, and without conditions."""
    first = engines[0].detector
    repeated = first.only(np.tile(np.arange(len(first.station)), len(engines)))
    antennas_m = np.vstack([engine.detector.antennas_m for engine in engines])
    return Engine(replace(repeated, antennas_m=antennas_m, conditions=()), engines[0].method)
