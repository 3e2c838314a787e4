"""The loading of a workflow: from its keys to one checked Workflow, with every file that it names read."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from radioeff.diagnostics.workflows import key_warnings
from radioeff.errors import InputError, warn_all, without_warnings
from radioeff.formats.sections import validate
from radioeff.formats.simulations.pattern import read_pattern
from radioeff.formats.tables.columns import MICROVOLTS_PER_M, Column
from radioeff.formats.tables.horizon import read_horizon
from radioeff.formats.tables.probabilities import read_probabilities
from radioeff.formats.tables.reading import TableLike, read_table
from radioeff.formats.text import MEGABYTE, PathLike, read_toml
from radioeff.loading.overrides import OPTION, Overridden, by_section
from radioeff.loading.particles import with_stations
from radioeff.loading.site import (
    complete_site,
    layout_of,
    take_preset_place,
    with_field_in_layout_frame,
    with_place_of_sky,
)
from radioeff.model.footprints import BUILT_IN
from radioeff.model.geometry import Showers
from radioeff.workflow.detector_keys import MOST_CURVE_POINTS, fault_in_trigger_curve
from radioeff.workflow.fiducial import keys_of_map
from radioeff.workflow.grid import good_step_m
from radioeff.workflow.layers import SECTIONS_WITH_STANDING, KeyLayers, folder_of
from radioeff.workflow.own_footprint import read_code
from radioeff.workflow.particle_keys import TABLE_KEYS
from radioeff.workflow.presets import LAST_RELEASE_WITH_DELAYS, RELEASES_WITHOUT_ROUNDING, remember_origin
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import FiducialKeys, Settings
from radioeff.workflow.trigger import require_possible_host, require_possible_trigger

WorkflowLike: TypeAlias = Workflow | PathLike | Mapping[str, Any]

_SIGNAL = Column("signal_uv_m", "signal field amplitude", MICROVOLTS_PER_M)
_SNR = Column("snr", "snr sn signaltonoise signaltonoiseratio")
_PROBABILITY = Column("probability", "probability p p0 efficiency")
_ONE_CURVE = "All rows form one curve."

_TRIAL_ANTENNAS = 3


def load_workflow(workflow: WorkflowLike) -> Workflow:
    """Read and check a workflow.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.

    Returns
    -------
    Workflow
        Its `detector` is the plain NumPy model, with `signals_uv_m`, `mean` and `std`.

    Examples
    --------
    >>> import radioeff
    >>> workflow = radioeff.load_workflow({"preset": "tunka-rex", "trigger": {"min_antennas": 4}})
    >>> workflow.settings.trigger.min_antennas, len(workflow.layout.names)
    (4, 63)
    >>> round(workflow.fiducial.area_km2, 3)
    0.636
    """
    if isinstance(workflow, Workflow):
        return workflow
    return load_with(workflow, {})


def load_with(
    workflow: PathLike | Mapping[str, Any], changes: Mapping[str, Any], release: str | None = None
) -> Workflow:
    """Load a workflow with `changes` laid over its own keys and those of --set.

    With `release`, the preset has the values that it had in that release.
    """
    source: Path | str
    if isinstance(workflow, Mapping):
        source, document = "workflow", workflow
    else:
        source = Path(workflow).expanduser()
        if not source.is_file() and (not source.suffix and len(source.parts) == 1):
            source, document = os.fspath(workflow), {"preset": os.fspath(workflow)}
        elif source.is_dir():
            raise InputError(f"{source} is a folder. Give a workflow: a TOML file or a preset's name.")
        else:
            document = read_toml(source)
    layers, overrides = KeyLayers(), workflow.values if isinstance(workflow, Overridden) else {}
    of_files: list[str] = []
    try:
        with without_warnings() as of_files:
            layers.add_with_bases(document, source, release)
            layers.add(by_section(overrides, layers.data), OPTION)
            layers.add(changes, source)
            layers.keep_apart_from_refit()
            loaded = _resolved(layers, source, release)
    except InputError as error:
        if not overrides or OPTION in str(error):
            raise
        # Keys can be wrong together, and then the message names the file, which may be right by itself.
        raise InputError(f"With {OPTION} {', '.join(overrides)}: {error}") from error.__cause__
    finally:
        warn_all(of_files)
    # What the readers of its files warn of stays with the workflow, so that every result repeats it.
    loaded = replace(loaded, warnings=(*of_files, *loaded.warnings), default_constants=layers.default_constants())
    return remember_origin(loaded, layers.preset, partial(load_with, workflow, changes))


def _resolved(layers: KeyLayers, source: Path | str, release: str | None) -> Workflow:
    """Check the merged keys, read the files that they name, and return the workflow with its warnings."""
    data, source_of = layers.data, partial(layers.source_of, workflow=source)
    _read_tables(layers)
    preset_place = take_preset_place(layers)
    if "site" in data and "array" in data:
        complete_site(layers, source)
    grid = data.get("grid")
    chooses_step = isinstance(grid, dict) and str(grid.get("core_step_m")).strip().casefold() == "auto"
    if chooses_step:
        del data["grid"]["core_step_m"]
    settings = validate(Settings, data, source_of)

    layout = layout_of(layers, settings.array, settings.site.declination_deg, source)
    if layout.frame == "magnetic" and release not in RELEASES_WITHOUT_ROUNDING:
        # To 0.1 mm, so that machines whose sines differ in the last bit agree on the fingerprint.
        layout = replace(layout, position_m=layout.position_m.round(4))
    if settings.fiducial.map is not None:
        drawn = keys_of_map(Path(layers.path_at("fiducial.map", settings.fiducial.map)), layout)
        settings = settings.model_copy(update={"fiducial": validate(FiducialKeys, drawn, lambda _: source)})
    code = None
    if settings.footprint.model not in BUILT_IN:
        code = read_code(settings.footprint.model, folder_of(layers.sources["footprint.model"]))
    without_standing = {*settings.array.reading_options, "shape", "map", "lg_energy_range", "zenith_range_deg"}
    standing = {
        f"{name}.{key}": layers.standing[f"{name}.{key}"]
        for name in SECTIONS_WITH_STANDING
        for key in data.get(name, {})
        if key not in without_standing
    }
    pattern = None
    if settings.antenna and settings.antenna.pattern:
        paths = [layers.path_at("antenna.pattern", name) for name in settings.antenna.pattern]
        band_mhz = settings.footprint.constants["band_mhz"]
        keeps_delays = release == LAST_RELEASE_WITH_DELAYS
        pattern = read_pattern(paths, band_mhz, settings.antenna.load_ohm, settings.antenna.columns, keeps_delays)
    workflow = with_field_in_layout_frame(layers, Workflow(settings, layout, standing, code, pattern=pattern))
    workflow = with_place_of_sky(layers, workflow, preset_place, source)
    workflow = with_stations(layers, workflow, source)
    try:
        if chooses_step:
            step_m = good_step_m(workflow.fiducial, layout.position_m[layout.on])
            workflow = workflow.changed(str(source), grid={"core_step_m": step_m})
        _require_computable(workflow)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__
    is_file = settings.array.layout and layers.layout_tables.get("array") is None
    layout_file = layers.path_at("array.layout", str(settings.array.layout)).file if is_file else None
    return replace(workflow, warnings=tuple(key_warnings(layers, workflow)), layout_file=layout_file)


def _read_tables(layers: KeyLayers) -> None:
    """Replace the names of small tables by their checked rows, so that a store does not need the files."""
    readers: dict[str, Callable[[TableLike], Any]] = {
        "detection.curve": _read_detection_curve,
        "antenna.curve": _read_trigger_curve,
        **{f"particles.{key}": partial(read_probabilities, key) for key in TABLE_KEYS},
        "site.horizon": read_horizon,
    }
    for name, read in readers.items():
        section, key = name.split(".")
        keys = layers.data.get(section)
        if not isinstance(keys, dict) or keys.get(key) is None:
            continue
        if isinstance(keys[key], str | Path):
            keys[key] = read(layers.path_at(name, str(keys[key])))
        elif section == "particles":  # the schema checks the other tables' lists of rows
            keys[key] = read(keys[key])


def _read_detection_curve(source: TableLike) -> list[list[float]]:
    """Read a detection curve from a table, as pairs of a signal in µV/m and a probability."""
    table = read_table(source, [_SIGNAL, _PROBABILITY], most_bytes=MEGABYTE, about_unused=_ONE_CURVE)
    signals_uv_m, probabilities = table.quantity(_SIGNAL), table.quantity(_PROBABILITY)
    rises = np.diff(signals_uv_m, prepend=-1e-300) > 0  # starting just below 0 lets the first signal be 0
    table.require(rises, table.index(_SIGNAL), "above the row before, and 0 or more")
    table.require((probabilities >= 0) & (probabilities <= 1), table.index(_PROBABILITY), "between 0 and 1")
    return list(np.column_stack([signals_uv_m, probabilities]).tolist())


def _read_trigger_curve(source: TableLike) -> list[list[float]]:
    """Read a channel's trigger curve from a table, as pairs of an snr and a probability."""
    table = read_table(source, [_SNR, _PROBABILITY], most_bytes=MEGABYTE, about_unused=_ONE_CURVE)
    if not 2 <= len(table) <= MOST_CURVE_POINTS:
        raise InputError(f"{table.path}: a curve needs 2 to {MOST_CURVE_POINTS} rows, but this has {len(table):,}.")
    points = np.column_stack([table.quantity(_SNR), table.quantity(_PROBABILITY)]).tolist()
    if fault := fault_in_trigger_curve(points):
        table.fail(fault.point, f"{fault.problem}.")
    return list(points)


def _require_computable(workflow: Workflow) -> None:
    """Raise an InputError now for whatever would stop the computation later. The schema checks single keys."""
    require_possible_trigger(workflow)
    require_possible_host(workflow)
    detector, grid = workflow.detector, workflow.grid
    for variation in workflow.settings.variations:
        workflow.varied(variation)  # raises if it names an unknown antenna
    # The Gaussian footprint's width parameter is linear in the energy and in cos(zenith), so it is valid everywhere
    # if it is valid at the grid's edges. These showers also try out a user's own footprint.
    corners = Showers(grid.lg_energy[:, None], grid.xmax[0], grid.zenith[[0, -1]], 0.0, *workflow.fiducial.centre_m)
    try:
        detector.only(np.arange(min(_TRIAL_ANTENNAS, len(detector.station)))).signals_uv_m(corners)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"footprint.model failed on a trial shower: {type(error).__name__}: {error}") from error
