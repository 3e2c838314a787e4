"""The settings that say how the probability P of a trigger is computed, and which statistic of it is kept.

P is a random variable, because each antenna's detection probability is. "exact" computes its mean with no sampling.
"sampled" draws the antennas' probabilities and computes P for each draw. "monte-carlo" also draws the hits. The last
two are the two approaches of Lenok and Schröder, arXiv:2208.07233, section 4.3.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

MethodName: TypeAlias = Literal["exact", "sampled", "monte-carlo"]


@dataclass(frozen=True)
class Method:
    """A method of computing the efficiency, with its settings."""

    name: MethodName
    samples: int  # draws of all antennas' detection probabilities
    bernoulli_trials: int  # hit patterns for each draw, in "monte-carlo"
    seed: int
    uncertainty: bool  # also compute P's standard deviation, or its 68 % interval
    averaged: bool = False  # the samples' mean in place of their mode

    @property
    def statistic(self) -> str:
        """Return which statistic of P the efficiency is: "mean" or "mode"."""
        return "mean" if self.name == "exact" or self.averaged else "mode"

    @property
    def variables(self) -> tuple[str, ...]:
        """Return the store's names for the arrays that the engine computes, in the engine's order."""
        extra = ("efficiency_std",) if self.name == "exact" else ("efficiency_low", "efficiency_high")
        return ("efficiency", *(extra if self.uncertainty else ()))
