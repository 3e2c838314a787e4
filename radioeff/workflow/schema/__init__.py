"""The keys of a workflow file, with a class for each section. docs/workflow.md explains each key.

`Settings` holds all sections. A new key must default to None, so that the fingerprints of existing stores stay the
same. The messages raised in this package continue a sentence that begins with the name of the key or the section.
"""

from radioeff.workflow.schema.antenna import ARMS, LEAST_SNR, AntennaKeys, DetectionKeys
from radioeff.workflow.schema.array import ArrayKeys
from radioeff.workflow.schema.computation import ApertureKeys, EfficiencyKeys, OutputKeys, VariationKeys
from radioeff.workflow.schema.footprint import FootprintKeys
from radioeff.workflow.schema.grid import FiducialKeys, GridKeys
from radioeff.workflow.schema.settings import Settings
from radioeff.workflow.schema.site import GivenSiteKeys, LayerKeys, SiteKeys
from radioeff.workflow.schema.trigger import MOST_HITS_WITH_STD, TriggerKeys
from radioeff.workflow.schema.values import (
    MOST_AXIS_VALUES,
    MOST_HITS,
    Coordinate,
    Declination,
    Distinct,
    Hits,
    Levels,
    LgEnergy,
    Listed,
    Point,
    ShowerSpread,
    Sorted,
    Spread,
    Trials,
    Xmax,
    Zenith,
    expand_range,
)

__all__ = [
    "ARMS",
    "LEAST_SNR",
    "MOST_AXIS_VALUES",
    "MOST_HITS",
    "MOST_HITS_WITH_STD",
    "AntennaKeys",
    "ApertureKeys",
    "ArrayKeys",
    "Coordinate",
    "Declination",
    "DetectionKeys",
    "Distinct",
    "EfficiencyKeys",
    "FiducialKeys",
    "FootprintKeys",
    "GivenSiteKeys",
    "GridKeys",
    "Hits",
    "LayerKeys",
    "Levels",
    "LgEnergy",
    "Listed",
    "OutputKeys",
    "Point",
    "Settings",
    "ShowerSpread",
    "SiteKeys",
    "Sorted",
    "Spread",
    "Trials",
    "TriggerKeys",
    "VariationKeys",
    "Xmax",
    "Zenith",
    "expand_range",
]
