"""Choosing the fit for a workflow's footprint, which is its model of the peak field at an antenna."""

import math
from collections.abc import Callable

from radioeff.calibration.emission import fit_emission
from radioeff.calibration.fit import Fit
from radioeff.calibration.gaussian import fit_gaussian
from radioeff.calibration.library import LibraryShower
from radioeff.errors import InputError, short_list, warn
from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.numeric_types import Floats
from radioeff.workflow.resolved import Workflow

_FITS: dict[type, Callable[..., Fit]] = {GaussianFootprint: fit_gaussian, EmissionFootprint: fit_emission}


def fit_footprint(
    showers: list[LibraryShower], signals_uv_m: Floats, start: Workflow, distance_m: tuple[float, float]
) -> Fit:
    """Fit the footprint of the workflow `start` to the showers that have an Xmax.

    `signals_uv_m` holds the simulated peak of every row of the showers' table. `distance_m` is the range of
    distances from the shower axis to use.
    """
    if type(start.footprint) not in _FITS:
        raise InputError("Only a built-in footprint can be fitted. Start from a workflow that has one.")
    if unknown := [simulated.name for simulated in showers if math.isnan(simulated.shower.xmax_g_cm2)]:
        warn(f"{len(unknown)} shower(s) have no Xmax and are left out of the fit: {short_list(unknown)}.")
    showers = [simulated for simulated in showers if not math.isnan(simulated.shower.xmax_g_cm2)]
    return _FITS[type(start.footprint)](start.footprint, showers, signals_uv_m, start, distance_m)
