"""The presets, and a workflow as an earlier release read it, when its preset had other values.

A store takes only the workflow that began it. If a preset has changed since then, the same workflow file no longer
matches. It is then read again with the preset's former values, which presets/_former.toml records.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from radioeff.errors import InputError, short_list, suggestion
from radioeff.formats.text import read_toml
from radioeff.workflow.resolved import Workflow

PRESETS = Path(__file__).parent.parent / "presets"

LAST_RELEASE_WITH_DELAYS = "0.3.0"  # it interpolated an antenna's pattern with each direction's delay left in
RELEASES_WITHOUT_ROUNDING = ("0.4.0", "0.3.0")  # they kept every digit of a layout in the magnetic frame


def preset_path(name: object, source: object) -> Path:
    """Return the file of the named preset. An error names `source` as the place of the mistake."""
    presets = {path.stem: path for path in PRESETS.glob("[!_.]*.toml")}
    if str(name).strip().casefold() not in presets:
        raise InputError(f"{source}: there is no file or preset '{name}'. {suggestion(str(name), presets)}")
    return presets[str(name).strip().casefold()]


class _Origin(NamedTuple):
    """A workflow's origin is its preset, and a function that loads it again as a given release would."""

    preset: str
    read_as_release: Callable[[str], Workflow]


# This is no field of Workflow, because a changed copy must not inherit it: reading again would undo the change.
_ORIGINS: WeakKeyDictionary[Workflow, _Origin] = WeakKeyDictionary()


class Former(NamedTuple):
    """This holds the workflows as an earlier release read them, and the warning that tells the user so."""

    workflows: list[Workflow]
    warning: str


@cache
def _record() -> dict[str, Any]:
    """Return the former values by release and preset, with the newest release first."""
    return read_toml(PRESETS / "_former.toml")


def preset_keys(preset: Path, release: str | None) -> dict[str, Any]:
    """Read a preset's file, with the values that it had in that release. None stands for today's."""
    keys = read_toml(preset)
    if release is None:
        return keys
    releases = list(_record())
    for passed in releases[: releases.index(release) + 1]:
        former = dict(_record()[passed].get(preset.stem, {}))
        for name in former.pop("lacked", []):
            section, key = name.split(".")
            del keys[section][key]
        for section, values in former.items():
            keys[section] = keys.get(section, {}) | values
    return keys


def remember_origin(workflow: Workflow, preset: str, read_as_release: Callable[[str], Workflow]) -> Workflow:
    """Note how a workflow that has just been loaded can be read again, and return it."""
    _ORIGINS[workflow] = _Origin(preset, read_as_release)
    return workflow


def find_former(
    workflows: Sequence[Workflow], began_it: Callable[[list[Workflow]], bool], result_name: object
) -> Former | None:
    """Find the release whose reading of the workflows began a result. None means that today's did, or that none did.

    `began_it` tells whether given workflows match the result. There are several workflows where the result is a scan.
    They share one preset.
    """
    if any(workflow not in _ORIGINS for workflow in workflows):
        return None
    preset = _ORIGINS[workflows[0]].preset
    releases = [release for release, presets in _record().items() if preset in presets]
    if any(workflow.pattern for workflow in workflows) and LAST_RELEASE_WITH_DELAYS not in releases:
        releases.append(LAST_RELEASE_WITH_DELAYS)
    is_renamed = any(workflow.layout.was_numbered for workflow in workflows)
    is_turned = any(workflow.layout.frame == "magnetic" for workflow in workflows)
    if not (releases or is_renamed or is_turned) or began_it(list(workflows)):
        return None
    if is_turned:
        unrounded = [_ORIGINS[workflow].read_as_release(RELEASES_WITHOUT_ROUNDING[0]) for workflow in workflows]
        for former in filter(began_it, (unrounded, list(map(_with_row_numbers, unrounded)))):
            warning = (
                f"{result_name} was begun by a release that did not round the antennas' positions to 0.1 mm, and "
                f"keeps its values: {_changes(former[0], workflows[0])}."
            )
            return Former(former, warning)
    if is_renamed and began_it(numbered := list(map(_with_row_numbers, workflows))):
        return Former(numbered, f"{result_name} was begun with the antennas numbered from 1, and keeps those names.")
    for release in releases:
        try:
            former = [_with_row_numbers(_ORIGINS[workflow].read_as_release(release)) for workflow in workflows]
        except InputError:
            continue  # the user's keys do not go with that preset, so they began nothing with it
        if began_it(former):
            if former[0].pattern and not former[0].pattern.aligns_phases:
                warning = (
                    f"{result_name} was begun by radioeff {release}, which left each direction's delay in "
                    f"antenna.pattern, and keeps its values: {_changes(former[0], workflows[0])}. If the antenna "
                    "stands off its model's origin, the efficiencies are too low: choose another -o."
                )
                return Former(former, warning)
            warning = (
                f"{result_name} was begun with the {preset} preset of radioeff {release}, and keeps its values: "
                f"{_changes(former[0], workflows[0])}. Choose another -o for a result with today's preset."
            )
            return Former(former, warning)
    return None


def _with_row_numbers(workflow: Workflow) -> Workflow:
    """Return the workflow with its antennas numbered from 1, if earlier releases did not find their names."""
    if not workflow.layout.was_numbered:
        return workflow
    numbers = [str(row + 1) for row in range(len(workflow.layout.names))]
    return replace(workflow, layout=replace(workflow.layout, names=numbers, was_numbered=False))


def as_begun(workflow: Workflow, began_it: Callable[[Workflow], bool], result_name: object) -> Workflow:
    """Return the former reading that began a result, with a warning added; or else the workflow itself."""
    former = find_former([workflow], lambda readings: began_it(readings[0]), result_name)
    if former is None:
        return workflow
    return replace(former.workflows[0], warnings=(former.warning, *former.workflows[0].warnings))


def _changes(former: Workflow, today: Workflow) -> str:
    """List the keys that differ between the two readings, each with both values."""

    def shown(workflow: Workflow, key: str) -> str:
        return json.dumps(workflow.identity[key]) if key in workflow.identity else "not set"

    keys = [key for key in former.identity | today.identity if shown(former, key) != shown(today, key)]
    return short_list((f"{key} {shown(former, key)} (now {shown(today, key)})" for key in keys), most=10)
