"""The directives that one index has been given, and what they amount to at an instant."""

from bisect import insort
from decimal import Decimal

from msgspec import Struct

from truemark.engine.decimals import ONE
from truemark.engine.directives import ENDED_BY, Directive, Event, Trait
from truemark.engine.instants import BEFORE_TIME


class TimedDirective(Struct, frozen=True):
    """A directive, and the instant from which it holds.

    That is its own time, or the clock at its place in the log if that is later.
    """

    directive: Directive
    since: int


class DirectiveTimeline:
    """One index's directives in order of time. It answers which of them hold at an instant."""

    def __init__(self) -> None:
        # Each directive with the valuation at which it acts.
        self._timed: list[tuple[int, TimedDirective]] = []
        # By event and asset: when it was given, and with None when it was ended.
        self._standing: dict[tuple[Event, str], list[tuple[int, int, Directive | None]]] = {}
        self._redenominations: list[TimedDirective] = []
        # The assets whose price a directive has ever set, or whose coins it has changed.
        self.repriced: set[str] = set()

    @property
    def count(self) -> int:
        return len(self._timed)

    def last_given(self, event: Event, at: int, asset: str = "") -> int:
        """The instant from which the last such directive holds, whenever its valuation comes."""
        found = (
            timed.since
            for _, timed in self._timed
            if timed.directive.event is event and timed.directive.asset == asset
        )
        return max((since for since in found if since <= at), default=BEFORE_TIME)

    def past(self, event: Event, at: int) -> list[Directive]:
        found = (timed.directive for acts, timed in self._timed if acts <= at)
        return [directive for directive in found if directive.event is event]

    def is_frozen(self, at: int) -> bool:
        return self.in_force(Event.FREEZE, at) is not None

    def puts_off_rebalances(self, at: int) -> bool:
        """A rebalance both restructures and reweights, so either suspension defers it."""
        pauses = Event.FREEZE, Event.SUSPEND_REWEIGHTING, Event.SUSPEND_RESTRUCTURING
        return any(self.in_force(each, at) for each in pauses)

    def in_force(self, event: Event, at: int, asset: str = "") -> Directive | None:
        """The last such directive, unless it has been ended."""
        if not (changes := self._standing.get((event, asset))):
            return None
        return next((directive for acts, _, directive in reversed(changes) if acts <= at), None)

    def named(self, event: Event, at: int) -> list[str]:
        """The assets for which such a directive is in force."""
        assets = sorted(asset for kind, asset in self._standing if kind is event)
        return [asset for asset in assets if self.in_force(event, at, asset)]

    def given(self, at: int) -> list[Directive]:
        """All directives that hold by an instant, in the order in which they came to."""
        return [timed.directive for timed in self._as_given() if timed.since <= at]

    def coins_per_old(self, asset: str, observed: int, at: int) -> Decimal:
        """How many coins at `at` one coin of an earlier observation has become."""
        ratio = ONE
        for timed in self._redenominations:
            directive = timed.directive
            if directive.asset == asset and observed < directive.time and timed.since <= at:
                ratio *= directive.ratio or ONE
        return ratio

    def coins_between(self, asset: str, then: int, at: int) -> Decimal:
        """How many coins at `at` one coin of `then` has become, as the index counted them."""
        if asset not in self.repriced:
            return ONE
        return self.coins_per_old(asset, BEFORE_TIME, at) / self.coins_per_old(
            asset, BEFORE_TIME, then
        )

    def _insert(self, timed: TimedDirective, acts: int) -> None:
        directive = timed.directive
        insort(self._timed, (acts, timed), key=lambda pair: (pair[0], pair[1].since))
        for event, ending in ENDED_BY.items():
            if directive.event in (event, ending):
                change = (acts, timed.since, directive if directive.event is event else None)
                changes = self._standing.setdefault((event, directive.asset), [])
                insort(changes, change, key=lambda each: each[:2])
        if directive.event is Event.REDENOMINATION:
            self._redenominations.append(timed)
        if directive.event.has(Trait.REPRICES):
            self.repriced.add(directive.asset)

    def _as_given(self) -> list[TimedDirective]:
        return sorted((timed for _, timed in self._timed), key=lambda timed: timed.since)
