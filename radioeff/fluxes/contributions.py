"""Which showers an exposure comes from: by energy, Xmax and zenith angle, and by the primary's mass.

A configuration is one set of working antennas, and is named by the indices of the antennas that were off.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import IRON, PROTON
from radioeff.cosmic_rays.mass_weights import MassWeights, with_mass_bias
from radioeff.diagnostics.apertures import AZIMUTHS_DEG
from radioeff.diagnostics.tested_range import Contributions, in_fine_steps
from radioeff.fluxes.bins import TYPICAL_INDEX, Bin, Binning
from radioeff.formats.tables.periods import Periods
from radioeff.labels import XMAX_SHIFT, XMAX_WIDTH_SHIFT, described, labelled
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats
from radioeff.workflow.place import Slope
from radioeff.workflow.resolved import Workflow

MEAN_FIELD_FACTOR = "mean_field_factor"  # the attribute with the primaries' mean field, over a proton's
PURE_PRIMARIES = {"efficiency_ratio_proton": PROTON, "efficiency_ratio_iron": IRON}  # variables of an exposure
_STEPS_IN_A_BIN = 40  # energies at which each bin is sampled


def with_mass_effects(
    exposure: xr.Dataset,
    binning: Binning,
    binned: dict[tuple[int, ...], list[Bin]],
    maps: dict[tuple[int, ...], Floats],
) -> xr.Dataset:
    """Add the mean factor on the field, and the biases in mass and Xmax within the cuts, if the composition has them.

    `binned` and `maps` hold the bins and the sky maps of each configuration, in the exposure's order.
    """

    def exposures_for(mixtures: list[MassWeights]) -> Floats:
        apertures = [binning.weighted_apertures_km2_sr(mixtures, bins, maps[off]) for off, bins in binned.items()]
        return np.tensordot(exposure["live_time"].values, apertures, 1).T

    weights = binning.mass_weights
    if any(weights.masses):
        mean_factor = float(weights.field_factors @ weights.fractions.mean(axis=1))
        exposure = exposure.assign_attrs({MEAN_FIELD_FACTOR: mean_factor})
    if weights.has_mass_bias:
        is_own = np.array([[mass == own for mass in weights.masses] for own in PURE_PRIMARIES.values()])
        alone = [replace(weights, fractions=np.ones_like(weights.fractions) * row[:, None]) for row in is_own]
        of_all, *of_each = exposures_for([weights, *alone])
        exposure = with_mass_bias(exposure, *of_each)
        for name, own in zip(PURE_PRIMARIES, of_each, strict=True):
            ratio = np.maximum(own, 0.0) / np.where(of_all > 0, of_all, np.nan)
            exposure[name] = described("lg_energy", ratio, "1", "mean efficiency of this primary over mean_efficiency")
    if binning.on_curve.points:
        exposure = exposure.assign(_xmax_bias(binning.on_curve, exposures_for))
    return exposure


def _xmax_bias(weights: MassWeights, exposures_for: Callable[[list[MassWeights]], Floats]) -> dict[str, Any]:
    """Return how the mean and the width of the accepted showers' Xmax differ from those of all showers, in each bin.

    With X for Xmax and ε for the efficiency, the accepted showers have the moments ⟨Xⁿ ε⟩ / ⟨ε⟩. That is ⟨Xⁿ⟩ times the
    exposure for a mixture in which each shower has the weight Xⁿ / ⟨Xⁿ⟩, over the plain exposure.
    """
    moments, mixtures = [], []
    for power in range(3):
        moment = np.sum(weights.fractions * [(shares * xmax**power).sum(axis=1) for xmax, shares in weights.points], 0)
        points = tuple((xmax, shares * xmax**power / moment[:, None]) for xmax, shares in weights.points)
        moments.append(moment)
        mixtures.append(replace(weights, points=points))
    exposures = exposures_for(mixtures)
    _, mean, square = moments
    _, accepted_mean, accepted_square = moments * exposures / np.where(exposures[0] > 0, exposures[0], np.nan)
    width_shift = np.sqrt(accepted_square - accepted_mean**2) - np.sqrt(square - mean**2)
    shifts = np.round([accepted_mean - mean, width_shift], 2) + 0.0  # adding zero turns −0 into 0
    return labelled(XMAX_SHIFT, shifts[0], ("lg_energy",)) | labelled(XMAX_WIDTH_SHIFT, shifts[1], ("lg_energy",))


def exposure_contributions(
    workflow: Workflow,
    binning: Binning,
    xmax_g_cm2: Floats,
    periods: Periods,
    binned: Mapping[tuple[int, ...], list[Bin]],
) -> Contributions:
    """Return how much each kind of shower gives to each bin's exposure.

    `binned` holds the energy bins for each set of antennas that are off. Only directions that pass the cuts count.
    """
    live_s = dict.fromkeys(binned, 0.0)
    for off, seconds in zip(periods.off, periods.live_s, strict=True):
        live_s[off] += seconds
    by_zenith: Any = 0.0
    behind_slope: Any = 0.0
    slope = Slope.of(workflow)
    for off, bins in binned.items():
        zeniths, apertures = zip(*(_aperture_by_zenith(binning, energy_bin) for energy_bin in bins), strict=True)
        by_zenith = by_zenith + live_s[off] * np.array(apertures)
        behind_slope += live_s[off] * np.array([_aperture_behind(slope, binning, energy_bin) for energy_bin in bins])
    whole = by_zenith.sum(axis=1)
    slope_shares = (behind_slope / np.where(whole > 0, whole, np.inf))[:, None, None, None]

    # The axes are bin × energy within the bin × Xmax × zenith.
    steps = (np.arange(_STEPS_IN_A_BIN) + 0.5) / _STEPS_IN_A_BIN
    within_bin = (np.diff(binning.edges)[:, None] * steps)[..., None, None]
    by_xmax = np.ones((len(binning.centres), len(xmax_g_cm2))) if binning.folding is None else binning.folding
    by_xmax = np.maximum(by_xmax, 0.0)  # a small weight may be negative
    weights = 10 ** ((1 - TYPICAL_INDEX) * within_bin) * by_xmax[:, None, :, None] * by_zenith[:, None, None]
    showers = Showers(binning.edges[:-1, None, None, None] + within_bin, xmax_g_cm2[:, None], zeniths[0], np.nan)
    return Contributions("the exposure", showers, weights, {"lg E": binning.centres}, slope_shares)


def _aperture_behind(slope: Slope, binning: Binning, energy_bin: Bin) -> float:
    """Return the part of the bin's aperture, in km² sr, that lies behind the layout's slope."""
    reducer = binning.reducer
    if not slope.gradient.any():
        return 0.0
    zenith_deg, _ = in_fine_steps(
        reducer.zenith_deg, reducer.zenith_deg, (reducer.zenith_min_deg, reducer.zenith_max_deg)
    )
    zenith_deg = zenith_deg[:, None]
    boundary = energy_bin.circle if binning.cuts.is_circle else reducer.sky_map(energy_bin.worst_map)
    kept = binning.cuts.passes_sky(boundary, zenith_deg, AZIMUTHS_DEG - reducer.axis_azimuth_deg)
    return float(slope.hidden_share(zenith_deg, AZIMUTHS_DEG, kept) * energy_bin.aperture_km2_sr)


def _aperture_by_zenith(binning: Binning, energy_bin: Bin) -> tuple[Floats, Floats]:
    """Return finely spaced zenith angles, and the part of the bin's aperture that comes from each."""
    reducer = binning.reducer
    sky = reducer.sky_map(energy_bin.worst_map)
    at_nodes = sky.node_weights(binning._keeps(sky, energy_bin.circle))
    nodes_deg = np.degrees(sky.zenith)
    per_degree = at_nodes.sum(axis=-1) / _node_widths_deg(nodes_deg)
    zenith_deg, weights = in_fine_steps(nodes_deg, per_degree, (reducer.zenith_min_deg, reducer.zenith_max_deg))
    return zenith_deg, energy_bin.aperture_km2_sr * weights / (weights.sum() or 1.0)


def _node_widths_deg(nodes_deg: Floats) -> Floats:
    """Return the range of angles that each node stands for, which reaches halfway to its neighbours."""
    return np.diff([nodes_deg[0], *(nodes_deg[1:] + nodes_deg[:-1]) / 2, nodes_deg[-1]])
