"""Rates over a grid of workflow keys, as one Dataset."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from radioeff.cosmic_rays.composition import IRON_OVER_PROTON
from radioeff.diagnostics.detector import accidental_warnings
from radioeff.diagnostics.rates import measured_warnings
from radioeff.diagnostics.workflows import workflow_warnings
from radioeff.errors import InputError
from radioeff.formats.sections import plain
from radioeff.labels import BAND, described, labelled, with_errors
from radioeff.loading.overrides import by_section
from radioeff.rates.band import band_in_words, banded_rate
from radioeff.rates.problem import RateProblem
from radioeff.rates.rate_table import origin_attributes
from radioeff.rates.shares import rate_warnings
from radioeff.rates.variables import (
    BY_ENERGY,
    HIGHEST,
    MEASURED_BY_ENERGY,
    MEASURED_TOTALS,
    PER_DAY,
    RATE,
    RESOLUTIONS_BY_ZENITH,
    SCAN,
    THRESHOLDS,
    TO_HIGHEST,
    TOTAL_MEASURED,
    TOTALS,
    TOTALS_ALONE,
    bounds_of,
    with_errors_and_bounds,
)
from radioeff.store.attributes import FORMAT_VERSION
from radioeff.workflow.resolved import MODEL_VERSIONS

MARK = "radioeff scan"  # the attribute created_by, by which a stored scan is recognised
MOST_POINTS = 2000
_BY_ENERGY = (*BY_ENERGY, TO_HIGHEST)
_BY_POINT = (*TOTALS, *THRESHOLDS)


@dataclass(frozen=True)
class ScanAxes:
    """The values that a scan gives to workflow keys, by "section.key"."""

    values: dict[str, list[Any]]

    @classmethod
    def of(cls, vary: Mapping[str, Sequence[Any]]) -> Self:
        axes = cls({key.strip().casefold(): [plain(one) for one in values] for key, values in vary.items()})
        if not vary or len(axes.values) < len(vary):
            raise InputError("Give each key to vary once, as in --vary array.spacing_m=100:600:50.")
        for key, values in axes.values.items():
            if not re.fullmatch(r"\w+\.\w+", key):
                raise InputError(f"--vary {key}: name a section and a key, as in array.spacing_m.")
            if key == "grid.lg_energy":
                raise InputError(
                    "grid.lg_energy is a dimension of every scan already. List the energies in the workflow."
                )
            if not values or len(set(map(str, _labels(values)))) < len(values):
                raise InputError(f"--vary {key} needs one or more values, each listed once.")
        if math.prod(axes.shape) > MOST_POINTS:
            raise InputError(f"The scan has {math.prod(axes.shape):,} points; the limit is {MOST_POINTS:,}. Vary less.")
        return axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values()))

    def changes(self, index: tuple[int, ...]) -> dict[str, dict[str, Any]]:
        """Return the keys of one point, by section."""
        return by_section({key: values[n] for (key, values), n in zip(self.values.items(), index, strict=True)}, {})

    def indices_of(self, stored: xr.Dataset) -> list[list[int]] | None:
        """Return where a stored scan's values lie along each axis, or None if it has other keys or further values."""
        if stored[PER_DAY].dims != tuple(self.values):
            return None
        indices = []
        for key, values in self.values.items():
            labels = stored[key].values.tolist()
            indices.append([n for label in labels for n, one in enumerate(values) if label in (one, str(one))])
            if len(indices[-1]) != len(labels):
                return None
        return indices


def _labels(values: list[Any]) -> Any:
    """Return the coordinate of an axis. Numbers stay numbers, and anything else is labelled by its text."""
    if all(isinstance(one, int | float) and not isinstance(one, bool) for one in values):
        return np.array(values)
    return np.array([str(one) for one in values], object)


class ScanPoint(NamedTuple):
    place: tuple[int, ...]  # its index along each axis
    problem: RateProblem
    above: RateProblem | None  # the energies above the grid


def _result_names(names: Sequence[str], has_band: bool) -> list[str]:
    return [*with_errors(*names), *(bounds_of(*names) if has_band else ())]


@dataclass(frozen=True)
class PointTask:
    """The function that workers call on each point. It returns the point's variables by name."""

    precision: float

    def __call__(self, point: ScanPoint) -> dict[str, Any]:
        rate, table = banded_rate(replace(point.problem, rate_alone=True), point.above, self.precision)
        warnings = workflow_warnings(point.problem.workflow, on_lattice=False) + rate_warnings(rate, self.precision)
        warnings += accidental_warnings(point.problem.workflow)
        warnings += measured_warnings(table, self.precision)
        results = [*_BY_ENERGY, *_BY_POINT, *MEASURED_BY_ENERGY, *MEASURED_TOTALS, *RESOLUTIONS_BY_ZENITH]
        names = [*with_errors_and_bounds(*results), *with_errors(*TOTALS_ALONE), HIGHEST]
        return {name: table[name].values for name in names if name in table} | {"point_warnings": json.dumps(warnings)}


def empty_scan(axes: ScanAxes, points: list[ScanPoint], precision: float) -> xr.Dataset:
    """Return a scan that is all NaN, which marks points to do."""
    first, keys = points[0].problem, tuple(axes.values)
    variables: dict[str, Any] = labelled("lg_energy", first.energies.edges)
    for key, values in axes.values.items():
        variables[key] = described(key, _labels(values), "m" if key.endswith("_m") else "1", f"the workflow's {key}")
    bands = list(dict.fromkeys(filter(None, (band_in_words(point.problem.workflow) for point in points))))

    def add_empty(names: Sequence[str], **sizes: int) -> None:
        shape = (*axes.shape, *sizes.values())
        variables.update(RATE.along((*keys, *sizes), **{name: np.full(shape, np.nan) for name in names}))

    add_empty(_result_names(_BY_ENERGY, bool(bands)), lg_energy=len(first.energies.edges))
    add_empty([*_result_names(_BY_POINT, bool(bands)), HIGHEST])
    if first.workflow.host:
        add_empty(with_errors(*TOTALS_ALONE))
    bins: dict[str, Any] = {}
    if first.workflow.measurement:
        add_empty(_result_names(MEASURED_BY_ENERGY, bool(bands)), lg_energy=len(first.energies.edges))
        add_empty(_result_names(MEASURED_TOTALS, bool(bands)))
        edges_deg = first.zeniths(1).edges
        # A scan of the zenith range has no bins that all its points share.
        if all(np.array_equal(point.problem.workflow.grid.zenith[[0, -1]], edges_deg[[0, -1]]) for point in points):
            add_empty(_result_names(RESOLUTIONS_BY_ZENITH, bool(bands)), zenith_bin=len(edges_deg) - 1)
            bins = RATE.along("zenith_bin", zenith_low=edges_deg[:-1], zenith_high=edges_deg[1:])
    aim = "measured events" if first.workflow.measurement else "events"
    variables["best"] = described(keys, np.zeros(axes.shape, bool), "1", f"the point with the most {aim}")
    variables["point_warnings"] = described(keys, np.full(axes.shape, "", object), "1", "its warnings, as JSON")
    attributes = origin_attributes(first.workflow) | {
        "created_by": MARK,
        "format_version": FORMAT_VERSION,
        "fingerprint": scan_fingerprint(axes, points, precision, MODEL_VERSIONS[0]),
        **SCAN.attributes,
    }
    return xr.Dataset(variables, bins, attributes | ({BAND: "; or ".join(bands)} if bands else {}))


def scan_fingerprint(axes: ScanAxes, points: list[ScanPoint], precision: float, model_version: int) -> str:
    """Return a hash of all that decides a scan's values."""
    inputs = [
        [
            one.workflow.with_model_version(model_version).fingerprint,
            one.workflow.method.seed,
            one.xmax_weights.round(6).tolist(),
            [f"{j:.6g}" for j in one.flux_per_day],
            *(one.mass_weights.masses if any(one.mass_weights.masses) else ()),
            # Version 2 changed the field of nuclei, for every footprint.
            *([IRON_OVER_PROTON] if model_version > 1 and set(one.mass_weights.masses) - {None, 1} else ()),
            *([one.workflow.as_json()["reconstruction"]] if one.workflow.measurement else ()),
            *([keys.doubt_in_energy] if (keys := one.workflow.settings.particles) else ()),
        ]
        for one in (point.problem for point in points)
    ]
    digest = hashlib.sha256(
        json.dumps([[(k, list(map(str, v))) for k, v in axes.values.items()], inputs, precision]).encode()
    )
    return digest.hexdigest()[:32]


def model_version_of(stored: xr.Dataset, axes: ScanAxes, points: list[ScanPoint], precision: float) -> int | None:
    """Return the newest version of the model under which the stored scan is this one, or a part of it; else None."""
    if (indices := axes.indices_of(stored)) is None:
        return None
    by_place = {point.place: point for point in points}
    shared = [by_place[place] for place in itertools.product(*indices)]
    # The fingerprint holds the values as they were typed, and a finer range turns 200 into 200.0.
    as_typed = {key: [values[n] for n in own] for (key, values), own in zip(axes.values.items(), indices, strict=True)}
    as_labelled = {key: stored[key].values.tolist() for key in axes.values}
    for version, spelling in itertools.product(MODEL_VERSIONS, (as_typed, as_labelled)):
        if scan_fingerprint(ScanAxes(spelling), shared, precision, version) == stored.attrs["fingerprint"]:
            return int(version)
    return None


def aim_of(scan: xr.Dataset) -> str:
    """Return the name of the total by which the points are ranked: the measured events, if the scan has them."""
    return TOTAL_MEASURED if TOTAL_MEASURED in scan else PER_DAY


def mark_best(scan: xr.Dataset) -> None:
    """Mark the point of a finished scan with the highest `aim_of`, unless no point has any events."""
    events = scan[aim_of(scan)].values
    scan["best"].values[np.unravel_index(events.argmax(), events.shape)] = events.any()
