"""Warnings about a rate: that it is empty, that its grid cuts events off, or that it is less precise than was asked.

An optimised layout is judged by its rate, and a flux by the events in its bins, so their warnings are here too.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.spectra import Spectrum, lg_range_of, per_lg_energy
from radioeff.diagnostics.tested_range import NOTABLE_SHARE
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow

_LARGEST_ZENITH_DEG = 87.0  # no footprint is tested beyond it
_STEPS_PER_BIN = 50


def rare_trigger_warnings(events_per_day: float, has_sampled_trigger: bool) -> list[str]:
    """Warn if nothing triggers, or if none of the showers did that were drawn for the mean number of hits."""
    if events_per_day <= 0:
        return ["No shower on this grid triggers the array. Check the threshold, the trigger and grid.lg_energy."]
    if has_sampled_trigger:
        return []
    return [
        "Triggers are so rare that none of the showers sampled for mean_hits had one, so mean_hits has no value. "
        "The rate is not affected."
    ]


def energy_range_warnings(lg_energy: Floats, events_per_lg_energy: Floats, total: float) -> list[str]:
    """Return a warning for each end of the energy grid that cuts off a notable share of the `total` events.

    The events beyond the grid are estimated as if the rate went on falling exponentially, as over the last step.
    """
    found, ln_events = [], np.log(np.maximum(events_per_lg_energy, 1e-300))
    for side, end, inner in (("below", 0, 1), ("above", -1, -2)):
        fall = (ln_events[inner] - ln_events[end]) / abs(lg_energy[inner] - lg_energy[end])
        if (beyond := events_per_lg_energy[end] / max(fall, 1e-9) / total) > NOTABLE_SHARE:
            how_many = f"roughly {beyond:.0%} more events" if beyond < 1 else "perhaps more events than it holds"
            found.append(
                f"The energy grid cuts off part of the rate: {side} lg E {lg_energy[end]:g} there are {how_many}. "
                "Widen grid.lg_energy, unless that limit is meant."
            )
    return found


def zenith_range_warnings(
    workflow: Workflow, inside: float, total_between: Callable[[float, float], float], counts_events: bool
) -> list[str]:
    """Return a warning for each end of the zenith range that cuts off a notable share of the events or the aperture.

    The rate `inside` a zenith range says little about the rate outside: a sparse array may see nothing up to 50°, and
    hundreds of showers a day at 80°. So `total_between` is asked for an estimate between two other angles. Angles
    outside the range that a footprint states are not tried, since it tells nothing about them.
    """
    stated_low, stated_high = workflow.settings.footprint.zenith_range_deg or (0.0, _LARGEST_ZENITH_DEG)
    what, unit = ("rate", "events a day") if counts_events else ("aperture", "km2 sr")
    found = []
    for low, high, advice in (
        (stated_low, workflow.grid.zenith[0], "Lower grid.zenith_min_deg"),
        (workflow.grid.zenith[-1], min(stated_high, _LARGEST_ZENITH_DEG), "Raise grid.zenith_max_deg"),
    ):
        if low < high and (outside := total_between(low, high)) > NOTABLE_SHARE * inside:
            found.append(
                f"The zenith range cuts off part of the {what}: from {low:g} to {high:g} deg there are roughly "
                f"{_rounded(outside)} more {unit}, against {_rounded(inside)} within it. "
                f"{advice}, unless that limit is meant."
            )
    return found


def _rounded(value: float) -> str:
    """Return a number with two significant digits and no exponent."""
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def precision_warnings(relative_error: float, precision: float) -> list[str]:
    """Warn if a result is less precise than was asked."""
    if relative_error > precision:
        return [f"The numerical error came down to {relative_error:.2%} only, and not to {precision:.2%}."]
    return []


def measured_warnings(rate: xr.Dataset, precision: float) -> list[str]:
    """Return a warning if no shower is measured, or if the total of the measured ones missed the precision."""
    name = "total_measured_per_day"
    if name not in rate or rate["total_events_per_day"] <= 0:
        return []
    total, error = float(rate[name]), float(rate[f"{name}_error"])
    if total <= 0:
        return ["None of the sampled showers passes the cuts of [reconstruction]. Loosen them, or add antennas."]
    if error > precision * total:
        return [f"The numerical error of {name} came down to {error / total:.2%} only, not to {precision:.2%}."]
    return []


def extrapolation_warnings(lg_range: tuple[float, float], lg_energy: Floats, events: Floats) -> list[str]:
    """Return a warning if a notable share of the events, given at fine steps in lg E, is outside a spectrum's range."""
    low, high = lg_range
    outside = events[(lg_energy < low) | (lg_energy > high)].sum()
    if events.sum() <= 0 or (share := outside / events.sum()) < NOTABLE_SHARE:
        return []
    return [
        f"Showers outside the spectrum's range, lg E {low:.4g} to {high:.4g}, give {share:.0%} of the events. "
        "Their flux is extrapolated. Choose a spectrum that covers them, or narrow the energies."
    ]


def expected_event_warnings(expected: xr.Dataset, spectrum: Spectrum) -> list[str]:
    """Warn if a notable share of the result of `expected_events` lies outside the spectrum's range."""
    low, high = (expected[name].values[:, None] for name in ("lg_energy_low", "lg_energy_high"))
    lg_energy = low + (high - low) * (np.arange(_STEPS_PER_BIN) + 0.5) / _STEPS_PER_BIN
    shape = per_lg_energy(spectrum, lg_energy)
    events = np.nan_to_num(expected["events"].values[:, None] * shape / shape.sum(axis=1, keepdims=True))
    return extrapolation_warnings(lg_range_of(spectrum), lg_energy, events)


def empty_bin_warnings(flux_per_event: Floats) -> list[str]:
    """Warn of the bins of a flux that have no exposure, which are those with NaN here."""
    empty = np.isnan(flux_per_event).sum()
    return [f"{empty} bin(s) have no exposure: the cut leaves no sky. Lower --level to use them."] if empty else []


def gain_warnings(layouts: xr.Dataset, workflow: Workflow) -> list[str]:
    """Warn if the result of `optimise` shows no gain over the best hexagonal grid."""
    if "hexagonal" not in layouts["layout"].values:
        return ["No hexagonal grid of so many antennas fits this ground, so there is none to compare with."]
    grid = f"the hexagonal grid of {layouts.attrs['hexagonal_spacing_m']:.0f} m"
    hexagonal = layouts.sel(layout="hexagonal")
    if hexagonal["objective"] <= 0:
        counted = "was measured by" if workflow.settings.reconstruction else "triggered"
        return [f"No shower {counted} {grid}, so the gain over it has no value."]
    gain, error = float(hexagonal["gain"]) / 100, float(hexagonal["gain_error"]) / 100
    return [f"There is no gain over {grid}: {gain:+.1%} ± {error:.1%}."] if gain <= error else []
