"""`truemark explain`."""

from datetime import date
from typing import TYPE_CHECKING

from truemark.cli.evidence import At, Revision, Ticker, fetch_evidence, level_time
from truemark.cli.options import DEFAULT_HOME, Home, Key, Server

if TYPE_CHECKING:
    from truemark.audit.explanation import Explanation
    from truemark.client.connection import Endpoint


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

    from truemark.audit.verification import verify
    from truemark.cli.endpoints import endpoint_of
    from truemark.cli.terminal import tell
    from truemark.cli.verify import checking

    when, endpoint = level_time(at), endpoint_of("publication", home, server, key)
    with endpoint.calling(), checking("explain"):
        try:
            _show(verify(fetch_evidence(endpoint, ticker.upper(), when, revision)).explanation())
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
    from truemark.cli.terminal import console, table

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
