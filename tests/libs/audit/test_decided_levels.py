"""Levels that people have had a hand in: in the record, in its notices, and as evidence."""

from decimal import Decimal

import pytest

from tests.libs.audit.books import Books, restated
from tests.support import logs
from tests.support.baskets import TICKERS, day, small
from tests.support.databases import KINDS
from tests.support.logs import adopt, book, clock, event, listed, prices, supplies, trade
from truemark.audit.build_evidence import NoLevelError
from truemark.audit.verification import verify
from truemark.engine.log import Corrections, Entry, RulebookVersion
from truemark.engine.rulebook import to_json
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Catalog

OPENING = listed(day(15), A=(10, 6), B=(5, 8), C=(2, 10))
FIXING = [
    adopt(book("BRP-USD", "2024-01-15")),
    *(
        trade(day(17, "14:30"), price, venue=venue)
        for venue, price in (("kraken", 100), ("gemini", 102), ("bitfinex", 150))
    ),
]
LYCI = [adopt(small("LYCI")), OPENING, supplies(day(16), B=800), prices(day(17, "06:00"), B="5.5")]
CAPPED = {"supply": "circulating", "mean_of_closes": 1, "cap": "0.5", "floor": None}
SECOND = RulebookVersion(to_json(small("HODL5", version=2, weighting=CAPPED)), day(17))


def then(entries, *bodies):
    return [*entries, *(Entry("later", len(entries) + n, body) for n, body in enumerate(bodies))]


@pytest.mark.parametrize(
    ("bodies", "level", "told"),
    [
        ([*FIXING, event("exclude_feed", day(16), venues=["bitfinex"])], 101, "excluded by"),
        ([*FIXING, event("override_price", day(16), "BTC", amount=99)], 99, "has set the price"),
        ([*LYCI, event("hold_supply", day(16), "B", amount=8)], 104, "'B', '8'"),
        (
            [adopt(small("HODL5")), OPENING, SECOND, prices(day(17), A=11)],
            106,
            "'Rulebook version', '2'",
        ),
    ],
)
def test_a_level_under_a_decision_verifies_and_shows_it(tmp_path, bodies, level, told):
    books = Books(tmp_path, logs.entries([*bodies, clock(day(18, "01:00"))]))
    found = verify(books.evidence(books.levels[0].ticker, day(18, "01:00")))
    assert found.level.level == level
    assert told in repr(found.explanation())
    assert all(verify(books.evidence(v.ticker, v.time)).level == v for v in books.levels if v.level)


@pytest.mark.parametrize("ticker", TICKERS)
def test_every_revision_verifies_and_so_does_what_follows(tmp_path, ticker):
    wrong = [adopt(small(ticker)), OPENING, clock(day(16)), prices(day(17), A=20)]
    log = logs.entries([*wrong, clock(day(17, "23:00"))])
    log = restated(log, Corrections(market=prices(day(17), A=12).series))
    log = restated(log, Corrections([event("override_price", day(17), "A", amount=15)]))
    books = Books(tmp_path, then(log, clock(day(18, "23:00"))))
    found = [verify(books.evidence(ticker, day(17, "23:00"), revision=n)).level for n in range(3)]
    assert [each.level for each in found] == [160, 112, 130]
    assert verify(books.evidence(ticker, day(19))).level.level == 130
    assert books.audit().counts["levels"] == 6
    with pytest.raises(NoLevelError, match="no revision after 2"):
        books.evidence(ticker, day(17, "23:00"), revision=3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_retracted_event_gives_the_basket_back_with_one_correction_notice(tmp_path, kind):
    mistake = event("replacement", day(16, "12:00"), "B", "C")
    bodies = [adopt(small("HODL5")), OPENING, mistake, prices(day(17), B=6), clock(day(18))]
    log = restated(logs.entries(bodies), Corrections(retracted=[mistake]))
    books = Books(tmp_path, log, kind)
    catalog = Catalog(books.database, PUBLIC)
    basket = catalog.compositions("HODL5", limit=1)[0]
    assert {each.asset: Decimal(each.units) for each in basket.constituents} == {"A": 6, "B": 8}
    assert (basket.revision, basket.reason.partition(":")[0]) == (1, "withdrawn")
    notice, retraction, decision = catalog.bulletins(since=day(18), limit=9)
    assert (retraction.details.is_retracted, decision.topic) == (True, "replacement")
    assert (notice.kind, notice.title) == ("correction", "HODL5 is corrected")
    assert "2024-01-17T16:00:00Z was 100.00, and is 108.00 in revision 1" in notice.text
    assert "Reason: a wrong input" in notice.text
    assert books.audit().counts["compositions"] == 3


def test_a_revision_neither_begins_nor_ends_a_disruption(tmp_path):
    log = logs.entries([*FIXING, event("freeze", day(18)), clock(day(19))])
    log = restated(log, Corrections([event("override_price", day(17), "BTC", amount=99)]))
    books = Books(tmp_path, then(log, clock(day(20))))
    assert [each.level for each in books.levels if each.revision] == [99, 99]
    notices = Catalog(books.database, PUBLIC).bulletins(since=day(18), limit=9)
    titles = [each.title for each in notices if each.topic in ("status", "correction")]
    assert titles == ["BRP-USD is corrected", "BRP-USD is frozen"]


def test_the_public_hears_of_a_correction_only_once_its_basket_is_disclosed(tmp_path):
    # February's window runs from 11:00 on 31 January for two days.
    log = logs.entries([adopt(small("BL5M-U")), OPENING, clock(day(32))])
    books = Books(tmp_path, restated(log, Corrections(market=prices(day(31), A=12).series)))
    assert [
        "correction" in {each.kind for each in Catalog(books.database, viewer).bulletins(limit=99)}
        for viewer in (EVERY_SUBSCRIBER, PUBLIC)
    ] == [True, False]
