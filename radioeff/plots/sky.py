"""Plots of the sky and the aperture."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from radioeff.errors import InputError
from radioeff.model.geometry import source_direction
from radioeff.pipeline.cube.aperture import sky_maps
from radioeff.plots.style import (
    COLOUR_MAP,
    ENERGY_LABEL,
    HALO,
    XMAX_LABEL,
    axes_or_new,
    captioned,
    label_sky,
    point_in_words,
    series,
    single,
)


@captioned
def sky_map(reduced: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A polar map, north up and east right, with the field and any circles.

    Parameters
    ----------
    reduced : Dataset
        Reductions at one energy and Xmax.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    reduced = single(reduced, "lg_energy", "xmax")
    ax, sky = (
        axes_or_new(ax, polar=True),
        sky_maps(reduced)["sky_efficiency"].transpose("zenith", "azimuth").compute(),
    )
    # The bilinear map that circles and apertures are taken from, on a mesh fine enough to look smooth.
    zenith, azimuth = (
        np.linspace(reduced.attrs.get("zenith_min_deg", float(sky["zenith"][0])), float(sky["zenith"][-1]), 101),
        np.arange(0.0, 361.0, 1.5),
    )
    rings = np.array([np.interp(azimuth, sky["azimuth"], ring, period=360) for ring in sky.values])
    smooth = np.array([np.interp(zenith, sky["zenith"], spoke) for spoke in rings.T]).T
    ax.grid(False)
    mesh = ax.pcolormesh(np.radians(azimuth), zenith, smooth, cmap=COLOUR_MAP, vmin=0, vmax=1, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, pad=0.08, label=f"efficiency ({reduced.attrs['statistic']}), averaged over cores")

    axis_azimuth_deg, limit_deg = (reduced.attrs["axis_azimuth_deg"], reduced.attrs.get("zenith_max_deg", zenith[-1]))
    for number, one in enumerate(_levels(reduced) if "circle_radius" in reduced else []):
        status = ("", ": nothing below", ": all below")[int(one["circle_status"])]
        outline = _circle_outline(float(one["circle_radius"]), float(one["circle_zenith"]), axis_azimuth_deg)
        ax.plot(
            *outline, path_effects=HALO, label=f"level {float(one['level']):g}{status}", **series(number, marker=False)
        )
    if reduced.attrs["axis_zenith_deg"] <= limit_deg:
        ax.plot(
            np.radians(axis_azimuth_deg),
            reduced.attrs["axis_zenith_deg"],
            "*",
            ms=11,
            mfc="white",
            mec="black",
            label="magnetic field",
        )
    label_sky(ax, limit_deg)
    ax.set_title(point_in_words(reduced), fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2, fontsize="small", frameon=False)
    return ax


@captioned
def circles(reduced: xr.Dataset, ax: Axes | None = None, *, against: str = "xmax") -> Axes:
    """Radius and centre of the circles, in degrees.

    Parameters
    ----------
    reduced : Dataset
        Reductions at one energy, or at one Xmax.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    against : str
        "xmax" or "lg_energy".

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if against not in ("xmax", "lg_energy") or against not in reduced.dims:
        raise InputError('against must be "xmax" or "lg_energy", and a dimension of the data.')
    ax, reduced = axes_or_new(ax), single(reduced, "lg_energy" if against == "xmax" else "xmax")
    for number, one in enumerate(_levels(reduced)):
        style, level = series(number), f"level {float(one['level']):g}"
        del style["linestyle"]
        ax.plot(one[against], one["circle_radius"], label=f"radius, {level}", **style)
        ax.plot(one[against], one["circle_zenith"], mfc="white", lw=1, label=f"centre, {level}", ls=":", **style)
    if np.isnan(reduced["circle_radius"]).all():
        ax.text(0.5, 0.5, "no circle at these levels", ha="center", transform=ax.transAxes)
    ax.update_datalim([(value, 0) for value in reduced[against].values])
    ax.autoscale_view()
    ax.set(
        xlabel=XMAX_LABEL if against == "xmax" else ENERGY_LABEL, ylabel="radius, and zenith angle of the centre (°)"
    )
    ax.set_title(point_in_words(reduced), fontsize="medium")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, fontsize="small", frameon=False)
    return ax


@captioned
def aperture(reduced: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A(E) for each level, with its numerical error and the band of any variations.

    Parameters
    ----------
    reduced : Dataset
        Reductions at one Xmax, or folded over it.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, reduced = axes_or_new(ax), single(reduced, "xmax")
    energy = np.atleast_1d(reduced["lg_energy"])
    for number, one in enumerate(_levels(reduced)):
        style = series(number)
        ax.plot(
            energy,
            np.atleast_1d(one["aperture_circle"]),
            label=f"outside the circle, level {float(one['level']):g}",
            **style,
        )
        if "aperture_circle_error" in one:
            values, errors = (np.atleast_1d(one[name]) for name in ("aperture_circle", "aperture_circle_error"))
            ax.vlines(energy, values - errors, values + errors, color=style["color"], lw=1)
        if number == 0 and reduced.attrs.get("zenith_min_deg"):  # on a band the circle may leave little
            label = f"at or above level {float(one['level']):g}"
            ax.plot(energy, np.atleast_1d(one["aperture_region"]), label=label, mfc="white", lw=0.7, **style)
        if "aperture_circle_low" in one:
            low, high = (np.atleast_1d(one[f"aperture_circle_{end}"]) for end in ("low", "high"))
            ax.fill_between(
                energy,
                low,
                high,
                color=style["color"],
                alpha=0.15,
                lw=0,
                label="range of the variations" if number == 0 else None,
            )
    ax.plot(
        energy,
        np.atleast_1d(reduced["aperture_total"]),
        color="0.55",
        lw=3,
        marker="x",
        zorder=1,
        label="all directions, weighted by efficiency",
    )
    ax.set(xlabel=ENERGY_LABEL, ylabel="aperture of the fiducial area (km² sr)", ylim=(0, None))
    ax.set_title(
        ", ".join(filter(None, [point_in_words(reduced), f"efficiency: {reduced.attrs['statistic']}"])),
        fontsize="medium",
    )
    ax.legend(fontsize="small")
    return ax


def _levels(reduced: xr.Dataset) -> list[xr.Dataset]:
    return [reduced.isel(level=i) for i in range(reduced.sizes["level"])] if "level" in reduced.dims else [reduced]


def _circle_outline(radius_deg: float, centre_deg: float, axis_azimuth_deg: float) -> tuple[Any, Any]:
    """Azimuths in radians and zenith angles in degrees."""
    centre, down = (source_direction(centre_deg, axis_azimuth_deg), source_direction(centre_deg + 90, axis_azimuth_deg))
    turn, radius = np.linspace(0, 2 * np.pi, 721)[:, None], np.radians(radius_deg)
    east, north, up = (
        np.cos(radius) * centre + np.sin(radius) * (np.cos(turn) * down + np.sin(turn) * np.cross(centre, down))
    ).T
    return np.arctan2(north, east), np.degrees(np.arccos(np.clip(up, -1, 1)))
