"""The mass composition of the cosmic rays, as a user gives it in a TOML file or a dictionary.

A composition is a mixture of components, such as protons and iron. Each has a fraction of the flux and a distribution
of Xmax, the depth of the shower maximum in g/cm². Both may depend on the energy.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from radioeff.errors import InputError
from radioeff.formats.sections import AnyCase, Number, Positive, Section, lower_keys, validate
from radioeff.formats.text import PathLike, read_toml
from radioeff.numeric_types import Floats
from radioeff.workflow.schema import LgEnergy, Listed, Xmax

CompositionLike: TypeAlias = PathLike | Mapping[str, Any]
_FRACTION_SUM_TOLERANCE = 0.011  # accepts rounded fractions, such as three times 0.33
_LG_ENERGY_TOLERANCE = 1e-9
_LARGEST_EXPONENT = 500  # keeps exp() from overflowing


class _Component(Section):
    """One mass group. Each parameter is one number, or one for each `lg_energy` with linear interpolation between."""

    name: str = ""
    distribution: Annotated[Literal["gaussian", "gumbel"], AnyCase] = "gaussian"
    lg_energy: list[LgEnergy] | None = None
    fraction: Annotated[list[Annotated[Number, Field(ge=0, le=1)]], Listed] = Field(default_factory=lambda: [1.0])
    mu_g_cm2: Annotated[list[Xmax], Listed]
    sigma_g_cm2: Annotated[list[Positive], Listed]
    shape: Annotated[list[Positive], Listed] = Field(default_factory=lambda: [1.0])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lg_energy and (np.diff(self.lg_energy) <= 0).any():
            raise ValueError("needs lg_energy in rising order")
        for key in ("fraction", "mu_g_cm2", "sigma_g_cm2", "shape"):
            if len(getattr(self, key)) not in (1, len(self.lg_energy or [0])):
                raise ValueError(f"needs one {key}, or one for each lg_energy")
        if self.distribution == "gaussian" and self.shape != [1.0]:
            raise ValueError('has a shape, which needs distribution = "gumbel"')
        return self

    def at(self, key: str, lg_energy: float) -> float:
        """Return the value of the parameter named `key` at this energy."""
        values, nodes = getattr(self, key), self.lg_energy or []
        if len(values) == 1:
            return float(values[0])
        if not nodes[0] - _LG_ENERGY_TOLERANCE <= lg_energy <= nodes[-1] + _LG_ENERGY_TOLERANCE:
            raise InputError(
                f"Component '{self.name}' covers lg_energy {nodes[0]:g} to {nodes[-1]:g}. Extend it to {lg_energy:g}."
            )
        return float(np.interp(lg_energy, nodes, values))

    def share_below(self, xmax_g_cm2: Floats, lg_energy: float) -> Floats:
        """Return the cumulative distribution of Xmax for this component, at one energy.

        With z = (Xmax − μ) / σ and the shape λ, the generalised Gumbel density is proportional to exp(−λ z − λ
        exp(−z)). Its integral is the regularised upper incomplete gamma function Q(λ, λ exp(−z)).
        """
        from scipy.special import gammaincc, ndtr

        z = (xmax_g_cm2 - self.at("mu_g_cm2", lg_energy)) / self.at("sigma_g_cm2", lg_energy)
        if self.distribution == "gaussian":
            return np.asarray(ndtr(z))
        shape = self.at("shape", lg_energy)
        return np.asarray(gammaincc(shape, shape * np.exp(np.minimum(-z, _LARGEST_EXPONENT))))


class _CompositionKeys(Section):
    """The keys of a composition file: one [[component]] table for each mass group."""

    component: Annotated[list[_Component], Field(min_length=1)]


@dataclass(frozen=True)
class Composition:
    """A validated mixture of components. `source` names its file in messages."""

    components: list[_Component]
    source: str | Path

    def share_below(self, xmax_g_cm2: Floats, lg_energy: float) -> Floats:
        """Return the cumulative distribution of Xmax for the whole mixture, at one energy."""
        fractions = np.array([component.at("fraction", lg_energy) for component in self.components])
        if abs(fractions.sum() - 1) > _FRACTION_SUM_TOLERANCE:
            raise InputError(
                f"{self.source}: the fractions add up to {fractions.sum():g} at lg_energy {lg_energy:g}. Make that 1."
            )
        shares = np.array([component.share_below(xmax_g_cm2, lg_energy) for component in self.components])
        return np.asarray(fractions / fractions.sum() @ shares)


def load_composition(composition: CompositionLike) -> Composition:
    """Read and validate a composition from a TOML file, or from a dictionary with the same keys."""
    source = "composition" if isinstance(composition, Mapping) else Path(composition)
    document = composition if isinstance(composition, Mapping) else read_toml(Path(composition))
    keys = validate(_CompositionKeys, lower_keys(document, source), lambda _: source)
    return Composition(keys.component, source)
