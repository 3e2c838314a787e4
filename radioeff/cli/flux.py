"""Define the commands exposure, select and flux. Their docstrings are the help that users see."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import radioeff
from radioeff.cli import options as shared
from radioeff.cli.show import (
    PrintedFile,
    check_outputs,
    overridden,
    parse_columns,
    parse_numbers,
    save_plot,
    show_table,
    wants_summary,
)
from radioeff.errors import InputError, warn_of_unused_options
from radioeff.progress import notice

Exposure = Annotated[Path, Argument(help="The folder that radioeff exposure -o wrote.", show_default=False)]
OwnWorkflow = Annotated[str | None, Option(help="The workflow file, if its footprint is a class of your own.")]


def exposure(
    source: Annotated[str, Argument(help="A store, or a workflow.", show_default=False)],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The exposure to write, for select and flux: NAME.zarr.")
    ] = None,
    live_time: Annotated[str | None, Option(help="With its unit: 2.5yr, 300d, 1e7s.")] = None,
    periods: Annotated[Path | None, Option(help="A table of start, stop and the antennas that were off.")] = None,
    level: Annotated[
        float | None, Option(help="The cut's efficiency level; by default the workflow's highest.")
    ] = None,
    cut: Annotated[
        str, Option(help="What is left out: the circle around the directions below the level, or that region alone.")
    ] = "circle",
    zenith_min: shared.ZenithMin = None,
    zenith_max: shared.ZenithMax = None,
    bins: Annotated[
        str | None, Option(help="Edges in lg(E / eV): 17,17.5,18 or START:STOP:STEP; by default the grid's.")
    ] = None,
    xmax: Annotated[float | None, Option(help="One Xmax of the grid; by default the circles hold for all.")] = None,
    composition: shared.Composition = None,
    measured: Annotated[bool, Option("--measured", help="Include the workflow's cuts on the reconstruction.")] = False,
    kind: shared.OutputFormat = None,
    plot: shared.Plot = None,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    scheduler: shared.Scheduler = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    columns: shared.Columns = None,
    settings: shared.Set = None,
) -> None:
    """Compute the exposure per energy bin, from a live time or a table of periods."""
    from radioeff.cli.one_screen import show_bins
    from radioeff.fluxes.cuts import Cuts
    from radioeff.fluxes.measured import measured_in_words
    from radioeff.formats.tables.export import rows_of
    from radioeff.labels import XMAX_SHIFT, XMAX_WIDTH_SHIFT

    if output and output.suffix.casefold() in (".csv", ".json", ".ecsv"):
        raise InputError(
            "-o names the folder for select and flux, such as exposure.zarr. For a table: "
            f"--format {output.suffix[1:]} > {output}"
        )
    check_outputs(periods, composition, other=plot)
    if periods is None:
        warn_of_unused_options("without a table of --periods", encoding=encoding, decimal=decimal)
    result = radioeff.exposure(
        overridden(source, settings),
        output,
        live_time=live_time,
        periods=periods,
        level=level,
        cut=cut,
        zenith_min=zenith_min,
        zenith_max=zenith_max,
        bins=parse_numbers(bins, "--bins"),
        xmax=xmax,
        composition=composition,
        measured=measured,
        encoding=encoding,
        decimal=decimal,
        columns=parse_columns(columns),
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        progress=True,
    )
    notice(
        f"Live time {float(result['live_time'].sum()):.6g} yr in {result.sizes['configuration']} "
        f"configuration(s), level {Cuts.from_attributes(result.attrs).level:g}."
    )
    if measured:
        notice(measured_in_words(result.attrs))
    if wants_summary(kind):
        shown = ("exposure", "exposure_low", "exposure_high", XMAX_SHIFT, XMAX_WIDTH_SHIFT)
        show_bins(rows_of(result), "Exposure in each bin of energy", *shown)
        if XMAX_SHIFT not in result:
            notice("To get the bias in Xmax, give --composition and a grid with two or more values of Xmax.")
    else:
        show_table(result, kind)
    save_plot(plot, result, "declination")


def select(
    exposure: Exposure,
    events: Annotated[
        Path, Argument(help="A table of energy, zenith, azimuth, core and, with periods, time.", show_default=False)
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .csv, .json, .ecsv or .nc file; by default CSV is printed.")
    ] = None,
    azimuth_convention: shared.AzimuthConvention = None,
    workflow: OwnWorkflow = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    columns: shared.Columns = None,
    frame: shared.Frame = None,
    origin: shared.Origin = None,
    least_efficiency: Annotated[
        float | None, Option(help="Keep only events this efficient at any likely Xmax: for Xmax, not for a flux.")
    ] = None,
    settings: shared.Set = None,
) -> None:
    """Add each event's model efficiency, and whether it passes the exposure's cuts."""
    check_outputs(events, table=output)
    selection = radioeff.select(
        exposure,
        events,
        output or PrintedFile(),
        azimuth_convention=azimuth_convention,
        workflow=overridden(workflow, settings),
        encoding=encoding,
        decimal=decimal,
        columns=parse_columns(columns),
        frame=frame,
        origin=origin,
        least_efficiency=least_efficiency,
    )
    rejected = Counter(selection["rejected_by"].values.tolist())
    summary = f"{rejected.pop('', 0)} of {selection.sizes['event']} events selected."
    if rejected:
        summary += f" Rejected by: {', '.join(f'{cut} {count}' for cut, count in rejected.most_common())}."
    notice(summary)


def flux(
    exposure: Exposure,
    selected: Annotated[Path | None, Argument(help="The table that radioeff select wrote.", show_default=False)] = None,
    model: Annotated[
        str | None, Option(help="auger, H3a, H4a, GST3 or GST4: gives the expected events, or is drawn beside yours.")
    ] = None,
    power_law: shared.PowerLaw = None,
    spectrum: shared.Spectrum = None,
    spectral_index: Annotated[
        float | None, Option(help="The spectrum within a bin, E^-index; by default fitted to the counts.")
    ] = None,
    energy_resolution: Annotated[
        str | None, Option(help="The sigma of ln E, such as 0.2; or a table of lg_energy, sigma and bias.")
    ] = None,
    energy_scale: Annotated[
        float | None, Option(help="The relative uncertainty of the energy scale, such as 0.14, for the budget.")
    ] = None,
    radio_energy: Annotated[
        bool, Option("--radio-energy", help="The energies come from the radio signal: their scale is the field's.")
    ] = False,
    workflow: OwnWorkflow = None,
    kind: shared.OutputFormat = None,
    output: shared.TableFile = None,
    plot: shared.Plot = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    settings: shared.Set = None,
) -> None:
    """Compute the flux J(E) from selected events, or the expected events from a flux."""
    from radioeff.cli.one_screen import show_bins, show_flux
    from radioeff.formats.tables.export import export, rows_of

    check_outputs(selected, spectrum, energy_resolution, table=output, other=plot)
    if all(given is None for given in (selected, model, power_law, spectrum)):
        raise InputError("Give one of: a table of selected events, --model, --power-law, --spectrum.")
    folding: dict[str, Any] = {"energy_resolution": energy_resolution, "workflow": overridden(workflow, settings)}
    flux_given: dict[str, Any] = {"model": model, "power_law": power_law, "spectrum": spectrum}
    if selected:
        table = radioeff.flux(
            exposure,
            selected,
            spectral_index=spectral_index,
            energy_scale=energy_scale,
            radio_energy=radio_energy,
            encoding=encoding,
            decimal=decimal,
            **folding,
            **flux_given,
        )
    else:
        warn_of_unused_options(
            "without a table of events",
            spectral_index=spectral_index,
            energy_scale=energy_scale,
            radio_energy=radio_energy or None,
            encoding=encoding,
            decimal=decimal,
        )
        table = radioeff.expected_events(exposure, **folding, **flux_given)
    if output:
        export(table, output)
    if not wants_summary(kind):
        show_table(table, kind)
    elif selected:
        show_flux(rows_of(table))
    else:
        title = f"Expected: {float(table['events'].sum()):.4g} selected events"
        show_bins(rows_of(table), title, "exposure", "events", "events_per_year")
    save_plot(plot, table, "flux", *(["systematics"] if selected else []))
