"""Plot a measured flux J(E), or the events that are expected from a model flux."""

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

_ARROW_LENGTH = 0.25  # as a share of the upper limit
_SYSTEMATIC = "systematic: range of the variations"


@captioned
def flux(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw E³ J(E) for a measured flux, or the number of events in each bin for a model flux.

    Parameters
    ----------
    table : Dataset
        The result of `radioeff.flux` or `radioeff.expected_events`. A spectrum that `flux` was given is drawn too.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    ax = axes_or_new(ax)
    if "flux_low" in single(table):
        _draw_flux(table, ax)
    else:
        _draw_expected_events(table, ax)
    ax.set(xlabel=ENERGY_LABEL)
    ax.legend(fontsize="small")
    return ax


def _draw_flux(table: xr.Dataset, ax: Axes) -> None:
    """Draw the flux times E³, which makes a steep spectrum nearly flat. Empty bins get an upper limit."""
    energy = table["lg_energy"].values
    energy_cubed, half_width = 10 ** (3 * energy), table["lg_energy_high"].values - energy
    values = energy_cubed * table["flux"].values
    errors = [values - energy_cubed * table["flux_low"].values, energy_cubed * table["flux_high"].values - values]
    measured = np.where(values > 0, values, np.nan)
    ax.errorbar(energy, measured, errors, half_width, "ko", ms=4, label="with 68 % Poisson interval")
    if "flux_numerical_error" in table and (table["flux_numerical_error"] > 0).any():
        error = energy_cubed * table["flux_numerical_error"].values
        ax.bar(energy, 2 * error, half_width, measured - error, color="0.75", label="numerical error")
    if "flux_systematic_low" in table:
        has_band = np.isfinite(table["flux_systematic_high"]) & (table["flux"] > 0)
        least, most = (energy_cubed * table[f"flux_systematic_{end}"].where(has_band).values for end in ("low", "high"))
        colour = series(3)["color"]
        ax.bar(energy, most - least, 2 * half_width, least, color=colour, alpha=0.3, zorder=0, label=_SYSTEMATIC)
    if "reference_flux" in table:
        # A file's name is plain text, even with a dollar sign or a leading underscore.
        name = "spectrum: " + table.attrs.get("reference_spectrum", "given").replace("$", r"\$")
        ax.plot(energy, energy_cubed * table["reference_flux"].values, ".-", color=series(2)["color"], label=name)
    limits = energy_cubed * table["flux_upper_limit"].values
    if np.isfinite(limits).any():
        colour = series(1)["color"]
        ax.errorbar(
            energy,
            limits,
            _ARROW_LENGTH * limits,
            half_width,
            "none",
            uplims=True,
            color=colour,
            label="90 % upper limit",
        )
    low, high = ax.dataLim.intervaly
    if 0 < low <= high < np.inf:
        ax.set(yscale="log", ylim=(low / 2, high * 5))
    ax.set(ylabel="E³ J (eV² km⁻² sr⁻¹ yr⁻¹)")


def _draw_expected_events(table: xr.Dataset, ax: Axes) -> None:
    """Draw a bar for each energy bin, and give the totals in the legend."""
    events, low, high = (table[name].values for name in ("events", "lg_energy_low", "lg_energy_high"))
    total, yearly = events.sum(), float(table["events_per_year"].sum())
    label = f"{total:,.{0 if total >= 100 else 1}f} in all, {yearly:,.{0 if yearly >= 100 else 1}f} a year of live time"
    ax.bar(low, events, high - low, align="edge", color="0.85", edgecolor="black", lw=0.8, label=label)
    if "events_low" in table:
        errors = [events - table["events_low"].values, table["events_high"].values - events]
        ax.errorbar(table["lg_energy"].values, events, errors, fmt="none", color="black", capsize=3, label=_SYSTEMATIC)
    if (events > 0).any():
        ax.set(yscale="log", ylim=(events[events > 0].min() / 3, events.max() * 4))
    ax.set(ylabel="expected selected events per bin")
