"""What a store holds besides the efficiencies: labels, small arrays and attributes."""

import hashlib
import importlib.metadata
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from radioeff.errors import warnings_in
from radioeff.formats.layouts.layout import Layout
from radioeff.model.antenna import Pattern
from radioeff.version import __version__
from radioeff.workflow.checks import footprint_warnings, range_warnings
from radioeff.workflow.grid import DIMENSIONS
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import Settings

FORMAT_VERSION = 1
CIRCLE_STATUS = ("circle", "none_below", "all_below")
CONVENTIONS = (
    "East, north, up in metres, with geographic north. Zenith and azimuth give where the shower comes from; "
    "azimuth runs counter-clockwise from east. NaN in efficiency means not computed yet. "
    "circle_zenith lies on "
    "the magnetic meridian and is positive towards axis_azimuth_deg."
)
# What an A(E) table shows of the reductions: a row per level, energy and Xmax.
APERTURE_COLUMNS = (
    "circle_radius circle_zenith circle_status aperture_circle aperture_circle_low aperture_circle_high "
    "aperture_region aperture_total xmax_weight_outside aperture_circle_error aperture_region_error "
    "aperture_total_error"
)
_PATTERN_AXES = ("antenna_pattern_zenith", "antenna_pattern_azimuth", "antenna_pattern_frequency")
_LABELS = {
    "lg_energy": ("1", "lg(E / eV)"),
    "xmax": ("g/cm2", "depth of shower maximum"),
    "zenith": ("deg", "zenith angle of the arrival direction"),
    "azimuth": ("deg", "azimuth of the arrival direction, counter-clockwise from east"),
    "x0": ("m", "core position east"),
    "y0": ("m", "core position north"),
    "fiducial": ("1", "core lies in the fiducial area"),
    "antenna": ("1", "antenna name"),
    "antenna_east": ("m", "antenna position east"),
    "antenna_north": ("m", "antenna position north"),
    "antenna_up": ("m", "antenna height"),
    "antenna_on": ("1", "antenna is on"),
    "antenna_threshold_scale": ("1", "factor on the antenna's threshold"),
    "antenna_station": ("1", "station name"),
    "antenna_pattern": ("1", "vector effective length: real and imaginary part along θ, then along φ"),
    "antenna_pattern_zenith": ("deg", "zenith angles of the antenna's pattern"),
    "antenna_pattern_azimuth": ("deg", "azimuths of the antenna's pattern"),
    "antenna_pattern_frequency": ("MHz", "frequencies of the antenna's pattern"),
    "efficiency": ("1", "detection efficiency"),
    "efficiency_std": ("1", "standard deviation of the detection probability"),
    "efficiency_low": ("1", "lower end of the 68 % interval of the detection probability"),
    "efficiency_high": ("1", "upper end of the 68 % interval of the detection probability"),
    "sky_efficiency": ("1", "detection efficiency averaged over the fiducial area"),
    "varied": ("1", "variation of the workflow"),
    "varied_sky_efficiency": ("1", "sky_efficiency of each variation"),
    "variation": ("1", "the nominal workflow and its variations"),
    "level": ("1", "efficiency that bounds the excluded region"),
    "circle_radius": ("deg", "radius of the circle that holds all directions below the level"),
    "circle_zenith": ("deg", "signed zenith angle of the circle's centre"),
    "circle_status": ("1", "whether there is a circle"),
    "aperture_circle": ("km2 sr", "aperture outside the circle"),
    "aperture_region": ("km2 sr", "aperture of the directions at or above the level"),
    "aperture_total": ("km2 sr", "aperture of all directions, weighted by efficiency, for cores in the fiducial area"),
    "aperture_circle_error": ("km2 sr", "numerical error of aperture_circle"),
    "aperture_region_error": ("km2 sr", "numerical error of aperture_region"),
    "aperture_total_error": ("km2 sr", "numerical error of aperture_total"),
    "control_efficiency": ("1", "sky_efficiency from two sets of cores that lie on no lattice"),
    "control_zenith": ("deg", "zenith angles of control_efficiency"),
    "control_azimuth": ("deg", "azimuths of control_efficiency"),
    "aperture_circle_varied": ("km2 sr", "aperture_circle of each variation"),
    "aperture_region_varied": ("km2 sr", "aperture_region of each variation"),
    "aperture_total_varied": ("km2 sr", "aperture_total of each variation"),
    "aperture_circle_low": ("km2 sr", "least aperture_circle among the variations"),
    "aperture_circle_high": ("km2 sr", "greatest aperture_circle among the variations"),
}


class Labelled(NamedTuple):
    """A variable in the form that xarray takes."""

    dimensions: tuple[str, ...]
    values: Any
    attributes: dict[str, Any]


def variables_of(dataset: Any) -> dict[str, Labelled]:
    """Those of an xarray Dataset, in memory."""
    return {str(name): Labelled(tuple(map(str, v.dims)), v.values, v.attrs) for name, v in dataset.variables.items()}


def labels(name: str) -> dict[str, Any]:
    units, long_name = _LABELS[name]
    flags = {"flag_values": [0, 1, 2], "flag_meanings": " ".join(CIRCLE_STATUS)} if name == "circle_status" else {}
    return {"units": units, "long_name": long_name, **flags}


def labelled(name: str, values: Any, dimensions: tuple[str, ...] | None = None) -> dict[str, Labelled]:
    """One entry of a dataset; a coordinate unless dimensions are given."""
    if isinstance(values, list):
        values = np.array(values, object if isinstance(values[0], str) else float)
    return {name: Labelled((name,) if dimensions is None else dimensions, values, labels(name))}


def described(dimensions: str | tuple[str, ...], values: Any, units: str, long_name: str) -> Labelled:
    """A variable that no store holds."""
    dimensions = (dimensions,) if isinstance(dimensions, str) else dimensions
    return Labelled(dimensions, values, {"units": units, "long_name": long_name})


def small_arrays(workflow: Workflow) -> dict[str, Labelled]:
    grid, layout = workflow.grid, workflow.layout
    arrays = labelled("fiducial", grid.fiducial, ("x0", "y0")) | labelled("antenna", layout.names)
    for name, axis in zip(DIMENSIONS, grid.axes, strict=True):
        arrays |= labelled(name, axis)
    columns: dict[str, Any] = dict(zip(("east", "north", "up"), layout.position_m.T, strict=True))
    columns |= {"on": layout.on, "threshold_scale": layout.threshold_scale, "station": layout.stations}
    for name, values in columns.items():
        arrays |= labelled(f"antenna_{name}", values, ("antenna",)) if values is not None else {}
    if pattern := workflow.pattern:
        for name, axis in zip(
            _PATTERN_AXES, (pattern.zenith_deg, pattern.azimuth_deg, pattern.frequency_mhz), strict=True
        ):
            arrays |= labelled(name, axis)
        zenith, azimuth, frequency = _PATTERN_AXES
        parts = np.ascontiguousarray(np.swapaxes(pattern.length, -1, -2)).view(np.float32)
        arrays |= labelled("antenna_pattern", parts, (zenith, azimuth, "channel", frequency, "part"))
    if workflow.settings.variations:
        arrays |= labelled("varied", [variation.name for variation in workflow.settings.variations])
    return arrays


def result_attributes(workflow: Workflow) -> dict[str, Any]:
    """What every result says of itself."""
    return {
        "workflow": json.dumps(workflow.as_json()),
        "fingerprint": workflow.fingerprint,
        "method": workflow.method.name,
        "statistic": workflow.method.statistic,
        "constants": workflow.standing_summary,
        "standing": json.dumps(workflow.standing),
        "conventions": CONVENTIONS,
        "grid_shape": list(workflow.grid.shape),
        "fiducial_cores": int(workflow.grid.fiducial.sum()),
        "fiducial_area_km2": workflow.fiducial.area_km2,
        "axis_zenith_deg": workflow.site.axis_zenith_deg,
        "axis_azimuth_deg": workflow.site.axis_azimuth_deg,
    }


def store_attributes(workflow: Workflow, warnings: list[str]) -> dict[str, Any]:
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "zarr", "xarray", "dask")}
    return result_attributes(workflow) | {
        "created_by": "radioeff",
        "format_version": FORMAT_VERSION,
        "fingerprint_of": json.dumps(workflow.identity),
        "layout_frame": json.dumps({"frame": workflow.layout.frame, "origin_deg": workflow.layout.origin_deg}),
        "warnings": json.dumps(warnings),
        "package_versions": json.dumps({"radioeff": __version__, **packages}),
    }


_SEALED = (
    "workflow",
    "fingerprint",
    "fingerprint_of",
    "parts",
    "standing",
    "statistic",
    "grid_shape",
    "fiducial_area_km2",
    "axis_azimuth_deg",
)


def checksum(attributes: Mapping[str, Any]) -> str:
    """Over the attributes that results depend on. Users may add others."""
    return hashlib.sha256(json.dumps([attributes.get(key) for key in _SEALED]).encode()).hexdigest()[:16]


def standing_warnings(attributes: Mapping[str, Any], workflow: Workflow) -> list[str]:
    """Those that a result was stored with, and those of the footprint that the version which wrote it did not know."""
    found = warnings_in(attributes)
    if workflow.has_footprint:
        # A result with stored warnings has those of the tested range already, by their share of it.
        of_footprint = footprint_warnings if "warnings" in attributes else range_warnings
        found += of_footprint(workflow, workflow.grid.lg_energy, workflow.grid.xmax, workflow.grid.zenith)
    return list(dict.fromkeys(found))


def workflow_in(attributes: Mapping[str, Any], arrays: Any) -> Workflow:
    """The workflow of a store or dataset. No file is read and no code is run."""

    def column(name: str) -> Any:
        return np.asarray(arrays[name][...])

    settings = Settings.model_validate(json.loads(attributes["workflow"]))
    known = json.loads(attributes.get("layout_frame", "{}"))
    origin_deg = known.get("origin_deg") or settings.array.origin
    layout = Layout(
        column("antenna").tolist(),
        np.column_stack([column(f"antenna_{axis}") for axis in ("east", "north", "up")]),
        column("antenna_station").tolist() if "antenna_station" in arrays else None,
        column("antenna_on"),
        column("antenna_threshold_scale"),
        frame=known.get("frame") or settings.array.frame,
        origin_deg=(origin_deg[0], origin_deg[1]) if origin_deg else None,
    )
    digest = json.loads(attributes["fingerprint_of"])["footprint.model"] if "fingerprint_of" in attributes else None
    pattern = None
    if "antenna_pattern" in arrays:
        length = np.swapaxes(np.ascontiguousarray(column("antenna_pattern")).view(np.complex64), -1, -2)
        zenith, azimuth, frequency = map(column, _PATTERN_AXES)
        pattern = Pattern(zenith, azimuth, frequency, length)
    return Workflow(settings, layout, json.loads(attributes["standing"]), stored_footprint=digest, pattern=pattern)
