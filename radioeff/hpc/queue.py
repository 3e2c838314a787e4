"""Call the commands of a batch system, whichever system it is, and read the logs of its jobs.

These commands fail now and then because the system is busy, and are then worth repeating. What they report of a job may
also be out of date.
"""

import os
import re
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from radioeff.errors import RunError
from radioeff.progress import notice

Answer = TypeVar("Answer")
PATIENCE_S = 120.0
FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 30.0
_COMMAND_TIMEOUT_S = 120
# The words with which batch systems report a temporary failure.
_BUSY = re.compile(
    r"(?i)timed? ?out|(unable to|cannot|can't|failed to) (contact|connect|fetch)|not responding|is down|temporar|"
    r"try again|zero bytes|connection (refused|reset)|communication\w* (\w+ )?(failure|error)|transport endpoint|"
    r"(standby|backup) mode|commlib|failed receiving|talking to database"
)
# These environment variables would filter a listing, keep a job from being cancelled,
# divert a log or make sbatch wait.
_MISLEADING_VARIABLES = re.compile(r"SQUEUE_.*|SCANCEL_.*|SBATCH_(OUTPUT|ERROR|WAIT|ARRAY_INX)")
_BEST_FIRST = ("running", "queued", "doubtful", "failed", "stuck")
_LOG_BYTES_READ = 20_000
_LONGEST_LOG_LINE = 300  # characters
# The frames of Python's and dask's tracebacks would crowd the causes out of a log's last lines.
_FRAMES = re.compile(r'(?m)^(Traceback.*|(Key|State|Task): .*|  File ".*(\n    .*)*)$')


class NoAnswerError(RunError):
    """The batch system was busy or unreachable. It may have done what was asked, and asking again may work."""


class JobState(NamedTuple):
    """The state of a job that has not ended, with the batch system's reason for it.

    A `queued` job only has to wait. A `doubtful` job may need someone to act before it starts. A `failed` job is held
    after a failed start, until someone releases it. A `stuck` job is certain never to start.
    """

    phase: Literal["running", "queued", "doubtful", "failed", "stuck"]
    reason: str = ""


def call(command: Sequence[str], stdin: str = "", folder: Path | None = None) -> str:
    """Run a batch system's command, here or in `folder`, and return its output.

    The command has its own process session, so that Ctrl-C cannot cut a submission short.
    """
    environment = {name: value for name, value in os.environ.items() if not _MISLEADING_VARIABLES.fullmatch(name)}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_TIMEOUT_S,
            start_new_session=True,
            env=environment,
            cwd=folder,
        )
    except FileNotFoundError:
        raise RunError(f"There is no {command[0]} here. Use the cluster's login node, or another profile.") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} gave no answer within two minutes.") from None
    if done.returncode:
        output = "\n".join(filter(None, (done.stderr.strip(), done.stdout.strip())))
        raise (NoAnswerError if _BUSY.search(output) else RunError)(f"{command[0]} failed: {output}")
    return done.stdout


def retry(ask: Callable[[], Answer], patience_s: float = PATIENCE_S) -> Answer:
    """Return the result of `ask`. While it gets no answer, repeat it with growing pauses for up to `patience_s`."""
    deadline, pause_s = time.monotonic() + patience_s, FIRST_PAUSE_S
    while True:
        try:
            return ask()
        except NoAnswerError as error:
            if time.monotonic() + pause_s > deadline:
                raise
            notice(f"{error} Trying again in {pause_s:g} s.")
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def rejection(error: RunError) -> RunError:
    """Return the error of a failed submission, with advice for the user."""
    if isinstance(error, NoAnswerError) or str(error).startswith("There is no"):
        return error
    return RunError(f"The batch system rejected the job. {error}\nCheck the profile; --dry-run shows the script.")


def best_states(rows: Iterable[tuple[str, JobState]]) -> dict[str, JobState]:
    """Return one state for each job id. A job array is listed in many rows, and gets the best of their states."""
    worst_first = sorted(rows, key=lambda row: -_BEST_FIRST.index(row[1].phase))
    return dict(worst_first)  # a job's last row wins


class Queue(ABC):
    """A batch system's queue. Each request is sent once, and raises NoAnswerError if it is worth repeating."""

    @abstractmethod
    def submit(self, script: Path) -> str:
        """Submit a job script and return the job's id."""

    @abstractmethod
    def states(self, ids: Sequence[str]) -> dict[str, JobState]:
        """Return the state of each job by its id. Jobs that have ended are left out."""

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None: ...

    def strays(self, known: Sequence[str]) -> list[str]:
        """Return the ids of our jobs besides the known ones. They come from submissions whose answer was lost."""
        return []

    def clear(self, ids: Sequence[str], keep: Sequence[str] = ()) -> None:
        """Cancel these jobs, and any unknown jobs of ours that are not in `keep`. Tell the user if that fails."""
        patience_s = PATIENCE_S / 4  # shorter than usual, since the user is waiting for the command to end
        try:
            if ids:
                retry(lambda: self.cancel(ids), patience_s)
        except RunError as error:
            notice(f"Jobs {', '.join(ids)} may still be queued: {error}")
        try:
            if strays := retry(lambda: self.strays([*ids, *keep]), patience_s):
                retry(lambda: self.cancel(strays), patience_s)
        except RunError as error:
            notice(f"A submission got no answer, and may have left a job in the queue: {error}")


def log_text(log: Path) -> str | None:
    """Return the end of a job's log, or None if there is no log that we can read."""
    try:
        with log.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _LOG_BYTES_READ, 0))
            return file.read().decode(errors="replace")
    except OSError:
        return None


def log_tail(log: Path, lines: int = 12) -> str:
    """Return a log's last lines, or the reason why there are none, as text to append to a message."""
    text = log_text(log)
    if text is None and not os.access(log if os.path.exists(log) else log.parent, os.R_OK) and log.parent.exists():
        return f"\nYou may not read the job's log, {log}."
    if text is None:
        return f"\nThe job wrote no log to {log}. Can the compute nodes see that folder?"
    last = [line[:_LONGEST_LOG_LINE] for line in _FRAMES.sub("", text).splitlines() if line.strip()][-lines:]
    return "\n  ".join([f"\nLast lines of {log}:", *last]) if last else f"\nThe job's log, {log}, is empty."
