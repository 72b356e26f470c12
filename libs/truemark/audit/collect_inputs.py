"""Finding a level's inputs in the log. What is found is recomputed before it is handed out."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import product

from msgspec.structs import replace

from truemark.archive.search import LogSearch, once_each
from truemark.audit.evidence import EvidenceRecomputation, Excerpt, PriorState
from truemark.audit.input_window import InputWindow, rates_needed, rows_in
from truemark.audit.recomputation import priced_until, recompute, underlying
from truemark.audit.restatements import restatement_at
from truemark.engine.calculation.formulas import DAYS_A_YEAR
from truemark.engine.clock import Clock, Mode
from truemark.engine.corrected_log import without
from truemark.engine.decimals import exact, reported, rounded
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive, Event
from truemark.engine.fx import FxBook
from truemark.engine.inputs import Batch, FxBatch, MarketBatch, QuoteBatch, TradeBatch, Trades
from truemark.engine.instants import BEFORE_TIME, DAY, EARLIEST, MINUTE, rfc3339
from truemark.engine.log import KINDS, Body, Entry, Restatement, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.pricing.stage import ID_MEMORY
from truemark.engine.rebalance_rules.random_window import commitment_to
from truemark.engine.restatement_outcome import unpacked
from truemark.engine.results import Level, Status
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.document import succession_faults
from truemark.engine.rulebook.levels import Divisor
from truemark.errors import InputError, UnavailableError
from truemark.signing.canonical_json import parse_time
from truemark.signing.signed_level import CheckFailedError

# The most trades, quotes and prices in one file, and the most of the log that is read for it.
MAX_ROWS = 1_000_000
MAX_BYTES_READ = 1024**3
# How far ahead of its rows the log is read, for repeated ids and for rows that came early.
_MARGINS = (ID_MEMORY + 2 * MINUTE, 2 * DAY, 32 * DAY)


class NoEvidenceError(InputError):
    """A level exists, and evidence for it cannot be given. The message says why."""


@exact
def collect_inputs(
    log: LogSearch, level: Level, rulebook_document: str, mode: Mode
) -> EvidenceRecomputation:
    name = f"{level.ticker} at {rfc3339(level.time)}"
    if level.level is None:
        raise NoEvidenceError(f"{name} is unavailable, so there is nothing to prove: {level.note}")
    problems = []
    for margin, valued_at in product(_MARGINS, _valuation_times(underlying(level))):
        # The search is only a shortcut through the log, so the engine has the last word.
        try:
            parts = _Search(log, level, from_json(rulebook_document), margin).parts(mode, valued_at)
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

    def __init__(self, log: LogSearch, level: Level, rulebook: Rulebook, margin: int) -> None:
        self._log = log
        self._level = level
        self._rulebook = rulebook
        self._margin = margin
        self._decisions = _Decisions(log, level, rulebook, self._completing(level.time))

    def parts(self, mode: Mode, valued_at: int) -> EvidenceRecomputation:
        level, decisions, is_wide = self._level, self._decisions, self._margin > _MARGINS[0]
        until = priced_until(underlying(level), valued_at)
        window = InputWindow(self._rulebook, level.holdings, until)
        inputs, directives = self._prices(window, until), list(decisions.directives())
        corrected = list(self._corrected(window if level.revision or is_wide else None, valued_at))
        apart = [*self._rates(valued_at, corrected), *decisions.rulebooks(with_others=is_wide)]
        if not self._rulebook.price.has_venues:
            inputs, apart = [], inputs + apart
        # Each of these counts from its place in the log, which the clock before it gives.
        places = [each.position for each in (*directives, *apart) if not each.corrects]
        clocks = map(self._log.clock_at, [decisions.adopted, *places])
        inputs += [*apart, *(Excerpt(position, time) for position, time in clocks if position)]
        by_position = {each.position: each for each in inputs}
        return EvidenceRecomputation(
            mode,
            decisions.adopted,
            valued_at,
            _prior_state(level, self._rulebook),
            directives,
            corrected + [by_position[position] for position in sorted(by_position)],
            decisions.effective,
        )

    def _prices(self, window: InputWindow, until: int) -> list[Excerpt]:
        first = self._log.reaching(max(window.logged_from - self._margin, BEFORE_TIME)) or 0
        start = self._log.clock_at(max(first - 1, 0))[0]
        kinds = (window.kind,) if window.kind == "market" else (window.kind, "clock")
        found, rows = [], 0
        for position, entry in self._log.back(self._completing(until), kinds, max(start - 1, 0)):
            if isinstance(entry.body, Clock):
                found.append((position, entry))
            elif (batch := window.cut(self._decisions.as_corrected(entry.body))) is not None:
                found.append((position, replace(entry, body=batch)))
                rows += rows_in(batch)
            self._check_size(rows)
        return list(_with_needed_clocks(once_each(found), window.first_priced))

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
            self._check_size()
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
        if (position := self._log.reaching(instant + self._rulebook.price.grace)) is None:
            raise UnavailableError(f"the archive and the bus end before {rfc3339(instant)}")
        return position

    def _check_size(self, rows: int = 0) -> None:
        if rows > MAX_ROWS or self._log.bytes_read > MAX_BYTES_READ:
            raise NoEvidenceError(
                f"evidence holds at most {MAX_ROWS:,} rows, found in {MAX_BYTES_READ >> 20} MiB of "
                "the log, and this level needs more; `truemark audit` recomputes it"
            )


def _excerpt(position: int, batch: Body) -> Excerpt:
    return replace(Excerpt(position), **{KINDS[type(batch)]: batch})


def _with_needed_clocks(entries: list[tuple[int, Entry]], priced: int) -> Iterator[Excerpt]:
    """Ahead of a batch, the clock that began the minute, and the last that closed a window.

    Pricing forgets ids once a minute. No other clock entry can change what a batch does.
    """
    minute, pending = None, list[Excerpt]()
    for position, entry in entries:
        if not isinstance(entry.body, Clock):
            yield from pending
            yield _excerpt(position, entry.body)
            pending = []
        elif (time := entry.body.time) // MINUTE != minute:
            minute, pending, opening = time // MINUTE, [Excerpt(position, time)], position
        elif time >= priced:
            pending = [*(each for each in pending if each.position == opening)]
            pending.append(Excerpt(position, time))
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
        entries = once_each(log.back(end, ("rulebook", "directive")))
        self._directives = [(n, e.body) for n, e in entries if isinstance(e.body, Directive)]
        self._versions = list(_in_effect(entries, level.time))
        own = [(place, entry) for place, entry, book in self._versions if book == rulebook]
        if not own:
            raise CheckFailedError("the log lacks the level's rulebook")
        self.adopted, self.effective = own[0][0], own[0][1].effective
        # A held close that was released is a revision too, but no restatement made it.
        is_restated = level.status is Status.RESTATED
        self._restatements = list(self._counted(log.last if is_restated else end))

    def rulebooks(self, *, with_others: bool) -> Iterator[Excerpt]:
        """How late a trade may be, and whether its volume is kept, depends on all who read it."""
        methods = {self._rulebook.price}
        for position, entry, book in self._versions:
            is_own = book.ticker == self._rulebook.ticker
            is_reader = book.price.has_venues and (book.is_fixing or book.price not in methods)
            if position != self.adopted and (is_own or (with_others and is_reader)):
                methods.add(book.price)
                yield Excerpt(position, rulebook=entry)

    def directives(self) -> Iterator[Excerpt]:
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
        timeline = list(map(self._timed, excerpts))
        for timed in timeline:
            plan.add(timed)
        for excerpt, timed in zip(excerpts, timeline, strict=True):
            event = timed.directive.event
            if (
                event is not Event.SIGNING_KEY
                and timed.since <= at
                and timed.directive in plan.past(event, at)
                and (event is not Event.REVEAL or _is_spent(plan, timed, at))
            ):
                yield excerpt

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

    def _timed(self, excerpt: Excerpt) -> TimedDirective:
        assert excerpt.directive is not None
        time = excerpt.directive.time
        logged = time if excerpt.corrects else self._log.clock_at(excerpt.position)[1]
        return TimedDirective(excerpt.directive, max(time, logged))

    def _counted(self, until: int) -> Iterator[tuple[int, Restatement]]:
        """Without those that came too late, and up to the one that made the level's revision."""
        level, last = self._level, 0
        for position, entry in once_each(self._log.back(until, ("restate",))):
            if not isinstance(entry.body, Restatement):
                continue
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
