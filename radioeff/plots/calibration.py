"""Plots of the footprint fit, of the detection fit, and of the validation against simulations.

The validation plot for counts of trials follows section 6 of Lenok and Schröder, arXiv:2208.07233.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from radioeff.errors import InputError
from radioeff.plots.style import ENERGY_LABEL, XMAX_LABEL, axes_or_new, captioned, series, single

RESIDUAL_AXES = {
    "axis_distance": "distance from the axis (m)",
    "lg_energy": ENERGY_LABEL,
    "zenith": "zenith angle (°)",
    "xmax": XMAX_LABEL,
}
_RESIDUAL_BINS = 10
_SIGNAL_BINS = 36


@captioned
def footprint_residuals(fit: xr.Dataset, ax: Axes | None = None, *, against: str = "axis_distance") -> Axes:
    """Plot the ratio of simulated to fitted signal for every antenna, with its mean and scatter in bins.

    Parameters
    ----------
    fit : Dataset
        The result of `radioeff.calibrate_footprint`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    against : str
        "axis_distance", "lg_energy", "zenith" or "xmax".

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if against not in RESIDUAL_AXES:
        raise InputError(f"against must be one of: {', '.join(RESIDUAL_AXES)}.")
    ax, x, ratio = axes_or_new(ax), single(fit)[against].values, fit["ratio"].values
    spread = float(fit["value"].sel(constant="spread"))
    ax.plot(x, ratio, ".", ms=2, color="0.6", rasterized=True, label="antennas")
    group = np.digitize(x, np.linspace(x.min(), x.max(), _RESIDUAL_BINS + 1)[1:-1])
    centres, means, scatters = np.transpose(
        [(x[group == g].mean(), ratio[group == g].mean(), ratio[group == g].std()) for g in np.unique(group)]
    )
    ax.errorbar(
        centres,
        means,
        scatters,
        fmt="s",
        color=series(1)["color"],
        capsize=3,
        zorder=3,
        label="mean and standard deviation",
    )
    ax.axhline(1, color="black")
    ax.axhline(1 + spread, color="black", ls="--", lw=1, label=f"spread {spread:.3f}")
    ax.axhline(1 - spread, color="black", ls="--", lw=1)
    ax.set(xlabel=RESIDUAL_AXES[against], ylabel="simulated / fitted signal")
    ax.legend(fontsize="small", loc="upper left")
    return ax


@captioned
def detection_curve(fit: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the share of trials that were detections against the signal, with the fitted curve.

    Parameters
    ----------
    fit : Dataset
        The result of `radioeff.calibrate_detection`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, signal = axes_or_new(ax), single(fit)["signal"].values
    edges = np.linspace(0, float(fit["curve_signal"][-1]), _SIGNAL_BINS + 1)
    detections, trials = fit["detections"].values, fit["trials"].values
    binned = np.array([np.histogram(signal, edges, weights=w)[0] for w in (detections, trials, trials * signal)])
    bin_detections, bin_trials, bin_signal_sum = binned[:, binned[1] > 0]
    share = bin_detections / bin_trials
    binomial_error = np.sqrt(share * (1 - share) / bin_trials)
    ax.plot(signal, detections / trials, ".", ms=2, color="0.6", rasterized=True, label="single signals")
    ax.errorbar(bin_signal_sum / bin_trials, share, binomial_error, fmt="ko", ms=4, label="binned")
    ax.plot(fit["curve_signal"], fit["curve"], color=series(1)["color"], label="fit")
    ax.set(xlabel="signal (µV/m)", ylabel="detections / trials", xlim=edges[[0, -1]])
    ax.legend(fontsize="small", loc="lower right")
    return ax


@captioned
def validation(comparison: xr.Dataset, ax: Axes | None = None, *, against: str | None = None) -> Axes:
    """Plot the model's efficiency and the simulated one.

    For yes/no flags, the model is a line through the simulation's points, in bins of energy or of zenith angle. For
    counts of trials, one efficiency is drawn against the other, for groups of showers.

    Parameters
    ----------
    comparison : Dataset
        The result of `radioeff.validate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    against : str, optional
        For flags only: "lg_energy", which is the default, or "zenith".

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if "brier_score" in single(comparison):
        return _efficiency_in_bins(comparison, ax, against or "lg_energy")
    if against:
        raise InputError("against is for a comparison with yes/no flags, but this one has counts. Remove it.")
    ax, simulated = axes_or_new(ax), comparison["simulated"]
    ax.plot([0, 1], [0, 1], color="0.5", ls="--", label="agreement")
    ax.vlines(
        simulated,
        comparison["model_low"],
        comparison["model_high"],
        color=series(2)["color"],
        lw=2,
        label="16 to 84 % of the showers",
    )
    ax.plot(simulated, comparison["model_mean"], "ko", ms=4, label="mean of the group")
    ax.set(xlabel="simulated efficiency", ylabel=f"model efficiency ({comparison.attrs['statistic']})", aspect="equal")
    full, share = int(comparison["predicted_full"]), float(comparison["share_really_full"])
    verdict = f"; of {full} predicted at ≥ 98 %, {share:.0%} are" if full else ""
    ax.set_title(f"{comparison.sizes['shower']} showers{verdict}", fontsize="medium")
    ax.legend(fontsize="small", loc="lower right")
    return ax


def _efficiency_in_bins(comparison: xr.Dataset, ax: Axes | None, against: str) -> Axes:
    """Draw the share of flags that are set as points with binomial errors, and the model's efficiency as a line."""
    if against not in ("lg_energy", "zenith"):
        raise InputError("against must be one of: lg_energy, zenith.")
    ax, bins = axes_or_new(ax), comparison.isel(bin=comparison["by"].values == against)
    centres, simulated = bins["centre"].values, bins["simulated"].values
    errors = [simulated - bins["simulated_low"].values, bins["simulated_high"].values - simulated]
    ax.errorbar(centres, simulated, errors, fmt="ko", ms=4, capsize=2, label="simulation, with 68 % intervals")
    ax.plot(centres, bins["model"], ".-", ms=3, color=series(1)["color"], label="radioeff, on the same showers")
    weighted = "weighted " if comparison.attrs["weight_column"] else ""
    ax.set(xlabel=RESIDUAL_AXES[against], ylabel=f"{weighted}share of showers that trigger")
    ax.set_ylim(bottom=0)
    ax.set_title(
        f"{comparison.sizes['shower']} showers; mean (p − flag)² = {float(comparison['brier_score']):.3g}; "
        f"{float(comparison['agreement']):.0%} agree",
        fontsize="medium",
    )
    ax.legend(fontsize="small")
    return ax
