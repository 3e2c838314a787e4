"""One sky map, bilinear between its nodes: the circle for a level, and the aperture integrals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from radioeff.model.geometry import cell_of
from radioeff.numeric_types import Bools, Floats, Ints, Numbers

CIRCLE, NONE_BELOW, ALL_BELOW = range(3)
_MARGIN = math.radians(1e-4)  # covers the contour's bulge between the finest samples

_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(96)
# x = sin²(π t / 2) takes the square-root ends out of the circle's integrand.
_NODES = np.sin(np.pi * (_ROOTS + 1) / 4) ** 2
_WEIGHTS = _ROOT_WEIGHTS * np.pi / 4 * np.sin(np.pi * (_ROOTS + 1) / 2)


class SkyCircle(NamedTuple):
    """Centred on the magnetic meridian, at a signed zenith angle that is positive towards the
    field's axis.
    """

    radius_deg: float
    zenith_deg: float
    status: int


def angular_aperture_sr(radius_deg: float, centre_zenith_deg: float, zenith_max_deg: float) -> float:
    """∫ cos θ dΩ within θmax and outside the circle: π sin² θmax − 2 ∫ φ2(θ) cos θ sin θ dθ."""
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
    """Whether directions pass the circle cut. Azimuths count from that of the field's axis."""
    zenith, centre = np.radians(zenith_deg), np.radians(centre_deg)
    cosine = np.cos(zenith) * np.cos(centre) + np.sin(zenith) * np.sin(centre) * np.cos(np.radians(from_meridian_deg))
    return np.asarray(np.where(status == CIRCLE, cosine < np.cos(np.radians(radius_deg)), status == NONE_BELOW))


@dataclass(frozen=True)
class SkyMap:
    """Angles in radians. The last azimuth repeats the first, a full turn on."""

    values: Floats
    zenith: Floats
    azimuth: Floats  # from the azimuth of the field's axis
    is_fine: bool = False  # its cells are so small that they need no close look

    @classmethod
    def cut_at(
        cls, zenith_max_deg: float, values: Floats, zenith_deg: Floats, azimuth_deg: Floats, axis_azimuth_deg: float
    ) -> Self:
        values = np.concatenate([values, values[:, :1]], axis=1, dtype=float)
        rows = max(int(np.searchsorted(zenith_deg, zenith_max_deg - 1e-9)), 1)
        share = (zenith_max_deg - zenith_deg[rows - 1]) / (zenith_deg[rows] - zenith_deg[rows - 1])
        values[rows] = (1 - share) * values[rows - 1] + share * values[rows]
        zenith = np.radians(np.append(zenith_deg[:rows], zenith_max_deg))
        return cls(
            values[: rows + 1], zenith, np.radians(np.append(azimuth_deg, azimuth_deg[0] + 360) - axis_azimuth_deg)
        )

    def from_zenith(self, zenith_min_deg: float) -> Self:
        """Without the directions nearer to the zenith."""
        lowest = math.radians(zenith_min_deg)
        if lowest <= self.zenith[0] + 1e-12:
            return self
        row = min(int(np.searchsorted(self.zenith, lowest + 1e-12)), len(self.zenith) - 1)
        share = (lowest - self.zenith[row - 1]) / (self.zenith[row] - self.zenith[row - 1])
        first = (1 - share) * self.values[row - 1] + share * self.values[row]
        return replace(self, values=np.vstack([first, self.values[row:]]), zenith=np.append(lowest, self.zenith[row:]))

    def at(self, zenith_deg: Numbers, from_meridian_deg: Numbers) -> Floats:
        """The map's value; beyond its zenith limits, that on the limit."""
        azimuth = self.azimuth[0] + (np.radians(from_meridian_deg) - self.azimuth[0]) % (2 * np.pi)
        row, down = cell_of(np.radians(zenith_deg), self.zenith)
        column, across = cell_of(azimuth, self.azimuth)
        upper, lower = (
            (1 - across) * self.values[r, column] + across * self.values[r, column + 1] for r in (row, row + 1)
        )
        return np.asarray((1 - down) * upper + down * lower)

    def total_sr(self) -> float:
        """∫ ⟨ξ⟩ cos θ dΩ, exactly."""
        rings = np.sum((self.values[:, 1:] + self.values[:, :-1]) / 2 * np.diff(self.azimuth), axis=1)
        low, high = self.zenith[:-1], self.zenith[1:]
        mean_primitive = (np.sin(2 * low) - np.sin(2 * high)) / (8 * (high - low))
        weight_low, weight_high = mean_primitive + np.cos(2 * low) / 4, -np.cos(2 * high) / 4 - mean_primitive
        return float(np.sum(weight_low * rings[:-1] + weight_high * rings[1:]))

    def region_sr(self, level: float) -> float:
        """∫ cos θ dΩ at or above the level: exact in θ, and on 64 lines of azimuth in each cut cell."""
        below = self._corners_below(level)
        whole = np.diff(np.sin(self.zenith) ** 2)[:, None] / 2 * np.diff(self.azimuth)
        row, column = np.nonzero((below > 0) & (below < 4))
        lines = 8 if self.is_fine else 64
        start, end = self._along_zenith(row, column, (np.arange(lines) + 0.5) / lines, level)
        crossing = start / np.where((start < 0) != (end < 0), start - end, 1.0)
        low, width = self.zenith[row, None], np.diff(self.zenith)[row, None]
        first, last = np.where(start >= 0, 0.0, crossing), np.where(end >= 0, 1.0, crossing)
        strips = (np.sin(low + last * width) ** 2 - np.sin(low + first * width) ** 2) / 2
        return float(whole[below == 0].sum() + np.sum(strips.mean(axis=1) * np.diff(self.azimuth)[column]))

    def circle(self, level: float) -> SkyCircle:
        """The smallest circle that holds every direction below the level."""
        below = self._corners_below(level)
        if not below.any() or (below == 4).all():
            return SkyCircle(math.nan, math.nan, ALL_BELOW if below.any() else NONE_BELOW)
        # The farthest direction lies on the level's contour, or on a zenith limit.
        rim = np.zeros_like(below, bool)
        rim[-1] = True
        rim[0] |= self.zenith[0] > 0
        row, column = np.nonzero((below > 0) & ((below < 4) | rim))
        cell, up, along = self._outline(row, column, 2 if self.is_fine else 16, level)
        centre, radius = _smallest_circle(up, along, 18 if self.is_fine else 30)
        if self.is_fine:
            return SkyCircle(math.degrees(radius), math.degrees(centre), CIRCLE)
        # Look closely at the cells that could still hold a farther point.
        step = math.hypot(np.diff(self.zenith).max(), np.diff(self.azimuth).max()) / 16
        far = np.unique(cell[up * math.cos(centre) + along * math.sin(centre) <= math.cos(max(radius - step, 0.0))])
        _, fine_up, fine_along = self._outline(row[far], column[far], 256, level)
        nearness = np.min(fine_up * math.cos(centre) + fine_along * math.sin(centre), initial=math.cos(radius))
        return SkyCircle(math.degrees(math.acos(nearness) + _MARGIN), math.degrees(centre), CIRCLE)

    def circle_sr(self, circle: SkyCircle) -> float:
        if circle.status == ALL_BELOW:
            return 0.0
        radius_deg, centre_deg = (0.0, 0.0) if circle.status == NONE_BELOW else (circle.radius_deg, circle.zenith_deg)
        within_sr, hole_sr = (
            angular_aperture_sr(radius_deg, centre_deg, math.degrees(self.zenith[i])) for i in (-1, 0)
        )
        return max(within_sr - hole_sr, 0.0)

    def node_weights_outside(self, circle: SkyCircle) -> Floats:
        return self.node_weights(lambda zenith_deg, azimuth_deg: outside_circle(zenith_deg, azimuth_deg, *circle))

    def node_weights(self, keeps: Callable[[Floats, Floats], Bools], pieces: int = 6) -> Floats:
        """Weights that give the mean of any map on these nodes over the kept directions, per cos θ dΩ; 0 if none is."""
        zenith, to_rows = _subdivided(self.zenith, pieces)
        azimuth, to_columns = _subdivided(self.azimuth, pieces)
        kept = keeps(np.degrees(zenith)[:, None], np.degrees(azimuth))
        weights = np.einsum("ia,ij->aj", to_rows * np.sin(2 * zenith)[:, None], kept.astype(float)) @ to_columns
        return np.asarray(weights / max(weights.sum(), 1e-300))

    def _corners_below(self, level: float) -> Ints:
        below = (self.values < level).astype(np.int8)
        return np.asarray(below[1:, 1:] + below[1:, :-1] + below[:-1, 1:] + below[:-1, :-1])

    def _along_zenith(self, row: Ints, column: Ints, across: Floats, level: float) -> tuple[Floats, Floats]:
        """Value minus level at both ends of lines of constant azimuth: cell × line."""
        excess = self.values - level
        start, end = (
            (1 - across) * excess[r, column, None] + across * excess[r, column + 1, None] for r in (row, row + 1)
        )
        return start, end

    def _outline(self, row: Ints, column: Ints, pieces: int, level: float) -> tuple[Ints, Floats, Floats]:
        """Points that bound the region below the level: their cell, and components up and along the meridian.

        The map is linear along each line of a finer mesh, so where it crosses the level is exact.
        """
        mesh, excess = np.linspace(0.0, 1.0, pieces + 1), self.values - level
        start, end = self._along_zenith(row, column, mesh, level)
        left, right = (
            (1 - mesh) * excess[row, c, None] + mesh * excess[row + 1, c, None] for c in (column, column + 1)
        )

        def crossings(first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
            cell, line = np.nonzero((first < 0) != (last < 0))
            return cell, first[cell, line] / (first[cell, line] - last[cell, line]), mesh[line]

        rim_cell, rim_line = np.nonzero((end < 0) & (row == len(self.zenith) - 2)[:, None])
        hole_cell, hole_line = np.nonzero((start < 0) & (row == 0)[:, None] & (self.zenith[0] > 0))
        other_cell, other_across, other_down = crossings(left, right)
        found = [
            crossings(start, end),
            (other_cell, other_down, other_across),
            (rim_cell, np.ones(len(rim_cell)), mesh[rim_line]),
            (hole_cell, np.zeros(len(hole_cell)), mesh[hole_line]),
        ]
        cell, down, across = (np.concatenate(parts) for parts in zip(*found, strict=True))
        zenith = self.zenith[row[cell]] + down * np.diff(self.zenith)[row[cell]]
        azimuth = self.azimuth[column[cell]] + across * np.diff(self.azimuth)[column[cell]]
        return cell, np.cos(zenith), np.sin(zenith) * np.cos(azimuth)


def _smallest_circle(up: Floats, along: Floats, halvings: int) -> tuple[float, float]:
    """Bisection: the best centre always lies on the side of the farthest point."""
    low, high = -math.pi / 2, math.pi / 2
    for _ in range(halvings):
        centre = (low + high) / 2
        nearness = up * math.cos(centre) + along * math.sin(centre)
        farthest = nearness.argmin()
        low, high = (centre, high) if math.atan2(along[farthest], up[farthest]) > centre else (low, centre)
    return centre, math.acos(min(nearness[farthest], 1.0))


def _subdivided(nodes: Floats, pieces: int) -> tuple[Floats, Floats]:
    """Midpoints of a finer mesh, and each one's width shared out to its two nodes."""
    interval, share = (
        np.repeat(np.arange(len(nodes) - 1), pieces),
        np.tile((np.arange(pieces) + 0.5) / pieces, len(nodes) - 1),
    )
    width = np.diff(nodes)[interval]
    to_nodes = np.zeros((len(share), len(nodes)))
    to_nodes[np.arange(len(share)), interval] = (1 - share) * width
    to_nodes[np.arange(len(share)), interval + 1] = share * width
    return nodes[interval] + share * width, to_nodes
