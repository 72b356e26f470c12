"""A live log: a clock entry each second, late and repeated trades, and feeds' coverage."""

import json
from random import Random

import pytest

from tests.libs.audit.books import Books
from tests.support import logs
from tests.support.baskets import day
from tests.support.logs import adopt, book, clock, trade
from truemark.audit.verification import verify
from truemark.engine.clock import Mode
from truemark.engine.inputs import Coverage, TradeBatch
from truemark.engine.instants import MINUTE, SECOND

START = day(15, "14:57")
METHODS = {
    "partitioned-median": {"window": "2m", "partitions": 4, "every": "1m"},
    "vwap-median": {},
    "last-trade-average": {},
}


def live_log(method):
    price = {"method": method, "venues": ["a", "b", "silent"]} | METHODS[method]
    bodies = [adopt(book("BRP-USD", "2024-01-15", price=price, schedule={"tick": "1m"}))]
    dice = Random(method)
    for now in range(START, START + 5 * MINUTE, SECOND):
        time = now - dice.choice([0, 0, 1, 3, 30, 1000]) * SECOND
        number, venue = str(dice.randrange(400)), dice.choice("ab")
        bodies.append(trade(time, dice.randint(90, 110), dice.randint(1, 5), venue, number))
        bodies.append(TradeBatch([], [Coverage("a", "BTC", "USD", now - SECOND, now)]))
        bodies.append(clock(now, ticks=True))
    entries = logs.entries(bodies, Mode.LIVE)
    # Some entries are sent twice.
    return [each for entry in entries for each in [entry] * dice.choice([1, 1, 1, 2])]


@pytest.mark.parametrize("method", METHODS)
def test_each_level_verifies_without_most_of_the_clock(tmp_path, method):
    books = Books(tmp_path, live_log(method), segment=100)
    assert [level.is_close for level in books.levels] == [True, False]
    for level in books.levels:
        data = books.evidence("BRP-USD", level.time)
        assert verify(data).level == level
        assert sum("clock" in each for each in json.loads(data)["recomputation"]["inputs"]) < 10
