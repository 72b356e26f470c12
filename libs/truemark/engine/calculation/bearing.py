"""Which directives bear on an index.

That follows from its rules, and never from its members: any asset can count in a review, and the
indices under which a directive is announced must not tell who holds the asset.
"""

from collections.abc import Iterable, Iterator

from truemark.engine.clock import Stamp
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.plan import Plan
from truemark.engine.results import IndexDirective

MARKET_EVENTS = (*(each for each in Event if each.has(Trait.CHANGES_MEMBERS)), Event.REDENOMINATION)

# Of the events that need no ticker, those that a fixing heeds besides changes of feeds.
_OF_FIXINGS = (
    *(Event.FREEZE, Event.UNFREEZE, Event.WITHHOLD, Event.SIGNING_KEY),
    *(Event.OVERRIDE_PRICE, Event.RELEASE_PRICE, Event.REDENOMINATION),
)


def bearing_on(
    first: Plan, directives: Iterable[TimedDirective], stamp: Stamp, *, is_retracted: bool = False
) -> Iterator[IndexDirective]:
    """`first` is the index's first version."""
    ticker, clock = first.rulebook.ticker, stamp.clock.time
    for timed in directives:
        directive = timed.directive
        # A random rebalance's commitment and secret would tell its instant.
        if directive.ticker not in ("", ticker) or directive.event.has(Trait.AUTOMATIC):
            continue
        plan = first.at(timed.since)
        if not any(_is_heeded(each, directive) for each in plan.versions()):
            continue
        acts = clock if directive.event is Event.SIGNING_KEY else _acts(plan, timed)
        # A start's basket comes from its review alone.
        is_early = acts < plan.start and directive.event in MARKET_EVENTS
        if min(acts, clock) <= plan.end and (plan.rulebook.takeover or not is_early):
            yield IndexDirective(ticker, directive, acts, is_retracted)


def _is_heeded(plan: Plan, directive: Directive) -> bool:
    rulebook, event = plan.rulebook, directive.event
    if event in (Event.TAG, Event.UNTAG):
        rules = rulebook.eligibility
        return directive.tag in rules.require_tags + rules.exclude_tags
    if rulebook.is_fixing and directive.asset not in ("", rulebook.fixed_asset):
        return False
    if event is Event.VENUES:
        return rulebook.price.has_venues
    if event.has(Trait.CHANGES_FEEDS):
        rosters = (series.method.listed_venues for _, series in plan.series)
        return any(r is None or any(v.venue in directive.venues for v in r) for r in rosters)
    return bool(directive.ticker) or not rulebook.is_fixing or event in _OF_FIXINGS


def _acts(plan: Plan, timed: TimedDirective) -> int:
    if timed.directive.event is Event.WITHHOLD:
        return plan.next_close(timed.directive.time)
    acts = plan.schedule.next_valuation(timed.since)
    return plan.start if timed.since <= plan.start < acts else acts
