import json

import polars as pl
import pytest

from tests.support.shared import real_data
from truemark.assets import asset_id, builtin_assets, builtin_tags, vendor_id
from truemark.assets.symbol_columns import resolve_symbols

ASSETS = {asset.id: asset for asset in builtin_assets().assets}
NOVEMBER_18_2022 = 1_668_729_600 * 10**9


def tagged(name, at=NOVEMBER_18_2022):
    return {
        tag.asset
        for tag in builtin_tags().tags
        if tag.tag == name and (tag.since or 0) <= at < (tag.until or at + 1)
    }


@pytest.fixture(scope="module")
def daily():
    frame = pl.read_csv(real_data("daily") / "market.csv.gz", infer_schema=False)
    return frame.with_columns(pl.col("time").str.to_datetime(time_zone="UTC").dt.epoch("ns"))


def test_a_fork_is_younger_than_its_parent():
    forks = {asset.id: asset.parent for asset in ASSETS.values() if asset.parent}
    assert forks.items() >= {"BCH": "BTC", "BSV": "BCH", "ETC": "ETH"}.items()
    assert all(ASSETS[fork].created > ASSETS[parent].created for fork, parent in forks.items())


def test_no_whitelist_admits_a_pegged_asset_or_a_security():
    assert {"USDT", "USDC", "DAI"} <= tagged("stablecoin") < tagged("pegged")
    for whitelist, members in [
        ("six_accepted", 5),
        ("leonteq_eligible", 10),
        ("lyci_whitelist", 25),
    ]:
        assert len(tagged(whitelist)) >= members
        assert not tagged(whitelist) & (tagged("pegged") | tagged("security"))


def test_an_ico_is_tagged_only_while_it_runs():
    assert "EOS" in tagged("ico", 1_514_764_800 * 10**9)  # 2018-01-01
    assert "EOS" not in tagged("ico")


def test_vendor_ids():
    assert vendor_id("XRP", "coingecko") == "ripple"
    assert vendor_id("XRP", "another") is None
    assert vendor_id("UNKNOWN", "coingecko") is None
    keys = [key for asset in ASSETS if (key := vendor_id(asset, "coingecko"))]
    assert len(keys) == len(set(keys))


def test_vendor_ids_match_a_real_reply():
    reply = real_data("vendor-replies") / "coingecko_coins_markets_2025-03-04.json"
    for coin in json.loads(reply.read_bytes()):
        assert vendor_id(asset_id(coin["symbol"]), "coingecko") == coin["id"]


def test_every_asset_in_the_daily_data_is_registered_and_keeps_its_name(daily):
    assert set(daily["asset"]) <= set(ASSETS)
    assert resolve_symbols(daily, "asset").equals(daily)


def test_the_leonteq_whitelist_gives_bestkryps_opening_members(daily):
    day = daily.filter(pl.col("time") == NOVEMBER_18_2022)
    eligible = day.filter(pl.col("asset").is_in(tagged("leonteq_eligible")))
    largest = eligible.top_k(10, by=pl.col("price").cast(float) * pl.col("supply").cast(float))
    # The opening allocation in the index's guideline.
    published = {"BTC", "ETH", "XRP", "ADA", "DOGE", "MATIC", "DOT", "SOL", "UNI", "LTC"}
    assert set(largest["asset"]) == published
