"""Layouts with a record for each antenna: the points of a map, or a JSON object with the antennas' names as keys.

The records become the rows of a table, so that array.filter, array.columns and the optional columns work on them.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from radioeff.errors import InputError
from radioeff.formats.layouts.layout import Layout, LayoutOptions
from radioeff.formats.layouts.maps import Map
from radioeff.formats.layouts.table import read_layout_table


def layout_of_map(path: Path, found: Map, options: LayoutOptions) -> Layout:
    """Return the layout of a map's points. Their heights are used only if all of them count from sea level."""
    for key in ("frame", "units", "decimal", "date"):
        if getattr(options, key):
            raise InputError(f"array.{key} does not apply to {path}, which is a map. Remove the key.")
    if not found.points:
        raise InputError(f"{path} has no points. Mark each antenna with one. Polygons serve as fiducial.map.")
    heights_m = [point.position[2] if len(point.position) == 3 else 0.0 for point in found.points]
    without_height = sum(len(point.position) < 3 or not point.is_absolute for point in found.points)
    # Programs write zero where they know no height.
    axes = ("longitude", "latitude", "up") if any(heights_m) and not without_height else ("longitude", "latitude")
    records = [point.attributes | dict(zip(axes, map(repr, point.position), strict=False)) for point in found.points]
    columns = {axis: axis for axis in axes} | dict(options.columns)
    layout = _layout_of(path, records, replace(options, columns=columns, origin=options.origin or found.origin_deg), 0)
    if any(heights_m) and without_height:
        warning = (
            f"{path}: the points' heights ({min(heights_m):g} to {max(heights_m):g} m) are not used, since "
            f"{without_height} of {len(heights_m)} points have none, or are tied to the ground. To use them, give "
            "every point a height, in KML with the altitude mode 'absolute'."
        )
        layout = replace(layout, warnings=(*layout.warnings, warning))
    return layout


def layout_by_name(path: Path, content: str, options: LayoutOptions, declination_deg: float) -> Layout | None:
    """Return the layout in JSON such as {"A0": {"east": 0, "north": 0}}, or None if the text is of another kind."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            raise InputError(f"{path} gives a name or a key twice. Keep one entry each.")
        return entries

    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict) or not document or document.keys() & {"stations", "channels"}:
        return None
    if not all(isinstance(entry, dict) for entry in document.values()):
        return None
    if options.date:
        raise InputError("array.date is for NuRadio detectors. Remove the key.")
    records = [
        {"name": name} | {key: str(value) for key, value in entry.items() if value is not None}
        for name, entry in json.loads(content, object_pairs_hook=without_repeats).items()
    ]
    # JSON objects have no order, but the antennas' order enters the fingerprint.
    records.sort(key=lambda record: (len(record["name"]), record["name"]))
    return _layout_of(path, records, options, declination_deg, "in the order of names, entry")


def _layout_of(
    path: Path, records: list[dict[str, str]], options: LayoutOptions, declination_deg: float, row: str = "entry"
) -> Layout:
    """Read the records as a table. Its messages then name the file, and count entries in place of lines."""

    def naming_the_file(message: str) -> str:
        return message.replace("array.layout, line", f"{path}, {row}").replace("array.layout", str(path))

    headers = dict.fromkeys(key for record in records for key in record)
    columns = {header: [record.get(header, "") for record in records] for header in headers}
    try:
        layout = read_layout_table(columns, options, declination_deg)
    except InputError as error:
        raise InputError(naming_the_file(str(error))) from None
    return replace(layout, warnings=tuple(map(naming_the_file, layout.warnings)))
