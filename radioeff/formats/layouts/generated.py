"""Regular layouts that need no file. All are level, centred on the origin, and numbered outwards.

Each pattern's function returns an array of point × (east, north), in units of the spacing.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from radioeff.formats.layouts.layout import Layout
from radioeff.numeric_types import Floats

Pattern: TypeAlias = Literal["hexagonal", "square", "spiral"]
HEXAGONAL_CELL = math.sqrt(3) / 2  # the area per antenna of a hexagonal grid, divided by the spacing squared


def generated_layout(pattern: Pattern, count: int, spacing_m: float) -> Layout:
    """Return a layout of `count` antennas in the given pattern."""
    points = {"hexagonal": hexagonal, "square": _square, "spiral": _spiral}[pattern](count)
    # Rounding to 0.1 mm, and adding 0.0 to turn -0.0 into 0.0, give the same bytes on every machine.
    position_m = np.column_stack([spacing_m * points, np.zeros(count)]).round(4) + 0.0
    names = [str(number + 1) for number in range(count)]
    return Layout(names, position_m, None, np.ones(count, bool), np.ones(count), f"{pattern} grid, generated")


def hexagonal(count: int) -> Floats:
    """Return the points of a hexagonal grid, ring by ring.

    Whole rings give a hexagon: 7, 19, 37, 61, 91, … points. An incomplete last ring fills from the middles of its
    sides.
    """
    rings = math.ceil(math.sqrt(count / 3)) + 1
    i, j = (steps.ravel() for steps in np.mgrid[-rings : rings + 1, -rings : rings + 1])
    ring = np.max(np.abs([i, j, i + j]), axis=0)
    distance_squared = i * i + i * j + j * j
    order = np.lexsort((distance_squared, ring))[:count]
    return np.column_stack([i + j / 2, j * HEXAGONAL_CELL])[order]


def _square(count: int) -> Floats:
    """Return the `count` most central points of the smallest square grid that has that many."""
    side = math.isqrt(count - 1) + 1
    points = np.argwhere(np.ones((side, side))) - (side - 1) / 2
    return np.asarray(points[np.argsort(np.sum(points**2, axis=1), kind="stable")[:count]])


def _spiral(count: int) -> Floats:
    """Return points on a sunflower spiral that is as dense as the hexagonal grid."""
    number = np.arange(count) + 0.5
    radius = np.sqrt(number * HEXAGONAL_CELL / np.pi)
    angle = number * np.pi * (3 - math.sqrt(5))  # steps of the golden angle
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
