"""Exposure per energy bin, and the cuts that go with it."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radioeff.cube.contents import described, labelled, small_arrays, store_attributes
from radioeff.errors import InputError, suggestion, warn
from radioeff.formats.tables.periods import YEAR_S, Periods
from radioeff.numeric_types import Floats
from radioeff.reductions.coarse_grid import exposure_warnings
from radioeff.reductions.error import ErrorEstimator, error_from
from radioeff.reductions.folding import CompositionLike, between_energies, weight_outside, xmax_weights
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import Circle
from radioeff.workflow.resolved import Workflow

TYPICAL_INDEX = 3.0  # of E^(−γ); weights the efficiency within a bin, where it matters little
CUTS = ("circle", "region")
MOST_CONFIGURATIONS = 3  # of the longest-lived, which stand for all in errors and corrections
MARK = "radioeff exposure"
_TABLE_COLUMNS = "lg_energy_low lg_energy_high exposure mean_efficiency xmax_weight_outside exposure_error"
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(4)


class Bin(NamedTuple):
    """One energy bin of one configuration."""

    worst_map: Floats  # the least efficiency at each node of the sky
    circle: Circle
    aperture_km2_sr: float
    mean_efficiency: float


class BinErrors(NamedTuple):
    """In km² sr, by bin."""

    whole: Floats
    sky_shift: Floats  # how far a smooth sky map moves the aperture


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
        half_widths = np.diff(self.edges)[:, None] / 2
        inner = self.centres[:, None] + half_widths * _ROOTS
        spectrum = _ROOT_WEIGHTS * 10 ** ((1 - TYPICAL_INDEX) * half_widths * _ROOTS)
        at_nodes = np.moveaxis(maps, 0, -1)
        at_inner = between_energies(at_nodes, self.nodes, inner.ravel()).reshape(*maps.shape[1:], *inner.shape)
        rows = []
        for number, worst_map in enumerate(self._worst_maps(maps)):
            typical = at_inner[..., number, :] @ spectrum[number] / spectrum[number].sum()
            weights = np.full(len(typical), 1 / len(typical)) if self.folding is None else self.folding[number]
            rows.append(self._bin(worst_map, np.tensordot(weights, typical, 1)))
        return rows

    def errors(self, bins: list[Bin], maps: Floats, control: xr.Dataset) -> BinErrors:
        """Of the apertures in `bins`, which came from `maps`."""
        estimator = ErrorEstimator.of(self.reducer, control)
        versions = estimator.better(maps, control["control_efficiency"].values)
        *_, circle, region, _ = estimator.fine(np.array([list(self._worst_maps(one)) for one in versions]))
        moved = (circle if self.cut == "circle" else region)[..., 0]
        values = np.array([one.aperture_km2_sr for one in bins])
        return BinErrors(error_from(values, *moved), abs(moved[0] - values))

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
        if self.cut == "circle":
            kept_sr, weights = sky.circle_sr(circle), sky.node_weights_outside(circle)
        else:
            kept_sr, weights = sky.region_sr(level), sky.node_weights(lambda *direction: sky.at(*direction) >= level)
        efficiency = np.sum(weights * self.reducer.sky_map(typical_map).values)
        # A sliver too thin to sample is at least at the level.
        return Bin(worst_map, circle, self.reducer.area_km2 * kept_sr, float(np.clip(efficiency, level, 1.0)))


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
    largest = np.max(list(errors.values()), axis=0) if errors else np.full((2, len(exposure)), np.nan)
    aperture_error, sky_shift = np.swapaxes([errors.get(off, largest) for off in binned], 0, 1)
    full = live_yr.sum() * binning.reducer.full_km2_sr
    for message in exposure_warnings(
        workflow, binning.centres, exposure, live_yr @ aperture_error, live_yr @ sky_shift, full
    ):
        warn(message)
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
        "exposure_error": described("lg_energy", live_yr @ aperture_error, "km2 sr yr", "numerical error of exposure"),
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
