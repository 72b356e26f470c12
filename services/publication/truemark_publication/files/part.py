"""Keeping the subscribers' folder, as a part of the service."""

import asyncio
import logging
from pathlib import Path

from msgspec import Struct
from prometheus_client import Counter

from truemark.engine.clock import Mode
from truemark.errors import InputError, UnavailableError
from truemark.record.head import read_head
from truemark.runtime.settings import from_environment
from truemark_publication.context import PublicationContext, PublicationPart
from truemark_publication.files.copying import Copier
from truemark_publication.files.folder import SubscriberFolder

FAILURES = Counter("truemark_file_failures", "Attempts at the daily files that failed.")

_PAUSE_SECONDS, _RETRY_SECONDS = 2, 10
# Closes of each index at one go: few, as a shutdown waits for them. A replay gets the processor.
_BATCH, _BATCH_IN_REPLAY = 8, 1

_log = logging.getLogger(__name__)


class FileSettings(Struct, frozen=True, kw_only=True):
    files: str | None = None


class DailyFiles(PublicationPart):
    def __init__(self, publication: PublicationContext) -> None:
        super().__init__(publication)
        path = from_environment(FileSettings, publication.runtime.environ).files
        self._folder = SubscriberFolder(Path(path)) if path else None

    async def prepare(self) -> None:
        try:
            if self._folder:
                await asyncio.to_thread(self._folder.prepare)
        except OSError as error:
            raise InputError(f"TRUEMARK_FILES: {error.filename}: {error.strerror}") from None

    async def lead(self) -> None:
        while self._folder:
            try:
                await self._follow(self._folder)
            except (OSError, InputError, UnavailableError) as error:
                # A full disk must not stop the levels.
                FAILURES.inc()
                _log.warning("the daily files are behind", extra={"error": str(error)})
                await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self, folder: SubscriberFolder) -> None:
        await asyncio.to_thread(folder.prepare)
        copier = Copier(self.publication.database, folder)
        while True:
            head = await asyncio.to_thread(read_head, self.publication.database)
            is_replaying = head.mode in (None, Mode.REPLAY) and not head.final
            batch = _BATCH_IN_REPLAY if is_replaying else _BATCH
            if not await asyncio.to_thread(copier.advance, batch) or is_replaying:
                await asyncio.sleep(_PAUSE_SECONDS)
