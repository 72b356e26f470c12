"""On a busy market, evidence states each venue's volume, and has only the trades that set a price.

The index is BTC's price at 15:00 UTC. Venue a trades one coin at 100 every 20 seconds from the
15th on, which is 4,320 coins in any 24 hours. Venue b trades 1,440 coins at 104 before each close.
"""

import json
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.libs.audit.books import Books, compact, restated, signed_again
from tests.libs.audit.test_any_world import check_world
from tests.libs.audit.test_live_log import live_log
from tests.support import logs
from tests.support.baskets import day
from tests.support.logs import adopt, book, clock, event, trade
from truemark.audit import collect_inputs
from truemark.audit.evidence import CHUNK_BYTES
from truemark.audit.verification import verify
from truemark.engine.inputs import TradeBatch, Trades
from truemark.engine.instants import HOUR, MINUTE, SECOND
from truemark.engine.log import Corrections
from truemark.signing.signed_level import CheckFailedError

CLOSE = day(17, "15:00")
AVERAGE = {"method": "last-trade-average", "venues": "all"}


def steady(start, end, step=20 * SECOND, venue="a"):
    times = list(range(start, end, step))
    prices, sizes = [Decimal(100)] * len(times), [Decimal(1)] * len(times)
    return TradeBatch([Trades(venue, "BTC", "USD", times, prices, sizes, list(map(str, times)))])


def busy_log(*last, early=(), end=CLOSE + MINUTE):
    """`early` comes at 01:00 on the 17th, and `last` just before the close."""
    rules = {"price": AVERAGE, "schedule": {"tick": "1h"}, "guards": {"gross_error_factor": 4}}
    bodies = [adopt(book("BRP-USD", "2024-01-15", **rules))]
    for hour in range(day(15, "01:00"), CLOSE + 1, HOUR):
        bodies.append(steady(hour - HOUR, hour))
        if (CLOSE - hour) % (24 * HOUR) == 0:
            bodies.append(trade(hour - MINUTE, 104, 1440, "b", str(hour)))
        bodies += {day(17, "01:00"): early, CLOSE: last}.get(hour, ())
        bodies.append(clock(hour + SECOND, ticks=True))
    return logs.entries([*bodies, clock(end, ticks=True)])


def stated(data):
    """By venue: the volume, and the prices of the file's trades."""
    parts = json.loads(data)["recomputation"]
    markets = [m for each in parts["inputs"] if "trades" in each for m in each["trades"]["markets"]]
    prices = {market["venue"]: market["prices"] for market in markets}
    return {v["venue"]: (v["volume"], prices[v["venue"]]) for v in parts["prior_state"]["volumes"]}


def sources(data):
    volumes = json.loads(data)["recomputation"]["prior_state"]["volumes"]
    return {each.get("checkpoint") for each in volumes}


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """With the close's evidence from before there was a checkpoint, and the checkpoints."""
    repeated = steady(CLOSE - MINUTE, CLOSE)
    too_late, after = trade(CLOSE - 3 * HOUR, 90, 500, "a"), trade(CLOSE, 300, 7, "a")
    books = Books(tmp_path_factory.mktemp("busy"), busy_log(repeated, too_late, after))
    return books, books.evidence("BRP-USD", CLOSE), books.checkpoint(12 * HOUR)


def test_a_close_has_the_last_trades_and_volumes_with_or_without_a_checkpoint(busy):
    books, without, checkpoints = busy
    data = books.evidence("BRP-USD", CLOSE)
    assert stated(data) == stated(without) == {"a": ("4320", ["100"]), "b": ("1440", ["104"])}
    assert checkpoints[-1].clock == day(17, "12:00") + SECOND
    assert (sources(data), sources(without)) == ({checkpoints[-1].digest}, {None})
    assert json.loads(data)["truemark_evidence"] == 2
    found = verify(data)
    assert found.level.level == verify(without).level.level == 101
    shown = {section.title: section.rows for section in found.explanation().sections}
    assert shown["Trailing volumes"][1] == ("BTC", "b", "2024-01-16T15:00:00Z", "1440")


def test_a_tick_has_a_last_trade_from_long_before_its_checkpoint(busy):
    data = busy[0].evidence("BRP-USD", day(17, "14:00"))
    assert stated(data) == {"a": ("4320", ["100"]), "b": ("1440", ["104"])}
    # The old trade has a hundredth of its weight.
    expected = (4320 * 100 + Fraction("14.4") * 104) / (4320 + Fraction("14.4"))
    assert verify(data).level.level == logs.cents(expected)


def test_volumes_are_counted_from_the_checkpoint_on(busy, monkeypatch):
    books, _, checkpoints = busy
    messages, starts = books.archive.messages, []
    monkeypatch.setattr(books.archive, "messages", lambda at: starts.append(at) or messages(at))
    books.evidence("BRP-USD", CLOSE)
    assert starts == [checkpoints[-1].position]


def test_a_quiet_day_keeps_all_its_trades_and_the_first_format(busy):
    content = json.loads(data := busy[0].evidence("BRP-USD", day(15, "15:00")))
    assert (content["truemark_evidence"], list(content["recomputation"]["prior_state"])) == (
        1,
        ["units"],
    )
    assert [each.weight for each in verify(data).level.holdings[0].venues] == [15 * 180, 1440]


@pytest.mark.parametrize(
    ("honest", "forged", "found"),
    [
        ('"volume":"1440"', '"volume":"1441"', "and the inputs give"),
        ('"volume":"1440"', '"volume":"-1"', "volume of BTC on b is negative"),
        ('"prices":["104"]', '"prices":["105"]', "and the inputs give"),
        ('"since":"2024-01-16T15', '"since":"2024-01-16T14', "no price for BTC"),
        ('"venue":"b","volume"', '"venue":"c","volume"', "BTC on c, and no trade"),
        ('"venue":"b","volume"', '"venue":"a","volume"', "BTC on a twice"),
    ],
)
def test_a_forgery_that_is_properly_signed_fails(busy, honest, forged, found):
    text, key = compact(json.loads(busy[1])).decode(), busy[0].keyring.first()
    assert verify(signed_again(json.loads(text), key))
    assert honest in text
    with pytest.raises(CheckFailedError, match=found):
        verify(signed_again(json.loads(text.replace(honest, forged)), key))


def test_gross_errors_come_with_the_trade_that_stood_in_for_them(tmp_path):
    errors = [trade(CLOSE - n * SECOND, 1000 + n, 720, "a") for n in (9, 5)]
    data = Books(tmp_path, busy_log(*errors), segment=50).evidence("BRP-USD", CLOSE)
    assert stated(data) == {"a": ("5760", ["100", "1009", "1005"]), "b": ("1440", ["104"])}
    assert verify(data).level.level == Decimal("100.8")


def test_volume_counts_from_a_redenomination(tmp_path):
    split = event("redenomination", day(17, "01:00"), "BTC", ratio=1)
    books = Books(tmp_path, busy_log(early=[split]), segment=50)
    data = books.evidence("BRP-USD", CLOSE)
    assert stated(data)["a"] == (str(14 * 180), ["100"])
    assert verify(data).level == books.levels[-1]


@pytest.mark.long
def test_a_restated_level_has_corrected_volumes_from_a_checkpoint_before_the_error(tmp_path):
    wrong = trade(day(17, "00:30"), 100, 7200, "a", "wrong")
    missed = trade(day(17, "03:00"), 104, 2880, "b", "missed")
    fixes = Corrections(trades=missed.markets, removed=wrong.markets)
    books = Books(tmp_path, restated(busy_log(early=[wrong]), fixes), segment=50)
    digests = {each.clock - SECOND: each.digest for each in books.checkpoint(12 * HOUR)}
    first, second = (books.evidence("BRP-USD", CLOSE, revision=n) for n in (0, 1))
    assert stated(first) == {"a": ("11520", ["100"]), "b": ("1440", ["104"])}
    assert stated(second) == {"a": ("4320", ["100"]), "b": ("4320", ["104"])}
    assert (sources(first), sources(second)) == (
        {digests[day(17, "12:00")]},
        {digests[day(17)]},
    )
    assert [verify(each).level.level for each in (first, second)] == [Decimal("100.44"), 102]


def test_a_live_log_with_late_and_repeated_entries_gives_the_closes_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(collect_inputs, "FEW_ROWS", -1)
    books = Books(tmp_path, live_log("last-trade-average"), segment=200)
    close = books.levels[0]
    volumes = verify(books.evidence("BRP-USD", close.time)).recomputed.volumes
    weights = {part.venue: part.weight for part in close.holdings[0].venues if part.price}
    assert {each.venue: each.volume for each in volumes} == weights
    assert list(weights) == ["a", "b"]


def test_a_file_of_many_chunks_has_every_trade(tmp_path):
    starts = range(CLOSE - HOUR, CLOSE, MINUTE)
    trades = [steady(start, start + MINUTE, SECOND // 2, "kraken") for start in starts]
    bodies = [adopt(book("BRP-USD", "2024-01-17")), *trades, clock(day(18))]
    data = Books(tmp_path, logs.entries(bodies), segment=50).evidence("BRP-USD", CLOSE)
    assert len(data) > 2 * CHUNK_BYTES
    assert data == json.dumps(json.loads(data), indent=1).encode() + b"\n"
    assert [each.trades for each in verify(data).level.holdings[0].partitions] == [600] * 12


@pytest.mark.long
@pytest.mark.parametrize(("formula", "seed"), [("units", 8), ("fixing", 10), ("chained", 1)])
def test_each_kind_of_level_verifies_on_stated_volumes(tmp_path, monkeypatch, formula, seed):
    """The first two have prices that stand from a version with ticks of another length."""
    monkeypatch.setattr(collect_inputs, "FEW_ROWS", -1)
    check_world(tmp_path, formula, "last-trade-average", seed)
