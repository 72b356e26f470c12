"""Levels on real data, against a separate implementation of the methodologies."""

import csv
import gzip
from collections import defaultdict
from fractions import Fraction

import pytest

from tests.support.datasets import options, real
from tests.support.logs import at, cents
from tests.support.shared import real_data
from truemark.backtesting.run import run_backtest
from truemark.engine.instants import DAY, MINUTE, rfc3339
from truemark.rulebooks import load_rulebook


def on_daily(ticker, start, end, *more):
    return run_backtest(
        load_rulebook(ticker), real("daily", *more), options(start, end, prices="vendor")
    )


def closes(run, days):
    found = {rfc3339(level.time)[:10]: str(level.level) for level in run.levels}
    return {day: found[day] for day in days}


@pytest.mark.parametrize(
    ("ticker", "expected"),
    [
        ("BRP-USD", {"2018-01-15": "14200.45", "2018-01-17": "10679.70"}),
        ("BRP-EUR", {"2018-01-17": "7997.20"}),
    ],
)
def test_fixings(ticker, expected):
    run = run_backtest(load_rulebook(ticker), real("trades-2018-01"), options(venues="all"))
    assert closes(run, expected) == expected


@pytest.mark.parametrize(
    ("ticker", "start", "expected"),
    [
        ("HODL5", "2018-09-28", {"2018-10-31": "87.87", "2019-06-28": "126.96"}),
        ("BL10M-U", "2021-01-15", {"2021-12-31": "156.69"}),
        ("BL5E-S", "2021-01-15", {"2021-12-31": "247.21"}),
        ("LYCI", "2021-01-01", {"2021-12-31": "232.52"}),
    ],
)
def test_baskets(ticker, start, expected):
    assert closes(on_daily(ticker, start, max(expected)), expected) == expected


def test_bestkryp_and_the_rebalance_dates_that_lixx_published():
    run = on_daily("BESTKRYP", None, "2025-11-20")
    expected = {"2023-05-22": "123.75", "2023-05-23": "124.04", "2023-12-29": "219.30"}
    assert closes(run, expected) == expected
    days = [rfc3339(composition.time)[:10] for composition in run.compositions[-4:]]
    assert days == ["2024-05-23", "2024-11-20", "2025-05-21", "2025-11-20"]


def rows_of_may_2022():
    """By time, and straight from the files."""
    rows = defaultdict(list)
    for name in ("daily/market.csv.gz", "hourly/market-hourly.csv.gz"):
        with gzip.open(real_data(name), "rt") as file:
            lines = [next(file), *(line for line in file if line.startswith("2022-05"))]
        for row in csv.DictReader(lines):
            rows[at(row["time"])].append(row)
    return rows


def lyci_by_the_minute(start, end):
    """Each close with the members that follow it. Every asset has daily rows in that month."""
    with real_data("daily/tags.csv").open() as file:
        barred = {
            r["asset"] for r in csv.DictReader(file) if r["tag"] in ("stablecoin", "security")
        }
    rows, price, supply = rows_of_may_2022(), {}, {}
    level, weights, members = Fraction(100), {}, []
    for minute in range(start, end + 1, MINUTE):
        before, growth = dict(price), 1
        for row in rows.get(minute, ()):
            for column, table in (("price", price), ("supply", supply)):
                if row.get(column):
                    table[row["asset"]] = Fraction(row[column])
        if weights:
            if minute in rows:
                growth = sum(w * price[asset] / before[asset] for asset, w in weights.items())
            level = round(level * (growth - Fraction("0.0145") / 525_600), 50)
        if minute in rows:
            caps = {asset: price[asset] * supply[asset] for asset in supply.keys() - barred}
            if minute % DAY == 0:
                members = sorted(caps, key=lambda asset: (-caps[asset], asset))[:25]
                yield level, set(members)
            whole = sum(caps[asset] for asset in members)
            weights = {asset: caps[asset] / whole for asset in members}


def test_lyci_through_luncs_collapse():
    run = on_daily("LYCI", "2022-05-08", "2022-05-16", "hourly")
    expected = list(lyci_by_the_minute(at("2022-05-08"), at("2022-05-16")))
    for close, composition, (level, members) in zip(
        run.levels, run.compositions, expected, strict=True
    ):
        assert (close.level, close.status) == (cents(level), "ok")
        assert abs(Fraction(close.unrounded) - level) < 1e-30
        assert {member.asset for member in composition.constituents} == members
    assert ["LUNC" in members for _, members in (expected[0], expected[-1])] == [True, False]
