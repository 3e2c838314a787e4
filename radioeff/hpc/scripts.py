"""Read cluster profiles, and make the scripts of batch jobs from them.

A profile is a TOML file that says which batch system to use, and what to ask it for. The library dask-jobqueue writes
the scripts, but it quotes nothing for the shell, so names and paths are quoted here first. A directive is a line of a
script's header that the batch system reads, such as `#SBATCH -o FILE`.
"""

import importlib
import inspect
import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import dask.config
from pydantic import Field

from radioeff.errors import InputError, suggestion
from radioeff.formats.sections import AnyCase, Positive, Section, Whole, lower_keys, validate
from radioeff.formats.text import PathLike, read_toml
from radioeff.hpc.signals import ctrl_c_kept

PROFILES = Path(__file__).parent.parent / "profiles"
# These options belong to dask-jobqueue's cluster rather than to its jobs.
CLUSTER_OPTIONS = ("n_workers", "name", "scheduler_options", "security", "shared_temp_directory", "silence_logs")
# How often dask checks that its event loop is alive. Its default of 20 ms takes about 1 % of a CPU in every process.
TICK_INTERVAL = "500ms"
# Each task uses one thread. The MALLOC settings (32 MiB and 128 MiB) make the C library keep a chunk's memory for
# the next chunk, since new pages from the operating system are slow. With one arena, zarr's threads share that memory.
WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",  # for Apple's Accelerate
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_ARENA_MAX": "1",
    "ZARR_THREADING__MAX_WORKERS": "1",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": TICK_INTERVAL,
}
_JOB_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}


class Profile(Section):
    """The keys of a profile.

    `jobs` is the number of jobs to keep running. `start_timeout_s` is how long a job may run before its worker
    connects. `jobqueue` holds dask-jobqueue's own options, such as cores, memory and walltime.
    """

    system: Annotated[Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor"], AnyCase]
    jobs: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    start_timeout_s: Positive = 300.0
    jobqueue: dict[str, Any] = Field(default_factory=dict)


def load_profile(profile: PathLike, jobs: int | None = None) -> Profile:
    """Return the profile in a TOML file, or the built-in one of that name. `jobs` replaces the profile's value."""
    path = Path(profile).expanduser()
    if not path.is_file() and not path.suffix:
        built_in = {file.stem: file for file in PROFILES.glob("[!.]*.toml")}
        if str(profile).casefold() not in built_in:
            raise InputError(f"There is no cluster profile '{profile}'. {suggestion(str(profile), built_in)}")
        path = built_in[str(profile).casefold()]
    keys: dict[str, Any] = lower_keys(read_toml(path), path) | ({} if jobs is None else {"jobs": jobs})
    if isinstance(keys.get("jobqueue"), dict):  # dask's own configuration spells them with hyphens
        keys["jobqueue"] = {key.replace("-", "_"): value for key, value in lower_keys(keys["jobqueue"], path).items()}
    for key in keys.keys() & {"cores", "memory", "walltime", "queue", "account", "processes"}:
        raise InputError(f"{path}: {key} belongs under [jobqueue].")
    loaded = validate(Profile, keys, lambda at: "--jobs" if jobs is not None and at == ["jobs"] else path)
    if loaded.system == "local" and loaded.jobqueue:
        raise InputError(f'{path}: system = "local" takes no [jobqueue]. Remove it.')
    return loaded


def option(profile: Profile, key: str) -> Any:
    """Return an option from the profile, or else from dask's jobqueue configuration, which a site may provide."""
    return profile.jobqueue.get(key, dask.config.get(f"jobqueue.{_section(profile)}.{key}", None))


def _section(profile: Profile) -> str:
    """Return the name of the section of dask's jobqueue configuration that applies to this profile."""
    return str(profile.jobqueue.get("config_name", profile.system))


def jobs_folder(profile: Profile, store: Path) -> Path:
    """Return the folder for logs, scripts and keys. By default it is beside the store, where workers can write."""
    stated = profile.jobqueue.get("log_directory")
    return Path(os.path.expandvars(stated)).expanduser().absolute() if stated else store.with_name(f"{store.name}.jobs")


def quoted(text: object) -> str:
    """Return the text quoted for the shell. Raise InputError if it holds a control character."""
    if re.search(r"[\x00-\x1f\x7f]", str(text)):
        raise InputError(f"{str(text)!r} holds a line break or control character, which no job script can. Rename it.")
    return shlex.quote(str(text))


def python_command(profile: Profile) -> str:
    """Return the quoted command that starts Python in a job.

    The profile may give a path, which may hold spaces, or a command with its arguments, such as a container's.
    """
    python = str(option(profile, "python") or sys.executable)
    first = python.split()[0]
    is_command = " " in python and not Path(python).exists() and ("/" not in first or Path(first).is_file())
    return " ".join(map(_with_variables, shlex.split(python) if is_command else [python]))


def job_prologue(profile: Profile) -> list[str]:
    """Return the lines of shell that prepare a job's environment: ours, and then the profile's."""
    exports = " ".join(f"{key}={value}" for key, value in WORKER_ENVIRONMENT.items())
    return [f"export {exports}", *_list_option(profile, "job_script_prologue")]


def _list_option(profile: Profile, key: str) -> list[str]:
    if not isinstance(value := option(profile, key) or [], list):
        raise InputError(f'[jobqueue] {key} must be a list, such as ["..."].')
    return value


def make_job(
    profile: Profile,
    name: str,
    log: Path,
    scheduler: str = "",
    worker_arguments: Sequence[object] = (),
    array_log: bool = False,
) -> Any:
    """Return a dask-jobqueue job that writes all its output to `log`. The job is not submitted.

    Its workers connect to the address `scheduler`. With `array_log`, each job of an array has its own log.
    """
    with ctrl_c_kept():
        from dask_jobqueue.core import Job

    job_class = getattr(importlib.import_module(f"dask_jobqueue.{profile.system}"), _JOB_CLASSES[profile.system])
    known = {*inspect.signature(job_class).parameters, *inspect.signature(Job).parameters, *CLUSTER_OPTIONS}
    for key in profile.jobqueue.keys() - known:
        raise InputError(f"[jobqueue] has no option {key} for {profile.system}. {suggestion(key, sorted(known))}")
    options = {
        key: value
        for key, value in profile.jobqueue.items()
        if key not in (*CLUSTER_OPTIONS, "log_directory", "protocol")
    }
    for key, value in options.items():
        if isinstance(value, str):
            quoted(value)  # refuses control characters
        if key in ("cores", "processes") and (not isinstance(value, int) or value < 1):
            raise InputError(f"[jobqueue] {key} is {value!r}, but must be a whole number above 0.")
    options.setdefault("job_name", "radioeff")
    for key in options.keys() & {"job_name", "queue", "account", "project"}:
        options[key] = quoted(options[key])
    for key in options.keys() & {"local_directory", "interface"}:
        options[key] = _with_variables(options[key])
    options["worker_extra_args"] = [*map(quoted, worker_arguments), *_list_option(profile, "worker_extra_args")]
    options["job_script_prologue"] = job_prologue(profile)
    if profile.system == "htcondor":
        # HTCondor may hold a job's output back until the job ends, and some pools refuse to stream it.
        # So the job writes its log to the shared file system itself.
        options["job_script_prologue"].insert(0, f"exec >>{quoted(log)} 2>&1")
    options["python"] = python_command(profile)
    if profile.system == "htcondor" and "$(" in " ".join(map(str, [log, options["python"], *worker_arguments])):
        raise InputError("HTCondor would expand the $( in a path. Rename the store or the log_directory.")
    try:
        directives = _log_directives(profile.system, log, array_log)
        extra = option(profile, "job_extra_directives") or type(directives)()
        if profile.system == "sge" and not any("-S" in str(directive).split() for directive in extra):
            # Grid Engine may ignore the script's first line and use the queue's shell, which is often csh.
            directives.append("-S /bin/bash")
        options["job_extra_directives"] = directives | extra if isinstance(directives, dict) else directives + extra
        # One thread per process, as on a laptop.
        options.setdefault("processes", option(profile, "processes") or option(profile, "cores"))
        # A site's log-directory would add directives that send stderr elsewhere.
        with dask.config.set({f"jobqueue.{_section(profile)}.log-directory": None}):
            return job_class(quoted(scheduler), name=name, **options)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"dask-jobqueue refuses [jobqueue]: {error}") from None


def _with_variables(text: str) -> str:
    """Return the text quoted for the shell, except for a plain $NAME: $TMPDIR is often known only on the node."""
    pieces = re.split(r"(\$[A-Za-z_]\w*(?=/|$)|\$\{\w+\})", text)
    if Path(text).exists():
        return quoted(text)
    # The pieces with odd numbers are the variables.
    return "".join(f'"{piece}"' if number % 2 else quoted(piece) for number, piece in enumerate(pieces) if piece)


def _log_directives(system: str, log: Path, array_log: bool) -> Any:
    """Return the directives that send a job's output to `log`: a dictionary for HTCondor, otherwise a list."""
    quoted(log)  # refuses control characters
    if system == "htcondor":
        # These catch what comes before the job opens its log. HTCondor overwrites them, so neither may be the log.
        stem = f"{log}-$(Process)" if array_log else log
        return {"Output": f"{stem}.out", "Error": f"{stem}.err"}
    if system == "slurm":
        if "\\" in str(log):
            raise InputError(f"Slurm cannot write a log to {log}, because of the backslash. Rename it.")
        pattern = str(log).replace("%", "%%")  # Slurm expands % codes; %a is the index within an array
        return [
            f"-o {quoted(pattern.removesuffix('.log') + '-%a.log' if array_log else pattern)}",
            "--open-mode=append",
        ]
    return {"pbs": ["-j oe"], "sge": ["-j y"], "lsf": []}[system] + [f"-o {quoted(log)}"]
