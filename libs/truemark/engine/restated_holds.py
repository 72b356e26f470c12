"""What a restatement does to closes that were held for their size.

It compares the values behind them. Two people approve a correction, so a close that it revises is
published whatever its size, and one that it leaves alone stays held.
"""

from collections.abc import Collection
from decimal import Decimal

from msgspec.structs import replace

from truemark.engine.calculation.basket import Basket
from truemark.engine.calculation.held_closes import is_held
from truemark.engine.calculation.stage import Calculation
from truemark.engine.results import Level, LevelFrame

# A ticker, and the time of a level.
Key = tuple[str, int]


class RunValues:
    """One run's levels as they were calculated, whether they were held or not."""

    def __init__(self, calculation: Calculation) -> None:
        self.calculation = calculation
        self.held: set[Key] = set()
        self.released: set[Key] = set()
        self.last_close: dict[str, tuple[int, Decimal]] = {}
        # A run from a checkpoint has closes before it.
        for ticker in calculation.plans:
            basket = calculation.basket(ticker)
            held = [(each.time, each.level) for each in basket.held_closes if each.level]
            if last := max([*held, *filter(None, [basket.last_close])], default=None):
                self.last_close[ticker] = last

    def of(self, frame: LevelFrame) -> dict[Key, Level]:
        found: dict[Key, Level] = {}
        for level in frame.levels:
            key = level.ticker, level.time
            if is_held(level):
                self.held.add(key)
                waiting = self.calculation.basket(level.ticker).held_closes
                found[key] = next((each for each in waiting if each.time == level.time), level)
            elif level.revision:
                self.released.add(key)
                found |= {key: replace(level, revision=0)} if key in found else {}
            else:
                found[key] = level
        for level in found.values():
            if level.is_close and level.level is not None:
                self.last_close[level.ticker] = level.time, level.level
        return found


def with_holds(
    ticker: str, actual: RunValues, corrected: RunValues, revised: Collection[Key]
) -> Basket:
    """The corrected state, with those closes still held that were and have not been revised."""
    before = actual.calculation.basket(ticker)
    held = [each for each in before.held_closes if (ticker, each.time) not in revised]
    last = before.last_close if held else before.last_close and corrected.last_close.get(ticker)
    return replace(corrected.calculation.basket(ticker), held_closes=held, last_close=last)
