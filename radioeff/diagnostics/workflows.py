"""The warnings of a workflow, gathered for the commands. Those about its layout and its cores are found here."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from radioeff.diagnostics.detector import noise_warnings, reconstruction_warnings
from radioeff.diagnostics.site import (
    horizon_warnings,
    inherited_key_warnings,
    north_warnings,
    quiet_sky_warnings,
    site_mismatch_warnings,
    sky_key_warnings,
)
from radioeff.diagnostics.tested_range import footprint_warnings, range_warnings
from radioeff.diagnostics.unused_keys import Command, unused_by, unused_in
from radioeff.errors import warnings_in
from radioeff.model.geometry import Showers
from radioeff.model.particles import HostStations, TabulatedStation
from radioeff.workflow.layers import KeyLayers
from radioeff.workflow.resolved import Workflow

_NOTABLE_SHIFT_M = 20.0  # of an antenna's distance from the shower axis, caused by its height
_NOTABLE_LAST_HIT = 0.05  # the probability at the last distance of a table
_FEW_CORES = 20  # fewer are too coarse for any footprint
_MANY_CORES = 1000  # so many sample the area well, even if the step is wider than a footprint


def key_warnings(layers: KeyLayers, workflow: Workflow) -> list[str]:
    """Return the warnings that depend on which file gave which key. Loading keeps them in `workflow.warnings`."""
    return [
        *unused_in(layers, workflow),
        *inherited_key_warnings(layers, workflow),
        *site_mismatch_warnings(workflow),
        *horizon_warnings(workflow),
        *north_warnings(layers, workflow),
        *sky_key_warnings(layers, workflow),
        *reconstruction_warnings(workflow),
    ]


def command_warnings(command: Command, workflow: Workflow, of_showers: Iterable[str] = ()) -> list[str]:
    """Return what a command says before it computes: the workflow's warnings, its showers', and the keys it ignores."""
    found = [*workflow_warnings(workflow, on_lattice=command == "run"), *of_showers, *unused_by(command, workflow)]
    return list(dict.fromkeys(found))


def workflow_warnings(workflow: Workflow, on_lattice: bool = True) -> list[str]:
    """Return the warnings that hold for every command. `on_lattice` says that the result uses the grid's cores."""
    grid = workflow.grid
    return [
        *workflow.warnings,
        *workflow.layout.warnings,
        *footprint_warnings(workflow, grid.lg_energy, grid.xmax, grid.zenith),
        *_layout_warnings(workflow),
        *(_core_step_warnings(workflow) if on_lattice else []),
        *_host_warnings(workflow),
        *noise_warnings(workflow),
        *quiet_sky_warnings(workflow),
    ]


def standing_warnings(attributes: Mapping[str, Any], workflow: Workflow) -> list[str]:
    """Return the warnings that still apply to a stored result.

    These are the warnings stored with it, and those about the model that an older release did not yet give.
    """
    found = warnings_in(attributes)
    if workflow.has_older_model:
        found.append(
            "The stored values are those of an older version of the model (see docs/corrections.md). Whatever is "
            "computed anew from them keeps their constants, but takes today's galactic sky (up to 4 % more noise) and "
            "field of iron (2 % less). For consistent values, start again from the workflow file, with another -o."
        )
    if workflow.has_footprint:
        # Stored warnings already say what share of the result comes from outside the tested range.
        of_footprint = footprint_warnings if "warnings" in attributes else range_warnings
        found += of_footprint(workflow, workflow.grid.lg_energy, workflow.grid.xmax, workflow.grid.zenith)
    return list(dict.fromkeys(found))


def _layout_warnings(workflow: Workflow) -> Iterator[str]:
    """Warn of repeated antennas, of large differences in height, and of a fiducial area outside the array."""
    grid, antennas_m = workflow.grid, workflow.detector.antennas_m
    if repeated := len(antennas_m) - len(np.unique(antennas_m.round(3), axis=0)):
        yield f"{repeated} antenna(s) stand exactly where another does, and count as further hits. Are rows repeated?"
    height_m = abs(antennas_m[:, 2]).max()
    if height_m * math.sin(math.radians(grid.zenith[-1])) > _NOTABLE_SHIFT_M:
        yield (
            f"Antenna heights differ from the core plane by up to {height_m:.0f} m, so a flat core plane is doubtful. "
            "Signals follow the true heights, but the fiducial area and the aperture are those of the plane."
        )
    low_m, high_m = antennas_m[:, :2].min(axis=0), antennas_m[:, :2].max(axis=0)
    middle_m, outline_m = (low_m + high_m) / 2, workflow.fiducial.outline_m()
    if (outline_m.max(axis=0) < low_m).any() or (outline_m.min(axis=0) > high_m).any():
        yield (
            f"The fiducial area lies outside the array, whose middle is at {middle_m.round().tolist()} m. "
            "Check [fiducial] against the layout's coordinates."
        )


def _host_warnings(workflow: Workflow) -> Iterator[str]:
    """Warn of repeated particle stations, and of a table of their hits that ends too early."""
    host, grid = workflow.host, workflow.grid
    if not isinstance(host, HostStations):
        return
    if repeated := len(host.position_m) - len(np.unique(host.position_m.round(3), axis=0)):
        yield f"{repeated} particle station(s) stand exactly where another does, and count as further hits."
    if isinstance(host.station, TabulatedStation):
        last_m = host.station.table.axes[-1][-1]
        if (at_end := host.station.table.at(grid.lg_energy[:, None], grid.zenith, last_m).max()) > _NOTABLE_LAST_HIT:
            yield (
                f"particles.hit_probability ends at {last_m:g} m, where it is still up to {at_end:.2g}. Stations "
                "farther from the axis count as never hit. Add rows up to where it reaches 0."
            )


def _core_step_warnings(workflow: Workflow) -> Iterator[str]:
    """Warn if the grid has too few cores, or if a footprint can fall between them."""
    grid = workflow.grid
    cores = grid.fiducial.sum()
    weakest = Showers(grid.lg_energy[0], grid.xmax[-1], float(np.median(grid.zenith)), 0.0)
    # The reach is how far from its axis a shower can be detected. 1 m or less means that it is not seen at all.
    if cores < _FEW_CORES or (cores < _MANY_CORES and grid.core_step_m > workflow.detector.reach_m(weakest) > 1):
        yield (
            f"{cores} cores at steps of {grid.core_step_m:g} m sample the fiducial area coarsely. "
            'Lower grid.core_step_m, or set it to "auto".'
        )
