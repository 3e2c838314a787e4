"""This module applies the user's choice of which column holds which quantity.

The choice stands after a # in the file's name, or in an option such as array.columns or --columns.

A role is a quantity that the table may hold. The user assigns it a header or a column's number, as in zenith=ZE[rad],
east=-3 or time=date+hour. Each choice is then checked against what the column's header says, so that a column is
never misused in silence.

A `meaning` is the kind of a quantity, such as "east" or "zenith". If a user assigns the column "Northing" to east, the
header names another meaning, and that is reported. So is a unit that would be ignored.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn, TypeAlias

from radioeff.errors import InputError, short_list, suggestion
from radioeff.formats.tables.columns import ALL_UNITS, Column, key_of, parts_of, words_of
from radioeff.formats.tables.table import Assignment, Table

ColumnMap: TypeAlias = Mapping[str, str | int]

EARTH_FRAMES = ("ecef", "etrs", "etrs89", "itrf", "itrs", "geocentric")
# These are the words by which a header names each meaning.
_WORDS = {
    "east": "east e ost rechts",
    "west": "west w",
    "north": "north n nord",
    "south": "south s",
    "up": "up upward height altitude alt elevation elev hae",
    "down": "down downward depth",
    "latitude": "latitude lat lati",
    "longitude": "longitude lon long longi lng",
    "magnetic": "magnetic mag geomagnetic",
    "zenith": "zenith zen theta θ",
    "azimuth": "azimuth azi az phi φ",
    "cosine": "cos cosine costheta coszen coszenith",
    "other function": "sin sin2 sec cos2 tan ln sqrt",
    "logarithm": "lg log lge loge log10 log10e lg10",
    "uncertainty": "err error sigma unc uncertainty std",
    "start": "start begin",
    "stop": "stop end until",
    "on": "on active enabled alive working",
    "off": "off inactive disabled dead broken",
    "live": "live uptime duty",
    "dead": "dead downtime",
}
# For each meaning, these others conflict with it, unless the header names the meaning itself too.
_CONFLICTING = {
    "east": "north south up down",
    "west": "north south up down",
    "north": "east west up down",
    "up": "east west north south latitude longitude",
    "latitude": "longitude east west up",
    "longitude": "latitude north south up",
    "zenith": "azimuth up",
    "cosine": "azimuth",
    "elevation": "azimuth zenith",
    "azimuth": "zenith up",
    "start": "stop",
    "stop": "start",
    "on": "off",
    "off": "on",
    "live": "dead",
}
# These conflict with it whatever else the header names.
_ALWAYS_CONFLICTING = {
    **dict.fromkeys(("east", "north", "west"), "latitude longitude magnetic"),
    **dict.fromkeys(("zenith", "azimuth", "elevation"), "cosine"),
    "energy": "logarithm",
}
_FORWARD_AND_BACK = {
    **dict.fromkeys(("east", "longitude"), ("east", "west")),
    **dict.fromkeys(("north", "latitude"), ("north", "south")),
    "west": ("west", "east"),
    "up": ("up", "down"),
}
# These units are refused. Some have several sizes: "grad" is a degree in German, and a mile may be nautical.
_UNREAD_UNITS = {"mi", "mile", "miles", "nmi", "nm", "um", "kft", "hm", "dam", "grad", "grads", "dms", "kev", "adc"}
# This finds a factor before a unit: 10^3, 10**3, 10³, 1e3, 100 m or [0.1 m].
_FACTOR = re.compile(r"10\s*(\^|\*\*|[⁰¹²³⁴-⁹⁻])|(?<![a-z\d])(1e[-+]?\d|10+[\s_]*[a-z])|[\[(]\s*[\d.]+\s*[a-z]")
# These words may follow a name and are no units, as in zenith_reco, height_asl or east_2.
_HARMLESS = re.compile(r"rec\w*|fit\w*|true|mc|sim\w*|best|mean|core|ant\w*|a?m?[as]sl|msl|[xyz]|\d+\w?")
# A column with one of these words in its header could change a result, if it were used.
_WEIGHTY = re.compile(
    r"\b(up ?time\w*|down ?time|avail\w*|eff|efficien\w*|a?live\w*|dead\w*|duty\w*|gain|thr|thresh\w*"
    r"|weight\w*|prescale\w*|status|state|quality|good|bad|valid|broken|working|mask\w*|veto\w*|exclude\w*)\b"
)
_ALL_IS_WELL = ({"1"}, {"1.0"}, {"true"}, {"yes"}, {"ok"}, {"good"}, {""})


def columns_named(headers: Sequence[str], name: str) -> list[int]:
    """Return the indices of the columns with this name.

    The exact header is tried first, in any letter case; then the same words; and then the words before a unit.
    """
    found = [i for i, header in enumerate(headers) if header.casefold() == name.strip().casefold()]
    found = found or [i for i, header in enumerate(headers) if key_of(header) == key_of(name) != ""]
    return found or [i for i, header in enumerate(headers) if key_of(_split_unit(header)[0]) == key_of(name) != ""]


def _split_unit(text: str) -> tuple[str, str]:
    """Split "East [m]" into "East" and "m". The unit is empty if there are no brackets at the end."""
    match = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]\s*", text, re.DOTALL)
    return (match[1], match[2].strip()) if match else (text, "")


def is_by_number(given: str) -> bool:
    """Tell whether the choice gives columns by number, as 3, -3 [m] and 1+2 do."""
    return bool(re.fullmatch(r"[-+\d\s]+", _split_unit(given)[0]))


def choice_in(headers: Sequence[str], given: str) -> Assignment | None:
    """Parse a choice, or return None if it does not identify columns among these headers.

    `given` is a header or a number from 1. A minus sign may precede it, further columns may follow after +, and a
    [unit] may end it. Empty text means that the quantity is not to be read.
    """
    if not (text := given.strip()):
        return Assignment()
    name, unit = _split_unit(text)
    if len(same := [i for i, header in enumerate(headers) if header.casefold() == text.casefold()]) == 1:
        return Assignment((same[0],))
    name, sign = (name[1:], -1.0) if name.startswith("-") and name not in headers else (name, 1.0)
    for pieces in ([name], name.split("+")):
        found = [columns_named(headers, piece) for piece in pieces]
        if all(len(indices) == 1 for indices in found):
            return Assignment(tuple(indices[0] for indices in found), unit, sign)
    numbers = [int(piece) if piece.strip().isdecimal() and len(piece) < 9 else 0 for piece in name.split("+")]
    if all(1 <= number <= len(headers) for number in numbers):
        return Assignment(tuple(number - 1 for number in numbers), unit, sign, True)
    return None


def choices_by_label(given: ColumnMap, roles: Sequence[Column], where: str) -> dict[str, str]:
    """Return the choices under the labels of their quantities. A unit in a key, as in zenith_rad, joins its choice."""
    choices: dict[str, str] = {}
    for key, value in ((str(key), str(value)) for key, value in given.items()):
        found = [role for role in roles if role.label == key.strip().casefold()] or [r for r in roles if r.matches(key)]
        if not found:
            raise InputError(f"{where} has no key '{key}'. {suggestion(key, [role.label for role in roles])}")
        role = found[0]
        if role.label in choices:
            raise InputError(f"{where} gives {role.label} twice. Keep one.")
        unit = role.unit_in(key) if key.strip().casefold() != role.label else None
        choices[role.label] = f"{value}[{unit}]" if unit and value and not _split_unit(value)[1] else value
    return choices


def assign(table: Table, given: Mapping[str, str], roles: Sequence[Column]) -> Table:
    """Return the table with the user's choices, by label, recorded, and refuse those that are impossible."""
    assigned: dict[str, Assignment] = {}
    for role in (role for role in roles if role.label in given):
        choice = choice_in(table.headers, given[role.label]) or _refuse(table, role, given[role.label])
        if table.separator == "\t" and not all(table.headers[i] or any(table.words(i)) for i in choice.indices):
            raise InputError(f"{table.path}: {role.label} is given an empty column. It has: {table.as_parsed()}.")
        if len(choice.indices) > 1 and role.meaning not in ("time", "start", "stop"):
            raise InputError(f"{table.path}: only a time can be made of several columns, not {role.label}.")
        if choice.sign < 0 and not role.units:
            raise InputError(f"{table.path}: {role.label} has no direction. Remove the minus sign.")
        unit = choice.unit
        if unit and role.units and (unit := key_of(unit)) not in role.units:
            raise InputError(f"{table.path}: '{unit}' is no unit of {role.label}. {suggestion(unit, role.units)}")
        assigned[role.label] = choice._replace(unit=unit)
    chosen = [entry.indices for entry in assigned.values() if entry.indices]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{table.path}: one column is given two roles. Name a different column for each.")
    return replace(table, assigned=assigned)


def _refuse(table: Table, role: Column, value: str) -> NoReturn:
    """Raise an InputError that says why the choice identifies no column."""
    name = _split_unit(value)[0]
    if len(duplicates := columns_named(table.headers, name)) > 1:
        numbers = " or ".join(str(index + 1) for index in duplicates)
        raise InputError(f"{table.path} has several columns '{name}'. Give {role.label} its number, {numbers}.")
    if is_by_number(value):
        raise InputError(f"{table.path} has no column {name}: they are numbered 1 to {len(table.headers)}.")
    raise InputError(
        f"{table.path} has no column '{name}'. {suggestion(name, table.headers)} It has: {table.as_parsed()}."
    )


def header_warnings(table: Table, role: Column, meaning: str, magnetic: bool = False) -> list[str]:
    """Check the header of the quantity's column against its expected `meaning`, and return any warnings.

    A header that contradicts the use is an error, or only a warning if the column was chosen by number. `magnetic`
    allows the header to name magnetic directions.
    """
    assignment, warnings = table.choice_for(role), []
    for index in assignment.indices if role.label in table.assigned else [table.index(role)]:
        header = table.headers[index]
        if problem := _conflict(table, role, index, meaning, magnetic):
            if not assignment.by_number:
                number = table.option_for(role, str(index + 1), assignment.unit)
                raise InputError(f"{table.path}: {problem} Only if the header itself is wrong: {number}.")
            warnings.append(f"{table.path}: {problem}")
        elif assignment.unit:
            continue
        elif unit := unread_unit(header, role):
            raise InputError(
                f"{table.path}: the unit '{unit}' of '{header}' is not known for {role.label}, which takes "
                f"{short_list(role.units, 40)}. If it is one of those, put it in the brackets of "
                f"{table.option_for(role, header, 'UNIT')}. Otherwise convert the column."
            )
        elif unit := possible_unit(header, role):
            warnings.append(
                f"{table.path}: '{unit}' in '{header}' is no unit that radioeff knows, and is ignored. "
                f"State the unit: {table.option_for(role, header, 'UNIT')}."
            )
    return warnings


def unused_warnings(table: Table, used: Collection[int | None], advice: str) -> list[str]:
    """Return a warning that names the columns which could change the result, such as uptime, but are not `used`.

    `advice` says how to use them. A column that says that all is well in every row is passed over, and so is the
    efficiency that `select` has added to a list of events.
    """
    is_selection = "selected" in table.headers
    names = [
        f"'{header}'"
        for index, header in enumerate(table.headers)
        if index not in used
        and not (is_selection and header.endswith("efficiency"))
        and _WEIGHTY.search(" ".join(parts_of(header)))
        and {word.casefold() for word in set(table.words(index))} not in _ALL_IS_WELL
    ]
    subject = f"columns {short_list(names, 10)} are" if len(names) > 1 else f"column {short_list(names)} is"
    return [f"{table.path}: {subject} not used. {advice}"] if names else []


def _conflict(table: Table, role: Column, index: int, meaning: str, magnetic: bool) -> str | None:
    """Describe how a header contradicts its column's use, in quantity, sign or unit. Return None if it does not."""
    header, assignment = table.headers[index], table.choice_for(role)
    aside = f", which is {meaning} here" if role.label[-1] in "xyz" and meaning else ""
    used = f"'{header}' is used as {role.label}{aside}"
    if other := contradiction(header, meaning, magnetic):
        return f"{used}, but its header says {other}. Give it its own role, and choose another column for this one."
    forward, back = (word in _meanings_in(header) for word in _FORWARD_AND_BACK.get(meaning, ("", "")))
    if forward != back and forward == (assignment.sign < 0):
        advice = table.option_for(role, header, opposite=True)
        return f"{used}, but counts the opposite way. Correct its sign with {advice}."
    in_header = role.unit_in(header)
    if assignment.unit and in_header and role.units[in_header] != role.units[assignment.unit]:
        advice = table.option_for(role, header, in_header)
        return f"{used} in {assignment.unit}, but its header says {in_header}. Use {advice}."
    return None


def is_earth_centred(header: str) -> bool:
    """Tell whether the header names an axis of an Earth-centred frame, as ECEF_X and x_itrf2014 do."""
    frames = "|".join(EARTH_FRAMES)
    parts = " ".join(parts_of(header))
    return bool(re.search(rf"\b(({frames})\d* ?[xyz]|[xyz] ?({frames})\d*)\b", parts))


def _meanings_in(header: str) -> set[str]:
    """Return the meanings that a header names. A word of four letters or more may go on, as east does in easting."""
    # A unit such as EeV is removed first, or its E would be read as east.
    parts = parts_of(re.sub(r"[kKMGTPE]?eV", " ", header))
    return {
        meaning
        for meaning, words in _WORDS.items()
        for word in words.split()
        if any(part == word or (len(word) > 3 and word != "long" and part.startswith(word)) for part in parts)
    }


def contradiction(header: str, meaning: str, magnetic: bool = False) -> str | None:
    """Return the meaning that the header names if it conflicts with `meaning`, and otherwise None.

    `magnetic` allows the header to name magnetic directions.
    """
    named = _meanings_in(header)
    if meaning in ("east", "north", "west", "up") and is_earth_centred(header):
        return "an Earth-centred coordinate"
    always_conflicting = {"uncertainty", "other function", *_ALWAYS_CONFLICTING.get(meaning, "").split()}
    always_conflicting -= {"magnetic"} if magnetic else set()
    expected = {meaning, *_FORWARD_AND_BACK.get(meaning, ())} if meaning not in ("latitude", "longitude") else {meaning}
    conflicting = set() if named & expected else set(_CONFLICTING.get(meaning, "").split())
    return min(named & (always_conflicting | conflicting), default=None) if meaning else None


def unread_unit(header: str, column: Column) -> str | None:
    """Return a unit or factor in the header that this quantity cannot have, or None if there is none."""
    if not column.units or column.matches(header):
        return None
    if not (column.unit_in(header) or "").startswith("1e") and (factor := _FACTOR.search(header.casefold())):
        return header[factor.start() :].strip("[]() ")
    words = words_of(header)
    if column.unit_in(header) or len(words) < 2:
        return None
    endings = ("".join(words[start:]) for start in range(1, len(words)))
    return next((ending for ending in endings if ending in (ALL_UNITS | _UNREAD_UNITS) - {"s"}), None)


def possible_unit(header: str, column: Column) -> str | None:
    """Return an unknown word that stands where a unit would, in brackets or after the quantity's name, or None."""
    words = words_of(header)
    if not column.units or column.unit_in(header) or column.matches(header) or len(words) < 2:
        return None
    # This captures the last word of "east [u]", "east (u)" or "east/u".
    in_brackets = re.search(r"[\[(/]([^\[\]()/]+)[\])]?\s*$", header)
    after_name = words[-2] in column.names.split() or _meanings_in(words[-2]) or words[-2] in ("x", "y", "z")
    word = key_of(in_brackets[1]) if in_brackets else words[-1] if after_name else ""
    return word if word and not _HARMLESS.fullmatch(word) and not _meanings_in(word) else None
