"""What a rate is an integral over: the energies, depths and zenith angles, with their weights.

An integral over bins follows a cubic spline through nodes, and comes with an estimate of its error.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.cosmic_rays.spectra import Spectrum, lg_range_of, per_lg_energy
from radioeff.errors import InputError
from radioeff.model.conditions import Horizon
from radioeff.numeric_types import Floats, Ints
from radioeff.units import YEAR_DAYS
from radioeff.workflow.grid import composition_or_default
from radioeff.workflow.resolved import Workflow

_HORIZON_STEPS = 500  # over the range of zenith angles, besides those at the horizon's corners

FIELD_DOUBT = 0.15  # of the emission model's field; docs/emission.md has the comparisons that it is taken from
_STEPS_BEYOND_SHIFTS = 0.3  # so far the band may be extrapolated beyond the host's shifts

MOST_FINENESS = 4  # the step in energy is divided by at most this
_ENERGY_STEP = 0.125  # in lg E, at a fineness of 1
_MOST_ENERGIES = 200
# How many times larger the error is taken to be at twice the step. Thresholds are sharp in zenith, so less is gained.
_ENERGY_GAIN, _ZENITH_GAIN = 10.0, 4.0
_WIDE_ZENITH_RANGE_DEG = 35  # a wider range gets bins of 10°, and a narrower one bins of 5°
_NARROWEST_BIN = 0.2  # of the usual width, at either end of the range


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Weights that turn a function's values at the nodes into its integral over each bin, and into an error."""

    edges: Floats
    nodes: Floats
    weights: Floats  # bin × node
    error_weights: Floats  # the same for the error

    @classmethod
    def over(cls, edges: Floats, pairs_of_steps: Sequence[int], gain: float, horizon: Horizon | None = None) -> Self:
        """Return the quadrature with so many pairs of equal steps in each bin.

        The error is estimated from the same integral on every other node, which is taken to have `gain` times the error
        (Richardson's estimate). For a smooth integrand the true factor is 16 or more.

        With a horizon, the nodes are zenith angles, and the spline is weighted by the visible share of the azimuths.
        That share can jump between two nodes, so it must not be a part of the spline.
        """
        if len(edges) == 1:
            return cls(edges, edges, np.zeros((0, 1)), np.zeros((0, 1)))
        bins = zip(itertools.pairwise(edges), pairs_of_steps, strict=True)
        nodes = np.concatenate([*(np.linspace(*ends, 2 * pairs + 1)[:-1] for ends, pairs in bins), edges[-1:]]).round(9)
        breaks, to_bins = (edges, np.eye(len(edges) - 1)) if horizon is None else _visible_pieces(edges, horizon)
        fine, rough = (
            to_bins @ np.diff(CubicSpline(nodes[::step], np.eye(len(nodes))[::step]).antiderivative()(breaks), axis=0)
            for step in (1, 2)
        )
        return cls(edges, nodes, fine, (fine - rough) / gain)

    @property
    def on_edges(self) -> Floats:
        """The matrix, edge × node, that picks the values at the bins' edges."""
        return np.asarray(abs(self.nodes - self.edges[:, None]) < 1e-8, float)


def _visible_pieces(edges_deg: Floats, horizon: Horizon) -> tuple[Floats, Floats]:
    """Cut zenith bins into small pieces. Return the pieces' edges, and their visible shares as bin × piece."""
    low_deg, high_deg = edges_deg[[0, -1]]
    corners_deg = np.clip(90.0 - horizon.elevation_deg, low_deg, high_deg)
    breaks_deg = np.unique(np.concatenate([edges_deg, corners_deg, np.linspace(low_deg, high_deg, _HORIZON_STEPS + 1)]))
    in_bin = (breaks_deg[:-1] >= edges_deg[:-1, None]) & (breaks_deg[1:] <= edges_deg[1:, None])
    return breaks_deg, in_bin * horizon.visible_share((breaks_deg[1:] + breaks_deg[:-1]) / 2)


@dataclass(frozen=True, eq=False)
class RateProblem:
    """An array, the showers that count, and how much each weighs."""

    workflow: Workflow
    edges: Floats  # the edges of the energy bins, in lg E
    # The next two are given on the finest energy nodes.
    all_mass_weights: MassWeights
    all_flux_per_day: Floats  # per km² sr and unit of lg E
    fineness: int = 1
    rate_alone: bool = False  # if true, the precision is asked of the total rate, and not of each aperture
    flux_lg_range: tuple[float, float] = (-np.inf, np.inf)  # the energies for which the spectrum is stated
    composition: CompositionLike | None = None
    has_margins: bool = False  # if true, one more energy is sampled at each end, as far out as FIELD_DOUBT reaches

    @classmethod
    def of(cls, workflow: Workflow, edges: Floats, spectrum: Spectrum, composition: CompositionLike | None) -> Self:
        """Without a composition, typed values of Xmax have equal weights, and "auto" takes the mixed one."""
        if len(edges) > _MOST_ENERGIES:
            raise InputError(f"A rate takes at most {_MOST_ENERGIES} energies. Shorten grid.lg_energy.")
        nodes, depths = _energies(edges, MOST_FINENESS).nodes, workflow.grid.xmax
        keys = workflow.settings.grid
        composition = composition_or_default(composition, keys)
        weights = MassWeights.of(composition, nodes, depths, keys.xmax_g_cm2 == "auto")
        weights.warn_of_narrow_grid(depths)
        flux_per_day = per_lg_energy(spectrum, nodes) / YEAR_DAYS
        return cls(workflow, edges, weights, flux_per_day, flux_lg_range=lg_range_of(spectrum), composition=composition)

    def with_finer_xmax(self) -> Self:
        """Return the problem with half the steps of its "auto" Xmax, and one more such step at each end."""
        wider = np.pad(self.xmax_g_cm2, 1, "reflect", reflect_type="odd")
        depths = np.union1d(self.xmax_g_cm2, (wider[1:] + wider[:-1]) / 2)
        weights = MassWeights.of(self.composition, _energies(self.edges, MOST_FINENESS).nodes, depths, is_auto=True)
        return replace(self, all_mass_weights=weights)

    @property
    def xmax_g_cm2(self) -> Floats:
        return self.all_mass_weights.nodes_or(self.workflow.grid.xmax)

    @property
    def counts_events(self) -> bool:
        """A problem with a single energy asks for the aperture there, and not for events."""
        return len(self.edges) > 1

    @cached_property
    def energies(self) -> Quadrature:
        return _energies(self.edges, self.fineness)

    @property
    def sampled_nodes(self) -> Ints:
        """For each of `sampled_lg_energy`, the index of the energy node whose weights and effort it has."""
        return np.pad(np.arange(len(self.energies.nodes)), int(self.has_margins), "edge")

    @property
    def sampled_lg_energy(self) -> Floats:
        """The energy nodes, between any margins."""
        lg_energy = self.energies.nodes[self.sampled_nodes]
        if self.has_margins:
            lg_energy[[0, -1]] += np.log10([1 - FIELD_DOUBT, 1 + FIELD_DOUBT])
        return lg_energy

    @property
    def host_shifts(self) -> tuple[float, ...]:
        """The shifts of the host's lg E, between which the band is interpolated. They are whole steps of the nodes."""
        keys = self.workflow.settings.particles
        if not keys or not self.counts_events:
            return ()
        spacing = float(np.median(np.diff(self.energies.nodes)))
        step = spacing * max(round(_ENERGY_STEP / spacing), 1)
        count = math.ceil(-math.log10(1 - max(keys.doubt_in_energy, FIELD_DOUBT)) / step - _STEPS_BEYOND_SHIFTS)
        return tuple(step * number for number in range(-count, count + 1) if number)

    @property
    def mass_weights(self) -> MassWeights:
        return self.all_mass_weights.at(slice(None, None, MOST_FINENESS // self.fineness))

    @property
    def xmax_weights(self) -> Floats:
        """The weights of all primaries together, as energy × Xmax."""
        return self.mass_weights.total

    @property
    def flux_per_day(self) -> Floats:
        return self.all_flux_per_day[:: MOST_FINENESS // self.fineness]

    def zeniths(self, pairs: int | Ints) -> Quadrature:
        """Return a quadrature over zenith bins with round edges, with so many pairs of steps in each bin."""
        low, high = self.workflow.grid.zenith[[0, -1]]
        width = 10.0 if high - low > _WIDE_ZENITH_RANGE_DEG else 5.0
        inner = (
            np.arange(math.ceil(low / width + _NARROWEST_BIN), math.floor(high / width - _NARROWEST_BIN) + 1) * width
        )
        edges = np.array([low, *inner, high]) if len(inner) >= 3 else np.linspace(low, high, 5)
        by_bin = np.full(len(edges) - 1, pairs).tolist()
        return Quadrature.over(edges, by_bin, _ZENITH_GAIN, self.workflow.settings.site.skyline)

    @property
    def to_events(self) -> Floats:
        """The weights, as energy bin × node, that turn apertures into events per day."""
        return np.asarray(self.energies.weights * self.flux_per_day)


def _energies(edges: Floats, fineness: int) -> Quadrature:
    """Return a quadrature over the energy bins."""
    pairs = np.ceil(np.diff(edges) / (2 * _ENERGY_STEP) - 1e-6).astype(int)
    # A single pair of steps would leave two nodes to judge the error by.
    return Quadrature.over(edges, (fineness * pairs * (2 if pairs.sum() == 1 else 1)).tolist(), _ENERGY_GAIN)
