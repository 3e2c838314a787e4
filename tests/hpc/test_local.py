"""Local runs, in real processes: what they listen on, and what they survive."""

import contextlib
import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import (
    RADIOEFF,
    ROOT,
    assert_same_values,
    chunk_files,
    command,
    small,
    start,
    wait_until,
    with_antenna,
    write_toml,
)

import radioeff
from radioeff import RunError
from radioeff.hpc.worker_jobs import LocalLauncher
from radioeff.store.files import write_chunk

# 108 chunks, and some seconds of work.
LONGER = {"preset": "tunka-rex", "efficiency": {"uncertainty": True}, "output": {"chunk_cells": 250_000}}


@pytest.fixture(scope="module")
def longer(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("longer")
    radioeff.run(LONGER, folder / "right.zarr", client)
    return write_toml(folder / "w.toml", LONGER), folder / "right.zarr"


def assert_all_end(processes):
    def alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    wait_until(lambda: not any(map(alive, processes)), 20)


@pytest.mark.parametrize("workers", [None, pytest.param(1, marks=pytest.mark.slow)])
def test_a_script_with_no_main_guard_and_inside_an_event_loop(tmp_path, small_store, workers):
    """A notebook runs its cells inside a running event loop."""
    (tmp_path / "script.py").write_text(
        f"import asyncio, radioeff\nprint('once')\nasync def cell():\n    radioeff.run({small()!r}, "
        f"'s.zarr', workers={workers})\nasyncio.run(cell())"
    )
    done = subprocess.run(
        [sys.executable, "-W", "ignore:29 cores", "-W", "ignore:The numerical error", "script.py"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        timeout=200,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")
    assert_same_values(tmp_path / "s.zarr", small_store)


@pytest.mark.slow
def test_loopback_only_and_a_killed_worker_is_replaced(tmp_path, longer):
    run = start("run", longer[0], "-o", tmp_path / "s.zarr", "--workers", 2)
    wait_until(lambda: len(chunk_files(tmp_path / "s.zarr")) > 3)
    family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
    listening = [c.laddr.ip for process in family for c in process.net_connections() if c.status == "LISTEN"]
    assert len(listening) >= 4 and set(listening) == {"127.0.0.1"}
    for worker in family[1:]:
        worker.kill()
    _, err = run.communicate(timeout=200)
    assert run.returncode == 0 and "starting another" in err and "Traceback" not in err
    assert_same_values(tmp_path / "s.zarr", longer[1])


@pytest.mark.slow
def test_a_small_run_has_no_other_process_and_listens_nowhere(tmp_path, longer):
    run = start("run", longer[0], "-o", tmp_path / "s.zarr")
    wait_until(lambda: len(chunk_files(tmp_path / "s.zarr")) > 3)
    process = psutil.Process(run.pid)
    assert not process.children() and not process.net_connections()
    run.communicate(timeout=200)
    assert run.returncode == 0
    assert_same_values(tmp_path / "s.zarr", longer[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        small(efficiency={"method": "sampled", "samples": 200}),
        small(efficiency={"method": "monte-carlo", "samples": 50, "bernoulli_trials": 32}),
        with_antenna(footprint={"shower_spread": 0.1}),
    ],
    ids=["sampled", "monte-carlo", "antenna"],
)
def test_threads_and_processes_write_the_same_bits(tmp_path, keys):
    """Each in a fresh process that finds its kernels in the cache, and with BLAS free to use all cores."""
    workflow = write_toml(tmp_path / "w.toml", keys)
    free = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    runs = [
        command("run", workflow, "-o", tmp_path / name, *options, env=free)
        for name, options in (("processes.zarr", ["--workers", 1]), ("threads.zarr", []))
    ]
    assert [run.returncode for run in runs] == [0, 0] and runs[0].stdout == runs[1].stdout
    assert_same_values(tmp_path / "threads.zarr", tmp_path / "processes.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--workers", 2]], ids=["threads", "processes"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_ends_its_workers_and_resumes(tmp_path, longer, client, number, options):
    run = start(
        "run",
        longer[0],
        "-o",
        tmp_path / "s.zarr",
        *options,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: chunk_files(tmp_path / "s.zarr"))
    workers = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(number)
    _, err = run.communicate(timeout=60)
    assert run.returncode == 1 and "resume" in err and "Traceback" not in err
    assert_all_end(workers)
    radioeff.run(longer[0], tmp_path / "s.zarr", client)
    assert_same_values(tmp_path / "s.zarr", longer[1])


@pytest.mark.slow
def test_sigkill_during_creation_at_random_moments_and_during_the_reduction(tmp_path, longer):
    store, rng = tmp_path / "s.zarr", random.Random(0)

    def after_more_chunks():
        wanted = len(chunk_files(store)) + rng.randint(1, 15)
        return lambda: len(chunk_files(store)) >= wanted and time.sleep(rng.uniform(0, 0.1)) is None

    moments = [
        lambda: lambda: list(tmp_path.glob(".s.zarr.*")) or store.exists(),
        *[after_more_chunks] * 3,
        lambda: lambda: list(store.glob(".aperture.*")),
    ]
    for make_moment in moments:
        moment, run = make_moment(), start("run", longer[0], "-o", store, "--workers", 2)
        wait_until(moment)
        workers = psutil.Process(run.pid).children(recursive=True)
        for process in [run, *workers[: rng.randint(0, 2)]]:
            process.kill()
        run.communicate()
        assert_all_end(workers)
        if store.exists():
            found = radioeff.status(store, verify=True)
            assert not found.damaged and not found.empty and not found.finished
    assert command("run", longer[0], "-o", store).returncode == 0
    assert_same_values(store, longer[1])
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.slow
def test_two_commands_on_one_store(tmp_path, longer):
    runs = [start("run", longer[0], "-o", tmp_path / "s.zarr", "--workers", 1) for _ in range(2)]
    outputs = [run.communicate(timeout=200) for run in runs]
    assert [run.returncode for run in runs] == [0, 0], outputs
    assert_same_values(tmp_path / "s.zarr", longer[1])


def test_a_failed_write_is_explained_and_resumes(tmp_path, client, small_store, monkeypatch):
    def full_disk(file, values, chunk_shape):
        if int(file.name.split(".")[3]) > 0:  # the chunk's position along the zenith angle
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_chunk(file, values, chunk_shape)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space left on device"):
        patch.setattr("radioeff.cube.task.write_chunk", full_disk)
        radioeff.run(small(), tmp_path / "s.zarr", client)
    radioeff.run(small(), tmp_path / "s.zarr", client)
    assert_same_values(tmp_path / "s.zarr", small_store)


def in_own_mounts(script, *arguments):
    """Run a shell script that may mount things, unseen by the rest of the machine."""
    unshare = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    return subprocess.run(
        [*unshare, "bash", "-euc", script, "-", *map(str, arguments)], capture_output=True, text=True, timeout=280
    )


@pytest.mark.slow
def test_a_really_full_disk(tmp_path, longer):
    (tmp_path / "disk").mkdir()
    done = in_own_mounts(
        """
        cd "$1"; workflow=$2; shift 2
        mount -t tmpfs -o size=300m none disk
        "$@" run "$workflow" -o disk/s.zarr & run=$!
        until ls disk/s.zarr/efficiency/c.* >/dev/null 2>&1; do sleep 0.05; done
        cat /dev/zero >disk/filler 2>/dev/null || true
        wait $run || echo "exit $?"
        rm disk/filler
        "$@" run "$workflow" -o disk/s.zarr >/dev/null
        cp -r disk/s.zarr .
        """,
        tmp_path,
        longer[0],
        *RADIOEFF,
    )
    assert done.stdout == "exit 1\n" and "No space left on device" in done.stderr and "Traceback" not in done.stderr
    assert_same_values(tmp_path / "s.zarr", longer[1])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins a process to a CPU")
def test_read_only_install_and_home_on_one_cpu(tmp_path, small_store):
    write_toml(tmp_path / "w.toml", small())
    done = in_own_mounts(
        """
        cd "$1"; mkdir home tmp
        for folder in "$2" home; do mount --bind "$folder" "$folder"; mount -o remount,ro,bind "$folder"; done
        cpu=$3; shift 3
        export HOME=$PWD/home TMPDIR=$PWD/tmp; unset XDG_CACHE_HOME NUMBA_CACHE_DIR
        taskset -c "$cpu" "$@" run w.toml -o s.zarr --workers 2
        "$@" report s.zarr
        """,
        tmp_path,
        ROOT / "radioeff",
        min(os.sched_getaffinity(0)),
        *RADIOEFF,
    )
    assert done.returncode == 0 and "Using 1 worker(s), not 2" in done.stderr, done.stderr
    assert list((tmp_path / "tmp").glob("radioeff-*/*/radioeff.engine.*"))
    assert_same_values(tmp_path / "s.zarr", small_store)


def test_a_scheduler_that_is_not_there(cli, tmp_path):
    assert cli("run", "tunka-rex", "-o", "s.zarr", "--scheduler", "nonsense://127.0.0.1:1").code == 2
    assert not list(tmp_path.iterdir())


def test_a_dead_worker_may_be_polled_again_while_the_scheduler_still_lists_it(tmp_path):
    launcher = LocalLauncher("tcp://127.0.0.1:0")
    job_id = launcher.start("worker1", tmp_path / "worker1.log")
    psutil.Process(int(job_id)).kill()
    wait_until(lambda: not launcher.states([job_id]))
    assert launcher.states([job_id]) == {}
