"""How far a store has come, what has become of the jobs that were last submitted for it, and what to do next.

A submission has a job array, which computes the missing chunks, and one job that then reduces them to apertures. On
HTCondor that job is one of the array, and both have the same id.
"""

import json
import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from radioeff.cube.job_files import FINISHED
from radioeff.errors import RunError, short_list, warnings_in
from radioeff.formats.text import PathLike, write_text
from radioeff.hpc import slurm
from radioeff.hpc.other_queues import listed_states
from radioeff.hpc.queue import JobState, log_tail, log_text, retry
from radioeff.progress import HasSummary, Summary
from radioeff.store.existing import Store
from radioeff.store.files import HOW_TO_REPAIR

_PATIENCE_S = 5.0  # short, since radioeff status should answer quickly
_MOST_FILES_LISTED = 20


class Submitted(NamedTuple):
    """The ids of one submission's jobs, and the folder of their logs."""

    array_job: str  # empty where there is none
    reduce_job: str
    logs: str
    submitted_on: str = ""  # the cluster that sbatch was called on, or the host that condor_submit was
    system: str = "slurm"
    schedd_options: Sequence[str] = ()  # those that direct condor_q to the queue of these jobs

    def states(self) -> dict[str, JobState]:
        """Return the states of the jobs that have not ended, the array's first. Raise RunError if that fails."""
        ids = [job for job in (self.array_job, self.reduce_job) if job]
        if self.system == "slurm":
            states = retry(lambda: slurm.anyones_states(ids, Path(self.logs)), _PATIENCE_S)
        else:
            states = retry(lambda: listed_states(self.system, ids, self.schedd_options), _PATIENCE_S)
        return {job: states[job] for job in ids if job in states}


def _record_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.jobs") / "last-submission.json"


def remember(store: Path, submitted: Submitted) -> None:
    """Write the record of a submission beside the store."""
    _record_path(store).parent.mkdir(exist_ok=True)
    write_text(_record_path(store), json.dumps(submitted._asdict()))


def last_submission(store: Path) -> Submitted | None:
    """Return the store's last submission, or None if there is no readable record."""
    try:
        return Submitted(**json.loads(_record_path(store).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def in_words(job: str) -> str:
    """Return a job's id as messages show it: `123`, or `123 on name` for another cluster."""
    number, cluster = slurm.number_and_cluster(job)
    return f"{number} on {cluster}" if cluster else number


def account_of_jobs(store: Path) -> str:
    """Return a report on the store's last jobs for the user, or an empty string if there is nothing to report."""
    last = last_submission(store)
    if last is None:
        return ""
    unknown = f"The last submission's logs are in {last.logs}. If its jobs have ended: {HOW_TO_REPAIR}"
    try:
        states = last.states()
    except RunError as error:
        return f"The batch system cannot be asked. {error}\n{unknown}"
    for job, state in states.items():
        return f"Job {in_words(job)} " + {
            "running": "is running.",
            "queued": f"is waiting in the queue ({state.reason}).",
            "stuck": f"will not start: {state.reason}. Cancel it, correct the profile and submit again.",
        }.get(state.phase, f"is waiting in the queue, and may need help: {state.reason}.")
    logs = [*sorted(Path(last.logs).glob("compute-*.log")), Path(last.logs, "reduce.log")]
    if FINISHED in (log_text(logs[-1]) or ""):
        return ""  # the jobs succeeded, so any damage to the store came later
    if reason := _why_unseen(last, store):
        return f"{reason} {unknown}"
    failed = next(log for log in logs if FINISHED not in (log_text(log) or ""))
    tail = log_tail(failed) if last.reduce_job or failed != logs[-1] else ""
    return f"The submitted jobs have ended. Submit again to finish what is missing.{tail}"


def _why_unseen(last: Submitted, store: Path) -> str:
    """Return why the batch system might not list these jobs although they exist, or an empty string."""
    if last.system == "htcondor":  # each login node may have a queue of its own
        is_same_queue = last.schedd_options or last.submitted_on == socket.gethostname()
        return "" if is_same_queue else f"The jobs were submitted on {last.submitted_on}, and may show only there."
    cluster = slurm.number_and_cluster(last.array_job or last.reduce_job)[1]
    site = slurm.configuration(cluster)
    if not cluster and last.submitted_on and site.get("ClusterName", last.submitted_on) != last.submitted_on:
        return f"The jobs were submitted on the cluster {last.submitted_on}, and cannot be seen from here."
    if _record_path(store).stat().st_uid != os.getuid() and "jobs" in site.get("PrivateData", ""):
        return "The jobs are another user's, which this cluster hides."
    return ""


@dataclass(frozen=True, repr=False)
class Status(HasSummary):
    """The progress of a store, counted in chunks.

    `reduced` says whether its apertures have been written. `advice` says what to do next, and is empty if nothing is
    needed.
    """

    chunks: int
    done: int
    missing: int
    empty: tuple[str, ...]  # files, relative to the store
    damaged: tuple[str, ...]
    reduced: bool
    advice: str
    warnings: tuple[str, ...] = ()

    @property
    def finished(self) -> bool:
        return self.done == self.chunks and self.reduced and not self.damaged

    def _summary(self) -> Summary:
        facts = {
            "chunks": f"{self.done} of {self.chunks} done ({100 * self.done // self.chunks}%), {self.missing} missing"
        }
        for fault, files in (("empty", self.empty), ("damaged", self.damaged)):
            if files:
                facts[fault] = short_list(files, _MOST_FILES_LISTED)
        facts |= {"reductions": "done" if self.reduced else "not done", "state": self.advice or "Finished."}
        return facts | ({"warnings": "\n".join(self.warnings)} if self.warnings else {})


def status(store: PathLike, *, verify: bool = False) -> Status:
    """Report how far a store has come. The workflow file is not needed.

    Parameters
    ----------
    store : path
        The folder that `run` or `submit` wrote.
    verify : bool
        Also read every chunk against its checksum.

    Returns
    -------
    Status
        Counts of chunks, and damaged files. For an unfinished store that was submitted, `advice` adds what the
        batch system and the logs say.
    """
    opened = Store(store)
    survey = opened.survey(verify=verify)
    damaged = (*survey.damaged, *opened.faults_in_labels(), *opened.faults_in_reductions())
    # Several files can belong to one chunk.
    bad_chunks = {(_part_of(opened, name), Path(name).name) for name in (*survey.empty, *survey.damaged)}
    reduced = opened.is_reduced and not survey.remaining
    advice = "" if reduced and not damaged else account_of_jobs(opened.path) or HOW_TO_REPAIR
    done = survey.total - survey.remaining
    missing, warnings = survey.remaining - len(bad_chunks), tuple(warnings_in(opened.attributes))
    return Status(survey.total, done, missing, tuple(survey.empty), damaged, reduced, advice, warnings)


def _part_of(store: Store, file: str) -> int:
    """Return the index of the part (nominal or varied) to which a chunk file belongs."""
    return next(number for number, part in enumerate(store.parts) if Path(file).parent.name in part.variables)
