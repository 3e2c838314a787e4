"""What a user sees besides the results, in a terminal or a notebook: progress, notices and displays of objects."""

import contextlib
import html
import importlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import SupportsFloat, TypeVar

from radioeff.errors import printable

Item = TypeVar("Item")
_LOG_INTERVAL_S = 30.0
_NOTEBOOK_INTERVAL_S = 0.1  # Jupyter drops output that comes too fast
_RESERVE = 0.1  # of a job's work so far is taken to be left at least, since a further round may always come
_shown_now: list[str] = []  # the labels of the progress that is on display, for all threads


Summary = dict[str, str]  # from a label to its text, which may have several lines
_INDENT = 13  # characters in the column of labels


def notice(message: str) -> None:
    """Print a message for the user on stderr."""
    print(printable(message), file=sys.stderr, flush=True)


def explain_wait(message: str) -> None:
    """Print a message, but only to a user who is watching a progress."""
    if _shown_now:
        notice(message)


def duration(seconds: float) -> str:
    """Return a time as short text, such as "5 min", in the largest unit that it fills twice."""
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def rounded(value: SupportsFloat, digits: int = 3) -> str:
    """Return a number with so many significant digits, such as 12,300 or 0.0456."""
    return f"{float(f'{float(value):.{digits}g}'):,.10g}"


def size(count_bytes: float) -> str:
    """Return a number of bytes as short text, such as "1.5 GB"."""
    for unit, factor in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count_bytes >= factor:
            return f"{count_bytes / factor:,.1f} {unit}"
    return f"{count_bytes / 1e3:.0f} kB"


def tracked(items: Iterable[Item], total: int, what: str, shown: bool | None) -> Iterator[Item]:
    """Yield the items and show the progress: as a bar in a notebook or terminal, or as occasional lines in a log.

    `what` labels the progress. If `shown` is None, the progress appears only in a notebook.
    """
    pace = _Pace()
    with _display(what, total, shown) as show:
        for done, item in enumerate(items, 1):
            show(done, f"{done}/{total}{pace.after(done, total)}")
            yield item


class _Pace:
    """A clock that estimates how long the remaining work will take."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._first: tuple[float, float] | None = None  # the time and the work done, at the first call

    def after(self, done: float, total: float) -> str:
        """Return the end of a line of progress. Call it after every item, as it times the first."""
        now = time.monotonic()
        if done == total:
            return f" in {duration(now - self._start)}"
        if self._first is None:
            self._first = now, done  # queueing and compiling say nothing of the pace
            return ""
        first_s, first_done = self._first
        return f", about {duration((now - first_s) * (total - done) / (done - first_done))} left"


class Job:
    """The progress of work that comes in rounds, each of which decides the next. Work is in any one unit.

    The code that decides them tells its forecasts by `expect` and `followed_by`.
    """

    def __init__(self, show: Callable[[int, str], None]) -> None:
        self._show, self._pace, self._done, self._percent = show, _Pace(), 0.0, 0
        self.step_left, self.later_steps = 0.0, 0.0

    def advance(self, work: float, round_left: float) -> None:
        """Note that some work is done, and how much is left of its round."""
        self._done, self.step_left = self._done + work, max(self.step_left - work, round_left)
        total = self._done + max(self.step_left + self.later_steps, _RESERVE * self._done)
        self._percent = max(self._percent, int(100 * self._done / total))  # a bar should not go back
        self._show(self._percent, f"{self._percent} %{self._pace.after(self._done, total)}")

    def finish(self) -> None:
        self._show(100, f"100 %{self._pace.after(1, 1)}")


_JOB: ContextVar[Job | None] = ContextVar("job", default=None)


@contextlib.contextmanager
def one_job(what: str, shown: bool | None) -> Iterator[Job]:
    """Show one progress for all the work in a `with` block. The arguments are as for `tracked`."""
    with _display(what, 100, shown) as show:
        job = Job(show)
        token = _JOB.set(job)
        try:
            yield job
        finally:
            _JOB.reset(token)
        job.finish()


def expect(work: float) -> None:
    """Tell the running job, if there is one, how much work is left in its present step."""
    if job := _JOB.get():
        job.step_left = work


@contextlib.contextmanager
def followed_by(work: float) -> Iterator[None]:
    """Tell the running job, if there is one, how much work will follow the step in a `with` block."""
    job = _JOB.get() or Job(lambda *_: None)
    job.later_steps += work
    yield
    job.step_left, job.later_steps = work, job.later_steps - work


@contextlib.contextmanager
def _display(what: str, total: int, shown: bool | None) -> Iterator[Callable[[int, str], None]]:
    """Provide a function that shows how much of the total is done, with a text."""
    if not (_in_notebook() if shown is None else shown):
        yield lambda *_: None
        return
    with contextlib.ExitStack() as stack:
        _shown_now.append(what)
        stack.callback(_shown_now.remove, what)
        if _in_notebook():
            yield _at_most_every(_NOTEBOOK_INTERVAL_S, total, stack.enter_context(_notebook_bar(what, total)))
        elif sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            columns = "{task.description}", BarColumn(), "{task.fields[text]}"
            bar = stack.enter_context(Progress(*columns, console=Console(stderr=True), transient=True))
            task = bar.add_task(what, total=total, text="")
            yield lambda done, text: bar.update(task, completed=done, text=text)
        else:
            yield _at_most_every(_LOG_INTERVAL_S, total, lambda _, text: notice(f"{what}: {text}"))


def _at_most_every(interval_s: float, total: int, show: Callable[[int, str], None]) -> Callable[[int, str], None]:
    """Return `show` with the calls left out that come too soon. The end is always shown."""
    last_s = time.monotonic()

    def seldom(done: int, text: str) -> None:
        nonlocal last_s
        if done == total or (done > 1 and time.monotonic() - last_s > interval_s):
            last_s = time.monotonic()
            show(done, text)

    return seldom


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


@contextlib.contextmanager
def _notebook_bar(what: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """Provide a function that updates an HTML progress bar, which needs no widget extension."""
    last_done = 0

    def bar(text: str) -> dict[str, str]:
        line = f"{what}: {text}"
        return {"text/plain": line, "text/html": f'<progress value="{last_done}" max="{total}"></progress> {line}'}

    def show(done: int, text: str) -> None:
        nonlocal last_done
        last_done = done
        display.update(bar(text), raw=True)

    display = importlib.import_module("IPython.display").display(bar(f"0/{total}"), raw=True, display_id=True)
    try:
        yield show
    finally:
        if last_done < total:
            show(last_done, f"stopped at {last_done}/{total}")


class HasSummary:
    """A base class that shows an object as the labelled lines of its `_summary`.

    A dataclass that inherits from it needs repr=False, or its own __repr__ replaces this one.
    """

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = (f"{name + ':':<{_INDENT}}{text}" for name, text in self._summary().items())
        return printable("\n".join(line.replace("\n", "\n" + " " * _INDENT) for line in lines))

    def _repr_html_(self) -> str:
        style = 'style="text-align: left; vertical-align: top; white-space: pre-line"'
        rows = (
            f"<tr><th {style}>{name}</th><td {style}>{html.escape(printable(text))}</td></tr>"
            for name, text in self._summary().items()
        )
        # The classes keep a notebook from reading dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
