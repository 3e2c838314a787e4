"""A workflow with every file read: it holds all that is needed to compute, and depends on nothing outside it.

A store is the folder of a run's results. It keeps the workflow's fingerprint, a hash of all that decides those results,
so that the results of two workflows are never mixed.
"""

import hashlib
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.layouts.layout import Layout, find_antennas
from radioeff.formats.sections import validate
from radioeff.model.antenna import Dipoles, Pattern, ReflectingGround
from radioeff.model.conditions import ShowerCondition
from radioeff.model.detector import Detector
from radioeff.model.footprints import BUILT_IN
from radioeff.model.footprints.interface import FootprintModel
from radioeff.model.geometry import Site
from radioeff.model.measurement import Measurement
from radioeff.model.particles import Host
from radioeff.model.receiver import Receiver
from radioeff.model.response import Curve, Response, TableCurve, TanhCurve
from radioeff.model.trigger import Method
from radioeff.progress import HasSummary, Summary
from radioeff.workflow.description import by_standing, summary_of
from radioeff.workflow.fiducial import CircularArea, Fiducial, hull, polygon, polygons
from radioeff.workflow.grid import Grid, make_grid
from radioeff.workflow.own_footprint import FootprintCode
from radioeff.workflow.schema import Settings, VariationKeys
from radioeff.workflow.sky_noise import galactic_power

# When a correction changes a footprint's values, give it the next number here, so that old and new chunks never mix.
# Footprints that are not listed have version 1.
_MODEL_VERSION_OF = {"emission": 2}
MODEL_VERSIONS = range(max(_MODEL_VERSION_OF.values()), 0, -1)  # the newest first
# The default constants of the versions before, by footprint and version. They are part of the fingerprints of stored
# results, and serve only to recognise those.
FORMER_DEFAULTS = {
    ("emission", 1): {
        "scale": 1.0,
        "drift": 0.007301,
        "saturation": 1.21,
        "excess": 0.0541,
        "excess_power": 1.296,
        "excess_size": 1.333,
        "thickness_m": 0.8373,
        "bending_m": 0.1977,
        "width_m": 15.68,
        "falloff": 1.295,
        "refractivity": 0.0003107,
        "lead_g_cm2": 48.48,
        "spread": 0.094,
        "shower_spread": 0.082,
    }
}
# The relative permittivity and the conductivity of what antenna engineers call average ground.
_GROUND_PERMITTIVITY, _GROUND_S_M = 13.0, 0.005
_NEGLIGIBLE_HIT_PROBABILITY, _NEGLIGIBLE_HITS_IN_ARRAY = 1e-4, 1e-2
# Every other section is part of `identity` with all of its keys, so a new one cannot be forgotten.
_SECTIONS_SET_APART = ("array", "reconstruction", "aperture", "output", "variations")
LEAST_SHOWER_SPREAD = 0.002  # less changes no efficiency by more than about 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Workflow(HasSummary):
    """A workflow holds the checked keys and the layout, and builds the model's parts from them on first use."""

    settings: Settings
    layout: Layout
    standing: dict[str, str]  # where each constant comes from, by "section.key"
    footprint_code: FootprintCode | None = None
    stored_footprint: str | None = None  # read from a store: what stood for the code in `identity`
    pattern: Pattern | None = None
    warnings: tuple[str, ...] = ()  # about how its keys were put together
    layout_file: Path | None = None
    model_version: int = MODEL_VERSIONS[0]  # an older one only labels stored values, and never computes any
    default_constants: frozenset[str] = frozenset()  # the footprint's that the user left open; none in a stored one

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields without the cached parts, which a worker builds again."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def changed(self, source: str, **sections: Any) -> Self:
        """Return a copy in which the given keys of the given sections are replaced. Errors name `source`.

        [fiducial] is replaced as a whole, since the keys of different shapes do not mix.
        """
        data = self.settings.model_dump(exclude_none=True)
        for name, keys in sections.items():
            data[name] = data.get(name, {}) | keys if isinstance(keys, dict) and name != "fiducial" else keys
        left_open = self.default_constants.difference(sections.get("footprint", ()))
        return replace(self, settings=validate(Settings, data, lambda _: source), default_constants=left_open)

    @cached_property
    def site(self) -> Site:
        """Return the site, with its depth and its field's components, in whichever form the keys gave them."""
        keys = self.settings.site
        north_ut, down_ut = keys.field_north_ut or 0.0, keys.field_down_ut or 0.0
        if keys.field_strength_ut is not None:
            inclination = math.radians(keys.inclination_deg or 0.0)
            north_ut, down_ut = (keys.field_strength_ut * f(inclination) for f in (math.cos, math.sin))
        depth_g_cm2 = keys.depth_g_cm2 or float(keys.air.depth_g_cm2(keys.altitude_m or 0.0))
        return Site(depth_g_cm2, north_ut, down_ut, keys.declination_deg, keys.air)

    @cached_property
    def core_height_m(self) -> float:
        """Return the height of the plane of the shower cores. By default it is the mean of the antennas that are on."""
        stated_m = self.settings.site.core_height_m
        return float(self.layout.position_m[self.layout.on, 2].mean()) if stated_m is None else stated_m

    @cached_property
    def footprint(self) -> FootprintModel:
        """Return the built-in footprint, or the user's class in a wrapper that threads may share."""
        keys = self.settings.footprint
        if keys.model in BUILT_IN:
            return BUILT_IN[keys.model](**keys.constants)
        if self.footprint_code is None:
            raise InputError(
                f"This needs the footprint {keys.model}, and code named in a store is never run. "
                "Give the workflow file: to exposure in the store's place, to select and flux with --workflow."
            )
        return self.footprint_code.as_model(keys.parameters or {})

    @property
    def has_footprint(self) -> bool:
        """Tell whether the footprint can be computed. It cannot if a store names a user's code, which is never run."""
        return self.settings.footprint.model in BUILT_IN or self.footprint_code is not None

    @cached_property
    def receiver(self) -> Receiver | None:
        """Return the antenna with its noise and threshold, or None for a workflow with [detection]."""
        keys = self.settings.antenna
        if keys is None:
            return None
        ground = None
        if keys.height_m:
            conductivity_s_m = _GROUND_S_M if keys.ground_conductivity_s_m is None else keys.ground_conductivity_s_m
            ground = ReflectingGround(keys.height_m, keys.ground_permittivity or _GROUND_PERMITTIVITY, conductivity_s_m)
        antenna = self.pattern or Dipoles(tuple(map(tuple, keys.arm_vectors.tolist())), ground)
        return Receiver.of(
            antenna,
            self.settings.footprint.constants["band_mhz"],
            noise_uv_m=keys.noise_uv_m,
            receiver_k=keys.receiver_k or 0.0,
            snr=keys.snr,
            noise_rate_hz=keys.noise_rate_hz,
            sky_power=galactic_power(self.settings, antenna),
            curve=keys.curve,
        )

    @cached_property
    def response(self) -> Response:
        """Return the probability of an antenna's hit as a function of its signal, without any variation."""
        return self._response(VariationKeys(name="nominal"))

    def _response(self, variation: VariationKeys) -> Response:
        keys, footprint = self.settings.detection, self.settings.footprint
        spread = footprint.spread if variation.spread is None else variation.spread
        shower_spread = (footprint.shower_spread or 0.0) if variation.shower_spread is None else variation.shower_spread
        shower_spread = shower_spread if shower_spread >= LEAST_SHOWER_SPREAD else 0.0
        uptime = self.settings.array.uptime or 1.0
        if keys is None:
            assert self.receiver
            response = Response(self.receiver.curve, spread, math.inf, 0.0, shower_spread)
            # Leave out signals so faint that all such antennas together would hardly ever add a hit.
            negligible = min(_NEGLIGIBLE_HIT_PROBABILITY, _NEGLIGIBLE_HITS_IN_ARRAY / len(self.layout.on))
            floor_uv_m = response.signal_at_uv_m(negligible / self.receiver.channels)
            return replace(response, min_signal_uv_m=floor_uv_m, uptime=uptime)
        curve: Curve
        if keys.curve:
            curve = TableCurve(*zip(*keys.curve, strict=True))
        else:
            curve = TanhCurve(**keys.model_dump(include={"half_uv_m", "width_uv_m", "width_slope"}))
        return Response(curve, spread, variation.trials or keys.trials, keys.min_signal_uv_m, shower_spread, uptime)

    @cached_property
    def host(self) -> Host | None:
        """Return the array of particle detectors that triggers the read-out, or None if the antennas do."""
        keys, antennas_m = self.settings.particles, self.layout.position_m - [0.0, 0.0, self.core_height_m]
        return keys.as_host(self.site, antennas_m[self.layout.on], self.fiducial) if keys else None

    def shower_conditions(self, variation: VariationKeys) -> tuple[ShowerCondition, ...]:
        """Return what a shower must meet besides the antennas' trigger. Every command takes them from here."""
        host = self.host and replace(self.host, energy_scale=variation.particle_scale or 1.0)
        return tuple(condition for condition in [self.settings.site.skyline, host] if condition)

    @cached_property
    def detector(self) -> Detector:
        """Return the plain NumPy model of the antennas that are on."""
        return self.varied(VariationKeys(name="nominal"))

    @cached_property
    def radio_alone(self) -> Detector:
        """Return the detector as if its antennas triggered themselves."""
        conditions = tuple(one for one in self.detector.conditions if not isinstance(one, Host))
        return replace(self.detector, conditions=conditions)

    def varied(self, variation: VariationKeys) -> Detector:
        """Return the detector with a variation applied. A stronger field acts as a lower threshold."""
        layout = self.layout
        on = layout.on.copy()
        try:
            on[find_antennas(layout, variation.antennas_off) if variation.antennas_off else []] = False
        except KeyError as error:
            raise InputError(f"Variation '{variation.name}': the layout has no antenna {error.args[0]}.") from None
        threshold_scale = variation.threshold_scale * (variation.noise_scale or 1.0) / variation.field_scale
        detector = Detector(
            self.site,
            layout.position_m - [0.0, 0.0, self.core_height_m],
            layout.threshold_scale * threshold_scale,
            np.unique_inverse(layout.stations or [""] * len(on)).inverse_indices,
            self.footprint,
            self._response(variation),
            self.settings.trigger.as_trigger(),
            self.receiver,
            self.shower_conditions(variation),
        )
        return detector.only(on)

    @cached_property
    def measurement(self) -> Measurement | None:
        """Return the cuts that a measured shower passes, or None for a workflow without [reconstruction]."""
        keys = self.settings.reconstruction
        return keys.as_measurement(self.fiducial) if keys else None

    @cached_property
    def method(self) -> Method:
        keys = self.settings.efficiency
        return Method(keys.method, keys.samples, keys.bernoulli_trials, keys.seed, keys.uncertainty)

    @property
    def mean_method(self) -> Method:
        """Return the method for the expected share of detected showers. It is exact if the trigger has a formula."""
        if not self.settings.trigger.as_trigger().has_exact_formula:
            return Method(
                "monte-carlo", samples=16, bernoulli_trials=8, seed=self.method.seed, uncertainty=False, averaged=True
            )
        return replace(self.method, name="exact", uncertainty=False)

    @cached_property
    def fiducial(self) -> Fiducial:
        """Return the area in which cores count."""
        keys, antennas_m = self.settings.fiducial, self.layout.position_m[self.layout.on]
        if keys.polygons_m:
            return polygons(keys.polygons_m)
        if keys.shape == "polygon":
            return polygon(np.array(keys.vertices_m))
        if keys.shape == "hull":
            return hull(antennas_m, keys.margin_m or 0.0)
        centre_m = np.array(keys.center_m) if keys.center_m else antennas_m[:, :2].mean(axis=0).round(6)
        return CircularArea(centre_m, keys.radius_m or 0.0)

    @cached_property
    def grid(self) -> Grid:
        return make_grid(self.settings.grid, self.fiducial, self.site.depth_g_cm2)

    def as_json(self) -> dict[str, Any]:
        document: dict[str, Any] = json.loads(self.settings.model_dump_json(exclude_none=True))
        return document

    @property
    def _newest_model_version(self) -> int:
        return _MODEL_VERSION_OF.get(self.settings.footprint.model, 1)

    @property
    def has_older_model(self) -> bool:
        """Tell whether this workflow stands for stored values that have since been corrected."""
        return self.model_version < self._newest_model_version

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Return all that decides the stored values, by "section.key"."""
        document = self.as_json()
        identity = {
            "model version": min(self.model_version, self._newest_model_version),
            "array.layout": self.layout.digest,
        }
        identity |= {"output.cube": self.settings.output.cube, "variations": document["variations"]}
        for section, keys in document.items():
            if section not in _SECTIONS_SET_APART:
                identity |= {f"{section}.{key}": value for key, value in keys.items()}
        if self.pattern:
            identity["antenna.pattern"] = f"table {self.pattern.digest}"
        for key in identity.keys() & {"particles.efficiency", "particles.hit_probability", "particles.stations_m"}:
            identity[key] = f"table {hashlib.sha256(json.dumps(identity[key]).encode()).hexdigest()[:16]}"
        if self.footprint_code:
            identity["footprint.model"] = f"code {self.footprint_code.digest}"
        elif self.stored_footprint:
            identity["footprint.model"] = self.stored_footprint
        without_effect = ["footprint.lg_energy_range", "footprint.zenith_range_deg", "trigger.window_ns"]
        without_effect += ["particles.energy_uncertainty"]
        if identity.get("antenna.sky") == "poles":  # the same sky as without the key
            without_effect += ["antenna.sky"]
        if self.method.name != "monte-carlo":
            without_effect += ["efficiency.bernoulli_trials"]
        if self.method.name == "exact":
            without_effect += ["efficiency.samples", "efficiency.seed"]
        return {key: value for key, value in identity.items() if key not in without_effect}

    @cached_property
    def fingerprint(self) -> str:
        """Return a hash of `identity`."""
        return hashlib.sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()[:32]

    def with_model_version(self, version: int) -> Self:
        """Return the workflow as that version of the model read it, with that version's default constants."""
        former = FORMER_DEFAULTS.get((self.settings.footprint.model, version))
        if former is None:
            return replace(self, model_version=version)
        constants = {key: former.get(key) for key in self.default_constants}
        return replace(self.changed("model version", footprint=constants), model_version=version)

    def with_fingerprint(self, fingerprint: str | None) -> Self | None:
        """Return the workflow with the model version that gives it this fingerprint, or None if none does."""
        versions = chain([self], map(self.with_model_version, MODEL_VERSIONS))
        return next((one for one in versions if one.fingerprint == fingerprint), None)

    @property
    def standing_summary(self) -> str:
        """Say in one line where the constants come from."""
        return by_standing(self.standing)

    def _summary(self) -> Summary:
        return summary_of(self)
