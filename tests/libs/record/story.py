"""Three indices from 15 January to 5 February 2024, recorded as far as a test wants.

HODL5 and BL5M-U open with 6 A at 10 and 8 B at 5. On the 20th C rises to 5, and its 10 coins
outweigh B. On the 28th A rises to 12, so both stand at 112. BRP-USD has a trade on most days.
"""

from decimal import Decimal
from functools import cache

from sqlalchemy import select

from tests.support import logs
from tests.support.baskets import day, small
from truemark.engine import pipeline
from truemark.engine.instants import MINUTE, SECOND
from truemark.engine.rebalance_rules.random_window import commitment_to
from truemark.engine.results import Level, Status
from truemark.record import tables
from truemark.record.api_keys import ApiKeys
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.record.levels import last_sequences, level_row
from truemark.record.writer import record_frame
from truemark.v1.levels_pb2 import Composition

LAUNCH, END = day(15, "16:00"), day(36, "23:00")
# HODL5: the fifth-last, fourth-last and last Frankfurt business days of January.
REVIEW, ANNOUNCEMENT, EFFECT = day(25, "16:00"), day(26, "22:00"), day(31, "16:00")
# BL5M-U: a day either side of noon in Stockholm on 1 February, and 16:30 on the 2nd.
WINDOW_START, WINDOW_END, DISCLOSURE = day(31, "11:00"), day(33, "11:00"), day(33, "15:30")
# A reveal that comes late is itself the trigger, so the test knows the instant.
RANDOM_INSTANT = WINDOW_END - 10 * MINUTE
SECRET = "kept by oversight"
NO_TRADE_DAY = 18


def _timeline():
    yield day(29), logs.event("commitment", day(29), token=commitment_to(SECRET))
    yield RANDOM_INSTANT, logs.event("reveal", RANDOM_INSTANT, token=SECRET)
    for number in range(15, 37):
        a, c = 12 if number >= 28 else 10, 5 if number >= 20 else 2
        yield day(number), logs.listed(day(number), A=(a, 6), B=(5, 8), C=(c, 10))
        if number != NO_TRADE_DAY:
            yield day(number, "14:30"), logs.trade(day(number, "14:30"), 40_000 + number)
    marks = (ANNOUNCEMENT, EFFECT, WINDOW_START, RANDOM_INSTANT, WINDOW_END, DISCLOSURE)
    clocks = {mark + nudge for mark in marks for nudge in (-1, 0, SECOND)}
    for time in {day(14), *clocks, *(day(number, "23:00") for number in range(15, 37))}:
        yield time, logs.clock(time)


@cache
def frames():
    rulebooks = small("HODL5"), small("BL5M-U"), logs.book("BRP-USD", "2024-01-15")
    bodies = [body for _, body in sorted(_timeline(), key=lambda pair: pair[0])]
    entries = logs.entries([*map(logs.adopt, rulebooks), *bodies])
    return [each.levels for each in pipeline.run(entries)]


def members(basket):
    return [each.asset for each in basket.constituents]


class Record:
    def __init__(self, url):
        self.url, self.database = url, Database(url)
        self.database.migrate()
        self._coming = list(frames())

    def until(self, clock):
        while self._coming and self._coming[0].stamp.clock.time <= clock:
            assert record_frame(self.database, self._coming.pop(0))
        return self

    def catalog(self, viewer=EVERY_SUBSCRIBER):
        return Catalog(self.database, viewer)

    def key(self, *tickers, rate=10_000, streams=10):
        """Its id and itself. With no ticker, for all."""
        keys = ApiKeys(self.database)
        return keys.create("Issuer", tickers or None, calls_per_minute=rate, streams=streams)

    def insert(self, table, *rows):
        with self.database.writing() as connection:
            connection.execute(table.insert(), rows)

    def tick(self, ticker, count=1, note=""):
        """More levels, past the story's end. Returns the last one's sequence number."""
        last = last_sequences(self.database).get(ticker, 0)
        levels = [
            Level(ticker, END + n * SECOND, Decimal(n), Status.OK, False, n, 1, note)
            for n in range(last + 1, last + count + 1)
        ]
        self.insert(tables.levels, *map(level_row, levels))
        return last + count

    def correct_close(self, ticker, time, value, revision=1):
        sequence = last_sequences(self.database).get(ticker, 0) + 1
        level = Level(ticker, time, Decimal(value), Status.RESTATED, True, sequence, 1)
        self.insert(tables.levels, level_row(level) | {"revision": revision})
        return sequence

    def correct_basket(self, ticker, time, reason, release):
        table = tables.compositions
        query = select(table).where(table.c.ticker == ticker, table.c.time == time)
        with self.database.reading() as connection:
            row = connection.execute(query.order_by(table.c.revision.desc())).first()
        message = Composition.FromString(row.message)
        message.reason, message.revision = reason, row.revision + 1
        changes = {"revision": message.revision, "message": message.SerializeToString()}
        released = {"for_subscribers": release, "for_public": release}
        self.insert(table, row._asdict() | changes | released)
