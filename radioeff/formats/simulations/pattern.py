"""Reading an antenna's pattern, from tables or from the output of the simulation program NEC-2.

The pattern is the vector effective length: the complex ratio of the antenna's voltage to the incoming field's θ and
φ components, by direction and frequency. A channel is one output of the antenna, such as one polarisation.

A pattern must be physically possible, and its nodes close enough to interpolate. In those checks, `length` is one
channel's effective length, with the axes zenith × azimuth × (θ, φ) × frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from radioeff.errors import InputError, short_list, warn
from radioeff.formats.simulations.nec import is_nec, read_nec
from radioeff.formats.simulations.pattern_tables import (
    FREQUENCY,
    MOST_PATTERN_BYTES,
    PatternRows,
    read_pattern_table,
    refuse_other_programs,
)
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.naming import split_name
from radioeff.formats.text import PathLike, read_text
from radioeff.model.antenna import MOST_CHANNELS, Pattern, in_phase_with, sky_axes
from radioeff.numeric_types import Complexes, Floats

_WIDEST_GAP_DEG = 45.0
_EDGE_GAP_DEG = 5  # how far from the zenith and from the horizon a pattern may end
_LONGEST_DELAY_US = 2.0  # 600 m of path; it limits the search only where the steps in frequency are uneven
_TRIAL_DELAYS_PER_TURN = 16

# These limits are chosen. A scatter is relative to the size of the rows; a wrong sign gives 0.7 or more.
_WARNED_SCATTER, _REFUSED_SCATTER = 0.1, 0.4
_BLIND_SHARE = 0.15  # of the best zenith angle's response; the rows in a null may be mere rounding
_WARNED_LOSS = 0.05
_LARGEST_TURN_RAD = 1.0  # from one frequency to the next; linear interpolation then loses 12 % midway
_OTHER_SIGN_OF_THETA = np.array([[-1], [1]])


@dataclass
class _ListedChannel:
    """One channel's rows, which may come from several files."""

    name: str
    parts: list[tuple[Path, PatternRows]] = field(default_factory=list)
    held: set[tuple[float, int]] = field(default_factory=set)  # pairs of a frequency and a component

    @property
    def source(self) -> str:
        """Return the files, and any name of the channel, for use in messages."""
        return short_list([str(path) for path, _ in self.parts], 3) + (f" (channel {self.name})" if self.name else "")

    @property
    def rows(self) -> PatternRows:
        return PatternRows(*map(np.concatenate, zip(*(rows for _, rows in self.parts), strict=True)))


def read_pattern(
    paths: Sequence[PathLike],
    band_mhz: tuple[float, float],
    load_ohm: float | None,
    columns: ColumnMap | None = None,
    keeps_delays: bool = False,
) -> Pattern:
    """Return the channels of all files as one pattern that covers the band.

    Each channel is scaled to an RMS of 1 over the band in its best direction, and each direction's delay is removed.
    `keeps_delays` is only for resuming a store that was begun with the delays left in.
    """
    found = _joined(paths, load_ohm, columns)
    channels = [(one.source, _on_grid(one.source, one.rows, band_mhz, keeps_delays)) for one in found]
    if len(channels) > MOST_CHANNELS:
        raise InputError(f"antenna.pattern holds {len(channels)} channels; the limit is {MOST_CHANNELS}. Remove some.")
    first = channels[0][1]
    for source, other in channels[1:]:
        if not all(
            np.array_equal(getattr(first, axis), getattr(other, axis))
            for axis in ("zenith_deg", "azimuth_deg", "frequency_mhz")
        ):
            raise InputError(f"{source}: every channel needs the same frequencies and directions as the first.")
    length = np.concatenate([channel.length for _, channel in channels], axis=2)
    return replace(first, length=length.round(6).astype(np.complex64), aligns_phases=not keeps_delays)


def _joined(paths: Sequence[PathLike], load_ohm: float | None, columns: ColumnMap | None) -> list[_ListedChannel]:
    """Return the channels. A file continues the first channel of its name that lacks its frequencies or component."""
    channels: list[_ListedChannel] = []
    for path in paths:
        for name, rows in _channels_in(path, load_ohm, columns).items():
            components = np.flatnonzero(~np.isnan(rows.length[0])).tolist()
            held = {(mhz, axis) for mhz in np.unique(rows.frequency_mhz.round(4)).tolist() for axis in components}
            channel = next((one for one in channels if one.name == name and not one.held & held), None)
            if channel is None:
                channels.append(channel := _ListedChannel(name))
            channel.parts.append((Path(path), rows))
            channel.held |= held
    return channels


def _channels_in(name: PathLike, load_ohm: float | None, columns: ColumnMap | None) -> dict[str, PatternRows]:
    """Return the rows of each channel in one file, by the channel's name."""
    path = Path(name)
    # Only a table has a sheet or columns in its name.
    content = read_text(path, MOST_PATTERN_BYTES).content if split_name(name).file == path else ""
    if is_nec(content):
        if columns:
            raise InputError(f"antenna.columns is for tables, but {path} is NEC's output. Remove the key.")
        feeds = read_nec(path, content, load_ohm)
        return {str(number) if len(feeds) > 1 else "": rows for number, rows in enumerate(feeds, 1)}
    if not columns:
        refuse_other_programs(path, content)
    if load_ohm is not None:
        raise InputError(f"antenna.load_ohm is for NEC's output, but {path} is a table. Remove the key.")
    return read_pattern_table(name, columns or {})


def _on_grid(source: str, rows: PatternRows, band_mhz: tuple[float, float], keeps_delays: bool) -> Pattern:
    """Arrange one channel's rows as zenith × azimuth × channel × (θ, φ) × frequency, with one channel.

    The rows must form a full grid that covers the band and the sky above the horizon.
    """
    (low, high), listed = band_mhz, np.unique(rows.frequency_mhz)
    # The margins of 0.1 % allow for frequencies that were rounded in the file.
    if listed[0] > low * 1.001 or listed[-1] < high * 0.999:
        advice = "Extend it."
        for unit in ("Hz", "kHz", "GHz"):
            in_mhz = listed * FREQUENCY.units[unit.lower()]
            if (listed[0] > high or listed[-1] < low) and in_mhz[0] < high and in_mhz[-1] > low:
                advice = f"{listed[0]:g} looks like {unit}: if so, name the column frequency_{unit.lower()}."
        raise InputError(
            f"{source} covers {listed[0]:g} to {listed[-1]:g} MHz, but footprint.band_mhz is {low:g} to {high:g}. "
            f"{advice}"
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
        raise InputError(f"{source} must cover zenith angles from 0° to 90°, in degrees. Extend it.")
    if np.diff(azimuth.values, append=azimuth.values[0] + 360).max() > _WIDEST_GAP_DEG:
        raise InputError(
            f"{source} must cover all azimuths, in degrees and at most {_WIDEST_GAP_DEG:g}° apart. Extend it."
        )
    shape = (len(zenith.values), len(azimuth.values), len(frequency.values))
    # Refuse scattered points before their grid, which could be huge, is allocated.
    if np.prod(shape, dtype=float) > 2 * needed.sum():
        raise InputError(f"{source} is no full grid of frequency, zenith angle and azimuth. List every combination.")
    length = np.full((*shape, 2), np.nan, complex)
    given = rows.length[needed].conj()  # files have the engineers' sign of the phase, and the model the opposite
    row, component = np.nonzero(~np.isnan(given))
    places = (zenith.inverse_indices[row], azimuth.inverse_indices[row], frequency.inverse_indices[row], component)
    length[places] = given = given[row, component]
    for axis, name in enumerate(("h_theta", "h_phi")):
        if axis not in component:
            raise InputError(
                f"{source} has no columns {name}_re and {name}_im. Name them in antenna.columns, or add the file that "
                "holds them to antenna.pattern."
            )
    if abs(length[places] - given).max() > 0.01 * abs(given).max():
        raise InputError(
            f"{source} lists a frequency and direction twice, with different values. Add a column channel."
        )
    if zenith.values[0] == 0:  # a pattern swept through the zenith lists it for half of the azimuths
        length[0] = np.where(np.isnan(length[0]), -np.roll(length[0], shape[1] // 2, axis=0), length[0])
    if np.isnan(length).any():
        i, j, k, _ = np.argwhere(np.isnan(length))[0]
        raise InputError(
            f"{source} has no row for {frequency.values[k]:g} MHz, zenith {zenith.values[i]:g}° and azimuth "
            f"{azimuth.values[j]:g}°. List every combination."
        )
    length = np.swapaxes(length, -1, -2)
    best_rms = np.sqrt(np.max(np.sum(np.mean(abs(length) ** 2, axis=-1), axis=-1)))
    if best_rms == 0:
        raise InputError(f"{source} has a channel that is 0 throughout. Remove it.")
    length = length / best_rms
    if not keeps_delays:
        length = _without_delays(length, frequency.values)
        _check_zenith(source, length, azimuth.values)
        _check_steps(source, length)
    return Pattern(zenith.values, azimuth.values, frequency.values, length[:, :, None])


def _without_delays(length: Complexes, frequency_mhz: Floats) -> Complexes:
    """Return `length` (zenith × azimuth × component × frequency) without each direction's own delay.

    A cable, or an antenna that stands off the model's origin, delays the pulse. That changes no envelope, but turns
    the phase so quickly that interpolation fails. The delay taken out is the one that best aligns each frequency with
    the next. With even steps it is known only up to whole turns for each step, which change no node.
    """
    steps_mhz = np.diff(frequency_mhz)
    products = np.sum(length[..., 1:] * length[..., :-1].conj(), axis=-2)
    are_even = np.ptp(steps_mhz) < 0.01 * steps_mhz.min()
    longest_us = 0.0 if are_even else _LONGEST_DELAY_US
    trials = int(_TRIAL_DELAYS_PER_TURN * longest_us * steps_mhz.max())
    trials_us = np.linspace(-longest_us, longest_us, 2 * trials + 1)
    turns = np.exp(-2j * np.pi * np.outer(steps_mhz, trials_us))
    delay_us = np.array([trials_us[np.argmax((ring @ turns).real, axis=-1)] for ring in products])
    # The phase that is left over in a mean step refines the best trial.
    left_rad = np.angle(np.sum(products * np.exp(-2j * np.pi * delay_us[..., None] * steps_mhz), axis=-1))
    weights = abs(products) + 1e-300  # the tiny addition keeps them from all being zero
    delay_us += left_rad / (2 * np.pi * (weights @ steps_mhz) / weights.sum(axis=-1))
    return np.asarray(length * np.exp(-2j * np.pi * delay_us[..., None, None] * (frequency_mhz - frequency_mhz[0])))


def _check_zenith(source: str, length: Complexes, azimuth_deg: Floats) -> None:
    """Refuse a pattern whose first rows are not one vector, as they must be: all azimuths meet at the zenith."""

    def scatter(ring: Complexes, any_phase: bool = False) -> float:
        vectors = np.einsum("apf,api->aif", ring, sky_axes(0.0, azimuth_deg))
        if any_phase:
            vectors = in_phase_with(vectors[:1], vectors)
        return float(np.linalg.norm(vectors - vectors.mean(axis=0)) / np.linalg.norm(vectors))

    sizes = np.linalg.norm(length.reshape(len(length), -1), axis=1)
    is_blind = sizes < _BLIND_SHARE * sizes.max()
    top, bottom = length[0], length[-1]
    found = 0.0 if is_blind[0] else scatter(top, any_phase=True)
    if not is_blind[0] and scatter(top * _OTHER_SIGN_OF_THETA) < _WARNED_SCATTER:
        raise InputError(
            f"{source}: the rows at the zenith are one vector, seen from every azimuth, only if one component changes "
            "its sign. h_theta must point towards growing zenith angle (WIPL-D has the opposite sign), and h_phi and "
            "the azimuth counter-clockwise from east. Correct the one that does not."
        )
    if (
        (is_blind[0] or found > _WARNED_SCATTER)
        and not is_blind[-1]
        and min(scatter(bottom), scatter(bottom * _OTHER_SIGN_OF_THETA)) < _WARNED_SCATTER
    ):
        raise InputError(
            f"{source}: θ seems to count from the horizon, since the rows at 90°, not those at 0°, are one vector seen "
            "from every azimuth. Give zenith = 90° − θ, with h_theta pointing towards growing zenith angle."
        )
    message = (
        f"{source}: the rows at the zenith must be one vector seen from every azimuth, but differ by {found:.0%}. "
        "Check that θ counts from the zenith, that h_theta and h_phi are the components along θ and φ, and that sizes "
        "are amplitudes, not powers or dB."
    )
    if found > _REFUSED_SCATTER:
        raise InputError(message)
    if found > _WARNED_SCATTER:
        warn(message)


def _check_steps(source: str, length: Complexes) -> None:
    """Warn if neighbouring nodes partly cancel when they are interpolated. `length` must be free of delays."""
    products = np.sum(length[..., 1:] * length[..., :-1].conj(), axis=-2)
    if np.sum(abs(np.angle(products) * products)) > _LARGEST_TURN_RAD * np.sum(abs(products)):
        raise InputError(f"{source}: the phase turns too fast from one frequency to the next. Give finer steps.")
    neighbours = {
        "zenith angles": (length[:-1], in_phase_with(length[:-1], length[1:])),
        "azimuths": (length, in_phase_with(length, np.roll(length, 1, axis=1))),
        "frequencies": (length[..., :-1], length[..., 1:]),
    }
    losses = []
    for name, (one, other) in neighbours.items():
        without_cancelling = np.linalg.norm(one, axis=-2) + np.linalg.norm(other, axis=-2)
        loss = 1 - np.linalg.norm(one + other) / np.linalg.norm(without_cancelling)
        if loss > _WARNED_LOSS:
            losses.append(f"{loss:.0%} too low midway between its {name}")
    if losses:
        warn(f"{source}: the nodes are far apart, so the response is about {' and '.join(losses)}. Give finer steps.")
