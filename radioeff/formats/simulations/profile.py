"""Reading the depth of the shower maximum, Xmax, from CORSIKA's fit to the longitudinal profile.

CORSIKA fits a Gaisser-Hillas function to the number of particles against depth. Xmax is its third parameter.
"""

import contextlib
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radioeff.errors import InputError
from radioeff.formats.text import MEGABYTE, read_text

_GROUND_TOLERANCE_G_CM2 = 20.0  # a profile's last step need not fall exactly on the ground


class ProfileFit(NamedTuple):
    """The fitted Xmax, in the profile's own kind of depth: slant or vertical."""

    xmax_g_cm2: float
    end_g_cm2: float  # the depth at which the profile ends
    is_slant: bool | None  # whether depths are along the axis, not vertical; None if the file does not say

    def slant_xmax_g_cm2(self, zenith_deg: float, ground_g_cm2: float) -> float:
        """Return Xmax as a slant depth. `ground_g_cm2` is the vertical depth of the ground.

        If the file does not state its kind of depth, the profile's end shows it: one in vertical steps ends at the
        ground's vertical depth, and one in slant steps further on.
        """
        secant = 1 / math.cos(math.radians(zenith_deg))
        # For a nearly vertical shower the two ends lie close, so the tolerance is at most a quarter of their gap.
        tolerance_g_cm2 = min(_GROUND_TOLERANCE_G_CM2, 0.25 * ground_g_cm2 * (secant - 1))
        ends_at_vertical_depth = abs(self.end_g_cm2 - ground_g_cm2) < tolerance_g_cm2
        is_slant = not ends_at_vertical_depth if self.is_slant is None else self.is_slant
        return self.xmax_g_cm2 if is_slant else self.xmax_g_cm2 * secant


def fit_in_long_file(path: Path) -> ProfileFit | None:
    """Return the fit in CORSIKA's .long file, or None if the file or a usable fit is missing."""
    with contextlib.suppress(InputError):
        content = read_text(path, 20 * MEGABYTE).content
        steps = re.search(r"IN\s+(?P<count>\d+)\s+(?P<kind>SLANT|VERTICAL)\s+STEPS OF\s+(?P<size>[\d.]+)", content)
        fit = re.search(r"PARAMETERS\s*=(.*)", content)
        if steps and fit:
            parameters = re.findall(r"[-+]?\d\.\d+[eE][-+]\d+", fit[1])
            return _within_profile(parameters, int(steps["count"]) * float(steps["size"]), steps["kind"] == "SLANT")
    return None


def fit_in_hdf5(file: Any) -> ProfileFit | None:
    """Return the fit in an open CoREAS HDF5 file, or None if it has no usable one."""
    if "atmosphere" not in file:
        return None
    group, name = file["atmosphere"], "Gaisser-Hillas-Fit"
    parameters = np.ravel(group[name] if name in group else group.attrs.get(name, []))
    end_g_cm2 = float(group["NumberOfParticles"][-1, 0]) if "NumberOfParticles" in group else math.inf
    return _within_profile(parameters.tolist(), end_g_cm2, None)


def _within_profile(parameters: list[Any], end_g_cm2: float, is_slant: bool | None) -> ProfileFit | None:
    """Return the fit if its Xmax lies within the simulated profile, and otherwise None."""
    if len(parameters) > 2 and 0 < float(parameters[2]) < end_g_cm2:
        return ProfileFit(float(parameters[2]), end_g_cm2, is_slant)
    return None
