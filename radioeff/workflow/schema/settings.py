"""All sections of a workflow together, and the rules that join keys of different sections."""

from typing import Self

from pydantic import Field, model_validator

from radioeff.formats.sections import Section
from radioeff.workflow.schema.antenna import AntennaKeys, DetectionKeys
from radioeff.workflow.schema.array import ArrayKeys
from radioeff.workflow.schema.computation import ApertureKeys, EfficiencyKeys, OutputKeys, VariationKeys
from radioeff.workflow.schema.footprint import FootprintKeys
from radioeff.workflow.schema.grid import FiducialKeys, GridKeys
from radioeff.workflow.schema.reconstruction import ReconstructionKeys
from radioeff.workflow.schema.site import SiteKeys
from radioeff.workflow.schema.trigger import TriggerKeys


class Settings(Section):
    """The settings hold every key of a workflow, checked and with the defaults filled in."""

    site: SiteKeys
    array: ArrayKeys
    footprint: FootprintKeys
    detection: DetectionKeys | None = None
    antenna: AntennaKeys | None = None
    trigger: TriggerKeys
    reconstruction: ReconstructionKeys | None = None
    fiducial: FiducialKeys
    grid: GridKeys
    efficiency: EfficiencyKeys = EfficiencyKeys()
    aperture: ApertureKeys = ApertureKeys()
    output: OutputKeys = OutputKeys()
    variations: list[VariationKeys] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.detection is None) == (self.antenna is None):
            raise ValueError("a workflow needs either [antenna] or [detection], not both")
        if self.antenna and "band_mhz" not in self.footprint.constants:
            raise ValueError('[antenna] needs the field\'s polarisation: set footprint.model = "emission" and band_mhz')
        for variation in self.variations:
            if variation.noise_scale and not self.antenna:
                raise ValueError(
                    f"variation '{variation.name}' has noise_scale, which needs [antenna]; use threshold_scale"
                )
            if variation.trials and self.antenna:
                raise ValueError(f"variation '{variation.name}' has trials, which needs [detection]; remove it")
        self.trigger.require_method(self.efficiency.method, self.efficiency.uncertainty)
        if self.efficiency.uncertainty and not self.output.cube:
            raise ValueError("efficiency.uncertainty is kept in the cube: remove it, or output.cube = false")
        names = ["nominal", *(variation.name for variation in self.variations)]
        if len(set(names)) < len(names):
            raise ValueError('every [[variations]] needs a name of its own, other than "nominal"')
        return self
