"""The commands around a job, against the real service while no replica is active."""

import asyncio
import signal
from subprocess import PIPE

import grpc
import pytest

from tests.services.oversight.governance.rig import Memo, staffed_oversight
from tests.support.databases import database_url
from tests.support.stack import PATIENCE, TRUEMARK, clean_environ, truemark
from truemark.v1.governance_service_pb2_grpc import add_GovernanceServiceServicer_to_server
from truemark_oversight.governance.governance_service import GovernanceService
from truemark_oversight.governance.job_store import JobStore
from truemark_oversight.work_progress import WorkProgress

pytestmark = pytest.mark.long


async def test_ctrl_c_leaves_the_job_to_be_listed_and_cancelled(tmp_path):
    oversight, keys = staffed_oversight(database_url("sqlite", tmp_path), tmp_path)
    oversight.kinds["correction"], store = Memo(), JobStore(oversight.database)
    server = grpc.aio.server()
    add_GovernanceServiceServicer_to_server(GovernanceService(oversight), server)
    port = server.add_insecure_port("127.0.0.1:0")
    where = "--server", f"127.0.0.1:{port}", "--key", keys["operator-1"]

    async def run(*arguments, status=0):
        return await asyncio.to_thread(truemark, "oversight", *arguments, *where, status=status)

    await server.start()
    correct = TRUEMARK, "oversight", "correct", "--retract", "1", "--reason", "why", *where
    command = await asyncio.create_subprocess_exec(*correct, stderr=PIPE, env=clean_environ())
    try:
        async with asyncio.timeout(PATIENCE):
            assert await command.stderr.readline() == b"note: job 1 is waiting its turn\n"
            store.note(store.start(store.get(1)), WorkProgress("recomputing", 40))
            assert await command.stderr.readline() == b"note: job 1 is recomputing\n"
            command.send_signal(signal.SIGINT)
            _, said = await command.communicate()
        assert command.returncode == 130
        assert b"job 1 goes on. Follow it with `truemark oversight job 1`" in said
        assert "Propose a correction  recomputing: 40%" in (await run("proposals")).stdout
        await run("job", 1, "--cancel")
        assert "job 1 was cancelled by operator-1" in (await run("job", 1, status=2)).stderr
    finally:
        if command.returncode is None:
            command.kill()
        await server.stop(None)
        oversight.database.engine.dispose()
