"""Recognising a column, and its unit, from the way people write headers."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
METRES |= dict.fromkeys(["meter", "meters", "metre", "metres", "masl"], 1.0)
DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi}
ELECTRONVOLTS = {"ev": 1.0, "gev": 1e9, "tev": 1e12, "pev": 1e15, "eev": 1e18}
GRAMS_PER_CM2 = {"gcm2": 1.0, "gpercm2": 1.0}
MICROVOLTS_PER_M = {"uvm": 1.0, "uvperm": 1.0, "mvm": 1e3, "vm": 1e6}
MICROTESLA = {"ut": 1.0, "nt": 1e-3, "gauss": 100.0}
NANOSECONDS = {"ns": 1.0, "us": 1e3, "s": 1e9}
ALL_UNITS = {*METRES, *DEGREES, *ELECTRONVOLTS, *GRAMS_PER_CM2, *MICROVOLTS_PER_M, *MICROTESLA, *NANOSECONDS}

_FILLERS = {"gps", "pos", "position", "coord", "coordinate", "wgs84", "utm", "local", "in", "rel", "relative"}


def words_of(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", header).replace("°", " deg ").replace("μ", "u").casefold()
    words = re.findall(r"[^\W_]+", plain)
    words = [word for word in words if word not in _FILLERS] or words
    # In "east_m [m]" the unit is given twice, and must not read as mm.
    twice = next((n for n in (1, 2, 3) if len(words) > 2 * n and words[-n:] == words[-2 * n : -n]), 0)
    return words[: len(words) - twice]


def key_of(header: str) -> str:
    return "".join(words_of(header))


def with_unit(header: str, unit: str) -> str:
    """The header with a unit that is stated apart from it, unless it ends with that unit already."""
    return header if key_of(header).endswith(key_of(unit)) else f"{header} [{unit}]"


@dataclass(frozen=True)
class Column:
    """A quantity that a table may hold: `label` for messages, and space-separated names for it."""

    label: str
    names: str
    units: Mapping[str, float] = field(default_factory=dict)

    def matches(self, header: str) -> bool:
        return self._unit_after_name(header) is not None

    def resembles(self, header: str) -> bool:
        """Starts like this column, but goes on in a way that is not understood."""
        words = words_of(header)
        return len(words) > 1 and len(words[0]) > 1 and words[0] in self.names.split()

    def unit_in(self, header: str) -> str | None:
        """Also for a header that the user has assigned to this column, whatever its name."""
        if (unit := self._unit_after_name(header)) is not None:
            return unit or None
        words = words_of(header)
        endings = ("".join(words[start:]) for start in range(len(words) - 1, 0, -1))
        return next((ending for ending in endings if ending in self.units), None)

    def _unit_after_name(self, header: str) -> str | None:
        """An empty string for the bare name. The longest name counts: lg(E/eV) is lg E in eV, not lg in EeV."""
        words = words_of(header)
        splits = (("".join(words[:cut]), "".join(words[cut:])) for cut in range(len(words), 0, -1))
        return next((unit for name, unit in splits if name in self.names.split() and unit in ("", *self.units)), None)
