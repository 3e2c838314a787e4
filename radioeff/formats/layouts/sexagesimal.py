"""Reading latitudes and longitudes that are written in degrees, minutes and seconds, or with N, S, E or W."""

import re

import numpy as np

from radioeff.formats.tables.columns import DEGREES, Column
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Floats

# Keyboards and word processors have many stand-ins for the signs of degrees, minutes and seconds.
_PLAIN_SIGNS = str.maketrans("º˚′’‘´″”“−–,", "°°''''\"\"\"--.")
_NUMBER = r"\d{1,3}(?:\.\d+)?"
# This matches -0:30:00, 52°54'00.5"N, S 30 42.5, 52d54m00s and 6.9°E.
_ANGLE = re.compile(
    rf"(?P<before>[-+NSEW]?) ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°:d]|deg) ?| )(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?[':m] ?| )(?P<seconds>{_NUMBER}) ?(?:\"|'')?| ?['m])?| ?(?:°|deg|d))?"
    r" ?(?P<after>[NSEW]?)",
    re.IGNORECASE,
)
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


def read_geodetic_deg(table: Table, role: Column) -> Floats:
    """Return a column of latitudes or of longitudes in degrees, in whichever way its cells are written."""
    index, words = table.index(role), table.words(table.index(role))
    is_decimal = not any(re.search(r"(?i)[:°º˚'′]|\d ?d ?\d|\d\s+\d|^[NSEW]\s*\d|\d\s*[NSEW]$", w) for w in words)
    if is_decimal or role.units[table.unit_of(role) or "deg"] != DEGREES["deg"]:
        return table.quantity(role)
    # A letter gives the direction itself, so a minus sign before the column's name must not turn it round.
    letters = _HEMISPHERES[role.label.removeprefix("core_")] if table.sign_of(role) > 0 else ""
    values = np.array([_degrees(word, letters) for word in words])
    ending = f"either a sign or one of {' and '.join(letters)}" if letters else "no letter, as the column is negated"
    table.require(np.isfinite(values), index, f"an angle such as 52.9, -0:30:00 or 52°54'00\", with {ending}")
    return np.asarray(values * table.sign_of(role))


def _degrees(cell: str, letters: str) -> float:
    """Return the angle in a cell, or NaN if it is not clear. `letters` are the hemispheres that it may name."""
    text = " ".join(cell.translate(_PLAIN_SIGNS).split())
    # In 52d54m00s the s marks the seconds. A capital S there could also mean south.
    if re.fullmatch(r"[^NSEW].*[mM] ?[\d.]+ ?S", text):
        return np.nan
    match = _ANGLE.fullmatch(re.sub(r"(?i)(m ?[\d.]+) ?s", r'\1"', text))
    if not match or (direction := (match["before"] + match["after"]).upper()) not in ("", "+", "-", *letters):
        return np.nan
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if any("." in part for part in parts[:-1]) or any(float(part) >= 60 for part in parts[1:]):
        return np.nan
    size = sum(float(part) / 60.0**place for place, part in enumerate(parts))
    return -size if direction in ("-", "S", "W") else size
