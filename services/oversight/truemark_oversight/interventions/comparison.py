"""Two forecasts side by side: without the directives, and with them."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from truemark.engine.instants import rfc3339
from truemark.engine.results import Level, Status
from truemark.pages.formatting import NONE, change, percent
from truemark_oversight.governance.kinds import Exhibit
from truemark_oversight.interventions.forecast import Forecast, Route
from truemark_oversight.interventions.what_if import Weights

# Any change of a price moves every weight a little.
_NOTABLE = Decimal("0.001")


def moved(before: Decimal | None, after: Decimal | None) -> str:
    return change(after / before - 1) if before and after is not None else NONE


def compared(routes: Sequence[Route], before: Forecast, after: Forecast) -> list[Exhibit]:
    rows = []
    for key in ((route.ticker, at) for route in routes for at in route.stops):
        old, new = before.levels.get(key), after.levels.get(key)
        gap = moved(old.level if old else None, new.level if new else None)
        rows.append([key[0], rfc3339(key[1]), _level(old), _level(new), gap])
    baskets = [
        _basket(title, old_weights, new_weights)
        for title, old_weights, new_weights in _baskets(routes, before, after)
    ]
    notes = ["Both runs get no new data, so the last prices stand."]
    if after.weights:
        notes.append(
            f"A basket that is not shown keeps its members, and its weights to {_NOTABLE:.1%}."
        )
    levels = Exhibit("Levels", ["index", "at", "without", "with", "change"], rows, notes)
    return [levels, *baskets, *_notices(before, after)]


def assets_moved(routes: Sequence[Route], before: Forecast, after: Forecast) -> set[str]:
    """Those that enter or leave a basket, named in a directive or not."""
    pairs = _baskets(routes, before, after)
    return {asset for _, old, new in pairs for asset in old.keys() ^ new.keys()}


def _level(level: Level | None) -> str:
    if level is None or level.level is None:
        return level.note if level else NONE
    # With no new data every price goes stale, which says nothing about the directives.
    is_plain = level.status in (Status.OK, Status.STALE)
    return f"{level.level:f}" if is_plain else f"{level.level:f} {level.status}"


def _baskets(
    routes: Sequence[Route], before: Forecast, after: Forecast
) -> Iterator[tuple[str, Weights, Weights]]:
    """Those that differ."""
    for route in routes:
        ticker, found = route.ticker, {}
        for at in route.stops:
            when = "after the rebalance of" if at == route.rebalance else "at"
            title = f"members and weights {when} {rfc3339(at)}"
            found[title] = [each.weights.get((ticker, at), {}) for each in (before, after)]
        if route.is_reviewed or route.rebalance is None:
            title = "the pro-forma" if route.is_reviewed else "a review on the present data"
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
