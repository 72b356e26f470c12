"""Jobs in the record: previews, proposals and approvals that are still being worked out."""

import time
from enum import StrEnum

import msgspec
from msgspec import Struct
from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from truemark.engine.instants import DAY
from truemark.errors import InputError, NotAllowedError
from truemark.record.actions import exclusive
from truemark.record.database import Database
from truemark.record.staff import Person, Role
from truemark.record.tables import MAX_ID, jobs
from truemark_oversight.work_progress import WorkProgress

MOST_OPEN = 20
_KEPT_DAYS = 7


class JobAction(StrEnum):
    PREVIEW = "preview"
    PROPOSE = "propose"
    APPROVE = "approve"


class JobState(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


_OPEN = (JobState.WAITING, JobState.RUNNING)
_IS_OPEN = jobs.c.state.in_([state.value for state in _OPEN])


class JobEndedError(Exception):
    """The job was cancelled, or another replica has taken it up."""


class Job(Struct, frozen=True, kw_only=True):
    """A row of the table `jobs`, which says what the fields hold. Its body is read apart."""

    id: int = 0
    owner: str
    created: int = 0
    action: JobAction
    kind: str
    reason: str
    proposal: int = 0
    digest: str = ""
    state: JobState = JobState.WAITING
    starts: int = 0
    step: str = ""
    percent: int = 0
    outcome: str = ""

    @property
    def is_open(self) -> bool:
        return self.state in _OPEN

    @property
    def title(self) -> str:
        what = f"proposal {self.proposal}" if self.action is JobAction.APPROVE else f"a {self.kind}"
        return f"{self.action.capitalize()} {what}"


class JobStore:
    """Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, job: Job, body: bytes = b"") -> Job:
        row = msgspec.to_builtins(job) | {"created": time.time_ns(), "body": body}
        del row["id"]
        with exclusive(self._database) as connection:
            if connection.execute(select(func.count()).where(_IS_OPEN)).scalar_one() >= MOST_OPEN:
                raise InputError(f"{MOST_OPEN} jobs are under way; wait for one, or cancel one")
            number = connection.execute(jobs.insert().returning(jobs.c.id), row).scalar_one()
            is_old = jobs.c.created < row["created"] - _KEPT_DAYS * DAY
            connection.execute(delete(jobs).where(is_old, ~_IS_OPEN))
            return _one(connection, number)

    def get(self, number: int) -> Job:
        with self._database.reading() as connection:
            return _one(connection, number)

    def body(self, number: int) -> bytes:
        return self._database.scalar(select(jobs.c.body).filter_by(id=number)) or b""

    def open(self) -> list[Job]:
        """Oldest first."""
        with self._database.reading() as connection:
            return _found(connection, _IS_OPEN)

    def cancel(self, person: Person, number: int) -> Job:
        with exclusive(self._database) as connection:
            job = _one(connection, number)
            if job.owner != person.name and Role.COMPLIANCE not in person.roles:
                raise NotAllowedError(f"only {job.owner} or compliance can cancel job {number}")
            if not job.is_open:
                raise InputError(f"job {number} is {job.state} already")
            end_job(connection, job, JobState.CANCELLED, outcome=f"by {person.name}")
            return _one(connection, number)

    def start(self, job: Job) -> Job:
        """Take it up, so that no earlier start can finish it. Raises JobEndedError."""
        with exclusive(self._database) as connection:
            running = JobState.RUNNING.value
            _change(connection, job, state=running, starts=job.starts + 1, step="", percent=0)
            return _one(connection, job.id)

    def note(self, job: Job, progress: WorkProgress) -> None:
        """Raises JobEndedError."""
        with self._database.writing() as connection:
            _change(connection, job, step=progress.step, percent=progress.percent)

    def end(self, job: Job, state: JobState, **result: object) -> None:
        """Raises JobEndedError."""
        with exclusive(self._database) as connection:
            end_job(connection, job, state, **result)


def end_job(connection: Connection, job: Job, state: JobState, **result: object) -> None:
    """In the transaction of what the job brings about, which JobEndedError undoes."""
    _change(connection, job, **{"state": state.value, "body": b"", "step": ""} | result)


def _change(connection: Connection, job: Job, **values: object) -> None:
    change = update(jobs).where(_IS_OPEN).filter_by(id=job.id, starts=job.starts).values(values)
    if not connection.execute(change).rowcount:
        raise JobEndedError


def _one(connection: Connection, number: int) -> Job:
    if found := _found(connection, jobs.c.id == min(number, MAX_ID)):
        return found[0]
    raise InputError(f"there is no job {number}; one that has ended is kept for {_KEPT_DAYS} days")


def _found(connection: Connection, wanted: ColumnElement[bool]) -> list[Job]:
    query = select(*(jobs.c[name] for name in Job.__struct_fields__)).where(wanted)
    rows = connection.execute(query.order_by(jobs.c.id))
    return [
        msgspec.convert(dict(zip(Job.__struct_fields__, row, strict=True)), Job) for row in rows
    ]
