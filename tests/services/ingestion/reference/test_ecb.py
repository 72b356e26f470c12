from datetime import date, timedelta
from decimal import Decimal

import pytest

from tests.services.ingestion.reference.harness import NOW, Clock, at, polled_again, running, until
from tests.support.shared import real_data
from tests.support.vendors import FakeEcb, Reply
from truemark.engine.instants import DAY
from truemark_ingestion.live.source import SourceState


@pytest.fixture
def ecb():
    with FakeEcb(Clock()) as server:
        server.rates[date(2026, 3, 3)] = {"USD": "1.0850", "SEK": "11.2", "JPY": "160"}
        yield server


def fetching(ecb, currencies=("EUR", "SEK"), **arguments):
    return running(ecb, currencies=currencies, clock=ecb.clock, **arguments)


async def test_a_rate_applies_from_four_in_frankfurt_winter_and_summer(ecb):
    ecb.clock.now = at("2026-03-31T09:00")
    ecb.rates = {date(2026, 3, 27): {"USD": "1.1"}, date(2026, 3, 30): {"USD": "1.2"}}
    async with fetching(ecb, since=at("2026-03-29T00:00")) as run:
        await polled_again(ecb)
    assert run.rates("EUR", "USD", "ecb") == [
        (at("2026-03-27T15:00"), Decimal("1.1")),
        (at("2026-03-30T14:00"), Decimal("1.2")),
    ]


@pytest.mark.parametrize(("days", "file"), [(30, "hist-90d"), (100, "hist")])
async def test_history_reaches_the_rate_in_force_at_its_start(ecb, days, file):
    ecb.rates = {date(2026, 3, 4) - timedelta(n): {"USD": n} for n in range(1, 400)}
    async with fetching(ecb, since=NOW - days * DAY) as run:
        await run.loaded()
        await polled_again(ecb)
    rates = [rate for _, rate in run.rates("EUR", "USD", "ecb")]
    assert rates[-days - 1 :] == list(range(days + 1, 0, -1))
    assert len(rates) < days + 10
    paths = [request.path for request in ecb.requests]
    assert paths[:2] == [f"/eurofxref-{file}.xml", "/eurofxref-daily.xml"]


async def test_rates_published_early_are_recorded_once_when_due(ecb):
    ecb.rates[date(2026, 3, 4)] = {"USD": "1.09", "SEK": "11.3"}
    async with fetching(ecb) as run:
        await polled_again(ecb)
        assert len(run.rates("EUR", "SEK", "ecb")) == 1
        ecb.clock.now = at("2026-03-04T15:00")
        await polled_again(ecb)
    assert run.rates("EUR", "SEK", "ecb")[1:] == [(at("2026-03-04T15:00"), Decimal("11.3"))]
    assert {record.quote for record in run.records} == {"USD", "SEK"}
    assert run.aside == []


async def test_days_missed_in_an_outage_are_fetched(ecb):
    async with fetching(ecb) as run:
        await run.loaded()
        ecb.always[".xml"] = Reply(b"", 503)
        await until(lambda: run.health().state == SourceState.DOWN)
        ecb.clock.now += 3 * DAY
        ecb.rates |= {date(2026, 3, day): {"USD": day} for day in (4, 5, 6)}
        await polled_again(ecb)
        ecb.always.clear()
        await until(lambda: run.health().state == SourceState.HEALTHY)
    assert [rate for _, rate in run.rates("EUR", "USD", "ecb")][1:] == [4, 5, 6]
    assert run.health("EUR/SEK").state == SourceState.STALE


async def test_bad_rates_cost_no_other(ecb):
    days = {
        "2026-03-09": {"USD": "1.3"},
        "yesterday": {"USD": "1.4"},
        "2026-03-03": {"USD": "1.1", "SEK": "N/A"},
        "2026-03-02": {"USD": "0", "SEK": "11"},
    }
    ecb.once[".xml"] = [Reply(ecb.document(days))]
    async with fetching(ecb, ["SEK", "XYZ"], settings={"TRUEMARK_ECB_INTERVAL": "3600"}) as run:
        await run.loaded()
    assert run.rates("EUR", "USD", "ecb") == [(at("2026-03-03T15:00"), Decimal("1.1"))]
    assert run.rates("EUR", "SEK", "ecb") == [(at("2026-03-02T15:00"), 11)]
    assert [one.reason for one in run.aside] == ["future", "malformed", "malformed", "non_positive"]
    assert run.health("EUR/XYZ").state == SourceState.UNLISTED


@pytest.mark.parametrize("body", [b"", b"<html>Closed</html>", b"<Cube><Cube time="])
async def test_an_unreadable_file_is_set_aside_and_fetched_again(ecb, body):
    ecb.once[".xml"] = [Reply(body)]
    async with fetching(ecb) as run:
        await run.loaded()
    assert [(aside.reason, aside.raw) for aside in run.aside] == [("malformed", body)]
    assert run.rates("EUR", "SEK", "ecb") == [(at("2026-03-03T15:00"), Decimal("11.2"))]


async def test_the_recorded_file_and_its_going_stale(ecb):
    ecb.clock.now = at("2025-05-10T00:00")
    ecb.always[".xml"] = Reply(real_data("layouts/eurofxref-daily.xml").read_bytes())
    async with fetching(ecb, ["GBP"], since=ecb.clock.now) as run:
        await run.loaded()
    assert run.rates("EUR", "USD", "ecb") == [(at("2025-05-09T14:00"), Decimal("1.1252"))]
    assert run.rates("EUR", "GBP", "ecb") == [(at("2025-05-09T14:00"), Decimal("0.8477"))]
    assert run.health().state == SourceState.HEALTHY
    ecb.clock.now += 7 * DAY
    assert run.health().state == SourceState.STALE
