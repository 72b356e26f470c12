"""The site in Chromium, under its own Content-Security-Policy."""

import pytest

from tests.services.publication.web.harness import (
    ANNOUNCEMENT,
    MARKUP,
    SECOND_CLOSE,
    START,
    serving,
)
from tests.support.browser import chromium
from tests.support.stack import eventually
from truemark.record import tables
from truemark.record.bulletins import BulletinKind, bulletin_row

TABS = ("levels", "members", "methodology", "venues", "whitelist", "calendar", "notices", "files")
PAGES = (
    *("/", "/notices", "/verify", "/checkpoints", "/indices/MONTH", "/indices/MONTH/levels/latest"),
    *(f"/indices/MONTH/{tab}" for tab in TABS),
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as tab:
        yield tab


def test_markup_stays_text_and_every_page_fits_a_phone_with_no_other_host(browser, make_record):
    record = make_record(first=MARKUP, name=MARKUP).advance(ANNOUNCEMENT)
    notice = bulletin_row(
        "MONTH", BulletinKind.METHODOLOGY, START, f"</h3>{MARKUP}", f"<b>{MARKUP}"
    )
    with record.database.writing() as connection:
        connection.execute(tables.bulletins.insert(), notice)
    with serving(record.database, site_name=f"</title>{MARKUP}") as site:
        for path in PAGES:
            browser.open(site.url + path, width=360)
            assert browser.errors == [], path
            assert all(url.startswith((site.url, "data:")) for url in browser.requests), path
            assert browser.evaluate("[document.images.length, window.hacked]") == [0, None], path
            assert browser.evaluate("document.documentElement.scrollWidth") == 360, path
            assert browser.evaluate("document.title").endswith(f"</title>{MARKUP}")
            assert "not that administrator's official" in browser.texts("footer")[0]
        browser.open(f"{site.url}/indices/MONTH/members")
        assert browser.texts("h1") == [MARKUP]
        assert browser.texts("#members b") == [MARKUP, "BETA"]
        assert browser.texts("#targets b") == [MARKUP, "NEWCOMER"]
        browser.open(f"{site.url}/indices/MONTH/notices")
        assert f"</h3>{MARKUP}" in browser.texts(".notice h3")
        assert f"<b>{MARKUP}" in browser.texts(".notice h3 + p")
        browser.open(f"{site.url}/indices/{MARKUP}")
        assert MARKUP in browser.texts("#error")[0]


def test_the_policy_stops_a_script_that_is_not_the_sites_own(browser, site):
    browser.open(site.url)
    script = "Object.assign(document.createElement('script'), {text: 'window.hacked = 1'})"
    browser.evaluate(f"document.body.append({script})")
    assert browser.evaluate("window.hacked") is None


def test_a_level_and_its_chart_update_in_place_and_a_lost_connection_shows(browser, record):
    with serving(record.advance(START).database) as site:
        browser.open(f"{site.url}/indices/MONTH")
        assert browser.texts(".level") == ["100.00"]
        browser.evaluate("window.samePage = true")
        record.advance(SECOND_CLOSE)
        eventually(lambda: browser.texts(".readout b") == ["115.00"], "the chart")
        assert browser.texts("[data-live]") == ["115.00", "+15.00%", "ok", "2024-01-23 16:00:00"]
        browser.hover(".plot > svg", across=0.01)
        eventually(lambda: browser.texts(".readout b") == ["100.00"], "the read-out")
        assert browser.evaluate("window.samePage")
        assert (browser.errors, browser.texts("#offline")) == ([], [])
    browser.evaluate("poll()")
    assert "connection is lost" in browser.texts("#offline")[0]


def test_a_visitor_clicks_from_the_board_to_a_levels_workings(browser, record, site):
    record.advance(SECOND_CLOSE)
    browser.open(site.url)
    browser.follow('[data-quote="MONTH"] .prose a')
    browser.follow('.ranges a[href$="1d"]')
    assert browser.texts(".ranges [aria-current]") == ["1D"]
    assert browser.texts("#members td.figure") == ["75.00%", "25.00%"]
    browser.follow("#levels a")
    terms = dict(zip(browser.texts("dt"), browser.texts("dd"), strict=True))
    # 12 × 300 + 10 × 100, over the divisor that made 4000 a level of 100.
    assert (terms["Value of the members"], terms["Divisor"]) == ("4600 USD", "40")
    assert terms["Close"] == "115.00 USD"
    assert browser.evaluate("document.getElementById('evidence').pathname") == (
        "/api/v1/indices/MONTH/levels/2024-01-23T16:00:00Z/evidence"
    )
    browser.follow('.masthead a[href="/verify"]')
    assert (
        browser.texts("#keys code") == [terms["Public key"]] == [record.keyring.first().public_key]
    )


def test_without_scripts_the_figures_and_the_chart_are_there(browser, record, site):
    record.advance(SECOND_CLOSE)
    browser.open(f"{site.url}/indices/MONTH", script=False)
    assert browser.texts(".level, .readout b") == ["115.00", "115.00"]
