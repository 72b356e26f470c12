"""`truemark serve` and `migrate`: what a deployment runs."""

import asyncio
from functools import partial
from pkgutil import resolve_name
from typing import Annotated, Literal

import typer

from truemark.cli.endpoints import database_of
from truemark.cli.options import (
    DEFAULT_HOME,
    DatabaseUrl,
    Home,
)
from truemark.runtime import process
from truemark.runtime.telemetry import start_logging

ServiceName = Literal[
    "ingestion", "pricing", "selection", "calculation", "publication", "oversight"
]


def serve(
    service: Annotated[ServiceName, typer.Argument(metavar="SERVICE", help="One of the six.")],
) -> None:
    build = resolve_name(f"truemark_{service}.service:{service.capitalize()}Service")
    raise typer.Exit(process.serve(service, build))


def migrate(
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Keep trying while the database is away.")
    ] = False,
) -> None:
    from truemark.record.database import persistently

    migrated = partial(database_of, home, database_url)
    if wait:
        start_logging("migrate", "warning")
        asyncio.run(persistently(migrated))
    else:
        migrated()
    print("The record's schema is up to date.")
