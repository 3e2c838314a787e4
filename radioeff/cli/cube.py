"""The commands that lead from a workflow to the cube of efficiencies and to the aperture against energy, A(E).

Each function is one command. Its docstring and the help texts of its arguments are what --help shows.
"""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import radioeff
from radioeff.cli import options as shared
from radioeff.cli.design import Model
from radioeff.cli.options import Format
from radioeff.cli.show import (
    check_outputs,
    overridden,
    parse_numbers,
    save_plot,
    say,
    say_wrapped,
    show_table,
    wants_summary,
)
from radioeff.errors import InputError, warn_all, warn_of_unused_options, warnings_in
from radioeff.progress import notice

if TYPE_CHECKING:
    import xarray as xr

_ANTENNAS_ON_SCREEN = 10


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("workflow.toml"),
    preset: Annotated[str | None, Option(help=f"The preset to copy: {shared.PRESETS}. By default the first.")] = None,
    layout: Annotated[Path | None, Option(help="Start from this antenna file, with nothing from a preset.")] = None,
) -> None:
    """Write a commented workflow to start from."""
    next_step = "See to the lines marked CHECK or FILL IN" if layout else "Edit it"
    say(f"Wrote {radioeff.init(path, preset=preset, layout=layout)}. {next_step}, then: radioeff check {path}")
    say(f"For the events a day with a measured spectrum: radioeff rate {path} --model auger")


def check(
    workflow: shared.Workflow,
    output: Annotated[Path, Option("--output", "-o", help="Where the store will be, for its free space.")] = Path(),
    timing: Annotated[bool, Option(help="Estimate the run time of each method from a short timing.")] = True,
    plot: Annotated[
        Path | None,
        Option(help="Draw the layout, antenna.pattern and antenna.curve into this .png, .pdf or .svg file."),
    ] = None,
    settings: shared.Set = None,
) -> None:
    """Validate a workflow; say how it was understood and what it will cost."""
    found = radioeff.check(overridden(workflow, settings), store=output, timing=timing)
    say(found)
    receiver = found.workflow.receiver
    has = {"antenna_pattern": found.workflow.pattern, "trigger_curve": receiver and receiver.measured}
    save_plot(plot, found.workflow, "layout", *(name for name in has if has[name]))


def run(
    workflow: shared.Workflow,
    output: shared.NewStore,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    scheduler: shared.Scheduler = None,
    threads: Annotated[int | None, Option(help="Use this many threads, and no worker processes.")] = None,
    part: Annotated[
        str | None,
        Option(metavar="K/N", help="Compute only the K-th of N shares of the chunks. A plain run then reduces them."),
    ] = None,
    overwrite: shared.Overwrite = False,
    dry_run: shared.DryRun = False,
    kind: shared.OutputFormat = None,
    settings: shared.Set = None,
) -> None:
    """Compute a workflow's cube, or resume it, and print A(E)."""
    from radioeff.cli.one_screen import show_apertures
    from radioeff.cube.job_files import FROZEN_WORKFLOW, thaw
    from radioeff.cube.run import fill_store
    from radioeff.formats.tables.export import rows_of
    from radioeff.hpc.cluster import ComputeTarget
    from radioeff.store.plan import Share

    target: dict[str, Any] = {"workers": workers, "cluster": cluster, "scheduler": scheduler, "threads": threads}
    share = None if part is None else Share.parse(part)
    if share and overwrite:
        raise InputError("With --overwrite, each --part would delete the others' chunks. Delete the store beforehand.")
    is_submitted = Path(workflow).name == FROZEN_WORKFLOW and not settings
    loaded = thaw(Path(workflow), output) if is_submitted else radioeff.load_workflow(overridden(workflow, settings))
    if dry_run:
        warn_of_unused_options("with --dry-run", format=kind)
        script = ComputeTarget.of(**target).job_script(output.resolve())
        say(script or "This run has no job script: it needs no batch system.")
    elif share:
        warn_of_unused_options("with --part", format=kind)
        fill_store(loaded, output, None, reduce=False, share=share, progress=True, **target)
        notice(f"Part {part} is done. After the last part, run without --part to get the apertures.")
    else:
        fill_store(loaded, output, None, reduce=True, overwrite=overwrite, progress=True, **target)
        show_apertures(rows_of(radioeff.aperture(output)), kind)


def submit(
    workflow: shared.Workflow,
    output: shared.NewStore,
    cluster: Annotated[str, Option(help="A profile: a TOML file, slurm or htcondor.")] = "slurm",
    jobs: Annotated[int | None, Option(help="Size of the job array; by default the profile's.")] = None,
    overwrite: shared.Overwrite = False,
    dry_run: shared.DryRun = False,
    settings: shared.Set = None,
) -> None:
    """Queue the missing chunks and the reduction on Slurm or HTCondor, and return."""
    source = overridden(workflow, settings)
    queued = radioeff.submit(source, output, cluster=cluster, jobs=jobs, overwrite=overwrite, dry_run=dry_run)
    if dry_run:
        say("\n".join(queued.scripts), end="")
    elif queued.reduce_job is None:
        say(f"{output} is finished already.")
    else:
        where = f" on {queued.cluster}" if queued.cluster else ""
        if queued.array_job:
            say(f"Job array {queued.array_job}{where} computes {queued.chunks} chunks.")
        reducer = "Its last job" if queued.reduce_job == queued.array_job else f"Job {queued.reduce_job}{where}"
        say(f"{reducer} reduces.\nLogs: {queued.logs}\nFollow it with: radioeff status {output}")


def status(
    store: shared.Store,
    verify: Annotated[bool, Option("--verify", help="Check every checksum; exit 1 unless the store is whole.")] = False,
) -> None:
    """Show how far a store has come."""
    found = radioeff.status(store, verify=verify)
    warn_all(found.warnings)
    say(replace(found, warnings=()))  # the warnings have just gone to standard error
    if verify and not found.finished:
        raise Exit(1)


def aperture(
    store: shared.Store,
    level: Annotated[list[float] | None, Option(help="Another efficiency level. May be repeated.")] = None,
    zenith_min: shared.ZenithMin = None,
    zenith_max: shared.ZenithMax = None,
    fiducial: Annotated[Path | None, Option(help="Another area: KML, KMZ, GeoJSON, or TOML with [fiducial].")] = None,
    lg_energy: Annotated[str | None, Option(help="Other energies: 17.1,17.2 or START:STOP:STEP.")] = None,
    composition: shared.Composition = None,
    variations: Annotated[bool, Option("--variations", help="A row for each variation, not their band.")] = False,
    kind: shared.OutputFormat = None,
    output: shared.TableFile = None,
) -> None:
    """Print circles and A(E), as stored or for other cuts. The store is not changed."""
    from radioeff.cli.one_screen import show_apertures
    from radioeff.formats.tables.export import export, rows_of

    check_outputs(table=output)
    energies = parse_numbers(lg_energy, "--lg-energy")
    reduced = radioeff.aperture(
        store,
        levels=level or None,
        zenith_min=zenith_min,
        zenith_max=zenith_max,
        fiducial=fiducial,
        lg_energy=energies,
        composition=composition,
    )
    if variations:
        if "variation" not in reduced.dims:
            raise InputError(f"{store} has no variations. Add [[variations]] to the workflow.")
        reduced = reduced[[name for name in reduced.data_vars if str(name).endswith("_varied")]]
        kind = kind or Format.TABLE
    if output:
        export(reduced, output)
    show_apertures(rows_of(reduced), kind, all_levels=bool(level))


def shower(
    workflow: shared.Workflow,
    lg_energy: Annotated[float, Option(help="lg(E / eV).")],
    xmax: Annotated[float, Option(help="In g/cm2.")],
    zenith: Annotated[float, Option(help="In degrees.")],
    azimuth: Annotated[float, Option(help="Where it comes from, in degrees counter-clockwise from east.")],
    core: Annotated[
        tuple[float, float] | None, Option(metavar="X Y", help="East and north in m; by default the fiducial centre.")
    ] = None,
    method: Annotated[str | None, Option(help="exact, sampled or monte-carlo; by default the workflow's.")] = None,
    kind: shared.OutputFormat = None,
    plot: shared.Plot = None,
    settings: shared.Set = None,
) -> None:
    """Show one shower's signal and probability at each antenna, and the array's detection probability."""
    source = overridden(workflow, settings)
    result = radioeff.shower(
        source, lg_energy=lg_energy, xmax=xmax, zenith=zenith, azimuth=azimuth, core=core, method=method
    )
    _show_shower(result, kind)
    save_plot(plot, result, "footprint", "shower_density")


def _show_shower(result: "xr.Dataset", kind: Format | None) -> None:
    """Print the array's detection probability and any resolutions, and then the antennas."""
    from radioeff.cli.one_screen import show_short_table
    from radioeff.formats.tables.export import rows_of
    from radioeff.labels import Declaration, Place, placed

    summary = {name: float(result[name]) for name in ("mean", "std", "mode", "low", "high")}
    measured = {str(name): float(result[name]) for name in result if str(name).startswith(("resolution_", "measured"))}
    each = {name: float(result[name]) for name in ("efficiency_particles", "efficiency_radio") if name in result}
    names = [name for name in ("signals", "snr", "probabilities") if name in result]
    if kind == Format.JSON:
        lists = {name: result[name].values.tolist() for name in ("antenna", *names)}
        units = {name: result[name].attrs["units"] for name in ("signals", *measured)}
        about = {key: result.attrs[key] for key in ("method", "constants", "resolution") if key in result.attrs}
        known = {name: None if math.isnan(value) else value for name, value in measured.items()}
        say(
            json.dumps(
                summary | known | each | lists | {"units": units} | about | {"warnings": warnings_in(result.attrs)}
            )
        )
        return
    if kind not in (None, Format.TABLE):
        table = Declaration(*placed(Place.BEFORE_NOTES, "signals", "probabilities", *summary), *measured, "snr", *each)
        show_table(table.ordered(result), kind)
        return
    say("Detection probability: mean {mean:.4f}, std {std:.4f}".format(**summary))
    say("Method {}: mode {mode:.4f}, 68 % interval {low:.4f} to {high:.4f}".format(result.attrs["method"], **summary))
    if each:
        particles, radio = (round(value, 4) for value in each.values())
        limit = "" if particles == radio else f": the {'particle array' if particles < radio else 'radio'} limits it"
        say(f"Particles alone {particles:.4f}, radio alone {radio:.4f}{limit}")
    if measured:
        from radioeff.rates.headlines import resolutions_in_words
        from radioeff.rates.variables import RESOLUTIONS

        say(f"Probability to be measured: {measured['measured']:.2f}")
        say_wrapped(f"Median resolution: {resolutions_in_words(result, RESOLUTIONS)}")
    if threshold_uv_m := result.attrs.get("threshold_field_uv_m"):
        say_wrapped(
            f"Threshold from this direction: about {threshold_uv_m:.3g} uV/m. Unlike the threshold of radioeff check, "
            "it includes the antenna's gain. The signals are the arriving field, and snr includes the gain."
        )
    say()
    if wants_summary(kind):
        strongest = (-result["signals"].values).argsort()[:_ANTENNAS_ON_SCREEN]
        show_short_table(rows_of(result, *names), ["antenna", *names], strongest)
        say(f"The strongest signals come first. All {result.sizes['antenna']} antennas: add --format table.")
    else:
        show_table(result[names], kind)


def report(
    store: Annotated[str, Argument(help="A workflow, for a design study; or a store.", show_default=False)],
    output: Annotated[Path | None, Option("--output", "-o", help="By default NAME.html, beside the input.")] = None,
    model: Model = None,
    power_law: shared.PowerLaw = None,
    spectrum: shared.Spectrum = None,
    composition: shared.Composition = None,
    precision: Annotated[float | None, Option(help="The relative numerical error to reach; by default 0.01.")] = None,
    live_fraction: Annotated[float | None, Option(help="The share of the time with data; by default 1.")] = None,
    scan: Annotated[Path | None, Option(help="Show this finished scan in the study.")] = None,
    layout: Annotated[Path | None, Option(help="Compare with this layout, such as optimise writes.")] = None,
    settings: shared.Set = None,
) -> None:
    """Write one self-contained HTML file: a design study of a workflow, or the results in a store."""
    check_outputs(store, spectrum, composition, layout, other=output)
    for_rate: dict[str, Any] = {
        "model": model,
        "power_law": power_law,
        "spectrum": spectrum,
        "composition": composition,
        "precision": precision,
        "live_fraction": live_fraction,
    }
    given = {name: value for name, value in for_rate.items() if value is not None}
    source = overridden(store, settings)
    notice("Writing the report")
    say(radioeff.report(source, output, scan=scan, layout=layout, progress=True, **given))
