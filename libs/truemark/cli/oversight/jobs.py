"""Following a job, which oversight works on whether or not a command waits for it."""

import time
from collections.abc import Callable
from contextlib import ExitStack

import typer

from truemark.cli.oversight.common import OversightClient
from truemark.cli.terminal import progress, tell
from truemark.errors import InputError, UnavailableError
from truemark.v1.governance_service_pb2 import GetJobRequest, Job, Proposal

_POLL_SECONDS = 0.2
# A step that is over sooner is not worth a word.
_QUIET_SECONDS = 2
# Long enough for oversight to restart.
_AWAY_SECONDS = 120
_INTERRUPTED = 130


def job_state(job: Job) -> str:
    if job.step:
        return f"{job.step}: {job.percent}%"
    return f"{job.state} {job.outcome}".strip()


def result_of(oversight: OversightClient, job: Job) -> Proposal:
    """Wait for it, and show its progress. Raises InputError if it fails."""
    how = (
        f"job {job.id} goes on. Follow it with `truemark oversight job {job.id}`, or end it with "
        f"`truemark oversight job {job.id} --cancel`"
    )
    try:
        job = _ended(oversight, job)
    except KeyboardInterrupt:
        tell([how])
        raise typer.Exit(_INTERRUPTED) from None
    except UnavailableError:
        tell([f"once oversight is back, {how}"])
        raise
    if job.state == "failed":
        raise InputError(job.outcome)
    if job.state != "done":
        raise InputError(f"job {job.id} was {job_state(job)}")
    return job.result


def _ended(oversight: OversightClient, job: Job) -> Job:
    shown, quiet_until = "", time.monotonic() + _QUIET_SECONDS
    update: Callable[[float], None] | None = None
    with ExitStack() as bar:
        while job.state in ("waiting", "running"):
            step = job.step or ("waiting its turn" if job.state == "waiting" else "starting")
            if step != shown and time.monotonic() >= quiet_until:
                bar.close()
                tell([f"job {job.id} is {step}"])
                shown, update = step, bar.enter_context(progress(f"job {job.id}"))
            if update:
                update(job.percent / 100)
            time.sleep(_POLL_SECONDS)
            job = _fetched(oversight, job.id)
    return job


def _fetched(oversight: OversightClient, number: int) -> Job:
    deadline = None
    while True:
        try:
            return oversight.governance.GetJob(GetJobRequest(id=number)).job
        except UnavailableError as error:
            if deadline is None:
                tell([f"{error}; waiting for it for up to {_AWAY_SECONDS} seconds"])
                deadline = time.monotonic() + _AWAY_SECONDS
            if time.monotonic() > deadline:
                raise
            time.sleep(1)
