"""Convert between a spectrum and the number of selected events in each bin. Arrays have one value for each bin.

The count in an energy bin is N = exposure × mean efficiency × ∫ J dE, where J is the differential flux (compare Lenok
and Schröder, arXiv:2208.07233, section 5). A spectrum is J as a function of lg(E / eV). To quote J at a bin's centre,
the shape of the spectrum within the bin must be assumed or fitted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from radioeff.cosmic_rays.spectra import TRIED_INDICES, Spectrum, likeliest_index, per_lg_energy, power_law
from radioeff.fluxes.band import varied_exposures
from radioeff.fluxes.bins import LG_PIVOT, TYPICAL_INDEX, effective_exposure
from radioeff.fluxes.migration import Migration
from radioeff.numeric_types import Floats, Ints

_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(16)
_GAIN_FOR_A_BREAK = 5.0  # in ln L; chance gives less 99 times in 100
_FEWEST_BINS_FOR_A_BREAK = 4  # two indices, the break and the normalisation are free
_BREAKS_TRIED = 5  # starting values of the fit, whose likelihood can have several maxima


class Response:
    """A response turns a spectrum into counts. A migration, if one is given, accounts for the energy resolution."""

    def __init__(self, exposure: xr.Dataset, migration: Migration | None = None) -> None:
        self.exposure, self.migration, self._effective = exposure, migration, effective_exposure(exposure)
        self.centres, self.low, self.high = (exposure[f"lg_energy{end}"].values for end in ("", "_low", "_high"))

    @property
    def varied(self) -> list["Response"]:
        """Return the response under each of the workflow's variations."""
        exposures = varied_exposures(self.exposure)
        return list(map(Response, exposures, self.migration.varied if self.migration else [None] * len(exposures)))

    def counts(self, spectrum: Spectrum) -> Floats:
        """Return the expected number of selected events."""
        return self.migration.counts(spectrum) if self.migration else self._effective * self.over_bins(spectrum)

    def over_bins(self, spectrum: Spectrum) -> Floats:
        """Return ∫ J dE over each bin, by Gauss-Legendre quadrature in lg E."""
        half_width = (self.high - self.low) / 2
        lg_energy = self.centres[:, None] + half_width[:, None] * _ROOTS
        return np.asarray(per_lg_energy(spectrum, lg_energy) @ _ROOT_WEIGHTS * half_width)


@dataclass(frozen=True)
class _BrokenPowerLaw:
    """This spectrum is E^(−γ), with one index γ below a break and another above. It is 1 at the break."""

    index_below: float
    index_above: float
    lg_break: float = LG_PIVOT

    def index_at(self, lg_energy: Floats) -> Floats:
        return np.where(lg_energy < self.lg_break, self.index_below, self.index_above)

    def __call__(self, lg_energy: Floats) -> Floats:
        return np.asarray(10 ** (-self.index_at(lg_energy) * (lg_energy - self.lg_break)))


@dataclass(frozen=True, eq=False)
class Conversion:
    """A conversion gives the flux that one event stands for. A bin with no exposure has NaN."""

    response: Response
    counts: Ints
    spectral_index: float | None  # None has the spectrum fitted to the counts

    @cached_property
    def varied(self) -> list["Conversion"]:
        """Return the conversion of the same counts under each of the workflow's variations."""
        return [replace(self, response=response) for response in self.response.varied]

    def with_migration(self, migration: Migration) -> "Conversion":
        return replace(self, response=Response(self.response.exposure, migration))

    @cached_property
    def spectrum(self) -> Spectrum:
        """Return the shape that is assumed or fitted."""
        if self.spectral_index is None:
            return _fitted_spectrum(self.response, self.counts)
        return power_law(1.0, LG_PIVOT, self.spectral_index)

    @property
    def indices(self) -> Floats:
        """Return the spectrum's index γ in each bin."""
        if isinstance(self.spectrum, _BrokenPowerLaw):
            return self.spectrum.index_at(self.response.centres).round(2)
        return np.full(len(self.counts), self.spectral_index)

    @property
    def flux_per_event(self) -> Floats:
        """Return the flux at the bin's centre."""
        return self.spectrum(self.response.centres) / self._expected

    @property
    def average_per_event(self) -> Floats:
        """Return the flux averaged over the bin's width in energy."""
        width_ev = 10**self.response.high - 10**self.response.low
        return np.asarray(self.response.over_bins(self.spectrum) / width_ev / self._expected)

    @cached_property
    def _expected(self) -> Floats:
        expected = self.response.counts(self.spectrum)
        return np.where(expected > 0, expected, np.nan)


def _fitted_spectrum(response: Response, counts: Ints) -> _BrokenPowerLaw:
    """Fit the shape of the spectrum to the counts, by maximising their multinomial likelihood.

    The result has a break only with a migration, and if that fits clearly better. If the counts leave the index open,
    it is the one found without the migration, or else the typical one.
    """
    index = _fitted_spectrum(Response(response.exposure), counts).index_below if response.migration else TYPICAL_INDEX
    has_events = (counts > 0) & (response.counts(_BrokenPowerLaw(index, index)) > 0)
    if has_events.sum() < 2:
        return _BrokenPowerLaw(index, index)

    def negative_ln_likelihood(parameters: list[float]) -> float:
        expected = response.counts(_BrokenPowerLaw(*parameters))
        return float(-counts[has_events] @ np.log(expected[has_events] / expected.sum()))

    without_break = np.array([negative_ln_likelihood([tried, tried]) for tried in TRIED_INDICES])
    index = likeliest_index(-without_break, index)
    if response.migration and has_events.sum() >= _FEWEST_BINS_FOR_A_BREAK:
        low, high = response.centres[has_events][[0, -1]]
        bounds = [(0.0, TRIED_INDICES[-1]), (0.0, TRIED_INDICES[-1]), (low, high)]
        fits = [
            minimize(negative_ln_likelihood, [index, index, start], method="Powell", bounds=bounds, tol=1e-9)
            for start in np.linspace(low, high, _BREAKS_TRIED + 2)[1:-1]
        ]
        if (best := min(fits, key=lambda fit: fit.fun)).fun < without_break.min() - _GAIN_FOR_A_BREAK:
            return _BrokenPowerLaw(*best.x)
    return _BrokenPowerLaw(index, index)
