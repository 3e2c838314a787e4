"""Comparing the model with a simulation that says of each shower only whether it triggered: yes or no.

That answer is the shower's flag, counted as 1 or 0. The model gives the probability p that the flag is 1. In a bin of
energy or of zenith angle, the mean flag is the simulated efficiency, and the mean p is the model's. Shower by shower,
the two are compared by the mean of (p − flag)², which is known as the Brier score.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radioeff.calibration.library import DETECTIONS, TRIALS, read_names
from radioeff.cosmic_rays.composition import IRON, PROTON, Gumbel, field_factor
from radioeff.diagnostics.tested_range import validation_warnings
from radioeff.errors import InputError, short_list, warn, warn_all
from radioeff.formats.layouts.cores import CoreFrame
from radioeff.formats.tables import events
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.table import Table
from radioeff.hpc.workers import in_threads
from radioeff.labels import Declaration, Place, placed
from radioeff.model.conditions import Primary
from radioeff.model.detector import Detector
from radioeff.model.geometry import Showers
from radioeff.model.trigger import Method
from radioeff.numeric_types import Bools, Floats
from radioeff.showers.efficiency import MASS, ShowerTask, compute_showers, read_filled_xmax_g_cm2, read_showers
from radioeff.workflow.resolved import Workflow

# The header "detected" is not among these: it belongs to DETECTIONS, which is a flag in a table without trials.
TRIGGERED = Column("triggered", "triggered trigger trig flag triggerflag istriggered isdetected passed fired")
WEIGHT = Column("weight", "weight weights eventweight showerweight")
# The model's decision is "triggered" from this probability on.
DECISION_PROBABILITY = 0.5
# The narrowest of these bin widths is used that gives neither too many bins, nor too few showers in an average bin.
_BIN_WIDTHS = {"lg_energy": (0.1, 0.2, 0.5, 1.0), "zenith": (1.0, 2.0, 5.0, 10.0, 30.0)}
_MOST_BINS, _LEAST_SHOWERS_PER_BIN = 16, 20
# Rounding to this many decimals keeps a value on a bin's edge, such as 17.2, from falling into the bin below.
_EDGE_DECIMALS = 9
_QUANTILES = 5  # equally probable values that stand for a primary's distribution of Xmax

# The table has a row for each bin, and each row repeats the totals.
_FLAGS = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        ("by", "1", "quantity that is binned: lg_energy or zenith"),
        ("lg_energy_from", "1", "lower end of lg(E / eV)"),
        ("lg_energy_to", "1", "upper end of lg(E / eV)"),
        ("zenith_from", "deg", "lower end of the zenith angle"),
        ("zenith_to", "deg", "upper end of the zenith angle"),
        ("showers", "1", "showers in the bin"),
        ("simulated", "1", "share of the showers that triggered"),
        ("simulated_low", "1", "lower end of its 68 % binomial interval"),
        ("simulated_high", "1", "upper end of its 68 % binomial interval"),
        ("model", "1", "mean model efficiency"),
        ("simulated_total", "1", "share of all showers that triggered"),
        ("model_total", "1", "mean model efficiency of all showers"),
        ("brier_score", "1", "mean of (p − flag)²"),
        ("brier_score_expected", "1", "mean of p (1 − p), which is the score to expect if every p is right"),
        ("agreement", "1", "share of the showers whose flag is the more probable one in the model"),
    ),
    not_in_table=[
        ("centre", "1", "mean of the binned quantity: lg(E / eV), or degrees"),
        ("shower", "1", "name of the shower"),
        ("shower_lg_energy", "1", "lg(E / eV)"),
        ("shower_zenith", "deg", "zenith angle"),
        ("shower_weight", "1", "weight of the shower"),
        ("shower_simulated", "1", "1 if the shower triggered, and else 0"),
        ("shower_model", "1", "model efficiency"),
    ],
)


def compare_flags(
    workflow: Workflow, table: Table, convention: str, cores: CoreFrame, progress: bool | None = None
) -> xr.Dataset:
    """Compare with a table that has a row per shower, with whether it triggered the workflow's array.

    `convention` is that of the table's azimuths, and `cores` gives the frame of its core positions.
    """
    flags, weights = _read_flags(table), _read_weights(table)
    xmax_g_cm2, masses = _possible_primaries(workflow, table)
    showers = read_showers(workflow, table, convention, cores, xmax_g_cm2)
    warn_all(validation_warnings(workflow, showers))
    # A share of flags estimates the mean of the detection probability, and not its mode.
    method = replace(workflow.method, averaged=True, uncertainty=False)
    p_by_xmax = _predicted(workflow, method, showers, masses, progress)
    if table.find(events.XMAX) is None and table.find(MASS) is None:
        _warn_of_assumed_xmax(workflow, table, np.average(p_by_xmax, axis=1, weights=weights))
    p = p_by_xmax.mean(axis=0)

    variables = {
        **_bins(showers, flags, p, weights),
        **_totals(flags, p, weights),
        **_FLAGS.along(
            "shower",
            shower=np.array(read_names(table), object),
            shower_lg_energy=showers.lg_energy,
            shower_zenith=showers.zenith_deg,
            shower_weight=weights,
            shower_simulated=flags.astype(float),
            shower_model=p,
        ),
    }
    weight_index = table.find(WEIGHT)
    weight_column = "" if weight_index is None else table.headers[weight_index]
    return xr.Dataset(
        variables, attrs={"statistic": method.statistic, "weight_column": weight_column, **_FLAGS.attributes}
    )


def holds_flags(table: Table) -> bool:
    """Tell whether the table is read as flags. If it has counts too, they are used unless the user names the flag."""
    if _is_chosen(table, TRIGGERED):
        return True
    return not (_is_chosen(table, TRIALS) or (table.candidates(DETECTIONS) and table.candidates(TRIALS)))


def _is_chosen(table: Table, column: Column) -> bool:
    """Tell whether the user has assigned one of the table's columns to this quantity."""
    return column.label in table.assigned and bool(table.candidates(column))


def _read_flags(table: Table) -> Bools:
    """Return whether each shower triggered."""
    column = table.first_of(TRIGGERED, DETECTIONS) or TRIGGERED
    found = sorted([*table.candidates(TRIGGERED), *table.candidates(DETECTIONS)])
    if len(found) > 1 and not _is_chosen(table, column):
        table.ask(TRIGGERED, found)
    index = table.index(column)
    try:
        return table.flags(index)
    except InputError as error:
        advice = table.statement({"detections": table.headers[index], "trials": "HEADER"})
        raise InputError(f"{error} If it is a count, the table needs both detections and trials: {advice}.") from None


def _read_weights(table: Table) -> Floats:
    """Return each shower's weight, which is 1 in a table without weights."""
    if (index := table.find(WEIGHT)) is None:
        return np.ones(len(table))
    weights = table.quantity(WEIGHT)
    table.require(weights >= 0, index, "0 or more")
    if not weights.any():
        raise InputError(
            f"{table.path}: {table.headers[index]} is 0 for every shower. "
            f"Correct it, or leave it unread with {table.option_for(WEIGHT, '')}."
        )
    return weights


def _possible_primaries(workflow: Workflow, table: Table) -> tuple[Floats, Floats]:
    """Return equally probable pairs of Xmax and mass number, each as value × shower. A shower's p is their mean.

    A table that gives Xmax leaves one value. Otherwise Xmax follows the distribution for the table's mass, or for both
    protons and iron if the grid's Xmax is "auto". Failing all that, every shower gets the values of the grid.
    """
    masses = None
    if (index := table.find(MASS)) is not None:
        masses = table.quantity(MASS)
        wanted = f"a mass number from {PROTON} (proton) to {IRON} (iron)"
        table.require((masses >= PROTON) & (masses <= IRON), index, wanted)
    given = np.full((1, len(table)), float(PROTON)) if masses is None else masses[None, :]
    if table.find(events.XMAX) is not None:
        return read_filled_xmax_g_cm2(table)[None, :], given
    if masses is None and workflow.settings.grid.xmax_g_cm2 != "auto":
        xmax_g_cm2 = np.repeat(workflow.grid.xmax[:, None], len(table), axis=1)
        return xmax_g_cm2, np.broadcast_to(given, xmax_g_cm2.shape)
    choices = np.outer([PROTON, IRON], np.ones(len(table))) if masses is None else given
    lg_energy = events.read_lg_energy(table)
    xmax_g_cm2 = np.vstack([Gumbel.of(row, lg_energy).typical_values_g_cm2(_QUANTILES) for row in choices])
    return xmax_g_cm2, np.repeat(choices, _QUANTILES, axis=0)


def predict(detector: Detector, method: Method, showers: Showers, progress: bool | None) -> Floats:
    """Return the model's efficiency, in the showers' shape."""
    with in_threads() as workers:
        return compute_showers(ShowerTask(detector, method), showers, workers, progress)["efficiency"].astype(float)


def _predicted(workflow: Workflow, method: Method, showers: Showers, masses: Floats, progress: bool | None) -> Floats:
    """Return the model's p for showers of these masses. A primary's weaker field acts as a higher threshold."""
    if (masses == PROTON).all():
        return predict(workflow.detector, method, showers, progress)
    p, parameters = np.empty(masses.shape), np.array(np.broadcast_arrays(*showers))
    for mass in np.unique(masses):
        detector = workflow.detector.for_primary(Primary(float(mass), float(field_factor(mass))))
        chosen = masses == mass
        p[chosen] = predict(detector, method, Showers(*parameters[:, chosen]), progress)
    return p


def _warn_of_assumed_xmax(workflow: Workflow, table: Table, efficiency_by_xmax: Floats) -> None:
    """Warn that the grid's Xmax stands in for the showers' own, and say how much its values differ in effect."""
    values = short_list(f"{xmax:g}" for xmax in workflow.grid.xmax)
    if workflow.settings.grid.xmax_g_cm2 == "auto":
        of_protons, of_iron = efficiency_by_xmax.reshape(2, -1).mean(axis=1)
        assumption = (
            f"each shower's p is the mean for protons and iron. Taken singly, these give a total efficiency of "
            f"{of_protons:.3g} and {of_iron:.3g}. A column mass would tell them apart."
        )
    elif len(efficiency_by_xmax) == 1:
        assumption = f"every shower gets grid.xmax_g_cm2, {values} g/cm²."
    else:
        assumption = (
            f"each shower's p is the mean over grid.xmax_g_cm2: {values} g/cm². Taken singly, these give a total "
            f"efficiency of {efficiency_by_xmax.min():.3g} to {efficiency_by_xmax.max():.3g}."
        )
    advice = table.option_for(events.XMAX, "HEADER")
    warn(f"{table.path.name} has no column xmax, so {assumption} If it has one, name it: {advice}.")


def _totals(flags: Bools, p: Floats, weights: Floats) -> dict[str, Any]:
    """Return the weighted means over all showers."""
    by_shower = {
        "simulated_total": flags,
        "model_total": p,
        "brier_score": (p - flags) ** 2,
        "brier_score_expected": p * (1 - p),
        "agreement": (p >= DECISION_PROBABILITY) == flags,
    }
    return _FLAGS.along((), **{name: np.average(values, weights=weights) for name, values in by_shower.items()})


def _bins(showers: Showers, flags: Bools, p: Floats, weights: Floats) -> dict[str, Any]:
    """Return both efficiencies in bins of energy, followed by bins of zenith angle. Empty bins are left out.

    A bin of one quantity holds the whole range of the other. Showers of weight 0 are in no bin.
    """
    counted = weights > 0
    flags, p, weights = flags[counted], p[counted], weights[counted]
    quantities = {
        "lg_energy": np.asarray(showers.lg_energy)[counted],
        "zenith": np.asarray(showers.zenith_deg)[counted],
    }
    edges = {name: bin_edges(values, _BIN_WIDTHS[name]) for name, values in quantities.items()}
    whole_ranges = {f"{name}_from": ends[0] for name, ends in edges.items()}
    whole_ranges |= {f"{name}_to": ends[-1] for name, ends in edges.items()}
    rows = []
    for name, values in quantities.items():
        bin_of_shower = np.digitize(values.round(_EDGE_DECIMALS), edges[name][1:-1])
        for number in np.unique(bin_of_shower):
            inside = bin_of_shower == number
            simulated = float(np.average(flags[inside], weights=weights[inside]))
            low, high = binomial_interval(simulated, weights[inside])
            rows.append(
                whole_ranges
                | {
                    "by": name,
                    f"{name}_from": edges[name][number],
                    f"{name}_to": edges[name][number + 1],
                    "centre": np.average(values[inside], weights=weights[inside]),
                    "showers": inside.sum(),
                    "simulated": simulated,
                    "simulated_low": low,
                    "simulated_high": high,
                    "model": np.average(p[inside], weights=weights[inside]),
                }
            )
    return _FLAGS.along("bin", **{name: np.array([row[name] for row in rows]) for name in rows[0]})


def bin_edges(values: Floats, widths: tuple[float, ...]) -> Floats:
    """Return the edges of bins that cover the values, at multiples of the first of `widths` that is wide enough.

    A bin includes its lower edge. The last one also includes its upper edge, where a few values would else stand alone.
    """
    most_bins = min(_MOST_BINS, len(values) / _LEAST_SHOWERS_PER_BIN)
    for width in widths:
        numbers = np.floor((values.round(_EDGE_DECIMALS) / width).round(_EDGE_DECIMALS + 2))
        if len(np.unique(numbers)) <= most_bins:
            break
    edges: Floats = (np.arange(numbers.min(), numbers.max() + 2) * width).round(_EDGE_DECIMALS)
    last_values = values[numbers == numbers.max()].round(_EDGE_DECIMALS)
    few_on_the_edge = len(last_values) < _LEAST_SHOWERS_PER_BIN and (last_values == edges[-2]).all()
    return edges[:-1] if few_on_the_edge and len(edges) > 2 else edges


def binomial_interval(share: float, weights: Floats) -> tuple[float, float]:
    """Return the 68 % interval of a share of showers that have these weights.

    It is the score interval of Wilson, J. Am. Stat. Assoc. 22, 209 (1927), for one standard deviation. Unlike
    √(share (1 − share) / n), it keeps a width where all showers trigger, or none. For n it takes the effective number
    of showers, (Σ w)² / Σ w² (Kish, Survey Sampling, 1965).
    """
    relative = weights / weights.max()  # a weight from a flux can be too small to square
    count = relative.sum() ** 2 / (relative**2).sum()
    middle = (count * share + 1 / 2) / (count + 1)
    half_width = np.sqrt(count * share * (1 - share) + 1 / 4) / (count + 1)
    return float(np.clip(middle - half_width, 0, share)), float(np.clip(middle + half_width, share, 1))
