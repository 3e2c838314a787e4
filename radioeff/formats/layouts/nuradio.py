"""Reading a layout from a NuRadio detector description.

This is a JSON file with a list of stations and a list of channels. A station has a position on the site, and a
channel has a position relative to its station. Either may have a period of service, and may inherit keys from a
reference station or channel. Channels of a station that share a `channel_group_id` are one antenna; any other
channel is an antenna by itself.
"""

import datetime
import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.layouts.layout import MOST_ANTENNAS, Layout, LayoutOptions, repeated, require_within_limit
from radioeff.formats.layouts.table import filter_records
from radioeff.formats.tables.columns import METRES
from radioeff.numeric_types import Floats

Entry: TypeAlias = dict[str, Any]

_TIMES = ("commission_time", "decommission_time")
_MOST_CHANNELS = 3 * MOST_ANTENNAS
_GROUP_SIZE_M = 10.0  # channels that lie further apart are unlikely to be one antenna


class _StationChannel(NamedTuple):
    """One channel, named "station/channel", with all its inherited keys filled in."""

    name: str
    keys: Entry  # the channel's keys, and those of its station that it does not set itself
    fault: str = ""  # an error in the file, which is reported only if array.filter keeps the channel
    station_period: Entry | None = None  # the station's entry, if the station has several periods of service


def read_nuradio(path: Path, content: str, options: LayoutOptions) -> Layout:
    """Return the layout of the channels that pass array.filter and are in service on array.date."""
    channels = _channels_in(path, content)
    if options.filter:
        kept = filter_records(path, [channel.keys | {"name": channel.name} for channel in channels], options)
        channels = [channels[index] for index in kept]
    if options.date:
        channels = [channel for channel in channels if _is_in_service(path, channel, options.date)]
        if not channels:
            raise InputError(f"{path} has no channel in service on {options.date:%Y-%m-%d}. Choose another array.date.")
    for fault in filter(None, (channel.fault for channel in channels)):
        raise InputError(f"{path}: {fault} Leave it out with array.filter.")
    if repeats := repeated([channel.name for channel in channels]):
        raise InputError(
            f"{path} names {short_list(repeats)} more than once. If those are periods of service, choose a day, "
            'as in array.date = "2020-01-31". Otherwise use array.filter.'
        )
    sites = {str(channel.keys["pos_site"]).casefold() for channel in channels if channel.keys.get("pos_site")}
    if len(sites) > 1:
        raise InputError(
            f"{path} has stations at several sites ({short_list(sorted(sites))}). "
            f'Keep one, as in array.filter = {{pos_site = "{min(sites)}"}}.'
        )
    is_alone = len({str(channel.keys["station_id"]) for channel in channels}) == 1
    channel_m = np.array([_position_m(path, channel, is_alone) for channel in channels])
    groups = _groups(channels)
    require_within_limit(path, len(groups))
    position_m = np.array([channel_m[rows].mean(axis=0) if len(rows) > 1 else channel_m[rows[0]] for rows in groups])
    names = [channels[rows[0]].name for rows in groups]
    stations = [str(channels[rows[0]].keys["station_id"]) for rows in groups]
    warnings = _layout_warnings(path, channels, groups, channel_m, position_m)
    understood = "NuRadio detector: east, north, up; a channel, or a group of them, is an antenna"
    if any(channel.keys.get("pos_zone") == "SP-grid" for channel in channels):
        understood += "; stations on the SP-grid are in feet"
    return Layout(
        names, position_m, stations, np.ones(len(names), bool), np.ones(len(names)), understood, warnings, frame="enu"
    )


def _channels_in(path: Path, content: str) -> list[_StationChannel]:
    """Return all channels of the file, with their inherited keys.

    A station takes missing values from its `reference_station`, and also the channels if it has none. If only one
    station has channels, it is the reference of all stations that name none.
    """
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    stations, own_channels = _entries(path, document, "stations", "station_id"), defaultdict(list)
    for channel in _entries(path, document, "channels", "station_id", "channel_id"):
        own_channels[str(channel["station_id"])].append(channel)
    by_id = {str(station["station_id"]): station for station in stations}
    with_several_entries = set(repeated([str(station["station_id"]) for station in stations]))
    template = next(iter(own_channels)) if len(own_channels) == 1 else None

    found = [
        _StationChannel(
            f"{name}/{channel['channel_id']}", channel, f"there are channels of station {name}, but no such station."
        )
        for name in sorted(own_channels.keys() - by_id.keys())
        for channel in own_channels[name]
    ]
    for own in stations:
        name = str(own["station_id"])
        reference = str(own.get("reference_station", template or name))
        station = by_id.get(reference, {}) | own
        borrowed = own_channels.get(reference) or own_channels.get(template or "", [])
        references = {str(channel["channel_id"]): channel for channel in borrowed}
        fault = "" if reference in by_id else f"station {name} refers to station {reference}, which is not there."
        if not own_channels.get(name) and not borrowed:
            fault = fault or f"station {name} has no channels, and no reference_station that has."
            found.append(_StationChannel(name, station, fault))
        period = own if name in with_several_entries else None
        for channel in own_channels.get(name) or borrowed:
            inherited = references.get(str(channel.get("reference_channel")), {})
            keys = station | inherited | channel | {"station_id": own["station_id"]}
            if name not in own_channels:  # the template's times are not this station's
                keys |= {key: own[key] for key in _TIMES if key in own}
            if "channel_group_id" not in channel and any(key.startswith("ant_position") for key in channel):
                keys.pop("channel_group_id", None)  # it has its own position, so it is not in its reference's group
            found.append(_StationChannel(f"{name}/{channel['channel_id']}", keys, fault, period))
        if len(found) > _MOST_CHANNELS:
            raise InputError(f"{path} has over {_MOST_CHANNELS:,} channels; the limit is {MOST_ANTENNAS:,} antennas.")
    return found


def _entries(path: Path, document: Entry, section: str, *needed: str) -> list[Entry]:
    """Return the entries of a section, sorted by their `needed` keys, and without keys whose value is null."""
    entries = document.get(section)
    entries = list(entries.values()) if isinstance(entries, dict) else entries
    if not entries or not isinstance(entries, list):
        raise InputError(
            f"{path} has no '{section}', as a NuRadio detector description has. A JSON layout may also be GeoJSON, "
            'a list of rows, or rows by name, as in {"A0": {"east": 0, "north": 0}}.'
        )
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict) or any(entry.get(key) is None for key in needed):
            raise InputError(f"{path}: entry {number} of '{section}' needs {' and '.join(needed)}.")
    # JSON objects have no order, but the antennas' order enters the fingerprint.
    entries = sorted(entries, key=lambda entry: [str(entry[key]).zfill(12) for key in needed])
    return [{key: value for key, value in entry.items() if value is not None} for entry in entries]


def _period(keys: Entry) -> tuple[datetime.datetime, datetime.datetime]:
    """Return the start and the end of service; a missing one is unlimited. Raise ValueError for an invalid time."""
    start, stop = (
        datetime.datetime.fromisoformat(str(keys[key]).removeprefix("{TinyDate}:")).replace(tzinfo=None)
        if key in keys
        else bound
        for key, bound in zip(_TIMES, (datetime.datetime.min, datetime.datetime.max), strict=True)
    )
    return start, stop


def _is_in_service(path: Path, channel: _StationChannel, date: datetime.datetime) -> bool:
    """Return whether `date` lies in the channel's period of service, and in its station's if that has several."""
    try:
        return all(start <= date < stop for start, stop in map(_period, (channel.keys, channel.station_period or {})))
    except ValueError as error:
        raise InputError(f"{path}: {channel.name} has a time that is no date ({error}). Remove array.date.") from None


def _position_m(path: Path, channel: _StationChannel, is_alone: bool) -> list[float]:
    """Return a channel's east, north and up. If its station is the only one (`is_alone`), that needs no position."""
    keys = {"pos_altitude": 0.0} | ({"pos_easting": 0.0, "pos_northing": 0.0} if is_alone else {}) | channel.keys

    def number(key: str) -> float:
        value = keys.get(key)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
            raise InputError(
                f"{path}: {key} of station/channel {channel.name} is {value!r}, but must be a number. "
                "Correct it, or leave the station out with array.filter."
            )
        return float(value)

    unit_m = METRES["ft"] if keys.get("pos_zone") == "SP-grid" else 1.0
    station_m = [number("pos_easting") * unit_m, number("pos_northing") * unit_m, number("pos_altitude")]
    return [offset_m + number(f"ant_position_{letter}") for offset_m, letter in zip(station_m, "xyz", strict=True)]


def _groups(channels: list[_StationChannel]) -> list[list[int]]:
    """Return the indices of each antenna's channels. A negative group id means that a channel has no group."""
    groups: dict[object, list[int]] = defaultdict(list)
    for row, channel in enumerate(channels):
        group = str(channel.keys.get("channel_group_id", -1))
        groups[row if group.startswith("-") else (str(channel.keys["station_id"]), group)].append(row)
    return list(groups.values())


def _layout_warnings(
    path: Path, channels: list[_StationChannel], groups: list[list[int]], channel_m: Floats, position_m: Floats
) -> tuple[str, ...]:
    """Return warnings about antennas at one place, widely spread groups, and periods that do not overlap."""
    warnings = []
    if len(np.unique(position_m.round(3), axis=0)) < len(groups):
        warnings.append(
            f"{path}: channels at one place, such as an antenna's polarisations, each count as an antenna unless they "
            "share a channel_group_id. Keep one of them with array.filter, as in {channel_id = [0, 2]}."
        )
    if wide := [channels[rows[0]].name for rows in groups if np.ptp(channel_m[rows], axis=0).max() > _GROUP_SIZE_M]:
        warnings.append(
            f"{path}: the channels in the group of {short_list(wide)} lie far apart. Their middle is taken."
        )
    try:
        starts, stops = zip(*(_period(channel.keys) for channel in channels), strict=True)
    except ValueError:
        return tuple(warnings)
    if max(starts) >= min(stops):
        warnings.append(f"{path}: its channels were never all in service at once. Choose a day with array.date.")
    return tuple(warnings)
