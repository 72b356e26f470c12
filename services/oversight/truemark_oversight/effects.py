"""What a proposal would do, in a form that can be compared from one preview to the next."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

from msgspec import Struct

from truemark.engine.decimals import PRICE_PLACES, ZERO, exact, rounded, trimmed
from truemark.pages.formatting import change

Weights = Mapping[str, Decimal]

CHANGES_NOTHING = "As things stand, this changes nothing. It would be logged, and have no effect."

# Prices move all the time. A figure has changed once it is off by over a quarter of a percentage
# point, and by over a tenth of what it was.
_POINTS, _SHARE = Decimal("0.0025"), Decimal("0.1")


class Move(Struct, frozen=True):
    """How far a proposal moves an index's level, or an asset's weight in one of its baskets."""

    ticker: str
    # A fraction of the level, or the new weight less the old one.
    size: Decimal
    asset: str = ""
    # Such as "the next basket".
    basket: str = ""

    @property
    def name(self) -> str:
        if self.asset:
            return f"the weight of {self.asset} in {self.basket} of {self.ticker}"
        return f"the level of {self.ticker}"

    @property
    def shown(self) -> str:
        return change(self.size).replace("%", " points" if self.asset else "%")


class Fact(Struct, frozen=True, order=True):
    """Something that a proposal brings about, in words that no tick of a price alters."""

    text: str
    # The instant that it is about, if it is one of a series that grows, as closes are.
    time: int = 0


class Effect(Struct, frozen=True):
    """What the approvers of a proposal agree to."""

    facts: list[Fact] = []
    moves: list[Move] = []
    # It changes nothing, neither now nor later.
    is_void: bool = False
    # The instant up to which dated facts were known.
    known_until: int = 0

    @exact
    def changes_since(self, old: "Effect") -> Iterator[str]:
        """In sentences. A fact about a later instant than `old` could know of is no change."""
        if self.is_void != old.is_void:
            yield "It now changes nothing." if self.is_void else "It now has an effect."
        for fact in sorted({*old.facts} - {*self.facts}):
            yield f"No longer: {fact.text}."
        for fact in sorted({*self.facts} - {*old.facts}):
            if fact.time <= old.known_until:
                yield f"Now: {fact.text}."
        before, after = ({move.name: move for move in each.moves} for each in (old, self))
        for name in before | after:
            was, now = (each[name].size if name in each else ZERO for each in (before, after))
            if abs(now - was) > max(_POINTS, _SHARE * abs(was)):
                shown = [
                    each[name].shown if name in each else "nothing" for each in (after, before)
                ]
                yield f"It moves {name} by {shown[0]}, and not by {shown[1]}."


def level_move(ticker: str, old: Decimal | None, new: Decimal | None) -> list[Move]:
    """There is none to measure where either has no level."""
    return [Move(ticker, new / old - 1)] if old and new is not None else []


def weight_moves(ticker: str, basket: str, old: Weights, new: Weights) -> list[Move]:
    return [Move(ticker, new.get(a, ZERO) - old.get(a, ZERO), a, basket) for a in {*old, *new}]


def member_facts(ticker: str, basket: str, old: Weights, new: Weights) -> list[Fact]:
    return [
        Fact(f"{asset} {'enters' if asset in new else 'leaves'} {basket} of {ticker}")
        for asset in old.keys() ^ new.keys()
    ]


def largest(moves: Iterable[Move]) -> list[Move]:
    """The largest of each name, in order of name."""
    found = {move.name: move for move in sorted(moves, key=lambda move: move.size.copy_abs())}
    kept = (found[name] for name in sorted(found))
    sized = ((move, trimmed(rounded(move.size, PRICE_PLACES))) for move in kept)
    return [Move(move.ticker, size, move.asset, move.basket) for move, size in sized if size]
