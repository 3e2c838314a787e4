"""Progress and notices, on stderr or in a notebook."""

import importlib
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from radioeff.errors import printable

Item = TypeVar("Item")
_LOG_INTERVAL_S = 10.0
_NOTEBOOK_INTERVAL_S = 0.1  # Jupyter drops output that comes too fast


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


def tracked(items: Iterable[Item], total: int, what: str, shown: bool | None) -> Iterator[Item]:
    """Pass items on, with a bar in a notebook or a terminal, and an occasional line in a log.

    Where `shown` is None, only a notebook shows it.
    """
    if shown is not False and _in_notebook():
        yield from _with_notebook_bar(items, total, what)
    elif not shown:
        yield from items
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, what, total, console=Console(stderr=True), transient=True)
    else:
        notice(f"{what}: 0/{total}")
        pace, last = _Pace(what, total), time.monotonic()
        for done, item in enumerate(items, 1):
            words = pace.after(done)
            if done == total or (done > 1 and (time.monotonic() - last > _LOG_INTERVAL_S or done == total // 2)):
                last = time.monotonic()
                notice(words)
            yield item


class _Pace:
    def __init__(self, what: str, total: int) -> None:
        self._what, self._total = what, total
        self._start = self._first = time.monotonic()

    def after(self, done: int) -> str:
        now, words = time.monotonic(), f"{self._what}: {done}/{self._total}"
        if done == self._total:
            return f"{words} in {duration(now - self._start)}"
        if done <= 1:
            self._first = now  # queueing and compiling say nothing of the pace
            return words
        return f"{words}, about {duration((now - self._first) * (self._total - done) / (done - 1))} left"


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


def _with_notebook_bar(items: Iterable[Item], total: int, what: str) -> Iterator[Item]:
    """The browser's own bar, which needs no widget extension."""

    def bar(done: int, words: str) -> dict[str, str]:
        return {"text/plain": words, "text/html": f'<progress value="{done}" max="{total}"></progress> {words}'}

    pace, last, done = _Pace(what, total), time.monotonic(), 0
    place = importlib.import_module("IPython.display").display(bar(0, pace.after(0)), raw=True, display_id=True)
    try:
        for done, item in enumerate(items, 1):
            words = pace.after(done)
            if done == total or time.monotonic() - last > _NOTEBOOK_INTERVAL_S:
                last = time.monotonic()
                place.update(bar(done, words), raw=True)
            yield item
    finally:
        if done < total:
            place.update(bar(done, f"{what}: stopped at {done}/{total}"), raw=True)
