"""The gRPC service that issuers call for levels, baskets, rulebooks and notices."""

from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

import grpc

from truemark.engine.instants import DAY, EARLIEST, LATEST
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.record.catalog import Catalog
from truemark.runtime.grpc_errors import Context, RefusedError, errors_as_status
from truemark.v1 import index_service_pb2 as pb
from truemark.v1 import index_service_pb2_grpc as rpc
from truemark.v1.levels_pb2 import Composition, Review
from truemark.wire.mapping import instant, timestamp
from truemark_publication.api.paging import page_size, page_start
from truemark_publication.context import PublicationPart, catalog_call
from truemark_publication.subscriptions import Subscription

LEVELS_PAGE, MAX_LEVELS, MAX_LEVELS_WITH_WORKINGS = 1000, 10_000, 200
CALENDAR_ROUNDS, MAX_CALENDAR_SPAN = 12, 3653 * DAY

_Dated = TypeVar("_Dated", Composition, Review)


class IndexService(PublicationPart, rpc.IndexServiceServicer):
    """Each call reads the catalog of its own key, so entitlements and embargoes hold for all."""

    @catalog_call
    def ListIndices(self, _: pb.ListIndicesRequest, catalog: Catalog) -> pb.ListIndicesResponse:
        return pb.ListIndicesResponse(
            indices=[
                pb.Index(
                    ticker=each.rulebook.ticker,
                    name=each.rulebook.name,
                    currency=each.rulebook.currency,
                    rulebook_version=each.rulebook.version,
                    simulated=catalog.simulated,
                    start=timestamp(each.start),
                    latest=each.latest,
                    latest_close=each.latest_close,
                    last_sequence=each.last_sequence,
                    ended=timestamp(ended) if (ended := catalog.ended(each.rulebook)) else None,
                )
                for each in catalog.listings()
            ]
        )

    @catalog_call
    def GetLevel(self, request: pb.GetLevelRequest, catalog: Catalog) -> pb.GetLevelResponse:
        ticker, workings = request.ticker, request.with_workings
        at = _instant(request, "at", LATEST)
        found = catalog.latest(ticker, at, closes_only=request.closes_only, workings=workings)
        if found is None:
            raise RefusedError(grpc.StatusCode.NOT_FOUND, f"{ticker} has no level by then")
        if not request.with_revisions:
            return pb.GetLevelResponse(level=found)
        time = instant(found.time)
        revisions = catalog.revisions(ticker, time, time, workings=workings)
        return pb.GetLevelResponse(level=revisions[-1], revisions=revisions)

    @catalog_call
    def ListLevels(self, request: pb.ListLevelsRequest, catalog: Catalog) -> pb.ListLevelsResponse:
        start, end = _span(_instant(request, "start", EARLIEST), _instant(request, "end", LATEST))
        start = page_start(request.page_token, start, end, default=start)
        most = MAX_LEVELS_WITH_WORKINGS if request.with_workings else MAX_LEVELS
        size = min(request.page_size or LEVELS_PAGE, most)
        options = {"closes_only": request.closes_only, "workings": request.with_workings}
        found = catalog.history(request.ticker, start, end, limit=size + 1, **options)
        page, token = found[:size], str(instant(found[size].time)) if len(found) > size else ""
        if request.with_revisions and any(each.revision for each in page):
            page = catalog.revisions(request.ticker, start, instant(page[-1].time), **options)
        return pb.ListLevelsResponse(levels=page, next_page_token=token)

    @catalog_call
    def GetComposition(
        self, request: pb.GetCompositionRequest, catalog: Catalog
    ) -> pb.GetCompositionResponse:
        rulebook, at = _basket(catalog, request.ticker), _instant(request, "at", LATEST)
        found = catalog.compositions(request.ticker, at, limit=1)
        if not found:
            raise RefusedError(grpc.StatusCode.NOT_FOUND, f"{request.ticker} has no basket by then")
        until = catalog.basket_released(rulebook, min(at, catalog.clock))
        return pb.GetCompositionResponse(
            composition=found[0], embargoed_until=timestamp(until) if until else None
        )

    @catalog_call
    def ListCompositions(
        self, request: pb.ListCompositionsRequest, catalog: Catalog
    ) -> pb.ListCompositionsResponse:
        _basket(catalog, request.ticker)
        page, token = _latest_first(catalog.compositions, request)
        return pb.ListCompositionsResponse(compositions=page, next_page_token=token)

    @catalog_call
    def GetProForma(
        self, request: pb.GetProFormaRequest, catalog: Catalog
    ) -> pb.GetProFormaResponse:
        _basket(catalog, request.ticker)
        at = _instant(request, "at", LATEST)
        pending, revisions = catalog.pro_forma_revisions(request.ticker, at)
        return pb.GetProFormaResponse(pro_forma=pending, revisions=revisions)

    @catalog_call
    def ListReviews(
        self, request: pb.ListReviewsRequest, catalog: Catalog
    ) -> pb.ListReviewsResponse:
        _basket(catalog, request.ticker)
        page, token = _latest_first(catalog.reviews, request)
        return pb.ListReviewsResponse(reviews=page, next_page_token=token)

    @catalog_call
    def GetCalendar(
        self, request: pb.GetCalendarRequest, catalog: Catalog
    ) -> pb.GetCalendarResponse:
        start, end = _instant(request, "start", max(catalog.clock, EARLIEST)), None
        if request.HasField("end"):
            # `upcoming` takes an end of 0 for none.
            start, end = _span(start, max(_instant(request, "end", LATEST), 1))
            if end - start > MAX_CALENDAR_SPAN:
                raise InputError("a calendar spans at most ten years")
        items = catalog.calendar(request.ticker, start, end, count=CALENDAR_ROUNDS)
        return pb.GetCalendarResponse(items=items)

    @catalog_call
    def GetRulebook(
        self, request: pb.GetRulebookRequest, catalog: Catalog
    ) -> pb.GetRulebookResponse:
        documents = catalog.documents(request.ticker)
        version = request.version or max(documents)
        if version not in documents:
            known = ", ".join(map(str, documents))
            text = f"{request.ticker}'s rulebook has no version {version}; it has {known}"
            raise RefusedError(grpc.StatusCode.NOT_FOUND, text)
        return pb.GetRulebookResponse(
            ticker=request.ticker, version=version, document=documents[version], versions=documents
        )

    @catalog_call
    def ListNotices(
        self, request: pb.ListNoticesRequest, catalog: Catalog
    ) -> pb.ListNoticesResponse:
        size = page_size(request.page_size)
        found = catalog.bulletins(
            request.ticker or None,
            before_id=page_start(request.page_token, 1, 2**31, default=0),
            since=_instant(request, "since", EARLIEST),
            limit=size + 1,
        )
        token = str(found[size - 1].id) if len(found) > size else ""
        return pb.ListNoticesResponse(notices=found[:size], next_page_token=token)

    async def StreamLevels(
        self, request: pb.StreamLevelsRequest, context: Context
    ) -> AsyncIterator[pb.StreamLevelsResponse]:
        async with errors_as_status(context):
            caller = await self.publication.access.caller(context)
            read = partial(self.publication.read, caller.viewer)
            await read(partial(_check_stream, request))
            subscriptions = self.publication.subscriptions
            subscription, held = Subscription(caller, request), ExitStack()
            # When a caller goes, gRPC drops this generator without closing it.
            context.add_done_callback(lambda _: held.close())  # type: ignore[arg-type]
            if caller.quota is not None:
                held.enter_context(caller.quota.stream())
            held.enter_context(subscriptions.serving(subscription))
            await context.send_initial_metadata(())
            async for response in subscription.responses(
                subscriptions.batches, read, subscriptions.turns
            ):
                yield response


def _check_stream(request: pb.StreamLevelsRequest, catalog: Catalog) -> None:
    named = {*request.tickers, *request.after_sequence}
    for ticker in sorted(named - catalog.rulebooks().keys()):
        catalog.rulebook(ticker)
    if request.tickers and (extra := named - {*request.tickers}):
        raise InputError(f"after_sequence names {min(extra)}, which is not among the tickers")
    for ticker in sorted(request.after_fingerprint):
        if not request.after_sequence.get(ticker):
            raise InputError(f"a fingerprint of {ticker[:40]!r} needs its level's sequence number")


def _basket(catalog: Catalog, ticker: str) -> Rulebook:
    found = catalog.rulebook(ticker)
    if found.is_fixing:
        text = f"{ticker} is a fixing, and has no basket"
        raise RefusedError(grpc.StatusCode.FAILED_PRECONDITION, text)
    return found


def _latest_first(
    fetch: Callable[..., list[_Dated]], request: pb.ListCompositionsRequest | pb.ListReviewsRequest
) -> tuple[list[_Dated], str]:
    size, end = page_size(request.page_size), _instant(request, "end", LATEST)
    end = page_start(request.page_token, EARLIEST, end, default=end)
    found = fetch(request.ticker, end, limit=size + 1)
    return found[:size], str(instant(found[size].time)) if len(found) > size else ""


def _instant(request: Any, name: str, default: int) -> int:
    if not request.HasField(name):
        return default
    return min(max(instant(getattr(request, name)), EARLIEST), LATEST)


def _span(start: int, end: int) -> tuple[int, int]:
    if end < start:
        raise InputError("end is before start")
    return start, end
