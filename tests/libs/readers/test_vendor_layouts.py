"""Other publishers' layouts, with invented figures."""

import pytest

from tests.libs.readers.samples import said, utc, zipped

CANDLES = "Date,Symbol,Open,High,Low,Close\n"
ECB_XML = """\
<?xml version="1.0" encoding="UTF-8"?>
<gesmes:Envelope xmlns:gesmes="g" xmlns="http://www.ecb.int/vocabulary/2002-08-01/eurofxref">
<Cube><Cube time='2021-07-15'>
<Cube currency='USD' rate='1.10'/>
<Cube currency='JPY' rate='130.5'/></Cube>
<Cube time='2021-01-15'><Cube currency='USD' rate='1.2'/></Cube>
</Cube></gesmes:Envelope>
"""


def candles(*starts, symbol="BTCUSD"):
    return CANDLES + "".join(f"{start},{symbol},1,9,1,{at}\n" for at, start in enumerate(starts, 2))


def test_tardis_uses_the_venues_time(read, error_of):
    trades = (
        "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\n"
        "kraken,XBT/USD,1616684400000001,1616684409000000,a-1,buy,50000,0.5\n"
    )
    quotes = (
        "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
        "kraken,XBT/USD,1616684400000001,1616684409000000,1,50001,49999,2\n"
    )
    dataset = read({"a.csv": trades, "b.csv": quotes})
    market = (utc(2021, 3, 25, 15) + 1000, "kraken", "BTC", "USD")
    assert dataset.trades.rows() == [(*market, "50000", "0.5", "a-1")]
    assert dataset.quotes.rows() == [(*market, "49999", "50001")]
    assert [file.layout for file in dataset.files] == ["Tardis", "Tardis"]
    assert "Derivatives are not spot" in error_of(trades.replace("kraken", "bybit"))


def test_order_book_updates_are_not_trades(error_of):
    book = "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount\n"
    assert "has the column is_snapshot" in error_of(book)


def test_binance_in_milliseconds_and_then_microseconds(read):
    before = "7,93000.10000000,0.50000000,46500.05,1735689599999,True,True\n"
    after = "8,93001.00000000,1.00000000,93001.0,1735689600000001,False,True\n"
    dataset = read(
        {
            "BTCUSDT-trades-2024-12.zip": zipped({"BTCUSDT-trades-2024-12.csv": before}),
            "BTCUSDT-trades-2025-01.csv": after,
        }
    )
    assert dataset.trades.rows() == [
        (utc(2025, 1, 1) - 10**6, "binance", "BTC", "USDT", "93000.1", "0.5", "7"),
        (utc(2025, 1, 1) + 10**3, "binance", "BTC", "USDT", "93001", "1", "8"),
    ]


def test_binance_aggregates_go_by_their_first_trade(read):
    rows = "3,10.5,2,70,71,1616684400000,True,True\n4,0,0,-1,-1,1616684400000,True,True\n"
    dataset = read(rows, "ETHEUR-aggTrades-2021-03.csv")
    assert dataset.trades.rows() == [
        (utc(2021, 3, 25, 15), "binance", "ETH", "EUR", "10.5", "2", "70")
    ]
    assert dataset.files[0].left_out == {"that Binance marks as invalid": 1}


@pytest.mark.parametrize(
    "content",
    [
        "7,10.5,2,21,1616684400000,true\n",
        "3,10.5,2,7,8,1616684400000,true\n",
        "id,price,qty,quote_qty,time,is_buyer_maker\n7,10.5,2,21,1616684400000,true\n",
        "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n"
        "3,10.5,2,7,8,1616684400000,true\n",
    ],
)
def test_binance_futures_are_used_only_on_request(read, error_of, content):
    name = "BTCUSDT-trades-2021-03.csv"
    assert "Binance's futures" in error_of(content, name)
    trades = read(content, name, allow_derivatives=True).trades
    assert trades.select("price", "size", "id").rows() == [("10.5", "2", "7")]


def test_a_close_belongs_to_its_candles_end(read):
    text = "https://www.CryptoDataDownload.com\n" + candles("2021-03-05 12-AM", "2021-03-04 11-PM")
    assert read(text).observations().rows() == [
        (utc(2021, 3, 5, 0), "BTC", "price", "3"),
        (utc(2021, 3, 5, 1), "BTC", "price", "2"),
    ]


def test_a_candles_length_comes_from_the_name_before_the_rows(read):
    dataset = read(candles("2021-03-04", "2021-03-06"), "Bitstamp_BTCUSD_d.csv")
    assert dataset.observations()["time"].to_list() == [utc(2021, 3, 5), utc(2021, 3, 7)]


def test_a_candles_epoch_time_comes_before_its_date(read):
    text = "unix,date,open,high,low,close\n1616684400000,2021-03-25 11:00:00,1,1,1,1\n"
    assert read(text, "x_15m.csv", asset="BTC").observations()["time"][0] == utc(
        2021, 3, 25, 15, 15
    )


def test_candles_of_no_clear_length_are_refused(error_of):
    assert "one candle does not show its length" in error_of(candles("2021-03-04"))
    assert "not candles of one length" in error_of(candles("2021-01-01", "2021-02-01"))
    hourly = candles("2021-03-04 01:00", "2021-03-04 02:00")
    assert "not candles of one length" in error_of(hourly, "Bitstamp_BTCUSD_d.csv")


def test_candles_must_be_in_dollars(read, error_of):
    days = ("2021-03-04", "2021-03-05")
    assert "in EUR, but market data is in USD" in error_of(candles(*days, symbol="BTC/EUR"))
    assert "--as-usd USDT" in error_of(candles(*days, symbol="BTCUSDT"))
    assert read(candles(*days, symbol="BTCUSDT"), as_usd=("USDT",)).observations().height == 2


def test_coingecko_rows_start_their_day_and_imply_a_supply(read, error_of):
    text = (
        "snapped_at,price,market_cap,total_volume\n"
        "2021-03-04 00:00:00 UTC,2.0,0.0,\n2021-03-05 00:00:00 UTC,3.0,2000.0,7.0\n"
    )
    assert read(text, "sol-usd-max.csv").observations().rows() == [
        (utc(2021, 3, 4), "SOL", "price", "2"),
        (utc(2021, 3, 5), "SOL", "price", "3"),
        (utc(2021, 3, 5), "SOL", "supply", "666.666666666667"),
        (utc(2021, 3, 5), "SOL", "volume_24h", "7"),
    ]
    assert "in EUR; download it in USD" in error_of(text, "sol-eur-max.csv")


def test_coin_metrics_rows_end_their_day_in_utc(read, error_of):
    text = "time,PriceUSD,SplyCur,SplyFF,SplyExpFut10yr\n2021-03-04,2,30,20,40\n"
    assert read(text, "ltc.csv", timezone="Asia/Tokyo").observations().rows() == [
        (utc(2021, 3, 5), "LTC", "free_float", "20"),
        (utc(2021, 3, 5), "LTC", "price", "2"),
        (utc(2021, 3, 5), "LTC", "supply", "30"),
    ]
    assert "has a time of day" in error_of(text.replace("-04", "-04T01:00:00Z"), "ltc.csv")


def test_coinmarketcap_rows_end_their_day_and_a_symbol_goes_to_the_larger_coin(read):
    dataset = read(
        "Rank,Name,Symbol,Market Cap,Price,Circulating Supply,Volume (24h),% 1h,snapshot_date\n"
        "100,Imitator,BTC,1,1,1,1,-0.5,20210304\n9,Bitcoin,BTC,60,2,30,7,-0.5,20210304\n"
    )
    assert dataset.observations().rows() == [
        (utc(2021, 3, 5), "BTC", "price", "2"),
        (utc(2021, 3, 5), "BTC", "supply", "30"),
        (utc(2021, 3, 5), "BTC", "volume_24h", "7"),
    ]
    assert "left out 1 whose symbol a higher-ranked coin also has" in said(dataset)


@pytest.mark.parametrize(
    "content",
    [
        "Date,USD,JPY,\n2021-07-15,1.1,130.5,\n2021-01-15,1.2,N/A,\n",
        "Date, USD, JPY, \n15 July 2021, 1.1, 130.5, \n15 January 2021, 1.2, N/A, \n",
        ECB_XML,
        ECB_XML.encode("utf-16"),
    ],
    ids=["history", "daily", "xml", "xml in utf-16"],
)
def test_ecb_rates_apply_from_four_in_frankfurt(read, content):
    assert read(content).fx.rows() == [
        (utc(2021, 1, 15, 15), "EUR", "USD", "1.2", "ecb"),
        (utc(2021, 7, 15, 14), "EUR", "JPY", "130.5", "ecb"),
        (utc(2021, 7, 15, 14), "EUR", "USD", "1.1", "ecb"),
    ]


def test_an_unknown_ecb_currency_is_named(read):
    assert "ignored columns: xyz" in said(read(ECB_XML.replace("JPY", "XYZ")))


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("</gesmes:Envelope>", "", "is not sound XML"),
        ("JPY", "USD", "line 5: has a second rate for 'USD'"),
        ("'1.2'", "'0'", "line 6, column usd: '0' is not positive"),
        ("?>\n", "?><!DOCTYPE a [<!ENTITY b 'c'>]>", "declares an entity"),
    ],
)
def test_bad_ecb_xml_is_refused(error_of, old, new, problem):
    assert problem in error_of(ECB_XML.replace(old, new))
