"""Pricing that works ahead gives the frames and the state of pricing that does not."""

from random import Random

import pytest

from tests.support import logs
from truemark.engine.clock import Clock, Mode
from truemark.engine.inputs import Coverage, TradeBatch
from truemark.engine.instants import MINUTE, SECOND, rfc3339
from truemark.engine.pricing.stage import Pricing

START = logs.at("2024-01-30 12:00")
ASSETS, VENUES = "AB", "xyz"
METHODS = (
    {"method": "vwap-median", "every": "1s", "window": "3s"},
    {"method": "vwap-median", "every": "2s", "window": "2s", "grace": "3s"},
    {"method": "mid-average", "every": "1s"},
    {"method": "last-trade-average", "every": "1s"},
    {"method": "last-trade-average", "every": "2s"},
    {"method": "partitioned-median", "every": "1s", "window": "2s", "partitions": 2},
    {"method": "vendor"},
)


def adoption(number):
    price = METHODS[number] | ({} if METHODS[number] == logs.VENDOR else {"venues": "all"})
    changes = {"ticker": f"T{number}", "launch": rfc3339(START), "schedule": {"tick": "1s"}}
    return logs.adopt(logs.book("BL5E-U", "2024-01-01", price=price, **changes))


def news(dice, now):
    """Its time is around the watermarks, and often exactly on one."""
    time = now + dice.randint(-8, 3) * SECOND // 2 + dice.choice([0, 0, -1, 1])
    asset, venue, price = dice.choice(ASSETS), dice.choice(VENUES), dice.randint(90, 110)
    if dice.random() < 0.02:
        redenomination = logs.event("redenomination", time, asset, ratio=10)
        return dice.choice([redenomination, logs.event("exclude_feed", time, venues=[venue])])
    trade = logs.trade(time, price, dice.randint(1, 9), venue, base=asset)
    coverage = TradeBatch([], [Coverage(venue, asset, "USD", time - MINUTE, time)])
    quote, vendor = logs.quote(time, price, 110, venue, asset), logs.prices(time, **{asset: price})
    return dice.choice([trade, trade, trade, quote, quote, coverage, vendor])


@pytest.mark.parametrize("seed", range(20))
def test_working_ahead_changes_nothing(seed):
    dice, bodies = Random(seed), []
    adopted = {number: dice.choice([0, dice.randrange(25)]) for number in range(len(METHODS))}
    for second in range(30):
        now = START + second * SECOND
        coming = [adoption(number) for number, when in adopted.items() if when == second]
        coming += [news(dice, now) for _ in range(dice.randrange(12))]
        dice.shuffle(coming)
        # Now and then the entry that was expected is not the one that comes.
        clocks = [[Clock(now + SECOND, ticks=True)]] * 8 + [[Clock(now + SECOND)], []]
        bodies += coming + dice.choice(clocks)
    plain, eager, points = Pricing(), Pricing(), 0
    for position, entry in enumerate(logs.entries(bodies, Mode.LIVE), 1):
        stamp = plain.read(position, entry)
        assert eager.read(position, entry) == stamp
        if stamp is not None:
            frame = plain.advance(stamp)
            assert eager.advance(stamp) == frame
            points += sum(len(series.points) for series in frame.series)
        if dice.random() < 0.7:
            eager.prepare(Clock(eager.progress.clock + SECOND, ticks=True))
    assert points > 50
    assert eager.snapshot() == plain.snapshot()
