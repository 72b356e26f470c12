"""Venues, pairs and assets that a file's columns do not give."""

import pytest

from tests.libs.readers.samples import said

BARE = "1516000000,10.50,2\n"
PRICES = "time,price\n2021-03-04,5\n"


def markets(dataset):
    return dataset.trades.select("venue", "base", "quote").rows()


def instrument(venue, symbol):
    return f"time,exchange,symbol,price,size\n2021-03-04,{venue},{symbol},5,1\n"


@pytest.mark.parametrize(
    ("name", "market"),
    [
        ("krakenEUR.csv", ("kraken", "BTC", "EUR")),
        ("BCHEUR.csv", ("kraken", "BCH", "EUR")),
        ("XBTUSD.csv", ("kraken", "BTC", "USD")),
        ("Gemini_ETH-USD_2018.csv", ("gemini", "ETH", "USD")),
    ],
)
def test_the_name_gives_the_market(read, name, market):
    assert read(BARE, name).trades.rows() == [(1516000000 * 10**9, *market, "10.5", "2", "")]


def test_a_blank_cell_in_the_first_row_does_not_hide_the_layout(read):
    dataset = read("1516000000,,1\n" + BARE, "krakenEUR.csv")
    assert (dataset.trades.height, dataset.files[0].left_out) == (
        1,
        {"with a blank price or size": 1},
    )


def test_options_give_what_the_name_does_not(read, error_of):
    assert "--venue" in error_of(BARE)
    assert "--pair" in error_of(BARE, venue="gemini")
    assert markets(read(BARE, venue="Gemini", pair="eth/usd")) == [("gemini", "ETH", "USD")]
    assert markets(read(BARE, "BCHEUR.csv", venue="gemini")) == [("gemini", "BCH", "EUR")]


def test_an_option_does_not_relabel_a_file_that_has_a_name(read):
    dataset = read({"krakenEUR.csv": BARE, "other.csv": BARE}, venue="gemini", pair="ETH-USD")
    assert markets(dataset) == [("gemini", "ETH", "USD"), ("kraken", "BTC", "EUR")]
    assert "not --venue gemini" in said(dataset)


def test_only_a_registered_symbol_in_a_name_is_an_asset(read, error_of):
    assert read(PRICES, "eth.csv").observations()["asset"].to_list() == ["ETH"]
    assert "--asset" in error_of(PRICES, "data.csv")
    assert read(PRICES, "data.csv", asset="sol").observations()["asset"].to_list() == ["SOL"]


@pytest.mark.parametrize(
    ("symbol", "pair"),
    [
        ("eth_eur", ("ETH", "EUR")),
        ("DOTUSD", ("DOT", "USD")),
        ("USDTUSD", ("USDT", "USD")),
        ("BTCUSDT", ("BTC", "USDT")),
        ("XXBTZUSD", ("BTC", "USD")),
        ("PERP-USD", ("PERP", "USD")),
    ],
)
def test_a_symbol_is_split(read, symbol, pair):
    assert markets(read(instrument("kraken", symbol))) == [("kraken", *pair)]


def test_a_symbol_with_two_readings_needs_the_option(read, error_of):
    text = instrument("binance", "BTCTUSD")
    assert "may be BTC-TUSD or BTCT-USD" in error_of(text)
    assert markets(read(text, pair="BTC-TUSD")) == [("binance", "BTC", "TUSD")]


def test_a_dollar_coin_is_a_dollar_only_if_the_user_says_so(read):
    text = instrument("binance", "BTCUSDT")
    assert "--as-usd USDT" in said(read(text))
    assert markets(read(text, as_usd=("usdt",))) == [("binance", "BTC", "USD")]


@pytest.mark.parametrize(
    ("venue", "symbol", "quote"),
    [
        ("bitmex", "XBTUSD", "USD"),
        ("deribit", "BTC-PERPETUAL", "USD"),
        ("deribit", "BTC-26MAR21", "USD"),
        ("binance-futures", "BTCUSDT", "USDT"),
        ("binance", "BTCUSD_PERP", "USD"),
        ("binance", "BTCUSD_210326", "USD"),
        ("okx", "BTC-USDT-SWAP", "USDT"),
        ("kraken", "PI_XBTUSD", "USD"),
    ],
)
def test_derivatives_are_used_only_on_request(read, error_of, venue, symbol, quote):
    assert "--allow-derivatives" in error_of(instrument(venue, symbol))
    dataset = read(instrument(venue, symbol), allow_derivatives=True)
    assert markets(dataset) == [(venue, "BTC", quote)]
    assert "derivatives are used as if spot" in said(dataset)


def test_an_options_price_is_never_taken_for_the_coins(error_of):
    text = instrument("deribit", "BTC-26MAR21-50000-C")
    assert "is not a known pair" in error_of(text, allow_derivatives=True)


def test_spot_on_a_derivatives_venue_is_spot(read):
    assert markets(read(instrument("bitmex", "XBT_USDT"))) == [("bitmex", "BTC", "USDT")]


def test_a_files_name_may_show_derivatives(error_of):
    assert "its name says perp" in error_of(BARE, "bybit_BTCUSD_perp.csv")


@pytest.mark.parametrize(
    ("options", "flag"), [({"timezone": "Mars"}, "--timezone"), ({"encoding": "x"}, "--encoding")]
)
def test_an_unknown_option_value_is_refused(error_of, options, flag):
    assert error_of(BARE, **options).startswith(flag)
