"""Elementary functions of float32 lanes."""

import numpy as np

from radioeff.engine.compiling import inlined
from radioeff.engine.lanes import Lanes, convert, fma, reinterpret


@inlined
def ln(x: Lanes) -> Lanes:
    """Natural logarithm of positive float32, by the series of artanh on a mantissa near 1."""
    shifted = reinterpret(x, np.uint32) + (0x3F800000 - 0x3F3504F3)
    exponent = convert(shifted >> 23, np.float32) - 127.0
    mantissa = reinterpret((shifted & 0x007FFFFF) + 0x3F3504F3, np.float32)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    return fma(exponent, np.log(2.0), s * fma(s2, fma(s2, fma(s2, 2 / 7, 2 / 5), 2 / 3), 2.0))
