"""Fitting the emission model's scale and spreads to simulated peaks. Its shape stays."""

import dataclasses
import math

import numpy as np
import xarray as xr

from radioeff.calibration.fit import fit_result, residual_rows
from radioeff.calibration.library import LibraryShower, fingerprint
from radioeff.calibration.spreads import spreads_of
from radioeff.engine.engine import field_uv_m
from radioeff.errors import InputError, warn
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.view import view_from
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow

_FEWEST_SHOWERS = 3
_ABOVE_THINNING_NOISE = 0.03  # of a shower's largest predicted peak
_PLAUSIBLE_FACTOR = 1.4  # between simulation codes and primaries


def fit_emission(
    form: EmissionFootprint,
    showers: list[LibraryShower],
    signals_uv_m: Floats,
    start: Workflow,
    distance_m: tuple[float, float],
) -> xr.Dataset:
    used, ratios, distances_m = [], [], []
    for one in showers:
        detector = dataclasses.replace(start.detector.with_antennas(one.antennas_m), site=one.site)
        predicted, r_m = (
            field_uv_m(detector, one.shower),
            view_from(one.antennas_m, one.shower, one.site).axis_distance_m,
        )
        # A cut on the simulated signal would keep upward fluctuations only.
        kept = (predicted > _ABOVE_THINNING_NOISE * predicted.max()) & (r_m >= distance_m[0]) & (r_m <= distance_m[1])
        if signals_uv_m[one.rows][kept].any():
            used.append(one)
            ratios.append(signals_uv_m[one.rows][kept] / predicted[kept])
            distances_m.append(r_m[kept])
    if sum(len(one) > 1 for one in ratios) < _FEWEST_SHOWERS:
        raise InputError(
            f"The fit needs {_FEWEST_SHOWERS} showers with an Xmax and several antennas within --distance. Add some."
        )
    fitted, errors = spreads_of(ratios)
    low, high = form.band_mhz
    if max(fitted.spread, fitted.shower_spread) > 0.6:
        raise InputError(
            f"The emission model misses these showers by {max(fitted.spread, fitted.shower_spread):.0%} (RMS). "
            f"Check units, frame and site, and that the peaks are for {low:g} to {high:g} MHz."
        )
    if abs(math.log(form.scale * fitted.median)) > math.log(_PLAUSIBLE_FACTOR):
        warn(
            f"These peaks are {form.scale * fitted.median:.2g} times the emission model's, which is more than "
            f"simulation codes differ. Check their unit, the site, and that they are for {low:g} to {high:g} MHz."
        )

    ratio, counts = np.concatenate(ratios) / fitted.median, [len(one) for one in ratios]
    lg_energy, xmax, zenith, *_ = np.repeat([one.shower for one in used], counts, axis=0).T
    mark = fingerprint([ratio, lg_energy, xmax, zenith])
    values = dataclasses.asdict(form) | {"scale": form.scale * fitted.median}
    values |= {"spread": fitted.spread, "shower_spread": fitted.shower_spread}
    uncertainties = {
        "scale": form.scale * errors.median,
        "spread": errors.spread,
        "shower_spread": errors.shower_spread,
    }
    standing = {name: start.standing.get(f"footprint.{name}", "user") for name in values}
    standing |= dict.fromkeys(uncertainties, f"fitted to data {mark}")
    remarks = [
        f"Fitted to {len(ratio)} signals of {len(used)} showers (data {mark}) in {low:g} to {high:g} MHz.",
        "Errors are one standard deviation. The constants of the footprint's shape are not fitted.",
    ]
    further = {"model": start.settings.footprint.model, "band_mhz": values.pop("band_mhz")}
    rows = residual_rows(ratio, np.concatenate(distances_m), lg_energy, zenith, xmax)
    return fit_result("footprint", values, uncertainties, standing, further, remarks, rows)
