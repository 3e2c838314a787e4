"""The stations of [particles]. Their positions replace their layout's name, so that a store does not need the file."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from radioeff.errors import InputError, warn, warn_all
from radioeff.formats.layouts.layout import Layout, to_local
from radioeff.loading.site import layout_of
from radioeff.numeric_types import Floats
from radioeff.workflow.layers import KeyLayers
from radioeff.workflow.particle_keys import MOST_STATIONS
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.site_keys import LAYOUT_KEYS

# Assumed: a station lies within this height, plus this slope times the distance, of the antenna next to it.
_MOST_STEP_M, _MOST_SLOPE = 20.0, 0.2


def with_stations(layers: KeyLayers, workflow: Workflow, source: Path | str) -> Workflow:
    """Return the workflow with `particles.stations_m`, in the antennas' frame, in place of the stations' layout."""
    keys = workflow.settings.particles
    if keys is None or not (keys.reads_layout or keys.grid):
        return workflow
    try:
        stations = layout_of(layers, keys, workflow.site.declination_deg, source, "particles")
    except InputError as error:
        raise InputError(_for_particles(str(error))) from None
    warn_all(map(_for_particles, stations.warnings))
    if (stations.threshold_scale != 1).any():
        warn("The threshold_scale in particles.layout has no effect: all stations have the same threshold.")
    if not 0 < stations.on.sum() <= MOST_STATIONS:
        raise InputError(f"{source}: [particles] has {stations.on.sum():,} stations on. Keep 1 to {MOST_STATIONS:,}.")
    position_m = _in_antennas_frame(stations, workflow, source)[stations.on]
    has_heights = stations.place.altitude_m is not None if stations.place else stations.position_m[:, 2].any()
    if has_heights:
        _require_same_ground(position_m, workflow.layout.position_m[workflow.layout.on], source)
    position_m[:, 2] = position_m[:, 2] - workflow.core_height_m if has_heights else 0.0
    resolved = dict.fromkeys(LAYOUT_KEYS) | {"columns": {}, "filter": {}, "stations_m": position_m.round(4) + 0.0}
    return workflow.changed(str(source), particles=resolved)


def _for_particles(message: str) -> str:
    """Return a message of the layouts' readers with the keys of [particles] in place of those of [array]."""
    return re.sub(rf"(?<![\w/-])array\.(?=({'|'.join(LAYOUT_KEYS)}|uptime)\b)", "particles.", message)


def _in_antennas_frame(stations: Layout, workflow: Workflow, source: Path | str) -> Floats:
    """Return the stations' east, north and up from the antennas' origin. Refuse frames that have no known link."""
    keys, origin_deg = workflow.settings.particles, workflow.layout.origin_deg
    assert keys
    if stations.origin_deg and origin_deg:
        import pymap3d  # slow to import

        centred_m = np.column_stack(pymap3d.enu2ecef(*stations.position_m.T, *stations.origin_deg, 0.0))
        return to_local(centred_m, "ecef", origin_deg, 0.0)[0]
    if stations.origin_deg and not keys.origin:
        raise InputError(
            f"{source}: the stations of [particles] have global coordinates, and the antennas local ones. "
            "Set particles.origin to the latitude and longitude of the antennas' east = north = 0."
        )
    if origin_deg and not keys.grid and not workflow.settings.array.origin:
        raise InputError(
            f"{source}: the antennas have global coordinates, and the stations of [particles] local ones. "
            "Set array.origin to the latitude and longitude of the stations' east = north = 0."
        )
    return stations.position_m


def _require_same_ground(stations_m: Floats, antennas_m: Floats, source: Path | str) -> None:
    """Refuse stations whose heights count from another zero than the antennas'."""
    distance_m, nearest = KDTree(antennas_m[:, :2]).query(stations_m[:, :2])
    above_m = stations_m[:, 2] - antennas_m[nearest, 2]
    closest = distance_m <= np.quantile(distance_m, 0.1)  # a slope explains least where the two arrays meet
    if (abs(above_m) > _MOST_STEP_M + _MOST_SLOPE * distance_m)[closest].all():
        raise InputError(
            f"{source}: the heights in particles.layout differ by {np.median(above_m[closest]):.0f} m from those of "
            "the antennas next to them. Count both from the same zero, or leave the stations' heights out, as with "
            'particles.columns.up = "". They then stand in the plane of the cores.'
        )
