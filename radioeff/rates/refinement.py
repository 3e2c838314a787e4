"""Computing a rate to a given precision, by refining whichever part of the integral has the largest error.

The error has three parts: the step in energy, the step in zenith angle, and the sampling of azimuths and cores. An
"auto" Xmax adds a fourth, from its steps.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from radioeff.errors import InputError
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.progress import expect
from radioeff.rates.integral import Estimate, Rate
from radioeff.rates.problem import MOST_FINENESS, Quadrature, RateProblem
from radioeff.rates.zenith_ring import EFFORTS, REPLICAS, Ring, RingSums, RingTask, work_of
from radioeff.workflow.resolved import Workflow

# It calls a function on items, in any order, and yields each item with its result.
TaskMapper: TypeAlias = Callable[[Any, list[Any]], Iterator[tuple[Any, Any]]]

_MOST_ZENITH_PAIRS = 8  # pairs of steps in a zenith bin
# Shares of the allowed error. The rest is always left for the sampling and the step in zenith angle.
_SHARE_FOR_ENERGY_AND_XMAX, _SHARE_FOR_ENERGY, _SHARE_FOR_XMAX = 0.65, 0.5, 0.45
_MOST_XMAX_REFINEMENT = 4  # the steps of an "auto" Xmax are divided by at most this
# The estimate of the zenith step's error is noisy too, at about a fifth of the sampling's error. So it counts only
# above this share of that error, and of the allowed one.
_SHARE_FOR_ZENITH_STEP = 0.4
_NOTABLE_BIN = 0.3  # a zenith bin gets finer steps if it has this share of the worst bin's error
# An efficiency with narrow lobes over the sky converges so slowly that every node would climb to the greatest effort,
# which takes far too long. So the showers for each energy are limited to this chosen number over precision².
_MOST_SHOWERS_AT_UNIT_PRECISION = 300
_COARSEST_LIMITED_PRECISION = 0.02  # a coarser precision has the same limit as this one
_USUAL_FIRST_ERROR = 0.03  # after the least effort; it serves only the forecast of the work


def map_serially(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """This is the `TaskMapper` that works in the calling thread."""
    return ((item, function(item)) for item in items)


def require_precision(precision: float) -> None:
    if not 1e-4 <= precision <= 0.5:
        raise InputError(f"The precision is {precision:g}, but must lie between 0.0001 and 0.5; 0.01 is 1 %.")


def pilot_estimate(problem: RateProblem, each: TaskMapper) -> Rate:
    """Return a rough rate from the least effort, on nodes that do not depend on the layout."""
    return _Samples(problem, each).rate_on(problem.zeniths(2))


def repeat_for(workflow: Workflow, rate: Rate, each: TaskMapper) -> Rate:
    """Return the rate of a changed detector, from the same nodes, efforts and random seeds as `rate`."""
    if not len(workflow.detector.station):  # there is no antenna to draw cores around
        return replace(rate, sums=RingSums._make(np.zeros_like(areas_km2) for areas_km2 in rate.sums))
    samples = _Samples(replace(rate.problem, workflow=workflow), each)
    samples.repeat(rate.rings)
    return samples.rate_on(rate.zeniths)


def expected_work(problem: RateProblem, precision: float) -> float:
    """Forecast the work of `estimate_rate`, before anything is computed. The error falls about as 1 / work."""
    first_round = len(problem.zeniths(1).nodes) * work_of(0, len(problem.sampled_nodes))
    return float(first_round * max(_USUAL_FIRST_ERROR / precision, 1.0))


def estimate_rate(problem: RateProblem, precision: float, each: TaskMapper = map_serially) -> Rate:
    """Return the rate with a relative error below `precision`, unless the limits of effort are reached first."""
    samples, zenith_pairs = _Samples(problem, each), np.ones(len(problem.zeniths(1).weights), int)
    most_showers = _MOST_SHOWERS_AT_UNIT_PRECISION / min(precision, _COARSEST_LIMITED_PRECISION) ** 2
    expect(expected_work(problem, precision))
    while True:
        rate = samples.rate_on(problem.zeniths(zenith_pairs))
        if _needs_finer_xmax(rate, precision):
            return estimate_rate(problem.with_finer_xmax(), precision, each)
        if _needs_finer_energies(rate, precision):
            return estimate_rate(replace(problem, fineness=2 * problem.fineness), precision, each)
        errors, allowed = rate.relative_errors(), _allowed_errors(rate, precision)
        if (errors.error <= allowed).all():
            return rate
        expect(samples.work * (np.max(errors.error / allowed) - 1))
        if (too_coarse := _coarse_zenith_bins(rate, errors, allowed) & (zenith_pairs < _MOST_ZENITH_PAIRS)).any():
            zenith_pairs[too_coarse] *= 2
        elif not samples.refine(rate, errors.error > allowed, most_showers):
            return rate


def _needs_finer_xmax(rate: Rate, precision: float) -> bool:
    if not rate.problem.mass_weights.points:  # typed values of Xmax stay as they are
        return False
    too_coarse = rate.relative_errors_from_xmax().max() > _SHARE_FOR_XMAX * precision
    return too_coarse and len(rate.problem.xmax_g_cm2) < _MOST_XMAX_REFINEMENT * len(rate.problem.workflow.grid.xmax)


def _needs_finer_energies(rate: Rate, precision: float) -> bool:
    from_xmax = min(rate.relative_errors_from_xmax()[-1], _SHARE_FOR_XMAX * precision)
    allowed = min(_SHARE_FOR_ENERGY_AND_XMAX * precision - from_xmax, _SHARE_FOR_ENERGY * precision)
    too_coarse = rate.relative_error_from_energies() > allowed
    return too_coarse and rate.problem.fineness < MOST_FINENESS


def _allowed_errors(rate: Rate, precision: float) -> Floats:
    """Return a limit for each of `Rate.relative_errors`. The last, the rate, has the energy step's error besides."""
    spent = rate.relative_errors_from_xmax()
    spent[-1] += rate.relative_error_from_energies()
    return np.asarray(precision - np.minimum(spent, _SHARE_FOR_ENERGY_AND_XMAX * precision))


def _coarse_zenith_bins(rate: Rate, errors: Estimate, allowed: Floats) -> Bools:
    """Return the zenith bins that give most of any error from the steps that is too large."""
    too_large = errors.from_zeniths > _SHARE_FOR_ZENITH_STEP * np.maximum(allowed, errors.from_sampling)
    by_bin = rate.relative_errors_by_zenith_bin()[:, too_large]
    return np.asarray((by_bin >= _NOTABLE_BIN * by_bin.max(axis=0)).any(axis=1))


class _Samples:
    """The areas that have been computed so far, and the effort that was spent on each, by zenith angle."""

    def __init__(self, problem: RateProblem, each: TaskMapper) -> None:
        self._problem, self._each = problem, each
        weights = problem.mass_weights.at(problem.sampled_nodes)
        self._task = RingTask(problem.workflow, problem.sampled_lg_energy, weights, problem.host_shifts)
        self._rows: dict[float, Floats] = {}  # row × part × replica × energy
        self._efforts: dict[float, Ints] = {}  # by energy
        self._rings: list[Ring] = []

    @property
    def work(self) -> float:
        return sum(ring.work for ring in self._rings)

    def rate_on(self, zeniths: Quadrature) -> Rate:
        """Return the rate on these zenith nodes. New nodes are computed with the least effort."""
        energies = len(self._task.lg_energy)
        new = set(zeniths.nodes.tolist()) - self._rows.keys()
        self._compute([Ring(zenith, 0, tuple(range(energies))) for zenith in new])
        rows = np.stack([self._rows[zenith] for zenith in zeniths.nodes], axis=2)
        rings = tuple(filter(self._is_in_use, self._rings))

        def rate_of(rows: Floats) -> Rate:
            sums, *parts = map(RingSums.of, rows.swapaxes(0, 1))
            return Rate(self._problem, zeniths, sums, rings, tuple(parts))

        if self._problem.has_margins:
            return replace(rate_of(rows[..., 1:-1]), with_margins=rate_of(rows))
        return rate_of(rows)

    def repeat(self, rings: tuple[Ring, ...]) -> None:
        """Compute the rings of another rate. A greater effort replaces a lesser one, as it did there."""
        for effort in sorted({ring.effort for ring in rings}):
            self._compute([ring for ring in rings if ring.effort == effort])

    def _is_in_use(self, ring: Ring) -> bool:
        """Tell whether any of the ring's energies was not repeated with more effort."""
        return bool((self._efforts[ring.zenith_deg][list(ring.energies)] == ring.effort).any())

    def refine(self, rate: Rate, too_large: Bools, most_showers: float) -> bool:
        """Repeat with more effort the nodes that give the marked `Rate.relative_errors` their noise.

        Return False if all are at the limit, or if the showers for each energy would pass `most_showers`.
        """
        zeniths_deg, nodes, rings = rate.zeniths.nodes.tolist(), self._problem.sampled_nodes, []
        all_efforts = np.array([self._efforts[zenith] for zenith in zeniths_deg])
        noisy = rate.noisiest(too_large, all_efforts[:, np.unique_all(nodes).indices])[:, nodes]
        for zenith, efforts, is_noisy in zip(zeniths_deg, all_efforts, noisy, strict=True):
            for effort in set(efforts[is_noisy].tolist()) - {len(EFFORTS) - 1}:
                rings.append(Ring(zenith, effort + 1, tuple(np.flatnonzero(is_noisy & (efforts == effort)).tolist())))
        showers = sum(REPLICAS * math.prod(EFFORTS[ring.effort]) * len(ring.energies) for ring in self._rings + rings)
        if showers > most_showers * len(self._task.lg_energy):
            return False
        self._compute(rings)
        return bool(rings)

    def _compute(self, rings: list[Ring]) -> None:
        if not rings:
            return
        self._rings += rings
        for zenith in {ring.zenith_deg for ring in rings} - self._rows.keys():
            self._rows[zenith], self._efforts[zenith] = (
                self._task.empty_rows(),
                np.zeros(len(self._task.lg_energy), int),
            )
        for ring, rows in self._each(self._task, sorted(rings, reverse=True)):  # inclined showers take longest
            self._rows[ring.zenith_deg][..., ring.energies] = rows
            self._efforts[ring.zenith_deg][list(ring.energies)] = ring.effort
