"""Fitting a built-in footprint to simulated peaks."""

import math
from collections.abc import Callable

import xarray as xr

from radioeff.calibration.emission import fit_emission
from radioeff.calibration.gaussian import fit_gaussian
from radioeff.calibration.library import LibraryShower
from radioeff.errors import InputError, short_list, warn
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow

_FITS: dict[type, Callable[..., xr.Dataset]] = {GaussianFootprint: fit_gaussian, EmissionFootprint: fit_emission}


def fit_footprint(
    showers: list[LibraryShower], signals_uv_m: Floats, start: Workflow, distance_m: tuple[float, float]
) -> xr.Dataset:
    if type(start.footprint) not in _FITS:
        raise InputError("Only a built-in footprint can be fitted. Start from a workflow that has one.")
    if unknown := [one.name for one in showers if math.isnan(one.shower.xmax_g_cm2)]:
        warn(f"{len(unknown)} shower(s) have no Xmax and are left out of the fit: {short_list(unknown)}.")
    showers = [one for one in showers if not math.isnan(one.shower.xmax_g_cm2)]
    return _FITS[type(start.footprint)](start.footprint, showers, signals_uv_m, start, distance_m)
