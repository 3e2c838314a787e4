"""The fast model: prepares a detector for the kernels and picks the one that fits."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radioeff.engine import response_tables as tables
from radioeff.engine.emission import EmissionKernel
from radioeff.engine.gaussian import GaussianKernel
from radioeff.engine.kernel import LN_NOTHING, Batch, Kernel
from radioeff.engine.lanes import LANES
from radioeff.engine.sampler import Sampler
from radioeff.engine.scene import TiledCores, ground_reach, in_tiles, scene_of, searched_tiles, tiled, within_reach
from radioeff.engine.tallies import Tallies, given_signals, make_tallies
from radioeff.engine.walk import Work, walk, write_signals
from radioeff.model.detector import Detector
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.geometry import Cores, Showers
from radioeff.model.method import Method
from radioeff.numeric_types import Floats, Ints

_KERNELS: dict[type, type[Kernel]] = {GaussianFootprint: GaussianKernel, EmissionFootprint: EmissionKernel}
_SIGNALS_PER_BLOCK = 2**18
_PAIRS_TIMES_DIRECTIONS = 256
_SHOWERS_PER_BLOCK = 2**14
# Thousands of tiny p would vanish in float32, one rounding at a time.
_CROWDED_PER_KM2 = 1000


class _Block(NamedTuple):
    """Signals for a part of a batch."""

    pairs: slice
    directions: slice
    cores: Ints
    showers: Showers  # pair × direction × core
    detector: Detector  # of the antennas in reach
    ln_signals: Floats


class Engine:
    """Results are float32 with a first axis over `method.variables`. Safe to share between threads."""

    def __init__(self, detector: Detector, method: Method) -> None:
        if detector.trigger.min_stations is None:
            detector = replace(detector, station=np.zeros_like(detector.station))
        self.detector = detector.only(np.argsort(detector.station, kind="stable"))
        self.method = method
        self._kernel = kernel_of(self.detector)
        floor_uv_m = detector.response.min_signal_uv_m
        self._ln_floor = np.float32(math.log(floor_uv_m) - 1e-6 if floor_uv_m > 0 else -np.inf)
        crowded = detector.most_antennas_per_km2 > _CROWDED_PER_KM2
        self._tally_type = np.float64 if method.uncertainty or crowded else np.float32

    def grid(self, lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats, cores: Cores | Floats) -> Floats:
        """variable × energy × Xmax × zenith × azimuth × core. Cores are a lattice, or rows of east and north."""
        showers, on_tiles = _pairs_and_directions(lg_energy, xmax, zenith, azimuth), tiled(cores)
        parts = []
        for batch in self._kernel.batches(showers):
            own = _under(showers, batch.directions)
            out = np.empty((len(self.method.variables), *own.shape, len(on_tiles.position_m)), np.float32)
            if self.method.name == "exact" and batch.record is not None:
                self._walk_grid(batch, own, on_tiles, out)
            else:
                for block in self._blocks(batch, own, on_tiles):
                    values = self._from_signals(block.detector, block.ln_signals, block.showers)
                    out[:, block.pairs, block.directions, block.cores] = values
            parts.append(out)
        out = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        return out.reshape(len(out), len(lg_energy), len(xmax), len(zenith), len(azimuth), -1)

    def grid_signals_uv_m(
        self, lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats, cores_m: Floats
    ) -> Floats:
        """energy × Xmax × zenith × azimuth × core × antenna, over the threshold scale. Out of reach they are 0."""
        showers, on_tiles = _pairs_and_directions(lg_energy, xmax, zenith, azimuth), tiled(cores_m)
        parts = []
        for batch in self._kernel.batches(showers):
            own = _under(showers, batch.directions)
            ln_signals = self._batch_signals(batch, own, slice(None), self.detector, on_tiles)
            parts.append(np.exp(ln_signals).reshape(*own.shape, len(cores_m), -1))
        return np.concatenate(parts, axis=1).reshape(*map(len, (lg_energy, xmax, zenith, azimuth, cores_m)), -1)

    def showers(self, showers: Showers) -> Floats:
        """variable × the showers' shape, each shower with its own parameters."""
        rows = np.array([np.broadcast_to(np.asarray(values, float), showers.shape).ravel() for values in showers])
        out = np.empty((len(self.method.variables), rows.shape[1]), np.float32)
        fused = self.method.name == "exact" and self._kernel.walks_single_showers
        size = _SHOWERS_PER_BLOCK if fused else _SIGNALS_PER_BLOCK // max(len(self.detector.station), 1)
        for some in _slices(rows.shape[1], size):
            block = Showers(*rows[:, some])
            if fused:
                out[:, some] = self._walk_each(block)
            else:
                out[:, some] = self._from_signals(self.detector, self._ln_signals(self.detector, block), block)
        return out.reshape(len(out), *showers.shape)

    def samples(self, shower: Showers) -> tuple[Floats, Floats]:
        """One shower's samples of the detection probability, and the result that follows from them."""
        sampler = Sampler(self.detector, self.method)
        result = sampler.run(self._ln_signals(self.detector, shower), self._ln_floor, shower)
        return sampler.last_samples, result[:, 0]

    def _walk_grid(self, batch: Batch, showers: Showers, cores: TiledCores, out: Floats) -> None:
        (pairs, directions), reach = showers.shape, ground_reach(batch.reach_m, showers.zenith_deg).widest
        # All tiles take a few directions in turn, so that what they write stays in the cache.
        size = max(_PAIRS_TIMES_DIRECTIONS // pairs, 1)
        first, tile = (x.ravel() for x in np.mgrid[:directions:size, : len(cores.tiles)])
        tiles = searched_tiles(cores.position_m[cores.tiles], cores.tiles, cores.centres_m, reach)
        near = within_reach(self.detector, cores.position_m, reach)
        scene = scene_of(near, showers, batch.reach_m, tiles, self._kernel.ring_m)
        work = Work(tile, first, np.minimum(first + size, directions))
        walk(batch.record, scene, work, self._tallies(pairs), *self._tables(), out)

    def _walk_each(self, showers: Showers) -> Floats:
        """Every shower is a tile of its own, under its own direction."""
        (batch,) = self._kernel.batches(showers)
        each, cores_m = np.arange(len(batch.reach_m)), np.column_stack([showers.core_east_m, showers.core_north_m])
        reach = ground_reach(batch.reach_m, showers.zenith_deg)
        tiles = searched_tiles(cores_m[:, None], np.zeros((len(each), 1), int), cores_m, reach)
        scene = scene_of(self.detector, showers, batch.reach_m, tiles, self._kernel.ring_m)
        out = np.empty((len(self.method.variables), 1, len(each), 1), np.float32)
        walk(batch.record, scene, Work(each, each, each + 1), self._tallies(1), *self._tables(), out)
        return out[:, 0, :, 0]

    def _blocks(self, batch: Batch, showers: Showers, cores: TiledCores) -> Iterator[_Block]:
        """A batch's signals, tile by tile and in pieces of bounded size."""
        (pairs, directions), reach = showers.shape, ground_reach(batch.reach_m, showers.zenith_deg).widest
        from_record = self._kernel.has_slow_plain_signals
        for tile in map(np.unique, cores.tiles):
            cores_m = cores.position_m[tile]
            near = within_reach(self.detector, cores_m, reach)
            per_direction = max(len(near.station), 1) * len(tile)
            for some_pairs in _slices(pairs, pairs if from_record else _SIGNALS_PER_BLOCK // per_direction):
                for some in _slices(directions, _SIGNALS_PER_BLOCK // (per_direction * len(range(pairs)[some_pairs]))):
                    block = _on_cores(_under(showers, some, some_pairs), cores_m)
                    if from_record:
                        ln_signals = self._batch_signals(batch, showers, some, near, tiled(cores_m))
                    else:
                        ln_signals = self._ln_signals(near, block)
                    yield _Block(some_pairs, some, tile, block, near, ln_signals)

    def _batch_signals(self, batch: Batch, showers: Showers, some: slice, near: Detector, cores: TiledCores) -> Floats:
        """cell × antenna, for some of a batch's directions."""
        if batch.record is None:
            return self._ln_signals(near, _on_cores(_under(showers, some), cores.position_m))
        reach = ground_reach(batch.reach_m, showers.zenith_deg).widest
        tiles = searched_tiles(cores.position_m[cores.tiles], cores.tiles, cores.centres_m, reach)
        shape, antennas = _under(showers, some).shape, len(near.station)
        in_lanes = np.full((*shape, len(cores.tiles), antennas, LANES), LN_NOTHING, np.float32)
        write_signals(batch.record, scene_of(near, showers, batch.reach_m, tiles, 1.0), some.start or 0, in_lanes)
        tile, lane = np.divmod(np.unique(cores.tiles, return_index=True)[1], LANES)
        return np.swapaxes(in_lanes, -1, -2)[:, :, tile, lane].reshape(math.prod(shape) * len(tile), antennas).copy()

    def _from_signals(self, detector: Detector, ln_signals: Floats, showers: Showers) -> Floats:
        """Any footprint and method."""
        if self.method.name == "exact":
            cells = np.arange(len(ln_signals))
            in_lanes = np.ascontiguousarray(ln_signals[in_tiles(cells)].transpose(0, 2, 1))
            out = np.empty((len(self.method.variables), 1, 1, len(cells)), np.float32)
            given_signals(in_lanes, detector.station.astype(np.int64), cells, self._tallies(1), *self._tables(), out)
            result: Floats = out
        else:
            result = Sampler(detector, self.method).run(ln_signals, self._ln_floor, showers)
        return result.reshape(len(result), *showers.shape)

    def _ln_signals(self, detector: Detector, showers: Showers) -> Floats:
        if not len(detector.station):
            return np.empty((math.prod(showers.shape), 0), np.float32)
        return self._kernel.ln_signals(detector, showers)

    def _tables(self) -> tuple[tables.Table, tables.Table | None]:
        response = self.detector.response
        return tables.mean_table(response), tables.std_table(response) if self.method.uncertainty else None

    def _tallies(self, count: int) -> Tallies:
        return make_tallies(count, self.detector.trigger, self.method.uncertainty, self._tally_type, self._ln_floor)


def kernel_of(detector: Detector) -> Kernel:
    return _KERNELS.get(type(detector.footprint), Kernel)(detector)


def field_uv_m(detector: Detector, showers: Showers) -> Floats:
    """`detector.signals_uv_m`, by the footprint's kernel."""
    standard = replace(
        detector.with_antennas(detector.antennas_m), response=replace(detector.response, min_signal_uv_m=0.0)
    )
    return np.exp(kernel_of(standard).ln_signals(standard, showers), dtype=float).reshape(*showers.shape, -1)


def _pairs_and_directions(lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats) -> Showers:
    energies, depths = (x.reshape(-1, 1) for x in np.meshgrid(lg_energy, xmax, indexing="ij"))
    zeniths, azimuths = (x.ravel() for x in np.meshgrid(zenith, azimuth, indexing="ij"))
    return Showers(energies, depths, zeniths, azimuths)


def _under(showers: Showers, directions: slice, pairs: slice = slice(None)) -> Showers:
    """Some of pair × direction."""
    lg_energy, xmax, zenith, azimuth, *_ = map(np.asarray, showers)
    return Showers(lg_energy[pairs], xmax[pairs], zenith[directions], azimuth[directions])


def _on_cores(showers: Showers, cores_m: Floats) -> Showers:
    lg_energy, xmax, zenith, azimuth, *_ = (np.asarray(values)[..., None] for values in showers)
    return Showers(lg_energy, xmax, zenith, azimuth, *cores_m.T)


def _slices(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
