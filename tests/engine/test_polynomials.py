"""The polynomials that stand in for the table of mean p."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import PRESET, ROOT, detector_with, method, random_detector
from numpy.testing import assert_allclose

from radioeff.engine.engine import Engine
from radioeff.engine.response.polynomials import mean_polynomials
from radioeff.engine.simd.lanes import cpu_has
from radioeff.model.geometry import Showers
from radioeff.model.response import Response, TableCurve, TanhCurve
from radioeff.model.trigger import Trigger

pytestmark = pytest.mark.skipif(not cpu_has("avx2"), reason="other CPUs use the table")
RESPONSES = [PRESET.response, replace(PRESET.response, trials=np.inf), replace(PRESET.response, spread=0.25)]


@pytest.mark.parametrize("response", RESPONSES)
def test_one_antennas_p_over_its_whole_range(response):
    assert mean_polynomials(response)
    alone = detector_with(response=response, trigger=Trigger(1)).only(np.arange(63) == 0)
    showers = Showers(np.linspace(15.5, 18.7, 2000), 650, 30, 90, *(alone.antennas_m[0, :2] + 80))
    assert_allclose(Engine(alone, method()).showers(showers)[0], alone.mean(showers), atol=3e-6, rtol=0)


@pytest.mark.parametrize(
    "response",
    [
        Response(TableCurve((0, 80, 120, 3000), (0.01, 0.1, 0.9, 0.5)), 0.0, np.inf, 10.0),
        Response(TableCurve((20, 100, 100.01, 100.02, 500), (0.3, 0.3, 0.9, 0.3, 0.3)), 0.0, np.inf, 10.0),
        Response(TanhCurve(103, 0.01, 0.0), 0.0, np.inf, 10.0),
    ],
)
def test_corners_spikes_and_steps_are_left_to_the_table(response):
    assert mean_polynomials(response) is None


@pytest.mark.parametrize("seed", range(6))
def test_as_good_as_the_table_on_a_grid(seed):
    rng = np.random.default_rng(seed)
    detector = replace(random_detector(rng, stations=seed % 3 == 0), response=RESPONSES[seed % 2])
    axes = (np.linspace(16.6, 18.3, 9), np.linspace(550, 750, 4), rng.uniform(0, 50, 2), rng.uniform(0, 360, 2))
    cores_m, with_table = rng.uniform(-500, 500, (40, 2)), Engine(detector, method())
    with_table._polynomials = None
    assert_allclose(Engine(detector, method()).grid(*axes, cores_m), with_table.grid(*axes, cores_m), atol=5e-6, rtol=0)


@pytest.mark.slow
def test_avx2_alone_gives_the_same_bits():
    script = "from helpers import *; from radioeff.engine.engine import Engine; g = PRESET.grid; "
    script += "sys.stdout.buffer.write(Engine(PRESET.detector, method())"
    script += ".grid(g.lg_energy, g.xmax, g.zenith[::6], g.azimuth[::40], g.cores(np.argwhere(g.fiducial))).tobytes())"
    own, narrow = (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "tests", env=os.environ | cpu)
        for cpu in ({}, {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"})
    )
    assert own == narrow and len(own) > 10_000
