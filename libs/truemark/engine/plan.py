"""One index's rulebook and directives, laid out in time. All three steps derive the same plan."""

from collections.abc import Iterator, Sequence

from truemark.engine.clock import Stamp
from truemark.engine.directive_timeline import DirectiveTimeline, TimedDirective
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.instants import BEFORE_TIME, LATEST, Span, from_datetime
from truemark.engine.price_series import Series, series_for, series_over_time
from truemark.engine.rebalance_rules.base import Rebalance
from truemark.engine.rebalance_rules.random_window import commitment_to, drawn_instant
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for


class Plan(DirectiveTimeline):
    """One version of an index's rulebook, with its directives, laid out in time.

    It says when the index starts and ends, which price series it reads, and which instants of a
    frame matter. `adopted` is the log's clock at the index's first version.
    """

    def __init__(self, rulebook: Rulebook, adopted: int = BEFORE_TIME) -> None:
        super().__init__()
        self.rulebook = rulebook
        # The rulebook's JSON as the log has it. Signatures cover this text, so it is never redone.
        self.document = ""
        # The instants at which this version holds, and the version after it.
        self.era = Span(BEFORE_TIME, LATEST)
        self.successor: Plan | None = None
        self._earlier: list[Plan] = []
        # A version that names other venues overrides earlier directives about them.
        self._venues_named = BEFORE_TIME
        self.schedule = schedule_for(rulebook.schedule, rulebook.rebalance)
        self._adopted = adopted
        self.start = self._first_valuation(adopted)
        self._first_needed = self.start - rulebook.weight_inputs.look_back
        # A start counts as a close, unless it is a launch in the course of a day.
        self._starts_at_close = self.start == self._base_close()
        self.end = self.schedule.close_on(rulebook.end) if rulebook.end else LATEST
        # Each series with the instant from which it is used.
        self.series: list[tuple[int, Series]] = [(BEFORE_TIME, series_for(rulebook))]
        # By the close that each one withholds.
        self.withheld: dict[int, Directive] = {}

    def versions(self) -> Iterator["Plan"]:
        """This one and all after it."""
        plan: Plan | None = self
        while plan is not None:
            yield plan
            plan = plan.successor

    def at(self, instant: int) -> "Plan":
        return next(plan for plan in self.versions() if instant <= plan.era.until)

    def as_of(self, instant: int) -> "Plan":
        """The version that held at an instant: this one, or one before it."""
        return next((each for each in self._earlier if instant in each.era), self)

    def succeed(self, rulebook: Rulebook, since: int) -> "Plan":
        """Call it on the last version. The new one has no directives yet."""
        self.successor = later = Plan(rulebook, self._adopted)
        last = max(since - 1, self.era.after)
        self.era, later.era = Span(self.era.after, last), Span(last, LATEST)
        later.start, later._earlier = self.start, [*self._earlier, self]
        old, new = (getattr(each.rulebook.price, "venues", None) for each in (self, later))
        later._venues_named = self._venues_named if old == new else last
        return later

    def add(self, timed: TimedDirective) -> None:
        directive = timed.directive
        if directive.ticker not in ("", self.rulebook.ticker):
            return
        acts = self.schedule.next_valuation(timed.since)
        if timed.since <= self.start < acts:
            acts = self.start
        # One that comes too late for its close must not take the next one instead.
        if directive.event is Event.WITHHOLD and self.next_close(directive.time) >= timed.since:
            acts = self.next_close(directive.time)
            self.withheld.setdefault(acts, directive)
        self._insert(timed, acts)
        if directive.event.has(Trait.CHANGES_FEEDS):
            self.series = series_over_time(self.rulebook, self._series_changes())

    def span(self, stamp: Stamp) -> Span:
        """The instants that a clock entry completes for this index. They end a grace before it."""
        grace = self.rulebook.price.grace
        return Span(
            max(stamp.since - grace, self._first_needed - 1, self.era.after),
            min(stamp.clock.time - grace, self.end, self.era.until),
        )

    def is_current(self, stamp: Stamp) -> bool:
        """Whether this version holds at any instant that a clock entry completes."""
        grace, is_first = self.rulebook.price.grace, self.era.after == BEFORE_TIME
        has_begun = is_first or stamp.clock.time - grace > self.era.after
        return has_begun and (stamp.since - grace < self.era.until or self.is_new(stamp))

    def takes_effect(self, stamp: Stamp) -> bool:
        """Whether this is the version's first frame."""
        grace = self.rulebook.price.grace
        if self.is_new(stamp):
            return self.is_current(stamp)
        return (
            stamp.since - grace <= self.era.after < stamp.clock.time - grace
            and self.era.after > BEFORE_TIME
        )

    def closes(self, span: Span) -> list[int]:
        closes = self.schedule.closes(span.after, span.until)
        if self.start in span and self._starts_at_close:
            return sorted({*closes, self.start})
        return list(closes)

    def next_close(self, instant: int) -> int:
        close = self.schedule.next_close(instant)
        return self.start if self._starts_at_close and instant <= self.start < close else close

    def is_new(self, stamp: Stamp) -> bool:
        """Whether this is the index's first frame."""
        return stamp.since == self._adopted < stamp.clock.time

    def key_instants(self, span: Span) -> set[int]:
        """All instants whose prices can affect a close. Other ticks can be skipped."""
        after, until = span.after, span.until
        if until <= after:
            return set()
        instants = {*self.schedule.closes(after, until), self.start}
        instants.add(self.schedule.last_valuation(until))
        for rebalance in self.rebalances(span):
            instants |= {rebalance.review, self.effect_of(rebalance)}
        # What an earlier version reviewed takes effect when that version said.
        for plan in self._earlier:
            reviewed = plan.rebalances(Span(span.after, plan.era.until))
            instants.update(map(plan.effect_of, reviewed))
        for acts, timed in self._timed:
            instants.add(acts)
            # The value that a freeze repeats.
            if timed.directive.event.has(Trait.STOPS_LEVELS) and acts > span.after:
                instants.add(self.schedule.last_valuation(acts - 1))
        return {instant for instant in instants if after < instant <= until}

    def is_valuation(self, instant: int) -> bool:
        return instant == self.start or self.schedule.next_valuation(instant) == instant

    def rebalances(self, span: Span) -> Sequence[Rebalance]:
        """Those that are reviewed, or are between review and effect, in the span."""
        return self.schedule.rebalances(span.after, span.until)

    def effect_of(self, rebalance: Rebalance) -> int:
        """When a rebalance takes effect.

        A random one with a commitment does so at the tick drawn from the secret, or at the
        secret's reveal if that is later. Without a reveal it does so at the window's end.
        """
        commitment = self.as_of(rebalance.review).commitment_for(rebalance)
        if commitment is None:
            return rebalance.effect
        end, tick = rebalance.last_effect, self.rulebook.schedule.tick
        assert tick is not None
        for acts, timed in self._timed:
            secret = timed.directive.token
            if timed.directive.event is Event.REVEAL and commitment_to(secret) == commitment:
                drawn = drawn_instant(secret, rebalance.review, end, tick)
                return min(max(self.schedule.next_valuation(drawn), acts), end)
        return end

    def commitment_for(self, rebalance: Rebalance) -> str | None:
        """The first one that was made after the window before, and ahead of this one."""
        if rebalance.window_end is None:
            return None
        for _, timed in self._timed:
            if timed.directive.event is Event.COMMITMENT and timed.since <= rebalance.review:
                next_window = next(self.schedule.rebalances_after(timed.since), None)
                if next_window == rebalance:
                    return timed.directive.token.lower()
        return None

    def directives(self, span: Span) -> dict[int, list[Directive]]:
        """By the valuation at which they act."""
        found: dict[int, list[Directive]] = {}
        for acts, timed in self._timed:
            if acts in span:
                found.setdefault(acts, []).append(timed.directive)
        return found

    def backlog(self, launch: int) -> list[Directive]:
        """The directives that came before a launch: since the takeover, or the planned start."""
        if (takeover := self.rulebook.takeover) is None:
            return [timed.directive for acts, timed in self._timed if self.start <= acts <= launch]
        as_of = from_datetime(takeover.as_of)
        found = (timed.directive for acts, timed in self._timed if acts <= launch)
        return [directive for directive in found if directive.time > as_of]

    def series_at(self, at: int) -> Series:
        return next(series for since, series in reversed(self.series) if since <= at)

    def _series_changes(self) -> Iterator[tuple[int, Directive]]:
        for timed in self._as_given():
            event = timed.directive.event
            is_overridden = event is Event.VENUES and timed.since <= self._venues_named
            if event.has(Trait.CHANGES_FEEDS) and not is_overridden:
                yield timed.since, timed.directive

    def _first_valuation(self, adopted: int) -> int:
        rulebook, base = self.rulebook, self._base_close()
        if base is not None and base > adopted:
            return base
        earliest = [adopted + 1]
        if rulebook.launch is not None:
            earliest.append(from_datetime(rulebook.launch))
        if rulebook.takeover is not None:
            earliest.append(from_datetime(rulebook.takeover.as_of) + 1)
        return self.schedule.next_valuation(max(earliest))

    def _base_close(self) -> int | None:
        """None where a launch or a takeover sets the start."""
        rulebook = self.rulebook
        if rulebook.launch or rulebook.takeover or rulebook.level.base_date is None:
            return None
        return self.schedule.close_on(rulebook.level.base_date)
