"""The keys of [reconstruction]: the instrument's errors, and the cuts that a measured shower must pass."""

from typing import Annotated

from pydantic import AfterValidator, Field

from radioeff.formats.sections import NotNegative, Number, Positive, Section
from radioeff.model.measurement import TRUSTED_HITS, Area, Measurement
from radioeff.workflow.schema.values import Hits

_LEAST_HITS = 3


def _share(value: float) -> float:
    if value > 1:
        raise ValueError(f"must be a share of at most 1; for {value:g} % write {value / 100:g}")
    return value


def _enough_for_a_fit(value: int) -> int:
    if value < _LEAST_HITS:
        raise ValueError(f"must be at least {_LEAST_HITS}, since fewer antennas give no direction")
    return value


class ReconstructionKeys(Section):
    """Each cut is optional. With `contained`, the true core must lie in the fiducial area."""

    clock_ns: Annotated[Number, Field(ge=0, le=1e6)] = 5.0
    gain_error: Annotated[NotNegative, AfterValidator(_share)] = 0.0
    min_antennas: Annotated[Hits, AfterValidator(_enough_for_a_fit)] = TRUSTED_HITS
    max_direction_deg: Annotated[Positive, Field(le=180)] | None = None
    max_energy_error: Annotated[Positive, AfterValidator(_share)] | None = None
    max_xmax_g_cm2: Positive | None = None
    max_core_m: Positive | None = None
    contained: bool = False

    def as_measurement(self, fiducial: Area) -> Measurement:
        """Return the model's criterion that these keys describe."""
        return Measurement(**self.model_dump(exclude={"contained"}), area=fiducial if self.contained else None)
