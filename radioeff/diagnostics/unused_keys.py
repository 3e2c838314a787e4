"""Warnings about keys that the user wrote and that have no effect, or that take another key away.

`unused_in` holds for every command, and is found once, when the workflow is read. `unused_by` holds for one command.
A key that plainly serves another command, such as a step of the grid under `rate`, gets no warning, since every
workflow has such keys. docs/workflow.md lists which command uses which key.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, TypeAlias

from radioeff.errors import short_list
from radioeff.workflow.layers import KeyLayers
from radioeff.workflow.resolved import LEAST_SHOWER_SPREAD, Workflow
from radioeff.workflow.schema import EfficiencyKeys
from radioeff.workflow.trigger import UNKNOWN

Command: TypeAlias = Literal[
    "run", "shower", "rate", "scan", "optimise", "exposure", "exposure --measured", "validate", "efficiency"
]

_COMMANDS_WITH_VARIATIONS: set[Command] = {"run", "rate", "scan", "exposure", "exposure --measured"}
_COMMANDS_WITH_RECONSTRUCTION: set[Command] = {"shower", "rate", "scan", "optimise", "exposure --measured"}
# These count the expected share of showers, whatever statistic the workflow asks for.
_COMMANDS_WITH_THE_MEAN: set[Command] = {"rate", "scan", "optimise"}
_KEYS_THAT_NO_RATE_USES = {
    "aperture.levels",
    "efficiency.bernoulli_trials",
    "efficiency.method",
    "efficiency.samples",
    "efficiency.uncertainty",
    "footprint.lg_energy_range",
    "footprint.zenith_range_deg",
    "grid.azimuth_step_deg",
    "grid.core_step_m",
    "grid.zenith_step_deg",
    "output.chunk_cells",
    "output.cube",
}


def unused_in(layers: KeyLayers, workflow: Workflow) -> list[str]:
    """Return a warning for each key that no command will use."""
    return [
        *_lost_between_layers(layers),
        *_unused_site_keys(layers, workflow),
        *_unused_reading_keys(layers, workflow),
        *_unused_spreads(workflow),
        *_unused_window(workflow),
        *_variations_that_change_nothing(workflow),
    ]


def unused_by(command: Command, workflow: Workflow) -> list[str]:
    """Return a warning for the keys that this command ignores, though a user may expect it to use them."""
    found = list(_unused_efficiency_keys(command, workflow))
    if workflow.settings.variations and command not in _COMMANDS_WITH_VARIATIONS:
        names = short_list(f"'{variation.name}'" for variation in workflow.settings.variations)
        found.append(
            f"{command} ignores [[variations]] ({names}): this is the nominal result, with no band. "
            "radioeff run gives their apertures."
        )
    if workflow.settings.reconstruction and command not in _COMMANDS_WITH_RECONSTRUCTION:
        found.append(
            f"{command} ignores [reconstruction]: it gives the trigger's efficiency, with no cut on resolution. "
            "radioeff rate counts the showers that are measured, and so does radioeff exposure --measured."
        )
    return found


def unused_by_scan_axes(varied_keys: Iterable[str]) -> list[str]:
    """Return a warning for each varied key on which no rate depends."""
    return [
        f"--vary {key} has no effect: a rate does not use that key, so its points only repeat each other."
        for key in varied_keys
        if key in _KEYS_THAT_NO_RATE_USES
    ]


def _lost_between_layers(layers: KeyLayers) -> Iterator[str]:
    """Yield a warning for keys that a later file, or a later key, took out of the workflow."""
    for (source, cause), keys in layers.lost.items():
        # The folder is left out, since a warning travels with the result to other machines.
        name = source.name if isinstance(source, Path) else "the workflow"
        yield f"{_no_effect(keys, f' in {name}')}: {cause}."
    if layers.lost_height_m is not None and layers.data.get("antenna", {}).keys() & {"arms", "height_m"} == {"arms"}:
        yield (
            f"antenna.arms describes a new antenna, so the {layers.preset} preset's height_m and ground are dropped, "
            f"and the arms are in free space. Add antenna.height_m = {layers.lost_height_m:g} to put them over ground."
        )


def _unused_site_keys(layers: KeyLayers, workflow: Workflow) -> Iterator[str]:
    site = workflow.settings.site
    place_and_year = layers.written_among("site.latitude_deg", "site.longitude_deg", "site.year")
    if workflow.settings.antenna and workflow.settings.antenna.sky == "galactic":  # which uses the place
        place_and_year = layers.written_among("site.year")
    derived = layers.filled - {"site.latitude_deg", "site.longitude_deg"}
    if place_and_year and not derived:
        yield (
            f"{_no_effect(place_and_year)}: [site] gives the whole magnetic field, so none of it comes from IGRF. "
            "For IGRF's field, give the place and the year without the field's keys."
        )
    if workflow.settings.footprint.model == "gaussian" and site.depth_g_cm2 and layers.written_among("site.atmosphere"):
        yield (
            "site.atmosphere has no effect: the Gaussian footprint needs only site.depth_g_cm2. "
            'Remove it, or set footprint.model = "emission".'
        )


def _unused_reading_keys(layers: KeyLayers, workflow: Workflow) -> Iterator[str]:
    """Yield a warning for keys about reading a layout that do not apply to this layout."""
    text_keys = layers.written_among("array.encoding", "array.decimal")
    if text_keys and layers.layout_tables.get("array") is not None:
        yield f"{_no_effect(text_keys)}: the layout is a table from Python, not a text file."
    place = workflow.layout.place
    if layers.written_among("array.units") and place and place.altitude_m is None:
        yield "array.units has no effect: the layout holds only latitudes and longitudes, and no length."


def _unused_spreads(workflow: Workflow) -> Iterator[str]:
    settings = workflow.settings
    spreads = {"footprint.shower_spread": settings.footprint.shower_spread}
    spreads |= {f"The shower_spread of variation '{case.name}'": case.shower_spread for case in settings.variations}
    for name, spread in spreads.items():
        if spread and spread < LEAST_SHOWER_SPREAD:
            yield f"{name} is below {LEAST_SHOWER_SPREAD:g} and counts as 0. It is a share: 0.1 means 10 %."


def _unused_window(workflow: Workflow) -> Iterator[str]:
    antenna = workflow.settings.antenna
    if workflow.settings.trigger.window_ns and (antenna is None or antenna.curve):
        yield f"trigger.window_ns has no effect: it serves only the accidental rate, which is {UNKNOWN}."


def _variations_that_change_nothing(workflow: Workflow) -> Iterator[str]:
    settings = workflow.settings
    nominal = {
        "field_scale": 1.0,
        "threshold_scale": 1.0,
        "noise_scale": 1.0,
        "particle_scale": 1.0,
        "spread": settings.footprint.spread,
        "shower_spread": settings.footprint.shower_spread or 0.0,
        "trials": settings.detection and settings.detection.trials,
    }
    for variation in settings.variations:
        same_values = all(getattr(variation, key) in (None, value) for key, value in nominal.items())
        if same_values and len(workflow.varied(variation).station) == len(workflow.detector.station):
            yield f"Variation '{variation.name}' changes nothing: it repeats the nominal workflow. Give it a new value."


def _unused_efficiency_keys(command: Command, workflow: Workflow) -> Iterator[str]:
    """Yield a warning for keys of [efficiency] that differ from their defaults and that this command ignores."""
    keys, defaults = workflow.settings.efficiency, EfficiencyKeys()
    if command in _COMMANDS_WITH_THE_MEAN:
        # A trigger by distance has to name monte-carlo, and these commands then use it.
        unused = ["samples", "bernoulli_trials", "uncertainty"]
        if workflow.settings.trigger.as_trigger().has_exact_formula:
            unused = ["method", *unused]
        reason = f"{command} takes the mean efficiency, and chooses its own samples"
    elif keys.method == "monte-carlo":
        return
    else:
        # One shower is sampled even where the method is exact.
        draws_samples = keys.method == "sampled" or command == "shower"
        unused = ["bernoulli_trials"] if draws_samples else ["samples", "bernoulli_trials", "seed"]
        if command == "exposure --measured":  # which draws hits
            unused = [key for key in unused if key != "seed"]
        reason = f'efficiency.method is "{keys.method}", which draws no {"trials" if draws_samples else "samples"}'
    if changed := [f"efficiency.{key}" for key in unused if getattr(keys, key) != getattr(defaults, key)]:
        yield f"{_no_effect(changed)} here: {reason}."


def _no_effect(keys: list[str], where: str = "") -> str:
    return f"{short_list(keys)}{where} {'has' if len(keys) == 1 else 'have'} no effect"
