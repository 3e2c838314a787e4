"""Cluster profiles: which batch system, how many jobs, and dask-jobqueue's own options."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from radioeff.errors import InputError, suggestion
from radioeff.formats.sections import AnyCase, Positive, Section, Whole, lower_keys, validate
from radioeff.formats.text import PathLike, read_toml

PROFILES = Path(__file__).parent.parent / "profiles"


class Profile(Section):
    system: Annotated[Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor"], AnyCase]
    jobs: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    start_timeout_s: Positive = 300.0
    jobqueue: dict[str, Any] = Field(default_factory=dict)


def load_profile(profile: PathLike, jobs: int | None = None) -> Profile:
    """From a TOML file, or by a built-in profile's name."""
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
