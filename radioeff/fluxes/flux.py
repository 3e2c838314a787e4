"""These public calls select events with an exposure's cuts, and convert between counts and a flux J(E)."""

import os
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import BinaryIO

import xarray as xr

from radioeff.cosmic_rays.spectra import label_of, spectrum_of
from radioeff.diagnostics.coarse_grid import is_about_moving_cuts
from radioeff.diagnostics.rates import expected_event_warnings
from radioeff.diagnostics.workflows import standing_warnings
from radioeff.errors import InputError, keeps_warnings, warn_all, with_warnings
from radioeff.fluxes.bins import read_exposure
from radioeff.fluxes.budget import with_budget
from radioeff.fluxes.conversion import Conversion, Response
from radioeff.fluxes.cuts import MEASURED
from radioeff.fluxes.flux_table import expected_counts, measured_flux, selected_counts, with_reference
from radioeff.fluxes.measured import limits_in, with_antenna_cut
from radioeff.fluxes.migration import ResolutionLike, migration_of, read_resolution
from radioeff.fluxes.selection import (
    ENERGY_READ,
    OPTIONAL_COLUMNS,
    Selection,
    needed_columns,
    selected_dataset,
    selected_rows,
)
from radioeff.formats.layouts.cores import CoreFrame
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.events import ANY_ENERGY
from radioeff.formats.tables.export import NETCDF, carried_warnings, export, format_of, render
from radioeff.formats.tables.reading import Dialect, TableLike, read_table
from radioeff.formats.text import PathLike, write_text
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.store.attributes import ResultAttributes, workflow_in
from radioeff.workflow.presets import as_begun
from radioeff.workflow.resolved import Workflow


@keeps_warnings
def select(
    exposure: xr.Dataset | PathLike,
    events: TableLike,
    output: PathLike | BinaryIO | None = None,
    *,
    azimuth_convention: str | None = None,
    workflow: WorkflowLike | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnMap | None = None,
    frame: str | None = None,
    origin: tuple[float, float] | None = None,
    least_efficiency: float | None = None,
) -> xr.Dataset:
    """Compute each event's model efficiency, and decide whether it passes an exposure's cuts.

    Parameters
    ----------
    exposure : Dataset or path
        What `exposure` returned or wrote.
    events : path or table
        Energy, zenith and azimuth in degrees, core in m and, with periods, time. A table is a Dataset, a DataFrame
        or a dictionary of columns.
    output : path or binary file, optional
        A .csv, .json, .ecsv or .nc file to write. An open file gets CSV.
    azimuth_convention : str, optional
        "ours" (from east, counter-clockwise), "compass" or "corsika". By default, what the table states.
    workflow : path, dict or Workflow, optional
        Needed only for a footprint class of your own.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.
    columns : dict, optional
        Which column holds what, by header or by number from 1, and with a unit if the header has none:
        {"zenith": "ZE [rad]", "energy": "3 [EeV]"}.
    frame : str, optional
        The frame of the cores, where their headers leave it open: "enu", "magnetic", "geodetic" or "ecef".
    origin : (float, float), optional
        Latitude and longitude of the layout's east = north = 0, for global cores and a layout in local coordinates.
    least_efficiency : float, optional
        Keep only events whose efficiency reaches this, such as 0.95, for protons and iron of any likely Xmax. That
        gives a sample for the distribution of Xmax. The exposure does not know this cut, so `flux` refuses the result.

    Returns
    -------
    Dataset
        All the events' columns, with `efficiency`, `selected`, `rejected_by`, `cuts` and `least_efficiency` added.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.75, 18.0], "xmax_g_cm2": [650], "azimuth_step_deg": 15, "core_step_m": 100}
    >>> exposure = radioeff.exposure({"preset": "tunka-rex", "grid": grid}, live_time="1yr", bins=[17.75, 18.0])
    >>> events = {"lg_energy": [17.8, 17.9, 17.9], "zenith": [40, 30, 70], "azimuth": [90, 90, 90]}
    >>> events |= {"core_x": [0, 50, 0], "core_y": [0, 0, 50]}
    >>> selection = radioeff.select(exposure, events)
    >>> selection["selected"].values.tolist(), selection["rejected_by"].values.tolist()
    ([True, True, False], ['', '', 'zenith'])
    """
    if least_efficiency is not None and not 0 < least_efficiency < 1:
        raise InputError(f"--least-efficiency is {least_efficiency:g}. Give a value between 0 and 1, such as 0.95.")
    kind = format_of(Path(output)) if output and isinstance(output, str | os.PathLike) else "csv"
    exposure = _opened(exposure)
    own_workflow = _workflow_of(exposure, workflow)
    dialect = Dialect(encoding, decimal, columns)
    advice = "Each row counts as one event, so remove those that must not."
    optional = (*OPTIONAL_COLUMNS, *limits_in(exposure.attrs))
    table = read_table(events, needed_columns(exposure), dialect, optional=optional, about_unused=advice)
    core_frame = CoreFrame(frame, origin)
    selection = Selection(exposure, own_workflow, table, azimuth_convention or "", core_frame, least_efficiency)
    selected = with_warnings(selected_dataset(selection))
    if kind == NETCDF and isinstance(output, str | os.PathLike):
        export(selected, output)
    elif output:
        content = render(selected_rows(selection, kind), kind)
        if isinstance(output, str | os.PathLike):
            write_text(output, content)
        else:
            output.write(content.encode())
    return selected


@keeps_warnings
def flux(
    exposure: xr.Dataset | PathLike,
    selected: TableLike,
    *,
    spectral_index: float | None = None,
    model: str | None = None,
    power_law: tuple[float, float, float] | None = None,
    spectrum: PathLike | None = None,
    energy_resolution: ResolutionLike = None,
    energy_scale: float | None = None,
    radio_energy: bool = False,
    workflow: WorkflowLike | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Compute the flux J(E) at each bin's centre, with 68 % Poisson intervals. An empty bin gets a 90 % upper limit.

    Parameters
    ----------
    exposure : Dataset or path
        What `exposure` returned or wrote.
    selected : path or table
        What `select` gave for the same exposure.
    spectral_index : float, optional
        γ of E^(−γ), the spectrum assumed within a bin. By default it is fitted to the counts, or is 3 if they are
        too few. With an energy resolution, the fit may have a break.
    model, power_law, spectrum
        A flux as for `expected_events`, to compare with. It becomes `reference_flux`, and changes nothing else.
    energy_resolution : float, path or table, optional
        σ of ln E, such as 0.2; or columns of lg_energy, sigma and, if there is one, bias. By default none is assumed.
    energy_scale : float, optional
        The relative uncertainty of the events' energy scale, such as 0.14, for the systematic budget.
    radio_energy : bool
        Whether the energies come from the radio signal. Their scale is then the field's scale, and the budget leaves
        out the variations of `field_scale` alone. Otherwise the efficiency at a measured energy changes with the scale.
    workflow : path, dict or Workflow, optional
        Needed only for an energy resolution or scale with a footprint class of your own.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.

    Returns
    -------
    Dataset
        Fluxes in km⁻² sr⁻¹ yr⁻¹ eV⁻¹. A bin with no exposure has none (NaN). `flux_numerical_error` is the
        error from the grids alone, for the cuts as they were applied to the events. `flux_low` and `flux_high` are
        statistical. [[variations]] add the systematic band, `flux_systematic_low` and `flux_systematic_high`.
        The systematic budget is in relative shifts, `systematic_SOURCE_down` and `_up`, for the sources `variations`,
        `composition`, `energy_resolution` and `energy_scale`, and their `total`. A source not assessed has NaN.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.75, 18.0], "xmax_g_cm2": [650], "azimuth_step_deg": 15, "core_step_m": 100}
    >>> exposure = radioeff.exposure({"preset": "tunka-rex", "grid": grid}, live_time="1yr", bins=[17.75, 18.0])
    >>> events = {"lg_energy": [17.8, 17.9, 17.9], "zenith": [40, 30, 70], "azimuth": [90, 90, 90]}
    >>> events |= {"core_x": [0, 50, 0], "core_y": [0, 0, 50]}
    >>> result = radioeff.flux(exposure, radioeff.select(exposure, events))
    >>> result["events"].item(), f"{result['flux'].item():.0e}"
    (2, '4e-18')
    """
    exposure = _opened(exposure)
    given = (model, power_law, spectrum)
    reference = None if all(one is None for one in given) else spectrum_of(*given)
    table = read_table(selected, [(ENERGY_READ, *ANY_ENERGY)], Dialect(encoding, decimal))
    warn_all(filterfalse(is_about_moving_cuts, carried_warnings(selected, table)))
    response = _response(exposure, energy_resolution, workflow)
    conversion = Conversion(response, selected_counts(exposure, table), spectral_index)
    measured = measured_flux(conversion)
    if reference:
        measured = with_reference(measured, reference, label_of(*given))
    return with_budget(measured, conversion, partial(_workflow_of, exposure, workflow), energy_scale, radio_energy)


@keeps_warnings
def expected_events(
    exposure: xr.Dataset | PathLike,
    model: str | None = None,
    *,
    power_law: tuple[float, float, float] | None = None,
    spectrum: PathLike | None = None,
    energy_resolution: ResolutionLike = None,
    workflow: WorkflowLike | None = None,
) -> xr.Dataset:
    """Compute the selected events that a given flux puts into each bin. Give a model, power law or spectrum.

    Parameters
    ----------
    exposure : Dataset or path
        What `exposure` returned or wrote.
    model : str, optional
        "auger", or one of crflux's: "H3a", "H4a", "GST3" or "GST4".
    power_law : (float, float, float), optional
        J0, lg(E0 / eV) and γ in J = J0 (E / E0)^(−γ), with J0 in km⁻² sr⁻¹ yr⁻¹ eV⁻¹.
    spectrum : path, optional
        In place of a model: a published table of the flux, whose header states its form and units.
    energy_resolution : float, path or table, optional
        As for `flux`. The bins are then those of the reconstructed energy.
    workflow : path, dict or Workflow, optional
        Needed only for an energy resolution with a footprint class of your own.

    Returns
    -------
    Dataset
        `events`, and `events_per_year` of live time. [[variations]] add their systematic band, as `_low` and `_high`.

    Examples
    --------
    >>> import radioeff
    >>> grid = {"lg_energy": [17.75, 18.0], "xmax_g_cm2": [650], "azimuth_step_deg": 15, "core_step_m": 100}
    >>> exposure = radioeff.exposure({"preset": "tunka-rex", "grid": grid}, live_time="1yr", bins=[17.75, 18.0])
    >>> round(radioeff.expected_events(exposure, "auger")["events"].item())
    74
    """
    exposure, given = _opened(exposure), spectrum_of(model, power_law, spectrum)
    expected = expected_counts(_response(exposure, energy_resolution, workflow), given)
    warn_all(expected_event_warnings(expected, given))
    return expected


def _response(exposure: xr.Dataset, given: ResolutionLike, workflow: WorkflowLike | None) -> Response:
    """Return the exposure's response, with the migration of events between bins if an energy resolution is given."""
    if (resolution := read_resolution(given)) is None:
        return Response(exposure)
    return Response(exposure, migration_of(exposure, _workflow_of(exposure, workflow), resolution))


def _opened(source: xr.Dataset | PathLike) -> xr.Dataset:
    """Read an exposure, and issue again those of its warnings that matter for a flux."""
    exposure = read_exposure(source)
    has_layout = "antenna_east" in exposure
    stored = standing_warnings(exposure.attrs, workflow_in(exposure.attrs, exposure)) if has_layout else []
    warn_all(filterfalse(is_about_moving_cuts, stored))
    return exposure


def _workflow_of(exposure: xr.Dataset, given: WorkflowLike | None) -> Workflow:
    """Return the workflow stored in the exposure, or else the given one after checking that it is the same."""
    if given is None:
        return workflow_in(exposure.attrs, exposure)
    fingerprint = ResultAttributes.parse(exposure.attrs).fingerprint

    def as_exposed(own: Workflow) -> Workflow | None:
        return (with_antenna_cut(own) if MEASURED in exposure.attrs else own).with_fingerprint(fingerprint)

    as_read = as_begun(load_workflow(given), lambda one: bool(as_exposed(one)), "The exposure")
    if (workflow := as_exposed(as_read)) is None:
        raise InputError("--workflow is not the workflow that the exposure was made with. Give that one.")
    return workflow
