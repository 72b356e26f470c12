"""Which feeds live ingestion asks for. No source is started here."""

import pytest

from truemark.runtime.service import Runtime
from truemark.runtime.settings import from_environment
from truemark_ingestion.live.driver import Live
from truemark_ingestion.live.source import Pair
from truemark_ingestion.settings import IngestionSettings

BTC = Pair("BTC", "USD")


def needs(**settings):
    environ = {f"TRUEMARK_{name.upper()}": value for name, value in settings.items()}
    return Live(Runtime("ingestion", environ), from_environment(IngestionSettings, environ))._needs


@pytest.mark.parametrize(("extra", "assets"), [("", ["BTC"]), ("ZEC", ["BTC", "ZEC"])])
def test_an_asset_that_the_tags_rule_out_is_fetched_only_as_an_extra(extra, assets):
    """HODL5 takes no privacy coin."""
    found = needs(indices="HODL5", assets="BTC,ZEC", venues="kraken", extra_assets=extra)

    assert sorted(found.market_data()) == assets
    assert sorted(found.markets([])["kraken"][0]) == [Pair(asset, "USD") for asset in assets]


def test_an_extra_venue_is_read_beside_the_roster_and_a_fixing_gets_no_extra_asset():
    found = needs(indices="BRP-USD", venues="kraken", extra_venues="Gemini", extra_assets="ZEC")

    assert found.markets(["coinbase", "gemini", "kraken"]) == {
        "gemini": ([BTC], []),
        "kraken": ([BTC], []),
    }
