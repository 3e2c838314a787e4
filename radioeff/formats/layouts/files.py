"""Reading a layout of any format: CoREAS lists and NuRadio detectors here, tables next door."""

import re
from pathlib import Path

import numpy as np

from radioeff.errors import InputError, some
from radioeff.formats.layouts.layout import (
    MOST_LAYOUT_BYTES,
    Layout,
    LayoutOptions,
    repeated,
    require_within_limit,
    to_local,
)
from radioeff.formats.layouts.nuradio import parse_nuradio
from radioeff.formats.layouts.table import filter_rows, read_layout_table
from radioeff.formats.tables.numbers import tidy, to_number
from radioeff.formats.tables.table import Table
from radioeff.formats.text import read_text
from radioeff.numeric_types import Floats


def read_layout(path: Path, options: LayoutOptions, declination_deg: float) -> Layout:
    """The format is told by the content, not by the file's name."""
    content = read_text(path, MOST_LAYOUT_BYTES, options.encoding).content
    stations: list[str] | None = None
    if re.search(r"(?im)^\s*AntennaPosition\s*=", content[:100_000]):
        names, magnetic_m = parse_coreas_list(path, content)
        fields = {"name": names}
        position_m, frame = to_local(magnetic_m, "magnetic", options, declination_deg)
        understood = f"CoREAS list in cm: {frame}"
    elif re.search(r"(?m)^\s*\{", content[:2000]):
        fields, position_m = parse_nuradio(path, content)
        understood = "NuRadio detector: east, north, up; every channel is an antenna"
    else:
        return read_layout_table(path, options, declination_deg)

    for key in ("frame", "units", "columns", "origin", "decimal"):
        if getattr(options, key):
            raise InputError(f"array.{key} is for tables, but {path} is a {understood}. Remove the key.")
    table = Table(path, list(fields), list(fields.values()), range(len(position_m)), ",", ".", False)
    kept = list(filter_rows(table, options).lines)
    require_within_limit(path, len(kept))
    names = [fields["name"][row] for row in kept]
    if twice := repeated(names):
        raise InputError(f"{path} names {some(twice)} more than once. Keep one entry each, or use array.filter.")
    if "station_id" in fields:
        stations = [fields["station_id"][row] for row in kept]
    doubts = []
    if stations and len(np.unique(position_m[kept].round(3), axis=0)) < len(kept):
        doubts.append(
            f"{path}: channels at one place, such as an antenna's polarisations, each count as an antenna. "
            "Keep one of them with array.filter, as in {channel_id = [0, 2]}."
        )
    on, scale = np.ones(len(kept), bool), np.ones(len(kept))
    return Layout(names, position_m[kept], stations, on, scale, understood, tuple(doubts))


def parse_coreas_list(path: Path, content: str) -> tuple[list[str], Floats]:
    """Names, and positions along magnetic north, west and up in metres."""
    names, positions_cm = [], []
    for number, line in enumerate(content.split("\n"), 1):
        words = tidy(line).replace("=", " ", 1).split()
        if not words or words[0].startswith("#"):
            continue
        values = np.array([to_number(word, ".") if "," not in word else None for word in words[1:4]], float)
        if words[0].casefold() != "antennaposition" or len(words) < 5 or not np.isfinite(values).all():
            raise InputError(f"{path}, line {number}: expected 'AntennaPosition = north west up name', in cm.")
        names.append(words[4])
        positions_cm.append(values)
    return names, np.array(positions_cm, float).reshape(-1, 3) / 100
