"""Working out a restatement: the log as it is, beside the log as it should have been.

It is a function of the log and the corrections alone, so an audit can work it out again.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.clock import Clock
from truemark.engine.decimals import ZERO, exact
from truemark.engine.directives import Directive
from truemark.engine.inputs import Batch, FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.log import KINDS, Body, Corrections, Entry, Origin, Progress, Restatement
from truemark.engine.pipeline import Pipeline
from truemark.engine.restated_holds import Key, RunValues, with_holds
from truemark.engine.restated_reviews import RestatedReviews
from truemark.engine.restatement_outcome import Outcome, packed, unpacked
from truemark.engine.results import Composition, Level, LevelFrame, ProForma, Review, Status

# Keeps a piece of an outcome well under what `unpacked` will read.
_PIECE_LEVELS = 1000


class Difference(Struct, frozen=True):
    """A close that the corrections change. Its number may stay, and only its files change."""

    old: Level
    new: Level
    # Why the rulebook's policy leaves it as it was. Blank if it is published again.
    left: str = ""


def restatements_in(entries: Iterable[tuple[int, Entry]]) -> list[Restatement]:
    """Those that counted. It is enough to give the origin, the clock and the restatements."""
    progress, found = Progress(), []
    for position, entry in entries:
        if progress.admit(position, entry) and isinstance(entry.body, Clock | Restatement):
            progress.advance(entry.body)
            found += [entry.body] if isinstance(entry.body, Restatement) else []
    return found


class Recomputation:
    """Runs the log twice, as it is and as corrected, and collects the levels that differ.

    Give it the log from its start. `earlier` are the restatements that the log already holds.
    """

    def __init__(self, draft: Restatement, earlier: Sequence[Restatement]) -> None:
        self._draft = draft
        self.actual, self.corrected = Pipeline(), Pipeline()
        self.differences: list[Difference] = []
        # Per index, the ticks that change: those that are published again, and the others.
        self.ticks_revised, self.ticks_left = Counter[str](), Counter[str]()
        self.compositions: list[tuple[Composition | None, Composition]] = []
        self._log = CorrectedLog([each.corrections for each in (*earlier, draft)])
        self._admitted, self._position = Progress(), 0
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
        self._standing: dict[str, Composition] = {}
        self._unpacked, self._pieces = Outcome(), list[bytes]()
        # The size of the outcome so far.
        self.packed_bytes = 0

    @property
    def reviews(self) -> list[tuple[Review | None, Review]]:
        """Each as it was published, and as it is revised."""
        return self._reviews.revised

    @property
    def pro_formas(self) -> list[tuple[ProForma | None, ProForma]]:
        """Each as it was last announced, and as it is revised."""
        return self._reviews.pro_formas(self._admitted.clock)

    @property
    def kept(self) -> list[Review]:
        """The reviews that stay as published only because the correction keeps the baskets."""
        return self._reviews.kept

    @exact
    def read(self, position: int, entry: Entry) -> None:
        actual = self.actual.read(position, entry)
        if not self._admitted.admit(position, entry):
            return
        if isinstance(entry.body, Clock | Restatement):
            self._admitted.advance(entry.body)
        # A restatement's frame can announce a directive that was logged just ahead of it.
        if actual and self._draft.engine_version:
            self._reviews.take_actual(actual.levels)
        for corrected_entry in self._log.entries_for(entry.body):
            self._position += 1
            if (corrected := self.corrected.read(self._position, corrected_entry)) and actual:
                self._compare(actual.levels, corrected.levels)

    def restatement(self) -> Restatement:
        """As of the last clock entry read. It can be asked for again after reading on."""
        self._pack()
        selection, revised = self.corrected.selection, self._revised_holds
        baskets = [name for name, plan in selection.plans.items() if not plan.rulebook.is_fixing]
        memberships = {ticker: selection.membership(ticker) for ticker in baskets}
        state = Outcome(
            levels=[
                replace(level, revision=max(level.revision, 1 + (key in self._values[0].released)))
                for key, level in revised.items()
            ],
            memberships=self._reviews.as_announced(memberships, self._admitted.clock),
            baskets={name: with_holds(name, *self._values, revised) for name in selection.plans},
            reviews=[new for _, new in self.reviews],
            pro_formas=[new for _, new in self.pro_formas],
            rankings=self._reviews.rankings,
        )
        as_of = self._admitted.clock_position
        return replace(self._draft, as_of=as_of, outcome=[*self._pieces, packed(state)])

    def _pack(self) -> None:
        if self._unpacked.levels or self._unpacked.compositions:
            self._pieces.append(packed(self._unpacked))
            self.packed_bytes += len(self._pieces[-1])
            self._unpacked = Outcome()

    def _compare(self, actual: LevelFrame, corrected: LevelFrame) -> None:
        revises_files = self._draft.engine_version > 0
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
            note = "; ".join(filter(None, [self._draft.reason, new.note]))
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

    def _why_left(self, old: Level, new: Level, *, has_new_basket: bool) -> str:
        draft = self._draft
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
        return ""


def _differs(old: Level, new: Level) -> bool:
    """A close that was missed, and now has its own price, differs even at the same number."""
    filled = old.status in (Status.CARRIED, Status.STALE) and new.status is Status.OK
    return old.level != new.level or filled


def _filed(close: Level) -> object:
    """What a close's daily files show of its workings."""
    members = {each.asset: (each.units, each.price, each.stale) for each in close.holdings}
    return members, close.divisor, close.fx and close.fx.rate, close.adjustment, close.fee


class CorrectedLog:
    """The log with each correction where it should have been. The later of two comes first."""

    def __init__(self, corrections: Sequence[Corrections]) -> None:
        self._directives: list[Directive] = []
        self._retracted: list[Directive] = []
        self._batches: list[tuple[int, Batch]] = []
        for fixes in corrections:
            kept = [each for each in self._directives if each not in fixes.retracted]
            self._directives = fixes.directives + kept
            self._retracted += fixes.retracted
            self._batches = [*_batches(fixes), *self._batches]
        self._held: list[Body] = []
        self._offsets = Counter[str]()

    def entries_for(self, body: Body) -> Iterator[Entry]:
        for each in self._bodies_for(body):
            kind = KINDS[type(each)]
            yield Entry("corrected", self._offsets[kind], each)
            self._offsets[kind] += 1

    def _bodies_for(self, body: Body) -> Iterator[Body]:
        """Of two values for one time the first stands, so data waits for what corrects it."""
        if isinstance(body, Batch):
            self._held.append(body)
        elif isinstance(body, Clock):
            # Live rows reach the log a moment ahead of the clock.
            due = body.time + MINUTE
            yield from (batch for first, batch in self._batches if first <= due)
            self._batches = [(first, batch) for first, batch in self._batches if first > due]
            yield from self._held
            self._held = []
            yield body
        elif isinstance(body, Origin):
            yield body
            yield from self._directives
            self._directives = []
        elif not isinstance(body, Restatement) and body not in self._retracted:
            yield body


def _batches(fixes: Corrections) -> Iterator[tuple[int, Batch]]:
    """Each with its first row's time."""
    yield from ((min(rows.times), MarketBatch([rows])) for rows in fixes.market if rows.times)
    yield from ((min(rows.times), FxBatch([rows])) for rows in fixes.fx if rows.times)
    yield from ((min(rows.times), TradeBatch([rows])) for rows in fixes.trades if rows.times)
    yield from ((min(rows.times), QuoteBatch([rows])) for rows in fixes.quotes if rows.times)
