"""The fast model: prepares a detector for the kernels and picks the one that fits."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from radioeff.engine import response_tables as tables
from radioeff.engine.gaussian import gaussian_record
from radioeff.engine.lanes import LANES
from radioeff.engine.sampler import Sampler
from radioeff.engine.tallies import Tallies, given_signals, make_tallies
from radioeff.engine.walk import Antennas, Directions, Scene, Tiles, Work, make_search, walk
from radioeff.model.detector import Detector
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.geometry import TILE_WIDTH, Cores, Showers, Site, shower_plane
from radioeff.model.method import Method
from radioeff.numeric_types import Bools, Floats, Ints, Numbers

_SIGNALS_PER_BLOCK = 2**18
_PAIRS_TIMES_DIRECTIONS = 256
_SHOWERS_PER_BLOCK = 2**14
# Thousands of tiny p would vanish in float32, one rounding at a time.
_CROWDED_PER_KM2 = 1000
_RECORDS: dict[type, Callable[[Any, Site, Showers], Any]] = {GaussianFootprint: gaussian_record}


class _GroundReach(NamedTuple):
    distance_m: Numbers
    tan_zenith: Numbers  # how much each metre of height adds to it

    @property
    def widest(self) -> "_GroundReach":
        return _GroundReach(float(np.max(self.distance_m)), float(np.max(self.tan_zenith)))


class Engine:
    """Results are float32 with a first axis over `method.variables`. Safe to share between threads."""

    def __init__(self, detector: Detector, method: Method) -> None:
        if detector.trigger.min_stations is None:
            detector = replace(detector, station=np.zeros_like(detector.station))
        self.detector = detector.only(np.argsort(detector.station, kind="stable"))
        self.method = method
        floor_uv_m = detector.response.min_signal_uv_m
        self._ln_floor = np.float32(math.log(floor_uv_m) - 1e-6 if floor_uv_m > 0 else -np.inf)
        crowded = detector.most_antennas_per_km2 > _CROWDED_PER_KM2
        self._tally_type = np.float64 if method.uncertainty or crowded else np.float32
        self._fused = method.name == "exact" and type(detector.footprint) in _RECORDS

    def grid(self, lg_energy: Floats, xmax: Floats, zenith: Floats, azimuth: Floats, cores: Cores) -> Floats:
        """variable × energy × Xmax × zenith × azimuth × core."""
        cores_m = cores.position_m
        energies, depths = (x.reshape(-1, 1) for x in np.meshgrid(lg_energy, xmax, indexing="ij"))
        zeniths, azimuths = (x.ravel() for x in np.meshgrid(zenith, azimuth, indexing="ij"))
        showers = Showers(energies, depths, zeniths, azimuths)
        reach_m = self.detector.reach_m(showers).max(axis=0)
        out = np.empty((len(self.method.variables), len(energies), len(zeniths), len(cores_m)), np.float32)
        tiles, centres_m = _tiles(cores)
        if self._fused:
            near = self._near(cores_m, reach_m, zeniths)
            # All tiles take a few directions in turn, so that what they write stays in the cache.
            size = max(_PAIRS_TIMES_DIRECTIONS // len(energies), 1)
            first, tile = (x.ravel() for x in np.mgrid[: len(zeniths) : size, : len(tiles)])
            work = Work(tile, first, np.minimum(first + size, len(zeniths)))
            searched = _searched_tiles(cores_m[tiles], tiles, centres_m, _ground_reach(reach_m, zeniths).widest)
            self._walk(_scene(near, showers, reach_m, searched), showers, work, out)
        else:
            for tile in map(np.unique, tiles):
                near = self._near(cores_m[tile], reach_m, zeniths)
                per_direction = max(len(near.station), 1) * len(tile)
                for pairs in _blocks(len(energies), _SIGNALS_PER_BLOCK // per_direction):
                    size = _SIGNALS_PER_BLOCK // (per_direction * len(energies[pairs]))
                    for some in _blocks(len(zeniths), size):
                        block = Showers(
                            energies[pairs, :, None],
                            depths[pairs, :, None],
                            zeniths[some, None],
                            azimuths[some, None],
                            *cores_m[tile].T,
                        )
                        out[:, pairs, some, tile] = self._from_signals(near, block)
        return out.reshape(len(out), len(lg_energy), len(xmax), len(zenith), len(azimuth), len(cores_m))

    def showers(self, showers: Showers) -> Floats:
        """variable × the showers' shape, each shower with its own parameters."""
        columns = np.broadcast_arrays(*(np.asarray(x, float) for x in showers))
        rows = np.array([column.ravel() for column in columns])
        out = np.empty((len(self.method.variables), rows.shape[1]), np.float32)
        size = _SHOWERS_PER_BLOCK if self._fused else _SIGNALS_PER_BLOCK // max(len(self.detector.station), 1)
        for some in _blocks(rows.shape[1], size):
            block = Showers(*rows[:, some])
            out[:, some] = self._each_fused(block) if self._fused else self._from_signals(self.detector, block)
        return out.reshape(len(out), *columns[0].shape)

    def samples(self, shower: Showers) -> tuple[Floats, Floats]:
        """One shower's samples of the detection probability, and the result that follows from them."""
        sampler = Sampler(self.detector, self.method)
        result = sampler.run(self._ln_signals(self.detector, shower), self._ln_floor, shower)
        return sampler.last_samples, result[:, 0]

    def _near(self, cores_m: Floats, reach_m: Floats, zenith_deg: Floats) -> Detector:
        """The detector without the antennas that none of these showers can reach."""
        ground_m, tan_zenith = _ground_reach(reach_m, zenith_deg).widest
        at_m = self.detector.antennas_m
        outside_m = np.maximum(cores_m.min(axis=0) - at_m[:, :2], at_m[:, :2] - cores_m.max(axis=0))
        near: Bools = np.hypot(*np.maximum(outside_m, 0.0).T) <= ground_m + abs(at_m[:, 2]) * tan_zenith
        return self.detector.only(near)

    def _each_fused(self, showers: Showers) -> Floats:
        """Every shower is a tile of its own, under its own direction."""
        reach_m = self.detector.reach_m(showers)
        count = len(reach_m)
        cores_m = np.stack([showers.core_east_m, showers.core_north_m], axis=-1)[:, None]
        each = np.arange(count)
        out = np.empty((len(self.method.variables), 1, count, 1), np.float32)
        reach = _ground_reach(reach_m, np.asarray(showers.zenith_deg))
        tiles = _searched_tiles(cores_m, np.zeros((count, 1), int), cores_m[:, 0], reach)
        self._walk(_scene(self.detector, showers, reach_m, tiles), showers, Work(each, each, each + 1), out)
        return out[:, 0, :, 0]

    def _walk(self, scene: Scene, showers: Showers, work: Work, out: Floats) -> None:
        footprint = self.detector.footprint
        record = _RECORDS[type(footprint)](footprint, self.detector.site, showers)
        walk(record, scene, work, self._tallies(out.shape[1]), *self._tables(), out)

    def _from_signals(self, detector: Detector, showers: Showers) -> Floats:
        """Any footprint and method, from signals that NumPy computes."""
        ln_signals = self._ln_signals(detector, showers)
        if self.method.name == "exact":
            cells = np.arange(len(ln_signals))
            tiled = np.ascontiguousarray(ln_signals[_in_tiles(cells)].transpose(0, 2, 1))
            out = np.empty((len(self.method.variables), 1, 1, len(cells)), np.float32)
            station = detector.station.astype(np.int64)
            given_signals(tiled, station, cells, self._tallies(1), *self._tables(), out)
            result: Floats = out
        else:
            result = Sampler(detector, self.method).run(ln_signals, self._ln_floor, showers)
        return result.reshape(len(result), *showers.shape)

    @staticmethod
    def _ln_signals(detector: Detector, showers: Showers) -> Floats:
        if not len(detector.station):
            return np.empty((np.broadcast(*showers).size, 0), np.float32)
        signals = detector.signals_uv_m(showers) / detector.threshold_scale
        return np.ascontiguousarray(np.log(np.maximum(signals, 1e-30)).reshape(-1, signals.shape[-1]), np.float32)

    def _tables(self) -> tuple[tables.Table, tables.Table | None]:
        response = self.detector.response
        return tables.mean_table(response), tables.std_table(response) if self.method.uncertainty else None

    def _tallies(self, count: int) -> Tallies:
        return make_tallies(count, self.detector.trigger, self.method.uncertainty, self._tally_type, self._ln_floor)


def _ground_reach(reach_m: Floats, zenith_deg: Floats) -> _GroundReach:
    zenith = np.radians(zenith_deg)
    return _GroundReach(reach_m / np.cos(zenith), np.tan(zenith))


def _searched_tiles(cores_m: Floats, columns: Ints, centres_m: Floats, reach: _GroundReach) -> Tiles:
    """`cores_m` is tile × core × (east, north), with one core or sixteen."""
    lanes_m = np.empty((len(cores_m), 2, LANES))
    lanes_m[:] = cores_m.transpose(0, 2, 1)
    radius_m = reach.distance_m + np.linalg.norm(cores_m - centres_m[:, None], axis=-1).max(axis=1)
    return Tiles(lanes_m, columns, np.ascontiguousarray(centres_m), radius_m, np.full(len(cores_m), reach.tan_zenith))


def _scene(detector: Detector, showers: Showers, reach_m: Floats, tiles: Tiles) -> Scene:
    antennas = Antennas(
        np.ascontiguousarray(detector.antennas_m, float),
        np.log(detector.threshold_scale).astype(np.float32),
        detector.station.astype(np.int64),
    )
    plane = shower_plane(showers.zenith_deg, showers.azimuth_deg, detector.site.field_ut)
    directions = Directions(np.ascontiguousarray(plane.vxb), np.ascontiguousarray(plane.vxvxb), reach_m)
    return Scene(antennas, directions, tiles, make_search(len(detector.station)))


def _blocks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _in_tiles(indices: Ints) -> Ints:
    return np.pad(indices, (0, -len(indices) % LANES), mode="edge").reshape(-1, LANES)


def _tiles(cores: Cores) -> tuple[Ints, Floats]:
    """Rows of core indices, and their centres.

    A tile's centre sets the order of the antennas, and so the rounding. It follows from the
    lattice alone, so a core gets the same value whichever other cores are computed with it.
    """
    blocks, tile, counts = np.unique(cores.steps // TILE_WIDTH, axis=0, return_inverse=True, return_counts=True)
    place = (np.cumsum(counts) - counts)[:, None] + np.minimum(np.arange(LANES), counts[:, None] - 1)
    centres_m = cores.first_m + cores.step_m * (blocks * TILE_WIDTH + (TILE_WIDTH - 1) / 2)
    return np.argsort(tile.ravel(), kind="stable")[place], centres_m
