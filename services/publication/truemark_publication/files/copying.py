"""Bringing the folder up to the record. The folder itself is the only note of what is done."""

from datetime import date

from prometheus_client import Counter

from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.levels import last_sequences
from truemark_publication.files.daily_files import ViewerFiles
from truemark_publication.files.folder import SubscriberFolder
from truemark_publication.files.sources import Sources

WRITTEN = Counter("truemark_file_editions", "Editions of daily files written.", ["kind"])


class Copier:
    def __init__(self, database: Database, folder: SubscriberFolder) -> None:
        self._database = database
        self._folder = folder
        self._sequences: dict[str, int] = {}
        # Each index's latest day, which can gain a pro-forma until the next close.
        self._open_days: dict[str, date] = {}

    def advance(self, closes: int) -> bool:
        """Copy at most so many closes of each index. True if there may be more."""
        heads = sorted(last_sequences(self._database).items())
        return closes in [self._advance(ticker, last, closes) for ticker, last in heads]

    def _advance(self, ticker: str, last: int, limit: int) -> int:
        sources = Sources(self._database, ticker)
        closes = sources.closes_after(self._sequences.get(ticker, 0), limit)
        # Made after the closes were read, so that its clock is past all of them.
        shelf = ViewerFiles(self._database, Catalog(self._database, EVERY_SUBSCRIBER))
        days = {close.day for close in closes}
        if ticker in self._open_days:
            days.add(self._open_days[ticker])
        for day in sorted(days):
            for edition, render in shelf.editions(ticker, day):
                if not self._folder.has(edition) and self._folder.add(edition, render()):
                    WRITTEN.labels(edition.kind).inc()
        if days:
            self._open_days[ticker] = max(days)
        reached = closes[-1].sequence if closes else 0
        # Past the ticks too, so that they are not searched again.
        self._sequences[ticker] = reached if len(closes) == limit else max(reached, last)
        return len(closes)
