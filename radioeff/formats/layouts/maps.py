"""Reading and writing maps: KML and KMZ, as Google Earth saves them, or GeoJSON, as QGIS does.

Both formats give a position as longitude, latitude and an optional height, in this order, on WGS 84. They are defined
by the OGC's standard KML 2.2 and by RFC 7946. A map's points are antennas, and so are the waypoints in a GPS receiver's
GPX file. Its polygons become an area in a layout's frame, which is east and north in metres from the layout's origin.
"""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

import numpy as np
import shapely
from defusedxml import DefusedXmlException, ElementTree

from radioeff.errors import InputError, warn
from radioeff.formats.layouts.layout import MOST_EXTENT_M, MOST_LAYOUT_BYTES, Layout, to_local
from radioeff.formats.tables.sheets import is_spreadsheet
from radioeff.formats.text import MEGABYTE, read_text
from radioeff.numeric_types import Floats

ORIGIN_KEY = "radioeff_origin_deg"  # a map that radioeff wrote keeps the origin of its layout under this key
_GEOJSON = re.compile(r'"type"\s*:\s*"(Feature(Collection)?|GeometryCollection|(Multi)?(Point|Polygon))"')
# These systems are longitude and latitude on WGS 84, or on ETRS89, which lies within about a metre of it.
_GEOGRAPHIC_SYSTEM = re.compile(r"(?i)\b(CRS84h?|4326|4979|4258|4937)$")

Position = tuple[float, ...]  # longitude and latitude in degrees, and perhaps a height in m

MAP_SUFFIXES = (".kml", ".geojson")
_EDGE_STEP_DEG = 0.1  # an edge that is straight in degrees is followed in steps of this size
# The two ways to draw an edge may disagree on these shares of a polygon's area.
_NEGLIGIBLE_SHARE, _WARNED_SHARE = 0.001, 0.01


class MapPoint(NamedTuple):
    """One marked place, with its name and its other attributes as text."""

    position: Position
    attributes: dict[str, str]
    is_absolute: bool  # whether a height counts from sea level, and not from the ground


class Map(NamedTuple):
    """What a map holds. A polygon is a list of rings: its border, and then its holes."""

    points: list[MapPoint]
    polygons: list[list[list[Position]]]
    origin_deg: tuple[float, float] | None
    has_edges_in_degrees: bool = False  # whether edges are straight in longitude and latitude, or on the ground


def read_map(path: Path, encoding: str | None = None) -> Map | None:
    """Return the map in a file, or None if the file's content is of another kind."""
    try:
        if zipfile.is_zipfile(path) or path.suffix.casefold() == ".kmz":
            packed = _kml_in_archive(path)
            return None if packed is None else _read_kml(path, ElementTree.fromstring(packed))
        content = "" if is_spreadsheet(path) else read_text(path, MOST_LAYOUT_BYTES, encoding).content.lstrip()
        if content[:1] == "<" and re.search(r"<(\w+:)?kml\b", content):
            return _read_kml(path, ElementTree.fromstring(content))
        if content[:1] == "<" and re.search(r"<(\w+:)?gpx\b", content):
            return _read_gpx(path, ElementTree.fromstring(content))
        if content[:1] == "{" and _GEOJSON.search(content):
            return _read_geojson(path, json.loads(content))
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(f"{path} defines XML entities, which are not read. Remove its DOCTYPE.") from None
    except (ParseError, ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(f"{path} is not a valid KML, GPX or GeoJSON file ({error}). Export it again.") from None
    return None


def _kml_in_archive(path: Path) -> bytes | None:
    """Return the KML file in a KMZ archive, or None if the archive has none."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if re.search(r"(?i)(^|/)[^./][^/]*\.kml$", name)]
            if not names:
                return None
            if len(names) > 1:
                raise InputError(f"{path} holds {len(names)} KML files. Unzip it, and give one of them.")
            with archive.open(names[0]) as file:
                content = file.read(MOST_LAYOUT_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise InputError(f"Cannot unpack {path} ({error}). Save it again, or as KML.") from None
    if len(content) > MOST_LAYOUT_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MOST_LAYOUT_BYTES // MEGABYTE} MB for a map.")
    return content


def _position(path: Path, values: Any) -> Position:
    """Return the numbers of one position, and refuse those that cannot be a longitude and a latitude."""
    position = tuple(map(float, values))
    if isinstance(values, str) or not (2 <= len(position) <= 4 and abs(position[0]) <= 360 and abs(position[1]) <= 90):
        raise InputError(
            f"{path}: {position[:5]} is not a longitude and a latitude in degrees, in this order. "
            "Export the map in WGS 84 (EPSG:4326)."
        )
    return position[:3]


def _origin_deg(path: Path, text: str | None) -> tuple[float, float] | None:
    if not text:
        return None
    longitude, latitude = _position(path, text.split(","))
    return latitude, longitude


def _points(positions: list[tuple[Position, bool]], attributes: dict[str, str]) -> Iterator[MapPoint]:
    """Yield the points of one feature. If it has several, each gets a number after the feature's name."""
    for number, (position, is_absolute) in enumerate(positions, 1):
        own = {"name": f"{attributes['name']}/{number}"} if len(positions) > 1 and attributes.get("name") else {}
        yield MapPoint(position, attributes | own, is_absolute)


def _read_gpx(path: Path, root: Element) -> Map:
    """Return the waypoints. Tracks and routes say where the receiver went, and are not read."""
    points = []
    for waypoint in root.iterfind("{*}wpt"):
        position = [waypoint.attrib["lon"], waypoint.attrib["lat"], *waypoint.findtext("{*}ele", "").split()]
        attributes = {key: text for key in ("name", "type", "sym") if (text := waypoint.findtext(f"{{*}}{key}"))}
        points.append(MapPoint(_position(path, position), attributes, is_absolute=True))
    return Map(points, [], None)


def _read_kml(path: Path, root: Element) -> Map:
    def positions_in(element: Element) -> list[Position]:
        text = ",".join(part.strip() for part in element.findtext(".//{*}coordinates", "").split(","))
        return [_position(path, word.split(",")) for word in text.split()]

    if root.find(".//{*}NetworkLink") is not None:
        raise InputError(f"{path} links to another map, which is not read. Save the places themselves as KML.")
    folders = {
        placemark: folder.findtext("{*}name", "")
        for folder in root.iterfind(".//{*}Folder")
        for placemark in folder.iterfind("{*}Placemark")
    }
    origin = root.findtext(f".//{{*}}Data[@name='{ORIGIN_KEY}']/{{*}}value")
    found = Map([], [], _origin_deg(path, origin))
    for placemark in root.iterfind(".//{*}Placemark"):
        pairs = [("folder", folders.get(placemark, "")), ("name", placemark.findtext("{*}name", ""))]
        pairs += [(data.get("name", ""), data.findtext("{*}value", "")) for data in placemark.iterfind(".//{*}Data")]
        pairs += [(data.get("name", ""), data.text or "") for data in placemark.iterfind(".//{*}SimpleData")]
        positions = [
            (positions_in(point)[0], point.findtext("{*}altitudeMode", "").strip() == "absolute")
            for point in placemark.iterfind(".//{*}Point")
        ]
        found.points.extend(_points(positions, {key.casefold(): text for key, text in pairs if text.strip()}))
        for polygon in placemark.iterfind(".//{*}Polygon"):
            border = polygon.findall("{*}outerBoundaryIs/{*}LinearRing")[0]
            holes = polygon.findall("{*}innerBoundaryIs/{*}LinearRing")
            found.polygons.append([positions_in(ring) for ring in (border, *holes)])
    return found


def _read_geojson(path: Path, document: dict[str, Any]) -> Map:
    if crs := document.get("crs"):
        system = str(crs["properties"].get("name") or crs["properties"].get("code"))
        if not _GEOGRAPHIC_SYSTEM.search(system):
            raise InputError(
                f"{path} is in the coordinate system {system}, but only longitude and latitude on WGS 84 are read. "
                f"Export it with the CRS EPSG:4326, or run: ogr2ogr -t_srs EPSG:4326 wgs84.geojson {path.name}"
            )
    found = Map([], [], _origin_deg(path, document.get(ORIGIN_KEY)), has_edges_in_degrees=True)
    for feature in document.get("features", [document]):
        properties = (feature.get("properties") or {}).items()
        attributes = {key.casefold(): str(value) for key, value in properties if value not in (None, "")}
        if "id" in feature and not attributes.keys() & {"name", "id"}:
            attributes["id"] = str(feature["id"])
        is_absolute = attributes.get("altitudemode", "absolute") == "absolute"  # a map converted from KML keeps this
        positions = []
        if (geometry := feature.get("geometry", feature)) is None:
            raise InputError(f"{path}: the feature {attributes} has no geometry. Give it a place, or remove it.")
        for kind, coordinates in _single_geometries(geometry):
            if kind == "Point":
                positions.append((_position(path, coordinates), is_absolute))
            elif kind == "Polygon":
                found.polygons.append([[_position(path, corner) for corner in ring] for ring in coordinates])
        found.points.extend(_points(positions, attributes))
    return found


def _single_geometries(geometry: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the type and the coordinates of each point, line or polygon in a GeoJSON geometry."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _single_geometries(part)
    elif kind.startswith("Multi"):
        yield from ((kind.removeprefix("Multi"), part) for part in geometry["coordinates"])
    else:
        yield kind, geometry["coordinates"]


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
    if (found := read_map(path)) is None:
        return None
    if not found.polygons:
        raise InputError(f"{path} has no polygon. Draw the area as a polygon: points and paths enclose no ground.")
    polygons = []
    for number, rings in enumerate(found.polygons, 1):
        if min(map(len, rings), default=0) < 3:
            raise InputError(f"{path}: polygon {number} has a border with fewer than three corners. Draw it again.")
        parts = [_enclosed_by(path, number, ring, layout, found.has_edges_in_degrees) for ring in rings]
        if not all(part.is_valid for part in parts):
            raise InputError(f"{path}: the edges of polygon {number} cross. Draw its corners in order around it.")
        polygons.append(parts[0].difference(shapely.union_all(parts[1:])) if parts[1:] else parts[0])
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


def _enclosed_by(path: Path, number: int, ring: list[Position], layout: Layout, has_edges_in_degrees: bool) -> Any:
    """Return the ground inside a ring, and warn if that depends on how its edges are drawn, as it does near a pole.

    GeoJSON's edges are straight in longitude and latitude (RFC 7946, section 3.1.1). The KML standard says the same of
    polygons on the ground (section 6.3), but Google Earth documents great circles, which are straight on the ground.
    """
    corners_deg = np.array([position[:2] for position in ring])
    if (on_ground := _polygon_m(path, corners_deg, layout)) is None:
        raise InputError(f"{path} has a polygon over 1000 km from the antennas. Check that longitude comes first.")
    in_degrees = shapely.Polygon(corners_deg)
    longitudes = np.unwrap(shapely.get_coordinates(in_degrees)[:, 0], period=360)
    circles_pole = abs(longitudes[-1] - longitudes[0]) > 180 and abs(corners_deg[:, 1]).max() < 90
    # A ring around a pole, or across the meridian of 180°, makes sense only on the ground.
    if circles_pole or not in_degrees.is_valid:
        return on_ground
    if (curved := _polygon_m(path, shapely.get_coordinates(in_degrees.segmentize(_EDGE_STEP_DEG)), layout)) is None:
        return on_ground
    curved = curved.buffer(0)  # this closes the seam of a cap that runs from −180° to 180°
    if not on_ground.is_valid:
        return curved
    share = curved.symmetric_difference(on_ground).area / curved.area
    if share > _WARNED_SHARE:
        used = "first is used, as GeoJSON defines" if has_edges_in_degrees else "second is used, as in Google Earth"
        warn(
            f"{path}: polygon {number} encloses {curved.area / 1e6:.4g} km² if its edges are straight in longitude and "
            f"latitude, and {on_ground.area / 1e6:.4g} km² if they are straight on the ground. The {used}. "
            "To leave no doubt, add corners along the edges."
        )
    return curved if has_edges_in_degrees and share > _NEGLIGIBLE_SHARE else on_ground


def _polygon_m(path: Path, corners_deg: Floats, layout: Layout) -> Any:
    """Return the polygon through these longitudes and latitudes at the antennas' height, or None if it is far off."""
    origin_deg = require_origin_deg(layout, path)
    import pymap3d  # slow to import, since it loads astropy if that is installed

    height_m = np.mean(pymap3d.enu2geodetic(*layout.position_m.T, *origin_deg, 0.0)[2])
    corners = np.array([(latitude, longitude, height_m) for longitude, latitude in corners_deg])
    local_m = to_local(corners, "geodetic", origin_deg, 0.0)[0]
    is_near = np.linalg.norm(local_m - layout.position_m.mean(axis=0), axis=1).max() <= MOST_EXTENT_M
    return shapely.Polygon(local_m[:, :2]) if is_near else None


def render_map(layout: Layout, suffix: str) -> str:
    """Return the text of a map with a point for each antenna. The layout's origin must be known.

    The map keeps that origin, so that it loads again in the same frame. If the layout's altitude is not known, the
    points get no height, since a height near zero would put the site at sea level.
    """
    assert layout.origin_deg
    import pymap3d

    latitude, longitude, height_m = pymap3d.enu2geodetic(*layout.position_m.T, *layout.origin_deg, 0.0)
    columns = [np.round(longitude, 11), np.round(latitude, 11)]
    if layout.place and layout.place.altitude_m is not None:
        columns.append(np.round(height_m, 6))
    attributes: dict[str, list[Any]] = {"name": layout.names}
    if layout.stations:
        attributes["station"] = layout.stations
    if not layout.on.all():
        attributes["on"] = layout.on.astype(int).tolist()
    if (layout.threshold_scale != 1).any():
        attributes["threshold_scale"] = layout.threshold_scale.tolist()
    points = [
        (position, {key: values[row] for key, values in attributes.items()})
        for row, position in enumerate(np.column_stack(columns).tolist())
    ]
    origin = "{1},{0}".format(*layout.origin_deg)
    if suffix.casefold() == ".kml":
        return _kml(points, origin)
    features = [
        {"type": "Feature", "properties": attributes, "geometry": {"type": "Point", "coordinates": position}}
        for position, attributes in points
    ]
    return json.dumps({"type": "FeatureCollection", ORIGIN_KEY: origin, "features": features}, indent=1) + "\n"


def _kml(points: list[tuple[list[float], dict[str, Any]]], origin: str) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add_data(document, {ORIGIN_KEY: origin})
    for position, attributes in points:
        placemark = SubElement(document, "Placemark")
        SubElement(placemark, "name").text = attributes["name"]
        _add_data(placemark, {key: value for key, value in attributes.items() if key != "name"})
        point = SubElement(placemark, "Point")
        SubElement(point, "altitudeMode").text = "absolute" if len(position) == 3 else "clampToGround"
        SubElement(point, "coordinates").text = ",".join(map(str, position))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _add_data(parent: Element, attributes: Mapping[str, Any]) -> None:
    if attributes:
        extended = SubElement(parent, "ExtendedData")
        for key, value in attributes.items():
            SubElement(SubElement(extended, "Data", name=key), "value").text = str(value)
