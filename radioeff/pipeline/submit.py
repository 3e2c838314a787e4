"""A detached run on Slurm: a job array shares out the missing chunks, and a dependent job reduces."""

import json
import pickle
import time
from dataclasses import dataclass
from pathlib import Path

from radioeff.cube.prepare import prepare_store
from radioeff.errors import InputError, RunError, warn_in_passing
from radioeff.formats.text import PathLike, write_text
from radioeff.hpc.cluster import private_folder
from radioeff.hpc.profile import Profile, load_profile
from radioeff.hpc.queue import call, job_states
from radioeff.hpc.scripts import jobs_folder, make_job, python_command, quoted
from radioeff.hpc.signals import terminate_like_ctrl_c, uninterrupted
from radioeff.pipeline.batch_job import Orders
from radioeff.pipeline.reduce_store import is_up_to_date
from radioeff.pipeline.status import last_submission, submission_record
from radioeff.version import __version__
from radioeff.workflow.checks import warn_of
from radioeff.workflow.load import WorkflowLike, load_workflow

_VERDICT_WAIT_S = 4.0


@dataclass(frozen=True)
class Submission:
    chunks: int  # left to compute
    array_job: str | None  # Slurm's ids; None where there was nothing to do
    reduce_job: str | None
    logs: Path | None
    scripts: tuple[str, ...]


def submit(
    workflow: WorkflowLike,
    store: PathLike,
    *,
    cluster: PathLike = "slurm",
    jobs: int | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Submission:
    """Queue on Slurm what the store lacks, and return.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    store : path
        The zarr store to write or resume.
    cluster : path or str
        A Slurm profile: a TOML file, or "slurm".
    jobs : int, optional
        Size of the job array; by default the profile's.
    overwrite : bool
        Replace an existing radioeff store.
    dry_run : bool
        Only make the scripts.

    Returns
    -------
    Submission
        Slurm's job ids, the folder of the logs, and the scripts.
    """
    workflow, profile = load_workflow(workflow), load_profile(cluster, jobs)
    if profile.system != "slurm":
        raise InputError(f"submit needs a Slurm profile, not {profile.system}. Use radioeff run --cluster for that.")
    path, shares = Path(store).expanduser().resolve(), profile.jobs or 1
    previews = _scripts(profile, jobs_folder(profile, path) / "submit-TIME", shares)
    warnings = warn_of(workflow)
    if dry_run:
        return Submission(0, None, None, None, previews)
    _sbatch(previews[0], "--test-only")
    opened, survey = prepare_store(workflow, store, warnings, overwrite)
    if not survey.remaining and is_up_to_date(opened, workflow):
        return Submission(0, None, None, None, ())
    if (earlier := last_submission(path)) and earlier.array_job in job_states("slurm", [earlier.array_job]):
        warn_in_passing(
            f"Job {earlier.array_job} is still working on this store. That is safe, but some chunks get computed twice."
        )

    folder, shares = private_folder(jobs_folder(profile, path), "submit"), min(shares, survey.remaining)
    scripts = _scripts(profile, folder, shares)
    threads = make_job(profile, "", folder).worker_cores
    (folder / "orders.pickle").write_bytes(
        pickle.dumps(Orders(workflow, path, opened.parts, survey, warnings, shares, threads))
    )
    for name, script in zip(("compute.sh", "reduce.sh"), scripts, strict=True):
        write_text(folder / name, script)

    ids: list[str] = []
    with terminate_like_ctrl_c():
        try:
            with uninterrupted():
                if shares:
                    ids.append(_sbatch(scripts[0]))
                # afterany, so that the reduction also runs, and reports, when shares have failed.
                ids.append(_sbatch(scripts[1], *(f"--dependency=afterany:{job}" for job in ids)))
            record = {"array_job": ids[0] if shares else "", "reduce_job": ids[-1], "logs": str(folder)}
            submission_record(path).parent.mkdir(exist_ok=True)
            write_text(submission_record(path), json.dumps(record))
            _require_startable(ids[0])
        except BaseException:
            if ids:
                with uninterrupted():
                    call(["scancel", *reversed(ids)])
            raise
    return Submission(survey.remaining, ids[0] if shares else None, ids[-1], folder, scripts)


def _scripts(profile: Profile, folder: Path, shares: int) -> tuple[str, str]:
    """dask-jobqueue's header and prologue, with our command in the place of its worker's."""
    orders = quoted(folder / "orders.pickle")
    command = f"exec {python_command(profile)} -m radioeff.pipeline.batch_main {__version__} {orders}"
    scripts = []
    for kind, argument in (("compute", '"$SLURM_ARRAY_TASK_ID"'), ("reduce", "reduce")):
        job = make_job(profile, kind, folder / f"{kind}.log", array_log=kind == "compute")
        if kind == "compute":
            job.job_header += f"\n#SBATCH --array=0-{max(shares, 1) - 1}"
        scripts.append("\n".join([*job.job_script().splitlines()[:-1], f"{command} {argument}", ""]))
    return scripts[0], scripts[1]


def _sbatch(script: str, *flags: str) -> str:
    try:
        return call(["sbatch", "--parsable", *flags], script).strip().partition(";")[0]
    except RunError as error:
        raise RunError(f"Slurm rejected the job. {error}\nCheck the profile; --dry-run shows the scripts.") from None


def _require_startable(job: str) -> None:
    """Slurm gives a pending job its reason only at its next scheduling pass."""
    deadline = time.monotonic() + _VERDICT_WAIT_S
    while time.monotonic() < deadline:
        state = job_states("slurm", [job]).get(job)
        if state and state.phase == "stuck":
            raise RunError(
                f"Job {job} would never start: {state.reason}. It is cancelled. "
                "Check walltime, cores, memory and queue."
            )
        if not state or state.phase == "running" or state.reason != "None":
            return
        time.sleep(0.3)
