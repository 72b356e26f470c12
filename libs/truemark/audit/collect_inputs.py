"""Finding a level's inputs in the log. What is found is recomputed before it is handed out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import product

from msgspec.structs import replace

from truemark.archive.search import LogSearch, once_each
from truemark.audit.evidence import EvidenceRecomputation, Excerpt, PriorState, TrailingVolume
from truemark.audit.input_window import InputWindow, rates_needed, rows_in
from truemark.audit.packed_excerpts import PackedExcerpt, PackedExcerpts
from truemark.audit.recomputation import priced_until, recompute, underlying
from truemark.audit.restatements import restatement_at
from truemark.audit.trailing_volumes import CheckpointBefore, VolumeSearch
from truemark.engine.calculation.formulas import DAYS_A_YEAR
from truemark.engine.clock import Clock, Mode
from truemark.engine.corrected_log import without
from truemark.engine.decimals import exact, reported, rounded
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive, Event
from truemark.engine.fx import FxBook
from truemark.engine.inputs import Batch, FxBatch, MarketBatch, QuoteBatch, TradeBatch, Trades
from truemark.engine.instants import BEFORE_TIME, DAY, EARLIEST, MINUTE, rfc3339
from truemark.engine.log import KINDS, Body, Corrections, Entry, Restatement, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.base import VenueMethod
from truemark.engine.pricing.stage import ID_MEMORY
from truemark.engine.rebalance_rules.random_window import commitment_to
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.results import Holding, Level, Status
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.document import succession_faults
from truemark.engine.rulebook.levels import Divisor
from truemark.errors import InputError, UnavailableError
from truemark.signing.canonical_json import parse_time
from truemark.signing.signed_level import CheckFailedError

# The most rows in one file, and the most of the log that is searched for them.
MAX_ROWS = 1_000_000
MAX_BYTES_READ = 1024**3
# Up to these, a file has all the trades behind a volume. Beyond them, it states the volume.
FEW_ROWS = 4_000
_FEW_BYTES = 16 * 1024**2
# How far ahead of its rows the log is read, for repeated ids and for rows that came early.
_MARGINS = (ID_MEMORY + 2 * MINUTE, 2 * DAY, 32 * DAY)


class NoEvidenceError(InputError):
    """A level exists, and evidence for it cannot be given. The message says why."""


class _TooLargeError(NoEvidenceError):
    def __init__(self) -> None:
        super().__init__(
            f"evidence holds at most {MAX_ROWS:,} rows, found in {MAX_BYTES_READ >> 20} MiB of "
            "the log, and this level needs more; `truemark audit` recomputes it"
        )


@exact
def collect_inputs(
    log: LogSearch,
    checkpoint_before: CheckpointBefore,
    level: Level,
    rulebook_document: str,
    mode: Mode,
) -> EvidenceRecomputation:
    name = f"{level.ticker} at {rfc3339(level.time)}"
    if level.level is None:
        raise NoEvidenceError(f"{name} is unavailable, so there is nothing to prove: {level.note}")
    problems = []
    for margin, valued_at in product(_MARGINS, _valuation_times(underlying(level))):
        # The search is only a shortcut through the log, so the engine has the last word.
        try:
            search = _Search(log, checkpoint_before, level, from_json(rulebook_document), margin)
            parts = search.parts(mode, valued_at)
            recompute(level, rulebook_document, parts)
        except CheckFailedError as error:
            problems.append(error)
        else:
            return parts
    raise NoEvidenceError(
        f"the log's inputs do not give {name}: {problems[0]}. Run `truemark audit`"
    )


def _valuation_times(level: Level) -> list[int]:
    """A repeated value's note names the one before, which may itself have been a repeat."""
    if level.status not in (Status.FROZEN, Status.CARRIED):
        return [level.time]
    named, priced = parse_time(level.note.rpartition(" ")[2]), level.holdings[0].priced
    own = [] if level.status is Status.FROZEN else [level.time]
    return list(dict.fromkeys([named, *own, priced]))


class _Search:
    """One attempt at finding the inputs, which reads `margin` further back than they should be."""

    def __init__(
        self,
        log: LogSearch,
        checkpoint_before: CheckpointBefore,
        level: Level,
        rulebook: Rulebook,
        margin: int,
    ) -> None:
        self._log = log
        self._checkpoint_before = checkpoint_before
        self._level = level
        self._rulebook = rulebook
        self._margin = margin
        self._is_wide = margin > _MARGINS[0]
        self._decisions = _Decisions(log, level, rulebook, self._completing(level.time))
        # A price that still stands may be from an earlier version of the rulebook.
        self._methods = [self._decisions.method_at(each.priced) for each in level.holdings]
        self._needs_volume = all(each.needs_volume for each in (rulebook.price, *self._methods))

    def parts(self, mode: Mode, valued_at: int) -> EvidenceRecomputation:
        level, decisions, method = self._level, self._decisions, self._rulebook.price
        until, directives = priced_until(underlying(level), valued_at), decisions.directives()
        window = InputWindow(self._rulebook, level.holdings, until)
        held, volumes = list[Excerpt](), list[TrailingVolume]()
        try:
            prices = self._prices(window, until)
        except _TooLargeError:
            if not self._needs_volume:
                raise
            prices, (held, volumes) = [], self._with_volumes(directives)
        is_corrected = (level.revision or self._is_wide) and not held
        corrected = list(self._corrected(window if is_corrected else None, valued_at))
        others = decisions.rulebooks(with_others=self._is_wide and not held)
        apart = list(map(PackedExcerpt.of, [*self._rates(valued_at, corrected), *others]))
        if not method.has_venues:
            prices, apart = [], prices + apart
        # Each of these counts from its place in the log, which the clock before it gives.
        places = [each.position for each in directives if not each.corrects]
        clocks = map(self._log.clock_at, [decisions.adopted, *places, *(a.position for a in apart)])
        found = [*prices, *apart, *(PackedExcerpt(*clock) for clock in clocks if clock[0])]
        in_order = sorted({each.position: each for each in found}.values())
        return EvidenceRecomputation(
            mode,
            decisions.adopted,
            valued_at,
            replace(_prior_state(level, self._rulebook), volumes=volumes),
            directives,
            PackedExcerpts([*map(PackedExcerpt.of, held + corrected), *in_order]),
            decisions.effective,
        )

    def _prices(self, window: InputWindow, until: int) -> list[PackedExcerpt]:
        log, start = self._log, self._log.clock_before(window.logged_from - self._margin)
        end, most_rows, most_bytes = self._completing(until), MAX_ROWS, MAX_BYTES_READ
        if self._needs_volume:
            most_rows, most_bytes = FEW_ROWS, log.bytes_read + _FEW_BYTES
        kinds = (window.kind,) if window.kind == "market" else (window.kind, "clock")
        # By natural key, so that of an entry that was sent twice the earlier copy stays.
        found: dict[tuple[str, str, int], PackedExcerpt] = {}
        rows, minute = 0, BEFORE_TIME
        for position, entry in log.back(end, kinds, max(start - 1, 0)):
            key = entry.source, entry.kind, entry.offset
            if isinstance(entry.body, Clock):
                # Between two batches, only the clock entries of the last minute can be needed.
                if entry.body.time // MINUTE >= minute:
                    minute, rows = entry.body.time // MINUTE, rows + 1
                    found[key] = PackedExcerpt(position, entry.body.time)
            elif (batch := window.cut(self._decisions.as_corrected(entry.body))) is not None:
                minute, rows = BEFORE_TIME, rows + rows_in(batch)
                found[key] = PackedExcerpt.of(_excerpt(position, batch))
            if rows > most_rows or log.bytes_read > most_bytes:
                raise _TooLargeError
        return list(_with_needed_clocks(sorted(found.values()), window.first_priced))

    def _with_volumes(
        self, directives: list[Excerpt]
    ) -> tuple[list[Excerpt], list[TrailingVolume]]:
        """For the window of each price: the trades that it read, and the volumes."""
        level, decisions = self._level, self._decisions
        is_corrected = level.status is Status.RESTATED or self._is_wide
        fixes = decisions.corrections() if is_corrected else []
        splits = [
            decisions.timed(each)
            for each in directives
            if each.directive and each.directive.event is Event.REDENOMINATION
        ]
        windows = defaultdict[tuple[int, VenueMethod], list[Holding]](list)
        for holding, method in zip(level.holdings, self._methods, strict=True):
            assert isinstance(method, VenueMethod)
            # A price that oversight has set need not be at a window's end.
            if holding.priced % (method.every or 1) == 0:
                # A new index takes its first prices from windows that had closed before it came.
                closed = max(holding.priced + method.grace, decisions.first_adopted + 1)
                windows[self._reaching(closed), method].append(holding)
        held, volumes = [], []
        for (closing, its), holdings in windows.items():
            search = VolumeSearch(self._log, self._checkpoint_before, its, fixes, self._margin)
            trades, found = search.window(holdings, closing, splits)
            held.append(Excerpt(closing, trades=trades, held=True))
            volumes += found
        return held, volumes

    def _corrected(self, window: InputWindow | None, at: int) -> Iterator[Excerpt]:
        """A corrected rate also holds for later levels. A corrected price seldom does."""
        for position, batch in self._decisions.corrected_rows():
            cut: Batch | None = window.cut(batch) if window else None
            if isinstance(batch, FxBatch) and self._level.fx:
                cut = rates_needed(batch, self._rulebook, self._level.fx, at)
            if cut is not None:
                yield replace(_excerpt(position, cut), corrects=True)

    def _rates(self, at: int, corrected: list[Excerpt]) -> list[Excerpt]:
        """Back from the level, until they give the rate that it used."""
        used, found = self._level.fx, list[Excerpt]()
        if used is None or self._gives(corrected, at):
            return []
        for position, entry in self._log.back(self._completing(at), ("fx",)):
            if self._log.bytes_read > MAX_BYTES_READ:
                raise _TooLargeError
            assert isinstance(entry.body, FxBatch)
            if (batch := rates_needed(entry.body, self._rulebook, used, at)) is not None:
                found.insert(0, Excerpt(position, fx=batch))
                if self._gives(corrected + found, at):
                    break
        return found

    def _gives(self, excerpts: list[Excerpt], at: int) -> bool:
        book = FxBook()
        for batch in filter(None, (each.fx for each in excerpts)):
            book.add(batch)
        rate = book.convert(self._rulebook.price.quote, self._rulebook.currency, at)
        return rate is not None and replace(rate, rate=reported(rate.rate)) == self._level.fx

    def _completing(self, instant: int) -> int:
        return self._reaching(instant + self._rulebook.price.grace)

    def _reaching(self, clock: int) -> int:
        if (position := self._log.reaching(clock)) is None:
            raise UnavailableError(f"the archive and the bus end before {rfc3339(clock)}")
        return position


def _excerpt(position: int, batch: Body) -> Excerpt:
    return replace(Excerpt(position), **{KINDS[type(batch)]: batch})


def _with_needed_clocks(excerpts: list[PackedExcerpt], priced: int) -> Iterator[PackedExcerpt]:
    """Ahead of a batch, the clock that began the minute, and the last that closed a window.

    Pricing forgets ids once a minute. No other clock entry can change what a batch does.
    """
    minute, pending = BEFORE_TIME, list[PackedExcerpt]()
    for excerpt in excerpts:
        if excerpt.clock is None:
            yield from pending
            yield excerpt
            pending = []
        elif excerpt.clock // MINUTE > minute:
            minute, pending, opening = excerpt.clock // MINUTE, [excerpt], excerpt
        elif excerpt.clock // MINUTE == minute and excerpt.clock >= priced:
            pending = [*(each for each in pending if each is opening), excerpt]
    # A carried level's own window closes after that of the value that it repeats.
    yield from pending


def _prior_state(level: Level, rulebook: Rulebook) -> PriorState:
    units = {each.asset: each.units for each in level.holdings}
    before = None
    if isinstance(rulebook.level, Divisor) and level.divisor and level.fee:
        before = _before_fee(level.divisor, rulebook.level)
    return PriorState(units, before, level.divisor, level.adjustment, level.link)


def _before_fee(divisor: Decimal, rule: Divisor) -> Decimal:
    """The fee's step undone. The step enlarges a divisor, so its rounding undoes exactly."""
    daily = rule.yearly_fee / DAYS_A_YEAR
    before = divisor / (1 + daily) if rule.fee_step == "multiply" else divisor * (1 - daily)
    return reported(rounded(before, rule.divisor_places) or before)


class _Decisions:
    """The rulebook versions, directives and corrections that stood behind one level.

    `end` is the position of the clock entry that first completed the level.
    """

    def __init__(self, log: LogSearch, level: Level, rulebook: Rulebook, end: int) -> None:
        self._log = log
        self._level = level
        self._rulebook = rulebook
        entries = once_each(
            (position, entry)
            for position, entry in log.back(end, ("rulebook", "directive"))
            if not isinstance(entry.body, Directive) or entry.body.ticker in ("", level.ticker)
        )
        self._directives = [(n, e.body) for n, e in entries if isinstance(e.body, Directive)]
        self._versions = list(_in_effect(entries, level.time))
        own = [(place, entry) for place, entry, book in self._versions if book == rulebook]
        if not own:
            raise CheckFailedError("the log lacks the level's rulebook")
        self.adopted, self.effective = own[0][0], own[0][1].effective
        # The index's price methods, each with the instant from which it holds.
        self._methods = [
            (max(entry.effective, log.clock_at(place)[1]), book.price)
            for place, entry, book in self._versions
            if book.ticker == rulebook.ticker
        ]
        first = next(n for n, _, book in self._versions if book.ticker == rulebook.ticker)
        self.first_adopted = log.clock_at(first)[1]
        # A held close that was released is a revision too, but no restatement made it.
        is_restated = level.status is Status.RESTATED
        self._restatements = list(self._counted(log.last if is_restated else end))

    def method_at(self, instant: int) -> PriceMethod:
        (_, method), *later = self._methods
        for since, following in later:
            if since > instant:
                break
            method = following
        return method

    def rulebooks(self, *, with_others: bool) -> Iterator[Excerpt]:
        """How late a trade may be, and whether its volume is kept, depends on all who read it."""
        methods = {self._rulebook.price}
        for position, entry, book in self._versions:
            is_own = book.ticker == self._rulebook.ticker
            is_reader = book.price.has_venues and (book.is_fixing or book.price not in methods)
            if position != self.adopted and (is_own or (with_others and is_reader)):
                methods.add(book.price)
                yield Excerpt(position, rulebook=entry)

    def directives(self) -> list[Excerpt]:
        """Only those in effect: evidence must not tell what is coming."""
        excerpts = [Excerpt(position, directive=each) for position, each in self._directives]
        for position, restatement in self._restatements:
            fixes = restatement.corrections
            added = [Excerpt(position, directive=d, corrects=True) for d in fixes.directives]
            excerpts = added + [
                each
                for each in excerpts
                if each.directive not in fixes.retracted or each.position > position
            ]
        at, plan = self._level.time, Plan(self._rulebook)
        timeline = list(map(self.timed, excerpts))
        for timed in timeline:
            plan.add(timed)
        return [
            excerpt
            for excerpt, timed in zip(excerpts, timeline, strict=True)
            if (event := timed.directive.event) is not Event.SIGNING_KEY
            and timed.since <= at
            and timed.directive in plan.past(event, at)
            and (event is not Event.REVEAL or _is_spent(plan, timed, at))
        ]

    def corrections(self) -> list[Corrections]:
        return [each.corrections for _, each in self._restatements]

    def as_corrected(self, body: Body) -> Body:
        """Without the trades that were removed."""
        removed = [rows for _, each in self._restatements for rows in each.corrections.removed]
        return without(body, removed) if self._level.revision and isinstance(body, Batch) else body

    def corrected_rows(self) -> Iterator[tuple[int, Batch]]:
        """The later of two restatements comes first, so that its rows stand."""
        removed: list[Trades] = []
        for position, restatement in reversed(self._restatements):
            fixes = restatement.corrections
            yield position, without(TradeBatch(fixes.trades), removed)
            removed += fixes.removed if self._level.revision else []
            yield position, QuoteBatch(fixes.quotes)
            yield position, MarketBatch(fixes.market)
            yield position, FxBatch(fixes.fx)

    def timed(self, excerpt: Excerpt) -> TimedDirective:
        assert excerpt.directive is not None
        time = excerpt.directive.time
        logged = time if excerpt.corrects else self._log.clock_at(excerpt.position)[1]
        return TimedDirective(excerpt.directive, max(time, logged))

    def _counted(self, until: int) -> Iterator[tuple[int, Restatement]]:
        """Without those that came too late, and up to the one that made the level's revision."""
        level, last = self._level, 0
        # An outcome can be of any size, so none is kept.
        entries = once_each(
            (position, replace(entry, body=replace(entry.body, outcome=[])))
            for position, entry in self._log.restatements_back(until)
            if isinstance(entry.body, Restatement)
        )
        for position, entry in entries:
            assert isinstance(entry.body, Restatement)
            if entry.body.as_of == max(self._log.clock_at(position)[0], last):
                yield (last := position), entry.body
                pieces = restatement_at(self._log, position).outcome if level.revision else []
                made = (each for piece in pieces for each in unpacked([piece]).levels)
                if any(_key(each) == _key(level) for each in made):
                    return


def _in_effect(
    entries: Iterable[tuple[int, Entry]], at: int
) -> Iterator[tuple[int, RulebookVersion, Rulebook]]:
    """A version never takes effect ahead of the one before it."""
    last: dict[str, tuple[Rulebook, int]] = {}
    for position, entry in entries:
        if isinstance(version := entry.body, RulebookVersion):
            book = from_json(version.document)
            before, since = last.get(book.ticker, (None, EARLIEST))
            if before is None or not succession_faults(before, book):
                since = max(since, version.effective) if before else since
                last[book.ticker] = book, since
                if since <= at:
                    yield position, version, book


def _key(level: Level) -> tuple[str, int, int]:
    return level.ticker, level.time, level.revision


def _is_spent(plan: Plan, reveal: TimedDirective, at: int) -> bool:
    window = next(plan.schedule.rebalances_after(reveal.since - 1), None)
    return (
        window is not None
        and plan.commitment_for(window) == commitment_to(reveal.directive.token)
        and plan.effect_of(window) <= at
    )
