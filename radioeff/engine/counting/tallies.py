"""The exact mean and standard deviation of the detection probability, for sixteen cores at a time.

A tally holds f[k] = P(fewer than k hits) for k = 0…count (see `hit_count.py`), and for the standard deviation also
the products E[f[k] f[l]]. Each value is a row of sixteen SIMD lanes. Each pair, that is, each combination of energy
and Xmax, has one tally of antennas and one of stations. An antenna with a hit probability p = 0 leaves a tally bit
for bit as it was, so skipping it changes no value.

The arguments `mean` and `std` are tables of the mean and the standard deviation of p against ln(signal). `std` is
None if no uncertainty is wanted. `mix` selects the table's part for the antenna's ratio of channels.

Usually the lanes are cores. With a shower factor, a random factor on the signal that all antennas share, the lanes are
a group of eight values of that factor for each of two neighbouring cores. A pair's tallies then come in several parts:
the part number 8 g + i is that of the group g, and of the cores 2 i and 2 i + 1.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from radioeff.engine.counting.hit_count import (
    HitCondition,
    add_to_tally,
    clear_tally,
    highest_six,
    put_back,
    with_antenna,
)
from radioeff.engine.response.shower_factor import FactorTable, at_factors, locate_factors
from radioeff.engine.response.tables import ResponseTable, interpolated, locate
from radioeff.engine.simd.compiling import by_record, inlined, kernel
from radioeff.engine.simd.functions import clipped
from radioeff.engine.simd.lanes import (
    LANES,
    Lanes,
    aligned_rows,
    any_less,
    convert,
    fma,
    if_less,
    load,
    neighbour_sums,
    sqrt,
    store,
    store_quarters,
)
from radioeff.numeric_types import Floats, Ints

AnyTable: TypeAlias = ResponseTable | FactorTable
BLOCK = 16  # antennas that are held at a time. With more, the walk would notice later that it can stop.
PARTS_PER_GROUP = LANES // 2
_CERTAIN = 2.0**-26  # below this, 1 − f is 1 in float32 whatever follows
_CERTAIN_WITH_STD = 1e-14  # the standard deviation is at most √f, so f must be smaller still


class Tallies(NamedTuple):
    """The working memory for one tile of cores under one arrival direction."""

    rows: Floats  # all tallies, one after another
    is_open: Floats  # pair × core: 1 while further antennas can change the result, and then 0
    indices: Ints  # a row for each antenna of the block that a tally needs: into the mean's table, then the std's
    fractions: Floats  # likewise
    parts: Ints  # the numbers of the parts that are in use; only 0 if the lanes are cores
    parts_each: int  # for which a pair has room
    by_part: Floats  # a row for each part of one group, for `by_core`
    condition: HitCondition
    station_row: int  # where the tally of stations starts, within `rows_each`
    rows_each: int  # for a tally of antennas and its tally of stations
    ln_floor: np.float32  # ln of the weakest signal that can give a hit


def make_tallies(
    pairs: int, cores: int, groups: int, condition: HitCondition, with_std: bool, precision: type, ln_floor: np.float32
) -> Tallies:
    """Allocate the tallies for a tile's first `cores` cores. With no `groups` of factors, the lanes are cores."""
    counts = (condition.antennas_needed, condition.stations_needed)
    # A tally has hits + 1 rows of f[k], and for the standard deviation (hits + 1)² more of products.
    inner, outer = ((hits + 1) * (hits + 2 if with_std else 1) for hits in counts)
    parts_each = PARTS_PER_GROUP * groups or 1
    parts = (PARTS_PER_GROUP * np.arange(groups)[:, None] + np.arange((cores + 1) // 2)).ravel() if groups else [0]
    return Tallies(
        rows=aligned_rows(pairs * parts_each * (inner + outer), precision),
        is_open=aligned_rows(pairs, np.float32).reshape(pairs, LANES),
        parts=np.asarray(parts, np.int64),
        parts_each=parts_each,
        by_part=aligned_rows(2 * PARTS_PER_GROUP, precision),
        indices=aligned_rows(2 * BLOCK, np.uint32),
        fractions=aligned_rows(2 * BLOCK, np.float32),
        condition=condition,
        station_row=inner,
        rows_each=inner + outer,
        ln_floor=ln_floor,
    )


@inlined
def first_row(tallies: Tallies, pair: int, part: int) -> int:
    """Return the row at which one part of a pair's tallies starts."""
    return (pair * tallies.parts_each + part) * tallies.rows_each


@inlined
def is_settled(tallies: Tallies, pair: int) -> bool:
    """Return whether further antennas can change none of a pair's results."""
    return not any_less(0.0, load(tallies.is_open, pair))


@inlined
def _set_settled(tallies: Tallies, pair: int, settled: bool) -> None:
    """Note for all cores at once whether a pair is settled."""
    store(tallies.is_open, pair, 0.0 if settled else 1.0)


@inlined
def _clear(rows: Floats, start: int, count: int, std: AnyTable | None) -> None:
    """Reset a tally, and its products if the standard deviation is wanted."""
    clear_tally(rows, start, count)
    if std is not None:
        for k in range(count + 1):
            for other in range(count + 1):
                store(rows, start + (k + 1) * (count + 1) + other, 1.0 if k and other else 0.0)


@inlined
def _add_to_products(rows: Floats, start: int, count: int, p: Lanes, p_squared: Lanes) -> None:
    """Add one antenna to the products E[f[k] f[l]], given E[p] and E[p²].

    The products follow the rows of f, as a square matrix. Each factor obeys the recursion of `hit_count.py`;
    multiplying the two gives one term in p and one in p².
    """
    width = count + 1
    for k in range(count, 0, -1):
        for at in range(start + (k + 1) * width + count, start + (k + 1) * width, -1):
            here = load(rows, at)
            one_hit = (load(rows, at - 1) - here) + (load(rows, at - width) - here)
            both_hit = load(rows, at - width - 1) - here - one_hit
            store(rows, at, fma(p_squared, both_hit, fma(p, one_hit, here)))


@inlined
def _read(rows: Floats, start: int, count: int, std: AnyTable | None) -> tuple[Lanes, Lanes]:
    """Return the probability of too few hits, and its variance."""
    missed = load(rows, start + count)
    if std is None:
        return missed, convert(0.0, rows)
    variance = load(rows, start + (count + 1) * (count + 2) - 1) - missed * missed
    return missed, if_less(missed, _CERTAIN_WITH_STD, 0.0, if_less(variance, 0.0, 0.0, variance))


@inlined
def _is_certain(missed: Lanes, std: AnyTable | None) -> bool:
    """Return whether a miss is so unlikely in every lane that further antennas cannot change the result."""
    return not any_less(_CERTAIN if std is None else _CERTAIN_WITH_STD / 2, missed)


@by_record
def begin(mean: Any, std: AnyTable | None, tallies: Tallies) -> None:
    """Reset all tallies, for a new tile or direction."""
    raise NotImplementedError


@begin.register(FactorTable)
@begin.register(ResponseTable)
def _clear_all(mean: AnyTable, std: AnyTable | None, tallies: Tallies) -> None:
    for pair in range(len(tallies.is_open)):
        _set_settled(tallies, pair, False)
        for part in tallies.parts:
            start = first_row(tallies, pair, part)
            _clear(tallies.rows, start, tallies.condition.antennas_needed, std)
            if tallies.condition.stations_needed:
                _clear(tallies.rows, start + tallies.station_row, tallies.condition.stations_needed, std)


@by_record
def _locate(table: AnyTable, ln_signal: Lanes, mix: Lanes, row: int, tallies: Tallies) -> bool:
    """Note where an antenna's p stands in a table, and return whether any lane is above the floor."""
    raise NotImplementedError


@_locate.register(ResponseTable)
def _locate_for_cores(table: ResponseTable, ln_signal: Lanes, mix: Lanes, row: int, tallies: Tallies) -> bool:
    locate(table, ln_signal, mix, tallies.ln_floor, row, tallies.indices, tallies.fractions)
    return bool(any_less(tallies.ln_floor, ln_signal))


@_locate.register(FactorTable)
def _locate_for_factors(table: FactorTable, ln_signal: Lanes, mix: Lanes, row: int, tallies: Tallies) -> bool:
    locate_factors(table, ln_signal, mix, row, tallies.indices, tallies.fractions)
    return bool(any_less(tallies.ln_floor - table.ln_largest_factor, ln_signal))


@by_record
def _look_up(table: AnyTable, row: int, part: int, tallies: Tallies) -> Lanes:
    """Return the table's value at the position that `_locate` noted in this row."""
    raise NotImplementedError


@_look_up.register(ResponseTable)
def _look_up_for_cores(table: ResponseTable, row: int, part: int, tallies: Tallies) -> Lanes:
    return interpolated(table.value_and_rise, row, tallies.indices, tallies.fractions)


@_look_up.register(FactorTable)
def _look_up_for_factors(table: FactorTable, row: int, part: int, tallies: Tallies) -> Lanes:
    return at_factors(
        table, row, 2 * (part % PARTS_PER_GROUP), part // PARTS_PER_GROUP, tallies.indices, tallies.fractions
    )


@inlined
def queue(tallies: Tallies, slot: int, ln_signal: Lanes, mix: Lanes, mean: AnyTable, std: AnyTable | None) -> bool:
    """Note an antenna's table positions in a slot of the queue, and return whether it can change the tally."""
    if std is not None:
        _locate(std, ln_signal, mix, BLOCK + slot, tallies)
    return bool(_locate(mean, ln_signal, mix, slot, tallies))


@inlined
def add_queued(tallies: Tallies, pair: int, queued: int, mean: AnyTable, std: AnyTable | None) -> None:
    """Add the first `queued` antennas of the queue to one pair's tallies, and note whether these are settled."""
    if queued:
        settled = tallies.condition.stations_needed == 0
        for part in tallies.parts:
            settled &= _add_queued_to_part(tallies, pair, part, queued, mean, std)
        _set_settled(tallies, pair, settled)


@inlined
def _add_queued_to_part(
    tallies: Tallies, pair: int, part: int, queued: int, mean: AnyTable, std: AnyTable | None
) -> bool:
    """Add the queued antennas to one tally, and return whether it is certain. Most of the time is spent here."""
    rows, count = tallies.rows, tallies.condition.antennas_needed
    start = first_row(tallies, pair, part)
    highest = highest_six(rows, start, count)
    if _is_certain(highest[-1], std):
        return True
    for slot in range(queued):
        p = convert(_look_up(mean, slot, part, tallies), rows)
        if std is not None:
            scatter = convert(_look_up(std, BLOCK + slot, part, tallies), rows)
            _add_to_products(rows, start, count, p, fma(scatter, scatter, p * p))
        highest = with_antenna(rows, start, count, highest, p)
        if _is_certain(highest[-1], std) and tallies.condition.stations_needed == 0:
            break
    put_back(rows, start, count, highest)
    return _is_certain(highest[-1], std)


@inlined
def close_station(tallies: Tallies, std: AnyTable | None) -> None:
    """Add the finished station to the tally of stations, as if it were one antenna, and reset the tally of antennas."""
    rows, stations_needed = tallies.rows, tallies.condition.stations_needed
    for pair in range(len(tallies.is_open) if stations_needed else 0):
        settled = True
        for part in tallies.parts:
            start = first_row(tallies, pair, part)
            missed, variance = _read(rows, start, tallies.condition.antennas_needed, std)
            p = 1.0 - missed
            if std is not None:
                _add_to_products(rows, start + tallies.station_row, stations_needed, p, fma(p, p, variance))
            settled &= _is_certain(add_to_tally(rows, start + tallies.station_row, stations_needed, p), std)
            _clear(rows, start, tallies.condition.antennas_needed, std)
        _set_settled(tallies, pair, settled)


@inlined
def _result(tallies: Tallies, pair: int, part: int, std: AnyTable | None) -> tuple[Lanes, Lanes]:
    """Return the probability that the trigger condition is not met, and its variance."""
    start = first_row(tallies, pair, part)
    if tallies.condition.stations_needed:
        return _read(tallies.rows, start + tallies.station_row, tallies.condition.stations_needed, std)
    return _read(tallies.rows, start, tallies.condition.antennas_needed, std)


@by_record
def finish(mean: Any, std: AnyTable | None, tallies: Tallies, direction: int, columns: Ints, out: Floats) -> None:
    """Close the last station, and write out[variable, pair, direction, column]: the mean and its deviation."""
    raise NotImplementedError


@finish.register(ResponseTable)
def _write_cores(
    mean: AnyTable, std: ResponseTable | None, tallies: Tallies, direction: int, columns: Ints, out: Floats
) -> None:
    close_station(tallies, std)
    in_fours = is_in_fours(columns)
    for pair in range(len(tallies.is_open)):
        missed, variance = _result(tallies, pair, 0, std)
        write_row(1.0 - missed, (0, pair, direction), columns, in_fours, tallies.fractions, out)
        if std is not None:
            write_row(sqrt(variance), (1, pair, direction), columns, in_fours, tallies.fractions, out)


@finish.register(FactorTable)
def _write_factors(
    mean: FactorTable, std: FactorTable | None, tallies: Tallies, direction: int, columns: Ints, out: Floats
) -> None:
    close_station(tallies, std)
    in_fours, by_part = is_in_fours(columns), tallies.by_part
    for pair in range(len(tallies.is_open)):
        for row in range(2 * PARTS_PER_GROUP):
            store(by_part, row, 0.0)
        for part in tallies.parts:
            missed, variance = _result(tallies, pair, part, std)
            group, row = divmod(part, PARTS_PER_GROUP)
            detected, weights = 1.0 - missed, load(mean.weights, group)
            store(by_part, row, fma(detected, weights, load(by_part, row)))
            if std is not None:
                square, row = fma(detected, detected, variance), row + PARTS_PER_GROUP
                store(by_part, row, fma(square, weights, load(by_part, row)))
        average = by_core(by_part, 0)
        write_row(clipped(average, 0.0, 1.0), (0, pair, direction), columns, in_fours, tallies.fractions, out)
        if std is not None:
            variance = clipped(by_core(by_part, PARTS_PER_GROUP) - average * average, 0.0, 1.0)
            write_row(sqrt(variance), (1, pair, direction), columns, in_fours, tallies.fractions, out)


@inlined
def by_core(by_part: Floats, first: int) -> Lanes:
    """Add up each core's eight lanes in the eight rows from `first` on, and return one row of sixteen cores."""
    return neighbour_sums(_sums_of_fours(by_part, first), _sums_of_fours(by_part, first + 4))


@inlined
def _sums_of_fours(rows: Floats, first: int) -> Lanes:
    """Add up every four neighbouring lanes in the four rows from `first` on."""
    lower = neighbour_sums(load(rows, first), load(rows, first + 1))
    return neighbour_sums(lower, neighbour_sums(load(rows, first + 2), load(rows, first + 3)))


@inlined
def is_in_fours(columns: Ints) -> bool:
    """Return whether every four lanes belong in adjacent columns. They are then stored with one instruction."""
    in_fours = len(columns) == LANES
    for lane in range(len(columns)):
        in_fours &= columns[lane] == columns[lane & ~3] + (lane & 3)
    return in_fours


@inlined
def write_row(
    values: Lanes, place: tuple[int, int, int], columns: Ints, in_fours: bool, scratch: Floats, out: Floats
) -> None:
    """Write lane i of `values` to out[variable, pair, direction, columns[i]]. `place` holds the first three."""
    (variable, pair, direction), (_, pairs, directions, cores) = place, out.shape
    if in_fours:
        start = ((variable * pairs + pair) * directions + direction) * cores
        store_quarters(out, start, columns, convert(values, out))
    else:
        store(scratch, 0, values)
        results = out[variable, pair, direction]
        for i in range(len(columns)):
            results[np.uint64(columns[i])] = scratch[i]


@kernel
def given_signals(
    ln_signals: Floats,
    mixes: Ints,
    station: Ints,
    cells: Ints,
    tallies: Tallies,
    mean: AnyTable,
    std: AnyTable | None,
    out: Floats,
) -> None:
    """Compute the detection probability from signals that are already known, so for any footprint.

    `ln_signals` and `mixes` are tile × antenna × lane, and the signals are already divided by the antennas' threshold
    scales. `cells` gives each lane's column in `out`.
    """
    for tile in range(len(ln_signals)):
        begin(mean, std, tallies)
        open_station = -1
        for antenna in range(len(station)):
            row = tile * len(station) + antenna
            if not is_settled(tallies, 0) and queue(tallies, 0, load(ln_signals, row), load(mixes, row), mean, std):
                if station[antenna] != open_station:
                    close_station(tallies, std)
                    open_station = station[antenna]
                add_queued(tallies, 0, 1, mean, std)
        finish(mean, std, tallies, 0, cells[tile * LANES : (tile + 1) * LANES], out)
