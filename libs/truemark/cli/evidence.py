"""`truemark evidence`, `explain` and `verify`: how one level arose, and checking it."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated

import grpc
import typer

from truemark.audit import explanation, verification
from truemark.audit.evidence import MAX_FILE_BYTES
from truemark.audit.explanation import Explanation
from truemark.cli.endpoints import endpoint_of
from truemark.cli.options import (
    DEFAULT_HOME,
    Home,
    Key,
    Server,
    Ticker,
    moment,
)
from truemark.cli.terminal import console, table, tell
from truemark.client.connection import TIMEOUT_SECONDS, Endpoint
from truemark.engine.decimals import plain
from truemark.engine.instants import LATEST, rfc3339
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.schedule import schedule_for
from truemark.errors import InputError
from truemark.outputs import check_writable, replacing
from truemark.signing.keys import pinned_key
from truemark.signing.signed_level import CheckFailedError
from truemark.v1.index_service_pb2 import GetLevelRequest, GetRulebookRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.v1.proof_service_pb2 import GetEvidenceRequest
from truemark.v1.proof_service_pb2_grpc import ProofServiceStub
from truemark.wire.mapping import timestamp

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


def evidence(
    ticker: Ticker,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")],
    at: At = None,
    revision: Revision = None,
    home: Home = DEFAULT_HOME,
    server: Server = None,
    key: Key = None,
) -> None:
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


def _fetch_evidence(endpoint: Endpoint, ticker: str, at: int | date, revision: int | None) -> bytes:
    """Raises grpc.RpcError."""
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
    when, endpoint = _level_time(at), endpoint_of("publication", home, server, key)
    with endpoint.calling(), checking("explain"):
        try:
            document = _fetch_evidence(endpoint, ticker.upper(), when, revision)
            _show(verification.verify(document).explanation())
        except grpc.RpcError as error:
            if error.code() is not grpc.StatusCode.FAILED_PRECONDITION:
                raise
            _show(_from_workings(endpoint, ticker.upper(), when, revision))
            tell([f"not recomputed: {error.details()}"])


def _from_workings(
    endpoint: Endpoint, ticker: str, at: int | date, revision: int | None
) -> Explanation:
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


def _show(explanation: Explanation) -> None:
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
    pinned = None if public_key is None else pinned_key(public_key)
    try:
        with checking("verify"), file.open("rb") as opened:
            found = verification.verify(opened.read(MAX_FILE_BYTES + 1), pinned)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    level, currency = found.level, found.recomputed.plan.rulebook.currency
    assert level.level is not None
    remarks = f"{level.status}, SIMULATED" if found.simulated else level.status
    value = f"{plain(level.level)} {currency} ({remarks})"
    print(f"verified: {level.ticker} at {rfc3339(level.time)} is {value}")
    print(f"revision: {level.revision}")
    if level.flags:
        print(f"flags: {', '.join(level.flags)}")
    if found.superseded_by is not None:
        print(f"SUPERSEDED: revision {found.superseded_by} had replaced it when this file was made")
    for digest in dict.fromkeys(each.checkpoint for each in found.recomputed.volumes):
        source = f"checkpoint {digest} and the log" if digest else "the log"
        print(f"taken as given: the venues' volumes, which the publisher counted from {source}")
    print(f"signed by: {found.signer}")
    if found.first_key != found.signer:
        print(f"first key: {found.first_key}")
    if pinned is None:
        print("Anyone can make a key. Give the publisher's as --public-key to check who signed.")


@contextmanager
def checking(command: str) -> Iterator[None]:
    """A failed check is exit status 1."""

    try:
        yield
    except CheckFailedError as error:
        print(f"{command} failed: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
