"""`truemark up`: the embedded stack in a terminal, what it prints, and how it stops."""

import asyncio
import json
import signal
import time
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.endpoints import endpoint_of
from truemark.cli.monitor import fetch_indices, index_table, show_levels
from truemark.cli.options import (
    DEFAULT_HOME,
    End,
    Home,
    Prices,
    Start,
    Ticks,
    Venues,
    with_file_options,
)
from truemark.cli.terminal import console, progress, say, tell
from truemark.engine.instants import MINUTE, rfc3339
from truemark.errors import InputError, first_cause
from truemark.readers.options import ReadOptions
from truemark.rulebooks import load_rulebook
from truemark.settings import SERVICES
from truemark.stack.health import PATIENCE_SECONDS
from truemark.stack.home import Home as Folder
from truemark.stack.supervisor import HOST, Stack
from truemark.v1.status_service_pb2 import GetStatusResponse
from truemark.wire.mapping import instant

_DATA = {"simulator": "SIMULATED data", "replay": "replayed files", "live": "live data"}

MAX_REPLICAS = 16


@with_file_options
def up(
    home: Home = DEFAULT_HOME,
    port: Annotated[
        int, typer.Option(min=1, max=65534, metavar="N", help="gRPC on N, and the web on N+1.")
    ] = 7400,
    index: Annotated[
        list[str] | None,
        typer.Option(metavar="INDEX", help="A ticker or a rulebook file. Repeats. Default: all."),
    ] = None,
    replay: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Replay a file or a folder. Repeats.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Read real exchanges and vendors.")] = False,
    start: Start = None,
    end: End = None,
    prices: Prices = None,
    venues: Venues = None,
    ticks: Ticks = False,
    waive: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Live: skip these criteria until they have their data."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The simulator's seed.")] = None,
    scale: Annotated[
        list[str] | None, typer.Option(metavar="SERVICE=N", help="Run N replicas. Repeats.")
    ] = None,
    *,
    read_options: ReadOptions,
) -> None:
    source = "replay" if replay else "live" if live else "simulator"
    for needed, flags in (
        ("live", {"--live": live, "--waive": waive}),
        ("replay", {"--start": start, "--end": end}),
        ("simulator", {"--seed": seed is not None}),
    ):
        for flag, given in flags.items():
            if given and source != needed:
                raise InputError(f"{flag} is only for {needed} runs, and this is a {source} run")
    for each in index or ():
        load_rulebook(each)
    ingestion = {
        "SOURCE": source,
        "INDICES": json.dumps(index or []),
        "REPLAY": json.dumps([str(path) for path in replay or ()]),
        "START": str(start or ""),
        "END": str(end or ""),
        "PRICES": prices or "",
        "VENUES": "," if venues is not None and not venues.strip() else venues or "",
        "TICKS": json.dumps(ticks),
        "WAIVE": ",".join(waive or ()),
        "SEED": "" if seed is None else str(seed),
        "READ_OPTIONS": json.dumps(asdict(read_options)),
    }
    stack = Stack(Folder(home), port, ingestion, dict(map(_replicas, scale or ())), _say)
    try:
        asyncio.run(_run(stack, port, source))
    except ExceptionGroup as group:
        raise first_cause(group) from None


def _replicas(text: str) -> tuple[str, int]:
    service, _, count = text.partition("=")
    if service not in SERVICES or not count.isdecimal() or not 1 <= int(count) <= MAX_REPLICAS:
        raise InputError(
            f"--scale {text}: write SERVICE=N, with N from 1 to {MAX_REPLICAS} and SERVICE one of "
            f"{', '.join(SERVICES)}"
        )
    return service, int(count)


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
    async with asyncio.TaskGroup() as group:
        delay = group.create_task(_explain_delay(stack, source))
        await stack.start()
        group.create_task(stack.watch())
        await stack.wait_until(lambda statuses: all(status.ready for status in statuses))
        await stack.wait_until(partial(_has_levels, source), "publication")
        delay.cancel()
        tell((await stack.statuses("ingestion"))[0].notes)
        _say(f"ready: http://{HOST}:{port + 1} and gRPC on port {port}, with {_DATA[source]}")
        endpoint = endpoint_of("publication", stack.home.path, None, None)
        if source != "replay":
            await show_levels(endpoint)
            return
        await _follow_replay(stack)
        console().print(index_table(await fetch_indices(endpoint)))
        _say("replay complete: all is published and archived. Still serving")


async def _explain_delay(stack: Stack, source: str) -> None:
    waited = 0
    while True:
        await asyncio.sleep(pause := waited or PATIENCE_SECONDS)
        waited += pause
        if not stack.is_paused:
            _say(f"not ready after {waited} s: waiting for {await _awaited(stack, source)}")


async def _awaited(stack: Stack, source: str) -> str:
    if not (statuses := await stack.statuses()):
        return f"NATS; see {stack.home.path / 'logs' / 'nats.log'}"
    if late := dict.fromkeys(status.service for status in statuses if not status.ready):
        return ", ".join(late)
    record = next(status for status in statuses if status.service == "publication")
    reached = f"is at {rfc3339(instant(record.clock))}" if record.position else "is empty"
    awaited = "the simulated past" if source == "simulator" else "the first levels"
    return f"{awaited}; the record {reached}"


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
        say(line)
