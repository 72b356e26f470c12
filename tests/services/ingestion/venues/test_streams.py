"""Each feed on a connection that works, and with frames that do not."""

from decimal import Decimal

import pytest

from tests.support.venues import until
from tests.support.venues.scene import BTC, ETH, START, scene
from tests.support.venues.server import Deal
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark_ingestion.live.feed.options import MAX_FRAME_BYTES
from truemark_ingestion.live.source import Pair, SourceState
from truemark_ingestion.live.venues import VENUES

pytestmark = pytest.mark.parametrize("venue", VENUES)


async def test_digits_that_a_float_would_lose_are_kept(venue):
    price, size = "63501.123456789012345678901234567", "0.100000000000000000000000000001"
    async with scene(venue) as s:
        await s.covered(BTC)
        time = s.clock.now + 123_000_000
        for _ in range(2):
            s.server.trade(BTC, price, size, time=time)
        await until(lambda: len(s.sink.trades(BTC)) == 2)

    assert [(t.time, str(t.price), str(t.size)) for t in s.sink.trades(BTC)] == [
        (time, price, size)
    ] * 2
    assert {record.venue for record in s.sink.records} == {venue}


async def test_a_repeat_counts_once_and_a_shared_time_counts_each(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        deals = [s.server.trade(BTC, "100", "1") for _ in range(3)]
        s.server.stream(BTC, deals[0])
        await s.covered(BTC)

    assert s.sink.trades(BTC) == deals
    assert s.sink.aside == []


async def test_a_copy_that_disagrees_is_set_aside_and_the_first_stands(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        first = s.server.trade(BTC, "100", "1")
        s.server.stream(BTC, first._replace(price=Decimal(101)))
        await s.covered(BTC)

    assert s.sink.trades(BTC) == [first]
    assert {each.reason for each in s.sink.aside} == {"conflict"}


async def test_quotes_are_recorded_when_they_change_or_grow_old(venue):
    async with scene(venue, trades=[], quotes=[ETH]) as s:
        await until(lambda: s.health(ETH).state is SourceState.HEALTHY)
        for ask in ("1774.14", "1774.14", "1774.15"):
            s.server.quote(ETH, "1774.10", ask)
        await until(lambda: len(s.sink.records) == 2)
        s.clock.now += 5 * SECOND
        s.server.quote(ETH, "1774.10", "1774.15")
        s.server.quote(ETH, "0", "1774.15")
        await until(lambda: s.sink.aside)

    bid, asks = Decimal("1774.10"), (Decimal("1774.14"), Decimal("1774.15"))
    assert s.sink.quotes(ETH) == [
        (START, bid, asks[0]),
        (START, bid, asks[1]),
        (START + 5 * SECOND, bid, asks[1]),
    ]
    assert [each.reason for each in s.sink.aside] == ["non_positive"]
    assert s.sink.coverage(ETH) == []


async def test_a_quiet_market_is_covered_without_requests_and_shown_as_stale(venue):
    async with scene(venue, [BTC, ETH]) as s:
        await s.covered(BTC, ETH)
        calls = len(s.server.calls)
        s.clock.now += 6 * MINUTE
        deal = s.server.trade(BTC, "100", "1")
        await s.covered(BTC, ETH)

        assert len(s.server.calls) == calls
        assert s.sink.coverage(ETH)[-1][1] <= s.clock.now - 2 * SECOND
        assert (s.health(BTC).state, s.health(BTC).last_event) == (SourceState.HEALTHY, deal.time)
        assert s.health(ETH).state is SourceState.STALE
        assert s.health().state is SourceState.HEALTHY


async def test_staleness_goes_by_a_trades_own_time_and_not_its_arrival(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        time = s.clock.now
        s.clock.now += 10 * MINUTE
        s.server.trade(BTC, "100", "1", time=time)
        await until(lambda: s.sink.trades(BTC))

        assert (s.health(BTC).state, s.health(BTC).last_event) == (SourceState.STALE, time)


async def test_trades_from_before_the_start_are_left_out(venue):
    def earlier(server):
        server.trade(BTC, "99", "1", time=START - MINUTE)

    async with scene(venue, before=earlier) as s:
        await s.covered(BTC)
        deal = s.server.trade(BTC, "100", "1")
        await s.covered(BTC)

    assert s.sink.trades(BTC) == [deal]
    assert s.sink.coverage(BTC)[0][0] == START


@pytest.mark.parametrize("frame", [b'{"type":', b"[[]]", b"[" * 5000])
async def test_a_malformed_frame_is_kept_and_costs_nothing_else(venue, frame):
    async with scene(venue) as s:
        await s.covered(BTC)
        s.server.trade(BTC, "100", "1")
        s.server.send(frame)
        s.server.trade(BTC, "101", "2")
        await s.covered(BTC)

    s.assert_whole(BTC)
    assert [(each.reason, each.raw) for each in s.sink.aside] == [("malformed", frame)]
    assert s.server.connections == 1


async def test_a_trade_lost_in_a_malformed_frame_is_fetched(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        s.server.trade(BTC, "100", "1", skip=True)
        s.server.send(b"\x00cut short")
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)


async def test_non_positive_trades_are_set_aside_once_and_leave_no_hole(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        for price, size in [("0", "1"), ("-5", "1"), ("100", "0")]:
            s.server.trade(BTC, price, size)
        good = s.server.trade(BTC, "100", "1")
        await s.covered(BTC)

    assert s.sink.trades(BTC) == [good]
    assert [each.reason for each in s.sink.aside] == ["non_positive"] * 3


@pytest.mark.parametrize(
    ("garbling", "reason"),
    [
        ({"time": START + HOUR}, "future"),
        ({"time": START // 1000}, "malformed"),
        ({"price": Decimal("1e400")}, "malformed"),
    ],
)
async def test_a_garbled_trade_is_set_aside_and_its_true_copy_fetched(venue, garbling, reason):
    async with scene(venue) as s:
        await s.covered(BTC)
        deal = Deal(1000, s.clock.now, Decimal(100), Decimal(1))
        s.server.tape(BTC).append(deal)
        s.server.stream(BTC, deal._replace(**garbling))
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)
    assert {each.reason for each in s.sink.aside} == {reason}


async def test_an_oversized_frame_is_counted_and_the_feed_recovers(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        s.server.send(b" " * (MAX_FRAME_BYTES + 1))
        s.server.trade(BTC, "100", "1")
        await s.covered(BTC)

    s.assert_whole(BTC)
    assert [each.reason for each in s.sink.aside] == ["oversized"]


async def test_sixty_pairs_of_which_a_third_are_unlisted(venue):
    pairs = [Pair(f"COIN{number}", "USD") for number in range(60)]
    listed = [pair for number, pair in enumerate(pairs) if number % 3]
    expected = [SourceState.HEALTHY if pair in listed else SourceState.UNLISTED for pair in pairs]
    async with scene(venue, pairs, pairs, listed=listed) as s:
        await until(lambda: all(s.server.subscribers(pair, "quotes") for pair in listed))
        for pair in listed:
            s.server.trade(pair, "100", "1")
            s.server.quote(pair, "99", "101")
        await until(lambda: len(s.sink.quotes(listed[-1])) == 1)
        s.clock.now += 10 * SECOND
        await until(lambda: [each.state for each in s.source.health()[1:]] == expected)

    for pair in listed:
        s.assert_whole(pair)
        assert len(s.sink.quotes(pair)) == 1
    assert {record.base for record in s.sink.records} == {pair.base for pair in listed}
    assert s.server.connections == (5 if venue == "bitfinex" else 1)


async def test_a_pair_listed_later_is_picked_up(venue):
    async with scene(venue, [BTC], listed=[ETH]) as s:
        await until(lambda: s.health().state is SourceState.UNLISTED and not s.server.clients)
        s.server.tapes[s.server.symbol(BTC)] = []
        s.clock.now += HOUR
        s.server.trade(BTC, "100", "1")
        await s.covered(BTC)

    s.assert_whole(BTC)
