"""Compute a flux from selected events, and the expected events from a flux.

The count in an energy bin is N = exposure × mean efficiency × ∫ J dE, where J is the differential flux (compare Lenok
and Schröder, arXiv:2208.07233, section 5). A spectrum is J as a function of lg(E / eV). To quote J at a bin's centre,
the shape of the spectrum within the bin must be assumed or fitted. A migration, if one is given, accounts for the
energy resolution. Arrays have one value for each bin.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from radioeff.cosmic_rays.spectra import (
    FLUX_UNITS,
    TRIED_INDICES,
    Spectrum,
    lg_range_of,
    likeliest_index,
    per_lg_energy,
    power_law,
)
from radioeff.diagnostics.rates import empty_bin_warnings
from radioeff.errors import InputError, warn, warn_all
from radioeff.fluxes.band import band_of, varied_exposures
from radioeff.fluxes.bins import ERROR_IS_FOR_FIXED_CUTS, LG_PIVOT, TYPICAL_INDEX, effective_exposure
from radioeff.fluxes.cuts import cuts_digest, origin_of
from radioeff.fluxes.edits import checked_lg_energy, warn_of_vetoes
from radioeff.fluxes.migration import Migration
from radioeff.fluxes.repeats import repeated_selections
from radioeff.fluxes.selection import ENERGY_READ, LEAST_EFFICIENCY, bin_of
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import energy_column, read_lg_energy
from radioeff.formats.tables.table import Table
from radioeff.labels import BAND, BUDGET, BUDGET_ROWS, EXPOSURE_COLUMNS, Declaration, Place, placed
from radioeff.numeric_types import Floats, Ints

_ONE_SIGMA_TAIL = 0.15865525393145707  # the probability that a normal variable lies more than 1 σ above its mean
_UPPER_LIMIT_EVENTS = float(np.log(10.0))  # the Poisson mean μ that gives no event with probability e^(−μ) = 10 %
_QUADRATURE_POINTS = 16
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


class _Conversion(NamedTuple):
    """This turns the counts into fluxes. A bin with no exposure has NaN."""

    spectrum: Spectrum  # the shape that was assumed or fitted
    indices: Floats  # its index γ in each bin
    flux_per_event: Floats  # at the bin's centre
    average_per_event: Floats  # averaged over the bin's width in energy


def measured_flux(
    exposure: xr.Dataset, table: Table, spectral_index: float | None, migration: Migration | None
) -> xr.Dataset:
    """Return the flux in each bin, from a table that `radioeff.select` made with the same exposure.

    The interval is the central Poisson interval of Garwood, Biometrika 28 (1936) 437. For n events, its ends are
    quantiles of the gamma distributions with the shapes n and n + 1.
    """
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
    counts = np.bincount(energy_bin[energy_bin >= 0], minlength=exposure.sizes["lg_energy"])

    spectrum, indices, flux_per_event, average_per_event = conversion_of(exposure, counts, spectral_index, migration)
    warn_all(empty_bin_warnings(flux_per_event))
    nonzero = np.where(counts > 0, counts, np.nan)
    table_of_flux = _table(
        FLUX,
        exposure,
        migration,
        spectrum,
        events=counts,
        flux=counts * flux_per_event,
        flux_low=gammaincinv(nonzero, _ONE_SIGMA_TAIL) * flux_per_event,
        flux_high=gammaincinv(nonzero + 1, 1 - _ONE_SIGMA_TAIL) * flux_per_event,
        flux_upper_limit=np.where(counts, np.nan, _UPPER_LIMIT_EVENTS) * flux_per_event,
        flux_bin_average=counts * average_per_event,
        spectral_index=indices,
    )
    varied = [
        conversion_of(changed, counts, spectral_index, folded)
        for changed, folded in under_variations(exposure, migration)
    ]
    return FLUX.ordered(_with_numerical_error(table_of_flux).assign(_flux_band(table_of_flux, varied)))


def conversion_of(
    exposure: xr.Dataset, counts: Ints, spectral_index: float | None, migration: Migration | None
) -> _Conversion:
    """Return the flux that one event stands for in each bin. Without an index, the spectrum is fitted to the counts."""
    index = _fitted_index(exposure, counts) if spectral_index is None else spectral_index
    spectrum, indices = power_law(1.0, LG_PIVOT, index), np.full(len(counts), index)
    effective = effective_exposure(exposure)
    if migration:
        if spectral_index is None:
            fitted = migration.fitted_spectrum(counts, index)
            spectrum, indices = fitted, fitted.index_at(exposure["lg_energy"].values).round(2)
        effective = migration.counts(spectrum) / _over_bins(exposure, spectrum)
    per_event = 1 / np.where(effective > 0, effective, np.nan)
    width_ev = 10 ** exposure["lg_energy_high"].values - 10 ** exposure["lg_energy_low"].values
    flux_per_event = per_event * spectrum(exposure["lg_energy"].values) / _over_bins(exposure, spectrum)
    return _Conversion(spectrum, indices, flux_per_event, per_event / width_ev)


def under_variations(exposure: xr.Dataset, migration: Migration | None) -> list[tuple[xr.Dataset, Migration | None]]:
    """Return the exposure and any migration under each variation."""
    exposures = varied_exposures(exposure)
    return list(zip(exposures, migration.varied if migration else [None] * len(exposures), strict=True))


def _flux_band(table: xr.Dataset, varied: list[_Conversion]) -> dict[str, Any]:
    """Return the systematic band of each flux in the table, for the same counts.

    The names say "systematic", because flux_low and flux_high are the ends of the Poisson interval.
    """
    if not varied:
        return {}
    counts, at_centre = table["events"].values, [conversion.flux_per_event for conversion in varied]
    results = {
        "flux": (counts, at_centre),
        "flux_upper_limit": (_UPPER_LIMIT_EVENTS, at_centre),
        "flux_bin_average": (counts, [conversion.average_per_event for conversion in varied]),
    }
    band: dict[str, Any] = {}
    for name, (events, per_event) in results.items():
        nominal, values = table[name].values, events * np.array(per_event)
        # A variation that detects nothing sets no bound on the flux. A flux of 0 or NaN stays as it is.
        values = np.where(nominal > 0, np.where(np.isnan(values), np.inf, values), nominal)
        band |= band_of(f"{name}_systematic", [nominal, *values], FLUX_UNITS, name)
    return band


def _with_numerical_error(table: xr.Dataset) -> xr.Dataset:
    """Add the numerical error of the flux, which has the same relative size as that of the exposure."""
    share = table.get("exposure_error", np.nan) / table["exposure"].where(table["exposure"] > 0)
    return table.assign(FLUX.along("lg_energy", flux_numerical_error=(share * table["flux"]).values))


def expected_counts(exposure: xr.Dataset, spectrum: Spectrum, migration: Migration | None) -> xr.Dataset:
    """Return the number of selected events that a spectrum gives in each bin."""
    cases = [
        folded.counts(spectrum) if folded else effective_exposure(changed) * _over_bins(changed, spectrum)
        for changed, folded in [(exposure, migration), *under_variations(exposure, migration)]
    ]
    expected, live_yr = cases[0], float(exposure["live_time"].sum())
    flux = spectrum(exposure["lg_energy"].values)
    table = _table(
        EXPECTED_EVENTS, exposure, migration, spectrum, flux=flux, events=expected, events_per_year=expected / live_yr
    )
    if len(cases) > 1:
        table = table.assign(band_of("events", cases, "1", "number of expected events"))
        table = table.assign(band_of("events_per_year", np.array(cases) / live_yr, "yr-1", "events_per_year"))
    return EXPECTED_EVENTS.ordered(table)


def _fitted_index(exposure: xr.Dataset, counts: Ints) -> float:
    """Return the index γ of the single power law E^(−γ) that maximises the multinomial likelihood of the counts."""
    effective = effective_exposure(exposure)
    if np.count_nonzero(counts) < 2:
        return TYPICAL_INDEX
    expected = np.array([effective * _over_bins(exposure, power_law(1.0, LG_PIVOT, index)) for index in TRIED_INDICES])
    has_events = (counts > 0) & (effective > 0)
    ln_likelihood = np.log(expected[:, has_events] / expected.sum(axis=1, keepdims=True)) @ counts[has_events]
    return round(likeliest_index(ln_likelihood, TYPICAL_INDEX), 2)


def _over_bins(exposure: xr.Dataset, spectrum: Spectrum) -> Floats:
    """Return ∫ J dE over each bin, by Gauss-Legendre quadrature in lg E."""
    roots, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    half_width = (exposure["lg_energy_high"].values - exposure["lg_energy_low"].values) / 2
    lg_energy = exposure["lg_energy"].values[:, None] + half_width[:, None] * roots
    return np.asarray(per_lg_energy(spectrum, lg_energy) @ weights * half_width)


def _table(
    declaration: Declaration, exposure: xr.Dataset, migration: Migration | None, spectrum: Spectrum, **columns: Any
) -> xr.Dataset:
    """Return the exposure's own columns together with `columns`. Its band is left out, since the table gets its own."""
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
        without_resolution = effective_exposure(exposure) * _over_bins(exposure, spectrum)
        factor = migration.counts(spectrum) / np.where(without_resolution > 0, without_resolution, np.nan)
        columns["resolution_factor"] = factor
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
