"""Every price method in the table keeps the rules of `compose`, on data that is full of ties."""

from collections import Counter
from decimal import Decimal
from random import Random

import pytest

from tests.support import logs
from truemark.engine.decimals import exact
from truemark.engine.instants import BEFORE_TIME, DAY
from truemark.engine.markets.market import Market
from truemark.engine.price_methods import PRICE_METHODS
from truemark.engine.price_methods.base import Sampling, VenueMethod

AT = logs.at("2024-03-01 00:00")
METHODS = {name: kind for name, kind in PRICE_METHODS.items() if issubclass(kind, VenueMethod)}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param](venues="all")


@pytest.fixture(params=range(3))
def rows(request, method):
    """Times, venues, prices and sizes, from before the look-back until after the price."""
    dice = Random(request.param)
    steps = [-6, -5, -4, -3, -2, -1, 0, 1]
    return [
        (AT + step * method.look_back // 4, venue, dice.randint(90, 110), dice.randint(1, 9))
        for venue in "xyz"
        # Venues fall silent at different times.
        for step in steps[: dice.choice([1, 4, 8]) if venue == "z" else None]
        for _ in range(dice.randint(3, 7))
    ]


@exact
def price(method, rows, not_before=BEFORE_TIME, forget=False):
    markets = {}
    for time, venue, paid, size in rows:
        market = markets.setdefault(venue, Market())
        market.add_trades(logs.trade(time, paid, size).markets[0], [method.every or DAY], Counter())
        market.add_quotes(logs.quote(time, paid, paid + size).markets[0])
    for market in markets.values() if forget else ():
        market.forget(AT, AT)
    composite = method.compose(dict(sorted(markets.items())), AT, not_before)
    return composite and composite.price


def test_it_gives_a_decimal(method, rows):
    assert isinstance(price(method, rows), Decimal)


def test_it_lies_among_its_inputs(method, rows):
    assert 90 <= price(method, rows) <= 110 + 9


def test_the_order_of_rows_changes_nothing(method, rows):
    assert price(method, rows[::-1]) == price(method, rows)


def test_it_reads_nothing_older_than_its_look_back(method, rows):
    recent = [row for row in rows if row[0] >= AT - method.look_back]
    assert price(method, recent) == price(method, rows)


def test_it_reads_nothing_later_than_its_price(method, rows):
    newest = AT - 1 if method.feed == "trades" else AT
    assert price(method, [row for row in rows if row[0] <= newest]) == price(method, rows)


def test_it_reads_nothing_from_before_a_redenomination(method, rows):
    since = AT - method.look_back // 4
    in_old_coins = [(t, v, paid * (1 if t >= since else 100), size) for t, v, paid, size in rows]
    in_new_coins = [row for row in rows if row[0] >= since]
    assert price(method, in_old_coins, since) == price(method, in_new_coins, since)


def test_only_a_method_that_declares_a_window_needs_more_than_the_latest_rows(method, rows):
    past = [row for row in rows if row[0] < AT]
    needs_more = price(method, past, forget=True) != price(method, past)
    assert method.sampling is not Sampling.LATEST or not needs_more
