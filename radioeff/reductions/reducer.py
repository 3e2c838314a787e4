"""Turning sky maps into excluded circles and apertures. Every aperture in radioeff is computed here.

A sky map is the efficiency over zenith × azimuth, averaged over the cores in the fiducial area. A level is the least
efficiency that is accepted. Each aperture is the fiducial area times an integral of cos θ dΩ (Lenok and Schröder,
arXiv:2208.07233, eq. 23). `aperture_circle` integrates outside the smallest circle that holds all directions below
the level, `aperture_region` over all directions at or above the level, and `aperture_total` over all directions
weighted by their efficiency. Directions behind the site's horizon count in none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from radioeff.errors import InputError, RunError
from radioeff.formats.sections import validate
from radioeff.model.conditions import Horizon
from radioeff.numeric_types import Floats
from radioeff.reductions.above_horizon import SkyAboveHorizon, continued_behind
from radioeff.reductions.sky import SkyMap
from radioeff.store.attributes import ResultAttributes
from radioeff.workflow.schema import ApertureKeys

PER_LEVEL = ("circle_radius", "circle_zenith", "circle_status", "aperture_circle", "aperture_region")


def has_levels(name: str) -> bool:
    """Return whether the variable with this name has one value for each level."""
    return name.removesuffix("_error") in PER_LEVEL


@dataclass(frozen=True, eq=False)
class Reducer:
    """The grid of directions, fiducial area, levels and zenith cuts with which sky maps are reduced.

    `axis_azimuth_deg` is the azimuth of the geomagnetic field's axis, near which the efficiency is lowest.
    """

    zenith_deg: Floats
    azimuth_deg: Floats
    axis_azimuth_deg: float
    area_km2: float
    levels: list[float]
    zenith_min_deg: float
    zenith_max_deg: float
    is_fine: bool = False  # the grid of directions is so fine that its cells need little subdivision
    horizon: Horizon | None = None

    @classmethod
    def of(
        cls,
        result: ResultAttributes,
        zenith_deg: Floats,
        azimuth_deg: Floats,
        levels: float | Sequence[float],
        zenith_max_deg: float | None = None,
        zenith_min_deg: float | None = None,
    ) -> Self:
        """Build the reducer for a result's sky maps, checking the levels and the zenith cuts.

        A cut that is not given is the result's own, or else the end of the grid.
        """
        valid_levels = validate(ApertureKeys, {"levels": levels}, lambda _: "--level").levels
        if zenith_max_deg is None:
            zenith_max_deg = float(zenith_deg[-1] if result.zenith_max_deg is None else result.zenith_max_deg)
        if not zenith_deg[0] < zenith_max_deg <= zenith_deg[-1]:
            raise InputError(
                f"The zenith limit {zenith_max_deg:g}° must be above {zenith_deg[0]:g} and at most the stored "
                f"{zenith_deg[-1]:g}°. A larger one needs a new cube."
            )
        if zenith_min_deg is None:
            zenith_min_deg = float(zenith_deg[0] if result.zenith_min_deg is None else result.zenith_min_deg)
        if not zenith_deg[0] <= zenith_min_deg < zenith_max_deg - 1e-6:
            raise InputError(
                f"The least zenith angle {zenith_min_deg:g}° must be at least the stored {zenith_deg[0]:g}°, "
                f"and below {zenith_max_deg:g}°. A smaller one needs a new cube."
            )
        return cls(
            zenith_deg=zenith_deg,
            azimuth_deg=azimuth_deg,
            axis_azimuth_deg=result.axis_azimuth_deg,
            area_km2=result.fiducial_area_km2,
            levels=valid_levels,
            zenith_min_deg=float(zenith_min_deg),
            zenith_max_deg=float(zenith_max_deg),
            horizon=result.horizon,
        )

    @classmethod
    def behind(cls, reduced: xr.Dataset) -> Self:
        """Return the reducer with the grid, levels and zenith cuts that gave these apertures."""
        result = ResultAttributes.parse(reduced.attrs)
        return cls.of(result, reduced["zenith"].values, reduced["azimuth"].values, reduced["level"].values.tolist())

    @property
    def limits(self) -> dict[str, float]:
        """Return the zenith cuts as attributes for a result."""
        return {"zenith_min_deg": self.zenith_min_deg, "zenith_max_deg": self.zenith_max_deg}

    @property
    def full_km2_sr(self) -> float:
        """Return the aperture if every shower were detected under an open sky: area × π (sin² θmax − sin² θmin)."""
        low, high = np.sin(np.radians([self.zenith_min_deg, self.zenith_max_deg])) ** 2
        return float(self.area_km2 * np.pi * (high - low))

    def continued(self, maps: Floats) -> Floats:
        """Return the maps continued smoothly behind any horizon. Fine maps are interpolated from such maps already."""
        if self.horizon is None or self.is_fine:
            return maps
        return continued_behind(self.horizon, maps, self.zenith_deg, self.azimuth_deg)

    def sky_map(self, values: Floats) -> SkyMap:
        """Return the sky map of these efficiencies (zenith × azimuth), limited to the zenith cuts and the horizon."""
        if np.isnan(values).any():
            raise RunError(
                f"The store is unfinished: {np.isnan(values).mean():.1%} of a sky map's directions are missing. "
                "Finish it with radioeff run; radioeff status says how much is left."
            )
        limits_deg = self.zenith_min_deg, self.zenith_max_deg
        sky = SkyMap.between(
            limits_deg, self.continued(values), self.zenith_deg, self.azimuth_deg - self.axis_azimuth_deg
        )
        if self.horizon is None:
            return replace(sky, is_fine=self.is_fine)
        from_meridian = replace(self.horizon, azimuth_deg=self.horizon.azimuth_deg - self.axis_azimuth_deg)
        return SkyAboveHorizon(sky.values, sky.zenith, sky.azimuth, self.is_fine, horizon=from_meridian)

    def __call__(self, maps: Floats) -> tuple[Floats, ...]:
        """Reduce maps of shape … × zenith × azimuth.

        Return the five arrays that PER_LEVEL names, each of shape … × level, followed by `aperture_total` of shape
        ….
        """
        results = np.empty((len(PER_LEVEL), *maps.shape[:-2], len(self.levels)))
        total = np.empty(maps.shape[:-2])
        for index in np.ndindex(total.shape):
            sky = self.sky_map(maps[index])
            total[index] = self.area_km2 * sky.total_sr()
            for number, level in enumerate(self.levels):
                circle = sky.circle(level)
                apertures = self.area_km2 * sky.circle_sr(circle), self.area_km2 * sky.region_sr(level)
                results[(slice(None), *index, number)] = (*circle, *apertures)
        radius, centre, status, outside_circle, above_level = results
        return radius, centre, status.astype(np.int8), outside_circle, above_level, total
