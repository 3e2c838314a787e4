r"""This module reads a published table of the cosmic-ray flux, and converts it to J in km⁻² sr⁻¹ yr⁻¹ eV⁻¹.

The numbers alone do not tell whether a column holds J or E³ J, nor its unit. So the file must state both, or the user
in its name. The flux of a bin that is given by its edges belongs to the bin's centre in lg E.

Papers write the same header in many ways, such as E^3 J, E³·J(E) or $E^{3}\,J$. All are first reduced to one spelling.
"""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from radioeff.errors import InputError, short_list, warn, warn_all
from radioeff.formats.tables.assignment import contradiction, unused_warnings
from radioeff.formats.tables.columns import ELECTRONVOLTS, Column, key_of
from radioeff.formats.tables.delimited import readings_of
from radioeff.formats.tables.reading import Dialect, open_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE
from radioeff.numeric_types import Bools, Floats
from radioeff.units import DAY_S, YEAR_S

# The roles of the energy, by whether they hold lg E and by the edge of the bin.
_ENERGIES = {
    (is_logarithm, edge): Column(f"{'lg_' * is_logarithm}energy_{edge}".rstrip("_"), "", ELECTRONVOLTS)
    for is_logarithm in (True, False)
    for edge in ("", "low", "high")
}
_FLUX = Column("flux", "flux j")
_MOST_BYTES = 5 * MEGABYTE
_LOWEST_LG_ENERGY, _HIGHEST_LG_ENERGY = 9.0, 22.0
_SURELY_EV_FROM_LG = 13.0  # in GeV or a larger unit, this would be beyond every cosmic ray
_USUAL_LG_E3_FLUX = 38.0  # E³ J is roughly 10³⁸ eV² km⁻² sr⁻¹ yr⁻¹ from the knee to the suppression
_LIMIT_SIGNS = "<≤="
_LIMIT_HEADER = re.compile(r"(?i)(is)?[ _]?(ul|upper[ _]?lim(it)?|uplim|limit)(:.*)?")
_NO_LIMIT = ("", "0", "0.0", "false", "no", "n", "-", "nan")
_FORMS = (
    "Check the columns, and take each UNIT from the table's source. That of an energy is eV, GeV, TeV, PeV or EeV. "
    "That of the flux shows its power of E: GeV^-1 m^-2 s^-1 sr^-1 is one of J, and eV^2 km^-2 sr^-1 yr^-1 of E^3*J. "
    "The roles energy and lg_energy are for a bin's centre; with _low and _high they are for its edges."
)

# The size of each unit in eV, km, years or sr.
_UNITS = {
    "energy": ELECTRONVOLTS,
    "length": {"km": 1.0, "m": 1e-3, "cm": 1e-5},
    "time": dict.fromkeys(["yr", "year", "y", "a"], 1.0)
    | dict.fromkeys(["d", "day"], DAY_S / YEAR_S)
    | dict.fromkeys(["s", "sec"], 1 / YEAR_S),
    "solid angle": {"sr": 1.0},
}
_NUMBER = r"\d+(?:\.\d+)?"
# This matches one word of an energy's header, in which several parts may be joined, as in log10Emin or energyGeV.
_ENERGY_WORD = re.compile(
    r"(?P<logarithm>log10|lg|log|dex)?(?:10)?(?P<name>energy|(?!^eev$)e)?(?:bin)?"
    r"(?:(?P<low>min|minimum|lo|low|lower|left|from|start)|(?P<high>max|maximum|hi|high|up|upper|right|to|end))?"
    rf"(?:in)?(?P<unit>{'|'.join(ELECTRONVOLTS)})?"
)
_HARMLESS_WORD = re.compile("cent(er|re|ral)|mid(dle)?|mean|median|of|the|edge|tot(al)?|primary|value|ref")
_UNCERTAINTY = r"err|unc|stat|sys|sig|σ|δ|delta"
_NO_ENERGY = re.compile(rf"{_UNCERTAINTY}|width|size|half|resol|nucleon|flux|\b(de|dlge|dloge|hw|n|j|sr\d?|\d+)\b")
_NO_FLUX = re.compile(rf"(?<![a-z])({_UNCERTAINTY}|low|up|high|min|max|lim)")
_FLUX_HEADER = re.compile(
    rf"(?:[a-z -]*(?:flux|spectrum|intensity) (?=[ej]))?(?P<before>e(?P<power_before>{_NUMBER})?[ x_]*)?"
    r"(?:j|flux|intensity|phi|φ|d(?:[njfiφ]|phi)/?de)(?: ?\(e\))?"
    rf"(?P<after>[ x_]*e(?P<power_after>{_NUMBER})?(?![a-z]))?(?: in\b)?(?P<unit>[ _]*[\[(/].*| .*)?"
)


class _EnergyHeader(NamedTuple):
    """This is what a header such as lg(E/eV) or E_min [GeV] states."""

    is_logarithm: bool
    edge: str  # "low" or "high", or empty for the bin's centre
    unit_ev: float | None
    other_words: int  # of two headers, the one with fewer is taken


class _FluxHeader(NamedTuple):
    """This is what a header such as E^3 J [unit] states."""

    power: float  # the column holds E^power J
    unit: str
    other_words: int


class _FluxUnit(NamedTuple):
    """A unit shows which power of E multiplies J."""

    power: float
    size: float  # in eV^(power − 1) km⁻² sr⁻¹ yr⁻¹


def read_spectrum(path: Path) -> tuple[Floats, Floats]:
    """Return lg(E / eV) in rising order, and J there. Rows with an upper limit, 0 or no flux are left out."""
    written = open_table(path, [*_ENERGIES.values(), _FLUX], _is_header, Dialect(may_name_fewer=True), _MOST_BYTES)
    cells = [[cell.lstrip(_LIMIT_SIGNS + " ") for cell in written.words(i)] for i in range(len(written.headers))]
    table = replace(written, cells=cells)
    energies, flux = _energy_columns(table), _flux_column(table)
    if not energies or flux is None:
        _refuse(table, f"it is not clear which column holds the {'flux' if energies else 'energy'}")
    lg_energy, values = _lg_centres(table, energies), table.numbers(flux, blank_is_nan=True)
    unit = _unit_of_flux(table, flux)
    table.require(~(values < 0), flux, "a flux of 0 or more")
    measured = (values > 0) & ~_upper_limits(written, flux)
    if measured.sum() < 2:
        raise InputError(f"{table.path} needs two or more rows with a flux above 0 that is no upper limit.")
    fluxes = values * unit.size / 10 ** (unit.power * lg_energy)
    # E³ J may be the same everywhere, as for a made-up power law, but then it has about the measured size.
    is_unlikely = abs(np.median(np.log10(fluxes[measured]) + 3 * lg_energy[measured]) - _USUAL_LG_E3_FLUX) > 2
    if not np.ptp(values[measured]) and (unit.power == 0 or (is_unlikely and _likely_fluxes(table, energies))):
        _refuse(table, f"column {flux + 1} is the same in every row, as a bin's width is, so it is not the flux")
    if not measured.all():
        warn(
            f"{table.path}: {np.sum(~measured)} row(s) with an upper limit, 0 or no flux were left out, at lg E "
            f"{short_list(f'{one:.4g}' for one in lg_energy[~measured])}. The flux there follows from the other rows."
        )
    warn_all(unused_warnings(table, [*energies.values(), flux], "Every row with a flux counts."))
    order = np.flatnonzero(measured)[np.argsort(lg_energy[measured], kind="stable")]
    if (repeated := np.diff(lg_energy[order]) < 1e-9).any():
        table.fail(int(order[1:][repeated][0]), "this energy is listed twice. Keep one row for each energy.")
    return lg_energy[order], fluxes[order]


def _is_header(headers: list[str], holds: Callable[[Column], bool]) -> bool:
    has_energy = any(map(_energy_header, headers)) or any(map(holds, _ENERGIES.values()))
    is_sentence = bool({"for", "of", "from", "the", "and", "in", "is", "with"} & set(headers))
    return has_energy and not is_sentence and (any(map(_flux_header, headers)) or holds(_FLUX))


def _plainest(table: Table, role: Column, other_words: Mapping[int, int]) -> int:
    """Return the column whose header has the fewest words besides the quantity's name. Several are an error."""
    found = [index for index, count in other_words.items() if count == min(other_words.values())]
    if len(found) > 1:
        table.ask(role, found)
    return found[0]


def _energy_columns(table: Table) -> dict[Column, int]:
    """Return the column of the bins' centres, or those of their edges, by role. Without any it is empty."""
    if stated := {role: index for role in _ENERGIES.values() for index in table.candidates(role)}:
        return stated
    found: dict[Column, dict[int, int]] = {}
    for index in table.free():
        if said := _energy_header(table.headers[index]):
            found.setdefault(_ENERGIES[said.is_logarithm, said.edge], {})[index] = said.other_words
    if centres := [role for (_, edge), role in _ENERGIES.items() if not edge and role in found]:
        centre = min(centres, key=lambda role: min(found[role].values()))
        found = {centre: found[centre]}
    elif any(map(_is_logarithm, found)):
        found = {role: columns for role, columns in found.items() if _is_logarithm(role)}
    return {role: _plainest(table, role, columns) for role, columns in found.items()}


def _is_logarithm(role: Column) -> bool:
    return role.label.startswith("lg_")


def _flux_column(table: Table) -> int | None:
    if _FLUX.label in table.assigned:
        return table.find(_FLUX)
    found = {index: said.other_words for index in table.free() if (said := _flux_header(table.headers[index]))}
    return _plainest(table, _FLUX, found) if found else None


def _unit_of_flux(table: Table, index: int) -> _FluxUnit:
    """Return the unit that the user states, or else the one that the file does."""
    header, assignment = table.headers[index], table.choice_for(_FLUX)
    said = _flux_header(header)
    if contradiction(header, "flux") and not said:
        warn(f"{table.path}: '{header}' is used as the flux, but its header says otherwise.")
    if assignment.unit:
        factor = re.match(r"1[eE][-+]?\d\d?(?=\s)", assignment.unit)
        unit = _flux_unit(assignment.unit[factor.end() :] if factor else assignment.unit)
        if unit is None:
            _refuse(table, f"'{assignment.unit}' is no unit of a flux")
        unit = unit._replace(size=unit.size * float(factor[0])) if factor else unit
        if said and (_flux_unit(said.unit) not in (None, unit) or said.power not in (0, unit.power)):
            warn(f"{table.path}: '{header}' is read in {assignment.unit} as you state, against its header.")
        elif unit.power == 1 and not (said and said.power):
            warn(f"{table.path}: the flux is read as E*J. A flux per lg E, or above E, has the same unit, but differs.")
        return unit
    if (unit := _unit_in_file(table, index)) is None:
        _refuse(table, f"the flux in '{header}' has no unit, or one that does not fit it")
    return unit


def _unit_in_file(table: Table, index: int) -> _FluxUnit | None:
    """Return the unit in a flux's header, or else the only one in the lines around the rows, if it fits the header."""
    said = _flux_header(table.headers[index]) or _FluxHeader(0.0, "", 0)
    texts = [said.unit] if said.unit else [text for part in _parts_of_notes(table) for text in _flux_units_in(part)]
    unit, *others = set(map(_flux_unit, texts)) or {None}
    return unit if unit and not others and unit.power == said.power else None


def _parts_of_notes(table: Table) -> list[str]:
    """Return the lines around the rows. A row of units gives each of its cells."""
    rows = ((line, readings_of(line)[0]) for line in table.notes)
    return [part for line, cells in rows for part in (cells if any(map(_flux_unit, cells)) else [line])]


def _upper_limits(table: Table, flux: int) -> Bools:
    """Mark the rows whose flux starts with <, or that have a mark in a column such as upper_limit."""
    is_limit = np.array([cell.startswith(("<", "≤")) for cell in table.words(flux)])
    for index, header in enumerate(table.headers):
        if _LIMIT_HEADER.fullmatch(header):
            marks = [cell.casefold() for cell in table.words(index)]
            # A column that holds the limits themselves, beside measured fluxes, marks nothing.
            is_limit |= np.array([mark not in _NO_LIMIT and not re.search(r"[2-9]|\de", mark) for mark in marks])
    return is_limit


def _lg_centres(table: Table, columns: Mapping[Column, int]) -> Floats:
    """Return lg(E / eV) of each row: that of its energy, or the middle between its edges."""
    edges = {edge: role for (_, edge), role in _ENERGIES.items() if role in columns}
    if len(edges) < len(columns) or ("" in edges and len(edges) > 1):
        raise InputError(f"{table.path}: state either one energy or the two edges of a bin.")
    lg_energies = {edge: _lg_energies(table, role, columns) for edge, role in edges.items()}
    if len(edges) == 2:
        table.require(lg_energies["high"] > lg_energies["low"], columns[edges["high"]], "above the lower edge")
        return (lg_energies["low"] + lg_energies["high"]) / 2
    ((edge, lg_energy),) = lg_energies.items()
    if _edges_with(table, columns[edges[edge]]):
        _refuse(table, f"column {columns[edges[edge]] + 1} holds one edge of each bin, and another column the other")
    if not edge or len(lg_energy) < 2:
        return lg_energy
    widths = np.diff(np.sort(lg_energy))
    if np.ptp(widths) > 0.05 * widths.min():
        _refuse(table, "bins of unequal width need both their edges")
    return np.asarray(lg_energy + widths.mean() / (2 if edge == "low" else -2))


def _unit_of_energy_ev(table: Table, role: Column, index: int) -> float | None:
    """Return the size of the unit that the user states, or else the header, or else a row of units near it."""
    said, assignment = _energy_header(table.headers[index]), table.assigned.get(role.label)
    if assignment:
        unit_ev = ELECTRONVOLTS.get(assignment.unit, said.unit_ev if said else None)
        if said and (said.unit_ev not in (None, unit_ev) or (said.edge and not role.label.endswith(said.edge))):
            warn(f"{table.path}: '{table.headers[index]}' is read as you state for {role.label}, against its header.")
        return unit_ev
    rows = (readings_of(line)[0] for line in table.notes if "sr" in line)
    of_units = (row for row in rows if index < len(row) and any(map(_flux_unit, row)))
    nearby = (ELECTRONVOLTS.get(key_of(row[index])) for row in of_units)
    return (said and said.unit_ev) or next(filter(None, nearby), None)


def _lg_energies(table: Table, role: Column, columns: Mapping[Column, int]) -> Floats:
    """Return lg(E / eV) of one column. An edge without a unit has that of the other edge."""
    index = columns[role]
    values = table.numbers(index) * table.choice_for(role).sign
    if not _is_logarithm(role):
        table.require(values > 0, index, "an energy above 0")
        values = np.log10(values)
    unit_ev = next(filter(None, (_unit_of_energy_ev(table, one, columns[one]) for one in (role, *columns))), None)
    if unit_ev is None and values.max() < _SURELY_EV_FROM_LG:
        _refuse(table, f"'{table.headers[index]}' does not state the energy's unit")
    lg_energy = np.asarray(values + np.log10(unit_ev or 1.0))
    is_possible = (lg_energy >= _LOWEST_LG_ENERGY) & (lg_energy <= _HIGHEST_LG_ENERGY)
    table.require(is_possible, index, "an energy from 1e9 to 1e22 eV; check its unit, and whether it is lg E")
    return lg_energy


def _numeric_columns(table: Table) -> dict[int, Floats]:
    """Return the columns of numbers that differ in most rows, which a bin's width or a flag does not."""
    columns = {}
    for index in range(len(table.headers)):
        with contextlib.suppress(InputError):
            columns[index] = table.numbers(index, blank_is_nan=True)
    return {
        index: values for index, values in columns.items() if len(set(values[values != 0])) > max(len(table) / 2, 1)
    }


def _edges_with(table: Table, index: int) -> tuple[int, int] | None:
    """Return the columns of the lower and the upper edge, if this is one: most bins end where another starts."""
    columns = _numeric_columns(table)
    for other in sorted(columns.keys() - {index}) if index in columns else ():
        for low, high in ((index, other), (other, index)):
            starts, ends = np.sort(columns[low]), np.sort(columns[high])
            if (starts < ends).all() and np.mean(abs(ends[:-1] - starts[1:]) < 0.02 * np.diff(starts)) > 0.5:
                return low, high
    return None


def _likely_energies(table: Table) -> dict[Column, int]:
    """Return the columns that seem to hold the energy, for a hint."""
    columns, found = _numeric_columns(table), _energy_columns(table)
    index = next(iter(found.values() or columns), None)
    if index not in columns:
        return found
    steps = np.diff(np.sort(columns[index]))  # they are about equal in lg E, and grow in E
    is_even = columns[index].max() <= _HIGHEST_LG_ENERGY and (columns[index].min() <= 0 or steps[-1] < 2.5 * steps[0])
    is_logarithm = _is_logarithm(next(iter(found))) if found else bool(is_even)
    if edges := _edges_with(table, index):
        return {_ENERGIES[is_logarithm, "low"]: edges[0], _ENERGIES[is_logarithm, "high"]: edges[1]}
    return found or {_ENERGIES[is_logarithm, ""]: index}


def _likely_fluxes(table: Table, energies: Mapping[Column, int]) -> list[int]:
    """Return the columns that could hold the flux: not counts, and not those that follow the energy, as edges do."""
    columns = _numeric_columns(table)
    role, index = next(iter(energies.items()))
    energy, found = table.numbers(index), []
    for other, values in columns.items():
        is_count = np.nanmax(values) < 1e9 and not (values % 1).any()
        if _is_logarithm(role):
            follows = (abs(values - energy) <= 0.5).all() and np.ptp(values - energy) < np.ptp(energy) / 2
        else:
            follows = (values * energy > 0).all() and np.ptp(np.log(values / energy)) < np.ptp(np.log(energy)) / 2
        if other not in energies.values() and not is_count and not follows:
            found.append(other)
    return found


def _choice_of_flux(table: Table, energies: Mapping[Column, int]) -> str:
    """Return the flux's column for a hint, or leave it to the user if neither a header nor the numbers show it."""
    fluxes = _likely_fluxes(table, energies) if energies else []
    named = [index for index in fluxes if _flux_header(table.headers[index])]
    # The flux is followed by its errors, which are not much larger than it, nor very much smaller.
    sizes = [np.nanmedian(abs(table.numbers(index, blank_is_nan=True))) for index in fluxes[:2]]
    if not named and not (sizes and 1e-5 * sizes[0] < sizes[-1] < 3 * sizes[0]):
        return "NUMBER[UNIT]"
    index = (named or fluxes)[0]
    return f"{index + 1}{'' if _unit_in_file(table, index) else '[UNIT]'}"


def _refuse(table: Table, problem: str) -> NoReturn:
    """Raise an InputError that offers a statement of the columns. It holds no unit that the table leaves open."""
    energies = _likely_energies(table)
    choices: dict[str, str] = {}
    for role, index in energies.items():
        least_ev = _SURELY_EV_FROM_LG if _is_logarithm(role) else 10**_SURELY_EV_FROM_LG
        sizes = (_unit_of_energy_ev(table, *pair) for pair in energies.items())
        size_ev = next(filter(None, sizes), 1.0 if table.numbers(index).max() >= least_ev else None)
        unit = next((name for name, size in ELECTRONVOLTS.items() if size == size_ev), "UNIT")
        choices[role.label] = f"{index + 1}[{unit if unit == 'UNIT' else unit[:-2].upper() + 'eV'}]"
    choices = (choices or {"energy": "NUMBER[UNIT]"}) | {_FLUX.label: _choice_of_flux(table, energies)}
    statement = replace(table, stated={}, assigned={}).statement(choices)
    raise InputError(
        f"{table.path}: {problem}. It has: {table.as_parsed()}. State the columns in its name: {statement}. {_FORMS}"
    )


def _energy_header(header: str) -> _EnergyHeader | None:
    """Return what the header states, or None if it is not one of an energy. Any symbol will do beside a unit in eV."""
    factor = re.search(r"(?:10\^\{?|\b1e\+?)(\d\d?)\}?(?=\s*[MGTPE]?eV)", header)
    words = re.findall(r"[^\W_]+", _plain(header.replace(factor[0], "") if factor else header))
    matches = [_ENERGY_WORD.fullmatch(word) for word in words]
    said = {part: text for match in matches if match for part, text in match.groupdict().items() if text}
    others = [word for word, match in zip(words, matches, strict=True) if not match]
    edge = "low" if "low" in said else "high" if "high" in said else ""
    is_plain = all(map(_HARMLESS_WORD.fullmatch, others))
    # In a sentence, a word such as "from" or "up" need not mean an edge.
    is_clear = ("name" in said or "unit" in said) if is_plain else ("unit" in said and not edge)
    if not is_clear or _NO_ENERGY.search(" ".join(others)):
        return None
    unit_ev = ELECTRONVOLTS[said["unit"]] * 10 ** int(factor[1] if factor else 0) if "unit" in said else None
    return _EnergyHeader("logarithm" in said, edge, unit_ev, len(others) + ("name" not in said))


def _flux_header(header: str) -> _FluxHeader | None:
    """Return what the header states, or None if it is not one of a flux. Any symbol will do beside a unit of J."""
    text = _plain(header)
    if match := _FLUX_HEADER.fullmatch(text):
        power = sum(float(match[f"power_{side}"] or 1) for side in ("before", "after") if match[side])
        # Words may stand around a unit in brackets. A number among them may be a factor, and then stays.
        unit = re.sub(r"^([^\d\[(/]*)(\[.*\])\D*$", r"\2", rest := (match["unit"] or "").strip(" _"))
        return None if _NO_FLUX.match(rest.lstrip("/([ ")) else _FluxHeader(power, unit, int(unit != rest))
    match = re.fullmatch(r"([^\d\[(]+)([\[(].*)", text)
    if not match or _NO_FLUX.search(match[1]) or not (found := _flux_unit(match[2])) or found.power:
        return None
    return _FluxHeader(0.0, match[2], 2)


def _flux_unit(unit: str) -> _FluxUnit | None:
    """Return what a unit such as GeV^-1 m^-2 s^-1 sr^-1 stands for, or None if it is not one of E^power J."""
    size, exponents = 1.0, dict.fromkeys(_UNITS, 0.0)
    for name, exponent in _factors(_plain(unit)):
        kind = next((kind for kind, units in _UNITS.items() if name in units), None)
        if kind is None or abs(exponent) > 5:
            return None
        exponents[kind] += exponent
        size *= _UNITS[kind][name] ** exponent
    power = round(exponents.pop("energy") + 1, 9)
    return _FluxUnit(power, size) if exponents == {"length": -2, "time": -1, "solid angle": -1} else None


def _flux_units_in(line: str) -> list[str]:
    """Return the units of a flux that a line of prose states, in brackets or as its end. One with a factor is none."""
    text = _plain(line)
    before, *_ = re.split(r"[\[(]|\b(?:[gtpe]?ev|[kc]?m)(?![a-z])", text)
    found = re.findall(r"\[[^\]]*\]", text) or [text, text.removeprefix(before)]
    return [] if re.search(r"\b(10|1e)-?\d", before) else [unit for unit in found if _flux_unit(unit)]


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
