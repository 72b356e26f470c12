"""A dataset's rows as batches: every stated value, and no blank one."""

from decimal import Decimal

from tests.support.datasets import written
from tests.support.logs import at
from truemark.engine.inputs import Field, FxSource, Observations, Rates
from truemark.replay.batches import batches

MARKET = [
    "time,asset,supply,price,volume_24h",
    "2024-01-01T12:30:15Z,BTC,,0.5,7",
    "2024-01-02T00:00:00Z,BTC,19000000,40000.50,0",
    "2024-01-02T00:00:00Z,1INCH,3,,",
]
ECB = ["Date,USD,SEK,CYP,", "2024-01-02,1.1,N/A,N/A,", "2023-07-03,1.09,11.8,N/A,"]
FIRST, SECOND = at("2024-01-01 12:30:15"), at("2024-01-02 00:00")


def test_batches_say_what_the_files_say(tmp_path):
    fx, market = batches(written(tmp_path, market=MARKET, ecb=ECB))
    # The ECB's 16:00 is 14:00 UTC in summer, and 15:00 in winter.
    summer, winter = at("2023-07-03 14:00"), at("2024-01-02 15:00")
    assert fx.pairs == [
        Rates("EUR", "SEK", FxSource.ECB, [summer], [Decimal("11.8")]),
        Rates("EUR", "USD", FxSource.ECB, [summer, winter], [Decimal("1.09"), Decimal("1.1")]),
    ]
    assert market.series == [
        Observations("BTC", Field.PRICE, [FIRST, SECOND], [Decimal("0.5"), Decimal("40000.5")]),
        Observations("BTC", Field.SUPPLY, [SECOND], [19_000_000]),
        Observations("BTC", Field.VOLUME_24H, [FIRST, SECOND], [7, 0]),
        Observations("1INCH", Field.SUPPLY, [SECOND], [3]),
    ]


def test_a_span_leaves_out_its_start_and_takes_its_end(tmp_path):
    (market,) = batches(written(tmp_path, market=MARKET), FIRST, SECOND)
    assert {time for series in market.series for time in series.times} == {SECOND}
