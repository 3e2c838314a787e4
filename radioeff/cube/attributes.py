"""The attributes in which a store or a result describes itself."""

import hashlib
import importlib.metadata
import json
from collections.abc import Mapping
from typing import Any

from radioeff.errors import warnings_in
from radioeff.version import __version__
from radioeff.workflow.checks import footprint_warnings, range_warnings
from radioeff.workflow.resolved import Workflow

FORMAT_VERSION = 1
CONVENTIONS = (
    "East, north, up in metres, with geographic north. Zenith and azimuth give where the shower comes from; "
    "azimuth runs counter-clockwise from east. NaN in efficiency means not computed yet. "
    "circle_zenith lies on "
    "the magnetic meridian and is positive towards axis_azimuth_deg."
)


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
