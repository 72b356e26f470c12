"""What an intervention would do to prices, levels and baskets, as its approvers see it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from msgspec.structs import replace

from truemark.archive.search import LogSearch, once_each
from truemark.engine.decimals import exact
from truemark.engine.directives import Directive, Event, Trait
from truemark.engine.inputs import TradeBatch
from truemark.engine.instants import DAY, MINUTE, rfc3339
from truemark.engine.markets.market import AssetMarkets, Market
from truemark.engine.price_methods import PriceMethod
from truemark.engine.price_methods.base import Sampling
from truemark.engine.price_series import Series
from truemark.engine.pricing.pricer import Pricer
from truemark.engine.results import Level, Point, Status
from truemark.engine.stage import Stage
from truemark.pages.formatting import NONE, change, counted, listed, percent, significant
from truemark.proposals import UNTIMED, timed
from truemark.signing.keys import Keyring
from truemark_oversight.interventions import validation
from truemark_oversight.interventions.validation import described, indices_touched
from truemark_oversight.interventions.what_if import (
    LOOK_AHEAD,
    Checkpoints,
    EngineState,
    Forecast,
    Weights,
    WhatIf,
    checkpoints_of,
    forecast,
)
from truemark_oversight.proposals import Assessment, Exhibit

_FINISHED = (
    "The replay has finished, so nothing moves any more: this would enter the log and change no "
    "level. To change what was published, propose a correction."
)

# Any change of a price moves every weight a little.
_NOTABLE = Decimal("0.001")

_PRICES_HEADER = ["asset", "at", "without", "with", "change", "venues with"]


@exact
def assess(
    directives: Sequence[Directive], state: EngineState, log: LogSearch, keys: Keyring | None
) -> Assessment:
    common = Stage(state.calculation)
    clock, plans = common.progress.clock, common.plans
    ordered = sorted(directives, key=lambda each: max(each.time, clock))
    tickers = sorted({ticker for each in ordered for ticker in indices_touched(each, plans)})
    before, after = WhatIf(state, tickers), WhatIf(state, tickers)
    subjects, warnings = set(tickers), [_FINISHED] if common.progress.final else []
    for directive in ordered:
        reached = indices_touched(directive, plans)
        warnings += validation.check_directive(directive, after, reached, keys)
        subjects |= {directive.asset, directive.new_asset}
        subjects |= validation.venues_touched(directive, before, reached)
        after.give(timed(directive, clock))
    effects: list[Exhibit] = []
    if any(each.event.has(Trait.CHANGES_FEEDS) for each in ordered):
        effects += _repriced(before, after, tickers, max(clock, ordered[-1].time), log)
    if not common.progress.final:
        shown = _within_reach(ordered, clock, warnings)
        if shown != [timed(each, clock) for each in ordered]:
            after = WhatIf(state, tickers)
            for directive in shown:
                after.give(directive)
        found = (
            checkpoints_of(after, ticker, [d for d in shown if ticker in indices_touched(d, plans)])
            for ticker in tickers
        )
        if indices := list(filter(None, found)):
            without, with_them = forecast(before, indices), forecast(after, indices)
            effects += _compared(indices, without, with_them)
            subjects |= _assets_moved(indices, without, with_them)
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


def _moved(before: Decimal | None, after: Decimal | None) -> str:
    return change(after / before - 1) if before and after is not None else NONE


def _compared(indices: Sequence[Checkpoints], before: Forecast, after: Forecast) -> list[Exhibit]:
    """Two forecasts side by side: without the directives, and with them."""
    rows = []
    for key in ((index.ticker, at) for index in indices for at in index.instants):
        old, new = before.levels.get(key), after.levels.get(key)
        gap = _moved(old.level if old else None, new.level if new else None)
        rows.append([key[0], rfc3339(key[1]), _level(old), _level(new), gap])
    baskets = [_basket(*each) for each in _baskets(indices, before, after)]
    notes = ["Both runs get no new data, so the last prices stand."]
    if after.weights:
        notes.append(
            f"A basket that is not shown keeps its members, and its weights to {_NOTABLE:.1%}."
        )
    levels = Exhibit("Levels", ["index", "at", "without", "with", "change"], rows, notes)
    return [levels, *baskets, *_notices(before, after)]


def _assets_moved(indices: Sequence[Checkpoints], before: Forecast, after: Forecast) -> set[str]:
    """Those that enter or leave a basket, named in a directive or not."""
    pairs = _baskets(indices, before, after)
    return {asset for _, old, new in pairs for asset in old.keys() ^ new.keys()}


def _level(level: Level | None) -> str:
    if level is None or level.level is None:
        return level.note if level else NONE
    # With no new data every price goes stale, which says nothing about the directives.
    is_plain = level.status in (Status.OK, Status.STALE)
    return f"{level.level:f}" if is_plain else f"{level.level:f} {level.status}"


def _baskets(
    indices: Sequence[Checkpoints], before: Forecast, after: Forecast
) -> Iterator[tuple[str, Weights, Weights]]:
    """Those that differ."""
    for index in indices:
        ticker, found = index.ticker, {}
        for at in index.instants:
            when = "after the rebalance of" if at == index.rebalance else "at"
            title = f"members and weights {when} {rfc3339(at)}"
            found[title] = [each.weights.get((ticker, at), {}) for each in (before, after)]
        if index.is_reviewed or index.rebalance is None:
            title = "the pro-forma" if index.is_reviewed else "a review on the present data"
            found[title] = [each.next_baskets.get(ticker, {}) for each in (before, after)]
        for title, (old, new) in found.items():
            if old.keys() != new.keys() or any(abs(new[a] - old[a]) >= _NOTABLE for a in old):
                yield f"{ticker}: {title}", old, new


def _basket(title: str, old: Weights, new: Weights) -> Exhibit:
    def note(asset: str) -> str:
        return "leaves" if asset not in new else "" if asset in old else "enters"

    members = sorted(new | old, key=lambda asset: (-new.get(asset, 0), asset))
    rows = [
        [asset, percent(old.get(asset)), percent(new.get(asset)), note(asset)] for asset in members
    ]
    return Exhibit(title, ["asset", "without", "with", ""], rows)


def _notices(before: Forecast, after: Forecast) -> Iterator[Exhibit]:
    rows = [
        [notice.ticker, rfc3339(notice.time), side, notice.text]
        for side, own, other in (("without", before, after), ("with", after, before))
        for notice in own.notices
        if notice not in other.notices
    ]
    if rows:
        yield Exhibit("Notices", ["index", "at", "only", ""], rows)


def _repriced(
    before: WhatIf, after: WhatIf, tickers: Iterable[str], at: int, log: LogSearch
) -> Iterator[Exhibit]:
    """The last prices with and without a change of feeds: an exhibit for each pair of series.

    The series are those in force at `at`. Call it before a forecast moves the clock on.
    """
    users = defaultdict(list)
    for ticker in tickers:
        old, new = (what_if.plan(ticker, at).series_at(at) for what_if in (before, after))
        if old.id != new.id:
            users[old, new].append(ticker)
    for (old, new), sharing in users.items():
        last: dict[str, Point] = {}
        for basket in map(before.calculation.basket, sharing):
            held = basket.units.keys() | {old.asset}
            last |= {asset: point for asset, point in basket.prices.items() if asset in held}
        rows, same = [], 0
        for asset, point in sorted(last.items()):
            first, second = _both_prices(before, old, new, point, log)
            if first and second and first.price == second.price:
                same += 1
            else:
                rows.append(_price_row(asset, point.time, first, second))
        notes = [f"The same either way: {counted(same, 'price')}."] if same else []
        yield Exhibit(
            f"The last prices of {listed(sharing)}",
            _PRICES_HEADER,
            rows,
            notes if last else ["There is no price yet."],
        )


def _both_prices(
    what_if: WhatIf, old: Series, new: Series, last: Point, log: LogSearch
) -> list[Point | None]:
    markets = what_if.pricing.assets.get(last.asset, AssetMarkets())
    if old.method.sampling is Sampling.FIXING:
        markets = _window(log, old.method, last)
    changes = [
        each
        for each in what_if.pricing.directives
        if each.directive.event is Event.REDENOMINATION and each.directive.asset == last.asset
    ]
    pricers = (Pricer(series, last.asset, markets, changes, live=False) for series in (old, new))
    return [next(iter(pricer.points([last.time - 1, last.time])), None) for pricer in pricers]


def _window(log: LogSearch, method: PriceMethod, last: Point) -> AssetMarkets:
    """Pricing forgets a fixing's trades once it is made, so they come from the log."""
    # A venue's clock may be a little ahead of the log's.
    opening = log.reaching(last.time - method.look_back - MINUTE) or 1
    closing = log.reaching(last.time + method.grace) or log.last
    venues: defaultdict[str, Market] = defaultdict(Market)
    for _, entry in once_each(log.back(closing, ("trades",), log.clock_at(opening - 1)[0])):
        assert isinstance(entry.body, TradeBatch)
        for trades in entry.body.markets:
            if (trades.base, trades.quote) == (last.asset, method.quote):
                venues[trades.venue].add_trades(trades, (), Counter())
    return AssetMarkets({method.quote: dict(venues)})


def _price_row(asset: str, at: int, old: Point | None, new: Point | None) -> list[str]:
    prices = [point.price if point else None for point in (old, new)]
    shown = [significant(price) if price else "no price" for price in prices]
    venues = listed([each.venue for each in new.venues if not each.left_out]) if new else NONE
    return [asset, rfc3339(at), *shown, _moved(*prices), venues]
