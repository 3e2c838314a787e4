"""The kernels on a CPU without fused multiply-add, and with numba's compiler switched off."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.slow

PRINT_ASSEMBLY = """
import numba, numpy as np
from radioeff.engine.simd.functions import arctan, cos_and_sin, exp, ln
from radioeff.engine.simd.lanes import LANES, load, sqrt, store

@numba.njit
def every_function(values):
    cos, sin = cos_and_sin(load(values, 0))
    store(values, 0, exp(ln(sqrt(arctan(cos)))) + sin)

every_function(np.zeros(LANES, np.float32))
print(*every_function.inspect_asm().values())
"""
# On x86, numba's generic CPU has SSE2 alone: no fused multiply-add, and no instruction for rounding.
OLDEST_CPU = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def python(*arguments, variables, cwd=ROOT):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)


def test_the_oldest_cpu_needs_no_call_to_the_c_library():
    done = python("-c", PRINT_ASSEMBLY, variables=OLDEST_CPU)
    assert "every_function" in done.stdout, done.stderr
    for function in ("fmaf", "floorf", "rintf", "roundf", "sqrtf", "logf", "expf"):
        assert function not in done.stdout


def test_the_oldest_cpu_agrees_with_the_plain_model():
    tests = ["test_engine.py::test_random_arrays", "test_emission.py::test_signals"]
    done = python("-m", "pytest", *(f"tests/engine/{test}" for test in tests), variables=OLDEST_CPU)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("command", ["run tunka-rex -o t.zarr", "rate tunka-rex --workers 1"])
def test_a_disabled_compiler_is_named(tmp_path, command):
    done = python("-m", "radioeff", *command.split(), variables={"NUMBA_DISABLE_JIT": "1"}, cwd=tmp_path)
    assert done.returncode != 0 and "unset NUMBA_DISABLE_JIT" in done.stderr and "unexpected" not in done.stderr
