"""Checking that an antenna's pattern is physically possible, and that its nodes are close enough to interpolate.

Each `length` is one channel's effective length, with the axes zenith × azimuth × (θ, φ) × frequency.
"""

import numpy as np

from radioeff.errors import InputError, warn
from radioeff.model.antenna import in_phase_with, sky_axes
from radioeff.numeric_types import Complexes, Floats

# These limits are chosen. A scatter is relative to the size of the rows; a wrong sign gives 0.7 or more.
_WARNED_SCATTER, _REFUSED_SCATTER = 0.1, 0.4
_BLIND_SHARE = 0.15  # of the best zenith angle's response; the rows in a null may be mere rounding
_WARNED_LOSS = 0.05
_LARGEST_TURN_RAD = 1.0  # from one frequency to the next; linear interpolation then loses 12 % midway
_OTHER_SIGN_OF_THETA = np.array([[-1], [1]])


def check_zenith(source: str, length: Complexes, azimuth_deg: Floats) -> None:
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


def check_steps(source: str, length: Complexes) -> None:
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
