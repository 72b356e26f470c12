"""The administrator's public site, as a part of the service."""

from truemark.runtime.settings import from_environment
from truemark.runtime.web import Server
from truemark_publication.context import PublicationContext, PublicationPart
from truemark_publication.web.app import application
from truemark_publication.web.settings import WebSettings
from truemark_publication.web.site import Site


class Website(PublicationPart):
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
