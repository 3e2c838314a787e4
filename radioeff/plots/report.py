"""The call that writes an HTML report, and the page about a store. study.py has the page about a workflow."""

import json
import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cube.aperture import aperture, aperture_by_xmax
from radioeff.diagnostics.detector import saturation_warnings
from radioeff.errors import InputError, warnings_in
from radioeff.formats.tables.export import rows_of
from radioeff.formats.text import PathLike, write_text
from radioeff.labels import DOUBT_CAUSE, DOUBTFUL, with_errors
from radioeff.loading.load import WorkflowLike
from radioeff.plots import antennas, sky
from radioeff.plots.page import (
    PageFigure,
    PageSection,
    PageTable,
    composition_in_words,
    laid_out,
    page_figure,
    page_table,
    render_page,
    screen_picture,
)
from radioeff.plots.study import study_page
from radioeff.plots.style import point_in_words
from radioeff.reductions.host import HostMaps
from radioeff.store.existing import Store
from radioeff.workflow.trigger import accidentals_hz

# Each sky map adds about 70 kB.
_MOST_ENERGIES, _MOST_XMAX_VALUES = 16, 7
_CLEAREST_EFFICIENCY = 0.85  # the circle shows best in a sky map with about this mean


def report(
    store: WorkflowLike,
    output: PathLike | None = None,
    *,
    scan: xr.Dataset | PathLike | None = None,
    layout: PathLike | None = None,
    **rate_options: Any,
) -> Path:
    """Write one self-contained HTML file: a design study of a workflow, or the results in a store.

    Parameters
    ----------
    store : path, str, dict or Workflow
        A finished store, or a workflow.
    output : path, optional
        By default NAME.html, beside the store or the workflow's file.
    scan : Dataset or path, optional
        A finished scan, to show in a design study.
    layout : path, optional
        A layout, such as `optimise` writes, to compare with the workflow's in a design study.
    **rate_options
        Passed to `rate` for a design study: `model`, `composition`, `precision`, `live_fraction` and the like.

    Returns
    -------
    Path
        The file written.
    """
    source = Path(store).expanduser() if isinstance(store, str | os.PathLike) else Path("workflow")
    if isinstance(store, str | os.PathLike) and (source.is_dir() or source.suffix == ".zarr"):
        if given := [
            name
            for name, value in {"scan": scan, "layout": layout, **rate_options}.items()
            if value is not None and name != "progress"
        ]:
            raise InputError(f"{store} is a store, but {given[0]} is for the design study of a workflow. Remove it.")
        opened = Store(store)
        default, page = opened.path.with_name(f"{opened.path.name.removesuffix('.zarr')}.html"), _store_page(opened)
    else:
        default, page = source.with_suffix(".html"), study_page(store, source.stem, scan, layout, **rate_options)
    path = Path(output) if output else default
    write_text(path, page)
    return path


def _store_page(opened: Store) -> str:
    by_xmax, workflow = aperture_by_xmax(opened), opened.workflow
    # As on the terminal, an "auto" grid is folded over Xmax. With its encoding, each sky map would reopen the store.
    printed = aperture(opened.path).drop_encoding()
    energies = _thinned(by_xmax["lg_energy"].values, _MOST_ENERGIES)
    depths = _thinned(by_xmax["xmax"].values, _MOST_XMAX_VALUES)
    depth = depths[len(depths) // 2]
    if "xmax" in printed.dims:
        quoted, choices = printed.sel(xmax=depth), {"lg_energy": energies, "xmax": depths}
        showers = f"This is the aperture for protons with Xmax at {depth:g} g/cm²."
    else:
        quoted, choices = printed, {"lg_energy": energies}
        showers = f"The aperture is averaged over the composition: {composition_in_words(workflow)}."
    # The sky map opens at the energy where the circle shows best.
    means = quoted["sky_efficiency"].sel(lg_energy=energies).mean(["zenith", "azimuth"]).values
    energy = energies[int(abs(means - _CLEAREST_EFFICIENCY).argmin())]
    start = (energy, depth)[: len(choices)]
    opening_map, sky_maps = _sky_maps(printed, choices, start)
    return render_page(
        "report.html",
        workflow,
        name=opened.path.name,
        attributes=opened.attributes,
        versions=json.loads(opened.attributes["package_versions"]),
        warnings=warnings_in(printed.attrs) + saturation_warnings(accidentals_hz(workflow)),
        showers=showers,
        leading_table=_leading_table(quoted),
        aperture_figure=page_figure("Aperture against energy", partial(sky.aperture, quoted)),
        choices=choices,
        start=start,
        thinned=len(sky_maps) < printed["aperture_total"].size,
        opening_map=opening_map,
        sky_maps=sky_maps,
        sections=[*_array_sections(opened, by_xmax, energy, depth), _circle_section(printed, by_xmax, energy)],
    )


def _leading_table(quoted: xr.Dataset) -> PageTable:
    """Return one row for each energy, at the highest level, as the terminal shows it."""
    level = float(quoted["level"].max())
    circle = [*with_errors("aperture_circle"), "aperture_circle_low", "aperture_circle_high"]
    names = [*with_errors("aperture_total"), *circle, *with_errors("aperture_region"), DOUBTFUL, DOUBT_CAUSE]
    return page_table(f"Aperture at the level {level:g}", rows_of(quoted.sel(level=level), *names), ("level", "xmax"))


def _sky_maps(
    printed: xr.Dataset, choices: dict[str, list[float]], start: tuple[float, ...]
) -> tuple[PageFigure, dict[tuple[float, ...], str]]:
    """Return the sky map at `start` in the forms to save, and a picture for each combination of the choices.

    All are drawn in one figure, since that takes longer to set up than to fill.
    """
    maps = {point: printed.sel(dict(zip(choices, point, strict=True))) for point in product(*choices.values())}
    first = maps.pop(start)
    figure = laid_out(partial(sky.sky_map, first))
    opening = page_figure(f"Sky map at {point_in_words(first).replace('/', ' per ')}", figure)  # it names a file too
    pictures, ax = {start: opening.svg}, figure.axes[0]
    for point, one in maps.items():
        for artist in (*ax.collections, *ax.lines):
            artist.remove()
        sky.fill_sky(one, ax)
        pictures[point] = screen_picture(figure)
    return opening, pictures


def _array_sections(opened: Store, by_xmax: xr.Dataset, energy: float, depth: float) -> Iterator[PageSection]:
    """Yield the layout, with the efficiency over the cores if the store has it, and the part of any particle array."""
    workflow = opened.workflow
    if workflow.settings.output.cube:
        cores = xr.open_zarr(opened.path, chunks=None).sel(_shower_near_threshold(by_xmax.sel(xmax=[depth])))
        figure = page_figure("Efficiency over cores", partial(antennas.core_map, cores))
        yield PageSection("Layout", "The map is for a proton shower near the threshold.", [figure])
    else:
        figure = page_figure("Layout", partial(antennas.layout, workflow))
        yield PageSection("Layout", "The antennas are shown with the fiducial area.", [figure])
    if workflow.host:
        host, at_depth = HostMaps(workflow), by_xmax.sel(xmax=depth)
        figures = [
            page_figure(f"Which array limits, by {what}", partial(sky.limiting_array, data, host=host))
            for what, data in (("energy", at_depth), ("zenith angle", at_depth.sel(lg_energy=energy)))
        ]
        yield PageSection("Particles and radio", "A shower counts only if it triggers both arrays.", figures)


def _circle_section(printed: xr.Dataset, by_xmax: xr.Dataset, energy: float) -> PageSection:
    """Return the whole table that `aperture` prints, and those for each Xmax and each variation."""
    results = {"Every level": printed}
    if "xmax" not in printed.dims:
        results["Every level and Xmax, for protons"] = by_xmax
    if "variation" in printed.dims:
        results["Variations"] = printed[["aperture_circle_varied"]]
    no_value = "no value, as where there is no circle"
    tables = [page_table(title, rows_of(result), no_value=no_value) for title, result in results.items()]
    figures = []
    if printed.sizes.get("xmax", 0) > 1:
        figures.append(page_figure("Circles against Xmax", partial(sky.circles, printed.sel(lg_energy=energy))))
    text = "A circle's centre lies on the magnetic meridian, and its zenith angle is positive towards the field."
    return PageSection("Circles and all apertures", text, figures, tables)


def _shower_near_threshold(reduced: xr.Dataset) -> dict[str, float]:
    """Return the energy, Xmax and direction whose efficiency is nearest one half, since it varies most over cores."""
    distance = abs(reduced["sky_efficiency"] - 0.5)
    nearest = np.unravel_index(int(distance.values.argmin()), distance.shape)
    return {str(name): float(distance[name][index]) for name, index in zip(distance.dims, nearest, strict=True)}


def _thinned(values: Any, most: int) -> list[float]:
    """Return at most `most` of the values, evenly spaced and with both ends."""
    positions = np.linspace(0, len(values) - 1, min(most, len(values)))
    return [float(values[index]) for index in np.unique(positions.round().astype(int))]
