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

from radioeff.cube.attributes import FORMAT_VERSION
from radioeff.cube.labels import described, labelled
from radioeff.design.band import (
    BAND,
    HIGHEST,
    TO_HIGHEST,
    band_in_words,
    banded_dataset,
    banded_labels_of,
    bounds_of,
)
from radioeff.design.beyond_grid import OuterProblems
from radioeff.design.rate_problem import RateProblem
from radioeff.design.rate_table import (
    BY_ENERGY,
    TOTALS,
    origin_attributes,
    rate_warnings,
    with_errors,
)
from radioeff.design.refinement import estimate_rate
from radioeff.design.threshold import THRESHOLDS
from radioeff.errors import InputError, short_list
from radioeff.formats.sections import plain
from radioeff.workflow.checks import workflow_warnings
from radioeff.workflow.share_warnings import kind_and_share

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
        sections: dict[str, dict[str, Any]] = {}
        for (name, values), number in zip(self.values.items(), index, strict=True):
            section, key = name.split(".")
            sections.setdefault(section, {})[key] = values[number]
        return sections

    def in_words(self, index: tuple[int, ...]) -> str:
        """Return the keys of one point as text for a message."""
        return ", ".join(f"{key} = {values[i]}" for (key, values), i in zip(self.values.items(), index, strict=True))


def _labels(values: list[Any]) -> Any:
    """Return the coordinate of an axis. Numbers stay numbers, and anything else is labelled by its text."""
    if all(isinstance(one, int | float) and not isinstance(one, bool) for one in values):
        return np.array(values)
    return np.array([str(one) for one in values], object)


class ScanPoint(NamedTuple):
    place: tuple[int, ...]  # its index along each axis
    problem: RateProblem
    outer: OuterProblems


def _result_names(names: Sequence[str], has_band: bool) -> list[str]:
    return [*with_errors(*names), *(bounds_of(*names) if has_band else ())]


@dataclass(frozen=True)
class PointTask:
    """The function that workers call on each point. It returns the point's variables by name."""

    precision: float

    def __call__(self, point: ScanPoint) -> dict[str, Any]:
        rate = estimate_rate(replace(point.problem, rate_alone=True), self.precision)
        table = banded_dataset(rate, point.outer, self.precision)
        warnings = workflow_warnings(point.problem.workflow, on_lattice=False) + rate_warnings(rate, self.precision)
        warnings += point.problem.workflow.accidentals.scale_warnings()
        names = [*_result_names([*_BY_ENERGY, *_BY_POINT], BAND in table.attrs), HIGHEST]
        return {name: table[name].values for name in names} | {"point_warnings": json.dumps(warnings)}


def empty_scan(axes: ScanAxes, points: list[ScanPoint], precision: float) -> xr.Dataset:
    """Return a scan that is all NaN, which marks points to do. Its fingerprint covers all that decides the values."""
    first, keys = points[0].problem, tuple(axes.values)
    variables: dict[str, Any] = labelled("lg_energy", first.energies.edges)
    for key, values in axes.values.items():
        variables[key] = described(key, _labels(values), "m" if key.endswith("_m") else "1", f"the workflow's {key}")
    bands = list(dict.fromkeys(filter(None, (band_in_words(point.problem.workflow) for point in points))))
    names_by_energy = _result_names(_BY_ENERGY, bool(bands))
    for name in [*names_by_energy, *_result_names(_BY_POINT, bool(bands)), HIGHEST]:
        by_energy = name in names_by_energy
        shape = (*axes.shape, len(first.energies.edges)) if by_energy else axes.shape
        variables[name] = described(
            (*keys, "lg_energy") if by_energy else keys, np.full(shape, np.nan), *banded_labels_of(name)
        )
    variables["best"] = described(keys, np.zeros(axes.shape, bool), "1", "the point with the most events")
    variables["point_warnings"] = described(keys, np.full(axes.shape, "", object), "1", "its warnings, as JSON")
    inputs = [
        [
            one.workflow.fingerprint,
            one.workflow.method.seed,
            one.xmax_weights.round(6).tolist(),
            [f"{j:.6g}" for j in one.flux_per_day],
            *(one.mass_weights.masses if any(one.mass_weights.masses) else ()),
        ]
        for one in (point.problem for point in points)
    ]
    digest = hashlib.sha256(
        json.dumps([[(k, list(map(str, v))) for k, v in axes.values.items()], inputs, precision]).encode()
    )
    attributes = origin_attributes(first.workflow) | {
        "created_by": MARK,
        "format_version": FORMAT_VERSION,
        "fingerprint": digest.hexdigest()[:32],
        "table_columns": " ".join([*with_errors(*TOTALS), "best"]),
    }
    return xr.Dataset(variables, attrs=attributes | ({BAND: bands[0]} if bands else {}))


def mark_best(scan: xr.Dataset, axes: ScanAxes) -> list[str]:
    """Mark the point with the most events in a finished scan, and return warnings about that choice."""
    events, errors = scan["total_events_per_day"].values, scan["total_events_per_day_error"].values
    if not events.any():
        return []
    best = tuple(map(int, np.unravel_index(events.argmax(), events.shape)))
    scan["best"].values[best] = True
    rivals = np.argwhere((events[best] - events < np.hypot(errors, errors[best])) & ~scan["best"].values)
    if not len(rivals):
        return []
    return [
        "The best point is, within the errors, no better than: "
        f"{short_list((f'({axes.in_words(tuple(one))})' for one in rivals), 3)}."
    ]


def scan_warnings(scan: xr.Dataset, axes: ScanAxes) -> list[str]:
    """Return each kind of warning once, in the words of its first point, or of the point with the largest share."""
    kinds: dict[str, list[tuple[int, tuple[int, ...], str]]] = {}
    for place in itertools.product(*map(range, axes.shape)):
        for message in json.loads(scan["point_warnings"].values[place] or "[]"):
            kind, share = kind_and_share(message) or (re.sub(r"[-+\d.]+", "", message), 0)
            kinds.setdefault(kind, []).append((-share, place, message))
    found = []
    for (_, place, message), *others in map(sorted, kinds.values()):
        everywhere = len(others) + 1 == math.prod(axes.shape) and all(other == message for *_, other in others)
        also = f", and likewise at {len(others)} more" if others else ""
        found.append(message if everywhere else f"At {axes.in_words(place)}{also}: {message}")
    return found
