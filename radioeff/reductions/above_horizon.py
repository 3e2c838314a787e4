"""Circles and apertures of a sky map, of which a horizon hides a part.

The stored efficiency is 0 behind the horizon. Interpolating towards these zeros would smear the horizon over a whole
cell of the grid. So the map is first continued smoothly behind the horizon, and each integral then ends at the horizon
itself. The integrals are exact along spokes, which are lines of constant azimuth, and use Gauss-Legendre quadrature
from spoke to spoke. Angles are in radians unless their names say otherwise.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from radioeff.model.conditions import Horizon
from radioeff.model.geometry import cell_of
from radioeff.numeric_types import Floats
from radioeff.reductions.sky import (
    ALL_BELOW,
    CIRCLE,
    NONE_BELOW,
    SkyCircle,
    SkyCut,
    SkyMap,
    from_logit,
    in_meridian_plane,
    smallest_circle,
    subdivided,
    to_logit,
    zenith_integral,
)

_STEP_DEG = 1.0  # a pair of spokes covers at most this much azimuth, and this much change of the horizon
_GAUSS_POINTS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2
_OUTLINE_PIECES, _OUTLINE_PIECES_FINE = 64, 2  # along each side of a cell, for tracing the level's contour
_SKYLINE_PIECES, _SKYLINE_PIECES_FINE = 32, 4  # in each step, for tracing the horizon
_BISECTIONS = 24


def continued_behind(horizon: Horizon, maps: Floats, zenith_deg: Floats, azimuth_deg: Floats) -> Floats:
    """Return the maps (… × zenith × azimuth) with estimates of the open sky's efficiency at the hidden nodes.

    The logit, ln(p / (1 − p)), is extrapolated linearly in zenith angle to the first hidden node of each azimuth.
    Deeper nodes are interpolated in azimuth if their zenith angle has better known nodes, and extrapolated otherwise.
    """
    hidden = horizon.hides(zenith_deg[:, None], azimuth_deg)
    logit, bound = to_logit(maps), to_logit(np.array(1.0))
    for row in np.flatnonzero(hidden.any(axis=1)).tolist():
        ring, known = logit[..., row, :], ~hidden[max(row - 1, 0)]
        if row > 0:
            extrapolated = logit[..., row - 1, :]
            if row > 1:
                step_ratio = (zenith_deg[row] - zenith_deg[row - 1]) / (zenith_deg[row - 1] - zenith_deg[row - 2])
                extrapolated = extrapolated + step_ratio * (extrapolated - logit[..., row - 2, :])
            ring[..., hidden[row]] = np.clip(extrapolated[..., hidden[row]], -bound, bound)
        if known.any() and not known.all():
            between_known = partial(np.interp, azimuth_deg[~known], azimuth_deg[known], period=360)
            ring[..., ~known] = np.apply_along_axis(between_known, -1, ring[..., known])
    return np.where(hidden, from_logit(logit), maps)


class _Spokes(NamedTuple):
    """Lines of constant azimuth, each with its weight in the quadrature and the zenith angle at which it ends."""

    azimuth: Floats
    weight: Floats
    end: Floats


@dataclass(frozen=True)
class SkyAboveHorizon(SkyMap):
    """A sky map in which only the directions above the horizon count. Its values must be continued behind it."""

    horizon: Horizon = field(kw_only=True)  # with azimuths from the field's axis, as the map has them

    def total_sr(self) -> float:
        """Return ∫ ⟨ξ⟩ cos θ dΩ over the visible directions."""
        low, high, at_low, slope = self._segments
        # By parts: ∫ (a + b (θ − θ1)) sin θ cos θ dθ = −(a + b (θ − θ1)) cos 2θ / 4 + b sin 2θ / 8.
        ends = at_low * np.cos(2 * low) - (at_low + slope * (high - low)) * np.cos(2 * high)
        integrals = ends / 4 + slope * (np.sin(2 * high) - np.sin(2 * low)) / 8
        return max(float(integrals.sum(axis=0) @ self._spokes.weight), 0.0)

    def region_sr(self, level: float) -> float:
        """Return ∫ cos θ dΩ over the visible directions whose efficiency is at or above the level."""
        low, high, at_low, slope = self._segments
        crossing = np.clip(low + (level - at_low) / np.where(slope == 0, np.inf, slope), low, high)
        first = np.where(at_low >= level, low, crossing)
        last = np.where(at_low + slope * (high - low) >= level, high, crossing)
        return float(zenith_integral(first, last).sum(axis=0) @ self._spokes.weight)

    def circle(self, level: float) -> SkyCircle:
        """Return the smallest circle on the magnetic meridian that holds every visible direction below the level."""
        if not self.region_sr(level):
            return SkyCircle(math.nan, math.nan, ALL_BELOW)
        # The farthest direction lies on the level's contour, on a zenith limit or on the horizon.
        _, zenith, azimuth = self._contour(level).points(_OUTLINE_PIECES_FINE if self.is_fine else _OUTLINE_PIECES)
        zenith, azimuth = self._with_ends_of_meridian(zenith, azimuth, level)
        visible = ~self.horizon.hides(np.degrees(zenith), np.degrees(azimuth))
        skyline_zenith, skyline_azimuth = self._skyline_below(level)
        zenith, azimuth = np.append(zenith[visible], skyline_zenith), np.append(azimuth[visible], skyline_azimuth)
        if not len(zenith):
            return SkyCircle(math.nan, math.nan, NONE_BELOW)
        centre, radius = smallest_circle(in_meridian_plane(zenith, azimuth), _BISECTIONS)
        # Where the contour meets the horizon, the corner may lie up to one piece beyond the last point.
        margin_deg = 0.0 if self.is_fine else _STEP_DEG / _SKYLINE_PIECES
        return SkyCircle(math.degrees(radius) + margin_deg, math.degrees(centre), CIRCLE)

    def circle_sr(self, circle: SkyCircle) -> float:
        """Return ∫ cos θ dΩ over the visible directions outside the circle."""
        if circle.status == ALL_BELOW:
            return 0.0
        azimuth, weight, end = self._spokes
        kept = zenith_integral(self.zenith[0], end)
        if circle.status == CIRCLE:
            # Along a spoke, the cosine of the distance from the centre is amplitude × cos(θ − nearest).
            radius, centre = np.radians([circle.radius_deg, circle.zenith_deg])
            along, up = np.sin(centre) * np.cos(azimuth), np.cos(centre)
            nearest, amplitude = np.arctan2(along, up), np.hypot(along, up)
            half = np.arccos(np.clip(np.cos(radius) / amplitude, -1, 1))
            first, last = (np.clip(edge, self.zenith[0], end) for edge in (nearest - half, nearest + half))
            kept -= zenith_integral(first, last)
        return max(float(kept @ weight), 0.0)

    def node_weights(self, keeps: SkyCut, pieces: int = 6) -> Floats:
        """Return the weights of the nodes for a mean over the visible directions that `keeps` selects."""
        return super().node_weights(lambda *direction: keeps(*direction) & ~self.horizon.hides(*direction), pieces)

    @cached_property
    def _breaks_deg(self) -> Floats:
        """Return rising azimuths over one turn, between which the map and the end of a spoke are both linear."""
        corners_deg, elevation_deg = self.horizon.azimuth_deg, self.horizon.elevation_deg
        # A steep part of the horizon counts as long, so that it gets more steps.
        length_deg = np.append(0, np.cumsum(np.hypot(np.diff(corners_deg), np.diff(elevation_deg))))
        breaks_deg = [corners_deg, np.interp(np.arange(0, length_deg[-1], _STEP_DEG), length_deg, corners_deg)]
        for limit_deg in np.degrees(self.zenith[[0, -1]]):
            starts_deg, widths_deg = self.horizon.visible_arcs_deg(limit_deg)
            breaks_deg += [starts_deg, starts_deg + widths_deg]
        nodes_deg = np.degrees(self.azimuth)
        within_turn_deg = nodes_deg[0] + (np.concatenate(breaks_deg) - nodes_deg[0]) % 360
        return np.unique(np.append(within_turn_deg, nodes_deg).round(9))

    @cached_property
    def _spokes(self) -> _Spokes:
        widths_deg = np.diff(self._breaks_deg)
        azimuth_deg = (self._breaks_deg[:-1, None] + widths_deg[:, None] * _GAUSS_POINTS).ravel()
        end = np.clip(np.radians(self.horizon.zenith_deg(azimuth_deg)), self.zenith[0], self.zenith[-1])
        return _Spokes(np.radians(azimuth_deg), np.radians(np.repeat(widths_deg, 2) / 2), end)

    @cached_property
    def _segments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the visible part of each spoke between two rows, as row × spoke.

        The arrays are its first and last zenith angle, the efficiency at the first, and the efficiency's slope.
        """
        column, across = cell_of(self._spokes.azimuth, self.azimuth)
        values = (1 - across) * self.values[:, column] + across * self.values[:, column + 1]
        low, high = self.zenith[:-1, None], self.zenith[1:, None]
        return low, np.clip(self._spokes.end, low, high), values[:-1], np.diff(values, axis=0) / (high - low)

    def _skyline_below(self, level: float) -> tuple[Floats, Floats]:
        """Return the zenith angles and azimuths of points on the horizon at which the map is below the level."""
        azimuth_deg = subdivided(self._breaks_deg, _SKYLINE_PIECES_FINE if self.is_fine else _SKYLINE_PIECES)[:-1]
        zenith_deg = self.horizon.zenith_deg(azimuth_deg)
        least_deg, most_deg = np.degrees(self.zenith[[0, -1]])
        found = (zenith_deg >= least_deg) & (zenith_deg <= most_deg) & (self.at(zenith_deg, azimuth_deg) < level)
        return np.radians(zenith_deg[found]), np.radians(azimuth_deg[found])
