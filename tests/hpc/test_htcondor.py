"""`submit` on HTCondor. There is no pool: the real condor_submit reads the description, and we start its jobs."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import assert_same_values, small, write_toml

import radioeff
from radioeff import InputError, RunError

AWKWARD = "a b'\"; `touch hacked` $HOME $(Process) #1,é"
CONDOR_SUBMIT = shutil.which("condor_submit")


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Put a shell script of that name first on the path. No test reaches a real pool."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def write(name, script):
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)

    write("condor_version", "true")
    write("condor_q", "true")
    write("condor_submit", "test -f jobs.sub && echo '2 job(s) submitted to cluster 42.'")
    return write


def profile(**options):
    options = {"cores": 2, "memory": "2GiB", "disk": "1GiB"} | options
    return write_toml(Path("p.toml"), {"system": "htcondor", "jobs": 2, "jobqueue": options})


@pytest.mark.skipif(not CONDOR_SUBMIT, reason="needs HTCondor's condor_submit, such as conda-forge's")
def test_condor_submit_reads_the_description_as_it_is_meant(command, tmp_path):
    dry_run = f'CONDOR_CONFIG=ONLY_ENV "{CONDOR_SUBMIT}" -dry-run ads "$@" 2>complaints'
    command("condor_submit", f"{dry_run} | sed s/dry-run/submitted/")
    cluster = profile(job_extra_directives={"+JobFlavour": '"espresso"'})
    folder = radioeff.submit(small(), tmp_path / AWKWARD, cluster=cluster).logs
    ads = (folder / "ads").read_text(encoding="utf-8")

    def values(name):
        return [json.loads(text) for text in re.findall(rf"(?m)^{name}=(.*)", ads)]

    assert (values("Iwd"), values("Cmd")) == ([str(folder)], [str(folder / "compute.sh")])
    assert (values("Args"), values("Err")) == (["0", "1"], ["early-0.err", "early-1.err"])
    assert (values("DaskWorkerCores"), values("DaskWorkerMemory"), values("JobFlavour")) == ([2], [2**31], ["espresso"])
    assert not (folder / "complaints").read_text()


def test_the_job_that_finishes_last_reduces(command, tmp_path):
    Path("python").write_text('#!/bin/sh\nprintf "%s\\n" "$@" "$PREPARED"; test ! -e fail\n')
    Path("python").chmod(0o755)
    store, cluster = tmp_path / AWKWARD, profile(python="./python", job_script_prologue=["export PREPARED=yes"])
    queued = radioeff.submit(small(), store, cluster=cluster)
    assert (queued.array_job, queued.reduce_job) == ("42", "42")

    def job(index):
        return subprocess.run([queued.logs / "compute.sh", str(index)], cwd="/", env={}).returncode

    assert (job(1), job(1)) == (0, 0)  # as after an eviction
    Path("fail").touch()
    assert job(0) == 1 and not (queued.logs / "reduce.log").exists()
    assert "compute-0.log" in radioeff.status(store).advice
    Path("fail").unlink()
    assert job(0) == 0
    run = f"-o\n{store}\n--threads\n2\n"
    assert f"{run}--part\n2/2\nyes\n" in (queued.logs / "compute-1.log").read_text(encoding="utf-8")
    assert f"{run}yes\n" in (queued.logs / "reduce.log").read_text(encoding="utf-8")
    assert not list(tmp_path.rglob("hacked"))


@pytest.mark.slow
def test_the_jobs_compute_the_workflow_as_it_was_submitted(command, cli, tmp_path, small_store):
    workflow, store = write_toml(tmp_path / "w.toml", small(trigger={"min_antennas": 9})), tmp_path / AWKWARD
    done = cli("submit", workflow, "-o", store, "--cluster", "htcondor", "--jobs", 1, "--set", "trigger.min_antennas=3")
    assert "Its last job reduces" in done.out, done.err
    workflow.unlink()
    subprocess.run([*tmp_path.glob("*.jobs/*/compute.sh"), "0"], check=True)
    assert_same_values(store, small_store)


def test_status_asks_the_queue_that_has_the_jobs(command):
    radioeff.submit(small(), "s.zarr", cluster=profile(cancel_command_extra=["-name", "far"]))
    command("condor_q", '[ "$1 $2 $3" = "-name far 42" ] && echo "42.1 5 Memory usage exceeded"')
    assert "Memory usage exceeded" in radioeff.status("s.zarr").advice


def test_refusals(command):
    with pytest.raises(InputError, match="would expand"):
        radioeff.submit(small(), "$$(OpSys).zarr", cluster="htcondor")
    command("condor_submit", "echo 'ERROR: no such accounting group' >&2; exit 1")
    with pytest.raises(RunError, match=r"rejected the job.*accounting group"):
        radioeff.submit(small(), "s.zarr", cluster="htcondor")
