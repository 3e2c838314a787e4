"""The search for a better layout: first the best hexagonal grid, and then stochastic gradient ascent.

The ascent is Adam (Kingma and Ba, arXiv:1412.6980, algorithm 1), with a step that falls linearly to zero. A grid's pose
is its rotation and its shift.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from radioeff.numeric_types import Floats
from radioeff.optimiser.area import AllowedArea
from radioeff.optimiser.objective import Objective, ShowerKind
from radioeff.rates.refinement import TaskMapper

_TURNS_DEG = (0.0, 15.0, 30.0, 45.0)
_SHIFTS = (0j, 0.5 + 0j, 0.5 + 0.5j / math.sqrt(3))  # a point, an edge or a triangle in the middle
_SPACINGS_TRIED, _FINALISTS = 9, 5
_SPACING_RATIO_WITH_CUTS = 1.25
_CORES_PER_ANTENNA = 4
_BETA_1, _BETA_2 = 0.9, 0.99  # Adam's decay rates for the mean of the gradient and of its square
_QUICK_KINDS, _CAREFUL_KINDS = 32, 96  # for comparing layouts
_NEARBY_SPACINGS = np.array([-0.4, 0.0, 0.4])  # in steps of the first, coarse scan


class HexagonalGrid(NamedTuple):
    layout_m: Floats
    spacing_m: float


@dataclass(frozen=True, eq=False)
class LayoutSearch:
    objective: Objective
    ground: AllowedArea
    each: TaskMapper
    rng: np.random.Generator

    def values(self, layouts_m: list[Floats], kinds: list[ShowerKind]) -> Floats:
        """Return the objective of each layout, estimated from the same kinds of shower."""
        return self._sum(
            partial(self.objective.values, [self.objective.engine(layout_m) for layout_m in layouts_m]), kinds
        )

    def best_grid(self, count: int) -> HexagonalGrid | None:
        """Return the best hexagonal grid that fits, or None.

        The spacing is scanned for one pose, and then all poses are tried near the best spacing.
        """
        widest = {
            pose: spacing_m
            for pose in itertools.product(_TURNS_DEG, _SHIFTS)
            if (spacing_m := self.ground.widest_spacing_m(count, *pose))
        }
        if not widest:
            return None
        least_m, roomiest = self.ground.closest_spacing_m, max(widest, key=widest.__getitem__)
        spacings_m = self._spacings_to_scan_m(min(least_m, widest[roomiest]), widest[roomiest])
        rough = self._best([(spacing_m, *roomiest) for spacing_m in spacings_m], count)
        near_m = rough.spacing_m * (spacings_m[1] / spacings_m[0]) ** _NEARBY_SPACINGS
        near = {
            (min(max(spacing_m, least_m), most_m), *pose): None
            for pose, most_m in widest.items()
            for spacing_m in near_m
        }
        return self._best([(rough.spacing_m, *roomiest), *near], count)

    def _spacings_to_scan_m(self, least_m: float, most_m: float) -> Floats:
        """Return the spacings of the first scan. It is finer with cuts, which make the optimum sharp."""
        count = _SPACINGS_TRIED
        if self.objective.problem.workflow.measurement:
            count = max(count, math.ceil(math.log(most_m / least_m, _SPACING_RATIO_WITH_CUTS)) + 1)
        return np.geomspace(least_m, most_m, count)

    def _best(self, poses: list[tuple[float, float, complex]], count: int) -> HexagonalGrid:
        """Return the best of the grids with these spacings, rotations and shifts."""
        found = ((self.ground.hexagonal_grid(count, *pose), pose[0]) for pose in poses)
        grids = [HexagonalGrid(layout_m, float(spacing_m)) for layout_m, spacing_m in found if layout_m is not None]
        # A rough comparison picks a few finalists for a careful one.
        rough = self.values(
            [grid.layout_m for grid in grids], self.objective.draw_kinds(_QUICK_KINDS, self._cores, self.rng)
        )
        grids = [grids[number] for number in np.argsort(-rough, kind="stable")[:_FINALISTS]]
        kinds = self._careful_kinds(self.objective.kinds_per_grid)
        return grids[self.values([grid.layout_m for grid in grids], kinds).argmax()]

    @property
    def _cores(self) -> int:
        """The number of cores for each kind: a power of two from 256 to 2048 that grows with the array."""
        return 1 << int(np.clip(round(math.log2(_CORES_PER_ANTENNA * len(self.objective.detector.station))), 8, 11))

    def _careful_kinds(self, count: int) -> list[ShowerKind]:
        return self.objective.draw_kinds(count, 4 * self._cores, self.rng)

    def climb(self, starts_m: list[Floats], steps: int) -> Iterator[Floats | None]:
        """Yield the best of the starts. Then yield, for each step, the layout if it is the best so far, or None."""
        trial = self._careful_kinds(_CAREFUL_KINDS)
        best_m = layout_m = starts_m[self.values(starts_m, trial).argmax()]
        yield best_m
        first_step_m = self.objective.first_step_per_spacing * self._spacing_m(layout_m)
        mean, square = np.zeros_like(layout_m), np.zeros((len(layout_m), 1))
        for step in range(1, steps + 1):
            slope = partial(self.objective.gradient, self.objective.engine(layout_m), len(layout_m))
            gradient = self._sum(slope, self.objective.draw_kinds(self.objective.kinds_per_step, self._cores, self.rng))
            mean = _BETA_1 * mean + (1 - _BETA_1) * gradient
            square = _BETA_2 * square + (1 - _BETA_2) * np.mean(gradient**2, axis=1, keepdims=True)
            direction = mean / (1 - _BETA_1**step) / (np.sqrt(square / (1 - _BETA_2**step)) + 1e-300)
            step_m = first_step_m * (1 - (step - 1) / steps)
            layout_m = self.ground.moved(layout_m, layout_m + step_m * direction, self.rng)
            is_due = step % self.objective.steps_per_check == 0 or step == steps
            if is_due and self.values([best_m, layout_m], trial).argmax():
                best_m = layout_m
            yield best_m if best_m is layout_m else None

    def _spacing_m(self, layout_m: Floats) -> float:
        """Return the typical distance between antennas, which sets the size of the steps."""
        extent_m = np.ptp(np.vstack([layout_m, self.ground.fixed_m]), axis=0).max()
        return max(extent_m / math.sqrt(len(layout_m) + len(self.ground.fixed_m)), self.ground.least_distance_m)

    def _sum(self, function: Any, kinds: list[ShowerKind]) -> Floats:
        """Add up a function over the kinds in their own order, so that a seed always gives the same bits."""
        results = dict(self.each(function, kinds))
        return np.asarray(np.sum([results[kind] for kind in kinds], axis=0))
