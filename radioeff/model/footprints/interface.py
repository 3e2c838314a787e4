"""What a footprint is: a user's class needs one method, and a built-in one knows its constants and reach too."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from radioeff.errors import InputError
from radioeff.model.footprints.limits import Limit, below_the_ground
from radioeff.model.footprints.view import ShowerView
from radioeff.model.geometry import Showers, Site
from radioeff.model.receiver import Receiver
from radioeff.numeric_types import Floats, Numbers


class Footprint(Protocol):
    """What a footprint of your own must have.

    It may also have a number `reach_m`: antennas farther than that from the axis then get no
    signal, and cost no time.
    """

    def signal_uv_m(self, view: ShowerView) -> Floats:
        """Most probable field strength in µV/m: finite, not negative, element by element."""
        ...


class FootprintModel(ABC):
    """All that the other rooms ask of a footprint. A built-in one is a dataclass whose fields are workflow keys."""

    DEFAULTS: ClassVar[Mapping[str, Any]] = {}  # a [footprint] section, with its standings

    @property
    def band(self) -> tuple[float, float] | None:
        """In MHz, if the footprint knows of one."""
        return None

    @abstractmethod
    def signal_uv_m(self, view: ShowerView) -> Floats: ...

    @abstractmethod
    def distance_at_m(self, signal_uv_m: float, showers: Showers, site: Site) -> Floats:
        """Distance from the axis beyond which the signal is lower on every side. The cores are not used."""

    def channel_signals_uv_m(self, view: ShowerView, receiver: Receiver) -> Floats:
        """With a last axis over the receiver's channels."""
        raise InputError("This footprint has no spectrum and no polarisation, which an antenna needs.")

    @classmethod
    def fault_in(cls, constants: Mapping[str, Any]) -> str | None:
        """What is wrong with these constants together, worded to follow "[footprint]"."""
        return None

    def warnings(self, site: Site) -> list[str]:
        """Warnings that hold for every shower at this site."""
        return []

    def limits(self, site: Site) -> list[Limit]:
        """The showers that the footprint was not tested on, besides those outside the workflow's stated range."""
        return [below_the_ground(site)]

    def faults(
        self, site: Site, lg_energy: Numbers, xmax_g_cm2: Numbers, zenith_deg: Numbers, threshold_uv_m: float
    ) -> list[str]:
        """Warnings, if for some combination of these values the result cannot be right."""
        return []


@dataclass(frozen=True)
class _OwnFootprint(FootprintModel):
    own: Footprint

    def signal_uv_m(self, view: ShowerView) -> Floats:
        signals = np.asarray(self.own.signal_uv_m(view), float)
        if not np.all(np.isfinite(signals) & (signals >= 0)):
            name = type(self.own).__name__
            raise InputError(f"{name}.signal_uv_m gave a negative, infinite or NaN signal: mend the footprint.")
        if hasattr(self.own, "reach_m"):
            return np.where(view.axis_distance_m > self.own.reach_m, 0.0, signals)
        return signals

    def distance_at_m(self, signal_uv_m: float, showers: Showers, site: Site) -> Floats:
        reach_m = getattr(self.own, "reach_m", np.inf) if signal_uv_m > 0 else np.inf
        return np.full(showers.at_origin.shape, reach_m)


def as_model(footprint: Footprint) -> FootprintModel:
    return footprint if isinstance(footprint, FootprintModel) else _OwnFootprint(footprint)


def beyond_range(name: str, values: ArrayLike, stated: tuple[float, float] | None) -> list[str]:
    """A warning, if values leave a footprint's stated range."""
    low, high = np.min(values), np.max(values)
    if stated is None or (low >= stated[0] - 1e-6 and high <= stated[1] + 1e-6):
        return []
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return [
        f"{name} {span} leaves the footprint's stated range, {stated[0]:g} to {stated[1]:g}. "
        "Results outside it are extrapolated."
    ]
