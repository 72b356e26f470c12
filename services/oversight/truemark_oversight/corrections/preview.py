"""What a correction would change, as its approvers see it."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from truemark.engine.calculation.basket import Basket
from truemark.engine.decimals import exact, plain, reported, rounded, trimmed
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import DAY, rfc3339
from truemark.engine.log import Corrections, Restatement
from truemark.engine.restating import Difference, Recomputation
from truemark.engine.results import Composition, Level
from truemark.pages.formatting import counted
from truemark.signing.layouts import DIRECTIVE
from truemark_oversight.proposals import Assessment, Exhibit

_MAX_ROWS = 1000


@exact
def assessment_of(draft: Restatement, work: Recomputation) -> Assessment:
    carried = list(_carried(work))
    tickers = {each.old.ticker for each in work.differences} | {row[0] for row in carried}
    tickers |= {*work.ticks_left, *work.ticks_revised, *(c.ticker for _, c in work.compositions)}
    closes = sum(not each.left for each in work.differences)
    title = (
        f"Correct {_listed(sorted(tickers))}: {counted(closes, 'close')} restated"
        if tickers
        else "Correct inputs that change no level so far"
    )
    exhibits = [
        _inputs(draft),
        _table(
            "Closes",
            ["index", "time", "before", "after", "change", "published again"],
            list(map(_close, work.differences)),
            "No close changes.",
        ),
        _table(
            "Ticks",
            ["index", "published again", "left as they were"],
            [
                [ticker, f"{work.ticks_revised[ticker]:,}", f"{work.ticks_left[ticker]:,}"]
                for ticker in sorted(work.ticks_left + work.ticks_revised)
            ],
            "No tick changes.",
        ),
        _table(
            "Compositions",
            ["index", "time", "event", "joins", "leaves", "divisor before", "divisor after"],
            [_composition(*pair) for pair in work.compositions],
            "No composition changes.",
        ),
        _table(
            "What carries into later levels",
            ["index", "figure", "now", "corrected"],
            carried,
            "No divisor and no units change.",
        ),
    ]
    return Assessment(title, exhibits, sorted(tickers | _named(draft.corrections)))


def _listed(tickers: list[str]) -> str:
    return ", ".join(tickers) if len(tickers) <= 4 else f"{len(tickers)} indices"


def _table(title: str, header: list[str], rows: list[list[str]], if_empty: str) -> Exhibit:
    notes = [f"And {len(rows) - _MAX_ROWS:,} more."] if len(rows) > _MAX_ROWS else []
    return Exhibit(title, header, rows[:_MAX_ROWS], notes if rows else [if_empty])


def _inputs(draft: Restatement) -> Exhibit:
    fixes = draft.corrections
    rows = [_directive("back-dated", each) for each in fixes.directives]
    rows += [_directive("retracted", each) for each in fixes.retracted]
    series = [(f"{m.asset} {m.field}", m.times, m.values) for m in fixes.market]
    series += [(f"{r.base}/{r.quote} {r.source} rate", r.times, r.rates) for r in fixes.fx]
    series += [(f"{t.venue} {t.base}/{t.quote} trades", t.times, t.prices) for t in fixes.trades]
    series += [(f"{q.venue} {q.base}/{q.quote} bids", q.times, q.bids) for q in fixes.quotes]
    rows += [_series(*each) for each in series if each[1]]
    exhibit = _table("Corrected inputs", ["what", "from", "detail"], rows, "")
    exhibit.notes.extend(_warnings(draft))
    return exhibit


def _directive(verb: str, directive: Directive) -> list[str]:
    details = (
        f"{name} {' '.join(value) if isinstance(value, list) else value}"
        for name, value in DIRECTIVE.write(directive).items()
        if name not in ("event", "time", "reason")
    )
    return [f"{verb} {directive.event}", rfc3339(directive.time), ", ".join(details)]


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
    latest = [max(each.times, default=0) for each in fixes.trades]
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
    names |= {name for each in fixes.trades for name in (each.venue, each.base)}
    names |= {name for each in fixes.quotes for name in (each.venue, each.base)}
    for each in (*fixes.directives, *fixes.retracted):
        names |= {each.ticker, each.asset, each.new_asset, *each.venues}
    return names - {""}
