"""The record as one viewer may see it. Every route reads through this, so embargoes hold on all."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, FromClause, Table, exists, literal, select, tuple_

from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.document import TICKER_PATTERN
from truemark.engine.upcoming import Item, upcoming
from truemark.errors import NotEntitledError, UnknownIndexError
from truemark.record.database import Database
from truemark.record.embargo import release_of_basket
from truemark.record.reader import RecordReader, Spans
from truemark.record.tables import published as tables
from truemark.record.writer import read_head
from truemark.v1.levels_pb2 import Bulletin, Composition, Level, ProForma, Review
from truemark.wire.mapping import instant, timestamp

_WORKINGS = ("unrounded", "link", "divisor", "adjustment", "fee", "fx", "holdings", "proof")


@dataclass(frozen=True)
class Viewer:
    """The public, or the holder of a key. `tickers` is None for every index."""

    is_subscriber: bool = False
    tickers: frozenset[str] | None = None

    def may_see(self, ticker: str) -> bool:
        return self.tickers is None or ticker in self.tickers


PUBLIC = Viewer()
EVERY_SUBSCRIBER = Viewer(is_subscriber=True)


@dataclass(frozen=True)
class IndexListing:
    """An index at a glance. Before its first value, `start` is when that is next due."""

    rulebook: Rulebook
    start: int
    latest: Level | None
    latest_close: Level | None
    last_sequence: int


class Catalog:
    """Make one for each request: embargoes are judged by the log's clock as it was then."""

    def __init__(self, database: Database, viewer: Viewer) -> None:
        self._database = database
        self._reader = RecordReader(database)
        self.viewer = viewer
        self.clock = read_head(database).clock

    @property
    def simulated(self) -> bool:
        return self._reader.simulated

    def rulebooks(self) -> dict[str, Rulebook]:
        found = self._reader.rulebooks().items()
        return {ticker: rulebook for ticker, rulebook in found if self.viewer.may_see(ticker)}

    def rulebook(self, ticker: str) -> Rulebook:
        """Raises for an index that is unknown, or is not this viewer's to see."""
        found = self._reader.rulebooks(ticker) if re.fullmatch(TICKER_PATTERN, ticker) else {}
        if not found:
            known = ", ".join(list(self.rulebooks())[:50]) or "none yet"
            raise UnknownIndexError(
                f"there is no index {ticker[:40]!r}; the indices here are {known}"
            )
        if not self.viewer.may_see(ticker):
            raise NotEntitledError(f"this key is not entitled to {ticker}")
        return found[ticker]

    def documents(self, ticker: str) -> dict[int, str]:
        """Each version of an index's rulebook as JSON, oldest first."""
        return self._reader.documents(self.rulebook(ticker).ticker)

    def listings(self) -> list[IndexListing]:
        """In order of ticker."""
        reader, found = self._reader, []
        starts, sequences = reader.starts(), reader.last_sequences()
        latest = reader.latest_of_each(), reader.latest_of_each(closes_only=True)
        for ticker, rulebook in self.rulebooks().items():
            start = starts.get(ticker) or Plan(rulebook, self.clock - rulebook.price.grace).start
            level, close = (
                self.shown(rulebook, each[ticker]) if ticker in each else None for each in latest
            )
            found.append(IndexListing(rulebook, start, level, close, sequences.get(ticker, 0)))
        return found

    def calendar(
        self, ticker: str, since: int | None = None, until: int | None = None, *, count: int
    ) -> list[Item]:
        """From the rules alone, so it cannot give away a random instant. From now by default."""
        since = max(self.clock, EARLIEST) if since is None else since
        return upcoming(self.rulebook(ticker), since, until, count)

    def basket_released(self, rulebook: Rulebook, time: int) -> int | None:
        """None if the viewer may see the basket of an instant. Otherwise, from when."""
        if self.viewer.is_subscriber:
            return None
        public = release_of_basket(rulebook, time).for_public
        return None if public <= max(self.clock, time) else public

    def latest(
        self, ticker: str, at: int = LATEST, *, closes_only: bool = False, workings: bool = False
    ) -> Level | None:
        rulebook = self.rulebook(ticker)
        level = self._reader.latest(ticker, at, closes_only=closes_only, workings=workings)
        return level and self.shown(rulebook, level)

    def history(
        self,
        ticker: str,
        start: int = EARLIEST,
        end: int = LATEST,
        *,
        limit: int,
        closes_only: bool = False,
        workings: bool = False,
    ) -> list[Level]:
        rulebook = self.rulebook(ticker)
        levels = self._reader.history(
            ticker, start, end, limit=limit, closes_only=closes_only, workings=workings
        )
        return [self.shown(rulebook, level) for level in levels]

    def revisions(
        self,
        ticker: str,
        start: int,
        end: int,
        *,
        closes_only: bool = False,
        workings: bool = False,
    ) -> list[Level]:
        """Every revision, in order of time and then of revision."""
        rulebook = self.rulebook(ticker)
        levels = self._reader.revisions(
            ticker, start, end, closes_only=closes_only, workings=workings
        )
        return [self.shown(rulebook, level) for level in levels]

    def last_sequences(self) -> dict[str, int]:
        found = self._reader.last_sequences().items()
        return {ticker: sequence for ticker, sequence in found if self.viewer.may_see(ticker)}

    def between(self, spans: Spans, *, workings: bool = False) -> list[Level]:
        """By sequence number, so with corrections. Indices that it may not see are left out."""
        spans = {ticker: span for ticker, span in spans.items() if self.viewer.may_see(ticker)}
        levels = self._reader.between(spans, workings=workings)
        if self.viewer.is_subscriber:
            return levels
        rulebooks = self.rulebooks()
        return [self.shown(rulebooks[level.ticker], level) for level in levels]

    def shown(self, rulebook: Rulebook, level: Level) -> Level:
        """Under embargo a level keeps its number, and loses all that would name its members."""
        is_telling = level.holdings or level.note
        if is_telling and self.basket_released(rulebook, instant(level.time)) is not None:
            for name in (*_WORKINGS, "note"):
                level.ClearField(name)  # type: ignore[arg-type]
        return level

    def compositions(self, ticker: str, until: int = LATEST, *, limit: int) -> list[Composition]:
        """Latest first, each in its latest revision.

        For the public, the first may have been replaced under embargo.
        """
        found = list(
            map(Composition.FromString, self._released(tables.compositions, ticker, until, limit))
        )
        for composition in found:
            composition.simulated = self.simulated
        return found

    def reviews(self, ticker: str, until: int = LATEST, *, limit: int) -> list[Review]:
        return list(map(Review.FromString, self._released(tables.reviews, ticker, until, limit)))

    def pro_forma(self, ticker: str, at: int = LATEST) -> ProForma | None:
        """The announced rebalance that was still pending at an instant."""
        at = min(at, self.clock)
        found = map(ProForma.FromString, self._released(tables.pro_formas, ticker, at, 1))
        return next((p for p in found if instant(p.announced) <= at < instant(p.effect)), None)

    def bulletins(
        self, ticker: str | None = None, *, before_id: int = 0, since: int = EARLIEST, limit: int
    ) -> list[Bulletin]:
        """The last to be released first: an embargoed one has a lower id than others before it."""
        table = tables.bulletins
        release = self._release(table)
        tickers = list(self.rulebooks()) if ticker is None else [self.rulebook(ticker).ticker]
        query = select(table).where(table.c.ticker.in_(tickers), release.between(since, self.clock))
        if before_id:
            other, before_id = table.alias(), min(before_id, 2**31 - 1)
            then = select(self._release(other)).where(other.c.id == before_id).scalar_subquery()
            query = query.where(tuple_(release, table.c.id) < tuple_(then, literal(before_id)))
        query = query.order_by(release.desc(), table.c.id.desc()).limit(limit)
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        return [bulletin_message(row, simulated=self.simulated) for row in rows]

    def _released(self, table: Table, ticker: str, until: int, limit: int) -> Iterator[bytes]:
        self.rulebook(ticker)
        query = select(table.c.message).where(
            table.c.ticker == ticker, table.c.time <= until, self._release(table) <= self.clock
        )
        if "revision" in table.c:
            later = table.alias()
            query = query.where(
                ~exists().where(
                    later.c.ticker == ticker,
                    later.c.time == table.c.time,
                    later.c.revision > table.c.revision,
                    self._release(later) <= self.clock,
                )
            )
        with self._database.reading() as connection:
            return iter(connection.scalars(query.order_by(table.c.time.desc()).limit(limit)).all())

    def _release(self, table: FromClause) -> ColumnElement[int]:
        return table.c.for_subscribers if self.viewer.is_subscriber else table.c.for_public


def bulletin_message(row: Any, *, simulated: bool) -> Bulletin:
    return Bulletin(
        id=row.id,
        ticker=row.ticker,
        kind=row.kind,
        time=timestamp(row.time),
        title=row.title,
        text=row.text,
        simulated=simulated,
    )
