import csv
import json
import subprocess
import sys

import pytest
from helpers import REFERENCE, small, write_toml

import radioeff

SHOWER = ("shower", "tunka-rex", "--lg-energy", 17.3, "--xmax", 658, "--zenith", 30, "--azimuth", 270)


def test_help_imports_nothing_heavy():
    code = "import sys; from radioeff.cli.main import execute; execute(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "dask", "xarray", "numba", "pydantic", "matplotlib"} & set(loaded)


def test_every_public_name_resolves():
    assert all(callable(getattr(radioeff, name)) for name in radioeff.__all__)


def test_run_prints_results_to_stdout_and_the_rest_to_stderr(cli, tmp_path, client):
    write_toml(tmp_path / "w.toml", small(grid={"zenith_max_deg": 60}))
    done = cli("run", "w.toml", "-o", "new/s.zarr", "--scheduler", client.scheduler.address, "--format", "csv")
    assert done.code == 0 and len(list(csv.DictReader(done.out.splitlines()))) == 12
    assert done.err.count("Warning: zenith") == 1 and "left" in done.err
    again = cli("aperture", "new/s.zarr", "--format", "CSV")
    assert again.out == done.out and "Warning: zenith" in again.err
    assert "finished already" in cli("run", "w.toml", "-o", "new/s.zarr").err
    rows = json.loads(cli("aperture", "new/s.zarr", "--level", 0.9, "--zenith-max", 40, "--format", "json").out)
    assert [row["level"] for row in rows] == [0.9] * 4


def test_shower(cli, tmp_path):
    found = json.loads(cli(*SHOWER, "--core", 0, 0, "--format", "json", "--plot", "s.png").out)
    case = REFERENCE["showers"][0]
    assert [found["mean"], found["std"], *found["signals"]] == pytest.approx(
        [case["mean"], case["std"], *case["signals"]], rel=1e-6
    )
    assert found["low"] < found["mode"] < found["high"] and (tmp_path / "s.png").stat().st_size > 10_000
    assert "Method monte-carlo" in cli(*SHOWER, "--core", -100, -50, "--method", "monte-carlo").out


def test_check(cli):
    out = cli("check", "tunka-rex").out
    for words in (
        "antennas:    63",
        "23,392,800",
        "93,571,200 bytes",
        "24.0 m at least",
        "sampled:",
        "monte-carlo: about",
    ):
        assert words in out


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "tunka", "-o", "s"),
        ("run", "tunka-rex"),
        ("run", "tunka-rex", "-o", "s", "--workers", 0),
        ("run", "tunka-rex", "-o", "s", "--workers", 1, "--cluster", "slurm"),
        ("run", "tunka-rex", "-o", "s", "--cluster", "slrum"),
        ("submit", "tunka-rex", "-o", "s", "--cluster", "pbs"),
        ("aperture", "."),
        ("status", "absent"),
        ("calibrate", "footprint", "."),
        ("flux", ".", "--model", "H3a"),
        (*SHOWER, "--method", "guess"),
        (*SHOWER, "--zenith", 95),
        (*SHOWER, "--azimuth", "nan"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(cli, tmp_path, arguments):
    done = cli(*arguments)
    assert (done.code, done.out) == (2, "") and "Error" in done.err and "Traceback" not in done.err
    assert not list(tmp_path.iterdir())


def test_debug_shows_the_traceback(cli):
    assert "Traceback" in cli("status", "absent", "--debug").err


def test_an_input_is_never_overwritten(cli, tmp_path):
    (tmp_path / "events.csv").write_text("keep")
    assert "is an input" in cli("select", "e.zarr", "events.csv", "-o", "./events.csv").err
