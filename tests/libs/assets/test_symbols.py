import subprocess
import sys
from datetime import datetime
from itertools import product

import polars as pl
import pytest

from truemark.assets import asset_id, builtin_assets, venue_symbol
from truemark.assets.symbol_columns import resolve_symbols
from truemark.errors import InputError

IDS = [asset.id for asset in builtin_assets().assets]
VENUES = ["", "binance", "bitfinex", "bitstamp", "coinbase", "gemini", "kraken"]


def at(day):
    return day and int(datetime.fromisoformat(f"{day}T00:00Z").timestamp()) * 10**9


TIMES = [None, *(at(f"{year}-06-01") for year in range(2015, 2028))]
MEANINGS = [
    ("POL", at("2024-09-04") - 1, "", "POL"),
    ("POL", at("2024-09-04"), "", "MATIC"),
    ("pol", None, "coinbase", "MATIC"),
    ("MATIC", None, "", "MATIC"),
    ("LUNA", at("2022-05-28") - 1, "", "LUNC"),
    ("LUNA", at("2022-05-28"), "", "LUNA2"),
    ("LUNA", None, "binance", "LUNA2"),
    ("LUNA", at("2023-01-01"), "Kraken", "LUNC"),
    ("LUNA", None, "bitfinex", "LUNC"),
    ("LUNA2", None, "kraken", "LUNA2"),
    ("UST", at("2022-01-01"), "", "USTC"),
    ("UST", at("2022-01-01"), "bitfinex", "USDT"),
    ("XBT", at("2018-01-01"), "kraken", "BTC"),
    ("XDG", None, "kraken", "DOGE"),
    ("DSH", None, "bitfinex", "DASH"),
    ("DSH", None, "kraken", "DSH"),
    ("BAB", at("2019-06-01"), "bitfinex", "BCH"),
    ("BCC", at("2018-01-01"), "binance", "BCH"),
    ("BCC", at("2018-01-01"), "", "BCC"),
    ("BCHABC", at("2021-01-01"), "bitfinex", "BCHABC"),
    ("MIOTA", at("2020-01-01"), "", "IOTA"),
    ("S", at("2019-01-01"), "", "S"),
    ("S", at("2025-06-01"), "", "SONICLABS"),
    ("GRAM", at("2025-01-01"), "", "GRAM"),
    ("GRAM", None, "", "TON"),
    ("FRAX", at("2026-02-01"), "", "FRAX"),
    ("FRAX", at("2026-02-01"), "binance", "FXS"),
    ("WBT", at("2023-01-01"), "bitfinex", "WBTC"),
    ("newCoin", at("2023-01-01"), "elsewhere", "NEWCOIN"),
]


@pytest.mark.parametrize(("symbol", "time", "venue", "asset"), MEANINGS)
def test_a_symbols_meaning(symbol, time, venue, asset):
    assert asset_id(symbol, time, venue) == asset


def test_an_id_means_itself_unless_a_venue_lists_another_asset_under_it():
    taken = {
        (asset, venue)
        for asset, time, venue in product(IDS, TIMES, VENUES)
        if asset_id(asset, time, venue) != asset
    }
    assert taken == {("WBT", "bitfinex"), ("FRAX", "binance")}


@pytest.mark.parametrize(
    ("asset", "venue", "day", "symbol"),
    [
        ("BTC", "kraken", None, "BTC"),
        ("USDT", "bitfinex", None, "UST"),
        ("IOTA", "binance", None, "IOTA"),
        ("MATIC", "coinbase", "2023-01-01", "MATIC"),
        ("MATIC", "coinbase", None, "POL"),
        ("MATIC", "binance", "2024-09-08", "MATIC"),
        ("LUNC", "binance", "2022-01-01", "LUNA"),
        ("LUNC", "binance", None, "LUNC"),
        ("LUNC", "kraken", None, "LUNA"),
        ("LUNA2", "binance", None, "LUNA"),
        ("LUNA2", "kraken", None, "LUNA2"),
        ("BCH", "bitfinex", "2018-01-01", "BCH"),
        ("BCH", "bitfinex", "2019-06-01", "BAB"),
        ("BCH", "bitfinex", None, "BCHN"),
        ("newcoin", "gemini", None, "NEWCOIN"),
    ],
)
def test_the_symbol_to_subscribe_with(asset, venue, day, symbol):
    assert venue_symbol(asset, venue, at(day)) == symbol


def test_a_feed_never_subscribes_to_another_asset():
    with pytest.raises(InputError, match="there WBT means WBTC"):
        venue_symbol("WBT", "bitfinex")
    for asset, time, venue in product(IDS, TIMES, VENUES):
        if asset_id(asset, time, venue) == asset:
            assert asset_id(venue_symbol(asset, venue, time), time, venue) == asset


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_a_column_resolves_row_by_row(kind):
    rows = [(symbol, time or at("2030-01-01"), *rest) for symbol, time, *rest in MEANINGS]
    frame = pl.DataFrame(rows, schema=["base", "time", "venue", "expected"], orient="row")
    frame = frame.cast({"base": kind, "venue": kind})
    resolved = resolve_symbols(frame, "base")
    assert resolved["base"].to_list() == frame["expected"].to_list()
    assert resolved.columns == frame.columns
    assert resolved.drop("base").equals(frame.drop("base"))


@pytest.mark.parametrize("venue", [{}, {"venue": [None] * 4}])
def test_a_row_without_a_venue_takes_the_general_meaning(venue):
    times = [at("2023-01-01"), at("2022-01-01"), 0, 0]
    frame = pl.DataFrame({"time": times, "asset": ["LUNA", "luna", "DSH", None], **venue})
    assert resolve_symbols(frame, "asset")["asset"].to_list() == ["LUNA2", "LUNC", "DSH", None]


@pytest.mark.parametrize("symbols", [[], ["BTC", "MATIC", "WBT", "UNKNOWN"]])
def test_a_column_of_ids_is_not_rewritten(symbols):
    frame = pl.DataFrame({"asset": pl.Series(symbols, dtype=pl.String)})
    frame = frame.with_columns(time=pl.lit(0, pl.Int64), venue=pl.lit("kraken"))
    assert resolve_symbols(frame, "asset") is frame


def test_single_look_ups_do_not_import_polars():
    code = "import sys, truemark.assets as r; r.asset_id('x'); sys.exit('polars' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
