"""Job scripts of every batch system, without any of them."""

import re
import shlex
import subprocess

import dask.config
import pytest
from helpers import ROOT, write_toml

import radioeff
from radioeff import InputError
from radioeff.hpc.cluster import ComputeTarget
from radioeff.hpc.scripts import make_job

AWKWARD = "a b'\"; touch hacked; `touch hacked` $HOME %j"


@pytest.mark.parametrize(
    ("system", "lines"),
    [
        ("slurm", ["#SBATCH -t 00:30:00", "#SBATCH --cpus-per-task=1", "#SBATCH --mem=2G", "#SBATCH -o /"]),
        ("pbs", ["#PBS -l walltime=00:30:00", "#PBS -l select=1:ncpus=1", "#PBS -j oe"]),
        ("sge", ["#$ -l h_rt=00:30:00", "#$ -l m_mem_free=2G", "#$ -j y", "#$ -S /bin/bash"]),
        ("lsf", ["#BSUB -W 00:30", "#BSUB -M 2000", "#BSUB -o /"]),
        ("htcondor", ["MY.DaskWorkerCores = 1", "Error = /", "Queue"]),
    ],
)
def test_dry_run(cli, tmp_path, system, lines):
    done = cli("run", "tunka-rex", "-o", "s.zarr", "--cluster", system, "--dry-run")
    assert (
        done.out
        == cli("run", "tunka-rex", "-o", "s.zarr", "--cluster", ROOT / f"cluster/{system}.toml", "--dry-run").out
    )
    for line in (*lines, "tls://", "--tls-key", "--nthreads 1", "--dashboard-address 127.0.0.1:0"):
        assert line in done.out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("system", ["slurm", "pbs", "sge", "lsf"])
def test_awkward_names_reach_the_worker_as_they_are(tmp_path, system):
    python = tmp_path / AWKWARD / "python"
    python.parent.mkdir()
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    options = {
        "cores": 2,
        "memory": "1GB",
        "python": str(python),
        "job_name": AWKWARD,
        "local_directory": "$SCRATCH/a b",
        "death-timeout": 7,
    }
    profile = write_toml(tmp_path / "p.toml", {"system": system, "jobqueue": options})
    script = ComputeTarget.of(cluster=profile).job_script(tmp_path / AWKWARD)
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, cwd=tmp_path, env={"SCRATCH": "/s s"})
    arguments = done.stdout.splitlines()
    assert arguments[arguments.index("--tls-key") + 1] == f"{tmp_path / AWKWARD}.jobs/run-TIME/keys/key.pem"
    assert {"/s s/a b", "7"} <= set(arguments) and not (tmp_path / "hacked").exists()
    assert AWKWARD in shlex.split(script.splitlines()[2].partition(" ")[2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"waltime": "1"}, "Did you mean 'walltime'"),
        ({"queue": "a\nrm x"}, "line break"),
        ({"cores": 0}, "cores"),
        ({"protocol": "tcp://"}, "security = false"),
    ],
)
def test_bad_profiles(tmp_path, options, words):
    profile = write_toml(tmp_path / "p.toml", {"system": "slurm", "jobqueue": {"cores": 1, "memory": "1GB"} | options})
    with pytest.raises(InputError, match=words):
        radioeff.run("tunka-rex", tmp_path / "s.zarr", cluster=profile)
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize("system", ["slurm", "pbs", "sge", "lsf", "htcondor"])
def test_a_sites_log_directory_diverts_nothing(tmp_path, system):
    ComputeTarget.of(cluster=system).job_script(tmp_path)  # dask-jobqueue's import loads its defaults
    with dask.config.set({f"jobqueue.{system}.log-directory": str(tmp_path / "site")}):
        assert str(tmp_path / "site") not in ComputeTarget.of(cluster=system).job_script(tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


def test_a_profiles_own_shell_for_grid_engine_is_the_only_one(tmp_path):
    options = {"cores": 1, "memory": "1GB", "job_extra_directives": ["-S /usr/local/bin/bash"]}
    profile = write_toml(tmp_path / "p.toml", {"system": "sge", "jobqueue": options})
    script = ComputeTarget.of(cluster=profile).job_script(tmp_path / "s.zarr")
    assert re.findall(r"#\$ -S (.*)", script) == ["/usr/local/bin/bash"]


def test_an_htcondor_job_writes_its_log_without_streaming(tmp_path):
    options = {"cores": 1, "memory": "1GB", "disk": "1GB", "python": "echo", "job_script_prologue": ["echo early >&2"]}
    profile = write_toml(tmp_path / "p.toml", {"system": "htcondor", "jobqueue": options})
    log = tmp_path / f"{AWKWARD}.log"
    script = make_job(ComputeTarget.of(cluster=profile).profile, "worker", log).job_script()
    assert "stream_" not in script.lower() and f"= {log}\n" not in script

    # HTCondor's syntax for arguments doubles both kinds of quotation mark.
    command = re.search(r"""(?m)^Arguments = "-c '(.*)'"$""", script)[1].replace("''", "'").replace('""', '"')
    subprocess.run(["/bin/sh", "-c", command], cwd=tmp_path, check=True)
    assert log.read_text().startswith("early\n-m distributed.cli.dask_worker")
    assert not (tmp_path / "hacked").exists()
