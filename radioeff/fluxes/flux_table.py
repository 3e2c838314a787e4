"""The tables of a flux from selected events, and of the events expected from a flux. Each has a row for each bin."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from radioeff.cosmic_rays.spectra import FLUX_UNITS, Spectrum, lg_range_of
from radioeff.diagnostics.rates import empty_bin_warnings
from radioeff.errors import InputError, warn, warn_all
from radioeff.fluxes.band import band_of
from radioeff.fluxes.bins import ERROR_IS_FOR_FIXED_CUTS
from radioeff.fluxes.conversion import Conversion, Response
from radioeff.fluxes.cuts import cuts_digest, origin_of
from radioeff.fluxes.edits import checked_lg_energy, warn_of_vetoes
from radioeff.fluxes.repeats import repeated_selections
from radioeff.fluxes.selection import ENERGY_READ, LEAST_EFFICIENCY, bin_of
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import energy_column, read_lg_energy
from radioeff.formats.tables.table import Table
from radioeff.labels import BAND, BUDGET, BUDGET_ROWS, EXPOSURE_COLUMNS, Declaration, Place, placed
from radioeff.numeric_types import Floats, Ints

_ONE_SIGMA_TAIL = 0.15865525393145707  # the probability that a normal variable lies more than 1 σ above its mean
_UPPER_LIMIT_EVENTS = float(np.log(10.0))  # the Poisson mean μ that gives no event with probability e^(−μ) = 10 %
_SELECTED, _CUTS = Column("selected", "selected"), Column("cuts", "cuts")
_RESOLUTION_FACTOR = ("resolution_factor", "1", "events with the energy resolution, over those without")

FLUX = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        *EXPOSURE_COLUMNS,
        ("events", "1", "selected events"),
        ("flux", FLUX_UNITS, "flux at the bin's centre"),
        ("flux_low", FLUX_UNITS, "statistical: lower end of the 68 % Poisson interval"),
        ("flux_high", FLUX_UNITS, "statistical: upper end of that interval"),
        ("flux_upper_limit", FLUX_UNITS, "90 % upper limit"),
        ("flux_bin_average", FLUX_UNITS, "flux averaged over the bin's width in energy"),
        ("spectral_index", "1", "γ of E^(−γ), assumed within the bin"),
    ),
    *placed(Place.AFTER_NOTES, _RESOLUTION_FACTOR),
    ("flux_numerical_error", FLUX_UNITS, "numerical error of flux"),
    "flux_systematic_low",
    "flux_systematic_high",
    "flux_upper_limit_systematic_low",
    "flux_upper_limit_systematic_high",
    "flux_bin_average_systematic_low",
    "flux_bin_average_systematic_high",
    ("reference_flux", FLUX_UNITS, "the given spectrum at the bin's centre, for comparison"),
    *((name, "1", f"relative systematic shift of flux: {row}") for row, names in BUDGET_ROWS.items() for name in names),
    BUDGET,
)
EXPECTED_EVENTS = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        *EXPOSURE_COLUMNS,
        ("flux", FLUX_UNITS, "model flux at the bin's centre"),
        ("events", "1", "expected selected events"),
        ("events_per_year", "yr-1", "the same per year of live time"),
    ),
    *placed(Place.AFTER_NOTES, _RESOLUTION_FACTOR),
    "events_low",
    "events_high",
    "events_per_year_low",
    "events_per_year_high",
)


def measured_flux(conversion: Conversion) -> xr.Dataset:
    """Return the flux in each bin.

    The interval is the central Poisson interval of Garwood, Biometrika 28 (1936) 437. For n events, its ends are
    quantiles of the gamma distributions with the shapes n and n + 1.
    """
    counts, flux_per_event = conversion.counts, conversion.flux_per_event
    warn_all(empty_bin_warnings(flux_per_event))
    nonzero, fluxes = np.where(counts > 0, counts, np.nan), _fluxes(conversion)
    table = _table(
        FLUX,
        conversion.response,
        conversion.spectrum,
        events=counts,
        flux_low=gammaincinv(nonzero, _ONE_SIGMA_TAIL) * flux_per_event,
        flux_high=gammaincinv(nonzero + 1, 1 - _ONE_SIGMA_TAIL) * flux_per_event,
        spectral_index=conversion.indices,
        **fluxes,
    )
    # The numerical error of the flux has the same relative size as that of the exposure.
    share = table.get("exposure_error", np.nan) / table["exposure"].where(table["exposure"] > 0)
    table = table.assign(FLUX.along("lg_energy", flux_numerical_error=(share * table["flux"]).values))
    # The band's names say "systematic", because flux_low and flux_high are the ends of the Poisson interval.
    for name, nominal in fluxes.items() if conversion.varied else ():
        values = np.array([_fluxes(varied)[name] for varied in conversion.varied])
        # A variation that detects nothing sets no bound on the flux. A flux of 0 or NaN stays as it is.
        values = np.where(nominal > 0, np.where(np.isnan(values), np.inf, values), nominal)
        table = table.assign(band_of(f"{name}_systematic", [nominal, *values], FLUX_UNITS, name))
    return FLUX.ordered(table)


def _fluxes(conversion: Conversion) -> dict[str, Floats]:
    """Return those columns of a flux that have a systematic band."""
    return {
        "flux": conversion.counts * conversion.flux_per_event,
        "flux_upper_limit": np.where(conversion.counts, np.nan, _UPPER_LIMIT_EVENTS) * conversion.flux_per_event,
        "flux_bin_average": conversion.counts * conversion.average_per_event,
    }


def selected_counts(exposure: xr.Dataset, table: Table) -> Ints:
    """Return the number of selected events in each bin, from a table that `select` made with the same exposure."""
    if table.find(_SELECTED) is None or table.find(_CUTS) is None:
        raise InputError(f"{table.path} has no columns selected and cuts. Pass it through radioeff select first.")
    digests = table.words(table.index(_CUTS))
    if any(LEAST_EFFICIENCY in digest for digest in set(digests)):
        raise InputError(
            f"{table.path} was cut with --least-efficiency. The exposure does not know that cut, so the flux would be "
            "too low. Run radioeff select again without it; this table will do as its input."
        )
    has_same_cuts = np.array(digests) == cuts_digest(exposure)
    table.require(has_same_cuts, table.index(_CUTS), f"{cuts_digest(exposure)}: run radioeff select with this exposure")
    chosen = table.flags(table.index(_SELECTED))
    warn_of_vetoes(table, chosen)
    energy = energy_column(table) if table.find(ENERGY_READ) is None else ENERGY_READ
    if not (is_needed := chosen | ~table.blanks(energy)).all() and is_needed.any():  # a rejected row may lack it
        table, chosen = table.rows(is_needed.tolist()), chosen[is_needed]
    lg_energy = table.quantity(energy) if energy is ENERGY_READ else read_lg_energy(table)
    lg_energy = checked_lg_energy(table, energy, lg_energy)
    energy_bin = bin_of(exposure, lg_energy)[chosen & ~repeated_selections(table, chosen)]
    return np.bincount(energy_bin[energy_bin >= 0], minlength=exposure.sizes["lg_energy"])


def expected_counts(response: Response, spectrum: Spectrum) -> xr.Dataset:
    """Return the number of selected events that a spectrum gives in each bin."""
    cases = [case.counts(spectrum) for case in (response, *response.varied)]
    expected, live_yr = cases[0], float(response.exposure["live_time"].sum())
    flux = spectrum(response.centres)
    table = _table(EXPECTED_EVENTS, response, spectrum, flux=flux, events=expected, events_per_year=expected / live_yr)
    if len(cases) > 1:
        table = table.assign(band_of("events", cases, "1", "number of expected events"))
        table = table.assign(band_of("events_per_year", np.array(cases) / live_yr, "yr-1", "events_per_year"))
    return EXPECTED_EVENTS.ordered(table)


def _table(declaration: Declaration, response: Response, spectrum: Spectrum, **columns: Any) -> xr.Dataset:
    """Return the exposure's own columns together with `columns`. Its band is left out, since the table gets its own."""
    exposure, migration = response.exposure, response.migration
    table = exposure[[name for name in EXPOSURE_COLUMNS if name in exposure]]
    if "exposure_error" in table and ERROR_IS_FOR_FIXED_CUTS not in exposure.attrs:
        warn(
            "This exposure is from an earlier version, and its stored error does not apply to a flux, so none is "
            "given. To get one, repeat the radioeff exposure that made it."
        )
        table["exposure_error"] = table["exposure_error"].copy(data=np.full(table.sizes["lg_energy"], np.nan))
    # These are copied unread, so that the table says where it came from.
    table.attrs = {key: exposure.attrs[key] for key in ("statistic", "constants", "standing")} | origin_of(exposure)
    table.attrs |= {BAND: exposure.attrs[BAND]} if BAND in exposure.attrs else {}
    table.attrs["energy_resolution"] = migration.resolution.in_words if migration else "none assumed"
    if migration:
        without = Response(exposure).counts(spectrum)
        columns["resolution_factor"] = migration.counts(spectrum) / np.where(without > 0, without, np.nan)
    return table.assign(declaration.along("lg_energy", **columns))


def with_reference(table: xr.Dataset, spectrum: Spectrum, label: str) -> xr.Dataset:
    """Add a spectrum to a measured flux. It is not extrapolated, but is NaN outside its range."""
    lg_energy, (low, high) = table["lg_energy"].values, lg_range_of(spectrum)
    is_stated = (lg_energy >= low - 1e-9) & (lg_energy <= high + 1e-9)
    if not is_stated.all():
        warn(
            f"{label} is stated from lg E {low:.4g} to {high:.4g}, so {np.sum(~is_stated)} of {len(is_stated)} bins "
            "have no reference_flux."
        )
    values = np.where(is_stated, spectrum(lg_energy), np.nan)
    return table.assign(FLUX.along("lg_energy", reference_flux=values)).assign_attrs(reference_spectrum=label)
