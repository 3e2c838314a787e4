"""The compiled version of the emission footprint: tables for a grid. `emission_showers.py` serves single showers.

A table serves the antennas near one horizontal plane. Its nodes lie on the coordinates u, along the axis, and v, away
from it; `emission_tables.py` defines these, with c and ρ. Each node holds harmonics: the Fourier coefficients of the
squared signal in the angle φ around the axis (`emission_peaks.py`).

`counting/walk.py` calls the registered functions, for sixteen cores at a time, one in each SIMD lane. A slot
holds one antenna's values for each core. A pair is one combination of energy and Xmax.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from radioeff.engine.counting.search import AntennaInShowerPlane
from radioeff.engine.counting.tallies import BLOCK
from radioeff.engine.counting.walk import complete, held_signal, hold, narrow_reach, pair_terms
from radioeff.engine.footprints.emission_peaks import (
    CHANNEL_HARMONICS,
    LONE_CHANNEL_HARMONICS,
    Filters,
    channel_filters,
    harmonics_of,
    vector_filters,
)
from radioeff.engine.footprints.emission_showers import integrals_in_blocks
from radioeff.engine.footprints.emission_tables import (
    LEAST_C,
    MOST_C,
    Frame,
    Nodes,
    nodes_of,
    spectrum_table,
)
from radioeff.engine.footprints.interface import Batch, Kernel
from radioeff.engine.response.mixes import MIX_STEPS, ratio_steps
from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.functions import absolute, clipped, larger, ln, plus_product, smaller
from radioeff.engine.simd.lanes import (
    LANES,
    Lanes,
    aligned_rows,
    any_less,
    convert,
    fma,
    if_less,
    load,
    load_at,
    sqrt,
    store,
    transpose,
)
from radioeff.model.detector import Detector
from radioeff.model.footprints.emission import (
    EmissionFootprint,
    energy_factor,
)
from radioeff.model.geometry import ON_AXIS_M, Showers, Site, shower_plane
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Floats, Ints, Numbers

_NODES_PER_BATCH = 2**17  # of 64 bytes each
_PLANE_STEP_M = 128.0  # the difference in height between planes that have their own tables
# The rows of `Emission.places`. The last four hold the weights of the nodes around a place in the table.
_COS, _SIN, _SQUARED_GAIN, _WEIGHTS = range(4)
_PLACE_ROWS = _WEIGHTS + 4
_VXB, _VXVXB, _ALONG, _HEIGHT = range(4)  # what `_hold` leaves in these rows at first
_LEVEL_M = 8.0  # terrain within this height needs fewer nodes


class Emission(NamedTuple):
    """The tables and the working memory for one zenith angle and a range of azimuths."""

    harmonics: Floats  # plane × group × direction × node × lane; groups and lanes hold Xmax × channel × harmonic
    whole_vector: bool  # the signal is the length of the field vector, not a channel's voltage
    channels: int
    ratio_steps: int  # see `response.mixes`; 0 without a measured curve
    depths: int  # the number of Xmax values
    along_u: int  # the number of nodes
    along_v: int
    tan_zenith: float
    sec_zenith: float
    planes_m: Floats
    frames: Frame
    scaled_reach_m: Floats  # direction × pair: the largest ρ with a signal
    reach_m: Floats  # direction × pair: the largest distance from the axis, likewise
    ln_energy: Floats  # for each pair
    xmax_of_pair: Ints
    open_reach_m: Floats  # each core's ρ, over the pairs that are not settled. From here on all is working memory.
    ln_threshold: Floats  # a row for each held antenna
    corners: Ints  # likewise: where the first of the four nodes around each core's place begins
    places: Floats  # `_PLACE_ROWS` rows for each held antenna
    by_core: Floats  # one group of harmonics, with a row for each core
    found: Floats  # a row for each harmonic
    ln_signal: Floats  # a row for each Xmax and held antenna
    mix: Ints  # likewise


def _peaks_on_planes(
    footprint: EmissionFootprint,
    site: Site,
    receiver: Receiver | None,
    zenith_deg: float,
    azimuths_deg: tuple[float, ...],
    depths_g_cm2: tuple[float, ...],
    planes_m: tuple[float, ...],
    height_m: float,
) -> tuple[list[Nodes], Filters, Floats, Floats]:
    """Return each plane's nodes, the filters, the `harmonics` of `Emission`, and a bound on the signal at 1 EeV.

    The bound has the axes plane × direction × node.
    """
    field_ut = shower_plane(zenith_deg, np.array(azimuths_deg), site.field_ut).transverse_field_ut
    if receiver:
        filters = channel_filters(receiver, site, zenith_deg, np.array(azimuths_deg))
    else:
        filters = vector_filters(len(field_ut), footprint.band_mhz)
    planes = [nodes_of(footprint, site, zenith_deg, plane_m, height_m) for plane_m in planes_m]
    shape = (len(planes), math.ceil(len(depths_g_cm2) * filters.slots / LANES), len(field_ut), planes[0].gain.size)
    harmonics, bounds_uv_m = aligned_rows(math.prod(shape), np.float32).reshape(*shape, LANES), []
    for plane_m, nodes, out in zip(planes_m, planes, harmonics, strict=True):
        tables = [spectrum_table(footprint, site, zenith_deg, xmax, plane_m, height_m) for xmax in depths_g_cm2]
        bounds_uv_m.append(np.sqrt(harmonics_of(tables, field_ut, filters, out)) * nodes.largest_gain)
    return planes, filters, harmonics, np.array(bounds_uv_m)


# The tables do not depend on the energy, the cores or the antennas' places, so successive calls can often share them.
_kept_peaks_on_planes = functools.lru_cache(maxsize=24)(_peaks_on_planes)  # of at most about 8 MB each


def _reaches_m(planes: list[Nodes], bound_uv_m: Floats, weakest_uv_m: Floats) -> tuple[Floats, Floats]:
    """Return `reach_m` and `scaled_reach_m` of `Emission`, given each pair's weakest signal at 1 EeV that counts."""
    bound_uv_m = bound_uv_m.reshape(len(planes), -1, *planes[0].gain.shape)  # plane × direction × u × v
    distances_m = np.array([(nodes.largest_distance_m, nodes.largest_scaled_m) for nodes in planes], float)
    distances_m = distances_m.reshape(len(planes), 2, *planes[0].gain.shape)
    # Only the highest energy is followed along u too. Its reach is the limit for all.
    farthest_m = np.max((bound_uv_m >= weakest_uv_m.min()) * distances_m[:, None, 0], axis=(0, 2, 3))
    above_floor = bound_uv_m.max(axis=2)[:, :, None] >= weakest_uv_m[:, None]  # plane × direction × pair × v
    # The reach ends with the last node above the floor. Its number counts from 1 here, and 0 stands for none.
    last = (above_floor.shape[-1] - above_floor[..., ::-1].argmax(axis=-1)) * above_floor.any(axis=-1)
    up_to_node_m = np.maximum.accumulate(np.insert(distances_m.max(axis=2), 0, 0.0, axis=-1), axis=-1)
    reach_m, scaled_m = up_to_node_m.swapaxes(0, 1)[:, np.arange(len(planes))[:, None, None], last]
    return np.minimum(reach_m.max(axis=0), farthest_m[:, None]), scaled_m.max(axis=0)


class EmissionKernel(Kernel):
    """Prepares the emission footprint for the compiled loop."""

    has_slow_plain_signals = True
    directions_per_pass = 3  # Each direction has its own table, and only a few fit in the CPU's cache.

    def __init__(self, detector: Detector, keeps_tables: bool = True) -> None:
        super().__init__(detector, keeps_tables)
        self._footprint = cast(EmissionFootprint, detector.footprint)
        heights_m = detector.antennas_m[:, 2]
        self._planes_m = _PLANE_STEP_M * np.unique(np.rint(heights_m / _PLANE_STEP_M) if len(heights_m) else 0.0)
        # Only two values are possible, so that layouts on similar terrain share their tables.
        self._height_m = _PLANE_STEP_M / 2 if abs(heights_m).max(initial=0.0) > _LEVEL_M else _LEVEL_M

    def batches(self, showers: Showers, field_factor: Numbers = 1.0) -> Iterator[Batch]:
        """Yield batches of one zenith angle each, with as many azimuths as keep the tables within a bounded size."""
        zeniths, azimuths = np.ravel(showers.zenith_deg), np.ravel(showers.azimuth_deg)
        depths = np.unique_inverse(np.ravel(showers.xmax_g_cm2))
        energies = np.ravel(energy_factor(showers.lg_energy) * field_factor)  # the field is proportional to the energy
        # Each run of equal zenith angles shares its tables.
        ends = np.flatnonzero(np.diff(zeniths, prepend=-1.0, append=-1.0))
        for first, stop in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
            nodes = nodes_of(self._footprint, self.detector.site, zeniths[first], self._planes_m[0], self._height_m)
            size = max(_NODES_PER_BATCH // (nodes.gain.size * len(depths.values) * len(self._planes_m)), 1)
            for start in range(first, stop, size):
                directions = slice(start, min(start + size, stop))
                yield Batch(
                    directions, *self._tabulated(float(zeniths[first]), azimuths[directions], energies, *depths)
                )

    def _tabulated(
        self, zenith_deg: float, azimuth_deg: Floats, energies: Floats, xmax_g_cm2: Floats, xmax_of_pair: Ints
    ) -> tuple[Floats, Emission]:
        """Return each azimuth's reach, beyond which no antenna is hit, and the tables for these showers.

        Each pair has its factor on the field at 1 EeV in `energies`, and an index into the distinct values of Xmax.
        """
        detector = self.detector
        depths, azimuths, planes_m = (tuple(values.tolist()) for values in (xmax_g_cm2, azimuth_deg, self._planes_m))
        tabulate = _kept_peaks_on_planes if self.keeps_tables else _peaks_on_planes
        planes, filters, harmonics, bound_uv_m = tabulate(
            self._footprint, detector.site, detector.receiver, zenith_deg, azimuths, depths, planes_m, self._height_m
        )
        # The factor 0.999 is a margin for rounding.
        reach_m, scaled_reach_m = _reaches_m(planes, bound_uv_m, 0.999 * detector.weakest_uv_m / energies)
        groups, (along_u, along_v) = harmonics.shape[1], planes[0].gain.shape
        return reach_m.max(axis=1), Emission(
            harmonics=harmonics,
            whole_vector=filters.whole_vector,
            channels=filters.weights.shape[1],
            ratio_steps=ratio_steps(self.detector.response, self.detector.channels),
            depths=len(depths),
            along_u=along_u,
            along_v=along_v,
            tan_zenith=math.tan(math.radians(zenith_deg)),
            sec_zenith=1 / math.cos(math.radians(zenith_deg)),
            planes_m=self._planes_m.astype(np.float32),
            frames=Frame(*np.array([nodes.frame for nodes in planes], np.float32).T.copy()),
            scaled_reach_m=scaled_reach_m.astype(np.float32),
            reach_m=reach_m.astype(np.float32),
            ln_energy=np.log(energies).astype(np.float32),
            xmax_of_pair=xmax_of_pair.astype(np.int64),
            open_reach_m=aligned_rows(1, np.float32),
            ln_threshold=aligned_rows(BLOCK, np.float32),
            corners=aligned_rows(BLOCK, np.uint32).reshape(BLOCK, LANES),
            places=aligned_rows(BLOCK * _PLACE_ROWS, np.float32).reshape(BLOCK, _PLACE_ROWS, LANES),
            by_core=aligned_rows(LANES, np.float32),
            found=aligned_rows(groups * LANES, np.float32),
            ln_signal=aligned_rows(len(depths) * BLOCK, np.float32),
            mix=aligned_rows(len(depths) * BLOCK, np.uint32),
        )

    def channel_signals_uv_m(self, detector: Detector, showers: Showers) -> Floats:
        """Return the signals as shower × antenna × channel, by integrating along each shower's axis."""
        return np.concatenate([one.signals_uv_m() for one in integrals_in_blocks(self._footprint, detector, showers)])

    def field_and_signals_uv_m(self, detector: Detector, showers: Showers) -> tuple[Floats, Floats]:
        """Return both from a single integral for each antenna."""
        blocks = [one.field_and_signals_uv_m() for one in integrals_in_blocks(self._footprint, detector, showers)]
        field_uv_m, signals_uv_m = map(np.concatenate, zip(*blocks, strict=True))
        return field_uv_m, signals_uv_m


@inlined
def _locate(footprint: Emission, plane: Lanes, direction: int, u: Lanes, v: Lanes, slot: int) -> None:
    """Note in a slot which nodes of the table surround (u, v), and where between them the point lies."""
    # Stopping 0.001 short of the last node keeps all four corners inside the table.
    u = clipped(fma(u, 0.5, 0.5) * (footprint.along_u - 1), 0.0, footprint.along_u - 1.001)
    v = clipped(v * footprint.along_v, 0.0, footprint.along_v - 1.001)
    u_node, v_node = convert(u, np.uint32), convert(v, np.uint32)
    _, groups, directions, nodes, _ = footprint.harmonics.shape
    first_node = convert(plane, np.uint32) * (groups * directions * nodes) + direction * nodes
    store(footprint.corners, slot, (u_node * footprint.along_v + v_node + first_node) * LANES)
    u, v = u - convert(u_node, np.float32), v - convert(v_node, np.float32)
    for corner, weight in enumerate(((1.0 - u) * (1.0 - v), (1.0 - u) * v, u * (1.0 - v), u * v)):
        store(footprint.places, slot * _PLACE_ROWS + _WEIGHTS + corner, weight)


@inlined
def _interpolate(footprint: Emission, slot: int) -> None:
    """Interpolate the table bilinearly at the place that a slot holds, and put each harmonic into a row of `found`.

    The harmonics of a node form one SIMD vector, so each core needs four loads. A transposition then makes the lanes
    run over cores again.
    """
    table, (_, groups, directions, nodes, _) = footprint.harmonics, footprint.harmonics.shape
    corners, places = footprint.corners[np.uint64(slot)], footprint.places[np.uint64(slot)]
    for group in range(groups):
        for lane in range(LANES):
            late = group * directions * nodes * LANES + np.int64(corners[lane])
            early = late + footprint.along_v * LANES
            at_late = fma(
                load_at(table, late), places[_WEIGHTS, lane], load_at(table, late + LANES) * places[_WEIGHTS + 1, lane]
            )
            with_early = fma(load_at(table, early), places[_WEIGHTS + 2, lane], at_late)
            store(footprint.by_core, lane, fma(load_at(table, early + LANES), places[_WEIGHTS + 3, lane], with_early))
        transpose(footprint.by_core, footprint.found, group * LANES)


class _Waves(NamedTuple):
    """The functions of the angle φ around the axis that the harmonics multiply."""

    cos: Lanes
    cos_2: Lanes  # cos 2φ
    sin: Lanes
    sin_2: Lanes


@inlined
def _mean_square(found: Floats, first: int) -> Lanes:
    """Return a0, of which the row `first` holds the eighth root."""
    fourth_root = load(found, first) * load(found, first)
    return (fourth_root * fourth_root) * (fourth_root * fourth_root)


@inlined
def _even_part(found: Floats, first: int, waves: _Waves) -> Lanes:
    """Return (a0 + a1 cos φ + a2 cos 2φ) / a0, for the coefficients in the rows from `first` on."""
    return fma(load(found, first + 1), waves.cos, fma(load(found, first + 2), waves.cos_2, 1.0))


@inlined
def _channel_square(found: Floats, first: int, waves: _Waves) -> Lanes:
    """Return one channel's squared signal from its five harmonics."""
    odd = fma(load(found, first + 3), waves.sin, load(found, first + 4) * waves.sin_2)
    return _mean_square(found, first) * (_even_part(found, first, waves) + odd)


@inlined
def _lone_channel_square(found: Floats, first: int, waves: _Waves) -> Lanes:
    """Return the squared signal of an antenna's only channel, whose series goes on beyond 2φ."""
    higher = zero = convert(0.0, np.float32)
    cos, sin = waves.cos_2, waves.sin_2
    for row in range(CHANNEL_HARMONICS, LONE_CHANNEL_HARMONICS, 2):
        cos, sin = plus_product((zero, zero), cos, sin, waves.cos, waves.sin)  # those of the next multiple of φ
        higher = fma(load(found, first + row), cos, fma(load(found, first + row + 1), sin, higher))
    return fma(_mean_square(found, first), higher, _channel_square(found, first, waves))


@inlined
def _strongest_and_mix(footprint: Emission, xmax: int, waves: _Waves) -> tuple[Lanes, Lanes]:
    """Return the largest squared signal among up to three channels, and the index of `response.mixes.mixes_of`."""
    if footprint.channels == 1:
        return _lone_channel_square(footprint.found, xmax * LONE_CHANNEL_HARMONICS, waves), convert(0, np.uint32)
    first = xmax * footprint.channels * CHANNEL_HARMONICS
    largest = _channel_square(footprint.found, first, waves)
    other, third = _channel_square(footprint.found, first + CHANNEL_HARMONICS, waves), convert(0.0, np.float32)
    largest, second = larger(largest, other), smaller(largest, other)
    if footprint.channels == 3:
        other = _channel_square(footprint.found, first + 2 * CHANNEL_HARMONICS, waves)
        largest, other = larger(largest, other), smaller(largest, other)
        second, third = larger(second, other), smaller(second, other)
    # These are squared ratios. The lower limit keeps their cubes clear of slow subnormal numbers.
    per_largest = 1.0 / largest
    second, third = clipped(second * per_largest, 1e-12, 1.0), clipped(third * per_largest, 1e-12, 1.0)
    if not footprint.ratio_steps:
        return largest, _rounded(sqrt(fma(second * second, second, third * third * third)), MIX_STEPS)
    mix = _rounded(sqrt(sqrt(second)), footprint.ratio_steps)
    if footprint.channels == 3:
        mix = ((mix * (mix + 1)) >> 1) + _rounded(sqrt(sqrt(third)), footprint.ratio_steps)
    return largest, mix


@inlined
def _rounded(x: Lanes, steps: int) -> Lanes:
    """Return the integer nearest to steps · x."""
    return convert(fma(x, steps, 0.5), np.uint32)


@narrow_reach.register(Emission)
def _narrow_reach(footprint: Emission, direction: int, is_open: Floats | None) -> Lanes:
    """Take each core's largest reach among the pairs that are open for it."""
    farthest_m = scaled_m = convert(0.0, np.float32)
    for pair in range(len(footprint.ln_energy)):
        counts = convert(1.0, np.float32) if is_open is None else load(is_open, pair)
        scaled_m = larger(scaled_m, counts * footprint.scaled_reach_m[direction, pair])
        farthest_m = larger(farthest_m, counts * footprint.reach_m[direction, pair])
    store(footprint.open_reach_m, 0, scaled_m)
    return farthest_m


class _NearestPlane(NamedTuple):
    """For the antenna in each lane, the table's plane that serves it."""

    number: Lanes
    height_m: Lanes
    frame: Frame


@inlined
def _nearest_plane(footprint: Emission, height_m: Lanes) -> _NearestPlane:
    """Return the plane that is nearest to each of these heights."""
    planes_m, frames, zero = footprint.planes_m, footprint.frames, convert(0.0, np.float32)
    number, plane_m = zero, convert(planes_m[0], zero)
    distance_m, radius_m = convert(frames.distance_m[0], zero), convert(frames.radius_m[0], zero)
    margin_m, shift_m = convert(frames.margin_m[0], zero), convert(frames.shift_m[0], zero)
    for plane in range(1, len(planes_m)):
        border_m = (planes_m[plane - 1] + planes_m[plane]) / 2
        number = if_less(border_m, height_m, plane, number)
        plane_m = if_less(border_m, height_m, planes_m[plane], plane_m)
        distance_m = if_less(border_m, height_m, frames.distance_m[plane], distance_m)
        radius_m = if_less(border_m, height_m, frames.radius_m[plane], radius_m)
        margin_m = if_less(border_m, height_m, frames.margin_m[plane], margin_m)
        shift_m = if_less(border_m, height_m, frames.shift_m[plane], shift_m)
    return _NearestPlane(number, plane_m, Frame(distance_m, radius_m, margin_m, shift_m))


@hold.register(Emission)
def _hold(footprint: Emission, direction: int, place: AntennaInShowerPlane, slot: int) -> bool:
    """Store the antennas' coordinates relative to their nearest planes. Return False if all are out of reach."""
    _, plane_m, frame = _nearest_plane(footprint, place.height_m)
    along_m, row = place.along_m - plane_m * footprint.sec_zenith, slot * _PLACE_ROWS
    store(footprint.places, row + _ALONG, along_m)
    store(footprint.places, row + _VXB, place.vxb_m)
    store(footprint.places, row + _VXVXB, place.vxvxb_m)
    store(footprint.places, row + _HEIGHT, place.height_m)
    store(footprint.ln_threshold, slot, place.ln_threshold)
    c, reach_m = 1.0 - along_m / frame.distance_m, load(footprint.open_reach_m, 0)
    reach_m2 = fma(reach_m, reach_m, absolute(frame.shift_m * (place.height_m - plane_m)))
    return bool(any_less(place.distance_m2, (c * c) * reach_m2))


@inlined
def _place_in_table(footprint: Emission, direction: int, slot: int) -> None:
    """Turn the coordinates in a slot into a place in the table, the gain, and the angle around the axis."""
    places, row = footprint.places, slot * _PLACE_ROWS
    along_m, vxb_m, vxvxb_m = load(places, row + _ALONG), load(places, row + _VXB), load(places, row + _VXVXB)
    plane, plane_m, frame = _nearest_plane(footprint, load(places, row + _HEIGHT))
    distance_m2, c = fma(vxb_m, vxb_m, vxvxb_m * vxvxb_m), 1.0 - along_m / frame.distance_m
    r = distance_m = sqrt(distance_m2)
    shift_m2 = frame.shift_m * (load(places, row + _HEIGHT) - plane_m)  # what the height above the plane adds to ρ²
    if any_less(0.0, absolute(shift_m2)):
        # The shift matters at the ring. It fades towards the axis, where the charge excess must vanish.
        inner_m = 0.5 * c * frame.radius_m
        stretch = (c * c) * shift_m2 / larger(distance_m2, inner_m * inner_m)
        r = sqrt(fma(distance_m2, clipped(stretch, -0.5, 0.5), distance_m2))
    per_m = 1.0 / fma(c, frame.radius_m, r)
    v, u = r * per_m, along_m / fma(r, footprint.tan_zenith, c * frame.margin_m)
    _locate(footprint, plane, direction, u, v, slot)
    gain = if_less(v, 1 - 1 / footprint.along_v, (1.0 - v) * frame.radius_m * per_m, 0.0)  # (1 − v)² / c
    gain = if_less(c, LEAST_C, 0.0, if_less(c, MOST_C, gain, 0.0))
    store(places, row + _SQUARED_GAIN, gain * gain)
    per_distance_m = 1.0 / distance_m
    store(places, row + _COS, if_less(distance_m, ON_AXIS_M, 1.0, vxb_m * per_distance_m))
    store(places, row + _SIN, if_less(distance_m, ON_AXIS_M, 0.0, vxvxb_m * per_distance_m))


@inlined
def _store_squares(footprint: Emission, slot: int) -> None:
    """Turn the harmonics in `found` into a slot's squared signal and mix, for every Xmax."""
    places, row = footprint.places, slot * _PLACE_ROWS
    squared_gain, cos, sin = load(places, row + _SQUARED_GAIN), load(places, row + _COS), load(places, row + _SIN)
    waves = _Waves(cos, fma(cos + cos, cos, -1.0), sin, (cos + cos) * sin)
    for xmax in range(footprint.depths):
        if footprint.whole_vector:
            square = _mean_square(footprint.found, 3 * xmax) * _even_part(footprint.found, 3 * xmax, waves)
        else:
            square, mix = _strongest_and_mix(footprint, xmax, waves)
            store(footprint.mix, xmax * BLOCK + slot, mix)
        store(footprint.ln_signal, xmax * BLOCK + slot, clipped(square * squared_gain, 1e-30, 1e30))


@complete.register(Emission)
def _complete(footprint: Emission, direction: int, held: int) -> None:
    """Compute ln(signal / threshold scale) and the mix of the held antennas, for every Xmax."""
    for slot in range(held):
        _place_in_table(footprint, direction, slot)
    for slot in range(held):
        _interpolate(footprint, slot)
        _store_squares(footprint, slot)
    for xmax in range(footprint.depths):
        for slot in range(held):
            row, ln_threshold = xmax * BLOCK + slot, load(footprint.ln_threshold, slot)
            store(footprint.ln_signal, row, ln(load(footprint.ln_signal, row)) * 0.5 - ln_threshold)


@pair_terms.register(Emission)
def _pair_terms(footprint: Emission, direction: int, pair: int) -> tuple[float, int]:
    """Return ln of a pair's energy factor, and the first row of the signals for its Xmax."""
    return footprint.ln_energy[pair], footprint.xmax_of_pair[pair] * BLOCK


@held_signal.register(Emission)
def _held_signal(footprint: Emission, terms: tuple[float, int], slot: int) -> tuple[Lanes, Lanes]:
    """Return ln(signal / threshold scale) of the antenna in a slot, and its mix index."""
    ln_energy, first_row = terms
    return load(footprint.ln_signal, first_row + slot) + ln_energy, load(footprint.mix, first_row + slot)
