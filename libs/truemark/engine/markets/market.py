"""All that pricing remembers about one asset, market by market."""

from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from itertools import compress

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.decimals import ZERO, total
from truemark.engine.inputs import Coverage, Quotes, Trades
from truemark.engine.instants import BEFORE_TIME, DAY, MINUTE, SECOND
from truemark.engine.markets.tapes import QuoteTape, TradeTape, VendorTape, merge_columns
from truemark.engine.markets.trade_store import Columns, TradeStore, kept_rows
from truemark.engine.markets.volume_ledger import VolumeLedger
from truemark.engine.results import Omission


class Market(Struct):
    """One pair on one venue, as a price method is given it.

    `each_trade` gives the single trades of a window. `trades` is quicker, but has each busy second
    summed up, so it serves only sums over whole seconds and the last trade.
    """

    trades: TradeTape = field(default_factory=TradeTape)
    quotes: QuoteTape = field(default_factory=QuoteTape)
    # By the tick length of the series that read them.
    ledgers: dict[int, VolumeLedger] = field(default_factory=dict)
    store: TradeStore = field(default_factory=TradeStore)
    # Ids before this are forgotten, so an older trade cannot be told from a repeat.
    horizon: int = BEFORE_TIME
    covered: list[tuple[int, int]] = field(default_factory=list)
    # By the midnight that ends their day: coins not yet reported, and the first trade's time.
    unreported: dict[int, Decimal] = field(default_factory=dict)
    first_trades: dict[int, int] = field(default_factory=dict)
    # Not yet reported, by the minute's end: the newest trade's time and price, and the value.
    activity: dict[int, tuple[int, Decimal, Decimal]] = field(default_factory=dict)

    def add_trades(
        self, trades: Trades, ticks: Iterable[int], omitted: Counter[Omission]
    ) -> TradeTape:
        """Returns those that count: positive, not too old, and not seen before."""
        fresh, counted = TradeTape(), self._counted(trades, omitted)
        fresh.add(counted)
        if fresh.times:
            self.store.add(counted)
            merge_columns(self.trades.columns(), fresh.columns())
            self.trades.fold_from(fresh.times[0])
            for tick in ticks:
                ledger = self.ledgers.setdefault(tick, VolumeLedger())
                for end, rows in fresh.intervals(tick):
                    ledger.add(end, total(fresh.sizes[rows]))
        return fresh

    def add_turnover(self, fresh: TradeTape) -> list[int]:
        """Returns the times of trades that are the first of their day."""
        firsts = []
        for midnight, rows in fresh.intervals(DAY):
            first, volume = fresh.times[rows.start], total(fresh.sizes[rows])
            self.unreported[midnight] = self.unreported.get(midnight, ZERO) + volume
            if first < self.first_trades.get(midnight, midnight):
                self.first_trades[midnight] = first
                firsts.append(first)
        return firsts

    def add_activity(self, fresh: TradeTape) -> None:
        for end, rows in fresh.intervals(MINUTE):
            last, value = (fresh.times[rows.stop - 1], fresh.prices[rows.stop - 1]), ZERO
            if earlier := self.activity.get(end):
                last, value = max(last, earlier[:2]), earlier[2]
            self.activity[end] = *last, value + total(fresh.values[rows])

    def each_trade(self, start: int, end: int) -> TradeTape:
        """Those in [start, end), none of them folded."""
        tape = TradeTape()
        for trades in self.store.between(start, end):
            tape.add(trades)
        return tape

    def add_quotes(self, quotes: Quotes) -> list[int]:
        """Returns the times of those that count: the positive ones."""
        kept = [bid > 0 and ask > 0 for bid, ask in zip(quotes.bids, quotes.asks, strict=True)]
        if any(kept):
            columns = QuoteTape(quotes.times, quotes.bids, quotes.asks).columns()
            merge_columns(self.quotes.columns(), [list(compress(rows, kept)) for rows in columns])
        return list(compress(quotes.times, kept))

    def add_coverage(self, coverage: Coverage) -> None:
        merged: list[tuple[int, int]] = []
        for since, until in sorted([*self.covered, (coverage.since, coverage.until)]):
            if merged and since <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], until)
            else:
                merged.append((since, until))
        self.covered = merged

    def is_complete(self, start: int, end: int) -> bool:
        return any(since <= start and end <= until for since, until in self.covered)

    def forget(self, needed_from: int, horizon: int) -> None:
        self.trades.forget_before(needed_from)
        self.quotes.forget_before(needed_from)
        for ledger in self.ledgers.values():
            ledger.forget_before(horizon - DAY)
        # A new index may need a longer past, but a forgotten trade must not come back as new.
        forgotten = BEFORE_TIME if self.trades.forgotten is None else self.trades.forgotten + 1
        self.horizon = max(horizon, min(self.horizon, forgotten))
        # The tape keeps its last trade however old, and the store must have all that it has.
        self.store.forget_before(min([horizon, *self.trades.times[:1]]))
        self.covered = [span for span in self.covered if span[1] >= horizon]
        self.first_trades = {day: time for day, time in self.first_trades.items() if day > horizon}

    def _counted(self, trades: Trades, omitted: Counter[Omission]) -> Columns:
        columns = trades.times, trades.prices, trades.sizes, trades.ids
        if not trades.times or (
            min(trades.times) >= self.horizon
            and min(min(trades.prices), min(trades.sizes)) > 0
            and (not any(trades.ids) or self.store.admit_if_all_new(trades.ids))
        ):
            return columns
        omissions = list(map(self._omission, *columns))
        omitted.update(filter(None, omissions))
        return kept_rows(columns, [omission is None for omission in omissions])

    def _omission(self, time: int, price: Decimal, size: Decimal, trade_id: str) -> Omission | None:
        if price <= 0 or size <= 0:
            return Omission.NOT_POSITIVE
        if time < self.horizon:
            return Omission.LATE
        if trade_id:
            trade = (time, price, size)
            if first := self.store.earlier_copy(trade_id, trade):
                # A venue's stream and its REST replies may round the same trade's time apart.
                agree = first[1:] == trade[1:] and abs(first[0] - time) < SECOND
                return Omission.REPEATED if agree else Omission.CONFLICTING
        return None


class LoneVenue(Struct, frozen=True):
    """A venue that has been far from the reference price from `since` on, with no other heard."""

    venue: str
    since: int
    # Where it was last. Evidence does not say.
    price: Decimal | None = None


class GuardState(Struct, frozen=True):
    """What the rule on gross errors carries from one window of a series to the next."""

    quote: str
    # The windows up to this instant have been screened.
    until: int
    # The last composite price, and the time of its newest input.
    price: Decimal | None = None
    observed: int = BEFORE_TIME
    lone: LoneVenue | None = None


class AssetMarkets(Struct):
    """One asset's state in pricing: its market on each venue, and its vendor prices."""

    # By quote currency, then by venue.
    markets: dict[str, dict[str, Market]] = field(default_factory=dict)
    vendor: VendorTape = field(default_factory=VendorTape)
    # By the id of each series that leaves out gross errors.
    guards: dict[str, GuardState] = field(default_factory=dict)
    # Evidence lacks the windows before its own, and gives the state that they left instead.
    resumed: GuardState | None = None

    def guard_for(self, series: str, quote: str, after: int) -> GuardState:
        """A new series, as after a change of venues, goes on from the newest price of another."""
        if series in self.guards:
            return self.guards[series]
        if self.resumed and self.resumed.until >= after:
            return self.resumed
        others = [guard for _, guard in sorted(self.guards.items()) if guard.quote == quote]
        newest = max(others, key=lambda guard: guard.observed, default=GuardState(quote, after))
        return replace(newest, until=after)
