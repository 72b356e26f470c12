"""Reading the record. Where a level was corrected, history gives its latest revision."""

import json
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    ColumnElement,
    Select,
    Text,
    bindparam,
    cast,
    exists,
    func,
    select,
    text,
    true,
)

from truemark.engine.clock import Mode
from truemark.engine.instants import EARLIEST, LATEST
from truemark.engine.rulebook import Rulebook
from truemark.record.database import Database
from truemark.record.levels import for_each_index, level_message
from truemark.record.releases import latest_rulebooks
from truemark.record.tables import published as tables
from truemark.record.writer import read_head
from truemark.v1.levels_pb2 import Level

# By ticker, the sequence numbers in (after, until].
Spans = Mapping[str, tuple[int, int]]

_levels = tables.levels
_LAST_SEQUENCES = for_each_index(_levels.c.sequence.desc())
_LAST_TIMES = for_each_index(_levels.c.time.desc())


class RecordReader:
    def __init__(self, database: Database) -> None:
        self._database = database

    @cached_property
    def simulated(self) -> bool:
        """Ask only once the record has an index."""
        return read_head(self._database).mode is Mode.SIMULATED

    def rulebooks(self, ticker: str | None = None) -> dict[str, Rulebook]:
        """Each index's latest, in order of ticker."""
        with self._database.reading() as connection:
            return latest_rulebooks(connection, None if ticker is None else {ticker})

    def documents(self, ticker: str) -> dict[int, str]:
        """Each version of an index's rulebook as JSON, oldest first."""
        table = tables.rulebooks
        query = select(table).where(table.c.ticker == ticker).order_by(table.c.version)
        with self._database.reading() as connection:
            return {row.version: row.document for row in connection.execute(query)}

    def latest(
        self, ticker: str, at: int = LATEST, *, closes_only: bool = False, workings: bool = False
    ) -> Level | None:
        query = _select(ticker, closes_only, workings).where(_levels.c.time <= at)
        order = (_levels.c.time.desc(), _levels.c.revision.desc())
        return next(iter(self._fetch(query.order_by(*order).limit(1))), None)

    def latest_of_each(self, *, closes_only: bool = False) -> dict[str, Level]:
        last = for_each_index(_levels.c.time.desc(), *_closes(closes_only)).subquery()
        query = _columns(False).join_from(
            last, _levels, (_levels.c.ticker == last.c.ticker) & (_levels.c.time == last.c.found)
        )
        return {level.ticker: level for level in self._fetch(query.order_by(_levels.c.revision))}

    def starts(self) -> dict[str, int]:
        """The instant of the first value, for each index that has had one."""
        return self._by_ticker(for_each_index(_levels.c.time.asc(), _levels.c.level.is_not(None)))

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
        later = _levels.alias()
        corrected = exists().where(
            later.c.ticker == _levels.c.ticker,
            later.c.time == _levels.c.time,
            later.c.revision > _levels.c.revision,
        )
        query = _select(ticker, closes_only, workings)
        query = query.where(_levels.c.time.between(start, end), ~corrected)
        return self._fetch(query.order_by(_levels.c.time).limit(limit))

    def revisions(
        self, ticker: str, start: int, end: int, *, closes_only: bool, workings: bool
    ) -> list[Level]:
        """Every revision, in order of time and then of revision."""
        query = _select(ticker, closes_only, workings).where(_levels.c.time.between(start, end))
        return self._fetch(query.order_by(_levels.c.time, _levels.c.revision))

    def between(self, spans: Spans, *, workings: bool = False) -> list[Level]:
        """One query for any number of indices. In order of ticker and sequence."""
        query = _between(self._database.is_sqlite, workings)
        return self._fetch(query, spans=json.dumps(dict(spans)))

    def after(
        self, ticker: str, sequence: int, *, limit: int, workings: bool = False
    ) -> list[Level]:
        """In the order of publication, corrections included."""
        query = _select(ticker, False, workings).where(_levels.c.sequence > sequence)
        return self._fetch(query.order_by(_levels.c.sequence).limit(limit))

    def last_sequence(self, ticker: str) -> int:
        query = select(func.max(_levels.c.sequence)).where(_levels.c.ticker == ticker)
        with self._database.reading() as connection:
            return connection.scalar(query) or 0

    def last_sequences(self) -> dict[str, int]:
        """For each index that has a level."""
        return self._by_ticker(_LAST_SEQUENCES)

    def last_times(self) -> dict[str, int]:
        """For each index that has a level."""
        return self._by_ticker(_LAST_TIMES)

    def _by_ticker(self, query: Select[str, Any]) -> dict[str, int]:
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        return {ticker: found for ticker, found in rows if found is not None}

    def _fetch(self, query: Select[Any], **parameters: str) -> list[Level]:
        with self._database.reading() as connection:
            rows = connection.execute(query, parameters).all()
        return [level_message(row, simulated=self.simulated) for row in rows]


@cache
def _between(is_sqlite: bool, workings: bool) -> Select[Any]:
    """With the spans as one JSON parameter, the statement is the same each time."""
    document = bindparam("spans", type_=Text)
    pairs = func.json_each(document if is_sqlite else cast(document, JSON))
    wanted = pairs.table_valued("key", "value")
    after, until = (cast(wanted.c.value.op("->>")(text(place)), BigInteger) for place in "01")
    query = _columns(workings).where(
        _levels.c.ticker == wanted.c.key, _levels.c.sequence > after, _levels.c.sequence <= until
    )
    if not is_sqlite:
        # Given a plain join, PostgreSQL would scan all levels. OFFSET keeps the look-ups apart.
        each = query.offset(0).correlate(wanted).lateral()
        query = select(each).join_from(wanted, each, true())
    return query.order_by(query.selected_columns.ticker, query.selected_columns.sequence)


def _select(ticker: str, closes_only: bool, workings: bool) -> Select[Any]:
    return _columns(workings).where(_levels.c.ticker == ticker, *_closes(closes_only))


def _columns(workings: bool) -> Select[Any]:
    return select(*(column for column in _levels.c if workings or column.name != "workings"))


def _closes(closes_only: bool) -> list[ColumnElement[bool]]:
    return [_levels.c.is_close == True] if closes_only else []  # noqa: E712
