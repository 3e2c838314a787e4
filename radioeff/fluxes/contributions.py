"""Which showers an exposure comes from: by energy, Xmax and zenith angle, and by the primary's mass."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import IRON, PROTON
from radioeff.cosmic_rays.mass_weights import MassWeights, with_mass_bias
from radioeff.diagnostics.apertures import AZIMUTHS_DEG
from radioeff.diagnostics.tested_range import Contributions, in_fine_steps
from radioeff.fluxes.bins import Bin, Binning, Configuration, typical_spectrum
from radioeff.labels import XMAX_SHIFT, XMAX_WIDTH_SHIFT, described, labelled
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats
from radioeff.workflow.place import Slope
from radioeff.workflow.resolved import Workflow

MEAN_FIELD_FACTOR = "mean_field_factor"  # the attribute with the primaries' mean field, over a proton's
PURE_PRIMARIES = {"efficiency_ratio_proton": PROTON, "efficiency_ratio_iron": IRON}  # variables of an exposure
_STEPS_IN_A_BIN = 40  # energies at which each bin is sampled


def with_mass_effects(exposure: xr.Dataset, configurations: list[Configuration]) -> xr.Dataset:
    """Add the mean factor on the field, and the biases in mass and Xmax within the cuts, if the composition has any."""

    def exposures_for(mixtures: list[MassWeights]) -> Floats:
        return np.asarray(sum(one.exposures_for(mixtures) for one in configurations))

    binning = configurations[0].binning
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


def exposure_contributions(workflow: Workflow, configurations: list[Configuration]) -> Contributions:
    """Return how much each kind of shower gives to each bin's exposure. Only directions that pass the cuts count."""
    binning, slope = configurations[0].binning, Slope.of(workflow)
    by_zenith: Any = 0.0
    behind_slope: Any = 0.0
    for one in configurations:
        zeniths, apertures, hidden = zip(*(_aperture_by_zenith(binning, own, slope) for own in one.bins), strict=True)
        by_zenith += one.live_yr * np.array(apertures)
        behind_slope += one.live_yr * np.array(hidden)
    whole = by_zenith.sum(axis=1)
    slope_shares = (behind_slope / np.where(whole > 0, whole, np.inf))[:, None, None, None]

    # The axes are bin × energy within the bin × Xmax × zenith.
    steps = (np.arange(_STEPS_IN_A_BIN) + 0.5) / _STEPS_IN_A_BIN
    within_bin = (np.diff(binning.edges)[:, None] * steps)[..., None, None]
    by_xmax = np.maximum(binning.mass_weights.total, 0.0)  # a small weight may be negative
    weights = typical_spectrum(within_bin) * by_xmax[:, None, :, None] * by_zenith[:, None, None]
    lg_energy = binning.edges[:-1, None, None, None] + within_bin
    showers = Showers(lg_energy, binning.xmax_g_cm2[:, None], zeniths[0], np.nan)
    return Contributions("the exposure", showers, weights, {"lg E": binning.centres}, slope_shares)


def _aperture_by_zenith(binning: Binning, energy_bin: Bin, slope: Slope) -> tuple[Floats, Floats, float]:
    """Return finely spaced zenith angles, the part of the bin's aperture from each, and the part behind the slope."""
    reducer, aperture_km2_sr = binning.reducer, energy_bin.aperture_km2_sr
    sky = reducer.sky_map(energy_bin.worst_map)
    keeps, nodes_deg = binning.sky_cut(sky, energy_bin.circle), np.degrees(sky.zenith)
    # Each node stands for the angles up to halfway to its neighbours.
    widths_deg = np.diff([nodes_deg[0], *(nodes_deg[1:] + nodes_deg[:-1]) / 2, nodes_deg[-1]])
    per_degree = sky.node_weights(keeps).sum(axis=-1) / widths_deg
    zenith_deg, weights = in_fine_steps(nodes_deg, per_degree, (reducer.zenith_min_deg, reducer.zenith_max_deg))
    hidden = 0.0
    if slope.gradient.any():
        kept = keeps(zenith_deg[:, None], AZIMUTHS_DEG - reducer.axis_azimuth_deg)
        hidden = slope.hidden_share(zenith_deg[:, None], AZIMUTHS_DEG, kept)
    return zenith_deg, aperture_km2_sr * weights / (weights.sum() or 1.0), aperture_km2_sr * hidden
