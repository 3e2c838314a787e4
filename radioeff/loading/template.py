"""The commented workflow files that `radioeff init` writes for a user to start from."""

import datetime
import math
import os
import re
from pathlib import Path

import tomli_w

from radioeff.errors import InputError, warn, warn_all
from radioeff.formats.layouts.files import read_layout
from radioeff.formats.layouts.layout import LayoutOptions, PlaceOnEarth
from radioeff.formats.tables.naming import split_name
from radioeff.formats.text import PathLike, write_text
from radioeff.workflow.place import AT_POLE_DEG
from radioeff.workflow.presets import PRESETS, preset_path
from radioeff.workflow.site_keys import LAST_YEAR

_HEADER = """\
# A radioeff workflow. {}
# Paths are relative to this file. `radioeff check THIS_FILE` shows how it is understood.
# `radioeff rate THIS_FILE --model auger` gives the events a day for Auger's measured spectrum.
"""


def init(path: PathLike = "workflow.toml", *, preset: str | None = None, layout: PathLike | None = None) -> Path:
    """Write a commented workflow: a copy of a preset, or one for a layout of your own.

    Parameters
    ----------
    path : path
        The file to write. An existing one is left alone.
    preset : str, optional
        The preset to copy: "tunka-rex" (the default), "grand-like", "auger-like", "south-pole-like" or "lofar-like".
    layout : path, optional
        An antenna file, in place of a preset. The site is filled in if the file has global coordinates, and is left
        for you otherwise.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import radioeff
    >>> path = radioeff.init("my-array.toml", preset="tunka-rex")
    >>> radioeff.load_workflow(path).settings.trigger.min_antennas
    3
    """
    target = Path(path)
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name.")
    if preset and layout:
        raise InputError("Give --preset or --layout, not both: a preset's site and area do not fit another layout.")
    text = _for_layout(Path(layout), target) if layout else _copy_of(preset_path(preset or "tunka-rex", "--preset"))
    write_text(target, text)
    return target


def _copy_of(preset: Path) -> str:
    """Return the text of a workflow that repeats a preset's keys.

    The `standing` keys, which say where each value comes from, are left out. A value then keeps the preset's standing
    only for as long as the user does not change it. The preset's place is left out too, so that the place of a
    user's layout can hold instead.
    """
    header = _HEADER.format("It runs as it is: radioeff run THIS_FILE -o result.zarr")
    if (commented := PRESETS / f"_{preset.name}").exists():
        return f"{header}\n{commented.read_text(encoding='utf-8')}"
    about, _, keys = preset.read_text(encoding="utf-8").partition("\n\n")
    keys = re.sub(r"(?m)^(standing|latitude_deg|longitude_deg)\b.*\n", "", keys)
    return f'{header}\n{about}\npreset = "{preset.stem}"\n\n{keys}'


def _for_layout(path: Path, target: Path) -> str:
    """Return the text of a workflow for this layout. It names no preset, so that nothing is inherited by mistake."""
    try:
        layout = read_layout(split_name(path.expanduser(), target.parent), LayoutOptions(), 0.0)
    except InputError as error:
        if not any(key in str(error) for key in ("array.", "[array]", f"{path.name}#")):
            raise
        layout = None  # such keys have their place in the file that is about to be written
        warn(f"{error} Do so in {target}.")
    warn_all(layout.warnings if layout else [])
    relative = path if path.is_absolute() else os.path.relpath(path.expanduser().resolve(), target.resolve().parent)
    sections = [
        _HEADER.format("Lines marked CHECK or FILL IN hold what the layout cannot tell."),
        _site(layout.place if layout else None),
        tomli_w.dumps({"array": {"layout": str(relative)}}) + _polar_origin(layout.place if layout else None),
        "[fiducial]\nmargin_m = 0              # the antennas' convex hull; apertures count only cores in it\n",
        (PRESETS / "_own-layout.toml").read_text(encoding="utf-8"),
    ]
    return "\n".join(sections)


def _polar_origin(place: PlaceOnEarth | None) -> str:
    """Return the line that puts a polar array's origin on the pole, or nothing for an array elsewhere.

    At a pole the array's own meridian is a matter of chance, so north is taken along that of Greenwich.
    """
    if place is None or abs(place.latitude_deg) < AT_POLE_DEG:
        return ""
    origin = f"origin = [{math.copysign(90, place.latitude_deg):g}, 0]"
    return f"{origin:<25} # positions count from the pole, and north is grid north\n"


def _site(place: PlaceOnEarth | None) -> str:
    """Return the text of [site], with lines to fill in for whatever the layout does not tell."""
    year = f"year = {min(datetime.date.today().year, LAST_YEAR)}               # the field is IGRF's for this year\n"
    altitude = "# altitude_m =            # FILL IN: the layout does not tell it\n"
    if place is None:
        return f"[site]\n# latitude_deg =          # FILL IN\n# longitude_deg =         # FILL IN\n{altitude}{year}"
    if place.altitude_m is not None:
        altitude = f"altitude_m = {place.altitude_m:<12} # the layout's mean height\n"
    return f"[site]\nlatitude_deg = {place.latitude_deg}\nlongitude_deg = {place.longitude_deg}\n{altitude}{year}"
