"""One feed against one stand-in venue, on a clock that the test moves."""

from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from tests.support.sources import Clock, until
from tests.support.venues.protocols import venue_server
from tests.support.venues.rig import QUICK, RecordingSink, running
from tests.support.venues.server import VenueServer
from truemark.engine.inputs import Coverage, Trades
from truemark.engine.instants import DAY, SECOND, from_datetime
from truemark_ingestion.live.source import LiveSource, Pair
from truemark_ingestion.live.venues import venue_source

# 15:00 in Vaduz, where an LCX window opens.
START = from_datetime(datetime(2026, 3, 2, 14, tzinfo=UTC))
BTC, ETH = Pair("BTC", "USD"), Pair("ETH", "USD")


@dataclass
class Scene:
    clock: Clock
    server: VenueServer
    source: LiveSource
    sink: RecordingSink

    def health(self, subject=""):
        return next(each for each in self.source.health() if each.subject == str(subject))

    async def pass_time(self, condition):
        def tick():
            self.clock.now += SECOND // 2

        await until(condition, tick)

    async def covered(self, *pairs, since=START):
        """Let time pass until the pairs are covered from `since` to past the present instant."""
        end = self.clock.now + 1
        await self.pass_time(lambda: all(self.sink.covers(pair, since, end) for pair in pairs))

    def assert_whole(self, pair):
        """Each trade on the tape is recorded once. Bitstamp's REST has only whole seconds."""
        unit = SECOND if self.server.name == "bitstamp" else 1
        got, tape = (
            [deal._replace(time=deal.time // unit) for deal in deals]
            for deals in (self.sink.trades(pair), self.server.tape(pair))
        )
        assert got == tape

    def assert_honest(self, pair):
        """No coverage was recorded before a trade that lies in it."""
        owed = {str(deal.id): deal.time for deal in self.server.tape(pair)}
        for record in self.sink.of(pair, Trades | Coverage):
            if isinstance(record, Trades):
                for number in record.ids:
                    owed.pop(number, None)
            else:
                assert not [time for time in owed.values() if record.since <= time < record.until]


@asynccontextmanager
async def scene(venue, trades=(BTC,), quotes=(), *, listed=None, since=None, before=None, **tuning):
    """Routine polling is off unless `poll` is given, so that it cannot hide a missed gap."""
    clock = Clock(START)
    listed = [*trades, *quotes] if listed is None else listed
    async with venue_server(venue, listed, clock=clock) as server:
        if before:
            before(server)
        tuned = replace(QUICK, **{"clock": clock, "poll": DAY, **tuning})
        source = venue_source(
            venue, trades, quotes, since=since, environ=server.environ, tuning=tuned
        )
        async with running(source) as sink:
            await until(lambda: source.health()[0].state != "connecting")
            yield Scene(clock, server, source, sink)
