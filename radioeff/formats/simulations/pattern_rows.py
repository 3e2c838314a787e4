"""One channel of an antenna, as a file lists it."""

from typing import NamedTuple

from radioeff.numeric_types import Complexes, Floats


class PatternRows(NamedTuple):
    frequency_mhz: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    length: Complexes  # row × (θ, φ), with the engineers' sign: a delay lowers the phase
