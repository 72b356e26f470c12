"""Which feeds live ingestion asks for. No source is started here."""

import pytest

from tests.support import logs
from truemark.rulebooks import load_rulebook
from truemark.runtime.service import Runtime
from truemark.settings import from_environment
from truemark_ingestion.live.driver import Live
from truemark_ingestion.live.source import Pair
from truemark_ingestion.live.subscriptions import FeedSubscriptions
from truemark_ingestion.settings import IngestionSettings

BTC = Pair("BTC", "USD")
NOW, LATER = logs.at("2026-03-04"), "2026-06-01"


def subscriptions(**settings):
    environ = {f"TRUEMARK_{name.upper()}": value for name, value in settings.items()}
    return Live(
        Runtime("ingestion", environ), from_environment(IngestionSettings, environ)
    )._subscribed


@pytest.mark.parametrize(("extra", "assets"), [("", ["BTC"]), ("ZEC", ["BTC", "ZEC"])])
def test_an_asset_that_the_tags_rule_out_is_fetched_only_as_an_extra(extra, assets):
    """HODL5 takes no privacy coin."""
    found = subscriptions(indices="HODL5", assets="BTC,ZEC", venues="kraken", extra_assets=extra)

    assert sorted(found.market_data()) == assets
    assert sorted(found.markets([])["kraken"][0]) == [Pair(asset, "USD") for asset in assets]


def test_an_extra_venue_is_read_beside_the_roster_and_a_fixing_gets_no_extra_asset():
    found = subscriptions(
        indices="BRP-USD", venues="kraken", extra_venues="Gemini", extra_assets="ZEC"
    )

    assert found.markets(["coinbase", "gemini", "kraken"]) == {
        "gemini": ([BTC], []),
        "kraken": ([BTC], []),
    }


def decided(ticker, *directives, **changes):
    rulebook = logs.book(ticker, "2026-01-01", **changes) if changes else load_rulebook(ticker)
    return FeedSubscriptions([rulebook], ["BTC", "XMR"], NOW, directives)


@pytest.mark.parametrize(
    ("directive", "more"),
    [
        (logs.event("fork", LATER, "BTC", "NEW"), ["NEW"]),
        (logs.event("airdrop", LATER, "BTC", "NEW"), ["NEW"]),
        (logs.event("replacement", LATER, "BTC", "ZEC"), ["ZEC"]),
        (logs.event("addition", LATER, "ZEC", ticker="HODL5", weight="0.1"), ["ZEC"]),
        (logs.event("admit", LATER, "ZEC", ticker="HODL5"), ["ZEC"]),
        (logs.event("admit", LATER, "ZEC", ticker="LYCI"), []),
        (logs.event("tag", LATER, "ZEC", tag="six_accepted"), ["ZEC"]),
        (logs.event("tag", LATER, "ZEC", tag="opaque"), []),
        (logs.event("untag", LATER, "XMR", tag="privacy"), ["XMR"]),
        # A member is priced until it has left.
        (logs.event("tag", NOW, "BTC", tag="privacy"), []),
        (logs.event("untag", NOW, "BTC", tag="six_accepted"), []),
        (logs.event("deletion", NOW, "BTC"), []),
    ],
)
def test_a_directive_adds_the_asset_that_it_may_bring_in_and_takes_none_away(directive, more):
    rules = {"exclude_tags": ["privacy", "opaque"]}
    if directive.tag == "six_accepted":
        rules["require_tags"] = ["six_accepted"]
    before, after = (decided("HODL5", *each, eligibility=rules) for each in ([], [directive]))

    assert sorted(after.market_data()) == ["BTC", *more]
    assert after.exceeds(before, ["kraken"]) is bool(more)


@pytest.mark.parametrize(("roster", "added"), [(["okx"], {"okx"}), (["all"], {"okx", "bybit"})])
def test_a_new_roster_is_read_beside_the_old(roster, added):
    available = ["kraken", "okx", "bybit"]
    before = decided("BRP-USD").markets(available)
    after = decided("BRP-USD", logs.event("venues", LATER, venues=roster)).markets(available)

    assert after == before | dict.fromkeys(added, ([BTC], []))
