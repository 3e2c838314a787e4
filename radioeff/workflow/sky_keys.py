"""The key antenna.sky: where its latitude comes from, and what the user is told about it.

The latitude is that of [site], else that of a layout in global coordinates, else the preset's.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from radioeff.errors import InputError
from radioeff.model.galactic_sky import SkyView
from radioeff.model.pulse import frequencies_mhz
from radioeff.numeric_types import Floats
from radioeff.workflow.layers import Layers
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.sky_noise import galactic_map, rms_uv_m

_PLACE = ("latitude_deg", "longitude_deg")
_FIELD = {"field_north_ut", "field_down_ut", "field_strength_ut", "inclination_deg"}
_ALL_LATITUDES_DEG = [-90.0, -60.0, -30.0, 0.0, 30.0, 60.0, 90.0]
_NOTABLE_NOISE_CHANGE = 0.01
_RATE_INDEX = 2.5  # rates fall about as the threshold to this power


def take_preset_place(layers: Layers) -> dict[str, Any]:
    """Take the preset's latitude and longitude out of [site], and return them.

    They serve only the sky. Left in [site], they would give a user's `year` the magnetic field of the wrong place.
    """
    site = layers.data.get("site")
    if not isinstance(site, dict):
        return {}
    return {key: site.pop(key) for key in _PLACE if key in layers.left_to_preset("site")}


def with_place_of_sky(layers: Layers, workflow: Workflow, preset_place: dict[str, Any], source: Path | str) -> Workflow:
    """Return the workflow with the galactic sky's place in [site], where the fingerprint and a store will find it."""
    keys = workflow.settings.antenna
    if keys is None or keys.sky != "galactic":
        return workflow
    sky_source = layers.source_of(["antenna", "sky"], source)
    if keys.noise_uv_m is not None:
        raise InputError(
            f'{sky_source}: [antenna] takes noise_uv_m, which is all of the noise, or sky = "galactic", not both. '
            "Remove one of them."
        )
    if workflow.settings.site.latitude_deg is not None:
        return workflow
    if middle := workflow.layout.place:
        place, standing = {key: getattr(middle, key) for key in _PLACE}, "from the layout"
    elif preset_place:
        place, standing = preset_place, layers.standing["site.latitude_deg"]
    else:
        raise InputError(
            f'{sky_source}: antenna.sky = "galactic" needs to know where the array is. Add site.latitude_deg and '
            "site.longitude_deg. If the field is given by its own keys, keep those in the same [site]."
        )
    standings = workflow.standing | {f"site.{key}": standing for key in _PLACE}
    return replace(workflow.changed(str(source), site=place), standing=standings)


def sky_key_warnings(layers: Layers, workflow: Workflow) -> list[str]:
    """Warn if antenna.sky has no effect, or if a site with a field of its own gets the preset's latitude."""
    keys, latitude_deg = workflow.settings.antenna, workflow.settings.site.latitude_deg
    if keys is None or keys.sky is None:
        return []
    if keys.noise_uv_m is not None:
        return ["antenna.sky has no effect: antenna.noise_uv_m is all of the noise. Remove one of them."]
    has_own_place = workflow.layout.place or layers.written_among("site.latitude_deg")
    if keys.sky != "galactic" or has_own_place or not layers.changed_from_preset("site") & _FIELD:
        return []
    changes = _galactic_over_own_noise(workflow, _ALL_LATITUDES_DEG) - 1
    if abs(changes).max() < _NOTABLE_NOISE_CHANGE:
        return []
    return [
        f"Your own site is mixed with the {layers.preset} preset's sky (latitude_deg = {latitude_deg:g}). Elsewhere "
        f"the noise differs by up to {abs(changes).max():.0%}. Add site.latitude_deg and site.longitude_deg beside "
        "the field's keys."
    ]


def quiet_sky_warnings(workflow: Workflow) -> list[str]:
    """Tell a workflow that names no sky how much quieter the sky of the galactic poles is than its real one."""
    keys = workflow.settings.antenna
    if keys is None or keys.sky is not None or keys.noise_uv_m is not None:
        return []
    latitude_deg = workflow.settings.site.latitude_deg
    if latitude_deg is None and workflow.layout.place:
        latitude_deg = workflow.layout.place.latitude_deg
    ratios = _galactic_over_own_noise(workflow, _ALL_LATITUDES_DEG if latitude_deg is None else [latitude_deg])
    if abs(ratios - 1).max() < _NOTABLE_NOISE_CHANGE:
        return []
    if latitude_deg is None:
        where, needed = "the real sky, depending on the latitude", " with site.latitude_deg and site.longitude_deg"
    else:
        where, needed = f"the real sky at latitude {latitude_deg:.1f}°", ""
    lower_percent, rate_factor = _span(100 * (1 - 1 / ratios), 0), _span(ratios**_RATE_INDEX, 1)
    return [
        f"Without antenna.sky, the noise is that of the quiet galactic poles. It is {lower_percent}% lower than "
        f"under {where}, so rates are about {rate_factor} times too high. "
        f'Add antenna.sky = "galactic"{needed}, or "poles" if that is meant.'
    ]


def _galactic_over_own_noise(workflow: Workflow, latitudes_deg: list[float]) -> Floats:
    """Return, for each latitude, the galactic sky's mean noise over the workflow's own, averaged over the channels."""
    receiver, keys = workflow.receiver, workflow.settings.antenna
    assert receiver and keys
    view = SkyView.of(receiver.antenna, frequencies_mhz(receiver.band_mhz))
    power = [view.mean_power(galactic_map(), latitude, keys.receiver_k or 0.0) for latitude in latitudes_deg]
    return np.asarray((rms_uv_m(np.array(power), receiver.band_mhz) / receiver.noise_uv_m).mean(axis=-1))


def _span(values: Floats, decimals: int) -> str:
    """Write the lowest and the highest value as "3 to 17", or one number if they look the same."""
    return " to ".join(dict.fromkeys(f"{value:.{decimals}f}" for value in (values.min(), values.max())))
