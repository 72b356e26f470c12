"""An LCX hour through a feed that fails in every way gives the same fixing as an unbroken one."""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.venues import until
from tests.support.venues.scene import BTC, START, scene
from truemark.engine.inputs import Trades
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark.engine.markets.market import Market
from truemark.engine.price_methods.partitioned_median import PartitionedMedian
from truemark_ingestion.live.venues import VENUES


async def an_hour_of_trading(venue, faults):
    """Twelve partitions of 70 trades. `faults` says what goes wrong in which."""
    chance = random.Random(7)
    async with scene(venue, silence=0.15, poll=25 * SECOND) as s:
        for partition in range(12):
            fault = faults.get(partition)
            opens = START + partition * 5 * MINUTE
            await until(lambda: s.server.subscribers(BTC))
            if fault in ("drop", "drop and 429"):
                s.server.drop()
            if fault == "drop and 429":
                s.server.throttle(4)
            if fault == "silence":
                s.server.go_silent()
            for number in range(70):
                s.clock.now = opens + 230 * SECOND + number * SECOND
                price = Decimal(chance.randrange(6_000_000, 6_100_000)).scaleb(-2)
                size = Decimal(chance.randrange(1, 10**8)).scaleb(-8)
                s.server.trade(BTC, price, size, skip=fault == "skip" and 20 <= number < 40)
        # The clock stops short of the retrieval time, by when all must be in.
        deadline = START + HOUR + 55 * SECOND

        def tick():
            s.clock.now = min(deadline, s.clock.now + SECOND // 10)

        def complete():
            return s.sink.covers(BTC, START, START + HOUR) and len(s.sink.trades(BTC)) >= 840

        await until(complete, tick)
    return s


def fixing(s):
    market, omitted = Market(), Counter()
    for batch in s.sink.of(BTC, Trades):
        market.add_trades(batch, [], omitted)
    assert not omitted
    method = PartitionedMedian(venues="all")
    return method.compose({s.server.name: market}, START + HOUR, START).price


def by_the_rule(tape):
    """The mean of twelve medians: each the lowest price with half the size at or below it."""
    medians = []
    for opens in range(START, START + HOUR, 5 * MINUTE):
        deals = [deal for deal in tape if opens <= deal.time < opens + 5 * MINUTE]
        below = {a.price: sum(b.size for b in deals if b.price <= a.price) for a in deals}
        half = max(below.values()) / 2
        medians.append(min(price for price, size in below.items() if size >= half))
    return Fraction(sum(medians)) / 12


@pytest.mark.parametrize("venue", VENUES)
async def test_an_hour_with_every_fault_gives_the_unbroken_feeds_fixing(venue):
    faults = {1: "drop", 3: "skip", 5: "silence", 7: "drop and 429", 9: "skip", 11: "drop"}
    unbroken = await an_hour_of_trading(venue, {})
    broken = await an_hour_of_trading(venue, faults)
    tape = unbroken.server.tape(BTC)

    assert broken.server.next_replies == []
    assert broken.sink.trades(BTC) == unbroken.sink.trades(BTC) == tape
    assert fixing(broken) == fixing(unbroken)
    assert round(Fraction(fixing(broken)), 18) == round(by_the_rule(tape), 18)
