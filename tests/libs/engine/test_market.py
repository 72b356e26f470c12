"""A market packs, folds and pages its trades. None of that may show in an answer."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack

from tests.support import logs
from truemark.engine import pipeline
from truemark.engine.decimals import exact
from truemark.engine.inputs import Trades
from truemark.engine.instants import SECOND
from truemark.engine.markets import trade_store, volume_ledger
from truemark.engine.markets.market import Market
from truemark.engine.price_methods.vwap_median import VwapMedian
from truemark.engine.results import Activity, Omission

# Few enough to collide, and of differing lengths, where 9 is below 10.
IDS = st.one_of(st.integers(0, 40).map(str), st.sampled_from(["", "a", "ab", "07"]))
BATCHES = st.lists(st.lists(st.tuples(IDS, st.integers(1, 2)), min_size=1, max_size=4), max_size=12)
FIFTH = SECOND // 5
# A time within three seconds, a price and a size.
TRADE = st.tuples(st.integers(0, 14).map(FIFTH.__mul__), st.integers(1, 99), st.integers(1, 9))
BUSY = st.lists(st.lists(TRADE, min_size=1, max_size=20), min_size=2, max_size=6)


def restored(state):
    return msgpack.decode(msgpack.encode(state), type=type(state))


def add(market, rows, omitted):
    times, prices, sizes, ids = map(list, zip(*rows, strict=True))
    numbers = list(map(Decimal, prices)), list(map(Decimal, sizes))
    return market.add_trades(Trades("v", "BTC", "USD", times, *numbers, ids), (), omitted)


def vwap(rows):
    return Fraction(sum(row[1] * row[2] for row in rows), sum(row[2] for row in rows))


def is_close(found, expected):
    return abs(Fraction(found) - expected) < Fraction(1, 10**90)


@given(BATCHES, st.booleans(), st.sampled_from([1, 5, 256]))
def test_the_first_copy_stands_however_ids_arrive(batches, rising, pack_rows):
    if rising:
        batches = sorted(batches, key=lambda batch: (len(batch[0][0]), batch[0][0]))
    market, omitted, kept = Market(), Counter(), 0
    first, expected = {}, Counter()
    for batch in batches:
        with patch.object(trade_store, "PACK_ROWS", pack_rows):
            kept += len(add(market, [(5, price, 1, name) for name, price in batch], omitted).times)
        market = restored(market)
        for name, price in batch:
            if name and name in first:
                expected[Omission.REPEATED if first[name] == price else Omission.CONFLICTING] += 1
            first.setdefault(name, price)
    assert omitted == expected
    assert kept == sum(map(len, batches)) - expected.total()


@given(BUSY, st.booleans(), st.integers(0, 14))
@exact
def test_busy_seconds_give_the_answers_of_their_single_trades(batches, has_ids, since):
    market, seen = Market(), []
    for batch in batches:
        rows = [(*row, str(len(seen) + n) if has_ids else "") for n, row in enumerate(batch)]
        with patch.object(trade_store, "PACK_ROWS", 16):
            add(market, rows, Counter())
        market, seen = restored(market), seen + rows
    for end in range(SECOND, 4 * SECOND, SECOND):
        window = [row for row in seen if since * FIFTH <= row[0] < end]
        single = market.each_trade(since * FIFTH, end)
        assert sorted(zip(*single.columns()[:4], strict=True)) == sorted(window)
        found = VwapMedian(venues="all").compose({"v": market}, end, since * FIFTH)
        if not window:
            assert found is None
            continue
        newest = max(row[0] for row in window)
        assert is_close(found.price, vwap(window))
        assert (found.observed, found.venues[0].weight) == (newest, sum(row[2] for row in window))
        last = [row for row in window if row[0] == newest]
        time, price = market.trades.last_before(end)
        assert time == newest
        assert is_close(price, last[-1][1] if has_ids else vwap(last))


def test_a_busy_second_is_held_as_two_sums_and_its_last_trade():
    market = Market()
    for start in range(0, 1000, 100):
        add(market, [(n * 1000, 2, 3, str(n)) for n in range(start, start + 100)], Counter())
    assert market.trades.sizes == [3, 998 * 3, 3]
    assert market.trades.values == [6, 998 * 6, 6]


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 9)), max_size=60), st.integers(0, 20))
def test_a_ledger_s_pages_change_no_volume(volumes, forgotten):
    ledger = volume_ledger.VolumeLedger()
    with patch.object(volume_ledger, "PAGE_TICKS", 2):
        for count, (end, volume) in enumerate(volumes):
            if count < 30 or end > forgotten:
                ledger.add(end, Decimal(volume))
            if count >= 30:
                ledger.forget_before(forgotten)
    ledger = restored(ledger)
    for start in range(forgotten, 40, 3):
        for until in range(start, 42, 4):
            expected = sum(volume for end, volume in volumes if start < end <= until)
            assert ledger.between(start, until) == expected


def test_a_frame_reports_each_market_s_minutes_once():
    noon = "2024-01-01T12:0"
    bodies = [
        logs.trade(f"{noon}0:50Z", 10, 2, trade_id="2"),
        logs.trade(f"{noon}0:40Z", 7, 3, trade_id="1"),
        logs.trade(f"{noon}0:50Z", 10, 2, trade_id="2"),
        logs.trade(f"{noon}0:55Z", 0, 9, trade_id="3"),
        logs.trade(f"{noon}1:00Z", 5, 1, trade_id="4"),
        logs.clock(f"{noon}1:01Z"),
        logs.clock(f"{noon}1:02Z"),
    ]
    first, second = (frames.prices.activity for frames in pipeline.run(logs.entries(bodies)))
    assert first == [
        Activity("BTC", "kraken", "USD", logs.at(f"{noon}0:50Z"), 10, 10 * 2 + 7 * 3),
        Activity("BTC", "kraken", "USD", logs.at(f"{noon}1:00Z"), 5, 5),
    ]
    assert second == []


def test_a_longer_memory_does_not_let_a_forgotten_trade_in_again():
    market, omitted = Market(), Counter()
    old, newer = (10 * SECOND, 100, 1, "1"), (20 * SECOND, 100, 1, "2")
    add(market, [old, newer], omitted)
    market.forget(1000 * SECOND, 100 * SECOND)
    market.forget(0, 0)
    never_seen = (15 * SECOND, 100, 1, "3")
    assert add(market, [old, newer, never_seen], omitted).ids == ["3"]
    assert omitted == {Omission.LATE: 1, Omission.REPEATED: 1}
