"""The files that the jobs of `submit` start from: their scripts, and a frozen copy of the workflow.

Each job of an array calls `radioeff run --part K/N`, and a plain `radioeff run` follows. They get a copy of the loaded
workflow, since the user may edit its files while the jobs wait, or may have built it in Python.
"""

import pickle
import socket
import sys
from pathlib import Path

from radioeff.errors import InputError, RunError
from radioeff.hpc.scripts import Profile, job_prologue, make_job, python_command, quoted
from radioeff.store.existing import made_by_radioeff
from radioeff.version import __version__
from radioeff.workflow.resolved import Workflow

FROZEN_WORKFLOW = "submitted-workflow.pickle"
COMPUTE, REDUCE, DESCRIPTION = "compute.sh", "reduce.sh", "jobs.sub"
FINISHED = "This job is finished."  # radioeff status looks for this line in the logs
_SHEBANG = "#!/usr/bin/env bash"


def freeze(workflow: Workflow, folder: Path) -> None:
    """Write the copy of the workflow. Its first line is our version, since another one might misread the rest."""
    (folder / FROZEN_WORKFLOW).write_bytes(f"{__version__}\n".encode() + pickle.dumps(workflow))


def thaw(frozen: Path, store: Path) -> Workflow:
    """Return the workflow that `freeze` wrote, if this node has the same radioeff and sees the submitted store."""
    host = socket.gethostname()
    # Without this check, the job would make a store of its own on the node's disk.
    if not frozen.is_file() or not made_by_radioeff(store):
        raise RunError(
            f"{host} cannot see the store {store}, or {frozen.parent}. Put both on a file system that all nodes share."
        )
    version, _, pickled = frozen.read_bytes().partition(b"\n")
    if version != __version__.encode():
        raise RunError(
            f"{host} ({sys.executable}) has radioeff {__version__}, but version {version.decode()} "
            "submitted this job. Install the same version for both."
        )
    workflow: Workflow = pickle.loads(pickled)
    return workflow


def job_scripts(profile: Profile, store: Path, folder: Path, shares: int) -> dict[str, str]:
    """Return the files for the batch system, by their names in `folder`. Without shares, only the reduction is due."""
    write = _for_slurm if profile.system == "slurm" else _for_htcondor
    threads = make_job(profile, "", Path("log")).worker_cores
    files = f"{quoted(folder / FROZEN_WORKFLOW)} -o {quoted(store)}"
    return write(profile, f"{python_command(profile)} -m radioeff run {files} --threads {threads}", folder, shares)


def _for_slurm(profile: Profile, run: str, folder: Path, shares: int) -> dict[str, str]:
    """Return dask-jobqueue's scripts, with `run` in place of their last line, which would start a dask worker."""
    array = make_job(profile, "", folder / "compute.log", array_log=True)
    array.job_header += f"\n#SBATCH --array=0-{max(shares, 1) - 1}"
    last = make_job(profile, "", folder / "reduce.log")
    part = f"{run} --part $((SLURM_ARRAY_TASK_ID + 1))/{max(shares, 1)}"
    return {
        COMPUTE: _text(*array.job_script().splitlines()[:-1], *_reporting(part)),
        REDUCE: _text(*last.job_script().splitlines()[:-1], *_reporting(run)),
    }


def _for_htcondor(profile: Profile, run: str, folder: Path, shares: int) -> dict[str, str]:
    """Return the scripts and their job description, which must be submitted from `folder`.

    The description then holds none of the user's paths, in which HTCondor would expand macros. An HTCondor job cannot
    wait for others, so the one that finishes last goes on to reduce.
    """
    if "$$(" in str(folder):
        raise InputError(f"HTCondor would expand the $$( in {folder}. Rename the store or the log_directory.")
    here = quoted(folder)
    job = make_job(profile, "radioeff", Path("early"), array_log=True)
    commands = {"Executable": COMPUTE if shares else REDUCE, "Arguments": "$(Process)", "Log": "events.log"}
    # The prologue may rely on the folder that the user is in, where Slurm's jobs start.
    set_up = [f"cd {quoted(Path.cwd())}", *job_prologue(profile)]
    return {
        COMPUTE: _text(
            _SHEBANG,
            "job_index=$1",
            f'exec >>{here}/"compute-$job_index.log" 2>&1',
            *set_up,
            *_reporting(f"{run} --part $((job_index + 1))/{max(shares, 1)}"),
            f'touch {here}/"finished-$job_index"',
            f"set -- {here}/finished-*",
            f"if [ $# -eq {shares} ]; then exec {here}/{REDUCE}; fi",
        ),
        REDUCE: _text(_SHEBANG, f"exec >>{here}/reduce.log 2>&1", *set_up, *_reporting(run)),
        DESCRIPTION: _text(
            *(f"{key} = {value}" for key, value in (commands | job.job_header_dict).items()), f"Queue {max(shares, 1)}"
        ),
    }


def _reporting(command: str) -> list[str]:
    """Return the lines that run a command, and either end the job with its exit code or log its success."""
    return [f"{command} || exit", f"echo {quoted(FINISHED)}"]


def _text(*lines: str) -> str:
    return "".join(f"{line}\n" for line in lines)
