"""The call that writes an HTML report, and the page about a store. study.py has the page about a workflow."""

import io
import json
import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from radioeff.cube.aperture import aperture, aperture_by_xmax
from radioeff.diagnostics.detector import saturation_warnings
from radioeff.errors import InputError, warnings_in
from radioeff.formats.tables.export import readable, rows_of
from radioeff.formats.text import PathLike, write_text
from radioeff.loading.load import WorkflowLike
from radioeff.plots import antennas, sky
from radioeff.plots.study import data_url, render_page, study_page
from radioeff.plots.style import laid_out
from radioeff.reductions.host import HostMaps
from radioeff.store.existing import Store
from radioeff.workflow.description import by_section
from radioeff.workflow.trigger import accidentals_hz

# Each sky map adds about 100 kB.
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
    reduced = aperture_by_xmax(opened)
    workflow = opened.workflow
    # As on the terminal, an "auto" grid is folded over Xmax. With its encoding, each sky map would reopen the store.
    printed = aperture(opened.path).drop_encoding()
    is_folded = "xmax" not in printed.dims
    energies, depths = (
        _thinned(reduced["lg_energy"].values, _MOST_ENERGIES),
        _thinned(reduced["xmax"].values, _MOST_XMAX_VALUES),
    )
    # The page opens at the middle Xmax, and at the energy where the circle shows best.
    depth = depths[len(depths) // 2]
    quoted = printed if is_folded else printed.sel(xmax=depth)
    means = quoted["sky_efficiency"].sel(lg_energy=energies).mean(["zenith", "azimuth"]).values
    energy = energies[int(abs(means - _CLEAREST_EFFICIENCY).argmin())]
    choices = {"lg_energy": energies} if is_folded else {"lg_energy": energies, "xmax": depths}
    maps = {point: printed.sel(dict(zip(choices, point, strict=True))) for point in product(*choices.values())}

    pictures = {
        "Aperture against energy": partial(sky.aperture, quoted),
        "Circles against energy": partial(sky.circles, quoted, against="lg_energy"),
    }
    if not is_folded and len(depths) > 1:
        pictures["Circles against Xmax"] = partial(sky.circles, reduced.sel(lg_energy=energy))
    if workflow.host:
        host, at_depth = HostMaps(workflow), reduced.sel(xmax=depth)
        pictures["Which array limits, by energy"] = partial(sky.limiting_array, at_depth, host=host)
        pictures["Which array limits, by zenith angle"] = partial(
            sky.limiting_array, at_depth.sel(lg_energy=energy), host=host
        )
    if workflow.settings.output.cube:
        shower = _shower_near_threshold(reduced.sel(lg_energy=energies, xmax=[depth]))
        pictures["Efficiency over cores"] = partial(
            antennas.core_map, xr.open_zarr(opened.path, chunks=None).sel(shower)
        )
    else:  # the map of the cores would show it
        pictures["Layout"] = partial(antennas.layout, workflow)

    tables = {
        "Aperture, folded over Xmax" if is_folded else "Aperture": readable(rows_of(printed), causes_in_words=True)
    }
    if is_folded:
        tables["Aperture at each Xmax"] = readable(rows_of(reduced), causes_in_words=True)
    if "variation" in reduced.dims:
        tables["Variations"] = readable(rows_of(printed[["aperture_circle_varied"]]))
    return render_page(
        "report.html",
        workflow,
        name=opened.path.name,
        attributes=opened.attributes,
        versions=json.loads(opened.attributes["package_versions"]),
        warnings=warnings_in(printed.attrs) + saturation_warnings(accidentals_hz(workflow)),
        tables=tables,
        pictures={title: _png(laid_out(draw)) for title, draw in pictures.items()},
        choices=choices,
        start=(energy, depth)[: len(choices)],
        thinned=len(maps) < printed["aperture_total"].size,
        sky_maps=dict(zip(maps, _sky_pictures(*maps.values()), strict=True)),
        standing_by_section=by_section(workflow.standing),
    )


def _shower_near_threshold(reduced: xr.Dataset) -> dict[str, float]:
    """Return the energy, Xmax and direction whose efficiency is nearest one half, since it varies most over cores."""
    distance = abs(reduced["sky_efficiency"] - 0.5)
    nearest = np.unravel_index(int(distance.values.argmin()), distance.shape)
    return {str(name): float(distance[name][index]) for name, index in zip(distance.dims, nearest, strict=True)}


def _thinned(values: Any, most: int) -> list[float]:
    """Return at most `most` of the values, evenly spaced and with both ends."""
    positions = np.linspace(0, len(values) - 1, min(most, len(values)))
    return [float(values[index]) for index in np.unique(positions.round().astype(int))]


def _sky_pictures(first: xr.Dataset, *others: xr.Dataset) -> Iterator[str]:
    """Yield a picture of each sky map. They share one figure, which takes longer to lay out than to draw."""
    figure = laid_out(partial(sky.sky_map, first))
    yield _png(figure)
    ax = figure.axes[0]
    for one in others:
        for artist in (*ax.collections, *ax.lines):
            artist.remove()
        sky.fill_sky(one, ax)
        yield _png(figure)


def _png(figure: Figure) -> str:
    """Return the figure as a PNG in a data URL."""
    figure.savefig(file := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return data_url(file.getvalue(), "image/png")
