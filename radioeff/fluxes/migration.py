"""Forward folding: how many selected events a flux puts into each bin of reconstructed energy."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from radioeff.cube.control import control_of
from radioeff.errors import InputError, warn
from radioeff.fluxes.exposure import MOST_CONFIGURATIONS, TYPICAL_INDEX, effective_exposure
from radioeff.fluxes.resolution import Resolution
from radioeff.fluxes.selection import passes_sky_cut
from radioeff.hpc.workers import Workers
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.reductions.error import ErrorEstimator
from radioeff.reductions.folding import between_energies
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.spectra import TRIED_INDICES, Spectrum, likeliest_index, per_lg_energy
from radioeff.workflow.resolved import Workflow

_SIGMAS = 5.0
_NODE_STEP, _FINE_STEP = 0.05, 0.002  # in lg E
_LOWEST_LG_ENERGY = 14.0
_MOST_CELLS = 5e7
_GAIN_FOR_A_BREAK = 5.0  # in ln L; chance gives less 99 times in 100


@dataclass(frozen=True)
class BrokenPowerLaw:
    index_below: float
    index_above: float
    lg_break: float

    def index_at(self, lg_energy: Floats) -> Floats:
        return np.where(lg_energy < self.lg_break, self.index_below, self.index_above)

    def __call__(self, lg_energy: Floats) -> Floats:
        return np.asarray(10 ** (-self.index_at(lg_energy) * (lg_energy - self.lg_break)))


@dataclass(frozen=True, eq=False)
class Migration:
    resolution: Resolution
    centres: Floats  # of the bins
    lg_true: Floats
    response: Floats  # bin × true energy: exposure × efficiency × the chance to land in the bin × Δ lg E

    def counts(self, spectrum: Spectrum) -> Floats:
        return np.asarray(self.response @ per_lg_energy(spectrum, self.lg_true))

    def fitted_spectrum(self, counts: Ints, index: float) -> BrokenPowerLaw:
        """The shape alone, by maximum likelihood. With too few events, it is a power law with this index."""
        from scipy.optimize import minimize

        seen = (counts > 0) & self.response.any(axis=1)

        def misfit(law: BrokenPowerLaw) -> float:
            expected = self.counts(law)
            return float(-counts[seen] @ np.log(expected[seen] / expected.sum()))

        if seen.sum() < 2:
            return BrokenPowerLaw(index, index, 18.0)
        misfits = np.array([misfit(BrokenPowerLaw(one, one, 18.0)) for one in TRIED_INDICES])
        index = likeliest_index(-misfits, index)
        single = BrokenPowerLaw(index, index, 18.0)
        if seen.sum() < 4:
            return single
        low, high = self.centres[seen][[0, -1]]
        bounds = [(0.0, TRIED_INDICES[-1]), (0.0, TRIED_INDICES[-1]), (low, high)]
        fits = [
            minimize(
                lambda x: misfit(BrokenPowerLaw(*x)), [index, index, start], method="Powell", bounds=bounds, tol=1e-9
            )
            for start in np.linspace(low, high, 7)[1:-1]
        ]
        best = min(fits, key=lambda fit: fit.fun)
        return BrokenPowerLaw(*best.x) if best.fun < misfits.min() - _GAIN_FOR_A_BREAK else single


def migration_of(exposure: xr.Dataset, workflow: Workflow, resolution: Resolution, workers: Workers) -> Migration:
    low, high = exposure["lg_energy_low"].values, exposure["lg_energy_high"].values
    first, last = max(low[0] - resolution.reach(_SIGMAS), _LOWEST_LG_ENERGY), high[-1] + resolution.reach(_SIGMAS)
    # With a step that ends on every edge, a narrow resolution too is summed rightly.
    steps = np.union1d(np.arange(first, last, _FINE_STEP), np.concatenate([low, high]))
    lg_true = (steps[1:] + steps[:-1]) / 2
    nodes = np.linspace(first, high[-1], math.ceil((high[-1] - first) / _NODE_STEP) + 1).round(6)
    # Above the last bin the efficiency is held: few showers come from there, and a footprint may not hold.
    at_nodes = _efficiency_within_cuts(exposure, workflow, nodes, workers)
    efficiency = between_energies(at_nodes, nodes, np.clip(lg_true, nodes[0], nodes[-1]))

    # Only its shape is used: within its own bin, the exposure's mean efficiency holds.
    typical = ((lg_true > low[:, None]) & (lg_true < high[:, None])) * np.diff(steps)
    typical *= 10 ** ((1 - TYPICAL_INDEX) * (lg_true - first))
    shape = efficiency / np.maximum(np.average(efficiency, axis=1, weights=typical), 1e-9)[:, None]
    effective = effective_exposure(exposure)
    lands = resolution.share_below(high[:, None], lg_true) - resolution.share_below(low[:, None], lg_true)

    stated = workflow.settings.footprint.lg_energy_range
    if stated and (effective[low - resolution.reach(2.0) < stated[0]] > 0).any():
        warn(
            f"The lowest bin takes in showers from below lg E {stated[0]:g}, where the footprint's stated range ends. "
            "Their efficiency is extrapolated."
        )
    return Migration(resolution, (low + high) / 2, lg_true, effective[:, None] * shape * lands * np.diff(steps))


def _efficiency_within_cuts(exposure: xr.Dataset, workflow: Workflow, lg_energy: Floats, workers: Workers) -> Floats:
    """bin × true energy: the mean over the directions that the bin's cut keeps."""
    xmax = float(exposure["xmax_reference"].mean())
    on_nodes = workflow.changed("bins", grid={"lg_energy": lg_energy.tolist(), "xmax_g_cm2": [xmax]})
    if (control := control_of(on_nodes, workflow.mean_method, _MOST_CELLS)) is None:
        raise InputError("These bins span too many energies to fold a resolution for this array. Narrow them.")
    reducer = Reducer.of(exposure.attrs, control.zenith_deg, control.azimuth_deg, exposure.attrs["level"])
    smooth = ErrorEstimator(reducer, control.zenith_deg, control.azimuth_deg)
    live_yr, apertures = (
        exposure["live_time"].values,
        exposure[f"aperture_{exposure.attrs.get('cut', 'circle')}"].values,
    )
    total = np.zeros((exposure.sizes["lg_energy"], len(lg_energy)))
    weight = np.full(len(total), 1e-300)
    for number in np.argsort(-live_yr)[:MOST_CONFIGURATIONS]:
        working = ~exposure["antenna_off"].values[number, workflow.layout.on]
        maps = replace(control, antennas_on=working).maps(workers.map)[:, 0].mean(axis=1)
        skies = [smooth.fine.sky_map(one) for one in smooth.refined(maps)]
        for energy_bin in np.flatnonzero(apertures[number]).tolist():
            kept = skies[0].node_weights(partial(_keeps, exposure, number, energy_bin), pieces=2)
            share = live_yr[number] * apertures[number, energy_bin] * kept.sum()
            total[energy_bin] += share * np.array([np.sum(kept * sky.values) for sky in skies])
            weight[energy_bin] += share
    # Where a cut keeps too little sky to sample, the efficiency is taken as flat.
    return np.where(weight[:, None] > 1e-200, total / weight[:, None], 1.0)


def _keeps(exposure: xr.Dataset, configuration: int, energy_bin: int, zenith: Floats, from_meridian: Floats) -> Bools:
    zenith, azimuth = np.broadcast_arrays(zenith, from_meridian + exposure.attrs["axis_azimuth_deg"])
    same = np.ones(zenith.size, int)
    passes = passes_sky_cut(exposure, configuration * same, energy_bin * same, zenith.ravel(), azimuth.ravel())
    return passes.reshape(zenith.shape)
