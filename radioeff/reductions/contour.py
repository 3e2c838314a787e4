"""The contour of a sky map at one level of efficiency: the points on it, and the solid angle on its upper side.

A sky map is the efficiency against the zenith angle θ and the azimuth. It is bilinear in each cell between four nodes.
So it is linear along any line of constant θ or constant azimuth within a cell, and the place where such a line crosses
the level is known exactly. Angles are in radians.
"""

from typing import NamedTuple, Self

import numpy as np

from radioeff.numeric_types import Bools, Floats, Ints


class Contour(NamedTuple):
    """The cells of a sky map that have corners both below a level, and at or above it."""

    excess: Floats  # the efficiency minus the level, as (first, last θ) × cell × (first, last azimuth)
    zenith: Floats  # of each cell's first corner
    zenith_width: Floats
    azimuth: Floats
    azimuth_width: Floats

    @classmethod
    def of(cls, values: Floats, zenith: Floats, azimuth: Floats, level: float) -> Self:
        """Find the cells that the level crosses, in a map of zenith × azimuth."""
        below = values < level
        crossed = cells_with_a_corner(below) & cells_with_a_corner(~below)
        row, column = np.divmod(np.flatnonzero(crossed), crossed.shape[1])
        width = len(azimuth)
        corners = (row * width + column)[:, None] + np.array([[[0, 1]], [[width, width + 1]]])
        low, first = zenith[row], azimuth[column]
        return cls(values.take(corners) - level, low, zenith[row + 1] - low, first, azimuth[column + 1] - first)

    def only(self, cells: Ints) -> "Contour":
        """Return the part of the contour that lies in the cells with these numbers."""
        return Contour(self.excess[:, cells], *(values[cells] for values in self[1:]))

    def points(self, pieces: int) -> tuple[Ints, Floats, Floats]:
        """Return the cell, the zenith angle and the azimuth of points on the contour.

        They are its crossings with a mesh that cuts each cell into `pieces` × `pieces`.
        """
        mesh = np.arange(pieces + 1) / pieces
        cell, across, down = _crossings(self.excess, mesh)
        other_cell, other_down, other_across = _crossings(self.excess.swapaxes(0, 2), mesh)
        cell = np.concatenate([cell, other_cell])
        zenith = self.zenith[cell] + np.concatenate([down, other_down]) * self.zenith_width[cell]
        azimuth = self.azimuth[cell] + np.concatenate([across, other_across]) * self.azimuth_width[cell]
        return cell, zenith, azimuth

    def above_sr(self, lines: int) -> float:
        """Return ∫ cos θ dΩ over those parts of the cells that are at or above the level.

        The integral is exact in θ, where it is sin² θ / 2, and takes the midpoint rule over so many `lines` in azimuth.
        """
        start, end = _at_ends_of_lines(self.excess, (np.arange(lines) + 0.5) / lines)
        low, width = self.zenith[:, None], self.zenith_width[:, None]
        crossing = start / np.where((start < 0) != (end < 0), start - end, np.inf)
        at_crossing = np.sin(low + crossing * width) ** 2
        # A line that does not cross the level is cut at its start. Then both its parts count, or neither.
        strips = (start >= 0) * (at_crossing - np.sin(low) ** 2) + (end >= 0) * (np.sin(low + width) ** 2 - at_crossing)
        return float(np.sum(self.azimuth_width @ strips) / (2 * lines))


def cells_with_a_corner(marked: Bools) -> Bools:
    """Return, for each cell of a grid of nodes, whether any of its four corners is marked."""
    in_either_row = marked[1:] | marked[:-1]
    return np.asarray(in_either_row[:, 1:] | in_either_row[:, :-1])


def _at_ends_of_lines(excess: Floats, places: Floats) -> Floats:
    """Return the excess as (start, end) × cell × line, for lines that run along the first axis of `excess`.

    `places` puts the lines between the two corners of the last axis, from 0 to 1.
    """
    return np.asarray(excess.reshape(-1, 2) @ np.array([1 - places, places])).reshape(2, -1, len(places))


def _crossings(excess: Floats, places: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the cell and the place of each such line that crosses the level, and the share of it before it does."""
    start, end = _at_ends_of_lines(excess, places).reshape(2, -1)
    crosses = np.flatnonzero((start < 0) != (end < 0))
    start, end, cell = start[crosses], end[crosses], crosses // len(places)
    return cell, places[crosses - cell * len(places)], start / (start - end)
