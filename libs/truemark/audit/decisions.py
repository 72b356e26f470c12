"""The rulebook versions, directives and corrections that stood behind one level."""

from collections.abc import Iterable, Iterator

from truemark.archive.search import LogSearch, once_each
from truemark.audit.evidence import Excerpt
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive, Event
from truemark.engine.inputs import Batch, FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import EARLIEST
from truemark.engine.log import Entry, Restatement, RulebookVersion
from truemark.engine.outcome import unpacked
from truemark.engine.plan import Plan
from truemark.engine.rebalance_rules.random_window import commitment_to
from truemark.engine.results import Level
from truemark.engine.rulebook import Rulebook, from_json
from truemark.engine.rulebook.document import succession_faults
from truemark.signing.signed_level import CheckFailedError


class Decisions:
    """`end` is the position of the clock entry that first completed the level."""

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
        self._restatements = list(self._counted(log.last if level.revision else end))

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
        orders = list(map(self._order, excerpts))
        for order in orders:
            plan.add(order)
        for excerpt, order in zip(excerpts, orders, strict=True):
            event = order.directive.event
            if (
                event is not Event.SIGNING_KEY
                and order.since <= at
                and order.directive in plan.past(event, at)
                and (event is not Event.REVEAL or _is_spent(plan, order, at))
            ):
                yield excerpt

    def corrected_rows(self) -> Iterator[tuple[int, Batch]]:
        """The later of two restatements comes first, so that its rows stand."""
        for position, restatement in reversed(self._restatements):
            fixes = restatement.corrections
            yield position, TradeBatch(fixes.trades)
            yield position, QuoteBatch(fixes.quotes)
            yield position, MarketBatch(fixes.market)
            yield position, FxBatch(fixes.fx)

    def _order(self, excerpt: Excerpt) -> TimedDirective:
        assert excerpt.directive is not None
        time = excerpt.directive.time
        logged = time if excerpt.corrects else self._log.clock_at(excerpt.position)[1]
        return TimedDirective(excerpt.directive, max(time, logged))

    def _counted(self, until: int) -> Iterator[tuple[int, Restatement]]:
        """Without those that came too late, and up to the one that made the level's revision."""
        level, last = self._level, 0
        for position, entry in once_each(self._log.back(until, ("restate",))):
            assert isinstance(entry.body, Restatement)
            if entry.body.as_of == max(self._log.clock_at(position)[0], last):
                yield (last := position), entry.body
                made = unpacked(entry.body.outcome).levels if level.revision else []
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
