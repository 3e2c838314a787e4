"""The cuts that an exposure assumes, and that the events must pass too.

A flux is right only if the events and the exposure have the same cuts. `Cuts` holds what is the same for the whole
exposure. The sky cut also needs a boundary, which differs between energy bins and between configurations (sets of
working antennas). The boundaries are variables of the exposure, with the shape configuration × energy bin.
The same cuts give the exposure's distribution over declination.

The circle is that of Lenok and Schröder, arXiv:2208.07233, section 5.1.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.ndimage import value_indices

from radioeff.errors import InputError, suggestion
from radioeff.formats.tables.export import PROVENANCE_ATTRIBUTES
from radioeff.labels import described
from radioeff.numeric_types import Bools, Floats, Ints
from radioeff.reductions.declination import BAND_SR, EXPOSURE_BY_DECLINATION, SkyCells, declination_coordinate
from radioeff.reductions.reducer import Reducer
from radioeff.reductions.sky import SkyCircle, SkyCut, SkyMap, outside_circle
from radioeff.store.attributes import ResultAttributes
from radioeff.workflow.place import latitude_of
from radioeff.workflow.resolved import Workflow

SKY_CUTS = ("circle", "region")
MEASURED = "reconstruction_cuts"  # the attribute with the keys of [reconstruction], if an exposure includes its cuts
MEASURED_SHARE = "measured_share"  # the variable with the share that passes those cuts, if it had to be sampled
_CIRCLE_VARIABLES = ("circle_radius", "circle_zenith", "circle_status")
_BOUNDARY_VARIABLES = (
    "lg_energy_low",
    "lg_energy_high",
    *_CIRCLE_VARIABLES,
    "region_efficiency",
    "period_start",
    "period_stop",
    "period_configuration",
)

_DECLINATION_MEANING = "exposure within the cuts towards a point of the sky, averaged over right ascension and the band"


@dataclass(frozen=True)
class Cuts:
    """These are the cuts on the arrival direction that all bins and configurations of an exposure share."""

    zenith_min_deg: float
    zenith_max_deg: float
    level: float  # the least efficiency that a direction must have
    sky_cut: str  # "region" leaves out the directions below the level; "circle" leaves out a circle around them
    axis_azimuth_deg: float  # the azimuth of the magnetic field's axis, which defines the magnetic meridian

    @classmethod
    def of(cls, reducer: Reducer, sky_cut: str) -> Self:
        """Return the cuts for the zenith range and the first level of `reducer`, and the sky cut that a user named."""
        name = sky_cut.strip().casefold()
        if name not in SKY_CUTS:
            raise InputError(f"There is no cut '{sky_cut}'. {suggestion(sky_cut, SKY_CUTS)}")
        return cls(reducer.zenith_min_deg, reducer.zenith_max_deg, reducer.levels[0], name, reducer.axis_azimuth_deg)

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Self:
        """Read the cuts from an exposure's attributes. Older exposures have no least zenith angle, and only circles."""
        return cls(
            zenith_min_deg=attributes.get("zenith_min_deg", 0.0),
            zenith_max_deg=attributes["zenith_max_deg"],
            level=attributes["level"],
            sky_cut=attributes.get("cut", "circle"),
            axis_azimuth_deg=attributes["axis_azimuth_deg"],
        )

    def as_attributes(self) -> dict[str, Any]:
        """Return the attributes in which an exposure records these cuts."""
        return {
            "level": self.level,
            "cut": self.sky_cut,
            "zenith_min_deg": self.zenith_min_deg,
            "zenith_max_deg": self.zenith_max_deg,
            "axis_azimuth_deg": self.axis_azimuth_deg,
        }

    @property
    def is_circle(self) -> bool:
        return self.sky_cut == "circle"

    def reducer_for(self, exposure: xr.Dataset, zenith_deg: Floats, azimuth_deg: Floats) -> Reducer:
        """Return a reducer that applies this zenith range and level to sky maps on the given grid of directions."""
        zenith_min_deg = self.zenith_min_deg or None  # without a lower cut, the grid's first angle is the limit
        return Reducer.of(
            ResultAttributes.parse(exposure.attrs),
            zenith_deg,
            azimuth_deg,
            self.level,
            self.zenith_max_deg,
            zenith_min_deg,
        )

    def passes_zenith(self, zenith_deg: Floats) -> Bools:
        return (zenith_deg >= self.zenith_min_deg) & (zenith_deg <= self.zenith_max_deg)

    def bounded_by(self, boundary: SkyCircle | SkyMap) -> SkyCut:
        """Return the sky cut for a circle, or for a region's map of the least efficiency within the energy bin."""
        if isinstance(boundary, SkyMap):
            return lambda *direction: boundary.at(*direction) >= self.level
        return lambda zenith_deg, from_meridian_deg: outside_circle(zenith_deg, from_meridian_deg, *boundary)


def sky_cuts_of(exposure: xr.Dataset, configuration: int) -> list[SkyCut]:
    """Return the sky cut of each energy bin, for one of an exposure's configurations."""
    cuts = Cuts.from_attributes(exposure.attrs)
    if cuts.is_circle:
        circles = np.transpose([exposure[name].values[configuration] for name in _CIRCLE_VARIABLES])
        return [cuts.bounded_by(SkyCircle(*circle)) for circle in circles]
    reducer = cuts.reducer_for(exposure, exposure["zenith"].values, exposure["azimuth"].values)
    return [cuts.bounded_by(reducer.sky_map(least)) for least in exposure["region_efficiency"].values[configuration]]


def exposure_by_configuration(exposure: xr.Dataset) -> Floats:
    """Return live time × aperture within the cuts in km² sr yr, as configuration × energy bin."""
    aperture = exposure[f"aperture_{Cuts.from_attributes(exposure.attrs).sky_cut}"]
    return np.asarray(exposure["live_time"].values[:, None] * aperture.values)


def rows_by_index(indices: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each index that occurs, with the rows that have it. Rows with −1 are left out."""
    for index, (rows,) in value_indices(indices, ignore_value=-1).items() if indices.size else ():
        yield int(index), rows


def passes_sky_cut(
    exposure: xr.Dataset, configuration: Ints, energy_bin: Ints, zenith_deg: Floats, azimuth_deg: Floats
) -> Bools:
    """Return which events pass the sky cut of their own configuration and energy bin.

    Each array has one value for each event. Where an index is −1, the event has no cut and does not pass.
    """
    from_meridian_deg = azimuth_deg - Cuts.from_attributes(exposure.attrs).axis_azimuth_deg
    passes = np.zeros(len(configuration), bool)
    for number, rows in rows_by_index(configuration):
        for own_bin, keeps in enumerate(sky_cuts_of(exposure, number)):
            in_bin = rows[energy_bin[rows] == own_bin]
            passes[in_bin] = keeps(zenith_deg[in_bin], from_meridian_deg[in_bin])
    return passes


def cuts_digest(exposure: xr.Dataset) -> str:
    """Return a short hash that changes with anything that decides which events pass.

    Tables of selected events hold this hash, so it must stay the same for exposures of earlier releases. A newer cut
    therefore enters it only where that cut is in use.
    """
    cuts = Cuts.from_attributes(exposure.attrs)
    arrays = [exposure[name].values.round(6).tolist() for name in _BOUNDARY_VARIABLES if name in exposure]
    scalars = [ResultAttributes.parse(exposure.attrs).fingerprint, cuts.zenith_max_deg]
    if cuts.zenith_min_deg:
        scalars.append(cuts.zenith_min_deg)
    if not cuts.is_circle:
        scalars.append(cuts.level)
    if MEASURED in exposure.attrs:
        scalars.append(exposure.attrs[MEASURED])
    # The letter keeps spreadsheets from reading it as a number.
    return "c" + hashlib.sha256(json.dumps([arrays, scalars]).encode()).hexdigest()[:7]


def origin_of(exposure: xr.Dataset) -> dict[str, Any]:
    """Return the attributes by which selected events and a flux name their workflow, cuts and weight."""
    known = {key: exposure.attrs[key] for key in (*PROVENANCE_ATTRIBUTES, "package_versions") if key in exposure.attrs}
    return known | {"cuts": cuts_digest(exposure)}


def with_declination(exposure: xr.Dataset, workflow: Workflow) -> xr.Dataset:
    """Return the exposure with its distribution over declination, or unchanged if the latitude is not known.

    The cells of the sky resolve the outline of a cut less well than the aperture does. So they give only the shape, and
    each configuration's own exposure is shared out among those that pass its cut.
    """
    latitude_deg = latitude_of(workflow)
    if latitude_deg is None:
        return exposure
    cuts = Cuts.from_attributes(exposure.attrs)
    cells = SkyCells.between(max(cuts.zenith_min_deg, workflow.grid.zenith[0]), cuts.zenith_max_deg, latitude_deg)
    # The level fiducial area is seen under cos θ, and the integral of cos θ sin θ is sin² θ / 2.
    weights = np.diff(np.sin(np.radians(cells.zenith_edges_deg)) ** 2)[:, None]
    if horizon := workflow.settings.site.skyline:
        weights = weights * ~horizon.hides(cells.zenith_deg[:, None], cells.azimuth_deg)
    directions = cells.zenith_deg[:, None], cells.azimuth_deg - cuts.axis_azimuth_deg
    by_cell = np.zeros((exposure.sizes["lg_energy"], len(cells.zenith_deg), len(cells.azimuth_deg)))
    for configuration, km2_sr_yr in enumerate(exposure_by_configuration(exposure)):
        for energy_bin, keeps in enumerate(sky_cuts_of(exposure, configuration)):
            if (kept := weights * keeps(*directions)).any():
                by_cell[energy_bin] += km2_sr_yr[energy_bin] / kept.sum() * kept
    by_bin = cells.into_bands(by_cell).sum(axis=1) / BAND_SR
    variable = described(("lg_energy", "declination"), np.maximum(by_bin, 0.0), "km2 yr", _DECLINATION_MEANING)
    added = {**declination_coordinate(), EXPOSURE_BY_DECLINATION: variable}
    return exposure.assign(added).assign_attrs(latitude_deg=latitude_deg)
