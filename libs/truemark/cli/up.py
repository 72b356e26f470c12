"""`truemark up`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.file_options import with_file_options
from truemark.cli.options import DEFAULT_HOME, End, Home, Prices, Start, Ticks, Venues
from truemark.errors import InputError
from truemark.readers.options import ReadOptions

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
    from truemark.runtime.settings import SERVICES

    service, _, count = text.partition("=")
    if service not in SERVICES or not count.isdecimal() or not 1 <= int(count) <= MAX_REPLICAS:
        raise InputError(
            f"--scale {text}: write SERVICE=N, with N from 1 to {MAX_REPLICAS} and SERVICE one of "
            f"{', '.join(SERVICES)}"
        )
    return service, int(count)
