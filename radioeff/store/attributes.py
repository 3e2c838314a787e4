"""What a result or a store says about itself.

On disk and in an xarray Dataset, this information is a dictionary of attributes with string keys, in which nested
values are JSON text. Every result has those of `ResultAttributes`, and `store_attributes` adds a store's own.

The grid, the antennas and any antenna pattern are kept as small arrays beside the attributes. From both, the workflow
can be rebuilt without the input files from which it was made.
"""

import dataclasses
import hashlib
import importlib.metadata
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from radioeff.errors import warn
from radioeff.formats.layouts.layout import Layout
from radioeff.labels import Labelled, labelled
from radioeff.model.antenna import ALIGNED_PHASES, Pattern
from radioeff.model.conditions import Horizon
from radioeff.store.plan import Plan
from radioeff.version import __version__
from radioeff.workflow.grid import DIMENSIONS
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import Settings

FORMAT_VERSION = 1
CONVENTIONS = (
    "East, north, up in metres, with geographic north. Zenith and azimuth give where the shower comes from; "
    "azimuth runs counter-clockwise from east. NaN in efficiency means not computed yet. "
    "circle_zenith lies on the magnetic meridian and is positive towards axis_azimuth_deg."
)
# Results depend on these attributes, so a checksum protects them. Users may add or edit others.
_CHECKSUMMED_KEYS = (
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
_PATTERN_AXES = ("antenna_pattern_zenith", "antenna_pattern_azimuth", "antenna_pattern_frequency")


@dataclass(frozen=True)
class ResultAttributes:
    """What every cube, set of sky maps, table of apertures and exposure says about itself. A field is an attribute."""

    workflow: str  # the keys of the workflow file by section, as JSON
    fingerprint: str  # a hash of everything in the workflow that changes the efficiencies
    method: str  # exact, sampled or monte-carlo
    statistic: str  # which statistic of the detection probability is called the efficiency
    constants: str  # a summary, for readers, of where the model's constants come from
    standing: str  # the same information for each constant, as JSON
    conventions: str = dataclasses.field(default=CONVENTIONS, kw_only=True)
    grid_shape: list[int]
    fiducial_cores: int  # the number of the grid's cores that lie in the fiducial area
    fiducial_area_km2: float
    axis_zenith_deg: float  # the axis of the geomagnetic field, as an arrival direction
    axis_azimuth_deg: float
    zenith_min_deg: float | None = None  # the zenith cuts, which only apertures and exposures have
    zenith_max_deg: float | None = None
    antennas_m: str | None = None  # those that are on, as JSON; only with [particles], which may depend on them

    @property
    def workflow_keys(self) -> dict[str, Any]:
        return dict(json.loads(self.workflow))

    @property
    def horizon(self) -> Horizon | None:
        """Return the site's horizon, or None if the whole sky is open."""
        points = self.workflow_keys["site"].get("horizon")
        return Horizon.through(points) if points else None

    @classmethod
    def of(cls, workflow: Workflow) -> Self:
        """Return the record for a result of this workflow, with no zenith cuts."""
        antennas_m = workflow.layout.position_m[workflow.layout.on]
        return cls(
            workflow=json.dumps(workflow.as_json()),
            fingerprint=workflow.fingerprint,
            method=workflow.method.name,
            statistic=workflow.method.statistic,
            constants=workflow.standing_summary,
            standing=json.dumps(workflow.standing),
            grid_shape=list(workflow.grid.shape),
            fiducial_cores=int(workflow.grid.fiducial.sum()),
            fiducial_area_km2=workflow.fiducial.area_km2,
            axis_zenith_deg=workflow.site.axis_zenith_deg,
            axis_azimuth_deg=workflow.site.axis_azimuth_deg,
            antennas_m=json.dumps(antennas_m.tolist()) if workflow.settings.particles else None,
        )

    @classmethod
    def parse(cls, attributes: Mapping[str, Any]) -> Self:
        """Read the record from the attributes of a Dataset or a zarr group."""
        return cls(**{name: attributes[name] for name in cls.__dataclass_fields__ if name in attributes})

    def as_attributes(self) -> dict[str, Any]:
        """Return the record as attributes for a Dataset or a zarr group."""
        return {name: value for name, value in dataclasses.asdict(self).items() if value is not None}


def checksum(attributes: Mapping[str, Any]) -> str:
    """Return a hash of those attributes of a store on which results depend."""
    values = [attributes.get(key) for key in _CHECKSUMMED_KEYS]
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]


def result_attributes(workflow: Workflow) -> dict[str, Any]:
    """Return the attributes that every result of the workflow carries."""
    return ResultAttributes.of(workflow).as_attributes()


def store_attributes(workflow: Workflow, warnings: list[str], plan: Plan | None = None) -> dict[str, Any]:
    """Return the attributes of a result that can be stored on its own, such as a cube or an exposure.

    A store's root also has the `plan` by which its computed arrays are cut into chunks, and a checksum.
    """
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "zarr", "xarray", "dask")}
    attributes = result_attributes(workflow) | {
        "created_by": "radioeff",
        "format_version": FORMAT_VERSION,
        "fingerprint_of": json.dumps(workflow.identity),
        "layout_frame": json.dumps({"frame": workflow.layout.frame, "origin_deg": workflow.layout.origin_deg}),
        "warnings": json.dumps(warnings),
        "package_versions": json.dumps({"radioeff": __version__, **packages}),
    }
    if plan is not None:
        attributes["parts"] = json.dumps([dataclasses.astuple(part) for part in plan])
        attributes["checksum"] = checksum(attributes)
    return attributes


def identity_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values from which a result's fingerprint was computed, or nothing if it does not keep them."""
    return dict(json.loads(attributes.get("fingerprint_of", "{}")))


def small_arrays(workflow: Workflow) -> dict[str, Labelled]:
    """Return the grid's axes, the fiducial mask, the antennas, any antenna pattern and the variations' names."""
    grid, layout = workflow.grid, workflow.layout
    arrays = labelled("fiducial", grid.fiducial, ("x0", "y0")) | labelled("antenna", layout.names)
    for name, axis in zip(DIMENSIONS, grid.axes, strict=True):
        arrays |= labelled(name, axis)
    columns: dict[str, Any] = dict(zip(("east", "north", "up"), layout.position_m.T, strict=True))
    columns |= {"on": layout.on, "threshold_scale": layout.threshold_scale, "station": layout.stations}
    for name, values in columns.items():
        arrays |= labelled(f"antenna_{name}", values, ("antenna",)) if values is not None else {}
    if pattern := workflow.pattern:
        axes = pattern.zenith_deg, pattern.azimuth_deg, pattern.frequency_mhz
        for name, axis in zip(_PATTERN_AXES, axes, strict=True):
            arrays |= labelled(name, axis)
        zenith, azimuth, frequency = _PATTERN_AXES
        # The complex vector effective length is stored as pairs of a real and an imaginary part.
        parts = np.ascontiguousarray(np.swapaxes(pattern.length, -1, -2)).view(np.float32)
        arrays |= labelled("antenna_pattern", parts, (zenith, azimuth, "channel", frequency, "part"))
    if workflow.settings.variations:
        arrays |= labelled("varied", [variation.name for variation in workflow.settings.variations])
    return arrays


def workflow_in(attributes: Mapping[str, Any], arrays: xr.Dataset) -> Workflow:
    """Rebuild the workflow from the attributes and the small arrays of a store or a Dataset.

    None of the user's input files is read, and none of the user's code is run.
    """

    def column(name: str) -> Any:
        return arrays[name].values

    settings = Settings.model_validate(json.loads(attributes["workflow"]))
    layout_frame = json.loads(attributes.get("layout_frame", "{}"))  # early stores have none
    origin_deg = layout_frame.get("origin_deg") or settings.array.origin
    layout = Layout(
        column("antenna").tolist(),
        np.column_stack([column(f"antenna_{axis}") for axis in ("east", "north", "up")]),
        column("antenna_station").tolist() if "antenna_station" in arrays else None,
        column("antenna_on"),
        column("antenna_threshold_scale"),
        frame=layout_frame.get("frame") or settings.array.frame,
        origin_deg=(origin_deg[0], origin_deg[1]) if origin_deg else None,
    )
    identity, pattern = identity_in(attributes), None
    if "antenna_pattern" in arrays:
        length = np.swapaxes(np.ascontiguousarray(column("antenna_pattern")).view(np.complex64), -1, -2)
        zenith, azimuth, frequency = map(column, _PATTERN_AXES)
        # A store keeps to the way of interpolating that gave its values.
        aligns_phases = ALIGNED_PHASES in identity.get("antenna.pattern", ALIGNED_PHASES)
        pattern = Pattern(zenith, azimuth, frequency, length, aligns_phases)
        if not aligns_phases:
            warn(
                "This store's antenna.pattern was interpolated with each direction's delay left in. If the antenna "
                "stood off its model's origin, the efficiencies are too low. Run the workflow again, into a new store."
            )
    standing = json.loads(attributes["standing"])
    workflow = Workflow(settings, layout, standing, stored_footprint=identity.get("footprint.model"), pattern=pattern)
    return workflow.with_fingerprint(attributes.get("fingerprint")) or workflow
