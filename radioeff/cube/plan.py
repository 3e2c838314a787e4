"""How the work is cut into chunks. One task computes and owns one whole chunk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radioeff.errors import InputError
from radioeff.model.geometry import TILE_WIDTH
from radioeff.model.method import Method
from radioeff.workflow.grid import DIMENSIONS, SKY_DIMENSIONS, Grid
from radioeff.workflow.resolved import Workflow

MOST_CHUNKS = 5_000_000
CORE_BLOCK_WIDTH = 8 * TILE_WIDTH
_MOST_PAIRS = 32  # of energy and Xmax: their tallies then fit the first-level cache
_EXACT_CHUNK_CELLS = 2**21


@dataclass(frozen=True)
class Part:
    """Arrays that are computed together, chunk by chunk: the cube, the sky maps or the varied sky maps."""

    variables: tuple[str, ...]
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def chunk_counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(size / chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_total(self) -> int:
        return math.prod(self.chunk_counts)

    @property
    def chunk_bytes(self) -> int:
        """Before compression."""
        return 4 * len(self.variables) * math.prod(self.chunks)

    def index(self, number: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(number, self.chunk_counts)))

    def region(self, number: int) -> tuple[slice, ...]:
        spans = zip(self.index(number), self.chunks, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in spans)

    def spans(self, number: int) -> dict[str, slice]:
        """The region, by dimension."""
        return dict(zip(self.dimensions, self.region(number), strict=True))

    @property
    def has_cores(self) -> bool:
        return "x0" in self.dimensions

    def file_name(self, number: int) -> str:
        return ".".join(["c", *map(str, self.index(number))])


@dataclass(frozen=True)
class Plan:
    nominal: Part
    varied: Part | None = None

    def __iter__(self) -> Iterator[Part]:
        yield self.nominal
        if self.varied:
            yield self.varied


def plan_parts(workflow: Workflow) -> Plan:
    """The plan follows from the workflow alone."""
    settings = workflow.settings
    sky = _sky_part(workflow)
    nominal = cube_part(workflow) if settings.output.cube else sky
    if not settings.variations:
        return Plan(nominal)
    shape = (len(settings.variations), *sky.shape)
    return Plan(nominal, Part(("varied_sky_efficiency",), ("varied", *SKY_DIMENSIONS), shape, (1, *sky.chunks)))


def require_few_enough(parts: Plan) -> None:
    if (total := sum(part.chunk_total for part in parts)) > MOST_CHUNKS:
        raise InputError(
            f"The store would have {total:,} chunks; the limit is {MOST_CHUNKS:,}, to spare the disk. "
            "Coarsen [grid], raise output.chunk_cells or set output.cube = false."
        )


def computed_cells(workflow: Workflow) -> int:
    """Sky maps need only the cores inside the fiducial area."""
    grid, settings = workflow.grid, workflow.settings
    sky_cells = math.prod(grid.sky_shape) * int(grid.fiducial.sum())
    return (math.prod(grid.shape) if settings.output.cube else sky_cells) + len(settings.variations) * sky_cells


def cube_part(workflow: Workflow) -> Part:
    """Chunks span energy and Xmax first, because geometry is shared between those, then cores, then
    directions.
    """
    shape = workflow.grid.shape
    budget = _chunk_cells(workflow, math.prod(shape))
    energies, depths = _pairs(workflow, budget)
    width = min(math.isqrt(budget // (energies * depths)), CORE_BLOCK_WIDTH)
    easts, norths = (_even(size, width, TILE_WIDTH if width >= TILE_WIDTH else 1) for size in workflow.grid.core_shape)
    directions = _directions(workflow.grid, budget // (energies * depths * easts * norths))
    return Part(workflow.method.variables, DIMENSIONS, shape, (energies, depths, *directions, easts, norths))


def _sky_part(workflow: Workflow) -> Part:
    shape, cores = workflow.grid.sky_shape, int(workflow.grid.fiducial.sum())
    # These chunks are small files, so they may take longer than the cube's.
    budget = workflow.settings.output.chunk_cells or 4 * _chunk_cells(workflow, computed_cells(workflow) // 4)
    energies, depths = _pairs(workflow, budget)
    directions = _directions(workflow.grid, budget // (energies * depths * cores))
    return Part(("sky_efficiency",), SKY_DIMENSIONS, shape, (energies, depths, *directions))


def _chunk_cells(workflow: Workflow, total_cells: int) -> int:
    """At most 8 MB a variable and some seconds of work, and enough chunks to share out."""
    if stated := workflow.settings.output.chunk_cells:
        return stated
    most = max(int(_EXACT_CHUNK_CELLS / cell_cost(workflow, workflow.method)), 64)
    return min(most, max(total_cells // 16, most // 16))


def cell_cost(workflow: Workflow, method: Method) -> float:
    """Roughly, in cells of the exact method on a sparse array."""
    cost = 1.0 if method.name == "exact" else method.samples / 32
    cost *= 1 + method.bernoulli_trials / 32 if method.name == "monte-carlo" else 1
    return max(cost * max(workflow.detector.most_antennas_per_km2 / 500, 1), 1.0)


def _pairs(workflow: Workflow, budget: int) -> tuple[int, int]:
    most = min(_MOST_PAIRS, budget) if workflow.method.name == "exact" else 1
    depths = _even(len(workflow.grid.xmax), most)
    return _even(len(workflow.grid.lg_energy), most // depths), depths


def _directions(grid: Grid, most: int) -> tuple[int, int]:
    azimuths = _even(len(grid.azimuth), most)
    return _even(len(grid.zenith), most // azimuths), azimuths


def _even(size: int, most: int, multiple: int = 1) -> int:
    """The length that cuts `size` into the fewest, most nearly equal pieces of about `most`."""
    length = math.ceil(size / math.ceil(size / max(most, 1)))
    return min(math.ceil(length / multiple) * multiple, size)
