"""The staff's console, as a part of the service."""

from typing import Annotated

from msgspec import Meta

from truemark.client.connection import is_loopback
from truemark.runtime.settings import from_environment
from truemark.runtime.tls import TlsSettings
from truemark.runtime.web import ListeningSettings, Server
from truemark_oversight.console.app import application
from truemark_oversight.console.login import Login
from truemark_oversight.console.sessions import Sessions
from truemark_oversight.context import OversightContext, OversightPart


class ConsoleSettings(ListeningSettings, frozen=True, kw_only=True):
    console_session_minutes: Annotated[int, Meta(ge=1, le=480)] = 30


class Console(OversightPart):
    def __init__(self, oversight: OversightContext) -> None:
        super().__init__(oversight)
        self._settings = from_environment(ConsoleSettings, oversight.runtime.environ)
        self._tls = from_environment(TlsSettings, oversight.runtime.environ)
        if self._settings.web_address:
            self._tls.check_port(self._settings.web_address, oversight.local_key)
        self._server: Server | None = None

    async def prepare(self) -> None:
        oversight, settings = self.oversight, self._settings
        if address := settings.web_address:
            # Plaintext outside loopback is allowed only behind a proxy that ends TLS.
            is_https = bool(self._tls.tls_cert) or not is_loopback(address)
            door = Login(
                oversight, Sessions(60 * settings.console_session_minutes), is_https=is_https
            )
            self._server = Server(application(oversight, door), settings, self._tls)
            oversight.runtime.addresses["web"] = await self._server.listen(address)
            oversight.runtime.changed.set()

    async def run(self) -> None:
        if self._server is not None:
            await self._server.until_cancelled()
