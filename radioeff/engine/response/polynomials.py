"""An antenna's mean hit probability p as a piecewise polynomial in ln S, where S is its signal.

This is faster than a table. The coefficients of all eight pieces fit in one SIMD register, so one permute instruction
picks the right one for every lane. A table needs a separate load from memory for each lane.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.functions import ROUNDER, clipped
from radioeff.engine.simd.lanes import LANES, Four, Lanes, aligned, cpu_has, fma, if_less, permuted, reinterpret
from radioeff.model.response import Response
from radioeff.numeric_types import Floats

_Sum: TypeAlias = tuple[Lanes, Lanes, Lanes]  # the piece in its lowest bits, the position within it, and p so far

PIECES = 8  # what one AVX2 register holds
_LEAST_DEGREE, _MOST_DEGREE = 7, 10
# The allowed error is a share of p, since small p add up over many antennas, but stays within two limits.
_RELATIVE_ERROR, _LEAST_ERROR, _MOST_ERROR = 1e-4, 5e-8, 1e-6
_ROUNDS = 14  # of moving the edges between the pieces
_CHECKED_PER_PIECE = 48
_FOUR_FIT_IN_REGISTERS = cpu_has("avx512f")


class PiecewisePolynomial(NamedTuple):
    """The polynomials, as functions of position = ln S · pieces_per_ln + offset.

    Piece i is centred on position i. The first and the last piece may be wider than 1, and p is constant beyond them.
    """

    coefficients: Floats  # power × piece, of the position less the piece's number
    pieces_per_ln: np.float32
    offset: np.float32  # the position of ln S = 0
    lowest: np.float32
    highest: np.float32
    # The length of a tuple is known when the kernel is compiled.
    powers: tuple[int, ...]
    limits: tuple[float, ...]  # 0 and 1, or none if no error can take p beyond them


@inlined
def four_p(pieces: PiecewisePolynomial, ln_signals: Four, ln_floor: np.float32) -> Four:
    """Return p for four antennas, or 0 where a signal is not above the floor.

    The antennas are computed in step, because one antenna's chain of operations is too long for the CPU to overlap
    with the next.
    """
    ln_a, ln_b, ln_c, ln_d = ln_signals
    if _FOUR_FIT_IN_REGISTERS:
        a, b, c, d = _four_sums(pieces, ln_signals)
    else:
        (a, b), (c, d) = _two_sums(pieces, ln_a, ln_b), _two_sums(pieces, ln_c, ln_d)
    if len(pieces.limits):
        a, b, c, d = clipped(a, 0.0, 1.0), clipped(b, 0.0, 1.0), clipped(c, 0.0, 1.0), clipped(d, 0.0, 1.0)
    a, b = if_less(ln_floor, ln_a, a, 0.0), if_less(ln_floor, ln_b, b, 0.0)
    return a, b, if_less(ln_floor, ln_c, c, 0.0), if_less(ln_floor, ln_d, d, 0.0)


@inlined
def _four_sums(pieces: PiecewisePolynomial, ln_signals: Four) -> Four:
    """Evaluate the polynomials for four antennas in step, by Horner's rule."""
    a, b = _begin(pieces, ln_signals[0]), _begin(pieces, ln_signals[1])
    c, d = _begin(pieces, ln_signals[2]), _begin(pieces, ln_signals[3])
    for power in range(len(pieces.powers) - 2, -1, -1):
        a, b, c, d = _step(pieces, power, a), _step(pieces, power, b), _step(pieces, power, c), _step(pieces, power, d)
    return a[2], b[2], c[2], d[2]


@inlined
def _two_sums(pieces: PiecewisePolynomial, ln_a: Lanes, ln_b: Lanes) -> tuple[Lanes, Lanes]:
    """Evaluate the polynomials for two antennas in step, for CPUs with fewer registers."""
    a, b = _begin(pieces, ln_a), _begin(pieces, ln_b)
    for power in range(len(pieces.powers) - 2, -1, -1):
        a, b = _step(pieces, power, a), _step(pieces, power, b)
    return a[2], b[2]


@inlined
def _begin(pieces: PiecewisePolynomial, ln_signal: Lanes) -> _Sum:
    """Start Horner's rule: return each lane's piece, its position within the piece, and the highest coefficient."""
    position = fma(ln_signal, pieces.pieces_per_ln, pieces.offset)
    rounded = clipped(position, 0.0, PIECES - 1) + ROUNDER
    piece, within = reinterpret(rounded, np.uint32), clipped(position, pieces.lowest, pieces.highest)
    return piece, within - (rounded - ROUNDER), permuted(pieces.coefficients, len(pieces.powers) - 1, piece)


@inlined
def _step(pieces: PiecewisePolynomial, power: int, state: _Sum) -> _Sum:
    """Do one step of Horner's rule, with the coefficient of this power."""
    piece, within, p = state
    return piece, within, fma(p, within, permuted(pieces.coefficients, power, piece))


@functools.lru_cache(maxsize=16)
def mean_polynomials(response: Response) -> PiecewisePolynomial | None:
    """Return polynomials of the lowest degree that is accurate enough, for one channel, or None if no degree is."""

    def mean(ln_signal: Floats) -> Floats:
        return response.moments_above_floor(np.exp(ln_signal).ravel())[0].reshape(ln_signal.shape)

    ln_low, ln_high = _where_it_changes(mean, response)
    ln_knots = np.log(np.maximum(response.curve.knots_uv_m, 1e-30))  # where a curve may have a corner or a spike
    ln_knots = ln_knots[np.exp(ln_knots) >= response.min_signal_uv_m]
    for degree in range(_LEAST_DEGREE, _MOST_DEGREE + 1):
        edges = _best_edges(mean, ln_low, ln_high, degree)
        pieces = _fitted(mean, edges, degree)
        checked = np.union1d(_points(edges, np.linspace(-1, 1, _CHECKED_PER_PIECE)), ln_knots)
        if _error_ratios(pieces, mean, checked).max() < 1:
            p = mean(checked)
            # Far enough from 0 and 1, the kernel need not clip p.
            return pieces if min(p.min(), 1 - p.max()) < 1e-3 else pieces._replace(limits=())
    return None


def _best_edges(mean: Callable[[Floats], Floats], ln_low: float, ln_high: float, degree: int) -> Floats:
    """Return the edges of the pieces, in ln S, that gave the smallest error.

    There are three widths: of the first piece, the last, and all between. In each round, those with the larger errors
    get narrower.
    """
    counts, widths, tried = np.array([1, PIECES - 2, 1]), np.array([3.0, 1.0, 3.0]), {}
    for _ in range(_ROUNDS):
        widths *= (ln_high - ln_low) / (widths @ counts)
        edges = ln_low + np.cumsum([0.0, *np.repeat(widths, counts)])
        between_nodes = _points(edges, 0.9999 * chebyshev.chebpts2(degree + 2))
        by_piece = _error_ratios(_fitted(mean, edges, degree), mean, between_nodes).max(axis=1)
        ratios = np.maximum.reduceat(by_piece, np.cumsum(counts) - counts)
        tried[ratios.max()] = edges
        # The error grows as width**(degree + 1). Taking 0.6 of the full correction damps the iteration.
        widths *= np.maximum(ratios, 0.01) ** (-0.6 / (degree + 1))
    return np.asarray(tried[min(tried)])


def _where_it_changes(mean: Callable[[Floats], Floats], response: Response) -> tuple[float, float]:
    """Return the range of ln S outside which the mean p is constant to about 1e-8."""
    strongest_knot = response.curve.knots_uv_m[-1]
    ln_floor = math.log(max(response.min_signal_uv_m, 1e-9 * strongest_knot))
    ln_signal = np.arange(ln_floor, max(ln_floor, math.log(strongest_knot)) + 16.0, 1 / 8)  # far past saturation
    values = mean(ln_signal)
    first = max(int(np.argmax(abs(values - values[0]) > 1e-8)) - 1, 0)
    last = len(values) - 1 - max(int(np.argmax(abs(values[::-1] - values[-1]) > 2e-8)) - 1, 0)
    return float(ln_signal[min(first, last - 1)]), float(ln_signal[last])


def _points(edges: Floats, shares: Floats) -> Floats:
    """Return ln S at the same relative places in every piece, as piece × share. Shares run from −1 to 1."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (shares + 1) / 2)


def _fitted(mean: Callable[[Floats], Floats], edges: Floats, degree: int) -> PiecewisePolynomial:
    """Return the polynomials that interpolate `mean` at the Chebyshev nodes of each piece."""
    per_ln = np.float32(1 / (edges[2] - edges[1]))
    offset = np.float32(0.5 - edges[1] * per_ln)
    ln_signal = _points(edges, chebyshev.chebpts1(degree + 1))
    within = ln_signal * per_ln + offset - np.arange(PIECES)[:, None]
    coefficients = np.linalg.solve(polynomial.polyvander(within, degree), mean(ln_signal)[..., None])[..., 0]
    lowest, highest = (edges[[0, -1]] * per_ln + offset).astype(np.float32)
    rows = aligned(np.pad(coefficients.T, ((0, 0), (0, LANES - PIECES)), mode="wrap"))
    return PiecewisePolynomial(rows, per_ln, offset, lowest, highest, tuple(range(degree + 1)), (0.0, 1.0))


def _error_ratios(pieces: PiecewisePolynomial, mean: Callable[[Floats], Floats], ln_signal: Floats) -> Floats:
    """Return the polynomials' error at these signals, divided by the allowed error."""
    position = np.clip(ln_signal * pieces.pieces_per_ln + pieces.offset, pieces.lowest, pieces.highest)
    piece = np.rint(np.clip(position, 0, PIECES - 1)).astype(int)
    found, exact = polynomial.polyval(position - piece, pieces.coefficients[:, piece], tensor=False), mean(ln_signal)
    return np.asarray(abs(found - exact) / np.clip(_RELATIVE_ERROR * exact, _LEAST_ERROR, _MOST_ERROR))
