"""The compiled version of the Gaussian footprint of Lenok and Schröder, arXiv:2208.07233, section 4.1.

At the distance r from the shower axis, the signal S is

    ln S = ln(scale) + ln(gain) + b · (r − r0) + a · (r − r0) (r + r0 − 2 r1).

The scale, a and b depend on the direction and on the pair of energy and Xmax. The gain is the asymmetry from adding
the geomagnetic and the charge-excess emission. The gain and the factors of b (`linear`) and a (`quadratic`) are the
same for all pairs. They are kept in one slot for each antenna, as rows of sixteen cores. `counting/walk.py` calls the
registered functions.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from radioeff.engine.counting.search import AntennaInShowerPlane
from radioeff.engine.counting.tallies import BLOCK
from radioeff.engine.counting.walk import complete, held_signal, hold, narrow_reach, pair_terms
from radioeff.engine.footprints.interface import Batch, Kernel
from radioeff.engine.simd.functions import ln
from radioeff.engine.simd.lanes import (
    Lanes,
    aligned_rows,
    convert,
    fma,
    if_less,
    load,
    sqrt,
    store,
)
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.footprints.view import depth_to_ground_g_cm2
from radioeff.model.geometry import ON_AXIS_M, Showers, Site, shower_plane
from radioeff.numeric_types import Floats, Numbers


class Gaussian(NamedTuple):
    """The footprint's coefficients for a range of directions, and the slots for the antennas."""

    geomagnetic: Floats  # g sin α
    ln_scale: Floats  # direction × pair of energy and Xmax
    a: Floats
    b: Floats
    c0: float
    r0_m: float
    r1_m: float
    ln_threshold: Floats  # this and the following have a row of lanes for each slot
    vxb_m: Floats
    vxvxb_m: Floats
    ln_gain: Floats
    linear: Floats
    quadratic: Floats


class GaussianKernel(Kernel):
    """Prepares the Gaussian footprint for the compiled loop."""

    walks_single_showers = True

    def batches(self, showers: Showers, field_factor: Numbers = 1.0) -> Iterator[Batch]:
        record = _record(cast(GaussianFootprint, self.detector.footprint), self.detector.site, showers, field_factor)
        return (batch._replace(record=record) for batch in super().batches(showers, field_factor))


def _record(form: GaussianFootprint, site: Site, showers: Showers, field_factor: Numbers) -> Gaussian:
    """Compute the coefficients for every direction and pair, and allocate the slots."""
    depth = depth_to_ground_g_cm2(site, showers.xmax_g_cm2, showers.zenith_deg)
    ln_scale, a, b = form.coefficients(showers.lg_energy, showers.zenith_deg, depth)
    ln_scale, a, b = (
        np.ascontiguousarray(np.atleast_2d(np.broadcast_to(values, showers.shape)).T, np.float32)
        for values in (ln_scale + np.log(field_factor), a, b)
    )
    transverse_ut = shower_plane(showers.zenith_deg, showers.azimuth_deg, site.field_ut).transverse_field_ut
    return Gaussian(
        geomagnetic=transverse_ut / form.field_ref_ut,
        ln_scale=ln_scale,
        a=a,
        b=b,
        c0=float(form.c0),
        r0_m=float(form.r0_m),
        r1_m=float(form.r1_m),
        ln_threshold=aligned_rows(BLOCK, np.float32),
        vxb_m=aligned_rows(BLOCK, np.float32),
        vxvxb_m=aligned_rows(BLOCK, np.float32),
        ln_gain=aligned_rows(BLOCK, np.float32),
        linear=aligned_rows(BLOCK, np.float32),
        quadratic=aligned_rows(BLOCK, np.float32),
    )


@narrow_reach.register(Gaussian)
def _narrow_reach(footprint: Gaussian, direction: int, is_open: Floats | None) -> Lanes:
    """Set no limit, since an antenna of this footprint costs little to hold."""
    return convert(np.inf, np.float32)


@hold.register(Gaussian)
def _hold(footprint: Gaussian, direction: int, place: AntennaInShowerPlane, slot: int) -> bool:
    """Store an antenna's position in the shower plane."""
    store(footprint.vxb_m, slot, place.vxb_m)
    store(footprint.vxvxb_m, slot, place.vxvxb_m)
    store(footprint.ln_threshold, slot, place.ln_threshold)
    return True


@complete.register(Gaussian)
def _complete(footprint: Gaussian, direction: int, held: int) -> None:
    """Compute ln(gain / threshold scale) and the linear and quadratic terms of the antennas in the slots."""
    geomagnetic = footprint.geomagnetic[direction]
    for slot in range(held):
        vxb_m, vxvxb_m = load(footprint.vxb_m, slot), load(footprint.vxvxb_m, slot)
        r = sqrt(fma(vxb_m, vxb_m, vxvxb_m * vxvxb_m))
        geomagnetic_per_r, linear = geomagnetic / r, r - footprint.r0_m
        # The squared gain as a sum of squares stays precise where the two emissions cancel. 1e-36 keeps ln finite.
        along = footprint.c0 + if_less(r, ON_AXIS_M, 0.0, vxb_m * geomagnetic_per_r)
        across = if_less(r, ON_AXIS_M, geomagnetic, vxvxb_m * geomagnetic_per_r)
        store(footprint.ln_gain, slot, fma(along, along, fma(across, across, 1e-36)))
        store(footprint.linear, slot, linear)
        store(footprint.quadratic, slot, linear * (r + (footprint.r0_m - 2 * footprint.r1_m)))
    for slot in range(held):
        store(footprint.ln_gain, slot, ln(load(footprint.ln_gain, slot)) * 0.5 - load(footprint.ln_threshold, slot))


@pair_terms.register(Gaussian)
def _pair_terms(footprint: Gaussian, direction: int, pair: int) -> tuple[float, float, float]:
    """Return ln(scale), a and b for one direction and pair."""
    return footprint.ln_scale[direction, pair], footprint.a[direction, pair], footprint.b[direction, pair]


@held_signal.register(Gaussian)
def _held_signal(footprint: Gaussian, terms: tuple[float, float, float], slot: int) -> tuple[Lanes, Lanes]:
    """Return ln(S / threshold scale), and 0 for the mix of channels, since there is only one."""
    ln_scale, a, b = terms
    ln_signal = fma(load(footprint.linear, slot), b, load(footprint.ln_gain, slot) + ln_scale)
    return fma(load(footprint.quadratic, slot), a, ln_signal), convert(0, np.uint32)
