"""A step for the lattice of cores that does not beat with the antennas."""

import math

import numpy as np

from radioeff.numeric_types import Floats
from radioeff.workflow.fiducial import Fiducial

_CORES_PER_ANTENNA, _LEAST_CORES, _MOST_CORES = 12, 1500, 6000
_MOST_ANTENNAS = 2000
_HARMONICS = np.array([(m, n) for m in range(5) for n in range(-4, 5) if (m, n) > (0, 0)])


def good_step_m(fiducial: Fiducial, antennas_m: Floats, at_most_m: float = math.inf) -> float:
    """The one that aliases least, among steps that give enough cores."""
    inside = int(fiducial.contains(antennas_m[:, 0], antennas_m[:, 1]).sum())
    cores = min(max(_CORES_PER_ANTENNA * inside, _LEAST_CORES), _MOST_CORES)
    largest_m = min(1000 * math.sqrt(fiducial.area_km2 / cores), at_most_m)
    steps_m = [float(f"{step_m:.3g}") for step_m in largest_m * np.linspace(1.0, 0.85, 31)]
    some_m = np.random.default_rng(0).permutation(antennas_m[:, :2])[:_MOST_ANTENNAS]
    return min(steps_m, key=lambda step_m: round(_aliasing(some_m, step_m), 6))


def _aliasing(antennas_m: Floats, step_m: float) -> float:
    """A sum over a lattice errs by the summand's Fourier components at the lattice's harmonics. The efficiency repeats
    with the antennas, so it has those where they have them, and more of the low ones."""
    power = abs(np.exp(2j * np.pi / step_m * antennas_m @ _HARMONICS.T).mean(axis=0)) ** 2
    return float(power @ np.sum(_HARMONICS**2, axis=1) ** -1.5)
