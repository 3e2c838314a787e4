"""The latitude of an array, where its workflow tells it."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from radioeff.workflow.resolved import Workflow

HOW_TO_GIVE_LATITUDE = "Add site.latitude_deg and site.longitude_deg, or give the layout in latitude and longitude."
_PRESETS = Path(__file__).parent.parent / "presets"
_FIELD = ("field_north_ut", "field_down_ut")
_TUNKA_LATITUDE_DEG = 51.81  # the preset tunka-rex has no sky noise, and so no latitude among its keys


def latitude_of(workflow: Workflow) -> float | None:
    """Return the latitude in degrees, or None if it is not known.

    It is that of [site], else that of a layout in global coordinates, else that of the preset whose magnetic field the
    site has. A preset's latitude that was left beside a field of the user's own says nothing about the user's site.
    """
    site, presets = workflow.settings.site, _preset_sites()
    is_from_preset = any(
        site.latitude_deg == preset["latitude_deg"] and workflow.standing.get("site.latitude_deg") == preset["standing"]
        for preset in presets
    )
    if site.latitude_deg is not None and not is_from_preset:
        return site.latitude_deg
    if workflow.layout.origin_deg:
        return workflow.layout.origin_deg[0]
    for preset in presets:
        if all(getattr(site, key) == preset[key] for key in _FIELD):
            return float(preset["latitude_deg"])
    return None


@cache
def _preset_sites() -> list[dict[str, Any]]:
    """Return the [site] of each preset, with its latitude."""
    sites = {path.stem: tomllib.loads(path.read_text("utf-8"))["site"] for path in _PRESETS.glob("[!_]*.toml")}
    sites["tunka-rex"]["latitude_deg"] = _TUNKA_LATITUDE_DEG
    return list(sites.values())
