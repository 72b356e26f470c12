"""The routes. A page and its twin under `/api/v1` are made from the same facts."""

from collections.abc import Awaitable, Callable

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from truemark_publication.web import (
    assets,
    baskets,
    downloads,
    files,
    formatting,
    levels,
    proof,
    rules,
)
from truemark_publication.web.board import quote
from truemark_publication.web.chart import chart
from truemark_publication.web.encoding import json_response
from truemark_publication.web.middleware import SiteMiddleware
from truemark_publication.web.notices import latest_notices, notices
from truemark_publication.web.refusals import EXPECTED, refusal
from truemark_publication.web.request import Facts, SiteRequest
from truemark_publication.web.site import Site
from truemark_publication.web.templating import page

Topic = Callable[[SiteRequest], Facts]
Endpoint = Callable[[Request], Awaitable[Response]]

_API, _INDEX = "/api/v1", "/indices/{ticker}"
# Each is a page, a template and a JSON route of that name.
_TOPICS: dict[str, Topic] = {
    "members": baskets.members,
    "methodology": rules.methodology,
    "venues": rules.venues,
    "whitelist": baskets.whitelist,
    "calendar": rules.calendar,
    "notices": notices,
    "files": files.daily_files,
}


def application(site: Site) -> ASGIApp:
    async def refuse(request: Request, error: Exception) -> Response:
        return refusal(site, request, error)

    endpoints = _Endpoints(site)
    routes = endpoints.pages() | {_API + path: each for path, each in endpoints.api().items()}
    app = Starlette(
        routes=[Route(path, endpoint) for path, endpoint in routes.items()],
        exception_handlers=dict.fromkeys((*EXPECTED, Exception), refuse),
    )
    # A redirect would be built from the client's own Host header.
    app.router.redirect_slashes = False
    return SiteMiddleware(app, site)


class _Endpoints:
    def __init__(self, site: Site) -> None:
        self._site = site

    def pages(self) -> dict[str, Endpoint]:
        return {
            "/": self._page("home", self._board, latest_notices),
            "/notices": self._page("notices", notices),
            "/verify": self._page("verify", proof.signing_keys),
            "/live": self._plain(self._live),
            "/static/{name}": assets.serve,
            _INDEX: self._page("overview", chart, baskets.members, levels.last_few),
            f"{_INDEX}/chart": self._page("chart", chart),
            f"{_INDEX}/levels": self._page("levels", levels.recent),
            f"{_INDEX}/level": self._page("level", levels.explained),
            f"{_INDEX}/levels/{{time}}": self._page("level", levels.explained),
        } | {f"{_INDEX}/{name}": self._page(name, topic) for name, topic in _TOPICS.items()}

    def api(self) -> dict[str, Endpoint]:
        return {
            "/indices": self._json(self._board),
            "/notices": self._json(notices),
            "/keys": self._json(proof.signing_keys),
            _INDEX: self._json(lambda visit: quote(visit.catalog, visit.rulebook)),
            f"{_INDEX}/chart": self._json(chart),
            f"{_INDEX}/levels": self._json(levels.history),
            f"{_INDEX}/levels/{{time}}": self._json(levels.explained),
            f"{_INDEX}/levels/{{time}}/evidence": self._evidence,
            f"{_INDEX}/levels.csv": self._csv(downloads.levels_csv),
            f"{_INDEX}/constituents.csv": self._csv(downloads.constituents_csv),
            f"{_INDEX}/rulebook": self._plain(downloads.rulebook_file),
            f"{_INDEX}/files/{{name}}": self._plain(files.daily_file),
        } | {f"{_INDEX}/{name}": self._json(topic) for name, topic in _TOPICS.items()}

    def _board(self, visit: SiteRequest) -> Facts:
        return {"indices": self._site.boards.of(visit.catalog.viewer)}

    def _live(self, visit: SiteRequest) -> Response:
        board = self._site.boards.of(visit.catalog.viewer)
        return json_response({each["ticker"]: formatting.live(each) for each in board})

    async def _evidence(self, request: Request) -> Response:
        return await proof.evidence(self._site, request)

    def _plain(self, respond: Callable[[SiteRequest], Response]) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            return await self._site.answer(request, respond)

        return endpoint

    def _json(self, topic: Topic) -> Endpoint:
        return self._plain(lambda visit: json_response(_gathered(visit, topic)))

    def _page(self, name: str, *topics: Topic) -> Endpoint:
        def respond(visit: SiteRequest) -> Response:
            index = quote(visit.catalog, visit.rulebook) if visit.ticker else None
            return page(self._site.name, name, _gathered(visit, *topics) | {"index": index})

        return self._plain(respond)

    def _csv(self, prepare: Callable[[SiteRequest], downloads.Download]) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            csv = await self._site.answer(request, prepare)
            return downloads.DownloadResponse(self._site, request, csv)

        return endpoint


def _gathered(visit: SiteRequest, *topics: Topic) -> Facts:
    facts: Facts = {"ticker": visit.rulebook.ticker} if visit.ticker else {}
    facts["simulated"] = visit.catalog.simulated
    for topic in topics:
        facts |= topic(visit)
    return facts
