"""Plots of one shower and one antenna."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from radioeff.cube.stored_workflow import workflow_in
from radioeff.errors import InputError
from radioeff.plots.style import COLOUR_MAP, HALO, axes_or_new, captioned, label_sky, point_in_words, series, single
from radioeff.workflow.resolved import Workflow


@captioned
def footprint(shower: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The predicted signal in the shower plane.

    Parameters
    ----------
    shower : Dataset
        The result of `radioeff.shower`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, shower = axes_or_new(ax), single(shower)
    mesh = ax.pcolormesh(
        shower["vxb"], shower["vxvxb"], shower["footprint"].T, cmap=COLOUR_MAP, vmin=0, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="predicted signal (µV/m)")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if shower.sizes["antenna"] <= 2000:
        ax.plot(
            shower["antenna_vxb"],
            shower["antenna_vxvxb"],
            "o",
            ms=3.5,
            mfc="white",
            mec="black",
            mew=0.6,
            label="antennas",
        )
        ax.legend(loc="upper right", fontsize="small")
    ax.set(xlabel="along v×B (m)", ylabel="along v×(v×B) (m)", aspect="equal", **limits)
    ax.set_title(f"{point_in_words(shower.attrs)}, α = {shower.attrs['geomagnetic_angle_deg']:.0f}°", fontsize="medium")
    return ax


@captioned
def shower_density(shower: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Histogram and kernel density estimate of one shower's detection probability.

    Parameters
    ----------
    shower : Dataset
        The result of `radioeff.shower`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    from scipy.stats import gaussian_kde

    ax, samples = axes_or_new(ax), single(shower)["samples"].values
    mode, low, high, mean = (float(shower[name]) for name in ("mode", "low", "high", "mean"))
    if np.ptp(samples) > 1e-9:
        bandwidth = 1.06 * samples.std(ddof=1) * len(samples) ** -0.2
        width = max(2 * np.ptp(np.percentile(samples, [25, 75])) / len(samples) ** (1 / 3), np.ptp(samples) / 60)
        edges = np.linspace(samples.min(), samples.max(), int(np.ceil(np.ptp(samples) / width)) + 1)
        step = np.diff(np.unique(samples)).min()
        if (
            shower.attrs["method"] == "monte-carlo"
        ):  # its samples lie on a lattice, which the bins must not beat against
            width = step * np.ceil(width / step)
            edges = np.arange(samples.min() - step / 2, samples.max() + width, width)
        ax.hist(samples, edges.tolist(), density=True, histtype="step", color="0.35", label=f"{len(samples)} samples")
        p = np.linspace(max(samples.min() - 3 * bandwidth, 0), min(samples.max() + 3 * bandwidth, 1), 400)
        density = gaussian_kde(samples, 1.06 * len(samples) ** -0.2)(p)
        ax.plot(p, density / np.trapezoid(density, p), color=series(1)["color"], lw=2, label="kernel density estimate")
        ax.axvspan(low, high, color="0.88", zorder=0, label=f"68 %: {low:.3f} to {high:.3f}")
        ax.set_ylim(0, 1.45 * ax.get_ylim()[1])
    else:
        ax.set(xlim=(-0.05, 1.05), yticks=[])
        ax.text(0.5, 0.4, f"every sample is {mode:g}", ha="center", transform=ax.transAxes)
    ax.axvline(mode, color="black", ls="--", label=f"mode {mode:.3f}")
    ax.axvline(mean, color=series(2)["color"], ls=":", lw=2, label=f"mean {mean:.3f}")
    ax.set(xlabel="detection probability", ylabel="probability density")
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_title(f"{point_in_words(shower.attrs)}; {shower.attrs['method']}", fontsize="medium")
    ax.legend(fontsize="small", ncols=2, loc="upper center", framealpha=1)
    return ax


@captioned
def antenna_density(density: xr.Dataset, ax: Axes | None = None, *, convolved: bool = True) -> Axes:
    """One antenna's density over signal and probability.

    Parameters
    ----------
    density : Dataset
        The result of `radioeff.antenna_density`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    convolved : bool
        For a predicted signal, with the spread; otherwise for a true one.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, name = axes_or_new(ax), "density_convolved" if convolved else "density"
    if name not in single(density):
        raise InputError(
            "With trials = inf a known signal has no density. Plot the convolved one, with a spread above 0."
        )
    mesh = ax.pcolormesh(
        density["signal"], density["p"], density[name].T, cmap=COLOUR_MAP, vmin=0, vmax=8, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="probability density", extend="max")
    ax.plot(
        density["signal"], density["mode"], path_effects=HALO, label="mode for a true signal", **series(1, marker=False)
    )
    if convolved:
        ax.plot(density["signal"], density["mode_convolved"], "k-", path_effects=HALO, label="mode with the spread")
    ax.set(
        xlabel=f"{'predicted' if convolved else 'true'} signal (µV/m)", ylabel="detection probability of one antenna"
    )
    ax.legend(loc="center right", fontsize="small", framealpha=1)
    return ax


@captioned
def antenna_sensitivity(data: xr.Dataset | Workflow, ax: Axes | None = None) -> Axes:
    """The field that an antenna needs over the sky, for a geomagnetic pulse with a flat spectrum.

    Parameters
    ----------
    data : Dataset or Workflow
        A cube, or a loaded workflow, with an [antenna].
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    workflow = data if isinstance(data, Workflow) else workflow_in(data.attrs, data)
    if (receiver := workflow.receiver) is None:
        raise InputError("This workflow has no [antenna].")
    ax, zenith, azimuth = axes_or_new(ax, polar=True), np.arange(1.0, 90.0, 2.0), np.arange(1.5, 360.0, 3.0)
    threshold_uv_m = receiver.threshold_field_uv_m(workflow.site, zenith[:, None], azimuth)
    norm = LogNorm(threshold_uv_m.min(), 10 * threshold_uv_m.min())
    ax.grid(False)
    mesh = ax.pcolormesh(
        np.radians(azimuth), zenith, threshold_uv_m, cmap=f"{COLOUR_MAP}_r", norm=norm, rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.08, extend="max", label="field along v×B at the threshold (µV/m)")
    bar.ax.yaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")
    label_sky(ax, 90.0)
    ax.set_title(f"snr {receiver.snr:.3g}, noise {receiver.noise_uv_m.mean():.3g} µV/m", fontsize="medium")
    return ax
