"""Turning the polygons of a map into an area in a layout's frame: east and north in metres from its origin."""

from pathlib import Path
from typing import Any

import numpy as np

from radioeff.errors import InputError, warn
from radioeff.formats.layouts.layout import MOST_EXTENT_M, Layout, to_local
from radioeff.formats.layouts.maps import Position, read_map
from radioeff.numeric_types import Floats


def require_origin_deg(layout: Layout, path: Path) -> tuple[float, float]:
    """Return the latitude and longitude of the layout's origin, which the map at `path` needs."""
    if layout.origin_deg is None:
        raise InputError(
            f"The map {path} is in longitude and latitude, but the layout is in metres from an origin whose place on "
            "Earth is not known ([site] does not fix it). Give the layout in latitude and longitude, or work in its "
            "metres: vertices_m for an area, and CSV for a layout."
        )
    return layout.origin_deg


def read_map_area(path: Path, layout: Layout) -> Any:
    """Return the ground that a map's polygons cover, as a shapely geometry, or None if the file is no map."""
    import shapely

    if (found := read_map(path)) is None:
        return None
    if not found.polygons:
        raise InputError(f"{path} has no polygon. Draw the area as a polygon: points and paths enclose no ground.")
    polygons = []
    for number, rings in enumerate(found.polygons, 1):
        if min(map(len, rings), default=0) < 3:
            raise InputError(f"{path}: polygon {number} has a border with fewer than three corners. Draw it again.")
        border_m, *holes_m = (_ring_m(path, ring, layout) for ring in rings)
        parts = [shapely.Polygon(ring_m) for ring_m in (border_m, *holes_m)]
        if not all(part.is_valid for part in parts):
            raise InputError(f"{path}: the edges of polygon {number} cross. Draw its corners in order around it.")
        polygons.append(parts[0].difference(shapely.union_all(parts[1:])) if holes_m else parts[0])
    inner, outer = shapely.STRtree(polygons).query(polygons, predicate="within")
    if (nested := inner[inner != outer]).size:
        warn(
            f"{path}: polygon {nested[0] + 1} lies inside another, so its {polygons[nested[0]].area / 1e6:.3g} km² "
            "count as part of the area. To leave it out, make it a hole (an inner boundary) of the outer one."
        )
    area = shapely.union_all(polygons).normalize()
    if area.area == 0:
        raise InputError(f"{path}: the holes leave no area. Shrink them.")
    return area


def _ring_m(path: Path, ring: list[Position], layout: Layout) -> Floats:
    """Return east and north of a ring's corners, which are taken to lie at the height of the antennas."""
    import pymap3d

    origin_deg = require_origin_deg(layout, path)
    height_m = np.mean(pymap3d.enu2geodetic(*layout.position_m.T, *origin_deg, 0.0)[2])
    corners = np.array([(latitude, longitude, height_m) for longitude, latitude, *_ in ring])
    local_m = to_local(corners, "geodetic", origin_deg, 0.0)[0]
    if np.linalg.norm(local_m - layout.position_m.mean(axis=0), axis=1).max() > MOST_EXTENT_M:
        raise InputError(f"{path} has a polygon over 1000 km from the antennas. Check that longitude comes first.")
    return local_m[:, :2]
