"""The warning that a grid is too coarse, with steps that would do."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from radioeff.cube.labels import Labelled
from radioeff.numeric_types import Bools, Floats
from radioeff.reductions.error import APERTURES, SAFETY, ErrorEstimator
from radioeff.reductions.reducer import Reducer
from radioeff.workflow.core_step import good_step_m
from radioeff.workflow.resolved import Workflow

_MOST_ERROR = 0.02
_NEGLIGIBLE = 0.005  # of the full aperture
_AIM_FOR_CORES, _AIM_FOR_SKY = 0.012, 0.004
_MOST_REFINEMENT = 6.0
_MAPS_EXAMINED = 12


class _Uncertain(NamedTuple):
    share: float
    name: str
    place: dict[str, int]
    value: float
    error: float


def _too_uncertain(values: Floats, errors: Floats, full: float) -> Bools:
    return np.asarray((errors > _MOST_ERROR * values) & (values + errors > _NEGLIGIBLE * full))


def aperture_warnings(
    reduced: Mapping[str, Labelled],
    reducer: Reducer,
    sky_map_at: Callable[[Mapping[str, int]], Floats],
    workflow: Workflow,
) -> list[str]:
    """For the variables of a reduction. Its sky maps may not fit in memory, and are asked for by index."""
    if "control_efficiency" not in reduced:
        return []
    found = []
    for name in APERTURES:
        values, errors = reduced[name].values, reduced[f"{name}_error"].values
        for index in map(tuple, np.argwhere(_too_uncertain(values, errors, reducer.full_km2_sr))):
            place = dict(zip(reduced[name].dimensions, index, strict=True))
            found.append(_Uncertain(_share_of(values[index], errors[index]), name, place, values[index], errors[index]))
    if not found:
        return []
    examined = sorted(found, key=lambda one: -one.share)[:_MAPS_EXAMINED]
    estimator, sky_shares = ErrorEstimator.of(reducer, reduced), []
    for one in examined:
        refined = estimator.fine(estimator.refined(sky_map_at(one.place)))
        moved = np.atleast_1d(refined[APERTURES.index(one.name) - len(APERTURES)])[one.place.get("level", 0)]
        sky_shares.append(one.share * abs(moved - one.value) / one.error)
    which = f"{len(found)} of {sum(reduced[name].values.size for name in APERTURES)} apertures"
    worst = f"{examined[0].name} at {_in_words(reduced, examined[0].place)}"
    shares = np.array([one.share for one in examined])
    return [
        f"The numerical error is above {_MOST_ERROR:.0%} for {which}, and reaches {shares.max():.0%} ({worst}). "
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
    """`errors` are those for the cuts as they stand, and `energy_errors` the parts that narrower bins would mend."""
    if not (bad := _too_uncertain(exposure, errors, full)).any():
        return []
    shares = _share_of(exposure[bad], errors[bad])
    sky_shares, energy_shares = (shares * part[bad] / errors[bad] for part in (sky_shifts, energy_errors))
    worst = lg_energy[bad][shares.argmax()]
    sentences = [
        f"The numerical error of the exposure within its cuts, and so of a flux, is above {_MOST_ERROR:.0%} in "
        f"{bad.sum()} of {len(bad)} bins, and reaches {shares.max():.0%} (at lg E {worst:g}).",
        _finer_steps(workflow, shares - energy_shares, sky_shares),
    ]
    if energy_shares.max() > _AIM_FOR_SKY or not sentences[-1]:
        sentences.append(f"Up to {energy_shares.max():.1%} comes from the bins' width: narrow them with --bins.")
    return [" ".join(filter(None, sentences))]


def is_about_moving_cuts(message: str) -> bool:
    """Exposures of 0.3.0 hold a warning of how far finer grids would move their cuts. That is no error of a flux."""
    return re.match(r"The numerical error is above \d+% for \d+ of \d+ (exposures|apertures)", message) is not None


def _share_of(value: Any, error: Any) -> Any:
    """An error relative to its value, at most 1."""
    return error / np.maximum(np.maximum(value, error), 1e-300)


def _finer_steps(workflow: Workflow, shares: Floats, sky_shares: Floats) -> str:
    """`shares` are relative errors, and `sky_shares` the parts of them that a smooth sky map would mend."""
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
    round_steps = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 10.0, 15.0, 20.0, 30.0)
    return max((step for step in round_steps if step <= step_deg), default=step_deg)


def _in_words(reduced: Mapping[str, Labelled], place: Mapping[str, int]) -> str:
    names = {"level": "level", "lg_energy": "lg E", "xmax": "Xmax"}
    return ", ".join(f"{word} {reduced[name].values[place[name]]:g}" for name, word in names.items() if name in place)
