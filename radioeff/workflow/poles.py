"""Which way north points near a pole.

There the meridians fan out, so true north turns from one antenna to the next. Maps and experiments use grid north
instead, which is everywhere parallel to true north on the Greenwich meridian. A declination holds only for one of them.
IGRF, the International Geomagnetic Reference Field, counts its declination from true north.
"""

import math

from radioeff.workflow.geomagnetic import DEFAULT_YEAR, igrf_keys
from radioeff.workflow.layers import Layers
from radioeff.workflow.resolved import Workflow

POLAR_LATITUDE_DEG = 89.0
_NEGLIGIBLE_TURN_DEG = 1.0
_MOST_DRIFT_DEG = 10.0  # of the declination, over decades
AT_POLE_DEG = 89.9  # from here on, the level plane at the pole serves the array: it is tilted by 0.1° at most
_POLAR_PRESET = "south-pole-like"
# The preset had this declination, from the meridian of IceCube, in release 0.3.0. Copies from `init` still hold it.
_FORMER_DECLINATION_DEG, _FORMER_MERIDIAN_DEG = 31.94, -63.45


def is_polar(latitude_deg: float) -> bool:
    return abs(latitude_deg) > POLAR_LATITUDE_DEG


def on_meridian_deg(
    azimuth_deg: float, latitude_deg: float, from_longitude_deg: float, to_longitude_deg: float
) -> float:
    """Count an azimuth or a declination near a pole from the north of another meridian. Longitude 0 is grid north.

    Going east, true north turns clockwise around the South Pole, and anticlockwise around the North Pole.
    """
    turn_deg = math.copysign(1.0, latitude_deg) * (to_longitude_deg - from_longitude_deg)
    return round(math.remainder(azimuth_deg + turn_deg, 360.0), 2)


def _apart_deg(first_deg: float, second_deg: float) -> float:
    """Return the angle between two directions, from 0 to 180°."""
    return abs(math.remainder(first_deg - second_deg, 360.0))


def with_field_in_layout_frame(layers: Layers, workflow: Workflow) -> Workflow:
    """Turn IGRF's or the preset's declination to the north of a polar layout in global coordinates.

    Such a layout has its north along the meridian of its origin. A declination of the user's own is left as it is.
    """
    origin_deg, site = workflow.layout.origin_deg, workflow.settings.site
    if origin_deg is None or not is_polar(origin_deg[0]):
        return workflow
    latitude_deg, layout_meridian_deg = origin_deg
    comes_from_preset = layers.preset == _POLAR_PRESET and "declination_deg" not in layers.changed_from_preset("site")
    if workflow.standing["site.declination_deg"] == "IGRF" and is_polar(site.latitude_deg or 0.0):
        field_meridian_deg = site.longitude_deg or 0.0
    elif comes_from_preset and latitude_deg < 0 and site.declination_deg != _FORMER_DECLINATION_DEG:
        field_meridian_deg = 0.0
    else:
        return workflow
    if _apart_deg(field_meridian_deg, layout_meridian_deg) <= _NEGLIGIBLE_TURN_DEG:
        return workflow
    declination_deg = on_meridian_deg(site.declination_deg, latitude_deg, field_meridian_deg, layout_meridian_deg)
    return workflow.changed("site", site={"declination_deg": declination_deg})


def north_warnings(layers: Layers, workflow: Workflow) -> list[str]:
    """Warn where an array near a pole is computed with another north than grid north."""
    site, origin_deg = workflow.settings.site, workflow.layout.origin_deg
    if origin_deg:
        return _global_layout_warnings(workflow, *origin_deg) if is_polar(origin_deg[0]) else []
    if layers.written_among("site.latitude_deg") and site.latitude_deg is not None and site.longitude_deg is not None:
        latitude_deg, longitude_deg = site.latitude_deg, site.longitude_deg
        if not is_polar(latitude_deg) or not _is_measured_from_true_north(workflow, latitude_deg, longitude_deg):
            return []
        to_confirm = "If true north is meant, give the field's keys in place of the latitude, longitude and year."
    elif layers.preset == _POLAR_PRESET and site.declination_deg == _FORMER_DECLINATION_DEG:
        latitude_deg, longitude_deg = -90.0, _FORMER_MERIDIAN_DEG
        to_confirm = "That is the preset's value today."
    else:
        return []
    grid_declination_deg = on_meridian_deg(site.declination_deg, latitude_deg, longitude_deg, 0.0)
    return [
        f"Which north do your layout and azimuths use? {_assumed_north(workflow, latitude_deg, longitude_deg)} "
        f"For grid north, write site.declination_deg = {grid_declination_deg:g}. {to_confirm}"
    ]


def _is_measured_from_true_north(workflow: Workflow, latitude_deg: float, longitude_deg: float) -> bool:
    """Tell whether the site's declination is IGRF's from true north, and not that from grid north."""
    if _apart_deg(longitude_deg, 0.0) <= _NEGLIGIBLE_TURN_DEG:
        return False
    site, year = workflow.site, workflow.settings.site.year or DEFAULT_YEAR
    altitude_m = float(site.atmosphere.height_m(site.depth_g_cm2))
    true_deg = igrf_keys(latitude_deg, longitude_deg, altitude_m, year)["declination_deg"]
    grid_deg = on_meridian_deg(true_deg, latitude_deg, longitude_deg, 0.0)
    return _apart_deg(site.declination_deg, true_deg) < min(_apart_deg(site.declination_deg, grid_deg), _MOST_DRIFT_DEG)


def _global_layout_warnings(workflow: Workflow, latitude_deg: float, longitude_deg: float) -> list[str]:
    """Warn if the origin of a polar layout in global coordinates lies off the Greenwich meridian."""
    if _apart_deg(longitude_deg, 0.0) <= _NEGLIGIBLE_TURN_DEG:
        return []
    advice = (
        f"Add {on_meridian_deg(0.0, latitude_deg, longitude_deg, 0.0):g}° to an azimuth to count it from grid north."
    )
    if abs(latitude_deg) >= AT_POLE_DEG:
        advice += f" Or write array.origin = [{math.copysign(90, latitude_deg):g}, 0], which makes north grid north."
    return [
        "Azimuths, antenna arms and fiducial keys follow the north of the layout's origin. "
        f"{_assumed_north(workflow, latitude_deg, longitude_deg)} {advice}"
    ]


def _assumed_north(workflow: Workflow, latitude_deg: float, longitude_deg: float) -> str:
    """Say in words which north is used, and how far it is from grid north."""
    longitude_deg = math.remainder(longitude_deg, 360.0)
    return (
        f"True north along the meridian {abs(longitude_deg):.2f}° {'EW'[longitude_deg < 0]} is assumed, with a "
        f"declination of {workflow.site.declination_deg:g}°. Near the {'South' if latitude_deg < 0 else 'North'} Pole "
        f"grid north, along the Greenwich meridian, is usual, and it differs by {abs(longitude_deg):.0f}°."
    )
