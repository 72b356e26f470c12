"""The guard `close_move`: a close that moves too far waits until two people release it."""

from msgspec.structs import replace

from truemark.engine.calculation.basket import Basket
from truemark.engine.decimals import ONE, percent
from truemark.engine.directives import Event
from truemark.engine.plan import Plan
from truemark.engine.results import Level, LevelFlag, Status


def held_or_published(plan: Plan, basket: Basket, close: Level) -> Level:
    """The close itself, or what is published in its place while it is held."""
    limit, last = plan.rulebook.guards.close_move, basket.last_close
    if close.level is None:
        return close
    if limit and last and last[1]:
        asset = plan.rulebook.fixed_asset
        coins = plan.coins_between(asset, last[0], close.time) if asset else ONE
        if abs(close.level * coins / last[1] - 1) > limit:
            basket.held_closes.append(close)
            note = f"held: it moved by over {percent(limit)}, and waits to be released"
            facts = close.ticker, close.time, None, Status.UNAVAILABLE, True, 0
            return Level(*facts, close.rulebook_version, note, flags=[LevelFlag.GUARDED])
    basket.last_close = close.time, close.level
    return close


def released(plan: Plan, basket: Basket, at: int) -> list[Level]:
    """The held closes that a directive has released by an instant, each as its next revision."""
    # A close that was still in its grace then is one that nobody had seen.
    until = plan.last_given(Event.RELEASE_CLOSE, at) - plan.rulebook.price.grace
    found = [each for each in basket.held_closes if each.time <= until]
    del basket.held_closes[: len(found)]
    for close in found:
        assert close.level is not None
        basket.last_close = max(basket.last_close or (0, close.level), (close.time, close.level))
    return [
        replace(each, revision=1, flags=sorted({*each.flags, LevelFlag.GUARDED})) for each in found
    ]


def is_held(level: Level) -> bool:
    return level.level is None and LevelFlag.GUARDED in level.flags
