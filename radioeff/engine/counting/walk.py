"""The main loop of the exact method, over tiles of cores, arrival directions and antennas.

A tile is sixteen neighbouring cores, one in each SIMD lane. A pair is one combination of energy and Xmax. A tally
holds the probabilities of 0, 1, 2, … hits so far, and is settled once detection is certain. `search.py` arranges the
antennas in rows, with one antenna for each core. A row's geometry is the same for all pairs, so it is computed once
and held in a numbered slot. When a block of slots is full, its antennas are added to the tally of every pair.

The argument `footprint` is a named tuple, whose type selects the implementations of `narrow_reach`, `hold`,
`complete`, `pair_terms` and `held_signal`.

`mean` and `std` give an antenna's hit probability p and its standard deviation as functions of
ln(signal). `mean` may also be a `screening.Screen`, which wraps such a table.
"""

from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.counting.search import (
    AntennaInShowerPlane,
    Scene,
    antenna_in,
    drop_out_of_reach,
    in_shower_plane,
    is_in_reach,
    list_antennas,
    make_keys,
)
from radioeff.engine.counting.tallies import (
    BLOCK,
    AnyTable,
    Tallies,
    add_queued,
    begin,
    close_station,
    finish,
    is_settled,
    queue,
)
from radioeff.engine.response.shower_factor import FactorTable
from radioeff.engine.response.tables import ResponseTable
from radioeff.engine.simd.compiling import by_record, inlined, kernel
from radioeff.engine.simd.functions import smaller
from radioeff.engine.simd.lanes import Lanes, align_stack, any_less, convert, store
from radioeff.engine.simd.sorting import sort_further
from radioeff.numeric_types import Floats, Ints


class Work(NamedTuple):
    """The list of jobs for one call of the kernel. Each entry is one tile under a range of directions."""

    tile: Ints
    first_direction: Ints
    stop_direction: Ints


@by_record
def narrow_reach(footprint: Any, direction: int, is_open: Floats | None) -> Lanes:
    """Return each core's reach from the axis, for those pairs whose result is still open, or for all if None.

    From then on, the footprint may leave out any signal that is below the floor for all of those.
    """
    raise NotImplementedError


@by_record
def hold(footprint: Any, direction: int, in_plane: AntennaInShowerPlane, slot: int) -> bool:
    """Keep in a slot what all pairs share of each core's antenna. Return False if all are out of reach."""
    raise NotImplementedError


@by_record
def complete(footprint: Any, direction: int, held: int) -> None:
    """Finish the work that `hold` left undone on the first `held` slots.

    This is a separate step because the CPU overlaps the iterations of short loops.
    """
    raise NotImplementedError


@by_record
def pair_terms(footprint: Any, direction: int, pair: int) -> Any:
    """Return the terms of the signal that all antennas share, for one pair of energy and Xmax."""
    raise NotImplementedError


@by_record
def held_signal(footprint: Any, terms: Any, slot: int) -> tuple[Lanes, Lanes]:
    """Return ln(signal / threshold scale) of the antenna in a slot, and the index of its mix of channels."""
    raise NotImplementedError


@by_record
def add_block(
    mean: Any, std: AnyTable | None, footprint: Any, direction: int, held: int, is_last: bool, tallies: Tallies
) -> bool:
    """Add the antennas in the slots to every pair's tally, and return whether all tallies are settled.

    `is_last` says that no further antennas follow.
    """
    raise NotImplementedError


@add_block.register(FactorTable)
@add_block.register(ResponseTable)
def _add_by_queue(
    mean: AnyTable, std: AnyTable | None, footprint: Any, direction: int, held: int, is_last: bool, tallies: Tallies
) -> bool:
    """Add the antennas with p from a table: first find all their positions in it, then look them up."""
    all_settled = True
    for pair in range(len(tallies.is_open)):
        if not is_settled(tallies, pair):
            terms, queued = pair_terms(footprint, direction, pair), 0
            for slot in range(held):
                ln_signal, mix = held_signal(footprint, terms, slot)
                queued += queue(tallies, queued, ln_signal, mix, mean, std)  # no branch that could be mispredicted
            add_queued(tallies, pair, queued, mean, std)
            all_settled &= is_settled(tallies, pair)
    return all_settled


@inlined
def _open_reach_m(footprint: Any, scene: Scene, direction: int, is_open: Floats | None) -> Lanes:
    """Return each core's reach from the axis: the lesser of the direction's and of the footprint's own."""
    widest_m = convert(scene.directions.reach_m[direction], np.float32)
    return smaller(narrow_reach(footprint, direction, is_open), widest_m)


@inlined
def _tally_antennas(
    footprint: Any, scene: Scene, listed: int, direction: int, tallies: Tallies, mean: Any, std: AnyTable | None
) -> None:
    """Add the listed antennas to the tallies, block by block, until all tallies are settled or none is in reach."""
    reach_m, row = _open_reach_m(footprint, scene, direction, tallies.is_open), 0
    count = make_keys(scene, direction, listed, reach_m)
    # The rows before this one are in their final order. The antennas of a station must stay together, unsorted.
    ready = count if tallies.condition.stations_needed else 0
    while True:
        if row == ready:
            count = drop_out_of_reach(scene, row, count, reach_m) if row else count
            ready = sort_further(scene.search.keys, row, count)
        while count > row and not is_in_reach(scene, count - 1, reach_m):
            count -= 1
        held, station, station_ends = 0, -1, False
        while row < min(count, ready):
            own_station = scene.antennas.station[np.uint64(antenna_in(scene, row))]
            station_ends = station >= 0 and own_station != station
            if station_ends or held == BLOCK:
                break
            station, in_plane = own_station, in_shower_plane(scene, direction, row)
            # A row out of reach is held too, and then overwritten. A branch would often be mispredicted.
            held += hold(footprint, direction, in_plane, held) & any_less(in_plane.distance_m2, reach_m * reach_m)
            row += 1
        complete(footprint, direction, held)
        all_settled = add_block(mean, std, footprint, direction, held, row >= count, tallies)
        if all_settled or row >= count:
            return
        if station_ends:
            close_station(tallies, std)
        reach_m = _open_reach_m(footprint, scene, direction, tallies.is_open)


@kernel
def walk(
    footprint: Any, scene: Scene, work: Work, tallies: Tallies, mean: Any, std: AnyTable | None, out: Floats
) -> None:
    """Write the detection probability into out[variable, pair, direction, core], for every entry of `work`."""
    align_stack()
    for entry in range(len(work.tile)):
        tile = work.tile[entry]
        listed = list_antennas(scene, tile)
        for direction in range(work.first_direction[entry], work.stop_direction[entry]):
            begin(mean, std, tallies)
            _tally_antennas(footprint, scene, listed, direction, tallies, mean, std)
            finish(mean, std, tallies, direction, scene.tiles.columns[tile], out)


@kernel
def write_signals(footprint: Any, scene: Scene, work: Work, pairs: Ints, ln_signals: Floats, mixes: Ints) -> None:
    """Write the signals themselves, and count no hits. Each entry of `work` takes its first direction alone.

    `ln_signals` and `mixes` are pair × entry × antenna × lane, for the `pairs` with these numbers. The values of
    antennas that are out of reach are left as they are.
    """
    align_stack()
    _, entries, antennas, _ = ln_signals.shape
    for entry in range(entries):
        listed, direction = list_antennas(scene, work.tile[entry]), work.first_direction[entry]
        for row in range(make_keys(scene, direction, listed, _open_reach_m(footprint, scene, direction, None))):
            antenna = antenna_in(scene, row)
            if hold(footprint, direction, in_shower_plane(scene, direction, row), 0):
                complete(footprint, direction, 1)
                for place in range(len(pairs)):
                    at = (place * entries + entry) * antennas + antenna
                    ln_signal, mix = held_signal(footprint, pair_terms(footprint, direction, pairs[place]), 0)
                    store(ln_signals, at, ln_signal)
                    store(mixes, at, mix)
