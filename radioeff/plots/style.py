"""This is the style that all plots share. Series differ in line and marker as well as colour, for printing in grey."""

import functools
import math
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, ParamSpec

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from radioeff.errors import InputError, warnings_in
from radioeff.formats.text import PathLike

COLOUR_MAP = "viridis"
HALO = [withStroke(linewidth=3.5, foreground="white")]
# A station lies below an antenna at the same place, and shows around it.
STATION_MARKER: dict[str, Any] = {
    "marker": "s",
    "ls": "",
    "ms": 5.5,
    "mfc": "#56B4E9",
    "mec": "black",
    "mew": 0.5,
    "zorder": 1.9,
    "label": "particle stations",
}
WHITE_BOX = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
ENERGY_LABEL = "lg(E / eV)"
XMAX_LABEL = "Xmax (g/cm²)"
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")  # Okabe and Ito's, for colour blindness
_LINES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
_PANEL_INCHES = (6.0, 4.8)
_POINT_WORDS = {
    "lg_energy": "lg E = {:g}",
    "xmax": "Xmax = {:g} g/cm²",
    "zenith": "θ = {:.4g}°",
    "azimuth": "φ = {:.4g}°",
}
_CAPTION_LETTERS_PER_INCH, _CAPTION_LINE_INCHES = 19, 0.11
_RING_LABEL_AZIMUTH_DEG = 112
Arguments = ParamSpec("Arguments")


def captioned(draw: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """Decorate a plot so that it writes the data's warnings below the figure, where they are copied with it."""

    @functools.wraps(draw)
    def drawing(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Axes:
        ax = draw(*arguments, **keywords)
        given = (*arguments, *keywords.values())
        messages = [text for data in given if isinstance(data, xr.Dataset) for text in warnings_in(data.attrs)]
        # That a command left these keys unused says nothing about the values that are drawn.
        if messages := [text for text in messages if "ignores [reconstruction]" not in text]:
            figure = ax.figure
            width = round(figure.bbox.width / figure.dpi * _CAPTION_LETTERS_PER_INCH)
            caption = figure.get_supxlabel()
            for message in messages:
                if (lines := textwrap.fill(f"Warning: {message}", width)) not in caption:
                    caption = f"{caption}\n{lines}".strip()
            figure.supxlabel(caption, x=0.01, ha="left", fontsize=6.5, color=_COLOURS[1], parse_math=False)
        return ax

    return drawing


def series(number: int, *, marker: bool = True) -> dict[str, Any]:
    """Return matplotlib's keywords for the colour, line and marker of the series with this number."""
    style = {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _LINES[number % len(_LINES)]}
    return style | ({"marker": _MARKERS[number % len(_MARKERS)], "markersize": 4} if marker else {})


def axes_or_new(ax: Axes | None, *, polar: bool = False) -> Axes:
    """Return `ax`, or the Axes of a new figure. For a polar plot, plain Axes are replaced by polar ones."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=_PANEL_INCHES, layout="constrained").add_subplot(polar=polar)
    if polar and ax.name != "polar":
        figure, place = ax.figure, ax.get_subplotspec() or ax.get_position().bounds
        ax.remove()
        return figure.add_axes(place, polar=True) if isinstance(place, tuple) else figure.add_subplot(place, polar=True)
    return ax


def label_sky(ax: Axes, limit_deg: float) -> None:
    """Label polar Axes as the sky, with north up and east right, out to the zenith angle `limit_deg`."""
    ax.set_ylim(0, limit_deg)
    ax.set_xticks(np.radians([0, 90, 180, 270]), ["E\n     φ = 0°", "N", "W", "S"])
    step = 10 if limit_deg <= 60 else 20
    ticks = [*(tick for tick in range(step, 90, step) if tick <= limit_deg - step / 2), limit_deg]
    # Each label is centred on its ring, where the rings are nearly horizontal, so that it cannot reach the next one.
    ax.set_rlabel_position(_RING_LABEL_AZIMUTH_DEG)  # type: ignore[attr-defined]
    for label in ax.set_yticks(ticks, [f"θ = {tick:g}°" if tick == limit_deg else f"{tick}°" for tick in ticks]):
        label.label1.set(bbox=WHITE_BOX, fontsize="small", ha="center", va="center")
    ax.yaxis.set_zorder(3)  # above the rim and the circles
    ax.tick_params(axis="x", pad=6)
    ax.grid(color="0.5", lw=0.4)


def single(data: xr.Dataset, *dimensions: str) -> xr.Dataset:
    """Return the data without these dimensions. Raise an InputError if any of them has more than one value."""
    if not isinstance(data, xr.Dataset):
        raise InputError("Give the whole Dataset, not one variable of it: the plot needs its other variables too.")
    if several := [name for name in dimensions if data.sizes.get(name, 1) > 1]:
        raise InputError(f"Choose one {' and one '.join(several)} first, as in data.sel({several[0]}=...).")
    return data.squeeze([name for name in dimensions if name in data.dims])


def point_in_words(values: Any) -> str:
    """Return a title that names the shower parameters which are fixed in a Dataset, or in its attributes."""
    fixed = (name for name in _POINT_WORDS if name in values and getattr(values[name], "ndim", 0) == 0)
    return ", ".join(_POINT_WORDS[name].format(float(values[name])) for name in fixed)


def figure_of(panels: Sequence[Callable[[Axes], object]], columns: int = 2) -> Figure:
    """Return a figure that needs no screen. Each of `panels` is a function that draws on the Axes it is given."""
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), layout="constrained")
    places = figure.add_gridspec(rows, columns)
    for number, draw in enumerate(panels):
        draw(figure.add_subplot(places[number]))
    figure.set_figheight(figure.get_figheight() + _CAPTION_LINE_INCHES * len(figure.get_supxlabel().splitlines()))
    return figure


def write_figure(figure: Figure, file: Path | BinaryIO, kind: str) -> None:
    """Write a figure in this format, with TrueType fonts. Journals refuse matplotlib's default, Type 3."""
    with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(file, format=kind, dpi=110)


def save(path: PathLike, *panels: Callable[[Axes], object]) -> None:
    """Draw the panels into a file, whose suffix gives the format."""
    figure = figure_of(panels, 3 if len(panels) == 3 else 2)
    if (kind := Path(path).suffix.lstrip(".").casefold()) not in figure.canvas.get_supported_filetypes():
        raise InputError(f"Cannot tell the format of {path}: end its name with .png, .pdf or .svg.")
    try:
        write_figure(figure, Path(path), kind)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
