"""Whatever happens to the connection, the same trades come out, and coverage tells the truth."""

import pytest

from tests.support.venues import until
from tests.support.venues.scene import BTC, ETH, START, scene
from tests.support.venues.web import Reply
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark_ingestion.live.source import Pair, SourceState
from truemark_ingestion.live.venues import VENUES

every_venue = pytest.mark.parametrize("venue", VENUES)
NUMBERED = ["coinbase", "kraken", "bitfinex"]
POLL = 25 * SECOND
OUT_OF_SERVICE = Reply(status=503)


def burst(s, count, pair=BTC, **options):
    """The callers' 60 are more than any venue's snapshot brings back."""
    for number in range(count):
        s.server.trade(pair, 100 + number, "0.5", **options)


@every_venue
async def test_a_dropped_connection_is_back_filled(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        burst(s, 3)
        s.server.handshake_reply = OUT_OF_SERVICE
        s.server.drop()
        await until(lambda: s.health().state is s.health(BTC).state is SourceState.DOWN)
        s.clock.now += 5 * MINUTE
        burst(s, 60)
        s.clock.now += MINUTE
        s.server.handshake_reply = None
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)


@every_venue
async def test_a_silent_connection_vouches_for_nothing_and_is_replaced(venue):
    async with scene(venue, silence=0.15) as s:
        await s.covered(BTC)
        s.server.go_silent()
        s.clock.now += MINUTE
        burst(s, 60)
        s.clock.now += MINUTE
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)
    assert s.server.connections > 1


@pytest.mark.parametrize("venue", NUMBERED)
async def test_skipped_numbers_are_back_filled_on_the_same_connection(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        burst(s, 2)
        burst(s, 3, skip=True)
        burst(s, 2)
        s.clock.now += MINUTE
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)
    assert s.server.connections == 1


@pytest.mark.parametrize("venue", ["coinbase", "bitfinex"])
async def test_a_heartbeat_shows_that_the_last_trade_was_skipped(venue):
    async with scene(venue) as s:
        await s.covered(BTC)
        burst(s, 1)
        burst(s, 1, skip=True)
        s.clock.now += MINUTE
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)


async def test_a_skip_that_shows_only_later_is_fetched_from_before_the_covered_time():
    async with scene("kraken") as s:
        await s.covered(BTC)
        burst(s, 1)
        burst(s, 1, skip=True)
        s.clock.now += MINUTE
        await s.covered(BTC)
        burst(s, 1)
        await s.pass_time(lambda: len(s.sink.trades(BTC)) == 3)

    s.assert_whole(BTC)


@pytest.mark.parametrize("venue", ["bitstamp", "gemini"])
async def test_an_audit_finds_a_skip_that_the_stream_cannot_show(venue):
    async with scene(venue, poll=POLL) as s:
        await s.covered(BTC)
        burst(s, 2)
        burst(s, 1, skip=True)
        await s.pass_time(lambda: len(s.sink.trades(BTC)) >= 3)

    s.assert_whole(BTC)
    assert s.server.connections == 1


@every_venue
async def test_rest_stands_in_while_the_stream_stays_down(venue):
    async with scene(venue, poll=POLL) as s:
        await s.covered(BTC)
        s.server.handshake_reply = OUT_OF_SERVICE
        s.server.drop()
        burst(s, 5)
        end = s.clock.now + 1
        s.clock.now += 30 * SECOND
        await until(lambda: s.sink.covers(BTC, START, end))

    s.assert_whole(BTC)
    s.assert_honest(BTC)


@every_venue
async def test_a_span_that_cannot_be_back_filled_is_never_covered(venue, caplog):
    async with scene(venue, [BTC], poll=POLL) as s:
        await s.covered(BTC)
        s.server.intercept = lambda call: OUT_OF_SERVICE
        s.server.drop()
        lost_at = s.clock.now
        burst(s, 60)
        await s.pass_time(lambda: "HTTP 503" in s.health(BTC).detail)
        assert s.health(BTC).state is SourceState.BACKFILLING

        s.clock.now += 3 * HOUR
        await s.covered(BTC, since=s.clock.now)
        # Until then, a retry that is under way could still fetch the span.
        await until(lambda: "past the back-fill limit" in caplog.text)
        s.server.intercept = None
        await s.pass_time(
            lambda: s.health(BTC).state is SourceState.STALE or not s.health(BTC).detail
        )

    assert not s.sink.covers(BTC, lost_at, lost_at + 1)
    s.assert_honest(BTC)


@every_venue
async def test_one_markets_failing_back_fill_holds_up_no_other(venue):
    def only_eth(call):
        asked = f"{call.path} {call.query}".lower()
        return OUT_OF_SERVICE if "btc" in asked or "xbt" in asked else None

    def before(server):
        server.intercept = only_eth
        server.trade(ETH, "10", "1", time=START - MINUTE)

    async with scene(venue, [BTC, ETH], since=START - HOUR, before=before) as s:
        await s.covered(ETH, since=START - HOUR)

    s.assert_whole(ETH)
    assert not s.sink.covers(BTC, START - HOUR, START - HOUR + 1)


@every_venue
async def test_pairs_are_back_filled_in_the_order_given(venue):
    pairs = [Pair(base, "USD") for base in ("SOL", "ADA", "XRP", "ETH")]
    async with scene(venue, pairs, since=START - 10 * MINUTE) as s:
        await until(lambda: all(s.health(pair).state is SourceState.BACKFILLING for pair in pairs))
        s.clock.now += 10 * SECOND
        await until(lambda: all(s.sink.covers(pair, START - 10 * MINUTE, START) for pair in pairs))

    asked = [f"{call.path} {call.query.get('pair')}".upper() for call in s.server.calls]
    assert [pair for text in asked for pair in pairs if pair.base in text] == pairs


@pytest.mark.parametrize(
    ("venue", "count"),
    [
        ("coinbase", 2500),
        ("kraken", 2500),
        ("bitstamp", 2500),
        ("bitfinex", 10_500),
        ("gemini", 1200),
    ],
)
async def test_a_restart_pages_through_trades_that_share_their_times(venue, count):
    since = START - 90 * MINUTE

    def before(server):
        for number in range(count):
            server.trade(BTC, 100 + number, "1", time=since + number // 7 * SECOND)

    async with scene(venue, since=since, before=before) as s:
        await s.covered(BTC, since=since)

    s.assert_whole(BTC)
    s.assert_honest(BTC)
    assert s.sink.aside == []


@every_venue
async def test_a_restart_goes_back_two_hours_at_most(venue):
    def before(server):
        for hours in (3, 1):
            server.trade(BTC, "100", "1", time=START - hours * HOUR)

    async with scene(venue, since=START - 5 * HOUR, before=before) as s:
        await s.covered(BTC, since=START - 2 * HOUR)

    assert s.sink.trades(BTC) == s.server.tape(BTC)[1:]
    assert s.sink.coverage(BTC)[0][0] == START - 2 * HOUR


@pytest.mark.parametrize("venue", ["kraken", "bitfinex"])
async def test_a_snapshot_that_reaches_over_the_gap_saves_the_request(venue):
    def before(server):
        for minutes in (20, 5, 4):
            server.trade(BTC, "100", "1", time=START - minutes * MINUTE)

    async with scene(venue, since=START - 10 * MINUTE, before=before) as s:
        await s.covered(BTC, since=START - 10 * MINUTE)

    assert s.sink.trades(BTC) == s.server.tape(BTC)[1:]
    assert s.server.calls == []


@pytest.mark.parametrize(
    ("venue", "reply"),
    [
        ("coinbase", []),
        ("coinbase", b"<html>Please wait</html>"),
        ("kraken", {"error": [], "result": {"XXBTZUSD": [], "last": "0"}}),
        ("kraken", {"error": ["EGeneral:Too many requests"]}),
        ("kraken", {"error": ["EService:Unavailable"]}),
        ("kraken", {"error": [], "result": {}}),
        ("bitfinex", ["error", 11010, "ratelimit: error"]),
        ("bitfinex", ["error", 20060, "maintenance"]),
        ("bitfinex", b""),
    ],
)
async def test_a_reply_that_is_an_error_or_out_of_date_vouches_for_nothing(venue, reply):
    async with scene(venue) as s:
        await s.covered(BTC)
        s.server.next_replies = [Reply(reply)]
        burst(s, 1)
        burst(s, 1, skip=True)
        burst(s, 1)
        await s.covered(BTC)

    s.assert_whole(BTC)
    s.assert_honest(BTC)
    assert s.server.next_replies == []


async def test_an_unreadable_row_leaves_its_span_uncovered_and_its_neighbours_recorded():
    good = {"date": str(START // SECOND - 30), "tid": "5", "price": "100", "amount": "1"}

    def before(server):
        server.next_replies = [Reply([good, {**good, "tid": "6", "price": None}])]

    async with scene("bitstamp", since=START - 40 * SECOND, before=before) as s:
        await s.pass_time(lambda: s.sink.aside and s.sink.coverage(BTC))

    assert [deal.id for deal in s.sink.trades(BTC)] == [5]
    assert [each.reason for each in s.sink.aside] == ["malformed"]
    assert s.sink.coverage(BTC)[0][0] >= START


async def test_bitstamps_window_is_widened_when_the_reply_comes_too_late_for_it():
    def before(server):
        def slow(call):
            if call.query.get("time") == "minute":
                server.clock.now += MINUTE

        server.trade(BTC, "100", "1", time=START - 10 * SECOND)
        server.intercept = slow

    async with scene("bitstamp", since=START - 20 * SECOND, before=before) as s:
        await until(lambda: s.health(BTC).state is SourceState.BACKFILLING)
        s.clock.now += 5 * SECOND
        await until(lambda: s.sink.covers(BTC, START - 20 * SECOND, START))

    s.assert_whole(BTC)
    assert [call.query["time"] for call in s.server.calls] == ["minute", "hour"]


async def test_gemini_is_not_believed_if_a_full_page_holds_only_the_latest_trades():
    def before(server):
        server.serves_latest = True
        for number in range(600):
            server.trade(BTC, "100", "1", time=START - HOUR + number * SECOND)

    async with scene("gemini", since=START - HOUR, before=before) as s:
        await s.pass_time(lambda: "only the latest 500" in s.health(BTC).detail)

    s.assert_honest(BTC)


@pytest.mark.parametrize(
    ("venue", "frame"),
    [
        ("bitstamp", {"event": "bts:request_reconnect", "channel": "", "data": ""}),
        ("bitfinex", {"event": "info", "code": 20051, "msg": "Stopping. Please try to reconnect"}),
        ("bitfinex", {"event": "info", "code": 20060}),
        ("bitfinex", {"event": "info", "code": 20061}),
    ],
)
async def test_a_request_to_reconnect_is_obeyed(venue, frame):
    async with scene(venue) as s:
        await s.covered(BTC)
        s.server.send(frame)
        burst(s, 60)
        await s.covered(BTC)

    s.assert_whole(BTC)
    assert s.server.connections == 2


@pytest.mark.parametrize("venue", ["coinbase", "gemini"])
async def test_with_no_listing_the_streams_refusal_tells_an_unlisted_pair(venue):
    def before(server):
        server.intercept = lambda call: OUT_OF_SERVICE if call.path == server.listing_path else None

    async with scene(venue, [ETH, BTC], listed=[BTC], before=before) as s:
        await s.covered(BTC)

        assert s.health(ETH).state is SourceState.UNLISTED
        assert s.server.connections == 1


async def test_one_venues_failure_touches_no_other():
    def before(server):
        server.handshake_reply = OUT_OF_SERVICE

    async with scene("kraken", before=before) as broken, scene("coinbase") as s:
        burst(s, 3)
        await s.covered(BTC)

        assert broken.health().state is SourceState.DOWN
        assert "503" in broken.health().detail
    s.assert_whole(BTC)
    assert broken.sink.records == []
