"""The warning that a grid is too coarse for its apertures or exposures, with finer steps that should be enough.

The numerical error has one part from the spacing of the cores, and one from the spacing of the directions in the sky
maps. In this file, a share is an error relative to its value, and `full` is the result if every shower were
detected.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radioeff.diagnostics.tested_range import MOST_DOUBTFUL, NEGLIGIBLE
from radioeff.numeric_types import Bools, Floats
from radioeff.reductions.error import APERTURES, SAFETY, ErrorEstimator
from radioeff.reductions.reducer import Reducer, has_levels
from radioeff.workflow.grid import good_step_m
from radioeff.workflow.resolved import Workflow

_MOST_ERROR = 0.02  # a larger relative error makes a value doubtful
# The edge of a circle or a region moves with the smallest change of the map, so a few per cent are usual for those.
_MOST_ERROR_OF_A_CUT = 0.1
# The suggested steps aim at these relative errors from the cores and from the directions.
_AIM_FOR_CORES, _AIM_FOR_SKY = 0.012, 0.004
_MOST_REFINEMENT = 6.0  # a step is divided by at most this factor
_MAPS_EXAMINED = 12  # the causes are examined for this many of the worst apertures


class _Uncertain(NamedTuple):
    """One aperture whose numerical error is too large, with its variable's name and its index along each dimension."""

    share: float
    name: str
    indices: dict[str, int]
    value: float
    error: float


def too_uncertain(values: Floats, errors: Floats, full: float, most_error: float = _MOST_ERROR) -> Bools:
    """Return which results have a large relative error and are not negligibly small."""
    return np.asarray((errors > most_error * values) & (values + errors > NEGLIGIBLE * full))


def uncertain_rows(table: xr.Dataset, name: str, full: float) -> dict[str, Bools]:
    """Return the cause in words, with the rows in which the aperture `name` is so uncertain that they get a mark."""
    most_error = _MOST_ERROR_OF_A_CUT if has_levels(name) else _MOST_ERROR
    rows = too_uncertain(table[name].values, table[f"{name}_error"].values, full, most_error)
    return {f"a numerical error above {100 * most_error:g} % in {name}": rows}


def aperture_warnings(reduced: xr.Dataset, workflow: Workflow) -> list[str]:
    """Return a warning if the apertures in `reduced` are too uncertain as a whole, or else an empty list.

    They are so if any `aperture_total` is too uncertain, or more than a few of all the apertures are. A circle or a
    region near the threshold jumps with the smallest change of the map, so a few of those get no warning.
    """
    if "control_efficiency" not in reduced:
        return []
    reducer = Reducer.behind(reduced)
    full = reducer.full_km2_sr
    uncertain = {name: too_uncertain(reduced[name].values, reduced[f"{name}_error"].values, full) for name in APERTURES}
    share_uncertain = np.concatenate([marks.ravel() for marks in uncertain.values()]).mean()
    if share_uncertain <= MOST_DOUBTFUL and not uncertain["aperture_total"].any():
        return []
    found = []
    for name in APERTURES:
        values, errors = reduced[name].values, reduced[f"{name}_error"].values
        for index in map(tuple, np.argwhere(uncertain[name])):
            indices = dict(zip(map(str, reduced[name].dims), index, strict=True))
            found.append(
                _Uncertain(_share_of(values[index], errors[index]), name, indices, values[index], errors[index])
            )
    examined = sorted(found, key=lambda case: -case.share)[:_MAPS_EXAMINED]
    estimator, sky_shares = ErrorEstimator.of(reducer, reduced), []
    for case in examined:
        at_level = replace(estimator.fine, levels=[reducer.levels[case.indices.get("level", 0)]])
        sky_map = reduced["sky_efficiency"].isel(case.indices, missing_dims="ignore").transpose("zenith", "azimuth")
        refined = at_level(estimator.refined(sky_map.values))
        refined_value = refined[APERTURES.index(case.name) - len(APERTURES)].item()
        sky_shares.append(case.share * abs(refined_value - case.value) / case.error)
    how_many = f"{len(found)} of {sum(reduced[name].values.size for name in APERTURES)} apertures"
    worst = f"{examined[0].name} at {_in_words(reduced, examined[0].indices)}"
    shares = np.array([case.share for case in examined])
    return [
        f"The numerical error is above {_MOST_ERROR:.0%} for {how_many}, and reaches {shares.max():.0%} ({worst}). "
        + _finer_steps(workflow, shares, np.array(sky_shares))
    ]


def exposure_warnings(
    workflow: Workflow,
    lg_energy: Floats,
    exposure: Floats,
    errors: Floats,
    sky_shifts: Floats,
    energy_errors: Floats,
    full: float,
) -> list[str]:
    """Return a warning if the exposure of any energy bin has too large a numerical error.

    All arrays run over the bins. `errors` are the whole errors, with the cuts held fixed. `sky_shifts` are their
    parts from the grid of directions, and `energy_errors` the parts that narrower bins would remove.
    """
    if not (uncertain := too_uncertain(exposure, errors, full)).any():
        return []
    shares = _share_of(exposure[uncertain], errors[uncertain])
    sky_shares, energy_shares = (shares * part[uncertain] / errors[uncertain] for part in (sky_shifts, energy_errors))
    worst = lg_energy[uncertain][shares.argmax()]
    sentences = [
        f"The numerical error of the exposure within its cuts, and so of a flux, is above {_MOST_ERROR:.0%} in "
        f"{uncertain.sum()} of {len(uncertain)} bins, and reaches {shares.max():.0%} (at lg E {worst:g}).",
        _finer_steps(workflow, shares - energy_shares, sky_shares),
    ]
    if energy_shares.max() > _AIM_FOR_SKY or not sentences[-1]:
        sentences.append(f"Up to {energy_shares.max():.1%} comes from the bins' width: narrow them with --bins.")
    return [" ".join(filter(None, sentences))]


def xmax_warnings(name: str, values: Floats, errors: Floats, full: float) -> list[str]:
    """Return a warning if `errors`, which come from the steps of an "auto" Xmax alone, are too large."""
    if not (uncertain := too_uncertain(values, errors, full)).any():
        return []
    return [
        f'The steps of grid.xmax_g_cm2 = "auto" give {name} an error of up to '
        f"{_share_of(values, errors)[uncertain].max():.1%}. To lower it, list Xmax in steps of 20 g/cm², and give a "
        "composition."
    ]


def coarse_band_warnings(lg_energy: Floats, means: Floats, crude_means: Floats) -> list[str]:
    """Warn if an exposure's band depends on how the mean efficiency, as case × bin, is interpolated in energy.

    A weaker detector can have its threshold inside the cuts, where the nominal one is flat. The exposure's own
    numerical error does not show that.
    """
    shifts = [abs(end(crude_means, axis=0) - end(means, axis=0)) for end in (np.min, np.max)]
    share = np.nan_to_num(SAFETY * np.max(shifts, axis=0) / np.where(means[0] > 0, means[0], np.nan))
    if share.max() <= _MOST_ERROR:
        return []
    return [
        f"At lg E {lg_energy[share.argmax()]:g}, an end of the systematic band has a numerical error of about "
        f"{100 * share.max():.0f} % of the result, because a variation's efficiency rises steeply between the "
        "energies. Use narrower --bins, or add energies to grid.lg_energy."
    ]


def is_about_moving_cuts(message: str) -> bool:
    """Return whether this is the warning, stored by release 0.3.0, of how far finer grids would move the cuts.

    That shift is not an error of a flux, because the events and the exposure use the same cuts.
    """
    return re.match(r"The numerical error is above \d+% for \d+ of \d+ (exposures|apertures)", message) is not None


def _share_of(value: Any, error: Any) -> Any:
    """Return an error relative to its value, limited to 1. The tiny floor avoids 0 / 0."""
    return error / np.maximum(np.maximum(value, error), 1e-300)


def _finer_steps(workflow: Workflow, shares: Floats, sky_shares: Floats) -> str:
    """Return a sentence that suggests finer grid steps, or an empty string if none are needed.

    `shares` are relative errors, and `sky_shares` their parts from the grid of directions.
    """
    keys = workflow.settings.grid
    # Errors fall as the square of a sky step, and about as the core step to the power 1.5.
    for_sky = math.sqrt(sky_shares.max() / _AIM_FOR_SKY)
    for_cores = (max((shares - SAFETY * sky_shares).max(), 0.0) / _AIM_FOR_CORES) ** (2 / 3)
    steps = {}
    if for_cores > 1:
        at_most_m = keys.core_step_m / min(for_cores, _MOST_REFINEMENT)
        steps["core_step_m"] = good_step_m(workflow.fiducial, workflow.layout.position_m[workflow.layout.on], at_most_m)
    if for_sky > 1:
        steps["zenith_step_deg"] = _round_below(keys.zenith_step_deg / min(for_sky, _MOST_REFINEMENT))
        # Azimuths lie closer together on the sky than their step says.
        finer_deg = max(keys.azimuth_step_deg / min(for_sky, _MOST_REFINEMENT), 2 * steps["zenith_step_deg"])
        steps["azimuth_step_deg"] = _round_below(min(finer_deg, keys.azimuth_step_deg))
    promise = "should do" if max(for_cores, for_sky) <= _MOST_REFINEMENT else "should do for all but the least certain"
    listed = ", ".join(f"{key} = {step:g}" for key, step in steps.items())
    return f"These steps in [grid] {promise}: {listed}." if steps else ""


def _round_below(step_deg: float) -> float:
    """Return the largest round step that is not above this one, or the step itself if there is none."""
    round_steps = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 10.0, 15.0, 20.0, 30.0)
    return max((step for step in round_steps if step <= step_deg), default=step_deg)


def _in_words(reduced: xr.Dataset, indices: Mapping[str, int]) -> str:
    """Return the level, energy and Xmax at these indices, as text for a message."""
    names = {"level": "level", "lg_energy": "lg E", "xmax": "Xmax"}
    return ", ".join(
        f"{word} {reduced[name].values[indices[name]]:g}" for name, word in names.items() if name in indices
    )
