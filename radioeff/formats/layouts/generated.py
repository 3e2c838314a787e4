"""Layouts that need no file. All are level, centred on the origin, and numbered outwards."""

import math
from typing import Literal, TypeAlias

import numpy as np

from radioeff.formats.layouts.layout import Layout
from radioeff.numeric_types import Floats

Pattern: TypeAlias = Literal["hexagonal", "square", "spiral"]
HEXAGONAL_CELL = math.sqrt(3) / 2  # the area of one antenna, over the spacing squared


def generated_layout(pattern: Pattern, count: int, spacing_m: float) -> Layout:
    points = {"hexagonal": hexagonal, "square": _square, "spiral": _spiral}[pattern](count)
    position_m = np.column_stack([spacing_m * points, np.zeros(count)]).round(4) + 0.0
    names = [str(number + 1) for number in range(count)]
    return Layout(names, position_m, None, np.ones(count, bool), np.ones(count), f"{pattern} grid, generated")


def hexagonal(count: int) -> Floats:
    """Whole rings give a hexagon: 7, 19, 37, 61, 91, … points. A last ring fills from the middles of its sides."""
    rings = math.ceil(math.sqrt(count / 3)) + 1
    i, j = (steps.ravel() for steps in np.mgrid[-rings : rings + 1, -rings : rings + 1])
    order = np.lexsort((i * i + i * j + j * j, np.max(np.abs([i, j, i + j]), axis=0)))[:count]
    return np.column_stack([i + j / 2, j * HEXAGONAL_CELL])[order]


def _square(count: int) -> Floats:
    """Part of the smallest square that holds them, without its corners."""
    side = math.isqrt(count - 1) + 1
    points = np.argwhere(np.ones((side, side))) - (side - 1) / 2
    return np.asarray(points[np.argsort(np.sum(points**2, axis=1), kind="stable")[:count]])


def _spiral(count: int) -> Floats:
    """A sunflower, as dense as the hexagonal grid."""
    number = np.arange(count) + 0.5
    radius, angle = np.sqrt(number * HEXAGONAL_CELL / np.pi), number * np.pi * (3 - math.sqrt(5))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
