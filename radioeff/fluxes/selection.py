"""Events, their model efficiency, and whether they pass the cuts that an exposure assumes."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radioeff.errors import warn
from radioeff.fluxes.exposure import cuts_digest
from radioeff.fluxes.repeats import ID, repeated_rows
from radioeff.formats.layouts import cores
from radioeff.formats.tables import events as columns
from radioeff.formats.tables.reading import Need
from radioeff.formats.tables.table import Table
from radioeff.formats.tables.times import read_unix_s
from radioeff.hpc.workers import Workers
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import outside_circle
from radioeff.workflow.resolved import Workflow

OPTIONAL_COLUMNS = (columns.XMAX, columns.TIME, ID, *cores.THIRD_COORDINATES)
_EVENTS_PER_TASK = 2**16
_UNLIKELY, _EVENTS_TRIED = 1e-3, 5000


def needed_columns(exposure: xr.Dataset) -> list[Need]:
    geometry: list[Need] = [columns.ANY_ZENITH, columns.AZIMUTH, cores.FIRST_COORDINATE, cores.SECOND_COORDINATE]
    return [columns.ANY_ENERGY, *geometry, *([columns.TIME] if "period_start" in exposure else [])]


def bin_of(exposure: xr.Dataset, lg_energy: Floats) -> Ints:
    """−1 outside the bins. Rounding keeps an energy that is on an edge from slipping below it."""
    return _interval_of(lg_energy.round(9), exposure["lg_energy_low"].values, exposure["lg_energy_high"].values)


def _interval_of(values: Floats, starts: Floats, stops: Floats) -> Ints:
    index = np.searchsorted(starts, values, side="right") - 1
    return np.where((index >= 0) & (values < stops[index]), index, -1)


class Selection:
    def __init__(
        self,
        exposure: xr.Dataset,
        workflow: Workflow,
        table: Table,
        convention: str,
        frame: cores.CoreFrame,
        workers: Workers,
    ) -> None:
        self.exposure, self.workflow, self._workers = exposure, workflow, workers
        self.table, declination_deg = table, workflow.site.declination_deg
        self.lg_energy = lg_energy = columns.read_lg_energy(table)
        zenith, azimuth = columns.read_direction_deg(table, convention, declination_deg)
        columns.warn_of_azimuth_header(table, convention)
        east_m, north_m = cores.read_cores_m(table, frame, workflow.layout, declination_deg, convention)
        self.measured = [columns.energy_column(table), columns.zenith_column(table), columns.AZIMUTH]
        self.measured += cores.core_columns(table, frame.frame)[1]
        energy_bin, configuration = bin_of(exposure, lg_energy), self._configurations()

        passes = {
            "repeat": ~repeated_rows(table, np.array([lg_energy, zenith, azimuth, east_m, north_m])),
            "period": configuration >= 0,
            "energy": energy_bin >= 0,
            "zenith": (zenith >= exposure.attrs.get("zenith_min_deg", 0.0))
            & (zenith <= exposure.attrs["zenith_max_deg"]),
            "fiducial": self.workflow.fiducial.contains(east_m, north_m),
            exposure.attrs.get("cut", "circle"): passes_sky_cut(exposure, configuration, energy_bin, zenith, azimuth),
        }
        first_failed = np.argmin([*passes.values(), np.zeros(len(table), bool)], axis=0)
        if len(table) >= 20 and not passes["fiducial"].any():
            warn(f"No core of {table.path} lies in the fiducial area. Are they in the layout's frame and unit?")

        if not passes["period"].any():
            warn(f"No event of {table.path} lies in the periods. Are both on the clock that their headers name?")

        xmax = exposure["xmax_reference"].values[energy_bin]
        if table.find(columns.XMAX) is not None:
            xmax = np.where(np.isnan(own := self._own_xmax_g_cm2()), xmax, own)
            self.measured.append(columns.XMAX)
        showers = np.array([lg_energy, xmax, zenith, azimuth, east_m, north_m])
        efficiency = self._efficiency(showers, configuration, passes["period"] & passes["energy"] & passes["zenith"])
        self._warn_of_unlikely(showers, configuration, efficiency, convention)
        self.added: dict[str, Any] = {
            "efficiency": efficiency,
            "selected": first_failed == len(passes),
            "rejected_by": np.array([*passes, ""], object)[first_failed],
            "cuts": np.array([cuts_digest(exposure)] * len(table), object),
        }

    def _own_xmax_g_cm2(self) -> Floats:
        """No cut depends on it, so a mark such as −999 need not stop the selection."""
        xmax, (least, most) = self.table.quantity(columns.XMAX, blank_is_nan=True), columns.XMAX_RANGE_G_CM2
        if (odd := (xmax < least) | (xmax > most)).any():
            warn(
                f"{self.table.path}: {odd.sum():,} event(s) have an Xmax outside {least} to {most} g/cm² (line "
                f"{self.table.lines[int(odd.argmax())]}). Their efficiency is that at the exposure's mean Xmax."
            )
        return np.where(odd, np.nan, xmax)

    def _configurations(self) -> Ints:
        """−1 outside the periods."""
        exposure, table = self.exposure, self.table
        if "period_start" not in exposure:
            return np.zeros(len(table), int)
        period = _interval_of(
            read_unix_s(table, columns.TIME), exposure["period_start"].values, exposure["period_stop"].values
        )
        return np.where(period >= 0, exposure["period_configuration"].values[period], -1)

    def _warn_of_unlikely(self, showers: Floats, configuration: Ints, efficiency: Floats, convention: str) -> None:
        """Detected events that the model says are hardly ever detected."""
        covered, unlikely = np.flatnonzero(np.isfinite(efficiency)), np.flatnonzero(efficiency < _UNLIKELY)
        if not _too_many(len(unlikely), len(covered)):
            return
        suspects, others = (rows[:: 1 + len(rows) // _EVENTS_TRIED] for rows in (unlikely, covered))
        tried, left = np.isin(np.arange(len(efficiency)), np.union1d(suspects, others)), {}
        for name in set(columns.CONVENTIONS) - {convention.casefold()}:
            turned = showers.copy()
            _, turned[3] = columns.read_direction_deg(self.table, name, self.workflow.site.declination_deg)
            still = self._efficiency(turned, configuration, tried) < _UNLIKELY
            if still[suspects].mean() < 0.2 and not _too_many(still[others].sum(), len(others)):
                left[name] = int(still.sum())
        advice = "No azimuth convention mends that: check the cores' frame, the energy scale and the workflow."
        if left:
            fitting = [name for name in sorted(left) if left[name] <= 2 * min(left.values())]
            advice = f"They would fit with --azimuth-convention {' or '.join(fitting)}."
        warn(
            f"{len(unlikely):,} of {len(covered):,} detected events in {self.table.path} have a model efficiency "
            f"below {_UNLIKELY:g}, so the list contradicts the model. {advice}"
        )

    def _efficiency(self, showers: Floats, configuration: Ints, covered: Bools) -> Floats:
        from radioeff.engine.engine import Engine

        workflow, efficiency = self.workflow, np.full(len(covered), np.nan, np.float32)
        detector, method = workflow.detector, replace(workflow.method, uncertainty=False)
        working = ~self.exposure["antenna_off"].values[:, workflow.layout.on]

        def compute(rows: Ints) -> Floats:
            engine = Engine(detector.only(working[configuration[rows[0]]]), method)
            return np.asarray(engine.showers(Showers(*showers[:, rows]))[0])

        order = np.flatnonzero(covered)[np.argsort(configuration[covered], kind="stable")]
        cuts = np.union1d(np.flatnonzero(np.diff(configuration[order])) + 1, np.arange(0, len(order), _EVENTS_PER_TASK))
        for rows, values in self._workers.map(compute, filter(len, np.split(order, cuts))):
            efficiency[rows] = values
        return efficiency


def _too_many(unlikely: int, events: int) -> bool:
    return unlikely > 2 + 1e-3 * events


def passes_sky_cut(
    exposure: xr.Dataset, configuration: Ints, energy_bin: Ints, zenith: Floats, azimuth: Floats
) -> Bools:
    from_meridian = azimuth - exposure.attrs["axis_azimuth_deg"]
    if "region_efficiency" not in exposure:
        circle = (
            exposure[f"circle_{name}"].values[configuration, energy_bin] for name in ("radius", "zenith", "status")
        )
        return outside_circle(zenith, from_meridian, *circle)
    level, maps = exposure.attrs["level"], exposure["region_efficiency"].values
    reducer = Reducer.of(exposure.attrs, exposure["zenith"].values, exposure["azimuth"].values, level)
    group = configuration * maps.shape[1] + energy_bin
    order = np.argsort(group)
    passes = np.zeros(len(group), bool)
    for rows in filter(len, np.split(order, np.flatnonzero(np.diff(group[order])) + 1)):
        rows = rows[(configuration[rows] >= 0) & (energy_bin[rows] >= 0)]
        if len(rows):
            sky = reducer.sky_map(maps[configuration[rows[0]], energy_bin[rows[0]]])
            passes[rows] = sky.at(zenith[rows], from_meridian[rows]) >= level
    return passes
