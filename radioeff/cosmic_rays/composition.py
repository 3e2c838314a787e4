"""The masses of the cosmic rays: what a primary's mass number A decides, and the mixtures that a user gives.

A decides the strength of the field, and the distribution of Xmax, the depth of the shower maximum in g/cm². That is the
generalised Gumbel distribution of De Domenico et al., JCAP 07 (2013) 050, with their coefficients for EPOS-LHC as the
astrotools package lists them. Below lg E 17 it is an extrapolation.

A composition is a mixture of components, such as protons and iron, given by name, in a TOML file or in a dictionary.
Each has a fraction of the flux, and a mass number or its own distribution of Xmax. These may depend on the energy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator
from scipy.special import digamma, gammaincc, gammainccinv, ndtr, polygamma

from radioeff.errors import InputError
from radioeff.formats.sections import (
    AnyCase,
    LgEnergy,
    Listed,
    Number,
    Positive,
    Section,
    Whole,
    Xmax,
    lower_keys,
    validate,
)
from radioeff.formats.text import PathLike, read_toml
from radioeff.numeric_types import Floats, Numbers

PROTON, IRON = 1, 56
IRON_OVER_PROTON = 0.91  # the ratio of their fields at equal energy and Xmax; see docs/emission.md

# The rows are the coefficients of 1, x and x², with x = lg E − 19. The columns are those of 1, ln A and ln² A.
_REFERENCE_LG_ENERGY = 19.0
_MU_G_CM2 = ((775.589, -7.047, -2.427), (57.589, -0.743, 0.214), (-0.820, -0.169, -0.027))
_SIGMA_G_CM2 = ((29.403, 13.553, -3.154), (0.096, -0.961, 0.150))
_SHAPE = ((0.563, 0.711, 0.058), (0.039, 0.067, -0.004))
_LARGEST_EXPONENT = 500  # keeps exp() from overflowing

# "auto" picks from one of two ladders of Xmax. A store records only that word, so these constants must never change.
# Near the ground the efficiency falls steeply with Xmax, and so a high site needs the closer rungs.
_LADDER_G_CM2 = (230, 325, 420, 510, 605, 700, 820, 980, 1180)
_CLOSE_LADDER_G_CM2 = (*range(300, 780, 40), 780, 860, 980, 1180)
_NEAR_GROUND_G_CM2 = 950  # a smaller slant depth of the ground takes the close ladder
_SHARE_OF_IRON_BELOW, _SHARE_OF_PROTONS_ABOVE = 0.02, 0.03
# A distribution is integrated at the quantiles that a normal one has at so many standard deviations.
_NORMAL_SCORES = np.linspace(-5.0, 5.0, 21)

CompositionLike: TypeAlias = PathLike | Mapping[str, Any]
_FRACTION_SUM_TOLERANCE = 0.011  # accepts rounded fractions, such as three times 0.33
LG_ENERGY_TOLERANCE = 1e-9
_NAMED = {"proton": [PROTON], "iron": [IRON], "mixed": [PROTON, IRON]}  # the mass numbers, in equal fractions
_KEYS_OF_A_DISTRIBUTION = ("distribution", "mu_g_cm2", "sigma_g_cm2", "shape")


class Gumbel(NamedTuple):
    """With z = (Xmax − μ) / σ and the shape λ, the density is proportional to exp(−λ z − λ exp(−z))."""

    mu_g_cm2: Numbers
    sigma_g_cm2: Numbers
    shape: Numbers

    @classmethod
    def of(cls, mass: Numbers, lg_energy: Numbers) -> Self:
        """Return the distribution for primaries of this mass number and energy."""
        x, ln_mass = np.broadcast_arrays(np.asarray(lg_energy) - _REFERENCE_LG_ENERGY, np.log(mass))
        return cls(*(np.polynomial.polynomial.polyval2d(x, ln_mass, c) for c in (_MU_G_CM2, _SIGMA_G_CM2, _SHAPE)))

    def share_below(self, xmax_g_cm2: Numbers) -> Floats:
        """Return the cumulative distribution, which is the regularised upper incomplete gamma function Q(λ, λ e^−z)."""
        z = (np.asarray(xmax_g_cm2) - self.mu_g_cm2) / self.sigma_g_cm2
        return np.asarray(gammaincc(self.shape, self.shape * np.exp(np.minimum(-z, _LARGEST_EXPONENT))))

    def quantile_g_cm2(self, share: Numbers) -> Floats:
        """Return the Xmax below which this share of the showers lies."""
        return np.asarray(self.mu_g_cm2 - self.sigma_g_cm2 * np.log(gammainccinv(self.shape, share) / self.shape))

    def typical_values_g_cm2(self, count: int) -> Floats:
        """Return so many equally probable values, along a new first axis, with the distribution's mean and width.

        They are evenly spaced quantiles, shifted and stretched to make up for the tails that these miss.
        """
        values = np.array([self.quantile_g_cm2((rank + 0.5) / count) for rank in range(count)])
        mean = self.mu_g_cm2 + self.sigma_g_cm2 * (np.log(self.shape) - digamma(self.shape))
        width = self.sigma_g_cm2 * np.sqrt(polygamma(1, self.shape))
        return np.asarray(mean + width * (values - values.mean(axis=0)) / values.std(axis=0))


def field_factor(mass: Numbers) -> Floats:
    """Return a primary's field over a proton's. Its logarithm is assumed to be linear in ln A, from proton to iron."""
    return np.asarray(IRON_OVER_PROTON ** (np.log(mass) / np.log(IRON)))


def covering_xmax_g_cm2(lg_energy: Sequence[float], ground_g_cm2: float) -> Floats:
    """Return values of Xmax that reach from shallow iron at the lowest energy to deep protons at the highest.

    `ground_g_cm2` is the slant depth of the ground for the steepest showers.
    """
    ladder = np.array(_CLOSE_LADDER_G_CM2 if ground_g_cm2 < _NEAR_GROUND_G_CM2 else _LADDER_G_CM2, float)
    shallowest = Gumbel.of(IRON, min(lg_energy)).quantile_g_cm2(_SHARE_OF_IRON_BELOW)
    deepest = Gumbel.of(PROTON, max(lg_energy)).quantile_g_cm2(1 - _SHARE_OF_PROTONS_ABOVE)
    return ladder[np.searchsorted(ladder, shallowest) - 1 : np.searchsorted(ladder, deepest) + 1]


class _Component(Section):
    """One mass group. Each parameter is one number, or one for each `lg_energy` with linear interpolation between."""

    name: str = ""
    mass: Annotated[Whole, Field(ge=PROTON, le=IRON)] | None = None
    distribution: Annotated[Literal["gaussian", "gumbel"], AnyCase] = "gaussian"
    lg_energy: list[LgEnergy] | None = None
    fraction: Annotated[list[Annotated[Number, Field(ge=0, le=1)]], Listed] = Field(default_factory=lambda: [1.0])
    mu_g_cm2: Annotated[list[Xmax], Listed] = Field(default_factory=list)
    sigma_g_cm2: Annotated[list[Positive], Listed] = Field(default_factory=list)
    shape: Annotated[list[Positive], Listed] = Field(default_factory=lambda: [1.0])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lg_energy and (np.diff(self.lg_energy) <= 0).any():
            raise ValueError("needs lg_energy in rising order")
        if self.mass and (given := [key for key in _KEYS_OF_A_DISTRIBUTION if key in self.model_fields_set]):
            raise ValueError(f"has a mass, which decides its distribution of Xmax; remove {given[0]} or the mass")
        if not self.mass and not (self.mu_g_cm2 and self.sigma_g_cm2):
            raise ValueError("needs a mass number, such as mass = 56, or both mu_g_cm2 and sigma_g_cm2")
        for key in ("fraction",) if self.mass else ("fraction", "mu_g_cm2", "sigma_g_cm2", "shape"):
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
        if not nodes[0] - LG_ENERGY_TOLERANCE <= lg_energy <= nodes[-1] + LG_ENERGY_TOLERANCE:
            raise InputError(
                f"Component '{self.name}' covers lg_energy {nodes[0]:g} to {nodes[-1]:g}. Extend it to {lg_energy:g}."
            )
        return float(np.interp(lg_energy, nodes, values))

    def share_below(self, xmax_g_cm2: Floats, lg_energy: float) -> Floats:
        """Return the cumulative distribution of Xmax that this component gives, at one energy."""
        mu, sigma, shape = (self.at(key, lg_energy) for key in ("mu_g_cm2", "sigma_g_cm2", "shape"))
        if self.distribution == "gaussian":
            return np.asarray(ndtr((xmax_g_cm2 - mu) / sigma))
        return Gumbel(mu, sigma, shape).share_below(xmax_g_cm2)

    def points_g_cm2(self, lg_energy: float) -> Floats:
        """Return the quantiles of Xmax for _NORMAL_SCORES, of a component that gives its own distribution."""
        mu, sigma, shape = (self.at(key, lg_energy) for key in ("mu_g_cm2", "sigma_g_cm2", "shape"))
        if self.distribution == "gaussian":
            return mu + sigma * _NORMAL_SCORES
        return Gumbel(mu, sigma, shape).quantile_g_cm2(ndtr(_NORMAL_SCORES))


class _CompositionKeys(Section):
    """The keys of a composition file: one [[component]] table for each mass group."""

    component: Annotated[list[_Component], Field(min_length=1)]


@dataclass(frozen=True)
class Composition:
    """A validated mixture of components. `source` names its file in messages."""

    components: list[_Component]
    source: str | Path

    @property
    def masses(self) -> tuple[int | None, ...]:
        """The distinct mass numbers. None stands for all components that give their own distribution."""
        return tuple(dict.fromkeys(component.mass for component in self.components))

    def fractions(self, lg_energy: float) -> Floats:
        """Return the share of the flux for each of `masses`."""
        fractions = self._given_fractions(lg_energy)
        shares = np.array([fractions[[one.mass == mass for one in self.components]].sum() for mass in self.masses])
        return np.asarray(shares / shares.sum())

    def share_below(self, xmax_g_cm2: Floats, lg_energy: float) -> Floats:
        """Return the cumulative distribution of Xmax, at one energy, for the components that give their own."""
        shares = np.array([component.share_below(xmax_g_cm2, lg_energy) for component in self._own])
        return np.asarray(self._own_fractions(lg_energy) @ shares)

    def points(self, mass: int | None, lg_energy: Floats) -> tuple[Floats, Floats]:
        """Return values of Xmax and their shares, as energy × point, that integrate over one of `masses`."""
        shares = np.exp(-(_NORMAL_SCORES**2) / 2)
        shares /= shares.sum()
        if mass:
            points_g_cm2 = Gumbel.of(mass, lg_energy[:, None]).quantile_g_cm2(ndtr(_NORMAL_SCORES))
            return points_g_cm2, np.broadcast_to(shares, points_g_cm2.shape)
        return (
            np.array([np.concatenate([one.points_g_cm2(energy) for one in self._own]) for energy in lg_energy]),
            np.array([np.outer(self._own_fractions(energy), shares).ravel() for energy in lg_energy]),
        )

    @property
    def _own(self) -> list[_Component]:
        return [component for component in self.components if component.mass is None]

    def _own_fractions(self, lg_energy: float) -> Floats:
        fractions = np.array([component.at("fraction", lg_energy) for component in self._own])
        if not fractions.any():  # then they have no weight, and any mixture will do
            fractions = np.ones(len(fractions))
        return np.asarray(fractions / fractions.sum())

    def _given_fractions(self, lg_energy: float) -> Floats:
        fractions = np.array([component.at("fraction", lg_energy) for component in self.components])
        if abs(fractions.sum() - 1) > _FRACTION_SUM_TOLERANCE:
            raise InputError(
                f"{self.source}: the fractions add up to {fractions.sum():g} at lg_energy {lg_energy:g}. Make that 1."
            )
        return fractions


def load_composition(composition: CompositionLike) -> Composition:
    """Read and validate a composition: a name, a TOML file, or a dictionary with the same keys as a file."""
    if not isinstance(composition, Mapping) and not (path := Path(composition)).is_file():
        if masses := _NAMED.get(str(composition).strip().casefold()):
            composition = {"component": [{"mass": mass, "fraction": 1 / len(masses)} for mass in masses]}
        elif not path.suffix and len(path.parts) == 1:
            raise InputError(f"There is no composition '{path}'. Give a TOML file, or one of: {', '.join(_NAMED)}.")
    source = "composition" if isinstance(composition, Mapping) else Path(composition)
    document = composition if isinstance(composition, Mapping) else read_toml(Path(composition))
    keys = validate(_CompositionKeys, lower_keys(document, source), lambda _: source)
    return Composition(keys.component, source)
