"""Run some of the engine's tests, a `run` and a `rate` on an emulated ARM processor, and compare with this machine's.

The script needs x86 Linux with micromamba and Debian's packages qemu-user-static and libc6-arm64-cross. It keeps an ARM
Python with the dependencies in build/arm. Any arguments go to pytest, in place of the default tests. An emulated
program cannot start another, so the tests and commands that need a second process do not work here.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

ROOT = Path(__file__).resolve().parent.parent
ARM = ROOT / "build/arm"
PYTHON_VERSION = "3.12"
ARM_LIBRARIES = Path("/usr/aarch64-linux-gnu")
# Like Apple's processors, the Neoverse N1 has vectors of 128 bits.
ARM_PYTHON = ["qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", ARM_LIBRARIES, ARM / f"bin/python{PYTHON_VERSION}"]
WHEEL_PLATFORMS = [f"manylinux{glibc}_aarch64" for glibc in ("_2_28", "_2_27", "_2_26", "_2_24", "2014")]

# Compiling takes most of the time, so these tests hold each family of kernels against the plain model once.
TESTS = [
    "test_engine.py::test_reference_showers",
    "test_engine.py::test_random_arrays",
    "test_engine.py::test_a_value_does_not_depend_on_what_is_computed_with_it",
    "test_emission.py::test_signals",
    "test_sampling.py::test_reference_percentiles",
    "test_particles.py::test_a_grid_agrees_with_the_plain_model",
    "test_sorting.py",
]
WORKFLOW = """
site = { latitude_deg = 52.9, longitude_deg = 6.9, altitude_m = 10, year = 2025 }
array = { layout = "antennas.csv", frame = "magnetic" }
footprint = { model = "emission", band_mhz = [30, 80] }
antenna = { arms = ["east", "north"], height_m = 1.5, sky = "poles", receiver_k = 500, snr = 6 }
trigger.min_antennas = 3
fiducial.margin_m = 0
grid = { lg_energy = [16.5, 17, 18], xmax_g_cm2 = [700], zenith_max_deg = 60, azimuth_step_deg = 45, core_step_m = 50 }
"""
ANTENNAS = "x,y\n0,0\n200,0\n0,200\n-200,10\n10,-200\n130,170\n"
COMMANDS = ["run array.toml -o cube.zarr", "rate array.toml --precision 0.05 -o rate.nc"]
# The kernels compute in float32, and are tested against the plain model to about this much.
TOLERANCE = 1e-4


def run(*command: str | Path, folder: Path = ROOT) -> None:
    print("$", *command, flush=True)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    if subprocess.run(command, cwd=folder, env=environment).returncode != 0:
        raise SystemExit("The command above failed.")


def install() -> None:
    """Put an ARM Python and the dependencies into build/arm, unless it has those that pyproject.toml names."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = "\n".join([*project["dependencies"], "pytest"])
    installed = ARM / "requirements.txt"
    if installed.exists() and installed.read_text(encoding="utf-8") == requirements:
        return
    shutil.rmtree(ARM, ignore_errors=True)
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", ARM, "--channel", "conda-forge"]
    run(*create, "--platform", "linux-aarch64", f"python={PYTHON_VERSION}")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"]
    target = [f"--target={ARM}/lib/python{PYTHON_VERSION}/site-packages", f"--python-version={PYTHON_VERSION}"]
    run(*pip, *target, *(f"--platform={name}" for name in WHEEL_PLATFORMS), *requirements.splitlines())
    installed.write_text(requirements, encoding="utf-8")


def compute(python: list[str | Path], folder: Path) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the cube and the rate that this Python computes."""
    folder.mkdir()
    (folder / "array.toml").write_text(WORKFLOW, encoding="utf-8")
    (folder / "antennas.csv").write_text(ANTENNAS, encoding="utf-8")
    for command in COMMANDS:
        run(*python, "-m", "radioeff", *command.split(), folder=folder)
    return xr.open_zarr(folder / "cube.zarr").load(), xr.load_dataset(folder / "rate.nc")


def main() -> None:
    if not (shutil.which("micromamba") and shutil.which(ARM_PYTHON[0]) and ARM_LIBRARIES.is_dir()):
        raise SystemExit("Install micromamba, and Debian's packages qemu-user-static and libc6-arm64-cross.")
    install()
    with tempfile.TemporaryDirectory() as temporary:
        own_cube, own_rate = compute([sys.executable], Path(temporary, "own"))
        arm_cube, arm_rate = compute(ARM_PYTHON, Path(temporary, "arm"))

    if arm_cube.fingerprint != own_cube.fingerprint:
        raise SystemExit("The workflow has another fingerprint on ARM.")
    in_efficiency = abs(arm_cube.efficiency - own_cube.efficiency).max().item()
    in_rate = abs(arm_rate.total_events_per_day / own_rate.total_events_per_day - 1).item()
    print(f"The efficiencies differ by at most {in_efficiency:.1e}, and the rates by {in_rate:.1e} of their value.")
    np.testing.assert_allclose(arm_cube.efficiency, own_cube.efficiency, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(arm_rate.total_events_per_day, own_rate.total_events_per_day, rtol=TOLERANCE)
    run(*ARM_PYTHON, "-m", "pytest", *(sys.argv[1:] or (f"tests/engine/{test}" for test in TESTS)))


if __name__ == "__main__":
    main()
