"""The public calls that fit the footprint and the detection curve to simulations.

The footprint gives the peak field at an antenna, and its spread is the relative scatter around that value. The
detection curve gives the probability that an antenna detects a given field. A constant's standing says where its
value comes from.
"""

import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from radioeff.calibration import library
from radioeff.calibration.detection import fit_detection
from radioeff.calibration.emission import fit_emission
from radioeff.calibration.fit import Fit
from radioeff.calibration.gaussian import fit_gaussian
from radioeff.calibration.simulations import holds_simulations, rows_in, table_of
from radioeff.errors import InputError, keeps_warnings, short_list, warn
from radioeff.formats.sections import plain
from radioeff.formats.tables import events
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.reading import Dialect, Need, TableLike
from radioeff.formats.text import PathLike
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint

_FITS: dict[type, Callable[..., Fit]] = {GaussianFootprint: fit_gaussian, EmissionFootprint: fit_emission}
_SHOWER: list[Need] = [events.ANY_ENERGY, events.XMAX, events.ANY_ZENITH, events.ANY_AZIMUTH]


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
    azimuth_convention: str | None = None,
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
    azimuth_convention : str, optional
        A table's: "ours" (from east, counter-clockwise), "compass" or "corsika". By default, what the table states.
    **read_options
        Passed to `read_simulations`, where `source` holds simulations. For the emission model, `band_mhz` also
        gives the band of a table's peaks; by default it is that of `start`.

    Returns
    -------
    Dataset
        `value`, `uncertainty` and `standing` of each constant, in the unit that its key names, and the residuals.
    """
    workflow, dialect = load_workflow(start), Dialect(encoding, decimal, columns)
    band_mhz = plain(read_options.pop("band_mhz", None))
    if holds_simulations(source) or not workflow.footprint.band:
        read_options["band_mhz"] = band_mhz or workflow.footprint.band
    rows = rows_in(source, read_options, dialect, azimuth_convention)
    table = table_of(rows, [*_SHOWER, library.EAST, library.NORTH, library.SIGNAL], dialect, library.OPTIONAL)
    if workflow.footprint.band and (band := library.read_band_mhz(table) or band_mhz):
        if band_mhz and tuple(band_mhz) != tuple(band):
            raise InputError(f"{table.path} holds peaks for {band[0]:g} to {band[1]:g} MHz. Remove --band.")
        workflow = workflow.changed("--band", footprint={"band_mhz": band})
    showers = library.showers_in(table, workflow.site, azimuth_convention or "")
    if start == "tunka-rex" and any(shower.site == workflow.site for shower in showers):
        warn(f"{table.path} gives no site, so Tunka's depth and field are assumed. Give your workflow with --start.")
    signals_uv_m, form = library.read_signals_uv_m(table), workflow.footprint
    if type(form) not in _FITS:
        raise InputError("Only a built-in footprint can be fitted. Start from a workflow that has one.")
    if unknown := [simulated.name for simulated in showers if math.isnan(simulated.shower.xmax_g_cm2)]:
        warn(f"{len(unknown)} shower(s) have no Xmax and are left out of the fit: {short_list(unknown)}.")
    showers = [simulated for simulated in showers if not math.isnan(simulated.shower.xmax_g_cm2)]
    return _FITS[type(form)](form, showers, signals_uv_m, workflow, distance_m).published(output)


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
    dialect = Dialect(encoding, decimal, columns)
    rows = rows_in(source, read_options, dialect, needs_noise=True)
    table = table_of(rows, [library.SIGNAL, library.DETECTIONS, library.TRIALS], dialect)
    noise_description = rows.attrs.get("noise", "") if isinstance(rows, xr.Dataset) else ""
    fit = fit_detection(library.read_signals_uv_m(table), *library.read_counts(table), noise_description)
    return fit.published(output)
