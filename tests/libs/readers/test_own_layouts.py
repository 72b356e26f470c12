"""Trades, quotes, market data, FX, tags and events in Truemark's own layouts."""

from decimal import Decimal

import pytest

from tests.libs.readers.samples import TRADES, said, utc
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import Tag
from truemark.readers.dataset import SCHEMAS, FileKind

DAY = utc(2021, 3, 4)


def left_out(dataset):
    return dataset.files[0].left_out


def test_kinds_that_were_not_given_are_empty(read):
    dataset = read(TRADES)
    assert dataset.trades.schema == SCHEMAS[FileKind.TRADES]
    assert (dataset.market.schema, dataset.observations().height) == (SCHEMAS[FileKind.MARKET], 0)
    assert (dataset.tags, dataset.directives) == (None, [])


@pytest.mark.parametrize(
    "header",
    [
        "time,venue,base,quote,price,size",
        "time,venue,base,quote,bid,ask",
        "time,asset,price",
        "time,base,quote,rate",
        "asset,tag,from,until",
        "time,event",
        "Date,USD",
        "snapped_at,price,market_cap,total_volume",
        "date,symbol,open,high,low,close",
        "rank,symbol,price,snapshot_date",
    ],
)
def test_a_header_alone_gives_no_rows_and_a_note(read, header):
    dataset = read(header + "\n", asset="BTC")
    assert (dataset.files[0].rows, dataset.files[0].span) == (0, None)
    assert "has a header but no rows" in said(dataset)


def test_trades_that_are_not_positive_stay_and_blank_ones_are_counted(read):
    rows = "".join(f"2021-03-04,kraken,BTC,USD,{cells}\n" for cells in ("5,0", "-5,1", ",1"))
    dataset = read("time,venue,base,quote,price,size\n" + rows)
    assert dataset.trades.select("price", "size", "id").rows() == [("-5", "1", ""), ("5", "0", "")]
    assert left_out(dataset) == {"with a blank price or size": 1}


def test_ids_that_a_program_has_retyped(read, error_of):
    assert read(TRADES.replace("1001", "1001.0")).trades["id"].to_list() == ["1001", "77"]
    assert "may have lost digits" in error_of(TRADES.replace("1001", "1.23457E+11"))
    assert "is not an id" in error_of(TRADES.replace("1001", "NaN"))


def test_quotes_need_two_positive_sides(read):
    rows = "".join(f"2021-03-04,kraken,BTC,USD,{sides}\n" for sides in ("5,6", "5,", "0,6"))
    dataset = read("time,venue,base,quote,bid,ask\n" + rows)
    assert dataset.quotes.rows() == [(DAY, "kraken", "BTC", "USD", "5", "6")]
    assert left_out(dataset) == {"with a blank bid or ask": 1, "with no positive bid or ask": 1}


def test_a_blank_cell_is_no_observation(read):
    dataset = read("time,asset,volume_24h,price\n2021-03-04,ETH,0,\n2021-03-04,BTC,7,5\n")
    assert dataset.observations().rows() == [
        (DAY, "BTC", "price", "5"),
        (DAY, "BTC", "volume_24h", "7"),
        (DAY, "ETH", "volume_24h", "0"),
    ]


def test_market_data_in_another_currency_is_refused(error_of):
    assert "'EUR' is not USD" in error_of("time,asset,price,currency\n2021-03-04,BTC,5,EUR\n")


def test_fx(read, error_of):
    header = "time,base,quote,rate\n"
    dataset = read(header + "2021-03-04,eur,usd,1.20\n2021-03-05,EUR,USD,\n")
    assert dataset.fx.rows() == [(DAY, "EUR", "USD", "1.2", "intraday")]
    assert left_out(dataset) == {"with a blank rate": 1}
    assert "is not positive" in error_of(header + "2021-03-04,EUR,USD,0\n")
    assert "is also the base" in error_of(header + "2021-03-04,USD,USD,1\n")


def test_tags(read, error_of):
    header = "asset,tag,from,until\n"
    assert read(header + "xmr,Privacy,2021-03-04,\nUSDT,stablecoin\n").tags == [
        Tag("USDT", "stablecoin"),
        Tag("XMR", "privacy", DAY),
    ]
    assert read(header).tags == []
    assert "is not after `from`" in error_of(header + "XMR,privacy,2021-03-04,2021-03-04\n")


def test_events_come_in_order_of_time_and_then_of_rows(read):
    dataset = read(
        "time,event,ticker,asset,new_asset,ratio,venues,reason\n"
        "2021-03-05,venues,,,,,Kraken | bitstamp\n"
        '2021-03-04,Fork,,btc,bch,1,,"Split, at last"\n'
        "2021-03-04,deletion,hodl5,XRP\n"
    )
    assert dataset.directives == [
        Directive(Event.FORK, DAY, "", "BTC", "BCH", Decimal(1), reason="Split, at last"),
        Directive(Event.DELETION, DAY, "HODL5", "XRP"),
        Directive(Event.VENUES, utc(2021, 3, 5), venues=["kraken", "bitstamp"]),
    ]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("split,BTC,", "'split' is not an event; use one of fork"),
        ("redenomination,DOT,", "line 2: the event 'redenomination' needs ratio"),
        ("deletion,DOT,2", "line 2: the event 'deletion' takes no ratio"),
    ],
)
def test_a_wrong_event_is_refused(error_of, row, problem):
    assert problem in error_of(f"time,event,asset,ratio\n2021-03-04,{row}\n")
