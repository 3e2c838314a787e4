"""Reading an antenna's pattern, from tables or from the output of the simulation program NEC-2.

The pattern is the vector effective length: the complex ratio of the antenna's voltage to the incoming field's θ and
φ components, by direction and frequency. A channel is one output of the antenna, such as one polarisation.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.simulations.nec import is_nec, read_nec
from radioeff.formats.simulations.pattern_rows import PatternRows
from radioeff.formats.tables.columns import DEGREES, METRES, Column
from radioeff.formats.tables.events import AZIMUTH, ZENITH
from radioeff.formats.tables.reading import read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE, read_text
from radioeff.model.antenna import MOST_CHANNELS, Pattern
from radioeff.numeric_types import Complexes, Floats

MOST_PATTERN_BYTES = 200 * MEGABYTE
_CHANNEL = Column("channel", "channel arm port")
_FREQUENCY = Column("frequency_mhz", "frequency freq f", {"mhz": 1.0, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6})
_WIDEST_GAP_DEG = 45.0
_EDGE_GAP_DEG = 5  # how far from the zenith and from the horizon a pattern may end
_LARGEST_TURN_RAD = 1.0  # from one frequency to the next; linear interpolation then loses 12 % midway


def read_pattern(paths: Sequence[Path], band_mhz: tuple[float, float], load_ohm: float | None) -> Pattern:
    """Return the channels of all files as one pattern that covers the band.

    Each channel is scaled to an RMS of 1 over the band in its best direction, and its mean delay is removed.
    """
    channels = [(path, _on_grid(path, rows, band_mhz)) for path in paths for rows in _channels_in(path, load_ohm)]
    if len(channels) > MOST_CHANNELS:
        raise InputError(f"antenna.pattern holds {len(channels)} channels; the limit is {MOST_CHANNELS}. Remove some.")
    first = channels[0][1]
    for path, other in channels[1:]:
        if not all(
            np.array_equal(getattr(first, axis), getattr(other, axis))
            for axis in ("zenith_deg", "azimuth_deg", "frequency_mhz")
        ):
            raise InputError(f"{path}: every channel needs the same frequencies and directions as the first.")
    length = np.concatenate([channel.length for _, channel in channels], axis=2)
    return Pattern(first.zenith_deg, first.azimuth_deg, first.frequency_mhz, length.round(6).astype(np.complex64))


def _channels_in(path: Path, load_ohm: float | None) -> list[PatternRows]:
    """Return the rows of each channel in one file."""
    if is_nec(content := read_text(path, MOST_PATTERN_BYTES).content):
        return [read_nec(path, content, load_ohm)]
    if load_ohm is not None:
        raise InputError(f"antenna.load_ohm is for NEC's output, but {path} is a table. Remove the key.")
    table = read_table(path, [_FREQUENCY, ZENITH, AZIMUTH], most_bytes=MOST_PATTERN_BYTES)
    length = np.column_stack([_complex_column(table, "theta"), _complex_column(table, "phi")])
    rows = PatternRows(table.quantity(_FREQUENCY), table.quantity(ZENITH), table.quantity(AZIMUTH), length)
    table.require(rows.zenith_deg >= 0, table.index(ZENITH), "0 or more")
    index = table.find(_CHANNEL)
    names = np.array([""] * len(table) if index is None else [word.casefold() for word in table.words(index)])
    return [PatternRows(*(values[names == name] for values in rows)) for name in np.unique(names)]


def _complex_column(table: Table, axis: str) -> Complexes:
    """Return the component "theta" or "phi", from real and imaginary part or from magnitude and phase."""
    real, imaginary = (
        Column(f"h_{axis}_re", f"h{axis}re h{axis}real", METRES),
        Column(f"h_{axis}_im", f"h{axis}im h{axis}imag", METRES),
    )
    magnitude, phase = (
        Column(f"h_{axis}", f"h{axis} h{axis}abs", METRES),
        Column(f"phase_{axis}", f"phase{axis} h{axis}phase", DEGREES),
    )
    if table.find(real) is not None:
        return np.asarray(table.quantity(real) + 1j * table.quantity(imaginary))
    if table.find(magnitude) is None:
        raise InputError(
            f"{table.path} needs the columns {real.label} and {imaginary.label}, "
            f"or {magnitude.label} and {phase.label}_deg."
        )
    if not phase.unit_in(table.headers[table.index(phase)]):
        raise InputError(f"{table.path}: give the unit of {phase.label}, as in {phase.label}_deg or {phase.label}_rad.")
    return np.asarray(table.quantity(magnitude) * np.exp(1j * np.radians(table.quantity(phase))))


def _on_grid(path: Path, rows: PatternRows, band_mhz: tuple[float, float]) -> Pattern:
    """Arrange one channel's rows as zenith × azimuth × channel × (θ, φ) × frequency, with one channel.

    The rows must form a full grid that covers the band and the sky above the horizon.
    """
    (low, high), listed = band_mhz, np.unique(rows.frequency_mhz)
    # The margins of 0.1 % allow for frequencies that were rounded in the file.
    if listed[0] > low * 1.001 or listed[-1] < high * 0.999:
        raise InputError(
            f"{path} covers {listed[0]:g} to {listed[-1]:g} MHz, but footprint.band_mhz is {low:g} to {high:g}. "
            "Extend it."
        )
    first, last = listed[listed <= low * 1.001][-1], listed[listed >= high * 0.999][0]
    needed = (rows.frequency_mhz >= first) & (rows.frequency_mhz <= last) & (rows.zenith_deg <= 90.001)
    zenith, azimuth, frequency = (
        np.unique_inverse(values[needed].round(4))
        for values in (rows.zenith_deg, rows.azimuth_deg.round(4) % 360, rows.frequency_mhz)
    )
    if (
        not needed.any()
        or np.diff(zenith.values, prepend=0.0).max() > _WIDEST_GAP_DEG
        or zenith.values[0] > _EDGE_GAP_DEG
        or zenith.values[-1] < 90 - _EDGE_GAP_DEG
    ):
        raise InputError(f"{path} must cover zenith angles from 0° to 90°, in degrees. Extend it.")
    if np.diff(azimuth.values, append=azimuth.values[0] + 360).max() > _WIDEST_GAP_DEG:
        raise InputError(
            f"{path} must cover all azimuths, in degrees and at most {_WIDEST_GAP_DEG:g}° apart. Extend it."
        )
    shape = (len(zenith.values), len(azimuth.values), len(frequency.values))
    # Refuse scattered points before their grid, which could be huge, is allocated.
    if np.prod(shape, dtype=float) > 2 * needed.sum():
        raise InputError(f"{path} is no full grid of frequency, zenith angle and azimuth. List every combination.")
    length = np.full((*shape, 2), np.nan, complex)
    places = (zenith.inverse_indices, azimuth.inverse_indices, frequency.inverse_indices)
    given = rows.length[needed].conj()  # files have the engineers' sign of the phase, and the model the opposite
    length[places] = given
    if abs(length[places] - given).max() > 0.01 * abs(given).max():
        raise InputError(f"{path} lists a frequency and direction twice, with different values. Add a column channel.")
    if zenith.values[0] == 0:  # a pattern swept through the zenith lists it for half of the azimuths
        length[0] = np.where(np.isnan(length[0]), -np.roll(length[0], shape[1] // 2, axis=0), length[0])
    if np.isnan(length).any():
        i, j, k, _ = np.argwhere(np.isnan(length))[0]
        raise InputError(
            f"{path} has no row for {frequency.values[k]:g} MHz, zenith {zenith.values[i]:g}° and azimuth "
            f"{azimuth.values[j]:g}°. List every combination."
        )
    length = _without_delay(path, np.swapaxes(length, -1, -2), frequency.values)
    return Pattern(zenith.values, azimuth.values, frequency.values, length[:, :, None])


def _without_delay(path: Path, length: Complexes, frequency_mhz: Floats) -> Complexes:
    """Return `length` (zenith × azimuth × component × frequency) normalised and without its mean delay.

    A delay that all directions share changes no envelope. But it turns the phase quickly with frequency, which would
    spoil the interpolation.
    """
    best_rms = np.sqrt(np.max(np.sum(np.mean(abs(length) ** 2, axis=-1), axis=-1)))
    if best_rms == 0:
        raise InputError(f"{path} has a channel that is 0 throughout. Remove it.")
    steps = np.sum(length[..., 1:] * length[..., :-1].conj(), axis=(0, 1, 2))
    # The tiny addition keeps the weights from all being zero.
    phase_rad_per_mhz = np.average(np.unwrap(np.angle(steps)) / np.diff(frequency_mhz), weights=abs(steps) + 1e-300)
    length = length / best_rms * np.exp(-1j * phase_rad_per_mhz * (frequency_mhz - frequency_mhz[0]))
    products = length[..., 1:] * length[..., :-1].conj()
    if np.average(abs(np.angle(products)), weights=abs(products) + 1e-300) > _LARGEST_TURN_RAD:
        raise InputError(f"{path}: the phase turns too fast from one frequency to the next. Give finer steps.")
    return np.asarray(length)
