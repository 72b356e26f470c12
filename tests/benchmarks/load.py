"""A made-up market of 160 pairs, and the indices on it."""

from random import Random

from msgspec.structs import replace

from tests.support import logs
from truemark.assets import builtin_assets, builtin_tags
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import SECOND, rfc3339
from truemark.engine.log import BATCH_ROWS, SOURCE, Origin
from truemark.rulebooks import builtin_tickers, load_rulebook
from truemark.runtime.bus import INPUT
from truemark.runtime.log_writer import LogWriter
from truemark.v1 import inputs_pb2
from truemark.wire.entries import subject_of
from truemark_ingestion.batching import batched
from truemark_ingestion.simulator.market import LISTINGS, VENUES, SimulatedMarket

MARKETS = [(listing, venue) for listing in LISTINGS for venue in VENUES]

# So many that compression gains nothing from their coming round again.
_SIZES = 200_003


def launching(ticker, at, **changes):
    """A built-in index on the made-up venues."""
    price = {} if load_rulebook(ticker).price.name == "vendor" else {"venues": "all"}
    changes["price"] = price | changes.get("price", {})
    return logs.book(ticker, "2020-01-01", launch=rfc3339(at), **changes)


def built_in(at):
    return [launching(ticker, at) for ticker in builtin_tickers()]


def each_second(at):
    """So that each clock entry closes a window of every index that ticks."""
    quick = {"schedule": {"tick": "1s"}, "price": {"every": "1s"}}
    return [launching(r.ticker, at, **quick) if r.schedule.tick else r for r in built_in(at)]


def thousand(at):
    kinds = [launching(ticker, at) for ticker in ("BL10M-U", "BL10E-E", "BL5M-S", "BL5E-U")]
    return [replace(kinds[n % len(kinds)], ticker=f"I{n}") for n in range(1000)]


INDICES = {each.__name__: each for each in (built_in, each_second, thousand)}


def reference(market, at):
    return [*market.observations(at), *market.rates(at), *market.quotes(at)]


class Prints:
    """Trades as text: rising ids, eight places of random size, and prices within 0.1%."""

    def __init__(self):
        self.count, dice = 0, Random(1)
        self._sizes = [f"{dice.uniform(0.001, 5):.8f}" for _ in range(_SIZES + BATCH_ROWS)]
        self._prices = {
            listing: [
                f"{listing.price * dice.randint(9990, 10010) / 10_000:f}" for _ in range(2000)
            ]
            for listing in LISTINGS
        }

    def between(self, since, until, count):
        """That many in [since, until), shared evenly between the markets."""
        for number, (listing, venue) in enumerate(MARKETS):
            if each := (count + number) // len(MARKETS):
                first, step = self.count, (until - since) // each
                price, size = first % 997, first % _SIZES
                self.count += each
                yield (
                    venue,
                    listing.asset,
                    range(since, since + step * each, step),
                    self._prices[listing][price : price + each],
                    self._sizes[size : size + each],
                    list(map(str, range(first, first + each))),
                )


class Flood:
    """Writes to the log in ingestion's place, as fast as the bus takes it and at little cost."""

    def __init__(self, bus):
        self.bus, self.log, self.market = bus, LogWriter(bus, SOURCE), SimulatedMarket(seed=1)
        self.prints, self._batches = Prints(), 0

    async def begin(self, rulebooks, at):
        origin = Origin("benchmark", Mode.SIMULATED, at, "")
        for body in (origin, builtin_assets(), builtin_tags(), *map(logs.adopt, rulebooks)):
            await self.log.append(body)
        await self.reference(at - SECOND)

    async def reference(self, at):
        for batch in batched(reference(self.market, at)):
            await self.log.append(batch)

    async def trade(self, since, until, count):
        batches = -(-count // BATCH_ROWS)
        step = (until - since) // batches
        for start in range(since, since + step * batches, step):
            entry = inputs_pb2.Entry(source="load", offset=self._batches)
            for venue, base, *rows in self.prints.between(start, start + step, count // batches):
                columns = dict(zip(("times", "prices", "sizes", "ids"), rows, strict=True))
                entry.trades.markets.add(venue=venue, base=base, quote="USD", **columns)
            self._batches += 1
            await self.bus.publish(INPUT, subject_of("trades", "load"), entry.SerializeToString())

    async def clock(self, at, ticks=True):
        """Returns its position."""
        return await self.log.append(Clock(at, ticks))
