"""dask's threaded scheduler, as the pipeline uses it."""

import threading
import time

import pytest

from radioeff import InputError, RunError
from radioeff.hpc.threads import dask_threads


def test_each_item_comes_back_once_with_its_result():
    items = [("radioeff", number) for number in range(200)]  # several graphs, of items that look like dask's keys
    with dask_threads(2) as workers:
        assert sorted(workers.map(lambda item: item[1] ** 2, iter(items))) == [(item, item[1] ** 2) for item in items]


def test_tasks_run_side_by_side():
    both = threading.Barrier(2, timeout=60)
    with dask_threads(2) as workers:
        assert sorted(result for _, result in workers.map(lambda _: both.wait(), "ab")) == [0, 1]


@pytest.mark.parametrize(("raised", "seen"), [(InputError, InputError), (ZeroDivisionError, RunError)])
def test_a_failure_is_told_and_stops_the_rest(raised, seen):
    started = []

    def task(item):
        started.append(item)
        raise raised("the cause")

    with dask_threads(2) as workers, pytest.raises(seen, match="the cause"):
        list(workers.map(task, range(50)))
    assert len(started) < 10


def test_nothing_runs_after_the_caller_has_left():
    finished = []

    def task(item):
        time.sleep(0.02)
        finished.append(item)

    with dask_threads(2) as workers:
        results = workers.map(task, range(60))
        next(results)
        results.close()
    count = len(finished)
    time.sleep(0.1)
    assert len(finished) == count < 60
