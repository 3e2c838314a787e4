"""Submit, list and cancel jobs on PBS, SGE, LSF and HTCondor.

The formats of the listings, and the codes for a job's state, are those in each system's manual.
"""

import getpass
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from radioeff.errors import RunError
from radioeff.hpc.queue import JobState, NoAnswerError, Queue, best_states, call
from radioeff.progress import notice


class _System(NamedTuple):
    """Regular expressions that read one batch system's answers.

    The last four match codes for a job's state. A code that matches none of them means an ordinary wait.
    """

    submitted: str  # finds the job's id in the answer to a submission
    row: str  # finds the id, the state and perhaps a reason in a line of the listing
    running: str
    held: str  # until someone, or the site's policy, releases it
    stuck: str  # it will never start
    ended: str


_SYSTEMS = {
    "pbs": _System(r"(?m)^(\d+)(?:\.\S+)?\s*$", r"(\d+)\S*\s.*\s([A-Z])\s+\S+()", "[REB]", "H", "", "[CFX]"),
    "sge": _System(
        r"(?m)^(?:Your job )?(\d+)\b",
        r"(\d+)\s.*?\s([dEhqrRsStTwPNz]+)\s+\d+[/-]\d+[/-]\d+.*()",
        "d.*|h?R?[rt]",
        "hR?[qw]+",
        "E.*",
        "z",
    ),
    "lsf": _System(r"Job <(\d+)>", r"(\d+)\s+([A-Z]+)()", "RUN", "[PU]SUSP", "", "DONE|EXIT|ZOMBI"),
    "htcondor": _System(
        r"submitted to cluster (\d+)", r"(\d+)\.\d+\s+(\d)\s*(?:undefined)?(.*)", "[26]", "5", "", "[34]"
    ),
}


def job_id(name: str, answer: str) -> str:
    """Return the job's id in the named system's answer to a submission."""
    if not (found := re.search(_SYSTEMS[name].submitted, answer)):
        raise RunError(f"The submission gave no job id, but: {answer.strip()}")
    return found[1]


def listed_states(name: str, ids: Sequence[str], schedd_options: Sequence[str]) -> dict[str, JobState]:
    """Return the states of those jobs that have not ended. `schedd_options` say which of HTCondor's queues to ask."""
    command = {
        "pbs": ["qstat"],
        "sge": ["qstat", "-s", "prs", "-u", getpass.getuser()],  # whatever the defaults in .sge_qstat
        "lsf": ["bjobs", "-a", "-noheader", "-o", "jobid stat"],
        "htcondor": ["condor_q", *schedd_options, *ids, "-af:j", "JobStatus", "HoldReason"],
    }[name]
    try:
        listing = call(command)
    except RunError as error:
        if re.search(r"No (\w+ )?job found", str(error)):  # which some versions of LSF count as a failure
            return {}
        raise
    system, rows = _SYSTEMS[name], []
    for line in listing.splitlines():
        row = re.fullmatch(system.row, line.strip())
        if row and row[1] in ids and not re.fullmatch(system.ended, state := row[2]):
            reason = f"state {state}{f': {row[3]}' if row[3] else ''}"
            if re.fullmatch(system.running, state):
                rows.append((row[1], JobState("running")))
            elif re.fullmatch(system.held, state):
                rows.append((row[1], JobState("doubtful", f"{reason}; it is held until it is released")))
            else:
                rows.append((row[1], JobState("stuck" if re.fullmatch(system.stuck, state) else "queued", reason)))
    return best_states(rows)


class OtherQueue(Queue):
    """The queue of a batch system other than Slurm."""

    def __init__(self, system: str, job: Any) -> None:
        """Take the commands that the site has configured from `job`, which may be any dask-jobqueue job."""
        self._name = system
        self._submit, self._cancel = shlex.split(job.submit_command), shlex.split(job.cancel_command)
        self._uses_stdin = bool(getattr(job, "use_stdin", False))

    def submit(self, script: Path) -> str:
        try:
            if self._uses_stdin:
                answer = call(self._submit, script.read_text(encoding="utf-8"))
            else:
                answer = call([*self._submit, str(script)])
        except NoAnswerError:
            notice(f"If {script.name} was accepted after all, its job will end by itself soon after it starts.")
            raise
        return job_id(self._name, answer)

    def states(self, ids: Sequence[str]) -> dict[str, JobState]:
        return listed_states(self._name, ids, self._cancel[1:])

    def cancel(self, ids: Sequence[str]) -> None:
        call([*self._cancel, *ids])
