"""This module reads what the headers of a published spectrum say: which quantity a column holds, and in which unit.

Papers write the same header in many ways, such as E^3 J, E³·J(E) or $E^{3}\\,J$. All are first reduced to one spelling.
"""

import re
import unicodedata
from typing import NamedTuple

from radioeff.units import DAY_S, YEAR_S

_ENERGIES_EV = {"ev": 1.0, "gev": 1e9, "tev": 1e12, "pev": 1e15, "eev": 1e18}
# The size of each unit in eV, km, years or sr.
_UNITS = {
    "energy": _ENERGIES_EV,
    "length": {"km": 1.0, "m": 1e-3, "cm": 1e-5},
    "time": dict.fromkeys(["yr", "year", "y", "a"], 1.0)
    | dict.fromkeys(["d", "day"], DAY_S / YEAR_S)
    | dict.fromkeys(["s", "sec"], 1 / YEAR_S),
    "solid angle": {"sr": 1.0},
}
_NUMBER = r"\d+(?:\.\d+)?"
_ENERGY = re.compile(rf"(lg|log10|log)?(?:energy|e)(?:in)?({'|'.join(_ENERGIES_EV)})?")
_FLUX = re.compile(
    rf"(?P<before>e(?P<power_before>{_NUMBER})?[ x_]*)?(?:j|flux|phi|φ|dn/de)(?: ?\(e\))?"
    rf"(?P<after>[ x_]*e(?P<power_after>{_NUMBER})?(?![a-z]))?(?: in\b)?(?P<unit>[ _]*[\[(/].*| .*)?"
)
# A header among others that only spaces separate. It may have spaces itself, as in "lg E" or "E^3 J [eV^2 ...]".
_SPACED_HEADER = re.compile(
    r"(?i)(?:(?:lg|log|log10)\s+|(?<=\s)E\S{0,5}\s+(?=(?:J|flux)\b))?(?:\[[^\]]*\]|\([^)]*\)|\S)+"
    r"(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?"
)


class EnergyHeader(NamedTuple):
    is_logarithm: bool
    unit_ev: float | None  # None if the header states no unit


class FluxHeader(NamedTuple):
    power: float  # the column holds E^power J
    unit: str


def split_at_spaces(line: str) -> list[str]:
    """Split a line of headers that only spaces separate."""
    return _SPACED_HEADER.findall(line)


def energy_header(header: str) -> EnergyHeader | None:
    """Return what a header such as lg(E/eV) or E [GeV] states, or None if it is not one of an energy."""
    match = _ENERGY.fullmatch(re.sub(r"[\W_]", "", _plain(header)))
    return EnergyHeader(bool(match[1]), _ENERGIES_EV.get(match[2])) if match else None


def flux_header(header: str) -> FluxHeader | None:
    """Return what a header such as E^3 J [unit] states, or None if it is not one of a flux."""
    match = _FLUX.fullmatch(_plain(header))
    if not match or re.match(r" *(err|unc|stat|sys|low|up|high|sigma|min|max)", match["unit"] or ""):
        return None
    power = sum(float(match[f"power_{side}"] or 1) for side in ("before", "after") if match[side])
    return FluxHeader(power, (match["unit"] or "").strip(" _"))


def is_unit(cell: str) -> bool:
    """Tell whether a cell holds nothing but a unit of energy, or one of a flux."""
    return _plain(cell).strip("[]() ") in _ENERGIES_EV or bool(re.search(r"(?<![a-z])sr(?![a-z])", _plain(cell)))


def flux_unit_size(header: FluxHeader) -> float | None:
    """Return the factor that converts the column to eV^(power − 1) km⁻² sr⁻¹ yr⁻¹.

    Return None if the unit is unknown, or if it is not one of E^power J.
    """
    size, exponents = 1.0, dict.fromkeys(_UNITS, 0.0)
    for name, exponent in _factors(header.unit):
        kind = next((kind for kind, units in _UNITS.items() if name in units), None)
        if kind is None:
            return None
        exponents[kind] += exponent
        if abs(exponent) > 5:
            return None
        size *= _UNITS[kind][name] ** exponent
    wanted = {"energy": header.power - 1, "length": -2, "time": -1, "solid angle": -1}
    return size if all(abs(exponents[kind] - wanted[kind]) < 1e-9 for kind in wanted) else None


def _factors(unit: str) -> list[tuple[str, float]]:
    """Return the factors of a unit with their exponents. All that follow a slash divide, as in 1/m2 s sr."""
    unit = re.sub(r"\(([^()]*)\)-1", r"/\1", unit)
    # In "J / (m-2 s-1 sr-1)" the slash only stands between the quantity and its unit.
    unit = unit.lstrip("/ ") if re.search(r"sr-1", unit) else unit
    above, _, below = re.sub(r"^[\[( ]*1 ?(?=/)", "", unit).partition("/")
    return [
        (name or other, sign * float(exponent or 1))
        for sign, part in ((1, above), (-1, below))
        for name, exponent, other in re.findall(rf"([a-z]+)(-?{_NUMBER})?|([^\s\[\]()/.])", part)
    ]


def _plain(header: str) -> str:
    """Return a header in lower case, with plain digits and minus signs, and without the marks of powers or of LaTeX."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("−", "-").replace("–", "-")
    text = re.sub(r"\^\((-?[\d.]+)\)", r"\1", text.replace("**", "^"))
    text = re.sub(r"\\(?:mathrm|rm|text)|[$^{}\"]", "", re.sub(r"\\(?:,|cdot|times)|[*·⋅×~]", " ", text))
    return " ".join(text.replace("\\", "").split())
