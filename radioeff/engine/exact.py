"""Exact mean and standard deviation for sixteen cores at a time.

A tally holds f[k] = P(fewer than k hits) for k = 0…count, and with the standard deviation also
E[f[k] f[l]]. Each (energy, Xmax) pair has one tally of antennas and one of stations. An antenna
with p = 0 leaves a tally bit for bit as it was, so skipping it changes no value.
"""

from typing import NamedTuple

import numpy as np

from radioeff.engine.compiling import inlined, kernel
from radioeff.engine.lanes import LANES, Lanes, any_less, convert, fma, if_less, load, reinterpret, sqrt, store
from radioeff.engine.response_tables import Table, interpolated, locate
from radioeff.model.geometry import ON_AXIS_M
from radioeff.numeric_types import Bools, Floats, Ints

BLOCK = 16  # antennas whose geometry is worked out at a time
RINGS = 64
_RING_M = 40.0
_NEVER = 1e-20  # stands for f[0] = 0, and keeps the tallies clear of slow subnormal numbers
_CERTAIN = 2.0**-26  # below this, 1 − f is 1 in float32 whatever follows
_CERTAIN_WITH_STD = 1e-14


class Tallies(NamedTuple):
    rows: Floats
    settled: Bools  # per tally: further antennas cannot change the result
    geometry: Floats  # three rows for each antenna of the block in hand
    indices: Ints  # a row for each of them that a tally needs: into the mean's table, then the std's
    fractions: Floats  # likewise
    min_antennas: int
    min_stations: int  # 0 for a plain count
    station_row: int  # where the tally of stations starts, within `rows_each`
    rows_each: int
    ln_floor: np.float32


class Antennas(NamedTuple):
    """Sorted by station."""

    position_m: Floats
    ln_threshold: Floats
    station: Ints


class Gaussian(NamedTuple):
    """The built-in footprint along a row of directions."""

    axes: Floats  # direction × (v×B, v×v×B) × (east, north, up)
    geomagnetic: Floats  # g sin α
    reach_m: Floats
    coefficients: Floats  # direction × (energy, Xmax) pair × (ln scale, a, b)
    c0: float
    r0_m: float
    r1_m: float


@inlined
def _clear(rows: Floats, start: int, count: int, std: Table | None) -> None:
    store(rows, start, _NEVER)
    for k in range(1, count + 1):
        store(rows, start + k, 1.0)
    if std is not None:
        for k in range(count + 1):
            for other in range(count + 1):
                store(rows, start + (k + 1) * (count + 1) + other, 1.0 if k and other else 0.0)


@inlined
def _add(rows: Floats, start: int, count: int, p: Lanes) -> Lanes:
    below = load(rows, start)
    updated = below
    for k in range(start + 1, start + count + 1):
        here = load(rows, k)
        updated = fma(p, below - here, here)
        store(rows, k, updated)
        below = here
    return updated


@inlined
def _add_to_products(rows: Floats, start: int, count: int, p: Lanes, p_squared: Lanes) -> None:
    width = count + 1
    for k in range(count, 0, -1):
        for at in range(start + (k + 1) * width + count, start + (k + 1) * width, -1):
            here = load(rows, at)
            one_hit = (load(rows, at - 1) - here) + (load(rows, at - width) - here)
            both_hit = load(rows, at - width - 1) - here - one_hit
            store(rows, at, fma(p_squared, both_hit, fma(p, one_hit, here)))


@inlined
def _read(rows: Floats, start: int, count: int, std: Table | None) -> tuple[Lanes, Lanes]:
    """P(too few) and its variance."""
    missed = load(rows, start + count)
    if std is None:
        return missed, convert(0.0, rows)
    variance = load(rows, start + (count + 1) * (count + 2) - 1) - missed * missed
    return missed, if_less(missed, _CERTAIN_WITH_STD, 0.0, if_less(variance, 0.0, 0.0, variance))


@inlined
def _is_certain(missed: Lanes, std: Table | None) -> bool:
    return not any_less(_CERTAIN if std is None else _CERTAIN_WITH_STD / 2, missed)


@inlined
def _begin(tallies: Tallies, std: Table | None) -> None:
    for tally in range(len(tallies.settled)):
        start = tally * tallies.rows_each
        tallies.settled[tally] = False
        _clear(tallies.rows, start, tallies.min_antennas, std)
        if tallies.min_stations:
            _clear(tallies.rows, start + tallies.station_row, tallies.min_stations, std)


@inlined
def _queue(tallies: Tallies, slot: int, ln_signal: Lanes, mean: Table, std: Table | None) -> bool:
    """Note where an antenna's p stands in the tables. Returns whether any lane is above the floor."""
    locate(mean, ln_signal, tallies.ln_floor, slot, tallies.indices, tallies.fractions)
    if std is not None:
        locate(std, ln_signal, tallies.ln_floor, BLOCK + slot, tallies.indices, tallies.fractions)
    return bool(any_less(tallies.ln_floor, ln_signal))


@inlined
def _add_queued(tallies: Tallies, tally: int, queued: int, mean: Table, std: Table | None) -> None:
    """The hot loop. The four highest counts stay in registers; for a lower `min_antennas`, some are f[0]."""
    rows, start, count = tallies.rows, tally * tallies.rows_each, tallies.min_antennas
    in_memory = max(count - 4, 0)
    at_1, at_2, at_3, at_4 = start + max(count - 3, 0), start + max(count - 2, 0), start + count - 1, start + count
    f1, f2, f3, f4 = load(rows, at_1), load(rows, at_2), load(rows, at_3), load(rows, at_4)
    for slot in range(queued):
        p = convert(interpolated(mean.value_and_rise, slot, tallies.indices, tallies.fractions), rows)
        if std is not None:
            scatter = convert(interpolated(std.value_and_rise, BLOCK + slot, tallies.indices, tallies.fractions), rows)
            _add_to_products(rows, start, count, p, fma(scatter, scatter, p * p))
        f0 = load(rows, start + in_memory)
        if in_memory:
            _add(rows, start, in_memory, p)
        f1, f2, f3, f4 = fma(p, f0 - f1, f1), fma(p, f1 - f2, f2), fma(p, f2 - f3, f3), fma(p, f3 - f4, f4)
        if _is_certain(f4, std) and tallies.min_stations == 0:
            tallies.settled[tally] = True
            break
    store(rows, at_1, f1)
    store(rows, at_2, f2)
    store(rows, at_3, f3)
    store(rows, at_4, f4)


@inlined
def _close_station(tallies: Tallies, std: Table | None) -> None:
    """A station enters the outer tally as one antenna would."""
    rows = tallies.rows
    for tally in range(len(tallies.settled) if tallies.min_stations else 0):
        start = tally * tallies.rows_each
        missed, variance = _read(rows, start, tallies.min_antennas, std)
        p = 1.0 - missed
        if std is not None:
            _add_to_products(rows, start + tallies.station_row, tallies.min_stations, p, fma(p, p, variance))
        tallies.settled[tally] = _is_certain(_add(rows, start + tallies.station_row, tallies.min_stations, p), std)
        _clear(rows, start, tallies.min_antennas, std)


@inlined
def _finish(tallies: Tallies, std: Table | None, out: Floats, direction: int, cores: Ints) -> None:
    """Write out[variable, tally, direction, core] for the lanes' cores."""
    _close_station(tallies, std)
    for tally in range(len(tallies.settled)):
        start, count = tally * tallies.rows_each, tallies.min_antennas
        if tallies.min_stations:
            start, count = start + tallies.station_row, tallies.min_stations
        missed, variance = _read(tallies.rows, start, count, std)
        _scatter(1.0 - missed, tallies.fractions, cores, out[0, tally, direction])
        if std is not None:
            _scatter(sqrt(variance), tallies.fractions, cores, out[1, tally, direction])


@inlined
def _scatter(values: Lanes, scratch: Floats, places: Ints, out: Floats) -> None:
    store(scratch, 0, values)
    for i in range(len(places)):
        out[np.uint64(places[i])] = scratch[i]


@inlined
def _ln(x: Lanes) -> Lanes:
    """Natural logarithm of positive float32, by the series of artanh on a mantissa near 1."""
    shifted = reinterpret(x, np.uint32) + (0x3F800000 - 0x3F3504F3)
    exponent = convert(shifted >> 23, np.float32) - 127.0
    mantissa = reinterpret((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    return fma(exponent, np.log(2.0), s * fma(s2, fma(s2, fma(s2, 2 / 7, 2 / 5), 2 / 3), 2.0))


@inlined
def _add_block(tallies: Tallies, held: int, coefficients: Floats, mean: Table, std: Table | None) -> bool:
    """Enter the antennas whose geometry is held. Returns whether every tally is settled."""
    geometry, all_settled = tallies.geometry, True
    for tally in range(len(tallies.settled)):
        if not tallies.settled[tally]:
            ln_scale, a, b = coefficients[tally, 0], coefficients[tally, 1], coefficients[tally, 2]
            queued = 0
            for row in range(0, 3 * held, 3):
                ln_signal = fma(
                    load(geometry, row + 2), a, fma(load(geometry, row + 1), b, load(geometry, row) + ln_scale)
                )
                queued += _queue(tallies, queued, ln_signal, mean, std)  # no branch that could be mispredicted
            _add_queued(tallies, tally, queued, mean, std)
            all_settled &= tallies.settled[tally]
    return all_settled


@inlined
def _tally_gaussian(
    footprint: Gaussian,
    direction: int,
    east_m: Lanes,
    north_m: Lanes,
    antennas: Antennas,
    candidates: Ints,
    tallies: Tallies,
    mean: Table,
    std: Table | None,
) -> None:
    vxb, vxvxb = footprint.axes[direction, 0], footprint.axes[direction, 1]
    geomagnetic, reach_m = footprint.geomagnetic[direction], footprint.reach_m[direction]
    coefficients = footprint.coefficients[direction]
    _begin(tallies, std)
    station, held = -1, 0
    for antenna in candidates:
        # Differences are taken in float64, so large coordinates cost no precision.
        at_m = antennas.position_m[antenna]
        to_east, to_north = at_m[0] - east_m, at_m[1] - north_m
        x = convert(fma(to_east, vxb[0], fma(to_north, vxb[1], at_m[2] * vxb[2])), np.float32)
        y = convert(fma(to_east, vxvxb[0], fma(to_north, vxvxb[1], at_m[2] * vxvxb[2])), np.float32)
        r_squared = fma(x, x, y * y)
        if not any_less(r_squared, reach_m * reach_m):
            continue
        new_station = antennas.station[antenna] != station
        if held == BLOCK or (held and new_station):
            all_settled, held = _add_block(tallies, held, coefficients, mean, std), 0
            if all_settled:
                break
            if new_station:
                _close_station(tallies, std)
        station = antennas.station[antenna]

        r = sqrt(r_squared)
        per_r = geomagnetic / r
        # K² as a sum of squares loses nothing where the two emissions cancel.
        along = footprint.c0 + if_less(r, ON_AXIS_M, 0.0, x * per_r)
        across = if_less(r, ON_AXIS_M, geomagnetic, y * per_r)
        ln_gain = fma(_ln(fma(along, along, fma(across, across, 1e-36))), 0.5, -antennas.ln_threshold[antenna])
        linear = r - footprint.r0_m
        store(tallies.geometry, 3 * held, ln_gain)
        store(tallies.geometry, 3 * held + 1, linear)
        store(tallies.geometry, 3 * held + 2, linear * (r + (footprint.r0_m - 2 * footprint.r1_m)))
        held += 1
    _add_block(tallies, held, coefficients, mean, std)


@inlined
def _nearest_first(antennas: Antennas, search: Floats, by_station: bool, found: Ints) -> int:
    """List the antennas within the search radius in found[0], ring by ring around its centre.

    Strong antennas then come first and settle tallies early. Stations must stay together instead.
    """
    east_m, north_m, radius_m, tan_zenith = search[0], search[1], search[2], search[3]
    ordered, within, rings, ring_start = found[0], found[1], found[2], found[3]
    ring_start[: RINGS + 1] = 0
    count = 0
    for antenna in range(len(antennas.station)):
        at_m = antennas.position_m[antenna]
        distance_m2 = (at_m[0] - east_m) ** 2 + (at_m[1] - north_m) ** 2
        if distance_m2 <= (radius_m + abs(at_m[2]) * tan_zenith) ** 2:
            within[count] = antenna
            rings[count] = 0 if by_station else int(min(np.sqrt(distance_m2) / _RING_M, RINGS - 1))
            ring_start[rings[count] + 1] += 1
            count += 1
    for ring in range(RINGS):
        ring_start[ring + 1] += ring_start[ring]
    for i in range(count):
        ordered[ring_start[rings[i]]] = within[i]
        ring_start[rings[i]] += 1
    return count


@kernel
def gaussian_tiles(
    footprint: Gaussian,
    work: Ints,
    tiles_m: Floats,
    tile_cores: Ints,
    search: Floats,
    antennas: Antennas,
    found: Ints,
    tallies: Tallies,
    mean: Table,
    std: Table | None,
    out: Floats,
) -> None:
    """Each row of `work` is a tile of cores (tile × (east, north) × lane), and a first and a stop direction.

    `search` holds each tile's centre, the radius on the ground to search for antennas, and tan θ.
    `tile_cores` says where in `out` each lane goes.
    """
    for row in range(len(work)):
        tile = work[row, 0]
        east_m, north_m = load(tiles_m, 2 * tile), load(tiles_m, 2 * tile + 1)
        candidates = found[0][: _nearest_first(antennas, search[tile], tallies.min_stations > 0, found)]
        for direction in range(work[row, 1], work[row, 2]):
            _tally_gaussian(footprint, direction, east_m, north_m, antennas, candidates, tallies, mean, std)
            _finish(tallies, std, out, direction, tile_cores[tile])


@kernel
def given_signals(
    ln_signals: Floats, station: Ints, cells: Ints, tallies: Tallies, mean: Table, std: Table | None, out: Floats
) -> None:
    """Any footprint: `ln_signals` is tile × antenna × lane, already divided by the threshold scales."""
    for tile in range(len(ln_signals)):
        _begin(tallies, std)
        open_station = -1
        for antenna in range(len(station)):
            ln_signal = load(ln_signals, tile * len(station) + antenna)
            if not tallies.settled[0] and _queue(tallies, 0, ln_signal, mean, std):
                if station[antenna] != open_station:
                    _close_station(tallies, std)
                    open_station = station[antenna]
                _add_queued(tallies, 0, 1, mean, std)
        _finish(tallies, std, out, 0, cells[tile * LANES : (tile + 1) * LANES])
