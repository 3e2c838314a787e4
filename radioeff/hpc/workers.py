"""Running many tasks with only a few under way at a time, on threads or on any dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import functools
import itertools
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from radioeff.errors import InputError, RunError
from radioeff.progress import notice
from radioeff.version import __version__

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_ITEMS_PER_TASK = 64
_SHORTEST_TASK_S = 0.5
_TASK_S_PER_THREAD = 0.02  # five times what a task costs the scheduler
_POLL_S = 0.25
_MOST_LOST_WORKERS_PER_TASK = 3


def usable_cpus() -> int:
    """Within CPU affinity and cgroup quota."""
    from dask.system import cpu_count

    return int(cpu_count())


def batch_size(threads: int, items_left: int, item_s: float) -> int:
    """Tasks long enough to leave the scheduler idle, but shorter towards the end, so that workers finish together."""
    task_s = max(_SHORTEST_TASK_S, _TASK_S_PER_THREAD * threads)
    return max(min(int(task_s / max(item_s, 1e-6)), MOST_ITEMS_PER_TASK, items_left // (8 * max(threads, 1))), 1)


@dataclass(frozen=True)
class _Each:
    function: Callable[[Any], Any]

    def __call__(self, items: list[Any]) -> tuple[list[Any], float]:
        """The results, and the seconds that one took."""
        start = time.perf_counter()
        return [self.function(item) for item in items], (time.perf_counter() - start) / len(items)


class Workers:
    """On threads of this process."""

    def __init__(self, executor: concurrent.futures.Executor, threads: int) -> None:
        self._executor, self._threads = executor, threads

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], count: int = 0
    ) -> Iterator[tuple[Item, Result]]:
        """Items with their results, as they finish. Items are drawn as they are needed.

        If their `count` is known, quick items go several to a task, so that the scheduler keeps up.
        """
        call, waiting = self._prepare(_Each(function)), iter(items)
        item_s = math.inf  # until one has been timed
        running: dict[concurrent.futures.Future[tuple[list[Result], float]], tuple[list[Item], int]] = {}
        try:
            while True:
                self._watch()
                # Enough to keep every thread busy while results travel.
                while len(running) < 4 * self._threads + 2:
                    if not (batch := list(itertools.islice(waiting, batch_size(self._threads, count, item_s)))):
                        break
                    running[self._submit(call, batch)] = (batch, 1)
                    count -= len(batch)
                if not running:
                    return
                done, _ = concurrent.futures.wait(running, _POLL_S, concurrent.futures.FIRST_COMPLETED)
                for future in done:
                    batch, attempts = running.pop(future)
                    if self._should_retry(future, attempts):
                        running[self._submit(call, batch)] = (batch, attempts + 1)
                    else:
                        results, item_s = self._result(future)
                        yield from zip(batch, results, strict=True)
        finally:
            for future in running:
                future.cancel()

    def _prepare(self, function: Callable[[Any], Any]) -> Any:
        return function

    def _submit(self, call: Any, item: Any) -> concurrent.futures.Future[Any]:
        return self._executor.submit(call, item)

    def _watch(self) -> None:
        """Raises if the work cannot go on."""

    def _should_retry(self, future: concurrent.futures.Future[Any], attempts: int) -> bool:
        return False

    def _result(self, future: concurrent.futures.Future[Result]) -> Result:
        return future.result()


@contextlib.contextmanager
def in_threads(threads: int | None = None) -> Iterator[Workers]:
    threads = threads or usable_cpus()
    with concurrent.futures.ThreadPoolExecutor(threads) as executor:
        yield Workers(executor, threads)


class _DaskExecutor(concurrent.futures.Executor):
    """dask's own executor logs a traceback when a task finishes just as it is cancelled."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> concurrent.futures.Future[Any]:
        task = self._client.submit(function, *arguments, pure=False)
        outcome: concurrent.futures.Future[Any] = concurrent.futures.Future()

        async def relay() -> None:
            with contextlib.suppress(concurrent.futures.InvalidStateError):
                try:
                    outcome.set_result(await task)
                except Exception as error:
                    outcome.set_exception(error)
                except asyncio.CancelledError:
                    outcome.set_exception(concurrent.futures.CancelledError())

        outcome.add_done_callback(lambda _: task.release())
        self._client.loop.add_callback(relay)
        return outcome


class DaskWorkers(Workers):
    """On a dask cluster that someone else looks after."""

    def __init__(self, client: Any) -> None:
        super().__init__(_DaskExecutor(client), 1)
        self._client = client
        self._task = _version_checked_task()
        self._next_look = self._next_notice = 0.0

    def _prepare(self, function: Callable[[Any], Any]) -> Any:
        return pickle.dumps(function)

    def _submit(self, call: Any, item: Any) -> concurrent.futures.Future[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a large layout is all that it holds
            return self._executor.submit(self._task, __version__, call, pickle.dumps(item))

    def _watch(self) -> None:
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + 2.0
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise RunError(f"The dask scheduler was lost ({error}). Run again to resume.") from error
        if not self._threads and time.monotonic() > self._next_notice:
            self._next_notice = time.monotonic() + 60.0
            notice("The dask scheduler has no workers. Waiting for some; Ctrl-C leaves a store that resumes.")

    def _should_retry(self, future: concurrent.futures.Future[Any], attempts: int) -> bool:
        from distributed import KilledWorker

        lost = isinstance(future.exception(), KilledWorker)
        return lost and attempts < _MOST_LOST_WORKERS_PER_TASK

    def _result(self, future: concurrent.futures.Future[Result]) -> Result:
        try:
            return future.result()
        except InputError:
            raise
        except concurrent.futures.CancelledError:
            raise RunError("The dask cluster cancelled a task or shut down. Run again to resume.") from None
        except Exception as error:
            raise RunError(f"{task_failure(error)}{self._log_tail()}") from error

    def _log_tail(self) -> str:
        return ""


def task_failure(error: BaseException) -> RunError:
    if isinstance(error, OSError):
        return RunError(os_error_message(error))
    return RunError(
        f"{'' if isinstance(error, RuntimeError) else f'A task failed with {type(error).__name__}: '}{error}"
    )


def os_error_message(error: OSError) -> str:
    place = f" ({error.filename})" if error.filename else ""
    return f"{error.strerror or error}{place}. Mend that and repeat the command: finished chunks are kept."


@functools.lru_cache(maxsize=3)
def unpickled(call: bytes) -> Any:
    """A worker keeps a task's function, with the tables that it has built, from one task to the next."""
    return pickle.loads(call)


def _version_checked_task() -> Callable[[str, bytes, bytes], Any]:
    # A nested function travels as code, so it runs, and can explain, even where radioeff is missing.
    def radioeff_task(version: str, call: bytes, item: bytes) -> Any:
        import importlib
        import pickle
        import socket
        import sys

        try:
            found = f"radioeff {importlib.import_module('radioeff').__version__}"
        except ImportError:
            found = "no radioeff"
        if found != f"radioeff {version}":
            raise RuntimeError(
                f"A worker on {socket.gethostname()} ({sys.executable}) has {found}, but this run has "
                f"version {version}. Install the same version for the workers."
            )
        return importlib.import_module("radioeff.hpc.workers").unpickled(call)(pickle.loads(item))

    return radioeff_task
