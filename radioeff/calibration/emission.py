"""Fitting the emission model's scale and spreads to simulated peak fields. The footprint's shape is not fitted.

`scale` multiplies every predicted peak. `shower_spread` is the relative scatter that all antennas of a shower share,
and `spread` is the scatter of each antenna on its own.
"""

import dataclasses

import numpy as np

from radioeff.calibration.fit import FIT, LARGEST_SPREAD, Fit, spreads_of
from radioeff.calibration.library import LibraryShower, fingerprint
from radioeff.engine.engine import field_uv_m
from radioeff.errors import InputError, warn
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.view import view_from
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow

_FEWEST_SHOWERS = 3
# Peaks below this share of a shower's largest predicted one may be noise from the simulation's particle thinning.
_ABOVE_THINNING_NOISE = 0.03
_PLAUSIBLE_FACTOR = 1.4  # the most by which simulation codes and primaries are assumed to differ


def fit_emission(
    form: EmissionFootprint,
    showers: list[LibraryShower],
    signals_uv_m: Floats,
    start: Workflow,
    distance_m: tuple[float, float],
) -> Fit:
    """Fit scale and spreads to the ratios of simulated to predicted peaks.

    `form` is the footprint of the workflow `start`. `signals_uv_m` has an entry per row of the showers' table, and
    `distance_m` is the range of distances from the shower axis to use.
    """
    used, ratios, distances_m = [], [], []
    for simulated in showers:
        detector = dataclasses.replace(start.detector.with_antennas(simulated.antennas_m), site=simulated.site)
        predicted = field_uv_m(detector, simulated.shower)
        r_m = view_from(simulated.antennas_m, simulated.shower, simulated.site).axis_distance_m
        # A cut on the simulated signal would keep upward fluctuations only.
        kept = (predicted > _ABOVE_THINNING_NOISE * predicted.max()) & (r_m >= distance_m[0]) & (r_m <= distance_m[1])
        if signals_uv_m[simulated.rows][kept].any():
            used.append(simulated)
            ratios.append(signals_uv_m[simulated.rows][kept] / predicted[kept])
            distances_m.append(r_m[kept])
    if sum(len(of_shower) > 1 for of_shower in ratios) < _FEWEST_SHOWERS:
        raise InputError(
            f"The fit needs {_FEWEST_SHOWERS} showers with an Xmax and several antennas within --distance. Add some."
        )
    fitted, errors = spreads_of(ratios)
    band = "{:g} to {:g} MHz".format(*form.band_mhz)
    if max(fitted.spread, fitted.shower_spread) > LARGEST_SPREAD:
        raise InputError(
            f"The emission model misses these showers by {max(fitted.spread, fitted.shower_spread):.0%} (RMS). "
            f"Check units, frame and site, and that the peaks are for {band}."
        )
    scale = form.scale * fitted.median
    if not 1 / _PLAUSIBLE_FACTOR <= scale <= _PLAUSIBLE_FACTOR:
        warn(
            f"These peaks are {scale:.2g} times the emission model's, which is more than simulation codes differ. "
            f"Check their unit, the site, and that they are for {band}."
        )

    ratio, r_m = np.concatenate(ratios) / fitted.median, np.concatenate(distances_m)
    counts = [len(of_shower) for of_shower in ratios]
    lg_energy, xmax, zenith, *_ = np.repeat([simulated.shower for simulated in used], counts, axis=0).T
    data_hash = fingerprint([ratio, lg_energy, xmax, zenith])
    values = dataclasses.asdict(form) | {"scale": scale, "spread": fitted.spread, "shower_spread": fitted.shower_spread}
    uncertainties = {
        "scale": form.scale * errors.median,
        "spread": errors.spread,
        "shower_spread": errors.shower_spread,
    }
    standing = {name: start.standing.get(f"footprint.{name}", "user") for name in values}
    standing |= dict.fromkeys(uncertainties, f"fitted to data {data_hash}")
    remarks = [
        f"Fitted to {len(ratio)} signals of {len(used)} showers (data {data_hash}) in {band}.",
        "Errors are one standard deviation. The constants of the footprint's shape are not fitted.",
    ]
    further = {"model": start.settings.footprint.model, "band_mhz": values.pop("band_mhz")}
    rows = FIT.along("row", ratio=ratio, axis_distance=r_m, lg_energy=lg_energy, zenith=zenith, xmax=xmax)
    return Fit("footprint", values, uncertainties, standing, further, remarks, rows)
