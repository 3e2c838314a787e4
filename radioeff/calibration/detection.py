"""The paper's likelihood fit of the detection curve to counts of detections."""

import numpy as np
import xarray as xr

from radioeff.calibration.fit import fit_result
from radioeff.calibration.library import fingerprint
from radioeff.cube.labels import described
from radioeff.errors import InputError, warn
from radioeff.model.response import TanhCurve
from radioeff.numeric_types import Floats

_NAMES = ("half_uv_m", "width_uv_m", "width_slope")
_FEWEST_SIGNALS = 10
_FEWEST_IN_TRANSITION = 4


def fit_detection(signal_uv_m: Floats, detections: Floats, trials: Floats, origin: str = "") -> xr.Dataset:
    """The paper's beta likelihood differs from the binomial one only by a constant, so this
    maximises the latter.
    """
    from scipy.optimize import least_squares
    from scipy.special import expit, log_expit, xlogy

    misses = trials - detections
    transition_uv_m = _transition(signal_uv_m, detections, misses)
    unit_uv_m = _best_threshold(signal_uv_m, detections, misses, transition_uv_m)
    signal = signal_uv_m / unit_uv_m
    perfect = xlogy(detections, detections / trials) + xlogy(misses, misses / trials)

    def logit(x: Floats) -> Floats:
        half, width, slope = x
        return np.asarray(2 * (signal - half) / (width + slope * signal))

    def deviance_residuals(x: Floats) -> Floats:
        z = logit(x)
        loss = perfect - detections * log_expit(z) - misses * log_expit(-z)
        return np.asarray(np.sign(detections - trials * expit(z)) * np.sqrt(2 * np.maximum(loss, 0.0)))

    bounds = ([1e-3, 1e-4, 0.0], [np.inf, np.inf, 10.0])
    solution = least_squares(deviance_residuals, [1.0, 0.2, 0.05], bounds=bounds, xtol=1e-12, ftol=1e-12)
    x, p = solution.x, expit(logit(solution.x))
    half, width, slope = x
    slopes = -np.column_stack([np.full(len(p), 2.0), logit(x), logit(x) * signal]) / (width + slope * signal)[:, None]
    variance = trials * p * (1 - p)
    information = slopes.T @ (slopes * variance[:, None])
    if not solution.success or np.linalg.cond(information) > 1e12:
        raise InputError(
            "These counts do not determine the detection curve. Add signals on both sides of the threshold."
        )

    # Scatter beyond the binomial, such as from polarisation, widens the errors.
    telling = (p > 0.05) & (p < 0.95)
    scatter = float(np.sum((detections - trials * p)[telling] ** 2 / variance[telling]) / max(telling.sum() - 3, 1))
    covariance = np.linalg.inv(information) * max(scatter, 1.0)
    errors = np.sqrt(np.diag(covariance))
    to_width = np.array([slope, 1.0, half])
    width_error = np.sqrt(to_width @ covariance @ to_width) / (width + slope * half)
    half_error, _, slope_error = errors
    if not signal.min() < half < signal.max() or half_error > 0.2 * half or width_error > 0.4 or slope_error > 0.5:
        raise InputError(
            "These counts leave the curve's middle or width open. Add signals on both sides of the threshold."
        )
    if scatter > 1 + 5 * np.sqrt(2 / max(telling.sum() - 3, 1)):
        warn(
            f"The counts scatter {scatter:.1f} times more in variance than binomial ones around this "
            "curve. The errors are widened to match."
        )

    units = np.array([unit_uv_m, unit_uv_m, 1.0])
    values = dict(zip(_NAMES, (np.where(x < 1e-9, 0.0, x) * units).tolist(), strict=True))
    mark = fingerprint([signal_uv_m, detections, trials])
    remarks = [
        f"Fitted to {trials.sum():.0f} trials on {len(signal)} signals (data {mark}). "
        "Errors are one standard deviation."
    ]
    if origin:
        remarks.append(f"Counts: {origin}.")
    if values["width_slope"] == 0:
        remarks.append("width_slope rests on its limit of 0, so its error is one-sided.")
    floor_uv_m = _where_the_floor_ends_uv_m(TanhCurve(**values))
    remarks += [
        f"min_signal_uv_m = {floor_uv_m:g} is where the curve rises 0.01 above what noise alone gives.",
        "trials is not fitted: set it in the workflow.",
    ]
    curve_uv_m = np.linspace(0.0, 3 * values["half_uv_m"], 301)
    rows = {
        "signal": described("row", signal_uv_m, "uV/m", "signal"),
        "detections": described("row", detections, "1", "detections"),
        "trials": described("row", trials, "1", "trials"),
        "curve_signal": described("curve_signal", curve_uv_m, "uV/m", "signal"),
        "curve": described("curve_signal", TanhCurve(**values)(curve_uv_m), "1", "fitted detection probability"),
    }
    standing = dict.fromkeys([*_NAMES, "min_signal_uv_m"], f"fitted to data {mark}")
    return fit_result(
        "detection",
        values,
        dict(zip(_NAMES, (errors * units).tolist(), strict=True)),
        standing,
        {"min_signal_uv_m": floor_uv_m},
        remarks,
        rows,
    )


def _where_the_floor_ends_uv_m(curve: TanhCurve) -> float:
    """Below it, a hit is more the noise's than the shower's."""
    signals_uv_m = np.linspace(0.0, curve.half_uv_m, 1001)
    return float(f"{np.interp(curve(0.0) + 0.01, curve(signals_uv_m), signals_uv_m):.3g}")


def _transition(signal_uv_m: Floats, detections: Floats, misses: Floats) -> Floats:
    """The signals between the weakest detection and the strongest miss."""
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
            "Detections and misses are (almost) perfectly separated in signal, so the curve's width "
            "cannot be told. "
            "Add signals near the threshold."
        )
    return np.asarray(transition)


def _best_threshold(signal_uv_m: Floats, detections: Floats, misses: Floats, transition_uv_m: Floats) -> float:
    """The step that misjudges the fewest trials: where the fit starts."""
    order = np.argsort(signal_uv_m)
    best_uv_m = signal_uv_m[order][np.cumsum((detections - misses)[order]).argmin()]
    return float(np.clip(best_uv_m, transition_uv_m[1], transition_uv_m[-1]))
