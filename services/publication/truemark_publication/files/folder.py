"""The subscribers' folder of daily files."""

import asyncio
import logging
import shutil
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from uuid import uuid4

from msgspec import Struct
from prometheus_client import Counter

from truemark.archive.store import sync
from truemark.engine.clock import Mode
from truemark.engine.instants import DAY, grid, local_date
from truemark.errors import InputError, UnavailableError
from truemark.outputs import replacing
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.levels import last_sequences
from truemark.runtime.disk import watch_disk
from truemark.settings import from_environment
from truemark.v1.levels_pb2 import ProForma
from truemark.wire.mapping import instant
from truemark_publication.context import PublicationContext, PublicationPart
from truemark_publication.files.daily_files import FileSources, ViewerFiles
from truemark_publication.files.editions import DailyFile, Edition

_NOTICE = """\
These files are for subscribers only. Some name members and weights that are not public yet, so
do not serve this folder to the public. The web site offers each file once it is disclosed.
"""
# A younger draft may be another replica's work in hand.
_ABANDONED_SECONDS = 3600

WRITTEN = Counter("truemark_file_editions", "Editions of daily files written.", ["kind"])
FAILURES = Counter("truemark_file_failures", "Attempts at the daily files that failed.")

_PAUSE_SECONDS, _RETRY_SECONDS = 2, 10
# Closes of each index at one go: few, as a shutdown waits for them. A replay gets the processor.
_BATCH, _BATCH_IN_REPLAY = 8, 1

_log = logging.getLogger(__name__)


class SubscriberFolder:
    """A folder of editions. Each appears whole, by one rename, and is never touched again."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._drafts = root / ".drafts"

    def prepare(self) -> None:
        self._drafts.mkdir(parents=True, exist_ok=True)
        for draft in self._drafts.iterdir():
            with suppress(FileNotFoundError):
                if draft.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    shutil.rmtree(draft, ignore_errors=True)
        if not (notice := self.root / "README.txt").exists():
            with replacing(notice) as file:
                file.write(_NOTICE)

    def has(self, edition: Edition) -> bool:
        return self._place(edition).is_dir()

    def add(self, edition: Edition, files: Iterable[DailyFile]) -> bool:
        """False if it is there already, as when another replica was first."""
        place, draft = self._place(edition), self._drafts / uuid4().hex
        draft.mkdir()
        try:
            for each in files:
                (draft / each.name).write_bytes(each.content)
            for path in (*draft.iterdir(), draft):
                sync(path)
            place.parent.mkdir(parents=True, exist_ok=True)
            # A folder that has files in it cannot be renamed over.
            draft.rename(place)
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            if not self.has(edition):
                raise
            return False
        return True

    def _place(self, edition: Edition) -> Path:
        day = self.root / edition.ticker / edition.day.isoformat()
        return day / f"{edition.kind}-r{edition.revision}"


class FolderUpdater:
    """Writes the editions that the folder lacks. The folder itself shows what is done."""

    def __init__(self, database: Database, folder: SubscriberFolder) -> None:
        self._database = database
        self._folder = folder
        self._sequences: dict[str, int] = {}
        # Each index's latest day, which can gain a pro-forma until the next close.
        self._open_days: dict[str, date] = {}
        # Each index's corrected pro-formas that have been seen, by time and revision.
        self._corrections = defaultdict[str, set[tuple[int, int]]](set)

    def advance(self, closes: int) -> bool:
        """Copy at most so many closes of each index. True if there may be more."""
        heads = sorted(last_sequences(self._database).items())
        return closes in [self._advance(ticker, last, closes) for ticker, last in heads]

    def _advance(self, ticker: str, last: int, limit: int) -> int:
        sources = FileSources(self._database, ticker)
        closes = sources.closes_after(self._sequences.get(ticker, 0), limit)
        # Made after the closes were read, so that its clock is past all of them.
        catalog = Catalog(self._database, EVERY_SUBSCRIBER)
        daily, released = ViewerFiles(self._database, catalog), catalog.pro_formas(ticker).released
        days = {close.day for close in closes}
        if ticker in self._open_days:
            days.add(self._open_days[ticker])
        corrections = {(instant(p.time), p.revision): p for p in released if p.is_correction}
        new = [corrections[key] for key in corrections.keys() - self._corrections[ticker]]
        corrected = _corrected_days(released, new)
        for day in sorted(days.union(corrected)):
            for edition, render in daily.editions(ticker, day):
                if not self._folder.has(edition) and self._folder.add(edition, render()):
                    WRITTEN.labels(edition.kind).inc()
        self._corrections[ticker].update(corrections)
        if days:
            self._open_days[ticker] = max(days)
        reached = closes[-1].sequence if closes else 0
        # Past the ticks too, so that they are not searched again.
        self._sequences[ticker] = reached if len(closes) == limit else max(reached, last)
        return len(closes)


def _corrected_days(released: list[ProForma], new: list[ProForma]) -> Iterator[date]:
    """A correction can revise the pro-forma of a past day whose close it leaves alone."""
    for review in {instant(each.review) for each in new}:
        same = [each for each in released if instant(each.review) == review]
        last = max(instant(each.effect) for each in same)
        if any(each.is_put_off for each in same):
            last = max(last, instant(same[-1].announced))
        yield from map(local_date, grid(review - 2 * DAY, last + DAY, DAY))


class FileSettings(Struct, frozen=True, kw_only=True):
    files: str | None = None


class FileWriter(PublicationPart):
    """Keeps the folder at `TRUEMARK_FILES` up to date, on the active replica."""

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

    async def run(self) -> None:
        if self._folder:
            await watch_disk(self.publication.runtime, "files", self._folder.root)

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
        updater = FolderUpdater(self.publication.database, folder)
        while True:
            head = await asyncio.to_thread(read_head, self.publication.database)
            is_replaying = head.mode in (None, Mode.REPLAY) and not head.final
            batch = _BATCH_IN_REPLAY if is_replaying else _BATCH
            if not await asyncio.to_thread(updater.advance, batch) or is_replaying:
                await asyncio.sleep(_PAUSE_SECONDS)
