"""Warnings about a scan: those of its points, and that the point with the most events may be the wrong choice.

That point may lie at the edge of the scanned range, it may be paid for with accidental triggers, or it may win only
because the noise does not follow the varied key as real noise would. `aim` names the total that ranks the points.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from radioeff.diagnostics.detector import NOTABLE_ACCIDENTAL_FACTOR, READOUT_LIMIT_HZ, saturation_warnings
from radioeff.errors import short_list
from radioeff.numeric_types import Floats
from radioeff.progress import rounded
from radioeff.units import DAY_S
from radioeff.workflow.detector_keys import ReconstructionKeys
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.trigger import UNKNOWN, has_host

Varied: TypeAlias = Mapping[str, Sequence[Any]]  # the values that a scan gives to each "section.key"
_NOTABLE_NOISE_FACTOR = 1.03  # the rate falls about as the square of the noise
_BAND = "footprint.band_mhz"
_KEYS_OF_THE_GAIN = (
    "antenna.arms",
    "antenna.height_m",
    "antenna.ground_permittivity",
    "antenna.ground_conductivity_s_m",
    "antenna.pattern",
    "antenna.load_ohm",
)
_KEYS_OF_THE_THRESHOLD = (
    "antenna.curve",
    "detection.curve",
    "detection.half_uv_m",
    "detection.width_uv_m",
    "trigger.min_antennas",
    "trigger.min_stations",
    "trigger.within_m",
)
# The events can only rise or only fall with these keys, so that the loosest value of a scan must win.
_ONE_WAY_KEYS = {
    "antenna": ("snr", "noise_rate_hz", "noise_uv_m", "receiver_k"),
    "array": ("count", "uptime"),
    "detection": ("half_uv_m", "min_signal_uv_m"),
    "footprint": ("scale",),
    "grid": ("zenith_min_deg", "zenith_max_deg"),
    "particles": ("min_stations", "threshold_mip", "area_m2", "count", "uptime"),
    "reconstruction": tuple(ReconstructionKeys.model_fields),
    "trigger": ("min_antennas", "min_stations", "within_m", "window_ns"),
}


def loosest_must_win(key: str) -> bool:
    """Tell whether the loosest value of this "section.key" must give the most events."""
    section, _, name = key.partition(".")
    return name in _ONE_WAY_KEYS.get(section, ())


def scan_warnings(scan: xr.Dataset, varied: Varied, aim: str) -> list[str]:
    """Return the warnings about a finished scan, whose best point is marked."""
    return _point_warnings(scan, varied) + _rival_warnings(scan, varied, aim) + best_point_warnings(scan, varied, aim)


def point_in_words(varied: Varied, index: tuple[int, ...]) -> str:
    """Return the keys of one point as text for a message."""
    return ", ".join(f"{key} = {values[i]}" for (key, values), i in zip(varied.items(), index, strict=True))


def _point_warnings(scan: xr.Dataset, varied: Varied) -> list[str]:
    """Return each kind of warning once, in the words of its first point, or of the point with the largest share."""
    kinds: dict[str, list[tuple[int, tuple[int, ...], str]]] = {}
    for place, messages in np.ndenumerate(scan["point_warnings"].values):
        for message in json.loads(messages or "[]"):
            kind, share = _kind_and_share(message)
            kinds.setdefault(kind, []).append((-share, place, message))
    found = []
    for (_, place, message), *others in map(sorted, kinds.values()):
        everywhere = len(others) + 1 == scan["best"].size and all(other == message for *_, other in others)
        also = f", and likewise at {len(others)} more" if others else ""
        found.append(message if everywhere else f"At {point_in_words(varied, place)}{also}: {message}")
    return found


def _kind_and_share(message: str) -> tuple[str, int]:
    """Return a warning's kind, which is its text without the numbers, and 0.

    For one of `share_warnings`, return its kind of shower and its largest share in per cent.
    """
    if match := re.match(r"Showers (.+?) give (\d+%.*)", message):
        return match[1], max(map(int, re.findall(r"(\d+)%", match[2])))
    return re.sub(r"[-+\d.]+", "", message), 0


def _rival_warnings(scan: xr.Dataset, varied: Varied, aim: str) -> list[str]:
    """Warn if other points are as good as the best one, within the errors."""
    events, errors, is_best = (scan[name].values for name in (aim, f"{aim}_error", "best"))
    if not is_best.any():
        return []
    rivals = np.argwhere((events[is_best] - events < np.hypot(errors, errors[is_best])) & ~is_best)
    names = short_list((f"({point_in_words(varied, tuple(one))})" for one in rivals), 3)
    return [f"The best point is, within the errors, no better than: {names}."] if names else []


def _saturated_points(scan: xr.Dataset, varied: Varied) -> list[str]:
    """Warn once of the points that noise swamps, with the figures of the best if it is one, or of the noisiest."""
    accidental_hz, is_best = np.nan_to_num(scan["accidental_rate_hz"].values), scan["best"].values
    swamped = accidental_hz > READOUT_LIMIT_HZ
    which, ranks = ("best", is_best) if swamped[is_best].any() else ("noisiest", accidental_hz)
    place = tuple(map(int, np.unravel_index(ranks.argmax(), ranks.shape)))
    also = f", and likewise at {swamped.sum() - 1} more" if swamped.sum() > 1 else ""
    where = f"At the {which} point ({point_in_words(varied, place)}){also}"
    return [f"{where}: {message}" for message in saturation_warnings(accidental_hz[place])]


def best_point_warnings(scan: xr.Dataset, varied: Varied, aim: str) -> list[str]:
    """Warn if the best point is paid for with accidental triggers, or lies at an edge."""
    if not scan["best"].values.any():
        return _saturated_points(scan, varied)
    best = tuple(np.argwhere(scan["best"].values)[0].tolist())
    of_accidentals = " ".join([*_saturated_points(scan, varied), *_accidental_cost(scan, varied, aim, best)])
    return [*filter(None, [of_accidentals]), *_at_an_edge(scan, varied, aim, best)]


def _accidental_cost(scan: xr.Dataset, varied: Varied, aim: str, best: tuple[int, ...]) -> Iterator[str]:
    """Yield a warning if noise triggers the best point more often than showers do, and another point is quieter."""
    events, accidental_hz = scan["total_events_per_day"].values, scan["accidental_rate_hz"].values
    if np.isnan(accidental_hz[best]):
        keys = [key for key in _KEYS_OF_THE_THRESHOLD if len(varied.get(key, ())) > 1]
        if keys and not has_host(scan.attrs):
            counted = "measured events" if aim == "total_measured_per_day" else "events"
            yield (
                f"The best point has the most {counted}, but a looser {short_list(keys)} also lets more noise through. "
                f"That rate of accidental triggers is {UNKNOWN}."
            )
        return
    mostly_showers = accidental_hz * DAY_S <= events
    if mostly_showers[best] or accidental_hz[best] <= NOTABLE_ACCIDENTAL_FACTOR * np.nanmin(accidental_hz):
        return
    if mostly_showers.any():
        which = "The best point with more showers than accidentals"
        number = np.where(mostly_showers, scan[aim].values, -1).argmax()
    else:
        which, number = "The quietest point", np.nanargmin(accidental_hz)
    other = tuple(map(int, np.unravel_index(number, events.shape)))
    yield (
        f"The best point ({point_in_words(varied, best)}) has {rounded(accidental_hz[best] * DAY_S)} accidental "
        f"triggers and {rounded(events[best])} showers a day. {which} ({point_in_words(varied, other)}) has "
        f"{rounded(accidental_hz[other] * DAY_S)} and {rounded(events[other])}."
    )


def _at_an_edge(scan: xr.Dataset, varied: Varied, aim: str, best: tuple[int, ...]) -> Iterator[str]:
    """Yield a warning that names each numeric key whose best value is its lowest or its highest, but need not be."""
    edges = []
    for axis, key in enumerate(varied):
        line: tuple[int | slice, ...] = (*best[:axis], slice(None), *best[axis + 1 :])
        values, events = scan[key].values, scan[aim].values[line]
        value = values[best[axis]]
        if values.dtype.kind not in "if" or np.ptp(events) == 0 or value == np.inf or loosest_must_win(key):
            continue
        if value in (values.min(), values.max()):
            edges.append(f"{'below' if value == values.min() else 'above'} {key} = {value:g}")
    if edges:
        yield (
            f"The best point is at an edge of the scan, so the maximum may lie outside it: {', or '.join(edges)}. "
            "Widen the range, unless that limit is meant."
        )


def noise_model_warnings(varied: Varied, workflows: list[Workflow]) -> list[str]:
    """Return a warning for each varied key that the workflow's noise does not follow as real noise would.

    `workflows` holds one for each point, with the last key changing fastest.
    """
    keys = [key for key in (_BAND, *_KEYS_OF_THE_GAIN) if len(varied.get(key, ())) > 1]
    if not keys:
        return []
    if workflows[0].settings.antenna is None:
        return [
            f"The scan varies {_BAND}, but [detection] keeps the same threshold in uV/m for every band. A wider band "
            "then gains signal and no noise, so the best band may be the wrong one. Use [antenna] with receiver_k."
        ]
    shape = tuple(map(len, varied.values()))
    total_uv_m = np.reshape([_noise_uv_m(one) for one in workflows], shape)
    with_sky_alone = [one.changed("the scan", antenna={"noise_uv_m": None, "receiver_k": None}) for one in workflows]
    sky_uv_m = np.reshape([_noise_uv_m(one) for one in with_sky_alone], shape)
    found: list[str] = []
    for key in keys:
        axis = list(varied).index(key)
        if workflows[0].settings.antenna.noise_uv_m is not None:
            found += _fixed_noise(key, np.max(sky_uv_m.max(axis=axis) / sky_uv_m.min(axis=axis)))
        elif key != _BAND:
            found += _receiver_noise(key, axis, total_uv_m, sky_uv_m)
    return found


def _fixed_noise(key: str, sky_factor: float) -> Iterator[str]:
    start = f"The scan varies {key}, but antenna.noise_uv_m keeps the same noise at every point."
    if key == _BAND:
        yield (
            f"{start} A wider band then gains signal and no noise, so the best band may be the wrong one, with a rate "
            f"that is many times too high. The sky's noise alone differs by a factor of {sky_factor:.3g} between these "
            "bands. Give antenna.receiver_k in place of noise_uv_m."
        )
    elif sky_factor > _NOTABLE_NOISE_FACTOR:
        yield (
            f"{start} That is right for an amplifier's noise, but the sky's would change by a factor of "
            f"{sky_factor:.3g}. If the sky's noise matters, the best point may be the wrong one: compare with a scan "
            "without noise_uv_m."
        )


def _receiver_noise(key: str, axis: int, total_uv_m: Floats, sky_uv_m: Floats) -> Iterator[str]:
    """Yield a warning if the total noise would be notably higher with the receiver's part held at its largest."""
    receiver_power = np.maximum(total_uv_m**2 - sky_uv_m**2, 0.0)
    held_uv_m = np.sqrt(sky_uv_m**2 + receiver_power.max(axis=axis, keepdims=True))
    if (factor := float(np.max(held_uv_m / total_uv_m))) > _NOTABLE_NOISE_FACTOR:
        yield (
            f"The scan varies {key} under antenna.receiver_k, which counts as a warmer sky. So the receiver gets "
            "quieter wherever the antenna gets less sensitive, which a real amplifier does not. With the receiver's "
            f"noise held fixed, the noise would be up to {factor:.3g} times as high, so the best point may be the "
            "wrong one. If the receiver's noise is the larger part, give antenna.noise_uv_m instead."
        )


def _noise_uv_m(workflow: Workflow) -> float:
    """Return the RMS of the noise, with its power averaged over the channels."""
    assert workflow.receiver
    return float(np.sqrt(np.mean(workflow.receiver.noise_uv_m**2)))
