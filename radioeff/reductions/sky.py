"""One sky map: the circle that is excluded at a given efficiency level, and the aperture integrals.

A sky map is the efficiency ⟨ξ⟩, averaged over cores, against the zenith angle θ (rows) and azimuth φ (columns) of
the arrival direction. It is bilinear in each cell between four nodes. The efficiency is lowest near the axis of the
geomagnetic field, so directions below the level are excluded by a circle of radius ρ. Its centre lies on the
magnetic meridian, the vertical plane through that axis, at the zenith angle θ0.

The contour is the line on which the efficiency equals the level. Within a cell the map is linear along any line of
constant θ or constant φ, so the place where such a line crosses the contour is known exactly.

The method and the equation numbers are those of Lenok and Schröder, arXiv:2208.07233, section 5.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.interpolate import make_interp_spline

from radioeff.model.geometry import cell_of
from radioeff.numeric_types import Bools, Floats, Ints, Numbers

# A sky cut tells which directions pass, given their zenith angle and their azimuth from the meridian, in degrees.
SkyCut: TypeAlias = Callable[[Floats, Floats], Bools]

# The status of a circle: it exists, no direction is below the level, or every direction is.
CIRCLE, NONE_BELOW, ALL_BELOW = range(3)
_MARGIN = math.radians(1e-4)  # covers the contour's bulge between the finest samples
# Each pair holds the value for an ordinary map, and then that for a map with `is_fine`.
_AZIMUTH_LINES, _AZIMUTH_LINES_FINE = 64, 8  # in a cell that the contour crosses, for the region's integral
_OUTLINE_PIECES, _OUTLINE_PIECES_FINE = 16, 2  # along each side of a cell, for tracing the contour
_BISECTIONS, _BISECTIONS_FINE = 30, 18  # for the circle's centre
_CLOSE_OUTLINE_PIECES = 256  # in the few cells that decide the circle's radius
_OFFSET_ON_THE_SKY = 3e-3  # chosen, for interpolating between directions
_MERIDIAN = np.array([0, np.pi])  # its azimuth on either side of the zenith
# Gauss-Legendre quadrature, moved to the interval from 0 to 1.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(96)
# The substitution x = sin²(π t / 2) smooths the square-root behaviour at both ends of the circle's integrand.
_NODES = np.sin(np.pi * (_ROOTS + 1) / 4) ** 2
_WEIGHTS = _ROOT_WEIGHTS * np.pi / 4 * np.sin(np.pi * (_ROOTS + 1) / 2)


class Contour(NamedTuple):
    """The cells of a sky map that have corners both below a level, and at or above it."""

    excess: Floats  # the efficiency minus the level, as (first, last θ) × cell × (first, last azimuth)
    zenith: Floats  # of each cell's first corner
    zenith_width: Floats
    azimuth: Floats
    azimuth_width: Floats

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


def _cells_with_a_corner(marked: Bools) -> Bools:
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


class SkyCircle(NamedTuple):
    """A circle on the sky with its centre on the magnetic meridian.

    The centre's zenith angle is positive towards the field's axis. Both angles are NaN unless `status` is CIRCLE.
    """

    radius_deg: float
    zenith_deg: float
    status: int


def angular_aperture_sr(radius_deg: float, centre_zenith_deg: float, zenith_max_deg: float) -> float:
    """Return ∫ cos θ dΩ over the directions within θmax and outside the circle.

    This is π sin² θmax − 2 ∫ φ2(θ) cos θ sin θ dθ, where φ2 is half the circle's width in azimuth (eqs. 26 to 29).
    """
    radius, centre, limit = np.radians([radius_deg, abs(centre_zenith_deg), zenith_max_deg])
    inner, outer = min(abs(centre - radius), limit), min(centre + radius, limit)
    # Below |θ0 − ρ| a ring of constant θ lies wholly inside the circle, or wholly outside.
    excluded = np.pi * np.sin(inner) ** 2 if radius > centre else 0.0
    if outer > inner:
        zenith = inner + (outer - inner) * _NODES
        cosine = (np.cos(radius) - np.cos(zenith) * np.cos(centre)) / (np.sin(zenith) * np.sin(centre))
        excluded += (outer - inner) * np.sum(_WEIGHTS * np.arccos(np.clip(cosine, -1, 1)) * np.sin(2 * zenith))
    return max(float(np.pi * np.sin(limit) ** 2 - excluded), 0.0)


def outside_circle(
    zenith_deg: Numbers, from_meridian_deg: Numbers, radius_deg: Numbers, centre_deg: Numbers, status: int | Ints
) -> Bools:
    """Return whether each direction passes the circle cut (eq. 24). Azimuths count from that of the field's axis."""
    zenith, centre = np.radians(zenith_deg), np.radians(centre_deg)
    cosine = np.cos(zenith) * np.cos(centre) + np.sin(zenith) * np.sin(centre) * np.cos(np.radians(from_meridian_deg))
    return np.asarray(np.where(status == CIRCLE, cosine < np.cos(np.radians(radius_deg)), status == NONE_BELOW))


@dataclass(frozen=True)
class SkyMap:
    """Efficiencies on a grid of zenith × azimuth, with angles in radians.

    The last column repeats the first, one full turn later, so that the cells cover all azimuths.
    """

    values: Floats
    zenith: Floats
    azimuth: Floats  # from the azimuth of the field's axis
    is_fine: bool = False  # the cells are so small that they need little subdivision

    @classmethod
    def between(
        cls, limits_deg: tuple[float, float], values: Floats, zenith_deg: Floats, from_meridian_deg: Floats
    ) -> Self:
        """Build a map from a grid in degrees. It begins and ends at the zenith limits, where rows are interpolated."""
        least, most = limits_deg
        kept_deg = np.array([least, *zenith_deg[(zenith_deg > least + 1e-9) & (zenith_deg < most - 1e-9)], most])
        row, share = cell_of(kept_deg, zenith_deg)
        values = np.concatenate([values, values[:, :1]], axis=1, dtype=float)
        kept = (1 - share[:, None]) * values[row] + share[:, None] * values[row + 1]
        return cls(kept, np.radians(kept_deg), np.radians(np.append(from_meridian_deg, from_meridian_deg[0] + 360)))

    def at(self, zenith_deg: Numbers, from_meridian_deg: Numbers) -> Floats:
        """Return the efficiency in these directions. Beyond a zenith limit, the value at that limit is used."""
        azimuth = self.azimuth[0] + (np.radians(from_meridian_deg) - self.azimuth[0]) % (2 * np.pi)
        row, down = cell_of(np.radians(zenith_deg), self.zenith)
        column, across = cell_of(azimuth, self.azimuth)
        upper, lower = (
            (1 - across) * self.values[r, column] + across * self.values[r, column + 1] for r in (row, row + 1)
        )
        return np.asarray((1 - down) * upper + down * lower)

    def total_sr(self) -> float:
        """Return ∫ ⟨ξ⟩ cos θ dΩ over the map (eq. 25). The integral is exact for a bilinear map."""
        # Integrate over azimuth first. The result is linear in θ between rows, so each row has an analytic weight.
        rings = np.sum((self.values[:, 1:] + self.values[:, :-1]) / 2 * np.diff(self.azimuth), axis=1)
        low, high = self.zenith[:-1], self.zenith[1:]
        mean_primitive = (np.sin(2 * low) - np.sin(2 * high)) / (8 * (high - low))
        weight_low, weight_high = mean_primitive + np.cos(2 * low) / 4, -np.cos(2 * high) / 4 - mean_primitive
        return float(np.sum(weight_low * rings[:-1] + weight_high * rings[1:]))

    def region_sr(self, level: float) -> float:
        """Return ∫ cos θ dΩ over the directions whose efficiency is at or above the level."""
        is_whole = ~_cells_with_a_corner(self.values < level)
        whole_sr = zenith_integral(self.zenith[:-1], self.zenith[1:]) @ is_whole @ np.diff(self.azimuth)
        return float(whole_sr) + self._contour(level).above_sr(_AZIMUTH_LINES_FINE if self.is_fine else _AZIMUTH_LINES)

    def circle(self, level: float) -> SkyCircle:
        """Return the smallest circle on the magnetic meridian that holds every direction below the level."""
        contour = self._contour(level)
        if not len(contour.zenith):
            return SkyCircle(math.nan, math.nan, ALL_BELOW if self.values[0, 0] < level else NONE_BELOW)
        cell, zenith, azimuth = contour.points(_OUTLINE_PIECES_FINE if self.is_fine else _OUTLINE_PIECES)
        points = in_meridian_plane(*self._with_ends_of_meridian(zenith, azimuth, level))
        centre, radius = smallest_circle(points, _BISECTIONS_FINE if self.is_fine else _BISECTIONS)
        if self.is_fine:
            return SkyCircle(math.degrees(radius), math.degrees(centre), CIRCLE)
        # Look closely at the cells that could still hold a farther point.
        step = math.hypot(np.diff(self.zenith).max(), np.diff(self.azimuth).max()) / _OUTLINE_PIECES
        far = np.unique(cell[_cos_distance(points, centre)[: len(cell)] <= math.cos(max(radius - step, 0.0))])
        _, zenith, azimuth = contour.only(far).points(_CLOSE_OUTLINE_PIECES)
        cos_distance = np.min(_cos_distance(in_meridian_plane(zenith, azimuth), centre), initial=math.cos(radius))
        return SkyCircle(math.degrees(math.acos(cos_distance) + _MARGIN), math.degrees(centre), CIRCLE)

    def circle_sr(self, circle: SkyCircle) -> float:
        """Return ∫ cos θ dΩ over the directions between the map's zenith limits and outside the circle."""
        if circle.status == ALL_BELOW:
            return 0.0
        radius_deg, centre_deg = (0.0, 0.0) if circle.status == NONE_BELOW else (circle.radius_deg, circle.zenith_deg)
        within_sr, hole_sr = (
            angular_aperture_sr(radius_deg, centre_deg, math.degrees(self.zenith[i])) for i in (-1, 0)
        )
        return max(within_sr - hole_sr, 0.0)

    def node_weights(self, keeps: SkyCut, pieces: int = 6) -> Floats:
        """Return the weights with which a sum over the nodes gives a map's mean over some directions.

        `keeps` selects the directions, and is tested at `pieces` × `pieces` points in each cell. The mean is weighted
        by cos θ dΩ. The weights add up to 1, or are all 0 if no direction is kept.
        """
        zenith, to_rows = _midpoints(self.zenith, pieces)
        azimuth, to_columns = _midpoints(self.azimuth, pieces)
        kept = keeps(np.degrees(zenith)[:, None], np.degrees(azimuth))
        weights = np.einsum("ia,ij->aj", to_rows * np.sin(2 * zenith)[:, None], kept.astype(float)) @ to_columns
        return np.asarray(weights / max(weights.sum(), 1e-300))

    def _contour(self, level: float) -> Contour:
        """Return the cells that the level crosses."""
        below, width = self.values < level, len(self.azimuth)
        crossed = _cells_with_a_corner(below) & _cells_with_a_corner(~below)
        row, column = np.divmod(np.flatnonzero(crossed), crossed.shape[1])
        corners = (row * width + column)[:, None] + np.array([[[0, 1]], [[width, width + 1]]])
        low, first = self.zenith[row], self.azimuth[column]
        excess = self.values.take(corners) - level
        return Contour(excess, low, self.zenith[row + 1] - low, first, self.azimuth[column + 1] - first)

    def _with_ends_of_meridian(self, zenith: Floats, azimuth: Floats, level: float) -> tuple[Floats, Floats]:
        """Append to the contour's points the meridian's ends on the outer zenith limit, if they are below the level.

        The farthest direction from any centre on the meridian is then among the points. Along a ring of constant θ,
        the distance rises towards the meridian's far side, and there it rises outwards.
        """
        ends = _MERIDIAN[self._at_ends_of_meridian < level]
        return np.concatenate([zenith, [self.zenith[-1]] * len(ends)]), np.concatenate([azimuth, ends])

    @cached_property
    def _at_ends_of_meridian(self) -> Floats:
        return self.at(math.degrees(self.zenith[-1]), np.degrees(_MERIDIAN))


def to_logit(efficiency: Floats, offset: float = _OFFSET_ON_THE_SKY) -> Floats:
    """Return ln(p / (1 − p)), in which an efficiency p is smooth enough to be interpolated.

    The offset is added to both p and 1 − p, which keeps the logits of 0 and 1 finite. The inverse undoes it.
    """
    efficiency = efficiency.astype(float)
    return np.asarray(np.log((efficiency + offset) / (1 - efficiency + offset)))


def from_logit(logit: Floats, offset: float = _OFFSET_ON_THE_SKY) -> Floats:
    """Return the efficiencies for these logits, limited to the range from 0 to 1."""
    share = (1 + np.tanh(logit / 2)) / 2
    return np.asarray(np.clip(share * (1 + 2 * offset) - offset, 0.0, 1.0))


def zenith_integral(first: Floats, last: Floats) -> Floats:
    """Return ∫ cos θ sin θ dθ between two zenith angles."""
    return np.asarray((np.sin(last) ** 2 - np.sin(first) ** 2) / 2)


def in_meridian_plane(zenith: Floats, azimuth: Floats) -> Floats:
    """Return two rows of components of the directions' unit vectors: upwards, and horizontally along the meridian."""
    return np.array([np.cos(zenith), np.sin(zenith) * np.cos(azimuth)])


def smallest_circle(points: Floats, bisections: int) -> tuple[float, float]:
    """Return the centre's zenith angle and the radius, in radians, of the smallest circle around the points.

    The points are given as by `in_meridian_plane`. The centre is found by bisection, since the best centre always lies
    on the side of the farthest point.
    """
    (up, along), low, high = points, -math.pi / 2, math.pi / 2
    for _ in range(bisections):
        centre = (low + high) / 2
        cos_distance = _cos_distance(points, centre)
        farthest = cos_distance.argmin()
        low, high = (centre, high) if math.atan2(along[farthest], up[farthest]) > centre else (low, centre)
    return centre, math.acos(min(cos_distance[farthest], 1.0))


def _cos_distance(points: Floats, centre: float) -> Floats:
    """Return the cosine of each point's angle from a centre on the meridian, which is given by its zenith angle."""
    return np.asarray(np.dot((math.cos(centre), math.sin(centre)), points))


def subdivided(nodes: Floats, pieces: int) -> Floats:
    """Return the nodes with each interval cut into `pieces` equal parts."""
    return np.interp(np.arange(pieces * (len(nodes) - 1) + 1) / pieces, np.arange(len(nodes)), nodes)


def _midpoints(nodes: Floats, pieces: int) -> tuple[Floats, Floats]:
    """Cut each interval between nodes into `pieces`, and return the midpoints and a matrix of midpoint × node.

    The matrix shares each piece's width between its two nodes, as linear interpolation does.
    """
    midpoints, widths = subdivided(nodes, 2 * pieces)[1::2], np.repeat(np.diff(nodes), pieces)
    return midpoints, widths[:, None] * make_interp_spline(nodes, np.eye(len(nodes)), k=1)(midpoints)
