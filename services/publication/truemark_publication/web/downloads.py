"""Levels and constituents as streamed CSV, and rulebooks as files."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from decimal import Decimal
from io import StringIO
from itertools import chain

import msgspec
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from truemark.engine.instants import DAY
from truemark.engine.results import Level
from truemark.errors import InputError
from truemark.outputs import write_levels, write_rows
from truemark.runtime.rate_limit import client
from truemark.v1.levels_pb2 import Composition
from truemark.wire.mapping import from_message, instant
from truemark_publication.web.formatting import iso
from truemark_publication.web.queries import rulebook_document
from truemark_publication.web.request import SiteRequest
from truemark_publication.web.site import Site

MAX_DAYS_OF_TICKS = 31

_LEVELS_AT_ONCE, _BASKETS_AT_ONCE, _MOST_BASKETS = 2000, 100, 100_000
_CONSTITUENTS = ["time", "ticker", "asset", "weight", "units", "price", "target_weight"]


def attachment(name: str) -> dict[str, str]:
    """A name is made of a known ticker and our own words, so it needs no quoting."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def marked(visit: SiteRequest, name: str) -> dict[str, str]:
    mark = "simulated-" if visit.catalog.simulated else ""
    return attachment(f"{mark}{visit.rulebook.ticker}-{name}")


@dataclass(frozen=True)
class Download:
    """Each part is made when the one before has been sent."""

    headers: dict[str, str]
    parts: Iterator[bytes]
    media_type: str = "text/csv"


class DownloadResponse(StreamingResponse):
    def __init__(self, site: Site, request: Request, download: Download) -> None:
        self._site, self._client = site, client(request)
        parts = self._made(download.parts if request.method == "GET" else iter(()))
        super().__init__(parts, headers=download.headers, media_type=download.media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._site.downloads.entered(self._client):
            await super().__call__(scope, receive, send)

    async def _made(self, parts: Iterator[bytes]) -> AsyncIterator[bytes]:
        while (part := await self._site.off_loop(lambda: next(parts, None))) is not None:
            yield part


def _one_table(tables: Iterator[str]) -> Iterator[bytes]:
    """Only the first keeps its header row."""
    for number, text in enumerate(tables):
        yield (text.partition("\n")[2] if number else text).encode()


def levels_csv(visit: SiteRequest) -> Download:
    (start, end), ticks = visit.span(), visit.flag("ticks")
    latest = visit.catalog.latest(visit.ticker, end)
    end = instant(latest.time) if latest else start
    if ticks and not visit.parameters.get("start"):
        start = end - DAY
    if ticks and end - start > MAX_DAYS_OF_TICKS * DAY:
        raise InputError(f"ticks come {MAX_DAYS_OF_TICKS} days at a time; move start or end")
    name = "ticks.csv" if ticks else "levels.csv"
    tables = _levels(visit, start, end, closes_only=not ticks)
    return Download(marked(visit, name), _one_table(tables))


def _levels(visit: SiteRequest, start: int, end: int, *, closes_only: bool) -> Iterator[str]:
    catalog = visit.catalog
    while True:
        found = catalog.history(
            visit.ticker, start, end, limit=_LEVELS_AT_ONCE, closes_only=closes_only
        )
        text = StringIO()
        write_levels(text, (from_message(x, Level) for x in found), simulated=catalog.simulated)
        yield text.getvalue()
        if len(found) < _LEVELS_AT_ONCE:
            return
        start = instant(found[-1].time) + 1


def constituents_csv(visit: SiteRequest) -> Download:
    tables = _constituents(visit, *visit.span())
    return Download(marked(visit, "constituents.csv"), _one_table(tables))


def _constituents(visit: SiteRequest, start: int, end: int) -> Iterator[str]:
    found = visit.catalog.compositions(visit.ticker, end, limit=_MOST_BASKETS)
    baskets = [each for each in reversed(found) if instant(each.time) >= start]
    header = _CONSTITUENTS + (["data"] if visit.catalog.simulated else [])
    for first in range(0, len(baskets) or 1, _BASKETS_AT_ONCE):
        text, some = StringIO(), baskets[first : first + _BASKETS_AT_ONCE]
        write_rows(text, header, chain.from_iterable(map(_rows, some)))
        yield text.getvalue()


def _rows(basket: Composition) -> Iterator[list[str | Decimal | None]]:
    time, mark = iso(basket.time), ["simulated"] if basket.simulated else []
    for each in basket.constituents:
        figures = (each.weight, each.units, each.price, each.target_weight)
        numbers = [Decimal(text) if text else None for text in figures]
        yield [time, basket.ticker, each.asset, *numbers, *mark]


def rulebook_file(visit: SiteRequest) -> Response:
    version = visit.number("version", visit.rulebook.version)
    text = msgspec.json.format(rulebook_document(visit, version)) + "\n"
    headers = marked(visit, f"rulebook-{version}.json")
    return Response(text, headers=headers, media_type="application/json")
