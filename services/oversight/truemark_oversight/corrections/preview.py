"""What a correction would change, as its approvers see it."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from msgspec.structs import replace

from truemark.engine.calculation.basket import Basket
from truemark.engine.decimals import exact, plain, reported, rounded, trimmed
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import DAY, rfc3339
from truemark.engine.log import Corrections, Restatement
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.engine.restating import Difference, Recomputation
from truemark.engine.results import Composition, Level, ProForma, Review
from truemark.pages.formatting import counted
from truemark.record.database import Database
from truemark.signing.layouts import DIRECTIVE
from truemark_oversight.corrections.logged_trades import TradeRow, rows_of
from truemark_oversight.effects import (
    CHANGES_NOTHING,
    Effect,
    Fact,
    Move,
    Weights,
    largest,
    level_move,
)
from truemark_oversight.governance.committee import with_committee
from truemark_oversight.interventions.comparison import HELD, Comparison, pro_formas_compared
from truemark_oversight.interventions.what_if import WhatIf
from truemark_oversight.proposals import Assessment, Exhibit

_MAX_ROWS = 1000
_MANY_TICKS = 50_000


_KEEP = (
    "This changes a basket that issuers may have traded already. To restate the levels and keep "
    "the basket, propose it with --keep-basket."
)


@exact
def assessment_of(work: Recomputation, database: Database) -> Assessment:
    draft, carried, pro_formas = work.draft, list(_carried(work)), work.pro_formas
    tickers = {each.old.ticker for each in work.differences} | {row[0] for row in carried}
    tickers |= {*work.ticks_left, *work.ticks_revised, *(each.ticker for each in work.kept)}
    tickers |= {new.ticker for _, new in work.compositions} | {r.ticker for _, r in work.reviews}
    tickers |= {new.ticker for _, new in pro_formas}
    engines = WhatIf.of(work.actual), WhatIf.of(work.corrected)
    clock, plans = engines[0].clock, work.actual.calculation.plans
    found = _compared(work, *engines)
    for ticker, gap in work.widest_ticks.items():
        found.moves += level_move(ticker, *gap)
    is_void = not tickers and _outlook(engines[0]) == _outlook(engines[1])
    closes = sum(not each.left for each in work.differences)
    title = (
        f"Correct {_listed(sorted(tickers))}: {counted(closes, 'close')} restated"
        if tickers
        else "Correct inputs that change no level so far"
    )
    exhibits = [
        _inputs(draft, [CHANGES_NOTHING] if is_void else []),
        _table(
            "Closes",
            ["index", "time", "before", "after", "change", "published again"],
            list(map(_close, work.differences)),
            "No close changes.",
        ),
        _ticks(work),
        _table(
            "Compositions",
            ["index", "time", "event", "joins", "leaves", "divisor before", "divisor after"],
            [_composition(*pair) for pair in work.compositions],
            "No composition changes.",
        ),
        _reviews(draft, work),
        _table(
            "Pro-formas",
            ["index", "rebalance", "joins", "leaves", "target weights", "published again"],
            [_pro_forma(*pair) for pair in pro_formas],
            "No pro-forma changes.",
        ),
        *found.exhibits,
        _table(
            "What carries into later levels",
            ["index", "figure", "now", "corrected"],
            carried,
            "No divisor and no units change.",
        ),
    ]
    effect = Effect(sorted({*found.facts}), largest(found.moves), is_void, clock - MAX_GRACE)
    subjects = sorted(tickers | found.assets | _named(draft.corrections))
    rulebooks = {ticker: plan.at(clock).rulebook for ticker, plan in plans.items()}
    return with_committee(Assessment(title, exhibits, subjects, effect=effect), rulebooks, database)


def _last_level_moves(work: Recomputation) -> list[Move]:
    """From each index's latest level to the one that it should have."""
    found, actual, corrected = [], work.actual.calculation, work.corrected.calculation
    for ticker in actual.plans:
        old, new = actual.basket(ticker).last, corrected.basket(ticker).last
        if old and new and old.level != new.level:
            found += level_move(ticker, old.level, new.level)
    return found


def _compared(work: Recomputation, actual: WhatIf, corrected: WhatIf) -> Comparison:
    """Each new close and review is dated, so that it alone does not change the effect."""
    found = Comparison(moves=_last_level_moves(work))
    for each in work.differences[:_MAX_ROWS]:
        ticker, time, before, after, _, verdict = _close(each)
        text = f"the close of {ticker} at {time} goes from {before} to {after} ({verdict})"
        found.facts.append(Fact(text, each.old.time))
    for each in (each for each in work.differences if not each.left):
        found.moves += level_move(each.old.ticker, each.old.level, each.new.level)
    found.facts += (Fact(f"ticks of {each} are published again") for each in +work.ticks_revised)
    for was, now in work.compositions:
        old, new = ({m.asset: m.weight for m in c.constituents} if c else {} for c in (was, now))
        if was:
            found.note_baskets(now.ticker, "a past basket", old, new)
    for _, review in work.reviews[:_MAX_ROWS]:
        text = f"the review of {review.ticker} at {rfc3339(review.time)} is revised"
        found.facts.append(Fact(text, review.time))
    for published, revised in work.pro_formas:
        compared = pro_formas_compared(published or replace(revised, targets=[]), revised)
        waiting = actual.pro_formas(revised.ticker)
        if all(each.review != revised.review for each in waiting):
            compared.exhibits.clear()
        found.add(compared)
    for ticker in actual.calculation.plans:
        held = [engine.weights(ticker, engine.clock) for engine in (actual, corrected)]
        found.note_baskets(ticker, HELD, *held)
    return found


def _outlook(engine: WhatIf) -> object:
    """What is settled for the time to come, and what a review would make of the inputs now."""
    tickers, clock = engine.calculation.plans, engine.clock
    baskets = (each for each in tickers if engine.calculation.basket(each).units)
    reviews = [engine.next_basket(each, clock, afresh=True) for each in baskets]
    return engine.standing_decisions(), list(map(engine.position, tickers)), reviews


def _ticks(work: Recomputation) -> Exhibit:
    rows = [
        [ticker, f"{work.ticks_revised[ticker]:,}", f"{work.ticks_left[ticker]:,}"]
        for ticker in sorted(work.ticks_left + work.ticks_revised)
    ]
    header = ["index", "published again", "left as they were"]
    exhibit = _table("Ticks", header, rows, "No tick changes.")
    if work.ticks_revised.total() >= _MANY_TICKS:
        exhibit.notes.append(
            "Calculation and publication each hold all revised ticks in memory at once, and new "
            "levels wait meanwhile. Allow each 650 MiB more for 100,000 ticks of five members."
        )
    return exhibit


def _reviews(draft: Restatement, work: Recomputation) -> Exhibit:
    pairs = [(_targets(old), _targets(new), new) for old, new in work.reviews]
    rows = [_revised(new.ticker, new.time, was, now, new.revision) for was, now, new in pairs]
    rows += ([each.ticker, rfc3339(each.time), "", "", "", "no: it is kept"] for each in work.kept)
    header = ["index", "time", "joins", "leaves", "target weights", "published again"]
    exhibit = _table("Reviews", header, rows, "No review changes.")
    if draft.corrections.keep_baskets:
        exhibit.notes.append(
            "Every review so far stands as published, with its members and target weights. No "
            "later correction changes one that is kept here."
        )
    elif any(was and was != now for was, now, _ in pairs):
        exhibit.notes.append(_KEEP)
    return exhibit


def _pro_forma(old: ProForma | None, new: ProForma) -> list[str]:
    was, now = ({t.asset: t.weight for t in each.targets} if each else {} for each in (old, new))
    return _revised(new.ticker, new.effect, was, now, new.revision)


def _revised(ticker: str, time: int, old: Weights, new: Weights, revision: int) -> list[str]:
    joins, leaves = (" ".join(sorted({*a} - {*b})) for a, b in ((new, old), (old, new)))
    weights = "the same" if old == new else "change"
    return [ticker, rfc3339(time), joins, leaves, weights, f"as revision {revision}"]


def _targets(review: Review | None) -> Weights:
    verdicts = review.verdicts if review else ()
    return {each.asset: each.weight for each in verdicts if each.weight is not None}


def _listed(tickers: list[str]) -> str:
    return ", ".join(tickers) if len(tickers) <= 4 else f"{len(tickers)} indices"


def _table(title: str, header: list[str], rows: list[list[str]], if_empty: str) -> Exhibit:
    notes = [f"And {len(rows) - _MAX_ROWS:,} more."] if len(rows) > _MAX_ROWS else []
    return Exhibit(title, header, rows[:_MAX_ROWS], notes if rows else [if_empty])


def _inputs(draft: Restatement, notes: list[str]) -> Exhibit:
    fixes = draft.corrections
    rows = [_directive("back-dated", each) for each in fixes.directives]
    rows += [_directive("retracted", each) for each in fixes.retracted]
    series = [(f"{m.asset} {m.field}", m.times, m.values) for m in fixes.market]
    series += [(f"{r.base}/{r.quote} {r.source} rate", r.times, r.rates) for r in fixes.fx]
    series += [(f"{t.venue} {t.base}/{t.quote} trades", t.times, t.prices) for t in fixes.trades]
    series += [(f"{q.venue} {q.base}/{q.quote} bids", q.times, q.bids) for q in fixes.quotes]
    rows += [_series(*each) for each in series if each[1]]
    rows += map(_removed, rows_of(fixes.removed))
    exhibit = _table("Corrected inputs", ["what", "from", "detail"], rows, "")
    exhibit.notes.extend([*_warnings(draft), *notes])
    return exhibit


def _directive(verb: str, directive: Directive) -> list[str]:
    details = (
        f"{name} {' '.join(value) if isinstance(value, list) else value}"
        for name, value in DIRECTIVE.write(directive).items()
        if name not in ("event", "time", "reason")
    )
    return [f"{verb} {directive.event}", rfc3339(directive.time), ", ".join(details)]


def _removed(row: TradeRow) -> list[str]:
    detail = f"{plain(row.size)} at {plain(row.price)}" + (f", id {row.id}" if row.id else "")
    return ["removed {} {}/{} trade".format(*row.market), rfc3339(row.time), detail]


def _series(name: str, times: list[int], values: list[Decimal]) -> list[str]:
    detail = plain(values[0])
    if len(times) > 1:
        span = f"{plain(min(values))} to {plain(max(values))}"
        detail = f"{len(times):,} rows up to {rfc3339(max(times))}, from {span}"
    return [name, rfc3339(min(times)), detail]


def _warnings(draft: Restatement) -> Iterator[str]:
    fixes = draft.corrections
    if added := sum(each.ids.count("") for each in fixes.trades):
        yield f"Trades with no id are added, and replace nothing: {added:,} here."
    latest = [max(each.times, default=0) for each in (*fixes.trades, *fixes.removed)]
    latest += [max(each.times, default=0) for each in fixes.quotes]
    if max(latest, default=0) > draft.decided - DAY:
        yield "A price window that is still open goes on with the trades and quotes as logged."
    feeds = Counter[str]()
    for each in fixes.directives:
        step = {Event.EXCLUDE_FEED: 1, Event.RESTORE_FEED: -1}.get(each.event, 0)
        feeds.update(dict.fromkeys(each.venues, step))
    for venue in sorted(+feeds):
        yield f"{venue} stays excluded until a directive restores it."


def _close(difference: Difference) -> list[str]:
    old, new = difference.old, difference.new
    change = f"{new.level / old.level - 1:+.2%}" if old.level and new.level else ""
    if old.level == new.level:
        change = "only its workings"
    verdict = f"no: {difference.left}" if difference.left else f"as revision {new.revision}"
    return [old.ticker, rfc3339(old.time), _level(old), _level(new), change, verdict]


def _level(level: Level) -> str:
    return "unavailable" if level.level is None else f"{level.level:f}"


def _composition(old: Composition | None, new: Composition) -> list[str]:
    before, after = ({m.asset for m in each.constituents} if each else set() for each in (old, new))
    joins, leaves = (" ".join(sorted(each)) for each in (after - before, before - after))
    divisors = _number(old.divisor if old else None), _number(new.divisor)
    return [new.ticker, rfc3339(new.time), new.reason, joins, leaves, *divisors]


def _carried(work: Recomputation) -> Iterator[list[str]]:
    actual, corrected = work.actual.calculation, work.corrected.calculation
    for ticker in sorted(actual.plans):
        old, new = _figures(actual.basket(ticker)), _figures(corrected.basket(ticker))
        for name in old | new:
            if (shown := (_number(old.get(name)), _number(new.get(name))))[0] != shown[1]:
                yield [ticker, name, *shown]


def _figures(basket: Basket) -> dict[str, Decimal]:
    figures = {"divisor": basket.divisor, "adjustment": basket.adjustment}
    if basket.chain is not None:
        figures["chained level"] = basket.chain.level
    return figures | {f"units of {asset}": held for asset, held in sorted(basket.units.items())}


def _number(value: Decimal | None) -> str:
    return "" if value is None else plain(trimmed(rounded(reported(value), 18)))


def _named(fixes: Corrections) -> set[str]:
    names = {each.asset for each in fixes.market}
    names |= {name for each in (*fixes.trades, *fixes.removed) for name in (each.venue, each.base)}
    names |= {name for each in fixes.quotes for name in (each.venue, each.base)}
    for each in (*fixes.directives, *fixes.retracted):
        names |= {each.ticker, each.asset, each.new_asset, *each.venues}
    return names - {""}
