"""The shortcuts of the exact method change no result: the screen, and the reach that narrows as pairs settle."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, detector_with, method, with_antenna
from llvmlite.binding import get_host_cpu_features
from numpy.testing import assert_allclose, assert_array_equal

import radioeff
from radioeff.engine.engine import Engine
from radioeff.engine.response.shower_factor import factor_table
from radioeff.model.geometry import Showers
from radioeff.model.response import Response, TableCurve, TanhCurve
from radioeff.model.trigger import Trigger

SATURATING = Response(TanhCurve(103, 20, 0), 0.1, np.inf, 10.0, 0.1)
FALLING = replace(SATURATING, curve=TableCurve((20, 100, 1000, 3000), (0.0, 1.0, 1.0, 0.3)))
RESPONSES = [SATURATING, FALLING, replace(SATURATING, uptime=0.9)]


def from_tallies_alone(engine, axes, cores_m):
    showers = Showers(*(axis[..., None] for axis in np.ix_(*axes)), *cores_m.T)
    signals = engine.grid_signals(*axes, cores_m).rearranged(lambda values: values.reshape(-1, values.shape[-1]))
    return engine._from_signals(engine.detector, signals, showers)


def test_only_a_response_that_stays_at_one_has_sure_antennas():
    saturating, *others = (factor_table(one, 1, 1, False).ln_signal_missed_at_most(1e-7) for one in RESPONSES)
    assert others == [np.inf, np.inf]
    sigmas, weights = np.polynomial.hermite_e.hermegauss(20)
    missed = [1 - SATURATING.moments(np.exp(ln_signal + 0.1 * sigmas))[0] for ln_signal in saturating - np.r_[0, 0.2]]
    at_limit, below = np.average(missed, axis=1, weights=weights)
    assert at_limit < 1.5e-7 < below  # The table holds p in float32.


@pytest.mark.parametrize("hits", range(1, 9))
def test_the_screen_changes_no_result(hits):
    rng = np.random.default_rng(hits)
    detector = detector_with(response=RESPONSES[hits % 3], trigger=Trigger(hits))
    engine = Engine(detector.with_antennas(rng.uniform(-400, 400, (150, 3)) * [1, 1, 0]), method())
    axes = (np.linspace(15.5, 18.3, 8), np.array([650.0]), rng.uniform(0, 60, 2), rng.uniform(0, 360, 1))
    cores_m = rng.uniform(-900, 900, (21, 2))
    screened = engine.grid(*axes, cores_m)
    assert screened.min() == 0 and screened.max() > 0.999
    assert_allclose(screened, from_tallies_alone(engine, axes, cores_m), atol=1e-5, rtol=0)


@pytest.mark.parametrize("antennas", range(1, 6))
def test_filling_up_the_last_four_adds_no_antenna(antennas):
    """Without a floor, even the weakest signal gives a hit once in 32 times."""
    detector = detector_with(response=replace(SATURATING, trials=30, min_signal_uv_m=0.0), trigger=Trigger(1))
    detector, shower = detector.only(np.arange(antennas)), Showers(15.5, 650, 30, 90, 900, 0)
    assert_allclose(Engine(detector, method()).showers(shower), detector.mean(shower), atol=1e-4)


def test_the_narrowing_reach_loses_no_antenna():
    detector = radioeff.load_workflow(with_antenna((50, 200), antenna={"arms": [0, 90]})).detector
    rng = np.random.default_rng(0)
    engine = Engine(detector.with_antennas(rng.uniform(-1500, 1500, (400, 3)) * [1, 1, 0]), method())
    axes = (np.array([19.0, 16.0, 17.5, 16.5, 16.25]), np.array([650.0, 750.0]), np.array([72.0]), np.array([40.0]))
    cores_m = rng.uniform(-100, 100, (20, 2))
    together = engine.grid(*axes, cores_m)
    assert ((together > 1e-4) & (together < 0.99)).any() and (together[0, 0] == 1).all()
    assert_allclose(together, from_tallies_alone(engine, axes, cores_m), atol=1e-6, rtol=0)
    assert_array_equal(together[:, 3:4], engine.grid(axes[0][3:4], *axes[1:], cores_m))


@pytest.mark.slow
@pytest.mark.skipif("+avx2" not in get_host_cpu_features().flatten(), reason="this CPU has no AVX2")
def test_avx2_alone_gives_the_same_bits():
    script = "from helpers import *; from radioeff.engine.engine import Engine; g = PRESET.grid; "
    script += "sys.stdout.buffer.write(Engine(PRESET.detector, method())"
    script += ".grid(g.lg_energy, g.xmax, g.zenith[::6], g.azimuth[::40], g.cores(np.argwhere(g.fiducial))).tobytes())"
    own, narrow = (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "tests", env=os.environ | cpu)
        for cpu in ({}, {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"})
    )
    assert own == narrow and len(own) > 10_000
