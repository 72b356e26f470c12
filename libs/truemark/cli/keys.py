"""`truemark keys`."""

import sys
from typing import Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home
from truemark.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")


@app.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Who the key is for.")],
    index: Annotated[
        list[str] | None, typer.Option(metavar="TICKER", help="An index it may read. Repeats.")
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Every index, those that launch later too.")
    ] = False,
    rate: Annotated[int, typer.Option(min=1, max=10**7, metavar="N", help="Calls a minute.")] = 600,
    streams: Annotated[
        int, typer.Option(min=0, max=10**4, metavar="N", help="Streams open at once.")
    ] = 10,
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
) -> None:
    """Make a key and print it. Only its hash is kept."""
    from truemark.cli.endpoints import database_of
    from truemark.cli.terminal import tell
    from truemark.record.api_keys import ApiKeys
    from truemark.record.reader import RecordReader

    if every == bool(index):
        raise InputError("say what the key may read: either --index TICKER, or --all")
    tickers = {part.strip().upper() for given in index or () for part in given.split(",")}
    database = database_of(home, database_url)
    key_id, key = ApiKeys(database).create(
        name, None if every else tickers, calls_per_minute=rate, streams=streams
    )
    unknown = sorted(tickers - RecordReader(database).rulebooks().keys())
    tell(f"{ticker} is not published here yet" for ticker in unknown)
    print(f"Created key {key_id} for {name}. It is shown only this once.", file=sys.stderr)
    print(key)


@app.command("list")
def list_keys(home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Show every key, with what it may read."""
    from truemark.cli.endpoints import database_of
    from truemark.cli.terminal import console, table
    from truemark.engine.instants import SECOND, floor_to, rfc3339
    from truemark.record.api_keys import ApiKeys

    rows = [
        (
            key.id,
            key.name,
            "all" if key.tickers is None else ", ".join(sorted(key.tickers)),
            str(key.calls_per_minute),
            str(key.streams),
            *(rfc3339(floor_to(at, SECOND)) if at else "" for at in (key.created, key.revoked)),
        )
        for key in ApiKeys(database_of(home, database_url)).all()
    ]
    header = ("id", "name", "indices", "calls/min", "streams", "created", "revoked")
    console().print(table(header, rows, right=("calls/min", "streams")) if rows else "No keys.")


@app.command()
def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="As `truemark keys list` shows it.")],
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
) -> None:
    """End a key for good, and its open streams with it."""
    from truemark.cli.endpoints import database_of
    from truemark.record.api_keys import ApiKeys

    key = ApiKeys(database_of(home, database_url)).revoke(key_id)
    print(f"Revoked key {key.id} of {key.name}.")
