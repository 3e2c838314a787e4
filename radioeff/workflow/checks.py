"""What is refused, and what is warned of, once a workflow's keys are put together."""

import math
from dataclasses import replace

import numpy as np

from radioeff.errors import InputError, warn_all
from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.model.method import Method
from radioeff.model.response import WithoutNoiseHits
from radioeff.model.trigger import at_least
from radioeff.numeric_types import Floats, Numbers
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.share_warnings import limits_of
from radioeff.workflow.unused_keys import unused_by

_MOST_NEIGHBOUR_PAIRS = 5_000_000
_BUSY_HZ = 1e5
_DOUBTFUL_SHIFT_M = 20.0


def require_computable(workflow: Workflow) -> None:
    layout, trigger = workflow.layout, workflow.settings.trigger
    if trigger.min_antennas > layout.on.sum():
        raise InputError(
            f"trigger.min_antennas is {trigger.min_antennas}, but the layout has {layout.on.sum()} "
            "antennas that are on. Lower it."
        )
    detector, grid = workflow.detector, workflow.grid
    if trigger.min_stations:
        if layout.stations is None:
            raise InputError("trigger.min_stations needs a station column in the layout. Set array.columns.station.")
        able = int((np.bincount(detector.station) >= trigger.min_antennas).sum())
        if able < trigger.min_stations:
            raise InputError(
                f"trigger.min_stations is {trigger.min_stations}, but {able} stations have "
                f"trigger.min_antennas = {trigger.min_antennas} antennas. Lower one of them."
            )
    if trigger.within_m:
        neighbours = _neighbour_counts(detector)
        if neighbours.max() < trigger.min_antennas:
            raise InputError(
                f"No antenna has {trigger.min_antennas} antennas, itself included, within "
                f"trigger.within_m = {trigger.within_m:g}. Raise it."
            )
        if neighbours.sum() > _MOST_NEIGHBOUR_PAIRS:
            raise InputError(f"trigger.within_m joins over {_MOST_NEIGHBOUR_PAIRS:,} pairs of antennas. Lower it.")
    for variation in workflow.settings.variations:
        workflow.varied(variation)
    # a is linear in E and in cos θ, so the grid's edges decide; this also tries a user's footprint.
    corners = Showers(grid.lg_energy[:, None], grid.xmax[0], grid.zenith[[0, -1]], 0.0, *workflow.fiducial.centre_m)
    try:
        detector.only(np.arange(min(3, len(detector.station)))).signals_uv_m(corners)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"footprint.model failed on a trial shower: {type(error).__name__}: {error}") from error


def range_warnings(
    workflow: Workflow, lg_energy: Numbers, xmax_g_cm2: Numbers, zenith_deg: Numbers, opening: str = "There are showers"
) -> list[str]:
    """Every limit that some combination of these values passes. It is for showers that are not summed to a result."""
    showers = Showers(np.reshape(lg_energy, (-1, 1, 1)), np.reshape(xmax_g_cm2, (-1, 1)), np.ravel(zenith_deg), np.nan)
    passed = [limit for limit in limits_of(workflow) if limit.applies_to(showers).any()]
    return [
        *(f"{opening} {limit.kind}. {limit.consequence}" for limit in passed),
        *footprint_warnings(workflow, lg_energy, xmax_g_cm2, zenith_deg),
    ]


def grid_warnings(workflow: Workflow) -> list[str]:
    """What the grid holds, for a cube and for a workflow that has no result yet."""
    grid = workflow.grid
    return range_warnings(workflow, grid.lg_energy, grid.xmax, grid.zenith, "The grid holds showers")


def footprint_warnings(workflow: Workflow, lg_energy: Numbers, xmax_g_cm2: Numbers, zenith_deg: Numbers) -> list[str]:
    """The warnings that have no share: they concern every shower, or the footprint is too wrong to tell the share."""
    return [
        *workflow.footprint_model.warnings(workflow.site),
        *workflow.footprint_model.faults(workflow.site, lg_energy, xmax_g_cm2, zenith_deg, _threshold_uv_m(workflow)),
    ]


def _threshold_uv_m(workflow: Workflow) -> float:
    """Where the curve has made half of its rise."""
    curve = workflow.response.curve
    signals_uv_m = curve.knots_uv_m[-1] * np.geomspace(1e-5, 1.0, 200)
    p0 = curve(signals_uv_m)
    return float(signals_uv_m[np.argmax(p0 >= (p0.min() + p0.max()) / 2)])


def warn_of(workflow: Workflow, of_grid: bool = False) -> list[str]:
    """Issue the workflow's warnings, and return them. `of_grid` adds the untested showers that the grid holds."""
    messages = list(dict.fromkeys(workflow_warnings(workflow) + (grid_warnings(workflow) if of_grid else [])))
    messages += unused_by("run", workflow)
    warn_all(messages)
    return messages


def workflow_warnings(workflow: Workflow, on_lattice: bool = True) -> list[str]:
    """`on_lattice`: the result comes from the grid's cores."""
    grid, detector = workflow.grid, workflow.detector
    found = [
        *workflow.warnings,
        *workflow.layout.warnings,
        *footprint_warnings(workflow, grid.lg_energy, grid.xmax, grid.zenith),
    ]
    antennas_m = detector.antennas_m
    if shared := len(antennas_m) - len(np.unique(antennas_m.round(3), axis=0)):
        found.append(
            f"{shared} antenna(s) stand exactly where another does, and count as further hits. Are rows repeated?"
        )
    height_m = abs(antennas_m[:, 2]).max()
    if height_m * math.sin(math.radians(grid.zenith[-1])) > _DOUBTFUL_SHIFT_M:
        found.append(
            f"Antenna heights differ from the core plane by up to {height_m:.0f} m, so a flat core plane "
            "is doubtful. "
            "Signals follow the true heights, but the fiducial area and the aperture are those of the plane."
        )
    low_m, high_m = antennas_m[:, :2].min(axis=0), antennas_m[:, :2].max(axis=0)
    outline_m = workflow.fiducial.outline_m()
    if (outline_m.max(axis=0) < low_m).any() or (outline_m.min(axis=0) > high_m).any():
        found.append(
            "The fiducial area lies outside the array, whose middle is at "
            f"{((low_m + high_m) / 2).round().tolist()} m. "
            "Check [fiducial] against the layout's coordinates."
        )
    cores = grid.fiducial.sum()
    if on_lattice and (cores < 20 or (cores < 1000 and grid.core_step_m > _typical_reach_m(workflow) > 1)):
        found.append(
            f"{cores} cores at steps of {grid.core_step_m:g} m sample the fiducial area "
            "coarsely. "
            'Lower grid.core_step_m, or set it to "auto".'
        )
    if workflow.receiver:
        return found + _noise_warnings(workflow)
    if (lost := float(detector.response.curve(detector.response.min_signal_uv_m))) > 0.02:
        found.append(
            f"detection.min_signal_uv_m = {detector.response.min_signal_uv_m:g} cuts off signals that the "
            "curve "
            f"detects {lost:.0%} of the time. Lower it, unless that is meant."
        )
    if (chance := _floor_trigger_chance(workflow)) > 0.5:
        found.append(
            f"With detection.trials = {detector.response.trials:g}, antennas with no usable signal still "
            "fire one "
            f"time in {detector.response.trials + 2:g}. That floor alone triggers the most crowded footprint "
            f"{chance:.0%} of the time. Set trials = inf."
        )
    elif (share := _share_from_noise_hits(workflow)) > 0.01:
        found.append(
            f"The detection curve fires {float(detector.response.curve(0.0)):.2g} of the time with no signal. "
            "Such hits "
            f"by noise alone make up to {share:.0%} of the efficiency, which thus hangs on detection.min_signal_uv_m. "
            "Raise that to where the curve leaves its floor, or use [antenna]."
        )
    return found


def _typical_reach_m(workflow: Workflow) -> float:
    grid = workflow.grid
    return float(
        workflow.detector.reach_m(Showers(grid.lg_energy[0], grid.xmax[-1], float(np.median(grid.zenith)), 0.0))
    )


def _noise_warnings(workflow: Workflow) -> list[str]:
    assert workflow.receiver
    if (rate_hz := workflow.receiver.noise_rate_hz) < _BUSY_HZ:
        return []
    return [
        f"At snr = {workflow.receiver.snr:.3g}, noise alone fires each antenna {rate_hz:.2g} times a second. "
        "Those hits add no efficiency here, but only an outside trigger could sort them out. Raise antenna.snr, "
        "unless you have one."
    ]


def _share_from_noise_hits(workflow: Workflow) -> float:
    """The most by which the mean efficiency at one energy falls without the curve's floor."""
    detector, grid = workflow.detector, workflow.grid
    if len(detector.station) * float(detector.response.curve(0.0)) < 1e-3:
        return 0.0
    from radioeff.engine.engine import Engine

    east, north = np.nonzero(grid.fiducial)
    picked = np.random.default_rng(0).permutation(len(east))[:32]
    cores_m = np.column_stack([grid.x0[east[picked]], grid.y0[north[picked]]])
    energies = grid.lg_energy[np.unique(np.linspace(0, len(grid.lg_energy) - 1, 6).round().astype(int))]
    axes = (
        energies,
        np.median(grid.xmax, keepdims=True),
        np.quantile(grid.zenith, [0.3, 0.8]),
        np.arange(45.0, 360, 90),
    )
    method = Method("monte-carlo" if detector.trigger.within_m else "exact", 64, 32, 0, False, averaged=True)
    quiet = replace(detector, response=replace(detector.response, curve=WithoutNoiseHits(detector.response.curve)))
    noisy, clean = (
        Engine(one, method).grid(*axes, cores_m).reshape(len(energies), -1).mean(axis=1) for one in (detector, quiet)
    )
    return float(np.max((noisy - clean) / np.maximum(noisy, 0.01)))


def _neighbour_counts(detector: Detector) -> Floats:
    from scipy.spatial import KDTree

    tree = KDTree(detector.antennas_m)
    return np.asarray(tree.query_ball_point(tree.data, detector.trigger.neighbour_radius_m, return_length=True))


def _floor_trigger_chance(workflow: Workflow) -> float:
    """Tried with the widest footprints, on the fiducial centre and where antennas stand densest."""
    detector, grid = workflow.detector, workflow.grid
    if math.isinf(detector.response.trials) or _chance_from_floor(detector) <= 0.5:
        return 0.0
    _, first, counts = np.unique(detector.antennas_m[:, :2] // 250, axis=0, return_index=True, return_counts=True)
    crowded_m = detector.antennas_m[first[np.argsort(-counts)], :2]
    crowded_m = crowded_m[workflow.fiducial.contains(*crowded_m.T)][:3]
    chance = 0.0
    for core_m in (workflow.fiducial.centre_m, *crowded_m):
        xmax, azimuth = grid.xmax[[0, -1], None], np.arange(0.0, 360.0, 90.0)
        signals = detector.signals_uv_m(Showers(grid.lg_energy[-1], xmax, grid.zenith[-1], azimuth, *core_m))
        lit = (signals / detector.threshold_scale >= detector.response.min_signal_uv_m).reshape(8, -1)
        chance = max(chance, _chance_from_floor(detector.only(lit[lit.sum(axis=1).argmax()])))
    return chance


def _chance_from_floor(lit: Detector) -> float:
    trigger, p = lit.trigger, 1 / (lit.response.trials + 2)
    if not len(lit.station):
        return 0.0
    sizes: np.ndarray[tuple[int, ...], np.dtype[np.generic]] = np.array([len(lit.station)])
    if trigger.within_m:  # a lower bound: the fullest neighbourhood alone
        sizes = _neighbour_counts(lit).max(keepdims=True)
    elif trigger.min_stations:
        sizes = np.bincount(lit.station)
    fired = [1 - sum(_binomial(k, n, p) for k in range(min(trigger.min_antennas, n + 1))) for n in sizes.tolist()]
    return float(at_least(trigger.min_stations or 1, np.array(fired)))


def _binomial(k: int, n: int, p: float) -> float:
    return math.exp(math.log(math.comb(n, k)) + k * math.log(p) + (n - k) * math.log1p(-p))
