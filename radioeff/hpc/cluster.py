"""Start the workers that the user has chosen, and stop them when the run ends.

A dask cluster has one scheduler, which hands out tasks, and many workers, which compute them. For local processes and
for batch jobs, the scheduler runs in this process. A profile (see scripts.py) describes the batch system. Traffic to
batch jobs is encrypted with TLS, unless the profile turns that off.
"""

import contextlib
import logging
import os
import re
import socket
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import dask.config

from radioeff.errors import InputError, RunError, warn_about_progress
from radioeff.formats.text import PathLike
from radioeff.hpc.cluster_workers import DaskWorkers
from radioeff.hpc.scripts import TICK_INTERVAL, Profile, jobs_folder, load_profile, make_job, option
from radioeff.hpc.signals import terminate_like_ctrl_c
from radioeff.hpc.worker_jobs import BatchLauncher, Launcher, LocalLauncher, WorkerJobs
from radioeff.hpc.workers import Workers, in_threads, usable_cpus
from radioeff.progress import notice

_LOCAL_WORKER_BYTES = 500e6  # the memory that we allow for each process
_CONNECT_TIMEOUT_S = 10
# By default dask gives a task up after three lost workers, which pre-emption alone can cause.
# WorkerJobs has its own limit on jobs that keep dying.
_ALLOWED_WORKER_LOSSES_PER_TASK = 20
# The HTTP ports would otherwise listen everywhere, even with no dashboard.
_HTTP_ADDRESS = "127.0.0.1:0"


@dataclass(frozen=True)
class ComputeTarget:
    """Where tasks run: on the user's dask client, at a scheduler's address, on threads, or as a profile describes."""

    client: Any
    scheduler: str | None
    profile: Profile
    threads: int | None = None

    @classmethod
    def of(
        cls,
        client: Any = None,
        workers: int | None = None,
        cluster: PathLike | None = None,
        scheduler: str | None = None,
        threads: int | None = None,
    ) -> Self:
        """Return the target for the user's options, of which at most one may be given."""
        if sum(choice is not None for choice in (client, workers, cluster, scheduler, threads)) > 1:
            flags = "--threads, --workers" if threads else "--workers"
            raise InputError(f"Give only one of {flags}, --cluster and --scheduler (or, in Python, client).")
        for flag, count in (("--workers", workers), ("--threads", threads)):
            if count is not None and not 1 <= count <= 10_000:
                raise InputError(f"{flag} is {count}, but must be at least 1 and at most 10,000.")
        if scheduler is not None and not re.fullmatch(r"((tcp|tls|ucx|wss?)://)?[^\s/]+:\d{1,5}", scheduler):
            raise InputError(f"--scheduler {scheduler} is no address. Give one such as tcp://host:8786.")
        profile = load_profile(cluster) if cluster else Profile(system="local", jobs=workers)
        return cls(client, scheduler, profile, threads)

    def job_script(self, store: Path) -> str | None:
        """Return the script of a worker job, or None for a local run. Making it also checks the profile.

        Placeholders stand for the scheduler's address and the TLS keys, which do not exist yet.
        """
        if self.profile.system == "local":
            return None
        folder = jobs_folder(self.profile, store) / "run-TIME"
        keys = _key_files(self.profile, folder / "keys")
        address = f"{'tls' if keys else 'tcp'}://SCHEDULER:PORT"
        return str(
            make_job(self.profile, "worker1", folder / "worker1.log", address, _worker_arguments(keys)).job_script()
        )

    @contextlib.contextmanager
    def workers(self, most: int, store: Path, suits_threads: bool = False) -> Iterator[Workers]:
        """Provide workers for the duration of a `with` block.

        `most` is the number of tasks, and no more workers than that are started. Work that `suits_threads` stays in
        this process, unless the user has asked for workers.
        """
        with terminate_like_ctrl_c(), contextlib.ExitStack() as stack:
            if self.client is not None:
                yield DaskWorkers(self.client)
            elif self.scheduler:
                stack.enter_context(_quiet_dask())
                yield DaskWorkers(stack.enter_context(_connect(self.scheduler)))
            elif self.threads or (suits_threads and self.profile.system == "local" and self.profile.jobs is None):
                yield stack.enter_context(in_threads(self.threads, explain_failures=True))
            else:
                yield _start_worker_jobs(stack, self.profile, most, store)


def _connect(address: str) -> Any:
    """Return a dask client for a scheduler that is already running."""
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}. For TLS, set the keys in dask's configuration.") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"Cannot reach a dask scheduler at {address}: {error}") from None


def local_worker_count(wanted: int | None) -> int:
    """Return how many worker processes to start here: as many as wanted, within the CPUs and the memory."""
    from distributed.system import MEMORY_LIMIT

    fit_in_memory = int(MEMORY_LIMIT / _LOCAL_WORKER_BYTES) - 1  # this process needs memory too
    usable = max(min(usable_cpus(), fit_in_memory), 1)
    if wanted and wanted > usable:
        warn_about_progress(
            f"Using {usable} worker(s), not {wanted}: CPU affinity, quota and memory here allow no more."
        )
    return min(wanted or usable, usable)


def _start_worker_jobs(stack: contextlib.ExitStack, profile: Profile, most: int, store: Path) -> Workers:
    """Start a scheduler, and return the jobs that will serve it. Closing `stack` stops them all."""
    from distributed import Client, Scheduler, SpecCluster

    options: dict[str, Any] = {
        "port": 0,  # any free port
        "dashboard": False,
        "dashboard_address": _HTTP_ADDRESS,
        "allowed_failures": _ALLOWED_WORKER_LOSSES_PER_TASK,
    }
    keys: dict[str, str] = {}
    if profile.system == "local":
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="radioeff-")))
        jobs = local_worker_count(profile.jobs)
        options |= {"host": "127.0.0.1", "protocol": "tcp"}
    else:
        folder = new_folder(jobs_folder(profile, store), "run")
        jobs = profile.jobs or profile.jobqueue.get("n_workers") or 1
        notice(f"Job logs: {folder}")
        keys = _key_files(profile, _key_folder(stack, profile, folder))
        options |= _network_options(profile, keys)

    stack.enter_context(_quiet_dask())
    # Despite its name, this also stops the scheduler from sampling its own stack a hundred times a second.
    stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
    stack.enter_context(dask.config.set({"distributed.admin.tick.interval": TICK_INTERVAL}))
    try:
        scheduler = {"cls": Scheduler, "options": options}
        cluster = stack.enter_context(
            SpecCluster(scheduler=scheduler, security=options.get("security"), silence_logs=False)
        )
    except (RuntimeError, ValueError, TypeError, OSError) as error:
        raise RunError(f"The dask scheduler did not start: {error}. Check interface and scheduler_options.") from error
    client = stack.enter_context(Client(cluster, set_as_default=False))
    address = cluster.scheduler.contact_address or cluster.scheduler.address
    launcher: Launcher = (
        LocalLauncher(address)
        if profile.system == "local"
        else BatchLauncher(profile, address, _worker_arguments(keys))
    )
    worker_jobs = WorkerJobs(client, cluster.scheduler, launcher, min(jobs, most), folder, profile.start_timeout_s)
    stack.callback(worker_jobs.close)
    return worker_jobs


def new_folder(parent: Path, kind: str) -> Path:
    """Create a folder with a unique name, for the scripts and logs of one run.

    Colleagues may read its logs, as far as the umask lets them, but may not change its scripts.
    """
    folder = parent / time.strftime(f"{kind}-%Y%m%d-%H%M%S-{uuid.uuid4().hex[:8]}")
    folder.mkdir(mode=0o755, parents=True)
    return folder


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence dask's log, which has a traceback for every lost worker. WorkerJobs reports that in one line."""
    import distributed  # noqa: F401 - its import sets the log levels, so it must come first

    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    debugging = logging.getLogger("radioeff").isEnabledFor(logging.DEBUG)
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING if debugging else logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _key_folder(stack: contextlib.ExitStack, profile: Profile, logs: Path) -> Path:
    """Return a folder with a new TLS key and certificate. Only the user can read it, and it ends with the run."""
    from distributed import Security

    parent = Path(os.path.expandvars(profile.jobqueue.get("shared_temp_directory", logs))).expanduser().absolute()
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keys-", dir=parent)))
    if profile.jobqueue.get("security", True) is True:
        fresh = Security.temporary()
        for name, content in (("key.pem", fresh.tls_worker_key), ("certificate.pem", fresh.tls_worker_cert)):
            (folder / name).touch(mode=0o600)
            (folder / name).write_text(content)
    return folder


def _key_files(profile: Profile, folder: Path) -> dict[str, str]:
    """Return the paths of the TLS keys, as arguments of distributed.Security.

    They are the files in `folder`, or those that the profile names. There are none with security = false.
    """
    security = profile.jobqueue.get("security", True)
    if isinstance(security, dict):
        if missing := {"tls_ca_file", "tls_worker_cert", "tls_worker_key"} - security.keys():
            raise InputError(f"[jobqueue] security needs {', '.join(sorted(missing))} too.")
        return security
    if security is False:
        return {}
    if not str(profile.jobqueue.get("protocol", "tls")).startswith("tls"):
        raise InputError("[jobqueue] protocol is not TLS. Remove it, or accept the risk with security = false.")
    files = {"cert": str(folder / "certificate.pem"), "key": str(folder / "key.pem")}
    roles = ("client", "scheduler", "worker")
    return {"tls_ca_file": files["cert"]} | {
        f"tls_{role}_{kind}": file for role in roles for kind, file in files.items()
    }


def _worker_arguments(keys: dict[str, str]) -> list[str]:
    """Return the command-line options that turn a dask worker's dashboard off and give it the TLS keys."""
    arguments = ["--no-dashboard", "--dashboard-address", _HTTP_ADDRESS]
    if keys:
        arguments += ["--protocol", "tls", "--tls-ca-file", keys["tls_ca_file"]]
        arguments += ["--tls-cert", keys["tls_worker_cert"], "--tls-key", keys["tls_worker_key"]]
    return arguments


def _network_options(profile: Profile, keys: dict[str, str]) -> dict[str, Any]:
    """Return the scheduler's options for the network address that it listens on, and for encryption."""
    from distributed import Security

    stated: dict[str, Any] = dict(profile.jobqueue.get("scheduler_options", {}))
    if not stated.keys() & {"host", "interface"}:
        interface = option(profile, "interface")
        # Without either, dask would look for a route to a public address.
        stated |= {"interface": interface} if interface else {"host": socket.gethostname()}
    if not keys:
        warn_about_progress("security = false: anyone who can reach the scheduler or a worker can run code as you.")
        return {"protocol": profile.jobqueue.get("protocol", "tcp"), **stated}
    return {"protocol": "tls", "security": Security(**{"require_encryption": True, **keys}), **stated}
