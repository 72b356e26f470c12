"""The embedded stack in a terminal: what it prints, and how it stops."""

import asyncio
import signal
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from truemark.cli.endpoints import endpoint_of
from truemark.cli.monitor import fetch_indices, index_table, show_levels
from truemark.cli.terminal import console, progress, tell
from truemark.engine.instants import MINUTE
from truemark.errors import first_cause
from truemark.stack.home import Home
from truemark.stack.supervisor import HOST, Stack
from truemark.v1.status_service_pb2 import GetStatusResponse
from truemark.wire.mapping import instant

_DATA = {"simulator": "SIMULATED data", "replay": "replayed files", "live": "live data"}


def run_in_foreground(
    home: Path, port: int, ingestion: Mapping[str, str], scale: Mapping[str, int]
) -> None:
    stack = Stack(Home(home), port, ingestion, scale, _say)
    try:
        asyncio.run(_run(stack, port, ingestion["SOURCE"]))
    except ExceptionGroup as group:
        raise first_cause(group) from None


async def _run(stack: Stack, port: int, source: str) -> None:
    work = asyncio.create_task(_serve(stack, port, source))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, work.cancel)
    try:
        with suppress(asyncio.CancelledError):
            await work
    finally:
        await stack.stop()
    _say(f"stopped. The same command carries on from here; the state is in {stack.home.path}")


async def _serve(stack: Stack, port: int, source: str) -> None:
    await stack.start()
    async with asyncio.TaskGroup() as group:
        group.create_task(stack.watch())
        await stack.wait_until(lambda statuses: all(status.ready for status in statuses))
        await stack.wait_until(partial(_has_levels, source), "publication")
        tell((await stack.statuses("ingestion"))[0].notes)
        _say(f"ready: http://{HOST}:{port + 1} and gRPC on port {port}, with {_DATA[source]}")
        endpoint = endpoint_of("publication", stack.home.path, None, None)
        if source != "replay":
            await show_levels(endpoint)
            return
        await _follow_replay(stack)
        console().print(index_table(await fetch_indices(endpoint)))
        _say("replay complete: all is published and archived. Still serving")


def _has_levels(source: str, statuses: list[GetStatusResponse]) -> bool:
    """The record knows its indices, and a simulated past is all in it."""
    if source != "simulator":
        return statuses[0].position > 0
    return instant(statuses[0].clock) > time.time_ns() - MINUTE


async def _follow_replay(stack: Stack) -> None:
    with progress("replay") as advance:

        def is_complete(statuses: list[GetStatusResponse]) -> bool:
            written = max(status.position for status in statuses)
            recorded = [status for status in statuses if status.service == "publication"]
            advance(recorded[0].position / max(written, 1))
            finished = {status.service for status in statuses if status.finished}
            return finished >= {"publication", "oversight"}

        await stack.wait_until(is_complete, "ingestion", "publication", "oversight")


def _say(line: str) -> None:
    with suppress(OSError):
        print(line, flush=True)
