"""The systematic band of a rate: the least and the greatest value of each result among some changed detectors.

These are the workflow's [[variations]]. Without any, the emission model has its own doubt of ±15 % on the field.
A host adds the uncertainty of its energy scale to either.
Each changed detector gives a whole table of results, so every result that has a numerical error gets a band too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from radioeff.labels import BAND
from radioeff.model.detector import Detector
from radioeff.numeric_types import Floats
from radioeff.progress import expect, followed_by
from radioeff.rates.beyond_grid import rate_above
from radioeff.rates.each_array import each_array_table
from radioeff.rates.integral import Rate
from radioeff.rates.measured import estimate_measured, expected_measured_work, measured_tables
from radioeff.rates.problem import FIELD_DOUBT, RateProblem
from radioeff.rates.rate_table import rate_dataset
from radioeff.rates.refinement import TaskMapper, estimate_rate, expected_work, map_serially, repeat_for
from radioeff.rates.variables import RATE, bounds_of
from radioeff.rates.zenith_ring import ALONE, REPLICAS, RingSums
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

_ROOT = 4  # areas rise by factors between nodes, so their fourth root is interpolated; a logarithm fails at zero


@dataclass(frozen=True, eq=False, repr=False)
class _VariedWorkflow(Workflow):
    """A workflow whose detector is that of one of its variations. Its fiducial area stays the nominal one."""

    variation: VariationKeys | None = None

    @classmethod
    def of(cls, workflow: Workflow, variation: VariationKeys) -> Self:
        return cls(**{field.name: getattr(workflow, field.name) for field in fields(Workflow)}, variation=variation)

    @cached_property
    def detector(self) -> Detector:
        assert self.variation
        return self.varied(self.variation)


class _Case(NamedTuple):
    """The rates of one detector, within the energy grid and above it."""

    within: Rate
    above: Rate | None
    field_scale: float = 1.0  # a factor on the field that is in the areas, but not in the workflow


def band_in_words(workflow: Workflow) -> str | None:
    """Say what the band of this workflow is made of. Return None if it has no band."""
    doubt = _host_doubt(workflow)
    of_host = f"±{doubt * 100:g} % on the energy scale of the particle array"
    and_host, each_alone = (f" and {of_host}", ", taken one at a time") if doubt else ("", "")
    if variations := workflow.settings.variations:
        names = ", ".join(f"'{variation.name}'" for variation in variations)
        return f"the range of the nominal workflow and its variations {names}{and_host}, taken one at a time"
    if workflow.settings.footprint.model == "emission":
        return f"the emission model's ±{FIELD_DOUBT * 100:g} % on the field{and_host}{each_alone}, and nothing else"
    return f"{of_host}, and nothing else" if doubt else None


def _host_doubt(workflow: Workflow) -> float:
    return keys.doubt_in_energy if (keys := workflow.settings.particles) else 0.0


def banded_rate(
    problem: RateProblem, problem_above: RateProblem | None, precision: float, each: TaskMapper = map_serially
) -> tuple[Rate, xr.Dataset]:
    """Return the rate and its table, with the events up to the highest energies, any measured showers and any band."""
    if problem.workflow.settings.footprint.model == "emission":  # a changed field acts as a shift in energy
        problem = replace(problem, has_margins=True)
        problem_above = problem_above and replace(problem_above, has_margins=True)
    workflow, variations = problem.workflow, len(problem.workflow.settings.variations or ())
    detectors = 1 + (variations or 2 * problem.has_margins) + 2 * bool(_host_doubt(workflow))
    of_measured = expected_measured_work(problem, precision, detectors) if workflow.measurement else 0.0
    of_rate = expected_work(problem, precision)
    with followed_by(variations * of_rate + of_measured):
        # Both rates begin with the same directions. The one above the grid seldom needs more, so if it goes first, the
        # other finds the footprint's tables for these still in memory.
        with followed_by(of_rate):
            above = rate_above(problem_above, precision, each)
        rate = estimate_rate(problem, precision, each)
    nominal = _Case(rate, above)
    words, cases = band_in_words(workflow), list(_hosts(nominal))
    if variations:
        with followed_by(of_measured):
            expect(variations * sum(ring.work for one in (rate, above) if one for ring in one.rings))
            cases += _variations(nominal, each)
    elif problem.has_margins:
        cases += _fields(nominal)
    tables = [rate_dataset(case.within, case.above) for case in (nominal, *cases)]
    if workflow.measurement:
        changes = [(case.within, case.field_scale) for case in cases]
        sample = estimate_measured(rate, precision, each, [scale for _, scale in changes if scale != 1])
        measured = measured_tables(sample, rate, changes, each)
        tables = [table.assign(more) for table, more in zip(tables, measured, strict=True)]
    result, *others = tables
    if words:
        result = result.assign(_bounds(result, others)).assign_attrs({BAND: words})
    return rate, result.assign(each_array_table(rate))


def _variations(nominal: _Case, each: TaskMapper) -> Iterator[_Case]:
    workflow = nominal.within.problem.workflow
    for variation in workflow.settings.variations:
        varied = _VariedWorkflow.of(workflow, variation)
        yield _Case(repeat_for(varied, nominal.within, each), nominal.above and repeat_for(varied, nominal.above, each))


def _fields(nominal: _Case) -> Iterator[_Case]:
    for scale in (1 - FIELD_DOUBT, 1 + FIELD_DOUBT):
        above = nominal.above and _with_field_scaled(nominal.above, scale)
        yield _Case(_with_field_scaled(nominal.within, scale), above, scale)


def _hosts(nominal: _Case) -> Iterator[_Case]:
    problem = nominal.within.problem
    doubt = _host_doubt(problem.workflow)
    for scale in (1 - doubt, 1 + doubt) if doubt else ():
        # The measured showers are drawn anew from the case's workflow.
        varied = _VariedWorkflow.of(problem.workflow, VariationKeys(name="host", particle_scale=scale))
        within = replace(_with_host_scaled(nominal.within, scale), problem=replace(problem, workflow=varied))
        yield _Case(within, nominal.above and _with_host_scaled(nominal.above, scale))


def _with_host_scaled(rate: Rate, energy_scale: float) -> Rate:
    """Return the rate if any host responded as to so many times the energy. Its errors have no meaning."""
    if not rate.parts:
        return rate
    shifts, sums = np.array([0.0, *rate.problem.host_shifts]), [rate.sums, *rate.parts[len(ALONE) :]]
    order, scaled = np.argsort(shifts), []
    for areas_km2 in zip(*sums, strict=True):
        means_km2 = np.stack(areas_km2, axis=-1)[..., order].mean(axis=-3)
        mean_km2 = _interpolated(means_km2, shifts[order], np.log10([energy_scale]))
        scaled.append(np.repeat(mean_km2.swapaxes(-1, -2), REPLICAS, axis=-2))
    return replace(rate, sums=RingSums(*scaled))


def _bounds(nominal: xr.Dataset, others: list[xr.Dataset]) -> dict[str, Any]:
    """Return the labelled ends of the band, for each result that has a numerical error."""
    variables: dict[str, Any] = {}
    for name in (str(name) for name in nominal.data_vars if f"{name}_error" in nominal):
        # A detector that never triggers has no shares and no means, so its NaN is passed over.
        values = np.array([table[name].values for table in (nominal, *others)])
        ends = np.where(np.isnan(values[0]), np.nan, [np.fmin.reduce(values), np.fmax.reduce(values)])
        variables |= RATE.along(tuple(map(str, nominal[name].dims)), **dict(zip(bounds_of(name), ends, strict=True)))
    return variables


def _with_field_scaled(rate: Rate, field_scale: float) -> Rate:
    """Return the rate for so many times the field, from the nominal areas. Its errors have no meaning.

    In the emission model the field is proportional to the energy. So with f times the field, a shower of the energy E
    triggers as a nominal one of the energy f E. That shower has the Xmax distribution of f E, which for 15 % in the
    field lies about 4 g/cm² from the right one; this is neglected.
    """
    assert rate.with_margins
    # The shift in energy would move a host too, so that is first moved the other way.
    sums, problem = _with_host_scaled(rate.with_margins, 1 / field_scale).sums, rate.problem
    wanted = problem.energies.nodes + math.log10(field_scale)
    means_km2 = (_interpolated(km2.mean(axis=-2, keepdims=True), problem.sampled_lg_energy, wanted) for km2 in sums)
    return replace(rate, sums=RingSums._make(np.repeat(mean_km2, REPLICAS, axis=-2) for mean_km2 in means_km2))


def _interpolated(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """Interpolate along the last axis, with a monotone cubic through the values' roots."""
    curve = PchipInterpolator(nodes, (np.sign(values) * abs(values) ** (1 / _ROOT)).T)
    roots = curve(wanted).T
    return np.asarray(np.sign(roots) * abs(roots) ** _ROOT)
