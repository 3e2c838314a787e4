"""This module holds a long column of text cells without a Python string for each cell, which saves memory."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any


class PackedCells(Sequence[str]):
    """The cells are kept in blocks, joined by line ends. A loop over them is fast, but indexing far down is slow."""

    def __init__(self, blocks: list[str], count: int) -> None:
        self._blocks, self._count = blocks, count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(block.split("\n") for block in self._blocks)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(itertools.islice(self, *index.indices(self._count)))
        if index == -1:
            return self._blocks[-1].rpartition("\n")[2]
        return next(itertools.islice(self, range(self._count)[index], None))

    def joined(self) -> str:
        return "\0".join(self._blocks).replace("\n", "\0")


def joined(cells: Sequence[str]) -> str:
    """Join all cells with NUL characters, so that one search covers them. No file that is read holds a NUL."""
    return cells.joined() if isinstance(cells, PackedCells) else "\0".join(cells)
