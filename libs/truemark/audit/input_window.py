"""Which rows of the log can bear on a level's prices and its FX rate."""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import TypeVar

from msgspec.structs import asdict, replace

from truemark.engine.inputs import (
    Batch,
    Field,
    FxBatch,
    MarketBatch,
    Observations,
    QuoteBatch,
    Quotes,
    Rates,
    TradeBatch,
    Trades,
)
from truemark.engine.log import Body
from truemark.engine.price_methods.base import Feed, Sampling
from truemark.engine.price_series import series_for
from truemark.engine.results import Conversion, Holding
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for

_Rows = TypeVar("_Rows", Trades, Quotes, Observations, Rates)


class InputWindow:
    """Cuts a batch down to the rows that can bear on a level's prices.

    Give it batches latest first, since a trade is also needed if a later one has the same id.
    """

    def __init__(self, rulebook: Rulebook, holdings: Iterable[Holding], until: int) -> None:
        self._method = method = rulebook.price
        self._daily = series_for(rulebook).daily
        self._until = until
        self._since = {each.asset: self._oldest_row(each) for each in holdings}
        self._ids: dict[tuple[str, str], set[str]] = {}
        self.first_priced = min(each.priced for each in holdings)
        # The clock from which these rows reached the log, unless they came early.
        self.logged_from = min(self._since.values()) if method.has_venues else self.first_priced
        self.kind = method.feed.value

    def cut(self, body: Body) -> Batch | None:
        match body:
            case TradeBatch():
                return self._trade_batch(body)
            case QuoteBatch():
                quotes = [
                    part
                    for each in body.markets
                    if self._is_pair(each.base, each.quote)
                    and (part := _rows(each, map(self._test(each.base), each.times)))
                ]
                return QuoteBatch(quotes) if quotes else None
            case MarketBatch():
                series = [
                    prices
                    for each in body.series
                    if each.field is Field.PRICE
                    and each.asset in self._since
                    and (prices := _rows(each, map(self._test(each.asset), each.times)))
                ]
                return MarketBatch(series) if series else None
        return None

    def _trade_batch(self, batch: TradeBatch) -> TradeBatch | None:
        pairs = [each for each in batch.markets if self._is_pair(each.base, each.quote)]
        trades = [*filter(None, map(self._trades, reversed(pairs)))][::-1]
        coverage = [
            each
            for each in batch.coverage
            if self._method.sampling is Sampling.FIXING
            and self._is_pair(each.base, each.quote)
            and self._overlaps_window(each.base, each.since, each.until)
        ]
        return TradeBatch(trades, coverage) if trades or coverage else None

    def _trades(self, trades: Trades) -> Trades | None:
        wanted = list(map(self._test(trades.base), trades.times))
        ids = self._ids.setdefault((trades.venue, trades.base), set())
        ids.update(filter(None, compress(trades.ids, wanted)))
        return _rows(trades, (a or b in ids for a, b in zip(wanted, trades.ids, strict=True)))

    def _test(self, asset: str) -> Callable[[int], bool]:
        """Whether a row of some time is needed."""
        method, since, until = self._method, self._since[asset], self._until
        if method.feed is not Feed.TRADES:
            return lambda time: since <= time <= until
        if self._daily is not None:
            closes = schedule_for(self._daily, None).closes(since, until)
            windows = [range(close - method.look_back, close) for close in closes]
            return lambda time: any(time in window for window in windows)
        return lambda time: since <= time < until

    def _overlaps_window(self, asset: str, since: int, until: int) -> bool:
        """Coverage counts only for the window that gave the price."""
        return until > self._since[asset] and since < self._since[asset] + self._method.look_back

    def _is_pair(self, base: str, quote: str) -> bool:
        return base in self._since and quote == self._method.quote

    def _oldest_row(self, holding: Holding) -> int:
        method = self._method
        return holding.priced - method.look_back if method.has_venues else holding.observed


def rates_needed(batch: FxBatch, rulebook: Rulebook, used: Conversion, at: int) -> FxBatch | None:
    """The pair, and the legs of its crosses, from the rate that was used on."""
    currencies = {rulebook.price.quote, rulebook.currency, "EUR", "USD"}
    pairs = [
        part
        for each in batch.pairs
        if {each.base, each.quote} <= currencies
        and (part := _rows(each, (used.observed <= time <= at for time in each.times)))
    ]
    return FxBatch(pairs) if pairs else None


def rows_in(batch: Batch) -> int:
    match batch:
        case TradeBatch():
            return len(batch.coverage) + sum(len(each.times) for each in batch.markets)
        case QuoteBatch(parts) | MarketBatch(parts) | FxBatch(parts):
            return sum(len(each.times) for each in parts)


def _rows(part: _Rows, wanted: Iterable[bool]) -> _Rows | None:
    if not any(kept := list(wanted)):
        return None
    columns = {name: rows for name, rows in asdict(part).items() if isinstance(rows, list)}
    return replace(part, **{name: list(compress(rows, kept)) for name, rows in columns.items()})
