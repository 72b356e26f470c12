"""A price method's whole series: every window, stamped with its end."""

import pytest

from tests.support.datasets import written
from tests.support.logs import at
from truemark.backtesting import price_series
from truemark.backtesting.price_series import SeriesOptions, engine_rows, series_rulebook
from truemark.engine.instants import SECOND
from truemark.errors import InputError

NOON = at("2024-01-15 12:00")
FILES = {
    "trades": [
        "time,venue,base,quote,price,size",
        "2024-01-15T12:00:00Z,x,BTC,USD,10,3",
        "2024-01-15T12:00:05Z,y,BTC,USD,14,1",
        "2024-01-15T12:00:25Z,x,ETH,USD,2,1",
        "2024-01-15T12:00:30Z,x,BTC,EUR,99,1",
        "2024-01-15T12:00:40Z,y,BTC,USD,20,1",
    ],
    "quotes": [
        "time,venue,base,quote,bid,ask",
        "2024-01-15T12:00:00Z,x,BTC,USD,9,11",
        "2024-01-15T12:00:01Z,y,BTC,USD,13,15",
    ],
    "market": ["time,asset,price", "2024-01-15T12:00:00Z,BTC,10", "2024-01-17T12:00:07Z,BTC,11"],
}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return written(tmp_path_factory.mktemp("data"), **FILES)


def rows(dataset, method, asset="BTC", **options):
    """Seconds after noon, the price, and whether it is carried."""
    found = engine_rows(series_rulebook(method, SeriesOptions(**options)), dataset)
    return [((t - NOON) // SECOND, price, carried) for t, a, price, carried in found if a == asset]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("vwap-median", [(20, 12, False), (40, 12, True), (60, 20, False)]),
        ("last-trade-average", [(15, 11, False), (30, 11, False), (45, 14, False)]),
        ("partitioned-median", [(3600, 10, False)]),
        ("mid-average", [(0, 10, False), (60, 12, False)]),
        ("vendor", [(0, 10, False), (2 * 86_400 + 7, 11, False)]),
    ],
)
def test_each_method(dataset, method, expected):
    assert rows(dataset, method) == expected


@pytest.mark.parametrize(
    ("method", "first"), [("vwap-median", (20, 12, False)), ("vendor", (0, 10, False))]
)
def test_a_method_that_no_index_uses_has_its_own_defaults(dataset, monkeypatch, method, first):
    monkeypatch.setattr(price_series, "_MODEL_INDICES", {})
    assert rows(dataset, method)[0] == first


def test_an_asset_starts_with_its_first_price(dataset):
    assert rows(dataset, "vwap-median", "ETH") == [(40, 2, False), (60, 2, True)]


def test_options_choose_venues_windows_and_guards(dataset):
    assert rows(dataset, "vwap-median", venues=("y",), every="1m") == [(60, 17, False)]
    assert rows(dataset, "vwap-median", min_venues=2)[-1] == (60, 12, True)
    assert rows(dataset, "vwap-median", outlier_guard="0.1") == [(60, 20, False)]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("twap", {}, "not a price method"),
        ("vendor", {"every": "1m"}, "drop those options"),
        ("vwap-median", {"every": "7s"}, "divide a day"),
        ("vwap-median", {"outlier_guard": "10"}, "between 0 and 1"),
        ("vwap-median", {"venues": ("z",)}, "are from x, y"),
    ],
)
def test_bad_options_are_refused_at_the_call(dataset, method, options, message):
    with pytest.raises(InputError, match=message):
        engine_rows(series_rulebook(method, SeriesOptions(**options)), dataset)


@pytest.mark.parametrize("year", [1980, 2190])
def test_data_that_starts_outside_a_rulebooks_years_is_refused(tmp_path, year):
    trades = ["time,venue,base,quote,price,size", f"{year}-06-01T00:00:00Z,a,BTC,USD,1,1"]
    with pytest.raises(InputError, match="starts before 1981 or after 2189"):
        engine_rows(
            series_rulebook("vwap-median", SeriesOptions()), written(tmp_path, trades=trades)
        )
