"""Submit, list and cancel jobs on Slurm, and interpret their states.

A job's id has the form that sbatch prints: `123`, or `123;name` for a job on another cluster of the same site. A
partition is Slurm's word for a queue. JobState in queue.py defines the states that we distinguish.
"""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from radioeff.errors import RunError
from radioeff.hpc.queue import JobState, NoAnswerError, Queue, best_states, call

# From squeue's manual and Slurm's list of reason codes.
_ENDED = re.compile("BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|REVOKED|TIMEOUT")
_RUNNING = re.compile("RUNNING|COMPLETING|RESIZING|SIGNALING|STAGE_OUT")
_NEVER = re.compile("Invalid(Account|QOS)|DependencyNeverSatisfied")
# For a job that may use several partitions, Slurm gives the reason of whichever it tried last.
_NEVER_IN_ONE_PARTITION = re.compile(
    r"Partition(TimeLimit|Config)|MaxMemPerLimit|(QOS|Assoc)Max\w*Per(Job|Node)(Limit)?|QOSMin\w+|"
    "BadConstraints|(Account|QOS)NotAllowed"
)
_HELD_AFTER_FAILURE = re.compile("(?i)launch.?fail|retrieval failed|JobHoldMaxRequeue|SPECIAL_EXIT")
_HELD = re.compile("(?i)held|_HOLD|ReservationDeleted")
# These also come from nodes that are down, or from a budget that is renewed.
_MAYBE_NEVER = re.compile(r"Partition(NodeLimit|Down|Inactive)|(QOS|Assoc)Grp(\w*(?<!Run)Minutes|Wall)(Limit)?")


class _Row(NamedTuple):
    """One line of squeue's listing: a job's id, its state (None if it has ended) and the path of its script."""

    job: str
    state: JobState | None
    script: str


def state_of(state: str, partitions: str, reason: str) -> JobState | None:
    """Translate Slurm's state and reason for a job into a JobState, or into None if the job has ended."""
    if _ENDED.fullmatch(state):
        return None
    if _RUNNING.fullmatch(state):
        return JobState("running")
    if _HELD_AFTER_FAILURE.search(f"{state} {reason}"):
        return JobState("failed", f"{reason}; scontrol release lets it try again")
    if _HELD.search(f"{state} {reason}"):
        return JobState("doubtful", f"{reason}; it is held until scontrol release")
    if state != "PENDING":
        return JobState("queued", state.casefold())
    if _NEVER.fullmatch(reason) or (_NEVER_IN_ONE_PARTITION.fullmatch(reason) and "," not in partitions):
        return JobState("stuck", reason)
    if _NEVER_IN_ONE_PARTITION.fullmatch(reason):
        return JobState("doubtful", f"{reason} in one of {partitions}; it starts only if another of them takes it")
    if _MAYBE_NEVER.fullmatch(reason):
        return JobState("doubtful", f"{reason}; waiting alone may not clear that")
    return JobState("queued", reason)


def number_and_cluster(job: str) -> tuple[str, str]:
    """Split a job's id into its number and its cluster's name, which is empty for this cluster."""
    number, _, cluster = job.partition(";")
    return number, cluster


def on_cluster(cluster: str) -> list[str]:
    """Return the options that direct a Slurm command to a cluster. An empty name means this cluster."""
    return [f"--clusters={cluster}"] if cluster else []


def _clusters_asked_for(script: str) -> str:
    """Return the clusters that the environment or a script's text sends a job to, or an empty string."""
    stated = re.findall(r"(?m)^#SBATCH\b.*?\s(?:-M\s*|--clusters?[=\s]+)[\"']?([\w.,-]+)", script)
    return os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or (stated[-1] if stated else "")


def configuration(cluster: str = "") -> dict[str, str]:
    """Return Slurm's settings by name, or an empty dictionary if Slurm does not answer."""
    with contextlib.suppress(RunError):
        return dict(re.findall(r"(?m)^(\w+) +=[ \t]*(.*)$", call(["scontrol", *on_cluster(cluster), "show", "config"])))
    return {}


def _listing(cluster: str, *selection: str) -> Iterator[_Row]:
    """Yield the jobs that squeue lists for the options in `selection`."""
    command = ["squeue", *on_cluster(cluster), *selection, "--all", "--noheader", "--format=%F|%T|%P|%r|%o"]
    try:
        lines = call(command).splitlines()
    except RunError as error:
        if "Invalid job id" not in str(error):  # its answer for one job that it has forgotten
            raise
        lines = []
    for line in lines:
        if line.startswith("CLUSTER: ") and cluster:
            cluster = line.split()[1]
        elif "|" in line:
            fields = line.split("|", 4)  # the script's path may itself hold a |
            number, state, partitions, reason, script = [*fields, "", "", ""][:5]  # missing fields are empty
            yield _Row(f"{number};{cluster}" if cluster else number, state_of(state, partitions, reason), script)


def _by_cluster(ids: Sequence[str]) -> dict[str, list[str]]:
    """Return the jobs' numbers, grouped by their cluster's name."""
    numbers = defaultdict(list)
    for number, cluster in map(number_and_cluster, ids):
        numbers[cluster].append(number)
    return numbers


def anyones_states(ids: Sequence[str], folder: Path) -> dict[str, JobState]:
    """Return the states of these jobs, whoever submitted them.

    Slurm reuses ids, so a job counts only if its script is in `folder`, or if squeue shows no path for it.
    """
    rows: list[_Row] = []
    for cluster, numbers in _by_cluster(ids).items():
        rows += _listing(cluster, f"--jobs={','.join(numbers)}")
    own = (row for row in rows if row.job in ids and (not row.script.startswith("/") or folder.name in row.script))
    return best_states((row.job, row.state) for row in own if row.state)


class SlurmQueue(Queue):
    """Slurm's queue.

    If the answer to a submission is lost, the job is looked up by its script's path, and not submitted twice.
    """

    def __init__(self) -> None:
        self._unanswered: set[Path] = set()

    def submit(self, script: Path, *flags: str) -> str:
        if script in self._unanswered and (found := self._jobs_of(script)):
            return found[0].job
        try:
            answer = call(["sbatch", "--parsable", *flags, str(script)])
            if ids := re.findall(r"(?m)^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", answer):
                return ";".join(filter(None, ids[-1]))
            raise NoAnswerError(f"sbatch gave no job id, but: {answer.strip()}")
        except NoAnswerError:
            self._unanswered.add(script)
            raise

    def states(self, ids: Sequence[str]) -> dict[str, JobState]:
        wanted = set(ids)
        rows = [row for cluster in _by_cluster(ids) for row in _listing(cluster, "--me")]
        return best_states((row.job, row.state) for row in rows if row.job in wanted and row.state)

    def cancel(self, ids: Sequence[str]) -> None:
        for cluster, numbers in _by_cluster(ids).items():
            call(["scancel", *on_cluster(cluster), *numbers])

    def strays(self, known: Sequence[str]) -> list[str]:
        rows = [row for script in self._unanswered for row in self._jobs_of(script)]
        return sorted({row.job for row in rows if row.state} - set(known))

    def _jobs_of(self, script: Path) -> list[_Row]:
        """Return the user's jobs that run this script, including those that have ended."""
        cluster = _clusters_asked_for(script.read_text(encoding="utf-8"))
        return [row for row in _listing(cluster, "--me", "--states=all") if row.script == str(script)]
