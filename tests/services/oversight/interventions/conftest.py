from contextlib import aclosing

import pytest

from tests.services.oversight.governance.rig import connected, person, staffed_oversight
from tests.support.bus import nats_running
from tests.support.databases import database_url
from truemark.engine.clock import Mode
from truemark.engine.log import SOURCE, Origin
from truemark.proposals import body_of
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.whole_log import on_bus
from truemark.wire.entries import decode_entry
from truemark_oversight.governance.workflow import propose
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

    async def preview(self, *directives):
        """The exhibits by title."""
        return {each.title: each for each in (await self.propose(*directives)).assessment.preview}

    async def logged(self):
        """Each entry with its position."""
        async with aclosing(on_bus(self.bus, 0)) as messages:
            return [(each.position, decode_entry(each)) async for each in messages]


@pytest.fixture
async def bench(request, tmp_path):
    url = database_url(getattr(request, "param", "sqlite"), tmp_path)
    with nats_running(tmp_path) as settings:
        oversight, _ = staffed_oversight(url, tmp_path, signing_keys=tmp_path / "keys", **settings)
        oversight.kinds["intervention"] = InterventionKind(oversight)
        async with connected(oversight):
            bench = Bench(oversight)
            await bench.write(Origin("test", Mode.REPLAY, 0, ""))
            yield bench
        oversight.database.engine.dispose()
