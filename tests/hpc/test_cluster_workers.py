import signal
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

from radioeff.hpc.cluster_workers import ExecutorWorkers, batch_size
from radioeff.hpc.signals import terminate_like_ctrl_c


def test_few_items_are_under_way_however_many_there_are():
    drawn = []
    with ThreadPoolExecutor(2) as executor:
        results = ExecutorWorkers(executor, 2).map(abs, (drawn.append(n) or -n for n in range(10**12)))
        for done in range(1, 200):
            item, result = next(results)
            assert result == -item and len(drawn) - done < 6
        results.close()


def test_the_last_items_go_together_only_if_all_have_been_quick():
    assert batch_size(2, 20, 2**-7, slowest_item_s=2**-6) == 6
    assert batch_size(2, 20, 2**-7, slowest_item_s=3.0) == 5  # two more tasks for each thread
    assert batch_size(2, 7, 2**-7, slowest_item_s=2**-6) == 6
    assert batch_size(2, 7, 2**-7, slowest_item_s=3.0) == 1
    assert batch_size(500, 900, 0.05, slowest_item_s=0.05) == 2
    assert batch_size(0, 5, 0.0, slowest_item_s=0.0) == 5


def test_a_large_cluster_gets_every_item_once_in_batches():
    cases = {(2, 10**6, 0.0625): 16, (2, 10**6, 7.0): 1, (500, 10**6, 0.05): 64, (500, 900, 0.05): 1, (0, 5, 0.0): 2}
    assert {case: batch_size(*case, slowest_item_s=7.0) for case in cases} == cases
    with ThreadPoolExecutor(2) as executor:
        assert sorted(ExecutorWorkers(executor, 40).map(str, range(5000), 5000)) == [(n, str(n)) for n in range(5000)]


def test_a_signal_during_the_wait_leaves_no_future_locked():
    future = Future()
    lock = future._condition._lock

    def acquire_and_be_interrupted():
        lock.acquire()
        signal.raise_signal(signal.SIGTERM)

    class NeverDone(Executor):
        def submit(self, *_):
            return future

    future._condition.acquire = acquire_and_be_interrupted
    with terminate_like_ctrl_c(), pytest.raises(KeyboardInterrupt):
        next(ExecutorWorkers(NeverDone(), 1).map(abs, [1]))
    with ThreadPoolExecutor(1) as other_thread:
        assert other_thread.submit(lock.acquire, blocking=False).result()
