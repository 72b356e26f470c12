"""What n tokens of a basket index come to at one level: coins to deliver, or cash."""

from decimal import Decimal, InvalidOperation
from enum import StrEnum

from msgspec import Struct

from truemark.engine.decimals import ONE, PRICE_PLACES, ZERO, exact, rounded, total, trimmed
from truemark.engine.instants import MINUTE, floor_to, rfc3339
from truemark.engine.results import Level, Status
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for

MONEY_PLACES, POSITION_PLACES = 2, 5
_TOKEN_PLACES, _MOST_TOKENS = 18, Decimal(10**15)


class OrderError(ValueError):
    """An order that cannot be confirmed. The message says why."""


class Settlement(StrEnum):
    DELIVERY = "delivery"
    CASH = "cash"


class Order(Struct, frozen=True):
    """A buy-and-deliver order for so many tokens of an index, at an instant."""

    tokens: Decimal
    time: int
    settlement: Settlement = Settlement.DELIVERY

    def __post_init__(self) -> None:
        tokens = self.tokens
        if not (tokens.is_finite() and 0 < tokens <= _MOST_TOKENS):
            raise OrderError(f"the number of tokens must be above 0 and at most {_MOST_TOKENS:,}")
        if rounded(tokens, _TOKEN_PLACES) != tokens:
            raise OrderError(f"the number of tokens may have at most {_TOKEN_PLACES} places")


class Position(Struct, frozen=True):
    """Price and value are in the index's currency."""

    asset: str
    weight: Decimal
    price: Decimal
    value: Decimal
    coins: Decimal
    stale: bool


class Confirmation(Struct, frozen=True):
    """What an order comes to: its value, and for a delivery the coins of each member."""

    ticker: str
    name: str
    currency: str
    settlement: Settlement
    tokens: Decimal
    ordered: int
    # The level's own instant.
    time: int
    level: Decimal
    status: Status
    note: str
    rulebook_version: int
    revision: int
    simulated: bool
    value: Decimal
    # Largest first. A cash settlement has none.
    positions: list[Position]
    # The value less the sum of the positions' rounded values.
    rounding: Decimal


def token_count(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        raise OrderError(f"{text[:40]!r} is not a number of tokens; write 50, or 0.25") from None


def valuation_for(rulebook: Rulebook, order: Order) -> int:
    """The earliest instant whose level can price an order: the latest value of its minute."""
    if rulebook.is_fixing:
        raise OrderError(f"{rulebook.ticker} is a fixing, and has no basket to deliver")
    scheduled = schedule_for(rulebook.schedule, rulebook.rebalance).last_valuation(order.time)
    return max(scheduled, floor_to(order.time, MINUTE))


@exact
def confirm(
    rulebook: Rulebook, order: Order, level: Level | None, *, simulated: bool = False
) -> Confirmation:
    """`level` is the last one at or before the order. The service fee is already in it."""
    due, ticker = valuation_for(rulebook, order), rulebook.ticker
    if level is None or not due <= level.time <= order.time:
        last = f"; the last one before is for {rfc3339(level.time)}" if level else ""
        raise OrderError(f"{ticker} has no value for {rfc3339(due)}{last}")
    if level.level is None:
        raise OrderError(f"{ticker} is unavailable at {rfc3339(level.time)}: {level.note}")
    if level.level <= 0:
        raise OrderError(f"{ticker} is at {level.level:f}, so there is nothing to settle")
    value = order.tokens * level.level
    positions = [] if order.settlement is Settlement.CASH else _positions(level, value)
    payable = rounded(value, MONEY_PLACES)
    return Confirmation(
        ticker=ticker,
        name=rulebook.name,
        currency=rulebook.currency,
        settlement=order.settlement,
        tokens=trimmed(order.tokens),
        ordered=order.time,
        time=level.time,
        level=level.level,
        status=level.status,
        note=level.note,
        rulebook_version=level.rulebook_version,
        revision=level.revision,
        simulated=simulated,
        value=payable,
        positions=positions,
        rounding=payable - total(each.value for each in positions) if positions else ZERO,
    )


def _positions(level: Level, value: Decimal) -> list[Position]:
    """Coins come from the value before it is rounded to cents, as in the methodology's example."""
    basket = total(each.units * each.price for each in level.holdings)
    if not basket:
        raise OrderError(f"{level.ticker}'s level of {rfc3339(level.time)} names no members")
    rate, positions = level.fx.rate if level.fx else ONE, []
    for each in sorted(level.holdings, key=lambda each: (-each.units * each.price, each.asset)):
        weight, price = each.units * each.price / basket, each.price * rate
        positions.append(
            Position(
                each.asset,
                trimmed(rounded(weight, PRICE_PLACES)),
                trimmed(rounded(price, PRICE_PLACES)),
                rounded(weight * value, MONEY_PLACES),
                rounded(weight * value / price, POSITION_PLACES),
                each.stale,
            )
        )
    return positions
