"""Progress and notices, on stderr."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from radioeff.errors import printable

Item = TypeVar("Item")
_LOG_INTERVAL_S = 10.0


def notice(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def size(count_bytes: float) -> str:
    for unit, factor in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count_bytes >= factor:
            return f"{count_bytes / factor:,.1f} {unit}"
    return f"{count_bytes / 1e3:.0f} kB"


def tracked(items: Iterable[Item], total: int, what: str, shown: bool) -> Iterator[Item]:
    """Pass items on, with a bar in a terminal and an occasional line in a log."""
    if not shown:
        yield from items
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, what, total, console=Console(stderr=True), transient=True)
    else:
        start = first = last = time.monotonic()
        notice(f"{what}: 0/{total}")
        for done, item in enumerate(items, 1):
            now = time.monotonic()
            if done == 1:
                first = now  # queueing and compiling say nothing of the pace
            if done == total:
                notice(f"{what}: {done}/{total} in {duration(now - start)}")
            elif done > 1 and (now - last > _LOG_INTERVAL_S or done == total // 2):
                last = now
                notice(f"{what}: {done}/{total}, about {duration((now - first) * (total - done) / (done - 1))} left")
            yield item
