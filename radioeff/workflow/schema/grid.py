"""The keys of [fiducial] and [grid]: the showers for which the efficiency is computed."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, model_validator

from radioeff.formats.sections import AnyCase, Number, Positive, Section
from radioeff.workflow.schema.values import (
    Coordinate,
    Distinct,
    LgEnergy,
    Listed,
    Point,
    Sorted,
    Xmax,
    Zenith,
    none_if_zero,
)

_Rings = Annotated[list[Annotated[list[Point], Field(min_length=3)]], Field(min_length=1)]
_POLYGON_KEYS = ("vertices_m", "map", "polygons_m")
_XMAX_LIST: TypeAdapter[list[float]] = TypeAdapter(Annotated[list[Xmax], Listed, Distinct, Sorted])


def _xmax_list_or_auto(value: Any) -> list[float] | str:
    """Check the values of Xmax. The word "auto" is kept, so that a store remembers it."""
    if isinstance(value, str) and value.strip().casefold() == "auto":
        return "auto"
    if isinstance(value, str) and value.strip().isalpha():
        raise ValueError('must be numbers in g/cm², or "auto"')
    return _XMAX_LIST.validate_python(value)


class FiducialKeys(Section):
    """[fiducial] is the area in which shower cores count: a circle, polygons, or the antennas' convex hull.

    `map` names a KML or GeoJSON file. Loading replaces it by `polygons_m`, so that a store does not need the file.
    Each of those polygons is a list of rings: its border, and then its holes.
    """

    shape: Annotated[Literal["circle", "polygon", "hull"], AnyCase] = "circle"
    center_m: Point | None = None
    radius_m: Annotated[Number, Field(gt=0, lt=1e7)] | None = None
    vertices_m: Annotated[list[Point], Field(min_length=3)] | None = None
    margin_m: Coordinate | None = None
    map: str | None = None
    polygons_m: Annotated[list[_Rings], Field(min_length=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _shape_from_keys(cls, keys: Any) -> Any:
        """Infer the shape from the other keys, if it is not given."""
        if isinstance(keys, dict) and "shape" not in keys:
            is_polygon = keys.keys() & _POLYGON_KEYS
            return {**keys, "shape": "polygon" if is_polygon else "hull" if "margin_m" in keys else "circle"}
        return keys

    @model_validator(mode="after")
    def _fits_the_shape(self) -> Self:
        polygon_key = next((key for key in _POLYGON_KEYS if getattr(self, key) is not None), "vertices_m")
        keys_by_shape = {"circle": ["radius_m", "center_m"], "polygon": [polygon_key], "hull": ["margin_m"]}
        shape_keys = keys_by_shape[self.shape]
        for key in self.model_dump(exclude={"shape", *shape_keys}, exclude_none=True):
            raise ValueError(f"is a {self.shape}, which takes no {key}; remove it")
        if self.shape != "hull" and getattr(self, shape_keys[0]) is None:
            raise ValueError(f"is a {self.shape}, which needs {shape_keys[0]}")
        return self


class GridKeys(Section):
    """[grid] gives the energies, depths of maximum, directions and spacing of cores."""

    lg_energy: Annotated[list[LgEnergy], Listed, Distinct, Sorted]
    xmax_g_cm2: Annotated[list[float] | Literal["auto"], PlainValidator(_xmax_list_or_auto)]
    zenith_min_deg: Annotated[Zenith | None, AfterValidator(none_if_zero)] = None
    zenith_max_deg: Annotated[Number, Field(gt=0, lt=90)] = 50.0
    zenith_step_deg: Positive = 3.0
    azimuth_step_deg: Annotated[Number, Field(gt=0, le=180)] = 3.0
    core_step_m: Annotated[Number, Field(ge=0.001)] = 50.0

    @model_validator(mode="after")
    def _has_a_zenith_range(self) -> Self:
        if (self.zenith_min_deg or 0) > self.zenith_max_deg - 1e-6:
            raise ValueError(f"needs a zenith_max_deg above zenith_min_deg, but it is {self.zenith_max_deg:g}")
        return self
