"""What all of the site's routes share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request

from truemark.engine.decimals import exact
from truemark.record.catalog import PUBLIC, Viewer
from truemark.runtime.rate_limit import RateLimit, client
from truemark_publication.context import PublicationContext
from truemark_publication.web.board import Boards
from truemark_publication.web.limits import Gate
from truemark_publication.web.request import SiteRequest
from truemark_publication.web.settings import WebSettings

_T = TypeVar("_T")


class Site:
    def __init__(self, publication: PublicationContext, settings: WebSettings) -> None:
        self.publication = publication
        self.name = settings.site_name
        self.boards = Boards(publication.database)
        self.rate = RateLimit(settings.web_requests_per_minute)
        self.requests = Gate("requests", most=64, most_each=32)
        self.downloads = Gate("downloads", most=4, most_each=2)
        self.evidence = Gate("requests for evidence", most=2, most_each=1)
        # Threads of its own, so that no crowd of visitors keeps a level from being recorded.
        self._threads = ThreadPoolExecutor(3, "web")

    async def answer(self, request: Request, work: Callable[[SiteRequest], _T]) -> _T:
        """Read the record as the request's viewer, off the event loop."""
        with self.requests.entered(client(request)):
            viewer = await self._viewer(request)
            return await self.off_loop(lambda: work(SiteRequest(self.publication, viewer, request)))

    async def off_loop(self, work: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, exact(work))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def _viewer(self, request: Request) -> Viewer:
        if (header := request.headers.get("authorization")) is None:
            return PUBLIC
        scheme, _, key = header.partition(" ")
        if scheme.lower() != "bearer" or not key.strip():
            raise HTTPException(401, "send a key as Authorization: Bearer KEY, or send none")
        return await self.publication.access.viewer_of(key.strip())
