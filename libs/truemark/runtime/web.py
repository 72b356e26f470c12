"""Uvicorn inside the service's event loop."""

import asyncio
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_network

import uvicorn
from msgspec import Struct
from starlette.types import ASGIApp

from truemark.errors import InputError
from truemark.runtime.tls import TlsSettings
from truemark.settings import Address, variable

MAX_HEADER_BYTES = 16_384

_MAX_CONNECTIONS = 1000
_DRAIN_SECONDS = 1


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
