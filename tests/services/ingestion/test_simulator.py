from tests.support.logs import at, book
from truemark.assets import builtin_assets
from truemark.engine.inputs import Quotes, Trades
from truemark.engine.instants import MINUTE, SECOND, Span
from truemark.engine.plan import Plan
from truemark_ingestion.simulator.activity import ActiveTimes
from truemark_ingestion.simulator.market import LISTINGS, SimulatedMarket

NOON = at("2026-03-02 12:00")


def present(seed, after, until):
    activity = ActiveTimes(SimulatedMarket(seed), [Plan(book("BRP-EUR", "2026-03-01"))])
    return list(activity.present(Span(after, until)))


def test_the_seed_alone_decides_the_market_wherever_a_run_is_cut():
    cut, end = NOON + 7 * SECOND, NOON + 20 * SECOND
    assert present(1, NOON, end) == present(1, NOON, cut) + present(1, cut, end)
    assert present(1, NOON, end) != present(2, NOON, end)


def test_a_minute_has_trades_and_uncrossed_quotes_for_forty_registered_assets():
    records = present(1, NOON, NOON + MINUTE)
    trades = [each for each in records if isinstance(each, Trades)]
    assert {each.base for each in trades} == {each.asset for each in LISTINGS}
    assert (
        len({each.asset for each in LISTINGS} & {each.id for each in builtin_assets().assets}) == 40
    )
    assert {each.base for each in trades if each.quote == "EUR"} == {"BTC"}
    assert all(NOON <= each.times[0] < NOON + MINUTE and each.sizes[0] > 0 for each in trades)
    assert all(each.bids[0] < each.asks[0] for each in records if isinstance(each, Quotes))
