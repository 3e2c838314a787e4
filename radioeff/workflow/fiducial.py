"""The fiducial area: the part of the ground in which shower cores count. Points are east and north, in metres."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from radioeff.errors import InputError
from radioeff.numeric_types import Bools, Floats

BORDER_M = 1e-6  # the border belongs to the area, whatever the rounding
_SEGMENTS_PER_QUARTER_CIRCLE = 64  # for the rounded corners of a grown hull


class Fiducial(Protocol):
    """A fiducial area of any shape has these properties and methods."""

    @property
    def centre_m(self) -> Floats: ...

    @property
    def area_km2(self) -> float: ...

    def contains(self, east_m: Floats, north_m: Floats) -> Bools: ...

    def outline_m(self) -> Floats:
        """Return a closed line, as rows of east and north, that touches the bounding box on every side."""
        ...


@dataclass(frozen=True, eq=False)
class CircularArea:
    """This fiducial area is a disc."""

    centre_m: Floats
    radius_m: float

    @property
    def area_km2(self) -> float:
        return np.pi * self.radius_m**2 / 1e6

    def contains(self, east_m: Floats, north_m: Floats) -> Bools:
        return np.asarray(np.hypot(east_m - self.centre_m[0], north_m - self.centre_m[1]) <= self.radius_m + BORDER_M)

    def outline_m(self) -> Floats:
        angle = np.radians(np.arange(361.0))
        return np.asarray(self.centre_m + self.radius_m * np.column_stack([np.cos(angle), np.sin(angle)]))


@dataclass(frozen=True, eq=False)
class PolygonalArea:
    """This fiducial area is a polygon, given by its corners or made from the antennas' convex hull."""

    shape: Any  # a shapely polygon

    @property
    def centre_m(self) -> Floats:
        return np.array(self.shape.centroid.coords[0]).round(6)

    @property
    def area_km2(self) -> float:
        return float(self.shape.area) / 1e6

    def contains(self, east_m: Floats, north_m: Floats) -> Bools:
        import shapely

        return np.asarray(shapely.intersects_xy(self.shape.buffer(BORDER_M), east_m, north_m))

    def outline_m(self) -> Floats:
        return np.array(self.shape.exterior.coords)


def polygon(vertices_m: Floats) -> PolygonalArea:
    """Return the area inside these corners. A polygon whose edges cross is refused."""
    import shapely

    shape = shapely.Polygon(vertices_m)
    if not shape.is_valid or shape.area == 0:
        raise InputError(
            f"fiducial.vertices_m is no simple polygon ({shapely.is_valid_reason(shape)}). "
            "List the corners in order around the area."
        )
    return PolygonalArea(shape)


def hull(antennas_m: Floats, margin_m: float) -> PolygonalArea:
    """Return the antennas' convex hull, grown by the margin, or shrunk by a negative one."""
    import shapely

    shape = shapely.multipoints(antennas_m[:, :2]).convex_hull.buffer(margin_m, quad_segs=_SEGMENTS_PER_QUARTER_CIRCLE)
    if shape.area == 0:
        raise InputError(f"The antennas' hull with fiducial.margin_m = {margin_m:g} has no area. Raise the margin.")
    return PolygonalArea(shape)
