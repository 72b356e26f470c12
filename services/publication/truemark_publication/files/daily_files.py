"""Which daily files there are, and the rows of the record that each is made from."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Select, func, select

from truemark.engine.instants import DAY, EARLIEST, LATEST, midnight
from truemark.engine.results import Composition, Level, ProForma
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for
from truemark.errors import NotEntitledError
from truemark.record import tables
from truemark.record.catalog import Catalog
from truemark.record.database import Database
from truemark.record.head import parsed_rulebook
from truemark.record.levels import level_message
from truemark.record.tables import file_baskets
from truemark.v1 import levels_pb2
from truemark.wire.mapping import from_message
from truemark_publication.files.editions import (
    DailyFile,
    Edition,
    closing_table,
    events_table,
    flags_table,
    level_table,
    opening_table,
    pro_forma_events_table,
    pro_forma_table,
)

_NAME = re.compile(r"_((?:19[7-9]|2[01][0-9])[0-9]-[0-9]{2}-[0-9]{2})_[a-z-]+_r[0-9]+\.[a-z]+")
# No embargo covers more closes than this.
_MOST_WITHHELD = 31

Render = Callable[[], list[DailyFile]]

_levels = tables.levels


class Close(NamedTuple):
    """One revision of one close, with the rules that it was computed by."""

    time: int
    revision: int
    sequence: int
    rulebook: Rulebook

    @property
    def day(self) -> date:
        return schedule_for(self.rulebook.schedule, None).date_of(self.time)


class FileSources:
    """The rows that one index's files are made from. A later row never changes a file's bytes."""

    def __init__(self, database: Database, ticker: str) -> None:
        self._database = database
        self._ticker = ticker
        self._is_close = (_levels.c.ticker == ticker, _levels.c.is_close == True)  # noqa: E712

    def closes_on(self, day: date) -> list[Close]:
        near = _levels.c.time.between(midnight(day) - DAY, midnight(day) + 2 * DAY)
        query = self._closes().where(near).order_by(_levels.c.time, _levels.c.revision)
        found = [close for close in self._fetch(query) if close.day == day]
        return [close for close in found if close.time == found[0].time]

    def closes_before(self, time: int, limit: int) -> list[Close]:
        """First revisions, latest first."""
        query = self._closes().where(_levels.c.time < time, _levels.c.revision == 0)
        return self._fetch(query.order_by(_levels.c.time.desc()).limit(limit))

    def closes_after(self, sequence: int, limit: int) -> list[Close]:
        """In the order of publication, corrections included."""
        query = self._closes().where(_levels.c.sequence > sequence)
        return self._fetch(query.order_by(_levels.c.sequence).limit(limit))

    def level(self, time: int, revision: int) -> Level:
        query = select(_levels).where(
            _levels.c.ticker == self._ticker, _levels.c.time == time, _levels.c.revision == revision
        )
        return from_message(level_message(self._database.rows(query)[0], simulated=False), Level)

    def baskets(self, close: Close) -> tuple[list[Composition], Composition | None]:
        """The compositions set since the close before, and the one in effect after this close."""
        earlier = _levels.c.time < close.time
        before = select(func.max(_levels.c.time)).where(*self._is_close, earlier)
        since = self._database.scalar(before) or EARLIEST - 1
        table, keys = tables.compositions, self._pinned(close, since)
        query = select(table.c.time, table.c.revision, table.c.message).where(
            table.c.ticker == self._ticker, table.c.time.in_(keys)
        )
        rows = self._database.rows(query.order_by(table.c.time))
        found = [_basket(row.message) for row in rows if row.revision == keys[row.time]]
        return [each for each in found if each.time > since], found[-1] if found else None

    def _pinned(self, close: Close, since: int) -> dict[int, int]:
        """A restatement can add compositions to the past, so the first choice of them is kept."""
        key = {"ticker": self._ticker, "time": close.time, "revision": close.revision}
        query = select(file_baskets.c.compositions).filter_by(**key)
        if not (rows := self._database.rows(query)):
            chosen = self._compositions(close, since)
            with self._database.writing() as connection:
                insert = self._database.insert_new(file_baskets)
                connection.execute(insert, key | {"compositions": chosen})
            rows = self._database.rows(query)
        return dict(rows[0].compositions)

    def _compositions(self, close: Close, since: int) -> list[tuple[int, int]]:
        """A close as first published goes with those known by then; a corrected one, the latest."""
        table = tables.compositions
        own, released = [table.c.ticker == self._ticker], table.c.for_subscribers
        if not close.revision:
            # A correction's rows are released with it, and so later than their own time.
            is_first = (table.c.revision == 0) & (released == table.c.time)
            published = close.time + close.rulebook.price.grace
            own.append(is_first | ((table.c.time < released) & (released < published)))
        before = select(func.max(table.c.time)).where(*own, table.c.time <= since)
        query = select(table.c.time, func.max(table.c.revision)).group_by(table.c.time)
        query = query.where(
            *own, table.c.time.between(self._database.scalar(before) or since, close.time)
        )
        return [(row.time, row[-1]) for row in self._database.rows(query)]

    def _closes(self) -> Select[Any]:
        rules = tables.rulebooks
        query = select(_levels.c.time, _levels.c.revision, _levels.c.sequence, rules.c.document)
        return query.where(
            *self._is_close,
            rules.c.ticker == _levels.c.ticker,
            rules.c.version == _levels.c.rulebook_version,
        )

    def _fetch(self, query: Select[Any]) -> list[Close]:
        return [
            Close(row.time, row.revision, row.sequence, parsed_rulebook(row.document))
            for row in self._database.rows(query)
        ]


class ViewerFiles:
    """The daily files that one viewer may have. They are made from the record on each call.

    Calls block, and raise as the catalog does for a ticker that is unknown or not the viewer's.
    """

    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._catalog = catalog

    def days(self, ticker: str, *, before: date | None = None, limit: int) -> list[date]:
        """Those that have files, latest first."""
        rulebook = self._catalog.rulebook(ticker)
        # A local date can begin up to a day after UTC's.
        until = min(max(midnight(before), 0), LATEST) + DAY if before else LATEST
        closes = FileSources(self._database, ticker).closes_before(until, limit + _MOST_WITHHELD)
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
        closes = FileSources(self._database, ticker).closes_on(day)
        if closes and not self._is_released(rulebook, closes[0]):
            raise NotEntitledError(f"{ticker}'s files of {day} are not public yet")
        return next((file for file in self.files(ticker, day) if file.name == name), None)

    def editions(self, ticker: str, day: date) -> Iterator[tuple[Edition, Render]]:
        rulebook = self._catalog.rulebook(ticker)
        sources = FileSources(self._database, ticker)
        closes = sources.closes_on(day) if 0 <= midnight(day) < LATEST else []
        if not closes or not self._is_released(rulebook, closes[0]):
            return
        for close in closes:
            edition = Edition(ticker, day, "close", close.revision, close.time)
            yield edition, partial(self._close, edition, sources, close)
        first = closes[0]
        following = schedule_for(first.rulebook.schedule, None).next_close(first.time + 1)
        found = self._catalog.pro_formas(ticker).of_day(first.time, following)
        for revision, coming in enumerate(from_message(each, ProForma) for each in found):
            edition = Edition(ticker, day, "pro-forma", revision, coming.time)
            yield edition, partial(self._pro_forma, edition, coming)

    def _is_released(self, rulebook: Rulebook, close: Close) -> bool:
        return self._catalog.basket_released(rulebook, close.time) is None

    def _close(self, edition: Edition, sources: FileSources, close: Close) -> list[DailyFile]:
        level, rulebook = sources.level(close.time, close.revision), close.rulebook
        made = {"level": level_table(level, rulebook.currency)}
        # A file of their own, so that the files of an earlier release keep their bytes.
        if level.flags:
            made["flags"] = flags_table(level)
        if not rulebook.is_fixing:
            changes, basket = sources.baskets(close)
            made["closing"] = closing_table(level)
            made["next-open"] = opening_table(level, basket)
            made["events"] = events_table(changes)
        return edition.files(made, simulated=self._catalog.simulated)

    def _pro_forma(self, edition: Edition, coming: ProForma) -> list[DailyFile]:
        made = {"pro-forma": pro_forma_table(coming)}
        if coming.events:
            made["pro-forma-events"] = pro_forma_events_table(coming)
        return edition.files(made, simulated=self._catalog.simulated)


def _day_in(ticker: str, name: str) -> date | None:
    found = _NAME.fullmatch(name, len(ticker)) if name.startswith(ticker) else None
    try:
        return date.fromisoformat(found[1]) if found else None
    except ValueError:
        return None


def _basket(data: bytes) -> Composition:
    return from_message(levels_pb2.Composition.FromString(data), Composition)
