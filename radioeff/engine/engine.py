"""The entry to the fast model: it prepares a detector for the compiled kernels and picks the one that fits.

A cell is one shower of a grid. A pair is one combination of energy and Xmax, and a direction one of zenith and
azimuth. A batch is a range of directions that the footprint prepares together. A tile is sixteen neighbouring cores,
one in each SIMD lane. A tally holds the probabilities of the numbers of hits. The floor is the weakest signal that
can give a hit. A ring is several azimuths at one zenith angle, each with cores of its own. docs/engine.md
shows how these fit together.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from radioeff.engine.counting.hit_count import hit_condition
from radioeff.engine.counting.scene import (
    TiledCores,
    ground_reach,
    in_tiles,
    scene_of,
    tiled,
    tiles_in_strips,
    tiles_of,
    within_reach,
)
from radioeff.engine.counting.screening import make_screen
from radioeff.engine.counting.tallies import given_signals, make_tallies
from radioeff.engine.counting.walk import Work, walk, write_signals
from radioeff.engine.footprints.emission import EmissionKernel
from radioeff.engine.footprints.gaussian import GaussianKernel
from radioeff.engine.footprints.interface import LN_NOTHING, Batch, Kernel, Signals, signals_of
from radioeff.engine.monte_carlo.kernel import Sampler
from radioeff.engine.particles import conditions_probability
from radioeff.engine.response.shower_factor import factor_groups, factor_table
from radioeff.engine.response.tables import mean_table, std_table
from radioeff.engine.simd.lanes import LANES
from radioeff.model.conditions import Primary
from radioeff.model.detector import Detector, shower_factors
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.geometry import Cores, Showers, shower_plane
from radioeff.model.trigger import Method
from radioeff.numeric_types import Floats, Ints, Numbers

_KERNELS: dict[type, type[Kernel]] = {GaussianFootprint: GaussianKernel, EmissionFootprint: EmissionKernel}
_SIGNALS_PER_BLOCK = 2**18  # bounds the memory of NumPy's temporary arrays
_LEAST_SIGNALS_PER_BLOCK = 2**16  # with fewer, Python's overhead dominates
_PAIRS_TIMES_DIRECTIONS = 256  # results per core that are written in one pass over the tiles
_SHOWERS_PER_BLOCK = 2**14
# Thousands of tiny p would vanish in float32, one rounding at a time.
_CROWDED_PER_KM2 = 1000


class _Block(NamedTuple):
    """The signals for a part of a batch, small enough to keep in memory."""

    pairs: slice
    directions: slice
    cores: Ints
    showers: Showers  # pair × direction × core
    detector: Detector  # with only the antennas in reach
    signals: Signals


class PreparedRing(NamedTuple):
    """Showers of every energy, Xmax and azimuth at one zenith angle, with the footprint prepared for them.

    That gives the reach, from which the cores are drawn, and then serves one call of the kernel for all of them. Each
    Xmax has a primary of its own, so that several primaries share the tables and the geometry.
    """

    lg_energy: Floats
    xmax_g_cm2: Floats
    zenith_deg: Floats  # one value
    azimuth_deg: Floats
    primaries: Primary  # arrays along Xmax
    showers: Showers  # pair × direction
    batches: list[Batch]

    @property
    def reach_m(self) -> Floats:
        """For each azimuth, the distance from the axis beyond which no antenna is hit."""
        return np.concatenate([batch.reach_m for batch in self.batches])


class Engine:
    """Computes the probability that showers meet a detector's conditions and trigger it.

    Results are float32, with a first axis over `method.variables`. Threads may share one engine. With
    `keeps_tables`, the footprint's latest tables stay in memory for further calls with the same directions.
    """

    def __init__(self, detector: Detector, method: Method, keeps_tables: bool = True) -> None:
        self._hit_condition = hit_condition(detector.trigger)
        if not self._hit_condition.stations_needed:
            detector = replace(detector, station=np.zeros_like(detector.station))
        # The engine takes the antennas station by station. These are their indices in the given detector.
        self.antenna_order = np.argsort(detector.station, kind="stable")
        self.detector = detector.only(self.antenna_order)
        self.method = method
        self._kernel = kernel_of(self.detector, keeps_tables)
        floor_uv_m = detector.response.min_signal_uv_m
        # The margin of 1e-6 lets a signal exactly at the floor count, despite float32 rounding.
        self._ln_floor = np.float32(math.log(floor_uv_m) - 1e-6 if floor_uv_m > 0 else -np.inf)
        self._factor_groups = factor_groups(detector)
        crowded = detector.most_antennas_per_km2 > _CROWDED_PER_KM2
        self._tally_type = np.float64 if method.uncertainty or crowded else np.float32

    def for_primary(self, primary: Primary) -> Self:
        """Return the engine for the showers of this primary, in place of a proton's."""
        scaled = copy.copy(self)
        scaled.detector = self.detector.for_primary(primary)
        scaled._kernel = kernel_of(scaled.detector, self._kernel.keeps_tables)
        return scaled

    def grid(self, lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats, cores: Cores | Floats) -> Floats:
        """Return the result on a grid, as variable × energy × Xmax × zenith × azimuth × core.

        Energies are lg(E / eV), Xmax is in g/cm² and angles are in degrees. Cores are a lattice, or rows of east and
        north in metres.
        """
        showers, on_tiles = _pairs_and_directions(lg_energy, xmax, zenith, azimuth), tiled(cores)
        parts = []
        for batch in self._kernel.batches(showers):
            batch_showers = _select(showers, batch.directions)
            out = np.empty((len(self.method.variables), *batch_showers.shape, len(on_tiles.position_m)), np.float32)
            if self.method.name == "exact" and batch.record is not None:
                self._walk_grid(batch, batch_showers, on_tiles, out)
            else:
                for block in self._blocks(batch, batch_showers, on_tiles):
                    values = self._from_signals(block.detector, block.signals, block.showers)
                    out[:, block.pairs, block.directions, block.cores] = values
            parts.append(out)
        out = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        self._apply_conditions(out, _on_cores(showers, on_tiles.position_m))
        return out.reshape(len(out), len(lg_energy), len(xmax), len(zenith), len(azimuth), -1)

    def grid_signals(
        self, lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats, cores_m: Floats
    ) -> Signals:
        """Return the signals as energy × Xmax × zenith × azimuth × core × antenna, ordered as in `self.detector`."""
        showers, on_tiles = _pairs_and_directions(lg_energy, xmax, zenith, azimuth), tiled(cores_m)
        parts = []
        for batch in self._kernel.batches(showers):
            batch_showers = _select(showers, batch.directions)
            signals = self._batch_signals(batch, batch_showers, slice(None), slice(None), self.detector, on_tiles)
            parts.append([values.reshape(*batch_showers.shape, -1) for values in signals])
        shape = (*map(len, (lg_energy, xmax, zenith, azimuth, cores_m)), -1)
        return Signals(*(np.concatenate(values, axis=1).reshape(shape) for values in zip(*parts, strict=True)))

    def prepare_ring(
        self, lg_energy: Floats, xmax: Floats, zenith_deg: float, azimuth: Floats, primaries: Primary | None = None
    ) -> PreparedRing:
        """Prepare the footprint for every combination of these energies, Xmax and azimuths.

        The showers are of the engine's own primary. If that is a proton, `primaries` can give each Xmax another.
        """
        axes = lg_energy, xmax, np.array([zenith_deg]), azimuth
        showers = _pairs_and_directions(*axes)
        primaries = Primary(*(np.full(len(xmax), values) for values in primaries or Primary(self.detector.mass_number)))
        field_factor = np.tile(primaries.field_factor, len(lg_energy))[:, None]
        return PreparedRing(*axes, primaries, showers, list(self._kernel.batches(showers, field_factor)))

    def ring(self, ring: PreparedRing, cores_m: Floats) -> Floats:
        """Return the efficiency as energy × Xmax × azimuth × core, for cores of azimuth × core × (east, north)."""
        lg_energy, xmax, zenith, azimuth, primaries, showers, batches = ring
        shape = len(lg_energy), len(xmax), *cores_m.shape[:2]
        if self.method.name == "exact" and batches[0].record is not None:
            walks = [self._walk_ring(one, _select(showers, one.directions), cores_m[one.directions]) for one in batches]
            out = walks[0] if len(walks) == 1 else np.concatenate(walks, axis=1)
            mass_number = np.tile(primaries.mass_number, len(lg_energy))[:, None, None]
            self._apply_conditions(out, _on_cores(showers, cores_m), mass_number)
            return out.reshape(shape)
        out = np.empty(shape, np.float32)
        kinds, kind_of_xmax = np.unique(np.array(primaries).T, axis=0, return_inverse=True)
        for kind, primary in enumerate(kinds.tolist()):
            engine, own = self.for_primary(Primary(*primary)), kind_of_xmax.ravel() == kind
            for number, own_cores_m in enumerate(cores_m):
                found = engine.grid(lg_energy, xmax[own], zenith, azimuth[[number]], own_cores_m)
                out[:, own, number] = found[0, :, :, 0, 0]
        return out

    def ring_signals(
        self, ring: PreparedRing, lg_energy: Floats, xmax: Floats, azimuth_deg: Floats, cores_m: Floats
    ) -> Signals:
        """Return the signals as energy × Xmax × core × antenna, for some of a ring's energies and Xmax.

        Each core has one of the ring's azimuths. The showers are of the engine's own primary, whichever the ring has.
        """
        if ring.batches[0].record is None:
            showers = Showers(lg_energy[:, None, None], xmax[:, None], ring.zenith_deg[0], azimuth_deg, *cores_m.T)
            return self.signals(showers).rearranged(lambda values: values.reshape(*showers.shape, -1))
        depth = np.argmax(xmax[:, None] == ring.xmax_g_cm2, axis=1)
        pairs = np.searchsorted(ring.lg_energy, lg_energy)[:, None] * len(ring.xmax_g_cm2) + depth
        direction = np.argmax(azimuth_deg[:, None] == ring.azimuth_deg, axis=1)
        shape = pairs.size, len(cores_m), len(self.detector.station)
        signals = Signals(np.empty(shape, np.float32), np.empty(shape, np.uint32))
        for batch in ring.batches:
            numbers = range(len(ring.azimuth_deg))[batch.directions]
            own_cores = [np.flatnonzero(direction == number) for number in numbers]
            tiles = [own[tiles_in_strips(*cores_m[own].T)] for own in own_cores if len(own)]
            if tiles:
                columns = np.concatenate(tiles)
                cores = TiledCores(cores_m, columns, cores_m[columns].mean(axis=1))
                first = direction[columns[:, 0]] - numbers[0]
                work, showers = Work(np.arange(len(columns)), first, first + 1), _select(ring.showers, batch.directions)
                in_lanes = _written_signals(batch, showers, pairs.ravel(), self.detector, cores, work)
                for out, values in zip(signals, in_lanes, strict=True):
                    out[:, columns] = values.swapaxes(-1, -2)
        ln_signal, mix = signals.rearranged(lambda values: values.reshape(*pairs.shape, *shape[1:]))
        ln_signal -= np.log(ring.primaries.field_factor, dtype=np.float32)[depth, None, None]
        return Signals(ln_signal, mix)

    def signals(self, showers: Showers) -> Signals:
        """Return the signals of showers that each have their own parameters, as the flattened showers × antenna."""
        return self._plain_signals(self.detector, showers)

    def hit_probabilities(self, signals: Signals, ln_factor: Numbers = 0.0) -> Floats:
        """Return each antenna's mean probability of a hit, with all signals multiplied by exp(`ln_factor`)."""
        ln_signal = signals.ln_signal + np.asarray(ln_factor, np.float32)
        p, above_floor = np.zeros(ln_signal.shape, np.float32), np.flatnonzero(ln_signal > self._ln_floor)
        mix, table = np.broadcast_to(signals.mix, p.shape), mean_table(self.detector.response, self.detector.channels)
        p.put(above_floor, table.at(ln_signal.take(above_floor), mix.take(above_floor)))
        return p

    def showers(self, showers: Showers) -> Floats:
        """Return the result for showers that each have their own parameters, as variable × the showers' shape."""
        count = math.prod(showers.shape)
        out = np.empty((len(self.method.variables), count), np.float32)
        in_one_kernel = self.method.name == "exact" and self._kernel.walks_single_showers
        size = _SHOWERS_PER_BLOCK if in_one_kernel else _SIGNALS_PER_BLOCK // max(len(self.detector.station), 1)
        for span in _slices(count, size):
            block = showers.flattened(span)
            if in_one_kernel:
                out[:, span] = self._walk_each(block)
            else:
                out[:, span] = self._from_signals(self.detector, self.signals(block), block)
            self._apply_conditions(out[:, span], block)
        return out.reshape(len(out), *showers.shape)

    def showers_by_antenna(
        self, showers: Showers, *, with_field: bool, with_hits: bool
    ) -> tuple[Floats, Floats | None, Floats | None]:
        """Return the result of `showers` for 1-D arrays, and two arrays of shower × antenna from the same signals.

        These are the field's peak in µV/m and the mean of `Detector.antenna_moments`, or None where not asked for.
        """
        detector, field_uv_m, hits = self.detector, None, None
        if with_field:
            field_uv_m, channels_uv_m = self._kernel.field_and_signals_uv_m(detector, showers)
            signals = _over_threshold_scale(channels_uv_m, detector)
        else:
            signals = self.signals(showers)
        if with_hits:
            spread, hits = detector.response.shower_spread, np.zeros(signals.ln_signal.shape)
            sigmas, weights = shower_factors(2 * detector.shower_factor_steps) if spread else ([0.0], [1.0])
            for sigma, weight in zip(sigmas, weights, strict=True):
                hits += weight * self.hit_probabilities(signals, spread * sigma)
            self._apply_conditions(hits.T, showers)
        out = self._from_signals(detector, signals, showers)
        self._apply_conditions(out, showers)
        return out, field_uv_m, hits

    def samples(self, shower: Showers) -> tuple[Floats, Floats]:
        """Return one shower's samples of the detection probability, and the result that follows from them."""
        sampler = Sampler(self.detector, self.method)
        result, samples = sampler.run(self.signals(shower), self._ln_floor, shower)[:, 0], sampler.last_samples
        self._apply_conditions(result, shower)
        self._apply_conditions(samples, shower)
        return samples, result

    def _apply_conditions(self, out: Floats, showers: Showers, mass_number: Floats | None = None) -> None:
        """Multiply results, whose last axes are the showers', by the probability that these meet the conditions.

        That probability is not random, so it scales a mode, a standard deviation and an interval as it does a mean.
        """
        if self.detector.conditions:
            triggers = np.asarray(out.any(axis=tuple(range(out.ndim - len(showers.shape)))))
            detector = self.detector if mass_number is None else replace(self.detector, mass_number=mass_number)
            met = conditions_probability(detector, showers, where=triggers).astype(out.dtype, copy=False)
            out *= met
            np.copyto(out, 0.0, where=met == 0)  # and not −0, where rounding has left a result just below 0

    def _walk_grid(self, batch: Batch, showers: Showers, cores: TiledCores, out: Floats) -> None:
        """Fill out[variable, pair, direction, core] for one batch, by the exact method in one compiled loop."""
        pairs, directions = showers.shape
        reach = ground_reach(batch.reach_m, showers.zenith_deg).widest
        # All tiles take a few directions in turn, so that what they write stays in the CPU's cache.
        size = min(max(_PAIRS_TIMES_DIRECTIONS // pairs, 1), self._kernel.directions_per_pass)
        first, tile = (x.ravel() for x in np.mgrid[:directions:size, : len(cores.tiles)])
        tiles = tiles_of(cores.position_m[cores.tiles], cores.tiles, cores.centres_m, reach)
        near = within_reach(self.detector, cores.position_m, reach)
        scene = scene_of(near, showers, batch.reach_m, tiles)
        work = Work(tile, first, np.minimum(first + size, directions))
        self._run_with_tallies(partial(walk, batch.record, scene, work), pairs, LANES, out)

    def _walk_each(self, showers: Showers) -> Floats:
        """Return variable × shower by the exact method. Each shower is a tile of its own, under its own direction."""
        (batch,) = self._kernel.batches(showers)
        each = np.arange(len(batch.reach_m))
        cores_m = np.column_stack([showers.core_east_m, showers.core_north_m])
        reach = ground_reach(batch.reach_m, showers.zenith_deg)
        tiles = tiles_of(cores_m[:, None], np.zeros((len(each), 1), int), cores_m, reach)
        scene = scene_of(self.detector, showers, batch.reach_m, tiles)
        out = np.empty((len(self.method.variables), 1, len(each), 1), np.float32)
        self._run_with_tallies(partial(walk, batch.record, scene, Work(each, each, each + 1)), 1, 1, out)
        return out[:, 0, :, 0]

    def _walk_ring(self, batch: Batch, showers: Showers, cores_m: Floats) -> Floats:
        """Return pair × direction × core by the exact method. Each tile is computed for its own direction only."""
        pairs, directions = showers.shape
        # Cores that are close in the shower plane share most of their antennas, however far apart on the ground.
        plane = shower_plane(showers.zenith_deg, showers.azimuth_deg, self.detector.site.field_ut)
        in_plane_m = (np.einsum("dcx,dx->dc", cores_m, axis[:, :2]) for axis in (plane.vxb, plane.vxvxb))
        columns = tiles_in_strips(*in_plane_m).reshape(-1, LANES)
        direction = np.repeat(np.arange(directions), len(columns) // directions)
        lanes_m = cores_m[direction[:, None], columns]
        reach = ground_reach(batch.reach_m[direction], np.asarray(showers.zenith_deg)[direction])
        tiles = tiles_of(lanes_m, columns, lanes_m.mean(axis=1), reach)
        scene = scene_of(self.detector, showers, batch.reach_m, tiles)
        work = Work(np.arange(len(columns)), direction, direction + 1)
        out = np.empty((len(self.method.variables), pairs, *cores_m.shape[:2]), np.float32)
        self._run_with_tallies(partial(walk, batch.record, scene, work), pairs, LANES, out)
        return np.asarray(out[0])

    def _blocks(self, batch: Batch, showers: Showers, cores: TiledCores) -> Iterator[_Block]:
        """Yield a batch's signals, tile by tile and in blocks of bounded size."""
        pairs, directions = showers.shape
        reach = ground_reach(batch.reach_m, showers.zenith_deg).widest
        from_record = self._kernel.has_slow_plain_signals
        # With few antennas and showers, a tile alone is too little work for NumPy.
        per_tile = LANES * max(len(self.detector.station), 1) * pairs * directions
        tiles_per_block = _LEAST_SIGNALS_PER_BLOCK // per_tile if self.method.name == "exact" else 1
        for tile in (np.unique(cores.tiles[span]) for span in _slices(len(cores.tiles), tiles_per_block)):
            cores_m = cores.position_m[tile]
            near = within_reach(self.detector, cores_m, reach)
            per_direction = max(len(near.station), 1) * len(tile)
            for pair_range in _slices(pairs, pairs if from_record else _SIGNALS_PER_BLOCK // per_direction):
                for span in _slices(directions, _SIGNALS_PER_BLOCK // (per_direction * len(range(pairs)[pair_range]))):
                    block = _on_cores(_select(showers, span, pair_range), cores_m)
                    if from_record:
                        signals = self._batch_signals(batch, showers, pair_range, span, near, tiled(cores_m))
                    else:
                        signals = self._plain_signals(near, block)
                    yield _Block(pair_range, span, tile, block, near, signals)

    def _batch_signals(
        self, batch: Batch, showers: Showers, pairs: slice, span: slice, near: Detector, cores: TiledCores
    ) -> Signals:
        """Return the signals as cell × antenna, for some pairs and directions of a batch and the antennas of `near`."""
        if batch.record is None:
            return self._plain_signals(near, _on_cores(_select(showers, span, pairs), cores.position_m))
        numbers, directions = (np.arange(count)[part] for count, part in zip(showers.shape, (pairs, span), strict=True))
        first, tile = (x.ravel() for x in np.meshgrid(directions, np.arange(len(cores.tiles)), indexing="ij"))
        in_lanes = _written_signals(batch, showers, numbers, near, cores, Work(tile, first, first + 1))
        tile, lane = np.divmod(np.unique_all(cores.tiles).indices, LANES)
        entry = np.arange(len(directions))[:, None] * len(cores.tiles) + tile
        shape = len(numbers) * entry.size, len(near.station)
        return in_lanes.rearranged(lambda values: values.swapaxes(-1, -2)[:, entry, lane].reshape(shape))

    def _from_signals(self, detector: Detector, signals: Signals, showers: Showers) -> Floats:
        """Return the results for signals that are already computed. This serves every footprint and method."""
        if self.method.name == "exact":
            cells = np.arange(len(signals.mix))
            in_lanes = signals.rearranged(lambda values: values[in_tiles(cells)].transpose(0, 2, 1))
            out: Floats = np.empty((len(self.method.variables), 1, 1, len(cells)), np.float32)
            self._run_with_tallies(
                partial(given_signals, *in_lanes, detector.station.astype(np.int64), cells),
                1,
                LANES,
                out,
                is_walk=False,
            )
        else:
            out = Sampler(detector, self.method).run(signals, self._ln_floor, showers)
        return out.reshape(len(out), *showers.shape)

    def _plain_signals(self, detector: Detector, showers: Showers) -> Signals:
        """Return the signals of these showers as cell × antenna, each divided by the antenna's threshold scale."""
        if not len(detector.station):
            return signals_of(np.empty((math.prod(showers.shape), 0, 1)), detector.response)
        return _over_threshold_scale(self._kernel.channel_signals_uv_m(detector, showers), detector)

    def _run_with_tallies(
        self, run: Callable[..., None], pairs: int, cores: int, out: Floats, is_walk: bool = True
    ) -> None:
        """Call the kernel `run(tallies, mean, std, out)` with the response tables that suit the detector."""
        response, channels, with_std = self.detector.response, self.detector.channels, self.method.uncertainty
        shared = response.shower_spread > 0
        screened = shared and is_walk and not with_std and not self._hit_condition.stations_needed
        tallies = make_tallies(
            pairs, cores, self._factor_groups, self._hit_condition, with_std, self._tally_type, self._ln_floor
        )
        if shared:
            mean = factor_table(response, channels, self._factor_groups, std=False)
            std = factor_table(response, channels, self._factor_groups, std=True) if with_std else None
            run(tallies, make_screen(mean, tallies) if screened else mean, std, out)
        else:
            run(tallies, mean_table(response, channels), std_table(response, channels) if with_std else None, out)


def _written_signals(
    batch: Batch, showers: Showers, pairs: Ints, detector: Detector, cores: TiledCores, work: Work
) -> Signals:
    """Return the signals of a batch's showers as pair × entry of `work` × antenna × lane."""
    reach = ground_reach(batch.reach_m, showers.zenith_deg).widest
    tiles = tiles_of(cores.position_m[cores.tiles], cores.tiles, cores.centres_m, reach)
    shape = len(pairs), len(work.tile), len(detector.station), LANES
    in_lanes = Signals(np.full(shape, LN_NOTHING, np.float32), np.zeros(shape, np.uint32))
    write_signals(batch.record, scene_of(detector, showers, batch.reach_m, tiles), work, pairs, *in_lanes)
    return in_lanes


def _over_threshold_scale(channel_signals_uv_m: Floats, detector: Detector) -> Signals:
    """Turn signals of … × antenna × channel into those that the response tables take."""
    return signals_of(channel_signals_uv_m / detector.threshold_scale[:, None], detector.response)


def kernel_of(detector: Detector, keeps_tables: bool = True) -> Kernel:
    """Return the compiled version of the detector's footprint, or the NumPy fallback if it has none."""
    return _KERNELS.get(type(detector.footprint), Kernel)(detector, keeps_tables)


def field_uv_m(detector: Detector, showers: Showers) -> Floats:
    """Return the same field strengths as `detector.signals_uv_m`, computed by the footprint's faster kernel."""
    bare = replace(detector, response=replace(detector.response, min_signal_uv_m=0.0), receiver=None)
    return kernel_of(bare).channel_signals_uv_m(bare, showers).reshape(*showers.shape, -1)


def _pairs_and_directions(lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats) -> Showers:
    """Return a grid's showers as pair × direction: each energy with each Xmax, each zenith with each azimuth."""
    energies, depths = (x.reshape(-1, 1) for x in np.meshgrid(lg_energy, xmax, indexing="ij"))
    zeniths, azimuths = (x.ravel() for x in np.meshgrid(zenith, azimuth, indexing="ij"))
    return Showers(energies, depths, zeniths, azimuths)


def _select(showers: Showers, directions: slice, pairs: slice = slice(None)) -> Showers:
    """Return a part of showers that are arranged as pair × direction."""
    lg_energy, xmax, zenith, azimuth, *_ = map(np.asarray, showers)
    return Showers(lg_energy[pairs], xmax[pairs], zenith[directions], azimuth[directions])


def _on_cores(showers: Showers, cores_m: Floats) -> Showers:
    """Return the showers on cores of (direction ×) core × (east, north), along a new last axis."""
    lg_energy, xmax, zenith, azimuth, *_ = (np.asarray(values)[..., None] for values in showers)
    return Showers(lg_energy, xmax, zenith, azimuth, *np.moveaxis(cores_m, -1, 0))


def _slices(count: int, size: int) -> list[slice]:
    """Return slices of at most `size` items that together cover `count` items."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
