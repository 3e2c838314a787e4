"""How the reconstructed energy scatters around the true one: ln(E_rec / E) is normal."""

import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.tables.columns import Column
from radioeff.formats.tables.events import ANY_ENERGY, energy_column, read_lg_energy
from radioeff.formats.tables.numbers import to_number
from radioeff.formats.tables.reading import read_table
from radioeff.formats.tables.table import Table
from radioeff.formats.text import MEGABYTE
from radioeff.numeric_types import Floats

ResolutionLike: TypeAlias = Any  # a number, a path or a table
_SIGMA = Column("sigma", "sigma resolution energyresolution sigmalne σ")
_BIAS = Column("bias", "bias energybias biaslne")
_MOST = 1.0  # of σ, and of the bias
_SHARE = "a share of the energy, such as 0.2 for 20 %"


@dataclass(frozen=True, eq=False)
class Resolution:
    """Linear between the true energies that are given, and constant beyond."""

    lg_energy: Floats
    sigma: Floats
    bias: Floats

    def share_below(self, lg_reconstructed: Floats, lg_true: Floats) -> Floats:
        from scipy.special import ndtr

        sigma, bias = (np.interp(lg_true, self.lg_energy, values) for values in (self.sigma, self.bias))
        return np.asarray(ndtr(((lg_reconstructed - lg_true) * np.log(10) - bias) / np.maximum(sigma, 1e-9)))

    def reach(self, sigmas: float) -> float:
        """In lg E: how far away the true energy can lie."""
        return float((sigmas * self.sigma + abs(self.bias)).max() / np.log(10))

    @property
    def in_words(self) -> str:
        def span(values: Floats) -> str:
            return f"{values.min():g}" + (f" to {values.max():g}" if np.ptp(values) else "")

        return f"sigma of ln E {span(self.sigma)}, bias {span(self.bias)}, folded forward"


def read_resolution(given: ResolutionLike) -> Resolution | None:
    """None for none, or for 0."""
    if isinstance(given, str) and not Path(given).is_file():
        number = to_number(given.strip().removesuffix("%").strip(), ".")
        given = given if number is None else number / 100 if "%" in given else number
    if given is None:
        return None
    if not isinstance(given, numbers.Real):
        return _from_table(read_table(given, [ANY_ENERGY, _SIGMA], most_bytes=MEGABYTE))
    if isinstance(given, bool) or not 0 <= float(given) <= _MOST:
        raise InputError(f"The energy resolution is {given}, but must be between 0 and {_MOST:g}: {_SHARE}.")
    return Resolution(np.array([18.0]), np.array([float(given)]), np.zeros(1)) if given else None


def _from_table(table: Table) -> Resolution:
    lg_energy, sigma = read_lg_energy(table), table.quantity(_SIGMA)
    table.require((sigma >= 0) & (sigma <= _MOST), table.index(_SIGMA), f"between 0 and {_MOST:g}: {_SHARE}")
    bias: Floats = np.zeros(len(table))
    if table.find(_BIAS) is not None:
        bias = table.quantity(_BIAS)
        table.require(abs(bias) < _MOST, table.index(_BIAS), "the mean of ln(E_rec / E), such as -0.05")
    elif extra := [
        name
        for i, name in enumerate(table.headers)
        if i not in (table.index(energy_column(table)), table.index(_SIGMA))
    ]:
        raise InputError(f"{table.path}: is '{extra[0]}' the bias? Rename it bias, or remove it.")
    _, first = np.unique(lg_energy, return_index=True)
    table.require(np.isin(np.arange(len(table)), first), table.index(energy_column(table)), "listed once")
    return Resolution(lg_energy[first], sigma[first], bias[first])
