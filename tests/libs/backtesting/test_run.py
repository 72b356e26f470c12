"""A backtest from files to levels, with its notes, and one that cannot start."""

import pytest

from tests.support.baskets import small
from tests.support.datasets import options, written
from truemark.backtesting.run import run_backtest
from truemark.errors import InputError
from truemark.rulebooks import load_rulebook

MARKET = [
    "time,asset,price,supply",
    "2024-01-15T00:00:00Z,AAA,10,6",
    "2024-01-15T00:00:00Z,BBB,5,8",
    "2024-01-15T12:00:30Z,AAA,20,",
    "2024-01-16T00:00:00Z,BBB,10,",
]


def test_ticks_add_levels_and_leave_the_closes(tmp_path):
    dataset = written(tmp_path, market=MARKET)
    closes = run_backtest(small("LYCI"), dataset, options()).levels
    done = []
    run = run_backtest(small("LYCI"), dataset, options(), ticks=True, progress=done.append)
    assert [close.level for close in closes] == [100, 200]
    assert [tick.level for tick in run.levels] == [100] * 721 + [160] * 719 + [200]
    assert (done == sorted(done), done[-1]) == (True, 1)


def test_events_come_from_a_file_and_what_failed_is_noted(tmp_path):
    events = [
        "time,event,asset",
        "2024-01-15T13:00:00Z,deletion,BBB",
        "2024-01-15T14:00:00Z,deletion,AAA",
    ]
    run = run_backtest(small("LYCI"), written(tmp_path, market=MARKET, events=events), options())
    assert run.levels[-1].level == 160
    assert "2024-01-15T14:00:00Z: AAA was not deleted: it is the only member" in run.notes()


def test_untested_criteria_are_counted_by_review(tmp_path):
    dataset = written(tmp_path, market=MARKET, tags=["asset,tag,from,until", "AAA,other,,"])
    run = run_backtest(load_rulebook("LYCI"), dataset, options("2024-01-15", prices="vendor"))
    assert run.untested() == {"require_tags: lyci_whitelist": 2}


def test_a_start_on_a_closed_day_is_a_close(tmp_path):
    rows = [MARKET[0], "2024-01-13T00:00:00Z,AAA,10,6", "2024-01-15T13:00:00Z,AAA,11,6"]
    run = run_backtest(small("BESTKRYP"), written(tmp_path, market=rows), options("2024-01-13"))
    assert [(level.level, level.is_close) for level in run.levels] == [(100, True), (110, True)]


def test_a_basket_that_cannot_start_is_refused_with_the_cause(tmp_path):
    dataset = written(tmp_path, market=[line.rpartition(",")[0] for line in MARKET])
    with pytest.raises(
        InputError, match=r"cannot start at 2024-01-15T00:00:00Z.*no supply.* \(2\)"
    ):
        run_backtest(small("LYCI"), dataset, options())
