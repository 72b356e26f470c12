from decimal import Decimal

import pytest

from tests.support import logs
from truemark.engine.inputs import Coverage, TradeBatch, Trades
from truemark.engine.instants import SECOND
from truemark.engine.log import BATCH_ROWS
from truemark.rulebooks import load_rulebook
from truemark_ingestion.batching import batched
from truemark_ingestion.live.buffer import Buffer
from truemark_ingestion.live.subscriptions import FeedSubscriptions


def trades(*times, venue="kraken"):
    ones = [Decimal(1)] * len(times)
    return Trades(venue, "BTC", "USD", list(times), ones, ones, list(map(str, times)))


def covered(since, until, venue="kraken"):
    return Coverage(venue, "BTC", "USD", since, until)


def test_rows_stay_until_they_are_released():
    buffer = Buffer(limit=10)
    buffer.add("kraken", trades(1, 2))
    taken = buffer.peek()
    buffer.add("kraken", trades(3))
    assert buffer.peek() == [trades(1, 2), trades(3)]
    buffer.release(len(taken))
    assert buffer.peek() == [trades(3)]


def test_past_the_limit_the_gap_is_recorded_and_never_counts_as_covered():
    buffer = Buffer(limit=3)
    for time in (10, 20, 30, 40, 50):
        buffer.add("kraken", trades(time))
    assert buffer.peek() == [trades(10), trades(20), trades(30)]
    buffer.release(3)
    buffer.add("kraken", covered(0, 100))
    buffer.add("gemini", covered(0, 100, "gemini"))
    assert buffer.peek() == [covered(0, 40), covered(51, 100), covered(0, 100, "gemini")]
    (gap,) = buffer.take_aside()
    assert (gap.origin, gap.reason) == ("kraken", "gap")
    assert "dropped 2 rows" in gap.detail
    assert buffer.take_aside() == []


def test_batches_join_markets_keep_every_row_and_put_coverage_after_the_trades():
    many = range(100, 100 + BATCH_ROWS)
    records = [trades(1), covered(0, 2), trades(5, venue="gemini"), trades(*many)]
    assert list(batched(records)) == [
        TradeBatch([trades(1, *many[:-1])]),
        TradeBatch([trades(many[-1]), trades(5, venue="gemini")]),
        TradeBatch([], [covered(0, 2)]),
    ]


@pytest.mark.parametrize(
    ("record", "bears"),
    [
        (trades(9 * SECOND + 1), False),
        (trades(9 * SECOND + 1, 9 * SECOND - 1), True),
        # A quote at a window's very end still counts in it.
        (logs.quote(9 * SECOND, 1, 2).markets[0], True),
        (logs.quote(9 * SECOND + 1, 1, 2).markets[0], False),
        (covered(0, 8 * SECOND), False),
        (logs.prices(10 * SECOND, BTC=1).series[0], True),
    ],
)
def test_only_rows_within_the_shortest_grace_may_follow_a_clock_entry(record, bears):
    buffer = Buffer(limit=10)
    buffer.add("kraken", trades(10 * SECOND))
    buffer.add("kraken", record)
    assert buffer.bears_on(10 * SECOND) is bears


def test_coverage_is_wanted_just_as_a_fixing_is_retrieved():
    # 16:01 in Vaduz.
    retrieval = logs.at("2024-01-15T15:01:00Z")
    needs = FeedSubscriptions([load_rulebook("BRP-USD"), load_rulebook("BL5M-U")], [], retrieval)
    steps = range(retrieval - 70 * SECOND, retrieval + 70 * SECOND, SECOND)
    assert [now for now in steps if needs.wants_coverage(now - SECOND, now)] == [retrieval]
    assert needs.wants_coverage(retrieval - 5 * SECOND, retrieval + 5 * SECOND)
