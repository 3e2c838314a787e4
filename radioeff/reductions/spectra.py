"""Models of the cosmic-ray flux. A spectrum is a function from lg(E / eV) to the differential flux J in FLUX_UNITS."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from radioeff.errors import InputError, suggestion
from radioeff.formats.tables.periods import YEAR_S
from radioeff.numeric_types import Floats

Spectrum: TypeAlias = Callable[[Floats], Floats]
FLUX_UNITS = "km-2 sr-1 yr-1 eV-1"
TRIED_INDICES = np.linspace(0.0, 8.0, 801)  # the spectral indices γ at which a likelihood is evaluated
_ONE_SIGMA_DROP = 0.5  # of ln L from its maximum
_WIDEST_INDEX_INTERVAL = 0.6
# Unless asked, crflux leaves the two groups beyond iron (Te and Hg) out of GST's total: up to 40 % of the flux.
_CRFLUX_MODELS: dict[str, tuple[str, dict[str, str | bool]]] = {
    "H3a": ("HillasGaisser2012", {"model": "H3a"}),
    "H4a": ("HillasGaisser2012", {"model": "H4a"}),
    "GST3": ("GaisserStanevTilav", {"model": "3-gen", "include_heavy_in_total": True}),
    "GST4": ("GaisserStanevTilav", {"model": "4-gen", "include_heavy_in_total": True}),
}
_PER_M2_S_GEV = 1e6 * YEAR_S / 1e9  # converts from m-2 sr-1 s-1 GeV-1 to FLUX_UNITS


def spectrum_of(model: str | None, law: tuple[float, float, float] | None) -> Spectrum:
    """Return the spectrum of a named model of the crflux package, or of a power law (J0, lg E0, γ)."""
    if (model is None) == (law is None):
        raise InputError("Give either a crflux model or a power law.")
    return _crflux(str(model)) if law is None else power_law(*map(float, law))


def per_lg_energy(spectrum: Spectrum, lg_energy: Floats) -> Floats:
    """Return the flux per unit of lg E, which is J E ln 10."""
    return np.asarray(spectrum(lg_energy) * 10**lg_energy * np.log(10))


def power_law(flux_at_reference: float, lg_reference: float, index: float) -> Spectrum:
    """Return the spectrum J = J0 (E / E0)^(−γ), given J0, lg(E0 / eV) and the index γ."""
    if not (0 < flux_at_reference < np.inf and 9 <= lg_reference <= 23 and 0 <= index <= 10):
        raise InputError(
            "A power law needs J0 above 0, lg(E0 / eV) between 9 and 23, and γ of E^(−γ) between 0 and 10."
        )
    return lambda lg_energy: flux_at_reference * 10 ** (-index * (lg_energy - lg_reference))


def likeliest_index(ln_likelihood: Floats, otherwise: float) -> float:
    """Return the spectral index of greatest likelihood, given ln L at each of TRIED_INDICES.

    If the likelihood does not fix the index to better than ±0.3, return `otherwise`.
    """
    likely = TRIED_INDICES[ln_likelihood > ln_likelihood.max() - _ONE_SIGMA_DROP]
    return float(TRIED_INDICES[ln_likelihood.argmax()]) if np.ptp(likely) < _WIDEST_INDEX_INTERVAL else otherwise


def _crflux(name: str) -> Spectrum:
    """Return a crflux model's all-particle flux: the sum of all mass groups at the same energy per nucleus."""
    known = {key.casefold(): value for key, value in _CRFLUX_MODELS.items()}
    if name.casefold() not in known:
        raise InputError(f"There is no flux model '{name}'. {suggestion(name, _CRFLUX_MODELS)}")
    import crflux.models

    family, options = known[name.casefold()]
    model = getattr(crflux.models, family)(**options)
    # crflux takes energies in GeV, which is 10⁹ eV.
    return lambda lg_energy: _PER_M2_S_GEV * model.total_flux(10 ** (lg_energy.ravel() - 9)).reshape(lg_energy.shape)
