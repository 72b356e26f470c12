"""A correction carries the trades that it removes or moves as the log has them."""

import pytest
from msgspec.structs import replace

from tests.libs.audit.books import messages
from tests.support import logs
from tests.support.baskets import day
from truemark.archive.search import LogSearch
from truemark.archive.segments import Archive
from truemark.archive.store import FolderStore
from truemark.audit.restatements import decisions_at
from truemark.engine.instants import SECOND
from truemark.engine.log import Corrections, Restatement
from truemark.errors import InputError
from truemark_oversight.corrections.logged_trades import with_logged_trades


def trade(date, trade_id="", price=10, venue="kraken", later=0):
    return logs.trade(day(date, "12:00") + later, price, 1, venue, trade_id)


def named(trade_id, venue="kraken"):
    return logs.trade(0, 0, 0, venue, trade_id)


def markets(batches):
    return [each for batch in batches for each in batch.markets]


@pytest.fixture
def resolve(tmp_path):
    """Each day has the ids DD1 and DD3. The 12th also has two identical trades without an id."""

    def resolve(removed=(), trades=(), earlier=None):
        bodies = []
        for date in range(10, 20):
            bodies += [trade(date, f"{date}1"), trade(date, f"{date}3", 11)]
            bodies += [trade(date, price=12)] * 2 * (date == 12)
            bodies.append(logs.clock(day(date + 1)))
        bodies += [Restatement("", 0, 0, 0, earlier, len(bodies) + 1)] if earlier else []
        log = LogSearch(Archive(FolderStore(tmp_path)), 0, messages(logs.entries(bodies)))
        decided, back, resolve.read = decisions_at(log, None), log.messages_back, []

        def noted(until, kinds, after):
            for message in back(until, kinds, after):
                resolve.read += [message] * ("trades" in kinds)
                yield message

        log.messages_back = noted
        fixes = Corrections(removed=markets(removed), trades=markets(trades))
        found = with_logged_trades(fixes, log, decided)
        assert replace(found, removed=fixes.removed) == fixes
        return found.removed

    return resolve


@pytest.mark.parametrize(
    "given", [[named("133")], [trade(18, "133", 99)], [trade(13, price=11)], [named("133")] * 2]
)
def test_a_removal_gets_the_logged_trade(resolve, given):
    assert resolve(given) == trade(13, "133", 11).markets


def test_as_many_identical_trades_can_be_removed_as_the_log_holds(resolve):
    once = trade(12, price=12)
    assert resolve([once] * 2)[0].times == [day(12, "12:00")] * 2
    with pytest.raises(InputError, match="no kraken BTC/USD trade of 1 at 12 at 2024-01-12T12:00"):
        resolve([once] * 3)
    with pytest.raises(InputError, match="or a correction has removed it"):
        resolve([once] * 2, earlier=Corrections(removed=once.markets))


@pytest.mark.parametrize("given", [named("132"), named("133", "gemini"), trade(13, price=12)])
def test_a_trade_that_the_log_lacks_is_refused(resolve, given):
    with pytest.raises(InputError, match="the log holds no"):
        resolve([given])


def test_the_log_counts_as_earlier_corrections_left_it(resolve):
    moved = trade(15, "133", 7).markets
    earlier = Corrections(trades=moved, removed=markets([trade(13, "133", 11), trade(14, "141")]))
    assert resolve([named("133")], earlier=earlier) == moved
    with pytest.raises(InputError, match="no kraken BTC/USD trade with the id '141'"):
        resolve([named("141")], earlier=earlier)


@pytest.mark.parametrize(
    "moved", [trade(18, "133"), trade(11, "133"), trade(13, "133", later=31 * SECOND)]
)
def test_the_original_of_a_trade_that_moves_in_time_is_removed(resolve, moved):
    assert resolve(trades=[moved]) == trade(13, "133", 11).markets


@pytest.mark.parametrize("given", [trade(13, "133", later=30 * SECOND), trade(13, "132")])
def test_a_plain_replacement_or_a_missed_trade_reads_only_its_own_day(resolve, given):
    assert resolve(trades=[given]) == []
    assert 0 < len(resolve.read) <= 2
