"""Warnings about the site: values that belong to another place or array, the north near a pole, and the sky's noise.

The checks that take `layers` depend on which file gave which key, and so run when the workflow is loaded.
"""

import math
from collections.abc import Iterator

import numpy as np

from radioeff.diagnostics.tested_range import span_in_words
from radioeff.model.galactic_sky import SkyView
from radioeff.model.pulse import frequencies_mhz
from radioeff.numeric_types import Floats
from radioeff.workflow.layers import KeyLayers
from radioeff.workflow.place import (
    AT_POLE_DEG,
    FORMER_DECLINATION_DEG,
    FORMER_MERIDIAN_DEG,
    NEGLIGIBLE_TURN_DEG,
    POLAR_PRESET,
    apart_deg,
    igrf_keys,
    is_polar,
    on_meridian_deg,
)
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.site_keys import DEPTH_KEYS, FIELD_KEYS, FIELD_VECTOR_KEYS, PLACE_KEYS
from radioeff.workflow.sky_noise import galactic_map, rms_uv_m

_DEFAULT_YEAR = 2025  # for checking a field that was given without a year
# Wide enough for decades of the field's drift, and for heights above the ellipsoid.
_MOST_FIELD_MISMATCH = 0.1  # as a share of the field's strength
_MOST_TURN_DEG = 10.0  # of the declination
_MOST_HEIGHT_MISMATCH_M = 300.0

_ALL_LATITUDES_DEG = [-90.0, -60.0, -30.0, 0.0, 30.0, 60.0, 90.0]
_NOTABLE_NOISE_CHANGE = 0.01
_RATE_INDEX = 2.5  # rates fall about as the threshold to this power


def inherited_key_warnings(layers: KeyLayers, workflow: Workflow) -> Iterator[str]:
    """Warn where the user's own layout or site is combined with a site, area or threshold from the preset."""
    given = layers.data["array"].keys() - layers.left_to_preset("array")
    own_layout = "layout" in given or "grid" in layers.changed_from_preset("array")
    own_site = bool(layers.changed_from_preset("site") & {*DEPTH_KEYS, *FIELD_KEYS, *PLACE_KEYS})
    if not (own_layout or own_site):
        return
    start = f"Your own {'layout' if own_layout else 'site'} is mixed with the {layers.preset} preset's"
    if depth := _inherited(layers, "site", DEPTH_KEYS):
        yield f"{start} depth ({depth}). Add site.altitude_m or site.depth_g_cm2."
    if field := _inherited(layers, "site", FIELD_KEYS):
        yield (
            f"{start} magnetic field ({field}). Add those keys to [site]; or add "
            f"{'' if workflow.layout.place else 'site.latitude_deg, site.longitude_deg and '}site.year, for IGRF's."
        )
    area = _inherited(layers, "fiducial", {"radius_m", "center_m"})
    if own_layout and area and ("radius_m" in layers.left_to_preset("fiducial") or not _is_centred(workflow)):
        yield (
            f"{start} fiducial area ({area}), and only cores in it count. Add "
            "fiducial.margin_m = 0 for the antennas' hull, or fiducial.radius_m and fiducial.center_m."
        )
    if own_layout and "grid" in layers.left_to_preset("particles"):
        yield f"{start} particle stations. Add your own to [particles], or particles = false at the top."
    if curve := _inherited(layers, "detection", {"half_uv_m"}):
        yield f"{start} threshold ({curve}). Add detection.half_uv_m, or an [antenna]."
    if cut := _inherited(layers, "antenna", {"snr"}):
        yield f"{start} threshold ({cut}). Add antenna.snr or antenna.noise_rate_hz."


def _inherited(layers: KeyLayers, section: str, keys: set[str]) -> str:
    """List those of the keys that are left to the preset, with their values. The text is empty if there are none."""
    left = keys & layers.left_to_preset(section)
    return ", ".join(f"{key} = {value}" for key, value in layers.data.get(section, {}).items() if key in left)


def _is_centred(workflow: Workflow) -> bool:
    """Tell whether the fiducial circle's centre lies within a tenth of its radius from the antennas' mean."""
    middle_m = workflow.detector.antennas_m[:, :2].mean(axis=0)
    return math.dist(middle_m, workflow.fiducial.centre_m) < 0.1 * (workflow.settings.fiducial.radius_m or 0.0)


def site_mismatch_warnings(workflow: Workflow) -> Iterator[str]:
    """Warn where a layout in global coordinates lies at a place whose field or altitude is not that of [site].

    The field at the layout's place is that of the International Geomagnetic Reference Field (IGRF).
    """
    place, site = workflow.layout.place, workflow.site
    if place is None:
        return
    year = workflow.settings.site.year or _DEFAULT_YEAR
    altitude_m = float(site.atmosphere.height_m(site.depth_g_cm2))
    north_ut, down_ut, declination_deg = igrf_keys(place.latitude_deg, place.longitude_deg, altitude_m, year).values()
    if is_polar(place.latitude_deg) and (origin_deg := workflow.layout.origin_deg):
        declination_deg = on_meridian_deg(declination_deg, place.latitude_deg, place.longitude_deg, origin_deg[1])
    strength_ut = math.hypot(north_ut, down_ut)
    mismatch = math.hypot(north_ut - site.field_north_ut, down_ut - site.field_down_ut) / strength_ut
    turn_deg = apart_deg(declination_deg, site.declination_deg)
    if mismatch > _MOST_FIELD_MISMATCH or turn_deg > _MOST_TURN_DEG:
        yield (
            f"The layout lies at {abs(place.latitude_deg):.1f}° {'NS'[place.latitude_deg < 0]}, "
            f"{abs(place.longitude_deg):.1f}° {'EW'[place.longitude_deg < 0]}, where the field is {north_ut:.1f} µT "
            f"north and {down_ut:.1f} µT down, with declination {declination_deg:.1f}°. [site] has "
            f"{site.field_north_ut:.1f}, {site.field_down_ut:.1f} and {site.declination_deg:.1f}°. "
            f"Put site.year = {year:g} in place of its field and place."
        )
    if place.altitude_m is not None and abs(place.altitude_m - altitude_m) > _MOST_HEIGHT_MISMATCH_M:
        yield (
            f"The layout lies {place.altitude_m:.0f} m high, but the site's depth of {site.depth_g_cm2:.0f} g/cm² is "
            f"that of {altitude_m:.0f} m. Set site.altitude_m = {place.altitude_m:.0f}, if its heights are altitudes."
        )


def horizon_warnings(workflow: Workflow) -> Iterator[str]:
    """Warn of a horizon below the horizontal, as seen from a summit."""
    horizon = workflow.settings.site.skyline
    if horizon and (lowest_deg := horizon.elevation_deg.min()) < 0:
        yield (
            f"site.horizon goes down to {lowest_deg:.3g}°, but showers from zenith angles beyond 90° are "
            "not modelled. The sky below 0° adds nothing to any result."
        )


def north_warnings(layers: KeyLayers, workflow: Workflow) -> Iterator[str]:
    """Warn where an array near a pole is computed with another north than grid north."""
    site, origin_deg = workflow.settings.site, workflow.layout.origin_deg
    if origin_deg:
        yield from _global_layout_warnings(workflow, *origin_deg)
        return
    if layers.written_among("site.latitude_deg") and site.latitude_deg is not None and site.longitude_deg is not None:
        latitude_deg, longitude_deg = site.latitude_deg, site.longitude_deg
        if not is_polar(latitude_deg) or not _is_measured_from_true_north(workflow, latitude_deg, longitude_deg):
            return
        to_confirm = "If true north is meant, give the field's keys in place of the latitude, longitude and year."
    elif layers.preset == POLAR_PRESET and site.declination_deg == FORMER_DECLINATION_DEG:
        latitude_deg, longitude_deg = -90.0, FORMER_MERIDIAN_DEG
        to_confirm = "That is the preset's value today."
    else:
        return
    grid_declination_deg = on_meridian_deg(site.declination_deg, latitude_deg, longitude_deg, 0.0)
    yield (
        f"Which north do your layout and azimuths use? {_assumed_north(workflow, latitude_deg, longitude_deg)} "
        f"For grid north, write site.declination_deg = {grid_declination_deg:g}. {to_confirm}"
    )


def _is_measured_from_true_north(workflow: Workflow, latitude_deg: float, longitude_deg: float) -> bool:
    """Tell whether the site's declination is IGRF's from true north, and not that from grid north."""
    if apart_deg(longitude_deg, 0.0) <= NEGLIGIBLE_TURN_DEG:
        return False
    site, year = workflow.site, workflow.settings.site.year or _DEFAULT_YEAR
    altitude_m = float(site.atmosphere.height_m(site.depth_g_cm2))
    true_deg = igrf_keys(latitude_deg, longitude_deg, altitude_m, year)["declination_deg"]
    grid_deg = on_meridian_deg(true_deg, latitude_deg, longitude_deg, 0.0)
    return apart_deg(site.declination_deg, true_deg) < min(apart_deg(site.declination_deg, grid_deg), _MOST_TURN_DEG)


def _global_layout_warnings(workflow: Workflow, latitude_deg: float, longitude_deg: float) -> Iterator[str]:
    """Warn if the origin of a polar layout in global coordinates lies off the Greenwich meridian."""
    if not is_polar(latitude_deg) or apart_deg(longitude_deg, 0.0) <= NEGLIGIBLE_TURN_DEG:
        return
    advice = (
        f"Add {on_meridian_deg(0.0, latitude_deg, longitude_deg, 0.0):g}° to an azimuth to count it from grid north."
    )
    if abs(latitude_deg) >= AT_POLE_DEG:
        advice += f" Or write array.origin = [{math.copysign(90, latitude_deg):g}, 0], which makes north grid north."
    yield (
        "Azimuths, antenna arms and fiducial keys follow the north of the layout's origin. "
        f"{_assumed_north(workflow, latitude_deg, longitude_deg)} {advice}"
    )


def _assumed_north(workflow: Workflow, latitude_deg: float, longitude_deg: float) -> str:
    """Say in words which north is used, and how far it is from grid north."""
    longitude_deg = math.remainder(longitude_deg, 360.0)
    return (
        f"True north along the meridian {abs(longitude_deg):.2f}° {'EW'[longitude_deg < 0]} is assumed, with a "
        f"declination of {workflow.site.declination_deg:g}°. Near the {'South' if latitude_deg < 0 else 'North'} Pole "
        f"grid north, along the Greenwich meridian, is usual, and it differs by {abs(longitude_deg):.0f}°."
    )


def sky_key_warnings(layers: KeyLayers, workflow: Workflow) -> Iterator[str]:
    """Warn if antenna.sky has no effect, or if a site with a field of its own gets the preset's latitude."""
    keys, latitude_deg = workflow.settings.antenna, workflow.settings.site.latitude_deg
    if keys is None or keys.sky is None:
        return
    if keys.noise_uv_m is not None:
        yield "antenna.sky has no effect: antenna.noise_uv_m is all of the noise. Remove one of them."
        return
    has_own_place = workflow.layout.place or layers.written_among("site.latitude_deg")
    if keys.sky != "galactic" or has_own_place or not layers.changed_from_preset("site") & FIELD_VECTOR_KEYS:
        return
    changes = _galactic_over_own_noise(workflow, _ALL_LATITUDES_DEG) - 1
    if (change := abs(changes).max()) >= _NOTABLE_NOISE_CHANGE:
        yield (
            f"Your own site is mixed with the {layers.preset} preset's sky (latitude_deg = {latitude_deg:g}). "
            f"Elsewhere the noise differs by up to {change:.0%}. Add site.latitude_deg and site.longitude_deg beside "
            "the field's keys."
        )


def quiet_sky_warnings(workflow: Workflow) -> Iterator[str]:
    """Tell a workflow that names no sky how much quieter the sky of the galactic poles is than its real one."""
    keys = workflow.settings.antenna
    if keys is None or keys.sky is not None or keys.noise_uv_m is not None:
        return
    latitude_deg = workflow.settings.site.latitude_deg
    if latitude_deg is None and workflow.layout.place:
        latitude_deg = workflow.layout.place.latitude_deg
    ratios = _galactic_over_own_noise(workflow, _ALL_LATITUDES_DEG if latitude_deg is None else [latitude_deg])
    if abs(ratios - 1).max() < _NOTABLE_NOISE_CHANGE:
        return
    if latitude_deg is None:
        where, needed = "the real sky, depending on the latitude", " with site.latitude_deg and site.longitude_deg"
    else:
        where, needed = f"the real sky at latitude {latitude_deg:.1f}°", ""
    lower_percent, rate_factor = span_in_words(100 * (1 - 1 / ratios), ".0f"), span_in_words(ratios**_RATE_INDEX, ".1f")
    yield (
        f"Without antenna.sky, the noise is that of the quiet galactic poles. It is {lower_percent}% lower than "
        f"under {where}, so rates are about {rate_factor} times too high. "
        f'Add antenna.sky = "galactic"{needed}, or "poles" if that is meant.'
    )


def _galactic_over_own_noise(workflow: Workflow, latitudes_deg: list[float]) -> Floats:
    """Return, for each latitude, the galactic sky's mean noise over the workflow's own, averaged over the channels."""
    receiver, keys = workflow.receiver, workflow.settings.antenna
    assert receiver and keys
    view = SkyView.of(receiver.antenna, frequencies_mhz(receiver.band_mhz))
    power = [view.mean_power(galactic_map(), latitude, keys.receiver_k or 0.0) for latitude in latitudes_deg]
    return np.asarray((rms_uv_m(np.array(power), receiver.band_mhz) / receiver.noise_uv_m).mean(axis=-1))
