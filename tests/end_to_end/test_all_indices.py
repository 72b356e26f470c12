"""The services and a backtest agree on all 19 indices, through a kill and a change of replicas."""

import signal
from io import StringIO

import pytest

from tests.support.datasets import options
from tests.support.market_files import END, OPTIONS, START, write_market_files
from tests.support.stack import eventually, running
from truemark.backtesting.run import run_backtest
from truemark.engine.results import Composition, Level
from truemark.outputs import write_levels
from truemark.readers.reader import read_dataset
from truemark.record.catalog import EVERY_SUBSCRIBER, Catalog
from truemark.record.database import Database
from truemark.rulebooks import builtin_tickers, load_rulebook
from truemark.stack.home import Home
from truemark.wire.mapping import from_message

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_market_files(tmp_path_factory.mktemp("all") / "data")


@pytest.fixture(scope="module")
def stack(files):
    home, environ = files.parent / "home", {"TRUEMARK_SNAPSHOT_EVERY": "1"}
    with running(home, "--replay", files, *OPTIONS, environ=environ) as first:
        eventually(lambda: first.metric("selection", "truemark_log_position"), "a first snapshot")
        first.stop(signal.SIGKILL)
    scale = ("--scale", "pricing=2", "--scale", "selection=2", "--scale", "calculation=3")
    with running(
        home, "--replay", files, *OPTIONS, *scale, environ=environ, until="replay complete"
    ) as second:
        yield second


@pytest.fixture(scope="module")
def dataset(files):
    return read_dataset([files])


@pytest.mark.parametrize("ticker", builtin_tickers())
def test_levels_workings_and_compositions_are_the_same(stack, dataset, ticker):
    run = run_backtest(load_rulebook(ticker), dataset, options(START, END, venues="all"))
    catalog = Catalog(Database(Home(stack.home).database_url), EVERY_SUBSCRIBER)
    levels = catalog.history(ticker, limit=100, workings=True)
    compositions = catalog.compositions(ticker, limit=100)
    assert [from_message(level, Level) for level in levels] == run.levels
    assert [from_message(each, Composition) for each in reversed(compositions)] == run.compositions
    # 29 days, of which 21 are business days. Each basket has a start, a deletion and a rebalance.
    assert len(run.levels) == (21 if ticker == "BESTKRYP" else 29)
    assert len({level.level for level in run.levels}) > 15
    assert run.rulebook.is_fixing or len(run.compositions) >= 3


def test_the_command_prints_the_rows_of_levels_csv(stack, dataset):
    run = run_backtest(load_rulebook("BESTKRYP"), dataset, options(START, END))
    write_levels(expected := StringIO(), run.levels)
    assert stack.levels("bestkryp") == expected.getvalue()
    assert "2025-11-13T13:00:00Z,BESTKRYP,,unavailable\n" in expected.getvalue()
    assert stack.levels("BESTKRYP", "--start", "2025-11-13", "--end", "2025-11-14").count("\n") == 3


def test_the_second_run_went_on_from_a_snapshot(stack):
    starts = [line for line in stack.logs("selection").splitlines() if "reading the log" in line]
    assert '"after": 0}' in starts[0]
    assert '"after": 0}' not in starts[-1]
