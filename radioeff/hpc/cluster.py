"""From the user's choice of where to run to workers that are ready, and gone again afterwards."""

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

from radioeff.errors import InputError, RunError, warn_about_progress
from radioeff.formats.text import PathLike
from radioeff.hpc.launchers import BatchLauncher, LocalLauncher
from radioeff.hpc.profile import Profile, load_profile
from radioeff.hpc.scripts import jobs_folder, make_job, option
from radioeff.hpc.signals import terminate_like_ctrl_c
from radioeff.hpc.threads import dask_threads
from radioeff.hpc.worker_jobs import Launcher, WorkerJobs
from radioeff.hpc.workers import DaskWorkers, Workers, usable_cpus
from radioeff.progress import notice

_LOCAL_WORKER_BYTES = 500e6
# The HTTP ports would otherwise listen everywhere, even with no dashboard.
_HTTP_ADDRESS = "127.0.0.1:0"


@dataclass(frozen=True)
class ComputeTarget:
    """Where to run: on the user's client, at a scheduler's address, or by a profile."""

    client: Any
    scheduler: str | None
    profile: Profile

    @classmethod
    def of(
        cls,
        client: Any = None,
        workers: int | None = None,
        cluster: PathLike | None = None,
        scheduler: str | None = None,
    ) -> Self:
        if sum(choice is not None for choice in (client, workers, cluster, scheduler)) > 1:
            raise InputError("Give only one of --workers, --cluster and --scheduler (or, in Python, client).")
        if workers is not None and not 1 <= workers <= 10_000:
            raise InputError(f"--workers is {workers}, but must be at least 1 and at most 10,000.")
        if scheduler is not None and not re.fullmatch(r"((tcp|tls|ucx|wss?)://)?[^\s/]+:\d{1,5}", scheduler):
            raise InputError(f"--scheduler {scheduler} is no address. Give one such as tcp://host:8786.")
        return cls(client, scheduler, load_profile(cluster) if cluster else Profile(system="local", jobs=workers))

    def job_script(self, store: Path) -> str | None:
        """What would be submitted, with stand-ins for the address and the keys. Also checks the profile."""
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
        """`most` is the number of tasks: no more workers than that are started.

        Work that `suits_threads` stays in this process, unless the user has asked for workers.
        """
        with terminate_like_ctrl_c(), contextlib.ExitStack() as stack:
            if self.client is not None:
                yield DaskWorkers(self.client)
            elif self.scheduler:
                stack.enter_context(_quiet_dask())
                yield DaskWorkers(stack.enter_context(_connect(self.scheduler)))
            elif suits_threads and self.profile.system == "local" and self.profile.jobs is None:
                yield stack.enter_context(dask_threads(usable_cpus()))
            else:
                yield _start_fleet(stack, self.profile, most, store)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=10, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}. For TLS, set the keys in dask's configuration.") from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"Cannot reach a dask scheduler at {address}: {error}") from None


def local_worker_count(wanted: int | None) -> int:
    from distributed.system import MEMORY_LIMIT

    usable = max(min(usable_cpus(), int(MEMORY_LIMIT / _LOCAL_WORKER_BYTES) - 1), 1)
    if wanted and wanted > usable:
        warn_about_progress(
            f"Using {usable} worker(s), not {wanted}: CPU affinity, quota and memory here allow no more."
        )
    return min(wanted or usable, usable)


def _start_fleet(stack: contextlib.ExitStack, profile: Profile, most: int, store: Path) -> WorkerJobs:
    from distributed import Client, Scheduler, SpecCluster

    # The fleet gives up on jobs that keep dying; dask would do so after three pre-emptions.
    options: dict[str, Any] = {
        "port": 0,
        "dashboard": False,
        "dashboard_address": _HTTP_ADDRESS,
        "allowed_failures": 20,
    }
    keys: dict[str, str] = {}
    if profile.system == "local":
        folder, jobs = (
            Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="radioeff-"))),
            local_worker_count(profile.jobs),
        )
        options |= {"host": "127.0.0.1", "protocol": "tcp"}
    else:
        folder, jobs = (
            new_folder(jobs_folder(profile, store), "run"),
            profile.jobs or profile.jobqueue.get("n_workers") or 1,
        )
        notice(f"Job logs: {folder}")
        keys = _key_files(profile, _key_folder(stack, profile, folder))
        options |= _network_options(profile, keys)

    stack.enter_context(_quiet_dask())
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
    fleet = WorkerJobs(client, cluster.scheduler, launcher, min(jobs, most), folder, profile.start_timeout_s)
    stack.callback(fleet.close)
    return fleet


def new_folder(parent: Path, kind: str) -> Path:
    """Colleagues may read its logs, as far as the umask lets them, but not change its scripts."""
    folder = parent / time.strftime(f"{kind}-%Y%m%d-%H%M%S-{uuid.uuid4().hex[:8]}")
    folder.mkdir(mode=0o755, parents=True)
    return folder


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """dask logs every lost worker with a traceback. The fleet says what matters in one line."""
    import distributed  # noqa: F401 - its import sets these levels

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
    """A fresh key and certificate that only the user can read, for as long as the run lasts."""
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
    """The arguments of distributed.Security: none with security = false, or the user's own table."""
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
    arguments = ["--no-dashboard", "--dashboard-address", _HTTP_ADDRESS]
    if keys:
        arguments += ["--protocol", "tls", "--tls-ca-file", keys["tls_ca_file"]]
        arguments += ["--tls-cert", keys["tls_worker_cert"], "--tls-key", keys["tls_worker_key"]]
    return arguments


def _network_options(profile: Profile, keys: dict[str, str]) -> dict[str, Any]:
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
