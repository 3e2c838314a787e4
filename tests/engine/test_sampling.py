"""The densities, and the paper's two methods."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    PRESET,
    REFERENCE,
    WORKED_EXAMPLE,
    detector_with,
    method,
    random_detector,
    random_showers,
    reference_case,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import radioeff
from radioeff.engine.engine import Engine
from radioeff.model.geometry import Showers
from radioeff.model.response import TableCurve
from radioeff.model.trigger import Trigger

MANY = 40_000


def assert_moments(samples, mean, variance):
    """Within 4.5 standard errors, and the tables' 1e-5."""
    assert samples.mean() == pytest.approx(mean, abs=4.5 * np.sqrt(variance / len(samples)) + 1e-5)
    squares = (samples - mean) ** 2
    assert squares.mean() == pytest.approx(variance, abs=4.5 * squares.std() / np.sqrt(len(samples)) + 1e-8)


def cases():
    yield from map(reference_case, REFERENCE["showers"])
    for seed in range(6):
        rng = np.random.default_rng(seed)
        detector, showers = random_detector(rng, stations=seed % 2), random_showers(rng, 60)
        yield detector, Showers(*np.array(showers)[:, abs(detector.mean(showers) - 0.5).argmin()])


@pytest.mark.parametrize(("detector", "shower"), list(cases()))
def test_sample_moments_are_the_exact_ones(detector, shower):
    mean, variance = float(detector.mean(shower)), float(detector.std(shower)) ** 2
    assert_moments(Engine(detector, method("sampled", samples=MANY)).samples(shower)[0], mean, variance)
    bernoulli = (mean - variance - mean**2) / 50
    assert_moments(
        Engine(detector, method("monte-carlo", samples=MANY, trials=50)).samples(shower)[0], mean, variance + bernoulli
    )


@pytest.mark.parametrize("case", REFERENCE["showers"])
def test_reference_percentiles(case):
    detector, shower = reference_case(case)
    samples = Engine(detector, method("sampled", samples=200_000)).samples(shower)[0]
    assert_allclose(np.percentile(samples, [16, 50, 84]), case["sampled_percentiles_16_50_84"], atol=0.003)


@pytest.mark.parametrize("trials", [30, np.inf])
def test_samples_follow_the_plain_models_distribution(trials):
    detector = detector_with(trials)
    p = detector.response.draw(detector.signals_uv_m(WORKED_EXAMPLE), 20_000, np.random.default_rng(0))
    fast = Engine(detector, method("sampled", samples=20_000)).samples(WORKED_EXAMPLE)[0]
    assert stats.ks_2samp(fast, detector.trigger.probability(p, detector.station)).pvalue > 0.001


@pytest.mark.parametrize("name", ["sampled", "monte-carlo"])
@pytest.mark.parametrize(("detector", "shower"), list(cases()))
def test_mode_and_interval_against_scipy(name, detector, shower):
    samples, (mode, low, high) = Engine(detector, method(name, uncertainty=True)).samples(shower)
    kde = stats.gaussian_kde(samples, 1.06 * 1000**-0.2)
    bandwidth = np.sqrt(kde.covariance.item())
    p = np.linspace(samples.min(), samples.max(), 4001)
    assert mode == pytest.approx(p[kde(p).argmax()], abs=0.05 * bandwidth)
    assert 0 <= low <= mode <= high <= 1
    assert kde.integrate_box_1d(low, high) / kde.integrate_box_1d(0, 1) == pytest.approx(0.68, abs=0.003)
    # No interval of the same weight is shorter.
    p = np.linspace(max(samples.min() - 4 * bandwidth, 0), min(samples.max() + 4 * bandwidth, 1), 4001)
    below = np.cumsum(kde(p)) / kde(p).sum()
    shortest = (np.interp(below + 0.68, below, p, right=9) - p).min()
    assert high - low < shortest + 0.1 * bandwidth


@pytest.mark.parametrize("name", ["sampled", "monte-carlo"])
def test_densities_with_no_width_or_piled_against_an_end(name):
    certain = replace(detector_with(np.inf).response, curve=TableCurve((1, 2), (1, 1)))
    assert_array_equal(Engine(detector_with(response=certain), method(name, True)).showers(WORKED_EXAMPLE), 1)
    showers = Showers(np.array([17.6, 16.9]), 650, 30, 270)
    (mode_1, mode_0), (low_1, low_0), (high_1, high_0) = Engine(detector_with(np.inf), method(name, True)).showers(
        showers
    )
    assert 0.99 < low_1 <= mode_1 <= high_1 <= 1
    assert 0 <= low_0 <= mode_0 <= high_0 < 0.01


def test_hits_near_each_other_against_enumeration():
    antennas_m = np.array(
        [[0, 0, 0], [100, 0, 0], [200, 0, 0], [0, 100, 0], [-90, -90, 0], [60, 160, 5], [-150, 0, 0], [0, -99, 0.0]]
    )
    patterns = list(itertools.product([False, True], repeat=8))
    seen = set()
    for needed, within_m in ((2, 100), (3, 100), (3, 150), (4, 220)):
        detector = detector_with(
            30,
            Trigger(needed, within_m=within_m),
            antennas_m=antennas_m,
            threshold_scale=np.ones(8),
            station=np.zeros(8, int),
        )
        shower = Showers(17.05, 600, 35, 40, 20, 10)
        fired = [
            any(
                sum(np.linalg.norm(antennas_m[list(hits)] - one, axis=1) <= within_m) >= needed
                for one in antennas_m[list(hits)]
            )
            for hits in patterns
        ]
        assert detector.trigger.fired(np.array(patterns), antennas_m, None).tolist() == fired
        p = detector.antenna_moments(shower)[0]
        expected = np.where(patterns, p, 1 - p).prod(axis=1) @ fired
        samples = Engine(detector, method("monte-carlo", samples=MANY)).samples(shower)[0]
        assert samples.mean() == pytest.approx(expected, abs=4.5 * samples.std() / np.sqrt(MANY))
        seen.add(round(expected, 2))
    assert len(seen) == 4


def test_the_seed_alone_decides():
    first, again, other = (
        Engine(PRESET.detector, method("sampled", seed=s)).samples(WORKED_EXAMPLE)[0] for s in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.12


@pytest.mark.parametrize("trials", [30, "inf"])
def test_antenna_densities_are_normalised_with_the_right_mean_and_mode(trials):
    workflow = radioeff.load_workflow({"preset": "tunka-rex", "detection": {"trials": trials}})
    signals = np.array([60.0, 103.0, 140.0])
    found = radioeff.antenna_density(workflow, signals)
    assert_allclose(found.density_convolved.integrate("p"), 1, atol=2e-4)
    assert_allclose(
        (found.density_convolved * found.p).integrate("p"), workflow.response.moments(signals)[0], atol=3e-4
    )
    assert_allclose(found.density_convolved.idxmax("p"), found.mode_convolved, atol=0.02)
    assert found["mode"][1] == 0.5
    if trials == 30:
        assert_allclose(found.density[1], stats.beta(16, 16).pdf(found.p), atol=1e-9)
