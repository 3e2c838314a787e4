"""What the fleet makes of a job that ends before its worker has connected."""

from types import SimpleNamespace

import pytest

from radioeff import RunError
from radioeff.hpc.worker_jobs import Launcher, WorkerJobs

STARTING = "distributed.worker - INFO - Waiting to connect to: tcp://127.0.0.1:1\ndistributed.worker - INFO - -----\n"


class EndsAtOnce(Launcher):
    poll_s, is_local = 0.0, True

    def __init__(self, text):
        self.text, self.started = text, 0

    def start(self, name, log):
        log.write_text(self.text)
        self.started += 1
        return name

    def states(self, ids):
        return {}

    def cancel(self, ids):
        pass


@pytest.mark.parametrize(
    ("log", "cause", "jobs"),
    [
        ("", "jobs in a row ended", 5),
        (STARTING, "jobs in a row ended", 5),
        (STARTING + "distributed.dask_worker - INFO - Timed out starting worker\n", "did not reach", 1),
        ("python: command not found\n", "died at its start", 1),
    ],
)
def test_a_killed_worker_is_replaced_and_a_failing_one_is_explained(tmp_path, client, log, cause, jobs):
    launcher = EndsAtOnce(log)
    fleet = WorkerJobs(client, SimpleNamespace(workers={}, address="tcp://127.0.0.1:1"), launcher, 1, tmp_path, 300)
    with pytest.raises(RunError, match=cause):
        for _ in range(20):
            fleet._watch()
    assert launcher.started == jobs
