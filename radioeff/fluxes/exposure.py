"""Exposure per energy bin, and the cuts that go with it."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radioeff.cube.attributes import store_attributes
from radioeff.cube.labels import described, labelled
from radioeff.cube.stored_workflow import small_arrays
from radioeff.errors import InputError, suggestion, warn_all
from radioeff.formats.tables.periods import YEAR_S, Periods
from radioeff.numeric_types import Bools, Floats
from radioeff.reductions.coarse_grid import exposure_warnings
from radioeff.reductions.error import SAFETY, ErrorEstimator, error_from
from radioeff.reductions.folding import CompositionLike, between_energies, weight_outside, xmax_weights
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import SkyCircle, SkyMap, outside_circle
from radioeff.workflow.resolved import Workflow

TYPICAL_INDEX = 3.0  # of E^(−γ); weights the efficiency within a bin, where it matters little
CUTS = ("circle", "region")
MOST_CONFIGURATIONS = 3  # of the longest-lived, which stand for all in errors and corrections
MARK = "radioeff exposure"
ERROR_IS_FOR_FIXED_CUTS = "error_is_for_fixed_cuts"  # an attribute that exposures of 0.3.0 and earlier lack
_TABLE_COLUMNS = "lg_energy_low lg_energy_high exposure mean_efficiency xmax_weight_outside exposure_error"
_ERROR_MEANING = "numerical error of exposure for the cuts as they stand; a flux has the same relative error"
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(4)


class Bin(NamedTuple):
    """One energy bin of one configuration."""

    worst_map: Floats  # the least efficiency at each node of the sky
    circle: SkyCircle
    aperture_km2_sr: float
    mean_efficiency: float


class BinErrors(NamedTuple):
    """The numerical errors of one configuration, by bin.

    The events and the aperture share one cut, so a cut that would lie elsewhere on finer grids does not bias a flux.
    Only the mean efficiency within that cut does.
    """

    cut_shift_km2_sr: Floats  # how far finer grids would move the cut, and the aperture with it
    efficiency_share: Floats  # the relative error of the mean efficiency, within the cut as it stands
    sky_share: Floats  # how far a smooth sky map moves that efficiency, relative to it
    energy_share: Floats  # the part of efficiency_share that comes from interpolating between energies


class Binning:
    """From one configuration's maps (`nodes` × Xmax × zenith × azimuth) to a cut and an aperture per bin."""

    def __init__(
        self,
        workflow: Workflow,
        xmax_g_cm2: Floats,
        reducer: Reducer,
        edges: Sequence[float] | None,
        composition: CompositionLike | None,
        cut: str,
    ) -> None:
        self.cut = cut.strip().casefold()
        if self.cut not in CUTS:
            raise InputError(f"There is no cut '{cut}'. {suggestion(cut, CUTS)}")
        self.reducer, stored = reducer, workflow.grid.lg_energy
        self.edges = stored if edges is None else np.array(edges, float).round(9)
        if self.edges.ndim != 1 or len(self.edges) < 2 or not (np.diff(self.edges) > 1e-5).all():
            raise InputError("Energy bins need two or more rising edges, from --bins or else from grid.lg_energy.")
        if self.edges[0] < stored[0] - 1e-9 or self.edges[-1] > stored[-1] + 1e-9:
            raise InputError(f"The energy bins must lie within the grid, lg_energy {stored[0]:g} to {stored[-1]:g}.")
        # The circles need true maps at the edges: near the threshold, interpolated ones can be far off.
        inner = stored[(stored > self.edges[0]) & (stored < self.edges[-1])]
        self.nodes = np.union1d(self.edges, inner[abs(inner[:, None] - self.edges).min(axis=1) > 1e-5])
        self.centres = ((self.edges[1:] + self.edges[:-1]) / 2).round(10)
        self.outside: Floats | None = None
        self.folding: Floats | None = None
        self.reference_xmax: Floats = np.full(len(self.centres), xmax_g_cm2.mean())
        if composition is not None:
            weights, outside = xmax_weights(composition, self.centres, xmax_g_cm2)
            self.folding, self.outside, self.reference_xmax = weights, outside, weights @ xmax_g_cm2

    def __call__(self, maps: Floats) -> list[Bin]:
        return list(map(self._bin, self._worst_maps(maps), self._typical_maps(maps)))

    def errors(self, bins: list[Bin], maps: Floats, control: xr.Dataset) -> BinErrors:
        """The errors of `bins`, which came from `maps`, follow from the same results on three better maps."""
        estimator = ErrorEstimator.of(self.reducer, control)
        versions = estimator.better(maps, control["control_efficiency"].values)
        *_, circle, region, _ = estimator.fine(np.array([list(self._worst_maps(one)) for one in versions]))
        moved_km2_sr = (circle if self.cut == "circle" else region)[..., 0]
        cut_shift_km2_sr = error_from(np.array([one.aperture_km2_sr for one in bins]), *moved_km2_sr)

        efficiency = np.array([one.mean_efficiency for one in bins])
        typical = [self._typical_maps(one) for one in versions]
        typical.append(self._typical_maps(versions[0], _crudely_between_energies))
        refined, first, second, crude = np.transpose(
            [
                self._means_within_cut(one, [estimator.fine.sky_map(version[number]) for version in typical])
                for number, one in enumerate(bins)
            ]
        )
        from_energy = SAFETY * abs(crude - refined)
        whole = error_from(efficiency, refined, first, second) + from_energy
        return BinErrors(cut_shift_km2_sr, *np.array([whole, abs(refined - efficiency), from_energy]) / efficiency)

    def _means_within_cut(self, one: Bin, skies: list[SkyMap]) -> list[float]:
        """Each of these fine maps is averaged over the directions that `select` keeps for this bin."""
        weights = skies[0].node_weights(self._keeps(self.reducer.sky_map(one.worst_map), one.circle), pieces=2)
        if not weights.any():  # a sliver too thin to sample may have any efficiency from the level to 1
            return [1.0] * len(skies)
        return [float(np.sum(weights * sky.values)) for sky in skies]

    def _keeps(self, worst_sky: SkyMap, circle: SkyCircle) -> Callable[[Floats, Floats], Bools]:
        """The cut is a function of the zenith angle and the azimuth from the magnetic meridian, in degrees."""
        if self.cut == "circle":
            return lambda zenith_deg, azimuth_deg: outside_circle(zenith_deg, azimuth_deg, *circle)
        return lambda zenith_deg, azimuth_deg: worst_sky.at(zenith_deg, azimuth_deg) >= self.reducer.levels[0]

    def _typical_maps(
        self, maps: Floats, interpolate: Callable[[Floats, Floats, Floats], Floats] = between_energies
    ) -> list[Floats]:
        """Each bin's map is the mean over Xmax, and over the bin's energies with a typical spectrum."""
        half_widths = np.diff(self.edges)[:, None] / 2
        inner = self.centres[:, None] + half_widths * _ROOTS
        spectrum = _ROOT_WEIGHTS * 10 ** ((1 - TYPICAL_INDEX) * half_widths * _ROOTS)
        at_nodes = np.moveaxis(maps, 0, -1)
        at_inner = interpolate(at_nodes, self.nodes, inner.ravel()).reshape(*maps.shape[1:], *inner.shape)
        found = []
        for number in range(len(self.centres)):
            by_xmax = at_inner[..., number, :] @ spectrum[number] / spectrum[number].sum()
            weights = np.full(len(by_xmax), 1 / len(by_xmax)) if self.folding is None else self.folding[number]
            found.append(np.tensordot(weights, by_xmax, 1))
        return found

    def _worst_maps(self, maps: Floats) -> Iterator[Floats]:
        """One cut serves a whole bin, so it must hold at the bin's worst energy, and worst Xmax."""
        for number, (low, high) in enumerate(itertools.pairwise(self.edges)):
            extremes = np.moveaxis(maps, 0, -1)[..., (self.nodes >= low) & (self.nodes <= high)]
            if self.folding is not None:
                extremes = np.tensordot(self.folding[number], extremes, 1)[None]
            yield extremes.min(axis=(0, -1))

    def _bin(self, worst_map: Floats, typical_map: Floats) -> Bin:
        sky, level = self.reducer.sky_map(worst_map), self.reducer.levels[0]
        circle = sky.circle(level)
        kept_sr = sky.circle_sr(circle) if self.cut == "circle" else sky.region_sr(level)
        weights = sky.node_weights(self._keeps(sky, circle))
        efficiency = np.sum(weights * self.reducer.sky_map(typical_map).values)
        # A sliver too thin to sample is at least at the level.
        return Bin(worst_map, circle, self.reducer.area_km2 * kept_sr, float(np.clip(efficiency, level, 1.0)))


def _crudely_between_energies(values: Floats, nodes: Floats, wanted: Floats) -> Floats:
    """The difference to `between_energies`, which is a cubic in the logit of the efficiency, estimates its error.

    Here the logit is linear between neighbours. With only two energies the cubic is that same line, so the efficiency
    itself is taken as linear.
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
    """`binned` holds the result of `binning` for each set of antennas that were off.

    `errors` need not: a set without gets the largest of the others.
    """
    configurations = {off: number for number, off in enumerate(binned)}
    configuration = np.array([configurations[off] for off in periods.off])
    live_yr = np.bincount(configuration, periods.live_s) / YEAR_S
    worst_maps, circles, aperture, efficiency = (
        np.array([[getattr(one, name) for one in bins] for bins in binned.values()]) for name in Bin._fields
    )
    exposure = live_yr @ aperture
    unknown = np.full((len(BinErrors._fields), len(exposure)), np.nan)
    largest = np.max(list(errors.values()), axis=0) if errors else unknown
    aperture_error, *shares = np.swapaxes([errors.get(off, largest) for off in binned], 0, 1)
    exposure_error, sky_shift, energy_error = (live_yr @ (aperture * share) for share in shares)
    full = live_yr.sum() * binning.reducer.full_km2_sr
    warn_all(exposure_warnings(workflow, binning.centres, exposure, exposure_error, sky_shift, energy_error, full))
    with np.errstate(invalid="ignore"):
        mean_efficiency = live_yr @ (aperture * efficiency) / exposure
    off = np.zeros((len(binned), len(workflow.layout.names)), bool)
    for number, indices in enumerate(binned):
        off[number, list(indices)] = True

    each = ("configuration", "lg_energy")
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
        **labelled(f"aperture_{binning.cut}", aperture, each),
        **labelled(f"aperture_{binning.cut}_error", aperture_error, each),
    }
    if binning.cut == "circle":
        radius, centre, status = np.moveaxis(circles, -1, 0)
        variables |= labelled("circle_radius", radius, each) | labelled("circle_zenith", centre, each)
        variables |= labelled("circle_status", status.astype(np.int8), each)
    else:
        variables |= labelled("zenith", workflow.grid.zenith) | labelled("azimuth", workflow.grid.azimuth)
        meaning = "least efficiency within the bin; directions at or above the level pass"
        variables["region_efficiency"] = described((*each, "zenith", "azimuth"), worst_maps, "1", meaning)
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
        "level": binning.reducer.levels[0],
        "cut": binning.cut,
        **binning.reducer.limits,
        "table_columns": _TABLE_COLUMNS,
        ERROR_IS_FOR_FIXED_CUTS: 1,
    }
    return xr.Dataset(variables, attrs=attributes)


def effective_exposure(exposure: xr.Dataset) -> Floats:
    return np.asarray(exposure["exposure"].values * np.nan_to_num(exposure["mean_efficiency"].values))


def cuts_digest(exposure: xr.Dataset) -> str:
    """Changes with anything that decides which events pass."""
    names = (
        "lg_energy_low",
        "lg_energy_high",
        "circle_radius",
        "circle_zenith",
        "circle_status",
        "region_efficiency",
        "period_start",
        "period_stop",
        "period_configuration",
    )
    arrays = [exposure[name].values.round(6).tolist() for name in names if name in exposure]
    scalars = [exposure.attrs[key] for key in ("fingerprint", "zenith_max_deg")]
    if exposure.attrs.get("zenith_min_deg"):
        scalars.append(exposure.attrs["zenith_min_deg"])
    if "region_efficiency" in exposure:
        scalars.append(exposure.attrs["level"])
    # The letter keeps spreadsheets from reading it as a number.
    return "c" + hashlib.sha256(json.dumps([arrays, scalars]).encode()).hexdigest()[:7]
