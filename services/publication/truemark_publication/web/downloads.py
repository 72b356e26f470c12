"""What the site gives as files: streamed CSV, rulebooks, the daily files, and evidence."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from decimal import Decimal
from io import StringIO
from itertools import chain

import msgspec
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from truemark.audit.collect_inputs import NoEvidenceError
from truemark.engine.instants import DAY, local_date
from truemark.engine.results import Level
from truemark.errors import InputError
from truemark.outputs import write_levels, write_rows
from truemark.runtime.rate_limit import client
from truemark.v1.levels_pb2 import Composition
from truemark.wire.mapping import from_message, instant
from truemark_publication.api.proof_service import evidence_for
from truemark_publication.files.daily_files import ViewerFiles
from truemark_publication.web.levels import level_at
from truemark_publication.web.rendering import Facts, iso
from truemark_publication.web.site import Site, SiteRequest, not_found

MAX_DAYS_OF_TICKS = 31

_LEVELS_AT_ONCE, _BASKETS_AT_ONCE, _MOST_BASKETS = 2000, 100, 100_000
_CONSTITUENTS = ["time", "ticker", "asset", "weight", "units", "price", "target_weight"]
_DAYS, _MOST_DAYS = 10, 31


def _attachment(name: str) -> dict[str, str]:
    """A name is made of a known ticker and our own words, so it needs no quoting."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _index_attachment(request: SiteRequest, name: str) -> dict[str, str]:
    mark = "simulated-" if request.catalog.simulated else ""
    return _attachment(f"{mark}{request.rulebook.ticker}-{name}")


@dataclass(frozen=True)
class Download:
    """Each part is made when the one before has been sent."""

    headers: dict[str, str]
    parts: Iterator[bytes]
    media_type: str = "text/csv"


class DownloadResponse(StreamingResponse):
    """Streams a download, and holds one of the site's slots for downloads meanwhile."""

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


def levels_csv(request: SiteRequest) -> Download:
    (start, end), ticks = request.span(), request.flag("ticks")
    latest = request.catalog.latest(request.ticker, end)
    end = instant(latest.time) if latest else start
    if ticks and not request.parameters.get("start"):
        start = end - DAY
    if ticks and end - start > MAX_DAYS_OF_TICKS * DAY:
        raise InputError(f"ticks come {MAX_DAYS_OF_TICKS} days at a time; move start or end")
    name = "ticks.csv" if ticks else "levels.csv"
    tables = _levels(request, start, end, closes_only=not ticks)
    return Download(_index_attachment(request, name), _one_table(tables))


def _levels(request: SiteRequest, start: int, end: int, *, closes_only: bool) -> Iterator[str]:
    catalog = request.catalog
    while True:
        found = catalog.history(
            request.ticker, start, end, limit=_LEVELS_AT_ONCE, closes_only=closes_only
        )
        text = StringIO()
        write_levels(text, (from_message(x, Level) for x in found), simulated=catalog.simulated)
        yield text.getvalue()
        if len(found) < _LEVELS_AT_ONCE:
            return
        start = instant(found[-1].time) + 1


def constituents_csv(request: SiteRequest) -> Download:
    tables = _constituents(request, *request.span())
    return Download(_index_attachment(request, "constituents.csv"), _one_table(tables))


def _constituents(request: SiteRequest, start: int, end: int) -> Iterator[str]:
    found = request.catalog.compositions(request.ticker, end, limit=_MOST_BASKETS)
    baskets = [each for each in reversed(found) if instant(each.time) >= start]
    header = _CONSTITUENTS + (["data"] if request.catalog.simulated else [])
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


def rulebook_file(request: SiteRequest) -> Response:
    version = request.number("version", request.rulebook.version)
    text = msgspec.json.format(request.rulebook_document(version)) + "\n"
    headers = _index_attachment(request, f"rulebook-{version}.json")
    return Response(text, headers=headers, media_type="application/json")


def daily_files(request: SiteRequest) -> Facts:
    daily, ticker = ViewerFiles(request.database, request.catalog), request.ticker
    limit = request.number("limit", _DAYS, _MOST_DAYS)
    before = local_date(request.since("before")) if request.parameters.get("before") else None
    days = daily.days(ticker, before=before, limit=limit + 1)
    return {
        "days": [
            {"date": day, "files": [file.listing() for file in daily.files(ticker, day)]}
            for day in days[:limit]
        ],
        "next_before": days[limit - 1] if days[limit:] else None,
    }


def daily_file(request: SiteRequest) -> Response:
    """It keeps the name that its manifest knows it by, and says inside if it is simulated."""
    daily = ViewerFiles(request.database, request.catalog)
    if (file := daily.read(request.ticker, request.parameters["name"])) is None:
        raise not_found(f"{request.ticker} has no such file")
    return Response(file.content, headers=_attachment(file.name), media_type=file.media_type)


async def evidence(site: Site, http: Request) -> Response:
    with site.evidence.entered(client(http)):
        request, level = await site.answer(http, lambda request: (request, level_at(request)))
        try:
            parts = await evidence_for(
                site.publication, request.catalog, level.ticker, instant(level.time)
            )
        except NoEvidenceError as error:
            raise not_found(str(error)) from None
    name = f"{iso(level.time).replace(':', '')}-evidence.json"
    headers = await site.off_loop(lambda: _index_attachment(request, name))
    return DownloadResponse(site, http, Download(headers, parts, "application/json"))
