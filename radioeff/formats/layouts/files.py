"""Reading an antenna layout from a table, a map, a CoREAS list, or a NuRadio detector description."""

import os
import re
from pathlib import Path

import numpy as np

from radioeff.errors import InputError, short_list
from radioeff.formats.layouts.coreas_list import parse_coreas_list
from radioeff.formats.layouts.filtering import filter_rows
from radioeff.formats.layouts.layout import (
    MOST_LAYOUT_BYTES,
    Layout,
    LayoutOptions,
    repeated,
    require_one_site,
    require_within_limit,
    to_local,
)
from radioeff.formats.layouts.maps import read_map
from radioeff.formats.layouts.nuradio import read_nuradio
from radioeff.formats.layouts.records import layout_by_name, layout_of_map
from radioeff.formats.layouts.table import read_layout_table
from radioeff.formats.tables.delimited import holds_json_rows
from radioeff.formats.tables.reading import TableLike
from radioeff.formats.tables.sheets import is_spreadsheet
from radioeff.formats.tables.table import Table
from radioeff.formats.text import read_text


def read_layout(source: TableLike, options: LayoutOptions, declination_deg: float) -> Layout:
    """Read a layout in any of the formats. A file's format is recognised by its content, not by its name.

    `declination_deg` is the site's magnetic declination, which turns magnetic coordinates into geographic ones.
    """
    if isinstance(source, str | os.PathLike) and (found := read_map(Path(source), options.encoding)):
        return layout_of_map(Path(source), found, options)
    content = ""
    if isinstance(source, str | os.PathLike) and not is_spreadsheet(Path(source)):
        content = read_text(Path(source), MOST_LAYOUT_BYTES, options.encoding).content
        _refuse_antenna_field(Path(source), content)
        if content.lstrip()[:1] == "{" and (named := layout_by_name(Path(source), content, options, declination_deg)):
            return named
    is_list = re.search(r"(?im)^\s*AntennaPosition\s*=", content[:100_000])
    is_nuradio = not is_list and re.search(r"(?m)^\s*\{", content[:2000]) and not holds_json_rows(content)
    if options.date and not is_nuradio:
        raise InputError("array.date is for NuRadio detectors. Remove the key.")
    if not is_list and not is_nuradio:
        return read_layout_table(source, options, declination_deg)

    path = Path(source)
    for key in ("frame", "units", "columns", "origin", "decimal"):
        if getattr(options, key):
            kind = "CoREAS list" if is_list else "NuRadio detector"
            raise InputError(f"array.{key} is for tables, but {path} is a {kind}. Remove the key.")
    layout = _read_list(path, content, options, declination_deg) if is_list else read_nuradio(path, content, options)
    require_one_site(path, layout.names, layout.position_m)
    return layout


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
    # array.filter works on tables, so the names become a table of one column.
    table = Table(path, ["name"], [[observer.name for observer in observers]], range(len(observers)), ",", ".", False)
    observers = [observers[row] for row in filter_rows(table, options).lines]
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
