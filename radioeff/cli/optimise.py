"""The command that moves antennas to better places."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import radioeff
from radioeff.cli import options as shared
from radioeff.cli.options import Format
from radioeff.cli.show import check_outputs, save_plot, show_table
from radioeff.progress import notice

if TYPE_CHECKING:
    pass
from radioeff.cli.design import Model


def optimise(
    workflow: shared.Workflow,
    output: Annotated[Path, Option("--output", "-o", help="The layout to write: NAME.csv.", show_default=False)],
    min_distance: Annotated[
        float,
        Option(help="The least distance between antennas, in m. Tight clusters trigger, but reconstruct nothing."),
    ],
    area: Annotated[
        Path | None, Option(help="A TOML file with vertices_m and any holes_m; by default the fiducial area.")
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
    kind: shared.OutputFormat = Format.TABLE,
    plot: shared.Plot = None,
) -> None:
    """Move the antennas to get the most events, or the most aperture."""
    check_outputs(workflow, spectrum, area, composition, table=output, other=plot)
    result = radioeff.optimise(
        workflow,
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
        progress=True,
    )
    spacing_m = result.attrs.get("hexagonal_spacing_m")
    notice(f"Wrote {output}." + (f" The best hexagonal grid has a spacing of {spacing_m:.0f} m." if spacing_m else ""))
    show_table(result, kind)
    save_plot(plot, result, *(("layouts", {"which": name}) for name in result["layout"].values.tolist()))
