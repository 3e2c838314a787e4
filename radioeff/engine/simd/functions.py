"""Elementary functions for SIMD vectors of sixteen float32 numbers (`Lanes`). `fma(a, b, c)` is a · b + c."""

from typing import TypeAlias

import numpy as np

from radioeff.engine.simd.compiling import inlined
from radioeff.engine.simd.lanes import Lanes, convert, fma, if_less, reinterpret

ComplexLanes: TypeAlias = tuple[Lanes, Lanes]  # the real and the imaginary part
ROUNDER = 1.5 * 2**23  # adding it pushes the fraction out of a float32


@inlined
def ln(x: Lanes) -> Lanes:
    """Return the natural logarithm of positive x. For the mantissa m, ln m = 2 artanh((m − 1) / (m + 1))."""
    # In float32, 0x3F800000 is 1 and 0x3F3504F3 is √½; the mantissa has 23 bits, and the exponent a bias of 127.
    shifted = reinterpret(x, np.uint32) + (0x3F800000 - 0x3F3504F3)
    exponent = convert(shifted >> 23, np.float32) - 127.0
    mantissa = reinterpret((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    return fma(exponent, np.log(2.0), s * fma(s2, fma(s2, fma(s2, 2 / 7, 2 / 5), 2 / 3), 2.0))


@inlined
def nearest_integer(x: Lanes) -> Lanes:
    """Round to the nearest integer, for absolute values below 2²². Larger ones come back within 2 of their value."""
    return (x + ROUNDER) - ROUNDER


@inlined
def exp(x: Lanes) -> Lanes:
    """Return e**x to 4 parts in a million, for x below 80.

    It is a power of two times a Taylor series. x is raised to at least −60, which avoids slow subnormal numbers.
    """
    x = if_less(x, -60.0, -60.0, x)
    # The lowest bits of this sum are the nearest power of two, with the bias of 127 that a float32's exponent has.
    shifted = fma(x, 1 / np.log(2.0), ROUNDER + 127)
    y = fma(shifted - (ROUNDER + 127), -np.log(2.0), x)
    y2 = y * y  # The terms go in pairs, which do not have to wait for each other.
    series = fma(y2, fma(y2, fma(y, 1 / 120, 1 / 24), fma(y, 1 / 6, 1 / 2)), y + 1.0)
    return series * reinterpret(reinterpret(shifted, np.uint32) << 23, np.float32)


@inlined
def cos_and_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of 2π · turns, to 1e-5, from Taylor series at half the angle."""
    half = clipped(turns - nearest_integer(turns), -0.5, 0.5) * np.pi
    h2 = half * half
    sin = half * fma(h2, fma(h2, fma(h2, fma(h2, 1 / 362880, -1 / 5040), 1 / 120), -1 / 6), 1.0)
    cos = fma(h2, fma(h2, fma(h2, fma(h2, fma(h2, -1 / 3628800, 1 / 40320), -1 / 720), 1 / 24), -1 / 2), 1.0)
    return fma(sin * sin, -2.0, 1.0), 2.0 * sin * cos


@inlined
def arctan(x: Lanes) -> Lanes:
    """Return the arctangent of x ≥ 0, to 1e-5, as π/4 + arctan((x − 1) / (x + 1)) with Hastings' polynomial."""
    t = (x - 1.0) / (x + 1.0)
    t2 = t * t
    series = fma(t2, fma(t2, fma(t2, fma(t2, 0.0208351, -0.0851330), 0.1801410), -0.3302995), 0.9998660)
    return fma(t, series, 0.25 * np.pi)


@inlined
def plus_product(total: ComplexLanes, real: Lanes, imaginary: Lanes, x: Lanes, y: Lanes) -> ComplexLanes:
    """Return total + (real + i imaginary) (x + i y). x and y may also be plain numbers."""
    return fma(real, x, fma(-imaginary, y, total[0])), fma(real, y, fma(imaginary, x, total[1]))


@inlined
def absolute(x: Lanes) -> Lanes:
    return if_less(x, 0.0, 0.0 - x, x)


@inlined
def larger(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, b, a)


@inlined
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b)


@inlined
def clipped(x: Lanes, low: float | np.float32, high: float | np.float32) -> Lanes:
    """Return x limited to the range from `low` to `high`. NaN becomes `low`."""
    x = if_less(low, x, x, low)
    return if_less(x, high, x, high)
