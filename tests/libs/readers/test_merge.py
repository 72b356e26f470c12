"""Several files, and rows that say the same thing or contradict each other."""

from itertools import permutations

import pytest

from tests.libs.readers.samples import TRADE_ROWS, TRADES, said, utc

MARKET = "time,asset,price\n"


@pytest.mark.parametrize(
    ("kind", "header", "rows"),
    [
        ("market", "asset,price", ["ETH,1", "BTC,2", "ADA,3"]),
        ("fx", "base,quote,rate", ["USD,CHF,1", "EUR,USD,2", "EUR,CHF,3"]),
        ("quotes", "venue,pair,bid,ask", ["b,BTCUSD,1,2", "a,BTCUSD,2,3", "a,BTCUSD,1,3"]),
        ("trades", "venue,pair,price,size", ["b,BTCUSD,1,2", "a,BTCUSD,2,3", "a,BTCUSD,1,3"]),
    ],
)
def test_the_order_of_input_never_shows(read, kind, header, rows):
    results = set()
    for order in permutations(rows):
        files = {f"{at}.csv": f"time,{header}\n2021-03-04,{row}\n" for at, row in enumerate(order)}
        results.add(tuple(getattr(read(files), kind).rows()))
    (result,) = results
    assert len(result) == 3
    assert list(result) == sorted(result)


def test_one_value_written_twice_counts_once(read):
    dataset = read({"a.csv": MARKET + "2021-03-04,BTC,5\n", "b.csv": MARKET + "1614816000,btc,5.0"})
    assert dataset.observations().rows() == [(utc(2021, 3, 4), "BTC", "price", "5")]
    assert [file.left_out for file in dataset.files] == [{}, {"repeated": 1}]


def test_two_values_are_an_error_that_names_both_rows(error_of):
    message = error_of(
        {"a.csv": MARKET + "2021-03-04,BTC,5\n", "b.csv": MARKET + "\n2021-03-04,BTC,6\n"}
    )
    assert "the price of BTC at 2021-03-04T00:00:00Z" in message
    assert "a.csv, line 2 has 5" in message
    assert "b.csv, line 3 has 6" in message


def test_a_trade_with_an_id_counts_once(read, error_of):
    assert read({"a.csv": TRADES, "b.csv": TRADES}).trades.rows() == TRADE_ROWS
    changed = {"a.csv": TRADES, "b.csv": TRADES.replace("0.25", "0.5")}
    assert "disagree on trade 1001 of BTC/USD on kraken" in error_of(changed)


def test_an_id_belongs_to_its_market(read):
    assert read(TRADES.replace("1001", "77")).trades.height == 2


def test_identical_trades_with_no_id_all_count_and_an_overlap_is_said(read):
    row = "1516000000,10,1\n"
    dataset = read({"kraken_BTCUSD_1.csv": row * 2, "kraken_BTCUSD_2.csv": row})
    assert dataset.trades.height == 3
    assert "if the files overlap" in said(dataset)


def test_an_event_listed_twice_acts_once(read):
    events = "time,event,asset,ratio\n2020-08-21,redenomination,DOT,100\n"
    assert len(read({"a.csv": events, "b.csv": events.replace("100", "100.0")}).directives) == 1


def test_files_that_state_different_fields_of_one_asset_are_joined(read):
    dataset = read(
        {
            "a.csv": "time,asset,price,supply\n2021-03-05,BTC,6,\n2021-03-04,BTC,5,20\n",
            "b.csv": "time,asset,supply,volume_24h\n2021-03-04,BTC,20,7\n2021-03-05,BTC,21,\n",
        }
    )
    assert dataset.market.rows() == [
        (utc(2021, 3, 4), "BTC", "5", "20", "7"),
        (utc(2021, 3, 5), "BTC", "6", "21", None),
    ]
    assert [file.left_out for file in dataset.files] == [{}, {"repeated": 1}]
