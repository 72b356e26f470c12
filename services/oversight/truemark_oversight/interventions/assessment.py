"""What an intervention would do to the engine's present state."""

from collections.abc import Sequence

from msgspec.structs import replace

from truemark.archive.search import LogSearch
from truemark.engine.decimals import exact
from truemark.engine.directives import Directive, Trait
from truemark.engine.instants import DAY, rfc3339
from truemark.engine.stage import Stage
from truemark.pages.formatting import counted
from truemark.proposals import UNTIMED, timed
from truemark.signing.keys import Keyring
from truemark_oversight.governance.kinds import Assessment, Exhibit
from truemark_oversight.interventions import checks
from truemark_oversight.interventions.body import described
from truemark_oversight.interventions.comparison import assets_moved, compared
from truemark_oversight.interventions.feeds import repriced
from truemark_oversight.interventions.forecast import LOOK_AHEAD, forecast, route_of
from truemark_oversight.interventions.what_if import EngineState, WhatIf

_FINISHED = (
    "The replay has finished, so nothing moves any more: this would enter the log and change no "
    "level. To change what was published, propose a correction."
)


@exact
def assess(
    directives: Sequence[Directive], state: EngineState, log: LogSearch, keys: Keyring | None
) -> Assessment:
    common = Stage(state.calculation)
    clock, plans = common.progress.clock, common.plans
    ordered = sorted(directives, key=lambda each: max(each.time, clock))
    tickers = sorted({ticker for each in ordered for ticker in checks.reach(each, plans)})
    before, after = WhatIf(state, tickers), WhatIf(state, tickers)
    subjects, warnings = set(tickers), [_FINISHED] if common.progress.final else []
    for directive in ordered:
        reached = checks.reach(directive, plans)
        warnings += checks.check(directive, after, reached, keys)
        subjects |= {directive.asset, directive.new_asset}
        subjects |= checks.venues_touched(directive, before, reached)
        after.give(timed(directive, clock))
    effects: list[Exhibit] = []
    if any(each.event.has(Trait.CHANGES_FEEDS) for each in ordered):
        effects += repriced(before, after, tickers, max(clock, ordered[-1].time), log)
    if not common.progress.final:
        shown = _within_reach(ordered, clock, warnings)
        if shown != [timed(each, clock) for each in ordered]:
            after = WhatIf(state, tickers)
            for directive in shown:
                after.give(directive)
        found = (
            route_of(after, ticker, [d for d in shown if ticker in checks.reach(d, plans)])
            for ticker in tickers
        )
        if routes := list(filter(None, found)):
            without, with_them = forecast(before, routes), forecast(after, routes)
            effects += compared(routes, without, with_them)
            subjects |= assets_moved(routes, without, with_them)
    cautions = [Exhibit("Warnings", notes=list(dict.fromkeys(warnings)))] if warnings else []
    preview = [_listing(ordered, clock), *cautions, *effects]
    return Assessment(_title(ordered), preview, sorted(subjects - {""}))


def _within_reach(ordered: list[Directive], clock: int, warnings: list[str]) -> list[Directive]:
    """The directives as the forecast takes them."""
    shown, far = [timed(each, clock) for each in ordered], f"over {LOOK_AHEAD // DAY} days"
    if (ahead := shown[0].time - clock) > LOOK_AHEAD:
        shown = [replace(each, time=each.time - ahead) for each in shown]
        warnings.append(f"It begins {far} from now, so its effect is shown as if it began now.")
    near = [each for each in shown if each.time <= clock + LOOK_AHEAD]
    if later := len(shown) - len(near):
        warnings.append(f"The effect leaves out {counted(later, 'directive')} {far} ahead.")
    return near


def _listing(ordered: list[Directive], clock: int) -> Exhibit:
    rows = [
        [
            "on approval" if each.time == UNTIMED else rfc3339(each.time),
            described(each),
            each.reason,
        ]
        for each in ordered
    ]
    notes = [f"The log's clock is at {rfc3339(clock)}."]
    return Exhibit("Directives", ["from", "directive", ""], rows, notes)


def _title(ordered: list[Directive]) -> str:
    more = f" and {counted(len(ordered) - 1, 'other directive')}" if ordered[1:] else ""
    return described(ordered[0]) + more
