"""What an intervention would do to prices, levels and baskets, as its approvers see it."""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from truemark.archive.search import LogSearch
from truemark.engine.decimals import exact
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.instants import DAY, rfc3339
from truemark.engine.pipeline import EngineState
from truemark.engine.stage import Stage
from truemark.pages.formatting import counted
from truemark.proposals import UNTIMED, timed
from truemark.record.database import Database
from truemark.signing.keys import Keyring
from truemark_oversight.effects import CHANGES_NOTHING, Effect, Fact, largest
from truemark_oversight.governance.committee import with_committee
from truemark_oversight.interventions import validation
from truemark_oversight.interventions.comparison import (
    Comparison,
    forecasts_compared,
    moved,
    pro_formas_compared,
)
from truemark_oversight.interventions.repricing import repriced
from truemark_oversight.interventions.validation import described, indices_touched, is_freeze
from truemark_oversight.interventions.what_if import (
    LOOK_AHEAD,
    WhatIf,
    forecast,
    instants_of,
)
from truemark_oversight.proposals import Assessment, Exhibit

_FINISHED = (
    "The replay has finished, so nothing moves any more: this would enter the log and change no "
    "level. To change what was published, propose a correction."
)
_FREEZE = "A freeze is announced with its reason, and puts off each rebalance while it lasts."
_FAR = f"What is over {LOOK_AHEAD // DAY} days ahead is shown as if it began now."


@exact
def assess(
    directives: Sequence[Directive],
    state: EngineState,
    log: LogSearch,
    keys: Keyring | None,
    database: Database,
    *,
    is_new: bool,
) -> Assessment:
    """A directive with nothing to end is refused if it `is_new`. Later it only has no effect."""
    common = Stage(state.calculation)
    clock, plans, is_final = common.progress.clock, common.plans, common.progress.final
    ordered = sorted(directives, key=lambda each: max(each.time, clock))
    tickers = sorted({ticker for each in ordered for ticker in indices_touched(each, plans)})
    before, after = WhatIf(state, tickers), WhatIf(state, tickers)
    subjects, warnings = set(tickers), [_FINISHED] if is_final else []
    for directive in ordered:
        reached = indices_touched(directive, plans)
        if is_new:
            validation.check_something_to_end(directive, after, reached)
        warnings += validation.check_directive(directive, after, reached, keys)
        subjects |= {directive.asset, directive.new_asset}
        subjects |= validation.venues_touched(directive, before, reached)
        after.give(timed(directive, clock))
    is_void = before.standing_decisions() == after.standing_decisions()
    found = Comparison()
    if changes := {max(d.time, clock) for d in ordered if d.event.has(Trait.CHANGES_FEEDS)}:
        found = repriced(before, after, tickers, sorted(changes), log)
    if is_final:
        found.moves.clear()
    else:
        found.add(settled := _at_once(ordered, before, after, tickers))
        is_void &= not settled.facts
        for part in _parts([timed(each, clock) for each in ordered], clock):
            compared, changes_state = _forecast(state, tickers, ordered, part, warnings)
            found.add(compared)
            is_void &= not changes_state
    if is_freeze(directives):
        # Whatever else it defers, it is decided as a freeze, and at once.
        found = Comparison(found.exhibits)
    warnings += [CHANGES_NOTHING] if is_void else []
    assessment = Assessment(
        _title(ordered),
        [_listing(ordered, clock), *_cautions(warnings), *found.exhibits],
        sorted((subjects | found.assets) - {""}),
        effect=Effect(sorted({*found.facts}), largest(found.moves), is_void),
    )
    rulebooks = {ticker: plans[ticker].at(clock).rulebook for ticker in tickers}
    return with_committee(assessment, rulebooks, database)


def freeze_without_preview(
    directives: list[Directive], running: Collection[str], cause: str
) -> Assessment:
    """`running` are the tickers that the record knows."""
    tickers = {name for each in directives for name in ([each.ticker] if each.ticker else running)}
    missing = f"A freeze does not wait for its preview, and none could be made: {cause}."
    preview = [_listing(directives, None), *_cautions([missing])]
    return Assessment(_title(directives), preview, sorted(tickers), effect=Effect())


def _at_once(
    ordered: list[Directive], before: WhatIf, after: WhatIf, tickers: list[str]
) -> Comparison:
    """What is settled as soon as the directives are logged, however far ahead they act."""
    found = Comparison()
    for ticker in tickers:
        for pair in zip(before.pro_formas(ticker), after.pro_formas(ticker), strict=True):
            found.add(pro_formas_compared(*pair))
        for close in after.withheld(ticker) - before.withheld(ticker):
            found.facts.append(Fact(f"the close of {ticker} at {rfc3339(close)} is withheld"))
        if any((each.event, each.ticker) == (Event.RELEASE_CLOSE, ticker) for each in ordered):
            found.add(_held_closes(before, ticker))
    return found


def _held_closes(what_if: WhatIf, ticker: str) -> Comparison:
    """These add no move: they are the market's, and the guard has asked for two people."""
    basket, rows = what_if.calculation.basket(ticker), []
    last = basket.last_close[1] if basket.last_close else None
    for close in basket.held_closes:
        rows.append([rfc3339(close.time), f"{close.level:f}", moved(last, close.level)])
    notes = ["Each is published as revision 1." if rows else "No close is held."]
    if basket.last_close:
        notes.append(f"The last close published is {last:f}, of {rfc3339(basket.last_close[0])}.")
    exhibit = Exhibit(f"{ticker}: the held closes", ["close", "level", "change"], rows, notes)
    facts = [Fact(f"the close of {ticker} at {row[0]} is published as {row[1]}") for row in rows]
    return Comparison([exhibit], facts)


def _parts(ordered: list[Directive], clock: int) -> Iterator[slice]:
    """The runs of directives that each fit into one forecast."""
    start = 0
    while start < len(ordered):
        first = ordered[start].time
        reach = (first if first > clock + LOOK_AHEAD else clock) + LOOK_AHEAD
        end = start + sum(each.time <= reach for each in ordered[start:])
        yield slice(start, end)
        start = end


def _forecast(
    state: EngineState,
    tickers: list[str],
    ordered: list[Directive],
    part: slice,
    warnings: list[str],
) -> tuple[Comparison, bool]:
    """What a part of the directives does, and whether it leaves any index in another state.

    A part that is far ahead is brought forward to now, behind all that is decided for before it.
    """
    before, after = WhatIf(state, tickers), WhatIf(state, tickers)
    clock, plans = before.clock, Stage(state.calculation).plans
    own = [timed(each, clock) for each in ordered[part]]
    if (first := own[0].time) > clock + LOOK_AHEAD:
        before.bring_forward(first)
        after.bring_forward(first)
        own = [replace(each, time=each.time - first + clock) for each in own]
        warnings.append(_FAR)
    earlier = [timed(each, clock) for each in ordered[: part.start]]
    for directive in (*(replace(each, time=min(each.time, clock)) for each in earlier), *own):
        after.give(directive)
    each_index = (
        instants_of(after, ticker, [d for d in own if ticker in indices_touched(d, plans)])
        for ticker in tickers
    )
    if not (indices := list(filter(None, each_index))):
        return Comparison(), False
    without, with_them = forecast(before, indices), forecast(after, indices)
    found = forecasts_compared(indices, without, with_them)
    if part.start:
        later = f", as if {rfc3339(first)} were now"
        found.exhibits = [replace(each, title=each.title + later) for each in found.exhibits]
    return found, without.positions != with_them.positions


def _listing(ordered: list[Directive], clock: int | None) -> Exhibit:
    rows = [
        [
            "on approval" if each.time == UNTIMED else rfc3339(each.time),
            described(each),
            each.reason,
        ]
        for each in ordered
    ]
    notes = [] if clock is None else [f"The log's clock is at {rfc3339(clock)}."]
    if any(each.event is Event.FREEZE for each in ordered):
        notes.append(_FREEZE)
    return Exhibit("Directives", ["from", "directive", ""], rows, notes)


def _cautions(warnings: list[str]) -> list[Exhibit]:
    return [Exhibit("Warnings", notes=list(dict.fromkeys(warnings)))] if warnings else []


def _title(ordered: list[Directive]) -> str:
    more = f" and {counted(len(ordered) - 1, 'other directive')}" if ordered[1:] else ""
    return described(ordered[0]) + more
