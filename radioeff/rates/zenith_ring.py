"""The task of a rate: the triggering area at one zenith angle, averaged over azimuth, primary and Xmax.

The area is the integral of the efficiency over all cores, measured across the shower axis. It is estimated by
randomised quasi-Monte Carlo. The estimate is repeated with independent random numbers, and the scatter of these
replicas gives its error. With a horizon, the average is over the visible azimuths, and the quadrature over zenith angle
weights it by their share.

A few Fourier terms describe how the area depends on azimuth. With a horizon, their angle is the one before it is mapped
onto the visible azimuths, since the samples are equally spaced in that one.

With a host, the same showers give several *parts*: both arrays together, the particles alone, the radio alone, and
both with the host responding as to some other energies. Without a host there is one part.

A *kind* of shower is one primary with one Xmax. The engine computes all kinds together.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from radioeff.cosmic_rays.composition import IRON, PROTON
from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.cosmic_rays.xmax_curve import OTHER_CURVES, Curve, CurveMean
from radioeff.engine.engine import Engine, PreparedRing
from radioeff.engine.particles import host_probability
from radioeff.model.conditions import Primary
from radioeff.model.geometry import Showers
from radioeff.model.measurement import judge
from radioeff.numeric_types import Floats, Ints
from radioeff.showers.sampler import (
    WeightedCores,
    cores_around,
    draw_hits,
    draw_showers,
    host_neighbourhood,
    host_of,
    pick,
    pick_cores,
    require_finite_rate,
    sobol_sequence,
)
from radioeff.workflow.place import Slope
from radioeff.workflow.resolved import Workflow

REPLICAS = 4
ALONE = ("particles", "radio")  # the parts that follow the first
# The numbers of azimuths and of cores, by level of effort. Primes keep the azimuths off the rows of a grid.
# Near the threshold only narrow ranges of azimuth trigger, so the azimuths grow first.
EFFORTS = ((5, 128), (11, 256), (17, 512), (23, 2048), (29, 8192), (47, 16384), (71, 32768))
# Work is counted in directions for which the footprint is prepared. One takes about as long as so many cores at one
# energy, and a core's geometry as long as one more energy.
_CORES_PER_WORK = 768
_CELLS_PER_CALL = 2**22  # bounds the memory
_MOST_TABLES_PER_CALL = 220  # one for each direction and Xmax; bounds the memory of the footprint's tables
_SIGNALS_IN_SUBSAMPLE = 2**16
_LEAST_CORES_IN_SUBSAMPLE, _MOST_CORES_IN_SUBSAMPLE = 2, 64
HIGHEST_ORDER = 6  # of the Fourier terms in azimuth
AZIMUTH_TERMS = 2 * HIGHEST_ORDER
ORDERS = np.tile(np.arange(1, HIGHEST_ORDER + 1), 2)  # of each term: first the cosines, then the sines
_PLAIN_ROWS = 9
_ROWS_BEFORE_XMAX = _PLAIN_ROWS + AZIMUTH_TERMS


def work_of(effort: int | Ints, energies: int) -> Floats:
    """Return roughly how long a ring takes, in units of the time for preparing one direction."""
    azimuths, cores = np.moveaxis(np.array(EFFORTS)[effort], -1, 0)
    return np.asarray(REPLICAS * azimuths * (1 + cores * (1 + energies) / _CORES_PER_WORK))


class Ring(NamedTuple):
    """One piece of work: all azimuths at a zenith angle."""

    zenith_deg: float
    effort: int  # an index into EFFORTS
    energies: tuple[int, ...]  # the indices of the energy nodes to compute
    # If false, all showers go into one replica, which stands for the others too. That needs fewer directions.
    with_error: bool = True

    @property
    def work(self) -> float:
        return float(work_of(self.effort, len(self.energies)))


class _RingDirections(NamedTuple):
    """The directions of a ring, as replica × azimuth, and the sequence from which each replica's cores come."""

    azimuth_deg: Floats
    even_deg: Floats  # the azimuth before it is mapped onto the visible ones
    sequences: list[Callable[[int], Floats]]


class _GroupAreas(NamedTuple):
    """The triggering areas in km², for some directions that are computed together."""

    directions: range  # their numbers among all of the ring, replica after replica
    prepared: PreparedRing
    cores: WeightedCores
    host: Floats  # what `_host_probabilities` gives
    by_core: Floats  # direction × energy × core, of the first part
    by_xmax: Floats  # part × direction × primary × energy × Xmax, for each primary alone
    further: Floats  # (in the fiducial area, then the shift by each other curve over Xmax) × part × direction × energy


class RingSums(NamedTuple):
    """Areas in km² across the axis, each as replica × energy."""

    triggered: Floats
    in_fiducial: Floats  # the part of `triggered` with the core in the fiducial area
    # Estimated from a subsample, with hits drawn at random. Only their ratio, the mean number of hits, is used.
    sampled_triggers: Floats
    sampled_hits: Floats
    behind_slope: Floats  # the part of `triggered` that comes from behind the slope of the layout
    # What `triggered` would be for one primary alone. It is 0 unless the composition has that primary.
    of_protons: Floats
    of_iron: Floats
    # How far the two other curves through the values of an "auto" Xmax would move `triggered`.
    shift_by_root: Floats
    shift_by_ends: Floats
    triggered_by_azimuth: Floats  # the Fourier coefficients of `triggered`, with a first axis over the terms
    triggered_by_xmax: Floats  # the terms of `triggered`, with a first axis over Xmax

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """Name the rows of one array, which has a row for each plain sum, Fourier term and Xmax."""
        return cls._make([*rows[:_PLAIN_ROWS], rows[_PLAIN_ROWS:_ROWS_BEFORE_XMAX], rows[_ROWS_BEFORE_XMAX:]])


@dataclass(frozen=True, eq=False)
class RingTask:
    """The function that workers call on each `Ring`."""

    workflow: Workflow
    lg_energy: Floats
    weights: MassWeights  # at these energies
    host_shifts: tuple[float, ...] = ()  # in lg E; each gives a further part

    @property
    def _depths(self) -> Floats:
        return self.weights.nodes_or(self.workflow.grid.xmax)

    @property
    def _part_count(self) -> int:
        return 1 + len(ALONE) + len(self.host_shifts) if self.workflow.host else 1

    @cached_property
    def _kinds(self) -> tuple[Ints, ...]:
        """The indices of the primary and of the Xmax, for each kind that is worth computing."""
        return np.nonzero(self.weights.needed)

    @cached_property
    def _kind_weights(self) -> Floats:
        """The weights as energy × kind."""
        primary, depth = self._kinds
        return self.weights.by_primary[primary, :, depth].T

    @cached_property
    def _host_energies(self) -> tuple[Floats, Ints]:
        """The host's distinct lg E, and indices into them as (no shift, then each shift) × energy. Most are nodes."""
        return np.unique_inverse(np.add.outer([0.0, *self.host_shifts], self.lg_energy).round(6))

    def empty_rows(self) -> Floats:
        """Return zeros in the shape of a result."""
        return np.zeros((_ROWS_BEFORE_XMAX + len(self._depths), self._part_count, REPLICAS, len(self.lg_energy)))

    def __call__(self, ring: Ring) -> Floats:
        """Return row × part × replica × the ring's energies. The rows are those of `RingSums.of`."""
        wanted = list(ring.energies)
        return replace(self, lg_energy=self.lg_energy[wanted], weights=self.weights.at(wanted))._integrate(ring)

    def _integrate(self, ring: Ring) -> Floats:
        rows = self.empty_rows()
        if not ring.zenith_deg:  # the zenith itself has no solid angle
            return rows
        engine = Engine(self.workflow.radio_alone.under_open_sky(), self.workflow.mean_method)  # `_parts` adds the host
        rng = np.random.default_rng([self.workflow.method.seed, round(ring.zenith_deg * 1e6), ring.effort])
        drawn = self._directions(ring, rng)
        replicas, azimuths = drawn.azimuth_deg.shape
        energies, subsampled_azimuths = len(self.lg_energy), max(ring.effort, 1)
        by_xmax, further = [], []
        sampled = np.zeros((2, self._part_count, replicas, energies))
        for group in self._groups(engine, ring, drawn):
            by_xmax.append(group.by_xmax)
            further.append(group.further)
            for place, direction in enumerate(group.directions):
                replica, number = divmod(direction, azimuths)
                if number < subsampled_azimuths and group.by_core[place].any():
                    sampled[:, :, replica] += self._sampled_hits(engine, group, place, rng)

        sums, by_direction = RingSums.of(rows[:, :, :replicas]), (self._part_count, replicas, azimuths)
        alone_km2 = np.concatenate(by_xmax, axis=1).reshape(*by_direction, *self.weights.of_xmax.shape)
        mixed_km2 = np.einsum("pe,...pex->x...e", self.weights.fractions, alone_km2)
        area_km2, hidden = mixed_km2.sum(axis=0), Slope.of(self.workflow).hides(ring.zenith_deg, drawn.azimuth_deg)
        sums.triggered[:] = area_km2.mean(axis=-2)
        further_km2 = np.concatenate(further, axis=-2).reshape(-1, *by_direction, energies)
        sums.in_fiducial[:], sums.shift_by_root[:], sums.shift_by_ends[:] = further_km2.mean(axis=-2)
        sums.sampled_triggers[:], sums.sampled_hits[:] = sampled / subsampled_azimuths
        sums.behind_slope[:] = np.mean(area_km2 * hidden[..., None], axis=-2)
        by_primary_km2 = np.moveaxis(alone_km2.sum(axis=-1).mean(axis=2), -2, 0)
        by_mass = dict(zip(self.weights.masses, by_primary_km2, strict=True))
        sums.of_protons[:], sums.of_iron[:] = by_mass.get(PROTON, 0.0), by_mass.get(IRON, 0.0)
        sums.triggered_by_azimuth[:] = np.moveaxis(azimuth_terms(drawn.even_deg, area_km2), -2, 0)
        sums.triggered_by_xmax[:] = mixed_km2.mean(axis=-2)
        rows[:, :, replicas:] = rows[:, :, :1]
        return rows

    def _directions(self, ring: Ring, rng: np.random.Generator) -> _RingDirections:
        """Return each replica's directions: equally spaced azimuths with a random offset, in a random order."""
        replicas, (azimuths, _) = range(REPLICAS if ring.with_error else 1), EFFORTS[ring.effort]
        even_deg = np.array([(rng.random() + rng.permutation(azimuths)) * 360 / azimuths for _ in replicas])
        horizon = self.workflow.settings.site.skyline
        visible_deg = [horizon.onto_visible_deg(ring.zenith_deg, own) for own in even_deg] if horizon else even_deg
        return _RingDirections(np.array(visible_deg), even_deg, [sobol_sequence(rng) for _ in replicas])

    def _groups(self, engine: Engine, ring: Ring, drawn: _RingDirections) -> Iterator[_GroupAreas]:
        """Yield the areas for all directions. Several directions share one call of the engine."""
        weights, depths, (primary, depth) = self.weights, self._depths, self._kinds
        primaries = Primary(*np.array(weights.primaries)[primary].T)
        needed, curves = weights.needed, (Curve.BEST, *OTHER_CURVES) if weights.points else ()
        rules = [[weights.along(curve, number, own) for curve in curves] for number, own in enumerate(needed)]
        replicas, azimuths = drawn.azimuth_deg.shape
        core_count = EFFORTS[ring.effort][1] * REPLICAS // replicas
        cells = core_count * len(self.lg_energy) * len(depth)
        size = max(min(_CELLS_PER_CALL // cells, _MOST_TABLES_PER_CALL // len(set(depth))), 1)
        near_host = host_neighbourhood(self.workflow, self.lg_energy, depths, ring.zenith_deg)
        for first in range(0, replicas * azimuths, size):
            directions = range(replicas * azimuths)[first : first + size]
            azimuth_deg = drawn.azimuth_deg.ravel()[directions]
            prepared = engine.prepare_ring(self.lg_energy, depths[depth], ring.zenith_deg, azimuth_deg, primaries)
            reach_m = prepared.reach_m
            if np.isinf(reach_m).any():
                require_finite_rate(engine, self.lg_energy, depths, ring.zenith_deg)
            points = np.array([drawn.sequences[direction // azimuths](core_count) for direction in directions])
            cores = cores_around(engine.detector.antennas_m, ring.zenith_deg, azimuth_deg, reach_m, points, near_host)
            host = self._host_probabilities(prepared, cores)
            by_core, at_nodes_km2 = self._areas_km2(engine, prepared, cores, host)
            by_xmax = np.zeros((self._part_count, len(directions), *weights.of_xmax.shape))
            further = np.empty((len(needed), 1 + len(OTHER_CURVES), *by_xmax.shape[:2], len(self.lg_energy)))
            for number, own in enumerate(needed):
                by_xmax[:, :, number][..., own], further[number] = _means_km2(
                    at_nodes_km2[..., primary == number], weights.of_xmax[number][:, own], rules[number]
                )
            by_core[by_xmax[0].sum(axis=(1, 3)) <= 0] = 0.0
            mixed = np.einsum("pe,p...e->...e", weights.fractions, further)
            yield _GroupAreas(directions, prepared, cores, host, by_core, by_xmax, mixed)

    def _sampled_hits(self, engine: Engine, group: _GroupAreas, place: int, rng: np.random.Generator) -> Floats:
        """Return a triggering area and the same times the hits, as part × energy, for one of a group's directions.

        The exact method gives only the probability of a trigger. So hits are drawn, for one random kind of shower, on a
        few cores that are picked in proportion to how much they trigger.
        """
        position_m, area_km2 = (values[place] for values in group.cores)
        sizes_km2 = abs(group.by_core[place])  # energy × core; some weights of Xmax are negative
        shares = np.sum(sizes_km2 / np.maximum(sizes_km2.sum(axis=1, keepdims=True), 1e-300), axis=0)
        affordable = _SIGNALS_IN_SUBSAMPLE // (len(self.lg_energy) * len(engine.detector.station))
        count = min(max(affordable, _LEAST_CORES_IN_SUBSAMPLE), _MOST_CORES_IN_SUBSAMPLE)
        cores, area_km2 = pick_cores(area_km2, shares / area_km2, count, rng)

        ring, weights = group.prepared, self._kind_weights
        (kind,), (kind_weight,) = pick(abs(weights).sum(axis=0), 1, rng)
        direction_deg = ring.zenith_deg[0], ring.azimuth_deg[place]
        showers = Showers(self.lg_energy[:, None], ring.xmax_g_cm2[kind], *direction_deg, *position_m[cores].T)
        primary = Primary(*np.array(ring.primaries)[:, kind])
        sample = draw_showers(
            engine.detector, showers, kind_weight * np.outer(weights[:, kind], area_km2), rng, primary
        )

        signals = sample.signals(engine, ring)
        verdict = judge(draw_hits(signals, rng), signals)
        triggered_km2 = np.array(self._parts(sample.weight * verdict.triggered, group.host[:, kind, place, cores]))
        return np.array([triggered_km2.sum(axis=-1), np.sum(triggered_km2 * verdict.hit_count, axis=-1)])

    def _areas_km2(
        self, engine: Engine, ring: PreparedRing, cores: WeightedCores, host: Floats
    ) -> tuple[Floats, Floats]:
        """Return the triggering area as direction × energy × core, and each part's sums over the cores.

        The sums are part × direction × energy × kind, once for all cores and once for those in the fiducial area.
        """
        (position_m, area_km2), weights = cores, self._kind_weights.astype(np.float32)
        by_core, at_nodes = [], np.zeros((2, self._part_count, len(area_km2), *weights.shape))
        inside = self.workflow.fiducial.contains(*np.moveaxis(position_m, -1, 0))
        counted_km2 = np.array([area_km2, area_km2 * inside], np.float32)
        size = max(_CELLS_PER_CALL // weights.size, 1)
        for block in (slice(first, first + size) for first in range(0, area_km2.shape[1], size)):
            parts = self._parts(engine.ring(ring, position_m[:, block]), host[..., block])
            by_core.append(np.einsum("ex,exdc->dec", weights, parts[0]) * area_km2[:, None, block])
            for part, efficiency in enumerate(parts):
                at_nodes[:, part] += np.einsum("exdc,kdc->kdex", efficiency, counted_km2[..., block])
        return np.concatenate(by_core, axis=-1), at_nodes

    def _host_probabilities(self, ring: PreparedRing, cores: WeightedCores) -> Floats:
        """Return the host's efficiency as `_host_energies` × kind × direction × core."""
        (lg_energy, _), host = self._host_energies, host_of(self.workflow.detector)
        axes = lg_energy[:, None, None, None], ring.xmax_g_cm2[:, None, None], ring.zenith_deg[0]
        showers = Showers(*axes, ring.azimuth_deg[:, None], *np.moveaxis(cores.position_m, -1, 0))
        mass_number = np.reshape(ring.primaries.mass_number, (-1, 1, 1))
        return np.broadcast_to(host_probability(host, showers, mass_number) if host else 1.0, showers.shape)

    def _parts(self, radio: Floats, host: Floats) -> list[Floats]:
        """Return each part's efficiency, from the radio's and the host's. Each has a first axis over its energies."""
        if not self.workflow.host:
            return [radio]
        particles, *shifted = host[self._host_energies[1]]
        return [radio * particles, particles, radio, *(radio * one for one in shifted)]


def _means_km2(at_nodes_km2: Floats, of_xmax: Floats, rules: list[CurveMean]) -> tuple[Floats, list[Floats]]:
    """Average the sums of `_areas_km2` over Xmax: along the curves of `rules`, or without any by the weights.

    Return the mean as its terms over Xmax; and a list of its fiducial part, and its shifts by the other curves.
    """
    if not rules:
        terms, in_fiducial = at_nodes_km2 * of_xmax
        # Where hardly anything triggers, the negative weights of a cubic can outweigh the others.
        counts = terms.sum(axis=-1, keepdims=True) >= 0
        terms, in_fiducial = terms * counts, in_fiducial * counts
        return terms, [in_fiducial.sum(axis=-1), *np.zeros((len(OTHER_CURVES), *terms.shape[:-1]))]
    best, *others = rules
    mean, in_fiducial = best(at_nodes_km2)
    # The weights tell well enough which Xmax the mean comes from.
    terms = np.maximum(of_xmax, 1e-9) * at_nodes_km2[0]
    terms *= (mean / np.maximum(terms.sum(axis=-1), 1e-300))[..., None]
    return terms, [np.minimum(in_fiducial, mean), *(other(at_nodes_km2[0]) - mean for other in others)]


def waves(angle_deg: Floats | float) -> Floats:
    """Return cos(m φ) and then sin(m φ) for each order m, on a new last axis."""
    phases = np.radians(angle_deg)[..., None] * ORDERS[:HIGHEST_ORDER]
    return np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)


def azimuth_terms(angles_deg: Floats, area_km2: Floats) -> Floats:
    """Return the Fourier coefficients as … × term × energy, for areas as … × azimuth × energy.

    The azimuths are equally spaced. Orders from half their number upwards cannot be told from lower ones, and get 0.
    """
    azimuths = angles_deg.shape[-1]
    weights = 2 / azimuths * waves(angles_deg) * (azimuths > 2 * ORDERS)
    return np.asarray(np.swapaxes(weights, -1, -2) @ area_km2)
