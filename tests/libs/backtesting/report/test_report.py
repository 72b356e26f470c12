import json
import re
from dataclasses import replace
from datetime import date
from decimal import ROUND_DOWN, Decimal, localcontext

import pytest
from msgspec import structs

from tests.libs.backtesting.report import samples
from tests.libs.backtesting.report.samples import closes, headlines, section, tables, text
from truemark.backtesting.report.page import render_report
from truemark.engine.instants import DAY, MINUTE
from truemark.engine.results import Notice, Status, Verdict

DASH = "\N{EN DASH}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return samples.basket_run(tmp_path_factory.mktemp("basket"))


@pytest.fixture(scope="module")
def page(run):
    return render_report(run)


def with_levels(run, levels):
    return render_report(replace(run, levels=levels, compositions=[], reviews=[]))


def readout(html, name):
    return json.loads(re.search('"application/json">(.*?)</script>', section(html, name))[1])


def test_headline_figures(page):
    # The returns are 0.25, −0.208 and 0.1. Their squares sum to 0.115764 and they to 0.142, so
    # the variance is (0.115764 − 0.142² / 3) / 2 = 0.0545213, and √(365 × that) = 4.46097.
    assert headlines(page) == {
        "First level": ("100.00", "2024-01-01"),
        "Last level": ("108.90", "2024-01-04"),
        "Return": ("+8.90%", "over the whole run"),
        "Volatility": ("446.10%", "annualised"),
        "Worst drawdown": ("−20.80%", "at 2024-01-03"),
    }


def test_the_callers_decimal_context_changes_nothing(run, page):
    with localcontext(prec=2, rounding=ROUND_DOWN):
        assert render_report(run) == page


def test_weights_drift_between_rebalances(page):
    # On the 4th: 49.5 and 59.4 of 108.9.
    assert readout(page, "weights")["texts"] == [
        ["50.00%", "60.00%", "50.00%", "45.45%"],
        [DASH, DASH, "50.00%", "54.55%"],
        ["50.00%", "40.00%", DASH, DASH],
    ]
    assert f"AAA 45.45% CCC 54.55% BBB {DASH}" in text(section(page, "weights"))


def test_compositions_and_their_cost(page):
    changes, last = tables(page, "compositions")
    assert [row[:1] + row[2:] for row in changes] == [
        ["2024-01-03 12:00", "CCC", "BBB", "50.00%", "1.0000"],
        ["2024-01-01 12:00", "AAA, BBB", DASH, "0.00%", "0.0000"],
    ]
    assert last == [
        ["AAA", "50.00%", "50.00%", "0.309375", "160"],
        ["CCC", "50.00%", "50.00%", "1.98", "25"],
    ]
    assert tables(page, "costs") == [[["2024", "2", "50.00%", "1.0000", "0.0000", "1.0000"]]]


def test_a_long_history_lists_only_the_changes_of_members(run):
    first, second = run.compositions
    page = render_report(replace(run, compositions=[first] * 150 + [second] * 150))
    assert re.findall(r'data-page="(\d+)"', page) == ["150", "0"]
    assert len(readout(page, "compositions")["pages"]) == 300


def test_running_fees_are_summed_by_year(run):
    fees = ("0.5", "0.25", "0.00005")
    levels = closes([100] * 3, date(2023, 12, 30))
    levels = [structs.replace(a, fee=Decimal(b)) for a, b in zip(levels, fees, strict=True)]
    assert tables(render_report(replace(run, levels=levels)), "costs")[0] == [
        ["2023", "0", "0.00%", "0.0000", "0.7500", "0.7500"],
        ["2024", "2", "50.00%", "1.0000", "0.0001", "1.0001"],
        ["Whole run", "2", "50.00%", "1.0000", "0.7501", "1.7501"],
    ]


@pytest.mark.parametrize(
    ("first", "head", "last"),
    [(10**9, "Ranked cap, USD m", "2,000"), (10**9 - 1, "Ranked cap, USD", "2,000,000,000")],
)
def test_the_first_review_that_ranks_sets_the_unit_of_market_caps(run, first, head, last):
    verdicts = [Verdict("A", False, "no price")]
    verdicts += (Verdict("A", True, "top", 1, Decimal(cap)) for cap in (first, 2 * 10**9))
    reviews = [structs.replace(run.reviews[0], verdicts=[each]) for each in verdicts]
    page = render_report(replace(run, reviews=reviews))
    assert f">{head}</th>" in page
    assert tables(page, "reviews")[-1][0][4] == last


def test_a_review_says_why_each_asset_is_in_or_out(page):
    assert tables(page, "reviews")[-1] == [
        ["AAA", "in", "in the top 2", "1", "160,000", "50.00%"],
        ["CCC", "in", "in the top 2", "2", "25,000", "50.00%"],
        ["BBB", "out", "eligible, but the basket is full", "3", "20,000", DASH],
        ["PEG", "out", "tagged pegged", DASH, DASH, DASH],
    ]


def test_untested_criteria_files_rules_and_disclaimer(page):
    assert tables(page, "untested") == [
        [["A required tag", "require_tags: listed", "2", "2024-01-01", "2024-01-03"]]
    ]
    files = [(row[0].rpartition("/")[2], row[3]) for row in tables(page, "files")[0]]
    assert files == [("market.csv", "16"), ("tags.csv", "1")]
    assert "a fee of 1% on trades" in text(section(page, "rules"))
    assert "not any administrator's official values" in text(page)


def test_a_stale_stretch_names_its_asset(tmp_path):
    # A vendor's price is stale after 26 hours: the second close without one.
    prices = {"AAA": [100] * 6, "BBB": [50, 50, None, None, None, 50]}
    page = render_report(samples.basket_run(tmp_path, prices))
    assert tables(page, "gaps") == [
        [["2024-01-04 12:00", "2024-01-05 12:00", "stale", "2", "no fresh price for BBB"]],
        [["BBB", "2", "2024-01-04", "2024-01-05"]],
    ]
    assert "Data gaps touch 2 of 6 levels" in text(page)


def test_flags_are_counted_and_a_notice_is_shown_once(tmp_path):
    run = samples.basket_run(tmp_path, {"AAA": [100] * 3})
    run.notices = [Notice("PAIR", run.levels[1].time, "a fork was ignored")]
    page = render_report(run)
    flags, notices = tables(page, "flags")
    assert ["short basket: 1 of 2 members", "review", "2", "2024-01-01", "2024-01-03"] in flags
    assert notices == [["2024-01-02 12:00", "a fork was ignored"]]
    assert page.count("a fork was ignored") == 1


def test_returns_by_month_and_drawdowns(run):
    # 100 until the year's end, 80 in January, and 120 on the first of February.
    page = with_levels(run, closes([100] * 2 + [80] * 31 + [120, 90], date(2023, 12, 30)))
    december, later = tables(page, "level")[0]
    assert december == ["2023", "+0.0%", *[""] * 11, "+0.0%"]
    assert later == ["2024", "−10.0%", "−20.0%", "+12.5%", *[""] * 10]
    assert tables(page, "drawdown")[0] == [
        ["2024-02-01", "2024-02-02", "not yet", "−25.00%", "120.00", "90.00", "1"],
        ["2023-12-31", "2024-01-01", "2024-02-01", "−20.00%", "100.00", "80.00", "32"],
    ]


def test_a_return_is_compounded_to_a_year(run):
    page = with_levels(run, closes([100, 90, 121], every=365 * DAY))
    assert headlines(page)["Return"] == ("+21.00%", "+10.00% a year")


def test_business_days_have_252_closes_and_no_return_spans_a_gap(run):
    schedule = structs.replace(run.rulebook.schedule, days="business")
    run = replace(run, rulebook=structs.replace(run.rulebook, schedule=schedule))
    # +10% and −10% have a variance of 0.02, and √(0.02 × 252) = 2.24499.
    page = with_levels(run, closes([100, 110, None, 500, 450]))
    assert headlines(page)["Volatility"][0] == "224.50%"


@pytest.mark.parametrize(
    ("values", "gain", "fall"),
    [
        ([100], "+0.00%", "0.00%"),
        ([0, 0, 0], DASH, "0.00%"),
        ([100, 0], "−100.00%", "−100.00%"),
        ([100, -50], "−150.00%", "−150.00%"),
        ([None, "0.000000012345", "0.00000006"], "+386.03%", "0.00%"),
    ],
)
def test_runs_with_little_to_measure(run, values, gain, fall):
    figures = headlines(with_levels(run, closes(values)))
    shown = [figures[name][0] for name in ("Return", "Volatility", "Worst drawdown")]
    assert shown == [gain, DASH, fall]


@pytest.mark.parametrize("count", [0, 3])
def test_no_level_at_all(run, count):
    page = render_report(replace(run, levels=closes([None] * count), compositions=[]))
    assert "No level could be calculated" in text(page)
    assert "<svg" not in page
    expected = [[["2024-01-01 00:00", "2024-01-03 00:00", "unavailable", "3", ""]]]
    assert tables(page, "gaps") == (expected if count else [])


def test_many_ticks_are_thinned_but_keep_their_extremes(run):
    values = [100 + n % 7 for n in range(50_000)]
    values[12_345], values[33_333] = 250, 25
    levels = closes(values, every=MINUTE)
    for n in range(1, 50_000, 10):
        levels[n] = structs.replace(levels[n], status=Status.STALE)
    page = with_levels(run, levels)
    assert len(page) < 800_000
    assert {"250.00", "25.00"} <= set(readout(page, "level")["texts"][0])
    # 33,333 minutes are 23 days, 3 hours and 33 minutes.
    assert headlines(page)["Worst drawdown"] == ("−90.00%", "at 2024-01-24 03:33")
    assert "−90.00%" in readout(page, "drawdown")["texts"][0]
    assert "the 500 longest of 5,000 gaps" in text(page)


def test_a_fixing_shows_its_days_in_place_of_weights(tmp_path):
    page = render_report(samples.fixing_run(tmp_path))
    assert [row[:6] for row in tables(page, "fixings")[0]] == [
        ["2024-01-03", "ok", "126.00", "+20.00%", "1", "1 of 12"],
        ["2024-01-02", "carried", "105.00", "+0.00%", DASH, DASH],
        ["2024-01-01", "ok", "105.00", DASH, "3", "2 of 12"],
    ]
    assert 'id="weights"' not in page
    assert 'id="reviews"' not in page
    assert re.search(r"left out 1 rows? with a price or size that is not positive", text(page))
