"""From selected events to a flux, and from a flux to expected events."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cube.contents import described
from radioeff.errors import InputError, suggestion, warn
from radioeff.fluxes.exposure import TYPICAL_INDEX, cuts_digest
from radioeff.fluxes.selection import bin_of
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import read_lg_energy
from radioeff.formats.tables.periods import YEAR_S
from radioeff.formats.tables.table import Table
from radioeff.numeric_types import Floats, Ints

FLUX_UNITS = "km-2 sr-1 yr-1 eV-1"
_ONE_SIGMA_TAIL = 0.15865525393145707
_UPPER_LIMIT_EVENTS = float(np.log(10.0))  # 90 % one-sided, for no event
_CRFLUX_MODELS = {
    "H3a": ("HillasGaisser2012", "H3a"),
    "H4a": ("HillasGaisser2012", "H4a"),
    "GST3": ("GaisserStanevTilav", "3-gen"),
    "GST4": ("GaisserStanevTilav", "4-gen"),
}
_PER_M2_S_GEV = 1e6 * YEAR_S / 1e9  # in FLUX_UNITS
_SELECTED, _CUTS = Column("selected", "selected"), Column("cuts", "cuts")


def measured_flux(exposure: xr.Dataset, table: Table, spectral_index: float | None) -> xr.Dataset:
    from scipy.special import gammaincinv

    if table.find(_SELECTED) is None or table.find(_CUTS) is None:
        raise InputError(f"{table.path} has no columns selected and cuts. Pass it through radioeff select first.")
    own_cuts = np.array(table.words(table.index(_CUTS))) == cuts_digest(exposure)
    table.require(own_cuts, table.index(_CUTS), f"{cuts_digest(exposure)}: run radioeff select with this exposure")
    energy_bin = bin_of(exposure, read_lg_energy(table))[table.flags(table.index(_SELECTED))]
    counts = np.bincount(energy_bin[energy_bin >= 0], minlength=exposure.sizes["lg_energy"])

    index = _fitted_index(exposure, counts) if spectral_index is None else spectral_index
    effective = _effective_exposure(exposure)
    per_event = 1 / np.where(effective > 0, effective, np.nan)
    if np.isnan(per_event).any():
        warn(f"{np.isnan(per_event).sum()} bin(s) have no exposure: the cut leaves no sky. Lower --level to use them.")
    width_ev = 10 ** exposure["lg_energy_high"].values - 10 ** exposure["lg_energy_low"].values
    spectrum = _power_law(1.0, 18.0, index)
    at_centre = per_event * spectrum(exposure["lg_energy"].values) / _over_bins(exposure, spectrum)
    seen = np.where(counts > 0, counts, np.nan)
    return _table(
        exposure,
        events=(counts, "1", "selected events"),
        flux=(counts * at_centre, FLUX_UNITS, "flux at the bin's centre"),
        flux_low=(gammaincinv(seen, _ONE_SIGMA_TAIL) * at_centre, FLUX_UNITS, "lower end of the 68 % Poisson interval"),
        flux_high=(gammaincinv(seen + 1, 1 - _ONE_SIGMA_TAIL) * at_centre, FLUX_UNITS, "upper end of that interval"),
        flux_upper_limit=(np.where(counts, np.nan, _UPPER_LIMIT_EVENTS) * at_centre, FLUX_UNITS, "90 % upper limit"),
        flux_bin_average=(counts * per_event / width_ev, FLUX_UNITS, "flux averaged over the bin's width in energy"),
        spectral_index=(np.full(len(counts), index), "1", "γ of E^(−γ), assumed within the bin"),
    )


def expected_counts(
    exposure: xr.Dataset, model: str | None, power_law: tuple[float, float, float] | None
) -> xr.Dataset:
    if (model is None) == (power_law is None):
        raise InputError("Give either a crflux model or a power law.")
    spectrum = _power_law(*power_law) if power_law else _crflux(str(model))
    expected = _effective_exposure(exposure) * _over_bins(exposure, spectrum)
    return _table(
        exposure,
        flux=(spectrum(exposure["lg_energy"].values), FLUX_UNITS, "model flux at the bin's centre"),
        events=(expected, "1", "expected selected events"),
        events_per_year=(expected / float(exposure["live_time"].sum()), "yr-1", "the same per year of live time"),
    )


def _fitted_index(exposure: xr.Dataset, counts: Ints) -> float:
    """Of one power law over all bins, by maximum likelihood, if that fixes it to better than ±0.3."""
    effective, indices = _effective_exposure(exposure), np.linspace(0.0, 8.0, 801)
    if np.count_nonzero(counts) < 2:
        return TYPICAL_INDEX
    expected = np.array([effective * _over_bins(exposure, _power_law(1.0, 18.0, index)) for index in indices])
    seen = (counts > 0) & (effective > 0)
    ln_likelihood = np.log(expected[:, seen] / expected.sum(axis=1, keepdims=True)) @ counts[seen]
    likely = indices[ln_likelihood > ln_likelihood.max() - 0.5]
    return round(float(indices[ln_likelihood.argmax()]), 2) if np.ptp(likely) < 0.6 else TYPICAL_INDEX


def _effective_exposure(exposure: xr.Dataset) -> Floats:
    return np.asarray(exposure["exposure"].values * np.nan_to_num(exposure["mean_efficiency"].values))


def _over_bins(exposure: xr.Dataset, spectrum: Callable[[Floats], Floats]) -> Floats:
    """∫ J dE = ∫ J E ln 10 d lg E."""
    roots, weights = np.polynomial.legendre.leggauss(16)
    half_width = (exposure["lg_energy_high"].values - exposure["lg_energy_low"].values) / 2
    lg_energy = exposure["lg_energy"].values[:, None] + half_width[:, None] * roots
    return np.asarray(spectrum(lg_energy) * 10**lg_energy @ weights * np.log(10) * half_width)


def _power_law(flux_at_reference: float, lg_reference: float, index: float) -> Callable[[Floats], Floats]:
    if not (0 < flux_at_reference < np.inf and 9 <= lg_reference <= 23 and 0 <= index <= 10):
        raise InputError(
            "A power law needs J0 above 0, lg(E0 / eV) between 9 and 23, and γ of E^(−γ) between 0 and 10."
        )
    return lambda lg_energy: flux_at_reference * 10 ** (-index * (lg_energy - lg_reference))


def _crflux(name: str) -> Callable[[Floats], Floats]:
    known = {key.casefold(): value for key, value in _CRFLUX_MODELS.items()}
    if name.casefold() not in known:
        raise InputError(f"There is no flux model '{name}'. {suggestion(name, _CRFLUX_MODELS)}")
    import crflux.models

    family, variant = known[name.casefold()]
    model = getattr(crflux.models, family)(variant)
    return lambda lg_energy: _PER_M2_S_GEV * model.total_flux(10 ** (lg_energy.ravel() - 9)).reshape(lg_energy.shape)


def _table(exposure: xr.Dataset, **columns: tuple[Any, str, str]) -> xr.Dataset:
    table = exposure[[name for name in exposure.attrs["table_columns"].split() if name in exposure]]
    table.attrs = {key: exposure.attrs[key] for key in ("statistic", "constants", "standing", "level", "fingerprint")}
    return table.assign({name: described("lg_energy", *column) for name, column in columns.items()})
