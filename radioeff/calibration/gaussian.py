"""Fitting the Gaussian footprint and its spread to simulated peak fields S.

The footprint (`form`) is that of Lenok and Schröder, arXiv:2208.07233, equations 3 to 7. Its nine constants are the
energy scale κ, the curvature's a0 to a3, the slope's b0 to b2, and the asymmetry c0. The spread is the RMS of
simulated / predicted − 1.

The model says that simulated / predicted has mean 1, so that is what the fit demands (a gamma quasi-likelihood); a
fit of logarithms would come out low by spread² / 2. Antennas of one shower fluctuate together, so errors come from
leaving out one shower at a time (the jackknife).
"""

import dataclasses
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from radioeff.calibration.fit import FIT, LARGEST_SPREAD, Fit, spreads_of
from radioeff.calibration.library import LibraryShower, fingerprint
from radioeff.errors import InputError, warn
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.footprints.view import ShowerView, view_from
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.workflow.resolved import Workflow

_VIEW_ARRAYS = [field.name for field in dataclasses.fields(ShowerView) if field.name != "site"]
_FEWEST_SHOWERS = 6
_SHOWERS_PER_CONSTANT = 2
_LARGEST_LN_RATIO = 300  # keeps the exponential and its square finite
_WEAKEST_SIGNAL_UV_M = 1e-3  # the cut where the workflow has none
_DERIVATIVE_STEP = 1e-5  # in units of a constant's error limit
# The constants in the order in which they are freed, each with the largest standard error at which it counts as
# determined. The limits of κ, b1 and b2 are relative, to κ and to b1: beyond them the errors are no longer Gaussian.
_ERROR_LIMITS = {
    "kappa_eev_m_v": 0.3,
    "b0_per_m": 0.005,
    "a0_per_m2": 2e-5,
    "c0": 0.05,
    "a1_per_m2_eev": 2e-5,
    "a2_per_m2": 2e-5,
    "a3_per_m2_eev": 2e-5,
    "b2_g_cm2": 0.25,
    "b1_g_cm2": 0.12,
}


def _error_limit(form: GaussianFootprint, name: str) -> float:
    """Return the largest standard error, in the constant's own unit, at which it counts as determined."""
    sizes = {"kappa_eev_m_v": form.kappa_eev_m_v, "b1_g_cm2": form.b1_g_cm2, "b2_g_cm2": form.b1_g_cm2}
    return _ERROR_LIMITS[name] * abs(sizes.get(name, 1.0))


@dataclass(frozen=True, eq=False)
class _Data:
    """The simulated signals, with a row per shower and antenna. `view` holds each row's shower and geometry."""

    view: ShowerView
    ln_signal: Floats
    shower: Ints  # numbered from 0; the rows of one shower are adjacent

    def only(self, rows: Bools) -> "_Data":
        """Return the chosen rows, with their showers numbered anew."""
        view = ShowerView(*(getattr(self.view, name)[rows] for name in _VIEW_ARRAYS))
        return _Data(view, self.ln_signal[rows], np.unique_inverse(self.shower[rows]).inverse_indices)

    def ln_ratio(self, form: GaussianFootprint) -> Floats:
        """Return ln(simulated / predicted) for each row."""
        return np.clip(self.ln_signal - form.ln_signal(self.view), -_LARGEST_LN_RATIO, _LARGEST_LN_RATIO)

    @property
    def showers(self) -> int:
        return int(self.shower.max(initial=-1)) + 1


def fit_gaussian(
    form: GaussianFootprint,
    showers: list[LibraryShower],
    signals_uv_m: Floats,
    start: Workflow,
    distance_m: tuple[float, float],
) -> Fit:
    """Fit the constants that the showers determine, and keep the others as they are in `form`.

    `form` is the footprint of the workflow `start`. `signals_uv_m` has an entry per row of the showers' table, and
    `distance_m` is the range of distances from the shower axis to use.
    """
    everything = _gather(showers, signals_uv_m)
    r_m = everything.view.axis_distance_m
    usable = (r_m >= distance_m[0]) & (r_m <= distance_m[1]) & np.isfinite(everything.ln_signal)
    ln_floor = math.log(max(start.response.min_signal_uv_m, _WEAKEST_SIGNAL_UV_M))

    # Choosing antennas by their simulated signal would keep upward fluctuations only; it serves as a start.
    data = everything.only(usable & (everything.ln_signal >= ln_floor))
    initial = form
    form, errors = _fit_what_is_determined(data, initial, logarithmic=True)
    # Then choose them by their predicted signal, twice, since the choice depends on the fit.
    for _ in range(2):
        data = everything.only(usable & (form.ln_signal(everything.view) >= ln_floor))
        form, errors = _fit_what_is_determined(data, initial, logarithmic=False, guess=form)

    ratio = np.exp(data.ln_ratio(form))
    spread, errors["spread"] = _spread(ratio, data.shower, len(errors))
    if spread > LARGEST_SPREAD:
        raise InputError(
            f"The Gaussian form misses these showers by {spread:.0%} (RMS). Check units and frame, "
            "narrow --distance, or leave out very inclined showers."
        )
    return _result(data, form, spread, errors, ratio, start)


def _gather(showers: list[LibraryShower], signals_uv_m: Floats) -> _Data:
    """Join the antennas of all showers into one set of rows."""
    _require_showers(len(showers))
    views = [view_from(simulated.antennas_m, simulated.shower, simulated.site) for simulated in showers]
    fields: list[Any] = [
        np.concatenate([np.broadcast_to(getattr(view, name), view.vxb_m.shape) for view in views])
        for name in _VIEW_ARRAYS
    ]
    with np.errstate(divide="ignore"):
        ln_signal = np.log(np.concatenate([signals_uv_m[simulated.rows] for simulated in showers]))
    shower = np.repeat(np.arange(len(showers)), [len(simulated.rows) for simulated in showers])
    return _Data(ShowerView(*fields), ln_signal, shower)


def _require_showers(count: int) -> None:
    if count < _FEWEST_SHOWERS:
        raise InputError(
            f"Only {count} shower(s) have an Xmax and signals above detection.min_signal_uv_m. "
            f"A footprint with errors needs at least {_FEWEST_SHOWERS}; all nine constants need some hundred."
        )


def _fit_what_is_determined(
    data: _Data, start: GaussianFootprint, logarithmic: bool, guess: GaussianFootprint | None = None
) -> tuple[GaussianFootprint, dict[str, float]]:
    """Free as many constants as leave all errors within their limits.

    Return the footprint and the errors of the freed constants. `guess` is an earlier fit to start the search from.
    """
    _require_showers(data.showers)
    form, errors = start, dict[str, float]()
    # First try all constants at once, which a large library allows. Then try the first three together: with only
    # one of them free, the misfit of the other two would pass for scatter. Then add single ones, in two rounds.
    attempts = [list(_ERROR_LIMITS), list(_ERROR_LIMITS)[:3], *[[name] for name in _ERROR_LIMITS] * 2]
    rejected: list[list[str]] = []
    for names in attempts:
        free = [*errors, *names]
        if names[0] in errors or free in rejected or len(free) * _SHOWERS_PER_CONSTANT > data.showers:
            continue
        begin = replace(form, **{name: getattr(guess, name) for name in names}) if guess and not errors else form
        candidate, candidate_errors = _fit(data, begin, free, logarithmic)
        if all(candidate_errors[name] < _error_limit(candidate, name) for name in free):
            form, errors = candidate, candidate_errors
        else:
            rejected.append(free)
    if "kappa_eev_m_v" not in errors:
        raise InputError(
            "These showers do not even determine the footprint's scale κ. Check their units, or add showers."
        )
    return form, errors


def _fit(
    data: _Data, begin: GaussianFootprint, free: list[str], logarithmic: bool
) -> tuple[GaussianFootprint, dict[str, float]]:
    """Fit the constants named in `free`. Return the footprint and their errors, which are infinite on failure.

    `logarithmic` chooses least squares in ln S over the gamma quasi-likelihood. The optimiser's variable `x` is each
    constant's shift from `begin`, in units of its error limit.
    """
    origin = np.array([getattr(begin, name) for name in free])
    unit = np.array([_error_limit(begin, name) for name in free])

    def form_at(x: Floats) -> GaussianFootprint:
        return replace(begin, **dict(zip(free, (origin + unit * x).tolist(), strict=True)))

    def residuals(x: Floats) -> Floats:
        ln_ratio = data.ln_ratio(form_at(x))
        if logarithmic:
            return ln_ratio
        half_deviance = np.maximum(np.expm1(ln_ratio) - ln_ratio, 0)  # of the gamma distribution
        return np.asarray(np.sign(ln_ratio) * np.sqrt(2 * half_deviance))

    def slopes(x: Floats) -> Floats:
        """Return ∂ ln S / ∂x as signal × constant, by central differences."""
        return np.column_stack(
            [
                (data.ln_ratio(form_at(x - step)) - data.ln_ratio(form_at(x + step))) / (2 * _DERIVATIVE_STEP)
                for step in _DERIVATIVE_STEP * np.eye(len(x))
            ]
        )

    failed = begin, dict.fromkeys(free, math.inf)
    with np.errstate(all="ignore"):
        no_shift = 0 * origin
        if not np.isfinite(residuals(no_shift)).all():
            return failed
        if np.linalg.matrix_rank(slopes(no_shift), rtol=1e-7) < len(free):
            return failed
        solution = least_squares(residuals, no_shift, x_scale="jac", max_nfev=60, ftol=1e-10)
        if not solution.success:
            return failed
        ln_ratio = data.ln_ratio(form_at(solution.x))
        errors = unit * _jackknife(slopes(solution.x), ln_ratio if logarithmic else np.expm1(ln_ratio), data.shower)
    return form_at(solution.x), dict(zip(free, errors.tolist(), strict=True))


def _jackknife(slopes: Floats, misfit: Floats, shower: Ints) -> Floats:
    """Return standard errors from the linearised shift of the constants that leaving out each shower causes.

    `slopes` is the Jacobian J, as signal × constant. A shower's shift solves (JᵀJ of the other showers) × shift = Jᵀ
    misfit of that shower.
    """
    first_rows = np.flatnonzero(np.diff(shower, prepend=-1))
    normal_matrices = np.array([rows.T @ rows for rows in np.split(slopes, first_rows[1:])])
    without_shower = normal_matrices.sum(axis=0) - normal_matrices
    scale = np.sqrt(np.diagonal(normal_matrices.sum(axis=0)))
    normalised = without_shower / scale / scale[:, None]
    if not np.isfinite(normalised).all() or np.linalg.eigvalsh(normalised).min() < 1e-10:
        return np.full(slopes.shape[1], np.inf)  # a single shower determines a constant
    shifts = np.linalg.solve(without_shower, np.add.reduceat(slopes * misfit[:, None], first_rows)[..., None])[..., 0]
    return np.asarray(np.sqrt((1 - 1 / len(first_rows)) * np.sum(shifts**2, axis=0)))


def _spread(ratio: Floats, shower: Ints, constants: int) -> tuple[float, float]:
    """Return the RMS of `ratio` − 1, corrected for the number of fitted constants, and its jackknife error."""
    squares, counts = np.bincount(shower, (ratio - 1) ** 2), np.bincount(shower)
    if len(ratio) - counts.max() <= 2 * constants:
        raise InputError("There are too few signals to measure the spread. Add showers or antennas.")
    without_one = np.sqrt((squares.sum() - squares) / (len(ratio) - counts - constants))
    return math.sqrt(squares.sum() / (len(ratio) - constants)), math.sqrt((len(counts) - 1) * without_one.var())


def _result(
    data: _Data, form: GaussianFootprint, spread: float, errors: dict[str, float], ratio: Floats, start: Workflow
) -> Fit:
    """Return the constants with their origin, range of validity and residuals. Warn of weak points of the fit."""
    view = data.view
    data_hash = fingerprint(
        [data.ln_signal, view.lg_energy, view.xmax_g_cm2, view.zenith_deg, view.vxb_m, view.vxvxb_m]
    )
    values = dataclasses.asdict(form) | {"spread": spread}
    fixed = [name for name in _ERROR_LIMITS if name not in errors]
    standing = {name: start.standing[f"footprint.{name}"] for name in values}
    standing |= {
        name: f"{standing[name].partition(':')[0]}: starting value, not determined by data {data_hash}"
        for name in fixed
    }
    standing |= dict.fromkeys(errors, f"fitted to data {data_hash}")
    ranges = {
        "lg_energy_range": [end / 100 for end in _whole_range(100 * view.lg_energy)],
        "zenith_range_deg": [min(end, 89.9) for end in _whole_range(view.zenith_deg)],
    }
    remarks = [
        f"Fitted to {len(ratio)} signals of {data.showers} showers (data {data_hash}), "
        f"{view.axis_distance_m.min():.0f} to {view.axis_distance_m.max():.0f} m from the axis, "
        f"with Xmax {view.xmax_g_cm2.min():.0f} to {view.xmax_g_cm2.max():.0f} g/cm2.",
        "Errors are one standard deviation, and strongly correlated among the a and among the b.",
    ]
    parts, part_errors = spreads_of(np.split(ratio, np.flatnonzero(np.diff(data.shower)) + 1))
    remarks += [
        "spread is the whole scatter. To let a shower's antennas share their part of it, write these in its place:",
        f"spread = {parts.spread:.3f}  # +- {part_errors.spread:.3f}",
        f"shower_spread = {parts.shower_spread:.3f}  # +- {part_errors.shower_spread:.3f}",
    ]
    if fixed:
        remarks.append(f"Not determined, and left at their starting values: {', '.join(fixed)}.")
        warn(f"These showers do not determine {', '.join(fixed)}, which keep their starting values.")
    if (form.curvature_per_m2(view.lg_energy, view.zenith_deg) >= 0).any():
        warn(
            "The fitted footprint grows with distance (a ≥ 0) for some of these showers; "
            "a grid that holds them is refused."
        )
    of_showers = {"lg_energy": view.lg_energy, "zenith": view.zenith_deg, "xmax": view.xmax_g_cm2}
    rows = FIT.along("row", ratio=ratio, axis_distance=view.axis_distance_m, **of_showers)
    rows |= FIT.along((), antenna_spread=parts.spread, shower_spread=parts.shower_spread)
    return Fit("footprint", values, errors, standing, ranges, remarks, rows)


def _whole_range(values: Floats) -> tuple[int, int]:
    """Return the range, rounded outwards. The inner rounding keeps a floating-point error from widening it."""
    return math.floor(round(values.min(), 4)), math.ceil(round(values.max(), 4))
