"""Control maps: the sky maps once more, from cores that cannot alias with the array, and in other directions."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from radioeff.cube.plan import cell_cost
from radioeff.model.detector import Detector
from radioeff.model.method import Method
from radioeff.numeric_types import Bools, Floats
from radioeff.workflow.fiducial import Fiducial
from radioeff.workflow.resolved import Workflow

CONTROL_DIMENSIONS = ("lg_energy", "xmax", "control_set", "control_zenith", "control_azimuth")
SETS = 2
_SHARE_OF_RUN = 0.14
_ZENITH_STEP_DEG, _LEAST_ZENITHS, _AZIMUTHS = 6.5, 8, 18
# Small runs are given more than their share, up to this many cores or cells; it takes a fraction of a second.
_AMPLE_CORES, _FREE_CELLS = 512, 4e6
_LEAST_CORES, _MOST_CORES = 16, 16_384
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Piece(NamedTuple):
    energies: slice
    depths: slice
    zenith: int


@dataclass(frozen=True, eq=False)
class Control:
    """Called with a piece, it gives energy × Xmax × set × azimuth."""

    workflow: Workflow
    method: Method
    antennas_on: Bools | None  # of the detector's; by default all
    zenith_deg: Floats
    azimuth_deg: Floats
    core_sets_m: tuple[Floats, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.workflow.grid.sky_shape[:2], SETS, len(self.zenith_deg), len(self.azimuth_deg)

    @property
    def detector(self) -> Detector:
        return self.workflow.detector if self.antennas_on is None else self.workflow.detector.only(self.antennas_on)

    def maps(self, each: Callable[[Self, Iterator[Piece]], Iterator[tuple[Piece, Floats]]]) -> Floats:
        """Over CONTROL_DIMENSIONS. `each` calls a function on items, and gives them back with their results."""
        maps = np.empty(self.shape, np.float32)
        for piece, values in each(self, self._pieces()):
            maps[piece.energies, piece.depths, :, piece.zenith] = values
        return maps

    def _pieces(self) -> Iterator[Piece]:
        energies, depths = self.shape[:2]
        depth_count = min(depths, 32)
        energy_count = 32 // depth_count
        for energy, depth, zenith in itertools.product(
            range(0, energies, energy_count), range(0, depths, depth_count), range(len(self.zenith_deg))
        ):
            yield Piece(slice(energy, energy + energy_count), slice(depth, depth + depth_count), zenith)

    def __call__(self, piece: Piece) -> Floats:
        from radioeff.engine.engine import Engine  # numba is needed on the workers only

        grid, engine = self.workflow.grid, Engine(self.detector, self.method)
        axes = grid.lg_energy[piece.energies], grid.xmax[piece.depths], self.zenith_deg[[piece.zenith]]
        values = engine.grid(*axes, self.azimuth_deg, np.concatenate(self.core_sets_m))[0, :, :, 0]
        sets = np.split(values, [len(self.core_sets_m[0])], axis=-1)
        return np.stack([one.mean(axis=-1, dtype=float) for one in sets], axis=2).astype(np.float32)


def control_of(workflow: Workflow, method: Method, most_cells: float) -> Control | None:
    """None if even the least would cost more than `most_cells` of the exact method."""
    grid = workflow.grid
    count = max(math.ceil(np.ptp(grid.zenith) / _ZENITH_STEP_DEG) + 1, _LEAST_ZENITHS)
    zenith_deg = np.linspace(grid.zenith[0], grid.zenith[-1], count)
    # One of them meets the field's axis, where the efficiency dips.
    azimuth_deg = np.sort((workflow.site.axis_azimuth_deg + np.arange(_AZIMUTHS) * 360 / _AZIMUTHS) % 360)
    cells_per_core = SETS * count * _AZIMUTHS * len(grid.lg_energy) * len(grid.xmax)
    cost_per_core = cells_per_core * cell_cost(workflow, method)
    share = _SHARE_OF_RUN * math.prod(grid.sky_shape) * int(grid.fiducial.sum()) / cells_per_core
    free_cells = _FREE_CELLS if method.name == "exact" else _FREE_CELLS / 10
    wanted = max(share, min(_AMPLE_CORES, free_cells / cost_per_core), _LEAST_CORES)
    if (cores := int(min(wanted, _MOST_CORES, most_cells / cost_per_core))) < _LEAST_CORES:
        return None
    core_sets_m = tuple(sunflower_m(workflow.fiducial, cores, number) for number in range(SETS))
    return Control(workflow, method, None, zenith_deg, azimuth_deg, core_sets_m) if all(map(len, core_sets_m)) else None


def sunflower_m(fiducial: Fiducial, count: int, number: int) -> Floats:
    """About `count` points that fill the area evenly and repeat nowhere. The two sets wind in opposite senses."""
    radius_m = float(np.hypot(*(fiducial.outline_m() - fiducial.centre_m).T).max())
    in_circle = min(round(count * math.pi * radius_m**2 / 1e6 / fiducial.area_km2), 2_000_000)
    rank = np.arange(in_circle) + (number + 0.5) / SETS
    angle = (-1) ** number * rank * _GOLDEN_ANGLE + number + 1
    offsets_m = radius_m * np.sqrt(rank / in_circle)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    points_m = fiducial.centre_m + offsets_m
    return np.asarray(points_m[fiducial.contains(points_m[:, 0], points_m[:, 1])])
