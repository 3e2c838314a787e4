"""Both routes on a real Slurm. scripts/slurm-local starts a throw-away one; see docs/development.md."""

import contextlib
import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
import xarray as xr
from helpers import ROOT, assert_same_values, chunk_files, command, require, small, start, wait_until, write_toml

import radioeff
from radioeff import RadioeffWarning

pytestmark = pytest.mark.slow
# Its chunks take long enough to interrupt. Many cores with few samples keep the reduction short.
SAMPLED = small(grid={"core_step_m": 60}, efficiency={"method": "sampled", "samples": 2000, "uncertainty": True})


def queue(*fields):
    return subprocess.run(
        ["squeue", "--noheader", "--array", "--format=%i", *fields], capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.fixture(autouse=True)
def slurm():
    # Asked for by name, so that these tests never cancel jobs on someone's real cluster.
    require(os.environ.get("RADIOEFF_TEST_SLURM") and shutil.which("sbatch"), "no test Slurm: see docs/development.md")
    yield
    if jobs := queue():
        subprocess.run(["scancel", *jobs], check=False)
        wait_until(lambda: not queue())


@pytest.fixture(scope="module")
def local(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("local")
    radioeff.run(SAMPLED, folder / "right.zarr", client)
    return write_toml(folder / "w.toml", SAMPLED), folder / "right.zarr"


def profile(tmp_path, jobs=2, start_timeout_s=100, **options):
    options = {"cores": 1, "memory": "1GB", "walltime": "00:10:00"} | options
    return write_toml(
        tmp_path / "p.toml", {"system": "slurm", "jobs": jobs, "start_timeout_s": start_timeout_s, "jobqueue": options}
    )


def block():
    """Take every CPU of the default partition, so that further jobs wait."""
    return subprocess.check_output(
        ["sbatch", "--parsable", "-c2", "-o/dev/null", "--wrap=sleep 100"], text=True
    ).strip()


def jobs_of(folder):
    """All that were ever submitted from there."""
    listing = subprocess.check_output(["squeue", "--noheader", "--states=all", "--format=%F %o"], text=True)
    return {line.split()[0] for line in listing.splitlines() if str(folder) in line}


@pytest.fixture
def wrap(tmp_path):
    """An environment in which Slurm's commands pass through scripts, where $real is the command itself."""

    def environment(**scripts):
        (tmp_path / "bin").mkdir()
        for name, script in scripts.items():
            head = f"#!/bin/bash\nreal={shutil.which(name)}\nonce() {{ mkdir {tmp_path}/bin/{name}-$1 2>/dev/null; }}"
            (tmp_path / "bin" / name).write_text(f"{head}\n{script}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        return os.environ | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}

    return environment


@pytest.fixture
def lose_a_node():
    """A function that kills node2's daemon and its job without warning. The node comes back after the test."""
    folder = Path(os.environ["SLURM_CONF"]).parent

    def lose():
        (job,) = wait_until(lambda: queue("--states=RUNNING", "--nodelist=node2"))
        lost.append(psutil.Process(int((folder / "node2.pid").read_text())))
        # The daemon of the job's step has left its parent, but holds a socket in the node's spool folder.
        for step in psutil.process_iter(["name"]):
            with contextlib.suppress(psutil.NoSuchProcess):
                sockets = step.net_connections("unix") if step.info["name"] == "slurmstepd" else []
                if any(one.laddr.startswith(str(folder / "spool-node2")) for one in sockets):
                    lost.extend([step, *step.children(recursive=True)])
        assert any("python" in process.name() for process in lost)
        for process in lost:
            process.kill()
        # Left alone, Slurm would notice after five minutes, and start the job again after two more.
        subprocess.run(["scontrol", "update", "NodeName=node2", "State=DOWN", "Reason=lost"], check=True)
        wait_until(lambda: job in queue("--states=PENDING"))
        subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now+3"], check=True)

    lost = []
    yield lose
    if lost:
        subprocess.run(["slurmd", "-c", "-N", "node2"], check=True)
        wait_until(lambda: not subprocess.check_output(["sinfo", "--noheader", "--states=down", "--format=%N"]).strip())


def test_run_over_tls_survives_a_cancelled_job_and_a_lost_node(tmp_path, local, lose_a_node):
    store, cluster = (
        tmp_path / 'it\'s a "$(store)" 100%j #1.zarr',
        profile(tmp_path, cores=2, processes=1, queue="both"),
    )
    run = start("run", local[0], "-o", store, "--cluster", cluster)

    def have_connected():
        return sum("Registered to" in log.read_text() for log in tmp_path.glob("*.jobs/*/*.log")) == 2

    wait_until(lambda: (chunk_files(store) and have_connected()) or run.poll() is not None)
    (key,) = tmp_path.glob("*.jobs/*/*/key.pem")
    assert (stat.S_IMODE(key.stat().st_mode), stat.S_IMODE(key.parent.stat().st_mode)) == (0o600, 0o700)
    (cancelled,) = queue("--nodelist=node1")
    lose_a_node()
    subprocess.run(["scancel", cancelled], check=True)
    _, err = run.communicate(timeout=200)
    assert run.returncode == 0 and "Traceback" not in err, err
    assert err.count("starting another") == 1, err  # Slurm itself requeues the lost node's job
    assert_same_values(store, local[1])
    assert "tls://" in next(tmp_path.glob("*.jobs/*/worker1.log")).read_text() and not key.exists()
    wait_until(lambda: not queue(), 20)


def test_submit_again_finishes_cancelled_jobs_although_a_node_is_lost(tmp_path, local, lose_a_node):
    store, cluster = tmp_path / 'it\'s a "$(store)" 100%j #1.zarr', profile(tmp_path, cores=2, queue="both")
    first = radioeff.submit(local[0], store, cluster=cluster, jobs=1)
    wait_until(lambda: chunk_files(store))
    assert "is running" in radioeff.status(store).advice
    subprocess.run(["scancel", first.reduce_job, first.array_job], check=True)
    wait_until(lambda: not queue())
    halfway = radioeff.status(store)
    assert 0 < halfway.done < halfway.chunks and "Submit again" in halfway.advice

    before = set(chunk_files(store))
    second = radioeff.submit(local[0], store, cluster=cluster, jobs=2)
    assert second.chunks == halfway.missing
    wait_until(lambda: len(set(chunk_files(store)) - before) > 5)
    lose_a_node()
    wait_until(lambda: not queue(), 200)
    assert_same_values(store, local[1])
    assert all("is done" in (second.logs / f"compute-{index}.log").read_text() for index in (0, 1))
    assert "computing" not in (second.logs / "reduce.log").read_text()
    assert "finished already" in command("submit", local[0], "-o", store).stdout and not queue()


@pytest.mark.parametrize("route", ["run", "submit"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"queue": "absent"}, "nvalid partition"),
        ({"walltime": "10:00:00"}, "start: Partition"),
        ({"queue": "small"}, "start: MaxMemPerLimit"),
    ],
)
def test_jobs_that_cannot_start(tmp_path, local, route, options, words):
    done = command(route, local[0], "-o", tmp_path / "s.zarr", "--cluster", profile(tmp_path, **options), timeout=60)
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr
    wait_until(lambda: not queue(), 20)


def other_version(tmp_path):
    shutil.copytree(ROOT / "radioeff", tmp_path / "old/radioeff")
    init = tmp_path / "old/radioeff/version.py"
    init.write_text(init.read_text().replace(f'"{radioeff.__version__}"', '"0.0.1"'))
    return {"job_script_prologue": [f"cd {tmp_path / 'old'}", f"export PYTHONPATH={tmp_path / 'old'}"]}


def hidden_store(tmp_path):
    """As on a node that does not share the store's folder."""
    hide = f'mount -t tmpfs none {tmp_path / "s.zarr"} && exec {sys.executable} "$@"'
    (tmp_path / "python").write_text(f"#!/bin/sh\nexec unshare --mount sh -c '{hide}' - \"$@\"\n")
    (tmp_path / "python").chmod(0o755)
    return {"python": str(tmp_path / "python")}


@pytest.mark.parametrize(
    ("make_options", "words"),
    [
        (lambda _: {"python": "/absent/python"}, "/absent/python"),
        (other_version, "radioeff 0.0.1"),
        (hidden_store, "cannot see the store"),
    ],
)
def test_failing_jobs_are_explained_with_their_log(tmp_path, local, make_options, words):
    store, cluster = tmp_path / "s.zarr", profile(tmp_path, jobs=1, **make_options(tmp_path))
    done = command("run", local[0], "-o", store, "--cluster", cluster, timeout=90)
    assert done.returncode == 1 and words in done.stderr and "Last lines of" in done.stderr, done.stderr
    radioeff.submit(local[0], store, cluster=cluster)
    wait_until(lambda: not queue())
    assert words in command("status", store).stdout


@pytest.mark.parametrize("options", [{"death_timeout": 3}, {"start_timeout_s": 4}])
def test_workers_that_cannot_reach_the_scheduler(tmp_path, local, options):
    with socket.socket() as closed:  # a port of our own on which nothing listens
        closed.bind(("127.0.0.1", 0))
        wrong = {"contact_address": f"tls://127.0.0.1:{closed.getsockname()[1]}"}
        done = command(
            "run",
            local[0],
            "-o",
            tmp_path / "s.zarr",
            "--cluster",
            profile(tmp_path, jobs=1, scheduler_options=wrong, **options),
            timeout=90,
        )
    assert done.returncode == 1 and "did not reach the scheduler" in done.stderr and "worker1.log" in done.stderr, (
        done.stderr
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_honest_wait_is_shown_and_an_interrupt_cancels_only_our_jobs(tmp_path, local, number):
    blocker = block()
    run = start(
        "run",
        local[0],
        "-o",
        tmp_path / "s.zarr",
        "--cluster",
        profile(tmp_path),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert any("Waiting in the queue" in line for line in run.stderr)
    run.send_signal(number)
    run.communicate(timeout=30)
    assert run.returncode == 1 and queue() == [blocker]
    assert radioeff.status(tmp_path / "s.zarr").done == 0


TIME_OUT = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"


@pytest.mark.parametrize("route", ["run", "submit"])
def test_time_outs_leave_neither_duplicates_nor_orphans(tmp_path, wrap, small_store, route):
    lost_then_refused = f"""
        [[ $* == *--test-only* ]] && exec $real "$@"
        once a && {{ $real "$@" >/dev/null; {TIME_OUT}; }}
        once b && {{ {TIME_OUT}; }}
        exec $real "$@"
    """
    busy = f'once a && {{ {TIME_OUT}; }}; once b || {{ once c && {{ {TIME_OUT}; }}; }}; exec $real "$@"'
    environment = wrap(sbatch=lost_then_refused, squeue=busy, scancel=busy)
    workflow = write_toml(tmp_path / "w.toml", small())
    done = command(route, workflow, "-o", tmp_path / "s.zarr", "--cluster", profile(tmp_path), env=environment)
    assert done.returncode == 0 and "timed out" in done.stderr, done.stderr
    wait_until(lambda: not queue(), 60)
    assert len(jobs_of(tmp_path)) <= 2
    assert_same_values(tmp_path / "s.zarr", small_store)


@pytest.mark.parametrize("route", ["run", "submit"])
def test_one_of_two_partitions_is_too_small(tmp_path, small_store, route):
    blockers, workflow = [block(), block()], write_toml(tmp_path / "w.toml", small())
    run = start(route, workflow, "-o", tmp_path / "s.zarr", "--cluster", profile(tmp_path, jobs=1, queue="small,debug"))
    wait_until(lambda: "MaxMemPerLimit" in queue("--format=%r"), 60)
    time.sleep(3)  # for two looks at the queue
    subprocess.run(["scancel", *blockers], check=True)
    _, err = run.communicate(timeout=100)
    assert run.returncode == 0, err
    wait_until(lambda: not queue(), 60)
    assert_same_values(tmp_path / "s.zarr", small_store)


def test_jobs_on_another_cluster(tmp_path, wrap, local):
    """This Slurm has no database, and so no --clusters. The scripts show its jobs only under that flag."""
    only_there = '[[ $* == *--clusters=far* ]] || exit 0; {} exec $real $(printf "%s\\n" "$@" | grep -v ^--clusters)'
    environment = wrap(
        sbatch='id=$($real $(printf "%s\\n" "$@" | grep -v ^--clusters)) && echo "$id;far"',
        squeue=only_there.format("echo 'CLUSTER: far';"),
        scancel=only_there.format(""),
    )
    blocker, arguments = block(), (local[0], "-o", tmp_path / "s.zarr", "--cluster", profile(tmp_path))
    run = start("run", *arguments, env=environment)
    assert any("Waiting in the queue" in line for line in run.stderr)
    run.terminate()
    run.communicate(timeout=30)
    assert queue() == [blocker] and len(jobs_of(tmp_path)) == 2
    assert "on far computes" in command("submit", *arguments, env=environment).stdout
    assert "on far is waiting" in command("status", tmp_path / "s.zarr", env=environment).stdout


def test_the_array_is_capped_and_status_ignores_the_users_filters(tmp_path, local, monkeypatch):
    block()
    few = radioeff.submit(small(), tmp_path / "few.zarr", cluster=profile(tmp_path), jobs=1500)
    with pytest.warns(RadioeffWarning, match="has 40 jobs"):
        many = radioeff.submit(
            small(output={"chunk_cells": 50}), tmp_path / "s.zarr", cluster=profile(tmp_path), jobs=1500
        )
    assert f"--array=0-{few.chunks - 1}\n" in few.scripts[0] and "--array=0-39" in many.scripts[0]
    subprocess.run(["scancel", many.reduce_job, many.array_job], check=True)
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "short")
        patch.setenv("SQUEUE_STATES", "all")
        assert "is waiting" in radioeff.status(tmp_path / "few.zarr").advice
        assert "have ended" in radioeff.status(tmp_path / "s.zarr").advice


def test_rate_gives_what_it_gives_on_this_machine(tmp_path, client):
    workflow = write_toml(tmp_path / "w.toml", small())
    arguments = ("rate", workflow, "--precision", 0.05, "--cluster", profile(tmp_path), "-o", tmp_path / "slurm.csv")
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert "tls://" in next(tmp_path.glob("rate.jobs/*/worker1.log")).read_text()
    wait_until(lambda: not queue(), 20)
    radioeff.export(radioeff.rate(workflow, client=client, precision=0.05), tmp_path / "here.csv")
    there, here = (pd.read_csv(tmp_path / name).select_dtypes("number") for name in ("slurm.csv", "here.csv"))
    assert here.filter(like="per_day").max(axis=None) > 0
    pd.testing.assert_frame_equal(there, here, check_exact=True)


def points_done(store):
    """The number of a scan's points in its store, which may be in the middle of being replaced."""
    try:
        return int(xr.load_dataset(store, engine="zarr", consolidated=False)["total_events_per_day"].count())
    except (OSError, KeyError, ValueError):
        return 0


def test_a_killed_scan_resumes_and_its_jobs_end_by_themselves(tmp_path, client):
    workflow, store, needed = write_toml(tmp_path / "w.toml", small()), tmp_path / "s.zarr", list(range(2, 22))
    vary = ("--vary", f"trigger.min_antennas={','.join(map(str, needed))}")
    arguments = ("scan", workflow, *vary, "--precision", 0.05, "-o", store, "--cluster", profile(tmp_path, jobs=1))
    first = start(*arguments)
    wait_until(lambda: points_done(store) or first.poll() is not None)
    first.kill()
    first.communicate(timeout=30)
    kept = points_done(store)
    assert 0 < kept < len(needed)
    wait_until(lambda: not queue(), 90)

    second = command(*arguments)
    assert second.returncode == 0 and f"Resuming: {kept} of {len(needed)}" in second.stderr, second.stderr
    wait_until(lambda: not queue(), 20)
    whole = radioeff.scan(workflow, {"trigger.min_antennas": needed}, client=client, precision=0.05)
    xr.testing.assert_equal(xr.load_dataset(store, engine="zarr", consolidated=False), whole)
