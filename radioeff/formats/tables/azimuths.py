"""This module finds the convention of a table's azimuths: where they start, and which way they run.

The user states it by the role that they give the column. Otherwise the column's header may state it, or else the file's
title, comments or legend. Each phrase there, such as "clockwise" or "0 = south", rules out some of the eight
conventions that start at a cardinal point. If the user has not chosen, a warning says what was taken, and why.
"""

import re
from typing import NamedTuple

from radioeff.errors import InputError
from radioeff.formats.tables.columns import DEGREES, Column, key_of, parts_of
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Floats

_CARDINAL_POINTS = ("east", "north", "west", "south")  # at our azimuths 0, 90, 180 and 270°


class Convention(NamedTuple):
    """A way to count azimuths."""

    start_deg: int  # our azimuth of its zero
    sense: int  # 1 for counter-clockwise, −1 for clockwise

    def to_ours_deg(self, azimuth_deg: Floats) -> Floats:
        return (self.start_deg + self.sense * azimuth_deg) % 360.0

    def __str__(self) -> str:
        return f"{'counter-' if self.sense > 0 else ''}clockwise from {_CARDINAL_POINTS[self.start_deg // 90]}"


OURS, COMPASS = Convention(0, 1), Convention(90, -1)
AZIMUTH = Column("azimuth", "azimuth phi azi az azimuthangle φ", DEGREES, "azimuth")
# Unlike AZIMUTH, each of these roles states a convention.
CONVENTIONS = {"compass": COMPASS, "from_east": OURS, "from_south": Convention(270, -1)}
ROLES = tuple(Column(label, key_of(label), DEGREES, "azimuth") for label in CONVENTIONS)
_ALL = frozenset(Convention(start_deg, sense) for start_deg in range(0, 360, 90) for sense in (1, -1))

_POINT = r"(?:(?:the|true|geographic|due) )*(?P<point>north|east|south|west|[nesw](?![\w.]\w))"
_ANGLE = r"(?<![\w.])(?P<angle>[-+]?(?:0|90|180|270))(?:\.0*)?(?!\.?\d) ?(?:°|deg(?:rees?)?)?"
_IS = r" ?(?:=|:|->|is|at) ?"
# Each phrase puts a cardinal point at an angle. If the phrase holds no angle, it is the one given here.
_PHRASES = {
    rf"{_ANGLE}{_IS}{_POINT}\b": None,
    rf"\b{_POINT}{_IS}{_ANGLE}": None,
    rf"\b(?:from|of|relative to|respect to|zero{_IS}) ?{_POINT}\b": 0,
    rf"\b(?:through|via|towards?|positive|(?<!relative )(?<!respect )to) {_POINT}\b": 90,
    rf"\b{_POINT}(?:wards?| of (?:true )?(?:north|south))\b": 90,
}
# Only such lines are searched, since others may speak of a view from the south.
_ABOUT_AZIMUTHS = re.compile(
    r"azim|\baz\b|\bphi\b|bearing|compass|clockwise|\bc?cw\b|angles|(measured|counted) from|from north"
    rf"|\b(0|90)\W*(deg\w*)?{_IS}|{_IS}(0|90)\b"
)


def _allowed_by(text: str) -> frozenset[Convention]:
    """Return the conventions that agree with all that the text says."""
    text, allowed = " ".join(text.casefold().replace("_", " ").replace("−", "-").split()), _ALL
    if re.search(r"\bmag(netic)? (north|bearing|azimuth)|(azimuth|az|bearing|compass)\W+mag(netic)?\b", text):
        return frozenset()
    for phrase, implied_deg in _PHRASES.items():
        for match in re.finditer(phrase, text):
            angle_deg = int(match["angle"]) if implied_deg is None else implied_deg
            point_deg = 90 * "enws".index(match["point"][0])
            allowed &= {one for one in _ALL if (one.start_deg + one.sense * angle_deg) % 360 == point_deg}
    for match in re.finditer(r"\b(counter|anti)?\W?clock\W?wise|\b(c)?cw\b", text):
        allowed &= {one for one in _ALL if (one.sense > 0) == any(match.groups())}
    if re.search(r"\bcompass|\bbearing", text) and len(allowed) > 2:
        allowed &= {COMPASS}
    return allowed & {OURS} if re.search(r"\bours\b", text) else allowed


def remarks_of(table: Table) -> list[str]:
    """Return the lines of text around the table's rows, in lower case and without its line of headers."""
    in_headers = set(parts_of(" ".join(table.headers)))
    return [line.casefold() for line in table.notes if not set(parts_of(line)) <= in_headers]


def convention_in(table: Table, column: Column) -> tuple[Convention, str]:
    """Return the convention of the azimuths in this column, and why the user should confirm it, if they should.

    A start without a sense is taken in the usual sense: from east as ours, and from north as on a compass. If nothing
    is stated, the convention is ours. A contradictory, incomplete or magnetic one is refused.
    """
    if column in ROLES:
        return CONVENTIONS[column.label], ""
    header = table.headers[table.index(column)]
    in_header = _allowed_by(header)
    if len(in_header) > 2:  # as in azimuth_north, a header may name its start with no further word
        points = [word for word in parts_of(header) if word in (*_CARDINAL_POINTS, *"nesw")]
        in_header &= _allowed_by("".join(f"from {point} " for point in points))
    allowed = in_header
    if len(allowed) > 2:
        allowed &= _allowed_by("; ".join(filter(_ABOUT_AZIMUTHS.search, remarks_of(table))))
    usual = [one for one in (OURS, COMPASS) if one in allowed]
    found = next(iter(usual or (allowed if len(allowed) == 1 else ())), None)
    if found is None:
        raise InputError(
            f"{table.path}: the direction of '{header}' is not clear from what the file says. "
            f"{ways_to_state(table, column)} A minus sign before the column reverses its sense. To a magnetic bearing, "
            "add the declination first."
        )
    if len(allowed) > 2:
        return found, "which is assumed, since the file does not say where it starts"
    return found, "" if len(in_header) <= 2 or allowed == {OURS} else "as the file's text seems to say"


def ways_to_state(table: Table, column: Column) -> str:
    """Return a sentence that says how to state each convention for this column."""
    index, given = table.index(column), table.choice_for(column)
    name = table.headers[index] if table.headers[index].isidentifier() else str(index + 1)
    choice = f"{'-' if given.sign < 0 else ''}{name}{f'[{given.unit}]' if given.unit else ''}"
    ways = [f"{table.statement({label: choice})} if it runs {convention}" for label, convention in CONVENTIONS.items()]
    return f"State it with {', '.join(ways[:-1])}, or {ways[-1]}."
