"""Finding a level's inputs in the log. What is found is recomputed before it is handed out."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import product

from msgspec.structs import replace

from truemark.archive.search import LogSearch, once_each
from truemark.audit.decisions import Decisions
from truemark.audit.evidence import EvidenceRecomputation, Excerpt, PriorState
from truemark.audit.input_window import InputWindow, rates_needed, rows_in
from truemark.audit.recomputing import priced_until, recompute, underlying
from truemark.engine.calculation.formulas import DAYS_A_YEAR
from truemark.engine.clock import Clock, Mode
from truemark.engine.decimals import exact, reported, rounded
from truemark.engine.fx import FxBook
from truemark.engine.inputs import Batch, FxBatch
from truemark.engine.instants import BEFORE_TIME, DAY, MINUTE, rfc3339
from truemark.engine.log import KINDS, Body, Entry
from truemark.engine.pricing.stage import ID_MEMORY
from truemark.engine.results import Level, Status
from truemark.engine.rulebook import Rulebook, from_json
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
def gather(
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
    """A repeated value's note names the one before, which may itself have been carried."""
    if level.status not in (Status.FROZEN, Status.CARRIED):
        return [level.time]
    named, priced = parse_time(level.note.rpartition(" ")[2]), level.holdings[0].priced
    return list(dict.fromkeys([named, priced if level.status is Status.FROZEN else level.time]))


class _Search:
    def __init__(self, log: LogSearch, level: Level, rulebook: Rulebook, margin: int) -> None:
        self._log = log
        self._level = level
        self._rulebook = rulebook
        self._margin = margin
        self._decisions = Decisions(log, level, rulebook, self._completing(level.time))

    def parts(self, mode: Mode, valued_at: int) -> EvidenceRecomputation:
        level, decisions, is_wide = self._level, self._decisions, self._margin > _MARGINS[0]
        until = priced_until(underlying(level), valued_at)
        needs = InputWindow(self._rulebook, level.holdings, until)
        inputs, directives = self._prices(needs, until), list(decisions.directives())
        corrected = list(self._corrected(needs if level.revision or is_wide else None, valued_at))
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

    def _prices(self, needs: InputWindow, until: int) -> list[Excerpt]:
        first = self._log.reaching(max(needs.logged_from - self._margin, BEFORE_TIME)) or 0
        start = self._log.clock_at(max(first - 1, 0))[0]
        kinds = (needs.kind,) if needs.kind == "market" else (needs.kind, "clock")
        found, rows = [], 0
        for position, entry in self._log.back(self._completing(until), kinds, max(start - 1, 0)):
            if isinstance(entry.body, Clock):
                found.append((position, entry))
            elif (batch := needs.cut(entry.body)) is not None:
                found.append((position, replace(entry, body=batch)))
                rows += rows_in(batch)
            self._check_size(rows)
        return list(_with_telling_clocks(once_each(found), needs.first_priced))

    def _corrected(self, needs: InputWindow | None, at: int) -> Iterator[Excerpt]:
        """A corrected rate also holds for later levels. A corrected price seldom does."""
        for position, batch in self._decisions.corrected_rows():
            cut: Batch | None = needs.cut(batch) if needs else None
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


def _with_telling_clocks(entries: list[tuple[int, Entry]], priced: int) -> Iterator[Excerpt]:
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
