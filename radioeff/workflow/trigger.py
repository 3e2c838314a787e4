"""The triggers of the antennas and of a particle array: whether they can be met, and how often chance alone does it.

Each kind of trigger needs its own case here.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from radioeff.errors import InputError
from radioeff.model.accidentals import accidental_rate_hz
from radioeff.model.detector import Detector
from radioeff.model.footprints.interface import Limit, outside
from radioeff.model.geometry import Showers
from radioeff.model.particles import HostStations
from radioeff.model.trigger import at_least
from radioeff.numeric_types import Floats
from radioeff.workflow.particle_keys import TABLE_KEYS
from radioeff.workflow.resolved import Workflow

_MOST_NEIGHBOUR_PAIRS = 5_000_000
_TABLE_AXES = (("lg E", "lg_energy"), ("zenith angles", "zenith_deg"))
_NEVER = 1e-9  # a probability of the trigger
_TRIAL_VALUES = 8  # of the energy, and of the zenith angle
_ROUNDING = 1e-4  # by which lg E or a zenith angle may lie outside a table

# This ends a sentence about the accidental rate.
UNKNOWN = "unknown, since a curve of hit probabilities does not say how often noise alone fires an antenna"
_LIGHT_M_NS = 0.299792458
_S_PER_NS = 1e-9


def require_possible_trigger(workflow: Workflow) -> None:
    """Refuse a trigger that the antennas which are on can never meet, or that joins too many pairs of them."""
    layout, trigger = workflow.layout, workflow.settings.trigger
    if trigger.min_antennas > layout.on.sum():
        raise InputError(
            f"trigger.min_antennas is {trigger.min_antennas}, but the layout has {layout.on.sum()} "
            "antennas that are on. Lower it."
        )
    detector = workflow.detector
    if trigger.min_stations:
        if layout.stations is None:
            raise InputError("trigger.min_stations needs a station column in the layout. Set array.columns.station.")
        large_enough = int((np.bincount(detector.station) >= trigger.min_antennas).sum())
        if large_enough < trigger.min_stations:
            raise InputError(
                f"trigger.min_stations is {trigger.min_stations}, but {large_enough} stations have "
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


def table_limits(workflow: Workflow) -> list[Limit]:
    """Return the limits of the energies and zenith angles that the table of [particles] covers."""

    def limit(key: str, name: str, field: str, nodes: Floats) -> Limit:
        least, most = nodes.min(), nodes.max()
        return Limit(
            f"with {name} outside particles.{key} ({least:g} to {most:g})",
            "They get the value at the table's end.",
            lambda showers: outside(getattr(showers, field), (least - _ROUNDING, most + _ROUNDING)),
        )

    return [
        limit(key, *names, nodes)
        for key in TABLE_KEYS
        if (rows := getattr(workflow.settings.particles, key, None))
        for names, nodes in zip(_TABLE_AXES, np.array(rows).T[:-1], strict=False)
    ]


def require_possible_host(workflow: Workflow) -> None:
    """Refuse a table that does not cover the grid, and a particle array that none of the grid's showers triggers."""
    host, grid = workflow.host, workflow.grid
    if host is None:
        return
    for limit in table_limits(workflow):
        if limit.applies_to(Showers(grid.lg_energy[:, None], grid.xmax[0], grid.zenith, 0.0)).any():
            raise InputError(
                f"The table does not cover the grid, which holds showers {limit.kind}. Add rows, or narrow [grid]."
            )
    if not isinstance(host, HostStations):
        if not host.table.at(*(grid.lg_energy[:, None], grid.zenith)[: len(host.table.axes)]).any():
            raise InputError("particles.efficiency is 0 all over the grid, so no shower would count. Check the table.")
        return
    if host.min_stations > len(host.position_m):
        raise InputError(
            f"particles.min_stations is {host.min_stations}, but there are {len(host.position_m)} stations. Lower it."
        )
    # The trial showers fall where the fiducial area has enough stations nearest.
    stations_m, area = host.position_m[:, :2], workflow.fiducial
    cores_m = np.vstack([stations_m[area.contains(*stations_m.T)], area.outline_m()])
    distances_m = KDTree(stations_m).query(cores_m, [host.min_stations])[0][:, 0]
    lg_energy, zenith_deg = (np.linspace(axis[0], axis[-1], _TRIAL_VALUES) for axis in (grid.lg_energy, grid.zenith))
    trial = Showers(lg_energy[:, None], grid.xmax[-1], zenith_deg, 0.0, *cores_m[distances_m.argmin()])
    if host.probability(trial).max() < _NEVER:
        raise InputError(
            f"No shower of the grid can trigger [particles]: it takes {host.min_stations} station(s), and from the "
            f"fiducial area so many lie only within {distances_m.min():,.0f} m. Check the stations' coordinates, and "
            "their threshold or hit_probability."
        )


def _neighbour_counts(detector: Detector) -> Floats:
    """Return for each antenna the number of antennas within the trigger's distance, itself included."""
    tree = KDTree(detector.antennas_m)
    return np.asarray(tree.query_ball_point(tree.data, detector.trigger.neighbour_radius_m, return_length=True))


def chance_of_trigger(detector: Detector, hit_probability: float) -> float:
    """Return the probability of a trigger if every antenna is hit independently with the same probability.

    For `within_m` this is a lower bound, since only the neighbourhood with the most antennas is counted.
    """
    trigger = detector.trigger
    if not len(detector.station):
        return 0.0
    if trigger.within_m:
        group_sizes = np.array([_neighbour_counts(detector).max()])
    elif trigger.min_stations:
        group_sizes = np.array(np.bincount(detector.station))
    else:
        group_sizes = np.array([len(detector.station)])
    # bdtrc(k, n, p) is the binomial probability of more than k hits among n. It needs k ≤ n.
    group_fires = bdtrc(np.minimum(trigger.min_antennas - 1, group_sizes), group_sizes, hit_probability)
    return float(at_least(trigger.min_stations or 1, group_fires))


def coincidence_window_ns(workflow: Workflow) -> float:
    """Return `trigger.window_ns`, or else the time that light takes between the two farthest antennas."""
    layout = workflow.layout
    return workflow.settings.trigger.window_ns or _diameter_m(layout.position_m[layout.on]) / _LIGHT_M_NS


def accidentals_hz(workflow: Workflow, noise_rates_hz: Floats | None = None) -> float:
    """Return the rate of accidental triggers, or NaN if the antennas' noise rate is not known, or if particles trigger.

    The layout's `threshold_scale` scales an antenna's noise together with its threshold, as it does in the efficiency.
    So every antenna has the same snr and the same noise rate, unless `noise_rates_hz` gives one for each that is on.
    """
    receiver = workflow.receiver
    if receiver is None or receiver.measured or workflow.settings.particles:
        return math.nan
    detector = workflow.detector
    if noise_rates_hz is None:
        noise_rates_hz = np.full(len(detector.station), receiver.noise_rate_hz)
    window_s, uptime = coincidence_window_ns(workflow) * _S_PER_NS, detector.response.uptime
    return accidental_rate_hz(detector.trigger, detector.antennas_m, detector.station, noise_rates_hz, window_s, uptime)


def has_host(attributes: Mapping[str, Any]) -> bool:
    """Tell from a result's attributes whether particles trigger its array, which then has no accidental rate."""
    return "particles" in json.loads(attributes.get("workflow", "{}"))


def noise_hits_per_readout(workflow: Workflow) -> float:
    """Return the mean number of antennas that noise alone hits within the window, or NaN if that is not known."""
    receiver = workflow.receiver
    if receiver is None or receiver.noise_rate_hz is None:
        return math.nan
    working = workflow.layout.on.sum() * (workflow.settings.array.uptime or 1.0)
    return float(working * -math.expm1(-receiver.noise_rate_hz * coincidence_window_ns(workflow) * _S_PER_NS))


def _diameter_m(antennas_m: Floats) -> float:
    """Return the largest distance between two antennas."""
    from_middle_m = np.linalg.norm(antennas_m - antennas_m.mean(axis=0), axis=1)
    diameter_m = 0.0
    for antenna in np.argsort(-from_middle_m):
        if 2 * from_middle_m[antenna] <= diameter_m:  # no two of the remaining antennas can be farther apart
            break
        diameter_m = max(diameter_m, float(np.linalg.norm(antennas_m - antennas_m[antenna], axis=1).max()))
    return diameter_m
