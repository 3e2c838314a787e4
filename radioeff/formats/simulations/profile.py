"""Xmax from CORSIKA's Gaisser-Hillas fit to the longitudinal profile, whose third parameter it is."""

import contextlib
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.text import MEGABYTE, read_text


class ProfileFit(NamedTuple):
    xmax_g_cm2: float
    end_g_cm2: float  # of the profile
    is_slant: bool | None  # None where the file does not say

    def slant_xmax_g_cm2(self, zenith_deg: float, ground_g_cm2: float) -> float:
        """A profile in vertical steps ends at the ground's own depth, and one in slant steps further on."""
        secant = 1 / math.cos(math.radians(zenith_deg))
        ends_early = abs(self.end_g_cm2 - ground_g_cm2) < min(20.0, 0.25 * ground_g_cm2 * (secant - 1))
        is_slant = not ends_early if self.is_slant is None else self.is_slant
        return self.xmax_g_cm2 if is_slant else self.xmax_g_cm2 * secant


def fit_in_long_file(path: Path) -> ProfileFit | None:
    with contextlib.suppress(InputError):
        content = read_text(path, 20 * MEGABYTE).content
        steps = re.search(r"IN\s+(?P<count>\d+)\s+(?P<kind>SLANT|VERTICAL)\s+STEPS OF\s+(?P<size>[\d.]+)", content)
        fit = re.search(r"PARAMETERS\s*=(.*)", content)
        if steps and fit:
            parameters = re.findall(r"[-+]?\d\.\d+[eE][-+]\d+", fit[1])
            return _within_profile(parameters, int(steps["count"]) * float(steps["size"]), steps["kind"] == "SLANT")
    return None


def fit_in_hdf5(file: Any) -> ProfileFit | None:
    if "atmosphere" not in file:
        return None
    group, name = file["atmosphere"], "Gaisser-Hillas-Fit"
    parameters = np.ravel(group[name] if name in group else group.attrs.get(name, []))
    end_g_cm2 = float(group["NumberOfParticles"][-1, 0]) if "NumberOfParticles" in group else math.inf
    return _within_profile(parameters.tolist(), end_g_cm2, None)


def _within_profile(parameters: list[Any], end_g_cm2: float, is_slant: bool | None) -> ProfileFit | None:
    if len(parameters) > 2 and 0 < float(parameters[2]) < end_g_cm2:
        return ProfileFit(float(parameters[2]), end_g_cm2, is_slant)
    return None
