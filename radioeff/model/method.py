"""Which statistic of the detection probability is computed, and how."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

MethodName: TypeAlias = Literal["exact", "sampled", "monte-carlo"]


@dataclass(frozen=True)
class Method:
    name: MethodName
    samples: int
    bernoulli_trials: int
    seed: int
    uncertainty: bool
    averaged: bool = False  # the samples' mean in place of their mode

    @property
    def statistic(self) -> str:
        return "mean" if self.name == "exact" or self.averaged else "mode"

    @property
    def variables(self) -> tuple[str, ...]:
        """What the engine returns, in order, under the store's names."""
        extra = ("efficiency_std",) if self.name == "exact" else ("efficiency_low", "efficiency_high")
        return ("efficiency", *(extra if self.uncertainty else ()))
