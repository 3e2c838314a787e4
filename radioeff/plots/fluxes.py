"""Plots of a flux."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from radioeff.plots.style import (
    ENERGY_LABEL,
    axes_or_new,
    captioned,
    series,
    single,
)


@captioned
def flux(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """E³ J(E) of a measured flux, or the events that a model leads one to expect.

    Parameters
    ----------
    table : Dataset
        The result of `radioeff.flux` or `radioeff.expected_events`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = axes_or_new(ax)
    (_draw_flux if "flux_low" in single(table) else _draw_expected_events)(table, ax)
    ax.set(xlabel=ENERGY_LABEL)
    ax.legend(fontsize="small")
    return ax


def _draw_flux(table: xr.Dataset, ax: Axes) -> None:
    energy = table["lg_energy"].values
    cubed, half_width = 10 ** (3 * energy), table["lg_energy_high"].values - energy
    values = cubed * table["flux"].values
    errors = [values - cubed * table["flux_low"].values, cubed * table["flux_high"].values - values]
    seen = np.where(values > 0, values, np.nan)
    ax.errorbar(energy, seen, errors, half_width, "ko", ms=4, label="with 68 % Poisson interval")
    if "flux_numerical_error" in table and (table["flux_numerical_error"] > 0).any():
        error = cubed * table["flux_numerical_error"].values
        ax.bar(energy, 2 * error, half_width, seen - error, color="0.75", label="numerical error")
    limits = cubed * table["flux_upper_limit"].values
    if np.isfinite(limits).any():
        colour = series(1)["color"]
        ax.errorbar(
            energy, limits, 0.25 * limits, half_width, "none", uplims=True, color=colour, label="90 % upper limit"
        )
    low, high = ax.dataLim.intervaly
    if 0 < low <= high < np.inf:
        ax.set(yscale="log", ylim=(low / 2, high * 5))
    ax.set(ylabel="E³ J (eV² km⁻² sr⁻¹ yr⁻¹)")


def _draw_expected_events(table: xr.Dataset, ax: Axes) -> None:
    events, low, high = (table[name].values for name in ("events", "lg_energy_low", "lg_energy_high"))
    total, yearly = events.sum(), float(table["events_per_year"].sum())
    label = f"{total:,.{0 if total >= 100 else 1}f} in all, {yearly:,.{0 if yearly >= 100 else 1}f} a year of live time"
    ax.bar(low, events, high - low, align="edge", color="0.85", edgecolor="black", lw=0.8, label=label)
    if (events > 0).any():
        ax.set(yscale="log", ylim=(events[events > 0].min() / 3, events.max() * 4))
    ax.set(ylabel="expected selected events per bin")
