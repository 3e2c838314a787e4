"""Reading the positions of shower cores from a table, as east and north in the coordinates of a layout.

A table may be in one of four frames: "enu" (east, north, up), "magnetic" (CORSIKA's magnetic north, west, up),
"geodetic" (latitude, longitude) or "ecef" (Earth-centred, Earth-fixed). The last two are global, and need the
latitude and longitude of the layout's origin.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from radioeff.errors import InputError, suggestion, warn, warn_all
from radioeff.formats.layouts.global_coordinates import read_geodetic_deg
from radioeff.formats.layouts.layout import AXIS_DIRECTIONS, MOST_EXTENT_M, Frame, Layout, to_local
from radioeff.formats.tables.assignment import EARTH_FRAMES, header_warnings, is_earth_centred
from radioeff.formats.tables.columns import DEGREES, METRES, Column
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Floats


def _of_core(names: str) -> str:
    """Return each of these space-separated headers alone, and with "core" before and after it."""
    return " ".join(f"{name} core{name} {name}core" for name in names.split())


def _earth_centred(letter: str) -> Column:
    """Return the column of a core's Earth-centred x, y or z."""
    names = " ".join(f"{frame}{letter} {letter}{frame}" for frame in EARTH_FRAMES)
    return Column(f"core_ecef_{letter}", _of_core(names), METRES)


CORE_EAST = Column("core_east", _of_core("east easting"), METRES)
CORE_NORTH = Column("core_north", _of_core("north northing"), METRES)
CORE_X, CORE_Y, CORE_Z = (Column(f"core_{c}", f"{c}0 core{c} {c}core", METRES) for c in "xyz")
_LATITUDE = Column("core_latitude", _of_core("latitude lat"), DEGREES)
_LONGITUDE = Column("core_longitude", _of_core("longitude lon long lng"), DEGREES)
_PLAIN_XYZ = tuple(Column(letter, letter, METRES) for letter in "xyz")
# The sets of columns that can hold a core, in the order of preference. Each comes with the frames that it can be in.
# The first frame is the default, and None means that the user must choose.
_COLUMN_SETS: tuple[tuple[tuple[Column, ...], tuple[Frame | None, ...]], ...] = (
    ((CORE_EAST, CORE_NORTH), ("enu",)),
    ((CORE_X, CORE_Y, CORE_Z), ("enu", "magnetic", "ecef")),
    ((_LATITUDE, _LONGITUDE), ("geodetic",)),
    (tuple(map(_earth_centred, "xyz")), ("ecef",)),
    (_PLAIN_XYZ, (None, "enu", "magnetic", "ecef")),
)
FIRST_COORDINATE, SECOND_COORDINATE = (tuple(columns[axis] for columns, _ in _COLUMN_SETS) for axis in (0, 1))
THIRD_COORDINATES = tuple(columns[2] for columns, _ in _COLUMN_SETS if len(columns) == 3)
_SAME_ORIGIN_DEG = 1e-5  # about a metre


class CoreFrame(NamedTuple):
    """The frame and the origin that the user states for a table's cores."""

    frame: str | None = None
    origin_deg: Sequence[float] | None = None  # latitude and longitude of the layout's east = north = 0


def core_columns(table: Table, frame: str | None) -> tuple[Frame, list[Column]]:
    """Return the frame of a table's cores and the columns that hold them. `frame` is the user's, if stated."""
    if frame is not None and (frame := frame.casefold()) not in AXIS_DIRECTIONS:
        raise InputError(f"There is no frame '{frame}'. {suggestion(frame, AXIS_DIRECTIONS)}")
    present = [(columns, frames) for columns, frames in _COLUMN_SETS if table.has(*columns[:2])]
    assigned = [(columns, frames) for columns, frames in present if any(c.label in table.assigned for c in columns)]
    candidates = assigned or present
    if not candidates:  # the table may mix two sets, such as x0 and core_north
        mixed = [table.first_of(*columns) for columns in ((CORE_EAST, CORE_X), (CORE_NORTH, CORE_Y))]
        if None in mixed:
            table.refuse_for_lack_of([c for c, found in zip((CORE_EAST, CORE_NORTH), mixed, strict=True) if not found])
        candidates = [(tuple(filter(None, mixed)), ("enu",))]
    fitting = [(columns, frames) for columns, frames in candidates if frame is None or frame in frames]
    if not fitting:
        wanted = next(columns for columns, frames in _COLUMN_SETS if frame in frames)
        table.refuse_for_lack_of(wanted[: 3 if frame == "ecef" else 2])
    columns, frames = fitting[0]
    chosen = cast(Frame | None, frame) or ("ecef" if is_earth_centred(table.headers[table.index(columns[0])]) else None)
    chosen = chosen if frame or chosen in frames else frames[0]
    if chosen is None:
        raise InputError(f"{table.path}: x and y can mean several things. {_FRAME_ADVICE}")
    return chosen, list(columns[: 3 if chosen == "ecef" else 2])


_FRAME_ADVICE = (
    "Give --frame enu (x east, y north), --frame magnetic (CORSIKA: x magnetic north, y west) "
    "or --frame ecef (Earth-centred)."
)


def read_cores_m(
    table: Table, stated: CoreFrame, layout: Layout, declination_deg: float, convention: str
) -> tuple[Floats, Floats]:
    """Return the east and the north coordinate of each row's core, in m from the layout's origin.

    `convention` is that of the table's azimuths. It serves only to notice that x may point north, as in CORSIKA.
    """
    frame, columns = core_columns(table, stated.frame)
    if stated.frame is None and frame == "enu" and columns[0] is CORE_X:
        header = table.headers[table.index(CORE_X)]
        if convention.casefold() == "corsika":
            raise InputError(f"{table.path}: with CORSIKA's azimuth, '{header}' may point north. {_FRAME_ADVICE}")
        if layout.frame == "magnetic":
            warn(f"{table.path}: '{header}' is read as east, but the layout's x is magnetic north. {_FRAME_ADVICE}")
    coordinates = np.zeros((len(table), 3))
    for axis, (column, direction) in enumerate(zip(columns, AXIS_DIRECTIONS[frame], strict=False)):
        warn_all(header_warnings(table, column, direction, magnetic=frame == "magnetic"))
        coordinates[:, axis] = read_geodetic_deg(table, column) if frame == "geodetic" else table.quantity(column)
    origin_deg = _origin_deg(table, frame, stated, layout)
    if frame == "geodetic":
        table.require(abs(coordinates[:, 0]) <= 90, table.index(columns[0]), "within ±90°")
        coordinates[:, 2] = layout.position_m[:, 2].mean()
    local_m = to_local(coordinates, frame, origin_deg, declination_deg)[0]
    if origin_deg:
        is_near = np.linalg.norm(local_m - layout.position_m.mean(axis=0), axis=1) < MOST_EXTENT_M
        table.require(is_near, table.index(columns[0]), "within 1000 km of the antennas: check the frame and the unit")
    return local_m[:, 0], local_m[:, 1]


def _origin_deg(table: Table, frame: Frame, stated: CoreFrame, layout: Layout) -> tuple[float, float] | None:
    """Return the latitude and longitude that global cores are measured from, or None for local cores."""
    if frame in ("enu", "magnetic"):
        if stated.origin_deg is not None:
            raise InputError(f"--origin is for global coordinates, but the cores of {table.path} are local. Remove it.")
        return None
    if stated.origin_deg is None:
        if layout.origin_deg is None:
            raise InputError(
                f"{table.path} has cores in global coordinates, but the layout's origin is not known. Give the "
                "latitude and longitude of its east = north = 0 with --origin LAT LON; or, if the layout file is in "
                "global coordinates, its workflow."
            )
        return layout.origin_deg
    latitude, longitude = map(float, stated.origin_deg)
    if layout.origin_deg and not np.allclose(layout.origin_deg, (latitude, longitude), rtol=0, atol=_SAME_ORIGIN_DEG):
        raise InputError("The layout's origin is {:.6f} {:.6f}. Remove --origin.".format(*layout.origin_deg))
    return latitude, longitude
