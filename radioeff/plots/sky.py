"""Plot what `radioeff.aperture` gives: sky maps, the circles that are cut from the sky, and apertures.

A sky map is the efficiency, averaged over the cores, for each arrival direction. A level is a required efficiency. Its
circle is the smallest that holds every direction below that level (compare Lenok and Schröder, arXiv:2208.07233,
section 5.1).
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from radioeff.cosmic_rays.composition import PROTON
from radioeff.cube.aperture import sky_maps
from radioeff.errors import InputError
from radioeff.model.conditions import Horizon
from radioeff.model.geometry import source_direction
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
from radioeff.reductions.above_horizon import continued_behind
from radioeff.reductions.host import HostMaps
from radioeff.store.attributes import ResultAttributes

_STATUS_LABELS = ("", ": nothing below", ": all below")  # indexed by circle_status
_MESH_ZENITHS, _MESH_AZIMUTH_STEP_DEG = 101, 1.5  # fine enough to look smooth
_OUTLINE_POINTS = 721  # one for every half degree
_LEAST_HOST_SHOWN = 0.01  # below it, too few of the sampled cores trigger the host to give the radio's share


@captioned
def sky_map(reduced: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a polar sky map, with north up and east right, and mark the magnetic field, any circles and the horizon.

    Parameters
    ----------
    reduced : Dataset
        The result of `radioeff.aperture` at one energy and Xmax.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    reduced = single(reduced, "lg_energy", "xmax")
    ax = axes_or_new(ax, polar=True)
    mesh, limit_deg = fill_sky(reduced, ax)
    statistic = ResultAttributes.parse(reduced.attrs).statistic
    ax.figure.colorbar(mesh, ax=ax, pad=0.08, label=f"efficiency ({statistic}), averaged over cores")
    label_sky(ax, limit_deg)
    return ax


def fill_sky(reduced: xr.Dataset, ax: Axes) -> tuple[QuadMesh, float]:
    """Draw all that differs from one sky map to the next. Return the mesh, and the zenith limit in degrees."""
    sky = sky_maps(reduced)["sky_efficiency"].transpose("zenith", "azimuth").compute()
    attributes = ResultAttributes.parse(reduced.attrs)
    # The map is interpolated bilinearly, as it is for the circles and apertures.
    least_deg = float(sky["zenith"][0]) if attributes.zenith_min_deg is None else attributes.zenith_min_deg
    zenith = np.linspace(least_deg, float(sky["zenith"][-1]), _MESH_ZENITHS)
    azimuth = np.arange(0.0, 361.0, _MESH_AZIMUTH_STEP_DEG)
    values, horizon = sky.values, attributes.horizon
    nodes_zenith, nodes_azimuth = sky["zenith"].values, sky["azimuth"].values
    if horizon:
        values = continued_behind(horizon, values, nodes_zenith, nodes_azimuth)
    rings = np.array([np.interp(azimuth, nodes_azimuth, ring, period=360) for ring in values])
    smooth = np.array([np.interp(zenith, nodes_zenith, spoke) for spoke in rings.T]).T
    mesh = ax.pcolormesh(np.radians(azimuth), zenith, smooth, cmap=COLOUR_MAP, vmin=0, vmax=1, rasterized=True)

    axis_azimuth_deg = attributes.axis_azimuth_deg
    limit_deg = zenith[-1] if attributes.zenith_max_deg is None else attributes.zenith_max_deg
    if horizon:
        _draw_horizon(ax, horizon, limit_deg)
    for number, at_level in enumerate(_levels(reduced) if "circle_radius" in reduced else []):
        status = _STATUS_LABELS[int(at_level["circle_status"])]
        outline = _circle_outline(float(at_level["circle_radius"]), float(at_level["circle_zenith"]), axis_azimuth_deg)
        ax.plot(
            *outline,
            path_effects=HALO,
            label=f"level {float(at_level['level']):g}{status}",
            **series(number, marker=False),
        )
    if attributes.axis_zenith_deg <= limit_deg:
        ax.plot(
            np.radians(axis_azimuth_deg),
            attributes.axis_zenith_deg,
            "*",
            ms=11,
            mfc="white",
            mec="black",
            label="magnetic field",
        )
    ax.set_title(point_in_words(reduced), fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2, fontsize="small", frameon=False)
    return mesh, float(limit_deg)


@captioned
def circles(reduced: xr.Dataset, ax: Axes | None = None, *, against: str = "xmax") -> Axes:
    """Draw the radius of the circles and the zenith angle of their centres, against Xmax or energy.

    Parameters
    ----------
    reduced : Dataset
        The result of `radioeff.aperture` at one energy, or at one Xmax.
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
    for number, at_level in enumerate(_levels(reduced)):
        style, level = series(number), f"level {float(at_level['level']):g}"
        del style["linestyle"]
        ax.plot(at_level[against], at_level["circle_radius"], label=f"radius, {level}", **style)
        ax.plot(
            at_level[against], at_level["circle_zenith"], mfc="white", lw=1, label=f"centre, {level}", ls=":", **style
        )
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
    """Draw the aperture against energy for each level, with its numerical error and the band of any variations.

    Parameters
    ----------
    reduced : Dataset
        The result of `radioeff.aperture` at one Xmax, or folded over it.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax, reduced = axes_or_new(ax), single(reduced, "xmax")
    attributes = ResultAttributes.parse(reduced.attrs)
    energy = np.atleast_1d(reduced["lg_energy"])
    for number, at_level in enumerate(_levels(reduced)):
        style = series(number)
        ax.plot(
            energy,
            np.atleast_1d(at_level["aperture_circle"]),
            label=f"outside the circle, level {float(at_level['level']):g}",
            **style,
        )
        if "aperture_circle_error" in at_level:
            values, errors = (np.atleast_1d(at_level[name]) for name in ("aperture_circle", "aperture_circle_error"))
            ax.vlines(energy, values - errors, values + errors, color=style["color"], lw=1)
        # In a band of inclined directions, or with a host, the circle may leave little sky, so the region is shown too.
        if number == 0 and (attributes.zenith_min_deg or "particles" in attributes.workflow_keys):
            label = f"at or above level {float(at_level['level']):g}"
            ax.plot(energy, np.atleast_1d(at_level["aperture_region"]), label=label, mfc="white", lw=0.7, **style)
        if "aperture_circle_low" in at_level:
            low, high = (np.atleast_1d(at_level[f"aperture_circle_{end}"]) for end in ("low", "high"))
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
        ", ".join(filter(None, [point_in_words(reduced), f"efficiency: {attributes.statistic}"])),
        fontsize="medium",
    )
    ax.legend(fontsize="small")
    return ax


@captioned
def limiting_array(reduced: xr.Dataset, ax: Axes, host: HostMaps) -> Axes:
    """Draw each array's efficiency for protons at one Xmax: against energy, or at one energy against zenith angle."""
    both = reduced["sky_efficiency"].transpose(..., "zenith", "azimuth")
    zenith_deg, horizon = both["zenith"].values, ResultAttributes.parse(reduced.attrs).horizon
    particles = host.at(PROTON, both["lg_energy"].values[..., None], both["xmax"].values, zenith_deg)[..., None]
    if horizon:
        particles = particles * ~horizon.hides(zenith_deg[:, None], both["azimuth"].values)
    curves = np.mean(np.broadcast_arrays(particles, both.values), axis=-1)
    along, label = zenith_deg, "zenith angle (°)"
    if "lg_energy" in both.dims:
        weights = np.sin(np.radians(2 * zenith_deg))  # cos θ dΩ
        curves = np.trapezoid(curves * weights, zenith_deg) / np.trapezoid(weights, zenith_deg)
        along, label = both["lg_energy"].values, ENERGY_LABEL
    radio = np.minimum(curves[1] / np.where(curves[0] > _LEAST_HOST_SHOWN, curves[0], np.nan), 1.0)
    named = {"both": curves[1], "particles alone": curves[0], "radio, given the particles": radio}
    for number, (name, values) in enumerate(named.items()):
        ax.plot(along, values, label=name, **series(number))
    ax.set(xlabel=label, ylabel="efficiency for protons in the fiducial area", ylim=(0, 1.03))
    ax.set_title(point_in_words(reduced), fontsize="medium")
    ax.legend(fontsize="small")
    return ax


def _draw_horizon(ax: Axes, horizon: Horizon, limit_deg: float) -> None:
    """Cover the directions behind the horizon, out to the zenith angle `limit_deg`."""
    azimuth_deg = np.union1d(np.linspace(0, 360, _OUTLINE_POINTS), horizon.azimuth_deg % 360)
    zenith_deg = np.minimum(horizon.zenith_deg(azimuth_deg), limit_deg)
    if zenith_deg.min() < limit_deg:
        style: dict[str, Any] = {"facecolor": "0.8", "edgecolor": "0.3", "hatch": "///", "lw": 0.6}
        ax.fill_between(np.radians(azimuth_deg), zenith_deg, limit_deg, label="behind the horizon", **style)


def _levels(reduced: xr.Dataset) -> list[xr.Dataset]:
    """Return one Dataset for each level."""
    return [reduced.isel(level=i) for i in range(reduced.sizes["level"])] if "level" in reduced.dims else [reduced]


def _circle_outline(radius_deg: float, centre_deg: float, axis_azimuth_deg: float) -> tuple[Any, Any]:
    """Return points on a circle whose centre is on the magnetic meridian: azimuths in radians, zeniths in degrees."""
    # `centre`, `down` and `sideways` are orthogonal unit vectors.
    centre = source_direction(centre_deg, axis_azimuth_deg)
    down = source_direction(centre_deg + 90, axis_azimuth_deg)
    sideways = np.cross(centre, down)
    angle, radius = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)[:, None], np.radians(radius_deg)
    points = np.cos(radius) * centre + np.sin(radius) * (np.cos(angle) * down + np.sin(angle) * sideways)
    east, north, up = points.T
    return np.arctan2(north, east), np.degrees(np.arccos(np.clip(up, -1, 1)))
