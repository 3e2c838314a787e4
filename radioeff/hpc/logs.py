"""Read the end of a job's log, to quote it in an error message."""

import os
import re
from pathlib import Path

_BYTES_READ = 20_000
_LONGEST_LINE = 300  # characters
# The frames of Python's and dask's tracebacks would crowd the causes out of a log's last lines.
_FRAMES = re.compile(r'(?m)^(Traceback.*|(Key|State|Task): .*|  File ".*(\n    .*)*)$')


def log_text(log: Path) -> str | None:
    """Return the end of a job's log, or None if there is no log that we can read."""
    try:
        with log.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _BYTES_READ, 0))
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
    last = [line[:_LONGEST_LINE] for line in _FRAMES.sub("", text).splitlines() if line.strip()][-lines:]
    return "\n  ".join([f"\nLast lines of {log}:", *last]) if last else f"\nThe job's log, {log}, is empty."
