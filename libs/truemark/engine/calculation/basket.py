"""What calculation remembers about one index, and how an instruction changes its units."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from operator import mul

from msgspec import Struct, field

from truemark.engine.decimals import ONE, ZERO, total
from truemark.engine.results import Action, Instruction, Level, Point, Target

Units = dict[str, Decimal]
Prices = Callable[[str], Decimal]


def value_of(units: Mapping[str, Decimal], price: Prices) -> Decimal:
    return total(map(mul, units.values(), map(price, units)))


class Chain(Struct):
    """A chained level as of `time`, in USD. Only the fee has moved it since."""

    level: Decimal
    time: int
    # What the basket is worth at the prices that the level has taken in.
    value: Decimal
    # The FX rate at the start.
    base_rate: Decimal
    # The level if there were no fee.
    gross: Decimal
    # The fee for each tick since `time`.
    fee: Decimal


class Basket(Struct):
    """One index's state in calculation: the units it holds, and what its formula carries on."""

    prices: dict[str, Point] = field(default_factory=dict)
    units: Units = field(default_factory=dict)
    divisor: Decimal = ONE
    adjustment: Decimal = ZERO
    chain: Chain | None = None
    # Why the index has not launched.
    waiting: str = ""
    # The last valuation, published or not, and the last number given out.
    last: Level | None = None
    sequence: int = 0
    is_frozen: bool = False
    # The fraction of the level that the running fee has left: by now, and by the last close.
    kept: Decimal = ONE
    kept_at_close: Decimal = ONE
    # For the chained formula: whether a guard holds a member's supply.
    holds_a_supply: bool = False
    # For `guards.close_move`: the time and value of the last close that was published, and the
    # closes that wait to be released.
    last_close: tuple[int, Decimal] | None = None
    held_closes: list[Level] = field(default_factory=list)


def units_for(targets: list[Target], value: Decimal, price: Prices, *, by_weight: bool) -> Units:
    """The units fixed at the review, or else each weight's share of a value."""
    return {
        target.asset: target.weight * value / price(target.asset)
        if by_weight or target.units is None
        else target.units
        for target in targets
    }


def received(units: Units, instruction: Instruction) -> Units:
    """What a holder has after an event, without trading."""
    asset, new, ratio = instruction.asset, instruction.new_asset, instruction.ratio or ONE
    if instruction.action is Action.SPLIT:
        return units | {asset: units[asset] * ratio}
    if instruction.action in (Action.JOIN, Action.REINVEST):
        return units | {new: units.get(new, ZERO) + units[asset] * ratio}
    return units


def traded(before: Units, units: Units, instruction: Instruction, price: Prices) -> Units | None:
    """What the index trades into, at any scale. None for an event without a trade."""
    asset, new, ratio = instruction.asset, instruction.new_asset, instruction.ratio or ONE
    others = {other: held for other, held in units.items() if other != asset}
    match instruction.action:
        case Action.REINVEST:
            return before | {asset: units[asset] * (1 + ratio * price(new) / price(asset))}
        case Action.BRANCH:
            return others | {new: units[asset] * ratio}
        case Action.SWAP:
            return others | {new: units.get(new, ZERO) + units[asset] * price(asset) / price(new)}
        case Action.REMOVE:
            return others
        case Action.ADD:
            bought = ratio * value_of(units, price) / price(asset)
            return {other: held * (1 - ratio) for other, held in units.items()} | {asset: bought}
    return None
