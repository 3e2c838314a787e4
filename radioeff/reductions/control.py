"""Control maps, from which the numerical error of an aperture is estimated.

A sky map is the efficiency against arrival direction, averaged over the cores in the fiducial area. A regular grid
of cores can alias with a regular array, which biases this average. Control maps are the sky maps computed again,
from two sets of cores that lie on no lattice, and on another grid of directions. A cell is one combination of
energy, Xmax, direction and core. The sizes below are choices that balance cost against precision.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from radioeff.engine.engine import Engine
from radioeff.labels import labelled
from radioeff.model.conditions import Primary
from radioeff.model.detector import Detector
from radioeff.model.trigger import Method
from radioeff.numeric_types import Floats
from radioeff.store.plan import cell_cost
from radioeff.workflow.fiducial import Fiducial
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

CONTROL_DIMENSIONS = ("lg_energy", "xmax", "control_set", "control_zenith", "control_azimuth")
SETS = 2  # independent sets of cores
MOST_CELLS_IN_A_RUN = 1e9
MOST_CELLS_WHEN_READING = 5e7  # a few seconds, for commands that otherwise only read
_SHARE_OF_RUN = 0.14  # cells of the control maps, relative to the cells of the run's sky maps
_ZENITH_STEP_DEG = 6.5
_LEAST_ZENITHS = 8
_AZIMUTHS = 18
# Small runs are given more than their share, up to this many cores or cells; it takes a fraction of a second.
_AMPLE_CORES, _FREE_CELLS = 512, 4e6
_LEAST_CORES, _MOST_CORES = 16, 16_384
_SHOWERS_PER_PIECE = 32  # combinations of energy and Xmax in one task
_MOST_SPIRAL_POINTS = 2_000_000  # limits the memory for a long, thin fiducial area
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Piece(NamedTuple):
    """The part of the control maps that one task computes, as indices along energy, Xmax and zenith angle."""

    energies: slice
    depths: slice
    zenith: int


_Map: TypeAlias = Callable[..., Iterator[tuple[Piece, Floats]]]  # the method `map` of some workers


@dataclass(frozen=True, eq=False)
class ControlMaps:
    """The directions and cores of a workflow's control maps, and the task that computes one piece of them."""

    workflow: Workflow
    method: Method
    zenith_deg: Floats
    azimuth_deg: Floats
    core_sets_m: tuple[Floats, ...]
    variation: VariationKeys | None = None  # None keeps the nominal detector
    primary: Primary = field(default_factory=Primary)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.workflow.grid.sky_shape[:2], SETS, len(self.zenith_deg), len(self.azimuth_deg)

    @property
    def detector(self) -> Detector:
        """Return the detector under an open sky.

        The integrals over a control map end at the horizon anyway. Its values behind the horizon test how well the
        sky maps were continued up to there.
        """
        detector = self.workflow.varied(self.variation) if self.variation else self.workflow.detector
        return detector.under_open_sky().for_primary(self.primary)

    def maps(self, map_pieces: _Map | None = None) -> Floats:
        """Compute all control maps, as an array over CONTROL_DIMENSIONS.

        `map_pieces(task, pieces, count)` must call the task on each piece, and yield each piece with its result.
        Without it, they are computed in this thread.
        """
        maps, pieces = np.empty(self.shape, np.float32), list(self._pieces())
        results = map_pieces(self, pieces, len(pieces)) if map_pieces else zip(pieces, map(self, pieces), strict=True)
        for piece, values in results:
            maps[piece.energies, piece.depths, :, piece.zenith] = values
        return maps

    def _pieces(self) -> Iterator[Piece]:
        energies, depths = self.shape[:2]
        depth_count = min(depths, _SHOWERS_PER_PIECE)
        energy_count = _SHOWERS_PER_PIECE // depth_count
        for energy, depth, zenith in itertools.product(
            range(0, energies, energy_count), range(0, depths, depth_count), reversed(range(len(self.zenith_deg)))
        ):  # the slowest, most inclined showers come first
            yield Piece(slice(energy, energy + energy_count), slice(depth, depth + depth_count), zenith)

    def __call__(self, piece: Piece) -> Floats:
        """Return the mean efficiency over each set of cores, as an array of energy × Xmax × set × azimuth."""
        grid, engine = self.workflow.grid, Engine(self.detector, self.method)
        axes = grid.lg_energy[piece.energies], grid.xmax[piece.depths], self.zenith_deg[[piece.zenith]]
        values = engine.grid(*axes, self.azimuth_deg, np.concatenate(self.core_sets_m))[0, :, :, 0]
        sets = np.split(values, [len(self.core_sets_m[0])], axis=-1)
        return np.stack([core_set.mean(axis=-1, dtype=float) for core_set in sets], axis=2).astype(np.float32)


def control_maps(
    workflow: Workflow, map_pieces: _Map, most_cells: float, variation: VariationKeys | None = None
) -> xr.Dataset:
    """Compute a workflow's control maps, and return them as the variable `control_efficiency`.

    The result is empty if they would cost more than `most_cells`, or if the footprint model is not available.
    """
    method = replace(workflow.method, uncertainty=False)
    control = control_of(workflow, method, most_cells) if workflow.has_footprint else None
    if control is None:
        return xr.Dataset()
    maps = replace(control, variation=variation).maps(map_pieces)
    return xr.Dataset(
        labelled("control_efficiency", maps, CONTROL_DIMENSIONS),
        labelled("lg_energy", workflow.grid.lg_energy)
        | labelled("xmax", workflow.grid.xmax)
        | labelled("control_zenith", control.zenith_deg)
        | labelled("control_azimuth", control.azimuth_deg),
    )


def control_of(workflow: Workflow, method: Method, most_cells: float) -> ControlMaps | None:
    """Choose the directions and cores for a workflow's control maps.

    Return None if even the smallest useful maps would cost more than `most_cells` cells of the exact method.
    """
    grid = workflow.grid
    count = max(math.ceil(np.ptp(grid.zenith) / _ZENITH_STEP_DEG) + 1, _LEAST_ZENITHS)
    zenith_deg = np.linspace(grid.zenith[0], grid.zenith[-1], count)
    # One of them meets the field's axis, where the efficiency dips.
    azimuth_deg = np.sort((workflow.site.axis_azimuth_deg + np.arange(_AZIMUTHS) * 360 / _AZIMUTHS) % 360)
    cells_per_core = SETS * count * _AZIMUTHS * len(grid.lg_energy) * len(grid.xmax)
    cost_per_core = cells_per_core * cell_cost(workflow, method)
    share = _SHARE_OF_RUN * math.prod(grid.sky_shape) * int(grid.fiducial.sum()) / cells_per_core
    free_cells = _FREE_CELLS if method.name == "exact" else _FREE_CELLS / 10  # sampling gets a smaller allowance
    wanted = max(share, min(_AMPLE_CORES, free_cells / cost_per_core), _LEAST_CORES)
    cores = int(min(wanted, _MOST_CORES, most_cells / cost_per_core))
    if cores < _LEAST_CORES:
        return None
    core_sets_m = tuple(sunflower_m(workflow.fiducial, cores, number) for number in range(SETS))
    return ControlMaps(workflow, method, zenith_deg, azimuth_deg, core_sets_m) if all(map(len, core_sets_m)) else None


def sunflower_m(fiducial: Fiducial, count: int, number: int) -> Floats:
    """Return about `count` points (east, north) that fill the fiducial area evenly without forming a lattice.

    They lie on a sunflower spiral: the radius of point k grows as √k, and its angle as k times the golden angle.
    `number` is the set, 0 or 1. The two sets wind in opposite directions.
    """
    radius_m = float(np.hypot(*(fiducial.outline_m() - fiducial.centre_m).T).max())
    # The spiral fills a circle around the area, and the points outside the area are dropped. 1 km² is 1e6 m².
    in_circle = min(round(count * math.pi * radius_m**2 / 1e6 / fiducial.area_km2), _MOST_SPIRAL_POINTS)
    rank = np.arange(in_circle) + (number + 0.5) / SETS
    angle = (-1) ** number * rank * _GOLDEN_ANGLE + number + 1
    offsets_m = radius_m * np.sqrt(rank / in_circle)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    points_m = fiducial.centre_m + offsets_m
    return np.asarray(points_m[fiducial.contains(points_m[:, 0], points_m[:, 1])])
