"""Plot the antennas: their layout, the efficiency over the ground between them, and the response of one antenna.

A cube is the efficiency over energy, Xmax, arrival direction and core position. The fiducial area is the part of the
ground in which cores are accepted.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator

from radioeff.errors import InputError
from radioeff.model.particles import HostStations
from radioeff.plots.style import (
    COLOUR_MAP,
    HALO,
    STATION_MARKER,
    WHITE_BOX,
    axes_or_new,
    captioned,
    label_sky,
    point_in_words,
    series,
    single,
)
from radioeff.store.attributes import ResultAttributes, workflow_in
from radioeff.workflow.resolved import Workflow

_MOST_LARGE_MARKERS = 1000  # more antennas are drawn as small dots
_MOST_DENSITY_SHOWN = 8  # the density diverges near probabilities of 0 and 1, so the colour scale is capped


@captioned
def layout(data: xr.Dataset | Workflow, ax: Axes | None = None) -> Axes:
    """Draw the antennas, any particle stations, the fiducial area and an arrow to the north.

    Parameters
    ----------
    data : Dataset or Workflow
        A cube, or a loaded workflow.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = axes_or_new(ax)
    workflow = data if isinstance(data, Workflow) else workflow_in(data.attrs, data)
    position_m, on = workflow.layout.position_m, workflow.layout.on
    dots: dict[str, Any] = (
        {"ms": 4, "mfc": "white", "mec": "black", "mew": 0.7}
        if len(on) < _MOST_LARGE_MARKERS
        else {"ms": 1, "color": "black", "rasterized": True}
    )
    ax.plot(*position_m[on, :2].T, "o", label="antennas", zorder=2.1, **dots)  # above the fiducial outline
    if isinstance(workflow.host, HostStations):
        size: dict[str, Any] = {} if len(workflow.host.position_m) < _MOST_LARGE_MARKERS else {"ms": 1.5, "mew": 0}
        ax.plot(*workflow.host.position_m[:, :2].T, **STATION_MARKER | size)
    if not on.all():
        ax.plot(*position_m[~on, :2].T, "x", ms=4, color=series(1)["color"], label="off")
    # A row of NaN lifts the pen between the rings.
    border_m = np.vstack([np.vstack([ring, [np.nan, np.nan]]) for ring in workflow.fiducial.rings_m()])[:-1]
    ax.plot(*border_m.T, path_effects=HALO, label="fiducial area", **series(1, marker=False))
    arrow = {"arrowstyle": "-|>", "color": "black", "path_effects": HALO}
    ax.annotate("N", (0.95, 0.98), (0.95, 0.85), "axes fraction", "axes fraction", arrow, ha="center", bbox=WHITE_BOX)
    ax.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, fontsize="small", frameon=False)
    return ax


@captioned
def core_map(cube: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the efficiency over the core positions, with the layout on top.

    Parameters
    ----------
    cube : Dataset
        A cube at one energy, Xmax and direction.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, cube = axes_or_new(ax), single(cube, "lg_energy", "xmax", "zenith", "azimuth")
    workflow = workflow_in(cube.attrs, cube)
    half_m = workflow.settings.grid.core_step_m / 2
    # These are the edges of the cells, which are centred on the cores.
    east_m, north_m = (np.append(cube[name].values - half_m, cube[name].values[-1] + half_m) for name in ("x0", "y0"))
    mesh = ax.pcolormesh(
        east_m, north_m, cube["efficiency"].transpose("y0", "x0"), cmap=COLOUR_MAP, vmin=0, vmax=1, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"efficiency ({ResultAttributes.parse(cube.attrs).statistic})")
    layout(workflow, ax)
    ax.set(xlim=east_m[[0, -1]], ylim=north_m[[0, -1]], xlabel="core east (m)", ylabel="core north (m)")
    ax.set_title(point_in_words(cube), fontsize="medium")
    return ax


@captioned
def antenna_density(density: xr.Dataset, ax: Axes | None = None, *, convolved: bool = True) -> Axes:
    """Draw the probability density of one antenna's detection probability, for each signal strength.

    The model is that of Lenok and Schröder, arXiv:2208.07233, section 4.2.

    Parameters
    ----------
    density : Dataset
        The result of `radioeff.antenna_density`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    convolved : bool
        If true, the signal is the predicted one, and the true signal spreads around it. If false, it is the true one.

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
        density["signal"],
        density["p"],
        density[name].T,
        cmap=COLOUR_MAP,
        vmin=0,
        vmax=_MOST_DENSITY_SHOWN,
        rasterized=True,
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
    """Draw the field that an antenna needs from each direction, for a geomagnetic pulse with a flat spectrum.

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
    ax = axes_or_new(ax, polar=True)
    # These are the centres of cells that are 2° in zenith by 3° in azimuth.
    zenith, azimuth = np.arange(1.0, 90.0, 2.0), np.arange(1.5, 360.0, 3.0)
    threshold_uv_m = receiver.threshold_field_uv_m(workflow.site, zenith[:, None], azimuth)
    norm = LogNorm(threshold_uv_m.min(), 10 * threshold_uv_m.min())
    ax.grid(False)
    mesh = ax.pcolormesh(
        np.radians(azimuth), zenith, threshold_uv_m, cmap=f"{COLOUR_MAP}_r", norm=norm, rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.08, extend="max", label="field along v×B at the threshold (µV/m)")
    bar.ax.yaxis.set(major_formatter="{x:g}", minor_formatter="{x:g}")
    label_sky(ax, 90.0)
    level = "half point at snr" if receiver.measured else "snr"
    ax.set_title(f"{level} {receiver.snr:.3g}, noise {receiver.noise_uv_m.mean():.3g} µV/m", fontsize="medium")
    return ax


@captioned
def antenna_pattern(data: xr.Dataset | Workflow, ax: Axes | None = None) -> Axes:
    """Draw each channel's response, as an RMS over the band, along two cuts through the zenith.

    Parameters
    ----------
    data : Dataset or Workflow
        A cube, or a loaded workflow, with an `antenna.pattern`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    workflow = data if isinstance(data, Workflow) else workflow_in(data.attrs, data)
    if (pattern := workflow.pattern) is None:
        raise InputError("This workflow has no antenna.pattern.")
    ax, angle_deg = axes_or_new(ax), np.linspace(-90, 90, 181)
    for cut, azimuth_deg, line in (("west to east", 0.0, "-"), ("south to north", 90.0, "--")):
        length = pattern.effective_length(abs(angle_deg), azimuth_deg + 180 * (angle_deg < 0), pattern.frequency_mhz)
        for channel, rms in enumerate(np.sqrt(np.mean(np.sum(abs(length) ** 2, axis=-2), axis=-1)).T):
            ax.plot(angle_deg, rms, line, color=series(channel)["color"], label=f"channel {channel + 1}, {cut}")
    ax.set(xlabel="zenith angle (°), negative to the west or south", ylabel="effective length / best direction's")
    ax.set(xlim=(-90, 90), ylim=(0, 1.05), xticks=np.arange(-90, 91, 30))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, fontsize="small", frameon=False)
    return ax


@captioned
def trigger_curve(data: xr.Dataset | Workflow, ax: Axes | None = None) -> Axes:
    """Draw a channel's measured probability to fire against its true pulse, and mark the half point.

    Parameters
    ----------
    data : Dataset or Workflow
        A cube, or a loaded workflow, with an `antenna.curve`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    workflow = data if isinstance(data, Workflow) else workflow_in(data.attrs, data)
    if workflow.receiver is None or (curve := workflow.receiver.measured) is None:
        raise InputError("This workflow has no antenna.curve.")
    ax = axes_or_new(ax)
    knots = curve.knots_uv_m / curve.noise_uv_m
    snr = np.union1d(np.geomspace(min(knots[0], curve.snr / 2) / 1.5, 2 * knots[-1], 400), knots)
    colour = series(0)["color"]
    ax.plot(snr, curve(snr * curve.noise_uv_m), color=colour, label="antenna.curve")
    ax.plot(*np.array([point for point in curve.points if point[0] > 0]).T, "o", ms=4, color=colour)
    ax.axvline(curve.snr, color="black", linestyle=":", label=f"half point, snr {curve.snr:.3g}")
    ax.set(xscale="log", ylim=(-0.03, 1.03), xlabel="true peak / noise RMS", ylabel="probability that a channel fires")
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    if snr[-1] < 1000 * snr[0]:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, fontsize="small", frameon=False)
    return ax
