"""`truemark recipients`."""

from typing import Annotated, Literal

import typer

from truemark.cli.options import DEFAULT_HOME, DatabaseUrl, Home

app = typer.Typer(help="Choose who gets notices by mail or webhook.", no_args_is_help=True)

_Number = Annotated[int, typer.Argument(metavar="ID", help="As `list` shows it.")]


@app.command()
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
    from truemark.cli.endpoints import database_of
    from truemark.record.recipients import Audience, add_recipient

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


@app.command("list")
def list_recipients(home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Show the recipients, and how their deliveries stand."""
    from truemark.cli.endpoints import database_of
    from truemark.cli.terminal import console, table
    from truemark.record.recipients import DeliveryState, standings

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
        for each in standings(database_of(home, database_url))
    ]
    header = ["id", "address", "audience", "indices", "kinds", *DeliveryState, "last error"]
    console().print(
        table(header, rows, right=list(DeliveryState)) if rows else "There are no recipients."
    )


@app.command()
def remove(number: _Number, home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Stop sending to a recipient, and drop what it is still owed."""
    from truemark.cli.endpoints import database_of
    from truemark.record.recipients import remove_recipient

    remove_recipient(database_of(home, database_url), number)
    print(f"Removed recipient {number}.")


@app.command()
def retry(number: _Number, home: Home = DEFAULT_HOME, database_url: DatabaseUrl = None) -> None:
    """Try again now whatever a recipient has not had, failed notices included."""
    from truemark.cli.endpoints import database_of
    from truemark.record.recipients import retry_recipient

    count = retry_recipient(database_of(home, database_url), number)
    print(f"Notices due again: {count}.")


def _split(given: list[str] | None) -> list[str]:
    return [name.strip() for listed in given or () for name in listed.split(",")]
