"""dask's threaded scheduler, for runs so short that starting processes would take longer than the work."""

import contextlib
import itertools
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

from radioeff.errors import InputError
from radioeff.hpc.workers import Item, Result, Workers, task_failure

_TASKS_PER_THREAD = 32  # in one graph, whose results are all held until it ends


class DaskThreads(Workers):
    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], count: int = 0
    ) -> Iterator[tuple[Item, Result]]:
        waiting = iter(items)
        while some := list(itertools.islice(waiting, _TASKS_PER_THREAD * self._threads)):
            for number, result in self._as_they_finish([partial(function, item) for item in some]):
                yield some[number], result

    def _as_they_finish(self, tasks: list[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """dask answers only when a graph is done, so it runs on a thread of its own and reports each task."""
        import dask.threaded

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        stopped = threading.Event()

        def before(*_: Any) -> None:
            if stopped.is_set():
                raise CancelledError

        def after(key: tuple[str, int], result: Any, *_: Any) -> None:
            finished.put((key[1], result))

        def schedule() -> None:
            graph: Any = {("radioeff", number): (task,) for number, task in enumerate(tasks)}
            try:
                callbacks = [(None, None, before, after, None)]
                dask.threaded.get(graph, list(graph), pool=self._executor, callbacks=callbacks)
            except BaseException as error:
                finished.put(error)

        threading.Thread(target=schedule, daemon=True).start()
        try:
            for _ in tasks:
                if isinstance(outcome := finished.get(), InputError):
                    raise outcome
                if isinstance(outcome, BaseException):
                    raise task_failure(outcome) from outcome
                yield outcome
        finally:
            stopped.set()


@contextlib.contextmanager
def dask_threads(threads: int) -> Iterator[Workers]:
    with ThreadPoolExecutor(threads) as executor:
        yield DaskThreads(executor, threads)
