"""A shortcut for the mean over the shower factor: two counts of antennas decide most cells without a tally.

With a shower factor, every two cores need a tally of their own. But most showers of a grid are far above or far below
the threshold. So two kinds of antennas are counted first, for all sixteen cores of a tile at once:

- A *sure* antenna has so strong a signal that it is hit at any factor. With enough of them, the result is 1.
- A *possible* antenna is above the floor at the largest factor. With too few of them, the result is 0.

Only the other cores get a tally. The shortcut serves a trigger without stations, if no uncertainty is wanted.
"""

from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.counting.hit_count import add_four_to_tally, clear_tally
from radioeff.engine.counting.tallies import (
    PARTS_PER_GROUP,
    Tallies,
    begin,
    by_core,
    finish,
    first_row,
    is_in_fours,
    is_settled,
    queue,
    write_row,
)
from radioeff.engine.counting.walk import add_block, held_signal, pair_terms
from radioeff.engine.response.shower_factor import FactorTable, at_factors, locate_nothing
from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.lanes import (
    LANES,
    Lanes,
    aligned_rows,
    any_less,
    convert,
    if_less,
    load,
    store,
    where_less,
)
from radioeff.numeric_types import Bools, Floats, Ints

_NEGLECTED_MISS = 2.0**-23  # the most by which a result that is set to 1 may be too high: the precision of float32
_BOTH_CORES = 0b11  # the bits of two neighbouring lanes


class Screen(NamedTuple):
    """A table of the hit probability, with the limits and the working memory for counting antennas."""

    table: FactorTable
    ln_sure: np.float32  # ln of the signal above which an antenna is sure; infinite if none ever is
    ln_possible: np.float32
    sure: Floats  # the count so far, as pair × core. A core whose tally has become certain counts as having enough.
    possible: Floats  # likewise
    sure_at_first: Floats  # 0 for each core, but enough in the lanes that a single shower leaves without a tally
    detected: Floats  # the tallies' results so far, as pair × core
    has_tallies: Bools  # per pair: its tallies have been cleared for this tile and direction
    undecided_pairs: Ints  # the list of the pairs that need a tally for one block of antennas
    parts: Ints  # the list of the parts that one block of antennas is added to


def make_screen(table: FactorTable, tallies: Tallies) -> Screen:
    """Return the screen for this table and these tallies."""
    pairs, needed = len(tallies.is_open), tallies.condition.antennas_needed
    # The trigger fails only if one of the sure antennas is missed, so at most with the sum of their probabilities.
    ln_sure = table.ln_signal_missed_at_most(_NEGLECTED_MISS / needed)
    return Screen(
        table=table,
        ln_sure=np.float32(ln_sure),
        ln_possible=tallies.ln_floor - table.ln_largest_factor,
        sure=aligned_rows(pairs, np.float32),
        possible=aligned_rows(pairs, np.float32),
        sure_at_first=np.where(np.isin(np.arange(LANES) // 2, tallies.parts), 0, needed).astype(np.float32),
        detected=aligned_rows(pairs, np.float32),
        has_tallies=np.zeros(pairs, bool),
        undecided_pairs=np.zeros(pairs, np.int64),
        parts=np.zeros(PARTS_PER_GROUP, np.int64),
    )


@begin.register(Screen)
def _begin(screen: Screen, std: None, tallies: Tallies) -> None:
    """Reset the counts. A tally is cleared only when it turns out to be needed."""
    for pair in range(len(tallies.is_open)):
        screen.has_tallies[pair] = False
        store(screen.sure, pair, load(screen.sure_at_first, 0))
        store(screen.possible, pair, 0.0)
        store(tallies.is_open, pair, 1.0)


@add_block.register(Screen)
def _add_block(
    screen: Screen, std: None, footprint: Any, direction: int, held: int, is_last: bool, tallies: Tallies
) -> bool:
    """Count the held antennas for every pair, and add them to the tallies of the cores that stay undecided.

    The undecided pairs are listed first, since the CPU would often mispredict a branch on each pair.
    """
    needed, pairs, listed = tallies.condition.antennas_needed, len(tallies.is_open), 0
    for pair in range(pairs):
        if not is_settled(tallies, pair):
            _count(screen, footprint, pair_terms(footprint, direction, pair), held, pair)
            screen.undecided_pairs[np.uint64(listed)] = pair
            listed += any_less(_sure_or_hopeless(screen, pair, needed, is_last), needed)
    for pair in screen.undecided_pairs[:listed]:
        terms, sure = pair_terms(footprint, direction, pair), _sure_or_hopeless(screen, pair, needed, is_last)
        queued = 0
        for slot in range(held):
            ln_signal, mix = held_signal(footprint, terms, slot)
            queued += queue(tallies, queued, if_less(sure, needed, ln_signal, -np.inf), mix, screen.table, None)
        if queued:
            detected = _tally_undecided(screen, tallies, pair, queued, where_less(sure, needed))
            store(screen.detected, pair, detected)
            store(screen.sure, pair, if_less(detected, 1 - _NEGLECTED_MISS, load(screen.sure, pair), needed))
    all_settled = True
    for pair in range(pairs):
        store(tallies.is_open, pair, if_less(load(screen.sure, pair), needed, 1.0, 0.0))
        all_settled &= is_settled(tallies, pair)
    return all_settled


@inlined
def _count(screen: Screen, footprint: Any, terms: Any, held: int, pair: int) -> None:
    """Add the held antennas to one pair's counts."""
    sure, possible = load(screen.sure, pair), load(screen.possible, pair)
    for slot in range(held):
        ln_signal, _ = held_signal(footprint, terms, slot)
        sure += if_less(screen.ln_sure, ln_signal, 1.0, 0.0)
        possible += if_less(screen.ln_possible, ln_signal, 1.0, 0.0)
    store(screen.sure, pair, sure)
    store(screen.possible, pair, possible)


@inlined
def _sure_or_hopeless(screen: Screen, pair: int, needed: int, is_last: bool) -> Lanes:
    """Return the counts of sure antennas, but `needed` for the cores that cannot trigger. Neither needs a tally."""
    least_possible = needed if is_last else 1  # Further antennas may still make up the number.
    return if_less(load(screen.possible, pair), least_possible, needed, load(screen.sure, pair))


@inlined
def _tally_undecided(screen: Screen, tallies: Tallies, pair: int, queued: int, undecided: int) -> Lanes:
    """Add the queued antennas to the tallies of one pair's undecided cores, which `undecided` marks with a bit each.

    Return each core's detection probability so far, as the mean over the factors.
    """
    rows, needed, count = tallies.rows, tallies.condition.antennas_needed, 0
    for part in range(PARTS_PER_GROUP):
        screen.parts[np.uint64(count)] = part
        count += (undecided >> 2 * part) & _BOTH_CORES != 0
    for slot in range(queued, queued + 3):  # Antennas are added in fours.
        locate_nothing(screen.table, slot, tallies.indices)
    detected = convert(0.0, rows)
    for group in range(len(screen.table.weights)):
        first, weights = first_row(tallies, pair, group * PARTS_PER_GROUP), load(screen.table.weights, group)
        if not screen.has_tallies[pair]:
            for part in range(PARTS_PER_GROUP):
                clear_tally(rows, first + part * tallies.rows_each, needed)
        _add_to_parts(screen, tallies, group, first, count, queued)
        for part in range(PARTS_PER_GROUP):
            store(tallies.by_part, part, (1.0 - load(rows, first + part * tallies.rows_each + needed)) * weights)
        detected += by_core(tallies.by_part, 0)
    screen.has_tallies[pair] = True
    return convert(detected, np.float32)


@inlined
def _add_to_parts(screen: Screen, tallies: Tallies, group: int, first: int, count: int, queued: int) -> None:
    """Add the queued antennas to `count` listed parts of a group, whose tallies begin at the row `first`."""
    # One loop runs over both the parts and the antennas, since the CPU would mispredict the end of every inner loop.
    number = slot = 0
    while slot < queued:
        part = screen.parts[np.uint64(number)]
        p = (
            _p(screen, tallies, slot, part, group),
            _p(screen, tallies, slot + 1, part, group),
            _p(screen, tallies, slot + 2, part, group),
            _p(screen, tallies, slot + 3, part, group),
        )
        add_four_to_tally(tallies.rows, first + part * tallies.rows_each, tallies.condition.antennas_needed, p)
        wraps = int(number + 1 == count)
        number, slot = (number + 1) & (wraps - 1), slot + 4 * wraps


@inlined
def _p(screen: Screen, tallies: Tallies, slot: int, part: int, group: int) -> Lanes:
    """Return a queued antenna's hit probabilities, for the two cores of a part and the factors of a group."""
    return convert(at_factors(screen.table, slot, 2 * part, group, tallies.indices, tallies.fractions), tallies.rows)


@finish.register(Screen)
def _finish(screen: Screen, std: None, tallies: Tallies, direction: int, columns: Ints, out: Floats) -> None:
    """Write 1, 0 or the tally's mean over the shower factors into out[0, pair, direction, column]."""
    needed, in_fours = tallies.condition.antennas_needed, is_in_fours(columns)
    for pair in range(len(tallies.is_open)):
        detected = if_less(load(screen.possible, pair), needed, 0.0, load(screen.detected, pair))
        detected = if_less(load(screen.sure, pair), needed, detected, 1.0)
        write_row(detected, (0, pair, direction), columns, in_fours, tallies.fractions, out)
