"""From simulations, or tables made from them, to fitted constants and their validation."""

import json
import math
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radioeff.calibration import library
from radioeff.calibration.detection import fit_detection
from radioeff.calibration.footprint import fit_footprint
from radioeff.calibration.noise import Noise, NoiseSource
from radioeff.calibration.traces import Band
from radioeff.cube.labels import described
from radioeff.errors import (
    InputError,
    keeps_warnings,
    short_list,
    warn,
    warn_all,
    warn_of_unused_options,
    warnings_so_far,
)
from radioeff.formats.layouts import cores
from radioeff.formats.sections import plain
from radioeff.formats.simulations.coreas import find_simulations, is_simulations
from radioeff.formats.tables import events
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.export import carried_warnings
from radioeff.formats.tables.reading import Dialect, Need, TableLike, read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import PathLike, write_text
from radioeff.hpc.cluster import ComputeTarget
from radioeff.model.receiver import Receiver
from radioeff.progress import tracked
from radioeff.workflow.load import WorkflowLike, load_workflow
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.unused_keys import unused_by


@keeps_warnings
def read_simulations(
    source: PathLike,
    client: Any = None,
    *,
    band_mhz: tuple[float, float] | None = None,
    noise: Noise | None = None,
    antenna: WorkflowLike | None = None,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """All CoREAS showers in or below a folder as one table, with a row per shower and antenna.

    Parameters
    ----------
    source : path
        A folder of simulations, or one HDF5 file.
    client : distributed.Client, optional
        A dask client of yours to run the tasks on.
    band_mhz : (float, float), optional
        The pass band, in MHz: by default the antenna's, or 30 to 80.
    noise : Noise, optional
        Adds `detections`, `trials` and each trial's `hits`.
    antenna : path, str, dict or Workflow, optional
        A workflow whose [antenna] the traces pass. It adds `channel_signal_uv_m`, and trials with that antenna's
        noise and cut.
    trials, seed : int, optional
        Noise samples for each trace, and their seed; by default those of `noise`, or 30 and 0.
    workers : int, optional
        Local worker processes; by default one per CPU.
    cluster : path or str, optional
        A cluster profile: a TOML file, or a built-in one's name.
    scheduler : str, optional
        The address of a running dask scheduler.
    progress : bool, optional
        Show progress. By default only a notebook does.

    Returns
    -------
    Dataset
        Shower, site, position in m and `signal_uv_m`. Showers that cannot be read are named in a warning, and in
        the attribute `bad_showers`.
    """
    band_mhz, trials, seed = plain((band_mhz, trials, seed))
    receiver = None if antenna is None else _receiver_of(load_workflow(antenna), band_mhz)
    band_mhz = receiver.band_mhz if receiver else band_mhz or (30.0, 80.0)
    if receiver:
        noise = _noise_through(receiver, noise)
    if noise:
        noise = replace(
            noise, trials=noise.trials if trials is None else trials, seed=noise.seed if seed is None else seed
        )
    else:
        warn_of_unused_options("without --noise-rms, --noise or --antenna", trials=trials, seed=seed)
    path, band = Path(source).expanduser().resolve(), Band(*band_mhz)
    root = path if path.is_dir() else path.parent
    names = [found.relative_to(root).as_posix() for found in find_simulations(path)]
    noise_source = NoiseSource(noise, band, by_channel=receiver is not None) if noise else None
    reader = library.ShowerReader(root, band, noise_source, noise.seed if noise else 0, receiver)
    with ComputeTarget.of(client, workers, cluster, scheduler).workers(len(names), Path.cwd() / root.name) as pool:
        results = dict(tracked(pool.map(reader, names), len(names), "reading showers", progress))

    good: dict[bytes, dict[str, Any]] = {}
    bad, remarked = [], defaultdict(list)
    for name in names:
        rows, remarks = results[name]
        # The same shower often lies there twice, as ASCII and as HDF5.
        content = (
            np.sort(rows["signal_uv_m"]).astype(np.float32).tobytes() + rows["azimuth"][:1].round(3).tobytes()
            if rows
            else b""
        )
        if not rows:
            bad.append(remarks[0] if name in remarks[0] else f"{name}: {remarks[0]}")
        elif content in good:
            bad.append(f"{name} repeats {good[content]['shower'][0]}.")
        else:
            good[content] = rows
            for remark in remarks:
                remarked[remark].append(name)
    if not good:
        raise InputError("\n  ".join([f"None of the {len(names)} shower(s) in {source} can be read:", *bad]))
    for heading, lines in (
        (f"{len(bad)} of {len(names)} showers are left out:", bad),
        (
            "Some showers are not read in full:",
            [f"{short_list(names)}: {remark}." for remark, names in remarked.items()],
        ),
    ):
        if lines:
            warn("\n  ".join([heading, *lines]))

    columns = {key: np.concatenate([rows[key] for rows in good.values()]) for key in next(iter(good.values()))}
    variables = {
        key: described("row", columns[key], *about) for key, about in library.COLUMNS.items() if key in columns
    }
    attributes = {
        "showers": len(good),
        "bad_showers": json.dumps(bad),
        "band_mhz": list(band_mhz),
        "table_columns": " ".join(variables),
        "later_columns": " ".join([*(column.label for column in library.BAND), "channel_signal_uv_m", "atmosphere"]),
    }
    if noise_source:
        variables["hits"] = described(("row", "trial"), columns["hits"], "1", "the trial passed the cut")
        attributes["noise"] = noise_source.description
    return xr.Dataset(variables, attrs=attributes)


def _receiver_of(workflow: Workflow, band_mhz: tuple[float, float] | None) -> Receiver:
    if (receiver := workflow.receiver) is None:
        raise InputError("--antenna needs a workflow with an [antenna] section.")
    if band_mhz and tuple(band_mhz) != receiver.band_mhz:
        raise InputError(
            f"The workflow's band is {receiver.band_mhz[0]:g} to {receiver.band_mhz[1]:g} MHz. Remove --band."
        )
    return receiver


def _noise_through(receiver: Receiver, given: Noise | None) -> Noise:
    own = Noise(receiver.curve.noise_uv_m, snr=receiver.snr)
    if given and not np.allclose(
        [given.rms_uv_m or 0, given.snr], [receiver.curve.noise_uv_m, receiver.snr], rtol=0.01
    ):
        warn(
            "The trials take the noise and the snr that you gave, "
            f"but the workflow's antenna has {own.rms_uv_m:.3g} µV/m "
            f"and {own.snr:.3g}. Leave the noise options out to use those."
        )
    return given or own


@keeps_warnings
def calibrate_footprint(
    source: TableLike,
    output: PathLike | None = None,
    *,
    start: WorkflowLike = "tunka-rex",
    distance_m: tuple[float, float] = (0.0, math.inf),
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnMap | None = None,
    azimuth_convention: str = "ours",
    **read_options: Any,
) -> xr.Dataset:
    """Fit a built-in footprint and its spread to simulated peaks.

    Parameters
    ----------
    source : path or table
        Simulations, or a table of peaks with a row per shower and antenna.
    output : path, optional
        The TOML file to write.
    start : path, str, dict or Workflow
        Gives the footprint and its starting values, the weakest signal used, and the site where a table has none.
    distance_m : (float, float)
        The least and the greatest distance from the axis to use, in m.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.
    columns : dict, optional
        Which column holds what, by header or by number from 1, and with a unit if the header has none:
        {"zenith": "ZE [rad]", "energy": "3 [EeV]"}.
    azimuth_convention : str
        A table's: "ours" (from east, counter-clockwise), "compass" or "corsika".
    **read_options
        Passed to `read_simulations`, where `source` holds simulations. For the emission model, `band_mhz` also
        gives the band of a table's peaks; by default it is that of `start`.

    Returns
    -------
    Dataset
        `value`, `uncertainty` and `standing` of each constant, in the unit that its key names, and the residuals.
    """
    workflow = load_workflow(start)
    needed: list[Need] = [
        events.ANY_ENERGY,
        events.XMAX,
        events.ANY_ZENITH,
        events.AZIMUTH,
        library.EAST,
        library.NORTH,
        library.SIGNAL,
    ]
    band_mhz = plain(read_options.pop("band_mhz", None))
    _require_table_for(source, columns=columns, azimuth_convention=azimuth_convention != "ours")
    _warn_of_table_options(source, encoding=encoding, decimal=decimal)
    if _holds_simulations(source) or not workflow.footprint_model.band:
        read_options["band_mhz"] = band_mhz or workflow.footprint_model.band
    table = _table(_rows(source, read_options), needed, Dialect(encoding, decimal, columns), library.OPTIONAL)
    if workflow.footprint_model.band and (band := library.read_band_mhz(table) or band_mhz):
        if band_mhz and tuple(band_mhz) != tuple(band):
            raise InputError(f"{table.path} holds peaks for {band[0]:g} to {band[1]:g} MHz. Remove --band.")
        workflow = workflow.changed("--band", footprint={"band_mhz": band})
    showers = library.showers_in(table, workflow.site, azimuth_convention)
    if start == "tunka-rex" and any(one.site == workflow.site for one in showers):
        warn(f"{table.path} gives no site, so Tunka's depth and field are assumed. Give your workflow with --start.")
    return _written(fit_footprint(showers, library.read_signals_uv_m(table), workflow, distance_m), output)


@keeps_warnings
def calibrate_detection(
    source: TableLike,
    output: PathLike | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnMap | None = None,
    **read_options: Any,
) -> xr.Dataset:
    """Fit the detection curve to counts of detections.

    Parameters
    ----------
    source : path or table
        A table of signals in µV/m, detections and trials; or simulations, with `noise=`.
    output : path, optional
        The TOML file to write.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.
    columns : dict, optional
        Which column holds what, by header or by number from 1, and with a unit if the header has none:
        {"signal": "peak [mV/m]", "trials": 3}.
    **read_options
        Passed to `read_simulations`, where `source` holds simulations.

    Returns
    -------
    Dataset
        `value`, `uncertainty` and `standing` of each constant, in the unit that its key names.
    """
    _require_table_for(source, columns=columns)
    _warn_of_table_options(source, encoding=encoding, decimal=decimal)
    rows = _rows(source, read_options, needs_noise=True)
    table = _table(rows, [library.SIGNAL, library.DETECTIONS, library.TRIALS], Dialect(encoding, decimal, columns))
    origin = rows.attrs.get("noise", "") if isinstance(rows, xr.Dataset) else ""
    return _written(fit_detection(library.read_signals_uv_m(table), *library.read_counts(table), origin), output)


@keeps_warnings
def validate(
    workflow: WorkflowLike,
    source: TableLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnMap | None = None,
    azimuth_convention: str = "ours",
    frame: str | None = None,
    origin: tuple[float, float] | None = None,
    **read_options: Any,
) -> xr.Dataset:
    """Group showers by their simulated efficiency, and set the model's against it.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    source : path or table
        A table of showers with detections and trials; or simulations, with `noise=` unless the workflow has an
        [antenna], which their traces then pass.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.
    columns : dict, optional
        Which column holds what, by header or by number from 1, and with a unit if the header has none:
        {"zenith": "ZE [rad]", "energy": "3 [EeV]"}.
    azimuth_convention : str
        A table's: "ours" (from east, counter-clockwise), "compass" or "corsika".
    frame : str, optional
        That of the cores, where their headers leave it open: "enu", "magnetic", "geodetic" or "ecef".
    origin : (float, float), optional
        Latitude and longitude of the layout's east = north = 0, for global cores and a layout in local coordinates.
    **read_options
        Passed to `read_simulations`, where `source` holds simulations.

    Returns
    -------
    Dataset
        The model's efficiency by group and by shower.
    """
    from radioeff.calibration.comparison import compare_library, compare_table

    workflow = load_workflow(workflow)
    warn_all([*workflow.warnings, *unused_by("validate", workflow)])
    band, read_options = workflow.footprint_model.band, read_options | {"band_mhz": plain(read_options.get("band_mhz"))}
    _require_table_for(source, columns=columns, azimuth_convention=azimuth_convention != "ours", frame=frame)
    _warn_of_table_options(source, encoding=encoding, decimal=decimal, origin=origin)
    if _holds_simulations(source):
        read_options["band_mhz"] = read_options.get("band_mhz") or band
        read_options["antenna"] = workflow if workflow.receiver else None
    rows = _rows(source, read_options, needs_noise=True)
    if isinstance(rows, xr.Dataset) and "hits" in rows:
        if workflow.receiver and "channel_signal_uv_m" not in rows:
            raise InputError(
                "These trials did not pass the workflow's antenna. Read the simulations with antenna=workflow."
            )
        if band and tuple(rows.attrs.get("band_mhz", band)) != band:
            raise InputError(
                f"The workflow's band is {band[0]:g} to {band[1]:g} MHz. Read the simulations in that band."
            )
        return compare_library(workflow, rows)
    needed: list[Need] = [
        events.ANY_ENERGY,
        events.XMAX,
        events.ANY_ZENITH,
        events.AZIMUTH,
        library.DETECTIONS,
        library.TRIALS,
    ]
    optional = [library.SHOWER, *cores.FIRST_COORDINATE, *cores.SECOND_COORDINATE, *cores.THIRD_COORDINATES]
    table = _table(rows, needed, Dialect(encoding, decimal, columns), optional)
    return compare_table(workflow, table, azimuth_convention, cores.CoreFrame(frame, origin))


def _table(rows: TableLike, needed: Sequence[Need], dialect: Dialect, optional: Sequence[Column] = ()) -> Table:
    table = read_table(rows, needed, dialect, optional=optional)
    warn_all(carried_warnings(rows, table))
    return table


def _require_table_for(source: TableLike, **options: object) -> None:
    for name in (name for name, given in options.items() if given and _holds_simulations(source)):
        raise InputError(f"--{name.replace('_', '-')} is for tables, but {source} holds simulations. Remove it.")


def _warn_of_table_options(source: TableLike, **options: object) -> None:
    if _holds_simulations(source):
        warn_of_unused_options("on simulations, only on a table", **options)


def _holds_simulations(source: TableLike) -> bool:
    return isinstance(source, str | os.PathLike) and is_simulations(Path(source))


def _rows(source: TableLike, read_options: dict[str, Any], needs_noise: bool = False) -> TableLike:
    read_options = {key: value for key, value in read_options.items() if value is not None}
    if _holds_simulations(source):
        if needs_noise and not read_options.keys() & {"noise", "antenna"}:
            raise InputError(
                "Simulations need noise for their trials: give --noise-rms, or --noise with recorded noise."
            )
        return read_simulations(source, **read_options)
    if read_options.get("noise") or tuple(read_options.get("band_mhz", (30, 80))) != (30, 80):
        raise InputError(
            "Noise and band apply to simulated traces, not to a table. Remove them, or give the simulations."
        )
    for_simulations = ("band_mhz", "antenna", "trials", "seed", "workers", "cluster", "scheduler")
    given = {name.removesuffix("_mhz"): read_options.get(name) for name in for_simulations}
    warn_of_unused_options("on a table, only on simulations", **given)
    return source


def _written(fit: xr.Dataset, output: PathLike | None) -> xr.Dataset:
    comments = [f"# Warning: {line}\n" for message in warnings_so_far() for line in message.splitlines()]
    fit.attrs["toml"] += "".join(["\n", *comments]) if comments else ""
    if output:
        write_text(output, fit.attrs["toml"])
    return fit
