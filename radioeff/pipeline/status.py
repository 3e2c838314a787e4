"""How far a store has come, and what to do next."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from radioeff.cube.store import MEND, Store
from radioeff.errors import RunError, warnings_in
from radioeff.formats.text import PathLike
from radioeff.hpc.logs import log_tail, log_text
from radioeff.hpc.queue import job_states
from radioeff.pipeline.batch_job import FINISHED


@dataclass(frozen=True)
class Status:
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


class _Submitted(NamedTuple):
    array_job: str
    reduce_job: str
    logs: str


def status(store: PathLike, *, verify: bool = False) -> Status:
    """Progress, from the store alone.

    Parameters
    ----------
    store : path
        The folder that `run` or `submit` wrote.
    verify : bool
        Also read every chunk against its checksum.

    Returns
    -------
    Status
        Counts of chunks, and damaged files. For an unfinished store that was submitted, `advice` adds what Slurm
        and the logs say.
    """
    opened = Store(store)
    survey = opened.survey(verify=verify)
    damaged = (*survey.damaged, *opened.faults_in_labels(), *opened.faults_in_reductions())
    # Several files can belong to one chunk.
    spoilt = {(_part_of(opened, name), Path(name).name) for name in (*survey.empty, *survey.damaged)}
    reduced = opened.is_reduced and not survey.remaining
    advice = "" if reduced and not damaged else _account_of_jobs(opened.path) or MEND
    done = survey.total - survey.remaining
    missing, said = survey.remaining - len(spoilt), tuple(warnings_in(opened.attributes))
    return Status(survey.total, done, missing, tuple(survey.empty), damaged, reduced, advice, said)


def _part_of(store: Store, file: str) -> int:
    return next(number for number, part in enumerate(store.parts) if Path(file).parent.name in part.variables)


def submission_record(store: Path) -> Path:
    return store.with_name(f"{store.name}.jobs") / "last-submission.json"


def last_submission(store: Path) -> _Submitted | None:
    try:
        return _Submitted(**json.loads(submission_record(store).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def _account_of_jobs(store: Path) -> str:
    last = last_submission(store)
    if last is None:
        return ""
    try:
        states = job_states("slurm", [last.array_job, last.reduce_job])
    except RunError:
        return f"The last submission's logs are in {last.logs}. If its jobs have ended: {MEND}"
    for job, state in sorted(states.items(), key=lambda item: item[0] != last.array_job):
        if state.phase == "stuck":
            return f"Job {job} will not start: {state.reason}. Cancel it, mend the profile and submit again."
        return (
            f"Job {job} is running."
            if state.phase == "running"
            else f"Job {job} is waiting in the queue ({state.reason})."
        )
    logs = [*sorted(Path(last.logs).glob("compute-*.log")), Path(last.logs, "reduce.log")]
    if FINISHED in (log_text(logs[-1]) or ""):
        return ""  # what is wrong now happened later
    failed = next(log for log in logs if FINISHED not in (log_text(log) or ""))
    return f"The submitted jobs have ended. Submit again to finish what is missing.{log_tail(failed)}"
