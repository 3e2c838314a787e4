"""What the kernels are timed against: the same results from NumPy and scipy.stats alone."""

import itertools

import numpy as np
from scipy import stats

from radioeff.model.detector import Detector
from radioeff.model.footprints.view import view_from
from radioeff.model.geometry import Showers
from radioeff.model.trigger import at_least


class VectorisedNumPy:
    """Whole arrays of energy × Xmax × core × antenna, with shared geometry, and mean p from a table in ln S."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self.ln_signal = np.log(detector.response.min_signal_uv_m) + np.linspace(0, 12, 6001)
        self.mean_p = detector.response.moments_above_floor(np.exp(self.ln_signal))[0]

    def mean(self, showers: Showers) -> np.ndarray:
        detector = self.detector
        ln_signal = detector.footprint.ln_signal(view_from(detector.antennas_m, showers, detector.site))
        return at_least(detector.trigger.min_antennas, np.interp(ln_signal, self.ln_signal, self.mean_p, left=0.0))


def scipy_mode(detector: Detector, shower: Showers, rng: np.random.Generator, samples: int = 1000) -> float:
    """Method I for one cell, as one would first write it. Antennas below `min_signal` are left out."""
    response, signals = detector.response, detector.signals_uv_m(shower)
    signals = signals[signals >= response.min_signal_uv_m]
    fields = stats.truncnorm.rvs(
        -1 / response.spread, np.inf, signals, response.spread * signals, size=(samples, len(signals)), random_state=rng
    )
    p = stats.beta.rvs(*response.beta_shapes(response.curve(fields)), random_state=rng)
    probabilities = at_least(detector.trigger.min_antennas, p)
    if np.ptp(probabilities) < 1e-9:
        return probabilities[0]
    grid = np.linspace(probabilities.min(), probabilities.max(), 512)
    return grid[stats.gaussian_kde(probabilities, 1.06 * samples**-0.2)(grid).argmax()]


def enumerated_probability(p: np.ndarray, needed: int) -> np.ndarray:
    """The paper's sum over every combination of fewer than `needed` hits, for samples × antennas."""
    p, missed = np.ascontiguousarray(p.T), np.zeros(len(p))
    for hits in range(needed):
        for combination in itertools.combinations(range(len(p)), hits):
            factors = 1 - p
            factors[list(combination)] = p[list(combination)]
            missed += factors.prod(axis=0)
    return 1 - missed
