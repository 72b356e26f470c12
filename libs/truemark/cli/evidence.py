"""`truemark evidence`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from truemark.cli.options import DEFAULT_HOME, Home, Key, Server
from truemark.cli.times import moment

if TYPE_CHECKING:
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
    import json

    from truemark.cli.endpoints import endpoint_of
    from truemark.outputs import check_writable, replacing

    when = level_time(at)
    check_writable(out)
    endpoint = endpoint_of("publication", home, server, key)
    with endpoint.calling():
        text = fetch_evidence(endpoint, ticker.upper(), when, revision).decode()
    with replacing(out) as file:
        file.write(text)
    level = json.loads(text)["level"]
    typer.echo(f"wrote {out}: {level['ticker']} at {level['time']} is {level['level']}", err=True)


def level_time(at: str | None) -> int | date:
    from truemark.engine.instants import LATEST

    return LATEST if at is None else moment("--at", at)


def fetch_evidence(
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
