"""The record as one viewer may see it. Every route reads through this, so embargoes hold on all."""

import json
import re
from dataclasses import dataclass
from functools import cached_property, partial
from heapq import merge
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    FromClause,
    Select,
    Table,
    cast,
    exists,
    literal,
    select,
    tuple_,
)

from truemark.engine.calculation.bearing import MARKET_EVENTS
from truemark.engine.clock import Mode
from truemark.engine.directives import Directive
from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.document import TICKER_PATTERN
from truemark.engine.upcoming import last_close, upcoming
from truemark.errors import NotEntitledError, UnknownIndexError
from truemark.record import tables
from truemark.record.bulletins import bulletin_message, details_from
from truemark.record.checkpoints import published_checkpoints
from truemark.record.database import Database
from truemark.record.embargo import Embargoes
from truemark.record.ends import ended_by
from truemark.record.head import read_head, record_keys, rulebook_versions
from truemark.record.levels import (
    Spans,
    by_ticker,
    fingerprint_of,
    for_each_index,
    last_sequences,
    level_columns,
    level_message,
    only_closes,
    select_levels,
    select_spans,
    select_version_at,
)
from truemark.record.notices.directives import described
from truemark.record.pro_formas import ProFormas
from truemark.signing.keys import EndorsedKey
from truemark.v1.index_service_pb2 import CalendarItem
from truemark.v1.levels_pb2 import Bulletin, Composition, Level, ProForma, Review
from truemark.v1.proof_service_pb2 import Checkpoint
from truemark.wire.mapping import from_message, instant, timestamp

_WORKINGS = ("unrounded", "link", "divisor", "adjustment", "fee", "fx", "holdings", "proof")

_levels = tables.levels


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
    """The record as one viewer may read it: only their indices, and nothing under embargo.

    Make one for each request, since it judges embargoes by the log's clock as it was when it was
    made. A method that takes a ticker raises UnknownIndexError or NotEntitledError.
    """

    def __init__(self, database: Database, viewer: Viewer) -> None:
        self._database = database
        self.viewer = viewer
        self.clock = read_head(database).clock
        # Of each index whose rulebook has been read.
        self._embargoes: dict[str, Embargoes] = {}
        self._versions: dict[tuple[str, int], int] = {}

    @cached_property
    def simulated(self) -> bool:
        """Ask only once the record has an index."""
        return read_head(self._database).mode is Mode.SIMULATED

    def rulebooks(self) -> dict[str, Rulebook]:
        found = self._rulebooks(None).items()
        return {ticker: rulebook for ticker, rulebook in found if self.viewer.may_see(ticker)}

    def rulebook(self, ticker: str) -> Rulebook:
        """Raises for an index that is unknown, or is not this viewer's to see."""
        found = self._rulebooks({ticker}) if re.fullmatch(TICKER_PATTERN, ticker) else {}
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
        query = select(tables.rulebooks).filter_by(ticker=self.rulebook(ticker).ticker)
        return {row.version: row.document for row in self._database.rows(query.order_by("version"))}

    def signing_keys(self) -> list[EndorsedKey]:
        """Oldest first. The last one signs."""
        with self._database.reading() as connection:
            return record_keys(connection)

    def checkpoints(self, limit: int, before: int = 0) -> list[Checkpoint]:
        """Latest first. They hold only counts and hashes, so every viewer sees them."""
        with self._database.reading() as connection:
            return published_checkpoints(connection, limit, before)

    def listings(self) -> list[IndexListing]:
        """In order of ticker."""
        first_value = for_each_index(_levels.c.time.asc(), _levels.c.level.is_not(None))
        starts, sequences = by_ticker(self._database, first_value), last_sequences(self._database)
        latest = self._latest_of_each(closes_only=False), self._latest_of_each(closes_only=True)
        found = []
        for ticker, rulebook in self.rulebooks().items():
            start = starts.get(ticker) or Plan(rulebook, self.clock - rulebook.price.grace).start
            level, close = (
                self._redacted(rulebook, each[ticker]) if ticker in each else None
                for each in latest
            )
            found.append(IndexListing(rulebook, start, level, close, sequences.get(ticker, 0)))
        return found

    def calendar(
        self, ticker: str, since: int | None = None, until: int | None = None, *, count: int
    ) -> list[CalendarItem]:
        """From the rules and the notices, so it gives nothing away. From now by default."""
        since = max(self.clock, EARLIEST) if since is None else since
        rulebook = self.rulebook(ticker)
        steps = [
            CalendarItem(time=timestamp(each.time), step=each.step, meaning=each.step.meaning)
            for each in upcoming(rulebook, since, until, count)
        ]
        last = min(until or LATEST, last_close(rulebook))
        events = [each for each in self._market_events(ticker) if since <= _time(each) <= last]
        # At one instant, an event comes before a rebalance.
        return list(merge(sorted(events, key=_time), steps, key=_time))

    def ended(self, rulebook: Rulebook) -> int | None:
        return ended_by(rulebook, self.clock)

    def basket_released(self, rulebook: Rulebook, time: int) -> int | None:
        """When the viewer may first see the basket of an instant, or None if they may now."""
        if self.viewer.is_subscriber:
            return None
        if rulebook.ticker not in self._embargoes:
            self._rulebooks({rulebook.ticker})
        public = self._embargoes[rulebook.ticker].basket(time).for_public
        return None if public <= max(self.clock, time) else public

    def latest(
        self, ticker: str, at: int = LATEST, *, closes_only: bool = False, workings: bool = False
    ) -> Level | None:
        query = select_levels(ticker, closes_only, workings).where(_levels.c.time <= at)
        query = query.order_by(_levels.c.time.desc(), _levels.c.revision.desc())
        return next(iter(self._disclosed(ticker, query.limit(1))), None)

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
        """Oldest first, each in its latest revision."""
        query = select_levels(ticker, closes_only, workings)
        query = query.where(_levels.c.time.between(start, end), ~_is_revised())
        return self._disclosed(ticker, query.order_by(_levels.c.time).limit(limit))

    def recent(self, ticker: str, end: int, *, limit: int, closes_only: bool) -> list[Level]:
        """Latest first, each in its latest revision."""
        query = select_levels(ticker, closes_only, workings=False)
        query = query.where(_levels.c.time <= end, ~_is_revised())
        return self._disclosed(ticker, query.order_by(_levels.c.time.desc()).limit(limit))

    def sampled(self, ticker: str, start: int, end: int, count: int) -> list[Level]:
        """The first level of each of `count` even steps: one seek each, however long the record."""
        self.rulebook(ticker)
        step, sought = (end - start) // count + 1, _levels.alias()
        grid = select(cast(literal(start), BigInteger).label("at")).cte(recursive=True)
        grid = grid.union_all(select(grid.c.at + step).where(grid.c.at + step <= end))
        after = select(sought.c.time).where(
            sought.c.ticker == ticker, sought.c.time.between(grid.c.at, end)
        )
        first = after.order_by(sought.c.time).limit(1).correlate(grid).scalar_subquery()
        times = {row[0] for row in self._database.rows(select(first).select_from(grid))} - {None}
        query = select_levels(ticker, closes_only=False, workings=False)
        query = query.where(_levels.c.time.in_(times), ~_is_revised())
        return self._disclosed(ticker, query.order_by(_levels.c.time))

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
        query = select_levels(ticker, closes_only, workings)
        query = query.where(_levels.c.time.between(start, end))
        return self._disclosed(ticker, query.order_by(_levels.c.time, _levels.c.revision))

    def last_sequences(self) -> dict[str, int]:
        found = last_sequences(self._database).items()
        return {ticker: sequence for ticker, sequence in found if self.viewer.may_see(ticker)}

    def between(
        self, spans: Spans, *, workings: bool = False, fingerprints: bool = False
    ) -> list[Level]:
        """Levels by sequence number, so with corrections. Only of indices the viewer may see."""
        spans = {ticker: span for ticker, span in spans.items() if self.viewer.may_see(ticker)}
        query = select_spans(self._database.is_sqlite, workings or fingerprints)
        levels = []
        for row in self._database.rows(query, spans=json.dumps(spans)):
            cells = row[:-1] if fingerprints and not workings else row
            levels.append(level_message(cells, simulated=self.simulated))
            if fingerprints:
                levels[-1].fingerprint = fingerprint_of(row)
        if self.viewer.is_subscriber:
            return levels
        rulebooks = self.rulebooks()
        return [self._redacted(rulebooks[level.ticker], level) for level in levels]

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
        return self.pro_formas(ticker).pending_at(min(at, self.clock))

    def pro_forma_revisions(self, ticker: str, at: int) -> tuple[ProForma | None, list[ProForma]]:
        """`pro_forma`, and all that have been released of the same review, oldest first."""
        released = self.pro_formas(ticker)
        pending = released.pending_at(min(at, self.clock))
        return pending, released.revisions_of(pending) if pending else []

    def pro_formas(self, ticker: str) -> ProFormas:
        return ProFormas(self._database, self.rulebook(ticker).ticker, self.clock)

    def bulletins(
        self, ticker: str | None = None, *, before_id: int = 0, since: int = EARLIEST, limit: int
    ) -> list[Bulletin]:
        """The last to be released first: an embargoed one has a lower id than others before it."""
        table = tables.bulletins
        release = self._release(table)
        tickers = list(self.rulebooks()) if ticker is None else [self.rulebook(ticker).ticker]
        query = select(table).where(table.c.ticker.in_(tickers), release.between(since, self.clock))
        if before_id:
            other, before_id = table.alias(), min(before_id, tables.MAX_ID)
            then = select(self._release(other)).where(other.c.id == before_id).scalar_subquery()
            query = query.where(tuple_(release, table.c.id) < tuple_(then, literal(before_id)))
        query = query.order_by(release.desc(), table.c.id.desc()).limit(limit)
        return [bulletin_message(r, simulated=self.simulated) for r in self._database.rows(query)]

    def _rulebooks(self, tickers: set[str] | None) -> dict[str, Rulebook]:
        with self._database.reading() as connection:
            found = rulebook_versions(connection, tickers)
        for ticker in found.keys() - self._embargoes.keys():
            self._embargoes[ticker] = Embargoes(found[ticker], partial(self._version_at, ticker))
        return {ticker: versions[-1] for ticker, versions in found.items()}

    def _version_at(self, ticker: str, at: int) -> int:
        if (ticker, at) not in self._versions:
            self._versions[ticker, at] = self._database.scalar(select_version_at(ticker, at)) or 0
        return self._versions[ticker, at]

    def _market_events(self, ticker: str) -> list[CalendarItem]:
        """Those that the viewer has been told of, and that have not been retracted since."""
        table, found = tables.bulletins, list[CalendarItem]()
        query = select(table.c.details).where(
            table.c.ticker == ticker,
            table.c.topic.in_([each.value for each in MARKET_EVENTS]),
            self._release(table) <= self.clock,
        )
        for row in self._database.rows(query.order_by(table.c.id)):
            details = details_from(row.details)
            if details.is_retracted:
                found = [each for each in found if each.directive != details.directive]
                continue
            directive = from_message(details.directive, Directive)
            found.append(
                CalendarItem(
                    time=details.effective,
                    step=directive.event,
                    meaning=described(directive),
                    directive=details.directive,
                )
            )
        return found

    def _latest_of_each(self, *, closes_only: bool) -> dict[str, Level]:
        last = for_each_index(_levels.c.time.desc(), *only_closes(closes_only)).subquery()
        query = level_columns(workings=False).join_from(
            last, _levels, (_levels.c.ticker == last.c.ticker) & (_levels.c.time == last.c.found)
        )
        return {level.ticker: level for level in self._fetch(query.order_by(_levels.c.revision))}

    def _disclosed(self, ticker: str, query: Select[Any]) -> list[Level]:
        rulebook = self.rulebook(ticker)
        return [self._redacted(rulebook, level) for level in self._fetch(query)]

    def _fetch(self, query: Select[Any]) -> list[Level]:
        rows = self._database.rows(query)
        return [level_message(row, simulated=self.simulated) for row in rows]

    def _redacted(self, rulebook: Rulebook, level: Level) -> Level:
        """Under embargo a level keeps its number, and loses all that would tell its members."""
        is_telling = level.holdings or level.note or level.flags
        if is_telling and self.basket_released(rulebook, instant(level.time)) is not None:
            for name in (*_WORKINGS, "note", "flags"):
                level.ClearField(name)  # type: ignore[arg-type]
        return level

    def _released(self, table: Table, ticker: str, until: int, limit: int) -> list[bytes]:
        self.rulebook(ticker)
        query = select(table.c.message).where(
            table.c.ticker == ticker, table.c.time <= until, self._release(table) <= self.clock
        )
        later = table.alias()
        query = query.where(
            ~exists().where(
                later.c.ticker == ticker,
                later.c.time == table.c.time,
                later.c.revision > table.c.revision,
                self._release(later) <= self.clock,
            )
        )
        rows = self._database.rows(query.order_by(table.c.time.desc()).limit(limit))
        return [row.message for row in rows]

    def _release(self, table: FromClause) -> ColumnElement[int]:
        return table.c.for_subscribers if self.viewer.is_subscriber else table.c.for_public


def _time(item: CalendarItem) -> int:
    return instant(item.time)


def _is_revised() -> ColumnElement[bool]:
    later = _levels.alias()
    return exists().where(
        later.c.ticker == _levels.c.ticker,
        later.c.time == _levels.c.time,
        later.c.revision > _levels.c.revision,
    )
