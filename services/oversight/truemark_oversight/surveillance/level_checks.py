"""Findings in what was calculated: missing and stale levels, large moves, and notices."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from msgspec import Struct, field

from truemark.engine.instants import MINUTE, rfc3339
from truemark.engine.results import Level, Notice, Status
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.levels import Fixing
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import Incident
from truemark_oversight.surveillance.checks import Checks, change, number

# Levels further apart than this are not neighbouring ticks.
_TICK_REACH = 5 * MINUTE


class _Value(Struct, frozen=True):
    time: int
    level: Decimal
    prices: dict[str, Decimal]


class LevelState(Struct):
    # Both by index.
    last: dict[str, _Value] = field(default_factory=dict)
    last_close: dict[str, _Value] = field(default_factory=dict)


@dataclass
class LevelChecks(Checks):
    """Finds levels that are missing or stale, and large moves between ticks or closes."""

    _state: LevelState

    def members(self, ticker: str) -> Iterable[str]:
        last = self._state.last.get(ticker)
        return last.prices if last else ()

    def check(self, level: Level, rulebook: Rulebook) -> None:
        shown = set()
        for kind, subject, summary in _faults(level, rulebook):
            shown.add((kind, subject))
            self._episodes.show(kind, subject, level.ticker, level.time, summary, _exhibit(level))
        self._episodes.clear_all_but(shown, level.ticker, level.time)
        if level.level and level.holdings:
            prices = {each.asset: each.price for each in level.holdings}
            self._check_moves(level, _Value(level.time, level.level, prices), rulebook)

    def _check_moves(self, level: Level, now: _Value, rulebook: Rulebook) -> None:
        state, limits = self._state, self._limits
        tick = state.last.get(level.ticker)
        if tick and now.time - tick.time <= _TICK_REACH:
            self._check_move(rulebook, tick, now, limits.watch_tick_move)
        state.last[level.ticker] = now
        if level.is_close:
            if close := state.last_close.get(level.ticker):
                self._check_move(rulebook, close, now, limits.watch_close_move)
            state.last_close[level.ticker] = now

    def _check_move(self, rulebook: Rulebook, old: _Value, new: _Value, limit: Decimal) -> None:
        def restated(value: Decimal, asset: str) -> Decimal:
            return value / self._coins_per_old(asset, old.time, new.time)

        formula, ticker = rulebook.level, rulebook.ticker
        before = restated(old.level, formula.asset) if isinstance(formula, Fixing) else old.level
        if abs(new.level / before - 1) <= limit:
            return
        rows = [
            [asset, number(price), number(new.prices[asset]), change(price, new.prices[asset])]
            for asset in sorted(old.prices.keys() & new.prices.keys())
            if (price := restated(old.prices[asset], asset))
        ]
        self._episodes.flash(
            "large_move",
            ticker,
            new.time,
            f"{ticker} moved {change(before, new.level)}, from {number(before)} at "
            f"{rfc3339(old.time)} to {number(new.level)}",
            Exhibit("Prices", ["asset", rfc3339(old.time), rfc3339(new.time), "change"], rows),
        )


def noticed(notices: Iterable[Notice]) -> Iterator[Incident]:
    """The engine gives each once. Those of one index and instant share a case."""
    texts = defaultdict(list)
    for each in notices:
        texts[each.kind, each.ticker, each.time].append(each.text)
    for (kind, ticker, time), said in texts.items():
        summary = said[0] + (f" (and {len(said) - 1} more)" if said[1:] else "")
        yield Incident(kind, ticker, time, summary, time, [Exhibit("Notices", notes=said)])


def _faults(level: Level, rulebook: Rulebook) -> Iterator[tuple[str, str, str]]:
    """Each is a kind, a subject and a summary."""
    if level.status in (Status.CARRIED, Status.UNAVAILABLE):
        kind = "failed_fixing" if rulebook.is_fixing else "no_level"
        yield kind, level.ticker, f"{level.ticker} is {level.status}: {level.note}"
    elif level.status is Status.STALE:
        stale = [holding for holding in level.holdings if holding.stale]
        for holding in stale:
            subject, since = f"{holding.asset} by {rulebook.price.name}", rfc3339(holding.observed)
            yield "stale_price", subject, f"no price for {subject} since {since}"
        if level.fx is not None and not stale:
            subject = f"{rulebook.price.quote}/{rulebook.currency}"
            yield "stale_price", subject, f"no {subject} rate since {rfc3339(level.fx.observed)}"


def _exhibit(level: Level) -> Exhibit:
    value = "none" if level.level is None else f"{level.level:f}"
    return Exhibit(
        f"{level.ticker} at {rfc3339(level.time)}",
        ["stale asset", "price", "observed"],
        [[h.asset, number(h.price), rfc3339(h.observed)] for h in level.holdings if h.stale],
        [f"Level: {value}, {level.status}. {level.note}".strip()],
    )
