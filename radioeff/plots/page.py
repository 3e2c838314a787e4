"""The parts that both HTML reports are made of: figures and tables that can be saved, and sections that hold them.

The templates lie beside this file. A page's tables have headings in words, and its CSV files keep the variables' names.
"""

import base64
import io
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import tomli_w
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from radioeff.cosmic_rays.composition import IRON, PROTON, CompositionLike, load_composition
from radioeff.formats.tables.export import Rows, footnotes, readable, render
from radioeff.labels import BAND
from radioeff.plots.style import ENERGY_LABEL, figure_of, write_figure
from radioeff.workflow.grid import composition_or_default
from radioeff.workflow.resolved import Workflow

_MEDIA_TYPES = {"jpeg": "image/jpeg", "svg": "image/svg+xml", "pdf": "application/pdf", "csv": "text/csv"}
_SCREEN_DPI = 96  # one dot for each pixel of the page
_NO_VALUE = "-"
# A variable NAME_by_zenith has the heading of NAME. A key that a scan varies is its own heading.
_HEADINGS = {
    "lg_energy": ENERGY_LABEL.replace(" ", "\N{NO-BREAK SPACE}"),
    "xmax": "Xmax",
    "zenith_low": "zenith angle from",
    "zenith_high": "to",
    "aperture_total": "all directions",
    "aperture_circle": "outside the circle",
    "aperture_circle_varied": "outside the circle",
    "aperture_region": "at or above the level",
    "circle_radius": "circle's radius",
    "circle_zenith": "zenith angle of its centre",
    "circle_status": "kind of circle",
    "xmax_weight_outside": "share of showers beyond the grid of Xmax",
    "mass_bias": "aperture for protons over that for iron",
    "aperture_trigger": "triggered",
    "aperture_measured": "measured",
    "aperture_particles": "particles alone",
    "aperture_radio": "radio alone",
    "events_per_day": "triggered events",
    "events_per_day_all_above": "triggered events above this energy",
    "total_events_per_day": "triggered events",
    "total_measured_per_day": "measured events",
    "total_events_per_day_particles": "particles alone",
    "total_events_per_day_radio": "radio alone",
    "accidentals_per_day": "triggers by noise alone",
    "efficiency_particles": "particles alone",
    "efficiency_radio": "radio alone",
    "efficiency_both": "both arrays",
    "resolution_direction": "direction",
    "resolution_core": "core",
    "resolution_energy": "energy, relative",
    "resolution_xmax": "Xmax",
}
_UNITS = {"km2 sr": "km² sr", "g/cm2": "g/cm²", "deg": "degrees", "d-1": "a day"}
_CIRCLES = {
    "none_below": "no direction is below the level, so no circle is needed",
    "all_below": "every direction is below the level, so no aperture is left",
}
_PRIMARIES = {PROTON: "protons", IRON: "iron", None: "showers with a given distribution of Xmax"}


class PageFigure(NamedTuple):
    """The two forms of the figure are data URLs."""

    title: str
    svg: str
    pdf: str


class _Column(NamedTuple):
    heading: str
    unit: str
    cells: list[str]


class PageTable(NamedTuple):
    title: str
    columns: list[_Column]
    legend: list[str]  # a line for each mark that stands in the table
    csv: str  # a data URL


class PageSection(NamedTuple):
    title: str
    text: str
    figures: Sequence[PageFigure] = ()
    tables: Sequence[PageTable] = ()
    warnings: Sequence[str] = ()  # besides those at the top of the page


def render_page(template: str, workflow: Workflow, **values: Any) -> str:
    """Fill a template, which also gets the workflow as TOML, and its constants grouped by where they come from."""
    keys = workflow.settings.model_dump(exclude_none=True)
    standing: dict[str, list[str]] = {}
    for key, words in workflow.standing.items():
        section, _, name = key.partition(".")
        standing.setdefault(words, []).append(f"{key} = {keys[section][name]}" if name in keys[section] else key)
    templates = jinja2.Environment(autoescape=True, loader=jinja2.FileSystemLoader(Path(__file__).parent))
    return templates.get_template(template).render(workflow=tomli_w.dumps(keys), standing=standing, **values)


def laid_out(draw: Callable[[Axes], object]) -> Figure:
    """Return a figure of one panel whose layout is fixed, so that saving it several times takes one drawing each."""

    def without_warnings(ax: Axes) -> None:  # they stand at the top of the page
        figure = ax.figure
        draw(ax)
        figure.supxlabel("")

    figure = figure_of([without_warnings])
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    return figure


def screen_picture(figure: Figure) -> str:
    """Return the figure as a data URL, for the screen alone. JPEG is quicker to write than PNG, and smaller."""
    figure.savefig(file := io.BytesIO(), format="jpeg", dpi=_SCREEN_DPI, pil_kwargs={"quality": 92, "subsampling": 0})
    return _data_url(file.getvalue(), "jpeg")


def page_figure(title: str, drawing: Figure | Callable[[Axes], object]) -> PageFigure:
    """Return a figure, or what a function draws on its Axes, in the forms that a reader can save."""
    figure = drawing if isinstance(drawing, Figure) else laid_out(drawing)
    urls = []
    for kind in ("svg", "pdf"):
        write_figure(figure, file := io.BytesIO(), kind)
        urls.append(_data_url(file.getvalue(), kind))
    return PageFigure(title, *urls)


def page_table(title: str, rows: Rows, hidden: Collection[str] = (), no_value: str = "no value") -> PageTable:
    """Return the rows with their legend. The columns `hidden` are only in the CSV file.

    `no_value` says what an empty cell means in this table.
    """
    shown = replace(rows, columns={name: column for name, column in rows.columns.items() if name not in hidden})
    cells = readable(shown)
    columns, legend = _in_words(cells), []
    texts = {cell for column in columns for cell in column.cells}
    if "error" in cells[0]:
        legend.append("±: the numerical error alone.")
    if any(column.heading == "systematic band" for column in columns):
        legend.append(f"Systematic band: {rows.notes.get(BAND, 'the range of the workflow and its variations')}.")
    meanings = {_NO_VALUE: no_value, **_CIRCLES}
    legend += [f"{mark}: {meaning}." for mark, meaning in meanings.items() if mark in texts]
    return PageTable(title, columns, legend + footnotes(shown, cells), _data_url(render(rows, "csv").encode(), "csv"))


def _in_words(cells: list[list[str]]) -> list[_Column]:
    """Give the columns plain headings. An error joins its value, and the two ends of a band join each other."""
    columns: list[_Column] = []
    for name, unit, *texts in zip(*cells, strict=True):
        value, _, ending = name.rpartition("_")
        is_band = ending in ("low", "high") and value in cells[0]
        if name == "error" or (is_band and ending == "high"):
            sign, first = "to" if is_band else "±", columns[-1].cells
            first[:] = [a if b == _NO_VALUE else f"{a} {sign} {b}" for a, b in zip(first, texts, strict=True)]
        else:
            heading = "systematic band" if is_band else _HEADINGS.get(name.removesuffix("_by_zenith"), name)
            columns.append(_Column(heading, _UNITS.get(unit, unit), texts))
    return columns


def composition_in_words(workflow: Workflow, composition: CompositionLike | None = None) -> str:
    """Say which primaries a result is averaged over, and how their Xmax is distributed."""
    if (composition := composition_or_default(composition, workflow.settings.grid)) is None:
        depths = ", ".join(f"{depth:g}" for depth in workflow.grid.xmax)
        return f"protons, with Xmax at {depths} g/cm²" + (" in equal shares" if len(workflow.grid.xmax) > 1 else "")
    mixture, parts = load_composition(composition), []
    percents = 100 * np.transpose([mixture.fractions(energy) for energy in workflow.grid.lg_energy])
    for mass, percent in zip(mixture.masses, percents, strict=True):
        ends = dict.fromkeys(f"{end:.3g}" for end in (percent.min(), percent.max()))  # a share may vary with energy
        parts.append(f"{' to '.join(ends)} % {_PRIMARIES.get(mass, f'nuclei of mass {mass}')}")
    source = f", from {mixture.source.name}" if isinstance(mixture.source, Path) else ""
    return ", ".join(parts) + source + ("; each mass has the Xmax of EPOS-LHC" if any(mixture.masses) else "")


def _data_url(content: bytes, kind: str) -> str:
    """Return a URL that holds a whole file, so that a page needs no other file."""
    return f"data:{_MEDIA_TYPES[kind]};base64,{base64.b64encode(content).decode()}"
