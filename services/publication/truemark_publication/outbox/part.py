"""Sending mail and webhooks, as a part of the service."""

import asyncio
import ssl

from truemark.errors import InputError
from truemark.runtime.settings import from_environment
from truemark_publication.context import PublicationContext, PublicationPart
from truemark_publication.outbox.dispatcher import Dispatcher
from truemark_publication.outbox.settings import OutboxSettings


class Outbox(PublicationPart):
    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        self._settings = from_environment(OutboxSettings, publication.runtime.environ)

    async def prepare(self) -> None:
        tls = await asyncio.to_thread(trusting, self._settings.outbox_ca)
        self._courier = Dispatcher(self.publication.database, self._settings, tls)

    async def lead(self) -> None:
        await self._courier.run()


def trusting(certificates: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    try:
        if certificates:
            context.load_verify_locations(certificates)
    except OSError:
        raise InputError(f"TRUEMARK_OUTBOX_CA: {certificates} is not a readable PEM file") from None
    return context
