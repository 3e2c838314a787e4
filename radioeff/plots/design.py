"""Plot the results that help to plan an array: event rates, parameter scans and optimised layouts."""

import json
from typing import Any

import numpy as np
import shapely.geometry
import xarray as xr
from matplotlib.axes import Axes
from shapely.plotting import plot_polygon

from radioeff.errors import InputError
from radioeff.plots.style import ENERGY_LABEL, axes_or_new, captioned, series
from radioeff.progress import rounded
from radioeff.rates.headlines import has_best_point
from radioeff.rates.scan_points import aim_of
from radioeff.rates.variables import APERTURE_MEASURED, ARRAYS, RESOLUTIONS, RESOLUTIONS_BY_ZENITH, TOTAL_MEASURED
from radioeff.units import DAY_S

_MOST_LINES_IN_LEGEND = 12
_FAINTEST_RATE_SHOWN = 1e-5  # as a share of the largest, on a logarithmic axis
_FAINTEST_APERTURE_SHOWN = 1e-3  # the same for the aperture
_ARRAY_STYLES: dict[str, Any] = {
    "particles": series(3, marker=False) | {"linewidth": 1.5},
    "radio": series(4, marker=False) | {"linewidth": 3.5, "zorder": 0.9},  # it stays visible under the curve of both
    "both": {"color": "black"},
}
_BAND_LABEL, _BAND_OPACITY = "systematic band", 0.2
_RESOLUTION_LABELS = {
    "direction": "median error of the direction (°)",
    "core": "median error of the core (m)",
    "energy": "median relative error of the energy",
    "xmax": "median error of Xmax (g/cm²)",
}


def _draw_band(ax: Axes, x: Any, result: xr.Dataset, name: str, colour: str, label: str = _BAND_LABEL) -> None:
    """Shade the systematic band of a result, if it has one."""
    if f"{name}_low" in result:
        low, high = result[f"{name}_low"].values, result[f"{name}_high"].values
        ax.fill_between(x, low, high, color=colour, alpha=_BAND_OPACITY, lw=0, label=label)


@captioned
def rate(result: xr.Dataset, ax: Axes | None = None, *, show: str = "energy") -> Axes:
    """Draw the events per day, the trigger aperture or the number of antennas hit.

    Parameters
    ----------
    result : Dataset
        What `radioeff.rate` gave.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    show : str
        Events by "energy", by "zenith" or "above" each energy; or "aperture" or "hits". With [reconstruction], also a
        resolution by its name, such as "resolution_energy" or "resolution_xmax_by_zenith". With [particles], also
        "efficiency" and "efficiency_by_zenith", for each array alone and for both.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if show in (*RESOLUTIONS, *RESOLUTIONS_BY_ZENITH):
        return _resolution(result, show, ax)
    if show in ("efficiency", "efficiency_by_zenith"):
        return _efficiencies(result, show == "efficiency", ax)
    if show not in ("energy", "zenith", "above", "aperture", "hits"):
        raise InputError(
            'show must be "energy", "zenith", "above", "aperture", "hits", "efficiency", "efficiency_by_zenith" '
            "or the name of a resolution."
        )
    alone = [array for array in ARRAYS if f"aperture_{array}" in result]
    ax, energy = axes_or_new(ax), result["lg_energy"].values
    if show == "aperture":
        aperture = result["aperture_trigger"]
        label = f"{ARRAYS['both']}, all cores" if alone else "all cores"
        ax.errorbar(energy, aperture, result["aperture_trigger_error"], label=label, **series(0))
        ax.plot(energy, aperture * result["fiducial_share"].fillna(0), label="cores in the fiducial area", **series(1))
        _draw_band(ax, energy, result, "aperture_trigger", series(0)["color"])
        ax.set(xlabel=ENERGY_LABEL, ylabel="trigger aperture (km² sr)")
        if APERTURE_MEASURED in result:
            measured, error = result[APERTURE_MEASURED], result[f"{APERTURE_MEASURED}_error"]
            ax.errorbar(energy, measured, error, label="measured", **series(2))
            _draw_band(ax, energy, result, APERTURE_MEASURED, series(2)["color"], "")
        for array in alone:
            ax.plot(energy, result[f"aperture_{array}"], label=ARRAYS[array], **_ARRAY_STYLES[array])
        if alone and (peak := float(aperture.max())) > 0:  # one array may reach far beyond the other
            ax.set_yscale("log")
            ax.set_ylim(max(ax.get_ylim()[0], peak * _FAINTEST_APERTURE_SHOWN), None)
    elif show == "above":
        name = "events_per_day_all_above"
        if name not in result:
            raise InputError("This result holds no events above the grid. Compute the rate again.")
        ax.errorbar(energy, result[name], result[f"{name}_error"], label="with numerical error", **series(0))
        _draw_band(ax, energy, result, name, series(0)["color"])
        ax.set(xlabel=ENERGY_LABEL, ylabel=f"events per day above, up to lg E {float(result['lg_energy_highest']):g}")
        ax.set_yscale("log" if (result[name] > 0).any() else "linear")
    elif show == "hits":
        ax.errorbar(energy, result["mean_hits"], result["mean_hits_error"], **series(0))
        _draw_band(ax, energy, result, "mean_hits", series(0)["color"])
        ax.set(xlabel=ENERGY_LABEL, ylabel="antennas hit by a triggered shower")
    else:
        zenith = np.append(result["zenith_low"], result["zenith_high"][-1])
        edges, other = (energy, "zenith_bin") if show == "energy" else (zenith, "energy_bin")
        label = ARRAYS["both"] if alone else ""
        ax.stairs(result["events_per_day"].sum(other) / np.diff(edges), edges, color="black", lw=1.5, label=label)
        for array in alone:
            events = result[f"events_per_day_{array}"].sum(other) / np.diff(edges)
            ax.stairs(events, edges, baseline=None, label=ARRAYS[array], **_ARRAY_STYLES[array])
        ax.set_xlabel(ENERGY_LABEL if show == "energy" else "zenith angle (°)")
        ax.set_ylabel(f"events per day and {'unit of lg E' if show == 'energy' else 'degree'}")
        title = f"{rounded(result['total_events_per_day'])} events per day, for {result.attrs['flux_model']}"
        if "total_events_per_day_low" in result:
            name = f"events_per_day_by_{show}"
            low, high = (result[f"{name}_{end}"].values / np.diff(edges) for end in ("low", "high"))
            ax.stairs(high, edges, baseline=low, fill=True, color="black", alpha=_BAND_OPACITY, label=_BAND_LABEL)
            least, most = (rounded(result[f"total_events_per_day_{end}"]) for end in ("low", "high"))
            title += f"\n{least} to {most} (systematic)"
        ax.set_title(title, fontsize="medium")
        if (peak := float((result["events_per_day"].sum(other) / np.diff(edges)).max())) > 0:
            ax.set_yscale("log")
            ax.set_ylim(max(ax.get_ylim()[0], peak * _FAINTEST_RATE_SHOWN), None)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    return ax


def _efficiencies(result: xr.Dataset, by_energy: bool, ax: Axes | None) -> Axes:
    """Draw the efficiency of each array and of both: against energy, or against zenith angle near the median energy."""
    if "efficiency_both" not in result:
        raise InputError("This result does not compare two arrays. Add [particles] to the workflow.")
    ax, x, ending = axes_or_new(ax), result["lg_energy"], ""
    if not by_energy:
        result = result.sel(lg_energy=result["threshold_lg_energy_50"].fillna(x[-1]), method="nearest")
        x, ending = (result["zenith_low"] + result["zenith_high"]) / 2, "_by_zenith"
        ax.set_title(f"lg E {float(result['lg_energy']):g}", fontsize="medium")
    for array, words in ARRAYS.items():
        name = f"efficiency_{array}{ending}"
        ax.errorbar(x, result[name], result[f"{name}_error"], label=words, **_ARRAY_STYLES[array])
    ax.set(xlabel=ENERGY_LABEL if by_energy else "zenith angle (°)", ylim=(0, 1.05))
    ax.set_ylabel("efficiency in the fiducial area")
    ax.legend(fontsize="small")
    return ax


def _resolution(result: xr.Dataset, name: str, ax: Axes | None) -> Axes:
    """Draw a median resolution against energy or zenith angle, and mark the places where there is none."""
    if name not in result:
        raise InputError("This result holds no resolutions. Add [reconstruction] to the workflow.")
    ax, by_energy = axes_or_new(ax), name in RESOLUTIONS
    x = (result["lg_energy"] if by_energy else (result["zenith_low"] + result["zenith_high"]) / 2).values
    ax.errorbar(x, result[name], result[f"{name}_error"], label="measured showers", **series(0))
    _draw_band(ax, x, result, name, series(0)["color"])
    if len(missing := x[result[name].isnull().values]):
        near_top = np.full(len(missing), 0.97)
        ax.plot(
            missing, near_top, "x", color=series(1)["color"], transform=ax.get_xaxis_transform(), label="not measured"
        )
    ax.set_xlabel(ENERGY_LABEL if by_energy else "zenith angle (°)")
    ax.set_ylabel(_RESOLUTION_LABELS[name.split("_")[1]])
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    if len(missing) == len(x):  # a scale would suggest values
        ax.set_yticks([])
    ax.legend(fontsize="small")
    return ax


@captioned
def scan(result: xr.Dataset, ax: Axes | None = None, *, show: str = "events") -> Axes:
    """Draw the events per day against the first scanned key, with a line for each combination of the other keys.

    Parameters
    ----------
    result : Dataset
        What `radioeff.scan` gave or wrote.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    show : str
        "events" (the measured ones, if the scan has them), or "accidentals" for the rate of triggers by noise alone.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if show not in ("events", "accidentals"):
        raise InputError('show must be "events" or "accidentals".')
    if show == "accidentals" and not np.any(result.get("accidental_rate_hz", 0) > 0):
        raise InputError("This scan holds no accidental rate. Repeat it, with antenna.snr or antenna.noise_rate_hz.")
    if not result["best"].dims:
        raise InputError("Give a scan with at least one of its keys left as a dimension.")
    ax, aim = axes_or_new(ax), aim_of(result)
    first, *others = map(str, result["best"].dims)
    if result[first].dtype.kind in "if":
        result = result.sortby(first)
    key_values, lines = result[first].values.tolist(), list(np.ndindex(result["best"].shape[1:]))
    for number, index in enumerate(lines):
        line = result.isel(dict(zip(others, index, strict=True)))
        label = (
            ", ".join(f"{key} = {line[key].values}" for key in others) if len(lines) <= _MOST_LINES_IN_LEGEND else ""
        )
        rates = line[aim].values if show == "events" else line["accidental_rate_hz"].values * DAY_S
        errors = line[f"{aim}_error"].values if show == "events" else None
        ax.errorbar(key_values, rates, errors, label=label, **series(number))
        if show == "events":
            colour = series(number)["color"]
            _draw_band(ax, key_values, line, aim, colour, "" if number else _BAND_LABEL)
        for best in np.flatnonzero(line["best"].values & has_best_point(result)):
            ax.plot(key_values[best], rates[best], "*", ms=15, mfc="none", mec="black", label="best")
    if show == "accidentals":
        ax.set(xlabel=first, ylabel="accidental triggers per day", yscale="log")
    else:
        counted = "measured events" if aim == TOTAL_MEASURED else "events"
        ax.set(xlabel=first, ylabel=f"{counted} per day, for {result.attrs['flux_model']}", ylim=(0, None))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


@captioned
def layouts(result: xr.Dataset, ax: Axes | None = None, *, which: str = "optimised") -> Axes:
    """Draw a layout within the allowed area, before or after the optimisation.

    Parameters
    ----------
    result : Dataset
        What `radioeff.optimise` gave.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    which : str
        "given", "hexagonal" or "optimised".

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if which not in result["layout"].values:
        raise InputError(f"which must be one of: {', '.join(result['layout'].values)}.")
    ax = axes_or_new(ax)
    chosen, fixed = result.sel(layout=which), result["fixed"].values
    allowed_area = shapely.geometry.shape(json.loads(result.attrs["area"]))
    plot_polygon(allowed_area, ax, add_points=False, facecolor="0.93", edgecolor="0.5")
    ax.plot(chosen["east"][~fixed], chosen["north"][~fixed], "o", ms=3.5, color=series(2)["color"], label="free")
    if fixed.any():
        ax.plot(chosen["east"][fixed], chosen["north"][fixed], "s", ms=3.5, mfc="white", mec="black", label="fixed")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, fontsize="small", frameon=False)
    # All layouts get the same limits, so that their plots can be compared.
    all_positions_m = np.column_stack([result[axis].values.ravel() for axis in ("east", "north")])
    ax.update_datalim(all_positions_m[np.isfinite(all_positions_m[:, 0])])
    unit = "" if chosen["objective"].attrs["units"] == "d-1" else " km² sr"
    ax.set_title(f"{which}: {rounded(chosen['objective'])}{unit}\n{result.attrs['aim']}", fontsize="medium")
    ax.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    return ax
