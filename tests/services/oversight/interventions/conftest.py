from contextlib import aclosing

import pytest

from tests.services.oversight.governance.rig import connected, person, reaching, staffed_oversight
from tests.support.bus import nats_running
from tests.support.databases import database_url
from truemark.engine.clock import Mode
from truemark.engine.log import SOURCE, Origin
from truemark.proposals import Correction, body_of
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.whole_log import on_bus
from truemark.v1 import correction_pb2
from truemark.wire.entries import decode_entry
from truemark.wire.mapping import to_message
from truemark_oversight.corrections import restatement
from truemark_oversight.governance import workflow
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.governance.workflow import decide, propose
from truemark_oversight.interventions.intervention_service import InterventionKind


class Bench:
    def __init__(self, oversight):
        self.oversight, self.bus = oversight, oversight.runtime.bus
        self._log = LogWriter(self.bus, SOURCE)

    async def write(self, *bodies):
        for body in bodies:
            await self._log.append(body)

    async def propose(self, *directives):
        body = body_of(directives)
        return await propose(self.oversight, person("operator-1"), "intervention", "a reason", body)

    async def correct(self, corrections):
        body = to_message(Correction(corrections), correction_pb2.Correction).SerializeToString()
        return await propose(self.oversight, person("operator-1"), "correction", "a reason", body)

    async def approve(self, proposal, *names, digest=""):
        for name in names or ["operator-2"]:
            await decide(self.oversight, person(name), proposal.id, "approve", "", digest)
        return self.now(proposal)

    async def enact(self, proposal, state="done"):
        """With all the approvals that it needs."""
        needs = self.now(proposal).assessment.needs
        await self.approve(proposal, *["operator-2", "committee-1"][: len(needs)])
        return await reaching(self.oversight, proposal.id, state)

    def now(self, proposal):
        return ProposalStore(self.oversight.database).get(proposal.id)

    async def preview(self, *directives):
        """The exhibits by title."""
        return {each.title: each for each in (await self.propose(*directives)).assessment.preview}

    async def logged(self):
        """Each entry with its position."""
        async with aclosing(on_bus(self.bus, 0)) as messages:
            return [(each.position, decode_entry(each)) async for each in messages]


@pytest.fixture
async def bench(request, tmp_path, monkeypatch):
    # No publication runs here.
    monkeypatch.setattr(restatement, "_PUBLISHING_SECONDS", 0)
    monkeypatch.setattr(workflow, "_POLL_SECONDS", 0.02)
    url = database_url(getattr(request, "param", "sqlite"), tmp_path)
    with nats_running(tmp_path) as settings:
        oversight, _ = staffed_oversight(url, tmp_path, signing_keys=tmp_path / "keys", **settings)
        oversight.kinds["intervention"] = InterventionKind(oversight)
        oversight.kinds["correction"] = restatement.CorrectionKind(oversight)
        async with connected(oversight):
            bench = Bench(oversight)
            await bench.write(Origin("test", Mode.REPLAY, 0, ""))
            yield bench
        oversight.database.engine.dispose()
