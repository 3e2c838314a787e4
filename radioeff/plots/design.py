"""Plot the results that help to plan an array: event rates, parameter scans and optimised layouts."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from radioeff.errors import InputError
from radioeff.plots.style import ENERGY_LABEL, axes_or_new, captioned, series

_MOST_LINES_IN_LEGEND = 12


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
        Events by "energy" or by "zenith"; or "aperture" or "hits".

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if show not in ("energy", "zenith", "aperture", "hits"):
        raise InputError('show must be "energy", "zenith", "aperture" or "hits".')
    ax, energy = axes_or_new(ax), result["lg_energy"].values
    if show == "aperture":
        aperture = result["aperture_trigger"]
        ax.errorbar(energy, aperture, result["aperture_trigger_error"], label="all cores", **series(0))
        ax.plot(energy, aperture * result["fiducial_share"].fillna(0), label="cores in the fiducial area", **series(1))
        ax.set(xlabel=ENERGY_LABEL, ylabel="trigger aperture (km² sr)")
        ax.legend(fontsize="small")
    elif show == "hits":
        ax.errorbar(energy, result["mean_hits"], result["mean_hits_error"], **series(0))
        ax.set(xlabel=ENERGY_LABEL, ylabel="antennas hit by a triggered shower")
    else:
        zenith = np.append(result["zenith_low"], result["zenith_high"][-1])
        edges, other = (energy, "zenith_bin") if show == "energy" else (zenith, "energy_bin")
        ax.stairs(result["events_per_day"].sum(other) / np.diff(edges), edges, color="black", lw=1.5)
        ax.set_xlabel(ENERGY_LABEL if show == "energy" else "zenith angle (°)")
        ax.set_ylabel(f"events per day and {'unit of lg E' if show == 'energy' else 'degree'}")
        total = float(result["total_events_per_day"])
        ax.set_title(f"{float(f'{total:.3g}'):g} events per day, for {result.attrs['flux_model']}", fontsize="medium")
    ax.set_ylim(bottom=0)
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
        "events", or "accidentals" for the rate of triggers by noise alone.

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
    ax = axes_or_new(ax)
    first, *others = map(str, result["best"].dims)
    if result[first].dtype.kind in "if":
        result = result.sortby(first)
    key_values, lines = result[first].values.tolist(), list(np.ndindex(result["best"].shape[1:]))
    for number, index in enumerate(lines):
        line = result.isel(dict(zip(others, index, strict=True)))
        label = (
            ", ".join(f"{key} = {line[key].values}" for key in others) if len(lines) <= _MOST_LINES_IN_LEGEND else ""
        )
        rates = line["total_events_per_day" if show == "events" else "accidental_rate_hz"].values
        errors = line["total_events_per_day_error"].values if show == "events" else None
        ax.errorbar(key_values, rates, errors, label=label, **series(number))
        for best in np.flatnonzero(line["best"].values):
            ax.plot(key_values[best], rates[best], "*", ms=15, mfc="none", mec="black", label="best")
    if show == "accidentals":
        ax.set(xlabel=first, ylabel="accidental triggers (Hz)", yscale="log")
    else:
        ax.set(xlabel=first, ylabel=f"events per day, for {result.attrs['flux_model']}", ylim=(0, None))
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
    import shapely.geometry
    from shapely.plotting import plot_polygon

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
    unit = "events per day" if chosen["objective"].attrs["units"] == "d-1" else "km² sr"
    ax.set_title(f"{which}: {float(chosen['objective']):.3g} {unit}", fontsize="medium")
    ax.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    return ax
