"""A library of simulated showers as one table, with a row per shower and antenna.

This file defines the columns, turns a simulation into rows, and groups a table's rows into showers again. A signal
is the peak of the Hilbert envelope of the band-passed field. A trial adds one sample of noise to a trace, and is a
hit (a detection) if it passes the signal-to-noise cut.
"""

import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radioeff.calibration.traces import (
    WIDTHS_THROUGH_AN_ANTENNA,
    Band,
    CurveTrials,
    NoiseSource,
    around_peak,
    envelope_uv_m,
)
from radioeff.errors import InputError, short_list, warn
from radioeff.formats.simulations.coreas import read_simulation
from radioeff.formats.tables import events
from radioeff.formats.tables.columns import DEGREES, GRAMS_PER_CM2, METRES, MICROTESLA, MICROVOLTS_PER_M, Column
from radioeff.formats.tables.table import Table
from radioeff.labels import Declaration, Place, placed
from radioeff.model.atmosphere import ATMOSPHERES, CORSIKA_NUMBERS, Atmosphere
from radioeff.model.geometry import Showers, Site
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Complexes, Floats, Ints

# The columns that are written.
SIMULATIONS = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        ("shower", "1", "name of the shower"),
        ("lg_energy", "1", "lg(E / eV)"),
        ("xmax", "g/cm2", "depth of shower maximum"),
        ("zenith", "deg", "zenith angle"),
        ("azimuth", "deg", "azimuth of the arrival direction, counter-clockwise from east"),
        ("depth_g_cm2", "g/cm2", "vertical depth of the core"),
        ("field_north_ut", "uT", "horizontal magnetic field"),
        ("field_down_ut", "uT", "downward magnetic field"),
        ("declination_deg", "deg", "magnetic declination"),
        ("antenna", "1", "name of the antenna"),
        ("east_m", "m", "antenna position east of the core"),
        ("north_m", "m", "antenna position north of the core"),
        ("up_m", "m", "antenna height above the core"),
        ("signal_uv_m", "uV/m", "peak of the band-passed Hilbert envelope"),
        ("detections", "1", "trials that passed the signal-to-noise cut"),
        ("trials", "1", "noise trials"),
    ),
    *placed(
        Place.AFTER_NOTES,
        ("band_low_mhz", "MHz", "lower end of the pass band"),
        ("band_high_mhz", "MHz", "upper end of the pass band"),
        ("channel_signal_uv_m", "uV/m", "peak in the strongest channel of the antenna, as an equivalent field"),
        ("atmosphere", "1", "the simulation's atmosphere; empty if it is not known"),
    ),
    not_in_table=[("hits", "1", "the trial passed the cut")],
)
# The columns that are read. Each has a label, the headers that it may have, and its units.
SHOWER = Column("shower", "shower showerid event eventid run")
SIGNAL = Column("signal_uv_m", "signal peak amplitude", MICROVOLTS_PER_M, "signal")
DETECTIONS = Column("detections", "detections detected k")
TRIALS = Column("trials", "trials n")
POSITION = [Column(f"{axis}_m", f"{axis} antenna{axis}", METRES, axis) for axis in ("east", "north", "up")]
EAST, NORTH, UP = POSITION
BAND = [Column(f"band_{end}_mhz", f"band{end}", {"mhz": 1.0}) for end in ("low", "high")]
_SITE = [
    Column("depth_g_cm2", "depth", GRAMS_PER_CM2),
    Column("field_north_ut", "fieldnorth", MICROTESLA),
    Column("field_down_ut", "fielddown", MICROTESLA),
    Column("declination_deg", "declination", DEGREES),
]
_ATMOSPHERE = Column("atmosphere", "atmosphere")
# Plain east and north are not among these headers, because in this table they are the antenna's position.
_CORE = [
    Column("core_east", "coreeast coreeasting corex xcore", METRES, "east"),
    Column("core_north", "corenorth corenorthing corey ycore", METRES, "north"),
]
OPTIONAL = [SHOWER, UP, *_SITE, *BAND, _ATMOSPHERE, *_CORE]


@dataclass(frozen=True)
class ShowerReader:
    """The task that turns one simulation into rows. With a `receiver`, the traces also pass its antenna."""

    root: Path
    band: Band
    noise: NoiseSource | CurveTrials | None
    seed: int
    receiver: Receiver | None = None

    def __call__(self, name: str) -> tuple[dict[str, Any], list[str]]:
        """Return the columns of the simulation at `root / name`, and remarks on it.

        If it cannot be read, there are no columns and the only remark is the reason.
        """
        try:
            simulation = read_simulation(self.root / name)
            windows = [around_peak(self.band.analytic(trace), self.band) for trace in simulation.traces]
        except InputError as error:
            return {}, [str(error)]
        shower, site = simulation.shower, simulation.site
        constants = {
            "lg_energy": shower.lg_energy,
            "xmax": shower.xmax_g_cm2,
            "zenith": shower.zenith_deg,
            "azimuth": shower.azimuth_deg,
            "band_low_mhz": self.band.low_mhz,
            "band_high_mhz": self.band.high_mhz,
            **{column.label: getattr(site, column.label) for column in _SITE},
        }
        rows: dict[str, Any] = {
            "shower": np.array([name] * len(windows), object),
            **{key: np.full(len(windows), value, float) for key, value in constants.items()},
            "antenna": np.array(simulation.names, object),
            "atmosphere": np.array([simulation.atmosphere] * len(windows), object),
            **{column.label: values for column, values in zip(POSITION, simulation.antennas_m.T, strict=True)},
            "signal_uv_m": np.array([envelope_uv_m(window).max() for window in windows]),
        }
        if receiver := self.receiver:

            def response(frequency_mhz: Floats) -> Complexes:
                return np.asarray(receiver.response(shower.zenith_deg, shower.azimuth_deg, frequency_mhz)[0])

            windows = [
                around_peak(self.band.analytic(trace, through=response), self.band, WIDTHS_THROUGH_AN_ANTENNA)
                for trace in simulation.traces
            ]
            rows["channel_signal_uv_m"] = np.array([abs(window).max() for window in windows])
        if self.noise:
            # A seed from the name makes the noise independent of the order in which showers are read.
            rng = np.random.default_rng([self.seed, zlib.crc32(name.encode(errors="replace"))])
            hits = np.array([self.noise.hits(window, rng) for window in windows])
            rows |= {"detections": hits.sum(axis=1), "trials": np.full(len(hits), hits.shape[1]), "hits": hits}
        return rows, simulation.notes


@dataclass(frozen=True, eq=False)
class LibraryShower:
    """One shower of the table, with its own site and antennas."""

    name: str
    shower: Showers
    site: Site
    antennas_m: Floats  # antenna × (east, north, up), from the core
    rows: Ints  # the table's row of each antenna


def showers_in(table: Table, default_site: Site, convention: str = "ours") -> list[LibraryShower]:
    """Group a table's rows into showers: by name, or else by equal shower parameters.

    `default_site` stands in for missing site columns, and missing heights are 0. `convention` is that of the
    azimuths.
    """
    lg_energy, xmax = events.read_lg_energy(table), events.read_xmax_g_cm2(table)
    site = {column.label: _optional(table, column, getattr(default_site, column.label)) for column in _SITE}
    zenith, azimuth = events.read_direction_deg(table, convention, site["declination_deg"])
    events.warn_of_azimuth_convention(table, convention)
    per_shower = np.array([lg_energy, xmax, zenith, azimuth, *site.values()])
    table.require(zenith < 90, table.index(events.zenith_column(table)), "above the horizon")
    antennas_m = np.column_stack([table.quantity(EAST), table.quantity(NORTH), _optional(table, UP, 0.0)])
    antennas_m[:, :2] -= _cores_m(table)
    atmospheres = _atmospheres(table, default_site.atmosphere)
    names = read_names(table)
    if table.find(SHOWER) is None:
        group = np.unique(np.nan_to_num(per_shower), axis=1, return_inverse=True)[1].ravel()
    else:
        group = np.unique_inverse(names).inverse_indices
    order = np.argsort(group, kind="stable")
    found = []
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        same = np.isclose(per_shower[:, rows], per_shower[:, rows[:1]], equal_nan=True).all(axis=0)
        if not same.all():
            table.fail(
                rows[same.argmin()],
                f"shower '{names[rows[0]]}' has other parameters than on line {table.lines[rows[0]]}.",
            )
        first = rows[0]
        shower = Showers(*(float(values[first]) for values in (lg_energy, xmax, zenith, azimuth)))
        own_site = Site(**{key: float(values[first]) for key, values in site.items()}, atmosphere=atmospheres[first])
        found.append(LibraryShower(names[first], shower, own_site, antennas_m[rows], rows))
    if with_repeats := [
        simulated.name for simulated in found if len(np.unique(simulated.antennas_m, axis=0)) < len(simulated.rows)
    ]:
        warn(
            f"{table.path}: shower {short_list(with_repeats)} has several rows for one place, "
            "and each counts. Keep one."
        )
    return found


def _cores_m(table: Table) -> Floats:
    """Return the core position to subtract from each antenna's, as row × (east, north).

    Core columns must be assigned explicitly: only the user knows whether the positions count from the core already.
    """
    cores = [(column, index) for column in _CORE for index in table.candidates(column)]
    all_assigned = all(column.label in table.assigned for column, _ in cores)
    if not all_assigned and any(table.quantity(column).any() for column, _ in cores):
        assignments = ",".join(f"{column.label}={table.headers[index]}" for column, index in cores)
        raise InputError(
            f"{table.path} has core columns. To subtract them from the antennas' positions, "
            f'use --columns "{assignments}". '
            'If those count from the core already, use --columns "core_east=,core_north=".'
        )
    for header in table.headers:
        if header.casefold().startswith("y0") and not table.assigned.keys() & {"core_east", "core_north"}:
            raise InputError(
                f"{table.path}: '{header}' may be the core. Assign core_east and core_north with --columns to subtract "
                'them; if positions count from the core already, use --columns "core_east=,core_north=".'
            )
    return np.column_stack([_optional(table, column, 0.0) for column in _CORE])


def _atmospheres(table: Table, default: Atmosphere) -> list[Atmosphere]:
    """Return each row's atmosphere, given by name or by CORSIKA's number, or else `default`."""
    if (index := table.find(_ATMOSPHERE)) is None:
        return [default] * len(table)
    names = [CORSIKA_NUMBERS.get(name, name.casefold()) for name in table.words(index)]
    if unknown := set(names) - {*ATMOSPHERES, "", "nan", "none"}:
        warn(f"{table.path}: the atmosphere {short_list(sorted(unknown))} is not known, so the workflow's is taken.")
    return [ATMOSPHERES.get(name, default) for name in names]


def read_names(table: Table) -> list[str]:
    """Return each shower's name, or its line if the table has no names."""
    index = table.find(SHOWER)
    return [f"line {line}" for line in table.lines] if index is None else table.labels(index)


def read_counts(table: Table) -> tuple[Floats, Floats]:
    """Return each row's number of detections and number of trials, after checking them."""
    detections, trials = table.quantity(DETECTIONS), table.quantity(TRIALS)
    table.require((trials >= 1) & (trials % 1 == 0), table.index(TRIALS), "a whole number above 0")
    table.require(
        (detections >= 0) & (detections <= trials) & (detections % 1 == 0),
        table.index(DETECTIONS),
        "a whole number from 0 to trials",
    )
    return detections, trials


def read_band_mhz(table: Table) -> tuple[float, float] | None:
    """Return the frequency band of a table's peaks, or None if the table does not state it."""
    if any(table.find(column) is None for column in BAND):
        return None
    lows, highs = (table.quantity(column) for column in BAND)
    table.require((lows == lows[0]) & (highs == highs[0]), table.index(BAND[0]), "of the same band as the first row")
    return float(lows[0]), float(highs[0])


def read_signals_uv_m(table: Table) -> Floats:
    signals = table.quantity(SIGNAL)
    table.require(signals >= 0, table.index(SIGNAL), "0 or more")
    return signals


def fingerprint(arrays: Sequence[Floats]) -> str:
    """Return a short hash of the data in these columns. It does not depend on the order of the rows."""
    rows = np.column_stack(arrays).astype("<f4")
    return hashlib.sha256(rows[np.lexsort(rows.T)].tobytes()).hexdigest()[:12]


def _optional(table: Table, column: Column, default: float) -> Floats:
    """Return a column's values, or `default` for every row if the table lacks the column."""
    return np.full(len(table), default) if table.find(column) is None else table.quantity(column)
