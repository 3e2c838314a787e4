"""The whole plain model: site, antennas, footprint, response and trigger."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from radioeff.model.footprints.interface import Footprint, as_model
from radioeff.model.footprints.view import view_from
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
        return int(np.unique_counts(square[:, 0] + 1j * square[:, 1]).counts.max(initial=0))

    @property
    def weakest_uv_m(self) -> float:
        """No antenna answers a weaker predicted signal."""
        return self.response.min_signal_uv_m * float(self.threshold_scale.min(initial=1.0))

    def only(self, antennas: Bools | Ints) -> Self:
        return replace(
            self,
            antennas_m=self.antennas_m[antennas],
            threshold_scale=self.threshold_scale[antennas],
            station=self.station[antennas],
        )

    def with_antennas(self, antennas_m: Floats) -> Self:
        """Standard antennas at other places, all in one station."""
        count = len(antennas_m)
        return replace(self, antennas_m=antennas_m, threshold_scale=np.ones(count), station=np.zeros(count, int))

    def signals_uv_m(self, showers: Showers) -> Floats:
        """Predicted signals, with a last axis over antennas."""
        view = view_from(self.antennas_m, showers, self.site)
        return np.broadcast_to(as_model(self.footprint).signal_uv_m(view), (*showers.shape, len(self.antennas_m)))

    def antenna_moments(self, showers: Showers) -> tuple[Floats, Floats]:
        """Mean and variance of each antenna's detection probability."""
        return self.response.moments(self.signals_uv_m(showers) / self.threshold_scale)

    def mean(self, showers: Showers) -> Floats:
        """The expected share of such showers that trigger the array."""
        return self.trigger.probability(self.antenna_moments(showers)[0], self.station)

    def std(self, showers: Showers) -> Floats:
        """Standard deviation of the detection probability."""
        _, std = self.trigger.moments(*self.antenna_moments(showers), self.station)
        return std

    def reach_m(self, showers: Showers) -> Floats:
        """Distance from the axis beyond which p = 0 for every antenna."""
        return as_model(self.footprint).distance_at_m(self.weakest_uv_m, showers, self.site) + 1.0
