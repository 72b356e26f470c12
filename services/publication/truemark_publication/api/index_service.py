"""The gRPC service that issuers call. Each call gets the catalog of its key, and nothing else."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

from truemark.record.catalog import Catalog, Viewer
from truemark.record.database import Database
from truemark.runtime.grpc_errors import Context, answering
from truemark.v1 import index_service_pb2 as pb
from truemark.v1.index_service_pb2_grpc import IndexServiceServicer
from truemark_publication.api import handlers
from truemark_publication.api.access import Access
from truemark_publication.api.subscription import Subscription
from truemark_publication.api.subscriptions import Subscriptions

_Request = TypeVar("_Request")
_Answer = TypeVar("_Answer")


class IndexService(IndexServiceServicer):
    def __init__(self, database: Database, access: Access, subscriptions: Subscriptions) -> None:
        self._database = database
        self._access = access
        self._subscriptions = subscriptions
        # Threads of their own, so that recording and live streams never queue behind callers.
        self._threads = ThreadPoolExecutor(3, "api")

    async def ListIndices(
        self, request: pb.ListIndicesRequest, context: Context
    ) -> pb.ListIndicesResponse:
        return await self._answer(handlers.indices, request, context)

    async def GetLevel(self, request: pb.GetLevelRequest, context: Context) -> pb.GetLevelResponse:
        return await self._answer(handlers.level, request, context)

    async def ListLevels(
        self, request: pb.ListLevelsRequest, context: Context
    ) -> pb.ListLevelsResponse:
        return await self._answer(handlers.levels, request, context)

    async def GetComposition(
        self, request: pb.GetCompositionRequest, context: Context
    ) -> pb.GetCompositionResponse:
        return await self._answer(handlers.composition, request, context)

    async def ListCompositions(
        self, request: pb.ListCompositionsRequest, context: Context
    ) -> pb.ListCompositionsResponse:
        return await self._answer(handlers.compositions, request, context)

    async def GetProForma(
        self, request: pb.GetProFormaRequest, context: Context
    ) -> pb.GetProFormaResponse:
        return await self._answer(handlers.pro_forma, request, context)

    async def ListReviews(
        self, request: pb.ListReviewsRequest, context: Context
    ) -> pb.ListReviewsResponse:
        return await self._answer(handlers.reviews, request, context)

    async def GetCalendar(
        self, request: pb.GetCalendarRequest, context: Context
    ) -> pb.GetCalendarResponse:
        return await self._answer(handlers.calendar, request, context)

    async def GetRulebook(
        self, request: pb.GetRulebookRequest, context: Context
    ) -> pb.GetRulebookResponse:
        return await self._answer(handlers.rulebook, request, context)

    async def ListNotices(
        self, request: pb.ListNoticesRequest, context: Context
    ) -> pb.ListNoticesResponse:
        return await self._answer(handlers.notices, request, context)

    async def StreamLevels(
        self, request: pb.StreamLevelsRequest, context: Context
    ) -> AsyncIterator[pb.StreamLevelsResponse]:
        async with answering(context):
            caller = await self._access.caller(context)
            read = partial(self._read, caller.viewer)
            await read(partial(handlers.check_stream, request=request))
            subscription, held = Subscription(caller, request), ExitStack()
            # When a caller goes, gRPC drops this generator without closing it.
            context.add_done_callback(lambda _: held.close())  # type: ignore[arg-type]
            if caller.allowance is not None:
                held.enter_context(caller.allowance.stream())
            held.enter_context(self._subscriptions.serving(subscription))
            await context.send_initial_metadata(())
            async for response in subscription.responses(self._subscriptions.batches, read):
                yield response

    async def _answer(
        self, answer: Callable[[Catalog, _Request], _Answer], request: _Request, context: Context
    ) -> _Answer:
        async with answering(context):
            viewer = await self._access.viewer(context)
            return await self._read(viewer, lambda catalog: answer(catalog, request))

    async def _read(self, viewer: Viewer, read: Callable[[Catalog], _Answer]) -> _Answer:
        return await asyncio.get_running_loop().run_in_executor(
            self._threads, lambda: read(Catalog(self._database, viewer))
        )
