"""A design study as one self-contained HTML page: a workflow's rate, with its figures, tables and assumptions."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from radioeff.errors import InputError, warnings_in
from radioeff.formats.tables.export import rows_of
from radioeff.formats.text import PathLike
from radioeff.labels import DOUBT_CAUSE, DOUBTFUL, Place, with_errors
from radioeff.loading.load import WorkflowLike, load_with, load_workflow
from radioeff.plots import antennas, design
from radioeff.plots.fluxes import declination
from radioeff.plots.page import (
    PageFigure,
    PageSection,
    PageTable,
    composition_in_words,
    page_figure,
    page_table,
    render_page,
)
from radioeff.progress import rounded
from radioeff.rates.headlines import NOT_MEASURED, best_point_in_words, has_best_point, headlines
from radioeff.rates.rate import rate
from radioeff.rates.scan_points import MARK, aim_of
from radioeff.rates.variables import (
    ACCIDENTAL_RATE,
    ACCIDENTALS,
    APERTURE_MEASURED,
    APERTURES_ALONE,
    EFFICIENCIES,
    EFFICIENCIES_BY_ZENITH,
    HIGHEST,
    MEASURED_PER_YEAR,
    PER_DAY,
    PER_YEAR,
    RESOLUTIONS,
    RESOLUTIONS_BY_ZENITH,
    TOTAL_MEASURED,
    TOTALS_ALONE,
    with_accidentals,
    with_errors_and_bounds,
)
from radioeff.store.small_results import is_marked, read_small
from radioeff.version import __version__
from radioeff.workflow.resolved import Workflow

_CUBE_ONLY = ("grid", "constants")  # lines of a workflow's summary that a study does not show


def study_page(
    source: WorkflowLike, name: str, scan: xr.Dataset | PathLike | None, layout: PathLike | None, **rate_options: Any
) -> str:
    """Compute the workflow's rate, and that of the other layout if there is one, and return the page."""
    workflow = load_workflow(source)
    scanned = None if scan is None else _read_scan(scan)
    other = None if layout is None else _with_layout(source, layout)
    result = rate(workflow, **rate_options)
    warnings, sections = warnings_in(result.attrs), _rate_sections(result) + _array_sections(workflow)

    def with_own_warnings(section: PageSection, data: xr.Dataset) -> PageSection:
        return section._replace(warnings=[text for text in warnings_in(data.attrs) if text not in warnings])

    if scanned is not None:
        sections.append(with_own_warnings(_scan_section(scanned, workflow), scanned))
    if other is not None:
        other_result = rate(other, **rate_options)
        sections.append(with_own_warnings(_layout_section(other, result, other_result), other_result))
    assumptions = {label: text for label, text in workflow._summary().items() if label not in _CUBE_ONLY}
    energies, zeniths = workflow.grid.lg_energy, workflow.grid.zenith
    assumptions["showers"] = (
        f"lg E {energies[0]:g} to {energies[-1]:g}, zenith {zeniths[0]:g}° to {zeniths[-1]:g}°, all cores"
    )
    return render_page(
        "study.html",
        workflow,
        name=name,
        answer=f"{rounded(result[PER_DAY])} triggered events a day",
        in_a_year=f"{rounded(result[PER_YEAR])} triggered events a year",
        live_percent=100 * float(result["live_fraction"]),
        headlines={
            "Array": _array_in_words(workflow),
            **headlines(result),
            "Composition": f"{composition_in_words(workflow, rate_options.get('composition'))}.",
        },
        warnings=warnings,
        sections=sections,
        assumptions=assumptions,
        version=__version__,
    )


def _array_in_words(workflow: Workflow) -> str:
    keys = workflow.settings.array
    grid = f" on a {keys.grid} grid with a spacing of {keys.spacing_m:g} m" if keys.grid and keys.spacing_m else ""
    return f"{workflow.layout.on.sum():,} antennas{grid}."


def _read_scan(scan: xr.Dataset | PathLike) -> xr.Dataset:
    if not isinstance(scan, xr.Dataset):
        if not is_marked(path := Path(scan).expanduser(), MARK):
            raise InputError(f"--scan {scan} is not a scan. Give the folder that radioeff scan wrote.")
        scan = read_small(path, "Repeat the scan with --overwrite.")
    if "best" not in scan or scan[PER_DAY].isnull().any():
        raise InputError("--scan needs a finished scan. Repeat radioeff scan to finish it.")
    if ACCIDENTAL_RATE in scan:  # earlier releases gave it in Hz alone
        scan = with_accidentals(scan, tuple(map(str, scan["best"].dims)), scan[ACCIDENTAL_RATE].values)
    return scan


def _with_layout(source: WorkflowLike, layout: PathLike) -> Workflow:
    if isinstance(source, Workflow):
        raise InputError("With a layout, the workflow is read anew. Give its file or its keys, not a loaded one.")
    other = load_with(source, {"array": {"layout": os.path.abspath(Path(layout).expanduser())}})
    return replace(other, warnings=())  # those about its keys come with the given workflow, and the new layout is meant


def _rate_sections(result: xr.Dataset) -> list[PageSection]:
    def figure(title: str, show: str) -> PageFigure:
        return page_figure(title, partial(design.rate, result, show=show))

    sections = [
        PageSection(
            "Aperture",
            "The aperture for triggered showers (aperture_trigger) counts all cores and directions, each weighted by "
            "its efficiency. An energy at which it is doubtful is marked in the later tables too.",
            [figure("Aperture against energy", "aperture"), figure("Antennas hit", "hits")],
            [_table("Aperture", result, "aperture_trigger", APERTURE_MEASURED, *APERTURES_ALONE)],
        ),
        PageSection(
            "Rates",
            f"The events above an energy go on beyond the grid, up to lg E {float(result[HIGHEST]):g}. "
            "The others end with the grid, as the figures at the top do.",
            [
                figure("Events against energy", "energy"),
                figure("Events above each energy", "above"),
                figure("Events against zenith angle", "zenith"),
            ],
            [
                _table("Events above each energy", result, "events_per_day_all_above"),
                _table("Events by zenith angle", result, "events_per_day_by_zenith"),
            ],
        ),
    ]
    if EFFICIENCIES[0] in result:
        text = "An efficiency is the share of the showers with the core in the fiducial area that trigger."
        titles = {"efficiency": "Efficiency against energy", "efficiency_by_zenith": "Efficiency against zenith angle"}
        tables = [
            _table("Efficiency", result, *EFFICIENCIES),
            _table("Efficiency by zenith angle", result, *EFFICIENCIES_BY_ZENITH),
        ]
        figures = [figure(title, show) for show, title in titles.items()]
        sections.append(PageSection("Particles and radio", text, figures, tables))
    if TOTAL_MEASURED in result:
        titles = {
            name: f"{quantity} resolution by {along}"
            for names, along in ((RESOLUTIONS, "energy"), (RESOLUTIONS_BY_ZENITH, "zenith angle"))
            for name, quantity in zip(names, ("Direction", "Core", "Energy", "Xmax"), strict=True)
        }
        text = "These are medians over the measured showers. They are a bound under our model, not an analysis."
        rows = rows_of(result, *with_errors(*RESOLUTIONS), DOUBTFUL, DOUBT_CAUSE)
        tables = [page_table("Resolution", rows, no_value=NOT_MEASURED)]
        sections.append(
            PageSection("Resolution", text, [figure(title, name) for name, title in titles.items()], tables)
        )
    if "declination" not in result.dims:
        return [
            *sections,
            PageSection("Sky coverage", "It needs the site's place: add site.latitude_deg and longitude_deg."),
        ]
    sky = page_figure("Exposure against declination", partial(declination, result))
    text = "The sky turns over the array. Unlike the events, this exposure is that of a calendar year."
    return [*sections, PageSection("Sky coverage", text, [sky])]


def _array_sections(workflow: Workflow) -> list[PageSection]:
    layout = page_figure("Layout", partial(antennas.layout, workflow))
    sections = [PageSection("Layout", "The antennas are shown with the fiducial area.", [layout])]
    if (receiver := workflow.receiver) is None:
        return [*sections, PageSection("Antenna", "The workflow has a detection curve, and no [antenna] to draw.")]
    plots = {"Sensitivity": antennas.antenna_sensitivity}
    plots |= {"Pattern": antennas.antenna_pattern} if workflow.pattern else {}
    plots |= {"Trigger curve": antennas.trigger_curve} if receiver.measured else {}
    figures = [page_figure(title, partial(draw, workflow)) for title, draw in plots.items()]
    return [*sections, PageSection("Antenna", "Its noise and its threshold stand under Assumptions.", figures)]


def _scan_section(scan: xr.Dataset, workflow: Workflow) -> PageSection:
    settings, own = workflow.settings.model_dump(exclude_none=True), []
    for key in map(str, scan["best"].dims):
        section, name = key.split(".")
        value = settings.get(section, {}).get(name)
        own.append(f"no {key}" if value is None else f"{key} = {format(value, 'g' if type(value) is float else '')}")
    text = (
        f"{best_point_in_words(scan)} {'A star marks that point. ' if has_best_point(scan) else ''}"
        f"The rest of this study is for {', '.join(own)}. The scan was computed on its own, for the flux "
        f"{scan.attrs['flux_model']} and with the workflow and composition that it was given."
    )
    names = with_errors_and_bounds(*dict.fromkeys([PER_DAY, aim_of(scan), ACCIDENTALS, *TOTALS_ALONE]))
    table = page_table("Scan", rows_of(scan, *names), no_value="unknown")
    return PageSection("Scan", text, [page_figure("Scan", partial(design.scan, scan))], [table])


def _layout_section(other: Workflow, result: xr.Dataset, other_result: xr.Dataset) -> PageSection:
    yearly, daily = with_errors_and_bounds(PER_YEAR, MEASURED_PER_YEAR), with_errors_and_bounds(PER_DAY, TOTAL_MEASURED)
    totals = [one[[name for name in (*yearly, *daily) if name in one]] for one in (result, other_result)]
    both = xr.concat(totals, "layout", combine_attrs="drop_conflicts").assign_coords(layout=["given", "new"])
    rows = rows_of(both, *yearly, *daily)
    rows = replace(rows, places={**rows.places, **dict.fromkeys(daily, Place.END)})  # released columns keep theirs
    figures = [
        page_figure("New layout", partial(antennas.layout, other)),
        page_figure("Aperture of the new layout", partial(design.rate, other_result, show="aperture")),
    ]
    text = f"The new layout has {_array_in_words(other)} It is computed with the same workflow and flux."
    return PageSection("New layout", text, figures, [page_table("Both layouts", rows, hidden=yearly)])


def _table(title: str, result: xr.Dataset, *names: str) -> PageTable:
    """Return those of the variables that the result has, with their errors, their bands and each energy's doubts."""
    marks = (DOUBTFUL, DOUBT_CAUSE) if result[names[0]].dims == ("lg_energy",) else ()
    return page_table(title, rows_of(result, *with_errors_and_bounds(*names), *marks))
