"""Keeping a number of worker jobs alive, and saying why when that fails."""

import re
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radioeff.errors import RunError
from radioeff.hpc.logs import log_tail, log_text
from radioeff.hpc.queue import JobState, NoAnswerError
from radioeff.hpc.signals import uninterrupted
from radioeff.hpc.workers import DaskWorkers, Result
from radioeff.progress import notice

_ENDED = "ended"
_AFTER_REFUSAL_S = 60.0
_STOPPED_FROM_OUTSIDE = re.compile(r"CANCELLED AT|PREEMPT|TERM_OWNER|TERM_PREEMPT")
_GAVE_UP = re.compile(r"[Tt]imed? ?out|TimeoutError|Connection refused")
_NO_CONTACT = re.compile(f"{_GAVE_UP.pattern}|Waiting to connect")
_UNREACHABLE = (
    "Its workers did not reach the scheduler at {address}. Set [jobqueue] interface to a network that "
    "login and compute nodes share, or use radioeff submit, which needs none."
)


def _ended_by_itself(log: str) -> bool:
    """A log that breaks off among dask's ordinary lines is that of a killed worker."""
    if not log.strip() or _STOPPED_FROM_OUTSIDE.search(log):
        return False
    return " - INFO - " not in log.strip().splitlines()[-1] or "Traceback" in log or bool(_GAVE_UP.search(log))


class Launcher(ABC):
    """Starts and stops the jobs that run dask workers."""

    poll_s: float
    is_local = False

    @abstractmethod
    def start(self, name: str, log: Path) -> str:
        """Returns the job's id. Its workers' names must be `name`, or `name` with "-number" added."""

    @abstractmethod
    def states(self, ids: Sequence[str]) -> dict[str, JobState]:
        """Jobs that have ended are left out."""

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None: ...

    def close(self, ids: Sequence[str]) -> None:
        """Leave nothing behind."""
        self.cancel(ids)


@dataclass
class _Job:
    name: str
    log: Path
    connected: bool = False  # ever
    alone_since: float | None = None  # running, with no worker at the scheduler
    bad_looks: int = 0  # in a row, at which it was missing or stuck


class WorkerJobs(DaskWorkers):
    def __init__(
        self, client: Any, scheduler: Any, launcher: Launcher, jobs: int, logs: Path, start_timeout_s: float
    ) -> None:
        super().__init__(client)
        self._scheduler, self._launcher, self._size = scheduler, launcher, jobs
        self._logs, self._start_timeout_s = logs, start_timeout_s
        self._jobs: dict[str, _Job] = {}
        self._submitted = 0
        self._next_start = 0.0
        self._ended_in_vain = 0
        self._last_notice = ""
        self._answered = self._last_had_jobs = time.monotonic()

    def close(self) -> None:
        with uninterrupted():
            self._launcher.close(list(self._jobs))

    def _watch(self) -> None:
        workers = list(self._scheduler.workers.values())
        self._threads = max(sum(worker.nthreads for worker in workers), self._size)
        present = {str(worker.name).partition("-")[0] for worker in workers}
        for job in self._jobs.values():
            job.connected |= job.name in present
        if time.monotonic() < self._next_look:
            return
        if self._jobs:
            self._review(present)
        if time.monotonic() >= self._next_start or not self._jobs:
            self._top_up()
        self._next_look = time.monotonic() + self._launcher.poll_s

    def _top_up(self) -> None:
        """While other jobs work or wait, a refusal only costs their number."""
        try:
            while len(self._jobs) < self._size:
                name = f"worker{self._submitted + 1}"  # the same until it is accepted
                job = _Job(name, self._logs / f"{name}.log")
                with uninterrupted():
                    self._jobs[self._launcher.start(job.name, job.log)] = job
                self._submitted += 1
        except RunError as error:
            may_pass = isinstance(error, NoAnswerError)
            if not self._jobs and (not may_pass or time.monotonic() - self._last_had_jobs > self._start_timeout_s):
                raise
            self._next_start = time.monotonic() + (0.0 if may_pass else _AFTER_REFUSAL_S)
            self._tell(f"{error}\nGoing on with {len(self._jobs)} of {self._size} jobs, and trying again.")

    def _review(self, present: set[str]) -> None:
        now = self._last_had_jobs = time.monotonic()
        try:
            states = self._launcher.states(list(self._jobs))
            self._answered = now
        except RunError as error:
            if not (present or isinstance(error, NoAnswerError)) and now - self._answered > self._start_timeout_s:
                raise RunError(f"No worker has connected, and the batch system does not say why: {error}") from None
            self._tell(f"Cannot ask the batch system about the jobs: {error}")
            return
        for job_id, job in list(self._jobs.items()):
            self._judge(job_id, JobState("running") if job.name in present else states.get(job_id), present)
        stuck = [job_id for job_id, job in self._jobs.items() if job_id in states and job.bad_looks > 1]
        if stuck and len(stuck) == len(self._jobs):
            raise RunError(
                f"Job {stuck[0]} will not start: {states[stuck[0]].reason}. "
                "Check walltime, cores, memory and queue in the profile."
            )
        reasons = Counter(state for state in states.values() if state.phase in ("queued", "doubtful"))
        if reasons and not present:
            self._tell(
                "Waiting in the queue: " + ", ".join(f"{n} job(s) pending ({s.reason})" for s, n in reasons.items())
            )

    def _judge(self, job_id: str, state: JobState | None, present: set[str]) -> None:
        """A listing can lag or err, so bad news must come twice."""
        job, now = self._jobs[job_id], time.monotonic()
        job.bad_looks = job.bad_looks + 1 if state is None or state.phase == "stuck" else 0
        is_alone = state is not None and state.phase == "running" and job.name not in present
        job.alone_since = (job.alone_since or now) if is_alone else None
        if state is None and (job.bad_looks > 1 or self._launcher.is_local):
            self._replace(job_id, _ENDED, bool(present))
        elif state and state.phase == "failed":
            self._replace(job_id, f"was held ({state.reason.partition(';')[0]})", others_work=True)
        elif job.alone_since and now - job.alone_since > self._start_timeout_s:
            self._replace(job_id, f"ran for {self._start_timeout_s:g} s without a worker", bool(present))

    def _replace(self, job_id: str, fate: str, others_work: bool) -> None:
        with uninterrupted():
            self._launcher.cancel([job_id])  # also one that only seems to have ended
            job = self._jobs.pop(job_id)
        text = log_text(job.log)
        self._ended_in_vain += 1
        if not job.connected and not others_work and (fate != _ENDED or _ended_by_itself(text or "")):
            unreachable = fate != _ENDED or _NO_CONTACT.search(text or "")
            cause = _UNREACHABLE.format(address=self._scheduler.address) if unreachable else "It died at its start."
            raise RunError(f"Job {job_id} {fate}. {cause}{log_tail(job.log)}")
        if self._ended_in_vain > 2 * self._size + 2:
            raise RunError(
                f"{self._ended_in_vain} jobs in a row ended before a task was finished. "
                f"Check their walltime, memory and Python.{log_tail(job.log)}"
            )
        notice(f"Job {job_id} {fate}; starting another.")

    def _tell(self, message: str) -> None:
        if message != self._last_notice or time.monotonic() > self._next_notice:
            self._last_notice, self._next_notice = message, time.monotonic() + 60.0
            notice(message)

    def _result(self, future: Future[Result]) -> Result:
        self._ended_in_vain = 0
        return super()._result(future)

    def _log_tail(self) -> str:
        """Of a batch job in which a task failed. A local worker's log is gone with the run, and adds nothing."""
        logs = [job.log for job in self._jobs.values() if not self._launcher.is_local]
        return log_tail(max(logs, key=lambda log: "Compute Failed" in (log_text(log) or "")), 6) if logs else ""
