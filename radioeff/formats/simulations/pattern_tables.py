"""Reading an antenna's pattern from a table, and recognising the far fields of programs that have no reader here."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.azimuths import AZIMUTH
from radioeff.formats.tables.columns import DEGREES, METRES, Column
from radioeff.formats.tables.events import ZENITH
from radioeff.formats.tables.reading import Dialect, read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE, PathLike
from radioeff.numeric_types import Complexes, Floats

MOST_PATTERN_BYTES = 200 * MEGABYTE
FREQUENCY = Column("frequency_mhz", "frequency freq f", {"mhz": 1.0, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6})
_CHANNEL = Column("channel", "channel arm port")
# For each program: what marks its files, and what is special about converting them.
_OTHER_PROGRAMS = {
    "FEKO": (r"^##\s*File Type:\s*Far ?field", "Each block's frequency stands above it, in Hz."),
    "HFSS": (
        r"\brE(Theta|Phi)\b|\A\s*(\S+[ \t]+\S+[ \t]+\d+\s+){2}Frequenc(y|ies)\s",
        "Export rETheta and rEPhi as real and imaginary parts, with the z axis pointing up.",
    ),
    "CST": (
        r"\bAbs\( *Theta *\).*\bPhase\( *Theta *\)|^//\s*CST Farfield Source",
        "Export the E-field in linear scaling, not the gain or directivity, with the z axis pointing up. The ASCII "
        "export has one frequency in each file, and states neither it nor the feed current.",
    ),
    "WIPL-D": (
        r"^\s*>\s*Gen(erator|\.)",
        "Its rows hold φ, θ, E_phi and E_theta. θ counts from the horizon, so zenith = 90° − θ, and E_theta must "
        "change its sign.",
    ),
}


class PatternRows(NamedTuple):
    """The vector effective length of one antenna channel, with a row per frequency and direction."""

    frequency_mhz: Floats
    zenith_deg: Floats
    azimuth_deg: Floats
    length: Complexes  # row × (θ, φ), with the engineers' sign: a delay lowers the phase


def _columns_of(axis: str, letter: str) -> tuple[Column, Column, Column, Column]:
    """Return the columns for one component's real part, imaginary part, size and phase."""
    # Vout is the voltage that a unit field gives. A transmitted field, E, is another quantity and is not listed.
    stems = [f"{quantity}{name}" for quantity in ("h", "vout") for name in (axis, letter)]

    def names(*parts: str) -> str:
        return " ".join(f"{part}{stem} {stem}{part}" for part in parts for stem in stems)

    return (
        Column(f"h_{axis}_re", names("re", "real"), METRES),
        Column(f"h_{axis}_im", names("im", "imag"), METRES),
        Column(f"h_{axis}", names("", "abs", "mag"), METRES),
        Column(f"phase_{axis}", f"phase{axis} {names('phase', 'arg')}", DEGREES),
    )


_COMPONENTS = (_columns_of("theta", "θ"), _columns_of("phi", "φ"))


def refuse_other_programs(path: Path, content: str) -> None:
    """Raise an InputError that says how to convert the file, if it is a far field of another program."""
    for program, (mark, advice) in _OTHER_PROGRAMS.items():
        if re.search(mark, content[:5000], re.IGNORECASE | re.MULTILINE):
            raise InputError(
                f"{path} looks like a far field from {program}, which radioeff does not read. Convert it to a table "
                "of frequency_mhz, zenith, azimuth, h_theta_re, h_theta_im, h_phi_re and h_phi_im. For h, divide the "
                f"transmitted field by the frequency and by the complex feed current. {advice}"
            )


def read_pattern_table(name: PathLike, columns: ColumnMap) -> dict[str, PatternRows]:
    """Return the rows of each channel, by its name. A component that the table does not hold is NaN."""
    optional = [_CHANNEL, *_COMPONENTS[0], *_COMPONENTS[1]]
    dialect = Dialect(columns=columns, option="antenna.columns")
    table = read_table(name, [FREQUENCY, ZENITH, AZIMUTH], dialect, MOST_PATTERN_BYTES, optional)
    length = np.column_stack([_component(table, *parts) for parts in _COMPONENTS])
    if np.isnan(length).all():
        _require(table, *_COMPONENTS[0][:2], *_COMPONENTS[1][:2])
    rows = PatternRows(table.quantity(FREQUENCY), table.quantity(ZENITH), table.quantity(AZIMUTH), length)
    table.require(rows.zenith_deg >= 0, table.index(ZENITH), "0 or more")
    index = table.find(_CHANNEL)
    names = np.array([""] * len(table) if index is None else [word.casefold() for word in table.words(index)])
    channels = np.unique_all(names)
    if (fewest := channels.counts.min()) < channels.counts.max() / 10:
        rare = channels.counts.argmin()
        table.fail(
            int(channels.indices[rare]),
            f"the channel '{channels.values[rare]}' has only {fewest} of the {len(table)} rows. Correct its name.",
        )
    return {str(one): PatternRows(*(values[names == one] for values in rows)) for one in channels.values}


def _require(table: Table, *columns: Column) -> None:
    """Raise an InputError that lists the table's headers, unless it has all these columns."""
    if missing := [column.label for column in columns if table.find(column) is None]:
        raise InputError(
            f"{table.path} needs the columns {' and '.join(column.label for column in columns)}. It has: "
            f"{table.as_parsed()}. Say which holds each, by header or by number, as in "
            f"{table.statement(dict.fromkeys(missing, 'HEADER'))}. "
            "The pattern must be an effective length, not a gain or a far field."
        )


def _component(table: Table, real: Column, imaginary: Column, size: Column, phase: Column) -> Complexes:
    """Return the θ or the φ component, from its real and imaginary part or from its size and phase."""
    form = table.first_of(real, imaginary, size, phase)
    if form is None:
        return np.full(len(table), np.nan, complex)
    if form in (real, imaginary):
        _require(table, real, imaginary)
        return np.asarray(table.quantity(real) + 1j * table.quantity(imaginary))
    _require(table, size, phase)
    if not table.unit_of(phase):
        raise InputError(f"{table.path}: give the unit of {phase.label}, as in {phase.label}_deg or {phase.label}_rad.")
    table.require(
        table.numbers(table.index(size), table.unit_of(size)) >= 0,
        table.index(size),
        "0 or more, since it is a size. If the sizes are in dB, convert each x to 10^(x / 20)",
    )
    return np.asarray(table.quantity(size) * np.exp(1j * np.radians(table.quantity(phase))))
