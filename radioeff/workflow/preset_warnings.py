"""Warnings about values that belong to another place or another array, and are easily kept by mistake."""

import math

from radioeff.workflow.geomagnetic import DEFAULT_YEAR, igrf_keys
from radioeff.workflow.layers import Layers
from radioeff.workflow.poles import is_polar, on_meridian_deg
from radioeff.workflow.resolved import Workflow

_DEPTH = ("depth_g_cm2", "altitude_m")
_FIELD = ("field_north_ut", "field_down_ut", "field_strength_ut", "inclination_deg", "declination_deg")
_PLACE = ("latitude_deg", "longitude_deg")
# Wide enough for decades of the field's drift, and for heights above the ellipsoid.
_MOST_FIELD_MISMATCH = 0.1  # as a share of the field's strength
_MOST_TURN_DEG = 10.0  # of the declination
_MOST_HEIGHT_MISMATCH_M = 300.0


def inherited_key_warnings(layers: Layers, workflow: Workflow) -> list[str]:
    """Warn where the user's own layout or site is combined with a site, area or threshold from the preset."""
    given = layers.data["array"].keys() - layers.left_to_preset("array")
    own_layout = "layout" in given or "grid" in layers.changed_from_preset("array")
    own_site = bool(layers.changed_from_preset("site") & {*_DEPTH, *_FIELD, *_PLACE})
    if not (own_layout or own_site):
        return []
    start = f"Your own {'layout' if own_layout else 'site'} is mixed with the {layers.preset} preset's"
    found, site = [], layers.left_to_preset("site")
    if depth := site & set(_DEPTH):
        found.append(f"{start} depth ({_values(layers, 'site', depth)}). Add site.altitude_m or site.depth_g_cm2.")
    if field := site & set(_FIELD):
        found.append(
            f"{start} magnetic field ({_values(layers, 'site', field)}). Add those keys to [site]; or add "
            f"{'' if workflow.layout.place else 'site.latitude_deg, site.longitude_deg and '}site.year, for IGRF's."
        )
    area = layers.left_to_preset("fiducial") & {"radius_m", "center_m"}
    if own_layout and area and not (area == {"center_m"} and _is_centred(workflow)):
        found.append(
            f"{start} fiducial area ({_values(layers, 'fiducial', area)}), and only cores in it count. Add "
            "fiducial.margin_m = 0 for the antennas' hull, or fiducial.radius_m and fiducial.center_m."
        )
    if curve := layers.left_to_preset("detection") & {"half_uv_m"}:
        found.append(
            f"{start} threshold ({_values(layers, 'detection', curve)}). Add detection.half_uv_m, or an [antenna]."
        )
    if cut := layers.left_to_preset("antenna") & {"snr"}:
        found.append(
            f"{start} threshold ({_values(layers, 'antenna', cut)}). Add antenna.snr or antenna.noise_rate_hz."
        )
    return found


def _values(layers: Layers, section: str, keys: set[str]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in layers.data[section].items() if key in keys)


def _is_centred(workflow: Workflow) -> bool:
    """Tell whether the fiducial circle's centre lies within a tenth of its radius from the antennas' mean."""
    middle_m = workflow.detector.antennas_m[:, :2].mean(axis=0)
    return math.dist(middle_m, workflow.fiducial.centre_m) < 0.1 * (workflow.settings.fiducial.radius_m or 0.0)


def site_mismatch_warnings(workflow: Workflow) -> list[str]:
    """Warn where a layout in global coordinates lies at a place whose field or altitude is not that of [site].

    The field at the layout's place is that of the International Geomagnetic Reference Field (IGRF).
    """
    place, site = workflow.layout.place, workflow.site
    if place is None:
        return []
    found, year = [], workflow.settings.site.year or DEFAULT_YEAR
    altitude_m = float(site.atmosphere.height_m(site.depth_g_cm2))
    north_ut, down_ut, declination_deg = igrf_keys(place.latitude_deg, place.longitude_deg, altitude_m, year).values()
    if is_polar(place.latitude_deg) and (origin_deg := workflow.layout.origin_deg):
        declination_deg = on_meridian_deg(declination_deg, place.latitude_deg, place.longitude_deg, origin_deg[1])
    strength_ut = math.hypot(north_ut, down_ut)
    mismatch = math.hypot(north_ut - site.field_north_ut, down_ut - site.field_down_ut) / strength_ut
    turn_deg = abs((declination_deg - site.declination_deg + 180) % 360 - 180)
    if mismatch > _MOST_FIELD_MISMATCH or turn_deg > _MOST_TURN_DEG:
        found.append(
            f"The layout lies at {abs(place.latitude_deg):.1f}° {'NS'[place.latitude_deg < 0]}, "
            f"{abs(place.longitude_deg):.1f}° {'EW'[place.longitude_deg < 0]}, where the field is {north_ut:.1f} µT "
            f"north and {down_ut:.1f} µT down, with declination {declination_deg:.1f}°. [site] has "
            f"{site.field_north_ut:.1f}, {site.field_down_ut:.1f} and {site.declination_deg:.1f}°. "
            f"Put site.year = {year:g} in place of its field and place."
        )
    if place.altitude_m is not None and abs(place.altitude_m - altitude_m) > _MOST_HEIGHT_MISMATCH_M:
        found.append(
            f"The layout lies {place.altitude_m:.0f} m high, but the site's depth of {site.depth_g_cm2:.0f} g/cm² is "
            f"that of {altitude_m:.0f} m. Set site.altitude_m = {place.altitude_m:.0f}, if its heights are altitudes."
        )
    return found
