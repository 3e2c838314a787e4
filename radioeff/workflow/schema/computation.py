"""The keys of [efficiency], [aperture], [output] and [[variations]]: how to compute, and what to keep."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from radioeff.formats.sections import AnyCase, Positive, Section, Whole
from radioeff.model.method import MethodName
from radioeff.workflow.schema.values import Levels, Spread, Trials


def _as_names(value: Any) -> Any:
    """Turn antennas that are given by number into names."""
    return [str(name) for name in value] if isinstance(value, list) else value


class EfficiencyKeys(Section):
    """[efficiency] chooses the method, and the number of random draws for the methods that sample."""

    method: Annotated[MethodName, AnyCase] = "exact"
    samples: Annotated[Whole, Field(ge=10, le=1_000_000)] = 1000
    bernoulli_trials: Annotated[Whole, Field(ge=1, le=1_000_000)] = 128
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    uncertainty: bool = False


class ApertureKeys(Section):
    """[aperture] lists the efficiencies that bound the region of the sky over which an aperture is integrated."""

    levels: Levels = Field(default_factory=lambda: [0.98, 0.5, 0.1])


class OutputKeys(Section):
    """[output] says whether the efficiency at every core (the cube) is stored, and in chunks of what size."""

    cube: bool = True
    chunk_cells: Annotated[Whole, Field(ge=1, le=50_000_000)] | None = None


class VariationKeys(Section):
    """A variation is a named change of the detector, such as a systematic error. It gives a further aperture."""

    name: Annotated[str, Field(min_length=1)]
    field_scale: Positive = 1.0
    threshold_scale: Positive = 1.0
    noise_scale: Positive | None = None
    spread: Spread | None = None
    shower_spread: Spread | None = None
    trials: Trials | None = None
    antennas_off: Annotated[list[str], BeforeValidator(_as_names)] = Field(default_factory=list)
