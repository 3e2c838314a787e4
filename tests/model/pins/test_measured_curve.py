"""A measured trigger curve and the uptime, against values that were worked out by hand."""

import math

import numpy as np

from radioeff.model.noise import MeasuredCurve
from radioeff.model.response import Response, TableCurve

CURVE = MeasuredCurve(20.0, ((4.0, 0.0), (8.0, 0.4), (12.0, 0.8), (100.0, 0.8), (200.0, 0.2)))


def test_the_curve_is_linear_in_snr_and_constant_beyond_its_end():
    snr = np.array([0, 4, 6, 10, 150, 1e4])
    np.testing.assert_allclose(CURVE(20 * snr), [0, 0, 0.2, 0.6, 0.5, 0.2])


def test_the_curve_is_zero_below_its_first_point():
    late = MeasuredCurve(1.0, ((100.0, 0.4), (200.0, 1.0)))
    np.testing.assert_allclose(late(np.array([0, 99, 99.5, 100])), [0, 0, 0.2, 0.4], atol=1e-12)


def test_the_half_point_is_on_the_rising_side():
    assert math.isclose(CURVE.snr, 9.0)
    assert math.isclose(MeasuredCurve(1.0, ((4.0, 0.0), (8.0, 0.4))).snr, 6.0)
    assert math.isclose(MeasuredCurve(1.0, ((4.0, 0.0), (8.0, 0.5))).snr, 8.0)


def test_a_weak_channel_fires_when_the_strong_one_no_longer_does():
    mean, _ = Response(CURVE, 0.0, math.inf, 0.0).moments(np.array([2e4]), np.array([[0.01]]))
    np.testing.assert_allclose(mean, 1 - 0.8 * 0.4)


def test_the_uptime_scales_the_probability_of_a_hit():
    # With no trials, the beta distribution is uniform: its mean is 1/2 and its variance 1/12.
    response = Response(TableCurve((0, 1), (0.3, 0.3)), 0.0, 0, 0.0, uptime=0.6)
    np.testing.assert_allclose(np.ravel(response.moments(np.array([5.0]))), [0.3, 0.03])
    certain = Response(TableCurve((0, 1), (1.0, 1.0)), 0.0, math.inf, 0.0, uptime=0.6)
    np.testing.assert_allclose(certain.draw(5.0, 3, np.random.default_rng(0)), 0.6)
    assert Response(certain.curve, 0.0, math.inf, 0.0).moments(np.array([5.0]))[0] == 1
