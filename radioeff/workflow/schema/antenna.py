"""The keys of [detection] and [antenna]. A workflow has one of the two, to say when a signal gives a hit."""

import itertools
import math
import os
from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from radioeff.formats.sections import AnyCase, NotNegative, Number, Positive, Section
from radioeff.model.antenna import MOST_CHANNELS
from radioeff.model.geometry import source_direction
from radioeff.numeric_types import Floats
from radioeff.workflow.schema.values import (
    Trials,
    require_one_set,
)

LEAST_SNR = 2.0
MOST_CURVE_POINTS = 200
_MOST_CURVE_SNR = 1e6
_MOST_FILES = 3000
_PARALLEL_COSINE = 0.9999  # an angle of 0.8°
ARMS = {"east": (1, 0, 0), "north": (0, 1, 0), "up": (0, 0, 1)}


class DetectionKeys(Section):
    """[detection] gives the probability of a hit as a function of the signal: a tanh curve, or a table.

    The tanh curve, and the beta distribution around it with n = `trials`, are those of Lenok and Schröder,
    arXiv:2208.07233, section 4.2.
    """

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
        require_one_set(self, ("half_uv_m", "width_uv_m", "width_slope"), ("curve",))
        if any(left[0] >= right[0] for left, right in itertools.pairwise(self.curve or [])):
            raise ValueError("needs a curve whose signals rise from point to point")
        return self


def _arm(value: Any) -> Any:
    """Check the name of a dipole arm's direction, and put it in lower case. Pass an azimuth on."""
    if isinstance(value, str) and value.strip().casefold() not in ARMS:
        raise ValueError(f"must be one of {', '.join(ARMS)}, or an azimuth in degrees counter-clockwise from east")
    return value.strip().casefold() if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    """Turn a single value into a list, and paths into strings."""
    values = value if isinstance(value, list | tuple) else [value]
    return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in values]


class CurveFault(NamedTuple):
    """This says what is wrong with a trigger curve, and at which point, counted from 0."""

    point: int
    problem: str


def fault_in_trigger_curve(points: Sequence[Sequence[float]]) -> CurveFault | None:
    """Return the first fault in a list of [snr, probability] points, or None if they make a usable curve."""
    snrs, probabilities = zip(*points, strict=True)
    for index, (snr, probability) in enumerate(points):
        if not 0 <= snr <= _MOST_CURVE_SNR:
            return CurveFault(index, f"the snr is {snr:g}, but must be 0 to {_MOST_CURVE_SNR:g}: a ratio, not dB")
        if not 0 <= probability <= 1:
            hint = f"; for {probability:g} % write {probability / 100:g}" if 1 < probability <= 100 else ""
            hint = "; the snr comes first" if max(snrs) <= 1 else hint
            return CurveFault(index, f"the probability is {probability:g}, but must be between 0 and 1{hint}")
        if index and snr <= snrs[index - 1]:
            return CurveFault(index, f"the snr is {snr:g}, but must be above the {snrs[index - 1]:g} before it")
    if max(probabilities) == 0:
        return CurveFault(len(points) - 1, "the probability is still 0 at the last point, so no pulse would ever fire")
    if snrs[0] == 0 and probabilities[0] > 0:
        return CurveFault(
            0,
            f"the probability at snr 0 is {probabilities[0]:g}, but must be 0, since hits by noise alone detect no "
            "shower. Take them out of each probability p, as (p - p(0)) / (1 - p(0))",
        )
    return None


def _trigger_curve(value: Any) -> Any:
    """Check the points of a trigger curve. A message names the first bad point, counted from 1."""
    points = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(points, list | tuple) or not 2 <= len(points) <= MOST_CURVE_POINTS:
        raise ValueError(f"must be a table's file, or 2 to {MOST_CURVE_POINTS} points such as [[4, 0], [12, 0.95]]")
    for number, point in enumerate(points, 1):
        is_pair = isinstance(point, list | tuple | np.ndarray) and len(point) == 2
        if not is_pair or not all(isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in point):
            raise ValueError(f"has a bad point {number}: it must be two numbers, [snr, probability]")
    if fault := fault_in_trigger_curve(points):
        raise ValueError(f"has a bad point {fault.point + 1}: {fault.problem}")
    return [tuple(point) for point in points]


_ForEachChannel = Field(min_length=1, max_length=MOST_CHANNELS)


class AntennaKeys(Section):
    """[antenna] gives the antenna's channels, their noise and the threshold, from which the hits follow.

    A channel is a short dipole in `arms`, or a table of gains in `pattern`. It fires above a threshold, which is
    `snr` or follows from `noise_rate_hz`, or else with the probability that a measured `curve` gives.
    """

    arms: (
        Annotated[list[Annotated[Number | str, BeforeValidator(_arm)]], _ForEachChannel, BeforeValidator(_as_list)]
        | None
    ) = None
    height_m: Annotated[Number, Field(gt=0, le=12)] | None = None
    ground_permittivity: Annotated[Number, Field(ge=1, le=100)] | None = None
    ground_conductivity_s_m: Annotated[Number, Field(ge=0, le=1e8)] | None = None
    pattern: Annotated[list[str], Field(min_length=1, max_length=_MOST_FILES), BeforeValidator(_as_list)] | None = None
    columns: dict[str, int | str] | None = None
    load_ohm: Positive | None = None
    noise_uv_m: Annotated[Number, Field(ge=1e-3, le=1e6)] | None = None
    receiver_k: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    snr: Annotated[Number, Field(ge=LEAST_SNR, le=100)] | None = None
    noise_rate_hz: Annotated[Number, Field(ge=1e-30, le=1e6)] | None = None
    curve: Annotated[list[tuple[float, float]], BeforeValidator(_trigger_curve)] | None = None
    sky: Annotated[Literal["galactic", "poles"], AnyCase] | None = None

    @property
    def arm_vectors(self) -> Floats:
        """Return a unit vector for each arm, as rows of east, north and up."""
        vectors = [ARMS[arm] if isinstance(arm, str) else source_direction(90.0, arm) for arm in self.arms or []]
        return np.array(vectors, float).reshape(-1, 3).round(12)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        require_one_set(self, ("arms",), ("pattern",))
        require_one_set(self, ("snr",), ("noise_rate_hz",), ("curve",))
        for key, needed in (
            ("height_m", "arms"),
            ("ground_permittivity", "height_m"),
            ("ground_conductivity_s_m", "height_m"),
            ("load_ohm", "pattern"),
            ("columns", "pattern"),
        ):
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise ValueError(f"has {key}, which goes with {needed}; remove it")
        if self.noise_uv_m is not None and self.receiver_k is not None:
            raise ValueError("takes noise_uv_m, which is all of the noise, or receiver_k, not both")
        cosines = np.triu(self.arm_vectors @ self.arm_vectors.T, 1)  # between each pair of arms
        if (abs(cosines) > _PARALLEL_COSINE).any():
            raise ValueError("has two arms along one line; list each once")
        return self
