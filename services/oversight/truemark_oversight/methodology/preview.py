"""What the approvers of a change see: the difference, the backtest, and the terms."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from truemark.archive.search import LogSearch
from truemark.engine.clock import Mode
from truemark.engine.decimals import exact, plain, trimmed
from truemark.engine.inputs import Field, FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import DAY, HOUR, rfc3339
from truemark.engine.log import Body
from truemark.engine.plan import Plan
from truemark.engine.price_methods import PriceMethod
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.document import succession_faults
from truemark.engine.rulebook.levels import Fixing
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.head import Head, read_head
from truemark.rulebooks.summary import summary
from truemark_oversight.effects import Effect, Fact, largest, level_move, member_facts, weight_moves
from truemark_oversight.methodology.backtest import LogHistory, VersionBacktest, backtest
from truemark_oversight.methodology.change import (
    COMPLIANCE_ALONE,
    WITH_COMMITTEE,
    Change,
    current_version,
    differences,
    is_licensed,
)
from truemark_oversight.methodology.notices import check_none_under_notice
from truemark_oversight.proposals import Assessment, Exhibit

TERMS = "Approval and notice"

_CLOSES_SHOWN = 10

_VENUE_SPAN = HOUR
# The ECB publishes no rate over Easter's long weekend.
_REFERENCE_SPAN = 5 * DAY


def assess(
    database: Database, history: LogHistory, change: Change, *, is_new: bool = True
) -> Assessment:
    """Too little notice is refused only if the proposal `is_new`. After that, it is put off."""
    head = read_head(database)
    if not head.position:
        raise InputError("the log has no clock yet; try again once it has")
    with database.reading() as connection:
        check_none_under_notice(connection, change.rulebook.ticker)
    if not is_new and change.effective is not None:
        change = replace(change, effective=max(change.effective, head.clock))
    if change.launches:
        return _launch(history, change, head)
    current, proposed = current_version(database, change.rulebook.ticker), change.rulebook
    changed = differences(current, proposed)
    _check_follows(current, proposed, head.clock)
    if not changed:
        raise InputError(f"this is the same as version {current.version} of {current.ticker}")
    result = backtest(current, proposed, history)
    grounds = list(_grounds(change, current, result))
    licensed = is_licensed(database, current.ticker)
    terms = _terms(change, current, grounds, head.clock, licensed=licensed, is_new=is_new)
    title = f"Change {current.ticker} to version {proposed.version}"
    if change.ends(current):
        title = f"End {current.ticker} with the close of {proposed.end}"
    header = ["key", f"version {current.version}", f"version {proposed.version}"]
    preview = [
        Exhibit("What changes", header, changed, list(_rebalances(current))),
        *_results(result),
    ]
    preview += [*_feeds(proposed, history, head), Exhibit(TERMS, notes=terms)]
    subjects = _subjects(current, proposed) | {*result.current.weights, *result.proposed.weights}
    needs = WITH_COMMITTEE if grounds else COMPLIANCE_ALONE
    return Assessment(title, preview, sorted(subjects), needs, _effect(current, changed, result))


@exact
def _effect(current: Rulebook, changed: list[list[str]], result: VersionBacktest) -> Effect:
    ticker, old, new = current.ticker, result.current, result.proposed
    baskets = ticker, "the backtest's last basket", old.weights, new.weights
    facts = [Fact(f"{key} goes from {before} to {after}") for key, before, after in changed]
    moves = weight_moves(*baskets)
    for time in result.times[-1:]:
        moves += level_move(ticker, old.at(time), new.at(time))
    return Effect(sorted(facts + member_facts(*baskets)), largest(moves))


def _launch(history: LogHistory, change: Change, head: Head) -> Assessment:
    rulebook = change.rulebook
    if rulebook.ticker in history.tickers():
        raise InputError(f"there is an index {rulebook.ticker} already; choose another ticker")
    if not (rulebook.launch or rulebook.level.base_date):
        raise InputError("a new index needs launch or level.base_date")
    if change.effective is not None and change.effective < head.clock:
        raise InputError(f"the effective time has passed: the clock is at {rfc3339(head.clock)}")
    plan = Plan(rulebook, head.clock)
    if change.effective is not None and plan.start < change.effective:
        raise InputError("its rulebook starts it before the effective time; set launch")
    if plan.end < plan.start:
        raise InputError(f"its last close, on {rulebook.end}, is before its first value")
    terms = [
        "A launch needs compliance and the committee, and no notice.",
        f"Its first value is due at {rfc3339(plan.start)}, or at the first valuation after "
        "approval if that is later.",
    ]
    rules = Exhibit(rulebook.name, ["part", "rule"], list(map(list, summary(rulebook).items())))
    preview = [rules, *_feeds(rulebook, history, head), Exhibit(TERMS, notes=terms)]
    subjects = sorted(_subjects(rulebook))
    return Assessment(f"Launch {rulebook.ticker}", preview, subjects, WITH_COMMITTEE, Effect())


def _check_follows(current: Rulebook, proposed: Rulebook, clock: int) -> None:
    faults = succession_faults(current, proposed)
    if proposed.version > current.version + 1:
        faults.append(f"version must be {current.version + 1}")
    if faults:
        raise InputError(
            f"this cannot follow version {current.version} of {current.ticker}: {'; '.join(faults)}"
        )
    if proposed.end != current.end and Plan(current).end <= clock:
        raise InputError(f"{current.ticker} ended on {current.end}; launch a new index")


def _grounds(change: Change, current: Rulebook, result: VersionBacktest) -> Iterator[str]:
    """Why it is material."""
    limit = current.changes.material_above
    gap = result.gap(result.times[-1]) if result.times else None
    if gap is None:
        yield "the backtest has no last level to compare"
    elif gap.copy_abs() > limit:
        yield f"it moves the last level by {gap:+.2%}, more than {plain(trimmed(limit * 100))}%"
    has_other_members = result.current.weights.keys() != result.proposed.weights.keys()
    if change.changes_members or (has_other_members and change.rulebook.is_rebalanced_daily):
        yield "it changes members at once"
    if change.ends(current):
        yield "it ends the index"
    # Otherwise one quiet change could clear the way for any other.
    if change.rulebook.changes != current.changes:
        yield "it changes the rules for changes"
    if change.called_material:
        yield "its proposer says so"


def _terms(
    change: Change,
    current: Rulebook,
    grounds: list[str],
    clock: int,
    *,
    licensed: bool,
    is_new: bool,
) -> list[str]:
    material = bool(grounds)
    if is_new and material and licensed and change.short_notice_reason:
        raise InputError(
            f"{current.ticker} has a licensee, so its notice cannot be shortened; "
            "`truemark keys list` shows who"
        )
    notice = change.notice(current, material=material, licensed=licensed)
    effective = clock + notice if change.effective is None else change.effective
    change.check_end(current, max(effective, clock + notice))
    if is_new and effective < clock + notice:
        why = f", as it is material: {'; '.join(grounds)}" if material else ""
        raise InputError(
            f"this change to {current.ticker} needs {notice} of notice{why}. The earliest "
            f"effective time is {rfc3339(clock + notice)}"
        )
    effective = max(effective, clock + notice)
    terms = [
        f"It is material: {'; '.join(grounds)}." if material else "It is not material.",
        f"Its notice is at least {notice}, from approval.",
        f"If approved now, it takes effect at {rfc3339(effective)}.",
    ]
    if material and change.short_notice_reason:
        terms.append(f"The reason for a shorter notice: {change.short_notice_reason}")
    if Plan(change.rulebook).end < effective:
        terms.append(f"By then the index has had its last close, on {change.rulebook.end}.")
    return terms


def _rebalances(current: Rulebook) -> Iterator[str]:
    if current.rebalance is not None:
        yield (
            "A rebalance that has been reviewed or announced when this takes effect stands. New "
            "rules for members and weights apply from the next review."
        )


def _results(result: VersionBacktest) -> Iterator[Exhibit]:
    rows = [
        [
            rfc3339(time),
            _shown(result.current.at(time), "f"),
            _shown(result.proposed.at(time), "f"),
            _shown(result.gap(time), "+.2%"),
        ]
        for time in result.times
    ]
    note = "The index has no level yet."
    if rows:
        note = f"Each version from {rows[0][0]} on, over the same inputs."
    header = ["time", "present", "proposed", "difference"]
    yield Exhibit("Backtest", header, rows[-_CLOSES_SHOWN:], [note])
    old, new = result.current.weights, result.proposed.weights
    if old or new:
        rows = [
            [asset, _shown(old.get(asset), ".2%"), _shown(new.get(asset), ".2%")]
            for asset in old | new
        ]
        yield Exhibit("Weights of the backtest's last basket", ["asset", *header[1:3]], rows)


def _feeds(rulebook: Rulebook, history: LogHistory, head: Head) -> Iterator[Exhibit]:
    if head.mode is Mode.LIVE and (lacking := lacking_feeds(rulebook, history.search, head.clock)):
        note = "Ingestion starts those that it can once these rules are in the log."
        yield Exhibit("Feeds that it would lack", ["feed"], [[each] for each in lacking], [note])


def _subjects(*rulebooks: Rulebook) -> set[str]:
    """The index, a fixing's asset, and the venues that one version lists and the other does not."""
    found = {each.ticker for each in rulebooks}
    found |= {each.level.asset for each in rulebooks if isinstance(each.level, Fixing)}
    venues = set[str]()
    for rulebook in rulebooks:
        venues ^= {entry.venue for entry in rulebook.price.listed_venues or ()}
    return found | venues


def _shown(number: Decimal | None, form: str) -> str:
    return "none" if number is None else format(number, form)


def lacking_feeds(rulebook: Rulebook, log: LogSearch, clock: int) -> list[str]:
    """The feeds that a rulebook needs, and that the log has not carried lately."""
    method = rulebook.price
    asset = rulebook.fixed_asset
    lacking = _venue_feeds(method, asset, log, clock) if method.has_venues else []
    priced, currencies = set[str](), set[str]()
    for body in _since(log, clock - _REFERENCE_SPAN, "market", "fx"):
        if isinstance(body, MarketBatch):
            priced.update(rows.asset for rows in body.series if rows.field is Field.PRICE)
        elif isinstance(body, FxBatch):
            currencies.update(name for pair in body.pairs for name in (pair.base, pair.quote))
    if asset is None and not priced:
        lacking.append("market data")
    elif asset is not None and not method.has_venues and asset not in priced:
        lacking.append(f"a vendor's price of {asset}")
    if rulebook.currency != method.quote and not {rulebook.currency, method.quote} <= currencies:
        lacking.append(f"{method.quote}/{rulebook.currency} rates")
    return lacking


def _venue_feeds(method: PriceMethod, asset: str | None, log: LogSearch, clock: int) -> list[str]:
    kind = method.feed
    heard = set[str]()
    for body in _since(log, clock - _VENUE_SPAN, kind):
        assert isinstance(body, TradeBatch | QuoteBatch)
        markets = [(each.venue, each.base, each.quote) for each in body.markets]
        if isinstance(body, TradeBatch):
            markets += [(each.venue, each.base, each.quote) for each in body.coverage]
        heard.update(
            venue
            for venue, base, quote in markets
            if quote == method.quote and asset in (None, base)
        )
    wanted = f"{asset}/{method.quote} {kind}" if asset else f"{kind} against {method.quote}"
    if (roster := method.roster(clock)) is None:
        return [] if heard else [f"{wanted} from any venue"]
    return [f"{wanted} from {venue}" for venue in sorted(roster - heard)]


def _since(log: LogSearch, time: int, *kinds: str) -> Iterator[Body]:
    """What came after the last clock entry before a time."""
    reached = log.reaching(time) or 1
    after, _ = log.clock_at(reached - 1)
    return (entry.body for _, entry in log.back(log.last, kinds, after))
