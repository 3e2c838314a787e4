"""The public call that reads CoREAS simulations, in parallel, into a table with a row per shower and antenna.

A trial adds one sample of noise to an antenna's trace. It is a hit if it passes the signal-to-noise cut. A receiver
is a workflow's antenna pattern together with its band, noise and cut.

The input of a fit or a validation is either such simulations or a table made from them. `rows_in` takes both.
"""

import json
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radioeff.calibration import library
from radioeff.calibration.library import SIMULATIONS
from radioeff.calibration.traces import Band, CurveTrials, Noise, NoiseSource
from radioeff.errors import InputError, keeps_warnings, short_list, warn, warn_all, warn_of_unused_options
from radioeff.formats.sections import plain
from radioeff.formats.simulations.coreas import find_simulations, is_simulations
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.export import carried_warnings
from radioeff.formats.tables.reading import Dialect, Need, TableLike, read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import PathLike
from radioeff.hpc.cluster import ComputeTarget
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.model.receiver import Receiver
from radioeff.progress import tracked

DEFAULT_BAND_MHZ = (30.0, 80.0)

# A shower's columns, which are empty if it cannot be read, and the remarks on it.
_Reading = tuple[dict[str, Any], list[str]]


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
    """Read all CoREAS showers in or below a folder into one table, with a row per shower and antenna.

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
        noise and its cut or curve.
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
    receiver = None if antenna is None else load_workflow(antenna).receiver
    if antenna is not None and receiver is None:
        raise InputError("--antenna needs a workflow with an [antenna] section.")
    if receiver and band_mhz and tuple(band_mhz) != receiver.band_mhz:
        raise InputError("The workflow's band is {:g} to {:g} MHz. Remove --band.".format(*receiver.band_mhz))
    band_mhz = receiver.band_mhz if receiver else band_mhz or DEFAULT_BAND_MHZ
    curve = receiver.measured if receiver and not noise else None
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
    noise_source: NoiseSource | CurveTrials | None = None
    if noise:
        noise_source = CurveTrials(curve, noise.trials) if curve else NoiseSource(noise, band, receiver is not None)
    reader = library.ShowerReader(root, band, noise_source, noise.seed if noise else 0, receiver)
    with ComputeTarget.of(client, workers, cluster, scheduler).workers(len(names), Path.cwd() / root.name) as pool:
        results = dict(tracked(pool.map(reader, names), len(names), "reading showers", progress))

    showers, left_out = _usable_showers(source, {name: results[name] for name in names})
    columns = {key: np.concatenate([rows[key] for rows in showers]) for key in showers[0]}
    variables = SIMULATIONS.along("row", **{name: columns[name] for name in SIMULATIONS.places if name in columns})
    attributes = {
        "showers": len(showers),
        "bad_showers": json.dumps(left_out),
        "band_mhz": list(band_mhz),
        **SIMULATIONS.attributes,
    }
    if noise_source:
        variables |= SIMULATIONS.along(("row", "trial"), hits=columns["hits"])
        attributes["noise"] = noise_source.description
    return xr.Dataset(variables, attrs=attributes)


def _usable_showers(source: PathLike, readings: dict[str, _Reading]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the columns of each distinct, readable shower, and the reasons why the others are left out."""
    distinct: dict[bytes, dict[str, Any]] = {}
    left_out, showers_by_remark = [], defaultdict(list)
    for name, (rows, remarks) in readings.items():
        if not rows:
            left_out.append(remarks[0] if name in remarks[0] else f"{name}: {remarks[0]}")
        elif (identity := _identity(rows)) in distinct:
            left_out.append(f"{name} repeats {distinct[identity]['shower'][0]}.")
        else:
            distinct[identity] = rows
            for remark in remarks:
                showers_by_remark[remark].append(name)
    if not distinct:
        raise InputError("\n  ".join([f"None of the {len(readings)} shower(s) in {source} can be read:", *left_out]))
    if left_out:
        warn("\n  ".join([f"{len(left_out)} of {len(readings)} showers are left out:", *left_out]))
    if showers_by_remark:
        lines = [f"{short_list(names)}: {remark}." for remark, names in showers_by_remark.items()]
        warn("\n  ".join(["Some showers are not read in full:", *lines]))
    return list(distinct.values()), left_out


def _identity(rows: dict[str, Any]) -> bytes:
    """Return a key that two copies of a shower share. A folder often holds both its ASCII and its HDF5 form."""
    signals = np.sort(rows["signal_uv_m"]).astype(np.float32)
    return bytes(signals.tobytes() + rows["azimuth"][:1].round(3).tobytes())


def _noise_through(receiver: Receiver, given: Noise | None) -> Noise:
    """Return the user's noise, or else the receiver's. Warn if the two differ by more than 1 %."""
    own = Noise(receiver.curve.noise_uv_m, snr=receiver.snr)
    if given and receiver.measured:
        warn(
            "The trials take the noise and the snr that you gave, and not the workflow's antenna.curve. "
            "Leave the noise options out to use the curve."
        )
    elif given and not np.allclose(
        [given.rms_uv_m or 0, given.snr], [receiver.curve.noise_uv_m, receiver.snr], rtol=0.01
    ):
        warn(
            "The trials take the noise and the snr that you gave, "
            f"but the workflow's antenna has {own.rms_uv_m:.3g} µV/m "
            f"and {own.snr:.3g}. Leave the noise options out to use those."
        )
    return given or own


def rows_in(
    source: TableLike,
    read_options: dict[str, Any],
    dialect: Dialect,
    azimuth_convention: str | None = None,
    frame: str | None = None,
    origin: tuple[float, float] | None = None,
    needs_noise: bool = False,
) -> TableLike:
    """Read `source` if it holds simulations, and pass a table on unread.

    `read_options` are the keywords of `read_simulations`, and the next four arguments say how to read a table. Those
    that cannot apply to this source cause an error or a warning. `needs_noise` says that the caller needs trials.
    """
    read_options = {key: value for key, value in read_options.items() if value is not None}
    if not holds_simulations(source):
        if read_options.get("noise") or tuple(read_options.get("band_mhz", DEFAULT_BAND_MHZ)) != DEFAULT_BAND_MHZ:
            raise InputError(
                "Noise and band apply to simulated traces, not to a table. Remove them, or give the simulations."
            )
        for_simulations = ("band_mhz", "antenna", "trials", "seed", "workers", "cluster", "scheduler")
        given = {name.removesuffix("_mhz"): read_options.get(name) for name in for_simulations}
        warn_of_unused_options("on a table, only on simulations", **given)
        return source
    for option, is_given in (
        ("--columns", dialect.columns),
        ("--azimuth-convention", azimuth_convention not in (None, "ours")),
        ("--frame", frame),
    ):
        if is_given:
            raise InputError(f"{option} is for tables, but {source} holds simulations. Remove it.")
    warn_of_unused_options(
        "on simulations, only on a table", encoding=dialect.encoding, decimal=dialect.decimal, origin=origin
    )
    if needs_noise and not read_options.keys() & {"noise", "antenna"}:
        raise InputError("Simulations need noise for their trials: give --noise-rms, or --noise with recorded noise.")
    return read_simulations(source, **read_options)


def table_of(rows: TableLike, needed: Sequence[Need], dialect: Dialect, optional: Sequence[Column] = ()) -> Table:
    """Read rows as a table with the needed columns, and repeat the warnings that were saved with them."""
    table = read_table(rows, needed, dialect, optional=optional, about_unused="Every row counts all the same.")
    warn_all(carried_warnings(rows, table))
    return table


def holds_simulations(source: TableLike) -> bool:
    """Return whether `source` is the path of simulations, and not a table."""
    return isinstance(source, str | os.PathLike) and is_simulations(Path(source))
