"""NuRadio's detector descriptions."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from radioeff.errors import InputError, some
from radioeff.formats.layouts.layout import require_within_limit
from radioeff.numeric_types import Floats


def parse_nuradio(path: Path, content: str) -> tuple[dict[str, list[str]], Floats]:
    """A station takes missing values, and if it has no channels those too, from its `reference_station`.

    If only one station has channels, it is the template for the others' channels.
    """
    try:
        document = json.loads(content)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    stations, own_channels = _entries(path, document, "stations", "station_id"), defaultdict(list)
    for channel in _entries(path, document, "channels", "station_id", "channel_id"):
        own_channels[str(channel["station_id"])].append(channel)
    by_id = {str(station["station_id"]): station for station in stations}
    if orphans := own_channels.keys() - by_id.keys():
        raise InputError(f"{path} has channels of station {some(sorted(orphans))}, but no such station.")

    rows, positions_m = [], []
    template = next(iter(own_channels)) if len(own_channels) == 1 else None
    for own in stations:
        name = str(own["station_id"])
        reference = str(own.get("reference_station", name))
        if reference not in by_id:
            raise InputError(f"{path}: station {name} refers to station {reference}, which is not there.")
        station = {"pos_altitude": 0.0} | _given(by_id[reference]) | _given(own)
        references = {str(channel["channel_id"]): channel for channel in own_channels[reference]}
        if not (channels := own_channels[name] or own_channels[reference] or own_channels.get(template or "")):
            raise InputError(f"{path}: station {name} has no channels, and no reference_station that has.")
        for channel in channels:
            entry = _given(references.get(str(channel.get("reference_channel")), {})) | _given(channel) | station
            label = f"{name}/{channel['channel_id']}"
            positions_m.append(
                [
                    _length_m(path, label, entry, f"pos_{axis}")
                    + _length_m(path, label, entry, f"ant_position_{letter}")
                    for axis, letter in zip(("easting", "northing", "altitude"), "xyz", strict=True)
                ]
            )
            rows.append(entry | {"name": label})
        require_within_limit(path, len(rows))
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: [str(row.get(key, "")) for row in rows] for key in keys}, np.array(positions_m)


def _entries(path: Path, document: dict[str, Any], section: str, *needed: str) -> list[dict[str, Any]]:
    entries = document.get(section)
    entries = list(entries.values()) if isinstance(entries, dict) else entries
    if not entries or not isinstance(entries, list):
        raise InputError(f"{path} has no '{section}'. A JSON layout must be a NuRadio detector description.")
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict) or any(entry.get(key) is None for key in needed):
            raise InputError(f"{path}: entry {number} of '{section}' needs {' and '.join(needed)}.")
    # JSON objects have no order, but the antennas' order enters the fingerprint.
    return sorted(entries, key=lambda entry: [str(entry[key]).zfill(12) for key in needed])


def _given(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}


def _length_m(path: Path, antenna: str, entry: dict[str, Any], key: str) -> float:
    value = entry.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"{path}: {key} of station/channel {antenna} is {value!r}, but must be a number in metres.")
    return float(value)
