"""Print and draw the results of rate, scan and optimise.

The answer comes first, in words. A terminal then gets one short table, and a pipe or `--format table` gets all tables.
"""

import math
from pathlib import Path

import numpy as np
import xarray as xr

from radioeff.cli.one_screen import PLUS_MINUS_NOTE, show_short_table
from radioeff.cli.options import Format
from radioeff.cli.show import (
    save_plot,
    say,
    say_wrapped,
    show_columns,
    show_notes,
    show_rows,
    show_table,
    wants_summary,
)
from radioeff.formats.tables.export import export, rows_of
from radioeff.labels import DOUBT_CAUSE, DOUBTFUL, Declaration, with_errors
from radioeff.optimiser.comparison import APERTURES, EVENTS, GAINS, LAYOUTS
from radioeff.rates.headlines import NOT_MEASURED, best_point_in_words, headlines
from radioeff.rates.measured import energy_resolution_table
from radioeff.rates.scan_points import aim_of
from radioeff.rates.variables import (
    ACCIDENTALS,
    APERTURE_MEASURED,
    APERTURES_ALONE,
    EFFICIENCIES,
    EVENTS_ALONE,
    HIGHEST,
    MEASURED_PER_YEAR,
    PER_DAY,
    PER_YEAR,
    RATE_BY_ZENITH,
    RESOLUTIONS,
    RESOLUTIONS_BY_ZENITH,
    THRESHOLDS,
    TO_HIGHEST,
    TOTAL_MEASURED,
    TOTAL_RESOLUTIONS,
    TOTALS,
    TOTALS_ALONE,
    band_note,
    with_errors_and_bounds,
)
from radioeff.workflow.trigger import UNKNOWN, has_host

_MOST_ENERGIES = 8
_MOST_POINTS = 12
_RESOLUTION_NOTE = f"Resolutions are medians over the measured showers. A - means {NOT_MEASURED}."


def report_rate(
    result: xr.Dataset,
    kind: Format | None,
    by_zenith: bool,
    output: Path | None,
    plot: Path | None,
    resolution_table: Path | None,
) -> None:
    """Print a rate in the form that was asked for, and write those of its files that have a path."""
    table = result.assign_attrs(RATE_BY_ZENITH.attributes) if by_zenith else result
    if output:
        export(table, output)
    if kind in (None, Format.TABLE):
        say_wrapped("".join(f"{label}: {text}\n" for label, text in headlines(result).items()))
    if wants_summary(kind) and not by_zenith:
        _summarise_rate(result)
    elif kind in (None, Format.TABLE):
        _show_rate_tables(result, by_zenith)
    else:
        show_table(table, kind)
    if plot:
        _plot_rate(result, plot)
    if resolution_table:
        export(energy_resolution_table(result), resolution_table)


def report_scan(result: xr.Dataset, kind: Format | None, plot: Path | None) -> None:
    """Print a scan in the form that was asked for, and draw it if `plot` is given."""
    if kind in (None, Format.TABLE):
        say_wrapped(f"{best_point_in_words(result)}\n")
    if wants_summary(kind):
        _summarise_scan(result)
    elif kind in (None, Format.TABLE):
        others = with_errors(*TOTALS[1:], *THRESHOLDS, *TOTAL_RESOLUTIONS, *TOTALS_ALONE)
        events = [*with_errors_and_bounds(PER_DAY), "best", ACCIDENTALS, *with_errors_and_bounds(TOTAL_MEASURED)]
        show_rows(rows_of(result, *events, *others), Format.TABLE)
        if TOTAL_MEASURED in result:
            say_wrapped(f"The column best marks the point with the most measured showers. {_RESOLUTION_NOTE}")
        say_wrapped(band_note(result))
        if result[ACCIDENTALS].isnull().any() and not has_host(result.attrs):
            say_wrapped(f"The accidental rate is {UNKNOWN}.")
    else:
        show_table(result, kind)
    accidentals = [("scan", {"show": "accidentals"})] if (result[ACCIDENTALS] > 0).any() else []
    save_plot(plot, result, "scan", *accidentals)


def report_layouts(result: xr.Dataset, kind: Format | None, plot: Path | None) -> None:
    """Print the layouts that optimise compared in the form that was asked for, and draw them if `plot` is given."""
    if wants_summary(kind):
        _summarise_layouts(result)
    elif kind in (None, Format.TABLE):
        _show_layout_tables(result)
    else:
        show_table(_with_aperture_columns(result), kind)
    save_plot(plot, result, *(("layouts", {"which": name}) for name in result["layout"].values.tolist()))


def _summarise_rate(result: xr.Dataset) -> None:
    """Print the aperture and the events at a few energies."""
    names, count = (
        ["lg_energy", "aperture_trigger", APERTURE_MEASURED, TO_HIGHEST, "mean_hits"],
        result.sizes["lg_energy"],
    )
    show_short_table(rows_of(result), names, np.arange(0, count, math.ceil(count / _MOST_ENERGIES)))
    _explain_events_above(result)
    say(f"{PLUS_MINUS_NOTE} All energies, zenith angles and notes: add --format table.")


def _explain_events_above(result: xr.Dataset) -> None:
    say(f"{TO_HIGHEST}: events a day above, up to lg E {float(result[HIGHEST]):g}. The totals end with the grid.")


def _summarise_scan(result: xr.Dataset) -> None:
    """Print the points with the most events."""
    rows = rows_of(result)
    events = np.asarray(rows.columns[aim_of(result)])
    shown = np.sort(np.argsort(-events)[:_MOST_POINTS])
    show_short_table(rows, [*map(str, result["best"].dims), PER_DAY, TOTAL_MEASURED, ACCIDENTALS], shown)
    if len(shown) < len(events):
        say(f"These are the {len(shown)} of {len(events)} points with the most events.")
    say(f"{PLUS_MINUS_NOTE} All points, columns and notes: add --format table.")


def _summarise_layouts(result: xr.Dataset) -> None:
    """Print the gains and the events of each layout that optimise compared."""
    say_wrapped(f"Aim: {result.attrs['aim']}.")
    for names in (GAINS, ("triggered_per_day", "measured_per_day", ACCIDENTALS)):
        show_short_table(rows_of(result), ["layout", *names])
        say()
    say_wrapped(f"Measured: {result.attrs['measured_means']}.")
    say(f"{PLUS_MINUS_NOTE} The apertures and notes: add --format table.")


def _show_rate_tables(result: xr.Dataset, by_zenith: bool) -> None:
    """Print a rate in total, for a year, by zenith angle and by energy (or by both, with `by_zenith`)."""
    for columns in (
        [*with_errors_and_bounds(PER_DAY), ACCIDENTALS, *with_errors(*TOTALS[1:])],
        ["live_fraction", *with_errors_and_bounds(PER_YEAR, *THRESHOLDS)],
        with_errors_and_bounds("events_per_day_by_zenith"),
    ):
        show_columns(rows_of(result, *columns))
        say()
    if EFFICIENCIES[0] in result:
        for names in (TOTALS_ALONE, APERTURES_ALONE, EFFICIENCIES, *([EVENTS_ALONE] if by_zenith else [])):
            show_columns(rows_of(result, *with_errors(*names)))
            say()
    if TOTAL_MEASURED in result:
        _show_measured(result)
    banded = with_errors_and_bounds("aperture_trigger", TO_HIGHEST)
    by_energy = [*banded, *with_errors("fiducial_share", "mean_hits", "mass_bias"), DOUBTFUL, DOUBT_CAUSE]
    rows = rows_of(result, *(with_errors_and_bounds("events_per_day") if by_zenith else by_energy))
    cells = show_columns(rows)
    if not by_zenith:
        _explain_events_above(result)
    show_notes(rows, cells)
    say_wrapped(band_note(result))


def _plot_rate(result: xr.Dataset, path: Path) -> None:
    panels = [("rate", {"show": what}) for what in ("aperture", "energy", "above", "zenith", "hits")]
    if EFFICIENCIES[0] in result:
        panels += [("rate", {"show": what}) for what in ("efficiency", "efficiency_by_zenith")]
    if "declination" in result:
        panels.append(("declination", {}))
    if TOTAL_MEASURED in result:
        panels += [
            ("rate", {"show": name}) for pair in zip(RESOLUTIONS, RESOLUTIONS_BY_ZENITH, strict=True) for name in pair
        ]
    save_plot(path, result, *panels)


def _show_measured(result: xr.Dataset) -> None:
    """Print the measured showers and their median resolutions: in total, by zenith angle and by energy."""
    for columns in (
        with_errors_and_bounds(TOTAL_MEASURED, MEASURED_PER_YEAR),
        with_errors(*TOTAL_RESOLUTIONS),
        with_errors(*RESOLUTIONS_BY_ZENITH),
        [*with_errors_and_bounds(APERTURE_MEASURED), *with_errors(*RESOLUTIONS)],
    ):
        show_columns(rows_of(result, *columns))
        say()
    say_wrapped(f"{_RESOLUTION_NOTE}\n")


def _show_layout_tables(result: xr.Dataset) -> None:
    """Print the events, the apertures and the gains. `gain` is left out, since it is easily read backwards."""
    show_columns(rows_of(result, *with_errors(*EVENTS), ACCIDENTALS))
    say(f"\nContained: the core lies in the same {result.attrs['contained_area_km2']:.3g} km² for every layout.")
    say_wrapped(f"Measured: {result.attrs['measured_means']}.\n")
    show_columns(rows_of(result, *with_errors(*APERTURES)))
    say()
    show_rows(rows_of(result, *with_errors("objective", *GAINS)), Format.TABLE)


def _with_aperture_columns(result: xr.Dataset) -> xr.Dataset:
    """Return the result with a column for each aperture and energy, since a file has one row for each layout."""
    columns = {
        f"{name}_at_{lg_energy:g}{ending}": result[name + ending].sel(lg_energy=lg_energy, drop=True)
        for name in APERTURES
        for lg_energy in result["lg_energy"].values.tolist()
        for ending in ("", "_error")
    }
    earlier = ((place, name) for name, place in LAYOUTS.places.items() if name != ACCIDENTALS)
    table = Declaration(*earlier, *columns, ACCIDENTALS)  # released columns keep their places
    return result.assign(columns).assign_attrs(table.attributes)
