"""Printing an index's history, a page at a time."""

import sys
from collections.abc import Iterator
from itertools import chain

from truemark.cli.board import status_of
from truemark.client.connection import TIMEOUT_SECONDS, Endpoint
from truemark.engine.instants import rfc3339
from truemark.engine.results import Level
from truemark.outputs import write_levels
from truemark.v1 import levels_pb2
from truemark.v1.index_service_pb2 import ListLevelsRequest
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.wire.mapping import from_message, instant


def print_history(endpoint: Endpoint, request: ListLevelsRequest, *, as_csv: bool) -> None:
    rest = _levels(endpoint, request)
    first = next(rest, None)
    levels, simulated = chain([first] if first else [], rest), bool(first and first.simulated)
    if as_csv:
        write_levels(
            sys.stdout, (from_message(each, Level) for each in levels), simulated=simulated
        )
        return
    print(f"{request.ticker}{' (SIMULATED)' if simulated else ''}{'' if first else ': no levels'}")
    for level in levels:
        print(f"{rfc3339(instant(level.time))}  {level.level or '-':>12}  {status_of(level)}")


def _levels(endpoint: Endpoint, request: ListLevelsRequest) -> Iterator[levels_pb2.Level]:
    with endpoint.channel() as channel:
        while True:
            with endpoint.calling():
                page = IndexServiceStub(channel).ListLevels(
                    request, metadata=endpoint.metadata, timeout=TIMEOUT_SECONDS
                )
            yield from page.levels
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token
