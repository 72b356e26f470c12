"""`truemark oversight proposals`, against the real service."""

import asyncio

import grpc

from tests.services.oversight.governance.rig import person, staffed_oversight
from tests.support.databases import database_url
from tests.support.stack import truemark
from truemark.v1.governance_service_pb2_grpc import add_GovernanceServiceServicer_to_server
from truemark_oversight.governance.governance_service import GovernanceService
from truemark_oversight.governance.proposal_store import ProposalStore
from truemark_oversight.proposals import Assessment


async def test_the_list_goes_on_past_a_page_of_200(tmp_path):
    oversight, keys = staffed_oversight(database_url("sqlite", tmp_path), tmp_path)
    proposals, assessment = ProposalStore(oversight.database), Assessment("Memo", [], [])
    for _ in range(201):
        proposals.propose(person("operator-1"), "memo", "a reason", b"", assessment)
    assert len(proposals.page()) == 200
    server = grpc.aio.server()
    add_GovernanceServiceServicer_to_server(GovernanceService(oversight), server)
    where = ("--server", f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}")
    await server.start()
    try:
        done = await asyncio.to_thread(
            truemark, "oversight", "proposals", *where, "--key", keys["auditor-1"]
        )
    finally:
        await server.stop(None)
        oversight.database.engine.dispose()

    listed = [int(line.split()[0]) for line in done.stdout.splitlines() if "Memo" in line]
    assert listed == list(range(201, 0, -1))
