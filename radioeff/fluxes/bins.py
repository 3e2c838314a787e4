"""Compute the exposure in each energy bin, and the sky cut that goes with it; write it and read it back.

The exposure is live time × aperture (Lenok and Schröder, arXiv:2208.07233, section 5), summed over the configurations.
A configuration is one set of working antennas, and is named by the indices of the antennas that were off. A sky map is
the efficiency, averaged over the cores, as zenith × azimuth. The nodes are the values of lg E at which sky maps are
computed: the bins' edges and the grid's energies between them. `maps` is always node × Xmax × zenith × azimuth.
"""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import CompositionLike
from radioeff.cosmic_rays.mass_weights import MassWeights
from radioeff.cosmic_rays.xmax_curve import OTHER_CURVES, Curve, error_from_curves
from radioeff.diagnostics.coarse_grid import exposure_warnings, xmax_warnings
from radioeff.errors import InputError, warn_all
from radioeff.fluxes.cuts import Cuts
from radioeff.formats.tables.periods import Periods
from radioeff.formats.text import PathLike
from radioeff.labels import EXPOSURE_TABLE, described, labelled
from radioeff.numeric_types import Bools, Floats
from radioeff.reductions.error import SAFETY, ErrorEstimator, error_from
from radioeff.reductions.folding import between_energies, stacked_by_primary, weight_outside
from radioeff.reductions.host import HostMaps
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import SkyCircle, SkyMap
from radioeff.store.attributes import small_arrays, store_attributes
from radioeff.store.small_results import is_marked, read_small, require_replaceable, write_small
from radioeff.units import YEAR_S
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import VariationKeys

TYPICAL_INDEX = 3.0  # γ of the spectrum E^(−γ) that weights the efficiency within a bin, where it matters little
MOST_CONFIGURATIONS = 3  # errors and corrections are computed for this many, those with the most live time
MARK = "radioeff exposure"  # the attribute created_by, which tells an exposure from other folders
ERROR_IS_FOR_FIXED_CUTS = "error_is_for_fixed_cuts"  # an attribute that exposures of 0.3.0 and earlier lack
_ERROR_MEANING = "numerical error of exposure for the cuts as they stand; a flux has the same relative error"
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(4)  # Gauss-Legendre quadrature over a bin's energies
LG_ENERGY_DECIMALS = 9  # edges and events are rounded alike, so that an energy on an edge does not slip below it
_ROUNDING_LG_ENERGY = 1e-9
_SAME_LG_ENERGY = 1e-5  # values of lg E that are closer than this count as one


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
    """A binning turns the sky maps of one configuration into a sky cut and an aperture for each energy bin.

    With a composition, `folding` (bin × Xmax) holds the weight of each Xmax, and `outside` the share of each bin's Xmax
    distribution that lies beyond the grid. Without one, both are None and the cut holds for every Xmax.
    `weight` is the user's own, shaped like `maps`. It lowers the mean efficiencies, and moves no cut.
    """

    weight: Floats | None = None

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
        on_nodes = {"lg_energy": self.nodes.tolist(), "xmax_g_cm2": xmax_g_cm2.tolist()}
        self._host = HostMaps(workflow.changed("bins", grid=on_nodes)) if workflow.host else None
        self._xmax_g_cm2 = xmax_g_cm2
        self.centres = ((self.edges[1:] + self.edges[:-1]) / 2).round(10)
        self.outside: Floats | None = None
        self.folding: Floats | None = None
        self.reference_xmax: Floats = np.full(len(self.centres), xmax_g_cm2.mean())
        is_auto = workflow.settings.grid.xmax_g_cm2 == "auto"
        self.mass_weights = weights = MassWeights.of(composition, self.centres, xmax_g_cm2, is_auto)
        # The bias in Xmax needs the efficiency between the values of Xmax, and so follows the curve on any grid.
        self.on_curve = MassWeights.of(composition, self.centres, xmax_g_cm2, is_auto=True)
        if composition is not None:
            weights.warn_of_narrow_grid(xmax_g_cm2)
            self.folding, self.outside, self.reference_xmax = weights.total, weights.outside, weights.total @ xmax_g_cm2

    @property
    def cut(self) -> str:
        """Return the name of the sky cut: "circle" or "region"."""
        return self.cuts.sky_cut

    def __call__(self, maps: Floats) -> list[Bin]:
        """Return the cut, the aperture and the mean efficiency of each energy bin."""
        stacked = self._stacked(maps, self.reducer)
        return list(map(self._bin, self._worst_maps(stacked), self._typical_maps(stacked)))

    def errors(self, bins: list[Bin], maps: Floats, control: xr.Dataset) -> BinErrors:
        """Estimate the numerical errors of `bins`, which were computed from `maps`.

        The control maps, which sample the sky and the cores more finely, give three improved versions of `maps`. The
        errors follow from how far the results move on these versions.
        """
        estimator = ErrorEstimator.of(self.reducer, control)
        better = estimator.better(maps, control["control_efficiency"].values)
        versions = [self._stacked(version, estimator.fine) for version in better]
        worst_maps = np.array([list(self._worst_maps(version)) for version in versions])
        *_, circle_km2_sr, region_km2_sr, _ = estimator.fine(worst_maps)
        moved_km2_sr = (circle_km2_sr if self.cuts.is_circle else region_km2_sr)[..., 0]  # there is only one level
        aperture_km2_sr = np.array([energy_bin.aperture_km2_sr for energy_bin in bins])
        cut_shift_km2_sr = error_from(aperture_km2_sr, *moved_km2_sr)

        efficiency = np.array([energy_bin.mean_efficiency for energy_bin in bins])
        typical = [self._typical_maps(version) for version in versions]
        typical.append(self._typical_maps(versions[0], _crudely_between_energies))
        for curve in OTHER_CURVES:
            typical.append(self._typical_maps(versions[0], curve=curve) if self.mass_weights.points else typical[0])
        means = [
            self._means_within_cut(energy_bin, [estimator.fine.sky_map(version[number]) for version in typical])
            for number, energy_bin in enumerate(bins)
        ]
        refined, first, second, crude, *on_other_curves = np.transpose(means)
        from_energy, from_xmax = SAFETY * abs(crude - refined), error_from_curves(on_other_curves - refined)
        total = error_from(efficiency, refined, first, second) + from_energy + from_xmax
        shares = np.array([total, abs(refined - efficiency), from_energy, from_xmax]) / efficiency
        return BinErrors(cut_shift_km2_sr, *shares)

    def varied_efficiency(
        self, bins: list[Bin], maps: Floats, varied_maps: Floats, variations: Sequence[VariationKeys], crudely: bool
    ) -> Floats:
        """Return the mean efficiency of varied detectors within the cuts of `bins`, as variation × bin.

        `bins` were computed from `maps`, and `varied_maps` holds such maps for each variation. With `crudely`, the
        interpolation in energy is one order lower, which serves to estimate its error.
        """
        interpolate = _crudely_between_energies if crudely else between_energies
        scales = [1.0, *(variation.particle_scale or 1.0 for variation in variations)]
        typical = [
            self._typical_maps(self._stacked(version, self.reducer, particle_scale=scale), interpolate)
            for version, scale in zip((maps, *varied_maps), scales, strict=True)
        ]
        efficiency = np.empty((len(varied_maps), len(bins)))
        for number, energy_bin in enumerate(bins):
            worst_sky = self.reducer.sky_map(energy_bin.worst_map)
            weights = worst_sky.node_weights(self._keeps(worst_sky, energy_bin.circle))
            if not weights.any():  # a sliver too thin to sample lies near the most efficient direction
                weights.flat[worst_sky.values.argmax()] = 1.0
            nominal, *varied = (np.sum(weights * self.reducer.sky_map(version[number]).values) for version in typical)
            efficiency[:, number] = energy_bin.mean_efficiency * np.array(varied) / (nominal or 1.0)
        return np.clip(efficiency, 0.0, 1.0)

    def weighted_apertures_km2_sr(self, mixtures: list[MassWeights], bins: list[Bin], maps: Floats) -> Floats:
        """Return aperture × mean efficiency within the cuts, as bin × mixture. The mixtures reweight our primaries."""
        stacked = self._stacked(maps, self.reducer)
        typical = zip(*(self._typical_maps(stacked, mass_weights=mixture) for mixture in mixtures), strict=True)
        return np.array(
            [
                np.multiply(one.aperture_km2_sr, self._means_within_cut(one, list(map(self.reducer.sky_map, own))))
                for one, own in zip(bins, typical, strict=True)
            ]
        )

    def _means_within_cut(self, energy_bin: Bin, skies: list[SkyMap]) -> list[float]:
        """Return the mean of each sky map over the directions that pass this bin's cut."""
        keeps = self._keeps(self.reducer.sky_map(energy_bin.worst_map), energy_bin.circle)
        weights = skies[0].node_weights(keeps, pieces=2)
        if not weights.any():  # a sliver too thin to sample may have any efficiency from the level to 1
            return [1.0] * len(skies)
        return [float(np.sum(weights * sky.values)) for sky in skies]

    def _keeps(self, worst_sky: SkyMap, circle: SkyCircle) -> Callable[[Floats, Floats], Bools]:
        """Return the sky cut as a function of the zenith and the azimuth from the meridian, in degrees."""
        return partial(self.cuts.passes_sky, circle if self.cuts.is_circle else worst_sky)

    def _stacked(self, maps: Floats, reducer: Reducer, particle_scale: float = 1.0) -> Floats:
        """Turn maps on the reducer's directions into (each primary's Xmax in turn) × zenith × azimuth × node."""
        where = particle_scale, self._xmax_g_cm2[:, None, None], reducer.zenith_deg[:, None]
        return stacked_by_primary(np.moveaxis(maps, 0, -1), self.nodes, self.mass_weights, self._host, *where)

    def _typical_maps(
        self,
        stacked: Floats,
        interpolate: Callable[[Floats, Floats, Floats], Floats] = between_energies,
        mass_weights: MassWeights | None = None,
        curve: Curve = Curve.BEST,
    ) -> list[Floats]:
        """Return each bin's sky map, averaged over Xmax and over the bin's energies with a typical spectrum."""
        half_widths = np.diff(self.edges)[:, None] / 2
        inner = self.centres[:, None] + half_widths * _ROOTS
        # The number of showers per unit of lg E goes as E^(1 − γ).
        spectrum = _ROOT_WEIGHTS * 10 ** ((1 - TYPICAL_INDEX) * half_widths * _ROOTS)
        mass_weights = mass_weights or self.mass_weights
        at_inner = interpolate(stacked, self.nodes, inner.ravel()).reshape(*stacked.shape[:-1], *inner.shape)
        if self.weight is not None:  # it stays at the true energy, and so is the same for every primary
            to_inner = np.array([np.interp(inner, self.nodes, unit) for unit in np.eye(len(self.nodes))])
            weight = np.tensordot(self.weight, to_inner, (0, 0))
            at_inner = (at_inner.reshape(-1, *weight.shape) * weight).reshape(at_inner.shape)
        typical_maps = []
        for number in range(len(self.centres)):
            by_xmax = at_inner[..., number, :] @ spectrum[number] / spectrum[number].sum()
            typical_maps.append(mass_weights.mean_efficiency(by_xmax, number, curve))
        return typical_maps

    def _worst_maps(self, stacked: Floats) -> Iterator[Floats]:
        """Yield the least efficiency in each bin: one cut must hold at all its energies and every Xmax."""
        for number, (low, high) in enumerate(itertools.pairwise(self.edges)):
            extremes = stacked[..., (self.nodes >= low) & (self.nodes <= high)]
            if self.folding is not None:
                extremes = self.mass_weights.mean_efficiency(extremes, number)[None]
            yield extremes.min(axis=(0, -1))

    def _bin(self, worst_map: Floats, typical_map: Floats) -> Bin:
        sky, level = self.reducer.sky_map(worst_map), self.cuts.level
        circle = sky.circle(level)
        kept_sr = sky.circle_sr(circle) if self.cuts.is_circle else sky.region_sr(level)
        weights = sky.node_weights(self._keeps(sky, circle))
        efficiency = np.sum(weights * self.reducer.sky_map(typical_map).values)
        # A sliver too thin to sample is at least at the level.
        least = level * (1.0 if self.weight is None else self.weight.min())
        return Bin(worst_map, circle, self.reducer.area_km2 * kept_sr, float(np.clip(efficiency, least, 1.0)))


def _crudely_between_energies(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """Interpolate efficiencies (… × node) in energy, one order lower than `between_energies` does.

    That function is cubic in the logit of the efficiency, and the difference from this one estimates its error. Here
    the logit is linear between neighbours. With only two energies the cubic is that same line, so the efficiency itself
    is taken as linear.
    """
    if len(nodes) == 2:
        return np.asarray(values @ np.array([np.interp(wanted, nodes, unit) for unit in np.eye(2)]))
    result, interval = np.empty((*values.shape[:-1], len(wanted))), np.searchsorted(nodes, wanted) - 1
    for low in np.unique(interval):
        ends, inside = slice(low, low + 2), interval == low
        result[..., inside] = between_energies(values[..., ends], nodes[ends], wanted[inside])
    return result


def exposure_dataset(
    workflow: Workflow,
    binning: Binning,
    periods: Periods,
    binned: dict[tuple[int, ...], list[Bin]],
    errors: dict[tuple[int, ...], BinErrors],
) -> xr.Dataset:
    """Sum the configurations into the Dataset that `radioeff.exposure` returns.

    `binned` holds the bins of every configuration. A configuration that is missing from `errors` gets the largest
    errors of the others.
    """
    configurations = {off: number for number, off in enumerate(binned)}
    configuration = np.array([configurations[off] for off in periods.off])
    live_yr = np.bincount(configuration, periods.live_s) / YEAR_S
    worst_maps, circles, aperture, efficiency = (
        np.array([[getattr(energy_bin, name) for energy_bin in bins] for bins in binned.values()])
        for name in Bin._fields
    )
    exposure = live_yr @ aperture
    unknown = np.full((len(BinErrors._fields), len(exposure)), np.nan)
    largest = np.max(list(errors.values()), axis=0) if errors else unknown
    aperture_error, *shares = np.swapaxes([errors.get(off, largest) for off in binned], 0, 1)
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
    off = np.zeros((len(binned), len(workflow.layout.names)), bool)
    for number, indices in enumerate(binned):
        off[number, list(indices)] = True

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
        "xmax_reference": described("lg_energy", binning.reference_xmax, "g/cm2", "Xmax of events that give none"),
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
    if binning.outside is not None:
        variables["xmax_weight_outside"] = weight_outside(("lg_energy",), binning.outside)
    if np.isfinite(periods.start_unix_s).all():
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


def require_free_for_exposure(path: Path) -> None:
    """Raise an InputError if writing to `path` would destroy anything but an earlier exposure."""
    require_replaceable(path, MARK, "an exposure")


def write_exposure(exposure: xr.Dataset, path: Path) -> None:
    require_free_for_exposure(path)
    write_small(exposure, path)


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
