"""What every request passes on its way in, and how an error is answered."""

import asyncio
import time
from contextlib import suppress
from http import HTTPStatus

from grpc import StatusCode
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from truemark.errors import InputError, NotEntitledError, UnavailableError, UnknownIndexError
from truemark.runtime.grpc_errors import RefusedError
from truemark.runtime.rate_limit import client
from truemark.runtime.web import MAX_HEADER_BYTES, with_headers
from truemark_publication.web.rendering import json_response
from truemark_publication.web.site import Site

_POLICY = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
}
MAX_URL_BYTES = 2048
# How long a client may leave an answer unread.
STALL_SECONDS = 30

EXPECTED = (HTTPException, RefusedError, InputError, UnavailableError)

# A key is refused for one of these.
_STATUSES = {StatusCode.UNAUTHENTICATED: 401, StatusCode.RESOURCE_EXHAUSTED: 429}
_ERROR_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "5"},
}


class _StalledError(Exception):
    """The client has stopped reading."""


class SiteMiddleware:
    """Turns away requests that are too many or too large, and drops clients that stop reading."""

    def __init__(self, app: ASGIApp, site: Site) -> None:
        self._app, self._site = app, site

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            try:
                async with asyncio.timeout(STALL_SECONDS):
                    await send(message)
            except TimeoutError:
                raise _StalledError from None

        request, answer = Request(scope), self._app
        try:
            self._site.rate.take(client(request), time.monotonic())
            _check_size(request)
        except HTTPException as error:
            answer = error_response(self._site, request, error)
        with suppress(_StalledError):
            await answer(scope, receive, with_headers(send_in_time, _POLICY))


def _check_size(request: Request) -> None:
    scope, headers, close = request.scope, request.headers, {"Connection": "close"}
    if len(scope["raw_path"]) + len(scope["query_string"]) > MAX_URL_BYTES:
        raise HTTPException(414, f"the address is over {MAX_URL_BYTES} bytes", close)
    if sum(len(name) + len(value) for name, value in headers.raw) > MAX_HEADER_BYTES:
        raise HTTPException(431, f"the headers are over {MAX_HEADER_BYTES} bytes", close)
    if request.method not in ("GET", "HEAD"):
        raise HTTPException(405, "this site is only for reading", close | {"Allow": "GET, HEAD"})
    if headers.get("content-length", "0") != "0" or "transfer-encoding" in headers:
        raise HTTPException(413, "a request here has no body", close)


def error_response(site: Site, request: Request, error: Exception) -> Response:
    """An error as a page, or as JSON for an address under `/api/`."""
    status, text = _status_and_text(error)
    if request.scope["path"].startswith("/api/"):
        response = json_response({"status": status, "error": text})
    else:
        facts = {"status": status, "title": HTTPStatus(status).phrase, "text": text}
        response = site.templates.page("error", facts | {"simulated": False, "index": None})
    response.status_code = status
    response.headers.update(_ERROR_HEADERS.get(status, {}))
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _status_and_text(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException(status_code=404, detail="Not Found"):
            return 404, "there is nothing at this address"
        case HTTPException():
            return error.status_code, error.detail
        case RefusedError():
            return _STATUSES.get(error.code, 400), str(error)
        case UnknownIndexError():
            return 404, str(error)
        case NotEntitledError():
            return 403, str(error)
        case InputError():
            return 400, str(error)
        case UnavailableError():
            # Its own text may name the database's host.
            return 503, "this is not available just now; try again shortly"
    return 500, "something went wrong on our side"
