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
from truemark_publication.web import downloads, indices, levels, proof
from truemark_publication.web.middleware import EXPECTED, SiteMiddleware, error_response
from truemark_publication.web.rendering import Facts, json_response, live, serve_static
from truemark_publication.web.site import Site, SiteRequest, WebSettings, quote

Topic = Callable[[SiteRequest], Facts]
Endpoint = Callable[[Site, Request], Awaitable[Response]]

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

    paths = _pages() | {_API + path: endpoint for path, endpoint in _api().items()}
    routes = [Route(path, partial(endpoint, site)) for path, endpoint in paths.items()]
    routes.append(Route("/static/{name}", serve_static))
    return SiteMiddleware(router(routes, (*EXPECTED, Exception), on_error), site)


def _pages() -> dict[str, Endpoint]:
    return {
        "/": _page("home", _board, indices.latest_notices),
        "/notices": _page("notices", indices.notices),
        "/verify": _page("verify", proof.signing_keys, proof.latest_checkpoint),
        "/checkpoints": _page("checkpoints", proof.checkpoints),
        "/live": _plain(_live),
        _INDEX: _page("overview", levels.chart, indices.members, levels.last_few),
        f"{_INDEX}/chart": _page("chart", levels.chart),
        f"{_INDEX}/levels": _page("levels", levels.recent),
        f"{_INDEX}/level": _page("level", levels.explained),
        f"{_INDEX}/levels/{{time}}": _page("level", levels.explained),
    } | {f"{_INDEX}/{name}": _page(name, topic) for name, topic in _TOPICS.items()}


def _api() -> dict[str, Endpoint]:
    routes: dict[str, Endpoint] = {
        "/indices": _json(_board),
        "/notices": _json(indices.notices),
        "/keys": _json(proof.signing_keys),
        "/checkpoints": _json(proof.checkpoints),
        _INDEX: _json(lambda request: quote(request.catalog, request.rulebook)),
        f"{_INDEX}/chart": _json(levels.chart),
        f"{_INDEX}/levels": _json(levels.history),
        f"{_INDEX}/levels/{{time}}": _json(levels.explained),
        f"{_INDEX}/levels/{{time}}/evidence": downloads.evidence,
        f"{_INDEX}/levels.csv": _csv(downloads.levels_csv),
        f"{_INDEX}/constituents.csv": _csv(downloads.constituents_csv),
        f"{_INDEX}/rulebook": _plain(downloads.rulebook_file),
        f"{_INDEX}/files/{{name}}": _plain(downloads.daily_file),
    }
    return routes | {f"{_INDEX}/{name}": _json(topic) for name, topic in _TOPICS.items()}


def _board(request: SiteRequest) -> Facts:
    return {"indices": request.site.boards.of(request.catalog.viewer)}


def _live(request: SiteRequest) -> Response:
    return json_response({each["ticker"]: live(each) for each in _board(request)["indices"]})


def _plain(respond: Callable[[SiteRequest], Response]) -> Endpoint:
    return partial(Site.answer, work=respond)


def _json(topic: Topic) -> Endpoint:
    return _plain(lambda request: json_response(_facts(request, topic)))


def _page(name: str, *topics: Topic) -> Endpoint:
    def respond(request: SiteRequest) -> Response:
        index = quote(request.catalog, request.rulebook) if request.ticker else None
        return request.site.templates.page(name, _facts(request, *topics) | {"index": index})

    return _plain(respond)


def _csv(prepare: Callable[[SiteRequest], downloads.Download]) -> Endpoint:
    async def endpoint(site: Site, request: Request) -> Response:
        return downloads.DownloadResponse(site, request, await site.answer(request, prepare))

    return endpoint


def _facts(request: SiteRequest, *topics: Topic) -> Facts:
    facts: Facts = {"ticker": request.rulebook.ticker} if request.ticker else {}
    facts["simulated"] = request.catalog.simulated
    for topic in topics:
        facts |= topic(request)
    return facts
