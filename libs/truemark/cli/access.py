"""`truemark keys`, `recipients` and `signing`: who may read, who is told, and what signs."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from sqlalchemy import select

from truemark.cli.endpoints import database_of
from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home, Keys
from truemark.cli.terminal import console, table, tell
from truemark.engine.instants import SECOND, floor_to, rfc3339
from truemark.errors import InputError
from truemark.record.api_keys import ApiKeys
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.recipients import (
    Audience,
    DeliveryState,
    add_recipient,
    delivery_statuses,
    remove_recipient,
    retry_recipient,
)
from truemark.record.tables import signing_keys
from truemark.signing.keys import Keyring
from truemark.stack.home import Home as Folder

keys = typer.Typer(no_args_is_help=True)

recipients = typer.Typer(no_args_is_help=True)

_Number = Annotated[int, typer.Argument(metavar="ID", help="As `list` shows it.")]

signing = typer.Typer(no_args_is_help=True)


@keys.command()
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
    if every == bool(index):
        raise InputError("say what the key may read: either --index TICKER, or --all")
    tickers = {ticker.upper() for ticker in _split(index)}
    database = database_of(home, database_url)
    key_id, key = ApiKeys(database).create(
        name, None if every else tickers, calls_per_minute=rate, streams=streams
    )
    unknown = sorted(tickers - Catalog(database, EVERY_SUBSCRIBER).rulebooks().keys())
    tell(f"{ticker} is not published here yet" for ticker in unknown)
    print(f"Created key {key_id} for {name}. It is shown only this once.", file=sys.stderr)
    print(key)


@keys.command("list")
def list_keys(home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Show every key, with what it may read."""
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


@keys.command()
def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="As `truemark keys list` shows it.")],
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
) -> None:
    """End a key for good, and its open streams with it."""
    key = ApiKeys(database_of(home, database_url)).revoke(key_id)
    print(f"Revoked key {key.id} of {key.name}.")


@recipients.command()
def add(
    address: Annotated[
        str, typer.Argument(metavar="ADDRESS", help="A mail address, or a webhook's URL.")
    ],
    index: Annotated[
        list[str] | None, typer.Option(metavar="TICKER", help="Only this index. Repeats.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="Only rebalance, disruption, correction or methodology. Repeats.",
        ),
    ] = None,
    audience: Annotated[
        Literal["public", "subscriber"],
        typer.Option(help="A subscriber gets new weights ahead of their disclosure."),
    ] = "public",
    allow_http: Annotated[
        bool, typer.Option("--allow-http", help="Accept a webhook without TLS.")
    ] = False,
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
) -> None:
    """Send each notice that is released from now on to an address."""
    recipient = add_recipient(
        database_of(home, database_url),
        address,
        Audience(audience),
        _split(index),
        _split(kind),
        allow_http=allow_http,
    )
    print(f"Added recipient {recipient.id}: {recipient.channel}, {recipient.audience}.")
    if recipient.secret:
        print(f"Its signing secret, which is not shown again:\n{recipient.secret}")


@recipients.command("list")
def list_recipients(home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Show the recipients, and how their deliveries stand."""
    rows = [
        [
            str(each.recipient.id),
            # A query often holds a token.
            each.recipient.address.partition("?")[0],
            each.recipient.audience,
            ",".join(each.recipient.tickers) or "all",
            ",".join(each.recipient.kinds) or "all",
            *(str(each.counts[state]) for state in DeliveryState),
            each.error,
        ]
        for each in delivery_statuses(database_of(home, database_url))
    ]
    header = ["id", "address", "audience", "indices", "kinds", *DeliveryState, "last error"]
    console().print(
        table(header, rows, right=list(DeliveryState)) if rows else "There are no recipients."
    )


@recipients.command()
def remove(number: _Number, home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Stop sending to a recipient, and drop what it is still owed."""
    remove_recipient(database_of(home, database_url), number)
    print(f"Removed recipient {number}.")


@recipients.command()
def retry(number: _Number, home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Try again now whatever a recipient has not had, failed notices included."""
    count = retry_recipient(database_of(home, database_url), number)
    print(f"Notices due again: {count}.")


def _split(given: list[str] | None) -> list[str]:
    return [name.strip() for listed in given or () for name in listed.split(",")]


@signing.command()
def new(home: Home = DEFAULT_HOME, folder: Keys = None) -> None:
    """Make a key and print its public half. It signs once a directive brings it in."""
    print(Keyring(folder or home / "signing").new().public_key)


@signing.command("list")
def list_signing_keys(
    home: Home = DEFAULT_HOME,
    folder: Keys = None,
    database_url: DatabaseUrl = None,
) -> None:
    """List the record's keys, oldest first, and then the folder's unused ones."""
    folder = folder or home / "signing"
    files = {key.public_key: path.name for path, key in Keyring(folder).files().items()}
    used = _recorded_keys(database_url or Folder(home).database_url)
    rows = [
        (key, "retired" if number < len(used) else "signing", since, files.get(key, "absent"))
        for number, (key, since) in enumerate(used, 1)
    ]
    rows += [(key, "unused", "", name) for key, name in files.items() if key not in dict(used)]
    if not rows:
        raise InputError(f"there is no key in {folder}; make one with `truemark signing new`")
    console().print(table(("public key", "state", "since", "private key"), rows))


def _recorded_keys(url: str) -> list[tuple[str, str]]:
    database = Database(url)
    if database.is_sqlite and not Path(database.engine.url.database or "").is_file():
        return []
    with database.reading() as connection:
        rows = connection.execute(select(signing_keys).order_by(signing_keys.c.number))
        return [(row.public_key, rfc3339(row.clock)) for row in rows]
