"""The radio footprints: one file each, with its constants, range and reach."""

from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.footprints.interface import FootprintModel

BUILT_IN: dict[str, type[FootprintModel]] = {"gaussian": GaussianFootprint, "emission": EmissionFootprint}
DEFAULT_MODEL = "gaussian"
