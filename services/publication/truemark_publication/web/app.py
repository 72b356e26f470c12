"""The site's routes. A page and its twin under `/api/v1` are made from the same facts."""

from collections.abc import Awaitable, Callable
from functools import partial

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from truemark.runtime.web import Server, router
from truemark.settings import from_environment
from truemark_publication.context import PublicationContext, PublicationPart
from truemark_publication.web import downloads, indices, levels
from truemark_publication.web.middleware import EXPECTED, SiteMiddleware, error_response
from truemark_publication.web.rendering import Facts, json_response, live, serve_static
from truemark_publication.web.site import Site, SiteRequest, WebSettings, quote

Topic = Callable[[SiteRequest], Facts]
Endpoint = Callable[[Request], Awaitable[Response]]

_API, _INDEX = "/api/v1", "/indices/{ticker}"
# Each is a page, a template and a JSON route of that name.
_TOPICS: dict[str, Topic] = {
    "members": indices.members,
    "methodology": indices.methodology,
    "venues": indices.venues,
    "whitelist": indices.whitelist,
    "calendar": indices.calendar,
    "notices": indices.notices,
    "files": downloads.daily_files,
}


class Website(PublicationPart):
    """Serves the public site, if `TRUEMARK_WEB_ADDRESS` is set."""

    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        self._settings = from_environment(WebSettings, publication.runtime.environ)
        self.site = Site(publication, self._settings)
        self._server: Server | None = None

    async def prepare(self) -> None:
        if address := self._settings.web_address:
            self._server = Server(application(self.site), self._settings)
            self.publication.runtime.addresses["web"] = await self._server.listen(address)
            self.publication.runtime.changed.set()

    async def run(self) -> None:
        if self._server is not None:
            try:
                await self._server.until_cancelled()
            finally:
                self.site.close()


def application(site: Site) -> ASGIApp:
    async def on_error(request: Request, error: Exception) -> Response:
        return error_response(site, request, error)

    endpoints = _Endpoints(site)
    paths = endpoints.pages() | {_API + path: each for path, each in endpoints.api().items()}
    routes = [Route(path, endpoint) for path, endpoint in paths.items()]
    return SiteMiddleware(router(routes, (*EXPECTED, Exception), on_error), site)


class _Endpoints:
    def __init__(self, site: Site) -> None:
        self._site = site

    def pages(self) -> dict[str, Endpoint]:
        return {
            "/": self._page("home", self._board, indices.latest_notices),
            "/notices": self._page("notices", indices.notices),
            "/verify": self._page("verify", indices.signing_keys),
            "/live": self._plain(self._live),
            "/static/{name}": serve_static,
            _INDEX: self._page("overview", levels.chart, indices.members, levels.last_few),
            f"{_INDEX}/chart": self._page("chart", levels.chart),
            f"{_INDEX}/levels": self._page("levels", levels.recent),
            f"{_INDEX}/level": self._page("level", levels.explained),
            f"{_INDEX}/levels/{{time}}": self._page("level", levels.explained),
        } | {f"{_INDEX}/{name}": self._page(name, topic) for name, topic in _TOPICS.items()}

    def api(self) -> dict[str, Endpoint]:
        routes: dict[str, Endpoint] = {
            "/indices": self._json(self._board),
            "/notices": self._json(indices.notices),
            "/keys": self._json(indices.signing_keys),
            _INDEX: self._json(lambda request: quote(request.catalog, request.rulebook)),
            f"{_INDEX}/chart": self._json(levels.chart),
            f"{_INDEX}/levels": self._json(levels.history),
            f"{_INDEX}/levels/{{time}}": self._json(levels.explained),
            f"{_INDEX}/levels/{{time}}/evidence": partial(downloads.evidence, self._site),
            f"{_INDEX}/levels.csv": self._csv(downloads.levels_csv),
            f"{_INDEX}/constituents.csv": self._csv(downloads.constituents_csv),
            f"{_INDEX}/rulebook": self._plain(downloads.rulebook_file),
            f"{_INDEX}/files/{{name}}": self._plain(downloads.daily_file),
        }
        return routes | {f"{_INDEX}/{name}": self._json(topic) for name, topic in _TOPICS.items()}

    def _board(self, request: SiteRequest) -> Facts:
        return {"indices": self._site.boards.of(request.catalog.viewer)}

    def _live(self, request: SiteRequest) -> Response:
        board = self._site.boards.of(request.catalog.viewer)
        return json_response({each["ticker"]: live(each) for each in board})

    def _plain(self, respond: Callable[[SiteRequest], Response]) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            return await self._site.answer(request, respond)

        return endpoint

    def _json(self, topic: Topic) -> Endpoint:
        return self._plain(lambda request: json_response(_facts(request, topic)))

    def _page(self, name: str, *topics: Topic) -> Endpoint:
        def respond(request: SiteRequest) -> Response:
            index = quote(request.catalog, request.rulebook) if request.ticker else None
            return self._site.templates.page(name, _facts(request, *topics) | {"index": index})

        return self._plain(respond)

    def _csv(self, prepare: Callable[[SiteRequest], downloads.Download]) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            csv = await self._site.answer(request, prepare)
            return downloads.DownloadResponse(self._site, request, csv)

        return endpoint


def _facts(request: SiteRequest, *topics: Topic) -> Facts:
    facts: Facts = {"ticker": request.rulebook.ticker} if request.ticker else {}
    facts["simulated"] = request.catalog.simulated
    for topic in topics:
        facts |= topic(request)
    return facts
