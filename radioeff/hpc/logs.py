"""The end of a job's log, for messages."""

import os
import re
from pathlib import Path

# The frames of Python's and dask's tracebacks would crowd the causes out of a log's last lines.
_FRAMES = re.compile(r'(?m)^(Traceback.*|(Key|State|Task): .*|  File ".*(\n    .*)*)$')


def log_text(log: Path) -> str | None:
    """The end of a job's log, if it wrote one."""
    try:
        with log.open("rb") as file:
            file.seek(max(file.seek(0, 2) - 20_000, 0))
            return file.read().decode(errors="replace")
    except OSError:
        return None


def log_tail(log: Path, lines: int = 12) -> str:
    text = log_text(log)
    if text is None and not os.access(log if os.path.exists(log) else log.parent, os.R_OK) and log.parent.exists():
        return f"\nYou may not read the job's log, {log}."
    if text is None:
        return f"\nThe job wrote no log to {log}. Can the compute nodes see that folder?"
    last = [line[:300] for line in _FRAMES.sub("", text).splitlines() if line.strip()][-lines:]
    return "\n  ".join([f"\nLast lines of {log}:", *last]) if last else f"\nThe job's log, {log}, is empty."
