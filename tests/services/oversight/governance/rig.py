"""Oversight's parts in this process, on a real bus and record, with a log that the test writes."""

import asyncio
from contextlib import asynccontextmanager, suppress

from tests.support.stack import PATIENCE
from truemark.archive.segments import Archive
from truemark.archive.store import open_store
from truemark.record.database import Database
from truemark.record.staff import Person, Role, add_person
from truemark.runtime.bus import provision
from truemark.runtime.service import Runtime
from truemark_oversight.context import OversightContext
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import ProposalExecutor
from truemark_oversight.proposals import Assessment, Exhibit, ProposalKind

LOCAL_KEY = "the-local-key-of-the-stack-under-test"
STAFF = {
    "operator-1": [Role.OPERATOR],
    "operator-2": [Role.OPERATOR],
    "compliance-1": [Role.COMPLIANCE],
    "committee-1": [Role.COMMITTEE],
    "both-1": [Role.COMPLIANCE, Role.COMMITTEE],
    "auditor-1": [Role.AUDITOR],
}


def person(name):
    return Person(name, frozenset(STAFF[name]))


class Memo(ProposalKind):
    """A kind that needs no bus. The body `material` needs compliance and the committee."""

    def __init__(self):
        self.carried_out, self.subjects = [], ["LYCI", "BTC", "kraken"]

    async def assess(self, body, reason):
        preview = [Exhibit("Effect", ["what"], [[body.decode()]])]
        needs = {"needs": ((Role.COMPLIANCE,), (Role.COMMITTEE,))} if body == b"material" else {}
        return Assessment(body.decode(), preview, list(self.subjects), **needs)

    async def carry_out(self, proposal):
        self.carried_out.append(proposal.id)
        return "noted"


def staffed_oversight(url, folder, **settings):
    """The oversight, and each person's key."""
    database = Database(url)
    database.migrate()
    environ = {f"TRUEMARK_{name.upper()}": str(value) for name, value in settings.items()}
    archive = Archive(open_store(str(folder / "archive")))
    oversight = OversightContext(
        Runtime("oversight", environ), database, archive, LOCAL_KEY, {"memo": Memo()}
    )
    return oversight, {name: add_person(database, name, roles) for name, roles in STAFF.items()}


@asynccontextmanager
async def connected(oversight):
    await oversight.runtime.connect()
    try:
        await provision(oversight.runtime.bus)
        oversight.runtime.set_ready()
        yield oversight
    finally:
        await oversight.runtime.bus.client.close()


@asynccontextmanager
async def meanwhile(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def reaching(oversight, number, state, leaders=1):
    """The proposal, once active replicas have brought it to a state."""
    proposals = ProposalStore(oversight.database)

    async def lead():
        await asyncio.gather(*(ProposalExecutor(oversight).lead() for _ in range(leaders)))

    async with asyncio.timeout(PATIENCE), meanwhile(lead()):
        while True:
            if (proposal := await asyncio.to_thread(proposals.get, number)).state == state:
                return proposal
            await asyncio.sleep(0.02)
