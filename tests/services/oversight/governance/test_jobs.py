"""Previews, proposals and approvals as jobs, of a kind whose thread works until it is let go."""

import asyncio
from threading import Event

import pytest

from tests.services.oversight.governance.rig import Memo, meanwhile, person
from tests.support.stack import eventually
from truemark.audit.approvals import ActionHistory
from truemark.errors import InputError, NotAllowedError, UnavailableError
from truemark.record.staff import remove_person
from truemark_oversight import work_progress
from truemark_oversight.governance import jobs
from truemark_oversight.governance.job_store import MOST_OPEN, JobStore
from truemark_oversight.governance.jobs import JobRunner, result_of, start_approval, start_proposal
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import ProposalExecutor, decide, propose
from truemark_oversight.work_progress import report, stoppable

OWNER = person("operator-1")


class SlowMemo(Memo):
    def __init__(self):
        super().__init__()
        self.go, self.began, self.ended, self.errors = Event(), [], [], []

    async def assess(self, body, reason):
        if self.errors:
            raise self.errors.pop()
        await stoppable(self._work)
        return await super().assess(body, reason)

    def _work(self):
        self.began.append(1)
        try:
            while not self.go.wait(0.005):
                report("pondering", 0.4)
        finally:
            self.ended.append(1)


@pytest.fixture
def memo(oversight, monkeypatch):
    for name in ("_POLL_SECONDS", "_RETRY_SECONDS"):
        monkeypatch.setattr(jobs, name, 0.01)
    monkeypatch.setattr(work_progress, "_NOTE_SECONDS", 0.01)
    oversight.kinds["memo"] = memo = SlowMemo()
    yield memo
    memo.go.set()


async def until(condition):
    await asyncio.to_thread(eventually, condition)


async def ended(oversight, job):
    store = JobStore(oversight.database)
    async with meanwhile(JobRunner(oversight).lead()):
        await until(lambda: not store.get(job.id).is_open)
    return store.get(job.id)


async def test_a_job_shows_progress_outlasts_a_restart_and_proposes_once(oversight, memo):
    store, job = (
        JobStore(oversight.database),
        await start_proposal(oversight, OWNER, "memo", "why", b"x"),
    )
    async with meanwhile(JobRunner(oversight).lead()):
        await until(lambda: store.get(job.id).percent == 40)
    await until(lambda: memo.ended)
    assert [(each.state, each.step) for each in store.open()] == [("running", "pondering")]
    memo.go.set()
    done, _ = await asyncio.gather(ended(oversight, job), ended(oversight, job))
    assert ProposalStore(oversight.database).page() == [result_of(oversight, done)]

    approval = await start_approval(oversight, person("operator-2"), done.proposal, "agreed")
    approved = result_of(oversight, await ended(oversight, approval))
    assert (approved.state, approved.reason, approved.approvers) == (
        "approved",
        "why",
        ["operator-2"],
    )
    with oversight.database.reading() as connection:
        assert ActionHistory(connection).approved(1, "it").body == b"x"


async def test_a_cancelled_job_stops_its_thread_and_the_next_one_runs(oversight, memo):
    store = JobStore(oversight.database)
    first = await start_proposal(oversight, OWNER, "memo", "why", b"x")
    second = await start_proposal(
        oversight, person("auditor-1"), "memo", "", b"y", preview_only=True
    )
    async with meanwhile(JobRunner(oversight).lead()):
        await until(lambda: memo.began)
        with pytest.raises(NotAllowedError, match="only operator-1 or compliance"):
            store.cancel(person("operator-2"), first.id)
        assert store.cancel(person("compliance-1"), first.id).outcome == "by compliance-1"
        await until(lambda: memo.ended)
        memo.go.set()
        await until(lambda: not store.open())
    assert result_of(oversight, store.get(second.id)).assessment.title == "y"
    assert ProposalStore(oversight.database).page() == []


async def test_a_job_that_is_cancelled_at_the_last_moment_proposes_nothing(
    oversight, memo, monkeypatch
):
    monkeypatch.setattr(work_progress, "_NOTE_SECONDS", 3600)
    job = await start_proposal(oversight, OWNER, "memo", "why", b"first")
    later = await start_proposal(oversight, OWNER, "memo", "why", b"second")
    waiting = asyncio.create_task(ended(oversight, later))
    await until(lambda: memo.began)
    JobStore(oversight.database).cancel(OWNER, job.id)
    memo.go.set()
    await waiting
    assert [each.body for each in ProposalStore(oversight.database).page()] == [b"second"]


async def test_a_job_that_fails_says_why(oversight, memo):
    async def outcome(*errors, starts=0):
        memo.errors += errors
        job = await start_proposal(oversight, OWNER, "memo", "why", b"x")
        for _ in range(starts):
            job = JobStore(oversight.database).start(job)
        job = await ended(oversight, job)
        assert job.state == "failed"
        return job.outcome

    assert await outcome(InputError("no sense"), UnavailableError("away")) == "no sense"
    assert "ZeroDivisionError" in await outcome(ZeroDivisionError())
    assert "stopped 5 times" in await outcome(starts=5)
    remove_person(oversight.database, OWNER.name)
    assert await outcome() == "operator-1 is no longer on the staff"


async def test_what_can_be_refused_at_once_starts_no_job(oversight):
    with pytest.raises(NotAllowedError, match="an auditor only reads"):
        await start_proposal(oversight, person("auditor-1"), "memo", "why", b"x")
    with pytest.raises(InputError, match="there is no proposal 7"):
        await start_approval(oversight, OWNER, 7, "")
    for _ in range(MOST_OPEN):
        await start_proposal(oversight, OWNER, "memo", "why", b"x")
    with pytest.raises(InputError, match="20 jobs are under way"):
        await start_proposal(oversight, OWNER, "memo", "why", b"x")


async def test_an_approved_proposal_says_how_far_its_last_check_is(oversight, memo):
    memo.go.set()
    store, made = (
        ProposalStore(oversight.database),
        await propose(oversight, OWNER, "memo", "why", b"x"),
    )
    await decide(oversight, person("operator-2"), made.id, "approve", "")
    memo.go.clear()
    async with meanwhile(ProposalExecutor(oversight).lead()):
        await until(lambda: store.get(made.id).outcome == "its last check is pondering: 40%")
        memo.go.set()
        await until(lambda: store.get(made.id).state == "done")
    assert memo.carried_out == [made.id]
