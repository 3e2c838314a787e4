"""Warnings of how much of an aperture or exposure comes from showers outside the footprint's tested range.

The footprint is the model of the radio signal on the ground. It was tested only for some energies, Xmax and zenith
angles. The functions here work out how much each kind of shower contributes to a result.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats
from radioeff.reductions.reducer import Reducer
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.share_warnings import Contributions, in_fine_steps, limits_of, share_warnings

if TYPE_CHECKING:  # these import xarray, which workers do not need
    from radioeff.fluxes.exposure import Bin, Binning
    from radioeff.formats.tables.periods import Periods

# An aperture of zero is a result too. With this floor it is shared out by solid angle.
_LEAST_EFFICIENCY = 1e-12
_STEPS_IN_A_BIN = 40  # energies at which each bin is sampled


def aperture_share_warnings(
    workflow: Workflow, reducer: Reducer, lg_energy: Floats, sky_maps: Any, xmax_weights: Floats | None = None
) -> list[str]:
    """Return warnings of how much of `aperture_total` comes from showers outside the tested range.

    `sky_maps` is an array over energy × Xmax × zenith × azimuth, which is read one energy at a time. With
    `xmax_weights`, over energy × Xmax, the apertures are averages over Xmax.
    """
    xmax = workflow.grid.xmax
    by_zenith = np.array([np.asarray(sky_maps[number]).mean(axis=-1) for number in range(len(lg_energy))])
    ends_deg = reducer.zenith_min_deg, reducer.zenith_max_deg
    zenith_deg, efficiency = in_fine_steps(reducer.zenith_deg, by_zenith, ends_deg)
    zenith = np.radians(zenith_deg)
    weights = np.maximum(efficiency, _LEAST_EFFICIENCY) * np.cos(zenith) * np.sin(zenith)
    rows = {"lg E": lg_energy}
    if xmax_weights is None:
        rows["Xmax"] = xmax
    else:
        weights = weights * xmax_weights[..., None]
    showers = Showers(lg_energy[:, None, None], xmax[:, None], zenith_deg, np.nan)
    return share_warnings(limits_of(workflow), Contributions("aperture_total", showers, weights, rows))


def exposure_share_warnings(
    workflow: Workflow,
    binning: "Binning",
    xmax_g_cm2: Floats,
    periods: "Periods",
    binned: Mapping[tuple[int, ...], list["Bin"]],
) -> list[str]:
    """Return warnings of how much of each bin's exposure comes from showers outside the tested range.

    `binned` holds the energy bins for each set of antennas that are off. Only directions that pass the cuts count.
    """
    from radioeff.fluxes.exposure import TYPICAL_INDEX

    live_s = dict.fromkeys(binned, 0.0)
    for off, seconds in zip(periods.off, periods.live_s, strict=True):
        live_s[off] += seconds
    by_zenith: Any = 0.0
    for off, bins in binned.items():
        zeniths, apertures = zip(*(_aperture_by_zenith(binning, energy_bin) for energy_bin in bins), strict=True)
        by_zenith = by_zenith + live_s[off] * np.array(apertures)

    # The axes are bin × energy within the bin × Xmax × zenith.
    steps = (np.arange(_STEPS_IN_A_BIN) + 0.5) / _STEPS_IN_A_BIN
    within_bin = (np.diff(binning.edges)[:, None] * steps)[..., None, None]
    by_xmax = np.ones((len(binning.centres), len(xmax_g_cm2))) if binning.folding is None else binning.folding
    weights = 10 ** ((1 - TYPICAL_INDEX) * within_bin) * by_xmax[:, None, :, None] * by_zenith[:, None, None]
    showers = Showers(binning.edges[:-1, None, None, None] + within_bin, xmax_g_cm2[:, None], zeniths[0], np.nan)
    return share_warnings(
        limits_of(workflow), Contributions("the exposure", showers, weights, {"lg E": binning.centres})
    )


def _aperture_by_zenith(binning: "Binning", energy_bin: "Bin") -> tuple[Floats, Floats]:
    """Return finely spaced zenith angles, and the part of the bin's aperture that comes from each."""
    reducer = binning.reducer
    sky, level = reducer.sky_map(energy_bin.worst_map), reducer.levels[0]
    if binning.cut == "circle":
        at_nodes = sky.node_weights_outside(energy_bin.circle)
    else:
        at_nodes = sky.node_weights(lambda *direction: sky.at(*direction) >= level)
    nodes_deg = np.degrees(sky.zenith)
    per_degree = at_nodes.sum(axis=-1) / _node_widths_deg(nodes_deg)
    zenith_deg, weights = in_fine_steps(nodes_deg, per_degree, (reducer.zenith_min_deg, reducer.zenith_max_deg))
    return zenith_deg, energy_bin.aperture_km2_sr * weights / (weights.sum() or 1.0)


def _node_widths_deg(nodes_deg: Floats) -> Floats:
    """Return the range of angles that each node stands for, which reaches halfway to its neighbours."""
    return np.diff([nodes_deg[0], *(nodes_deg[1:] + nodes_deg[:-1]) / 2, nodes_deg[-1]])
