"""Antenna layouts, from any of the supported formats into east, north and up in metres."""

import datetime
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.tables.table import look_of
from radioeff.formats.text import MEGABYTE
from radioeff.model.geometry import magnetic_to_geographic
from radioeff.numeric_types import Bools, Floats

MOST_ANTENNAS = 200_000
MOST_LAYOUT_BYTES = 50 * MEGABYTE
MOST_EXTENT_M = 1e6

Frame: TypeAlias = Literal["enu", "magnetic", "geodetic", "ecef"]
AXIS_SENSES = {
    "enu": ("east", "north", "up"),
    "magnetic": ("north", "west", "up"),
    "geodetic": ("latitude", "longitude", "up"),
    "ecef": ("", "", ""),
}
Wanted: TypeAlias = str | int | float


@dataclass(frozen=True)
class LayoutOptions:
    """The [array] keys that say how to read a file."""

    frame: Frame | None = None
    units: str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    filter: Mapping[str, Wanted | Sequence[Wanted]] = field(default_factory=dict)
    origin: Sequence[float] | None = None
    encoding: str | None = None
    decimal: str | None = None
    date: datetime.datetime | None = None


class PlaceOnEarth(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    altitude_m: float | None  # above the ellipsoid, which lies within 110 m of sea level


@dataclass(frozen=True, eq=False)
class Layout:
    names: list[str]
    position_m: Floats  # antenna × (east, north, up)
    stations: list[str] | None
    on: Bools
    threshold_scale: Floats
    understood: str = ""  # how the file was read
    warnings: tuple[str, ...] = ()
    place: PlaceOnEarth | None = None  # where the file tells it
    frame: Frame | None = None  # the file's
    origin_deg: tuple[float, float] | None = None  # latitude and longitude of east = north = 0, if that is known

    @property
    def digest(self) -> str:
        numbers = np.column_stack([self.position_m, self.on, self.threshold_scale]).astype("<f8") + 0.0
        return hashlib.sha256(numbers.tobytes() + repr((self.names, self.stations)).encode()).hexdigest()[:16]


def require_within_limit(path: Path, count: int) -> None:
    if count > MOST_ANTENNAS:
        raise InputError(f"{path} has {count:,} antennas; the limit is {MOST_ANTENNAS:,}. Use array.filter.")


def require_one_site(path: Path, names: Sequence[str], position_m: Floats) -> None:
    if len(names) and (extent_m := np.ptp(position_m, axis=0).max()) > MOST_EXTENT_M:
        farthest = np.linalg.norm(position_m - np.median(position_m, axis=0), axis=1).argmax()
        raise InputError(
            f"{path}: the antennas lie in groups over {extent_m / 1e3:,.0f} km apart, which no plane can hold; "
            f"'{names[farthest]}' is the farthest out. Check the unit, or keep one site with array.filter."
        )


def origin_of(coordinates: Floats, frame: Frame, stated: Sequence[float] | None) -> tuple[float, float] | None:
    """Latitude and longitude of east = north = 0, for global coordinates: by default their middle."""
    if frame in ("enu", "magnetic"):
        if stated:
            raise InputError("array.origin is for longitude/latitude and Earth-centred layouts: remove it.")
        return None

    import pymap3d

    latitude, longitude = stated or pymap3d.ecef2geodetic(*_centred_m(coordinates, frame).mean(axis=0))[:2]
    return float(latitude), float(longitude)


def _centred_m(coordinates: Floats, frame: Frame) -> Floats:
    import pymap3d

    return coordinates if frame == "ecef" else np.column_stack(pymap3d.geodetic2ecef(*coordinates.T))


def to_local(
    coordinates: Floats, frame: Frame, origin_deg: tuple[float, float] | None, declination_deg: float
) -> tuple[Floats, str]:
    """East, north and up from a frame's own three coordinates, and the frame in words."""
    if frame == "enu":
        return coordinates, "east, north, up"
    if frame == "magnetic":
        north, west, up = coordinates.T
        turned = np.column_stack([*magnetic_to_geographic(north, west, declination_deg), up])
        return turned, f"magnetic north, west, up, turned by the declination of {declination_deg:g}°"

    import pymap3d

    assert origin_deg
    latitude, longitude = origin_deg
    local_m = np.column_stack(pymap3d.ecef2enu(*_centred_m(coordinates, frame).T, latitude, longitude, 0.0))
    source = "Earth-centred" if frame == "ecef" else "latitude and longitude"
    # To 0.1 mm, so that machines whose sines differ in the last bit agree on the fingerprint.
    return local_m.round(4), f"{source} (WGS 84), as east, north, up from {latitude:.6f}° N, {longitude:.6f}° E"


def place_of(coordinates: Floats, frame: Frame, has_heights: bool) -> PlaceOnEarth | None:
    """The middle of a layout in global coordinates."""
    if frame in ("enu", "magnetic"):
        return None

    import pymap3d

    centred_m = _centred_m(coordinates, frame).T
    latitude, longitude, _ = pymap3d.ecef2geodetic(*np.mean(centred_m, axis=1))
    *_, heights_m = pymap3d.ecef2geodetic(*centred_m)
    altitude_m = round(float(np.mean(heights_m)), 1) if has_heights else None
    return PlaceOnEarth(round(float(latitude), 4), round(float(longitude), 4), altitude_m)


def repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def find_antennas(layout: Layout, names: Sequence[str]) -> list[int]:
    """Indices of named antennas: exact names first, then those that look alike in any letter case.

    Raises KeyError with the rest.
    """
    exact = {name: index for index, name in enumerate(layout.names)}
    looks = [look_of(name).casefold() for name in layout.names]
    clashes = set(repeated(looks))
    alike = {look: index for index, look in enumerate(looks) if look not in clashes}
    found = [exact.get(name, alike.get(look_of(name).casefold())) for name in names]
    if None in found:
        raise KeyError(short_list(f"'{name}'" for name, index in zip(names, found, strict=True) if index is None))
    return [index for index in found if index is not None]
