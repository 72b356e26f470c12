"""The rows of the record that one index's files are made from. No later row alters a choice."""

from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Select, func, select

from truemark.engine.instants import DAY, EARLIEST, local_date, midnight
from truemark.engine.results import Composition, Level, ProForma
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for
from truemark.record import tables
from truemark.record.database import Database
from truemark.record.head import parsed_rulebook
from truemark.record.levels import level_message
from truemark.record.tables import file_baskets
from truemark.v1 import levels_pb2
from truemark.wire.mapping import from_message

_levels = tables.levels


class Close(NamedTuple):
    """One revision of one close, with the rules that it was computed by."""

    time: int
    revision: int
    sequence: int
    rulebook: Rulebook

    @property
    def day(self) -> date:
        return local_date(self.time, self.rulebook.schedule.timezone)


class Sources:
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
        return from_message(level_message(self._rows(query)[0], simulated=False), Level)

    def baskets(self, time: int, revision: int) -> tuple[list[Composition], Composition | None]:
        """Those set since the close before, and the last one set by this close."""
        before = select(func.max(_levels.c.time)).where(*self._is_close, _levels.c.time < time)
        since = self._rows(before)[0][0] or EARLIEST - 1
        table, keys = tables.compositions, self._pinned(time, revision, since)
        query = select(table.c.time, table.c.revision, table.c.message).where(
            table.c.ticker == self._ticker, table.c.time.in_(keys)
        )
        rows = self._rows(query.order_by(table.c.time))
        found = [_basket(row.message) for row in rows if row.revision == keys[row.time]]
        return [each for each in found if each.time > since], found[-1] if found else None

    def pro_formas(self, close: Close) -> list[ProForma]:
        """In order, those that are both announced and pending between this close and the next."""
        times = schedule_for(close.rulebook.schedule, close.rulebook.rebalance)
        following = times.next_close(close.time + 1)
        table = tables.pro_formas
        own = table.c.ticker == self._ticker
        standing = select(func.max(table.c.time)).where(own, table.c.time <= close.time)
        since = func.coalesce(standing.correlate(None).scalar_subquery(), close.time)
        query = select(table.c.message).where(own, table.c.time >= since, table.c.time < following)
        found = (
            from_message(levels_pb2.ProForma.FromString(row.message), ProForma)
            for row in self._rows(query.order_by(table.c.time))
        )
        return [each for each in found if each.announced < following and close.time < each.effect]

    def _pinned(self, time: int, revision: int, since: int) -> dict[int, int]:
        """A restatement can add compositions to the past, so the first choice of them is kept."""
        key = {"ticker": self._ticker, "time": time, "revision": revision}
        query = select(file_baskets.c.compositions).filter_by(**key)
        if not (rows := self._rows(query)):
            chosen = self._compositions(time, revision, since)
            with self._database.writing() as connection:
                insert = self._database.insert_new(file_baskets)
                connection.execute(insert, key | {"compositions": chosen})
            rows = self._rows(query)
        return dict(rows[0].compositions)

    def _compositions(self, time: int, revision: int, since: int) -> list[tuple[int, int]]:
        """A close as first published goes with the first revisions; a corrected one, the latest."""
        table = tables.compositions
        own = [table.c.ticker == self._ticker, *([] if revision else [table.c.revision == 0])]
        standing = self._rows(select(func.max(table.c.time)).where(*own, table.c.time <= since))
        query = select(table.c.time, func.max(table.c.revision)).group_by(table.c.time)
        query = query.where(*own, table.c.time.between(standing[0][0] or since, time))
        return [(row[0], row[1]) for row in self._rows(query)]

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
            for row in self._rows(query)
        ]

    def _rows(self, query: Select[Any]) -> list[Any]:
        with self._database.reading() as connection:
            return list(connection.execute(query))


def _basket(data: bytes) -> Composition:
    return from_message(levels_pb2.Composition.FromString(data), Composition)
