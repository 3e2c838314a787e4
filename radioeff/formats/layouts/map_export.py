"""Writing a layout as a map, in KML or GeoJSON."""

import json
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from radioeff.formats.layouts.layout import Layout
from radioeff.formats.layouts.maps import ORIGIN_KEY

MAP_SUFFIXES = (".kml", ".geojson")


def render_map(layout: Layout, suffix: str) -> str:
    """Return the text of a map with a point for each antenna. The layout's origin must be known.

    The map keeps that origin, so that it loads again in the same frame. If the layout's altitude is not known, the
    points get no height, since a height near zero would put the site at sea level.
    """
    import pymap3d

    assert layout.origin_deg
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
    return _kml(points, origin) if suffix.casefold() == ".kml" else _geojson(points, origin)


def _geojson(points: list[tuple[list[float], dict[str, Any]]], origin: str) -> str:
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
