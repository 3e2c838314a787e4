"""The keys of [trigger]: which hits make a shower count.

workflow/trigger_checks.py compares them with the layout.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from radioeff.formats.sections import Number, Positive, Section
from radioeff.model.method import MethodName
from radioeff.model.trigger import Trigger
from radioeff.workflow.schema.values import Hits

MOST_HITS_WITH_STD = 100  # the exact standard deviation costs the square of this number for each antenna


class TriggerKeys(Section):
    """A shower needs `min_antennas` hits: anywhere, in each of `min_stations`, or `within_m` of one of the hits.

    `window_ns` is the time within which hits by noise coincide. It changes no efficiency.
    """

    min_antennas: Hits
    min_stations: Hits | None = None
    within_m: Positive | None = None
    window_ns: Annotated[Number, Field(ge=1, le=1e9)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.min_stations and self.within_m:
            raise ValueError("takes min_stations or within_m, not both")
        return self

    def as_trigger(self) -> Trigger:
        """Return the model's trigger that these keys describe."""
        return Trigger(**self.model_dump(exclude={"window_ns"}))

    def require_method(self, method: MethodName, with_uncertainty: bool) -> None:
        """Refuse a method of computing the efficiency that cannot handle this trigger."""
        if not self.as_trigger().has_exact_formula and method != "monte-carlo":
            raise ValueError('trigger.within_m has no exact formula: set efficiency.method = "monte-carlo"')
        largest_count = max(self.min_antennas, self.min_stations or 0)
        if with_uncertainty and method == "exact" and largest_count > MOST_HITS_WITH_STD:
            raise ValueError(f'the exact uncertainty stops at {MOST_HITS_WITH_STD} hits: use method = "sampled"')
