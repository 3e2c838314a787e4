"""What the fits share: their result, its form as TOML text for a workflow, and the spreads of their residuals."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tomli_w
import xarray as xr

from radioeff.errors import warnings_so_far
from radioeff.formats.text import PathLike, write_text
from radioeff.labels import Declaration, Place, placed
from radioeff.numeric_types import Floats

LARGEST_SPREAD = 0.6  # beyond it, a footprint does not describe the showers
# A fit's table has a row for each constant. The other variables are for plots of the residuals or of the curve.
FIT = Declaration(
    *placed(
        Place.BEFORE_NOTES,
        ("value", "1", "value"),
        ("uncertainty", "1", "standard error"),
        ("standing", "1", "where it comes from"),
    ),
    not_in_table=[
        ("constant", "1", "workflow key, which names the unit"),
        ("ratio", "1", "simulated / fitted signal"),
        ("axis_distance", "m", "distance from the axis"),
        ("zenith", "deg", "zenith angle"),
        ("xmax", "g/cm2", "Xmax"),
        ("antenna_spread", "1", "scatter among the antennas of one shower"),
        ("shower_spread", "1", "scatter of ln S that a shower's antennas share"),
        ("signal", "uV/m", "signal"),
        ("detections", "1", "detections"),
        ("trials", "1", "trials"),
        ("curve_signal", "uV/m", "signal"),
        ("curve", "1", "fitted detection probability"),
    ],
)


@dataclass(frozen=True, eq=False)
class Fit:
    """The constants of one section of a workflow, as a fit has found them. The mappings are by workflow key."""

    section: str  # "footprint" or "detection"
    values: Mapping[str, float]
    errors: Mapping[str, float]  # one standard deviation; a constant that has none was not fitted
    standing: Mapping[str, str]  # where each value comes from
    further_keys: Mapping[str, Any]  # settings that belong with the constants, such as their range of validity
    remarks: Sequence[str]
    diagnostics: Mapping[str, Any]  # xarray variables for the plots, such as the residuals

    def as_toml(self, warnings: Iterable[str] = ()) -> str:
        """Return the text of a file that a workflow can include. Remarks, errors and warnings are comments."""
        lines = [f"# {remark}" for remark in self.remarks] + [f"[{self.section}]"]
        for name, value in self.values.items():
            rounded = float(f"{value:.8g}")
            comment = f"+- {self.errors[name]:.2g}" if name in self.errors else "not fitted"
            lines.append(f"{name} = {rounded!r}  # {comment}")
        lines += [f"{key} = {json.dumps(value)}" for key, value in self.further_keys.items()]
        lines += ["", f"[{self.section}.standing]", tomli_w.dumps(dict(self.standing))]
        if comments := [f"# Warning: {line}\n" for message in warnings for line in message.splitlines()]:
            lines.append("".join(comments))
        return "\n".join(lines)

    def published(self, output: PathLike | None) -> xr.Dataset:
        """Return the fit as the public Dataset, and write its TOML text to `output` if that is given."""
        toml = self.as_toml(warnings_so_far())
        if output:
            write_text(output, toml)
        variables = FIT.along(
            "constant",
            constant=np.array(list(self.values), object),
            value=np.array(list(self.values.values())),
            uncertainty=np.array([self.errors.get(name, np.nan) for name in self.values]),
            standing=np.array([self.standing[name] for name in self.values], object),
        )
        attributes = {"toml": toml, "remarks": "\n".join(self.remarks), **FIT.attributes}
        return xr.Dataset(variables | dict(self.diagnostics), attrs=attributes)


class Spreads(NamedTuple):
    """The typical ratio of simulated to predicted signal, and the two parts of its scatter."""

    median: float  # of the showers' mean ratios, taken as log-normal: their geometric mean
    spread: float  # relative standard deviation among the antennas of one shower
    shower_spread: float  # standard deviation of the logarithm of the factor that they share


def spreads_of(ratios: Sequence[Floats]) -> tuple[Spreads, Spreads]:
    """Return the spreads and their standard errors, from one array of ratios per shower.

    The scatter of simulated / predicted signals is split by a one-way analysis of variance, with the showers as groups.
    The errors come from leaving out one shower at a time (the jackknife).
    """
    counts = np.array([len(of_shower) for of_shower in ratios])
    means = np.array([of_shower.mean() for of_shower in ratios])
    squares = np.array([np.sum((of_shower / of_shower.mean() - 1) ** 2) for of_shower in ratios])
    terms = np.array([np.ones_like(counts), np.log(means), np.log(means) ** 2, squares, counts - 1, 1 / counts])
    total = terms.sum(axis=1, keepdims=True)
    errors = np.sqrt((len(ratios) - 1) * _from_sums(total - terms).var(axis=1))
    return Spreads(*_from_sums(total)[:, 0].tolist()), Spreads(*errors.tolist())


def _from_sums(sums: Floats) -> Floats:
    """Return the three fields of `Spreads` as rows, from six sums over showers. Each column is one sample."""
    showers, ln_mean, ln_mean_squared, squares, degrees_of_freedom, inverse_counts = sums
    within = squares / np.maximum(degrees_of_freedom, 1)
    # The mean of a few antennas scatters even if showers do not.
    between = (ln_mean_squared - ln_mean**2 / showers) / (showers - 1) - within * inverse_counts / showers
    return np.array([np.exp(ln_mean / showers), np.sqrt(within), np.sqrt(np.maximum(between, 0.0))])
