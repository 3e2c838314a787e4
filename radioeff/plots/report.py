"""Write a report on a store, as one self-contained HTML file. Its template is report.html, beside this file."""

import base64
import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w
import xarray as xr
from matplotlib.axes import Axes

from radioeff.cube.store import Store
from radioeff.errors import warnings_in
from radioeff.formats.tables.export import readable, rows_of
from radioeff.formats.text import PathLike, write_text
from radioeff.pipeline.cube.aperture import aperture_by_xmax
from radioeff.pipeline.shower import antenna_density
from radioeff.plots import antennas, sky
from radioeff.plots.style import figure_of
from radioeff.workflow.standing import by_section

# Each sky map adds 50 kB and a quarter of a second.
_MOST_ENERGIES, _MOST_XMAX_VALUES = 16, 7
_CLEAREST_EFFICIENCY = 0.85  # the circle shows best in a sky map with about this mean
_CORE_MAP_ZENITH_QUANTILE = 0.7  # the map over cores is for a rather inclined direction of the grid


def report(store: PathLike, output: PathLike | None = None) -> Path:
    """Write one self-contained HTML file about a store.

    Parameters
    ----------
    store : path
        A finished store.
    output : path, optional
        By default NAME.html, beside the store.

    Returns
    -------
    Path
        The file written.
    """
    opened, reduced = Store(store), aperture_by_xmax(store)
    workflow = opened.workflow
    energies, depths = (
        _thinned(reduced["lg_energy"].values, _MOST_ENERGIES),
        _thinned(reduced["xmax"].values, _MOST_XMAX_VALUES),
    )
    # The page opens at the middle Xmax, and at the energy where the circle shows best.
    depth = depths[len(depths) // 2]
    shown = reduced["sky_efficiency"].sel(lg_energy=energies, xmax=depth)
    energy = energies[int(abs(shown.mean(["zenith", "azimuth"]).values - _CLEAREST_EFFICIENCY).argmin())]

    pictures = {
        "Aperture against energy": partial(sky.aperture, reduced.sel(xmax=depth)),
        "Circles against energy": partial(sky.circles, reduced.sel(xmax=depth), against="lg_energy"),
        "Circles against Xmax": partial(sky.circles, reduced.sel(lg_energy=energy)),
        "Layout": partial(antennas.layout, workflow),
    }
    if workflow.settings.output.cube:
        cube = xr.open_zarr(opened.path, chunks=None).sel(lg_energy=energy, xmax=depth)
        direction = {
            "zenith": float(np.quantile(workflow.grid.zenith, _CORE_MAP_ZENITH_QUANTILE)),
            "azimuth": workflow.site.axis_azimuth_deg,
        }
        pictures["Efficiency over cores"] = partial(antennas.core_map, cube.sel(direction, method="nearest"))
    if workflow.receiver:
        pictures["The antenna's sensitivity"] = partial(antennas.antenna_sensitivity, workflow)
        if workflow.receiver.measured:
            pictures["A channel's trigger curve"] = partial(antennas.trigger_curve, workflow)
    if "density_convolved" in (density := antenna_density(workflow)):
        pictures["One antenna"] = partial(antennas.antenna_density, density)

    tables = {"Aperture": readable(rows_of(reduced))}
    if "variation" in reduced.dims:
        tables["Variations"] = readable(rows_of(reduced[["aperture_circle_varied"]]))
    keys = workflow.settings.model_dump(exclude_none=True)
    template = jinja2.Environment(autoescape=True).from_string(
        Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    )
    page = template.render(
        name=opened.path.name,
        attributes=opened.attributes,
        versions=json.loads(opened.attributes["package_versions"]),
        warnings=warnings_in(reduced.attrs),
        tables=tables,
        pictures={title: _picture(draw) for title, draw in pictures.items()},
        energies=energies,
        depths=depths,
        start=(energy, depth),
        thinned=len(energies) * len(depths) < reduced["aperture_total"].size,
        sky_maps={
            (e, x): _picture(partial(sky.sky_map, reduced.sel(lg_energy=e, xmax=x))) for e in energies for x in depths
        },
        standing_by_section=by_section(workflow.standing),
        standing=[(key, _value_at(keys, key), words) for key, words in workflow.standing.items()],
        workflow=tomli_w.dumps(keys),
    )
    path = Path(output) if output else opened.path.with_name(f"{opened.path.name.removesuffix('.zarr')}.html")
    write_text(path, page)
    return path


def _value_at(keys: dict[str, Any], key: str) -> Any:
    """Return the value of a workflow key that is written as "section.name", or an empty text if it is not set."""
    section, _, name = key.partition(".")
    return keys[section].get(name, "")


def _thinned(values: Any, most: int) -> list[float]:
    """Return at most `most` of the values, evenly spaced and with both ends."""
    positions = np.linspace(0, len(values) - 1, min(most, len(values)))
    return [float(values[index]) for index in np.unique(positions.round().astype(int))]


def _picture(draw: Callable[[Axes], object]) -> str:
    """Draw one panel, and return it as a PNG in a data URL."""
    file = io.BytesIO()
    figure_of([draw]).savefig(file, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
