"""What the approvers of a change see: the difference, the backtest, and the terms."""

from collections.abc import Iterator
from decimal import Decimal

from truemark.engine.clock import Mode
from truemark.engine.decimals import plain, trimmed
from truemark.engine.instants import rfc3339
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.document import succession_faults
from truemark.engine.rulebook.levels import Fixing
from truemark.errors import InputError
from truemark.record.database import Database
from truemark.record.head import Head, read_head
from truemark.rulebooks.summary import summary
from truemark_oversight.governance.kinds import Assessment, Exhibit
from truemark_oversight.methodology.backtest import VersionBacktest, backtest
from truemark_oversight.methodology.change import COMPLIANCE_ALONE, WITH_COMMITTEE, Change
from truemark_oversight.methodology.difference import differences
from truemark_oversight.methodology.feeds import lacking_feeds
from truemark_oversight.methodology.history import History
from truemark_oversight.methodology.indices import is_licensed, present_version
from truemark_oversight.methodology.notices import check_none_under_notice

TERMS = "Approval and notice"

_CLOSES_SHOWN = 10


def assess(database: Database, history: History, change: Change) -> Assessment:
    head = read_head(database)
    if not head.position:
        raise InputError("the log has no clock yet; try again once it has")
    with database.reading() as connection:
        check_none_under_notice(connection, change.rulebook.ticker)
    if change.launches:
        return _launch(history, change, head)
    present, proposed = present_version(database, change.rulebook.ticker), change.rulebook
    changed = differences(present, proposed)
    _check_follows(present, proposed, head.clock)
    if not changed:
        raise InputError(f"this is the same as version {present.version} of {present.ticker}")
    result = backtest(present, proposed, history.entries(), history.restatements())
    grounds = list(_grounds(change, present, result))
    terms = _terms(change, present, grounds, head.clock, is_licensed(database, present.ticker))
    title = f"Change {present.ticker} to version {proposed.version}"
    if change.ends(present):
        title = f"End {present.ticker} with the close of {proposed.end}"
    header = ["key", f"version {present.version}", f"version {proposed.version}"]
    preview = [Exhibit("What changes", header, changed), *_results(result)]
    preview += [*_feeds(proposed, history, head), Exhibit(TERMS, notes=terms)]
    subjects = _subjects(present, proposed) | {*result.present.weights, *result.proposed.weights}
    needs = WITH_COMMITTEE if grounds else COMPLIANCE_ALONE
    return Assessment(title, preview, sorted(subjects), needs)


def _launch(history: History, change: Change, head: Head) -> Assessment:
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
    return Assessment(f"Launch {rulebook.ticker}", preview, subjects, WITH_COMMITTEE)


def _check_follows(present: Rulebook, proposed: Rulebook, clock: int) -> None:
    faults = succession_faults(present, proposed)
    if proposed.version > present.version + 1:
        faults.append(f"version must be {present.version + 1}")
    if faults:
        raise InputError(
            f"this cannot follow version {present.version} of {present.ticker}: {'; '.join(faults)}"
        )
    if proposed.end != present.end and Plan(present).end <= clock:
        raise InputError(f"{present.ticker} ended on {present.end}; launch a new index")


def _grounds(change: Change, present: Rulebook, result: VersionBacktest) -> Iterator[str]:
    """Why it is material."""
    limit = present.changes.material_above
    gap = result.gap(result.times[-1]) if result.times else None
    if gap is None:
        yield "the backtest has no last level to compare"
    elif gap.copy_abs() > limit:
        yield f"it moves the last level by {gap:+.2%}, more than {plain(trimmed(limit * 100))}%"
    has_other_members = result.present.weights.keys() != result.proposed.weights.keys()
    if change.changes_members or (has_other_members and change.rulebook.is_rebalanced_daily):
        yield "it changes members at once"
    if change.ends(present):
        yield "it ends the index"
    # Otherwise one quiet change could clear the way for any other.
    if change.rulebook.changes != present.changes:
        yield "it changes the rules for changes"
    if change.called_material:
        yield "its proposer says so"


def _terms(
    change: Change, present: Rulebook, grounds: list[str], clock: int, licensed: bool
) -> list[str]:
    material = bool(grounds)
    if material and licensed and change.short_notice_reason:
        raise InputError(
            f"{present.ticker} has a licensee, so its notice cannot be shortened; "
            "`truemark keys list` shows who"
        )
    notice = change.notice(present, material=material, licensed=licensed)
    effective = clock + notice if change.effective is None else change.effective
    change.check_end(present, max(effective, clock + notice))
    if effective < clock + notice:
        why = f", as it is material: {'; '.join(grounds)}" if material else ""
        raise InputError(
            f"this change to {present.ticker} needs {notice} of notice{why}. The earliest "
            f"effective time is {rfc3339(clock + notice)}"
        )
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


def _results(result: VersionBacktest) -> Iterator[Exhibit]:
    rows = [
        [
            rfc3339(time),
            _spelt(result.present.at(time), "f"),
            _spelt(result.proposed.at(time), "f"),
            _spelt(result.gap(time), "+.2%"),
        ]
        for time in result.times
    ]
    note = "The index has no level yet."
    if rows:
        note = f"Each version from {rows[0][0]} on, over the same inputs."
    header = ["time", "present", "proposed", "difference"]
    yield Exhibit("Backtest", header, rows[-_CLOSES_SHOWN:], [note])
    old, new = result.present.weights, result.proposed.weights
    if old or new:
        rows = [
            [asset, _spelt(old.get(asset), ".2%"), _spelt(new.get(asset), ".2%")]
            for asset in old | new
        ]
        yield Exhibit("Weights of the backtest's last basket", ["asset", *header[1:3]], rows)


def _feeds(rulebook: Rulebook, history: History, head: Head) -> Iterator[Exhibit]:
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


def _spelt(number: Decimal | None, form: str) -> str:
    return "none" if number is None else format(number, form)
