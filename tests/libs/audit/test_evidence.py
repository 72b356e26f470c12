"""Evidence holds what gave a level, and verifying it recomputes that level."""

import json
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.libs.audit.books import Books, altered, compact, leaves, restated, signed_again
from tests.support import logs
from tests.support.baskets import TICKERS, day, small
from tests.support.logs import adopt, book, clock, event, listed, prices, rate, trade
from tests.support.shared import ROOT, program
from truemark.audit import collect_inputs
from truemark.audit.collect_inputs import NoEvidenceError
from truemark.audit.verification import verify
from truemark.engine.instants import SECOND
from truemark.engine.log import Corrections
from truemark.engine.rebalance_rules.random_window import commitment_to, drawn_instant
from truemark.errors import InputError, NotEntitledError
from truemark.record.catalog import PUBLIC
from truemark.signing.signed_level import CheckFailedError

OPENING = listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
FIXING = adopt(book("BRP-USD", "2024-01-15"))


def basket(folder, ticker, *bodies, **changes):
    return Books(folder, logs.entries([adopt(small(ticker, **changes)), OPENING, *bodies]))


def rows(data, kind="trades", column="prices"):
    batches = [each[kind] for each in json.loads(data)["recomputation"]["inputs"] if kind in each]
    return [row for batch in batches for market in batch["markets"] for row in market[column]]


@pytest.fixture(scope="module")
def euro_close(tmp_path_factory):
    """A goes to 12, and a dollar from 0.8 to 0.5 euros: 112 × 5/8 = 70, less a fee of 0.1%."""
    bodies = [rate(day(15), "EUR/USD", "1.25"), clock(day(16)), prices(day(16, "10:00"), A=12, B=5)]
    bodies += [rate(day(16, "15:00"), "EUR/USD", 2), clock(day(17))]
    folder, fee = tmp_path_factory.mktemp("euro"), {"yearly_fee": "0.365"}
    books = basket(folder, "BL5M-U", *bodies, currency="EUR", level=fee)
    return books, books.evidence("BL5M-U", day(17))


def test_a_close_shows_its_divisor_before_and_after_the_fee(euro_close):
    prior = json.loads(euro_close[1])["recomputation"]["prior_state"]
    assert prior == {
        "units": {"A": "6", "B": "8"},
        "divisor_before_fee": "0.8",
        "divisor": "0.8008",
    }
    assert verify(euro_close[1]).level.level == logs.cents(70 / Fraction("1.001"))


@pytest.mark.parametrize("change", [altered, lambda _: [{"x": float("nan")}], lambda _: "\ud800"])
def test_any_single_altered_value_fails(euro_close, change):
    content = json.loads(euro_close[1])
    assert verify(json.dumps(content).encode())
    for parent, key in leaves(content):
        was, parent[key] = parent[key], change(parent[key])
        with pytest.raises(CheckFailedError):
            verify(json.dumps(content).encode())
        parent[key] = was


def test_a_name_given_twice_fails(euro_close):
    with pytest.raises(CheckFailedError, match="twice"):
        verify(euro_close[1].replace(b'"unrounded"', b'"level": "99.00", "unrounded"', 1))


@pytest.mark.parametrize("data", [b"", b"\xff", b"[]", b'{"level": 1}', b"[" * 100_000])
def test_another_file_is_not_evidence(data):
    with pytest.raises(InputError, match="not evidence"):
        verify(data)


@pytest.mark.parametrize(
    ("honest", "forged", "found"),
    [
        ('"level":"69.93"', '"level":"69.94"', "level is '69.94', and the inputs give '69.93'"),
        ('"unrounded":"69.9', '"unrounded":"69.8', "unrounded is"),
        ('"price":"12"', '"price":"13"', r"holdings\[0\].price is '13'"),
        ('"values":["12"]', '"values":["13"]', "the inputs give '13'"),
        ('"rates":["2"]', '"rates":["4"]', "fx.rate is '0.5'"),
        ('"A":"6"', '"A":"7"', "units is '6'"),
        ('"divisor_before_fee":"0.8"', '"divisor_before_fee":"0.9"', "divisor is"),
        ('"divisor_before_fee":"0.8",', "", "fee is"),
        ('"yearly_fee":"0.365"', '"yearly_fee":"0"', "divisor is"),
        ('"status":"ok"', '"status":"frozen"', "no directive freezes"),
        ('"status":"ok"', '"status":"stale"', "status is"),
        ('"is_close":true', '"is_close":false', "is_close is"),
        ('"simulated":false', '"simulated":true', "simulated is"),
        ('"values":["12"]', '"values":["twelve"]', "cannot be used"),
    ],
)
def test_a_forgery_that_is_properly_signed_fails(euro_close, honest, forged, found):
    books, data = euro_close
    text, key = compact(json.loads(data)).decode(), books.keyring.first()
    assert verify(signed_again(json.loads(text), key))
    assert honest in text
    with pytest.raises(CheckFailedError, match=found):
        verify(signed_again(json.loads(text.replace(honest, forged)), key))


def test_trades_count_by_their_place_in_the_log(tmp_path):
    bodies = [
        trade(day(15, "13:00"), 1, trade_id="long before"),
        trade(day(15, "13:59"), 2, trade_id="twin"),
        clock(day(15, "14:00")),
        trade(day(15, "14:01"), 100, trade_id="a"),
        trade(day(15, "14:02"), 900, size=9, trade_id="twin"),
        trade(day(15, "14:01"), 100, trade_id="a"),
        trade(day(15, "14:03"), 500, base="ETH"),
        clock(day(15, "15:00")),
        trade(day(15, "14:59"), 104, trade_id="in the grace period"),
        clock(day(15, "15:01")),
        trade(day(15, "14:30"), 700, trade_id="late"),
        clock(day(16)),
    ]
    data = Books(tmp_path, logs.entries([FIXING, *bodies])).evidence("BRP-USD", day(16))
    assert rows(data) == ["2", "100", "900", "100", "104"]
    found = verify(data)
    assert found.level.level == 102
    assert found.recomputed.omitted == {("kraken", "conflicting"): 1, ("kraken", "repeated"): 1}


def test_a_trade_that_only_another_index_kept_from_being_late(tmp_path):
    method = {"method": "last-trade-average", "venues": "all"}
    average = adopt(book("ERP-USD", "2024-01-15", price=method, level={"asset": "BTC"}))
    bodies = [clock(day(15, "14:50")), trade(day(15, "14:10"), 50, venue="a")]
    bodies += [trade(day(15, "14:59"), 151, venue="b"), clock(day(16))]
    books = Books(tmp_path, logs.entries([FIXING, average, *bodies]))
    # The old trade has a hundredth of the weight: (0.5 + 151) / 1.01.
    assert verify(books.evidence("ERP-USD", day(16))).level.level == 150


@pytest.mark.parametrize("order", [1, -1])
def test_a_trade_after_a_close_does_not_change_its_workings(tmp_path, order):
    """Venue b's only earlier trade is from before the index, so it has no volume."""
    method, close = {"method": "last-trade-average", "venues": "all"}, day(15, "15:00")
    average = adopt(book("BRP-USD", "2024-01-15", price=method))
    bodies = [trade(close - 50 * SECOND, 101, venue="b"), clock(close - 40 * SECOND), average]
    bodies += [trade(close - 20 * SECOND, 100, venue="a")]
    bodies += [trade(close + SECOND // 2, 102, venue="b"), clock(close + SECOND)][::order]
    books = Books(tmp_path, logs.entries([*bodies, clock(day(16))]))
    (holding,) = verify(books.evidence("BRP-USD", close)).level.holdings
    assert [(each.venue, each.price, each.left_out) for each in holding.venues] == [
        ("a", 100, ""),
        ("b", 101, "no weight"),
    ]


def test_vendor_prices_from_several_frames(tmp_path):
    bodies = [clock(day(16)), prices(day(16, "09:00"), A=12), clock(day(16, "10:00"))]
    bodies += [prices(day(16, "11:00"), B=6), clock(day(16, "12:00")), clock(day(17))]
    books = basket(tmp_path, "BL5M-U", *bodies)
    assert verify(books.evidence("BL5M-U", day(17))).level.level == 6 * 12 + 8 * 6


def test_a_carried_fixing_has_the_earlier_window_and_shows_that_its_own_was_empty(tmp_path):
    bodies = [trade(day(15, "14:10"), 100), clock(day(16)), trade(day(16, "09:00"), 300)]
    books = Books(tmp_path, logs.entries([FIXING, *bodies, clock(day(18))]))
    data = books.evidence("BRP-USD", day(18))
    found = verify(data).level
    assert (found.time, found.level, found.status) == (day(17, "15:00"), 100, "carried")
    assert rows(data) == ["100"]
    content = json.loads(data)
    inputs = content["recomputation"]["inputs"]
    own = json.dumps(next(each for each in inputs if "trades" in each)).replace("01-15", "01-17")
    inputs.append(json.loads(own) | {"position": 5})
    with pytest.raises(CheckFailedError, match="its window gave a price"):
        verify(signed_again(content, books.keyring.first()))


@pytest.mark.parametrize("ticker", TICKERS)
def test_frozen_thawed_and_stale_levels(tmp_path, ticker):
    bodies = [prices(day(15, "23:00"), A=12), event("freeze", day(16, "17:00"))]
    bodies += [prices(day(17, "10:00"), A=15), event("unfreeze", day(18, "17:00"))]
    books = basket(tmp_path, ticker, *bodies, clock(day(20)))
    found = [verify(books.evidence(ticker, day(n, "17:00"))).level for n in (18, 19)]
    assert [(each.level, each.status) for each in found] == [(112, "frozen"), (130, "stale")]


def test_an_unavailable_level_says_why_it_has_none(tmp_path):
    books = basket(tmp_path, "HODL5", event("withhold", day(16), reason="a halt"), clock(day(17)))
    with pytest.raises(NoEvidenceError, match=r"is unavailable.*withheld: a halt"):
        books.evidence("HODL5", day(17))


def test_evidence_tells_nothing_that_is_to_come(tmp_path):
    # February's window runs from 11:00 on 31 January for two days.
    secret, start, end = "salt:seed", day(31, "11:00"), day(33, "11:00")
    drawn = drawn_instant(secret, start, end, 20 * SECOND)
    bodies = [event("commitment", day(20), token=commitment_to(secret))]
    bodies += [event("reveal", start, token=secret), event("freeze", day(40), reason="coming")]
    bodies += [clock(drawn - 40 * SECOND), clock(drawn + 40 * SECOND, ticks=True)]
    books = basket(tmp_path, "BL5M-U", *bodies)
    before, after = (books.evidence("BL5M-U", time) for time in (drawn - 1, drawn))
    assert [secret.encode() in data for data in (before, after)] == [False, True]
    assert commitment_to(secret).encode() in before
    assert b"coming" not in after
    with pytest.raises(NotEntitledError, match="public from 2024-02-02T15:30:00Z"):
        books.evidence("BL5M-U", drawn, PUBLIC)
    assert verify(books.evidence("BL5M-U", day(30), PUBLIC))


@pytest.mark.parametrize(
    ("corrections", "level"),
    [
        (Corrections(directives=[event("exclude_feed", day(15), venues=["gemini"])]), 100),
        (Corrections(trades=trade(day(15, "14:20"), 110, 1, "gemini", "7").markets), 105),
    ],
)
def test_a_restated_level_verifies_on_its_corrected_inputs(tmp_path, corrections, level):
    bodies = [trade(day(15, "14:10"), 100), trade(day(15, "14:20"), 900, 1, "gemini", "7")]
    books = Books(tmp_path, restated(logs.entries([FIXING, *bodies, clock(day(16))]), corrections))
    found = verify(books.evidence("BRP-USD", day(16))).level
    assert (found.level, found.revision, found.status) == (Decimal(level), 1, "restated")
    assert books.audit().counts["levels"] == 2


def test_a_level_that_needs_too_many_rows_is_refused(euro_close, monkeypatch):
    monkeypatch.setattr(collect_inputs, "MAX_ROWS", 1)
    with pytest.raises(NoEvidenceError, match="at most 1 rows"):
        euro_close[0].evidence("BL5M-U", day(17))


def test_an_explanation_names_each_venue_and_what_was_left_out(tmp_path):
    venues = {"venues": ["a", "b", "c", "d"], "outlier_guard": "0.1"}
    bodies = [
        trade(day(15, "14:01"), p, venue=v) for v, p in {"a": 100, "b": 102, "c": 200}.items()
    ]
    bodies += [trade(day(15, "14:02"), -1, venue="a"), clock(day(16))]
    books = Books(
        tmp_path, logs.entries([adopt(book("BRP-USD", "2024-01-15", price=venues)), *bodies])
    )
    explanation = verify(books.evidence("BRP-USD", day(16))).explanation()
    shown = {section.title: section.rows for section in explanation.sections}
    assert shown["Venues"] == [("BTC", "a", "100", "1"), ("BTC", "b", "102", "1")]
    assert shown["Partitions of BTC"][:2] == [
        ("2024-01-15T14:00:00Z", "2", "2", "101"),
        ("2024-01-15T14:05:00Z", "0", "0", "none"),
    ]
    assert shown["Left out"] == [
        ("BTC", "c", "200", "too far from the other venues"),
        ("BTC", "d", "", "no trades that count"),
    ]
    assert shown["Trades and quotes left out"] == [("a", "a price or a size is not positive", "1")]


def test_the_manuals_script_checks_a_file_with_standard_tools(euro_close, tmp_path):
    program("openssl")
    manual = (ROOT / "docs" / "issuers" / "proof.md").read_text()
    script = manual.partition("```python")[2].partition("```")[0]

    def status(data):
        (tmp_path / "evidence.json").write_bytes(data)
        command = [sys.executable, "-c", script, "evidence.json"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode

    assert (status(euro_close[1]), status(euro_close[1].replace(b'"6"', b'"7"'))) == (0, 1)
