"""`truemark up`, `serve`, `migrate`, `status` and `import`: running the services."""

import json
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from truemark.cli.endpoints import database_of, endpoint_of
from truemark.cli.options import (
    DEFAULT_HOME,
    DatabaseUrl,
    End,
    Home,
    Key,
    Prices,
    Server,
    Start,
    Ticks,
    Venues,
    with_file_options,
)
from truemark.cli.terminal import tell
from truemark.engine.instants import MINUTE, rfc3339
from truemark.errors import InputError
from truemark.readers.options import ReadOptions

if TYPE_CHECKING:
    from truemark.client.connection import Endpoint
    from truemark.readers.dataset import Dataset

MAX_REPLICAS = 16

ServiceName = Literal[
    "ingestion", "pricing", "selection", "calculation", "publication", "oversight"
]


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
    """Run NATS and the six services on this machine, on simulated data unless told otherwise."""
    from truemark.cli.foreground import run_in_foreground
    from truemark.rulebooks import load_rulebook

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
    run_in_foreground(home, port, ingestion, dict(map(_replicas, scale or ())))


def _replicas(text: str) -> tuple[str, int]:
    from truemark.settings import SERVICES

    service, _, count = text.partition("=")
    if service not in SERVICES or not count.isdecimal() or not 1 <= int(count) <= MAX_REPLICAS:
        raise InputError(
            f"--scale {text}: write SERVICE=N, with N from 1 to {MAX_REPLICAS} and SERVICE one of "
            f"{', '.join(SERVICES)}"
        )
    return service, int(count)


def serve(
    service: Annotated[ServiceName, typer.Argument(metavar="SERVICE", help="One of the six.")],
) -> None:
    """Run one service, set up by TRUEMARK_* variables."""
    from truemark.runtime import process

    build = resolve_name(f"truemark_{service}.service:{service.capitalize()}Service")
    raise typer.Exit(process.serve(service, build))


def migrate(
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Keep trying while the database is away.")
    ] = False,
) -> None:
    """Bring the record's schema up to date. It is safe while the services run."""
    import asyncio

    from truemark.record.database import persistently
    from truemark.runtime.telemetry import start_logging

    migrated = partial(database_of, home, database_url)
    if wait:
        start_logging("migrate", "warning")
        asyncio.run(persistently(migrated))
    else:
        migrated()
    print("The record's schema is up to date.")


def status(
    home: Home = DEFAULT_HOME,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask this one service, and not a home.")
    ] = None,
    markets: Annotated[bool, typer.Option("--markets", help="List healthy markets too.")] = False,
) -> None:
    """Show how each service and feed is doing, and what each index is waiting for."""
    import asyncio

    from truemark.cli.monitor import print_status

    asyncio.run(print_status(home, server, all_markets=markets))


@with_file_options
def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders.")],
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
    *,
    read_options: ReadOptions,
) -> None:
    """Send trades, quotes, market data or FX to a live stack. Sending them twice is harmless."""
    from truemark.readers.reader import read_dataset

    endpoint = endpoint_of("ingestion", home, server, key)
    dataset = read_dataset(paths, read_options)
    if dataset.tags is not None or dataset.directives:
        raise InputError(
            "tags and events are decisions, and cannot be imported as data; leave those files "
            "out, and give them to `truemark oversight propose --file`"
        )
    frames = (dataset.trades, dataset.quotes, dataset.observations(), dataset.fx)
    latest = max((frame["time"][-1] for frame in frames if len(frame)), default=0)
    if latest > time.time_ns() + MINUTE:
        raise InputError(
            f"the data runs to {rfc3339(latest)}, which is in the future; check its times"
        )
    tell(dataset.notes)
    if len(dataset.trades) or len(dataset.quotes):
        tell(["trades and quotes are recorded, but count only in windows that are still open"])
    new, known = _send(endpoint, dataset)
    rows = sum(map(len, frames))
    print(f"Sent {rows:,} values: {new:,} new batches, and {known:,} that the log had already")


def _send(endpoint: "Endpoint", dataset: "Dataset") -> tuple[int, int]:
    """Returns how many batches were new, and how many the log had already."""
    from truemark.client.connection import TIMEOUT_SECONDS
    from truemark.engine.log import numbered
    from truemark.replay.batches import batches
    from truemark.v1 import inputs_pb2
    from truemark.v1.import_service_pb2 import ImportBatchRequest
    from truemark.v1.import_service_pb2_grpc import ImportServiceStub
    from truemark.wire.mapping import to_message

    # The source is named by the content, so that the log knows the same data when it comes again.
    source, appended = f"import-{dataset.fingerprint()[:24]}", []
    with endpoint.channel() as channel, endpoint.calling():
        for entry in numbered(source, batches(dataset)):
            reply = ImportServiceStub(channel).ImportBatch(
                ImportBatchRequest(entry=to_message(entry, inputs_pb2.Entry)),
                metadata=endpoint.metadata,
                timeout=TIMEOUT_SECONDS,
            )
            appended.append(reply.appended)
    return appended.count(True), appended.count(False)
