"""The ingestion service, with a made-up market in its feeds' place: its first argument is the
trades a second, and its second names the indices. Buffer, batches and clock are those of live data.
"""

import asyncio
import sys
import time
from decimal import Decimal

from tests.benchmarks.load import INDICES, MARKETS, Prints, reference
from tests.support import logs
from truemark.engine.clock import Mode
from truemark.engine.inputs import Coverage, Trades
from truemark.engine.instants import MINUTE, SECOND
from truemark.runtime import process
from truemark_ingestion import service
from truemark_ingestion.driver import this_second
from truemark_ingestion.live.driver import Live
from truemark_ingestion.simulator.market import SimulatedMarket

# Each market is heard from this often.
STEP = SECOND // 4


class MadeUp(Live):
    mode = Mode.SIMULATED

    async def run(self, origin, log, clock):
        start, market, prints = this_second(), SimulatedMarket(seed=1), Prints()
        rulebooks = map(logs.adopt, INDICES[sys.argv[2]](start))
        await self.begin(log, origin, *rulebooks)
        for record in reference(market, start - MINUTE):
            self._buffer.add("made-up", record)
        self._trade(prints, start - MINUTE, start, 100 * len(MARKETS))
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_time(log, None, []))
            group.create_task(self._feed(market, prints, int(sys.argv[1])))

    async def _feed(self, market, prints, rate):
        since = time.time_ns() // STEP * STEP + STEP // 2
        while True:
            await asyncio.sleep((since + STEP - time.time_ns()) / SECOND)
            self._trade(prints, since, since + STEP, rate * STEP // SECOND)
            since += STEP
            # As the venues' feeds do: each market every two seconds, two seconds behind.
            for listing, venue in MARKETS[since // STEP % 8 :: 8]:
                span = since - 4 * SECOND, since - 2 * SECOND
                self._buffer.add("made-up", Coverage(venue, listing.asset, "USD", *span))
            if since % MINUTE < STEP:
                for record in reference(market, since):
                    self._buffer.add("made-up", record)

    def _trade(self, prints, since, until, count):
        for venue, asset, times, prices, sizes, ids in prints.between(since, until, count):
            numbers = list(map(Decimal, prices)), list(map(Decimal, sizes))
            self._buffer.add("made-up", Trades(venue, asset, "USD", list(times), *numbers, ids))


if __name__ == "__main__":
    service._DRIVERS["live"] = "__main__:MadeUp"
    sys.exit(process.serve("ingestion", service.IngestionService))
