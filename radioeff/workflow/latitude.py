"""The latitude of an array, where its workflow tells it."""

import math
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from radioeff.workflow.resolved import Workflow

HOW_TO_GIVE_LATITUDE = "Add site.latitude_deg and site.longitude_deg, or give the layout in latitude and longitude."
_PRESETS = Path(__file__).parent.parent / "presets"
_FIELD = ("field_north_ut", "field_down_ut")
_FIELD_DRIFT = 0.1  # assumed: the field at one place changes by less than this share over a few decades
_TUNKA_LATITUDE_DEG = 51.81  # the preset tunka-rex has no sky noise, and so no latitude among its keys


def latitude_of(workflow: Workflow) -> float | None:
    """Return the latitude in degrees, or None if it is not known.

    It is that of [site], else that of a layout in global coordinates, else that of the preset whose magnetic field the
    site has. A preset's latitude that was left beside a quite different field says nothing about the user's site.
    """
    site, presets = workflow.settings.site, _preset_sites()
    if site.latitude_deg is not None and not any(_is_left_over(workflow, preset) for preset in presets):
        return site.latitude_deg
    if workflow.layout.origin_deg:
        return workflow.layout.origin_deg[0]
    for preset in presets:
        if all(getattr(site, key) == preset[key] for key in _FIELD):
            return float(preset["latitude_deg"])
    return None


def _is_left_over(workflow: Workflow, preset: dict[str, Any]) -> bool:
    """Tell whether the site has this preset's place, but the magnetic field of another place."""
    keys, site = workflow.settings.site, workflow.site
    has_place = (keys.latitude_deg, keys.longitude_deg) == (preset["latitude_deg"], preset.get("longitude_deg"))
    preset_ut = [preset[key] for key in _FIELD]
    difference_ut = math.dist([site.field_north_ut, site.field_down_ut], preset_ut)
    return has_place and difference_ut > _FIELD_DRIFT * math.hypot(*preset_ut)


@cache
def _preset_sites() -> list[dict[str, Any]]:
    """Return the [site] of each preset, with its latitude."""
    sites = {path.stem: tomllib.loads(path.read_text("utf-8"))["site"] for path in _PRESETS.glob("[!_]*.toml")}
    sites["tunka-rex"]["latitude_deg"] = _TUNKA_LATITUDE_DEG
    return list(sites.values())
