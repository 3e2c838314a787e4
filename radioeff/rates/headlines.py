"""The main figures of a rate and of a scan in words, for the terminal and the design study alike."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from radioeff.diagnostics.scans import loosest_must_win
from radioeff.labels import BAND
from radioeff.progress import Summary, rounded
from radioeff.rates.scan_points import aim_of
from radioeff.rates.variables import (
    ACCIDENTALS,
    MEASURED_PER_YEAR,
    PER_DAY,
    PER_YEAR,
    THRESHOLDS,
    TOTAL_MEASURED,
    TOTAL_RESOLUTIONS,
    TOTALS_ALONE,
    bounds_of,
)
from radioeff.workflow.trigger import UNKNOWN, has_host

NOT_MEASURED = "not measured: too few showers pass the cuts or, for Xmax, the error is near the prior"


def headlines(result: xr.Dataset) -> Summary:
    """Return the figures that a proposal quotes, and what they count."""
    lines = {"Triggered": _events(result, PER_DAY, PER_YEAR)}
    if result[PER_DAY] > 0:
        below = (_below_threshold(result, name, share) for name, share in THRESHOLDS.items())
        lines["Threshold"] = "of the triggered events, {},\n  and {}.".format(*below)
    if TOTALS_ALONE[0] in result:
        lines["Limit"] = _limit_in_words(result)
    if TOTAL_MEASURED in result:
        lines["Measured"] = _events(result, TOTAL_MEASURED, MEASURED_PER_YEAR)
        lines["Median resolution"] = resolutions_in_words(result, TOTAL_RESOLUTIONS)
    if not math.isnan(accidentals := float(result[ACCIDENTALS])):
        lines["Accidentals"] = f"{rounded(accidentals)} a day by noise alone."
    elif not has_host(result.attrs):
        lines["Accidentals"] = f"{UNKNOWN}."
    energies, live_percent = result["lg_energy"].values, 100 * float(result["live_fraction"])
    lines["Counted"] = (
        f"lg E {energies[0]:g} to {energies[-1]:g}, live {live_percent:g} % of the year. "
        f"Flux: {result.attrs['flux_model']}."
    )
    return lines | {"Band": f"{result.attrs.get(BAND, 'none; for a systematic one, add [[variations]]')}."}


def _below_threshold(result: xr.Dataset, name: str, share: float) -> str:
    """Return the energy below which this share of the events lies, with any systematic band."""
    low, high = (float(result.get(end, math.nan)) for end in bounds_of(name))
    band = f" (systematic band {low:.2f} to {high:.2f})" if math.isfinite(low + high) else ""
    return f"{100 * share:g} % below lg E {float(result[name]):.2f}{band}"


def _events(result: xr.Dataset, per_day: str, per_year: str) -> str:
    """Return the events a day and a year, and in a second line their systematic band and numerical error."""
    daily, doubts = float(result[per_day]), []
    if f"{per_year}_low" in result:
        a_day, a_year = (" to ".join(rounded(result[end]) for end in bounds_of(name)) for name in (per_day, per_year))
        doubts.append(f"Systematic band: {a_day} a day, {a_year} a year.")
    if daily > 0:
        doubts.append(f"Numerical error: {100 * float(result[per_day + '_error']) / daily:.2g} %.")
    return f"{rounded(daily)} events a day, {rounded(result[per_year])} a year.\n  {' '.join(doubts)}".rstrip()


def _limit_in_words(result: xr.Dataset) -> str:
    """Say which array limits the rate: the one that alone would have fewer events."""
    particles, radio = (float(result[name]) for name in TOTALS_ALONE)
    least, limiting = min((particles, "the particle array"), (radio, "the radio"))
    kept = f" Both together keep {100 * min(float(result[PER_DAY]) / least, 1):.3g} % of the lesser." if least else ""
    return (
        f"{limiting} limits the rate most. Alone, the particles would give {rounded(particles)} events a day, "
        f"and the radio {rounded(radio)}.{kept}"
    )


def has_best_point(scan: xr.Dataset) -> bool:
    """Tell whether the point with the most events is a finding, and does not just have the loosest values."""
    is_open = [size > 1 for key, size in scan["best"].sizes.items() if not loosest_must_win(str(key))]
    return any(is_open) and bool(scan["best"].any())


def best_point_in_words(scan: xr.Dataset) -> str:
    """Return the keys, the events and the accidental triggers of the point of a scan that has the most events."""
    if not scan["best"].any():
        return "No point has any events."
    keys, aim = scan["best"].dims, aim_of(scan)
    best = scan.isel(dict(zip(keys, np.argwhere(scan["best"].values)[0], strict=True)))
    values = ", ".join(f"{key} = {best[key].values}" for key in keys)
    kind = "measured" if aim == TOTAL_MEASURED else "triggered"
    noise = f" and {rounded(best[ACCIDENTALS])} accidentals" if best.get(ACCIDENTALS, math.nan) >= 0 else ""
    one_way = ", ".join(key for key in map(str, keys) if loosest_must_win(key) and scan.sizes[key] > 1)
    return (
        f"{'Best' if has_best_point(scan) else 'Most events'}: {values}, with {rounded(best[aim])} {kind} "
        f"events{noise} a day." + (f" The most generous {one_way} must win, whatever it costs." if one_way else "")
    )


def resolutions_in_words(result: xr.Dataset, names: Sequence[str]) -> str:
    """Return the resolutions in direction, core, energy and Xmax, which have these names, and what they rest on."""
    labels = (("direction", 1, "deg"), ("core", 1, "m"), ("energy", 100, "%"), ("Xmax", 1, "g/cm2"))
    listed = (
        f"{label} {rounded(factor * result[name])} {unit}" if math.isfinite(result[name]) else f"{label} not measured"
        for name, (label, factor, unit) in zip(names, labels, strict=True)
    )
    return f"{', '.join(listed)}. This is {result.attrs['resolution']}."
