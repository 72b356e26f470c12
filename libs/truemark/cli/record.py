"""`truemark levels`, `evidence`, `explain`, `verify` and `audit`: reading and checking levels."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from truemark.cli.endpoints import endpoint_of, stores_of
from truemark.cli.options import (
    DEFAULT_HOME,
    ArchivePlace,
    DatabaseUrl,
    Home,
    Key,
    Server,
    Ticks,
    date_flag,
    moment,
)
from truemark.cli.terminal import console, progress, table, tell
from truemark.engine.instants import DAY, LATEST, midnight, rfc3339
from truemark.errors import InputError

if TYPE_CHECKING:
    from truemark.audit.explanation import Explanation
    from truemark.client.connection import Endpoint

Ticker = Annotated[str, typer.Argument(metavar="TICKER", help="A published index.")]
At = Annotated[
    str | None,
    typer.Option(
        "--at",
        metavar="TIME",
        help="The last level by an RFC 3339 time, or a date's close. Default: the latest.",
    ),
]
Revision = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, max=2**31, help="Of a corrected level: 0 is as first published."
    ),
]

# Finding a day of trades takes a while.
_TIMEOUT_SECONDS = 600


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
    """Fetch an index's published closes."""
    from truemark.cli.monitor import print_history
    from truemark.v1.index_service_pb2 import ListLevelsRequest
    from truemark.wire.mapping import timestamp

    request = ListLevelsRequest(
        ticker=ticker.upper(),
        start=timestamp(midnight(start)) if start else None,
        end=timestamp(midnight(end) + DAY - 1) if end else None,
        closes_only=not ticks,
        page_size=10_000,
    )
    print_history(endpoint_of("publication", home, server, key), request, as_csv=csv)


def evidence(
    ticker: Ticker,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")],
    at: At = None,
    revision: Revision = None,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
) -> None:
    """Save a level with its rulebook, prior state and raw inputs, for `truemark verify`."""
    from truemark.outputs import check_writable, replacing

    when = _level_time(at)
    check_writable(out)
    endpoint = endpoint_of("publication", home, server, key)
    with endpoint.calling():
        text = _fetch_evidence(endpoint, ticker.upper(), when, revision).decode()
    with replacing(out) as file:
        file.write(text)
    level = json.loads(text)["level"]
    typer.echo(f"wrote {out}: {level['ticker']} at {level['time']} is {level['level']}", err=True)


def _level_time(at: str | None) -> int | date:
    return LATEST if at is None else moment("--at", at)


def _fetch_evidence(
    endpoint: "Endpoint", ticker: str, at: int | date, revision: int | None
) -> bytes:
    """Raises grpc.RpcError."""
    from truemark.v1.proof_service_pb2 import GetEvidenceRequest
    from truemark.v1.proof_service_pb2_grpc import ProofServiceStub
    from truemark.wire.mapping import timestamp

    if isinstance(at, date):
        request = GetEvidenceRequest(ticker=ticker, date=at.isoformat(), revision=revision)
    else:
        request = GetEvidenceRequest(ticker=ticker, time=timestamp(at), revision=revision)
    with endpoint.channel() as channel:
        replies = ProofServiceStub(channel).GetEvidence(
            request, timeout=_TIMEOUT_SECONDS, metadata=endpoint.metadata
        )
        return b"".join(reply.chunk for reply in replies)


def explain(
    ticker: Ticker,
    at: At = None,
    revision: Revision = None,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
) -> None:
    """Show how a level arose: members, fee, FX, each venue's price, and what was left out."""
    import grpc

    from truemark.audit import verification

    when, endpoint = _level_time(at), endpoint_of("publication", home, server, key)
    with endpoint.calling(), _checking("explain"):
        try:
            document = _fetch_evidence(endpoint, ticker.upper(), when, revision)
            _show(verification.verify(document).explanation())
        except grpc.RpcError as error:
            if error.code() is not grpc.StatusCode.FAILED_PRECONDITION:
                raise
            _show(_from_workings(endpoint, ticker.upper(), when, revision))
            tell([f"not recomputed: {error.details()}"])


def _from_workings(
    endpoint: "Endpoint", ticker: str, at: int | date, revision: int | None
) -> "Explanation":
    from truemark.audit import explanation
    from truemark.client.connection import TIMEOUT_SECONDS
    from truemark.engine.rulebook import Rulebook, from_json
    from truemark.engine.schedule import schedule_for
    from truemark.v1.index_service_pb2 import GetLevelRequest, GetRulebookRequest
    from truemark.v1.index_service_pb2_grpc import IndexServiceStub
    from truemark.wire.mapping import timestamp

    with endpoint.channel() as channel:
        stub = IndexServiceStub(channel)

        def rulebook(version: int) -> Rulebook:
            request = GetRulebookRequest(ticker=ticker, version=version)
            return from_json(stub.GetRulebook(request, TIMEOUT_SECONDS, endpoint.metadata).document)

        if isinstance(at, date):
            at = schedule_for(rulebook(0).schedule, None).close_on(at)
        request = GetLevelRequest(ticker=ticker, at=timestamp(at), with_workings=True)
        request.with_revisions = revision is not None
        reply = stub.GetLevel(request, TIMEOUT_SECONDS, endpoint.metadata)
        level = next((each for each in reply.revisions if each.revision == revision), reply.level)
        return explanation.explain(rulebook(level.rulebook_version), level)


def _show(explanation: "Explanation") -> None:
    out = console()
    out.print(explanation.title, style="bold")
    for section in explanation.sections:
        out.print(f"\n{section.title}", style="bold underline")
        if section.text:
            out.print(section.text)
        if section.rows:
            names = [column.name for column in section.columns] or ["", ""]
            numbers = [column.name for column in section.columns if column.is_number]
            grid = table(names, section.rows, numbers)
            grid.show_header = bool(section.columns)
            out.print(grid)


def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="From `truemark evidence`.")],
    public_key: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="A key of the publisher's: hex, or a file that holds it."),
    ] = None,
) -> None:
    """Check a level's signature, and recompute it from its evidence. It needs no network."""
    from truemark.audit import verification
    from truemark.engine.decimals import plain
    from truemark.signing.keys import pinned_key

    pinned = None if public_key is None else pinned_key(public_key)
    try:
        with _checking("verify"):
            found = verification.verify(file.read_bytes(), pinned)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    level, currency = found.level, found.recomputed.plan.rulebook.currency
    assert level.level is not None
    remarks = f"{level.status}, SIMULATED" if found.simulated else level.status
    value = f"{plain(level.level)} {currency} ({remarks})"
    print(f"verified: {level.ticker} at {rfc3339(level.time)} is {value}")
    print(f"signed by: {found.signer}")
    if found.first_key != found.signer:
        print(f"first key: {found.first_key}")
    if pinned is None:
        print("Anyone can make a key. Give the publisher's as --public-key to check who signed.")


@contextmanager
def _checking(command: str) -> Iterator[None]:
    """A failed check is exit status 1."""
    from truemark.signing.signed_level import CheckFailedError

    try:
        yield
    except CheckFailedError as error:
        print(f"{command} failed: {error}", file=sys.stderr)
        raise typer.Exit(1) from None


def audit(
    home: Home = DEFAULT_HOME,
    database_url: DatabaseUrl = None,
    archive: ArchivePlace = None,
    public_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="The record's first key: hex, or a file.")
    ] = None,
    complete: Annotated[
        bool,
        typer.Option("--complete", help="Fail unless the archive covers all of the record."),
    ] = False,
) -> None:
    """Recompute the whole record from the archive, and check its chains and signatures."""
    from truemark.archive.store import open_store
    from truemark.audit import whole_record as auditing
    from truemark.signing.keys import pinned_key
    from truemark.stack.home import Home as Folder
    from truemark.stack.unarchived import unarchived

    stores = stores_of(home, database_url, archive, None)
    if archive is not None and not open_store(archive).names(""):
        raise InputError(f"there is no archive at {archive}")
    pinned = None if public_key is None else pinned_key(public_key)
    stopped = complete or (archive is None and not Folder(home).is_running())
    # Another archive may be of another log than the home's bus.
    from_bus = None if stopped or archive is not None else partial(unarchived, Folder(home))
    with _checking("audit"), progress("auditing") as done:
        report = auditing.audit(
            stores.database,
            stores.archive,
            stopped=stopped,
            unarchived=from_bus,
            pinned=pinned,
            progress=done,
        )
    counts = ", ".join(
        f"{report.counts[name]:,} {name}"
        for name in ("levels", "compositions", "reviews", "rulebooks")
    )
    source = f"{report.messages:,} log entries, up to {rfc3339(report.until)}"
    print(f"audit passed: {counts} recomputed from {source}")
    if report.actions:
        print(f"the log of {report.actions:,} actions is whole, and each decision was approved")
    if report.first_key:
        print(f"first signing key: {report.first_key}")
    tell(report.notes)
