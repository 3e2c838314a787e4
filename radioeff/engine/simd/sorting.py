"""Sorts sixteen lists of floats at once. Each list runs down one SIMD lane, through the rows of an array.

All lanes must take the same steps, so the method is a sorting network: the bitonic one of Batcher, "Sorting networks
and their applications" (1968). Each of its stages pairs every item with the one whose number differs in certain bits,
and puts the smaller first. Sixteen rows form a block, which is sorted within the CPU's registers. The same network
then sorts whole blocks, with a merge in place of each comparison.

The array must have room to fill up its last block.
"""

import numpy as np

from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.functions import larger, smaller
from radioeff.engine.simd.lanes import LANES, load, sort_bitonic, sort_sixteen, store
from radioeff.numeric_types import Floats

_ROWS_PICKED_BY_BLOCK = 4 * LANES


@inlined
def sort_further(rows: Floats, start: int, stop: int) -> int:
    """Sort at least one more block of the rows from `start` to before `stop`, and return the row where it ends.

    Callers often need only the smallest values. So the first blocks are picked one at a time, each by one pass over
    the rest. That would take quadratic time if it went on, so the later blocks are sorted all at once.
    """
    blocks = _sort_each_block(rows, start, stop)
    if start >= _ROWS_PICKED_BY_BLOCK:
        _sort_blocks(rows, start, blocks)
        return stop
    for block in range(1, blocks):
        _merge(rows, start, start + block * LANES)
    return start + LANES


@inlined
def _sort_blocks(rows: Floats, start: int, blocks: int) -> None:
    """Sort the values of several blocks, each of which is sorted by itself."""
    sorted_length = 1
    while sorted_length < blocks:
        flipped_bits, distance = 2 * sorted_length - 1, sorted_length
        while distance:
            for low in range(blocks):
                if low < low ^ flipped_bits < blocks:
                    high = start + (low ^ flipped_bits) * LANES
                    _merge(rows, start + low * LANES, high)
                    sort_bitonic(rows, high)
            flipped_bits = distance = distance // 2
        sorted_length *= 2


@inlined
def _sort_each_block(rows: Floats, start: int, stop: int) -> int:
    """Cut the rows into blocks, sort each, and return their number. Infinities fill up the last."""
    blocks = (stop - start + LANES - 1) // LANES
    for row in range(stop, start + blocks * LANES):
        store(rows, row, np.inf)
    for block in range(blocks):
        sort_sixteen(rows, start + block * LANES)
    return blocks


@inlined
def _merge(rows: Floats, low: int, high: int) -> None:
    """Give the smaller half of two sorted blocks to the one at the row `low`, and sort it.

    The other block is left ready for `sort_bitonic`. Any infinities that filled it up stay at its end.
    """
    for row in range(LANES):
        a, b = load(rows, low + row), load(rows, high + LANES - 1 - row)
        store(rows, low + row, smaller(a, b))
        store(rows, high + LANES - 1 - row, larger(b, a))
    sort_bitonic(rows, low)
