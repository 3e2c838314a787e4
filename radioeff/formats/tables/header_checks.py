"""This module reads what a header says about its column, so that a column is never misused in silence.

A `meaning` is the kind of a quantity, such as "east" or "zenith". If a user assigns the column "Northing" to east, the
header names another meaning, and the functions here report that. They also find units that would be ignored.
"""

import re

from radioeff.formats.tables.columns import ALL_UNITS, Column, key_of, parts_of, words_of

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
    always_conflicting = {"uncertainty", "other function", *_ALWAYS_CONFLICTING.get(meaning, "").split()} - (
        {"magnetic"} if magnetic else set()
    )
    expected = {meaning, *_FORWARD_AND_BACK.get(meaning, ())} if meaning not in ("latitude", "longitude") else {meaning}
    conflicting = set() if named & expected else set(_CONFLICTING.get(meaning, "").split())
    return min(named & (always_conflicting | conflicting), default=None) if meaning else None


def sign_in(header: str, meaning: str) -> int | None:
    """Return 1 if the header counts in the direction of `meaning`, −1 if against it, and None if it does not say."""
    forward, back = (word in _meanings_in(header) for word in _FORWARD_AND_BACK.get(meaning, ("", "")))
    return None if forward == back else 1 if forward else -1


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
