"""Keeping a number of worker jobs alive, and saying why when that fails."""

import itertools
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
from radioeff.hpc.queue import JobState
from radioeff.hpc.signals import uninterrupted
from radioeff.hpc.workers import DaskWorkers, Result
from radioeff.progress import notice

_STOPPED_FROM_OUTSIDE = re.compile(r"CANCELLED AT|PREEMPT|TERM_OWNER|TERM_PREEMPT")
_NO_CONTACT = re.compile(r"[Tt]imed? ?out|TimeoutError|Connection refused|Waiting to connect")
_UNREACHABLE = (
    "Its workers did not reach the scheduler at {address}. Set [jobqueue] interface to a network that "
    "login and compute nodes share, or use radioeff submit, which needs none."
)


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


@dataclass
class _Job:
    name: str
    log: Path
    connected: bool = False  # ever
    alone_since: float | None = None  # running, with no worker at the scheduler


class Fleet(DaskWorkers):
    def __init__(
        self, client: Any, scheduler: Any, launcher: Launcher, jobs: int, logs: Path, start_timeout_s: float
    ) -> None:
        super().__init__(client)
        self._scheduler, self._launcher, self._size = scheduler, launcher, jobs
        self._logs, self._start_timeout_s = logs, start_timeout_s
        self._jobs: dict[str, _Job] = {}
        self._numbers = itertools.count(1)
        self._ended_in_vain = 0
        self._last_notice = ""
        self._answered = time.monotonic()

    def close(self) -> None:
        with uninterrupted():
            self._launcher.cancel(list(self._jobs))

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
        while len(self._jobs) < self._size:
            name = f"worker{next(self._numbers)}"
            job = _Job(name, self._logs / f"{name}.log")
            with uninterrupted():
                self._jobs[self._launcher.start(job.name, job.log)] = job
        self._next_look = time.monotonic() + self._launcher.poll_s

    def _review(self, present: set[str]) -> None:
        now = time.monotonic()
        try:
            states = self._launcher.states(list(self._jobs))
            self._answered = now
        except RunError as error:
            if not present and now - self._answered > self._start_timeout_s:
                raise RunError(f"No worker has connected, and the batch system does not say why: {error}") from None
            self._tell(f"Cannot ask the batch system about the jobs: {error}")
            return
        for job_id, job in list(self._jobs.items()):
            state = states.get(job_id)
            if job.name in present or (state and state.phase == "queued"):
                job.alone_since = None
            elif state is None:
                self._replace(job_id, "ended", others_work=bool(present))
            elif state.phase == "stuck":
                raise RunError(
                    f"Job {job_id} will not start: {state.reason}. "
                    "Check walltime, cores, memory and queue in the profile."
                )
            else:
                job.alone_since = job.alone_since or now
                if now - job.alone_since > self._start_timeout_s:
                    self._launcher.cancel([job_id])
                    self._replace(job_id, f"ran for {self._start_timeout_s:g} s without a worker", bool(present))
        reasons = Counter(state.reason for state in states.values() if state.phase == "queued")
        if reasons and not present:
            self._tell(
                "Waiting in the queue: " + ", ".join(f"{n} job(s) pending ({why})" for why, n in reasons.items())
            )

    def _replace(self, job_id: str, fate: str, others_work: bool) -> None:
        job = self._jobs.pop(job_id)
        text = log_text(job.log)
        self._ended_in_vain += 1
        by_itself = text is not None and not _STOPPED_FROM_OUTSIDE.search(text) and bool(text.strip())
        if not job.connected and not others_work and (fate != "ended" or by_itself):
            unreachable = fate != "ended" or _NO_CONTACT.search(text or "")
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
