"""What the optimiser maximises: its estimates from random showers, and their gradients."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from radioeff.design.cores import LEAST_REACH_M, WeightedCores, cores_around, sobol
from radioeff.design.rate import Rate, RateProblem
from radioeff.design.zenith_ring import reach_of
from radioeff.engine.engine import Engine
from radioeff.errors import InputError
from radioeff.model.detector import Detector
from radioeff.numeric_types import Floats

_SHIFT_PER_REACH = 0.002  # for the slope of the footprint
_SHIFT_WITH_NO_REACH_M = 1.0
_FLATTENING = 0.8
_FAINTEST = 1e-5


class Draw(NamedTuple):
    """One kind of shower, to be thrown on many cores."""

    lg_energy: float
    xmax_g_cm2: float
    zenith_deg: float
    azimuth_deg: float
    weight: float  # a sum over draws of weight × triggered km² estimates the objective
    cores: int
    seed: int

    @property
    def axes(self) -> tuple[Floats, Floats, Floats, Floats]:
        energy, xmax, zenith, azimuth = np.array(self[:4])[:, None]
        return energy, xmax, zenith, azimuth


@dataclass(frozen=True, eq=False)
class Objective:
    """A weighted sum of triggered areas. Layouts are rows of east and north, of the antennas that may move."""

    problem: RateProblem
    detector: Detector  # with those that may move first
    zenith_deg: Floats
    weights: Floats  # energy × Xmax × zenith
    chances: Floats  # the same, of being drawn

    @classmethod
    def of(cls, pilots: list[Rate], detector: Detector) -> Self:
        """Showers are drawn about as often as they count for the pilots' layouts, and rare ones more often."""
        problem, zeniths = pilots[0].problem, pilots[0].zeniths
        over_energy = problem.to_events.sum(axis=0) if problem.counts_events else np.ones(1)
        over_zenith = zeniths.weights.sum(axis=0) * pilots[0].ring_sr
        weights = (over_energy[:, None] * problem.xmax_weights)[..., None] * over_zenith
        shares = abs(weights) * np.max([one.sums.triggered.mean(axis=1).T[:, None] for one in pilots], axis=0)
        if not shares.any():
            raise InputError(
                "No such shower triggers the array, even packed closely. Raise the energy, or lower the least distance."
            )
        flattened = shares**_FLATTENING
        return cls(problem, detector, zeniths.nodes, weights, flattened / flattened.sum())

    def draws(self, count: int, cores: int, rng: np.random.Generator) -> list[Draw]:
        """Spread evenly over the kinds of shower, and over azimuth."""
        ranks = np.arange(count)
        ends = np.cumsum(self.chances.ravel())
        kinds = np.searchsorted(ends, (ranks + rng.random()) / count * ends[-1])
        energy, depth, zenith = np.unravel_index(kinds, self.chances.shape)
        columns = (
            self.problem.energies.nodes[energy],
            self.problem.workflow.grid.xmax[depth],
            self.zenith_deg[zenith],
            360 * ((rng.random() + ranks * (np.sqrt(5) - 1) / 2) % 1),
            self.weights.ravel()[kinds] / self.chances.ravel()[kinds] / count,
            np.full(count, cores),
            rng.integers(2**63, size=count),
        )
        return [Draw(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def engine(self, layout_m: Floats) -> Engine:
        antennas_m = self.detector.antennas_m.copy()
        antennas_m[: len(layout_m), :2] = layout_m
        return Engine(replace(self.detector, antennas_m=antennas_m), self.problem.workflow.mean_method)

    def values(self, engines: list[Engine], draw: Draw) -> Floats:
        """One for each layout, from the same cores."""
        cores, _ = self._cores(engines, draw)
        return np.array(
            [draw.weight * one.grid(*draw.axes, cores.position_m).ravel() @ cores.area_km2 for one in engines]
        )

    def gradient(self, engine: Engine, movable: int, draw: Draw) -> Floats:
        """Per metre east and north. Moving an antenna is the same as moving the cores the other way."""
        cores, reach_m = self._cores([engine], draw)
        shift_m = _SHIFT_PER_REACH * max(reach_m, LEAST_REACH_M) if np.isfinite(reach_m) else _SHIFT_WITH_NO_REACH_M
        return draw.weight * gradient_on(engine, draw, cores, shift_m)[:movable]

    def _cores(self, engines: list[Engine], draw: Draw) -> tuple[WeightedCores, float]:
        energy, xmax, *_ = draw.axes
        reach_m = reach_of(engines[-1], energy, xmax, draw.zenith_deg, np.array([draw.azimuth_deg]))
        antennas_m = np.vstack([one.detector.antennas_m for one in engines])
        points = sobol(np.random.default_rng(draw.seed)).random(draw.cores)
        return cores_around(antennas_m, draw.zenith_deg, draw.azimuth_deg, reach_m, points), reach_m


def gradient_on(engine: Engine, draw: Draw, cores: WeightedCores, shift_m: float) -> Floats:
    """Of the triggered area on these cores: antenna × (east, north). Each core draws one factor for its shower."""
    shifts_m = shift_m * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    count, detector = len(cores.position_m), engine.detector
    signals = engine.grid_signals(*draw.axes, (cores.position_m - shifts_m[:, None]).reshape(-1, 2))
    signals = signals.rearranged(lambda values: values.reshape(len(shifts_m), count, -1))
    ln_factor = np.random.default_rng([draw.seed, 1]).normal(0.0, detector.response.shower_spread, (count, 1))
    east, west, north, south = p = engine.hit_probabilities(signals, ln_factor)
    slopes = decisive(detector.trigger.min_antennas, p.mean(axis=0)) * cores.area_km2[:, None] / (2 * shift_m)
    return np.column_stack([np.sum(slopes * (east - west), axis=0), np.sum(slopes * (north - south), axis=0)])


def decisive(count: int, p: Floats) -> Floats:
    """∂P/∂p, for P of `count` or more hits: the chance that the others have exactly one too few. core × antenna."""
    # Each core's lit antennas come first, and the rest are left out.
    order = np.argsort(-p, axis=1)[:, : max(int(np.sum(p > _FAINTEST, axis=1).max()), 1)]
    lit = np.take_along_axis(p, order, axis=1).T
    before, after = np.zeros((2, len(lit), count, len(p)), p.dtype)  # the chances of 0, 1, … hits
    before[0, 0] = after[0, 0] = 1.0
    for hits, chances in ((before, lit), (after, lit[::-1])):
        for number, one in enumerate(chances[:-1]):
            hits[number + 1] = hits[number] * (1 - one)
            hits[number + 1, 1:] += hits[number, :-1] * one
    slopes = np.zeros_like(p)
    np.put_along_axis(slopes, order, np.einsum("akc,akc->ca", before, after[::-1, ::-1]), axis=1)
    return slopes
