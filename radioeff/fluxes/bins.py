"""Compute the exposure in each energy bin, and the sky cut that goes with it; write it and read it back.

The exposure is live time × aperture (Lenok and Schröder, arXiv:2208.07233, section 5), summed over the configurations.
A configuration is one set of working antennas. A sky map is the efficiency, averaged over the cores, as zenith ×
azimuth. The nodes are the values of lg E at which sky maps are computed: the bins' edges and the grid's energies
between them. `maps` is always node × Xmax × zenith × azimuth.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.cosmic_rays.xmax_curve import OTHER_CURVES, Curve, error_from_curves
from radioeff.diagnostics.coarse_grid import exposure_warnings, xmax_warnings
from radioeff.errors import InputError, warn_all
from radioeff.fluxes.cuts import Cuts
from radioeff.formats.tables.periods import Periods
from radioeff.formats.text import PathLike
from radioeff.labels import EXPOSURE_TABLE, described, labelled
from radioeff.numeric_types import Floats
from radioeff.reductions.error import SAFETY, ErrorEstimator, error_from
from radioeff.reductions.folding import between_energies, stacked_by_primary
from radioeff.reductions.host import HostMaps
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import SkyCircle, SkyCut, SkyMap
from radioeff.store.attributes import small_arrays, store_attributes
from radioeff.store.small_results import is_marked, read_small
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

TYPICAL_INDEX = 3.0  # γ of the spectrum E^(−γ) that weights the efficiency within a bin, where it matters little
LG_PIVOT = 18.0  # where an assumed power law is 1; the choice cancels in every result
MOST_CONFIGURATIONS = 3  # errors and corrections are computed for this many, those with the most live time
MARK = "radioeff exposure"  # the attribute created_by, which tells an exposure from other folders
ERROR_IS_FOR_FIXED_CUTS = "error_is_for_fixed_cuts"  # an attribute that exposures of 0.3.0 and earlier lack
_ERROR_MEANING = "numerical error of exposure for the cuts as they stand; a flux has the same relative error"
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(4)  # Gauss-Legendre quadrature over a bin's energies
LG_ENERGY_DECIMALS = 9  # edges and events are rounded alike, so that an energy on an edge does not slip below it
_ROUNDING_LG_ENERGY = 1e-9
_SAME_LG_ENERGY = 1e-5  # values of lg E that are closer than this count as one


def typical_spectrum(lg_ratio: Floats) -> Floats:
    """Return the number of showers per unit of lg E at lg(E / E0), over that at E0. It goes as E^(1 − γ)."""
    return np.asarray(10 ** ((1 - TYPICAL_INDEX) * lg_ratio))


class Bin(NamedTuple):
    """This is the sky cut of one energy bin in one configuration, with the aperture and the efficiency within it."""

    worst_map: Floats  # the least efficiency at each node of the sky
    circle: SkyCircle
    aperture_km2_sr: float
    mean_efficiency: float


class BinErrors(NamedTuple):
    """These are the numerical errors of one configuration, with one value for each energy bin.

    The events and the aperture share one cut, so a cut that would lie elsewhere on finer grids does not bias a flux.
    Only the mean efficiency within that cut does.
    """

    cut_shift_km2_sr: Floats  # how far finer grids would move the cut, and the aperture with it
    efficiency_share: Floats  # the relative error of the mean efficiency, within the cut as it stands
    sky_share: Floats  # how far a smooth sky map moves that efficiency, relative to it
    energy_share: Floats  # the part of efficiency_share that comes from interpolating between energies
    xmax_share: Floats  # the part that comes from the steps of an "auto" Xmax


class Binning:
    """A binning holds what all configurations share: the energy bins, the kind of cut and the weights of Xmax.

    Without a composition, the cut holds for every Xmax, and all values of Xmax count alike in the mean efficiency.
    """

    def __init__(
        self,
        workflow: Workflow,
        xmax_g_cm2: Floats,
        reducer: Reducer,
        edges: Sequence[float] | None,
        composition: CompositionLike | None,
        cut: str,
    ) -> None:
        self.reducer, self.cuts = reducer, Cuts.of(reducer, cut)
        stored = workflow.grid.lg_energy
        self.edges = stored if edges is None else np.array(edges, float).round(LG_ENERGY_DECIMALS)
        if self.edges.ndim != 1 or len(self.edges) < 2 or not (np.diff(self.edges) > _SAME_LG_ENERGY).all():
            raise InputError("Energy bins need two or more rising edges, from --bins or else from grid.lg_energy.")
        if self.edges[0] < stored[0] - _ROUNDING_LG_ENERGY or self.edges[-1] > stored[-1] + _ROUNDING_LG_ENERGY:
            raise InputError(f"The energy bins must lie within the grid, lg_energy {stored[0]:g} to {stored[-1]:g}.")
        # The circles need true maps at the edges: near the threshold, interpolated ones can be far off.
        inner = stored[(stored > self.edges[0]) & (stored < self.edges[-1])]
        to_nearest_edge = abs(inner[:, None] - self.edges).min(axis=1)
        self.nodes = np.union1d(self.edges, inner[to_nearest_edge > _SAME_LG_ENERGY])
        self.xmax_g_cm2, self.composition = xmax_g_cm2, composition
        self.axes = {"lg_energy": self.nodes, "xmax": xmax_g_cm2}  # the first two of `maps`
        self._host = HostMaps(self.on_nodes(workflow)) if workflow.host else None
        self.centres = ((self.edges[1:] + self.edges[:-1]) / 2).round(10)
        is_auto = workflow.settings.grid.xmax_g_cm2 == "auto"
        self.mass_weights = MassWeights.of(composition, self.centres, xmax_g_cm2, is_auto)
        # The bias in Xmax needs the efficiency between the values of Xmax, and so follows the curve on any grid.
        self.on_curve = MassWeights.of(composition, self.centres, xmax_g_cm2, is_auto=True)
        if composition is not None:
            self.mass_weights.warn_of_narrow_grid(xmax_g_cm2)

    def on_nodes(self, workflow: Workflow, source: str = "bins", **changes: Any) -> Workflow:
        """Return the workflow with our nodes and Xmax as its grid, and any further changes. Errors name `source`."""
        grid = {"lg_energy": self.nodes.tolist(), "xmax_g_cm2": self.xmax_g_cm2.tolist()}
        return workflow.changed(source, grid=grid, **changes)

    def sky_cut(self, worst_sky: SkyMap, circle: SkyCircle) -> SkyCut:
        """Return the cut that follows from a bin's least efficiencies and their circle."""
        return self.cuts.bounded_by(circle if self.cuts.is_circle else worst_sky)

    def stacked(self, maps: Floats, reducer: Reducer, particle_scale: float = 1.0) -> Floats:
        """Turn maps on the reducer's directions into (each primary's Xmax in turn) × zenith × azimuth × node."""
        where = particle_scale, self.xmax_g_cm2[:, None, None], reducer.zenith_deg[:, None]
        return stacked_by_primary(np.moveaxis(maps, 0, -1), self.nodes, self.mass_weights, self._host, *where)

    def worst_maps(self, stacked: Floats) -> Iterator[Floats]:
        """Yield the least efficiency in each bin: one cut must hold at all its energies and every Xmax."""
        for number, (low, high) in enumerate(itertools.pairwise(self.edges)):
            extremes = stacked[..., (self.nodes >= low) & (self.nodes <= high)]
            if self.composition is not None:
                extremes = self.mass_weights.mean_efficiency(extremes, number)[None]
            yield extremes.min(axis=(0, -1))

    def over_energies(self, stacked: Floats, weight: Floats | None = None, crudely: bool = False) -> list[Floats]:
        """Return the stacked maps of each bin, averaged over its energies with a typical spectrum.

        With `crudely`, the interpolation in energy is one order lower, which serves to estimate its error.
        """
        from_centre = np.diff(self.edges)[:, None] / 2 * _ROOTS
        inner, spectra = (self.centres[:, None] + from_centre).ravel(), _ROOT_WEIGHTS * typical_spectrum(from_centre)
        at_inner = (_crudely_between_energies if crudely else between_energies)(stacked, self.nodes, inner)
        if weight is not None:  # it stays at the true energy, and so is the same for every primary
            weight = make_interp_spline(self.nodes, np.moveaxis(weight, 0, -1), k=1, axis=-1)(inner)
            at_inner = (at_inner.reshape(-1, *weight.shape) * weight).reshape(at_inner.shape)
        by_bin = np.split(at_inner, len(spectra), axis=-1)
        return [maps @ spectrum / spectrum.sum() for maps, spectrum in zip(by_bin, spectra, strict=True)]


def _over_xmax(by_bin: list[Floats], weights: MassWeights, curve: Curve = Curve.BEST) -> list[Floats]:
    """Return each bin's typical sky map, by averaging the result of `Binning.over_energies` over mass and Xmax."""
    return [weights.mean_efficiency(stacked, number, curve) for number, stacked in enumerate(by_bin)]


@dataclass(frozen=True, eq=False)
class Configuration:
    """A configuration turns the sky maps of one set of working antennas into a cut and an aperture for each bin."""

    binning: Binning
    off: tuple[int, ...]  # the indices of the antennas that were off
    live_yr: float
    maps: Floats
    weight: Floats | None = None  # the user's own, shaped like `maps`; it lowers the efficiencies, and moves no cut

    @cached_property
    def bins(self) -> list[Bin]:
        """Return the cut, the aperture and the mean efficiency of each energy bin."""
        binning = self.binning
        stacked = binning.stacked(self.maps, binning.reducer)
        typical_maps = _over_xmax(binning.over_energies(stacked, self.weight), binning.mass_weights)
        return list(map(self._bin, binning.worst_maps(stacked), typical_maps))

    def _bin(self, worst_map: Floats, typical_map: Floats) -> Bin:
        reducer, cuts = self.binning.reducer, self.binning.cuts
        sky = reducer.sky_map(worst_map)
        circle = sky.circle(cuts.level)
        kept_sr = sky.circle_sr(circle) if cuts.is_circle else sky.region_sr(cuts.level)
        efficiency = np.sum(sky.node_weights(self.binning.sky_cut(sky, circle)) * reducer.sky_map(typical_map).values)
        # A sliver too thin to sample is at least at the level.
        least = cuts.level * (1.0 if self.weight is None else self.weight.min())
        return Bin(worst_map, circle, reducer.area_km2 * kept_sr, float(np.clip(efficiency, least, 1.0)))

    def errors(self, control: xr.Dataset) -> BinErrors:
        """Estimate the numerical errors of the bins. The configuration must have no weight.

        The control maps, which sample the sky and the cores more finely, give three improved versions of the maps. The
        errors follow from how far the results move on these versions.
        """
        binning, weights = self.binning, self.binning.mass_weights
        _, _, aperture_km2_sr, efficiency = map(np.array, zip(*self.bins, strict=True))
        estimator = ErrorEstimator.of(binning.reducer, control)
        better = estimator.better(self.maps, control["control_efficiency"].values)
        versions = [binning.stacked(version, estimator.fine) for version in better]
        worst_maps = np.array([list(binning.worst_maps(version)) for version in versions])
        *_, circle_km2_sr, region_km2_sr, _ = estimator.fine(worst_maps)
        moved_km2_sr = (circle_km2_sr if binning.cuts.is_circle else region_km2_sr)[..., 0]  # there is only one level
        cut_shift_km2_sr = error_from(aperture_km2_sr, *moved_km2_sr)

        by_bin = [*map(binning.over_energies, versions), binning.over_energies(versions[0], crudely=True)]
        typical = [_over_xmax(version, weights) for version in by_bin]
        typical += [_over_xmax(by_bin[0], weights, curve) for curve in OTHER_CURVES]
        refined, first, second, crude, *on_other_curves = self._means_within_cuts(typical, estimator.fine)
        from_energy, from_xmax = SAFETY * abs(crude - refined), error_from_curves(on_other_curves - refined)
        total = error_from(efficiency, refined, first, second) + from_energy + from_xmax
        shares = np.array([total, abs(refined - efficiency), from_energy, from_xmax]) / efficiency
        return BinErrors(cut_shift_km2_sr, *shares)

    def varied_efficiency(self, varied_maps: Floats, variations: Sequence[VariationKeys], crudely: bool) -> Floats:
        """Return the mean efficiency within our cuts of detectors with these maps, as variation × bin."""
        binning, reducer = self.binning, self.binning.reducer
        scales = [1.0, *(variation.particle_scale or 1.0 for variation in variations)]
        typical = []
        for maps, scale in zip((self.maps, *varied_maps), scales, strict=True):
            by_bin = binning.over_energies(binning.stacked(maps, reducer, scale), self.weight, crudely)
            typical.append(_over_xmax(by_bin, binning.mass_weights))
        efficiency = np.empty((len(varied_maps), len(self.bins)))
        for number, energy_bin in enumerate(self.bins):
            worst_sky = reducer.sky_map(energy_bin.worst_map)
            weights = worst_sky.node_weights(binning.sky_cut(worst_sky, energy_bin.circle))
            if not weights.any():  # a sliver too thin to sample lies near the most efficient direction
                weights.flat[worst_sky.values.argmax()] = 1.0
            nominal, *varied = (np.sum(weights * reducer.sky_map(version[number]).values) for version in typical)
            efficiency[:, number] = energy_bin.mean_efficiency * np.array(varied) / (nominal or 1.0)
        return np.clip(efficiency, 0.0, 1.0)

    def exposures_for(self, mixtures: list[MassWeights]) -> Floats:
        """Return exposure × mean efficiency within the cuts, as mixture × bin. The mixtures reweight our primaries."""
        binning = self.binning
        by_bin = binning.over_energies(binning.stacked(self.maps, binning.reducer), self.weight)
        means = self._means_within_cuts([_over_xmax(by_bin, mixture) for mixture in mixtures], binning.reducer)
        return np.asarray(self.live_yr * means * [energy_bin.aperture_km2_sr for energy_bin in self.bins])

    def _means_within_cuts(self, versions: list[list[Floats]], reducer: Reducer) -> Floats:
        """Return the means within the cuts of sky maps that lie on the reducer's directions, both as version × bin."""
        means = np.ones((len(versions), len(self.bins)))  # a sliver too thin to sample may have any efficiency up to 1
        for number, energy_bin in enumerate(self.bins):
            keeps = self.binning.sky_cut(self.binning.reducer.sky_map(energy_bin.worst_map), energy_bin.circle)
            skies = [reducer.sky_map(version[number]) for version in versions]
            if (weights := skies[0].node_weights(keeps, pieces=2)).any():
                means[:, number] = [np.sum(weights * sky.values) for sky in skies]
        return means


def _crudely_between_energies(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """Interpolate efficiencies (… × node) in energy, one order lower than `between_energies` does.

    That function is cubic in the logit of the efficiency, and the difference from this one estimates its error. Here
    the logit is linear between neighbours. With only two energies the cubic is that same line, so the efficiency itself
    is taken as linear.
    """
    if len(nodes) == 2:
        return np.asarray(make_interp_spline(nodes, values, k=1, axis=-1)(wanted))
    result, interval = np.empty((*values.shape[:-1], len(wanted))), np.searchsorted(nodes, wanted) - 1
    for low in np.unique(interval):
        ends, inside = slice(low, low + 2), interval == low
        result[..., inside] = between_energies(values[..., ends], nodes[ends], wanted[inside])
    return result


def exposure_dataset(
    workflow: Workflow, periods: Periods, configurations: list[Configuration], errors: dict[tuple[int, ...], BinErrors]
) -> xr.Dataset:
    """Sum the configurations into the Dataset that `radioeff.exposure` returns.

    `errors` is by the antennas that were off. A configuration that it lacks gets the largest errors of the others.
    """
    binning, live_yr = configurations[0].binning, np.array([one.live_yr for one in configurations])
    worst_maps, circles, aperture, efficiency = (
        np.array([[getattr(energy_bin, name) for energy_bin in one.bins] for one in configurations])
        for name in Bin._fields
    )
    exposure = live_yr @ aperture
    unknown = np.full((len(BinErrors._fields), len(exposure)), np.nan)
    largest = np.max(list(errors.values()), axis=0) if errors else unknown
    aperture_error, *shares = np.swapaxes([errors.get(one.off, largest) for one in configurations], 0, 1)
    exposure_error, sky_shift, energy_error, xmax_error = (live_yr @ (aperture * share) for share in shares)
    full_exposure = live_yr.sum() * binning.reducer.full_km2_sr
    warn_all(
        exposure_warnings(
            workflow, binning.centres, exposure, exposure_error - xmax_error, sky_shift, energy_error, full_exposure
        )
        + xmax_warnings("the exposure", exposure, xmax_error, full_exposure)
    )
    with np.errstate(invalid="ignore"):
        mean_efficiency = live_yr @ (aperture * efficiency) / exposure
    off = np.array([np.isin(np.arange(len(workflow.layout.names)), one.off) for one in configurations])
    reference_xmax = binning.mass_weights.total @ binning.xmax_g_cm2

    by_bin = ("configuration", "lg_energy")
    variables: dict[str, Any] = {
        **{name: array for name, array in small_arrays(workflow).items() if name.startswith("antenna")},
        "lg_energy": described("lg_energy", binning.centres, "1", "lg(E / eV) at the bin's centre"),
        "lg_energy_low": described("lg_energy", binning.edges[:-1], "1", "lower edge, inside the bin"),
        "lg_energy_high": described("lg_energy", binning.edges[1:], "1", "upper edge, outside the bin"),
        "exposure": described("lg_energy", exposure, "km2 sr yr", "live time × aperture within the cuts"),
        "exposure_error": described("lg_energy", exposure_error, "km2 sr yr", _ERROR_MEANING),
        "mean_efficiency": described(
            "lg_energy", mean_efficiency, "1", "mean efficiency of showers that pass the cuts"
        ),
        "xmax_reference": described("lg_energy", reference_xmax, "g/cm2", "Xmax of events that give none"),
        "live_time": described("configuration", live_yr, "yr", "live time, in years of 365.25 days"),
        "antenna_off": described(("configuration", "antenna"), off, "1", "antenna was off"),
        **labelled(f"aperture_{binning.cuts.sky_cut}", aperture, by_bin),
        **labelled(f"aperture_{binning.cuts.sky_cut}_error", aperture_error, by_bin),
    }
    if binning.cuts.is_circle:
        radius, centre, status = np.moveaxis(circles, -1, 0)
        variables |= labelled("circle_radius", radius, by_bin) | labelled("circle_zenith", centre, by_bin)
        variables |= labelled("circle_status", status.astype(np.int8), by_bin)
    else:
        variables |= labelled("zenith", workflow.grid.zenith) | labelled("azimuth", workflow.grid.azimuth)
        meaning = "least efficiency within the bin; directions at or above the level pass"
        variables["region_efficiency"] = described((*by_bin, "zenith", "azimuth"), worst_maps, "1", meaning)
    if binning.composition is not None:
        variables |= labelled("xmax_weight_outside", binning.mass_weights.outside, ("lg_energy",))
    if np.isfinite(periods.start_unix_s).all():
        numbers = {one.off: number for number, one in enumerate(configurations)}
        configuration = np.array([numbers[off] for off in periods.off])
        variables |= {
            "period_start": described("period", periods.start_unix_s, "s", "start, as Unix time"),
            "period_stop": described("period", periods.stop_unix_s, "s", "stop, as Unix time; outside the period"),
            "period_configuration": described("period", configuration, "1", "index of the period's configuration"),
        }
    attributes = store_attributes(workflow, []) | {
        "created_by": MARK,
        **binning.cuts.as_attributes(),
        **EXPOSURE_TABLE.attributes,
        ERROR_IS_FOR_FIXED_CUTS: 1,
    }
    return xr.Dataset(variables, attrs=attributes)


def effective_exposure(exposure: xr.Dataset) -> Floats:
    """Return exposure × mean efficiency for each bin, in km² sr yr. A bin with no exposure gets 0."""
    return np.asarray(exposure["exposure"].values * np.nan_to_num(exposure["mean_efficiency"].values))


def read_exposure(source: xr.Dataset | PathLike) -> xr.Dataset:
    """Return the exposure at a path, or the given Dataset after checking that it is an exposure."""
    if not isinstance(source, str | os.PathLike):
        if "exposure" not in source or "lg_energy" not in source.dims:
            raise InputError("Give an exposure: the Dataset that radioeff.exposure returns, or its path.")
        return source
    path = Path(source).expanduser()
    if not is_marked(path, MARK):
        raise InputError(
            f"{path} is not an exposure. Make one with: "
            f"radioeff exposure STORE --live-time 1yr -o {path.stem}-exposure.zarr"
        )
    return read_small(path, "Repeat the radioeff exposure that made it.")
