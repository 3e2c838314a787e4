"""A fit's result: a table of constants, and the same as TOML for a workflow."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from radioeff.cube.labels import described
from radioeff.numeric_types import Floats


def fit_result(
    section: str,
    values: Mapping[str, float],
    errors: Mapping[str, float],
    standing: Mapping[str, str],
    further_keys: Mapping[str, Any],
    remarks: Sequence[str],
    data: Mapping[str, Any],
) -> xr.Dataset:
    """Constants without an error were not fitted. `data` holds what the plots need."""
    names = list(values)
    lines = [f"# {remark}" for remark in remarks] + [f"[{section}]"]
    for name, value in values.items():
        lines.append(
            f"{name} = {float(f'{value:.8g}')!r}  # " + (f"+- {errors[name]:.2g}" if name in errors else "not fitted")
        )
    lines += [f"{key} = {json.dumps(value)}" for key, value in further_keys.items()]
    toml = "\n".join([*lines, "", f"[{section}.standing]", tomli_w.dumps(dict(standing))])
    variables = {
        "constant": described("constant", np.array(names, object), "1", "workflow key, which names the unit"),
        "value": described("constant", np.array([values[name] for name in names]), "1", "value"),
        "uncertainty": described(
            "constant", np.array([errors.get(name, np.nan) for name in names]), "1", "standard error"
        ),
        "standing": described(
            "constant", np.array([standing[name] for name in names], object), "1", "where it comes from"
        ),
    }
    attributes = {"toml": toml, "remarks": "\n".join(remarks), "table_columns": "value uncertainty standing"}
    return xr.Dataset(variables | dict(data), attrs=attributes)


def residual_rows(ratio: Floats, distance_m: Floats, lg_energy: Floats, zenith: Floats, xmax: Floats) -> dict[str, Any]:
    return {
        "ratio": described("row", ratio, "1", "simulated / fitted signal"),
        "axis_distance": described("row", distance_m, "m", "distance from the axis"),
        "lg_energy": described("row", lg_energy, "1", "lg(E / eV)"),
        "zenith": described("row", zenith, "deg", "zenith angle"),
        "xmax": described("row", xmax, "g/cm2", "Xmax"),
    }
