"""Files as they were downloaded, held against a plain reading with the standard library."""

import csv
import gzip
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from xml.etree import ElementTree

import pytest

from tests.support.shared import real_data
from truemark.errors import InputError
from truemark.readers.options import ReadOptions
from truemark.readers.reader import read_dataset


def plain_rows(path, skip=0):
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        return list(csv.DictReader(list(file)[skip:], skipinitialspace=True))


def timed(frame, column):
    return sorted((time, Decimal(value)) for time, value in frame.select("time", column).rows())


@pytest.mark.parametrize(
    ("name", "skip", "time", "form", "hours_later", "price"),
    [
        ("Bitstamp_BTCUSD_1h.csv", 1, "Date", "%Y-%m-%d %I-%p", 1, "Close"),
        ("btc.csv", 0, "time", "%Y-%m-%d", 24, "PriceUSD"),
        ("coinmarketcap-snapshots.csv", 0, "snapshot_date", "%Y%m%d", 24, "Price"),
        ("eth-usd-max.csv", 0, "snapped_at", "%Y-%m-%d %H:%M:%S UTC", 0, "price"),
    ],
)
def test_vendors_prices(name, skip, time, form, hours_later, price):
    path = real_data(f"layouts/{name}")
    expected = []
    for row in plain_rows(path, skip):
        moment = datetime.strptime(row[time], form).replace(tzinfo=UTC)
        seconds = int((moment + timedelta(hours=hours_later)).timestamp())
        expected.append((seconds * 10**9, Decimal(row[price])))
    assert timed(read_dataset([path]).observations().filter(field="price"), "value") == sorted(
        expected
    )


@pytest.mark.parametrize(
    ("name", "kind", "theirs", "ours"),
    [
        ("tardis_trades_bitmex_XBTUSD.csv", "trades", "amount", "size"),
        ("tardis_quotes_huobi_BTC-USD.csv", "quotes", "bid_price", "bid"),
    ],
)
def test_tardis_samples_are_derivatives(name, kind, theirs, ours):
    path = real_data(f"layouts/{name}")
    with pytest.raises(InputError, match="Derivatives are not spot"):
        read_dataset([path])
    frame = getattr(read_dataset([path], ReadOptions(allow_derivatives=True)), kind)
    expected = [(int(row["timestamp"]) * 1000, Decimal(row[theirs])) for row in plain_rows(path)]
    assert timed(frame, ours) == sorted(expected)


def test_kraken():
    path = real_data("layouts/BCHEUR.csv")
    trades = read_dataset([path]).trades.filter(venue="kraken", base="BCH", quote="EUR")
    rows = csv.reader(path.read_text().splitlines())
    assert timed(trades, "size") == sorted((int(row[0]) * 10**9, Decimal(row[2])) for row in rows)


def test_the_ecbs_daily_files():
    xml, text = real_data("layouts/eurofxref-daily.xml"), real_data("layouts/eurofxref.csv")
    cubes = ElementTree.parse(xml).iterfind(".//*[@rate]")
    stated = {
        xml: {cube.get("currency"): cube.get("rate") for cube in cubes},
        text: {
            name: rate for name, rate in plain_rows(text)[0].items() if name not in ("Date", "")
        },
    }
    for path, rates in stated.items():
        found = read_dataset([path]).fx.select("quote", "rate").rows()
        assert {name: Decimal(rate) for name, rate in found} == {
            name: Decimal(rate) for name, rate in rates.items()
        }


def test_bitcoincharts_keeps_every_row():
    trades = read_dataset([real_data("trades-2018-01")]).trades
    # The counts are those in the data's README.
    assert (trades.height, trades.n_unique(["venue", "quote"])) == (91_522, 14)
    assert sum(Decimal(size) <= 0 for size in trades["size"]) == 76


def test_daily_keeps_every_value():
    folder = real_data("daily")
    dataset = read_dataset([folder])
    rows = plain_rows(folder / "market.csv.gz")
    assert dataset.observations().height == sum(sum(map(bool, row.values())) - 2 for row in rows)
    assert dataset.observations()["asset"].n_unique() == 79
    assert dataset.fx.filter(quote="USD").height == len(
        plain_rows(folder / "eurofxref-hist.csv.gz")
    )
    assert len(dataset.tags) == len(plain_rows(folder / "tags.csv"))
