"""Events, their model efficiency, and whether they pass the cuts that an exposure assumes."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radioeff.cube.contents import described
from radioeff.errors import InputError, some, warn
from radioeff.fluxes.exposure import cuts_digest
from radioeff.formats.tables import events as columns
from radioeff.formats.tables.dates import read_unix_s, time_column
from radioeff.formats.tables.export import WARNINGS, Rows, with_warnings_column
from radioeff.formats.tables.packed import joined
from radioeff.formats.tables.table import Table
from radioeff.hpc.workers import Workers
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import outside_circle
from radioeff.workflow.resolved import Workflow

_TIME = time_column("time", "time date datetime timestamp utc")
_GEOMETRY = (columns.ZENITH, columns.AZIMUTH, columns.CORE_EAST, columns.CORE_NORTH)
NEEDED_COLUMNS = (columns.ANY_ENERGY, *_GEOMETRY)
_ADDED = {
    "efficiency": "model efficiency of the event; NaN outside the periods, the bins or the zenith limit",
    "selected": "the event passes all cuts",
    "rejected_by": "the first cut that the event fails",
    "cuts": "fingerprint of the cuts",
}
_EVENTS_PER_TASK = 2**16
_UNLIKELY, _EVENTS_TRIED = 1e-3, 5000


def bin_of(exposure: xr.Dataset, lg_energy: Floats) -> Ints:
    """−1 outside the bins. Rounding keeps an energy that is on an edge from slipping below it."""
    return _interval_of(lg_energy.round(9), exposure["lg_energy_low"].values, exposure["lg_energy_high"].values)


def _interval_of(values: Floats, starts: Floats, stops: Floats) -> Ints:
    index = np.searchsorted(starts, values, side="right") - 1
    return np.where((index >= 0) & (values < stops[index]), index, -1)


class Selection:
    def __init__(
        self, exposure: xr.Dataset, workflow: Workflow, events: Table, convention: str, workers: Workers
    ) -> None:
        self.exposure, self.workflow, self._workers = exposure, workflow, workers
        self.table = table = _without_earlier_selection(events)
        lg_energy = columns.read_lg_energy(table)
        zenith, azimuth = columns.read_direction_deg(table, convention, self.workflow.site.declination_deg)
        east_m, north_m = columns.read_cores_m(table, convention)
        energy_bin, configuration = bin_of(exposure, lg_energy), self._configurations()

        passes = {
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

        xmax = exposure["xmax_reference"].values[energy_bin]
        if table.find(columns.XMAX) is not None:
            xmax = np.where(np.isnan(own := columns.read_xmax_g_cm2(table)), xmax, own)
        showers = np.array([lg_energy, xmax, zenith, azimuth, east_m, north_m])
        efficiency = self._efficiency(showers, configuration, passes["period"] & passes["energy"] & passes["zenith"])
        _warn_of_repeats(table, showers)
        self._warn_of_unlikely(showers, configuration, efficiency, convention)
        self.added: dict[str, Any] = {
            "efficiency": efficiency,
            "selected": first_failed == len(passes),
            "rejected_by": np.array([*passes, ""], object)[first_failed],
            "cuts": np.array([cuts_digest(exposure)] * len(table), object),
        }

    def rows(self, kind: str) -> Rows:
        """CSV keeps every cell as it was written, except for decimal commas in the columns that were read."""
        table = self.table
        if table.unknown_code_page and not all(joined(cells).isascii() for cells in [table.headers, *table.cells]):
            raise InputError(
                f"{table.path} is not UTF-8, so its special letters would be copied wrongly. Give --encoding."
            )
        rows = with_warnings_column(self._own_columns(as_written=kind == "csv") | self.added)
        return Rows(rows, self._units() if kind == "ecsv" else {})

    def dataset(self) -> xr.Dataset:
        own = self._own_columns(as_written=False)
        variables: dict[str, Any] = {
            name: ("event", v if isinstance(v, np.ndarray) else np.array(list(v), object)) for name, v in own.items()
        }
        variables |= {name: described("event", self.added[name], "1", meaning) for name, meaning in _ADDED.items()}
        return xr.Dataset(variables)

    def _measured(self) -> dict[int, str | None]:
        """The numeric columns that were read, with the unit in their header."""
        found = {self.table.find(column): column for column in (*_GEOMETRY, columns.XMAX)}
        found[columns.energy_column(self.table)] = columns.ANY_ENERGY
        return {
            index: column.unit_in(self.table.headers[index]) for index, column in found.items() if index is not None
        }

    def _units(self) -> dict[str, str]:
        spelt = {"gcm2": "g/cm2", "ev": "eV", "gev": "GeV", "tev": "TeV", "pev": "PeV", "eev": "EeV"}
        spelt |= {unit: unit for unit in ("m", "cm", "mm", "km", "deg", "rad")}
        headers = {self.table.headers[index]: unit for index, unit in self._measured().items()}
        return {
            name: spelt[unit] for name, unit in headers.items() if unit in spelt and not columns.LG_ENERGY.matches(name)
        }

    def _own_columns(self, as_written: bool) -> dict[str, Any]:
        table, cells = self.table, list(self.table.cells)
        for index, unit in self._measured().items():
            if not as_written or table.decimal_mark(index) == ",":
                cells[index] = table.numbers(index, unit, blank_is_nan=True)
        own: dict[str, Any] = {}
        for number, (header, column) in enumerate(zip(table.headers, cells, strict=True), 1):
            own[header if header and header not in own else f"{header} (column {number})".strip()] = column
        return own

    def _configurations(self) -> Ints:
        """−1 outside the periods."""
        exposure, table = self.exposure, self.table
        if "period_start" not in exposure:
            return np.zeros(len(table), int)
        period = _interval_of(
            read_unix_s(table, table.index(_TIME)), exposure["period_start"].values, exposure["period_stop"].values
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


def _warn_of_repeats(table: Table, showers: Floats) -> None:
    mixed = np.einsum("i,ij", np.sqrt([2, 3, 5, 7, 11, 13]), showers)  # quicker to sort than rows
    order = np.argsort(mixed, kind="stable")
    same = (np.diff(showers[:, order]) == 0).all(axis=0)
    if same.any():
        lines = some((table.lines[row] for row in np.sort(order[1:][same])[:6].tolist()), 5)
        warn(
            f"{table.path}: {same.sum():,} row(s) repeat an earlier one's energy, direction and core (line {lines}). "
            "Each counts as an event. Keep one row for each."
        )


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


def _without_earlier_selection(table: Table) -> Table:
    clashes = [header for header in table.headers if header in _ADDED]
    if clashes and len(clashes) < len(_ADDED):
        raise InputError(f"{table.path} has a column '{clashes[0]}', which select would overwrite. Rename it.")
    kept = [index for index, header in enumerate(table.headers) if header not in _ADDED]
    if table.headers[-2:] in (["cuts", WARNINGS], ["cuts", f"radioeff_{WARNINGS}"]):
        kept.pop()
    return replace(table, headers=[table.headers[i] for i in kept], cells=[table.cells[i] for i in kept])
