"""Read cluster profiles. A profile is a TOML file that says which batch system to use, and what to ask it for."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from radioeff.errors import InputError, suggestion
from radioeff.formats.sections import AnyCase, Positive, Section, Whole, lower_keys, validate
from radioeff.formats.text import PathLike, read_toml

PROFILES = Path(__file__).parent.parent / "profiles"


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
        built_in = {file.stem: file for file in PROFILES.glob("*.toml")}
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
