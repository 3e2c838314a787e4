"""Comparing the model's efficiency with that of simulated showers. flags.py has the comparison with yes/no flags.

With counts of trials, a shower's simulated efficiency is the share of its trials, each with other noise, in which the
array triggered. As in section 6 of Lenok and Schröder, arXiv:2208.07233, showers of equal simulated efficiency form a
group, which is described by the mean and the 16th and 84th percentiles of the model's efficiencies.
"""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radioeff.calibration.flags import TRIGGERED, WEIGHT, compare_flags, holds_flags, predict
from radioeff.calibration.library import DETECTIONS, SHOWER, SIGNAL, TRIALS, read_counts, read_names, showers_in
from radioeff.calibration.simulations import holds_simulations, rows_in, table_of
from radioeff.diagnostics.tested_range import validation_warnings
from radioeff.diagnostics.unused_keys import unused_by
from radioeff.engine.engine import Engine
from radioeff.errors import InputError, keeps_warnings, short_list, warn, warn_all
from radioeff.formats.layouts import cores
from radioeff.formats.layouts.cores import CoreFrame
from radioeff.formats.layouts.layout import find_antennas
from radioeff.formats.sections import plain
from radioeff.formats.tables import events
from radioeff.formats.tables.assignment import ColumnMap
from radioeff.formats.tables.reading import Dialect, Need, TableLike, table_of_arrays
from radioeff.formats.tables.table import Table
from radioeff.labels import Declaration, Place, placed
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.model.geometry import Showers
from radioeff.numeric_types import Floats, Ints
from radioeff.showers.efficiency import MASS, read_filled_xmax_g_cm2, read_showers
from radioeff.workflow.resolved import Workflow

# The columns of a table with a row per shower.
_NEEDED: list[Need] = [events.ANY_ENERGY, events.ANY_ZENITH, events.ANY_AZIMUTH, (TRIGGERED, DETECTIONS)]
_CORE = [*cores.FIRST_COORDINATE, *cores.SECOND_COORDINATE, *cores.THIRD_COORDINATES]
_OPTIONAL = [events.XMAX, MASS, TRIALS, WEIGHT, SHOWER, *_CORE]

FULL_EFFICIENCY = 0.98
# With more distinct simulated efficiencies than this, they are grouped in steps of 1 / _COARSE_STEPS.
_MOST_GROUPS = 41
_COARSE_STEPS = 20
# The table has a row for each group of showers with one simulated efficiency.
_GROUPS = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        ("showers", "1", "showers in the group"),
        ("model_mean", "1", "mean model efficiency"),
        ("model_low", "1", "16th percentile of the model efficiencies"),
        ("model_high", "1", "84th percentile of the model efficiencies"),
        ("predicted_full", "1", "showers predicted at 98 % or more"),
        ("share_really_full", "1", "share of them simulated at 98 % or more"),
    ),
    not_in_table=[
        ("simulated", "1", "simulated efficiency"),
        ("shower", "1", "name of the shower"),
        ("shower_simulated", "1", "share of trials that triggered"),
        ("shower_model", "1", "model efficiency"),
    ],
)


@keeps_warnings
def validate(
    workflow: WorkflowLike,
    source: TableLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: ColumnMap | None = None,
    azimuth_convention: str | None = None,
    frame: str | None = None,
    origin: tuple[float, float] | None = None,
    **read_options: Any,
) -> xr.Dataset:
    """Compare the model's efficiency with that of simulated showers.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    source : path or table
        A table of showers with a yes/no flag, or with detections and trials; or simulations, with `noise=` unless the
        workflow has an [antenna], which their traces then pass.
    encoding : str, optional
        The table's code page, if it is not UTF.
    decimal : str, optional
        The table's decimal mark, if its numbers leave that open.
    columns : dict, optional
        Which column holds what, by header or by number from 1, and with a unit if the header has none:
        {"zenith": "ZE [rad]", "energy": "3 [EeV]"}.
    azimuth_convention : str, optional
        A table's: "ours" (from east, counter-clockwise), "compass" or "corsika". By default, what the table states.
    frame : str, optional
        The coordinate frame of the cores, where their headers leave it open: "enu", "magnetic", "geodetic" or "ecef".
    origin : (float, float), optional
        Latitude and longitude of the layout's east = north = 0, for global cores and a layout in local coordinates.
    **read_options
        Passed to `read_simulations`, where `source` holds simulations. `progress=True` also serves a long table.

    Returns
    -------
    Dataset
        `shower_model` and `shower_simulated` by shower. For flags, `model` and `simulated` in bins of energy and of
        zenith angle, with `brier_score` and `agreement`. Otherwise, the model's efficiency in groups of equal
        simulated efficiency.
    """
    workflow = load_workflow(workflow)
    warn_all([*workflow.warnings, *workflow.layout.warnings, *unused_by("validate", workflow)])
    dialect = Dialect(encoding, decimal, columns)
    read_options["band_mhz"] = plain(read_options.get("band_mhz"))
    if holds_simulations(source):
        read_options["band_mhz"] = read_options["band_mhz"] or workflow.footprint.band
        read_options["antenna"] = workflow if workflow.receiver else None
    rows = rows_in(source, read_options, dialect, azimuth_convention, frame, origin, needs_noise=True)
    if isinstance(rows, xr.Dataset) and "hits" in rows:
        comparison = _compare_library(workflow, rows)
    else:
        table, convention = table_of(rows, _NEEDED, dialect, _OPTIONAL), azimuth_convention or ""
        comparison = _compare_table(workflow, table, convention, CoreFrame(frame, origin), read_options.get("progress"))
    return comparison.assign_attrs(
        fingerprint=workflow.fingerprint, constants=workflow.standing_summary, standing=json.dumps(workflow.standing)
    )


def _compare_table(
    workflow: Workflow, table: Table, convention: str, cores: CoreFrame, progress: bool | None
) -> xr.Dataset:
    """Compare with a table that has a row per shower, with whether or how often it triggered the workflow's array.

    `convention` is that of the table's azimuths, and `cores` gives the frame of its core positions.
    """
    if table.find(SIGNAL) is not None:
        raise InputError(
            f"{table.path} has a row per antenna. validate needs a row per shower, or the simulations themselves."
        )
    if workflow.host:
        warn(
            "The table is compared with the probability that both the particle array and the antennas trigger. "
            "If it tells of the antennas alone, set particles = false at the top of the workflow."
        )
    if holds_flags(table):
        return compare_flags(workflow, table, convention, cores, progress)
    detections, trials = read_counts(table)
    if weight_columns := table.candidates(WEIGHT):
        warn(f"'{table.headers[weight_columns[0]]}' has no effect: weights apply to yes/no flags, not to counts.")
    showers = read_showers(workflow, table, convention, cores, read_filled_xmax_g_cm2(table))
    predicted = predict(workflow.detector, workflow.method, showers, progress)
    return _compared(workflow, read_names(table), showers, detections / trials, predicted)


def _compare_library(workflow: Workflow, library: xr.Dataset) -> xr.Dataset:
    """Compare with simulations that have a row per shower and antenna, and `hits` as row × trial.

    Each shower keeps its own antennas and site. The footprint, detection curve and trigger are the workflow's.
    """
    if workflow.receiver and "channel_signal_uv_m" not in library:
        raise InputError(
            "These trials did not pass the workflow's antenna. Read the simulations with antenna=workflow."
        )
    if (band := workflow.footprint.band) and tuple(library.attrs.get("band_mhz", band)) != band:
        raise InputError(f"The workflow's band is {band[0]:g} to {band[1]:g} MHz. Read the simulations in that band.")
    if workflow.host:
        warn("[particles] has no effect here: simulated traces test only the antennas.")
    table = table_of_arrays(library, "simulations")
    all_hits, rows, left_out = library["hits"].values, [], []
    random = np.random.default_rng(workflow.method.seed)
    for simulated in showers_in(table, workflow.site):
        detector = replace(workflow.radio_alone.with_antennas(simulated.antennas_m), site=simulated.site)
        if detector.trigger.counts_stations:
            antenna_names = library["antenna"].values[simulated.rows].tolist()
            detector = replace(detector, station=_stations(workflow, antenna_names))
        try:
            if math.isnan(simulated.shower.xmax_g_cm2):
                raise InputError("It has no Xmax.")
            predicted = float(Engine(detector, workflow.method).showers(simulated.shower)[0])
        except InputError as error:
            left_out.append(f"{simulated.name} ({error})")
            continue
        # The trials were made with every antenna working, so the workflow's uptime is applied to them here.
        hits = all_hits[simulated.rows].T
        working = random.random(hits.shape) < detector.response.uptime
        fired = detector.trigger.fired(np.logical_and(hits, working), detector.antennas_m, detector.station)
        # Nor do the simulations know the conditions on a shower, such as the site's horizon.
        fired = fired & (random.random(len(fired)) < detector.conditions_probability(simulated.shower))
        rows.append((simulated.name, simulated.shower, fired.mean(), predicted))
    if left_out:
        warn(f"The model cannot predict {len(left_out)} shower(s), which are left out: {short_list(left_out, 3)}")
    if not rows:
        raise InputError("No shower is left to compare.")
    names, showers, shares, predictions = map(np.array, zip(*rows, strict=True))
    comparison = _compared(workflow, names.tolist(), Showers(*showers.T), shares, predictions)
    return comparison.assign_attrs(noise=library.attrs.get("noise", ""))


def _stations(workflow: Workflow, names: list[str]) -> Ints:
    """Return the station of each named antenna, numbered from 0, as the workflow's layout gives it."""
    try:
        stations = np.array(workflow.layout.stations)[find_antennas(workflow.layout, names)]
    except KeyError as error:
        raise InputError(
            f"A trigger on stations needs the layout's antenna names, but the simulations have {error.args[0]}."
        ) from None
    return np.unique_inverse(stations).inverse_indices


def _compared(
    workflow: Workflow, names: list[str], showers: Showers, simulated: Floats, predicted: Floats
) -> xr.Dataset:
    """Group the showers by simulated efficiency, and return the model's efficiency by group and by shower."""
    warn_all(validation_warnings(workflow, showers))
    label = simulated if len(np.unique(simulated)) <= _MOST_GROUPS else (simulated * _COARSE_STEPS).round()
    groups = [label == value for value in np.unique(label)]
    low, high = np.array([np.percentile(predicted[group], [16, 84]) for group in groups]).T
    full = predicted >= FULL_EFFICIENCY
    variables = {
        **_GROUPS.along(
            "simulated",
            simulated=[simulated[group].mean() for group in groups],
            showers=[group.sum() for group in groups],
            model_mean=[predicted[group].mean() for group in groups],
            model_low=low,
            model_high=high,
        ),
        **_GROUPS.along("shower", shower=np.array(names, object), shower_simulated=simulated, shower_model=predicted),
        **_GROUPS.along(
            (),
            predicted_full=full.sum(),
            share_really_full=np.mean(simulated[full] >= FULL_EFFICIENCY) if full.any() else np.nan,
        ),
    }
    return xr.Dataset(variables, attrs={"statistic": workflow.method.statistic, **_GROUPS.attributes})
