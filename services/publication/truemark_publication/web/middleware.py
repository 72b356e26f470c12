"""What every request passes on its way in, and every answer on its way out."""

import asyncio
import time
from contextlib import suppress

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from truemark.runtime.rate_limit import client
from truemark.runtime.web import MAX_HEADER_BYTES
from truemark_publication.web import limits
from truemark_publication.web.refusals import refusal
from truemark_publication.web.site import Site

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    # What a subscriber saw must never reach the public from a cache.
    "Cache-Control": "no-store",
}


class _StalledError(Exception):
    """The client has stopped reading."""


class SiteMiddleware:
    def __init__(self, app: ASGIApp, site: Site) -> None:
        self._app, self._site = app, site

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            try:
                async with asyncio.timeout(limits.STALL_SECONDS):
                    await send(message)
            except TimeoutError:
                raise _StalledError from None

        request, answer = Request(scope), self._app
        try:
            self._site.rate.take(client(request), time.monotonic())
            _check_size(request)
        except HTTPException as error:
            answer = refusal(self._site, request, error)
        with suppress(_StalledError):
            await answer(scope, receive, guarded)


def _check_size(request: Request) -> None:
    scope, headers, close = request.scope, request.headers, {"Connection": "close"}
    if len(scope["raw_path"]) + len(scope["query_string"]) > limits.MAX_URL_BYTES:
        raise HTTPException(414, f"the address is over {limits.MAX_URL_BYTES} bytes", close)
    if sum(len(name) + len(value) for name, value in headers.raw) > MAX_HEADER_BYTES:
        raise HTTPException(431, f"the headers are over {MAX_HEADER_BYTES} bytes", close)
    if request.method not in ("GET", "HEAD"):
        raise HTTPException(405, "this site is only for reading", close | {"Allow": "GET, HEAD"})
    if headers.get("content-length", "0") != "0" or "transfer-encoding" in headers:
        raise HTTPException(413, "a request here has no body", close)
