"""The first and last close of a run, and the runs that the data cannot serve."""

import pytest

from tests.support.datasets import options, written
from tests.support.logs import book
from truemark.errors import InputError
from truemark.replay.scope import scoped
from truemark.rulebooks import load_rulebook

TRADES = [
    "time,venue,base,quote,price,size",
    "2024-01-15T10:00:00Z,kraken,BTC,USD,10,1",
    "2024-01-18T14:59:59Z,kraken,BTC,USD,10,1",
]
MARKET = ["time,asset,price", "2024-01-15T00:00:00Z,BTC,10", "2024-01-21T00:00:00Z,BTC,10"]
FX = ["time,base,quote,rate", "2024-06-01T00:00:00Z,EUR,USD,1.1"]


@pytest.mark.parametrize(
    ("ticker", "files", "given", "first", "last"),
    [
        ("BRP-USD", {"trades": TRADES, "fx": FX}, {}, "2024-01-15", "2024-01-17"),
        ("BRP-USD", {"trades": TRADES}, {"end": "2024-01-18"}, "2024-01-15", "2024-01-18"),
        ("BESTKRYP", {"market": MARKET}, {"start": "2024-01-16"}, "2024-01-16", "2024-01-19"),
    ],
)
def test_first_and_last_close(tmp_path, ticker, files, given, first, last):
    fitted = scoped(load_rulebook(ticker), written(tmp_path, **files), options(**given))
    assert (str(fitted.level.base_date), str(fitted.end)) == (first, last)


@pytest.mark.parametrize(
    ("ticker", "files", "given", "message"),
    [
        ("BRP-USD", {"fx": FX}, {}, "holds no trades, quotes or market data"),
        ("BESTKRYP", {"market": MARKET}, {}, "its base date is 2022-11-18, but the data runs"),
        ("BRP-USD", {"trades": TRADES}, {"start": "2024-01-19"}, "--start is 2024-01-19, but"),
        ("BRP-USD", {"trades": TRADES}, {"end": "2024-01-19"}, "--end is 2024-01-19, but"),
        ("BRP-USD", {"trades": TRADES}, {"end": "2024-01-14"}, "is before the first, 2024-01-15$"),
        ("BESTKRYP", {"market": MARKET}, {"start": "2024-01-20"}, "add --end 2024-01-20"),
        ("BESTKRYP", {"trades": TRADES}, {}, "vendor prices need market data"),
        ("ERP-USD", {"market": MARKET}, {"prices": "vendor"}, "with a price for ETH"),
        ("BRP-EUR", {"trades": TRADES}, {}, "needs BTC/EUR trades, .* add some$"),
        ("LYCI", {"market": MARKET}, {}, "needs quotes against USD.* or use --prices vendor"),
        ("BRP-USD", {"trades": TRADES}, {"venues": ("gemini",)}, "are from kraken; choose"),
    ],
)
def test_errors_name_the_cause(tmp_path, ticker, files, given, message):
    with pytest.raises(InputError, match=message):
        scoped(load_rulebook(ticker), written(tmp_path, **files), options(**given))


def test_a_launch_after_the_last_close_is_refused(tmp_path):
    rulebook = book("HODL5", "2024-01-15", launch="2024-01-17T20:00:00Z")
    with pytest.raises(InputError, match="launches at 2024-01-17T20:00:00Z, after the last close"):
        scoped(rulebook, written(tmp_path, trades=TRADES), options())
