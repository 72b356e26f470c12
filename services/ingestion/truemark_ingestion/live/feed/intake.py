"""The checks on one market's trades and quotes, before they are recorded."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

import msgspec

from truemark.engine.decimals import is_input_number
from truemark.engine.inputs import Coverage, Quotes, Trades
from truemark.engine.instants import MINUTE, SECOND, floor_to, midnight
from truemark_ingestion.live.feed.adapter import Quoted, TimeRange, Trade
from truemark_ingestion.live.feed.options import Tuning
from truemark_ingestion.live.source import Pair, Reason, Sink

# No crypto market is older, so an earlier time is in the wrong unit.
_FIRST_MARKET = midnight(date(2009, 1, 3))
_MEMORY = 15 * MINUTE
# An unchanged quote is recorded this often, to show that it still stands.
_QUOTE_RENEWAL = 5 * SECOND


class MarketIntake:
    """Records what is sound, and each trade only once. It sets the rest aside."""

    def __init__(self, venue: str, pair: Pair, sink: Sink, tuning: Tuning, since: int) -> None:
        self.pair = pair
        self.tuning = tuning
        self.since = since
        self.started = tuning.clock()
        self.label = f"{venue} {pair}"
        self.last_event: int | None = None
        # Every trade recorded from here on is remembered. Some venues' REST has whole seconds.
        self.horizon = floor_to(since, SECOND)
        self._market = (venue, pair.base, pair.quote)
        self._sink = sink
        self._seen: dict[str, Trade] = {}
        self._quote: tuple[int, Decimal, Decimal] | None = None

    def has(self, trade: Trade) -> bool:
        return trade.id in self._seen

    def staleness(self) -> str:
        """Blank unless the market has long been quiet."""
        age = self.tuning.clock() - (self.last_event or self.started)
        return f"no trade or quote for {age // SECOND} s" if age > self.tuning.stale_after else ""

    def trades(self, trades: Iterable[Trade], frame: bytes | None = None) -> bool:
        """Record the new trades. False if one was garbled, so that the real one is missing."""
        now, fresh, legible = self.tuning.clock(), [], True
        for trade in trades:
            if garbled := self._garbled(trade.time, now, trade.price, trade.size):
                self._set_trade_aside(*garbled, trade, frame)
                legible = False
            elif self._admit(trade, frame):
                fresh.append(trade)
        if fresh:
            times = [trade.time for trade in fresh]
            prices, sizes = [trade.price for trade in fresh], [trade.size for trade in fresh]
            self._sink.record(Trades(*self._market, times, prices, sizes, [t.id for t in fresh]))
            self._saw(max(times))
        return legible

    def past_trades(self, trades: Iterable[Trade], frame: bytes | None = None) -> bool:
        """As `trades`, but leaves out those too old to tell whether they are repeats."""
        recent = (trade for trade in trades if not _FIRST_MARKET <= trade.time < self.horizon)
        return self.trades(recent, frame)

    def quote(self, quote: Quoted, frame: bytes) -> None:
        now = self.tuning.clock()
        time, bid, ask = now if quote.time is None else quote.time, quote.bid, quote.ask
        if garbled := self._garbled(time, now, bid, ask):
            self.set_aside(garbled[0], f"a quote {garbled[1]}", frame)
        elif bid <= 0 or ask <= 0:
            self.set_aside(Reason.NON_POSITIVE, f"a quote has bid {bid} and ask {ask}", frame)
        elif self._is_new_quote(time, bid, ask):
            self._quote = (time, bid, ask)
            self._sink.record(Quotes(*self._market, [time], [bid], [ask]))
            self._saw(time)

    def cover(self, span: TimeRange) -> None:
        self._sink.record(Coverage(*self._market, *span))

    def set_aside(self, reason: Reason, detail: str, raw: bytes) -> None:
        self._sink.set_aside(reason, f"{self.label}: {detail}", raw)

    def forget(self, settled: int) -> None:
        """Free the ids from well before `settled`, the earliest time that may be read again."""
        if settled - _MEMORY > self.horizon + MINUTE:
            self.horizon = floor_to(settled - _MEMORY, SECOND)
            # Two copies of one trade may differ a little in time.
            oldest = self.horizon - MINUTE
            self._seen = {key: trade for key, trade in self._seen.items() if trade.time >= oldest}

    def _admit(self, trade: Trade, frame: bytes | None) -> bool:
        if first := self._seen.get(trade.id):
            if (first.price, first.size) != (trade.price, trade.size):
                detail = f"came first as {first.size} at {first.price}, which stands"
                self._set_trade_aside(Reason.CONFLICT, detail, trade, frame)
            return False
        if trade.id:
            self._seen[trade.id] = trade
        if trade.price <= 0 or trade.size <= 0:
            detail = f"has price {trade.price} and size {trade.size}"
            self._set_trade_aside(Reason.NON_POSITIVE, detail, trade, frame)
            return False
        return True

    def _garbled(self, time: int, now: int, *numbers: Decimal) -> tuple[Reason, str] | None:
        if not all(map(is_input_number, numbers)):
            return Reason.MALFORMED, "has a number that is not finite, or is too long"
        if time < _FIRST_MARKET:
            return Reason.MALFORMED, "is dated before 2009"
        if time > now + self.tuning.future_limit:
            return Reason.FUTURE, f"is dated over {self.tuning.future_limit // SECOND} s ahead"
        return None

    def _is_new_quote(self, time: int, bid: Decimal, ask: Decimal) -> bool:
        last = self._quote
        return last is None or last[1:] != (bid, ask) or time >= last[0] + _QUOTE_RENEWAL

    def _set_trade_aside(self, reason: Reason, why: str, trade: Trade, frame: bytes | None) -> None:
        self.set_aside(reason, f"trade {trade.id} {why}", frame or msgspec.json.encode(trade))

    def _saw(self, time: int) -> None:
        self.last_event = max(time, self.last_event or time)
