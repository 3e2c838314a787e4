"""Select the events that pass the cuts of an exposure, and compute the model efficiency of each.

A configuration is one set of working antennas, and a period is a span of time with one configuration. Arrays have one
value for each event, that is, for each row of the table. An index of −1 means that the event lies outside all periods
or all energy bins.

The table that results has the user's own columns as they came, followed by the selection's.
"""

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import IRON, PROTON, Gumbel, field_factor
from radioeff.errors import InputError, warn
from radioeff.fluxes.bins import LG_ENERGY_DECIMALS
from radioeff.fluxes.cuts import Cuts, cuts_digest, origin_of, passes_sky_cut, rows_by_index
from radioeff.fluxes.edits import AS_SELECTED, SELECTED_WITH, count_in_words, energy_records
from radioeff.fluxes.measured import ANTENNAS, passes_measured_cuts
from radioeff.fluxes.repeats import ID, repeated_rows, rows_in_words
from radioeff.formats.layouts import cores
from radioeff.formats.tables import events as columns
from radioeff.formats.tables.cells import joined
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import ANY_ENERGY, LG_ENERGY
from radioeff.formats.tables.export import PROVENANCE, WARNINGS, Rows, provenance_of, with_warnings_column
from radioeff.formats.tables.reading import Need
from radioeff.formats.tables.table import Declared, Table
from radioeff.formats.tables.times import read_unix_s
from radioeff.hpc.workers import in_threads
from radioeff.labels import Place, described
from radioeff.model.conditions import Primary
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.showers.efficiency import ShowerTask, compute_showers
from radioeff.workflow.resolved import Workflow

OPTIONAL_COLUMNS = (columns.XMAX, columns.TIME, ID, *cores.THIRD_COORDINATES)
_UNLIKELY = 1e-3  # a detected event with a lower model efficiency contradicts the model
_UNLIKELY_MARGIN = 2  # events
_EVENTS_TRIED = 5000  # other azimuth conventions are tried on a subsample of about this size
_MOST_STILL_UNLIKELY = 0.2  # a convention fits if it leaves a smaller share of the unlikely events unlikely
_FEWEST_EVENTS_FOR_CORE_WARNING = 20  # in a shorter list, all cores may lie outside the fiducial area by chance
# The least efficiency is sought at so many evenly spaced values of Xmax, within each primary's central 99 %.
_XMAX_VALUES, _XMAX_QUANTILES = 6, np.array([0.005, 0.995])
_A_PROTON = Primary()

_NOTES = (WARNINGS, PROVENANCE)
LEAST_EFFICIENCY = "least_efficiency"  # the name of a column, and of the cut on it
ENERGY_READ = Column("lg_energy_read", "lgenergyread")
_MEANINGS = {
    "efficiency": "model efficiency of the event; NaN outside the periods, the bins or the zenith limit",
    "selected": "the event passes all cuts",
    "rejected_by": "the first cut that the event fails",
    "cuts": "fingerprint of the cuts",
    ENERGY_READ.label: "lg(E / eV), from the column that was assigned",
    AS_SELECTED: "the energy's column and lg(E / eV) as select read it, by which flux notices a change",
    LEAST_EFFICIENCY: "least model efficiency over the central 99 % of the Xmax of protons and of iron",
}
# The table reader gives units in lower case and without signs. ECSV needs their standard spelling.
_UNIT_SPELLING = {"gcm2": "g/cm2", "ev": "eV", "gev": "GeV", "tev": "TeV", "pev": "PeV", "eev": "EeV"}
_UNIT_SPELLING |= {unit: unit for unit in ("m", "cm", "mm", "km", "deg", "rad")}


class _Events(NamedTuple):
    """These are the events' shower parameters, in the order that `Showers` takes them."""

    lg_energy: Floats
    xmax_g_cm2: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    east_m: Floats
    north_m: Floats


def needed_columns(exposure: xr.Dataset) -> list[Need]:
    """Return the columns that a table of events must have. The time is needed only if the exposure has periods."""
    geometry: list[Need] = [columns.ANY_ZENITH, columns.ANY_AZIMUTH, cores.FIRST_COORDINATE, cores.SECOND_COORDINATE]
    return [columns.ANY_ENERGY, *geometry, *([columns.TIME] if "period_start" in exposure else [])]


def bin_of(exposure: xr.Dataset, lg_energy: Floats) -> Ints:
    """Return the index of each energy's bin, or −1 outside the bins."""
    return _interval_of(
        lg_energy.round(LG_ENERGY_DECIMALS), exposure["lg_energy_low"].values, exposure["lg_energy_high"].values
    )


def _interval_of(values: Floats, starts: Floats, stops: Floats) -> Ints:
    """Return the index of the interval [start, stop) that holds each value, or −1. The intervals are sorted."""
    index = np.searchsorted(starts, values, side="right") - 1
    return np.where((index >= 0) & (values < stops[index]), index, -1)


class Selection:
    """A selection applies an exposure's cuts to a table of events.

    `added` holds the new columns. `measured` lists the columns of the table that were read as numbers. `whole_table`
    has all rows, as `added` and `lg_energy` do. `table` has only the events whose energy, direction and core are given.
    """

    def __init__(
        self,
        exposure: xr.Dataset,
        workflow: Workflow,
        table: Table,
        convention: str,
        frame: cores.CoreFrame,
        least_efficiency: float | None = None,
    ) -> None:
        self.exposure, self.workflow = exposure, workflow
        self.whole_table, self.cuts = table, Cuts.from_attributes(exposure.attrs)
        self.measured = _measured_columns(table, frame)
        is_complete = _complete_rows(table, [column for column in self.measured if column is not columns.XMAX])
        self.table = table if is_complete.all() else table.rows(is_complete.tolist())

        events = self._read_events(convention, frame)
        self.lg_energy = _for_all_rows(events.lg_energy, is_complete, np.nan)
        energy_bin, configuration = bin_of(exposure, events.lg_energy), self._configurations()

        passes = self._apply_cuts(events, configuration, energy_bin)
        self._warn_if_none_pass(passes)

        events = events._replace(xmax_g_cm2=self._xmax_g_cm2(energy_bin))
        covered = passes["period"] & passes["energy"] & passes["zenith"]
        efficiency = self._efficiency(events, configuration, covered)
        # The efficiency includes any cut on antennas, so an event with too few is no surprise.
        with_enough = np.where(passes.get(ANTENNAS.label, True), efficiency, np.nan)
        self._warn_of_unlikely(events, configuration, with_enough, convention)
        least, digest = self._least_efficiency(events, configuration, covered), cuts_digest(exposure)
        if least_efficiency is not None:
            passes[LEAST_EFFICIENCY] = least >= least_efficiency
            digest += f"-{LEAST_EFFICIENCY}-{least_efficiency:g}"
        self.origin = origin_of(exposure) | {"cuts": digest}

        # Every event fails one extra cut, so an event that passes all real ones gets the index len(passes).
        first_failed = np.argmin([*passes.values(), np.zeros(len(self.table), bool)], axis=0)
        self.added = {
            "efficiency": _for_all_rows(efficiency, is_complete, np.nan),
            "selected": _for_all_rows(first_failed == len(passes), is_complete, False),
            "rejected_by": _for_all_rows(np.array([*passes, ""], object)[first_failed], is_complete, "incomplete"),
            "cuts": np.array([digest] * len(table), object),
            LEAST_EFFICIENCY: _for_all_rows(least, is_complete, np.nan),
        }

    def _read_events(self, convention: str, frame: cores.CoreFrame) -> _Events:
        """Read the energies, directions and cores. Xmax is left as NaN, because its default depends on the bin."""
        table, declination_deg = self.table, self.workflow.site.declination_deg
        lg_energy = columns.read_lg_energy(table)
        zenith_deg, azimuth_deg = columns.read_direction_deg(table, convention, declination_deg)
        columns.warn_of_azimuth_convention(table, convention)
        east_m, north_m = cores.read_cores_m(table, frame, self.workflow.layout, declination_deg, convention)
        return _Events(lg_energy, np.full(len(table), np.nan), zenith_deg, azimuth_deg, east_m, north_m)

    def _apply_cuts(self, events: _Events, configuration: Ints, energy_bin: Ints) -> dict[str, Bools]:
        """Return which events pass each cut, by the cut's name. An event is rejected by the first that it fails."""
        lg_energy, _, zenith_deg, azimuth_deg, east_m, north_m = events
        horizon = self.workflow.settings.site.skyline
        return {
            "repeat": ~repeated_rows(self.table, np.array([lg_energy, zenith_deg, azimuth_deg, east_m, north_m])),
            "period": configuration >= 0,
            "energy": energy_bin >= 0,
            "zenith": self.cuts.passes_zenith(zenith_deg),
            "horizon": ~horizon.hides(zenith_deg, azimuth_deg) if horizon else np.ones(len(zenith_deg), bool),
            "fiducial": self.workflow.fiducial.contains(east_m, north_m),
            self.cuts.sky_cut: passes_sky_cut(self.exposure, configuration, energy_bin, zenith_deg, azimuth_deg),
            **passes_measured_cuts(self.exposure.attrs, self.table),
        }

    def _warn_if_none_pass(self, passes: dict[str, Bools]) -> None:
        """Warn if the cores or the times all fail their cut, which suggests a wrong frame, unit or clock."""
        table = self.table
        if len(table) >= _FEWEST_EVENTS_FOR_CORE_WARNING and not passes["fiducial"].any():
            warn(f"No core of {table.path} lies in the fiducial area. Are they in the layout's frame and unit?")
        if not passes["period"].any():
            warn(f"No event of {table.path} lies in the periods. Are both on the clock that their headers name?")

    def _xmax_g_cm2(self, energy_bin: Ints) -> Floats:
        """Return each event's own Xmax. Where that is blank or implausible, return the exposure's value for its bin.

        No cut depends on Xmax, so a placeholder such as −999 need not stop the selection.
        """
        reference: Floats = self.exposure["xmax_reference"].values[energy_bin]
        if self.table.find(columns.XMAX) is None:
            return reference
        xmax = self.table.quantity(columns.XMAX, blank_is_nan=True)
        least, most = columns.XMAX_RANGE_G_CM2
        if (implausible := (xmax < least) | (xmax > most)).any():
            warn(
                f"{self.table.path}: {implausible.sum():,} event(s) have an Xmax outside {least} to {most} g/cm² (line "
                f"{self.table.lines[int(implausible.argmax())]}). Their efficiency is that at the exposure's mean Xmax."
            )
        return np.where(implausible | np.isnan(xmax), reference, xmax)

    def _configurations(self) -> Ints:
        """Return the index of the configuration at each event's time, or −1 outside the periods."""
        exposure, table = self.exposure, self.table
        if "period_start" not in exposure:
            return np.zeros(len(table), int)
        period = _interval_of(
            read_unix_s(table, columns.TIME), exposure["period_start"].values, exposure["period_stop"].values
        )
        return np.where(period >= 0, exposure["period_configuration"].values[period], -1)

    def _warn_of_unlikely(self, events: _Events, configuration: Ints, efficiency: Floats, convention: str) -> None:
        """Warn if the list holds many events that, by the model, are hardly ever detected."""
        covered, unlikely = np.flatnonzero(np.isfinite(efficiency)), np.flatnonzero(efficiency < _UNLIKELY)
        if not _too_many(len(unlikely), len(covered)):
            return
        advice = "No azimuth convention explains that: check the cores' frame, the energy scale and the workflow."
        if fitting := self._fitting_conventions(events, configuration, unlikely, covered, convention):
            advice = f"They would fit with --azimuth-convention {' or '.join(fitting)}."
        warn(
            f"{len(unlikely):,} of {len(covered):,} detected events in {self.table.path} have a model efficiency "
            f"below {_UNLIKELY:g}, so the list contradicts the model. {advice}"
        )

    def _fitting_conventions(
        self, events: _Events, configuration: Ints, unlikely: Ints, covered: Ints, convention: str
    ) -> list[str]:
        """Return the other azimuth conventions with which the events agree with the model.

        `covered` are the rows that have an efficiency, and `unlikely` those where it is very low.
        """
        suspects, others = (rows[:: 1 + len(rows) // _EVENTS_TRIED] for rows in (unlikely, covered))
        tried = np.isin(np.arange(len(self.table)), np.union1d(suspects, others))
        remaining = {}
        for name in set(columns.CONVENTIONS) - {convention.casefold()}:
            _, azimuth_deg = columns.read_direction_deg(self.table, name, self.workflow.site.declination_deg)
            is_unlikely = self._efficiency(events._replace(azimuth_deg=azimuth_deg), configuration, tried) < _UNLIKELY
            explains_suspects = is_unlikely[suspects].mean() < _MOST_STILL_UNLIKELY
            if explains_suspects and not _too_many(is_unlikely[others].sum(), len(others)):
                remaining[name] = int(is_unlikely.sum())
        # A convention within a factor of two of the best cannot be told from it.
        return [name for name in sorted(remaining) if remaining[name] <= 2 * min(remaining.values())]

    def _least_efficiency(self, events: _Events, configuration: Ints, covered: Bools) -> Floats:
        """Return each event's least efficiency, had it been a proton or an iron nucleus with any likely Xmax.

        The range follows from the energy alone. Were the event's own Xmax to enter, a cut on this would bias it.
        """
        edges = np.union1d(self.exposure["lg_energy_low"], self.exposure["lg_energy_high"])
        least = np.full(len(covered), np.inf, np.float32)
        for mass in (PROTON, IRON):
            primary = Primary(mass, float(field_factor(mass)))
            shallowest, deepest = Gumbel.of(mass, edges).quantile_g_cm2(_XMAX_QUANTILES[:, None])
            for at_edges in np.linspace(shallowest, deepest, _XMAX_VALUES):
                moved = events._replace(xmax_g_cm2=np.interp(events.lg_energy, edges, at_edges))
                least = np.minimum(least, self._efficiency(moved, configuration, covered, primary))
        return least

    def _efficiency(self, events: _Events, configuration: Ints, covered: Bools, primary: Primary = _A_PROTON) -> Floats:
        """Return the model efficiency of the events that are `covered`, and NaN for the others."""
        workflow, efficiency = self.workflow, np.full(len(covered), np.nan, np.float32)
        detector, method = workflow.detector.for_primary(primary), replace(workflow.method, uncertainty=False)
        working = ~self.exposure["antenna_off"].values[:, workflow.layout.on]
        with in_threads() as workers:
            for number, rows in rows_by_index(np.where(covered, configuration, -1)):
                task = ShowerTask(detector.only(working[number]), method)
                showers = Showers(*(values[rows] for values in events))
                efficiency[rows] = compute_showers(task, showers, workers)["efficiency"]
        return efficiency


def _measured_columns(table: Table, frame: cores.CoreFrame) -> list[Column]:
    """Return the columns of the table that hold shower parameters."""
    measured = [columns.energy_column(table), columns.zenith_column(table), columns.azimuth_column(table)]
    measured += cores.core_columns(table, frame.frame)[1]
    if table.find(columns.XMAX) is not None:
        measured.append(columns.XMAX)
    return measured


def _complete_rows(table: Table, needed: list[Column]) -> Bools:
    """Return which rows have all the needed values, and warn of the others."""
    is_incomplete = np.any([table.blanks(column) for column in needed], axis=0)
    if is_incomplete.all():  # reading the columns then gives the error, with its line
        return np.ones(len(table), bool)
    if is_incomplete.any():
        warn(
            f"{rows_in_words(table, is_incomplete)} lack an energy, a direction or a core, and are not selected. They "
            f"are {100 * is_incomplete.mean():.2g} % of the list. If they belong within the cuts, the flux is too low."
        )
    return np.asarray(~is_incomplete)


def _for_all_rows(values: Any, is_complete: Bools, filler: Any) -> Any:
    """Spread the values of the complete rows over all rows, with `filler` in the others."""
    spread = np.full(len(is_complete), filler, values.dtype)
    spread[is_complete] = values
    return spread


def _too_many(unlikely: int, events: int) -> bool:
    """Return whether more events are unlikely than chance explains: the expected number at most, and a margin."""
    return unlikely > _UNLIKELY_MARGIN + _UNLIKELY * events


def selected_rows(selection: Selection, kind: str) -> Rows:
    """Return the table for a file of this `kind`: "csv", "ecsv" or "json".

    CSV keeps every cell as it was written, except for decimal commas in the columns that were read.
    """
    table = selection.whole_table
    if table.unknown_code_page and not all(joined(cells).isascii() for cells in [table.headers, *table.cells]):
        raise InputError(f"{table.path} is not UTF-8, so its special letters would be copied wrongly. Give --encoding.")
    own = _own_columns(selection, as_written=kind == "csv", units_in_headers=kind == "ecsv")
    columns = {declared.name: cells for declared, cells in own} | _added(selection)
    units = {declared.name: declared.unit for declared, _ in own if declared.unit}
    datatypes = {declared.name: declared.datatype for declared, _ in own}
    # Like the warnings, the provenance fills only the first row.
    provenance = provenance_of(selection.origin)[PROVENANCE] + count_in_words(columns["selected"])
    last = {name: columns.pop(name) for name in (LEAST_EFFICIENCY, AS_SELECTED)}
    last[SELECTED_WITH] = [provenance, *[""] * (len(table) - 1)]
    places = dict.fromkeys((WARNINGS, f"radioeff_{WARNINGS}", *last), Place.AFTER_NOTES)
    return Rows(with_warnings_column(columns) | last, units, datatypes=datatypes, places=places)


def selected_dataset(selection: Selection) -> xr.Dataset:
    """Return the table as a Dataset with the dimension `event`."""
    variables: dict[str, Any] = {
        declared.name: (
            "event",
            cells if isinstance(cells, np.ndarray) else np.array(list(cells), object),
            {"units": declared.unit} if declared.unit else {},
        )
        for declared, cells in _own_columns(selection, as_written=False, units_in_headers=False)
    }
    variables |= {name: described("event", values, "1", _MEANINGS[name]) for name, values in _added(selection).items()}
    return xr.Dataset(variables, attrs=selection.origin)


def _added(selection: Selection) -> dict[str, Any]:
    """Return the selection's columns.

    If the user assigned the energy column with --columns, `radioeff.flux` cannot find it by its header. The energy is
    then added as well.
    """
    table = selection.whole_table
    is_assigned = any(column.label in table.assigned for column in ANY_ENERGY)
    read = {ENERGY_READ.label: selection.lg_energy} if is_assigned else {}
    return selection.added | read | {AS_SELECTED: energy_records(table, selection.lg_energy)}


def _own_columns(selection: Selection, as_written: bool, units_in_headers: bool) -> list[tuple[Declared, Any]]:
    """Return the description and the cells of each of the user's columns.

    Shower parameters become numbers unless they are wanted `as_written`. A column whose header is blank or already
    taken gets its number added.
    """
    table = selection.whole_table
    measured = {table.index(column): column for column in selection.measured}
    found, taken = [], set(_MEANINGS)
    for index in _own_indices(table):
        header, cells = table.headers[index], table.cells[index]
        declared = table.declared.get(header, Declared(header))
        if column := measured.get(index):
            unit = table.unit_of(column)
            if not as_written or table.decimal_mark(index) == ",":
                with contextlib.suppress(InputError):  # degrees, minutes and seconds stay as they were written
                    cells = table.numbers(index, unit, blank_is_nan=True)
            if units_in_headers and not declared.unit and column is not LG_ENERGY:
                declared = declared._replace(unit=_UNIT_SPELLING.get(unit or "", ""))
        if not declared.name or declared.name in taken:
            declared = declared._replace(name=f"{declared.name} (column {index + 1})".strip())
        taken.add(declared.name)
        found.append((declared, cells))
    return found


def _own_indices(table: Table) -> list[int]:
    """Return the indices of the user's columns, leaving out those that an earlier radioeff command added."""
    headers = table.headers
    ours = {"units"} if any(declared.unit for declared in table.declared.values()) else set()
    after_warnings = (LEAST_EFFICIENCY, AS_SELECTED, SELECTED_WITH, PROVENANCE)
    ours &= set([header for header in headers if header not in after_warnings][-2:])
    if {"efficiency", "selected", "rejected_by", "cuts"} <= set(headers):
        ours |= {*_MEANINGS, *(name for name in headers[headers.index("cuts") :] if name.endswith(_NOTES))}
    return [index for index, header in enumerate(headers) if header not in ours]
