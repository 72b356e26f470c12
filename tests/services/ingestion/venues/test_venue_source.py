import pytest

from tests.support.venues import until
from tests.support.venues.scene import BTC, ETH, scene
from tests.support.venues.web import Reply
from truemark.errors import InputError
from truemark_ingestion.live.source import Pair, SourceState
from truemark_ingestion.live.venues import VENUES, venue_source


def test_the_venues_with_an_adapter():
    assert sorted(VENUES) == ["bitfinex", "bitstamp", "coinbase", "gemini", "kraken"]
    assert venue_source("itbit", [BTC], [], since=None, environ={}) is None


@pytest.mark.parametrize(
    ("name", "url"),
    [
        ("TRUEMARK_KRAKEN_WS_URL", "http://127.0.0.1"),
        ("TRUEMARK_KRAKEN_WS_URL", "ws://127.0.0.1:port"),
        ("TRUEMARK_KRAKEN_REST_URL", "127.0.0.1:8000"),
    ],
)
def test_a_bad_url_names_its_setting(name, url):
    with pytest.raises(InputError, match=f"{name} must be a URL"):
        venue_source("kraken", [BTC], [], since=None, environ={name: url})


async def test_pairs_without_a_symbol_are_unlisted_and_the_rest_go_by_the_venues_names():
    dash, tether = Pair("DASH", "USD"), Pair("BTC", "USDT")
    # On Bitfinex, UST is Tether.
    odd = [Pair("UST", "USD"), Pair("A/B", "USD")]
    async with scene("bitfinex", [*odd, dash, tether], listed=[dash, tether]) as s:
        await s.covered(dash, tether)

        assert list(s.server.tapes) == ["tDSHUSD", "tBTCUST"]
        assert [s.health(pair).state for pair in odd] == [SourceState.UNLISTED] * 2
        assert "means USDT" in s.health(odd[0]).detail


async def test_a_pair_gets_only_the_channels_asked_for_it():
    async with scene("kraken", trades=[BTC, BTC], quotes=[ETH]) as s:
        await s.covered(BTC)
        await until(lambda: s.health(ETH).state is SourceState.HEALTHY)

        assert list(s.server.clients[0].channels) == [("trades", "BTC/USD"), ("quotes", "ETH/USD")]
        assert [each.subject for each in s.source.health()] == ["", "BTC/USD", "ETH/USD"]


async def test_a_refused_handshake_is_not_repeated_before_its_retry_after():
    def before(server):
        server.handshake_reply = Reply(status=429, headers={"retry-after": "600"})

    def before_other(server):
        server.handshake_reply = Reply(status=429)

    async with (
        scene("kraken", before=before) as told_to_wait,
        scene("kraken", before=before_other) as not_told,
    ):
        told_to_wait.server.handshake_reply = not_told.server.handshake_reply = None
        await not_told.covered(BTC)

        assert told_to_wait.server.connections == 0
        assert "429" in told_to_wait.health().detail
