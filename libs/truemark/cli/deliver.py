"""`truemark deliver`."""

from pathlib import Path
from typing import Annotated

import typer

from truemark.cli.endpoints import endpoint_of
from truemark.cli.options import (
    DEFAULT_HOME,
    Home,
    Key,
    Prices,
    Server,
    Start,
    Venues,
    instant,
    with_file_options,
)
from truemark.cli.terminal import console, progress, table, tell
from truemark.client.connection import TIMEOUT_SECONDS, Endpoint
from truemark.delivery.document import DISCLAIMER, render_page, timing, wording_of
from truemark.engine.decimals import plain
from truemark.engine.delivery import Confirmation, Order, OrderError, Settlement, token_count
from truemark.errors import InputError
from truemark.outputs import check_writable, replacing
from truemark.readers.options import ReadOptions
from truemark.rulebooks import load_rulebook
from truemark.rulebooks.overrides import Overrides, venue_list
from truemark.v1 import delivery_service_pb2 as pb
from truemark.v1.delivery_service_pb2_grpc import DeliveryServiceStub
from truemark.wire.mapping import from_message, timestamp


def _from_stack(endpoint: Endpoint, ticker: str, order: Order) -> Confirmation:
    is_cash = order.settlement is Settlement.CASH
    request = pb.GetConfirmationRequest(
        ticker=ticker,
        tokens=plain(order.tokens),
        at=timestamp(order.time),
        settlement=pb.SETTLEMENT_CASH if is_cash else pb.SETTLEMENT_DELIVERY,
    )
    with endpoint.channel() as channel, endpoint.calling():
        reply = DeliveryServiceStub(channel).GetConfirmation(
            request, metadata=endpoint.metadata, timeout=TIMEOUT_SECONDS
        )
    return from_message(reply.confirmation, Confirmation)


@with_file_options
def deliver(
    ticker: Annotated[
        str, typer.Argument(metavar="TICKER", help="A basket index. With --data, also a rulebook.")
    ],
    tokens: Annotated[str, typer.Option(metavar="N", help="How many tokens are handed in.")],
    at: Annotated[
        str, typer.Option(metavar="TIME", help="When, as 2024-01-31T11:31Z. UTC with no offset.")
    ],
    cash: Annotated[bool, typer.Option("--cash", help="Settle in cash, not in coins.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a printable page.")
    ] = None,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Compute from a file or folder, with no stack. Repeats."),
    ] = None,
    start: Start = None,
    prices: Prices = None,
    venues: Venues = None,
    *,
    read_options: ReadOptions,
) -> None:
    overrides = Overrides(start, prices=prices, venues=venue_list(venues))
    if data and server:
        raise InputError("give --data or --server, not both")
    if not data and (overrides != Overrides() or read_options != ReadOptions()):
        raise InputError("--start, --prices, --venues and the flags for files need --data")
    if out:
        check_writable(out)
    try:
        settlement = Settlement.CASH if cash else Settlement.DELIVERY
        order = Order(token_count(tokens), instant("--at", at), settlement)
        if data:
            confirmation = _from_files(ticker, data, read_options, overrides, order)
        else:
            endpoint = endpoint_of("publication", home, server, key)
            confirmation = _from_stack(endpoint, ticker.upper(), order)
    except OrderError as error:
        raise InputError(str(error)) from None
    if out:
        with replacing(out) as file:
            file.write(render_page(confirmation, is_published=not data))
    _show(confirmation, is_published=not data)
    if out:
        print(f"Wrote {out}")


def _from_files(
    index: str, data: list[Path], options: ReadOptions, overrides: Overrides, order: Order
) -> Confirmation:
    from truemark.delivery.from_files import confirm_from_files
    from truemark.readers.reader import read_dataset

    rulebook = load_rulebook(index)
    with progress(rulebook.ticker) as advance:
        dataset = read_dataset(data, options)
        confirmation, notes = confirm_from_files(rulebook, dataset, overrides, order, advance)
    tell(notes)
    return confirmation


def _show(confirmation: Confirmation, *, is_published: bool) -> None:
    words, screen = wording_of(confirmation, is_published=is_published), console()
    terms = (f"{name}: {figure}" for name, figure in words.terms.items())
    title = f"{confirmation.ticker}: {words.title}"
    screen.print(title, timing(confirmation), *words.cautions, "", *terms, "", sep="\n")
    if words.rows:
        screen.print(table(words.header, words.rows + words.totals, right=words.header[1:]), "")
    screen.print(DISCLAIMER)
