"""A replica that is stuck or far behind is not ready."""

import asyncio
from contextlib import aclosing

import pytest

from tests.support.bus import nats_running
from tests.support.sources import until
from truemark.engine.clock import Clock
from truemark.runtime.bus import INPUT, provision
from truemark.runtime.log_reader import follow
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime


@pytest.fixture
async def runtime(tmp_path):
    with nats_running(tmp_path) as login:
        settings = login | {"max_lag_seconds": "0.3"}
        runtime = Runtime("pricing", {f"TRUEMARK_{k.upper()}": v for k, v in settings.items()})
        await runtime.connect()
        await provision(runtime.bus)
        runtime.set_ready()
        yield runtime
        await runtime.bus.client.close()


async def messages(runtime, count):
    writer = LogWriter(runtime.bus, "feed")
    for number in range(count):
        await writer.append(Clock(number))
    async with aclosing(follow(runtime.bus, INPUT, 0)) as found:
        return [await anext(found) for _ in range(count)]


@pytest.mark.parametrize("is_replay", [False, True])
async def test_old_messages_count_until_the_last_is_done_except_in_a_replay(runtime, is_replay):
    first, last = await messages(runtime, 2)
    with runtime.reading() as backlog:
        with backlog.handling(first, is_replay=is_replay):
            await until(lambda: "s behind" in runtime.status().waiting)
        with backlog.handling(first, is_replay=is_replay):
            assert runtime.is_ready == is_replay
        assert runtime.is_ready == is_replay
        with backlog.handling(last, is_replay=is_replay):
            pass
        assert runtime.is_ready


async def test_a_service_that_serves_while_behind_only_warns(runtime):
    runtime.serves_while_behind = True
    (message,) = await messages(runtime, 1)
    with runtime.reading() as backlog, backlog.handling(message, is_replay=False):
        await until(lambda: "backlog" in runtime.status().warnings)
        assert runtime.is_ready


async def test_a_call_that_keeps_failing_is_named(runtime):
    await runtime.bus.jetstream.delete_stream(INPUT)
    call = asyncio.create_task(runtime.bus.state(INPUT))
    await until(lambda: runtime.waiting == "the bus (TRUEMARK_INPUT: stream not found)")
    await provision(runtime.bus)
    await call
    assert runtime.is_ready
