"""The antenna layout, and the conversion of its coordinates into east, north and up in metres.

A file may be in one of four frames. Two are local: "enu" (east, north, up) and "magnetic" (CORSIKA's magnetic north,
west, up). Two are global: "geodetic" (latitude, longitude, height) and "ecef" (Earth-centred, Earth-fixed x, y, z).
`coordinates` is always an array of antenna × the frame's three axes, in metres or degrees.

A generated layout needs no file. It is level, centred on the origin, and numbered outwards. Each pattern's function
returns an array of point × (east, north), in units of the spacing.
"""

import datetime
import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from radioeff.errors import InputError, short_list, warn
from radioeff.formats.tables.table import normalised_name
from radioeff.formats.text import MEGABYTE
from radioeff.model.geometry import magnetic_to_geographic
from radioeff.numeric_types import Bools, Floats

MOST_ANTENNAS = 200_000
MOST_LAYOUT_BYTES = 50 * MEGABYTE
MOST_EXTENT_M = 1e6

Frame: TypeAlias = Literal["enu", "magnetic", "geodetic", "ecef"]
# The direction of each frame's three axes. Earth-centred axes have none that a header could name.
AXIS_DIRECTIONS = {
    "enu": ("east", "north", "up"),
    "magnetic": ("north", "west", "up"),
    "geodetic": ("latitude", "longitude", "up"),
    "ecef": ("", "", ""),
}
Wanted: TypeAlias = str | int | float  # a value in array.filter

Pattern: TypeAlias = Literal["hexagonal", "square", "spiral"]
HEXAGONAL_CELL = math.sqrt(3) / 2  # the area per antenna of a hexagonal grid, divided by the spacing squared


@dataclass(frozen=True)
class LayoutOptions:
    """The keys of a workflow's [array] section that say how to read a layout file."""

    frame: Frame | None = None
    units: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    filter: Mapping[str, Wanted | Sequence[Wanted]] = field(default_factory=dict)
    origin: Sequence[float] | None = None
    encoding: str | None = None
    decimal: str | None = None
    date: datetime.datetime | None = None


class PlaceOnEarth(NamedTuple):
    """The geographic position of an array's middle."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None  # above the ellipsoid, which lies within 110 m of sea level


@dataclass(frozen=True, eq=False)
class Layout:
    """The antennas of an array. Every list and array has one entry per antenna."""

    names: list[str]
    position_m: Floats  # antenna × (east, north, up)
    stations: list[str] | None
    on: Bools  # whether each antenna is switched on
    threshold_scale: Floats  # each antenna's threshold, relative to the workflow's
    understood: str = ""  # how the file was read, in words for the user
    warnings: tuple[str, ...] = ()
    place: PlaceOnEarth | None = None  # known only if the file has global coordinates
    frame: Frame | None = None  # the frame that the file was in
    origin_deg: tuple[float, float] | None = None  # latitude and longitude of east = north = 0, if that is known
    was_numbered: bool = False  # whether releases up to 0.3.0 named these antennas by their row numbers

    @property
    def digest(self) -> str:
        """Return a short hash of everything in the layout that affects a result."""
        # Adding 0.0 turns -0.0 into 0.0, whose bytes differ.
        numbers = np.column_stack([self.position_m, self.on, self.threshold_scale]).astype("<f8") + 0.0
        return hashlib.sha256(numbers.tobytes() + repr((self.names, self.stations)).encode()).hexdigest()[:16]


def require_within_limit(path: Path, count: int) -> None:
    """Refuse a layout with more than `MOST_ANTENNAS` antennas."""
    if count > MOST_ANTENNAS:
        raise InputError(f"{path} has {count:,} antennas; the limit is {MOST_ANTENNAS:,}. Use array.filter.")


def require_one_site(path: Path, names: Sequence[str], position_m: Floats) -> None:
    """Refuse a layout that is too wide to be treated as lying in one plane."""
    if len(names) and (extent_m := np.ptp(position_m, axis=0).max()) > MOST_EXTENT_M:
        farthest = np.linalg.norm(position_m - np.median(position_m, axis=0), axis=1).argmax()
        raise InputError(
            f"{path}: the antennas lie in groups over {extent_m / 1e3:,.0f} km apart, which no plane can hold; "
            f"'{names[farthest]}' is the farthest out. Check the unit, or keep one site with array.filter."
        )


def origin_and_place(
    coordinates: Floats, frame: Frame, stated: Sequence[float] | None, has_heights: bool
) -> tuple[tuple[float, float], PlaceOnEarth] | tuple[None, None]:
    """Return the latitude and longitude of east = north = 0, and where on Earth the layout's middle lies.

    The origin is the stated one, or else that middle. A local frame has neither.
    """
    if frame in ("enu", "magnetic"):
        if stated:
            raise InputError("array.origin is for longitude/latitude and Earth-centred layouts: remove it.")
        return None, None

    import pymap3d  # slow to import, since it loads astropy if that is installed

    centred_m = _centred_m(coordinates, frame)
    latitude, longitude, _ = map(float, pymap3d.ecef2geodetic(*centred_m.mean(axis=0)))
    altitude_m = round(float(np.mean(pymap3d.ecef2geodetic(*centred_m.T)[2])), 1) if has_heights else None
    origin_deg = (float(stated[0]), float(stated[1])) if stated else (latitude, longitude)
    return origin_deg, PlaceOnEarth(round(latitude, 4), round(longitude, 4), altitude_m)


def _centred_m(coordinates: Floats, frame: Frame) -> Floats:
    """Return global coordinates as Earth-centred x, y and z."""
    import pymap3d

    return coordinates if frame == "ecef" else np.column_stack(pymap3d.geodetic2ecef(*coordinates.T))


def to_local(
    coordinates: Floats, frame: Frame, origin_deg: tuple[float, float] | None, declination_deg: float
) -> tuple[Floats, str]:
    """Return the coordinates as east, north and up in metres, and a description of the conversion."""
    if frame == "enu":
        return coordinates, "east, north, up"
    if frame == "magnetic":
        north, west, up = coordinates.T
        turned = np.column_stack([*magnetic_to_geographic(north, west, declination_deg), up])
        return turned, f"magnetic north, west, up, turned by the declination of {declination_deg:g}°"

    assert origin_deg
    latitude, longitude = origin_deg
    import pymap3d

    local_m = np.column_stack(pymap3d.ecef2enu(*_centred_m(coordinates, frame).T, latitude, longitude, 0.0))
    source = "Earth-centred" if frame == "ecef" else "latitude and longitude"
    # To 0.1 mm, so that machines whose sines differ in the last bit agree on the fingerprint.
    return local_m.round(4), f"{source} (WGS 84), as east, north, up from {latitude:.6f}° N, {longitude:.6f}° E"


def repeated(names: Sequence[str]) -> list[str]:
    """Return the names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def find_antennas(layout: Layout, names: Sequence[str]) -> list[int]:
    """Return the index of each named antenna. Without an exact match, one that looks alike in any letter case counts.

    Raises KeyError with the names that are not found.
    """
    exact = {name: index for index, name in enumerate(layout.names)}
    plain_names = [normalised_name(name).casefold() for name in layout.names]
    clashes = set(repeated(plain_names))
    alike = {plain: index for index, plain in enumerate(plain_names) if plain not in clashes}
    found = [exact.get(name, alike.get(normalised_name(name).casefold())) for name in names]
    if layout.was_numbered and None in found:
        rows = {str(index + 1): index for index in range(len(layout.names))}
        if all(name in rows for name in names):
            warn(f"Antennas are given by row number, but the layout names them {short_list(layout.names)}. Use those.")
            return [rows[name] for name in names]
    if None in found:
        raise KeyError(short_list(f"'{name}'" for name, index in zip(names, found, strict=True) if index is None))
    return [index for index in found if index is not None]


def generated_layout(pattern: Pattern, count: int, spacing_m: float) -> Layout:
    """Return a layout of `count` antennas in the given pattern."""
    points = {"hexagonal": hexagonal, "square": _square, "spiral": _spiral}[pattern](count)
    # Rounding to 0.1 mm, and adding 0.0 to turn -0.0 into 0.0, give the same bytes on every machine.
    position_m = np.column_stack([spacing_m * points, np.zeros(count)]).round(4) + 0.0
    names = [str(number + 1) for number in range(count)]
    return Layout(names, position_m, None, np.ones(count, bool), np.ones(count), f"{pattern} grid, generated")


def hexagonal(count: int) -> Floats:
    """Return the points of a hexagonal grid, ring by ring.

    Whole rings give a hexagon: 7, 19, 37, 61, 91, … points. An incomplete last ring fills from the middles of its
    sides.
    """
    rings = math.ceil(math.sqrt(count / 3)) + 1
    i, j = (steps.ravel() for steps in np.mgrid[-rings : rings + 1, -rings : rings + 1])
    ring = np.max(np.abs([i, j, i + j]), axis=0)
    distance_squared = i * i + i * j + j * j
    order = np.lexsort((distance_squared, ring))[:count]
    return np.column_stack([i + j / 2, j * HEXAGONAL_CELL])[order]


def _square(count: int) -> Floats:
    """Return the `count` most central points of the smallest square grid that has that many."""
    side = math.isqrt(count - 1) + 1
    points = np.argwhere(np.ones((side, side))) - (side - 1) / 2
    return np.asarray(points[np.argsort(np.sum(points**2, axis=1), kind="stable")[:count]])


def _spiral(count: int) -> Floats:
    """Return points on a sunflower spiral that is as dense as the hexagonal grid."""
    number = np.arange(count) + 0.5
    radius = np.sqrt(number * HEXAGONAL_CELL / np.pi)
    angle = number * np.pi * (3 - math.sqrt(5))  # steps of the golden angle
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
