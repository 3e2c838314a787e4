"""How the work is cut into chunks. One task computes and writes one whole chunk.

A cell is one combination of energy, Xmax, zenith angle, azimuth and core position (x0, y0). The cube holds the
efficiency of every cell. Sky maps hold its mean over the cores in the fiducial area. Varied sky maps are those of
the workflow's variations. The chunks of an array are numbered from 0, with the last axis running fastest.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from radioeff.errors import InputError
from radioeff.model.geometry import TILE_WIDTH
from radioeff.model.trigger import Method
from radioeff.numeric_types import Bools
from radioeff.workflow.grid import DIMENSIONS, SKY_DIMENSIONS, Grid
from radioeff.workflow.resolved import Workflow

MOST_CHUNKS = 5_000_000
# Cores along one side of the largest square that is computed at once; see `core_block_width`.
_NARROW_BLOCK, _WIDE_BLOCK = 8 * TILE_WIDTH, 32 * TILE_WIDTH
_MOST_ANTENNAS_FOR_WIDE_BLOCKS = 2000
_MOST_GROWTH_FOR_A_ZENITH = 2  # a chunk may be this many times larger than usual, to hold a whole zenith angle
# With this many (energy, Xmax) pairs in a chunk, the kernel's running sums fit the first-level cache.
_MOST_PAIRS = 32
_EXACT_CHUNK_CELLS = 2**21  # 8 MB of float32
_LEAST_CHUNK_CELLS = 64
_WANTED_CHUNKS = 16  # so that even a small run can be shared among workers
_SKY_CHUNK_FACTOR = 4  # chunks of sky maps are small files, so they may hold more work than the cube's
_SAMPLES_PER_EXACT_CELL = 32  # this many random draws cost roughly as much as one exact cell
_SPARSE_ANTENNAS_PER_KM2 = 500  # above this density, the cost grows in proportion to it
BYTES_PER_VALUE = 4  # float32


def chunk_file_name(index: Iterable[int]) -> str:
    """Return the name of a chunk's file, such as c.0.3.1. `index` counts chunks along each dimension."""
    return ".".join(["c", *map(str, index)])


@dataclass(frozen=True)
class Part:
    """A group of arrays that are computed together, chunk by chunk: the cube, the sky maps or the varied sky maps.

    `chunks` is the length of one chunk along each dimension.
    """

    variables: tuple[str, ...]
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def chunk_counts(self) -> tuple[int, ...]:
        """Return the number of chunks along each dimension."""
        return tuple(math.ceil(size / chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def chunk_total(self) -> int:
        return math.prod(self.chunk_counts)

    @property
    def chunk_bytes(self) -> int:
        """Return the size of one chunk of all variables, before compression."""
        return BYTES_PER_VALUE * len(self.variables) * math.prod(self.chunks)

    def index(self, number: int) -> tuple[int, ...]:
        """Return the position of the chunk with this number, counted in chunks along each dimension."""
        return tuple(map(int, np.unravel_index(number, self.chunk_counts)))

    def region(self, number: int) -> tuple[slice, ...]:
        """Return the slices of the array that the chunk with this number covers."""
        spans = zip(self.index(number), self.chunks, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in spans)

    def spans(self, number: int) -> dict[str, slice]:
        """Return the slices that the chunk with this number covers, by the name of their dimension."""
        return dict(zip(self.dimensions, self.region(number), strict=True))

    @property
    def has_cores(self) -> bool:
        return "x0" in self.dimensions

    @property
    def repeats_directions(self) -> bool:
        """Return whether the same direction and Xmax may be computed again, for other energies or other cores."""
        counts = dict(zip(self.dimensions, self.chunk_counts, strict=True))
        return not self.has_cores or counts["lg_energy"] * counts["x0"] * counts["y0"] > 1

    def file_name(self, number: int) -> str:
        return chunk_file_name(self.index(number))


@dataclass(frozen=True)
class Plan:
    """The parts of a store: that of the workflow as written (nominal), and that of its variations if it has any."""

    nominal: Part
    varied: Part | None = None

    def __iter__(self) -> Iterator[Part]:
        yield self.nominal
        if self.varied:
            yield self.varied


@dataclass(frozen=True)
class Share:
    """The chunks that `run --part K/N` computes: every N-th of the plan, starting at the K-th.

    They depend on the plan alone, and not on what is done already. So the N shares cover a store in any order.
    """

    number: int  # from 1
    count: int

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise InputError(f"--part is '{text}', but must be K/N with K from 1 to N, such as 1/20 for the first.")
        return cls(int(found[1]), int(found[2]))

    def masks(self, parts: Plan) -> Iterator[Bools]:
        """Yield, for each part of the plan, which of its chunks belong to this share."""
        first = 0
        for part in parts:
            numbers = first + np.arange(part.chunk_total).reshape(part.chunk_counts)
            yield numbers % self.count == self.number - 1
            first += part.chunk_total


def plan_parts(workflow: Workflow) -> Plan:
    """Return the plan of a store. It depends on the workflow alone, and not on the machine or the workers."""
    settings = workflow.settings
    sky = _sky_part(workflow)
    nominal = cube_part(workflow) if settings.output.cube else sky
    if not settings.variations:
        return Plan(nominal)
    shape = (len(settings.variations), *sky.shape)
    return Plan(nominal, Part(("varied_sky_efficiency",), ("varied", *SKY_DIMENSIONS), shape, (1, *sky.chunks)))


def require_few_enough(parts: Plan) -> None:
    """Raise InputError if the store would have too many chunk files."""
    if (total := sum(part.chunk_total for part in parts)) > MOST_CHUNKS:
        raise InputError(
            f"The store would have {total:,} chunks; the limit is {MOST_CHUNKS:,}, to spare the disk. "
            "Coarsen [grid], raise output.chunk_cells or set output.cube = false."
        )


def computed_cells(workflow: Workflow) -> int:
    """Return the number of cells that a run computes. Sky maps need only the cores in the fiducial area."""
    grid, settings = workflow.grid, workflow.settings
    sky_cells = math.prod(grid.sky_shape) * int(grid.fiducial.sum())
    return (math.prod(grid.shape) if settings.output.cube else sky_cells) + len(settings.variations) * sky_cells


def cube_part(workflow: Workflow) -> Part:
    """Choose the chunks of the cube.

    A chunk first spans as many energies and Xmax values as it can, because these share the shower geometry. It then
    spans cores, and last directions.
    """
    shape = workflow.grid.shape
    most_cells = _chunk_cells(workflow, math.prod(shape))
    energies, depths = _energy_and_xmax_lengths(workflow, most_cells)
    most_cells = _widened_to_a_zenith(workflow, most_cells, energies * depths * math.prod(workflow.grid.core_shape))
    width = min(math.isqrt(most_cells // (energies * depths)), core_block_width(workflow))
    easts, norths = (
        _even_length(size, width, TILE_WIDTH if width >= TILE_WIDTH else 1) for size in workflow.grid.core_shape
    )
    directions = _direction_lengths(workflow.grid, most_cells // (energies * depths * easts * norths))
    return Part(workflow.method.variables, DIMENSIONS, shape, (energies, depths, *directions, easts, norths))


def _sky_part(workflow: Workflow) -> Part:
    """Choose the chunks of the sky maps. Each chunk averages over all cores in the fiducial area."""
    shape, cores = workflow.grid.sky_shape, int(workflow.grid.fiducial.sum())
    most_cells = workflow.settings.output.chunk_cells or _SKY_CHUNK_FACTOR * _chunk_cells(
        workflow, computed_cells(workflow) // _SKY_CHUNK_FACTOR
    )
    energies, depths = _energy_and_xmax_lengths(workflow, most_cells)
    most_cells = _widened_to_a_zenith(workflow, most_cells, energies * depths * cores)
    directions = _direction_lengths(workflow.grid, most_cells // (energies * depths * cores))
    return Part(("sky_efficiency",), SKY_DIMENSIONS, shape, (energies, depths, *directions))


def core_block_width(workflow: Workflow) -> int:
    """Return the number of cores along one side of the largest square that is computed at once.

    In a narrow block, the engine can set most antennas of a large array aside at the start. But the emission model's
    tables are made again for each block, so wide blocks suit it better unless the array is very large.
    """
    is_wide = _has_tables(workflow) and len(workflow.detector.station) <= _MOST_ANTENNAS_FOR_WIDE_BLOCKS
    return _WIDE_BLOCK if is_wide else _NARROW_BLOCK


def _has_tables(workflow: Workflow) -> bool:
    """Return whether the footprint is tabulated for each zenith angle and azimuth, as the emission model is."""
    return workflow.settings.footprint.model == "emission"


def _widened_to_a_zenith(workflow: Workflow, most_cells: int, cells_per_direction: int) -> int:
    """Return the cells for one chunk, raised to a whole zenith angle if it has tables and nearly fits.

    Otherwise two workers would compute the tables of that zenith angle at the same time.
    """
    zenith_cells = cells_per_direction * len(workflow.grid.azimuth)
    may_grow = _has_tables(workflow) and not workflow.settings.output.chunk_cells
    return zenith_cells if may_grow and 1 < zenith_cells / most_cells <= _MOST_GROWTH_FOR_A_ZENITH else most_cells


def _chunk_cells(workflow: Workflow, total_cells: int) -> int:
    """Return the number of cells for one chunk: the workflow's value, or else at most some seconds of work."""
    if stated := workflow.settings.output.chunk_cells:
        return stated
    most = max(int(_EXACT_CHUNK_CELLS / cell_cost(workflow, workflow.method)), _LEAST_CHUNK_CELLS)
    return min(most, max(total_cells // _WANTED_CHUNKS, most // _WANTED_CHUNKS))


def cell_cost(workflow: Workflow, method: Method) -> float:
    """Return the rough cost of one cell, where a cell of the exact method on a sparse array costs 1."""
    cost = 1.0 if method.name == "exact" else method.samples / _SAMPLES_PER_EXACT_CELL
    cost *= 1 + method.bernoulli_trials / _SAMPLES_PER_EXACT_CELL if method.name == "monte-carlo" else 1
    return max(cost * max(workflow.detector.most_antennas_per_km2 / _SPARSE_ANTENNAS_PER_KM2, 1), 1.0)


def _energy_and_xmax_lengths(workflow: Workflow, most_cells: int) -> tuple[int, int]:
    """Return the lengths of a chunk along energy and along Xmax."""
    most = min(_MOST_PAIRS, most_cells) if workflow.method.name == "exact" else 1
    depths = _even_length(len(workflow.grid.xmax), most)
    return _even_length(len(workflow.grid.lg_energy), most // depths), depths


def _direction_lengths(grid: Grid, most: int) -> tuple[int, int]:
    """Return the lengths of a chunk along zenith angle and azimuth, for at most `most` directions."""
    azimuths = _even_length(len(grid.azimuth), most)
    return _even_length(len(grid.zenith), most // azimuths), azimuths


def _even_length(size: int, most: int, multiple: int = 1) -> int:
    """Return the length that cuts `size` into the fewest, most nearly equal pieces of about `most`.

    The length is rounded up to a multiple of `multiple`.
    """
    length = math.ceil(size / math.ceil(size / max(most, 1)))
    return min(math.ceil(length / multiple) * multiple, size)
