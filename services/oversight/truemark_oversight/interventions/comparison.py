"""The engine with and without some directives, side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from truemark.engine.decimals import PRICE_PLACES, ZERO, plain
from truemark.engine.instants import rfc3339
from truemark.engine.results import Level, ProForma, Status
from truemark.pages.formatting import NONE, change
from truemark_oversight.effects import Fact, Move, Weights, level_move, member_facts, weight_moves
from truemark_oversight.interventions.validation import described
from truemark_oversight.interventions.what_if import Forecast, ForecastInstants
from truemark_oversight.proposals import Exhibit

# The names of an index's baskets.
HELD, NEXT = "the basket", "the next basket"

# Any change of a price moves every weight a little.
_NOTABLE = Decimal("0.001")


@dataclass
class Comparison:
    """What approvers are shown of two runs, and what that adds to the proposal's effect."""

    exhibits: list[Exhibit] = field(default_factory=list)
    facts: list[Fact] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    # Those that enter or leave a basket, named in a directive or not.
    assets: set[str] = field(default_factory=set)

    def add(self, other: "Comparison") -> None:
        self.exhibits += other.exhibits
        self.facts += other.facts
        self.moves += other.moves
        self.assets |= other.assets

    def note_baskets(self, ticker: str, name: str, old: Weights, new: Weights) -> None:
        self.facts += member_facts(ticker, name, old, new)
        self.moves += weight_moves(ticker, name, old, new)
        self.assets |= old.keys() ^ new.keys()


def moved(before: Decimal | None, after: Decimal | None) -> str:
    return change(after / before - 1) if before and after is not None else NONE


def forecasts_compared(
    indices: Sequence[ForecastInstants], before: Forecast, after: Forecast
) -> Comparison:
    found, rows = Comparison(), []
    for index in indices:
        ticker, gaps = index.ticker, {}
        for at in index.instants:
            levels = [each.levels.get((ticker, at)) for each in (before, after)]
            numbers = [level.level if level else None for level in levels]
            gaps[at] = [*map(_level, levels), moved(*numbers)], level_move(ticker, *numbers)
            found.moves += gaps[at][1]
        widest = max(gaps, key=lambda at: max((abs(m.size) for m in gaps[at][1]), default=ZERO))
        shown = sorted({*index.shown, widest})
        rows += [[ticker, rfc3339(at), *gaps[at][0]] for at in shown]
        for at, name, title, old, new in _baskets(index, before, after):
            found.note_baskets(ticker, name, old, new)
            if at in shown and _is_notable(old, new):
                found.exhibits.append(_basket(f"{ticker}: {title}", old, new))
    notes = ["Both runs get no new data, so the last prices stand."]
    if after.weights:
        notes.append(
            f"A basket that is not shown keeps its members, and its weights to {_NOTABLE:.1%}."
        )
    header = ["index", "at", "without", "with", "change"]
    found.exhibits.insert(0, Exhibit("Levels", header, rows, notes))
    found.add(_notices(before, after))
    return found


def pro_formas_compared(old: ProForma, new: ProForma) -> Comparison:
    """Issuers trade on a pro-forma, so every change to it shows, however small."""
    found, ticker, due = Comparison(), new.ticker, rfc3339(new.effect)
    if old == new:
        return found
    before, after = ({t.asset: t.weight for t in each.targets} for each in (old, new))
    found.note_baskets(ticker, NEXT, before, after)
    found.facts += _pro_forma_facts(old, new)
    notes = [f"The pro-forma for {due} is revised, and issuers are told at once."]
    notes += (f"{each[:1].upper()}{each[1:]}." for each in _other_changes(old, new))
    found.exhibits.append(_basket(f"{ticker}: the pro-forma", before, after, notes))
    return found


def _pro_forma_facts(old: ProForma, new: ProForma) -> list[Fact]:
    """A review has fixed these figures, so they are compared exactly."""
    before, after = ({t.asset: t.weight for t in each.targets} for each in (old, new))
    changes = [
        f"{asset} goes from {_weight(before.get(asset), 8)} to {_weight(after.get(asset), 8)}"
        for asset in before | after
        if before.get(asset) != after.get(asset)
    ]
    changes += _other_changes(old, new)
    where = f"in the pro-forma of {new.ticker} for {rfc3339(new.effect)}"
    return [Fact(f"{where}, {each}") for each in changes or ["a detail changes"]]


def _other_changes(old: ProForma, new: ProForma) -> Iterator[str]:
    """Those that its weights do not show."""
    before = {each.asset: each for each in old.targets}
    for target in new.targets:
        was = before.get(target.asset, target)
        if was.weight == target.weight and was.units and target.units and was != target:
            yield f"the units of {was.asset} go from {plain(was.units)} to {plain(target.units)}"
    yield from (f"it loses the flag '{each}'" for each in old.flags if each not in new.flags)
    yield from (f"it gains the flag '{each}'" for each in new.flags if each not in old.flags)
    for verb, own, other in (("no longer lists", old, new), ("lists", new, old)):
        yield from (f"it {verb} {described(e)}" for e in own.events if e not in other.events)


def _level(level: Level | None) -> str:
    if level is None or level.level is None:
        return level.note if level else NONE
    # With no new data every price goes stale, which says nothing about the directives.
    is_plain = level.status in (Status.OK, Status.STALE)
    return f"{level.level:f}" if is_plain else f"{level.level:f} {level.status}"


def _baskets(
    index: ForecastInstants, before: Forecast, after: Forecast
) -> Iterator[tuple[int, str, str, Weights, Weights]]:
    """Each with its instant, its name and its title."""
    for at in index.instants:
        old, new = (each.weights.get((index.ticker, at), {}) for each in (before, after))
        name, when = (NEXT, "after the rebalance of") if at == index.rebalance else (HELD, "at")
        yield at, name, f"members and weights {when} {rfc3339(at)}", old, new
    if index.is_announced or index.rebalance is None:
        old, new = (each.next_baskets.get(index.ticker, {}) for each in (before, after))
        yield index.valuations[-1], NEXT, "a review on the present data", old, new


def _is_notable(old: Weights, new: Weights) -> bool:
    return old.keys() != new.keys() or any(abs(new[a] - old[a]) >= _NOTABLE for a in old)


def _basket(title: str, old: Weights, new: Weights, notes: Sequence[str] = ()) -> Exhibit:
    def note(asset: str) -> str:
        return "leaves" if asset not in new else "" if asset in old else "enters"

    # With as many places as it takes to show the largest change.
    gap = max((abs(new.get(a, ZERO) - old.get(a, ZERO)) for a in {*old, *new}), default=ZERO)
    places = min(max(2, -gap.adjusted() - 2), PRICE_PLACES) if gap else 2
    members = sorted({*new, *old}, key=lambda asset: (-new.get(asset, ZERO), asset))
    rows = [[a, _weight(old.get(a), places), _weight(new.get(a), places), note(a)] for a in members]
    return Exhibit(title, ["asset", "without", "with", ""], rows, list(notes))


def _weight(weight: Decimal | None, places: int) -> str:
    return NONE if weight is None else f"{weight:.{places}%}"


def _notices(before: Forecast, after: Forecast) -> Comparison:
    found, rows = Comparison(), []
    for side, own, other in (("without", before, after), ("with", after, before)):
        for notice in (each for each in own.notices if each not in other.notices):
            rows.append([notice.ticker, rfc3339(notice.time), side, notice.text])
            found.facts.append(Fact(f"only {side} it, {notice.ticker} says that {notice.text}"))
    found.exhibits += [Exhibit("Notices", ["index", "at", "only", ""], rows)] if rows else []
    return found
