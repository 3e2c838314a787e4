"""CoREAS's list of observers."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.numbers import tidy, to_number
from radioeff.numeric_types import Floats

# The ranges that leave nothing out: Lorentz factors, g/cm², and cm. Below a factor of 2, particles hardly radiate.
_WHOLE = {"gamma": (2.0, 1e12), "slantdepth": (0.0, 4e4), "distance": (0.0, 1e9), "height": (0.0, 1e7)}


class Observer(NamedTuple):
    name: str
    position_m: Floats  # along magnetic north, west and up
    part: str  # such as "slantdepth 0 5", if it gets only that part of the shower


def parse_coreas_list(path: Path, content: str) -> list[Observer]:
    observers = []
    for number, line in enumerate(content.split("\n"), 1):
        words = tidy(line).replace("=", " ", 1).split()
        if not words or words[0].startswith("#"):
            continue
        values = np.array([to_number(word, ".") if "," not in word else None for word in words[1:4]], float)
        if words[0].casefold() != "antennaposition" or len(words) < 5 or not np.isfinite(values).all():
            raise InputError(f"{path}, line {number}: expected 'AntennaPosition = north west up name', in cm.")
        observers.append(Observer(words[4], values / 100, part_of_shower(words[5:])))
    return observers


def part_of_shower(arguments: Sequence[str]) -> str:
    """From the words after an observer's name. Empty for a whole shower."""
    words = " ".join(arguments).partition("#")[0].partition(";")[0].split()
    for at, word in enumerate(words):
        if limits := _WHOLE.get(word.casefold()):
            low, high = (to_number(text, ".") for text in [*words[at + 1 : at + 3], "", ""][:2])
            if not (math.inf if low is None else low) <= limits[0] or not (high or 0.0) >= limits[1]:
                return " ".join(words[at : at + 3])
    return ""
