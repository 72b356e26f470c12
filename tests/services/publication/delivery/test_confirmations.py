from datetime import date
from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.services.publication.files.records import at
from tests.support.browser import chromium
from tests.support.datasets import written
from truemark.delivery.document import render_page
from truemark.delivery.from_files import confirm_from_files
from truemark.engine.delivery import Confirmation, Order
from truemark.engine.results import Status
from truemark.errors import InputError, NotEntitledError
from truemark.record.catalog import EVERY_SUBSCRIBER, PUBLIC, Catalog, Viewer
from truemark.rulebooks import Overrides, load_rulebook
from truemark.v1 import delivery_service_pb2 as pb
from truemark.wire.mapping import from_message, timestamp
from truemark_publication.api.delivery_service import confirmation_for


def asked(record, viewer, ticker, time, **others):
    request = pb.GetConfirmationRequest(
        ticker=ticker, tokens="10", at=timestamp(at(time)), **others
    )
    return from_message(confirmation_for(Catalog(record.database, viewer), request), Confirmation)


def test_a_confirmation_keeps_to_entitlements_and_embargoes(record):
    order = ("WINDOW", "04-01T17")
    positions = asked(record.until("04-02T16"), EVERY_SUBSCRIBER, *order).positions
    assert [(each.asset, each.value) for each in positions] == [("AAA", 720), ("CCC", 480)]
    assert asked(record, PUBLIC, *order, settlement=pb.SETTLEMENT_CASH).value == 1200
    with pytest.raises(NotEntitledError, match="not public until 2021-04-02T16:30:00Z"):
        asked(record, PUBLIC, *order)
    with pytest.raises(NotEntitledError, match="not entitled"):
        asked(record, Viewer(True, frozenset({"MONTH"})), *order)


def test_the_page_gives_its_cautions_and_keeps_markup_as_text(record, tmp_path):
    changes = {"level": Decimal("121.00"), "status": Status.FROZEN, "note": "<img src=x>"}
    record.until("03-24T18").correct("MONTH", "03-24T17", **changes)
    confirmation = replace(asked(record, PUBLIC, "MONTH", "03-24T17"), simulated=True)
    page = tmp_path / "page.html"
    page.write_text(render_page(confirmation, is_published=True), encoding="utf-8")
    with chromium() as browser:
        browser.open(page.as_uri())
        assert browser.texts(".flags li") == [
            "SIMULATED data: these are no market's prices.",
            "The level is frozen: <img src=x>.",
            "The level was corrected. This is revision 1.",
        ]
        first = ["AAA", "75.00%", "9", "907.50", "100.83333"]
        assert browser.texts("tbody tr:first-child td") == first
        assert "does not buy, hold or deliver" in browser.texts("footer")[0]
        assert (browser.errors, browser.requests) == ([], [page.as_uri()])


@pytest.mark.parametrize("prices", ["vendor", None])
def test_files_give_the_value_of_the_very_minute(tmp_path, prices):
    # BTC goes from 30 to 50 at 11:31 on the second day, and to 90 a second later.
    moves = [("01T00:00:00", 30), ("02T11:31:00", 50), ("02T11:31:01", 90)]
    rows = [(f"2021-03-{t}Z", a, p) for t, btc in moves for a, p in (("BTC", btc), ("ETH", 10))]
    dataset = written(
        tmp_path,
        market=["time,asset,price,supply", *(f"{t},{a},{p},100" for t, a, p in rows)],
        quotes=["time,venue,base,quote,bid,ask", *(f"{t},x,{a},USD,{p},{p}" for t, a, p in rows)],
    )

    def confirmed(time):
        overrides = Overrides(date(2021, 3, 1), prices=prices)
        order = Order(Decimal(2), at(time))
        return confirm_from_files(load_rulebook("LYCI"), dataset, overrides, order)[0]

    # 2,131 minutes of a fee of 1.45% a year take 0.0059% of 150, which is 0.009.
    confirmation = confirmed("03-02T11:31:45")
    assert (confirmation.time, str(confirmation.level)) == (at("03-02T11:31"), "149.99")
    assert [str(each.coins) for each in confirmation.positions] == ["4.99967", "4.99967"]
    assert str(confirmed("03-02T11:30:59").level) == "99.99"
    assert str(confirmed("03-01T00:00").level) == "100.00"
    with pytest.raises(InputError, match="starts at 2021-03-01"):
        confirmed("02-28T23:59")
    with pytest.raises(InputError, match="the data ends at"):
        confirmed("03-03T00:00")
