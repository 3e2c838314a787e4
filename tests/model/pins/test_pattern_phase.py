"""Bringing the neighbouring directions of an antenna's pattern into phase."""

import numpy as np
from numpy.testing import assert_allclose

from radioeff.model.antenna import in_phase_with


def test_a_common_phase_is_taken_out_whole():
    reference = np.random.default_rng(0).normal(size=(2, 5, 2)) @ [1, 1j]
    assert_allclose(in_phase_with(reference, 3 * np.exp(2.5j) * reference), 3 * reference)
