"""python scripts/soak.py [KILLS [SEED]]

Kills runs or their workers at random moments, resumes them, and compares the bits.
It takes about four seconds a kill, and is not part of CI.
"""

import contextlib
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
import tomli_w
import xarray as xr

import radioeff

GRID = {"xmax_g_cm2": [600, 700], "zenith_step_deg": 5, "azimuth_step_deg": 10}
WORKFLOWS = {
    "gaussian": {"preset": "tunka-rex", "grid": GRID, "efficiency": {"uncertainty": True}},
    "emission": {
        "preset": "tunka-rex",
        "grid": GRID | {"lg_energy": [17.2, 17.6, 18.0], "zenith_step_deg": 10},
        "footprint": {"model": "emission", "band_mhz": [30, 80]},
    },
}
ON_THREADS, ON_PROCESSES = [], ["--workers", "2"]


def start(workflow: Path, store: Path, flags: list[str]) -> psutil.Popen:
    command = [sys.executable, "-m", "radioeff", "run", workflow, "-o", store, *flags]
    with store.with_suffix(".log").open("w") as log:
        return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log)


def finish(run: psutil.Popen, store: Path) -> None:
    if run.wait(timeout=300):
        sys.exit(f"A run failed:\n{store.with_suffix('.log').read_text()}")


def bits(store: Path) -> dict:
    groups = {group: xr.open_zarr(store, group=group, chunks=None) for group in (None, "aperture")}
    return {
        (group, name): variable.values.tobytes() if variable.dtype.kind in "fib" else variable.values.tolist()
        for group, data in groups.items()
        for name, variable in data.variables.items()
    }


def stage_of(store: Path) -> str:
    """It also checks that what a kill left is never taken for more than it is."""
    if not (store / "zarr.json").exists():
        return "before the store"
    found = radioeff.status(store, verify=True)
    spoilt = [name for name in (*found.damaged, *found.empty) if name.startswith("efficiency") and "/c." in name]
    if spoilt:
        sys.exit(f"A kill left damaged chunks: {spoilt}")
    return "computing" if found.done < found.chunks else "finished" if found.finished else "reducing"


def soak(name: str, wanted: int, folder: Path, rng: random.Random, counts: Counter) -> None:
    workflow, store = folder / f"{name}.toml", folder / f"{name}.zarr"
    workflow.write_text(tomli_w.dumps(WORKFLOWS[name] | {"output": {"chunk_cells": 20_000}}))
    for _ in range(2):  # the first compiles
        began = time.monotonic()
        finish(start(workflow, store, ["--overwrite", *ON_PROCESSES]), store)
    whole_s, right, kills = time.monotonic() - began, bits(store), 0
    while kills < wanted:
        shutil.rmtree(store)
        if rng.random() < 0.5:
            store.mkdir()
        ended = False
        while not ended:
            run = start(workflow, store, rng.choice([ON_THREADS, ON_PROCESSES]))
            with contextlib.suppress(psutil.TimeoutExpired):
                run.wait(timeout=rng.uniform(0.1, 0.95) * whole_s if kills < wanted else 300)
            with contextlib.suppress(psutil.NoSuchProcess):
                if run.poll() is None:
                    victim = rng.choice([run, *run.children()])
                    victim.kill()
                    kills += 1
                    if victim is run:
                        run.wait()
                        counts[f"{name}: the run, {stage_of(store)}"] += 1
                        continue
                    counts[f"{name}: a worker"] += 1
            finish(run, store)
            ended = True
        if bits(store) != right or not radioeff.status(store, verify=True).finished:
            sys.exit(
                f"The {name} store differs after {kills} kills. It is kept in {shutil.copytree(store, store.name)}."
            )
        counts["stores with the same bits"] += 1
        print(f"{name}: {kills} of {wanted} kills", file=sys.stderr, flush=True)


def main(kills: int = 300, seed: int = 0) -> None:
    rng, counts = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as folder:
        for name in WORKFLOWS:
            soak(name, -(-kills // len(WORKFLOWS)), Path(folder), rng, counts)
    for what, count in sorted(counts.items()):
        print(f"{count:5}  {what}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
