"""Working out a restatement: the log as it is, beside the log as it should have been.

It is a function of the log and the corrections alone, so an audit can work it out again.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.corrected_run import RawStretch
from truemark.engine.decimals import ONE, ZERO, exact
from truemark.engine.instants import LATEST, rfc3339
from truemark.engine.log import Entry, Restatement
from truemark.engine.paired_runs import PairedRuns
from truemark.engine.pipeline import EngineState, Pipeline
from truemark.engine.priced_log import PricedEntry
from truemark.engine.restated_holds import Key, RunValues, with_holds
from truemark.engine.restated_reviews import RestatedReviews
from truemark.engine.restatement_outcome import Outcome, packed, unpacked
from truemark.engine.results import (
    Composition,
    Level,
    LevelFrame,
    ProForma,
    Review,
    SelectionFrame,
    Status,
)

# Keeps a piece of an outcome well under what `unpacked` will read.
_PIECE_LEVELS = 1000


class Difference(Struct, frozen=True):
    """A close that the corrections change. Its number may stay, and only its files change."""

    old: Level
    new: Level
    # Why the rulebook's policy leaves it as it was. Blank if it is published again.
    left: str = ""


class Recomputation:
    """Runs the log twice, as it is and as corrected, and collects the levels that differ.

    Give `read` the log from its start. `earlier` are the restatements that the log already holds.

    Or start from a checkpoint, with its `state`, the `compositions` that stood then, and only the
    restatements after it. Give `read_stretch` each stretch up to the last checkpoint, call
    `leave_checkpoints`, and give `read` the rest.
    """

    @exact
    def __init__(
        self,
        draft: Restatement,
        earlier: Sequence[Restatement],
        state: EngineState | None = None,
        compositions: Iterable[Composition] = (),
    ) -> None:
        self.draft = draft
        corrections = [each.corrections for each in (*earlier, draft)]
        self._runs = PairedRuns(corrections, state or EngineState(), self._take_selection)
        self.differences: list[Difference] = []
        # Per index, the ticks that change: those that are published again, and the others.
        self.ticks_revised, self.ticks_left = Counter[str](), Counter[str]()
        self.compositions: list[tuple[Composition | None, Composition]] = []
        # Per index, the tick that is published again with the widest gap: as it was, and as it is.
        self.widest_ticks: dict[str, tuple[Decimal, Decimal]] = {}
        before = unpacked(piece for each in earlier for piece in each.outcome)
        self._levels = {(level.ticker, level.time): level for level in before.levels}
        # Per index and time, the published compositions that are yet to be compared.
        self._baskets = defaultdict[str, dict[int, Composition]](dict)
        for each in before.compositions:
            self._baskets[each.ticker][each.time] = each
        # The closes whose files show a composition that was revised after they were.
        self._outdated = set[Key]()
        # Per index and time, whether this restatement revises that composition.
        self._is_revised = defaultdict[str, dict[int, bool]](dict)
        # For each composition and each level, the last of the earlier restatements to revise it.
        self._revised_baskets, self._revised_closes = dict[Key, int](), dict[Key, int]()
        for number, outcome in enumerate(unpacked(each.outcome) for each in earlier):
            self._revised_baskets |= {(c.ticker, c.time): number for c in outcome.compositions}
            self._revised_closes |= {(v.ticker, v.time): number for v in outcome.levels}
        self._values = RunValues(self.actual.calculation), RunValues(self.corrected.calculation)
        # The revisions of closes that were held. A later release would take their number.
        self._revised_holds: dict[Key, Level] = {}
        self._reviews = RestatedReviews(before, keep=draft.corrections.keep_baskets)
        if draft.engine_version:
            self.actual.selection.on_review = self._reviews.on_actual
            self.corrected.selection.on_review = self._reviews.on_corrected
        # Per index, the last composition of the corrected path.
        self._standing = {each.ticker: each for each in compositions}
        self._unpacked, self._pieces = Outcome(), list[bytes]()
        # The size of the outcome so far.
        self.packed_bytes = 0
        # Up to this clock, no level that is revised has passed its rulebook's deadline.
        self.in_time_until = LATEST
        if draft.start:
            self._reviews.resume(map(self.actual.selection.membership, self._baskets_in_log()))
            self._reviews.take_corrected(self._runs.open())

    @property
    def actual(self) -> Pipeline:
        return self._runs.actual

    @property
    def corrected(self) -> Pipeline:
        """Its pricing knows only the rulebooks and the directives."""
        return self._runs.corrected

    @property
    def reviews(self) -> list[tuple[Review | None, Review]]:
        """Each as it was published, and as it is revised."""
        return self._reviews.revised

    @property
    def pro_formas(self) -> list[tuple[ProForma | None, ProForma]]:
        """Each as it was last announced, and as it is revised."""
        return self._reviews.pro_formas(self._runs.admitted.clock)

    @property
    def kept(self) -> list[Review]:
        """The reviews that stay as published only because the correction keeps the baskets."""
        return self._reviews.kept

    @exact
    def read_stretch(
        self, state: Callable[[], EngineState], priced: Sequence[PricedEntry], raw: RawStretch
    ) -> None:
        """From one checkpoint, whose `state` this is, to the next. Raises RecordedPricesError."""
        for frames in self._runs.read_stretch(state, priced, raw):
            self._compare(*frames)

    @exact
    def leave_checkpoints(self, last: EngineState) -> None:
        """Raises RecordedPricesError."""
        self._runs.leave_checkpoints(last)
        self._values[0].calculation = self.actual.calculation

    @exact
    def read(self, position: int, entry: Entry) -> None:
        for frames in self._runs.read(position, entry):
            self._compare(*frames)

    def restatement(self) -> Restatement:
        """As of the last clock entry read. It can be asked for again after reading on."""
        self._pack()
        selection, revised = self.corrected.selection, self._revised_holds
        memberships = {ticker: selection.membership(ticker) for ticker in self._baskets_in_log()}
        state = Outcome(
            levels=[
                replace(level, revision=max(level.revision, 1 + (key in self._values[0].released)))
                for key, level in revised.items()
            ],
            memberships=self._reviews.as_announced(memberships, self._runs.admitted.clock),
            baskets={name: with_holds(name, *self._values, revised) for name in selection.plans},
            reviews=[new for _, new in self.reviews],
            pro_formas=[new for _, new in self.pro_formas],
            rankings=self._reviews.rankings,
        )
        as_of = self._runs.admitted.clock_position
        return replace(self.draft, as_of=as_of, outcome=[*self._pieces, packed(state)])

    def _baskets_in_log(self) -> list[str]:
        plans = self.corrected.selection.plans
        return [ticker for ticker, plan in plans.items() if not plan.rulebook.is_fixing]

    def _take_selection(self, actual: SelectionFrame) -> None:
        if self.draft.engine_version:
            self._reviews.take_actual(actual)

    def _pack(self) -> None:
        if self._unpacked.levels or self._unpacked.compositions:
            self._pieces.append(packed(self._unpacked))
            self.packed_bytes += len(self._pieces[-1])
            self._unpacked = Outcome()

    def _compare(self, actual: LevelFrame, corrected: LevelFrame) -> None:
        revises_files = self.draft.engine_version > 0
        if revises_files:
            self._reviews.take_corrected(corrected)
        for each in actual.compositions:
            self._baskets[each.ticker].setdefault(each.time, each)
        for ticker in sorted({*self._baskets, *(each.ticker for each in corrected.compositions)}):
            self._compare_baskets(ticker, corrected)
        published = self._values[0].of(actual)
        for key, new in self._values[1].of(corrected).items():
            if (old := self._levels.get(key) or published.get(key)) is None:
                continue
            has_files = revises_files and new.is_close
            has_new_basket = has_files and (key in self._outdated or self._opens_on_revised(new))
            if _differs(old, new) or has_new_basket or (has_files and _filed(old) != _filed(new)):
                self._revise(old, new, has_new_basket=has_new_basket)

    def _opens_on_revised(self, close: Level) -> bool:
        """The files of a close with no value of its own show the last composition, however old."""
        if close.level is not None and close.status is not Status.FROZEN:
            return False
        found = self._is_revised[close.ticker]
        return next((found[time] for time in reversed(found) if time <= close.time), False)

    def _compare_baskets(self, ticker: str, corrected: LevelFrame) -> None:
        right = {each.time: each for each in corrected.compositions if each.ticker == ticker}
        published, plans = self._baskets[ticker], self.corrected.calculation.plans
        if ticker not in plans:
            return
        clock = corrected.stamp.clock.time
        complete = clock - plans[ticker].at(clock).rulebook.price.grace
        for time in sorted({*right, *(time for time in published if time <= complete)}):
            before = published.pop(time, None)
            if time in right:
                self._standing[ticker] = basket = right[time]
            else:
                basket = self._withdrawn(ticker, time, corrected)
            close = plans[ticker].at(time).next_close(time)
            if self._revised_baskets.get((ticker, time), -1) > self._revised_closes.get(
                (ticker, close), -1
            ):
                self._outdated.add((ticker, close))
            self._is_revised[ticker][time] = before is None or replace(before, revision=0) != basket
            if self._is_revised[ticker][time]:
                revised = replace(basket, revision=before.revision + 1 if before else 0)
                self._outdated.add((ticker, close))
                self.compositions.append((before, revised))
                self._unpacked.compositions.append(revised)

    def _withdrawn(self, ticker: str, time: int, corrected: LevelFrame) -> Composition:
        """A change that should never have been made is revised to the basket from before it."""
        if (last := self._standing.get(ticker)) is None:
            return Composition(ticker, time, "withdrawn", [], ZERO, ZERO, None, [])
        then = (each for each in corrected.levels if (each.ticker, each.time) == (ticker, time))
        divisor = next((each.divisor for each in then), None)
        reason = f"withdrawn: the basket of {rfc3339(last.time)} stands"
        return Composition(ticker, time, reason, last.constituents, ZERO, ZERO, divisor, [])

    def _revise(self, old: Level, new: Level, *, has_new_basket: bool) -> None:
        left, key = self._why_left(old, new, has_new_basket=has_new_basket), (new.ticker, new.time)
        if not left:
            status = Status.UNAVAILABLE if new.level is None else Status.RESTATED
            note = "; ".join(filter(None, [self.draft.reason, new.note]))
            new = replace(new, status=status, note=note, sequence=0, revision=old.revision + 1)
            if key in self._values[0].held:
                self._revised_holds[key] = new
            else:
                self._unpacked.levels.append(new)
            if len(self._unpacked.levels) >= _PIECE_LEVELS:
                self._pack()
        if new.is_close:
            self.differences.append(Difference(old, new, left))
        else:
            (self.ticks_left if left else self.ticks_revised)[new.ticker] += 1
            if not left and old.level and new.level:
                gaps = [(old.level, new.level), self.widest_ticks.get(new.ticker, (ONE, ONE))]
                self.widest_ticks[new.ticker] = max(gaps, key=lambda gap: abs(gap[1] / gap[0] - 1))

    def _why_left(self, old: Level, new: Level, *, has_new_basket: bool) -> str:
        draft = self.draft
        policy = self.actual.calculation.plans[old.ticker].at(old.time).rulebook.corrections
        if not draft.since <= old.time <= draft.until:
            return "outside the range"
        if policy.scope == "closes" and not old.is_close:
            return "only closes are restated"
        if policy.deadline is not None and draft.decided - old.time > policy.deadline:
            return f"older than {policy.deadline}"
        if (
            old.level
            and new.level
            and policy.threshold
            and not has_new_basket
            and abs(new.level / old.level - 1) <= policy.threshold
        ):
            return f"within {policy.threshold:%}"
        if policy.deadline is not None:
            self.in_time_until = min(self.in_time_until, old.time + policy.deadline)
        return ""


def _differs(old: Level, new: Level) -> bool:
    """A close that was missed, and now has its own price, differs even at the same number."""
    filled = old.status in (Status.CARRIED, Status.STALE) and new.status is Status.OK
    return old.level != new.level or filled


def _filed(close: Level) -> object:
    """What a close's daily files show of its workings."""
    members = {each.asset: (each.units, each.price, each.stale) for each in close.holdings}
    return members, close.divisor, close.fx and close.fx.rate, close.adjustment, close.fee
