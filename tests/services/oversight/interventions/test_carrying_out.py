"""An approved directive enters the log exactly once."""

import pytest

from tests.services.oversight.governance.rig import person, reaching
from tests.support.baskets import day, small
from tests.support.databases import KINDS
from tests.support.logs import adopt, clock, event, listed
from truemark.assets import builtin_assets
from truemark.engine.log import Entry
from truemark.runtime.log_writer import LogWriter
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import decide

pytestmark = pytest.mark.parametrize("bench", KINDS, indirect=True)

APPROVED = day(16, "10:00")
# A symbol becomes its asset's id, no time becomes the approval's, and two events say why.
LOGGED = [
    event("tag", APPROVED, "BTC", tag="security"),
    event("freeze", day(20), ticker="LYCI", reason="a reason"),
    event("withhold", APPROVED, reason="a reason"),
]


async def approved(bench):
    opening = listed(day(15), A=(10, 6), B=(5, 8))
    await bench.write(builtin_assets(), adopt(small("LYCI")), opening, clock(day(16, "09:00")))
    proposal = await bench.propose(
        event("tag", 0, "xbt", tag="security"),
        event("freeze", day(20), ticker="LYCI"),
        event("withhold", 0),
    )
    await bench.write(clock(APPROVED))
    await decide(bench.oversight, person("operator-2"), proposal.id, "approve", "")
    return proposal


async def directives(bench):
    return [entry.body for _, entry in await bench.logged() if entry.kind == "directive"]


async def test_with_two_replicas_active_at_once(bench):
    proposal = await approved(bench)
    assert await directives(bench) == []
    await reaching(bench.oversight, proposal.id, "done", leaders=2)
    assert await directives(bench) == LOGGED


@pytest.mark.parametrize("written", [1, 3])
async def test_after_a_replica_died_with_some_or_all_written(bench, written):
    proposal = await approved(bench)
    assert ProposalStore(bench.oversight.database).commit(proposal.id)
    for offset, directive in enumerate(LOGGED[:written]):
        await LogWriter(bench.bus, proposal.source).resume(
            Entry(proposal.source, offset, directive)
        )
    done = await reaching(bench.oversight, proposal.id, "done")
    assert await directives(bench) == LOGGED
    assert done.outcome == "logged 3 directives, up to position 9"
