"""The efficiency of the host alone: the array of particle detectors on whose trigger the antennas are read out.

A store holds only the efficiency of both arrays together, for protons. The host's part of it is computed on demand.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from radioeff.engine.particles import host_probability
from radioeff.errors import warn
from radioeff.formats.layouts.layout import Layout
from radioeff.model.geometry import Showers
from radioeff.model.particles import HostStations
from radioeff.numeric_types import Floats, Numbers
from radioeff.reductions.control import MOST_CELLS_WHEN_READING, ControlMaps, control_of, sunflower_m
from radioeff.store.attributes import ResultAttributes
from radioeff.workflow.resolved import Workflow
from radioeff.workflow.schema import Settings

_CORES = 512  # they sample the fiducial area
_AZIMUTH_STEP_DEG = 360 * (2**0.5 - 1)  # from one core to the next; it is unrelated to the turn of their spiral


class HostMaps:
    """The host's efficiency in a workflow that has one. `knows_radio` says that the rest of the workflow is whole."""

    def __init__(self, workflow: Workflow, knows_radio: bool = True) -> None:
        assert workflow.host
        self.workflow, self._knows_radio = workflow, knows_radio and workflow.has_footprint
        self._host, self._cores_m = workflow.host, sunflower_m(workflow.fiducial, _CORES, 0)
        self._means: dict[Any, Floats] = {}

    @classmethod
    def of_result(cls, attributes: Mapping[str, Any]) -> Self | None:
        """Return the host of the cube or sky maps with these attributes, or None if they have none."""
        if "workflow" not in attributes or not (result := ResultAttributes.parse(attributes)).antennas_m:
            return None
        antennas_m = np.array(json.loads(result.antennas_m))
        count = len(antennas_m)
        layout = Layout([""] * count, antennas_m, None, np.ones(count, bool), np.ones(count))
        return cls(Workflow(Settings.model_validate(result.workflow_keys), layout, {}), knows_radio=False)

    def at(
        self, mass_number: Numbers, lg_energy: Floats, xmax_g_cm2: Floats, zenith_deg: Floats, *cell: Floats
    ) -> Floats:
        """Return the efficiency for coordinates that broadcast against each other, fastest if in the cube's order.

        `cell` is the azimuth and the core's east and north. Without it, the result is the mean over these. The host
        does not feel the magnetic field, so one mean serves for all azimuths of a sky map.
        """
        coordinates = lg_energy, xmax_g_cm2, zenith_deg
        if cell:
            return host_probability(self._host, Showers(*coordinates, *cell), mass_number)
        key = mass_number, *((values.shape, values.tobytes()) for values in coordinates)
        if key not in self._means:
            azimuth_deg = np.arange(len(self._cores_m)) * _AZIMUTH_STEP_DEG % 360
            by_core = Showers._make([*(values[..., None] for values in coordinates), azimuth_deg, *self._cores_m.T])
            self._means[key] = host_probability(self._host, by_core, mass_number).mean(axis=-1, dtype=float)
        return self._means[key]

    @cached_property
    def sample(self) -> ControlMaps | None:
        """Return a few directions and cores at which to compute both arrays, or None if that is not possible."""
        workflow = self.workflow
        if self._knows_radio and (control := control_of(workflow, workflow.mean_method, MOST_CELLS_WHEN_READING)):
            return replace(control, azimuth_deg=control.azimuth_deg[1::3])
        if isinstance(self._host, HostStations):
            warn(
                "Sky maps do not tell at which cores both the particle stations and the antennas respond, so iron's "
                "efficiency can be 20 % too high near the threshold, and more below it. Give the cube to fold_xmax, or "
                "a composition to aperture or exposure, with a footprint that they can compute."
            )
        return None
