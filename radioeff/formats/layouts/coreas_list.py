"""Reading a CoREAS .list file, which gives the positions at which the radio emission is simulated.

Each line reads `AntennaPosition = north west up name`, in cm, and CoREAS calls such a position an observer. Further
words, such as `slantdepth 0 5`, restrict an observer to the emission of a slice of the shower.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.numbers import tidy, to_number
from radioeff.numeric_types import Floats
from radioeff.units import CM_PER_M

# A slice that spans these ranges holds the whole shower. They are in Lorentz factor, g/cm², cm and cm.
# Particles with a Lorentz factor below 2 hardly radiate.
_WHOLE_SHOWER = {"gamma": (2.0, 1e12), "slantdepth": (0.0, 4e4), "distance": (0.0, 1e9), "height": (0.0, 1e7)}


class Observer(NamedTuple):
    """One position at which CoREAS computes the electric field."""

    name: str
    position_m: Floats  # along magnetic north, west and up
    part: str  # such as "slantdepth 0 5", if it gets only that part of the shower


def parse_coreas_list(path: Path, content: str) -> list[Observer]:
    """Return the observers in the text of a list. `path` serves only for messages."""
    observers = []
    for number, line in enumerate(content.split("\n"), 1):
        words = tidy(line).replace("=", " ", 1).split()
        if not words or words[0].startswith("#"):
            continue
        values = np.array([to_number(word, ".") if "," not in word else None for word in words[1:4]], float)
        if words[0].casefold() != "antennaposition" or len(words) < 5 or not np.isfinite(values).all():
            raise InputError(f"{path}, line {number}: expected 'AntennaPosition = north west up name', in cm.")
        observers.append(Observer(words[4], values / CM_PER_M, part_of_shower(words[5:])))
    return observers


def part_of_shower(arguments: Sequence[str]) -> str:
    """Return the slice that the words after an observer's name select, or "" for the whole shower."""
    words = " ".join(arguments).partition("#")[0].partition(";")[0].split()
    for index, word in enumerate(words):
        if limits := _WHOLE_SHOWER.get(word.casefold()):
            low, high = (to_number(text, ".") for text in [*words[index + 1 : index + 3], "", ""][:2])
            from_start = low is not None and low <= limits[0]
            to_end = high is not None and high >= limits[1]
            if not (from_start and to_end):
                return " ".join(words[index : index + 3])
    return ""
