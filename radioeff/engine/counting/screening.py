"""A shortcut for the mean over the shower factor: two counts of antennas decide most cells without a tally.

With a shower factor, every core needs a tally of its own. But most showers of a grid are far above or far below the
threshold. So two kinds of antennas are counted first, for all sixteen cores of a tile at once:

- A *sure* antenna has so strong a signal that it is hit at any factor. With enough of them, the result is 1.
- A *possible* antenna is above the floor at the largest factor. With too few of them, the result is 0.

Only the other cores get a tally. The shortcut serves a trigger without stations, if no uncertainty is wanted.
"""

from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.counting.hit_count import clear_tally
from radioeff.engine.counting.tallies import Tallies, add_queued_to_core, begin, finish, queue
from radioeff.engine.counting.walk import add_block, held_signal, pair_terms
from radioeff.engine.response.shower_factor import FactorTable
from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.lanes import LANES, aligned_rows, any_less, if_less, load, store, total
from radioeff.numeric_types import Bools, Floats, Ints

_NEGLECTED_MISS = 2.0**-23  # the most by which a result that is set to 1 may be too high: the precision of float32


class Screen(NamedTuple):
    """A table of the hit probability, with the limits and the working memory for counting antennas."""

    table: FactorTable
    ln_sure: np.float32  # ln of the signal above which an antenna is sure; infinite if none ever is
    ln_possible: np.float32
    sure: Floats  # the count so far, as pair × core
    possible: Floats  # likewise
    has_tallies: Bools  # per pair: its tallies have been cleared for this tile and direction


def make_screen(table: FactorTable, tallies: Tallies) -> Screen:
    """Return the screen for this table and these tallies."""
    pairs = len(tallies.settled)
    # The trigger fails only if one of the sure antennas is missed, so at most with the sum of their probabilities.
    ln_sure = table.ln_signal_missed_at_most(_NEGLECTED_MISS / tallies.condition.antennas_needed)
    return Screen(
        table=table,
        ln_sure=np.float32(ln_sure),
        ln_possible=tallies.ln_floor - table.ln_largest_factor,
        sure=aligned_rows(pairs, np.float32),
        possible=aligned_rows(pairs, np.float32),
        has_tallies=np.zeros(pairs, bool),
    )


@begin.register(Screen)
def _begin(screen: Screen, std: None, tallies: Tallies) -> None:
    """Reset the counts. A tally is cleared only when it turns out to be needed."""
    for pair in range(len(tallies.settled)):
        tallies.settled[pair] = screen.has_tallies[pair] = False
        store(screen.sure, pair, 0.0)
        store(screen.possible, pair, 0.0)


@add_block.register(Screen)
def _add_block(
    screen: Screen, std: None, footprint: Any, direction: int, held: int, is_last: bool, tallies: Tallies
) -> bool:
    """Count the held antennas for every pair, and add them to the tallies of the cores that stay undecided."""
    needed = tallies.condition.antennas_needed
    least_possible = needed if is_last else 0  # Further antennas may still make up the number.
    all_settled = True
    for pair in range(len(tallies.settled)):
        if tallies.settled[pair]:
            continue
        terms = pair_terms(footprint, direction, pair)
        _count(screen, footprint, terms, held, pair, needed)
        sure = load(screen.sure, pair)
        if any_less(if_less(load(screen.possible, pair), least_possible, needed, sure), needed):
            queued = 0
            for slot in range(held):
                ln_signal, mix = held_signal(footprint, terms, slot)
                queued += queue(tallies, queued, if_less(sure, needed, ln_signal, -np.inf), mix, screen.table, None)
            _tally_undecided(screen, tallies, pair, queued, least_possible)
        tallies.settled[pair] = not any_less(load(screen.sure, pair), needed)
        all_settled &= tallies.settled[pair]
    return all_settled


@inlined
def _count(screen: Screen, footprint: Any, terms: Any, held: int, pair: int, needed: int) -> None:
    """Add the held antennas to one pair's counts, and stop when every core has enough sure ones."""
    sure, possible = load(screen.sure, pair), load(screen.possible, pair)
    for slot in range(held):
        ln_signal, _ = held_signal(footprint, terms, slot)
        sure += if_less(screen.ln_sure, ln_signal, 1.0, 0.0)
        possible += if_less(screen.ln_possible, ln_signal, 1.0, 0.0)
        if not any_less(sure, needed):
            break
    store(screen.sure, pair, sure)
    store(screen.possible, pair, possible)


@inlined
def _tally_undecided(screen: Screen, tallies: Tallies, pair: int, queued: int, least_possible: int) -> None:
    """Add the queued antennas to the tallies of one pair's undecided cores. A decided core never needs them again."""
    needed = tallies.condition.antennas_needed
    for core in range(LANES):
        cell = np.uint64(pair * LANES + core)
        if core >= tallies.cores:  # A single shower fills all lanes with the same core.
            screen.sure[cell] = screen.sure[pair * LANES]
        elif screen.sure[cell] < needed and screen.possible[cell] >= least_possible:
            if not screen.has_tallies[pair]:
                clear_tally(tallies.rows, (pair * tallies.cores + core) * tallies.rows_each, needed)
            if add_queued_to_core(tallies, pair, core, queued, screen.table, None):
                screen.sure[cell] = needed  # Many weaker antennas have made the detection certain.
    screen.has_tallies[pair] = True


@finish.register(Screen)
def _finish(screen: Screen, std: None, tallies: Tallies, direction: int, columns: Ints, out: Floats) -> None:
    """Write 1, 0 or the tally's mean over the shower factors into out[0, pair, direction, column]."""
    needed, weights = tallies.condition.antennas_needed, load(screen.table.weights, 0)
    for pair in range(len(tallies.settled)):
        results = out[0, pair, direction]
        if tallies.settled[pair]:
            for column in columns:
                results[np.uint64(column)] = 1.0
            continue
        for core in range(len(columns)):
            cell, column = np.uint64(pair * LANES + core), np.uint64(columns[core])
            if screen.sure[cell] >= needed:
                results[column] = 1.0
            elif screen.possible[cell] < needed:
                results[column] = 0.0
            else:
                missed = load(tallies.rows, (pair * tallies.cores + core) * tallies.rows_each + needed)
                results[column] = total(weights * (1.0 - missed))
