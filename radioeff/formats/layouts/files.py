"""Reading an antenna layout from a table, a map, a CoREAS list, or a NuRadio detector description.

A map, or a JSON object with the antennas' names as keys, has a record for each antenna. These records become the rows
of a table, so that array.filter, array.columns and the optional columns work on them.

Each line of a CoREAS .list file reads `AntennaPosition = north west up name`, in cm, and CoREAS calls such a position
an observer. Further words, such as `slantdepth 0 5`, restrict an observer to the emission of a slice of the shower.
"""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.layouts.layout import (
    MOST_LAYOUT_BYTES,
    Layout,
    LayoutOptions,
    repeated,
    require_one_site,
    require_within_limit,
    to_local,
)
from radioeff.formats.layouts.maps import Map, read_map
from radioeff.formats.layouts.nuradio import read_nuradio
from radioeff.formats.layouts.table import filter_records, read_layout_table
from radioeff.formats.tables.cells import tidy, to_number
from radioeff.formats.tables.delimited import holds_json_rows
from radioeff.formats.tables.naming import split_name
from radioeff.formats.tables.reading import TableLike
from radioeff.formats.tables.sheets import is_spreadsheet
from radioeff.formats.tables.table import Table, table_of_records
from radioeff.formats.text import read_text
from radioeff.numeric_types import Floats
from radioeff.units import CM_PER_M

_KEYS_FOR_TABLES = ("frame", "units", "columns", "origin", "decimal")
# A slice that spans these ranges holds the whole shower. They are in Lorentz factor, g/cm², cm and cm.
# Particles with a Lorentz factor below 2 hardly radiate.
_WHOLE_SHOWER = {"gamma": (2.0, 1e12), "slantdepth": (0.0, 4e4), "distance": (0.0, 1e9), "height": (0.0, 1e7)}


def read_layout(source: TableLike, options: LayoutOptions, declination_deg: float) -> Layout:
    """Read a layout in any of the formats. A file's format is recognised by its content, not by its name.

    `declination_deg` is the site's magnetic declination, which turns magnetic coordinates into geographic ones.
    """
    name = split_name(source) if isinstance(source, str | os.PathLike) else None
    # Only a table has a sheet or a statement in its name.
    if name and name.file == Path(name) and (layout := _read_other_format(name.file, options, declination_deg)):
        return layout
    _refuse_keys(options, ["date"], "a table")
    return read_layout_table(source, options, declination_deg)


def _read_other_format(path: Path, options: LayoutOptions, declination_deg: float) -> Layout | None:
    """Return the layout in a file, or None if the file is a plain table."""
    if found := read_map(path, options.encoding):
        _refuse_keys(options, ["frame", "units", "decimal", "date"], f"the map {path}")
        return _layout_of_map(path, found, options)
    content = "" if is_spreadsheet(path) else read_text(path, MOST_LAYOUT_BYTES, options.encoding).content
    _refuse_antenna_field(path, content)
    if content.lstrip()[:1] == "{" and (table := _table_by_name(path, content)):
        return read_layout(table, options, declination_deg)
    if re.search(r"(?im)^\s*AntennaPosition\s*=", content[:100_000]):
        _refuse_keys(options, ["date", *_KEYS_FOR_TABLES], f"the CoREAS list {path}")
        layout = _read_list(path, content, options, declination_deg)
    elif re.search(r"(?m)^\s*\{", content[:2000]) and not holds_json_rows(content):
        _refuse_keys(options, _KEYS_FOR_TABLES, f"the NuRadio detector {path}")
        layout = read_nuradio(path, content, options)
    else:
        return None
    require_one_site(path, layout.names, layout.position_m)
    return layout


def _refuse_keys(options: LayoutOptions, keys: Sequence[str], kind_of_layout: str) -> None:
    for key in keys:
        if getattr(options, key):
            raise InputError(f"array.{key} does not apply to {kind_of_layout}. Remove the key.")


def _refuse_antenna_field(path: Path, content: str) -> None:
    """Refuse LOFAR's AntennaField file, which is known by its arrays, such as "96 x 2 x 3 [" or "(0,95) x (0,1)"."""
    size = r"(\d+|\(\d+, ?\d+\))"
    if re.search(rf"(?m)^[ \t]*{size} x {size} x {size}\s*\[", content[:100_000]):
        raise InputError(
            f"{path} looks like a LOFAR AntennaField file, which is no table and is not read. Convert it: add the "
            "field's centre (the three numbers under LBA or HBA) to the first three numbers of each antenna's row, "
            "and save the sums as CSV with the header ecef_x,ecef_y,ecef_z."
        )


def _read_list(path: Path, content: str, options: LayoutOptions, declination_deg: float) -> Layout:
    """Return the layout of a CoREAS list.

    CoREAS may list one position several times, each for a slice of the shower (`part`). These become one antenna.
    """
    observers = parse_coreas_list(path, content)
    chosen = filter_records(path, [{"name": observer.name} for observer in observers], options)
    observers = [observers[index] for index in chosen]
    places = {tuple(observer.position_m) for observer in observers if not observer.part}
    kept = []
    for observer in observers:  # the slices of a shower at one place are one antenna
        if not observer.part or tuple(observer.position_m) not in places:
            places.add(tuple(observer.position_m))
            kept.append(observer)
    require_within_limit(path, len(kept))
    names = [observer.name for observer in kept]
    if repeats := repeated(names):
        raise InputError(
            f"{path} names {short_list(repeats)} more than once. Keep one entry each, or use array.filter."
        )
    position_m, frame_words = to_local(
        np.array([observer.position_m for observer in kept]), "magnetic", None, declination_deg
    )
    slices = "; sliced observers at one place are one antenna" if len(kept) < len(observers) else ""
    on, scale = np.ones(len(kept), bool), np.ones(len(kept))
    return Layout(names, position_m, None, on, scale, f"CoREAS list in cm: {frame_words}{slices}", frame="magnetic")


class Observer(NamedTuple):
    """One position at which CoREAS computes the electric field."""

    name: str
    position_m: Floats  # along magnetic north, west and up
    part: str  # such as "slantdepth 0 5", if it gets only that part of the shower


def parse_coreas_list(path: Path, content: str) -> list[Observer]:
    """Return the observers in the text of a list. `path` serves only for messages."""
    observers = []
    for number, line in enumerate(content.split("\n"), 1):
        words = tidy(line).replace("=", " ", 1).split()
        if not words or words[0].startswith("#"):
            continue
        values = np.array([to_number(word, ".") if "," not in word else None for word in words[1:4]], float)
        if words[0].casefold() != "antennaposition" or len(words) < 5 or not np.isfinite(values).all():
            raise InputError(f"{path}, line {number}: expected 'AntennaPosition = north west up name', in cm.")
        observers.append(Observer(words[4], values / CM_PER_M, part_of_shower(words[5:])))
    return observers


def part_of_shower(arguments: Sequence[str]) -> str:
    """Return the slice that the words after an observer's name select, or "" for the whole shower."""
    words = " ".join(arguments).partition("#")[0].partition(";")[0].split()
    for index, word in enumerate(words):
        if limits := _WHOLE_SHOWER.get(word.casefold()):
            low, high = (to_number(text, ".") for text in [*words[index + 1 : index + 3], "", ""][:2])
            from_start = low is not None and low <= limits[0]
            to_end = high is not None and high >= limits[1]
            if not (from_start and to_end):
                return " ".join(words[index : index + 3])
    return ""


def _layout_of_map(path: Path, found: Map, options: LayoutOptions) -> Layout:
    """Return the layout of a map's points. Their heights are used only if all of them count from sea level."""
    if not found.points:
        raise InputError(
            f"{path} has no points. Mark each antenna with a point or waypoint. Polygons serve as fiducial.map."
        )
    heights_m = [point.position[2] if len(point.position) == 3 else 0.0 for point in found.points]
    without_height = sum(len(point.position) < 3 or not point.is_absolute for point in found.points)
    # Programs write zero where they know no height.
    axes = ("longitude", "latitude", "up") if any(heights_m) and not without_height else ("longitude", "latitude")
    records = [point.attributes | dict(zip(axes, map(repr, point.position), strict=False)) for point in found.points]
    columns = {axis: axis for axis in axes} | dict(options.columns)
    options = replace(options, columns=columns, origin=options.origin or found.origin_deg)
    layout = read_layout_table(table_of_records(path, records), options, 0.0)
    if any(heights_m) and without_height:
        warning = (
            f"{path}: the points' heights ({min(heights_m):g} to {max(heights_m):g} m) are not used, since "
            f"{without_height} of {len(heights_m)} points have none, or are tied to the ground. To use them, give "
            "every point a height, in KML with the altitude mode 'absolute'."
        )
        layout = replace(layout, warnings=(*layout.warnings, warning))
    return layout


def _table_by_name(path: Path, content: str) -> Table | None:
    """Return the rows in JSON such as {"A0": {"east": 0, "north": 0}}, or None if the text is of another kind."""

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
    records = [
        {"name": name} | {key: str(value) for key, value in entry.items() if value is not None}
        for name, entry in json.loads(content, object_pairs_hook=without_repeats).items()
    ]
    # JSON objects have no order, but the antennas' order enters the fingerprint.
    records.sort(key=lambda record: (len(record["name"]), record["name"]))
    return table_of_records(path, records, "in the order of names, entry")
