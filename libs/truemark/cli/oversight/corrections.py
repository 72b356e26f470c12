"""Commands for corrections."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from truemark.cli.options import instant, with_file_options
from truemark.cli.oversight.common import (
    OversightClient,
    PreviewOnly,
    Reason,
    print_proposal,
    with_client,
)
from truemark.cli.oversight.jobs import result_of
from truemark.cli.terminal import tell
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import FxBatch, MarketBatch, QuoteBatch, TradeBatch, Trades
from truemark.engine.log import Corrections
from truemark.errors import InputError
from truemark.proposals import CORRECTION, MAX_BODY_BYTES, UNTIMED, Correction
from truemark.readers.options import ReadOptions
from truemark.v1 import correction_pb2
from truemark.v1.governance_service_pb2 import ProposeRequest, StartJobRequest
from truemark.wire.mapping import to_message

app = typer.Typer()


def _time(name: str, text: str) -> object:
    return typer.Option(name, metavar="TIME", help=text, show_default=False)


@app.command()
@with_file_options
@with_client
def correct(
    oversight: OversightClient,
    data: Annotated[
        list[Path] | None,
        typer.Option(
            "--data",
            metavar="PATH",
            help="Corrected market data, FX, trades or quotes, or back-dated events. Repeats.",
        ),
    ] = None,
    remove_trade: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VENUE:PAIR:ID", help="Remove a trade, such as kraken:BTC/USD:1234. Repeats."
        ),
    ] = None,
    remove_trades: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Remove the trades in this file. Repeats."),
    ] = None,
    exclude_feed: Annotated[
        list[str] | None,
        typer.Option(metavar="VENUE", help="Recompute without this venue. Repeats."),
    ] = None,
    since: Annotated[str | None, _time("--from", "When the venue's exclusion begins.")] = None,
    until: Annotated[str | None, _time("--to", "When it ends. Default: it stays out.")] = None,
    retract: Annotated[
        list[int] | None,
        typer.Option(
            metavar="PROPOSAL", min=1, max=2**31, help="Undo this proposal's directives. Repeats."
        ),
    ] = None,
    start: Annotated[str | None, _time("--start", "Republish no level before this.")] = None,
    end: Annotated[str | None, _time("--end", "Republish no level after this.")] = None,
    keep_basket: Annotated[
        bool,
        typer.Option(
            "--keep-basket",
            help="Restate the levels, and keep the basket: every review stands as published.",
        ),
    ] = False,
    reason: Reason = "",
    preview: PreviewOnly = False,
    *,
    read_options: ReadOptions,
) -> None:
    """Propose to restate the past from corrected inputs. The reason is published with it.

    Oversight works it out as a job, which goes on if this command is stopped.

    A TIME is RFC 3339, or a whole day in UTC.
    """
    if not (data or remove_trade or remove_trades or exclude_feed or retract):
        raise InputError(
            "say what was wrong, with --data, --remove-trade, --remove-trades, --exclude-feed or "
            "--retract"
        )
    if not (preview or reason.strip()):
        raise InputError("give a --reason, or --preview to only see the effect")
    exclusions = _exclusions(exclude_feed or [], since, until)
    first, last = _instant("--start", start), _instant("--end", end, is_end=True)
    corrections = replace(_read(data or [], read_options), keep_baskets=keep_basket)
    corrections.directives.extend(exclusions)
    corrections.removed.extend(map(_named_trade, remove_trade or []))
    for path in remove_trades or []:
        corrections.removed.extend(_trades_in(path, read_options))
    body = to_message(
        Correction(corrections, first, last, retract or []), correction_pb2.Correction
    )
    if body.ByteSize() > MAX_BODY_BYTES:
        raise InputError("a correction holds at most 3 MiB; give only the rows that were wrong")
    request = ProposeRequest(
        kind=CORRECTION, reason=reason, body=body.SerializeToString(), preview_only=preview
    )
    job = oversight.governance.StartJob(StartJobRequest(propose=request)).job
    print_proposal(result_of(oversight, job))


def _named_trade(text: str) -> Trades:
    """Oversight finds its time, price and size in the log."""
    if not (found := re.fullmatch(r"([^:\s]+):([^:/\s]+)/([^:/\s]+):(.+)", text.strip())):
        raise InputError(
            f"--remove-trade {text[:80]}: write VENUE:PAIR:ID, such as kraken:BTC/USD:1234"
        )
    market = found[1].lower(), found[2].upper(), found[3].upper()
    return Trades(*market, [UNTIMED], [Decimal(0)], [Decimal(0)], [found[4]])


def _trades_in(path: Path, options: ReadOptions) -> list[Trades]:
    found = _read([path], options)
    if not found.trades or found != Corrections(trades=found.trades):
        raise InputError(f"--remove-trades {path}: it must hold trades, and nothing else")
    return found.trades


def _exclusions(venues: list[str], since: str | None, until: str | None) -> list[Directive]:
    first, last = _instant("--from", since), _instant("--to", until, is_end=True)
    if not venues:
        if since or until:
            raise InputError("--from and --to go with --exclude-feed; levels take --start, --end")
        return []
    if first is None:
        raise InputError("--exclude-feed needs --from: the time from which the venue was wrong")
    if last is not None and last < first:
        raise InputError("--to is before --from")
    names = sorted({venue.strip().lower() for venue in venues})
    restoring = [] if last is None else [Directive(Event.RESTORE_FEED, last + 1, venues=names)]
    return [Directive(Event.EXCLUDE_FEED, first, venues=names), *restoring]


def _instant(flag: str, text: str | None, *, is_end: bool = False) -> int | None:
    return None if text is None else instant(flag, text, is_end=is_end)


def _read(paths: list[Path], options: ReadOptions) -> Corrections:
    found = Corrections()
    if not paths:
        return found

    from truemark.readers.reader import read_dataset
    from truemark.replay.batches import batches

    dataset = read_dataset(paths, options)
    if dataset.tags is not None:
        raise InputError("to correct tags, give an events file with the events tag and untag")
    tell(dataset.notes)
    found.directives.extend(dataset.directives)
    for batch in batches(dataset):
        match batch:
            case MarketBatch():
                found.market.extend(batch.series)
            case FxBatch():
                found.fx.extend(batch.pairs)
            case TradeBatch():
                found.trades.extend(batch.markets)
            case QuoteBatch():
                found.quotes.extend(batch.markets)
    return found
