"""The keys of a workflow file. docs/workflow.md explains each."""

import datetime
import itertools
import math
import os
import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, get_origin, get_type_hints

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, create_model, model_validator

from radioeff.formats.layouts.generated import Pattern
from radioeff.formats.layouts.layout import MOST_ANTENNAS, Frame
from radioeff.formats.sections import AnyCase, NotAFlag, NotNegative, Number, Positive, Section, Whole
from radioeff.model.antenna import MOST_CHANNELS
from radioeff.model.atmosphere import ATMOSPHERES, CORSIKA_NUMBERS, Atmosphere
from radioeff.model.footprints import BUILT_IN, DEFAULT_MODEL
from radioeff.model.geometry import source_direction
from radioeff.model.method import MethodName
from radioeff.numeric_types import Floats
from radioeff.workflow.geomagnetic import FIRST_YEAR, LAST_YEAR

MOST_AXIS_VALUES = 10_000
LEAST_SNR = 2.0
ARMS = {"east": (1, 0, 0), "north": (0, 1, 0), "up": (0, 0, 1)}
MOST_HITS = 1000
MOST_HITS_WITH_STD = 100


def expand_range(value: Any) -> Any:
    """A list from one number, or from {start, stop, step} with the stop included."""
    if not isinstance(value, dict):
        return value if isinstance(value, list | tuple) or hasattr(value, "__array__") else [value]
    numbers = [value.get(key) for key in ("start", "stop", "step")]
    if len(value) != 3 or not all(isinstance(x, int | float) and math.isfinite(x) for x in numbers):
        raise ValueError("must be a list, or {start = ..., stop = ..., step = ...} with three numbers")
    start, stop, step = (float(value[key]) for key in ("start", "stop", "step"))
    if step <= 0 or not 0 <= (stop - start) / step < MOST_AXIS_VALUES:
        raise ValueError(f"needs start ≤ stop and a step above 0 that gives at most {MOST_AXIS_VALUES} values")
    return [round(start + i * step, 10) for i in range(math.floor((stop - start) / step + 1e-9) + 1)]


def _distinct(values: list[float]) -> list[float]:
    if not 0 < len(values) <= MOST_AXIS_VALUES:
        raise ValueError(f"must not be empty, nor hold more than {MOST_AXIS_VALUES} values")
    for lower, upper in itertools.pairwise(sorted(values)):
        if upper - lower < 1e-6:
            raise ValueError(f"{lower:g} is repeated; list each value once")
    return values


def _lg_of_electronvolts(value: float) -> float:
    if not 14 <= value <= 22:
        hint = f"; for {value:g} eV write {math.log10(value):.4g}" if value > 1e10 else ""
        raise ValueError(f"must be lg(E / eV), between 14 and 22{hint}")
    return value


def _level(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError("must lie between 0 and 1, such as 0.98")
    return value


def _trials(value: float) -> float:
    if not value >= 1:
        raise ValueError("must be at least 1, or inf")
    return value


def _none_if_zero(value: float | None) -> float | None:
    """A key that changes nothing must not change a store's fingerprint."""
    return value or None


def _as_names(value: Any) -> Any:
    return [str(name) for name in value] if isinstance(value, list) else value


Listed, Distinct, Sorted = BeforeValidator(expand_range), AfterValidator(_distinct), AfterValidator(sorted)
LgEnergy = Annotated[Number, AfterValidator(_lg_of_electronvolts)]
Xmax = Annotated[Number, Field(ge=100, le=2500)]
Zenith = Annotated[Number, Field(ge=0, lt=90)]
Levels = Annotated[list[Annotated[Number, AfterValidator(_level)]], Listed, Distinct]
Trials = Annotated[float, NotAFlag, AfterValidator(_trials)]
Spread = Annotated[Number, Field(ge=0, le=1)]
ShowerSpread = Annotated[Spread | None, AfterValidator(_none_if_zero)]
Hits = Annotated[Whole, Field(ge=1, le=MOST_HITS)]
Coordinate = Annotated[Number, Field(gt=-1e8, lt=1e8)]
Declination = Annotated[Number, Field(ge=-180, le=180)]
Point = tuple[Coordinate, Coordinate]


def _require_one_set(section: Section, *choices: tuple[str, ...]) -> None:
    given = {key for keys in choices for key in keys if getattr(section, key) is not None}
    if given not in map(set, choices):
        raise ValueError("needs either " + ", or ".join(" and ".join(keys) for keys in choices))


def _atmosphere_name(value: Any) -> Any:
    """A name, or CORSIKA's number. A table of layers is passed on."""
    if value is None or isinstance(value, dict | LayerKeys):
        return value
    name = re.sub(r"[\s_]+", "-", str(value).strip().casefold())
    if CORSIKA_NUMBERS.get(name, name) not in ATMOSPHERES:
        raise ValueError(f"must be one of {', '.join(ATMOSPHERES)}, CORSIKA's 1, 17 or 33, or a table of layers")
    return CORSIKA_NUMBERS.get(name, name)


class LayerKeys(Section):
    """CORSIKA's five layers. The last may be left out."""

    layer_ends_km: Annotated[list[Annotated[Number, Field(gt=0, le=200)]], Field(min_length=4, max_length=5)]
    a_g_cm2: Annotated[list[Number], Field(min_length=4, max_length=5)]
    b_g_cm2: Annotated[list[Positive], Field(min_length=4, max_length=5)]
    c_m: Annotated[list[Positive], Field(min_length=4, max_length=5)]

    @property
    def atmosphere(self) -> Atmosphere:
        exponential = (tuple(values[:4]) for values in (self.a_g_cm2, self.b_g_cm2, self.c_m))
        return Atmosphere(tuple(1e3 * end for end in self.layer_ends_km[:3]), *exponential)

    @model_validator(mode="after")
    def _is_air(self) -> Self:
        air = self.atmosphere
        if sorted(set(self.layer_ends_km)) != self.layer_ends_km:
            raise ValueError("needs layer_ends_km in rising order, without the ground")
        if not all(3e3 < c_m < 2e4 for c_m in air.c_m):
            raise ValueError("needs c_m between 3,000 and 20,000 in the four lower layers; CORSIKA gives them in cm")
        for end_m in air.boundaries_m:
            if (jump := abs(air.depth_g_cm2(end_m - 1e-6) - air.depth_g_cm2(end_m))) > 0.1:
                raise ValueError(
                    f"has layers whose depths differ by {jump:.2g} g/cm² at {end_m / 1e3:g} km; make them meet"
                )
        if not 900 < air.depth_g_cm2(0.0) < 1150:
            raise ValueError(f"has {air.depth_g_cm2(0.0):.0f} g/cm² at sea level; the Earth has about 1030")
        return self


class GivenSiteKeys(Section):
    """As a user gives them, before a place and a year have filled in the rest."""

    depth_g_cm2: Annotated[Number, Field(ge=250, le=1200)] | None = None
    altitude_m: Annotated[Number, Field(ge=-500, le=10_000)] | None = None
    field_north_ut: Annotated[Number, Field(ge=0, le=200)] | None = None
    field_down_ut: Annotated[Number, Field(ge=-200, le=200)] | None = None
    field_strength_ut: Annotated[Number, Field(gt=0, le=200)] | None = None
    inclination_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    declination_deg: Declination | None = None
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)] | None = None
    year: Annotated[Number, Field(ge=FIRST_YEAR, le=LAST_YEAR)] | None = None
    core_height_m: Coordinate | None = None
    atmosphere: Annotated[LayerKeys | str | None, BeforeValidator(_atmosphere_name)] = None

    @model_validator(mode="after")
    def _whole_place(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("needs both latitude_deg and longitude_deg, or neither")
        return self

    @property
    def air(self) -> Atmosphere:
        named = self.atmosphere or "linsley"
        return ATMOSPHERES[named] if isinstance(named, str) else named.atmosphere


class SiteKeys(GivenSiteKeys):
    declination_deg: Declination

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _require_one_set(self, ("depth_g_cm2",), ("altitude_m",))
        _require_one_set(self, ("field_north_ut", "field_down_ut"), ("field_strength_ut", "inclination_deg"))
        if (self.field_strength_ut or math.hypot(self.field_north_ut or 0, self.field_down_ut or 0)) < 1:
            raise ValueError("has a field below 1 µT; the Earth's is 22 to 67 µT, and 1 gauss is 100 µT")
        return self


def _date(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError('must be a date, such as "2020-01-31"')
    return value


def _in_utc(time: datetime.datetime) -> datetime.datetime:
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


class ArrayKeys(Section):
    layout: str | None = None
    grid: Annotated[Pattern, AnyCase] | None = None
    count: Annotated[Whole, Field(ge=1, le=MOST_ANTENNAS)] | None = None
    spacing_m: Annotated[Number, Field(ge=0.01, le=1e5)] | None = None
    frame: Annotated[Frame, AnyCase] | None = None
    units: Annotated[Literal["m", "cm", "mm", "km", "ft"], AnyCase] | None = None
    columns: dict[str, int | str] = Field(default_factory=dict)
    filter: dict[str, str | int | float | list[str | int | float]] = Field(default_factory=dict)
    origin: tuple[Annotated[Number, Field(ge=-90, le=90)], Number] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date: Annotated[datetime.datetime, BeforeValidator(_date), AfterValidator(_in_utc)] | None = None

    @property
    def reading_options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"layout", "grid", "count", "spacing_m"})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _require_one_set(self, ("layout",), ("grid", "count", "spacing_m"))
        if self.grid and (given := [key for key, value in self.reading_options.items() if value]):
            raise ValueError(f"has {given[0]}, which is for reading a layout file; remove it")
        return self


def _constant_keys() -> dict[str, Any]:
    """The fields of every built-in footprint, as optional keys."""
    keys = {}
    for model in BUILT_IN.values():
        for name, kind in get_type_hints(model, include_extras=True).items():
            if get_origin(kind) is not ClassVar:
                keys[name] = (Annotated[kind, NotAFlag] | None, None)
    return keys


class _GeneralFootprintKeys(Section):
    model_config = ConfigDict(allow_inf_nan=False)

    model: str = DEFAULT_MODEL
    spread: Spread
    shower_spread: ShowerSpread = None
    lg_energy_range: tuple[LgEnergy, LgEnergy] | None = None
    zenith_range_deg: tuple[Zenith, Zenith] | None = None
    parameters: dict[str, Any] | None = None

    @property
    def constants(self) -> dict[str, Any]:
        return self.model_dump(exclude=set(_GeneralFootprintKeys.model_fields), exclude_none=True)

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        if self.model in BUILT_IN:
            if self.parameters is not None:
                raise ValueError("has parameters, which only a model of your own takes; remove them")
            if foreign := self.constants.keys() - get_type_hints(BUILT_IN[self.model]).keys():
                owner = next(name for name, model in BUILT_IN.items() if foreign & get_type_hints(model).keys())
                raise ValueError(f'has {", ".join(sorted(foreign))}, which only model = "{owner}" takes')
            if fault := BUILT_IN[self.model].fault_in(self.constants):
                raise ValueError(fault)
        elif ":" not in self.model:
            names = ", ".join(f'"{name}"' for name in BUILT_IN)
            raise ValueError(f'has the model "{self.model}"; write {names}, "file.py:Class" or "module:Class"')
        elif self.constants:
            raise ValueError(f"has {', '.join(self.constants)}; a model of your own takes parameters = {{...}}")
        return self


if TYPE_CHECKING:
    FootprintKeys = _GeneralFootprintKeys
else:
    FootprintKeys = create_model("FootprintKeys", __base__=_GeneralFootprintKeys, **_constant_keys())


class DetectionKeys(Section):
    half_uv_m: Annotated[Number, Field(ge=0.01, le=1e7)] | None = None
    width_uv_m: Positive | None = None
    width_slope: Annotated[Number, Field(ge=0, le=10)] | None = None
    curve: (
        Annotated[list[tuple[NotNegative, Annotated[Number, Field(ge=0, le=1)]]], Field(min_length=2, max_length=200)]
        | None
    ) = None
    trials: Trials
    min_signal_uv_m: NotNegative

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _require_one_set(self, ("half_uv_m", "width_uv_m", "width_slope"), ("curve",))
        if any(left[0] >= right[0] for left, right in itertools.pairwise(self.curve or [])):
            raise ValueError("needs a curve whose signals rise from point to point")
        return self


def _arm(value: Any) -> Any:
    if isinstance(value, str) and value.strip().casefold() not in ARMS:
        raise ValueError(f"must be one of {', '.join(ARMS)}, or an azimuth in degrees counter-clockwise from east")
    return value.strip().casefold() if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [os.fspath(one) if isinstance(one, os.PathLike) else one for one in values]


_ForEachChannel = Field(min_length=1, max_length=MOST_CHANNELS)


class AntennaKeys(Section):
    arms: (
        Annotated[list[Annotated[Number | str, BeforeValidator(_arm)]], _ForEachChannel, BeforeValidator(_as_list)]
        | None
    ) = None
    height_m: Annotated[Number, Field(gt=0, le=12)] | None = None
    ground_permittivity: Annotated[Number, Field(ge=1, le=100)] | None = None
    ground_conductivity_s_m: Annotated[Number, Field(ge=0, le=1e8)] | None = None
    pattern: Annotated[list[str], _ForEachChannel, BeforeValidator(_as_list)] | None = None
    load_ohm: Positive | None = None
    noise_uv_m: Annotated[Number, Field(ge=1e-3, le=1e6)] | None = None
    receiver_k: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    snr: Annotated[Number, Field(ge=LEAST_SNR, le=100)] | None = None
    noise_rate_hz: Annotated[Number, Field(ge=1e-30, le=1e6)] | None = None

    @property
    def arm_vectors(self) -> Floats:
        """arm × (east, north, up)."""
        vectors = [ARMS[arm] if isinstance(arm, str) else source_direction(90.0, arm) for arm in self.arms or []]
        return np.array(vectors, float).reshape(-1, 3).round(12)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _require_one_set(self, ("arms",), ("pattern",))
        _require_one_set(self, ("snr",), ("noise_rate_hz",))
        for key, needed in (
            ("height_m", "arms"),
            ("ground_permittivity", "height_m"),
            ("ground_conductivity_s_m", "height_m"),
            ("load_ohm", "pattern"),
        ):
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise ValueError(f"has {key}, which goes with {needed}; remove it")
        if self.noise_uv_m is not None and self.receiver_k is not None:
            raise ValueError("takes noise_uv_m, which is all of the noise, or receiver_k, not both")
        if (abs(np.triu(self.arm_vectors @ self.arm_vectors.T, 1)) > 0.9999).any():
            raise ValueError("has two arms along one line; list each once")
        return self


class TriggerKeys(Section):
    min_antennas: Hits
    min_stations: Hits | None = None
    within_m: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.min_stations and self.within_m:
            raise ValueError("takes min_stations or within_m, not both")
        return self


class FiducialKeys(Section):
    shape: Annotated[Literal["circle", "polygon", "hull"], AnyCase] = "circle"
    center_m: Point | None = None
    radius_m: Annotated[Number, Field(gt=0, lt=1e7)] | None = None
    vertices_m: Annotated[list[Point], Field(min_length=3)] | None = None
    margin_m: Coordinate | None = None

    @model_validator(mode="before")
    @classmethod
    def _shape_from_keys(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "shape" not in keys:
            return {**keys, "shape": "polygon" if "vertices_m" in keys else "hull" if "margin_m" in keys else "circle"}
        return keys

    @model_validator(mode="after")
    def _fits_the_shape(self) -> Self:
        own = {"circle": ["radius_m", "center_m"], "polygon": ["vertices_m"], "hull": ["margin_m"]}[self.shape]
        for key in self.model_dump(exclude={"shape", *own}, exclude_none=True):
            raise ValueError(f"is a {self.shape}, which takes no {key}; remove it")
        if self.shape != "hull" and getattr(self, own[0]) is None:
            raise ValueError(f"is a {self.shape}, which needs {own[0]}")
        return self


class GridKeys(Section):
    lg_energy: Annotated[list[LgEnergy], Listed, Distinct, Sorted]
    xmax_g_cm2: Annotated[list[Xmax], Listed, Distinct, Sorted]
    zenith_min_deg: Annotated[Zenith | None, AfterValidator(_none_if_zero)] = None
    zenith_max_deg: Annotated[Number, Field(gt=0, lt=90)] = 50.0
    zenith_step_deg: Positive = 3.0
    azimuth_step_deg: Annotated[Number, Field(gt=0, le=180)] = 3.0
    core_step_m: Annotated[Number, Field(ge=0.001)] = 50.0

    @model_validator(mode="after")
    def _has_a_sky(self) -> Self:
        if (self.zenith_min_deg or 0) > self.zenith_max_deg - 1e-6:
            raise ValueError(f"needs a zenith_max_deg above zenith_min_deg, but it is {self.zenith_max_deg:g}")
        return self


class EfficiencyKeys(Section):
    method: Annotated[MethodName, AnyCase] = "exact"
    samples: Annotated[Whole, Field(ge=10, le=1_000_000)] = 1000
    bernoulli_trials: Annotated[Whole, Field(ge=1, le=1_000_000)] = 128
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    uncertainty: bool = False


class ApertureKeys(Section):
    levels: Levels = Field(default_factory=lambda: [0.98, 0.5, 0.1])


class OutputKeys(Section):
    cube: bool = True
    chunk_cells: Annotated[Whole, Field(ge=1, le=50_000_000)] | None = None


class VariationKeys(Section):
    name: Annotated[str, Field(min_length=1)]
    field_scale: Positive = 1.0
    threshold_scale: Positive = 1.0
    noise_scale: Positive | None = None
    spread: Spread | None = None
    shower_spread: Spread | None = None
    trials: Trials | None = None
    antennas_off: Annotated[list[str], BeforeValidator(_as_names)] = Field(default_factory=list)


class Settings(Section):
    site: SiteKeys
    array: ArrayKeys
    footprint: FootprintKeys
    detection: DetectionKeys | None = None
    antenna: AntennaKeys | None = None
    trigger: TriggerKeys
    fiducial: FiducialKeys
    grid: GridKeys
    efficiency: EfficiencyKeys = EfficiencyKeys()
    aperture: ApertureKeys = ApertureKeys()
    output: OutputKeys = OutputKeys()
    variations: list[VariationKeys] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        method, trigger = self.efficiency.method, self.trigger
        if (self.detection is None) == (self.antenna is None):
            raise ValueError("a workflow needs either [antenna] or [detection], not both")
        if self.antenna and "band_mhz" not in self.footprint.constants:
            raise ValueError('[antenna] needs the field\'s polarisation: set footprint.model = "emission" and band_mhz')
        for variation in self.variations:
            if variation.noise_scale and not self.antenna:
                raise ValueError(
                    f"variation '{variation.name}' has noise_scale, which needs [antenna]; use threshold_scale"
                )
            if variation.trials and self.antenna:
                raise ValueError(f"variation '{variation.name}' has trials, which needs [detection]; remove it")
        if trigger.within_m and method != "monte-carlo":
            raise ValueError('trigger.within_m has no exact formula: set efficiency.method = "monte-carlo"')
        if self.efficiency.uncertainty and not self.output.cube:
            raise ValueError("efficiency.uncertainty is kept in the cube: remove it, or output.cube = false")
        most = max(trigger.min_antennas, trigger.min_stations or 0)
        if self.efficiency.uncertainty and method == "exact" and most > MOST_HITS_WITH_STD:
            raise ValueError(f'the exact uncertainty stops at {MOST_HITS_WITH_STD} hits: use method = "sampled"')
        names = ["nominal", *(variation.name for variation in self.variations)]
        if len(set(names)) < len(names):
            raise ValueError('every [[variations]] needs a name of its own, other than "nominal"')
        return self
