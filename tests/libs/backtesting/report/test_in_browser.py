from dataclasses import replace

import pytest
from msgspec import structs

from tests.libs.backtesting.report import samples
from tests.support.browser import chromium
from truemark.backtesting.report.page import render_report
from truemark.engine.results import Notice, Status

DASH = "\N{EN DASH}"
MARKUP = "</script><!--<img src=x>\"'&amp; {0} {{7*7}}"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    path = tmp_path / "report.html"

    def show(run, **options):
        path.write_text(render_report(run), encoding="utf-8")
        browser.open(path.as_uri(), **options)

    yield show
    assert browser.errors == []
    assert browser.requests == [path.as_uri()]


def test_the_readout_follows_the_mouse_and_the_keys(browser, show, tmp_path):
    show(samples.basket_run(tmp_path))
    readout = "#level .readout :is(time, b)"
    browser.click("#level .plot > svg")
    browser.hover("#level .plot > svg", across=0.3)
    assert browser.texts(readout) == ["2024-01-02", "125.00"]
    browser.call("Input.dispatchKeyEvent", type="keyDown", key="ArrowRight")
    assert browser.texts(readout) == ["2024-01-03", "99.00"]
    browser.hover("h1")
    assert browser.texts(readout) == ["2024-01-04", "108.90"]


def test_paging_through_reviews_and_compositions(browser, show, tmp_path):
    show(samples.basket_run(tmp_path))
    browser.click("#review [data-step='-1']")
    assert browser.texts("#review .label") == ["2024-01-01 12:00"]
    assert browser.texts("#review td:nth-child(-n + 2)") == [
        *("AAA", "in", "BBB", "in", "CCC", "out", "PEG", "out")
    ]
    browser.click("#compositions [data-page='0']")
    assert browser.texts("#composition td") == [
        *("AAA", "50.00%", "50.00%", "0.5", "100"),
        *("BBB", "50.00%", "50.00%", "1", "50"),
    ]


def test_one_assets_trail(browser, show, tmp_path):
    show(samples.basket_run(tmp_path))
    browser.choose("#trail select", "BBB")
    assert browser.texts("#trail td.mark") == ["in", "out"]
    browser.choose("#trail select", "PEG")
    assert browser.texts("#trail td") == [
        *("2024-01-01 12:00", "2024-01-03 12:00", "2", "out", "tagged pegged")
    ]


def test_a_fixings_partitions_and_venues(browser, show, tmp_path):
    show(samples.fixing_run(tmp_path))
    browser.choose("#fixing select", "2024-01-01 16:00")
    assert browser.texts("#fixing .sheet:first-child td") == [
        *("15:00", "2", "4", "100"),
        *(cell for minute in range(5, 55, 5) for cell in (f"15:{minute:02}", "0", "0", DASH)),
        *("15:55", "1", "1", "110"),
    ]
    venues = " ".join(browser.texts("#fixing .sheet:last-child td"))
    assert "gemini 104 1 20.00%" in venues
    assert "kraken 100 4 80.00%" in venues
    browser.click("#fixing [data-step='1']")
    assert browser.texts("#fixing .summary") == ["USD 105.00 · carried"]
    assert browser.texts("#fixing td") == []


def test_without_script_on_a_phone(browser, show, tmp_path):
    show(samples.basket_run(tmp_path, {"AAA": [1, 10], "BBB": [1, 10]}), width=360, script=False)
    assert browser.evaluate("document.documentElement.scrollWidth") == 360
    assert browser.texts("#review td:first-child") == ["AAA", "BBB"]
    assert browser.texts("select") == []
    assert browser.texts("#level .values text") == ["0", "200", "400", "600", "800", "1,000"]
    browser.click("[for=scale-2]")
    assert browser.texts("#level .values text") == ["100", "200", "500", "1,000"]


def test_users_text_stays_text(browser, show, tmp_path):
    def each(items, **fields):
        return [structs.replace(item, **fields) for item in items]

    run = samples.basket_run(tmp_path)
    level, composition, review = run.levels[0], run.compositions[0], run.reviews[0]
    holdings = each(level.holdings[:1], asset=MARKUP, stale=True)
    members = each(composition.constituents[:1], asset=MARKUP)
    verdicts = each(review.verdicts[:1], asset=MARKUP, reason=MARKUP)
    files = [replace(run.files[0], path=f"{MARKUP}\udcff")]
    show(
        replace(
            run,
            rulebook=structs.replace(run.rulebook, name=MARKUP),
            files=files,
            file_notes=[MARKUP],
            levels=each(run.levels, holdings=holdings, status=Status.STALE, note=MARKUP),
            compositions=each(run.compositions, constituents=members, reason=MARKUP),
            reviews=each(run.reviews, verdicts=verdicts, flags=[MARKUP], untested=[MARKUP]),
            notices=[Notice("PAIR", level.time, MARKUP)],
        )
    )
    browser.click("#review [data-step='-1']")
    browser.choose("#trail select", MARKUP)
    assert browser.evaluate("document.images.length") == 0
    for place in (
        *("h1", "#weights .readout", "#composition td", "#composition .summary", "#review td"),
        *("#review li", "#trail td.prose", "#untested td", "#flags td", "#gaps td.prose"),
        *("#gaps li", "#files td"),
    ):
        assert MARKUP in browser.texts(place)[0], place
