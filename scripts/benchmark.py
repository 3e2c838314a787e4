"""The figures of docs/performance.md: python scripts/benchmark.py [NAME ...] [--against CHECKOUT]

Names: kernel sampled command sky scaling scheduler antennas select exposure emission antenna error design measured
optimise rate. Only `rate` uses the other checkout.
All take about 35 minutes, and 2 GB of temporary disk. Things that are compared take turns, so a busy machine slows both
alike. The headline figures come from benchmark_emission.py.
"""

import argparse
import contextlib
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import tomli_w
from benchmark_baselines import VectorisedNumPy, scipy_mode
from make_example_layouts import sunflower

import radioeff
from radioeff.cube.run import chunks_to_do, write_reductions
from radioeff.cube.task import Calculator, ChunkTask
from radioeff.engine.engine import Engine
from radioeff.engine.footprints.emission_tables import spectrum_table
from radioeff.hpc.cluster import ComputeTarget
from radioeff.hpc.cluster_workers import MOST_ITEMS_PER_TASK
from radioeff.hpc.workers import in_threads
from radioeff.model.geometry import Cores, Showers
from radioeff.reductions.control import MOST_CELLS_IN_A_RUN
from radioeff.store.existing import Store
from radioeff.store.plan import cube_part
from radioeff.store.prepare import prepare_store

PRESET = radioeff.load_workflow("tunka-rex")
CORES = Cores(np.array([-450.0, -450.0]), 50.0, np.argwhere(np.ones((19, 19))))
AVX2_ALONE = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+f16c,+lzcnt,+popcnt,+sse4.1,+sse4.2",
}
IMPORTS = "import distributed, zarr, pydantic, xarray"
SCALING_TURNS = 18  # on a shared machine, one turn's ratio scatters by 0.15
SIMULATED_SHOWER_S = 3 * 3600  # our reading of "several hours" in arXiv:2604.27684
THIS_CHECKOUT = Path(__file__).resolve().parents[1]
README_ARRAY = {
    "site": {"latitude_deg": 52.9, "longitude_deg": 6.9, "altitude_m": 10, "year": 2025},
    "array": {"layout": str(THIS_CHECKOUT / "workflows/sparse-hexagon.csv")},
    "footprint": {"model": "emission", "band_mhz": [30, 80]},
    "antenna": {"arms": ["east", "north"], "height_m": 1.5, "sky": "galactic", "receiver_k": 500, "snr": 6},
    "trigger": {"min_antennas": 3},
    "fiducial": {"margin_m": 0},
    "grid": {
        "xmax_g_cm2": "auto",
        "zenith_max_deg": 80,
        "azimuth_step_deg": 10,
        "core_step_m": "auto",
        "lg_energy": {"start": 16.75, "stop": 18.75, "step": 0.25},
    },
}
UNLIKE_ARRAYS = {
    "README": README_ARRAY,
    "64 antennas at 50 to 200 MHz": README_ARRAY
    | {
        "site": {"latitude_deg": -35.2, "longitude_deg": -69.3, "altitude_m": 1400, "year": 2025},
        "array": {"grid": "square", "count": 64, "spacing_m": 250},
        "footprint": {"model": "emission", "band_mhz": [50, 200]},
        "trigger": {"min_antennas": 4},
    },
    "South Pole with auto Xmax": {"preset": "south-pole-like", "grid": {"xmax_g_cm2": "auto"}},
    "particle trigger": {"preset": "lofar-like", "array": {"count": 48, "spacing_m": 50}},
    "1000 antennas for inclined showers": {"preset": "grand-like", "array": {"count": 1000, "spacing_m": 1500}},
    "README with [reconstruction]": README_ARRAY
    | {"reconstruction": {"clock_ns": 2, "max_direction_deg": 1, "max_energy_error": 0.2}},
}


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def command(*arguments) -> tuple[float, float, str]:
    """Seconds, peak resident GB of all its processes together, and its stderr."""
    with tempfile.TemporaryFile("w+") as log:
        start, peak_bytes = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "radioeff", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=log
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak_bytes = max(peak_bytes, sum(p.memory_info().rss for p in [process, *process.children()]))
            time.sleep(0.1 if time.perf_counter() - start < 10 else 0.25)
        seconds = time.perf_counter() - start
        log.seek(0)
        if process.returncode:
            sys.exit(log.read())
        return seconds, peak_bytes / 1e9, log.read()


def run(folder: Path, keys: dict, *flags) -> tuple[float, float, str]:
    (folder / "w.toml").write_text(tomli_w.dumps({"preset": "tunka-rex", **keys}))
    shutil.rmtree(folder / "s.zarr", ignore_errors=True)
    return command("run", folder / "w.toml", "-o", folder / "s.zarr", *flags)


def kernel(_: Path) -> None:
    """Each in a process of its own, since numba chooses its CPU once."""
    for name, settings in {"this CPU": {}, "AVX2 alone": AVX2_ALONE}.items():
        code = "import benchmark; benchmark.kernel_against_numpy()"
        print(f"{name}: ", end="", flush=True)
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, env=os.environ | settings, check=True)


def kernel_against_numpy() -> None:
    grid, engine, plain = PRESET.grid, Engine(PRESET.detector, PRESET.method), VectorisedNumPy(PRESET.detector)
    engine.grid(grid.lg_energy, grid.xmax, grid.zenith[:1], grid.azimuth[:1], CORES)
    fast_s = plain_s = worst = 0.0
    for zenith in grid.zenith:
        seconds, values = timed(engine.grid, grid.lg_energy, grid.xmax, np.array([zenith]), grid.azimuth, CORES)
        fast_s += seconds
        for column in range(7, 120, 30):
            showers = Showers(
                grid.lg_energy[:, None, None], grid.xmax[:, None], zenith, grid.azimuth[column], *CORES.position_m.T
            )
            seconds, expected = timed(plain.mean, showers)
            plain_s += 30 * seconds
            worst = max(worst, np.quantile(abs(values[0, :, :, 0, column] - expected), 0.999))
    cells = np.prod(grid.shape)
    print(
        f"kernel {cells / fast_s:.3g} cells/s, NumPy {cells / plain_s:.3g}: {plain_s / fast_s:.0f} x; "
        f"they agree to {worst:.0e}"
    )


def sampled(folder: Path) -> None:
    workflow = PRESET.changed("benchmark", efficiency={"method": "sampled"})
    engine, rng = Engine(workflow.detector, workflow.method), np.random.default_rng(0)
    point = np.array([17.3]), np.array([650.0])
    engine.showers(Showers(17.3, 650, 0, 0))
    fast_s = plain_s = 0.0
    for zenith in PRESET.grid.zenith:
        azimuths = rng.uniform(0, 360, 40)
        fast_s += timed(engine.grid, *point, np.array([zenith]), azimuths, CORES)[0] / (40 * 361)
        for azimuth, core_m in zip(azimuths, rng.choice(CORES.position_m, 40), strict=True):
            plain_s += timed(scipy_mode, workflow.detector, Showers(17.3, 650, zenith, azimuth, *core_m), rng)[0] / 40
    print(f"sampled {18 / fast_s:.0f} cells/s, scipy.stats {18 / plain_s:.0f}: {plain_s / fast_s:.0f} x")
    keys = {
        "grid": {"lg_energy": 17.3, "xmax_g_cm2": 650},
        "efficiency": {"method": "sampled"},
        "output": {"cube": False},
    }
    print(f"the paper's sky map, 2160 directions x 253 cores: {run(folder, keys)[0]:.0f} s")


def whole_command(folder: Path) -> None:
    def seconds(*arguments) -> float:
        shutil.rmtree(folder / "s.zarr", ignore_errors=True)
        return timed(partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True))[0]

    _, peak_gb, log = [run(folder, {}, "--debug") for _ in range(2)][-1]  # the first compiles
    preset = ("-m", "radioeff", "run", "tunka-rex", "-o", folder / "s.zarr")
    turns = np.array([(seconds("-c", IMPORTS), seconds(*preset), seconds(*preset, "--workers", "2")) for _ in range(9)])
    imports_s, whole_s, processes_s = np.median(turns, axis=0)
    print(
        f"medians of 9: the preset {whole_s:.2f} s, {peak_gb:.2f} GB: "
        f"{whole_s / imports_s:.2f} x the {imports_s:.2f} s of "
        f"'{IMPORTS}'; on two worker processes {processes_s:.2f} s: {processes_s / imports_s:.2f} x"
    )
    kernel_s, writing_s = np.array(re.findall(r"kernel ([\d.]+) s, writing ([\d.]+) s", log), float).T
    # Each thread's first chunk also waits for numba, the kernel and its table.
    loading_s = np.sort(kernel_s)[-2:].mean() - np.median(kernel_s)
    parts = {
        "loading the kernel": loading_s,
        "kernel": kernel_s.sum() / 2 - loading_s,
        "writing": writing_s.sum() / 2,
        "reduction": float(re.search(r"reduction ([\d.]+) s", log)[1]),
    }
    parts["the rest"] = whole_s - sum(parts.values())
    print(", ".join(f"{name} {part_s:.2f} s" for name, part_s in parts.items()))


def sky(folder: Path) -> None:
    """One energy and Xmax, against one simulated shower for each direction."""
    directions, cores = np.prod(PRESET.grid.shape[2:4]), PRESET.grid.fiducial.sum()
    print(
        f"{directions} directions x {cores} cores; simulated, "
        f"about {directions * SIMULATED_SHOWER_S / 86400:.0f} CPU days"
    )
    for footprint in ({"model": "gaussian"}, {"model": "emission", "band_mhz": [30, 80]}):
        keys = {"footprint": footprint, "grid": {"lg_energy": 17.3, "xmax_g_cm2": 650}}
        seconds = np.median([run(folder, keys)[0] for _ in range(6)][1:])
        print(f"{footprint['model']}: {seconds:.1f} s for the whole command, median of 5")


def kernel_alone(_: object = None) -> float:
    calculator, part = Calculator(PRESET), cube_part(PRESET)
    calculator.cube(part.spans(0))
    return timed(lambda: [calculator.cube(part.spans(n % 18)).size for n in range(200)])[0]


def _plain_loop(_: object = None) -> float:
    """Return the seconds of a loop that needs neither memory nor files: the best that two processes can do."""
    return timed(lambda: sum(number * number for number in range(30_000_000)))[0]


def _two_against_one(pool: ProcessPoolExecutor, work) -> float:
    """Return how much more work two processes do than one. The single one runs before and after the pair."""
    before = pool.submit(work).result()
    together = list(pool.map(work, range(2)))
    return (before + pool.submit(work).result()) / 2 * sum(1 / seconds for seconds in together)


def scaling(folder: Path) -> None:
    def sized(factor: int, *flags) -> None:
        seconds, peak_gb, _ = run(folder, {"grid": {"xmax_g_cm2": np.linspace(550, 750, 5 * factor).tolist()}}, *flags)
        cells = factor * np.prod(PRESET.grid.shape)
        print(
            f"{factor} x {flags}: {cells:.3g} cells, {seconds:.1f} s, {seconds / cells * 1e9:.0f} ns per cell, "
            f"{peak_gb:.2f} GB"
        )

    def unwatched_s(workers: int) -> float:
        """Repeat the last run. Watching its memory would take 1 % of the CPUs, which only two workers would miss."""
        shutil.rmtree(folder / "s.zarr")
        line = [sys.executable, "-m", "radioeff", "run", "w.toml", "-o", "s.zarr", "--workers", str(workers)]
        return timed(partial(subprocess.run, line, cwd=folder, capture_output=True, check=True))[0]

    run(folder, {})
    sized(1), sized(10), sized(44, "--workers", 1), sized(44, "--workers", 2), sized(132, "--workers", 2)
    ratios = {"two workers": [], "two bare kernels": [], "two plain loops": []}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for _ in range(SCALING_TURNS):
            one_s, two_s = unwatched_s(1), unwatched_s(2)
            print(f"one worker {one_s:.1f} s, two {two_s:.1f} s", flush=True)
            ratios["two workers"].append(one_s / two_s)
            ratios["two bare kernels"].append(_two_against_one(pool, kernel_alone))
            ratios["two plain loops"].append(_two_against_one(pool, _plain_loop))
    for name, values in ratios.items():
        print(f"{name} against one: median {np.median(values):.2f} of {np.round(values, 2)}")


def scheduler(folder: Path) -> None:
    """Client and scheduler share a process, so its CPU time per task is what limits a large cluster."""
    count = 2000
    with ComputeTarget.of().workers(count, folder) as workers:
        # A real task's load, but no work.
        task = {"load": PRESET}
        list(workers.map(task.get, [0] * 20))
        start = time.process_time()
        list(workers.map(task.get, [0] * count))
        cost_s = (time.process_time() - start) / count
    large = PRESET.changed("benchmark", grid={"xmax_g_cm2": np.linspace(550, 750, 220).tolist()})
    calculator, part = Calculator(large), cube_part(large)
    chunk_s = np.mean([timed(calculator.cube, part.spans(n))[0] for n in range(0, part.chunk_total, 13)][1:])
    print(
        f"scheduler and client {cost_s * 1e3:.1f} ms per task; a chunk's kernel {chunk_s * 1e3:.0f} ms: "
        f"about {chunk_s / cost_s:.0f} workers at one chunk a task, "
        f"{MOST_ITEMS_PER_TASK * chunk_s / cost_s:.0f} at {MOST_ITEMS_PER_TASK}"
    )


def antennas(folder: Path) -> None:
    def array_of(count: int, radius_m: float, fiducial_m: float) -> dict:
        np.savetxt(folder / f"{count}.csv", sunflower(count, radius_m), "%.2f", ",", header="east,north", comments="")
        return {"array": {"layout": str(folder / f"{count}.csv")}, "fiducial": {"radius_m": fiducial_m}}

    # The smallest array is wider than a footprint, and the cores keep the same distance from its edge.
    workflows = [
        radioeff.load_workflow({"preset": "tunka-rex", **array_of(300 * k, 1500 * k**0.5, 1500 * k**0.5 - 1050)})
        for k in (1, 10, 100)
    ]
    costs, rng = np.zeros((3, 2)), np.random.default_rng(0)
    for turn in range(61):
        for row, workflow in enumerate(workflows):
            part, calculator = cube_part(workflow), Calculator(workflow)
            spans = part.spans(rng.integers(part.chunk_total))
            while workflow.grid.fiducial[spans["x0"], spans["y0"]].mean() <= 0.6:
                spans = part.spans(rng.integers(part.chunk_total))
            calculator.cube(spans | dict.fromkeys(["zenith", "azimuth", "x0", "y0"], slice(0, 1)))
            seconds, values = timed(calculator.cube, spans | {"zenith": slice(turn % 18, turn % 18 + 1)})
            costs[row] += (seconds, values.size) if turn else 0
    per_cell_ns = costs[:, 0] / costs[:, 1] * 1e9
    print(
        "300, 3,000 and 30,000 antennas at 42 per km2:",
        per_cell_ns.round(1),
        "ns per cell; ratios",
        (per_cell_ns / per_cell_ns[0]).round(2),
    )
    dense = array_of(60_000, 564, 450) | {"detection": {"trials": np.inf}, "trigger": {"min_antennas": 20}}
    dense["grid"] = {"lg_energy": [16.5, 17.0, 17.5], "xmax_g_cm2": 650, "zenith_step_deg": 5, "azimuth_step_deg": 10}
    print("60,000 antennas in 1 km2, 430,000 cells: {:.0f} s, {:.2f} GB".format(*run(folder, dense)[:2]))


def select(folder: Path) -> None:
    run(folder, {})
    (folder / "periods.csv").write_text("start,stop,off\n2020-01-01,2020-07-01,\n2020-07-01,2021-01-01,1 2 3")
    command("exposure", folder / "s.zarr", "--periods", folder / "periods.csv", "-o", folder / "e.zarr")
    rng, count = np.random.default_rng(0), 1_000_000
    columns = rng.uniform([17, 550, 0, 0, -500, -500], [18.3, 750, 50, 360, 500, 500], (count, 6)).round(3)
    events = pd.DataFrame(columns, columns=["lg_energy", "xmax", "zenith", "azimuth", "core_east", "core_north"])
    events["time"] = np.datetime_as_string(
        np.datetime64("2020-01-01") + rng.integers(366 * 86400, size=count).astype("m8[s]")
    )
    events.to_csv(folder / "events.csv", index_label="id")
    runs = [command("select", folder / "e.zarr", folder / "events.csv", "-o", folder / "out.csv")[:2] for _ in range(3)]
    print("select, a million events from CSV to CSV, median of 3: {:.1f} s, {:.2f} GB".format(*sorted(runs)[1]))


def exposure(folder: Path) -> None:
    rng, days = np.random.default_rng(0), np.datetime64("2021-01-01") + np.arange(366)
    off = [" ".join(map(str, rng.choice(np.arange(1, 64), 5, replace=False))) for _ in range(365)]
    pd.DataFrame({"start": days[:-1], "stop": days[1:], "off": off}).to_csv(folder / "year.csv", index=False)
    seconds, peak_gb, _ = command(
        "exposure", "tunka-rex", "--periods", folder / "year.csv", "--xmax", 650, "-o", folder / "year.zarr"
    )
    print(f"exposure, 365 different configurations: {seconds:.0f} s, {peak_gb:.2f} GB")
    # An exposure after cuts should take at most 5 times as long as a plain one.
    cuts = "reconstruction = {clock_ns = 2, max_direction_deg = 1, max_energy_error = 0.2}"
    for preset in ("tunka-rex", "south-pole-like"):
        (folder / "cuts.toml").write_text(f'preset = "{preset}"\n{cuts}')
        plain = "exposure", folder / "cuts.toml", "--live-time", "1yr"
        command(*plain, "--measured")  # compiles
        plain_s, measured_s = command(*plain)[0], command(*plain, "--measured")[0]
        print(f"exposure of {preset} after cuts: {measured_s:.1f} s, {measured_s / plain_s:.1f} times the plain one")


def seconds_per_cell(workflows: list, turns: int = 40) -> np.ndarray:
    """Whole chunks, taken in turns. Tables are built before the clock starts."""
    costs, calculators = np.zeros((len(workflows), 2)), [Calculator(workflow) for workflow in workflows]
    for turn in range(turns):
        for row, calculator in enumerate(calculators):
            part = cube_part(calculator.workflow)
            spans = part.spans(turn * 7 % part.chunk_total)
            calculator.cube(spans | dict.fromkeys(["azimuth", "x0", "y0"], slice(0, 1)))
            seconds, values = timed(calculator.cube, spans)
            costs[row] += seconds, values.size
    return costs[:, 0] / costs[:, 1]


def antennas_in_reach(workflow) -> float:
    grid, engine = workflow.grid, Engine(workflow.detector, workflow.method)
    signals = engine.grid_signals(grid.lg_energy, grid.xmax, grid.zenith, grid.azimuth[::10], CORES.position_m[::7])
    return (np.exp(signals.ln_signal) >= workflow.detector.weakest_uv_m).sum(axis=-1).mean()


def emission(folder: Path) -> None:
    # A trigger that is never certain, so that neither kernel can stop early.
    keys = {"preset": "tunka-rex", "trigger": {"min_antennas": 4}, "detection": {"curve": [[10, 0.0], [500, 0.1]]}}
    both = [
        radioeff.load_workflow(keys | more)
        for more in ({}, {"footprint": {"model": "emission", "band_mhz": [30, 80], "shower_spread": 0}})
    ]
    gaussian_ns, emission_ns = 1e9 * seconds_per_cell(both) / [antennas_in_reach(one) for one in both]
    print(
        f"ns per antenna in reach: Gaussian {gaussian_ns:.2f}, emission {emission_ns:.2f}: "
        f"{gaussian_ns / emission_ns:.2f} x"
    )
    for name in ("auger-like", "grand-like", "south-pole-like"):
        workflow, start = radioeff.load_workflow(name), time.perf_counter()
        for zenith in np.linspace(*workflow.grid.zenith[[0, -1]], 20):
            for xmax in np.linspace(600, 800, 5):
                spectrum_table(workflow.footprint, workflow.site, zenith, xmax, 0.0, 8.0)
        print(f"tables for 20 zenith angles x 5 Xmax, {name}: {time.perf_counter() - start:.1f} s")
    grid = {"lg_energy": np.linspace(17, 19.5, 6).tolist(), "xmax_g_cm2": [650, 700, 750, 800, 850], "core_step_m": 300}
    large = {"preset": "grand-like", "array": {"count": 300, "spacing_m": 925}, "grid": grid | {"zenith_step_deg": 3}}
    workflow = radioeff.load_workflow(large)
    run(folder, {"preset": "grand-like"})  # compiles
    seconds, peak_gb, _ = run(folder, large)
    print(
        f"300 antennas on {workflow.fiducial.area_km2:.0f} km2, {np.prod(workflow.grid.shape):.2g} cells: "
        f"{seconds:.1f} s, {peak_gb:.2f} GB"
    )


def antenna(_: Path) -> None:
    def grand(threshold: dict, shower_spread: float):
        grid = {
            "lg_energy": np.linspace(17, 19.5, 6).tolist(),
            "xmax_g_cm2": [650, 700, 750, 800, 850],
            "core_step_m": 300,
        }
        keys = {"preset": "grand-like", "grid": grid, "footprint": {"shower_spread": shower_spread}}
        return radioeff.load_workflow(keys | threshold)

    two_arms = {"antenna": {"arms": ["east", "north"], "height_m": 3.0}}
    floor_uv_m = grand(two_arms, 0).response.min_signal_uv_m
    curve = {"half_uv_m": 130, "width_uv_m": 33, "width_slope": 0, "trials": np.inf, "min_signal_uv_m": floor_uv_m}
    workflows = [grand({"detection": curve}, 0), grand(two_arms, 0), grand({}, 0), grand({}, 0.082)]
    bare, two, three, shared = 1e9 * seconds_per_cell(workflows)
    print(f"grand-like with a curve: {bare:.0f} ns per cell; two arms {two / bare:.2f} x, three {three / bare:.2f} x")
    alone, together = seconds_per_cell([PRESET, PRESET.changed("benchmark", footprint={"shower_spread": 0.145})])
    print(f"shared spread: grand-like {shared / three:.2f} x, tunka-rex {together / alone:.2f} x")


def error(folder: Path) -> None:
    """CPU seconds of whole runs on threads of this process, so that start-up does not hide the cost."""
    for name in ("tunka-rex", "grand-like"):
        workflow, seconds = radioeff.load_workflow(name), {0.0: [], MOST_CELLS_IN_A_RUN: []}
        for most_cells in 4 * list(seconds):
            start = time.process_time()
            store, survey, _ = prepare_store(workflow, folder / "s.zarr", [], overwrite=True)
            with (
                in_threads(1) as workers,
                mock.patch("radioeff.cube.run.MOST_CELLS_IN_A_RUN", most_cells),
            ):
                list(workers.map(ChunkTask(workflow, store.path, store.parts), chunks_to_do(survey)))
                write_reductions(Store(store.path), workflow, [], workers, progress=False)
            seconds[most_cells].append(time.process_time() - start)
        without, with_errors = (np.median(turns[1:]) for turns in seconds.values())
        print(f"{name}: the error estimate adds {with_errors / without - 1:.0%} to {without:.1f} s")


def design(folder: Path) -> None:
    for count in (100, 300):
        (folder / f"{count}.toml").write_text(f'preset = "grand-like"\narray.count = {count}')
    command("rate", folder / "100.toml", "--precision", 0.5)  # compiles
    for what, arguments in {
        "rate of 300 antennas": ("rate", folder / "300.toml"),
        "scan of 20 spacings": (
            "scan",
            folder / "100.toml",
            "--vary",
            "array.spacing_m=200:2100:100",
            "-o",
            folder / "s.zarr",
        ),
        "100 antennas optimised": ("optimise", folder / "100.toml", "--min-distance", 400, "-o", folder / "l.csv"),
    }.items():
        seconds, peak_gb, log = command(*arguments)
        print(f"{what}: {seconds:.1f} s, {peak_gb:.2f} GB" + ("; short of 1 %" if "came down" in log else ""))


def optimise(folder: Path) -> None:
    cuts = "reconstruction = { clock_ns = 1, gain_error = 0.05, max_direction_deg = 1, max_energy_error = 0.2 }"
    (folder / "w.toml").write_text(f'preset = "south-pole-like"\narray.count = 100\n{cuts}')
    command("rate", folder / "w.toml", "--precision", 0.5)  # compiles
    seconds, peak_gb, _ = command("optimise", folder / "w.toml", "--above", 16.5, "-o", folder / "l.csv")
    print(f"100 antennas optimised for measured showers: {seconds:.1f} s, {peak_gb:.2f} GB")


def measured(folder: Path) -> None:
    """A rate with resolutions should take at most 3 times as long as one without."""
    cuts = "reconstruction = {clock_ns = 2, max_direction_deg = 1, max_energy_error = 0.2}"
    for preset in ("tunka-rex", "south-pole-like"):
        (folder / "without.toml").write_text(f'preset = "{preset}"')
        (folder / "with.toml").write_text(f'preset = "{preset}"\n{cuts}')
        command("rate", folder / "with.toml", "--precision", 0.5)  # compiles
        without_s, with_s = (command("rate", folder / f"{name}.toml")[0] for name in ("without", "with"))
        print(f"rate of {preset}: {with_s:.1f} s with resolutions, {with_s / without_s:.1f} times the time without")


def rate(folder: Path, against: Path | None = None, turns: int = 1) -> None:
    """Whole commands for unlike arrays, in turns with another checkout. The first finds no compiled kernels."""
    checkouts = [THIS_CHECKOUT, *([against.resolve()] if against else [])]

    def seconds(checkout: Path, *arguments: str) -> float:
        # An installed package has its bytecode on disk, so both checkouts get theirs too.
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        kernels = folder / f"kernels-{checkouts.index(checkout)}"
        environment = os.environ | bytecode | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(kernels)}
        line = [sys.executable, *arguments]
        took_s, done = timed(partial(subprocess.run, line, cwd=folder, env=environment, capture_output=True, text=True))
        if done.returncode and checkout == THIS_CHECKOUT:
            sys.exit(done.stderr)
        return np.nan if done.returncode else took_s  # an older checkout may lack a feature

    def compare(name: str, turns: int, *arguments: str) -> None:
        here_s, *there_s = np.median([[seconds(one, *arguments) for one in checkouts] for _ in range(turns)], axis=0)
        others = "".join(f"; {other_s:.1f} s there: {other_s / here_s:.1f} x as fast" for other_s in there_s)
        print(f"{name}: {here_s:.1f} s{others}", flush=True)

    def command_for(keys: dict) -> tuple[str, ...]:
        (folder / "w.toml").write_text(tomli_w.dumps(keys))
        return "-m", "radioeff", "rate", "w.toml", "--model", "auger"

    compare("imports alone", 3, "-c", "import radioeff.cli.main; radioeff.rate")
    compare("README, with compiling", 1, *command_for(README_ARRAY))
    seconds(
        THIS_CHECKOUT, *command_for({"preset": "lofar-like"}), "--precision", "0.5"
    )  # compiles the particles' kernel
    for name, keys in UNLIKE_ARRAYS.items():
        compare(name, turns, *command_for(keys))


BENCHMARKS = {
    one.__name__.removeprefix("whole_"): one
    for one in (
        kernel,
        sampled,
        whole_command,
        sky,
        scaling,
        scheduler,
        antennas,
        select,
        exposure,
        emission,
        antenna,
        error,
        design,
        optimise,
        measured,
        rate,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", radioeff.RadioeffWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--against", type=Path, help="another checkout, with which `rate` takes turns")
    parser.add_argument("--turns", type=int, default=1, help="for `rate`")
    options = parser.parse_args()
    if not set(options.names) <= BENCHMARKS.keys():
        sys.exit(__doc__)
    if options.against and not (options.against / "radioeff/__init__.py").is_file():
        sys.exit(f"{options.against} is no checkout of radioeff.")
    BENCHMARKS["rate"] = partial(rate, against=options.against, turns=options.turns)
    for name in options.names or BENCHMARKS:
        with tempfile.TemporaryDirectory() as scratch:
            BENCHMARKS[name](Path(scratch))
