"""The commands `radioeff calibrate read`, `footprint` and `detection`, and `radioeff validate`.

Each one turns its options into a call of the library, and prints the result. A command's docstring is its help text.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import radioeff
from radioeff.cli import options as shared
from radioeff.cli.options import Format
from radioeff.cli.show import (
    check_outputs,
    overridden,
    parse_columns,
    save_plot,
    say,
    show_file,
    show_table,
    wants_summary,
)
from radioeff.errors import warn_of_unused_options
from radioeff.progress import notice

if TYPE_CHECKING:
    import xarray as xr

Source = Annotated[Path, Argument(help="A folder of CoREAS simulations, or a table.", show_default=False)]
Toml = Annotated[Path | None, Option("--output", "-o", help="The TOML file to write; by default it is printed.")]
Band = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="The pass band in MHz; by default the workflow's, or 30 80."),
]
NoiseRms = Annotated[float | None, Option(help="Gaussian noise: RMS per field component in the band, in uV/m.")]
NoiseFile = Annotated[Path | None, Option(help="Recorded noise: a table of time_ns and field_uv_m.")]
Snr = Annotated[
    float | None, Option(help="A detection needs an envelope of this many times the noise RMS; by default 5.")
]
Trials = Annotated[int | None, Option(help="Noise samples per trace; by default 30.")]
Seed = Annotated[int | None, Option(help="Seed of the noise; by default 0.")]


def _read_options(
    band: tuple[float, float] | None,
    workers: int | None,
    rms_uv_m: float | None = None,
    recorded: Path | None = None,
    snr: float | None = None,
    **further: Any,
) -> dict[str, Any]:
    """Return the keywords for reading simulations, with the noise that the options describe if they name one."""
    if rms_uv_m is None and recorded is None:
        warn_of_unused_options("without --noise-rms or --noise; an [antenna] has its own cut, antenna.snr", snr=snr)
    else:
        further["noise"] = radioeff.Noise(rms_uv_m, recorded, radioeff.Noise.snr if snr is None else snr)
    return {"band_mhz": band, "workers": workers, "progress": True, **further}


def _show_fit(fit: "xr.Dataset", output: Path | None) -> None:
    """Print a summary of the fit if it was written to a file, and otherwise its TOML text."""
    if output:
        show_table(fit, Format.TABLE)
        say(f"\n{fit.attrs['remarks']}")
        notice(f'Wrote {output}. Use it in a workflow with: include = ["{output}"]')
    else:
        show_file(fit.attrs["toml"])


def read(
    folder: Annotated[Path, Argument(help="A folder of CoREAS simulations, or one HDF5 file.", show_default=False)],
    output: Annotated[
        Path, Option("--output", "-o", help="The table to write: .csv, .json, .ecsv or .nc.", show_default=False)
    ],
    band: Band = None,
    noise_rms: NoiseRms = None,
    noise: NoiseFile = None,
    snr: Snr = None,
    trials: Trials = None,
    seed: Seed = None,
    antenna: Annotated[
        str | None, Option(help="A workflow whose [antenna] the traces pass, with its noise and cut.")
    ] = None,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    scheduler: shared.Scheduler = None,
    settings: shared.Set = None,
) -> None:
    """Read simulations into a table with a row per shower and antenna."""
    check_outputs(noise, table=output)
    read_options = _read_options(band, workers, noise_rms, noise, snr, trials=trials, seed=seed)
    workflow = overridden(antenna, settings)
    rows = radioeff.read_simulations(folder, cluster=cluster, scheduler=scheduler, antenna=workflow, **read_options)
    radioeff.export(rows, output)
    say(f"Wrote {rows.sizes['row']} signals of {rows.attrs['showers']} showers to {output}.")


def footprint(
    source: Source,
    output: Toml = None,
    start: Annotated[str, Option(help="The workflow with the footprint to fit, and a table's site.")] = "tunka-rex",
    distance: Annotated[
        tuple[float, float], Option(metavar="MIN MAX", help="Distances from the axis to use, in m.")
    ] = (0.0, math.inf),
    band: Band = None,
    plot: shared.Plot = None,
    workers: shared.Workers = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    columns: shared.Columns = None,
    azimuth_convention: shared.AzimuthConvention = None,
    settings: shared.Set = None,
) -> None:
    """Fit the footprint of --start: the Gaussian form's constants, or the emission model's scale, and the spreads."""
    check_outputs(source, start, other=output)
    fit = radioeff.calibrate_footprint(
        source,
        output,
        start=overridden(start, settings),
        distance_m=distance,
        encoding=encoding,
        decimal=decimal,
        columns=parse_columns(columns),
        azimuth_convention=azimuth_convention,
        **_read_options(band, workers),
    )
    _show_fit(fit, output)
    quantities = ("axis_distance", "lg_energy", "zenith", "xmax")
    save_plot(plot, fit, *(("footprint_residuals", {"against": name}) for name in quantities))


def detection(
    source: Source,
    output: Toml = None,
    band: Band = None,
    noise_rms: NoiseRms = None,
    noise: NoiseFile = None,
    snr: Snr = None,
    trials: Trials = None,
    seed: Seed = None,
    plot: shared.Plot = None,
    workers: shared.Workers = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    columns: shared.Columns = None,
) -> None:
    """Fit the detection curve to counts, or to simulations with noise."""
    check_outputs(source, noise, other=output)
    read_options = _read_options(band, workers, noise_rms, noise, snr, trials=trials, seed=seed)
    fit = radioeff.calibrate_detection(
        source, output, encoding=encoding, decimal=decimal, columns=parse_columns(columns), **read_options
    )
    _show_fit(fit, output)
    save_plot(plot, fit, "detection_curve")


def validate(
    workflow: shared.Workflow,
    source: Source,
    band: Band = None,
    noise_rms: NoiseRms = None,
    noise: NoiseFile = None,
    snr: Snr = None,
    trials: Trials = None,
    seed: Seed = None,
    kind: shared.OutputFormat = None,
    output: shared.TableFile = None,
    plot: shared.Plot = None,
    workers: shared.Workers = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    columns: shared.Columns = None,
    azimuth_convention: shared.AzimuthConvention = None,
    frame: shared.Frame = None,
    origin: shared.Origin = None,
    settings: shared.Set = None,
) -> None:
    """Compare the model's efficiency with that of simulated showers: CoREAS files, or a table of flags or counts."""
    check_outputs(source, noise, table=output)
    read_options = _read_options(band, workers, noise_rms, noise, snr, trials=trials, seed=seed)
    comparison = radioeff.validate(
        overridden(workflow, settings),
        source,
        encoding=encoding,
        decimal=decimal,
        columns=parse_columns(columns),
        azimuth_convention=azimuth_convention,
        frame=frame,
        origin=origin,
        **read_options,
    )
    has_flags = "brier_score" in comparison
    verdict = _verdict_on_flags(comparison) if has_flags else _verdict_on_counts(comparison)
    if output:
        radioeff.export(comparison, output)
    if wants_summary(kind):
        say(verdict)
        say("The table behind this: add --format table.")
    elif kind in (None, Format.TABLE):
        # Values of the whole comparison would repeat in every row, so they follow the table as sentences.
        show_table(comparison.drop_vars([name for name in comparison if not comparison[name].ndim]), kind)
        if has_flags:
            say("\nsimulated_low and simulated_high bound the 68 % binomial interval of the flags.")
        say(verdict)
    else:
        show_table(comparison, kind)
    quantities = ("lg_energy", "zenith") if has_flags else (None,)
    save_plot(plot, comparison, *(("validation", {"against": name}) for name in quantities))


def _verdict_on_counts(comparison: "xr.Dataset") -> str:
    """Say how many of the showers that the model calls fully efficient really are."""
    predicted_full, share_really_full = int(comparison["predicted_full"]), float(comparison["share_really_full"])
    verdict = f" Of those, {share_really_full:.1%} really are." if predicted_full else ""
    return f"Predicted at 98 % or more: {predicted_full} of {comparison.sizes['shower']} showers.{verdict}"


def _verdict_on_flags(comparison: "xr.Dataset") -> str:
    """Say how well the model's probabilities p meet the flags, over all showers."""
    weight_column = comparison.attrs["weight_column"]
    weighting = f"weighted by '{weight_column}'" if weight_column else "not weighted"
    return (
        f"Efficiency of all {comparison.sizes['shower']} showers, {weighting}: "
        f"{float(comparison['simulated_total']):.4g} simulated, {float(comparison['model_total']):.4g} in the model.\n"
        f"Mean of (p - flag)^2: {float(comparison['brier_score']):.3g}. "
        f"If every p were right, it would be about {float(comparison['brier_score_expected']):.3g}.\n"
        f"Decisions that agree, with p >= 0.5 as a trigger: {float(comparison['agreement']):.1%}."
    )
