"""The whole plain model: site, antennas, footprint, response and trigger."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from radioeff.errors import InputError
from radioeff.model.footprints.gaussian import Footprint, GaussianFootprint, view_from
from radioeff.model.geometry import Showers, Site
from radioeff.model.response import Response
from radioeff.model.trigger import Trigger
from radioeff.numeric_types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Detector:
    """The float64 reference for the kernels. Every method broadcasts over arrays of showers."""

    site: Site
    antennas_m: Floats  # east, north, and height above the plane of the cores
    threshold_scale: Floats  # an antenna answers S as a standard one answers S / scale
    station: Ints
    footprint: Footprint
    response: Response
    trigger: Trigger

    @property
    def most_antennas_per_km2(self) -> int:
        square = np.floor(self.antennas_m[:, :2] / 1000.0)
        return int(np.unique(square[:, 0] + 1j * square[:, 1], return_counts=True)[1].max(initial=0))

    def only(self, antennas: Bools | Ints) -> Self:
        return replace(
            self,
            antennas_m=self.antennas_m[antennas],
            threshold_scale=self.threshold_scale[antennas],
            station=self.station[antennas],
        )

    def signals_uv_m(self, showers: Showers) -> Floats:
        """Predicted signals, with a last axis over antennas."""
        view = view_from(self.antennas_m, showers, self.site)
        signals = np.asarray(self.footprint.signal_uv_m(view), float)
        if not np.all(np.isfinite(signals) & (signals >= 0)):
            name = type(self.footprint).__name__
            raise InputError(f"{name}.signal_uv_m gave a negative, infinite or NaN signal: mend the footprint.")
        if hasattr(self.footprint, "reach_m"):
            signals = np.where(view.axis_distance_m > self.footprint.reach_m, 0.0, signals)
        shape = np.broadcast_shapes(*(np.shape(x) for x in showers))
        return np.broadcast_to(signals, (*shape, len(self.antennas_m)))

    def antenna_moments(self, showers: Showers) -> tuple[Floats, Floats]:
        """Mean and variance of each antenna's detection probability."""
        return self.response.moments(self.signals_uv_m(showers) / self.threshold_scale)

    def mean(self, showers: Showers) -> Floats:
        """The expected share of such showers that trigger the array."""
        return self.trigger.probability(self.antenna_moments(showers)[0], self.station)

    def std(self, showers: Showers) -> Floats:
        """Standard deviation of the detection probability."""
        return self.trigger.moments(*self.antenna_moments(showers), self.station)[1]

    def reach_m(self, showers: Showers) -> Floats:
        """Distance from the axis beyond which p = 0 for every antenna."""
        weakest_uv_m = self.response.min_signal_uv_m * float(self.threshold_scale.min(initial=1.0))
        if isinstance(self.footprint, GaussianFootprint):
            self.footprint.require_falling(showers.lg_energy, showers.zenith_deg)
            return self.footprint.distance_at_m(weakest_uv_m, showers, self.site) + 1.0
        reach_m = getattr(self.footprint, "reach_m", np.inf) if weakest_uv_m > 0 else np.inf
        return np.full(np.broadcast_shapes(*(np.shape(x) for x in showers[:4])), reach_m + 1.0)
