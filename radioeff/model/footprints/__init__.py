"""The radio footprints, which give the signal that a shower causes at an antenna. Each model has its own file."""

from radioeff.model.footprints.emission import EmissionFootprint
from radioeff.model.footprints.gaussian import GaussianFootprint
from radioeff.model.footprints.interface import FootprintModel

BUILT_IN: dict[str, type[FootprintModel]] = {"gaussian": GaussianFootprint, "emission": EmissionFootprint}
DEFAULT_MODEL = "gaussian"
