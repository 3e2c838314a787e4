"""The walk over tiles of cores, directions and antennas, which all fused footprints share.

A footprint's kernel is a named record, with its own `hold`, `complete`, `pair_terms` and `held_signal`.
"""

from typing import Any, NamedTuple

import numpy as np

from radioeff.engine.counting.hit_count import highest_four, put_back, with_antenna
from radioeff.engine.counting.tallies import (
    AnyTable,
    Tallies,
    add_queued,
    begin,
    close_station,
    finish,
    is_certain,
    queue,
)
from radioeff.engine.response.polynomials import PiecewisePolynomial, four_p
from radioeff.engine.response.shower_factor import FactorTable
from radioeff.engine.response.tables import ResponseTable
from radioeff.engine.simd.compiling import by_record, inlined, kernel
from radioeff.engine.simd.functions import maximum
from radioeff.engine.simd.lanes import (
    Lanes,
    align_stack,
    any_less,
    convert,
    fma,
    load,
    store,
)
from radioeff.numeric_types import Floats, Ints

_RINGS = 64


class Antennas(NamedTuple):
    """Sorted by station."""

    position_m: Floats
    ln_threshold: Floats
    station: Ints


class Directions(NamedTuple):
    vxb: Floats  # direction × (east, north, up)
    vxvxb: Floats
    source: Floats
    reach_m: Floats  # from the axis


class Tiles(NamedTuple):
    """Sixteen cores each."""

    cores_m: Floats  # tile × (east, north) × lane
    columns: Ints  # where in the result each lane goes
    centre_m: Floats
    search_radius_m: Floats  # on the ground, around the centre
    tan_zenith: Floats  # how much each metre of an antenna's height adds to that radius


class Work(NamedTuple):
    """Each entry is one tile under a run of directions."""

    tile: Ints
    first_direction: Ints
    stop_direction: Ints


class AntennaSearch(NamedTuple):
    """For sorting antennas into rings."""

    ordered: Ints
    within: Ints
    ring: Ints
    ring_start: Ints
    ring_m: float


class Scene(NamedTuple):
    antennas: Antennas
    directions: Directions
    tiles: Tiles
    search: AntennaSearch


class AntennaInShowerPlane(NamedTuple):
    """One antenna in the shower planes of a tile's cores."""

    vxb_m: Lanes
    vxvxb_m: Lanes
    distance_m2: Lanes
    along_m: Lanes
    height_m: float


def make_search(antennas: int, ring_m: float) -> AntennaSearch:
    ordered, within, ring, ring_start = np.empty((4, antennas + _RINGS + 1), np.int64)
    return AntennaSearch(ordered, within, ring, ring_start, ring_m)


@by_record
def hold(footprint: Any, direction: int, place: AntennaInShowerPlane, ln_threshold: float, slot: int) -> bool:
    """Keep in a slot what all pairs of energy and Xmax share of one antenna. False if it is out of reach."""
    raise NotImplementedError


@by_record
def complete(footprint: Any, direction: int, held: int) -> None:
    """What `hold` has left undone, in short loops whose steps overlap. Slots up to a multiple of four get no signal."""
    raise NotImplementedError


@by_record
def pair_terms(footprint: Any, direction: int, pair: int) -> Any:
    """What all antennas share of one pair of energy and Xmax."""
    raise NotImplementedError


@by_record
def held_signal(footprint: Any, terms: Any, slot: int) -> tuple[Lanes, Lanes]:
    """ln(S / threshold scale) of a held antenna, and its mix of channels."""
    raise NotImplementedError


@by_record
def _add_block(
    mean: AnyTable, std: AnyTable | None, footprint: Any, direction: int, held: int, tallies: Tallies
) -> bool:
    """Enter the antennas that are held. Returns whether every tally is settled."""
    raise NotImplementedError


@_add_block.register(PiecewisePolynomial)
def _add_in_fours(
    mean: PiecewisePolynomial, std: None, footprint: Any, direction: int, held: int, tallies: Tallies
) -> bool:
    """The hot loop. From ln S to the tally, nothing leaves the registers."""
    rows, count, ln_floor, all_settled = tallies.rows, tallies.condition.antennas_needed, tallies.ln_floor, True
    for pair in range(len(tallies.settled)):
        if tallies.settled[pair]:
            continue
        terms, start, settled = pair_terms(footprint, direction, pair), pair * tallies.rows_each, False
        highest = highest_four(rows, start, count)
        for slot in range(0, held, 4):
            a, b = held_signal(footprint, terms, slot)[0], held_signal(footprint, terms, slot + 1)[0]
            c, d = held_signal(footprint, terms, slot + 2)[0], held_signal(footprint, terms, slot + 3)[0]
            if any_less(ln_floor, maximum(maximum(a, b), maximum(c, d))):
                a, b, c, d = four_p(mean, (a, b, c, d), ln_floor)
                highest = with_antenna(rows, start, count, with_antenna(rows, start, count, highest, a), b)
                highest = with_antenna(rows, start, count, with_antenna(rows, start, count, highest, c), d)
                if settled := tallies.condition.stations_needed == 0 and is_certain(highest[3], None):
                    break
        put_back(rows, start, count, highest)
        tallies.settled[pair] = settled
        all_settled &= settled
    return all_settled


@_add_block.register(FactorTable)
@_add_block.register(ResponseTable)
def _add_by_queue(
    mean: AnyTable, std: AnyTable | None, footprint: Any, direction: int, held: int, tallies: Tallies
) -> bool:
    all_settled = True
    for pair in range(len(tallies.settled)):
        if not tallies.settled[pair]:
            terms, queued = pair_terms(footprint, direction, pair), 0
            for slot in range(held):
                ln_signal, mix = held_signal(footprint, terms, slot)
                queued += queue(tallies, queued, ln_signal, mix, mean, std)  # no branch that could be mispredicted
            add_queued(tallies, pair, queued, mean, std)
            all_settled &= tallies.settled[pair]
    return all_settled


@inlined
def antenna_in_shower_plane(scene: Scene, tile: int, direction: int, antenna: int) -> AntennaInShowerPlane:
    """Differences are taken in float64, so large coordinates cost no precision."""
    at_m = scene.antennas.position_m[antenna]
    east_m = at_m[0] - load(scene.tiles.cores_m, 2 * tile)
    north_m = at_m[1] - load(scene.tiles.cores_m, 2 * tile + 1)
    vxb_m = _component(scene.directions.vxb[direction], east_m, north_m, at_m[2])
    vxvxb_m = _component(scene.directions.vxvxb[direction], east_m, north_m, at_m[2])
    along_m = _component(scene.directions.source[direction], east_m, north_m, at_m[2])
    return AntennaInShowerPlane(vxb_m, vxvxb_m, fma(vxb_m, vxb_m, vxvxb_m * vxvxb_m), along_m, at_m[2])


@inlined
def _component(axis: Floats, east_m: Lanes, north_m: Lanes, up_m: float) -> Lanes:
    return convert(fma(east_m, axis[0], fma(north_m, axis[1], up_m * axis[2])), np.float32)


@inlined
def _tally_antennas(
    footprint: Any,
    scene: Scene,
    tile: int,
    direction: int,
    count: int,
    tallies: Tallies,
    mean: AnyTable,
    std: AnyTable | None,
) -> None:
    antennas, reach_m = scene.antennas, scene.directions.reach_m[direction]
    station, held = -1, 0
    for antenna in scene.search.ordered[:count]:
        place = antenna_in_shower_plane(scene, tile, direction, antenna)
        if not any_less(place.distance_m2, reach_m * reach_m):
            continue
        new_station = station >= 0 and antennas.station[antenna] != station
        if held == tallies.block or new_station:
            complete(footprint, direction, held)
            all_settled, held = _add_block(mean, std, footprint, direction, held, tallies), 0
            if all_settled:
                break
            if new_station:
                close_station(tallies, std)
        station = antennas.station[antenna]
        held += hold(footprint, direction, place, antennas.ln_threshold[antenna], held)
    complete(footprint, direction, held)
    _add_block(mean, std, footprint, direction, held, tallies)


@inlined
def _nearest_first(scene: Scene, tile: int, by_station: bool) -> int:
    """List the antennas within the search radius in `search.ordered`, ring by ring, and count them.

    Strong antennas then come first and settle tallies early. Stations must stay together instead.
    """
    tiles, search = scene.tiles, scene.search
    east_m, north_m = tiles.centre_m[tile, 0], tiles.centre_m[tile, 1]
    radius_m, tan_zenith = tiles.search_radius_m[tile], tiles.tan_zenith[tile]
    search.ring_start[: _RINGS + 1] = 0
    count = 0
    for antenna in range(len(scene.antennas.station)):
        at_m = scene.antennas.position_m[antenna]
        distance_m2 = (at_m[0] - east_m) ** 2 + (at_m[1] - north_m) ** 2
        if distance_m2 <= (radius_m + abs(at_m[2]) * tan_zenith) ** 2:
            search.within[count] = antenna
            search.ring[count] = 0 if by_station else int(min(np.sqrt(distance_m2) / search.ring_m, _RINGS - 1))
            search.ring_start[search.ring[count] + 1] += 1
            count += 1
    for ring in range(_RINGS):
        search.ring_start[ring + 1] += search.ring_start[ring]
    for i in range(count):
        search.ordered[search.ring_start[search.ring[i]]] = search.within[i]
        search.ring_start[search.ring[i]] += 1
    return count


@kernel
def walk(
    footprint: Any, scene: Scene, work: Work, tallies: Tallies, mean: AnyTable, std: AnyTable | None, out: Floats
) -> None:
    """Fill out[variable, pair, direction, core]."""
    align_stack()
    for entry in range(len(work.tile)):
        tile = work.tile[entry]
        count = _nearest_first(scene, tile, tallies.condition.stations_needed > 0)
        for direction in range(work.first_direction[entry], work.stop_direction[entry]):
            begin(tallies, std)
            _tally_antennas(footprint, scene, tile, direction, count, tallies, mean, std)
            finish(tallies, mean, std, out, direction, scene.tiles.columns[tile])


@kernel
def write_signals(footprint: Any, scene: Scene, first_direction: int, ln_signals: Floats, mixes: Ints) -> None:
    """Fill both as [pair, direction, tile, antenna, lane] wherever an antenna is in reach."""
    align_stack()
    pairs, directions, tiles, antennas, _ = ln_signals.shape
    for number in range(directions):
        direction = first_direction + number
        reach_m = scene.directions.reach_m[direction]
        for tile in range(tiles):
            for antenna in range(antennas):
                place = antenna_in_shower_plane(scene, tile, direction, antenna)
                near = any_less(place.distance_m2, reach_m * reach_m)
                if near and hold(footprint, direction, place, scene.antennas.ln_threshold[antenna], 0):
                    complete(footprint, direction, 1)
                    for pair in range(pairs):
                        at = ((pair * directions + number) * tiles + tile) * antennas + antenna
                        ln_signal, mix = held_signal(footprint, pair_terms(footprint, direction, pair), 0)
                        store(ln_signals, at, ln_signal)
                        store(mixes, at, mix)
