"""Give a measured flux its systematic budget: how far each source may shift it down and up, relative to its value.

Each source has a few cases, such as pure protons and pure iron. The events and the cuts stay the same in all of them.
A source's shifts are the least and the greatest over its cases and the nominal one. The sources are taken as
independent, and so add in quadrature, the downward and the upward shifts apart. One that was not assessed has NaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from radioeff.errors import InputError, short_list, warn
from radioeff.fluxes.contributions import PURE_PRIMARIES
from radioeff.fluxes.conversion import Conversion
from radioeff.fluxes.flux_table import FLUX
from radioeff.fluxes.migration import migrations_at_scales
from radioeff.labels import BUDGET, BUDGET_ROWS
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

_SIGMA_DOUBT = 0.2  # the assumed relative uncertainty of the resolution's sigma
_MOST_ENERGY_SCALE = 0.5

# A source is the flux of each of its cases over the nominal flux, as case × bin, and the words that describe them. If
# it was not assessed, it has no cases, and the words say what it needs.
_Source = tuple[Sequence[Floats], str]


def with_budget(
    table: xr.Dataset,
    nominal: Conversion,
    workflow: Callable[[], Workflow],
    energy_scale: float | None,
    radio_energy: bool,
) -> xr.Dataset:
    """Return the flux's table with two columns for each source and for the total, and a note that explains them.

    `workflow` is called only for an energy scale, since nothing else needs it.
    """
    if energy_scale is not None and not 0 <= energy_scale <= _MOST_ENERGY_SCALE:
        raise InputError(
            f"--energy-scale is {energy_scale}, but must be between 0 and {_MOST_ENERGY_SCALE}: the relative "
            "uncertainty of the energies, such as 0.14 for 14 %."
        )
    if radio_energy and energy_scale is None:
        raise InputError("--radio-energy needs --energy-scale, the uncertainty of the radio signal's calibration.")
    sources = [
        _variations(nominal, workflow().settings.variations if radio_energy else []),
        _composition(nominal.response.exposure),
        _resolution(nominal),
        _energy_scale(nominal, workflow, energy_scale, radio_energy),
    ]
    unknown = np.full((2, len(nominal.counts)), np.nan)
    rows = [_down_and_up(cases) if cases else unknown for cases, _ in sources]
    assessed = [row for row in rows if row is not unknown]
    rows.append(np.linalg.norm(assessed, axis=0) * [[-1], [1]] if assessed else unknown)
    words = [words if cases else f"not assessed; it needs {words}" for cases, words in sources]
    words.append(f"{len(assessed)} of these {len(sources)} sources in quadrature, down and up apart")

    columns = {
        name: np.where(np.isnan(nominal.flux_per_event), np.nan, shift + 0.0)  # the sum turns −0 into 0
        for names, row in zip(BUDGET_ROWS.values(), rows, strict=True)
        for name, shift in zip(names, row, strict=True)
    }
    note = ". ".join(f"{source.capitalize()}: {text}" for source, text in zip(BUDGET_ROWS, words, strict=True))
    return table.assign(FLUX.along("lg_energy", **columns)).assign_attrs({BUDGET: note})


def _variations(nominal: Conversion, of_radio_energy: list[VariationKeys]) -> _Source:
    """Return the workflow's variations and its host's uncertainty, except what the energy scale already holds.

    `of_radio_energy` are the workflow's variations if the energies come from the radio signal, and otherwise empty.
    """
    of_field = [one for one in of_radio_energy if one.field_scale != 1]
    left_out = [one.name for one in of_field if one == VariationKeys(name=one.name, field_scale=one.field_scale)]
    if twice := [one.name for one in of_field if one.name not in left_out]:
        warn(
            "With --radio-energy the energy scale holds the field's scale, so the field_scale of "
            f"{short_list(twice)} is counted twice in the budget. Remove that key, and repeat the exposure."
        )
    names = nominal.response.exposure["variation"].values[1:].tolist() if nominal.varied else []
    cases = {name: case for name, case in zip(names, nominal.varied, strict=True) if name not in left_out}
    if not cases:
        return [], "an exposure with [[variations]]" + (" of more than field_scale" if left_out else "")
    ratios = [case.flux_per_event / nominal.flux_per_event for case in cases.values()]
    return ratios, f"the range over {', '.join(cases)}"


def _composition(exposure: xr.Dataset) -> _Source:
    if not PURE_PRIMARIES.keys() <= exposure.keys():
        return [], "a new exposure whose --composition has protons and iron"
    return [(1 / exposure[name]).values for name in PURE_PRIMARIES], "the efficiency of pure protons and iron"


def _resolution(nominal: Conversion) -> _Source:
    if (migration := nominal.response.migration) is None:
        return [], "--energy-resolution"
    resolution = migration.resolution
    changed = [replace(resolution, sigma=resolution.sigma * (1 + sign * _SIGMA_DOUBT)) for sign in (-1, 1)]
    cases = [nominal.with_migration(replace(migration, resolution=one)) for one in changed]
    ratios = [case.flux_per_event / nominal.flux_per_event for case in cases]
    return ratios, f"sigma changed by an assumed {100 * _SIGMA_DOUBT:g} % of itself"


def _energy_scale(
    nominal: Conversion, workflow: Callable[[], Workflow], energy_scale: float | None, radio_energy: bool
) -> _Source:
    """Return the flux at the same energies, if the showers have 1 ± energy_scale times the energy given to them.

    For a scale s, the counts and the changed efficiency give a flux J in the given energy. The flux in the true
    energy E is then J(E / s) / s, which is s^(γ − 1) J(E) for a power law.
    """
    if energy_scale is None:
        return [], "--energy-scale"
    scales, response = [1 - energy_scale, 1 + energy_scale], nominal.response
    migrations = migrations_at_scales(response.exposure, workflow(), response.migration, scales, radio_energy)
    fluxes = []
    for scale, case in zip([1.0, *scales], map(nominal.with_migration, migrations), strict=True):
        shift = case.spectrum(response.centres - np.log10(scale)) / case.spectrum(response.centres)
        fluxes.append(case.flux_per_event * shift / scale)
    origin = (
        "from the radio signal, so it holds the field's scale"
        if radio_energy
        else "that do not come from the radio signal (if yours do, add --radio-energy)"
    )
    return [flux / fluxes[0] for flux in fluxes[1:]], f"{100 * energy_scale:g} %, for energies {origin}"


def _down_and_up(cases: Sequence[Floats]) -> Floats:
    """Return the least and the greatest relative shift, as 2 × bin. A case that detects nothing sets no upper bound."""
    shifts = np.where(np.isnan(cases), np.inf, cases) - 1
    return np.array([shifts.min(axis=0, initial=0.0), shifts.max(axis=0, initial=0.0)])
