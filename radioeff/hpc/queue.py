"""Asking a batch system what has become of jobs."""

import re
import subprocess
from collections.abc import Sequence
from typing import Literal, NamedTuple

from radioeff.errors import RunError

# Slurm accepts jobs that it will never start, and gives one of these reasons.
_HOPELESS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|Max\w*PerJob|BadConstraints|Invalid(Account|QOS)|"
    r"(Account|QOS)NotAllowed|launch failed|DependencyNeverSatisfied"
)


class JobState(NamedTuple):
    phase: Literal["queued", "running", "stuck"]
    reason: str = ""


def call(command: Sequence[str], script: str | None = None) -> str:
    """A batch system's command. It has its own session, so Ctrl-C cannot cut a submission short."""
    try:
        done = subprocess.run(
            command, input=script, capture_output=True, text=True, timeout=120, start_new_session=True
        )
    except FileNotFoundError:
        raise RunError(f"There is no {command[0]} here. Use the cluster's login node, or another profile.") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} gave no answer within two minutes. Is the batch system up?") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def job_states(system: str, ids: Sequence[str]) -> dict[str, JobState]:
    """The jobs among `ids` that have not ended. Raises RunError if the batch system does not say."""
    states: dict[str, JobState] = {}
    for job, state in _listing(system, ids):
        if job in ids and (job not in states or state.phase != "queued"):  # an array has many rows
            states[job] = state
    return states


def _listing(system: str, ids: Sequence[str]) -> list[tuple[str, JobState]]:
    rows: list[tuple[str, JobState]] = []
    if system == "slurm":
        # By user, since squeue fails when asked for one job that it has forgotten.
        for line in call(["squeue", "--me", "--all", "--noheader", "--format=%F|%T|%r"]).splitlines():
            job, state, reason = [*line.split("|", 2), "", ""][:3]
            if state in ("RUNNING", "COMPLETING"):
                rows.append((job, JobState("running")))
            else:
                rows.append((job, JobState("stuck" if _HOPELESS.search(reason) else "queued", reason)))
        return rows

    # command; column of the state; states that mean running, stuck, ended
    command, column, running, stuck, ended = {
        "pbs": (["qstat"], -2, "R|E", "H", "C|F"),
        "sge": (["qstat"], 4, r"[dR]?[rt]", r"E\w*", "z"),
        "lsf": (["bjobs", "-a", "-noheader", "-o", "jobid stat"], 1, "RUN", "PSUSP", "DONE|EXIT"),
        "htcondor": (["condor_q", "-af:j", "JobStatus"], 1, "2|6", "5", "3|4"),
    }[system]
    for words in map(str.split, call(command).splitlines()):
        if len(words) > max(column, 1 if column > 0 else 2) and not re.fullmatch(ended, state := words[column]):
            job = words[0] if words[0] in ids else words[0].partition(".")[0]
            if re.fullmatch(running, state):
                rows.append((job, JobState("running")))
            else:
                rows.append((job, JobState("stuck" if re.fullmatch(stuck, state) else "queued", f"state {state}")))
    return rows
