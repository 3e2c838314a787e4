"""An optimised layout against the given one and the best grid, on showers that the search has not seen."""

from dataclasses import replace

import numpy as np
import xarray as xr

from radioeff.cube.labels import described, labelled
from radioeff.design.movable_layout import MovableLayout
from radioeff.design.rate_problem import RateProblem
from radioeff.design.rate_shares import rate_contributions, trigger_aperture_contributions
from radioeff.design.rate_table import origin_attributes
from radioeff.design.refinement import TaskMapper, estimate_rate
from radioeff.design.search import HexagonalGrid
from radioeff.errors import warn, warn_all
from radioeff.numeric_types import Floats
from radioeff.workflow.share_warnings import limits_of, share_warnings

_PRECISION = 0.007


def compare_layouts(
    problem: RateProblem,
    movable_layout: MovableLayout,
    grid: HexagonalGrid | None,
    best_m: Floats,
    seed: int,
    each: TaskMapper,
) -> xr.Dataset:
    """Return the result of `optimise`: each layout, its objective, and the optimised layout's gain over it."""
    layouts = {"given": movable_layout.given_m, **({"hexagonal": grid.layout_m} if grid else {}), "optimised": best_m}
    in_events, found = problem.counts_events, []
    for layout_m in layouts.values():
        # The given antennas keep their heights.
        workflow = movable_layout.workflow if layout_m is layouts["given"] else movable_layout.workflow_with(layout_m)
        workflow = workflow.changed("optimise", efficiency={"seed": (workflow.method.seed + seed + 1) % 2**63})
        rate = estimate_rate(replace(problem, workflow=workflow, rate_alone=in_events), _PRECISION, each)
        aperture = rate.integral(rate.sums.triggered, rate.problem.energies.on_edges)
        events = rate.events_per_day(np.ones((1, len(problem.edges) - 1)))
        found.append(events if in_events else (aperture.value, aperture.error))
    of_optimised = rate_contributions(rate) if in_events else trigger_aperture_contributions(rate)  # the last layout
    warn_all(share_warnings(limits_of(workflow), of_optimised))
    values, errors = np.array(found)[..., 0].T
    ratios = values[-1] / np.where(values > 0, values, np.nan)
    gains, gain_errors = ratios - 1, np.hypot(errors[-1], ratios * errors) * ratios / max(values[-1], 1e-300)
    gain_errors[-1] = 0.0
    if grid is None:
        warn("No hexagonal grid of so many antennas fits this ground, so there is none to compare with.")
    elif values[1] <= 0:
        warn(f"No shower triggered the hexagonal grid of {grid.spacing_m:.0f} m, so the gain over it has no value.")
    elif values[-1] - values[1] <= np.hypot(errors[-1], errors[1]):
        warn(
            f"There is no gain over the hexagonal grid of {grid.spacing_m:.0f} m: "
            f"{gains[1]:+.1%} ± {gain_errors[1]:.1%}."
        )

    units = "d-1" if in_events else "km2 sr"
    east_m, north_m, _ = np.array([movable_layout.placed(one).position_m for one in layouts.values()]).transpose(
        2, 0, 1
    )
    variables = {
        "objective": described("layout", values, units, "what was maximised"),
        "objective_error": described("layout", errors, units, "numerical error of objective"),
        "gain": described("layout", 100 * gains, "%", "of the optimised layout over this one"),
        "gain_error": described("layout", 100 * gain_errors, "%", "numerical error of gain"),
        "east": described(("layout", "antenna"), east_m, "m", "antenna position, east"),
        "north": described(("layout", "antenna"), north_m, "m", "antenna position, north"),
        "fixed": described("antenna", ~movable_layout.moves, "1", "antenna stayed"),
        "layout": described("layout", list(layouts), "1", "name of the layout"),
        **labelled("antenna", movable_layout.layout.names),
    }
    attributes = origin_attributes(movable_layout.workflow) | {
        "table_columns": "objective objective_error gain gain_error"
    }
    return xr.Dataset(variables, attrs=attributes | ({"hexagonal_spacing_m": grid.spacing_m} if grid else {}))
