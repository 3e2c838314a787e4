"""The events above the energy grid, up to the highest energies.

They are a rate of their own, so the values within the grid do not depend on them.
"""

import math
from dataclasses import replace

import numpy as np

from radioeff.cosmic_rays.spectra import Spectrum, lg_range_of
from radioeff.errors import without_warnings
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats
from radioeff.rates.integral import Rate
from radioeff.rates.problem import RateProblem
from radioeff.rates.refinement import TaskMapper, estimate_rate
from radioeff.workflow.resolved import Workflow

HIGHEST_LG_ENERGY = 21.0  # no cosmic ray has been seen above lg E 20.5
_STEP_LG_ENERGY = 0.25  # in which the end of a footprint's validity is looked for
_SAFETY_LG_ENERGY = 0.05  # the Gaussian footprint widens without limit just before it is refused
# The events above the grid are usually a small part of all, so they are held to a wider relative error.
_PRECISION_FACTOR, _WIDEST_PRECISION = 3.0, 0.5


def problem_above(problem: RateProblem, spectrum: Spectrum) -> RateProblem | None:
    """Return the integral above the grid, or None if the footprint or the spectrum ends with the grid."""
    last = float(problem.edges[-1])
    highest = min(_highest_for_footprint(problem.workflow, last), round(lg_range_of(spectrum)[1], 3))
    if highest <= last:
        return None
    with without_warnings():  # a warning about these energies would read as one about the user's own grid
        above = RateProblem.of(problem.workflow, np.array([last, highest]), spectrum, problem.composition)
    return replace(above, rate_alone=True)


def _highest_for_footprint(workflow: Workflow, last: float) -> float:
    """Return the highest round lg E up to which the footprint can be computed, or `last` if there is none above it."""
    antenna, grid, highest = workflow.detector.only(np.arange(1)), workflow.grid, last
    first_step = math.floor(last / _STEP_LG_ENERGY + 1e-6) + 1
    steps = np.arange(first_step, round(HIGHEST_LG_ENERGY / _STEP_LG_ENERGY) + 1) * _STEP_LG_ENERGY

    def is_computable(lg_energy: Floats) -> bool:
        energies = lg_energy[:, None] + _SAFETY_LG_ENERGY
        showers = Showers(energies, grid.xmax[0], grid.zenith[[0, -1]], 0.0, *workflow.fiducial.centre_m)
        try:
            return bool(np.isfinite(antenna.signals_uv_m(showers)).all())
        except Exception:  # a user's footprint may refuse an energy with any error
            return False

    if len(steps) and is_computable(steps):
        return HIGHEST_LG_ENERGY
    for lg_energy in steps:
        if not is_computable(np.array([lg_energy])):
            break
        highest = float(lg_energy)
    return highest


def rate_above(problem: RateProblem | None, precision: float, each: TaskMapper) -> Rate | None:
    """Return the rate from the grid's last energy up to the highest, given the precision within the grid."""
    if problem is None:
        return None
    return estimate_rate(problem, min(_PRECISION_FACTOR * precision, _WIDEST_PRECISION), each)


def events_to_highest(rate: Rate, above: Rate | None) -> tuple[Floats, Floats]:
    """Return the events per day from each of the grid's energies up to the highest, and their numerical error.

    If nothing above the grid can be computed, the last value is NaN, since 0 would be wrong.
    """
    edges = len(rate.problem.edges)
    events, errors = rate.events_per_day(np.triu(np.ones((edges, edges - 1))))
    if above is None:
        events[-1] = errors[-1] = np.nan
        return events, errors
    more_events, more_errors = above.events_per_day(np.ones((1, 1)))
    return events + more_events, errors + more_errors
