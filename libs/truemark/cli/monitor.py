"""`truemark levels` and `status`, and the table of levels that `up` shows too."""

import asyncio
import sys
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer
from rich.live import Live
from rich.table import Table
from rich.text import Text

from truemark.cli.endpoints import endpoint_of
from truemark.cli.options import DEFAULT_HOME, Home, Key, Server, Ticker, Ticks, date_flag
from truemark.cli.terminal import console, say, table
from truemark.client.connection import TIMEOUT_SECONDS, Endpoint, ask_status
from truemark.engine.instants import DAY, SECOND, floor_to, midnight, rfc3339
from truemark.engine.results import Level
from truemark.errors import UnavailableError
from truemark.outputs import write_levels
from truemark.stack.home import Home as Folder
from truemark.stack.home import Process
from truemark.v1 import levels_pb2
from truemark.v1.index_service_pb2 import Index, ListIndicesRequest, ListLevelsRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.v1.status_service_pb2 import FeedHealth, GetStatusResponse
from truemark.wire.mapping import from_message, instant, timestamp


def status_of(level: levels_pb2.Level) -> str:
    """A level's status, with its flags and its note if it has any."""
    status = levels_pb2.Status.Name(level.status).removeprefix("STATUS_").lower()
    names = (levels_pb2.LevelFlag.Name(each) for each in level.flags)
    flags = ", ".join(name.removeprefix("LEVEL_FLAG_").lower() for name in names)
    shown = f"{status} ({flags})" if flags else status
    return f"{shown}: {level.note.removeprefix(f'{status}: ')}" if level.note else shown


async def fetch_indices(endpoint: Endpoint) -> Sequence[Index]:
    async with endpoint.aio_channel() as channel:
        with endpoint.calling():
            reply = await IndexServiceStub(channel).ListIndices(
                ListIndicesRequest(), metadata=endpoint.metadata, timeout=TIMEOUT_SECONDS
            )
    return reply.indices


def index_table(indices: Sequence[Index]) -> Table:
    header = ("index", "level", "", "since close", "time", "status")
    board = table(header, map(_index_row, indices), right=("level", "since close"))
    if any(index.simulated for index in indices):
        board.caption = Text("SIMULATED: these are no market's values", style="bold yellow")
        board.caption_justify = "left"
    return board


async def show_levels(endpoint: Endpoint) -> None:
    """A table that updates in place, or without a terminal a line for each new level."""
    if sys.stdout.isatty():
        with Live("Waiting for the first levels", console=console(), auto_refresh=False) as live:
            async for indices in _each_second(endpoint):
                live.update(index_table(indices), refresh=True)
    shown: dict[str, int] = {}
    async for indices in _each_second(endpoint):
        for index in indices:
            level = index.latest
            if level.sequence != shown.get(index.ticker, 0):
                shown[index.ticker] = level.sequence
                mark = "  SIMULATED" if index.simulated else ""
                value = f"{level.level or '-':>12} {index.currency}"
                time = rfc3339(instant(level.time))
                say(f"{time}  {index.ticker:9}{value}  {_state(index)}{mark}")


async def _each_second(endpoint: Endpoint) -> AsyncIterator[Sequence[Index]]:
    while True:
        with suppress(UnavailableError):
            if indices := await fetch_indices(endpoint):
                yield indices
        await asyncio.sleep(1)


def _index_row(index: Index) -> tuple[str | Text, ...]:
    level, close = index.latest, index.latest_close
    change = Text()
    if level.level and not level.is_close and Decimal(close.level or 0) > 0:
        move = Decimal(level.level) / Decimal(close.level) - 1
        change = Text(f"{move:+.2%}", style="green" if move >= 0 else "red")
    time = rfc3339(instant(level.time)) if index.HasField("latest") else ""
    is_plain = level.status == levels_pb2.STATUS_OK and not level.flags
    state = Text(_state(index), style="" if is_plain else "yellow")
    return index.ticker, level.level, index.currency, change, time, state


def _state(index: Index) -> str:
    if not index.HasField("latest"):
        return f"starts at {rfc3339(instant(index.start))}"
    return status_of(index.latest) + ("; ended" if index.HasField("ended") else "")


def levels(
    ticker: Ticker,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
    start: Annotated[date | None, date_flag("--start", "From this day, UTC.")] = None,
    end: Annotated[date | None, date_flag("--end", "Up to and including this day, UTC.")] = None,
    ticks: Ticks = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print them as levels.csv.")] = False,
) -> None:
    request = ListLevelsRequest(
        ticker=ticker.upper(),
        start=timestamp(midnight(start)) if start else None,
        end=timestamp(midnight(end) + DAY - 1) if end else None,
        closes_only=not ticks,
        page_size=10_000,
    )
    # They are printed as each page arrives, so a long history takes no memory.
    rest = _fetch_levels(endpoint_of("publication", home, server, key), request)
    first = next(rest, None)
    found, simulated = chain([first] if first else [], rest), bool(first and first.simulated)
    if csv:
        write_levels(sys.stdout, (from_message(each, Level) for each in found), simulated=simulated)
        return
    print(f"{request.ticker}{' (SIMULATED)' if simulated else ''}{'' if first else ': no levels'}")
    for level in found:
        print(f"{rfc3339(instant(level.time))}  {level.level or '-':>12}  {status_of(level)}")


def _fetch_levels(endpoint: Endpoint, request: ListLevelsRequest) -> Iterator[levels_pb2.Level]:
    with endpoint.channel() as channel:
        while True:
            with endpoint.calling():
                page = IndexServiceStub(channel).ListLevels(
                    request, metadata=endpoint.metadata, timeout=TIMEOUT_SECONDS
                )
            yield from page.levels
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token


def status(
    home: Home = DEFAULT_HOME,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask this one service, and not a home.")
    ] = None,
    markets: Annotated[bool, typer.Option("--markets", help="List healthy markets too.")] = False,
) -> None:

    asyncio.run(_print_status(home, server, all_markets=markets))


async def _print_status(home: Path, server: str | None, *, all_markets: bool) -> None:
    if server is not None:
        statuses = [await ask_status(server)]
    else:
        services = [each for each in Folder(home).running().processes if each.service != "nats"]
        statuses = await asyncio.gather(*map(_status_of, services))
    out = console()
    out.print(
        table(
            ("service", "state", "log position", "log clock"),
            map(_service_row, statuses),
            ["log position"],
        )
    )
    if feeds := [feed for status in statuses for feed in status.feeds]:
        header = ("feed", "market", "state", "last event", "")
        out.print("", table(header, _feed_rows(feeds, all_markets)))
    if server is None:
        with suppress(UnavailableError):
            if indices := await fetch_indices(endpoint_of("publication", home, None, None)):
                out.print("", index_table(indices))
    for status in statuses:
        for _, warning in sorted(status.warnings.items()):
            out.print(f"\nwarning from {status.service}: {warning}")
    if notes := dict.fromkeys(note for status in statuses for note in status.notes):
        out.print("\n" + "\n".join(notes))


async def _status_of(process: Process) -> GetStatusResponse:
    with suppress(UnavailableError, KeyError):
        return await ask_status(process.addresses["grpc"])
    return GetStatusResponse(service=process.service)


def _service_row(status: GetStatusResponse) -> tuple[str, ...]:
    state = "finished" if status.finished else "ready"
    if not status.ready:
        state = f"waiting for {status.waiting}" if status.waiting else "not answering"
    clock = rfc3339(instant(status.clock)) if status.HasField("clock") else ""
    return status.service, state, f"{status.position:,}", clock


def _feed_rows(feeds: Sequence[FeedHealth], all_markets: bool) -> Iterator[tuple[str, ...]]:
    for feed in feeds:
        detail = feed.detail
        if not feed.subject:
            states = Counter(f.state for f in feeds if f.source == feed.source and f.subject)
            counts = ", ".join(f"{count} {state}" for state, count in states.most_common())
            detail = "; ".join(filter(None, [detail, counts]))
        if all_markets or not feed.subject or feed.state not in ("healthy", "unlisted"):
            last = (
                rfc3339(floor_to(instant(feed.last_event), SECOND))
                if feed.HasField("last_event")
                else ""
            )
            yield feed.source, feed.subject, feed.state, last, detail
