"""Which showers a rate comes from, and how many more lie outside its grid. diagnostics/rates.py judges these shares."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from radioeff.diagnostics.rates import (
    energy_range_warnings,
    extrapolation_warnings,
    precision_warnings,
    rare_trigger_warnings,
    zenith_range_warnings,
)
from radioeff.diagnostics.tested_range import Contributions, in_fine_steps, limits_of, share_warnings
from radioeff.errors import InputError
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats
from radioeff.rates.integral import FAINT, Rate
from radioeff.rates.problem import RateProblem
from radioeff.rates.refinement import TaskMapper, map_serially
from radioeff.rates.zenith_ring import Ring, RingSums, RingTask

_DEGREES_PER_NODE = 10.0


def rate_warnings(rate: Rate, precision: float, each: TaskMapper = map_serially) -> list[str]:
    """Return warnings of an empty result, of untested showers, of too narrow a grid and of a missed precision."""
    problem = rate.problem
    (total,), (error,) = rate.events_per_day(np.ones((1, len(problem.to_events))))
    of_triggers = rare_trigger_warnings(total, bool(rate.sums.sampled_triggers.any()))
    if total <= 0:
        return of_triggers + range_warnings(rate, each)
    largest_error = max((rate.relative_errors().error + rate.relative_errors_from_xmax()).max(), error / total)
    return [
        *of_triggers,
        *share_warnings(limits_of(problem.workflow), rate_contributions(rate), trigger_aperture_contributions(rate)),
        *energy_range_warnings(problem.energies.nodes, _events_per_lg_energy(rate), total),
        *range_warnings(rate, each),
        *precision_warnings(largest_error, precision),
    ]


def range_warnings(rate: Rate, each: TaskMapper = map_serially) -> list[str]:
    """Return the warnings about the rate's range of zenith angles, and about the range of its spectrum."""
    problem = rate.problem
    inside = max(float(rate.integral(rate.sums.triggered, _over_energy(problem)[None]).value[0]), 0.0)
    found = zenith_range_warnings(
        problem.workflow, inside, partial(rough_total, problem, each=each), problem.counts_events
    )
    if problem.counts_events:
        lg_energy, events = in_fine_steps(problem.energies.nodes, _events_per_lg_energy(rate))
        found += extrapolation_warnings(problem.flux_lg_range, lg_energy, events)
    return found


def _events_per_lg_energy(rate: Rate) -> Floats:
    """Return the events per day and per unit of lg E, at each energy node."""
    return rate.integral(rate.sums.triggered, np.diag(rate.problem.flux_per_day)).value


def rate_contributions(rate: Rate) -> Contributions:
    """The contributions to the total rate, over Xmax × zenith × energy."""
    problem = rate.problem
    zenith_deg, apertures = _apertures_per_degree(rate)
    lg_energy, events = in_fine_steps(problem.energies.nodes, np.moveaxis(apertures, 0, -1) * problem.flux_per_day)
    showers = Showers(lg_energy, problem.xmax_g_cm2[:, None, None], zenith_deg[:, None], np.nan)
    _, behind_slope = in_fine_steps(problem.energies.nodes, _share_behind_slope(rate).T)
    return Contributions("the rate", showers, events, behind_slope=behind_slope)


def trigger_aperture_contributions(rate: Rate) -> Contributions:
    """The contributions to the aperture at each of the grid's energies, over energy × Xmax × zenith."""
    energies = rate.problem.energies
    zenith_deg, apertures = _apertures_per_degree(rate)
    weights = np.tensordot(energies.on_edges, apertures, 1)
    # A faint aperture is sampled too thinly to tell where it comes from.
    totals = weights.sum(axis=(1, 2), keepdims=True)
    weights = weights * (totals >= FAINT * totals.max())
    showers = Showers(energies.edges[:, None, None], rate.problem.xmax_g_cm2[:, None], zenith_deg, np.nan)
    behind_slope = (energies.on_edges @ _share_behind_slope(rate))[:, None]
    return Contributions("aperture_trigger", showers, weights, {"lg E": energies.edges}, behind_slope, has_marks=True)


def _apertures_per_degree(rate: Rate) -> tuple[Floats, Floats]:
    """Finely spaced zenith angles, and the apertures there over energy node × Xmax × zenith. Azimuth is summed."""
    areas_km2 = np.maximum(rate.sums.triggered_by_xmax.mean(axis=2), 0.0).transpose(2, 0, 1)  # a weight may be < 0
    zenith_deg, apertures = in_fine_steps(rate.zeniths.nodes, areas_km2 * rate.ring_sr)
    horizon = rate.problem.workflow.settings.site.skyline
    return zenith_deg, apertures * horizon.visible_share(zenith_deg) if horizon else apertures


def _share_behind_slope(rate: Rate) -> Floats:
    """Return the share of the triggering area that comes from behind the layout's slope, as energy node × zenith."""
    behind_km2, all_km2 = (
        in_fine_steps(rate.zeniths.nodes, areas_km2.mean(axis=1).T)[1]
        for areas_km2 in (rate.sums.behind_slope, rate.sums.triggered)
    )
    return np.asarray(behind_km2 / np.where(all_km2 > 0, all_km2, np.inf))


def rough_total(problem: RateProblem, low_deg: float, high_deg: float, each: TaskMapper = map_serially) -> float:
    """Estimate the events per day between two zenith angles, or the aperture if the problem has a single energy.

    The integral is by Gauss-Legendre quadrature. Showers behind the horizon or the layout's slope do not count.
    """
    problem, horizon = replace(problem, fineness=1), problem.workflow.settings.site.skyline
    roots, weights = np.polynomial.legendre.leggauss(math.ceil((high_deg - low_deg) / _DEGREES_PER_NODE))
    zenith_deg = low_deg + (high_deg - low_deg) * (roots + 1) / 2
    solid_angles_sr = np.pi * np.radians(high_deg - low_deg) * weights * np.sin(np.radians(zenith_deg))
    if horizon:
        solid_angles_sr = solid_angles_sr * horizon.visible_share(zenith_deg)
    task = RingTask(problem.workflow, problem.energies.nodes, problem.mass_weights)
    visible_sr = {zenith: sr for zenith, sr in zip(zenith_deg.tolist(), solid_angles_sr, strict=True) if sr > 0}
    rings = [Ring(zenith, 0, tuple(range(len(task.lg_energy))), with_error=False) for zenith in visible_sr]
    areas_km2 = {ring.zenith_deg: area_km2 for ring, area_km2 in each(partial(_rough_area_km2, task), rings)}
    return float(sum(sr * areas_km2[zenith] @ _over_energy(problem) for zenith, sr in visible_sr.items()))


def _rough_area_km2(task: RingTask, ring: Ring) -> Floats:
    """Return the triggering area by energy, from the least effort."""
    try:
        sums = RingSums.of(task(ring)[:, 0])
    except InputError:  # the footprint has no answer at this angle, which the user did not ask for
        return np.zeros(len(task.lg_energy))
    return np.asarray((sums.triggered - sums.behind_slope).mean(axis=0))


def _over_energy(problem: RateProblem) -> Floats:
    """Return the weights that turn the apertures at the energy nodes into the problem's total."""
    return np.asarray(problem.to_events.sum(axis=0) if problem.counts_events else problem.energies.on_edges[0])
