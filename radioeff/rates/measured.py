"""The rate of the showers that pass the cuts of [reconstruction], and their median resolutions, as variables.

At each zenith angle and energy, the measured area is the triggering area times the measured share. The area comes
from the engine's fused kernel, and the share from a smaller sample of triggered showers with random hits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import xarray as xr

from radioeff.errors import InputError
from radioeff.labels import Labelled
from radioeff.model.measurement import LARGEST_XMAX_ERROR_G_CM2
from radioeff.numeric_types import Floats
from radioeff.progress import expect, followed_by
from radioeff.rates.integral import FAINT, SIGMAS, Rate
from radioeff.rates.measured_ring import QUANTITIES, SHOWERS_PER_WORK, MeasuredRingTask, Order, TriggeredShowers
from radioeff.rates.problem import MOST_FINENESS, RateProblem
from radioeff.rates.refinement import TaskMapper, estimate_rate, expected_work, map_serially
from radioeff.rates.variables import (
    APERTURE_MEASURED,
    RATE,
    RESOLUTIONS,
    RESOLUTIONS_BY_ZENITH,
    TOTAL_MEASURED,
    TOTAL_RESOLUTIONS,
)
from radioeff.rates.zenith_ring import REPLICAS

_LEAST_COUNT = 16  # showers for each replica, energy and zenith angle
_PILOT_SHOWERS, _MOST_SHOWERS = 20_000, 2_000_000  # in all
_MOST_TURNS = 8
_MOST_GROWTH = 8.0  # of the sample in one turn, since its noise is known only roughly
# Of the allowed error, the triggering area may take this share. If it takes more, it is computed again.
_SHARE_FOR_AREAS = 0.7
_SPARE = 1.2  # so many times the showers that seem to be needed are drawn, to save a further turn
_USUAL_SHOWERS_AT_UNIT_PRECISION = 10  # it serves only the forecast of the work

_Work: TypeAlias = tuple[tuple[Order, TriggeredShowers], ...]
_XMAX_NAMES = (RESOLUTIONS[-1], RESOLUTIONS_BY_ZENITH[-1], TOTAL_RESOLUTIONS[-1])


@dataclass(frozen=True, eq=False)
class MeasuredSample:
    """A rate of triggers, and triggered showers that were drawn on its nodes."""

    trigger: Rate
    # The energy indices in these count the problem's finest nodes, so that they hold for any step in energy.
    work: _Work = ()
    field_scale: float = 1.0  # of the showers in `work` that count; `trigger` has it too

    @property
    def _stride(self) -> int:
        return MOST_FINENESS // self.trigger.problem.fineness

    @cached_property
    def _by_zenith(self) -> list[TriggeredShowers]:
        """The showers on the rate's own nodes, with indices into its energies."""
        found = []
        for zenith_deg in self.trigger.zeniths.nodes:
            drawn = TriggeredShowers.joined([drawn for order, drawn in self.work if order.zenith_deg == zenith_deg])
            drawn = drawn.only((drawn.energy % self._stride == 0) & (drawn.field_scale == self.field_scale))
            found.append(drawn._replace(energy=drawn.energy // self._stride))
        return found

    @cached_property
    def counts(self) -> Floats:
        """The number of showers that were drawn for each replica, as zenith × energy."""
        zeniths_deg, counts = self.trigger.zeniths.nodes, np.zeros(self._areas_km2.shape)
        for order, _ in self.work:
            counts[zeniths_deg == order.zenith_deg] += order.counts[:: self._stride]
        return counts

    @cached_property
    def _areas_km2(self) -> Floats:
        """The triggering area as zenith × energy."""
        return np.asarray(self.trigger.sums.triggered.mean(axis=1))

    @cached_property
    def _events(self) -> Floats:
        """What each node adds to the total of the triggers, as zenith × energy."""
        rate = self.trigger
        weights = np.outer(rate.zeniths.weights.sum(axis=0) * rate.ring_sr, _total_weights(rate.problem))
        return np.asarray(abs(weights * self._areas_km2))

    @cached_property
    def _sums(self) -> Floats:
        """The weights of the triggered and of the measured showers, as 2 × zenith × replica × energy."""
        sums = np.zeros((2, *self.trigger.sums.triggered.shape))
        for zenith, drawn in enumerate(self._by_zenith):
            np.add.at(sums[0, zenith], (drawn.replica, drawn.energy), drawn.weight)
            np.add.at(sums[1, zenith], (drawn.replica, drawn.energy), drawn.weight * drawn.is_measured)
        return sums

    @cached_property
    def shares(self) -> Floats:
        """The measured share of the triggered showers, as zenith × energy.

        A node where no drawn shower triggered takes the share of all zenith angles at its energy.
        """
        triggered, measured = self._sums.mean(axis=2)
        of_energy = _ratio(measured.sum(axis=0), triggered.sum(axis=0))
        return np.asarray(np.where(triggered > 0, _ratio(measured, triggered), of_energy).clip(0.0, 1.0))

    @cached_property
    def _noise_km2(self) -> Floats:
        """How much each replica's own share would change the measured area, to first order."""
        triggered, measured = self._sums
        excess = measured - self.shares[:, None] * triggered
        excess -= excess.mean(axis=1, keepdims=True)
        return np.asarray(self._areas_km2[:, None] * _ratio(excess, triggered.mean(axis=1, keepdims=True)))

    @cached_property
    def rate(self) -> Rate:
        """The rate whose `sums.triggered` is the measured area."""
        return with_areas(self.trigger, self.trigger.sums.triggered * self.shares[:, None] + self._noise_km2)

    def relative_errors(self) -> tuple[float, float]:
        """Return the relative error of the total, and the part of it that would remain with exact shares."""
        value, error = _total(self.rate)
        _, from_areas = _total(with_areas(self.trigger, self.trigger.sums.triggered * self.shares[:, None]))
        return (error / value, from_areas / value) if value > 0 else (0.0, 0.0)

    def medians(self, over_zenith: Floats, over_energy: Floats) -> tuple[Floats, Floats]:
        """Return the measured showers' median of each of QUANTITIES and its error, for these weights on the nodes.

        The error is from the scatter of the replicas' own medians. Both are NaN without enough measured showers, and
        for a quantity that most of these leave unmeasured.
        """
        node_weights = np.outer(over_zenith * self.trigger.ring_sr, over_energy) * self._areas_km2
        node_weights = _ratio(node_weights, self._sums[0].sum(axis=1))
        parts = []
        for drawn, by_energy in zip(self._by_zenith, node_weights, strict=True):
            weighted = drawn._replace(weight=drawn.weight * by_energy[drawn.energy])
            parts.append(weighted.only(drawn.is_measured & (weighted.weight != 0)))
        showers = TriggeredShowers.joined(parts)
        medians = np.zeros((len(QUANTITIES), 1 + REPLICAS))
        for row, values in zip(medians, showers.resolutions.T, strict=True):
            order = np.argsort(values)
            weights, replicas = showers.weight[order], showers.replica[order]
            subsets = [weights, *(weights * (replicas == replica) for replica in range(REPLICAS))]
            row[:] = [_weighted_median(values[order], subset) for subset in subsets]
            if np.isfinite(row[0]):  # near the limit of what counts as measured, a replica's median may be infinite
                row[:] = np.minimum(row, values[np.isfinite(values)].max())
        medians[~np.isfinite(medians).all(axis=1)] = np.nan
        return medians[:, 0], SIGMAS * medians[:, 1:].std(axis=1, ddof=1) / np.sqrt(REPLICAS)

    def with_pilot(self, each: TaskMapper, field_scales: Sequence[float] = ()) -> Self:
        """Return the sample with showers on each node that triggers and has none yet.

        The shares are not yet known, so the nodes with few events get more than their part. The showers are also
        judged with any further `field_scales`.
        """
        need = np.sqrt(self._events)
        counts = _LEAST_COUNT + np.round(_ratio(need * _PILOT_SHOWERS / REPLICAS, need.sum()))
        return self._with_more(counts * ((self.counts == 0) & (self._areas_km2 > 0)), each, field_scales)

    @cached_property
    def _best_parts(self) -> Floats:
        """The part of the showers that each node should get, for the least noise in the total.

        It is in proportion to the node's events times the binomial √(share (1 − share)) (Neyman's allocation).
        """
        shares = self.shares.clip(FAINT, 1 - FAINT)  # a small sample can give 0 or 1 by chance
        need = self._events * np.sqrt(shares * (1 - shares))
        return _ratio(need, need.sum())

    @property
    def effective_size(self) -> float:
        """The number of showers that would give the total the same noise, if they were spread in the best way."""
        return float(_ratio(np.array(REPLICAS), _ratio(self._best_parts**2, self.counts).sum()))

    def with_showers(self, count: float, each: TaskMapper) -> Self:
        """Return the sample with about so many more showers, on the nodes that give the total its noise."""
        return self._with_more(np.round(self._best_parts * count / REPLICAS), each)

    def _with_more(self, counts: Floats, each: TaskMapper, field_scales: Sequence[float] = ()) -> Self:
        turn = 1 + max((order.turn for order, _ in self.work), default=-1)
        on_finest = np.zeros((len(counts), len(self.trigger.problem.all_flux_per_day)), int)
        on_finest[:, :: self._stride] = counts
        rows = zip(self.trigger.zeniths.nodes.tolist(), on_finest, strict=True)
        orders = [Order(zenith, turn, tuple(row.tolist()), (1.0, *field_scales)) for zenith, row in rows if row.any()]
        (more,) = _drawn([_task(self.trigger.problem)], orders, each)
        return replace(self, work=self.work + more)

    def first_turn(self, trigger: Rate) -> Self:
        """Return the small first part of the sample, which `repeated_for` draws again, on the nodes of `trigger`."""
        return type(self)(trigger, tuple(done for done in self.work if done[0].turn == 0))

    def repeated_for(self, cases: Sequence[tuple[Rate, float]], each: TaskMapper) -> list[Self]:
        """Return a sample for each rate of triggers and field scale, from the same nodes, counts and random seeds.

        A field scale other than 1 must be one of the pilot's, so its showers are already there.
        """
        changed = [rate for rate, scale in cases if scale == 1]
        tasks = [_task(rate.problem) if rate.sums.triggered.any() else None for rate in changed]
        done = iter(_drawn(tasks, [order for order, _ in self.work], each))
        return [type(self)(rate, next(done) if scale == 1 else self.work, scale) for rate, scale in cases]


def _expected_turns(precision: float) -> float:
    """Forecast the work of the turns after the pilot."""
    return min(_USUAL_SHOWERS_AT_UNIT_PRECISION / precision**2, _MOST_SHOWERS) / SHOWERS_PER_WORK


def expected_measured_work(problem: RateProblem, precision: float, detectors: int) -> float:
    """Forecast the work of the measured showers, with a pilot for each of so many detectors."""
    pilot = _PILOT_SHOWERS + _LEAST_COUNT * REPLICAS * len(problem.energies.nodes) * len(problem.zeniths(2).nodes)
    return detectors * pilot / SHOWERS_PER_WORK + expected_work(problem, precision) + _expected_turns(precision)


def estimate_measured(
    trigger: Rate, precision: float, each: TaskMapper = map_serially, field_scales: Sequence[float] = ()
) -> MeasuredSample:
    """Return a sample whose total has a relative error below `precision`, unless the limits of effort come first."""
    with followed_by(expected_work(trigger.problem, precision) + _expected_turns(precision)):
        sample = MeasuredSample(trigger).with_pilot(each, field_scales)
    for _ in range(_MOST_TURNS):
        error, from_areas = sample.relative_errors()
        drawn = REPLICAS * sample.counts.sum()
        if error <= precision or drawn >= _MOST_SHOWERS:
            break
        if from_areas > _SHARE_FOR_AREAS * precision and sample.trigger is trigger:
            with followed_by(_expected_turns(precision)):
                finer = _finer_areas(sample, _SHARE_FOR_AREAS * precision, each)
                sample = replace(sample, trigger=finer).with_pilot(each)
        elif from_areas < precision or error > 2 * from_areas:
            allowed = max(precision**2 - from_areas**2, (1 - _SHARE_FOR_AREAS) * precision**2)
            growth = max(_SPARE * (error**2 - from_areas**2) / allowed, 1.5)
            expect(min(sample.effective_size * (growth - 1), _MOST_SHOWERS - drawn) / SHOWERS_PER_WORK)
            growth = min(growth, _MOST_GROWTH)
            sample = sample.with_showers(min(sample.effective_size * (growth - 1), _MOST_SHOWERS - drawn), each)
        else:
            break
    return sample


class CountedRates(NamedTuple):
    """Three rates, each with its own kind of area in `sums.triggered`."""

    triggered: Rate
    contained: Rate  # triggered, with the core in the fiducial area
    measured: Rate | None  # None for a workflow without [reconstruction]


def count_showers(problem: RateProblem, precision: float, each: TaskMapper = map_serially) -> CountedRates:
    """Return the rates of the triggered, the contained and the measured showers."""
    triggered = estimate_rate(problem, precision, each)
    measured = estimate_measured(triggered, precision, each).rate if problem.workflow.measurement else None
    return CountedRates(triggered, with_areas(triggered, triggered.sums.in_fiducial), measured)


def _finer_areas(sample: MeasuredSample, precision: float, each: TaskMapper) -> Rate:
    """Return the rate of triggers anew, with its effort spent at the energies of the measured showers."""
    problem = sample.trigger.problem
    nodes = problem.energies.nodes
    measured, triggered = (
        rate.integral(rate.sums.triggered, np.eye(len(nodes))).value for rate in (sample.rate, sample.trigger)
    )
    shares = np.interp(_finest_energies(problem), nodes, _ratio(measured, triggered))
    weighted = replace(problem, all_flux_per_day=problem.all_flux_per_day * shares, rate_alone=problem.counts_events)
    finer = estimate_rate(weighted, precision, each)
    restored = replace(finer.problem, all_flux_per_day=problem.all_flux_per_day, rate_alone=problem.rate_alone)
    return replace(finer, problem=restored)


def _task(problem: RateProblem) -> MeasuredRingTask:
    return MeasuredRingTask(problem.workflow, _finest_energies(problem), problem.all_mass_weights)


def _drawn(tasks: list[MeasuredRingTask | None], orders: list[Order], each: TaskMapper) -> list[_Work]:
    """Return the work of each task, in a fixed sequence, so that no sum depends on the workers' timing.

    The emission model's tables are slow to build, and not all stay in its cache. So all tasks take a zenith angle
    together, and each turn starts with the zenith angles on which the last one ended.
    """
    orders = sorted(orders, key=lambda order: order.zenith_deg * (1 if order.turn % 2 else -1))
    done = dict(each(partial(_showers_of_all, tasks), orders)) if orders and tasks else {}
    return [tuple((order, done[order][number]) for order in orders) for number in range(len(tasks))]


def _showers_of_all(tasks: list[MeasuredRingTask | None], order: Order) -> list[TriggeredShowers]:
    """Return the showers of each task. None stands for a detector that never triggers."""
    return [task(order) if task else TriggeredShowers.joined([]) for task in tasks]


def _finest_energies(problem: RateProblem) -> Floats:
    return replace(problem, fineness=MOST_FINENESS).energies.nodes


def with_areas(rate: Rate, areas_km2: Floats) -> Rate:
    """Return the rate of some of the triggered showers, which have these areas."""
    sums = rate.sums
    share = _ratio(areas_km2.mean(axis=1), sums.triggered.mean(axis=1))[:, None]
    by_root, by_ends = share * sums.shift_by_root, share * sums.shift_by_ends
    return replace(rate, sums=sums._replace(triggered=areas_km2, shift_by_root=by_root, shift_by_ends=by_ends))


def _total_weights(problem: RateProblem) -> Floats:
    """Return the weights over energy that give the events per day or, at a single energy, the aperture."""
    return np.asarray(problem.to_events.sum(axis=0)) if problem.counts_events else np.ones(1)


def _total(rate: Rate) -> tuple[float, float]:
    """Return the events per day or, at a single energy, the aperture, with its error."""
    if rate.problem.counts_events:
        value, error = rate.events_per_day(np.ones((1, len(rate.problem.edges) - 1)))
        return float(value[0]), float(error[0])
    value, error = rate.triggered(np.ones((1, 1)))
    return float(value[0]), float(error[0])


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, and return 0 where the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def _weighted_median(ascending: Floats, weights: Floats) -> float:
    cumulative = np.cumsum(weights)
    if not len(weights) or cumulative[-1] <= 0:
        return np.nan
    return float(ascending[np.argmax(cumulative >= cumulative[-1] / 2)])


def measured_tables(
    sample: MeasuredSample, trigger: Rate, cases: Sequence[tuple[Rate, float]], each: TaskMapper
) -> list[dict[str, Labelled]]:
    """Return the nominal table, and then one for each case of the band, which is a rate of triggers and a field scale.

    A case repeats only the first part of the sample. Its ratio to the nominal result of that same part, which has the
    same random seeds, then scales the nominal result of the whole sample.
    """
    nominal, others = _table(sample), []
    # The sample may have finer areas than `trigger`, but must not give more measured showers than there are triggers.
    apertures = trigger.integral(trigger.sums.triggered, trigger.problem.energies.on_edges).value
    (events,), _ = trigger.events_per_day(np.ones((1, len(trigger.problem.edges) - 1)))
    for name, most in ((APERTURE_MEASURED, apertures), (TOTAL_MEASURED, events)):
        nominal[name] = nominal[name]._replace(values=np.minimum(nominal[name].values, np.maximum(most, 0.0)))
    if cases:
        first_part = sample.first_turn(trigger)
        reference = _table(first_part)
        others = [_scaled(_table(changed), nominal, reference) for changed in first_part.repeated_for(cases, each)]
    return [nominal, *others]


def _scaled(
    case: dict[str, Labelled], nominal: dict[str, Labelled], reference: dict[str, Labelled]
) -> dict[str, Labelled]:
    """Return a case's results times the nominal ones over the reference, wherever that ratio exists."""
    scaled = {}
    for name, variable in case.items():
        ratio = nominal[name].values / np.where(reference[name].values > 0, reference[name].values, np.nan)
        values = variable.values * np.where(np.isnan(ratio), 1.0, ratio)
        if name in _XMAX_NAMES:  # a case in which Xmax is not measured must still widen the band
            values = np.where(np.isnan(values), LARGEST_XMAX_ERROR_G_CM2, values)
        scaled[name] = variable._replace(values=values)
    return scaled


def _table(sample: MeasuredSample) -> dict[str, Labelled]:
    rate, problem = sample.rate, sample.rate.problem
    on_edges, to_events = problem.energies.on_edges, problem.to_events.sum(axis=0)
    all_zeniths = rate.zeniths.weights.sum(axis=0)
    aperture, aperture_error = rate.triggered(on_edges)
    (total,), (error,) = rate.events_per_day(np.ones((1, len(problem.edges) - 1)))
    variables = {
        **RATE.with_error(APERTURE_MEASURED, "lg_energy", np.maximum(aperture, 0.0), aperture_error),
        **RATE.with_error(TOTAL_MEASURED, (), total, error),
    }
    for names, dimensions, medians in (
        (RESOLUTIONS, ("lg_energy",), [sample.medians(all_zeniths, row) for row in on_edges]),
        (RESOLUTIONS_BY_ZENITH, ("zenith_bin",), [sample.medians(row, to_events) for row in _in_bins(rate)]),
        (TOTAL_RESOLUTIONS, (), sample.medians(all_zeniths, to_events)),
    ):
        by_quantity = np.transpose(np.array(medians))  # quantity × (value, error) × bin
        for name, value_and_error in zip(names, by_quantity, strict=True):
            variables |= RATE.with_error(name, dimensions, *value_and_error)
    return variables


def _in_bins(rate: Rate) -> Floats:
    """Return the weights of the zenith nodes in each bin, without the spline's small weights on nodes outside it."""
    nodes, edges = rate.zeniths.nodes, rate.zeniths.edges.round(9)
    return np.asarray(rate.zeniths.weights * ((nodes >= edges[:-1, None]) & (nodes <= edges[1:, None])))


def energy_resolution_table(result: xr.Dataset) -> xr.Dataset:
    """Return a rate's energy resolution in the form that a flux reads: sigma of ln E, at the energies that have one."""
    known = ~np.isnan(result["resolution_energy"].values)
    if not known.any():
        raise InputError("No energy has a resolution, so there is no table to write. Loosen [reconstruction]'s cuts.")
    return xr.Dataset(
        {"sigma": ("lg_energy", result["resolution_energy"].values[known])},
        {"lg_energy": result["lg_energy"].values[known]},
    )
