"""The daily files that one viewer may have. They are made from the record, on any replica."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

from truemark.engine.instants import DAY, LATEST, midnight
from truemark.engine.results import ProForma
from truemark.engine.rulebook import Rulebook
from truemark.errors import NotEntitledError
from truemark.record.catalog import Catalog
from truemark.record.database import Database
from truemark_publication.files import tables
from truemark_publication.files.editions import DailyFile, Edition
from truemark_publication.files.sources import Close, Sources

_NAME = re.compile(r"_((?:19[7-9]|2[01][0-9])[0-9]-[0-9]{2}-[0-9]{2})_[a-z-]+_r[0-9]+\.[a-z]+")
# No embargo covers more closes than this.
_MOST_WITHHELD = 31

Render = Callable[[], list[DailyFile]]


class ViewerFiles:
    """Calls block. Each raises, as the catalog does, for an unknown or unentitled ticker."""

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog

    def days(self, ticker: str, *, before: date | None = None, limit: int) -> list[date]:
        """Those that have files, latest first."""
        rulebook = self._catalog.rulebook(ticker)
        # A local date can begin up to a day after UTC's.
        until = min(max(midnight(before), 0), LATEST) + DAY if before else LATEST
        closes = Sources(self._database, ticker).closes_before(until, limit + _MOST_WITHHELD)
        days = (
            close.day
            for close in closes
            if close.day < (before or date.max) and self._is_released(rulebook, close)
        )
        return list(dict.fromkeys(days))[:limit]

    def files(self, ticker: str, day: date) -> list[DailyFile]:
        """Every revision of a day's files. There are none for a day under embargo."""
        return [file for _, render in self.editions(ticker, day) for file in render()]

    def read(self, ticker: str, name: str) -> DailyFile | None:
        """None if there is no such file yet. A name is only ever compared, never used as a path."""
        rulebook = self._catalog.rulebook(ticker)
        if (day := _day_in(ticker, name)) is None:
            return None
        closes = Sources(self._database, ticker).closes_on(day)
        if closes and not self._is_released(rulebook, closes[0]):
            raise NotEntitledError(f"{ticker}'s files of {day} are not public yet")
        return next((file for file in self.files(ticker, day) if file.name == name), None)

    def editions(self, ticker: str, day: date) -> Iterator[tuple[Edition, Render]]:
        rulebook = self._catalog.rulebook(ticker)
        sources = Sources(self._database, ticker)
        closes = sources.closes_on(day) if 0 <= midnight(day) < LATEST else []
        if not closes or not self._is_released(rulebook, closes[0]):
            return
        for close in closes:
            edition = Edition(ticker, day, "close", close.revision, close.time)
            yield edition, partial(self._close, edition, sources, close.rulebook)
        for revision, coming in enumerate(sources.pro_formas(closes[0])):
            if self._is_announced(coming):
                edition = Edition(ticker, day, "pro-forma", revision, coming.time)
                yield edition, partial(self._pro_forma, edition, coming)

    def _is_released(self, rulebook: Rulebook, close: Close) -> bool:
        return self._catalog.basket_released(rulebook, close.time) is None

    def _is_announced(self, coming: ProForma) -> bool:
        catalog = self._catalog
        is_due = coming.announced <= catalog.clock
        return is_due and catalog.pro_forma(coming.ticker, coming.announced) is not None

    def _close(self, edition: Edition, sources: Sources, rulebook: Rulebook) -> list[DailyFile]:
        level = sources.level(edition.time, edition.revision)
        made = {"level": tables.level_table(level, rulebook.currency)}
        if not rulebook.is_fixing:
            changes, basket = sources.baskets(edition.time, edition.revision)
            made["closing"] = tables.closing_table(level)
            made["next-open"] = tables.opening_table(level, basket)
            made["events"] = tables.events_table(changes)
        return edition.files(made, simulated=self._catalog.simulated)

    def _pro_forma(self, edition: Edition, coming: ProForma) -> list[DailyFile]:
        made = {"pro-forma": tables.pro_forma_table(coming)}
        return edition.files(made, simulated=self._catalog.simulated)


def _day_in(ticker: str, name: str) -> date | None:
    found = _NAME.fullmatch(name, len(ticker)) if name.startswith(ticker) else None
    try:
        return date.fromisoformat(found[1]) if found else None
    except ValueError:
        return None
