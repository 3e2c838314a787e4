"""Fitting an antenna's detection curve to counts of detections, by maximum likelihood.

Each signal S was tried with several samples of noise (trials), and each trial was a detection or a miss. The curve
is p(S) = 1/2 + 1/2 tanh((S − half) / (width + slope × S)): equation 8 of Lenok and Schröder, arXiv:2208.07233. Their
beta likelihood (equations 12 to 14) differs from the binomial one only by a constant, so the binomial one is
maximised here. `parameters` is always the array (half, width, slope).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, log_expit, xlogy

from radioeff.calibration.fit import FIT, Fit
from radioeff.calibration.library import fingerprint
from radioeff.errors import InputError, warn
from radioeff.model.response import TanhCurve
from radioeff.numeric_types import Floats

_NAMES = ("half_uv_m", "width_uv_m", "width_slope")
_FEWEST_SIGNALS = 10
_FEWEST_IN_TRANSITION = 4

# These three are in the order of _NAMES, with signals in units of the first guess of the threshold.
_START = [1.0, 0.2, 0.05]
_LOWER_BOUNDS = [1e-3, 1e-4, 0.0]
_UPPER_BOUNDS = [np.inf, np.inf, 10.0]
_ROUNDS_TO_ZERO = 1e-9  # the optimiser approaches a bound of 0, but does not reach it

# A fit beyond any of these assumed limits is refused.
_LARGEST_CONDITION_NUMBER = 1e12
_LARGEST_RELATIVE_HALF_ERROR = 0.2
_LARGEST_RELATIVE_WIDTH_ERROR = 0.4
_LARGEST_SLOPE_ERROR = 0.5
_RISE_ABOVE_NOISE = 0.01  # in detection probability
_SIGNIFICANT_SIGMAS = 5  # a χ² per degree of freedom that lies so far above 1 is not chance


class _Counts(NamedTuple):
    """The data of the fit, with one entry per signal."""

    signal: Floats  # in units of the first guess of the threshold, so that the parameters are of order 1
    detections: Floats
    trials: Floats


def fit_detection(signal_uv_m: Floats, detections: Floats, trials: Floats, noise_description: str = "") -> Fit:
    """Fit the detection curve to the number of detections among each signal's trials."""
    misses = trials - detections
    transition_uv_m = _transition(signal_uv_m, detections, misses)
    unit_uv_m = _best_threshold(signal_uv_m, detections, misses, transition_uv_m)
    counts = _Counts(signal_uv_m / unit_uv_m, detections, trials)

    parameters, converged = _maximise_likelihood(counts)
    information = _fisher_information(counts, parameters)
    if not converged or np.linalg.cond(information) > _LARGEST_CONDITION_NUMBER:
        raise InputError(
            "These counts do not determine the detection curve. Add signals on both sides of the threshold."
        )
    dispersion, degrees_of_freedom = _dispersion(counts, parameters)
    covariance = np.linalg.inv(information) * max(dispersion, 1.0)
    _require_small_errors(counts, parameters, covariance)
    if dispersion > 1 + _SIGNIFICANT_SIGMAS * np.sqrt(2 / degrees_of_freedom):
        warn(
            f"The counts scatter {dispersion:.1f} times more in variance than binomial ones around this curve. "
            "The errors are widened to match."
        )

    units = np.array([unit_uv_m, unit_uv_m, 1.0])
    fitted = np.where(parameters < _ROUNDS_TO_ZERO, 0.0, parameters), np.sqrt(np.diag(covariance))
    values, errors = (dict(zip(_NAMES, (one * units).tolist(), strict=True)) for one in fitted)
    return _result(values, errors, signal_uv_m, counts, noise_description)


def _logit(signal: Floats, parameters: Floats) -> Floats:
    """Return ln(p / (1 − p)) of the curve, which is twice the argument of its tanh."""
    half, width, slope = parameters
    return np.asarray(2 * (signal - half) / (width + slope * signal))


def _maximise_likelihood(counts: _Counts) -> tuple[Floats, bool]:
    """Return the most likely parameters, and whether the search converged.

    The squares of the deviance residuals add up to −2 ln L plus a constant, so least squares can do the search.
    """
    signal, detections, trials = counts
    misses = trials - detections
    ln_likelihood_of_perfect_fit = xlogy(detections, detections / trials) + xlogy(misses, misses / trials)

    def deviance_residuals(parameters: Floats) -> Floats:
        logit = _logit(signal, parameters)
        loss = ln_likelihood_of_perfect_fit - detections * log_expit(logit) - misses * log_expit(-logit)
        return np.asarray(np.sign(detections - trials * expit(logit)) * np.sqrt(2 * np.maximum(loss, 0.0)))

    solution = least_squares(deviance_residuals, _START, bounds=(_LOWER_BOUNDS, _UPPER_BOUNDS), xtol=1e-12, ftol=1e-12)
    return solution.x, solution.success


def _fisher_information(counts: _Counts, parameters: Floats) -> Floats:
    """Return the 3 × 3 matrix Σ n p (1 − p) g gᵀ, with n trials and g the gradient of the logit in the parameters."""
    _, width, slope = parameters
    logit = _logit(counts.signal, parameters)
    probability = expit(logit)
    local_width = width + slope * counts.signal
    gradient = -np.column_stack([np.full(len(logit), 2.0), logit, logit * counts.signal]) / local_width[:, None]
    variance = counts.trials * probability * (1 - probability)
    return np.asarray(gradient.T @ (gradient * variance[:, None]))


def _dispersion(counts: _Counts, parameters: Floats) -> tuple[float, int]:
    """Return Pearson's χ² per degree of freedom, and the degrees of freedom.

    It is 1 for binomial counts. Further scatter, such as from polarisation, raises it.
    """
    probability = expit(_logit(counts.signal, parameters))
    # In the tails, one rare count would dominate the sum.
    on_the_rise = (probability > 0.05) & (probability < 0.95)
    expected = counts.trials * probability
    variance = expected * (1 - probability)
    chi_squared = np.sum((counts.detections - expected)[on_the_rise] ** 2 / variance[on_the_rise])
    degrees_of_freedom = max(int(on_the_rise.sum()) - len(_NAMES), 1)
    return float(chi_squared / degrees_of_freedom), degrees_of_freedom


def _require_small_errors(counts: _Counts, parameters: Floats, covariance: Floats) -> None:
    """Refuse a curve whose middle lies outside the data, or whose middle, width or slope is poorly known."""
    half, width, slope = parameters
    half_error, _, slope_error = np.sqrt(np.diag(covariance))
    gradient = np.array([slope, 1.0, half])  # of the width at the curve's middle, width + slope × half
    relative_width_error = np.sqrt(gradient @ covariance @ gradient) / (width + slope * half)
    if (
        not counts.signal.min() < half < counts.signal.max()
        or half_error > _LARGEST_RELATIVE_HALF_ERROR * half
        or relative_width_error > _LARGEST_RELATIVE_WIDTH_ERROR
        or slope_error > _LARGEST_SLOPE_ERROR
    ):
        raise InputError(
            "These counts leave the curve's middle or width open. Add signals on both sides of the threshold."
        )


def _result(
    values: dict[str, float], errors: dict[str, float], signal_uv_m: Floats, counts: _Counts, noise_description: str
) -> Fit:
    """Return the fitted constants together with their origin and the remarks for the user."""
    curve = TanhCurve(**values)
    min_signal_uv_m = _min_signal_uv_m(curve)
    data_hash = fingerprint([signal_uv_m, counts.detections, counts.trials])
    remarks = [
        f"Fitted to {counts.trials.sum():.0f} trials on {len(signal_uv_m)} signals (data {data_hash}). "
        "Errors are one standard deviation."
    ]
    if noise_description:
        remarks.append(f"Counts: {noise_description}.")
    if values["width_slope"] == 0:
        remarks.append("width_slope rests on its limit of 0, so its error is one-sided.")
    remarks += [
        f"min_signal_uv_m = {min_signal_uv_m:g} is where the curve rises {_RISE_ABOVE_NOISE} "
        "above what noise alone gives.",
        "trials is not fitted: set it in the workflow.",
    ]
    standing = dict.fromkeys([*_NAMES, "min_signal_uv_m"], f"fitted to data {data_hash}")
    curve_uv_m = np.linspace(0.0, 3 * curve.half_uv_m, 301)
    diagnostics = FIT.along("row", signal=signal_uv_m, detections=counts.detections, trials=counts.trials)
    diagnostics |= FIT.along("curve_signal", curve_signal=curve_uv_m, curve=curve(curve_uv_m))
    return Fit("detection", values, errors, standing, {"min_signal_uv_m": min_signal_uv_m}, remarks, diagnostics)


def _min_signal_uv_m(curve: TanhCurve) -> float:
    """Return, to three digits, the signal below which a detection is due to the noise, not the shower."""
    signals_uv_m = np.linspace(0.0, curve.half_uv_m, 1001)
    return float(f"{np.interp(curve(0.0) + _RISE_ABOVE_NOISE, curve(signals_uv_m), signals_uv_m):.3g}")


def _transition(signal_uv_m: Floats, detections: Floats, misses: Floats) -> Floats:
    """Return the distinct signals from the weakest detection to the strongest miss. Refuse too few."""
    distinct = np.unique(signal_uv_m)
    if len(distinct) < _FEWEST_SIGNALS:
        raise InputError(
            f"Only {len(distinct)} different signal(s): too few. The fit needs at least {_FEWEST_SIGNALS}."
        )
    if not detections.any() or not misses.any():
        raise InputError(
            f"{'Every' if detections.any() else 'No'} trial is a detection. "
            "Change the noise level, or add signals near the threshold."
        )
    transition = distinct[(distinct >= signal_uv_m[detections > 0].min()) & (distinct <= signal_uv_m[misses > 0].max())]
    if len(transition) < _FEWEST_IN_TRANSITION:
        raise InputError(
            "Detections and misses are (almost) perfectly separated in signal, so the curve's width cannot be told. "
            "Add signals near the threshold."
        )
    return np.asarray(transition)


def _best_threshold(signal_uv_m: Floats, detections: Floats, misses: Floats, transition_uv_m: Floats) -> float:
    """Return the sharp threshold, in µV/m, that misjudges the fewest trials. The fit starts there."""
    order = np.argsort(signal_uv_m)
    best_uv_m = signal_uv_m[order][np.cumsum((detections - misses)[order]).argmin()]
    return float(np.clip(best_uv_m, transition_uv_m[1], transition_uv_m[-1]))
