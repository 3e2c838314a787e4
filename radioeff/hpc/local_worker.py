"""Run one dask worker as a local process. The arguments are the scheduler's address, a name and a scratch folder.

The worker ends when its standard input closes, so it never outlives the run. As it is a module of its own, it does not
import the user's script, which therefore needs no __main__ guard.
"""

import asyncio
import os
import sys
import threading


def _end_with_parent() -> None:
    """Wait until the parent process closes our standard input, then end at once."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve(scheduler: str, name: str, folder: str) -> None:
    """Compute the scheduler's tasks until it closes."""
    from distributed import Worker

    # The HTTP port would otherwise listen everywhere, even with no dashboard.
    async with Worker(
        scheduler,
        name=name,
        nthreads=1,
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        local_directory=folder,
        memory_limit=0,  # no limit
        death_timeout=60,  # seconds to wait for the scheduler
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))
