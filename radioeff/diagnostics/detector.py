"""Warnings about the detector: hits that no shower causes, weak signals that are cut off, and hopeful resolutions.

With [detection], an antenna's probability of a hit follows a beta distribution with n = `trials` (Lenok and Schröder,
arXiv:2208.07233, section 4.2). Its mean is (n p0 + 1) / (n + 2), where p0 is the detection curve. So even at p0 = 0 an
antenna fires one time in n + 2, which is called the floor. Apart from that, the curve itself may be above 0 with no
signal; those are called noise hits. Both stop below `min_signal_uv_m`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from radioeff.engine.engine import Engine
from radioeff.model.detector import Detector
from radioeff.model.fisher import XMAX_PRIOR_G_CM2, ln_amplitude_error
from radioeff.model.geometry import Showers
from radioeff.model.measurement import LARGEST_XMAX_ERROR_G_CM2, TRUSTED_HITS
from radioeff.model.noise import MeasuredCurve, crossing_rate_hz
from radioeff.model.response import WithoutNoiseHits
from radioeff.model.signals import ASSUMED_BAND_MHZ, ASSUMED_SNR_AT_THRESHOLD, noise_uv_m
from radioeff.model.trigger import Method
from radioeff.progress import rounded
from radioeff.units import DAY_S
from radioeff.workflow.detector_keys import LEAST_HITS_FOR_A_FIT, ReconstructionKeys
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.trigger import (
    UNKNOWN,
    accidentals_hz,
    chance_of_trigger,
    coincidence_window_ns,
    noise_hits_per_readout,
)

_HOST_TRIGGERS = "none, since the particle array starts the read-out"
_HIGH_NOISE_RATE_HZ = 1e5
_HOST_DEG, _HOST_M = 2.0, 100.0  # up to these errors of a host, mock fits with few hits met the predicted resolution
_NOTABLE_CUT_PROBABILITY = 0.02  # the detection curve's value where min_signal_uv_m cuts it off
_NOTABLE_PROBABILITY_AT_NOISE = 0.005  # a measured curve's value at snr 1
_NEARLY_ALWAYS = 0.95
_NOTABLE_FLOOR_CHANCE = 0.5
_NOTABLE_NOISE_HIT_CHANCE = 0.05  # in one read-out
_NOTABLE_NOISE_SHARE = 0.01
_NEGLIGIBLE_NOISE_HITS = 1e-3  # expected in the whole array, for one shower
_LEAST_EFFICIENCY = 0.01  # a share is taken of at least this, since a share of nearly nothing does not matter
_TRIAL_CORES, _TRIAL_ENERGIES = 32, 6
_DENSITY_CELL_M, _DENSEST_CELLS = 250, 3

# At this error the antennas tell as much of Xmax as the prior does.
_XMAX_ERROR_NEAR_PRIOR_G_CM2 = XMAX_PRIOR_G_CM2 / math.sqrt(2)

_SNR_OF_HIGHEST_NOISE_RATE = 1.0  # Rice's rate of crossings falls again below this threshold
NOTABLE_ACCIDENTAL_FACTOR = 2.0
READOUT_LIMIT_HZ = 100.0  # assumed: a read-out that is busy for 1 ms an event then loses about a tenth of the showers


def noise_warnings(workflow: Workflow) -> Iterator[str]:
    """Yield the warnings for the workflow's [antenna], or else those for its [detection]."""
    receiver = workflow.receiver
    if receiver is None:
        yield from _detection_curve_warnings(workflow)
    elif receiver.measured:
        yield from _measured_curve_warnings(receiver.measured)
    elif workflow.host:
        yield from _readout_noise_warnings(workflow)
    elif (rate_hz := receiver.noise_rate_hz or 0.0) >= _HIGH_NOISE_RATE_HZ:
        yield (
            f"At snr = {receiver.snr:.3g}, noise alone fires each antenna {rate_hz:.2g} times a second. "
            "Those hits add no efficiency here, but only an outside trigger could sort them out. Raise antenna.snr, "
            "or describe that trigger in [particles]."
        )


def _measured_curve_warnings(curve: MeasuredCurve) -> Iterator[str]:
    """Warn of a measured curve that starts too late, ends too early, or holds hits by noise alone."""
    (first_snr, first), (_, before_last), (last_snr, last) = curve.points[0], *curve.points[-2:]
    if (at_noise := float(curve(curve.noise_uv_m))) > _NOTABLE_PROBABILITY_AT_NOISE:
        yield (
            f"antenna.curve fires {at_noise:.1%} of the time at snr 1, where a pulse is no higher than the noise. "
            "Antennas far from a shower then add to its efficiency. Take hits by noise alone out of the curve."
        )
    elif first > _NOTABLE_CUT_PROBABILITY:
        yield (
            f"antenna.curve starts at snr {first_snr:g} with a probability of {first:g}, and weaker pulses count as "
            "never firing. Add a first point with the probability 0, where the curve really starts."
        )
    if before_last < last < _NEARLY_ALWAYS:
        yield (
            f"antenna.curve still rises at its last point, snr {last_snr:g}, and all larger pulses keep its "
            f"probability of {last:g}. Add the points up to where it levels off."
        )


def _detection_curve_warnings(workflow: Workflow) -> Iterator[str]:
    response = workflow.detector.response
    if (lost := float(response.curve(response.min_signal_uv_m))) > _NOTABLE_CUT_PROBABILITY:
        yield (
            f"detection.min_signal_uv_m = {response.min_signal_uv_m:g} cuts off signals that the curve "
            f"detects {lost:.0%} of the time. Lower it, unless that is meant."
        )
    if (chance := _floor_trigger_chance(workflow)) > _NOTABLE_FLOOR_CHANCE:
        yield (
            f"With detection.trials = {response.trials:g}, antennas with no usable signal still fire one "
            f"time in {response.trials + 2:g}. That floor alone triggers the most crowded footprint "
            f"{chance:.0%} of the time. Set trials = inf."
        )
    elif (share := _share_from_noise_hits(workflow)) > _NOTABLE_NOISE_SHARE:
        yield (
            f"The detection curve fires {float(response.curve(0.0)):.2g} of the time with no signal. Such hits "
            f"by noise alone make up to {share:.0%} of the efficiency, which thus hangs on detection.min_signal_uv_m. "
            "Raise that to where the curve leaves its floor, or use [antenna]."
        )


def _readout_noise_warnings(workflow: Workflow) -> Iterator[str]:
    """Warn if noise often adds a hit to a read-out that the particle array has started."""
    hits = noise_hits_per_readout(workflow)
    if (chance := -math.expm1(-hits)) < _NOTABLE_NOISE_HIT_CHANCE:
        return
    yield (
        f"Noise alone hits {hits:.2g} antenna(s) in a read-out of {coincidence_window_ns(workflow):.0f} ns, so up to "
        f"{chance:.0%} of the showers that lack one hit would get it from noise. That adds no efficiency here. Raise "
        "antenna.snr, or set trigger.window_ns to the time within which you search for the pulse."
    )


def _share_from_noise_hits(workflow: Workflow) -> float:
    """Return the largest share of the mean efficiency at one energy that comes from noise hits.

    A few of the grid's showers are computed twice: with the detection curve as it is, and without its noise hits.
    """
    detector, grid = workflow.detector, workflow.grid
    if len(detector.station) * float(detector.response.curve(0.0)) < _NEGLIGIBLE_NOISE_HITS:
        return 0.0
    east, north = np.nonzero(grid.fiducial)
    picked = np.random.default_rng(0).permutation(len(east))[:_TRIAL_CORES]
    cores_m = np.column_stack([grid.x0[east[picked]], grid.y0[north[picked]]])
    energies = grid.lg_energy[np.unique(np.linspace(0, len(grid.lg_energy) - 1, _TRIAL_ENERGIES).round().astype(int))]
    axes = (
        energies,
        np.median(grid.xmax, keepdims=True),
        np.quantile(grid.zenith, [0.3, 0.8]),  # a steep and an inclined shower
        np.arange(45.0, 360, 90),
    )
    method = Method(
        workflow.mean_method.name, samples=64, bernoulli_trials=32, seed=0, uncertainty=False, averaged=True
    )
    quiet = replace(detector, response=replace(detector.response, curve=WithoutNoiseHits(detector.response.curve)))
    noisy, clean = (
        Engine(case, method).grid(*axes, cores_m).reshape(len(energies), -1).mean(axis=1) for case in (detector, quiet)
    )
    return float(np.max((noisy - clean) / np.maximum(noisy, _LEAST_EFFICIENCY)))


def _floor_trigger_chance(workflow: Workflow) -> float:
    """Return the largest probability that the floor alone triggers the array.

    The grid's widest footprints are tried on the centre of the fiducial area, and where the antennas stand densest. The
    result is 0 if even all antennas together would not reach a notable probability.
    """
    detector, grid = workflow.detector, workflow.grid
    if math.isinf(detector.response.trials) or _chance_from_floor(detector) <= _NOTABLE_FLOOR_CHANCE:
        return 0.0
    cells = detector.antennas_m[:, :2] // _DENSITY_CELL_M
    _, first, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
    crowded_m = detector.antennas_m[first[np.argsort(-counts)], :2]
    crowded_m = crowded_m[workflow.fiducial.contains(*crowded_m.T)][:_DENSEST_CELLS]
    chance = 0.0
    for core_m in (workflow.fiducial.centre_m, *crowded_m):
        xmax, azimuth = grid.xmax[[0, -1], None], np.arange(0.0, 360.0, 90.0)
        signals = detector.signals_uv_m(Showers(grid.lg_energy[-1], xmax, grid.zenith[-1], azimuth, *core_m))
        above_cut = signals / detector.threshold_scale >= detector.response.min_signal_uv_m
        above_cut = above_cut.reshape(xmax.size * azimuth.size, -1)  # shower × antenna
        widest = above_cut.sum(axis=1).argmax()
        chance = max(chance, _chance_from_floor(detector.only(above_cut[widest])))
    return chance


def _chance_from_floor(detector: Detector) -> float:
    """Return the probability of a trigger if every antenna fires only as often as the floor."""
    return chance_of_trigger(detector, detector.response.uptime / (detector.response.trials + 2))


def accidentals_in_words(workflow: Workflow) -> str:
    """Return the accidental rate with its window and its warnings, or the reason why there is none."""
    if math.isnan(hits := noise_hits_per_readout(workflow)):
        return _HOST_TRIGGERS if workflow.host else UNKNOWN
    origin = "" if workflow.settings.trigger.window_ns else ", the light's time across the array"
    window = f"within {coincidence_window_ns(workflow):.0f} ns{origin}"
    if workflow.host:
        return f"{_HOST_TRIGGERS}\nnoise alone hits {hits:.2g} antennas in a read-out, {window}"
    words = f"{rounded(accidentals_hz(workflow) * DAY_S)} a day by noise alone, {window}"
    return "\n".join([words, *accidental_warnings(workflow)])


def saturation_warnings(accidental_hz: float) -> list[str]:
    """Warn if there are more accidental triggers than a read-out can take. A rate that is unknown is NaN."""
    if not accidental_hz > READOUT_LIMIT_HZ:
        return []
    return [
        f"Noise alone triggers the array {rounded(accidental_hz * DAY_S)} times a day ({rounded(accidental_hz)} Hz). "
        f"These accidentals would saturate a read-out, which is assumed to take {READOUT_LIMIT_HZ:g} Hz, and no result "
        "counts the dead time. Raise the antennas' threshold or trigger.min_antennas, or shorten trigger.window_ns."
    ]


def accidental_warnings(workflow: Workflow) -> list[str]:
    """Warn if the accidental rate depends much on whether the layout's `threshold_scale` scales the noise too."""
    receiver, scales = workflow.receiver, workflow.detector.threshold_scale
    if receiver is None or receiver.measured or workflow.host or (scales == 1).all():
        return []
    snrs = np.maximum(receiver.snr * scales, _SNR_OF_HIGHEST_NOISE_RATE)
    other_hz = accidentals_hz(workflow, np.array([crossing_rate_hz(snr, receiver.noise_spread_mhz) for snr in snrs]))
    lower_hz, higher_hz = sorted([accidentals_hz(workflow), other_hz])
    if higher_hz <= NOTABLE_ACCIDENTAL_FACTOR * lower_hz:
        return []
    return [
        "The layout's threshold_scale is taken to scale each antenna's noise with its threshold. If the noise "
        f"is the same at all antennas, the accidental rate is {rounded(other_hz * DAY_S)} a day instead."
    ]


def resolution_assumptions(workflow: Workflow) -> str:
    """Say in one line what the resolutions of a workflow with [reconstruction] rest on."""
    keys = workflow.settings.reconstruction
    assert keys
    words = f"a bound under our model, for clocks good to {keys.clock_ns:g} ns and gains to {100 * keys.gain_error:g} %"
    if keys.host_direction_deg:
        words += f"; the host's direction good to {keys.host_direction_deg:g} deg"
    if keys.host_core_m:
        words += f"; the host's core good to {keys.host_core_m:g} m"
    if workflow.receiver is None:
        noise = noise_uv_m(workflow.detector)
        words += f"; assumed noise {noise:.3g} uV/m (snr {ASSUMED_SNR_AT_THRESHOLD:.3g} at the threshold)"
    if workflow.footprint.band is None:
        words += "; assumed band {:g} to {:g} MHz".format(*ASSUMED_BAND_MHZ)
    return words


def _host_geometry_warnings(workflow: Workflow, keys: ReconstructionKeys) -> Iterator[str]:
    """Yield the warnings about a direction and a core that the host supplies."""
    cuts = keys.as_measurement(workflow.fiducial).cuts
    for key, applied in zip(("max_direction_deg", "max_core_m"), cuts, strict=False):
        if getattr(keys, key) and not applied:
            yield f"reconstruction.{key} cuts no shower, since the host alone is that precise. Lower or remove it."
    hits_needed = workflow.detector.trigger.hits_needed
    if hits_needed >= LEAST_HITS_FOR_A_FIT > keys.min_antennas:
        yield (
            f"With the host's geometry {keys.min_antennas} hit(s) would give an energy, but the trigger already needs "
            f"{hits_needed}. Lower trigger.min_antennas to count such showers."
        )
    elif keys.min_antennas < LEAST_HITS_FOR_A_FIT:
        snr = workflow.receiver.snr if workflow.receiver else ASSUMED_SNR_AT_THRESHOLD
        scatter = ln_amplitude_error(np.array(snr), workflow.response.spread, 0.0)
        yield (
            f"Showers with one or two hits count as measured. A pulse at the threshold scatters by {scatter:.0%}, and "
            "is more often a hit if it scatters upward. The energy's error leaves out that bias, and any hit by noise."
        )


def reconstruction_warnings(workflow: Workflow) -> Iterator[str]:
    """Yield a warning for each key that makes the resolutions too hopeful, or that no shower can meet."""
    keys = workflow.settings.reconstruction
    if keys is None:
        return
    yield from _host_geometry_warnings(workflow, keys)
    if "clock_ns" not in keys.model_fields_set:
        yield (
            f"[reconstruction] has no clock_ns, so {keys.clock_ns:g} ns is assumed. "
            "The direction's error is nearly proportional to it: give your own."
        )
    has_tested_host = (keys.host_direction_deg or math.inf) <= _HOST_DEG and (keys.host_core_m or math.inf) <= _HOST_M
    if keys.min_antennas < TRUSTED_HITS and not has_tested_host:
        yield (
            f"reconstruction.min_antennas is {keys.min_antennas}. With fewer than {TRUSTED_HITS} hits the predicted "
            "resolutions are too hopeful: real fits can miss by twice as much, or more."
        )
    if keys.min_antennas > (antennas := int(workflow.layout.on.sum())):
        yield (
            f"No shower is measured: reconstruction.min_antennas is {keys.min_antennas}, "
            f"and the array has {antennas} antenna(s)."
        )
    if keys.max_xmax_g_cm2 and keys.max_xmax_g_cm2 > _XMAX_ERROR_NEAR_PRIOR_G_CM2:
        yield (
            f"reconstruction.max_xmax_g_cm2 is {keys.max_xmax_g_cm2:g}, but Xmax is known to "
            f"{XMAX_PRIOR_G_CM2:g} g/cm² without any antenna. An error above {LARGEST_XMAX_ERROR_G_CM2:g} g/cm² counts "
            "as not measured, and fails the cut. Lower the cut, or remove it."
        )
    shower_spread = workflow.settings.footprint.shower_spread or 0.0
    if keys.max_energy_error and keys.max_energy_error <= shower_spread:
        yield (
            f"No shower is measured: reconstruction.max_energy_error is {keys.max_energy_error:g}, and "
            f"footprint.shower_spread alone gives the energy an error of {shower_spread:g}. Raise the cut."
        )
