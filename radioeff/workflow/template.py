"""Workflow files to start from."""

import re
from pathlib import Path

from radioeff.errors import InputError
from radioeff.formats.text import PathLike, write_text
from radioeff.workflow.layers import PRESETS, preset_path

_HEADER = """\
# A radioeff workflow. It runs as it is: radioeff run THIS_FILE -o result.zarr
# Paths are relative to this file. `radioeff check THIS_FILE` shows how it is understood.
"""


def init(path: PathLike = "workflow.toml", *, preset: str = "tunka-rex") -> Path:
    """Write a commented workflow that runs as it is.

    Parameters
    ----------
    path : path
        The file to write. An existing one is left alone.
    preset : str
        The preset to start from: "tunka-rex", "grand-like", "auger-like" or "south-pole-like".

    Returns
    -------
    Path
        The file written.
    """
    target = Path(path)
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name.")
    write_text(target, _copy_of(preset_path(preset, "--preset")))
    return target


def _copy_of(preset: Path) -> str:
    """Without the standings, so that a value keeps the preset's only for as long as it is not changed."""
    if (commented := PRESETS / f"_{preset.name}").exists():
        return f"{_HEADER}\n{commented.read_text(encoding='utf-8')}"
    about, _, keys = preset.read_text(encoding="utf-8").partition("\n\n")
    return f'{_HEADER}\n{about}\npreset = "{preset.stem}"\n\n' + re.sub(r"(?m)^standing\b.*\n", "", keys)
