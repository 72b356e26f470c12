"""The console's routes, its refusals, and the headers on every answer."""

from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from truemark.errors import UnavailableError
from truemark_oversight.console.login import Login
from truemark_oversight.console.pages import Pages
from truemark_oversight.console.templating import page, stylesheet
from truemark_oversight.context import OversightContext

_HEADERS = {
    # The console has no script at all.
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def application(oversight: OversightContext, door: Login) -> ASGIApp:
    pages = Pages(oversight, door)
    routes = [
        Route("/", pages.home),
        Route("/cases", pages.cases),
        Route("/cases/{number:int}", pages.case),
        Route("/proposals", pages.proposals),
        Route("/proposals/{number:int}", pages.proposal),
        Route("/proposals/{number:int}", pages.decide, methods=["POST"]),
        Route("/actions", pages.actions),
        Route("/sign-in", door.form),
        Route("/sign-in", door.sign_in, methods=["POST"]),
        Route("/sign-out", door.sign_out, methods=["POST"]),
        Route("/console.css", stylesheet),
    ]
    refusals = dict.fromkeys((HTTPException, UnavailableError, ClientDisconnect), _refusal)
    inner = Starlette(routes=routes, exception_handlers=refusals)
    inner.router.redirect_slashes = False

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await inner(scope, receive, with_headers)

    return app


async def _refusal(request: Request, error: Exception) -> Response:
    if not isinstance(error, HTTPException):
        error = HTTPException(503, "the record is not available; try again")
    response = page(request, "error", error.status_code, problem=error.detail)
    response.headers.update(error.headers or {})
    return response
