"""Directives: what people decide. A backtest reads them from a file; live, oversight logs them."""

from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, StrEnum, auto
from typing import Self

from msgspec import Struct

from truemark.engine.decimals import is_input_number
from truemark.engine.instants import EARLIEST, LATEST


class Trait(Enum):
    """What the engine and the services have to know of an event, besides its own effect."""

    # Selection carries it out as a market event, and holds it back during a freeze.
    CHANGES_MEMBERS = auto()
    # A review from before it can no longer select its asset.
    TAKES_OUT = auto()
    # Its asset may become a member, so live ingestion fetches that asset's data.
    BRINGS_IN = auto()
    # The index reads another price series from then on.
    CHANGES_FEEDS = auto()
    # Its asset's price can no longer be taken from the series as it is.
    REPRICES = auto()
    # Later levels may repeat the one before it, so that one is always calculated.
    STOPS_LEVELS = auto()
    # Oversight logs it by itself, and no person may propose it.
    AUTOMATIC = auto()
    # It proves something by when it was logged, so no correction may add or retract it.
    FINAL = auto()


@dataclass(frozen=True)
class EventRule:
    """What one event declares. `needs` and `may_have` are fields of a `Directive`."""

    description: str
    needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ("ticker",)
    traits: tuple[Trait, ...] = ()
    # The event that this one ends, for the same asset if it names one.
    ends: str = ""


class Event(StrEnum):
    """The table of what a directive can decide. `Event` in `inputs.proto` has the same names."""

    rule: EventRule

    def __new__(cls, name: str, rule: EventRule | None = None) -> Self:
        assert rule is not None
        event = str.__new__(cls, name)
        event._value_, event.rule = name, rule
        return event

    def has(self, trait: Trait) -> bool:
        return trait in self.rule.traits

    # fmt: off
    FORK = "fork", EventRule(
        "a coin splits off from the asset",
        needs=("asset", "new_asset"), may_have=("ticker", "ratio"),
        traits=(Trait.CHANGES_MEMBERS, Trait.BRINGS_IN))
    AIRDROP = "airdrop", EventRule(
        "the asset's holders are given a coin",
        needs=("asset", "new_asset"), may_have=("ticker", "ratio"),
        traits=(Trait.CHANGES_MEMBERS, Trait.BRINGS_IN))
    DELETION = "deletion", EventRule(
        "take a member out",
        needs=("asset",), traits=(Trait.CHANGES_MEMBERS, Trait.TAKES_OUT), ends="admit")
    REPLACEMENT = "replacement", EventRule(
        "swap a member for another asset",
        needs=("asset", "new_asset"),
        traits=(Trait.CHANGES_MEMBERS, Trait.TAKES_OUT, Trait.BRINGS_IN))
    ADDITION = "addition", EventRule(
        "add a member",
        needs=("ticker", "asset", "weight"), traits=(Trait.CHANGES_MEMBERS, Trait.BRINGS_IN))
    # It changes the coin itself, so it holds for every index.
    REDENOMINATION = "redenomination", EventRule(
        "each coin becomes so many new ones",
        needs=("asset", "ratio"), may_have=(), traits=(Trait.REPRICES,))
    VENUES = "venues", EventRule(
        "replace the list of venues", needs=("venues",), traits=(Trait.CHANGES_FEEDS,))
    FREEZE = "freeze", EventRule("repeat the last level", traits=(Trait.STOPS_LEVELS,))
    UNFREEZE = "unfreeze", EventRule("calculate levels again", ends="freeze")
    WITHHOLD = "withhold", EventRule(
        "publish no level for the next close", traits=(Trait.STOPS_LEVELS,))
    ADJUSTMENT = "adjustment", EventRule("take points off the level", needs=("ticker", "amount"))
    COMMITMENT = "commitment", EventRule(
        "commit to a random rebalance's secret",
        needs=("token",), traits=(Trait.AUTOMATIC, Trait.FINAL))
    REVEAL = "reveal", EventRule(
        "reveal that secret", needs=("token",), traits=(Trait.AUTOMATIC, Trait.FINAL))
    SIGNING_KEY = "signing_key", EventRule(
        "sign levels with a new key", needs=("token",), may_have=(), traits=(Trait.FINAL,))
    EXCLUDE_FEED = "exclude_feed", EventRule(
        "leave out those venues' data",
        needs=("venues",), may_have=("ticker", "asset"), traits=(Trait.CHANGES_FEEDS,))
    RESTORE_FEED = "restore_feed", EventRule(
        "use their data again",
        needs=("venues",), may_have=("ticker", "asset"), traits=(Trait.CHANGES_FEEDS,))
    HOLD_SUPPLY = "hold_supply", EventRule("set the asset's supply", needs=("asset", "amount"))
    RELEASE_SUPPLY = "release_supply", EventRule(
        "end that, or the supply guard's hold", needs=("asset",), ends="hold_supply")
    OVERRIDE_PRICE = "override_price", EventRule(
        "set the asset's price", needs=("asset", "amount"), traits=(Trait.REPRICES,))
    RELEASE_PRICE = "release_price", EventRule(
        "use the market's price again", needs=("asset",), ends="override_price")
    SUSPEND_REWEIGHTING = "suspend_reweighting", EventRule("keep the units as they are")
    RESUME_REWEIGHTING = "resume_reweighting", EventRule(
        "let the units change again", ends="suspend_reweighting")
    SUSPEND_RESTRUCTURING = "suspend_restructuring", EventRule("put off rebalances")
    RESUME_RESTRUCTURING = "resume_restructuring", EventRule(
        "rebalance again", ends="suspend_restructuring")
    ADMIT = "admit", EventRule(
        "let an ineligible asset fill a short basket",
        needs=("ticker", "asset"), traits=(Trait.BRINGS_IN,))
    TAG = "tag", EventRule("tag an asset", needs=("asset", "tag"), traits=(Trait.BRINGS_IN,))
    UNTAG = "untag", EventRule("take a tag off an asset", needs=("asset", "tag"))
    RELEASE_CLOSE = "release_close", EventRule(
        "publish the closes that were held for their size", needs=("ticker",), may_have=(),
        traits=(Trait.FINAL,))
    # fmt: on


# The events that stay in force, each with the one that ends it.
ENDED_BY = {Event(event.rule.ends): event for event in Event if event.rule.ends}

_PARAMETERS = (
    "ticker",
    "asset",
    "new_asset",
    "ratio",
    "weight",
    "amount",
    "venues",
    "token",
    "tag",
)


class Directive(Struct, frozen=True):
    """One decision. With no `ticker` it holds for every index, each by its own policy."""

    event: Event
    time: int
    ticker: str = ""
    asset: str = ""
    new_asset: str = ""
    # New coins for each old one.
    ratio: Decimal | None = None
    weight: Decimal | None = None
    amount: Decimal | None = None
    venues: list[str] = []
    # A random rebalance's commitment or its secret, or a public key.
    token: str = ""
    reason: str = ""
    tag: str = ""

    def __post_init__(self) -> None:
        needed, allowed = set(self.event.rule.needs), set(self.event.rule.may_have)
        given = {name for name in _PARAMETERS if getattr(self, name) not in ("", None, [])}
        if missing := needed - given:
            raise ValueError(f"the event '{self.event}' needs {' and '.join(sorted(missing))}")
        if extra := given - needed - allowed:
            raise ValueError(f"the event '{self.event}' takes no {' or '.join(sorted(extra))}")
        if not EARLIEST <= self.time < LATEST:
            raise ValueError("time is outside the years 1970 to 2199")
        numbers = (self.ratio, self.weight, self.amount)
        if not all(is_input_number(number) for number in numbers if number is not None):
            raise ValueError("ratio, weight and amount must be ordinary decimal numbers")
        if self.ratio is not None and self.ratio <= 0:
            raise ValueError("ratio must be positive")
        if self.amount is not None and self.event is not Event.ADJUSTMENT and self.amount <= 0:
            raise ValueError("amount must be positive")
        if self.weight is not None and not 0 < self.weight < 1:
            raise ValueError("weight must be between 0 and 1: write 5% as 0.05")
        if self.new_asset and self.new_asset == self.asset:
            raise ValueError("new_asset must differ from asset")
