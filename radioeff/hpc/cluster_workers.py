"""Run many tasks on a dask cluster, with only a few of them submitted at a time.

A run may have millions of items, which would overload the cluster's scheduler if all were submitted at once. An item is
one argument for the function that is mapped. A task is a batch of items that goes to one worker.
"""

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
from typing import Any

from radioeff.errors import InputError, RunError
from radioeff.hpc.signals import uninterrupted
from radioeff.hpc.workers import Item, Result, Workers, task_failure
from radioeff.progress import notice
from radioeff.version import __version__

MOST_ITEMS_PER_TASK = 64
_SHORTEST_TASK_S, _SHORTEST_LAST_TASK_S = 1.0, 0.1
_TASK_S_PER_THREAD = 0.02  # five times what a task costs the scheduler
_TASKS_LEFT_PER_THREAD = 2  # near the end, tasks shrink so that each thread still gets this many
_SHORTEST_ITEM_S = 1e-6  # avoids a division by zero
_POLL_S = 0.25
_COUNT_WORKERS_EVERY_S = 2.0
REPEAT_NOTICE_AFTER_S = 60.0
_MOST_LOST_WORKERS_PER_TASK = 3


def batch_size(threads: int, items_left: int, item_s: float, slowest_item_s: float) -> int:
    """Return how many items the next task should hold, given the latest and the longest time of an item so far.

    Tasks should be long enough that the scheduler keeps up, and takes little CPU time from workers on its own machine.
    Towards the end they become shorter, so that all workers finish together. They stop shrinking at a tenth of a
    second, since each task costs several milliseconds.
    """
    task_s = max(_SHORTEST_TASK_S, _TASK_S_PER_THREAD * threads)
    to_fill_a_task = int(task_s / max(item_s, _SHORTEST_ITEM_S))
    to_finish_together = items_left // (_TASKS_LEFT_PER_THREAD * max(threads, 1))
    not_worth_sharing = min(int(_SHORTEST_LAST_TASK_S / max(slowest_item_s, _SHORTEST_ITEM_S)), items_left)
    return max(min(to_fill_a_task, max(to_finish_together, not_worth_sharing), MOST_ITEMS_PER_TASK), 1)


@dataclass(frozen=True)
class _Each:
    """A function that is applied to each item of a batch."""

    function: Callable[[Any], Any]

    def __call__(self, items: list[Any]) -> tuple[list[Any], float]:
        """Return the results, and the mean time for one item in seconds."""
        start = time.perf_counter()
        return [self.function(item) for item in items], (time.perf_counter() - start) / len(items)


class ExecutorWorkers(Workers):
    """Workers behind a standard Executor. Subclasses add the checks and retries that a cluster needs."""

    def __init__(self, executor: concurrent.futures.Executor, threads: int) -> None:
        self._executor, self._threads = executor, threads

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], count: int = 0
    ) -> Iterator[tuple[Item, Result]]:
        """Yield each item with its result, in the order in which they finish. Items are drawn as they are needed.

        If their `count` is known, quick items go several to a task, so that the scheduler keeps up.
        """
        call, waiting = self._prepare(_Each(function)), iter(items)
        item_s, slowest_item_s = math.inf, 0.0  # until one has been timed
        # Each future maps to its batch of items and the number of its attempt.
        running: dict[concurrent.futures.Future[tuple[list[Result], float]], tuple[list[Item], int]] = {}
        try:
            while True:
                self._watch()
                # Two tasks wait for each thread, so that it stays busy while results travel.
                while len(running) < 3 * max(self._threads, 1):
                    batch = list(itertools.islice(waiting, batch_size(self._threads, count, item_s, slowest_item_s)))
                    if not batch:
                        break
                    running[self._submit(call, batch)] = (batch, 1)
                    count -= len(batch)
                if not running:
                    return
                # Ctrl-C within the wait could leave a future locked, and dask's event loop would then hang on it.
                with uninterrupted():
                    done, _ = concurrent.futures.wait(running, _POLL_S, concurrent.futures.FIRST_COMPLETED)
                for future in done:
                    batch, attempts = running.pop(future)
                    if self._should_retry(future, attempts):
                        running[self._submit(call, batch)] = (batch, attempts + 1)
                    else:
                        results, item_s = self._result(future)
                        slowest_item_s = max(slowest_item_s, item_s)
                        yield from zip(batch, results, strict=True)
        finally:
            for future in running:
                future.cancel()

    def _prepare(self, function: Callable[[Any], Any]) -> Any:
        """Return the function in the form in which it is sent with every task."""
        return function

    def _submit(self, call: Any, item: Any) -> concurrent.futures.Future[Any]:
        return self._executor.submit(call, item)

    def _watch(self) -> None:
        """Check the workers, and raise RunError if the work cannot go on."""

    def _should_retry(self, future: concurrent.futures.Future[Any], attempts: int) -> bool:
        return False

    def _result(self, future: concurrent.futures.Future[Result]) -> Result:
        return future.result()


class _DaskExecutor(concurrent.futures.Executor):
    """An executor for a dask client. Dask's own logs a traceback if a task finishes just as it is cancelled."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> concurrent.futures.Future[Any]:
        import asyncio  # slow to import, and a run on threads never gets here

        task = self._client.submit(function, *arguments, pure=False)
        outcome: concurrent.futures.Future[Any] = concurrent.futures.Future()

        async def relay() -> None:
            """Pass the dask task's result or error on to the standard future."""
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


class DaskWorkers(ExecutorWorkers):
    """The workers of a dask cluster, reached through its client. This class does not start or stop them."""

    def __init__(self, client: Any) -> None:
        super().__init__(_DaskExecutor(client), 1)
        self._client = client
        self._task = _version_checked_task()
        self._next_poll = self._next_notice = 0.0

    def _prepare(self, function: Callable[[Any], Any]) -> Any:
        return pickle.dumps(function)

    def _submit(self, call: Any, item: Any) -> concurrent.futures.Future[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a large layout is all that it holds
            return self._executor.submit(self._task, __version__, call, pickle.dumps(item))

    def _watch(self) -> None:
        if time.monotonic() < self._next_poll:
            return
        self._next_poll = time.monotonic() + _COUNT_WORKERS_EVERY_S
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise RunError(f"The dask scheduler was lost ({error}). Run again to resume.") from error
        if not self._threads and time.monotonic() > self._next_notice:
            self._next_notice = time.monotonic() + REPEAT_NOTICE_AFTER_S
            notice("The dask scheduler has no workers. Waiting for some; Ctrl-C leaves a store that resumes.")

    def _should_retry(self, future: concurrent.futures.Future[Any], attempts: int) -> bool:
        """Return whether the task failed only because its worker died, and has attempts left."""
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
        """Return the lines of a worker's log that explain a failed task, if we can read any."""
        return ""


@functools.lru_cache(maxsize=3)
def unpickled(call: bytes) -> Any:
    """Return a task's function. A worker caches it, so that the tables which it builds serve the next task too."""
    return pickle.loads(call)


def _version_checked_task() -> Callable[[str, bytes, bytes], Any]:
    """Return the function that a worker runs for each task. It first checks the worker's version of radioeff."""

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
        return importlib.import_module("radioeff.hpc.cluster_workers").unpickled(call)(pickle.loads(item))

    return radioeff_task
