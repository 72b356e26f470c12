"""Each venue's last trade, weighted by its 24-hour volume times a factor for the trade's age."""

from collections.abc import Mapping
from decimal import Decimal

from truemark.engine.decimals import ONE, ZERO, total
from truemark.engine.instants import DAY, floor_to
from truemark.engine.pricing.guards import Composite, counted, guarded
from truemark.engine.pricing.markets import Market
from truemark.engine.results import Contribution
from truemark.engine.rulebook.prices import LastTradeAverage


def last_trade_average(
    method: LastTradeAverage, markets: Mapping[str, Market], at: int, not_before: int
) -> Composite | None:
    found, newest, weights = [], {}, {}
    start = max(at - DAY, floor_to(not_before, method.every))
    for venue, market in markets.items():
        last, ledger = market.trades.last_before(at), market.ledgers.get(method.every)
        if last is None or last[0] < max(start, not_before):
            continue
        newest[venue], price = last
        # Volume is kept from the first trade after an index asks for it.
        volume = ledger.between(start, at) if ledger else ZERO
        weight = volume * _age_factor(method, at - newest[venue])
        weights[venue] = weight
        found.append(Contribution(venue, price, weight, "" if weight else "no weight"))
    venues = guarded(method, found)
    if venues is None:
        return None
    prices = counted(venues)
    value = total(price * weights[venue] for venue, price in prices.items())
    average = value / total(weights[venue] for venue in prices)
    return Composite(average, max(map(newest.__getitem__, prices)), venues)


def _age_factor(method: LastTradeAverage, age: int) -> Decimal:
    return next((step.factor for step in reversed(method.age_factors) if age > step.past), ONE)
