"""The form in which the readers of antenna patterns hand over what a file lists."""

from typing import NamedTuple

from radioeff.numeric_types import Complexes, Floats


class PatternRows(NamedTuple):
    """The vector effective length of one antenna channel, with a row per frequency and direction."""

    frequency_mhz: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    length: Complexes  # row × (θ, φ), with the engineers' sign: a delay lowers the phase
