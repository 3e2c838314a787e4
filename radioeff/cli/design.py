"""Define the commands for planning an array: rate, scan and optimise. Their docstrings are their help texts.

Each imports what prints its result only when it runs, so that `--help` answers at once.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import radioeff
from radioeff.cli import options as shared
from radioeff.cli.show import check_outputs, overridden, parse_numbers, parse_value
from radioeff.errors import InputError, without_warnings
from radioeff.progress import notice

Model = Annotated[str | None, Option(help="The flux: auger, or crflux's H3a (the default), H4a, GST3 or GST4.")]
Precision = Annotated[float, Option(help="The relative numerical error to reach.")]


def rate(
    workflow: shared.Workflow,
    model: Model = None,
    power_law: shared.PowerLaw = None,
    spectrum: shared.Spectrum = None,
    composition: shared.Composition = None,
    precision: Precision = 0.01,
    live_fraction: Annotated[float, Option(help="The share of the time with data, for the events a year.")] = 1.0,
    by_zenith: Annotated[
        bool, Option("--by-zenith", help="Events per day in bins of energy and zenith angle.")
    ] = False,
    kind: shared.OutputFormat = None,
    output: shared.TableFile = None,
    plot: shared.Plot = None,
    resolution_table: Annotated[
        Path | None, Option(help="A CSV file to write the energy resolution to, for flux --energy-resolution.")
    ] = None,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    scheduler: shared.Scheduler = None,
    settings: shared.Set = None,
) -> None:
    """Compute the trigger aperture over all cores, and the events per day."""
    from radioeff.cli.design_screens import report_rate

    check_outputs(workflow, spectrum, composition, table=output, other=plot)
    if resolution_table:
        _check_resolution_table(resolution_table, workflow, settings, spectrum, composition, output)
    result = radioeff.rate(
        overridden(workflow, settings),
        model,
        power_law=power_law,
        spectrum=spectrum,
        composition=composition,
        precision=precision,
        live_fraction=live_fraction,
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        progress=True,
    )
    report_rate(result, kind, by_zenith, output, plot, resolution_table)


def _check_resolution_table(path: Path, workflow: str, settings: list[str] | None, *other_files: object) -> None:
    """Refuse --resolution-table before the work, if it cannot be written."""
    check_outputs(workflow, *other_files, table=path)
    if path.suffix.casefold() != ".csv":
        raise InputError(f"--resolution-table {path}: end the name with .csv.")
    with without_warnings():  # the rate itself gives them
        if radioeff.load_workflow(overridden(workflow, settings)).measurement is None:
            raise InputError(f"--resolution-table needs a section [reconstruction] in {workflow}.")


def scan(
    workflow: shared.Workflow,
    vary: Annotated[
        list[str], Option(help="SECTION.KEY=START:STOP:STEP, or =A,B,C. May be repeated.", show_default=False)
    ],
    output: Annotated[Path, Option("--output", "-o", help="The store to write or resume.")] = Path("scan.zarr"),
    model: Model = None,
    power_law: shared.PowerLaw = None,
    spectrum: shared.Spectrum = None,
    composition: shared.Composition = None,
    precision: Precision = 0.01,
    kind: shared.OutputFormat = None,
    plot: shared.Plot = None,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    scheduler: shared.Scheduler = None,
    overwrite: shared.Overwrite = False,
    settings: shared.Set = None,
) -> None:
    """Compute rates for every combination of the values of some workflow keys."""
    from radioeff.cli.design_screens import report_scan

    check_outputs(workflow, spectrum, other=plot)
    if output.suffix.casefold() in (".csv", ".json", ".ecsv"):
        raise InputError(f"-o names the store, such as scan.zarr. For a table: --format {output.suffix[1:]} > {output}")
    axes = dict(map(_parse_axis, vary))
    if len(axes) < len(vary):
        raise InputError("Give each key to --vary once, with all its values.")
    result = radioeff.scan(
        overridden(workflow, settings),
        axes,
        output,
        model=model,
        power_law=power_law,
        spectrum=spectrum,
        composition=composition,
        precision=precision,
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=True,
    )
    report_scan(result, kind, plot)


def _parse_axis(text: str) -> tuple[str, list[Any]]:
    """Return the workflow key and its values from one --vary option, KEY=START:STOP:STEP or KEY=A,B,C."""
    key, _, values = text.partition("=")
    if values.count(":") == 2 and "," not in values:
        numbers = parse_numbers(values, f"--vary {key}") or []
        return key, [int(number) for number in numbers] if all(number.is_integer() for number in numbers) else numbers
    return key, parse_value(f"[{values}]")


def optimise(
    workflow: shared.Workflow,
    output: Annotated[
        Path, Option("--output", "-o", help="The layout to write: .csv, .kml or .geojson.", show_default=False)
    ],
    min_distance: Annotated[
        float | None,
        Option(help="The least distance between antennas, in m. Needed unless the workflow cuts on the resolution."),
    ] = None,
    area: Annotated[
        Path | None,
        Option(help="KML, KMZ, GeoJSON, or TOML with vertices_m and any holes_m; by default the fiducial area."),
    ] = None,
    fixed: Annotated[
        list[str] | None, Option(help="A name or shell pattern of antennas that stay; '*' for all. May be repeated.")
    ] = None,
    add: Annotated[int, Option(help="New antennas to place.")] = 0,
    above: Annotated[
        float | None, Option(help="Count events from this lg(E / eV); by default the grid's first.")
    ] = None,
    aperture_at: Annotated[float | None, Option(help="Or maximise the aperture at this lg(E / eV).")] = None,
    model: Model = None,
    power_law: shared.PowerLaw = None,
    spectrum: shared.Spectrum = None,
    composition: shared.Composition = None,
    steps: Annotated[int, Option(help="Steps of gradient ascent.")] = 1000,
    seed: Annotated[int, Option(help="The same seed gives the same layout.")] = 0,
    precision: Precision = 0.007,
    kind: shared.OutputFormat = None,
    plot: shared.Plot = None,
    settings: shared.Set = None,
) -> None:
    """Move the antennas to get the most triggered or measured events, or the most aperture."""
    from radioeff.cli.design_screens import report_layouts

    for written in (output, plot):
        check_outputs(workflow, spectrum, area, composition, other=written)
    result = radioeff.optimise(
        overridden(workflow, settings),
        output,
        min_distance=min_distance,
        area=area,
        fixed=fixed or (),
        add=add,
        above=above,
        aperture_at=aperture_at,
        model=model,
        power_law=power_law,
        spectrum=spectrum,
        composition=composition,
        steps=steps,
        seed=seed,
        precision=precision,
        progress=True,
    )
    spacing_m = result.attrs.get("hexagonal_spacing_m")
    notice(f"Wrote {output}." + (f" The best hexagonal grid has a spacing of {spacing_m:.0f} m." if spacing_m else ""))
    report_layouts(result, kind, plot)
