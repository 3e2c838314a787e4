"""Slurm. A job's id is as sbatch gives it: 123, or 123;name on another cluster."""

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
# Of several partitions, Slurm gives the reason for whichever it tried last.
_NEVER_IN_ONE_PARTITION = re.compile(
    r"Partition(TimeLimit|Config)|MaxMemPerLimit|(QOS|Assoc)Max\w*Per(Job|Node)(Limit)?|QOSMin\w+|"
    "BadConstraints|(Account|QOS)NotAllowed"
)
_HELD_AFTER_FAILURE = re.compile("(?i)launch.?fail|retrieval failed|JobHoldMaxRequeue|SPECIAL_EXIT")
_HELD = re.compile("(?i)held|_HOLD|ReservationDeleted")
# These also come from nodes that are down, or from a budget that is renewed.
_MAYBE_NEVER = re.compile(r"Partition(NodeLimit|Down|Inactive)|(QOS|Assoc)Grp(\w*(?<!Run)Minutes|Wall)(Limit)?")


class _Row(NamedTuple):
    job: str
    state: JobState | None
    script: str


def state_of(state: str, partitions: str, reason: str) -> JobState | None:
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
    number, _, cluster = job.partition(";")
    return number, cluster


def on_cluster(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def clusters_asked_for(script: str) -> str:
    stated = re.findall(r"(?m)^#SBATCH\b.*?\s(?:-M\s*|--clusters?[=\s]+)[\"']?([\w.,-]+)", script)
    return os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or (stated[-1] if stated else "")


def configuration(cluster: str = "") -> dict[str, str]:
    """Empty if Slurm does not say."""
    with contextlib.suppress(RunError):
        return dict(re.findall(r"(?m)^(\w+) +=[ \t]*(.*)$", call(["scontrol", *on_cluster(cluster), "show", "config"])))
    return {}


def largest_array(cluster: str) -> int | None:
    site = configuration(cluster)
    limits = [site.get("MaxArraySize", ""), *re.findall(r"max_array_tasks=(\d+)", site.get("SchedulerParameters", ""))]
    return min((int(limit) for limit in limits if limit.isdecimal()), default=None)


def _listing(cluster: str, *selection: str) -> Iterator[_Row]:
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
            number, state, partitions, reason, script = [*line.split("|", 4), "", "", ""][:5]
            yield _Row(f"{number};{cluster}" if cluster else number, state_of(state, partitions, reason), script)


def _by_cluster(ids: Sequence[str]) -> dict[str, list[str]]:
    numbers = defaultdict(list)
    for number, cluster in map(number_and_cluster, ids):
        numbers[cluster].append(number)
    return numbers


def anyones_states(ids: Sequence[str], folder: Path) -> dict[str, JobState]:
    """Of jobs whose scripts are in `folder`, whoever submitted them. An id alone may be another job's by now."""
    rows = [row for c, numbers in _by_cluster(ids).items() for row in _listing(c, f"--jobs={','.join(numbers)}")]
    own = (row for row in rows if row.job in ids and (not row.script.startswith("/") or folder.name in row.script))
    return best_states((row.job, row.state) for row in own if row.state)


class SlurmQueue(Queue):
    """A job is known by its script's path, so one whose id was lost is found rather than submitted twice."""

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
        cluster = clusters_asked_for(script.read_text(encoding="utf-8"))
        return [row for row in _listing(cluster, "--me", "--states=all") if row.script == str(script)]
