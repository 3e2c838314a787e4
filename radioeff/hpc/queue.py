"""What all batch systems share: their commands can fail in passing, and what they say of a job is a hint."""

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
_BUSY = re.compile(
    r"(?i)timed? ?out|(unable to|cannot|can't|failed to) (contact|connect|fetch)|not responding|is down|temporar|"
    r"try again|zero bytes|connection (refused|reset)|communication\w* (\w+ )?(failure|error)|transport endpoint|"
    r"(standby|backup) mode|commlib|failed receiving|talking to database"
)
# These would filter a listing, spare a job its cancellation, divert a log or make sbatch wait.
_MISLEADING_VARIABLES = re.compile(r"SQUEUE_.*|SCANCEL_.*|SBATCH_(OUTPUT|ERROR|WAIT|ARRAY_INX)")
_BEST_FIRST = ("running", "queued", "doubtful", "failed", "stuck")


class NoAnswerError(RunError):
    """The batch system was busy or away. It may have done what was asked, and asking again may work."""


class JobState(NamedTuple):
    """A `stuck` job is certain never to start. A `doubtful` one may need someone to act, and a `failed` one does."""

    phase: Literal["running", "queued", "doubtful", "failed", "stuck"]
    reason: str = ""


def call(command: Sequence[str], stdin: str = "") -> str:
    """A batch system's command. It has its own session, so Ctrl-C cannot cut a submission short."""
    environment = {name: value for name, value in os.environ.items() if not _MISLEADING_VARIABLES.fullmatch(name)}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
            start_new_session=True,
            env=environment,
        )
    except FileNotFoundError:
        raise RunError(f"There is no {command[0]} here. Use the cluster's login node, or another profile.") from None
    except subprocess.TimeoutExpired:
        raise NoAnswerError(f"{command[0]} gave no answer within two minutes.") from None
    if done.returncode:
        said = "\n".join(filter(None, (done.stderr.strip(), done.stdout.strip())))
        raise (NoAnswerError if _BUSY.search(said) else RunError)(f"{command[0]} failed: {said}")
    return done.stdout


def retry(ask: Callable[[], Answer], patience_s: float = PATIENCE_S) -> Answer:
    deadline, pause_s = time.monotonic() + patience_s, FIRST_PAUSE_S
    while True:
        try:
            return ask()
        except NoAnswerError as error:
            if time.monotonic() + pause_s > deadline:
                raise
            notice(f"{error} Trying again in {pause_s:g} s.")
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 30.0)


def rejection(error: RunError) -> RunError:
    """A failed submission, in words for the user."""
    if isinstance(error, NoAnswerError) or str(error).startswith("There is no"):
        return error
    return RunError(f"The batch system rejected the job. {error}\nCheck the profile; --dry-run shows the script.")


def best_states(rows: Iterable[tuple[str, JobState]]) -> dict[str, JobState]:
    """An array has many rows, and is as well off as the best of them."""
    return dict(sorted(rows, key=lambda row: -_BEST_FIRST.index(row[1].phase)))


class Queue(ABC):
    """Each call asks once, and raises NoAnswerError where it is worth repeating."""

    @abstractmethod
    def submit(self, script: Path) -> str:
        """Returns the job's id."""

    @abstractmethod
    def states(self, ids: Sequence[str]) -> dict[str, JobState]:
        """Jobs that have ended are left out."""

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None: ...

    def strays(self, known: Sequence[str]) -> list[str]:
        """Jobs besides the known ones, from submissions whose answer was lost."""
        return []

    def clear(self, ids: Sequence[str], keep: Sequence[str] = ()) -> None:
        """Cancel these jobs and any strays, and say so if that fails."""
        try:
            if ids:
                retry(lambda: self.cancel(ids), PATIENCE_S / 4)
        except RunError as error:
            notice(f"Jobs {', '.join(ids)} may still be queued: {error}")
        try:
            if strays := retry(lambda: self.strays([*ids, *keep]), PATIENCE_S / 4):
                retry(lambda: self.cancel(strays), PATIENCE_S / 4)
        except RunError as error:
            notice(f"A submission got no answer, and may have left a job in the queue: {error}")
