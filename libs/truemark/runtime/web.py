"""What the public site and the staff's console share: the server, templates and headers."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import resources
from ipaddress import ip_network
from typing import Any

import uvicorn
from jinja2 import Environment, PackageLoader, StrictUndefined
from msgspec import Struct
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, ExceptionHandler, Message, Send

from truemark.errors import InputError
from truemark.runtime.tls import TlsSettings
from truemark.settings import Address, variable

MAX_HEADER_BYTES = 16_384

_MAX_CONNECTIONS = 1000
_DRAIN_SECONDS = 1
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    # What one viewer saw must never reach another from a cache.
    "Cache-Control": "no-store",
}


class ListeningSettings(Struct, frozen=True, kw_only=True):
    # With none, nothing is served.
    web_address: Address | None = None
    # The addresses or networks whose `X-Forwarded-For` names the client.
    web_trusted_proxies: list[str] = []

    def __post_init__(self) -> None:
        for proxy in self.web_trusted_proxies:
            try:
                ip_network(proxy)
            except ValueError as error:
                raise InputError(f"{variable('web_trusted_proxies')}: {error}") from None


class _EmbeddedUvicorn(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles the signals itself."""
        yield


class Server:
    """Serves a web app from the service's event loop."""

    def __init__(
        self, app: ASGIApp, settings: ListeningSettings, tls: TlsSettings | None = None
    ) -> None:
        trusted_proxies, tls = settings.web_trusted_proxies, tls or TlsSettings()
        config = uvicorn.Config(
            app,
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=bool(trusted_proxies),
            forwarded_allow_ips=trusted_proxies,
            limit_concurrency=_MAX_CONNECTIONS,
            h11_max_incomplete_event_size=MAX_HEADER_BYTES,
            # Longer than a page waits between its polls.
            timeout_keep_alive=15,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            ssl_certfile=tls.tls_cert,
            ssl_keyfile=tls.tls_key,
            ssl_ca_certs=tls.tls_client_ca,
            ssl_cert_reqs=ssl.CERT_REQUIRED if tls.tls_client_ca else ssl.CERT_NONE,
        )
        self._uvicorn = _EmbeddedUvicorn(config)

    async def listen(self, address: str) -> str:
        """Answers from here on, whether or not the bus is there. Returns the bound address."""
        host, _, port = address.rpartition(":")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host.strip("[]"), int(port)), family=family)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on {address}: {error}") from None
        # Asyncio sets this only on sockets of its own making. Without it each answer waits 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._serving = asyncio.create_task(self._uvicorn.serve([listener]))
        return f"{host}:{listener.getsockname()[1]}"

    async def until_cancelled(self) -> None:
        try:
            await asyncio.shield(self._serving)
        finally:
            self._uvicorn.should_exit = True
            await self._serving


class Templates:
    """The templates in a package's `templates` folder. Each filter goes by its function's name."""

    def __init__(self, package: str, filters: Iterable[Callable[..., Any]], **shared: Any) -> None:
        self._jinja = Environment(
            loader=PackageLoader(package),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._jinja.filters |= {each.__name__: each for each in filters}
        self._jinja.globals |= shared

    def page(self, name: str, facts: Mapping[str, object], status: int = 200) -> Response:
        text = self._jinja.get_template(f"{name}.html").render(facts, page=name)
        # An error may quote a part of the address that is not valid Unicode.
        return HTMLResponse(text.encode(errors="replace"), status)


def static_file(package: str, name: str, *shared: str) -> bytes:
    """A file of a package's `static` folder, after those that it takes from `truemark.pages`."""
    files = [resources.files("truemark.pages") / "static" / each for each in shared]
    files.append(resources.files(package) / "static" / name)
    return b"\n".join(file.read_bytes() for file in files)


def router(
    routes: list[Route], errors: Iterable[type[Exception]], error_page: ExceptionHandler
) -> Starlette:
    app = Starlette(routes=routes, exception_handlers=dict.fromkeys(errors, error_page))
    # A redirect would be built from the client's own Host header.
    app.router.redirect_slashes = False
    return app


def with_headers(send: Send, headers: Mapping[str, str]) -> Send:
    """Add these and the common security headers to a response that does not set its own."""

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            present = MutableHeaders(scope=message)
            for name, value in {**headers, **_HEADERS}.items():
                present.setdefault(name, value)
        await send(message)

    return sending
