"""Prepares a detector and its scratch space for the sampling kernel."""

import numpy as np

from radioeff.engine.counting.hit_count import hit_condition
from radioeff.engine.footprints.interface import Signals
from radioeff.engine.monte_carlo.kde import kde_scratch
from radioeff.engine.monte_carlo.kernel import Condition, Scratch, sample_cells
from radioeff.engine.response.tables import sampling_tables
from radioeff.engine.simd.lanes import LANES, aligned_rows
from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.model.method import Method
from radioeff.numeric_types import Floats, Ints


class Sampler:
    """Runs a sampling method. Each thread needs its own, and the detector's antennas must be sorted by station."""

    def __init__(self, detector: Detector, method: Method) -> None:
        hits, antennas = hit_condition(detector.trigger), len(detector.station)
        hits = hits._replace(stations_needed=max(hits.stations_needed, 1))  # Without stations, the array is one.
        self._method = method
        self._tables = sampling_tables(detector.response, detector.channels)
        self._condition = Condition(
            hits, detector.station.astype(np.int64), *_neighbours(detector.antennas_m, hits.neighbour_radius_m)
        )
        counts = (hits.antennas_needed + 1) + (hits.stations_needed + 1)  # the rows of both tallies
        self._scratch = Scratch(
            generator=aligned_rows(4, np.uint32),
            active=np.empty(antennas, np.int64),
            p=aligned_rows(antennas, np.float32),
            indices=aligned_rows(antennas, np.uint32),
            beta_start=np.empty(antennas, np.uint64),
            hits=aligned_rows(antennas, np.uint32),
            fewer=aligned_rows(counts, np.float32),
            reached=aligned_rows(counts, np.uint32),
            samples=aligned_rows(method.samples // LANES + 1, np.float64),
            kde=kde_scratch(method.samples),
        )

    def run(self, signals: Signals, ln_floor: np.float32, showers: Showers) -> Floats:
        """Return variable × cell, for signals of cell × antenna.

        A cell is one shower, whose parameters seed its draws.
        """
        method = self._method
        out = np.empty((len(method.variables), len(signals.mix)), np.float32)
        trials = method.bernoulli_trials if method.name == "monte-carlo" else 0
        keys = _cell_keys(showers, method.seed)
        sample_cells(
            *signals,
            ln_floor,
            keys,
            self._tables,
            self._condition,
            method.samples,
            trials,
            method.averaged,
            self._scratch,
            out,
        )
        return out

    @property
    def last_samples(self) -> Floats:
        """Return the samples of the detection probability for the last cell of the last run."""
        return self._scratch.samples[: self._method.samples].copy()


def _cell_keys(showers: Showers, seed: int) -> Ints:
    """Return a hash of the seed and each shower's parameters, rounded to 1e-6, whichever grid or chunk it lies in."""
    key: Ints = np.full(1, seed, np.uint64)
    for values in showers:
        key = _mix(_mix(key) ^ np.rint(np.multiply(values, 1e6)).astype(np.int64).astype(np.uint64))
    return key.ravel()


def _mix(key: Ints) -> Ints:
    """Scramble 64-bit keys by one step of the SplitMix64 generator, whose constants these are."""
    key = key + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


def _neighbours(antennas_m: Floats, radius_m: float) -> tuple[Ints, Ints]:
    """Return each antenna's neighbours, itself included, as start offsets and one flat list. Radius 0 gives none."""
    if not radius_m or not len(antennas_m):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    from scipy.spatial import KDTree

    lists = KDTree(antennas_m).query_ball_point(antennas_m, radius_m)
    return np.cumsum([0, *map(len, lists)]), np.concatenate(lists).astype(np.int64)
