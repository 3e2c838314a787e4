import csv
import json
import shutil
import subprocess
import sys

import pytest
from helpers import REFERENCE, ROOT, small, with_antenna, write_toml

import radioeff
from radioeff import plots
from radioeff.formats.tables.export import Rows, readable

SHOWER = ("shower", "tunka-rex", "--lg-energy", 17.3, "--xmax", 658, "--zenith", 30, "--azimuth", 270)


def test_help_imports_nothing_heavy():
    code = "import sys; from radioeff.cli.main import execute; execute(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "dask", "xarray", "numba", "pydantic", "matplotlib"} & set(loaded)


def test_every_public_name_resolves():
    assert all(callable(getattr(radioeff, name)) for name in radioeff.__all__)
    assert all(callable(getattr(plots, name)) for name in plots.__all__)


def test_run_prints_results_to_stdout_and_the_rest_to_stderr(cli, tmp_path, client):
    write_toml(tmp_path / "w.toml", small(grid={"zenith_max_deg": 60}))
    done = cli("run", "w.toml", "-o", "new/s.zarr", "--scheduler", client.scheduler.address, "--format", "csv")
    assert done.code == 0 and len(list(csv.DictReader(done.out.splitlines()))) == 12
    assert done.err.count("Warning: Showers with zenith") == 1 and done.err.count("computing: ") == 1
    again = cli("aperture", "new/s.zarr", "--format", "CSV")
    assert again.out == done.out and "Warning: Showers with zenith" in again.err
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


def test_shower_gives_the_threshold_with_the_gain_that_check_leaves_out(cli, tmp_path):
    workflow = write_toml(tmp_path / "w.toml", with_antenna(antenna={"height_m": 1.5}))
    assert "gain:        not in the threshold" in cli("check", workflow, "--no-timing").out
    said = cli(SHOWER[0], workflow, *SHOWER[2:]).out
    threshold_uv_m = float(said.partition("Threshold from this direction: about ")[2].split()[0])
    result = radioeff.shower(workflow, lg_energy=17.3, xmax=658, zenith=30, azimuth=270)
    strongest = result.isel(antenna=result.signals.argmax("antenna"))
    # The threshold is that of a flat spectrum along v×B, from which a real pulse differs a little.
    assert threshold_uv_m == pytest.approx(5 * float(strongest.signals / strongest.snr), rel=0.1)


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


def test_a_terminal_shows_one_screen_of_the_same_numbers(terminal, cli, preset_store):
    screen = terminal("run", "tunka-rex", "-o", preset_store).out
    assert screen == terminal("aperture", preset_store).out
    lines = screen.splitlines()
    assert len(lines) <= 20 and max(map(len, lines)) <= 80
    assert "Xmax 650 g/cm2, level 0.98" in lines[0] and "All 90 rows" in lines[-1] and "--format table" in lines[-1]
    table = cli("aperture", preset_store).out
    assert terminal("aperture", preset_store, "--format", "table").out.splitlines()[:92] == table.splitlines()[:92]
    rows = [row for row in map(str.split, table.splitlines()) if row[:1] == ["0.98"] and row[2] == "650"]
    assert [line.replace("±", "").split() for line in lines[2:8]] == [[row[1], *row[6:]] for row in rows]
    assert "  footprint: some assumed, some the paper's" in lines and "  array: idealised" in table


def test_a_terminal_shows_what_was_asked_for(terminal, cli, tmp_path, client):
    radioeff.run(small(variations=[{"name": "deaf", "threshold_scale": 1.2}]), "s.zarr", client)
    lines = terminal("aperture", "s.zarr", "--level", 0.5, "--level", 0.9, "-o", "a.csv").out.splitlines()
    assert [line.split()[:2] for line in lines[2:6]] == [[a, b] for a in ("0.5", "0.9") for b in ("17.2", "17.8")]
    assert "variations" in lines[-1] and len((tmp_path / "a.csv").read_text().splitlines()) == 1 + 8
    assert terminal("aperture", "s.zarr", "--variations").out.count("deaf") == 12
    write_toml(tmp_path / "c.toml", {"component": [{"mu_g_cm2": 650, "sigma_g_cm2": 10}]})
    assert "folded over Xmax" in terminal("aperture", "s.zarr", "--composition", "c.toml").out


@pytest.mark.parametrize("kind", ["table", "csv", "json", "ecsv"])
def test_run_prints_what_aperture_does(cli, tmp_path, kind):
    write_toml(tmp_path / "w.toml", small(variations=[{"name": "deaf", "threshold_scale": 1.2}]))
    shutil.unpack_archive(ROOT / "tests/reference/format-1.zip", tmp_path)
    for workflow, store in (("w.toml", "s.zarr"), ("workflow.toml", "store.zarr")):
        done = cli("run", workflow, "-o", store, "--format", kind)
        assert done.code == 0 and done.out == cli("aperture", store, "--format", kind).out


def test_a_zero_with_a_negligible_error_reads_as_zero():
    rows = Rows({"area": [0.0, 0.0, 4.3e-8, 23.0], "area_error": [2e-6, 0.02, 1e-9, 0.4]})
    assert readable(rows)[2:] == [["0", "0"], ["0.00", "0.02"], ["4.3e-08", "1e-9"], ["23.0", "0.4"]]
