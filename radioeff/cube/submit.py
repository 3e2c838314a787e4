"""Submit a run to Slurm or HTCondor, so that it goes on after the command has returned.

The efficiency cube is stored in blocks, called chunks. Each job of an array computes one share of them, with
`run --part`. A plain `run` follows, which computes what a failed job has left, and reduces the cube to apertures. The
jobs share only the file system: there is no dask scheduler between them.
"""

import bisect
import contextlib
import re
import shlex
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from radioeff.cube.job_files import COMPUTE, DESCRIPTION, REDUCE, freeze, job_scripts
from radioeff.cube.run import is_up_to_date
from radioeff.cube.status import Submitted, in_words, last_submission, remember
from radioeff.diagnostics.workflows import command_warnings
from radioeff.errors import InputError, RunError, warn_about_progress, warn_all
from radioeff.formats.text import PathLike, write_text
from radioeff.hpc import slurm
from radioeff.hpc.cluster import new_folder
from radioeff.hpc.other_queues import job_id
from radioeff.hpc.queue import JobState, call, rejection, retry
from radioeff.hpc.scripts import Profile, jobs_folder, load_profile, make_job
from radioeff.hpc.signals import terminate_like_ctrl_c, uninterrupted
from radioeff.loading.load import WorkflowLike, load_workflow
from radioeff.progress import notice
from radioeff.store.plan import plan_parts
from radioeff.store.prepare import as_in_store, prepare_store

_WAIT_FOR_REASON_S = 4.0
_POLL_PAUSE_S = 0.3
_PAUSE_BEFORE_CONFIRMING_S = 1.0


@dataclass(frozen=True)
class Submission:
    """The jobs that `submit` has queued, with their scripts and the folder of their logs."""

    chunks: int  # left to compute
    array_job: str | None  # the batch system's ids; None where there was nothing to do
    reduce_job: str | None  # on HTCondor the array's own, since its last job reduces
    logs: Path | None
    scripts: tuple[str, ...]
    cluster: str | None = None  # Slurm's name for it, if the profile sent the jobs to another one


def submit(
    workflow: WorkflowLike,
    store: PathLike,
    *,
    cluster: PathLike = "slurm",
    jobs: int | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Submission:
    """Submit batch jobs that compute what the store lacks, and return without waiting for them.

    Parameters
    ----------
    workflow : path, str, dict or Workflow
        A TOML file, a preset's name, the same keys as a dictionary, or a loaded workflow.
    store : path
        The zarr store to write or resume.
    cluster : path or str
        A profile for Slurm or HTCondor: a TOML file, "slurm" or "htcondor".
    jobs : int, optional
        Size of the job array; by default the profile's. It is capped by the work and by Slurm's limits.
    overwrite : bool
        Replace an existing radioeff store.
    dry_run : bool
        Only make the scripts.

    Returns
    -------
    Submission
        The job ids, the folder of the logs, and the scripts.
    """
    workflow, profile = load_workflow(workflow), load_profile(cluster, jobs)
    if profile.system not in ("slurm", "htcondor"):
        raise InputError(
            f"submit needs a profile for Slurm or HTCondor, not {profile.system}. "
            "Use radioeff run --cluster, or radioeff run --part in a job array of your own."
        )
    path, is_slurm = Path(store).expanduser().resolve(), profile.system == "slurm"

    def preview(shares: int) -> dict[str, str]:
        return job_scripts(profile, path, jobs_folder(profile, path) / "submit-TIME", shares)

    trial_script = preview(1)[COMPUTE]  # refuses a bad profile before the store is touched
    workflow = workflow if overwrite else as_in_store(workflow, store)
    warnings = command_warnings("run", workflow)
    warn_all(warnings)
    if dry_run:
        chunks = sum(part.chunk_total for part in plan_parts(workflow))
        return Submission(0, None, None, None, tuple(preview(min(profile.jobs or 1, chunks)).values()))
    if is_slurm:
        _test_submission(trial_script)
    else:
        call(["condor_version"])  # fails where there is no HTCondor
    opened, survey, as_stored = prepare_store(workflow, store, warnings, overwrite)
    if not survey.remaining and is_up_to_date(opened, as_stored):
        return Submission(0, None, None, None, ())
    _warn_of_earlier_jobs(path)

    shares = min(profile.jobs or 1, survey.remaining)
    if is_slurm:
        shares = _accepted_array_size(shares, lambda size: preview(size)[COMPUTE])
    folder = new_folder(jobs_folder(profile, path), "submit")
    freeze(workflow, folder)
    scripts = job_scripts(profile, path, folder, shares)
    for name, script in scripts.items():
        write_text(folder / name, script)
    with terminate_like_ctrl_c():
        has_array = shares > 0
        submitted = _queue_on_slurm(path, folder, has_array) if is_slurm else _queue_on_htcondor(profile, path, folder)
    array_job = slurm.number_and_cluster(submitted.array_job)[0] if has_array else None
    reduce_job, other_cluster = slurm.number_and_cluster(submitted.reduce_job)
    return Submission(survey.remaining, array_job, reduce_job, folder, tuple(scripts.values()), other_cluster or None)


def _queue_on_htcondor(profile: Profile, store: Path, folder: Path) -> Submitted:
    """Submit the job description in `folder`, and record the id of its jobs."""
    job = make_job(profile, "", Path("log"))  # it has the site's options for HTCondor's commands
    for script in (folder / COMPUTE, folder / REDUCE):
        script.chmod(script.stat().st_mode | 0o100)
    with uninterrupted():
        try:
            number = job_id("htcondor", call([*shlex.split(job.submit_command), DESCRIPTION], folder=folder))
        except RunError as error:
            raise rejection(error) from None
        schedd_options = shlex.split(job.cancel_command)[1:]
        submitted = Submitted(number, number, str(folder), socket.gethostname(), "htcondor", schedd_options)
        _record(store, submitted)
    return submitted


def _queue_on_slurm(store: Path, folder: Path, has_array: bool) -> Submitted:
    """Submit the scripts in `folder`, and record the jobs' ids.

    Jobs that Slurm has accepted are cancelled only by Ctrl-C, or if they are certain never to start.
    """
    queue, ids = slurm.SlurmQueue(), []
    submitted = Submitted("", "", str(folder), slurm.configuration().get("ClusterName", ""))

    def submit_script(script: str, *flags: str) -> str:
        """Submit one script, and note its job's id before Ctrl-C can interrupt."""
        with uninterrupted():
            ids.append(queue.submit(folder / script, *flags))
        return ids[-1]

    try:
        flags = []
        if has_array:
            submitted = submitted._replace(array_job=retry(lambda: submit_script(COMPUTE)))
            number, cluster = slurm.number_and_cluster(submitted.array_job)
            # afterany, so that the last job can make up for shares that have failed.
            flags = [f"--dependency=afterany:{number}", *slurm.on_cluster(cluster)]
        submitted = submitted._replace(reduce_job=retry(lambda: submit_script(REDUCE, *flags)))
        why_never = _why_never(queue, ids[0])
    except RunError as error:
        queue.clear([], keep=ids)
        if not ids:
            raise rejection(error) from None
        _record(store, submitted)
        raise RunError(
            f"Job array {in_words(ids[0])} is queued and stays so, but the job that reduces is not. {error}\n"
            "Repeat the command when the array has ended."
        ) from None
    except BaseException:
        with uninterrupted():
            queue.clear(ids[::-1])
        raise
    if why_never:
        queue.clear(ids[::-1])
        raise RunError(
            f"Job {in_words(ids[0])} would never start: {why_never}. It is cancelled. Check walltime, cores, "
            "memory and queue."
        )
    _record(store, submitted)
    queue.clear([], keep=ids)
    return submitted


def _record(store: Path, submitted: Submitted) -> None:
    """Record the submission for `radioeff status`. A failure gives only a warning, since the jobs are queued."""
    try:
        remember(store, submitted)
    except (InputError, OSError) as error:
        warn_about_progress(f"The jobs are queued, but radioeff status will not know of them: {error}")


def _warn_of_earlier_jobs(store: Path) -> None:
    """Warn if the job array of an earlier submission for this store has not ended."""
    with contextlib.suppress(RunError):
        if (earlier := last_submission(store)) and earlier.array_job in earlier.states():
            warn_about_progress(
                f"Job {in_words(earlier.array_job)} is still working on this store. "
                "That is safe, but some chunks get computed twice."
            )


def _accepted_array_size(wanted: int, script_for: Callable[[int], str]) -> int:
    """Return the wanted size of the job array, or else the largest that leaves room for the job that reduces.

    Slurm is asked by tests, since a limit such as that on a user's submitted jobs shows only when it is exceeded.
    """

    def is_too_large(size: int) -> bool:
        try:
            _test_submission(script_for(size))
        except RunError as error:
            if not re.search("array specification|MaxSubmit|GrpSubmit|submit limit", str(error)):
                raise
            return True
        return False

    if wanted <= 1 or not is_too_large(wanted):
        return wanted
    largest = bisect.bisect_left(range(1, wanted), True, key=is_too_large)
    size = max(largest - 1, 1)
    warn_about_progress(f"The array has {size} jobs, not {wanted}: this cluster's limits allow no more.")
    return size


def _test_submission(script: str) -> None:
    """Ask Slurm whether it would accept this script, without submitting it. Raise RunError if it would not."""
    try:
        retry(lambda: call(["sbatch", "--parsable", "--test-only"], script))
    except RunError as error:
        raise rejection(error) from None


def _why_never(queue: slurm.SlurmQueue, job: str) -> str:
    """Return Slurm's reason why this job can never start, or an empty string if it may start.

    Slurm gives a pending job its reason only at its next scheduling pass, so we wait briefly for one. A reason can be
    temporary, so the job must be stuck in two polls in a row.
    """
    deadline, was_stuck = time.monotonic() + _WAIT_FOR_REASON_S, False
    while was_stuck or time.monotonic() < deadline:
        try:
            state = queue.states([job]).get(job)
        except RunError as error:
            notice(f"The jobs are queued, but Slurm does not say whether they can start: {error}")
            break
        if state and state.phase == "stuck" and was_stuck:
            return state.reason
        if state and state.phase in ("doubtful", "failed"):
            warn_about_progress(f"Job {in_words(job)} is waiting: {state.reason}.")
        was_stuck = state is not None and state.phase == "stuck"
        if not was_stuck and state != JobState("queued", "None"):  # "None": Slurm has no reason yet
            break
        time.sleep(_PAUSE_BEFORE_CONFIRMING_S if was_stuck else _POLL_PAUSE_S)
    return ""
