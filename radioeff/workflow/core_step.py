"""The choice of the step between shower cores, for grid.core_step_m = "auto".

The efficiency is averaged over a square lattice of cores. If that lattice keeps step with a regular array, every core
has the same position among its antennas, and the average is biased. This is called aliasing.
"""

import math

import numpy as np

from radioeff.numeric_types import Floats
from radioeff.workflow.fiducial import Fiducial

# The number of cores grows with the antennas in the fiducial area, between these bounds.
_CORES_PER_ANTENNA, _LEAST_CORES, _MOST_CORES = 12, 1500, 6000
_MOST_ANTENNAS = 2000  # a random sample of this size stands for a larger array
_HIGHEST = 4
# The pairs (m, n) up to that in one half plane. The other half has the same power.
_HARMONICS = np.array([(m, n) for m in range(_HIGHEST + 1) for n in range(-_HIGHEST, _HIGHEST + 1) if (m, n) > (0, 0)])


def good_step_m(fiducial: Fiducial, antennas_m: Floats, at_most_m: float = math.inf) -> float:
    """Return the step that aliases least, among steps up to 15 % below the largest that gives enough cores."""
    inside = int(fiducial.contains(antennas_m[:, 0], antennas_m[:, 1]).sum())
    cores = min(max(_CORES_PER_ANTENNA * inside, _LEAST_CORES), _MOST_CORES)
    largest_m = min(1000 * math.sqrt(fiducial.area_km2 / cores), at_most_m)
    steps_m = [float(f"{step_m:.3g}") for step_m in largest_m * np.linspace(1.0, 0.85, 31)]
    sample_m = np.random.default_rng(0).permutation(antennas_m[:, :2])[:_MOST_ANTENNAS]
    return min(steps_m, key=lambda step_m: round(_aliasing(sample_m, step_m), 6))


def _aliasing(antennas_m: Floats, step_m: float) -> float:
    """Return a measure of the bias that a lattice with this step has on these antennas.

    By Poisson's summation formula, the error of a sum over a lattice is the sum of the summand's Fourier components at
    the wave vectors 2π (m, n) / step. The efficiency repeats with the antennas, so their Fourier power stands in for
    its own. The efficiency is smooth, so the power is weighted by an assumed 1 / |(m, n)|³.
    """
    # Each wave is a product of one towards the east and one towards the north, and each of those a power of the first.
    east, north = np.exp(2j * np.pi / step_m * antennas_m.T)[:, None] ** np.arange(_HIGHEST + 1)[:, None]
    components = east @ np.concatenate([north[:0:-1].conj(), north]).T / len(antennas_m)
    power = abs(components[_HARMONICS[:, 0], _HARMONICS[:, 1] + _HIGHEST]) ** 2
    return float(power @ np.sum(_HARMONICS**2, axis=1) ** -1.5)
