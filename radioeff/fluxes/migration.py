"""Compute how many selected events a flux puts into each bin of reconstructed energy (forward folding).

Events migrate between bins because the reconstructed energy scatters around the true one. The count in bin i is N_i = ∫
J(E) · exposure_i · efficiency_i(E) · P_i(E) dE. Here J is the flux, E the true energy, efficiency_i the mean over the
directions that the bin's cut keeps, and P_i the probability that E is reconstructed within the bin.

For the reconstructed energy E_rec, ln(E_rec / E) is taken as normally distributed. Its standard deviation is called
sigma, and its mean the bias.
"""

import math
import numbers
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import xarray as xr
from scipy.special import ndtr

from radioeff.cosmic_rays.composition import IRON, IRON_OVER_PROTON
from radioeff.cosmic_rays.spectra import Spectrum, per_lg_energy
from radioeff.errors import InputError, warn
from radioeff.fluxes.band import NOMINAL, band_variations, during_outage, varied_exposures
from radioeff.fluxes.bins import LG_PIVOT, MOST_CONFIGURATIONS, effective_exposure, typical_spectrum
from radioeff.fluxes.contributions import MEAN_FIELD_FACTOR
from radioeff.fluxes.cuts import MEASURED_SHARE, Cuts, exposure_by_configuration, sky_cuts_of
from radioeff.fluxes.weights import weight_for_migration
from radioeff.formats.tables.cells import to_number
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import ANY_ENERGY, energy_column, read_lg_energy
from radioeff.formats.tables.reading import read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE
from radioeff.hpc.workers import in_threads
from radioeff.model.conditions import Primary
from radioeff.numeric_types import Floats
from radioeff.reductions.control import control_of
from radioeff.reductions.error import ErrorEstimator
from radioeff.reductions.folding import between_energies
from radioeff.workflow.grid import SKY_DIMENSIONS
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

ResolutionLike: TypeAlias = Any  # a number, a path or a table
_SIGMA = Column("sigma", "sigma resolution energyresolution sigmalne σ")
_BIAS = Column("bias", "bias energybias biaslne")
_MOST = 1.0  # the largest sigma and bias; a larger number is probably a percentage
_LEAST_SIGMA = 1e-9  # avoids a division by 0
_SHARE = "a share of the energy, such as 0.2 for 20 %"
_SIGMAS = 5.0  # true energies are followed this many standard deviations beyond the outer edges
_SIGMAS_FOR_WARNING = 2.0  # showers from within this distance add noticeably to a bin
_NODE_STEP = 0.05  # in lg E, between the energies at which the efficiency is computed
_FINE_STEP = 0.002  # in lg E, for the integral over the true energy
_LOWEST_LG_ENERGY = 14.0  # the integral starts here at the lowest
_MOST_CELLS = 5e7  # limits the number of showers computed, and with it the time
_LEAST_EFFICIENCY = 1e-9  # avoids a division by 0


@dataclass(frozen=True, eq=False)
class Resolution:
    """A resolution gives sigma and the bias at some true energies. Both are linear in lg E between, and constant
    beyond.
    """

    lg_energy: Floats
    sigma: Floats
    bias: Floats

    @classmethod
    def constant(cls, sigma: float) -> Self:
        """Return a resolution with no bias. It is given at one energy, and so holds at all."""
        return cls(np.array([LG_PIVOT]), np.array([sigma]), np.zeros(1))

    def share_below(self, lg_reconstructed: Floats, lg_true: Floats) -> Floats:
        """Return the probability that a shower of energy `lg_true` is reconstructed below `lg_reconstructed`."""
        sigma, bias = (np.interp(lg_true, self.lg_energy, values) for values in (self.sigma, self.bias))
        ln_ratio = (lg_reconstructed - lg_true) * np.log(10)
        return np.asarray(ndtr((ln_ratio - bias) / np.maximum(sigma, _LEAST_SIGMA)))

    def reach(self, sigmas: float) -> float:
        """Return the largest distance in lg E between the true and the reconstructed energy, within so many sigmas."""
        return float((sigmas * self.sigma + abs(self.bias)).max() / np.log(10))

    @property
    def in_words(self) -> str:
        """Return a description for the header of a flux table."""

        def span(values: Floats) -> str:
            return f"{values.min():g}" + (f" to {values.max():g}" if np.ptp(values) else "")

        return f"sigma of ln E {span(self.sigma)}, bias {span(self.bias)}, folded forward"


def read_resolution(given: ResolutionLike) -> Resolution | None:
    """Read a resolution from a number, a text such as "20 %", a file or a table. Return None for None or for 0."""
    if isinstance(given, str) and not os.path.isfile(given):
        number = to_number(given.strip().removesuffix("%").strip(), ".")
        if number is not None:
            given = number / 100 if "%" in given else number
    if given is None:
        return None
    if not isinstance(given, numbers.Real):
        return _from_table(read_table(given, [ANY_ENERGY, _SIGMA], most_bytes=MEGABYTE, optional=[_BIAS]))
    if isinstance(given, bool) or not 0 <= float(given) <= _MOST:
        raise InputError(f"The energy resolution is {given}, but must be between 0 and {_MOST:g}: {_SHARE}.")
    return Resolution.constant(float(given)) if given else None


def _from_table(table: Table) -> Resolution:
    """Read columns of energy, sigma and, optionally, bias. An unknown column is refused, as it may be the bias."""
    lg_energy, sigma = read_lg_energy(table), table.quantity(_SIGMA)
    table.require((sigma >= 0) & (sigma <= _MOST), table.index(_SIGMA), f"between 0 and {_MOST:g}: {_SHARE}")
    bias: Floats = np.zeros(len(table))
    if table.find(_BIAS) is not None:
        bias = table.quantity(_BIAS)
        table.require(abs(bias) < _MOST, table.index(_BIAS), "the mean of ln(E_rec / E), such as -0.05")
    elif _BIAS.label not in table.assigned:
        for index in sorted(set(table.free()) - {table.index(energy_column(table)), table.index(_SIGMA)}):
            yes, no = (table.option_for(_BIAS, header) for header in (table.headers[index], ""))
            raise InputError(f"{table.path}: is '{table.headers[index]}' the bias? If so, use {yes}; if not, {no}.")
    _, first = np.unique(lg_energy, return_index=True)
    table.require(np.isin(np.arange(len(table)), first), table.index(energy_column(table)), "listed once")
    return Resolution(lg_energy[first], sigma[first], bias[first])


@dataclass(frozen=True, eq=False)
class Migration:
    """A migration holds the response matrix, which turns a flux in true energy into counts in reconstructed energy."""

    resolution: Resolution
    edges: Floats  # lg E at the lower and the upper edge, as 2 × bin
    lg_true: Floats  # lg E at the middle of each step of the integral
    acceptance: Floats  # bin × true energy: exposure × efficiency × Δ lg E
    normalisation: Floats  # the computed efficiency's mean in each bin, which was scaled to that of the exposure
    varied: tuple["Migration", ...] = ()  # the same for each variation of the workflow, within the nominal cuts

    @cached_property
    def response(self) -> Floats:
        """Return the acceptance times the chance to land in the bin, as bin × true energy."""
        below_low, below_high = self.resolution.share_below(self.edges[..., None], self.lg_true)
        return np.asarray(self.acceptance * (below_high - below_low))

    def counts(self, spectrum: Spectrum) -> Floats:
        """Return the expected number of selected events in each bin."""
        return np.asarray(self.response @ per_lg_energy(spectrum, self.lg_true))


def migration_of(exposure: xr.Dataset, workflow: Workflow, resolution: Resolution) -> Migration:
    """Compute the response matrix of an exposure for an energy resolution, and that of each of its variations."""
    stated, low = workflow.settings.footprint.lg_energy_range, exposure["lg_energy_low"].values
    if stated and (effective_exposure(exposure)[low - resolution.reach(_SIGMAS_FOR_WARNING) < stated[0]] > 0).any():
        warn(
            f"The lowest bin takes in showers from below lg E {stated[0]:g}, where the footprint's stated range ends. "
            "Their efficiency is extrapolated."
        )
    # An exposure of an earlier release has no band, even if its workflow has variations.
    cases = zip(varied_exposures(exposure), band_variations(workflow), strict=False)
    varied = tuple(_migration(changed, workflow, variation, resolution) for changed, variation in cases)
    return replace(_migration(exposure, workflow, NOMINAL, resolution), varied=varied)


def migrations_at_scales(
    exposure: xr.Dataset, workflow: Workflow, nominal: Migration | None, scales: list[float], radio_energy: bool
) -> list[Migration]:
    """Return the nominal migration, followed by those for showers that have `scales` times the energy given to them.

    All are functions of the given energy. If that comes from the radio signal, a higher energy means a weaker field for
    the same signal, so that only a host's efficiency changes.
    """
    nominal = nominal or _migration(exposure, workflow, NOMINAL, Resolution.constant(0.0))
    migrations = [nominal]
    for scale in scales:
        variation = VariationKeys(name="energy scale", particle_scale=scale if radio_energy else None)
        lg_scale = 0.0 if radio_energy else math.log10(scale)
        scaled = _migration(exposure, workflow, variation, nominal.resolution, lg_scale)
        gain = scaled.normalisation / nominal.normalisation
        migrations.append(replace(scaled, acceptance=scaled.acceptance * gain[:, None]))
    return migrations


def _migration(
    exposure: xr.Dataset, workflow: Workflow, variation: VariationKeys, resolution: Resolution, lg_scale: float = 0.0
) -> Migration:
    """Compute the response matrix for one variation. `exposure` holds the mean efficiency of that variation."""
    low, high = exposure["lg_energy_low"].values, exposure["lg_energy_high"].values
    first = max(low[0] - resolution.reach(_SIGMAS), _LOWEST_LG_ENERGY)
    last = high[-1] + resolution.reach(_SIGMAS)
    # A step ends on every edge, so that the sum is right even for a resolution narrower than a step.
    steps = np.union1d(np.arange(first, last, _FINE_STEP), np.concatenate([low, high]))
    lg_true = (steps[1:] + steps[:-1]) / 2
    nodes = np.linspace(first, high[-1], math.ceil((high[-1] - first) / _NODE_STEP) + 1).round(6)
    # Above the last bin the efficiency is kept constant: few showers come from there, and a footprint may not hold.
    at_nodes = _efficiency_within_cuts(exposure, workflow, variation, nodes + lg_scale)
    efficiency = between_energies(at_nodes, nodes, np.clip(lg_true, nodes[0], nodes[-1]))
    if MEASURED_SHARE in exposure:  # the first case is this variation's own
        shares = exposure[f"{MEASURED_SHARE}_by_energy"].values[0]
        efficiency = efficiency * [np.interp(lg_true + lg_scale, exposure["lg_true"].values, row) for row in shares]

    # Only the efficiency's dependence on energy is used. It is scaled to the exposure's mean efficiency in the bin.
    typical = ((lg_true > low[:, None]) & (lg_true < high[:, None])) * np.diff(steps)
    typical *= typical_spectrum(lg_true - first)
    mean_in_bin = np.maximum(np.average(efficiency, axis=1, weights=typical), _LEAST_EFFICIENCY)
    acceptance = (effective_exposure(exposure) / mean_in_bin)[:, None] * efficiency * np.diff(steps)
    return Migration(resolution, np.array([low, high]), lg_true, acceptance, mean_in_bin)


def _efficiency_within_cuts(
    exposure: xr.Dataset, workflow: Workflow, variation: VariationKeys, lg_energy: Floats
) -> Floats:
    """Return the mean efficiency over the directions that each bin's cut keeps, as bin × true energy.

    The configurations (sets of working antennas) with the most live time are averaged, weighted by their exposure.
    """
    xmax = float(exposure["xmax_reference"].mean())
    # The showers are those of one mean primary. Its weaker field is a lower energy, unless that would shift a host.
    factor = exposure.attrs.get(MEAN_FIELD_FACTOR, 1.0)
    primary = Primary(IRON ** math.log(factor, IRON_OVER_PROTON), factor) if workflow.host else Primary()
    shifted = lg_energy + np.log10(factor / primary.field_factor)
    on_nodes = workflow.changed("bins", grid={"lg_energy": shifted.tolist(), "xmax_g_cm2": [xmax]})
    if (control := control_of(on_nodes, workflow.mean_method, _MOST_CELLS)) is None:
        raise InputError("These bins span too many energies to fold a resolution for this array. Narrow them.")
    reducer = Cuts.from_attributes(exposure.attrs).reducer_for(exposure, control.zenith_deg, control.azimuth_deg)
    estimator = ErrorEstimator(reducer, control.zenith_deg, control.azimuth_deg)
    axes = (lg_energy, np.array([xmax]), control.zenith_deg, control.azimuth_deg)
    own_weight = weight_for_migration(exposure, dict(zip(SKY_DIMENSIONS, axes, strict=True)))
    km2_sr_yr = exposure_by_configuration(exposure)
    total, weight = np.zeros((2, exposure.sizes["lg_energy"], len(lg_energy)))
    for number in np.argsort(-exposure["live_time"].values)[:MOST_CONFIGURATIONS]:
        off = np.flatnonzero(exposure["antenna_off"].values[number]).tolist()
        varied = replace(control, variation=during_outage(variation, workflow, off), primary=primary)
        with in_threads() as workers:
            maps = (varied.maps(workers.map).mean(axis=2) * own_weight)[:, 0]
        skies = [estimator.fine.sky_map(values) for values in estimator.refined(maps)]
        for energy_bin, keeps in enumerate(sky_cuts_of(exposure, number)):
            kept = skies[0].node_weights(keeps, pieces=2)
            share = km2_sr_yr[number, energy_bin] * kept.sum()
            total[energy_bin] += share * np.array([np.sum(kept * sky.values) for sky in skies])
            weight[energy_bin] += share
    # Where a cut keeps too little sky to sample, the efficiency is taken as flat.
    return np.asarray(np.divide(total, weight, out=np.ones_like(total), where=weight > 0))
