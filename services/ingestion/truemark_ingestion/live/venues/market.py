"""One market on one venue: what its stream proves, what it leaves owing, and its health."""

import logging
from collections.abc import Sequence

from truemark.engine.instants import EARLIEST, rfc3339
from truemark_ingestion.live.source import Health, Pair, SourceState
from truemark_ingestion.live.venues.events import Channel, Heartbeat, Snapshot, Trade
from truemark_ingestion.live.venues.intake import MarketIntake
from truemark_ingestion.live.venues.ledger import Hole, Ledger
from truemark_ingestion.live.venues.tuning import Tuning
from truemark_ingestion.live.venues.venue import Gaps, TimeRange

log = logging.getLogger(__name__)


class LiveMarket:
    def __init__(
        self,
        pair: Pair,
        symbol: str,
        channels: Sequence[Channel],
        gaps: Gaps,
        intake: MarketIntake,
        tuning: Tuning,
        since: int,
    ) -> None:
        self.pair = pair
        self.symbol = symbol
        self.channels = channels
        self.intake = intake
        self.subscribed: set[Channel] = set()
        # None until the venue has said.
        self.listed: bool | None = None
        self.backfill_error = ""
        self._gaps = gaps
        self._tuning = tuning
        self._ledger = Ledger(since)
        self._audited = since
        self._started = tuning.clock()
        self._unlisted_reason = ""
        self._ask_again = EARLIEST
        # The id and time of the stream's latest trade on this connection.
        self._last: tuple[int, int] | None = None

    def wanted(self) -> bool:
        return self.listed is not False or self._tuning.clock() >= self._ask_again

    def unlist(self, reason: str, ask_again: int) -> None:
        self.listed, self._unlisted_reason, self._ask_again = False, reason, ask_again
        self.leave()

    def take_refusal(self, reason: str) -> None:
        """One channel's refusal never stops the other, and a known market is asked for soon."""
        if self.subscribed:
            log.warning("%s: a channel was refused: %s", self.intake.label, reason)
            return
        wait = self._tuning.poll if self.listed else self._tuning.relist
        self.unlist(reason, self._tuning.clock() + wait)

    def join(self, channel: Channel) -> None:
        if channel in self.subscribed or channel not in self.channels:
            return
        self.listed = True
        self.subscribed.add(channel)
        if channel is Channel.TRADES:
            self.doubt()

    def leave(self) -> None:
        self.subscribed.clear()
        self._last = None

    def take_trades(self, trades: Sequence[Trade], frame: bytes) -> None:
        if self._gaps is Gaps.TRADE_IDS:
            for trade in trades:
                self._follow(trade)
        if not self.intake.trades(trades, frame):
            self.doubt()

    def take_snapshot(self, snapshot: Snapshot, frame: bytes) -> None:
        """A snapshot that reaches back over a hole saves a request, and those are scarce."""
        self.join(Channel.TRADES)
        trades = snapshot.trades
        if not (self.intake.past_trades(trades, frame) and snapshot.whole and trades):
            return
        self._last = int(trades[-1].id), trades[-1].time
        # Others may share the oldest trade's time, and be left out.
        whole_from = trades[0].time + 1
        for span in self._ledger.rejoin(whole_from, self._tuning.clock(), int(trades[0].id)):
            self.intake.cover(span)

    def take_heartbeat(self, beat: Heartbeat) -> None:
        if Channel.TRADES not in self.subscribed:
            return
        time = min(beat.time, self._tuning.clock())
        if self._last is None or beat.last_id > self._last[0]:
            if self._last is not None:
                self._missed(self._last, beat.last_id)
            self._last = beat.last_id, time
        self.vouch(time - self._tuning.allowance)

    def vouch(self, until: int) -> None:
        """The connection has delivered all that the venue sent before `until`."""
        if Channel.TRADES in self.subscribed and (span := self._ledger.advance(until)):
            self.intake.cover(span)

    def doubt(self) -> None:
        """Trades may be missing, anywhere between the last proof and now."""
        if Channel.TRADES in self.subscribed:
            self._open(self._ledger.frontier)

    def review(self) -> None:
        """Hand to REST what the stream has long failed to prove, and drop what is too old."""
        now, ledger = self._tuning.clock(), self._ledger
        stalled = now - max(ledger.frontier, self._started) > self._tuning.poll
        if stalled and self._trading():
            ledger.open(Hole(ledger.frontier, now - self._tuning.allowance, now))
        oldest = now - self._tuning.backfill_limit
        if ledger.holes and ledger.holes[0].since < oldest - self._tuning.poll:
            for span in ledger.close(TimeRange(EARLIEST, oldest), ledger.holes[0].opened):
                self._report_loss(span, "it is past the back-fill limit")
        settled = ledger.holes[0].since if ledger.holes else ledger.frontier
        self.intake.forget(settled)

    def due_hole(self) -> Hole | None:
        """The oldest hole, once REST can know all of it; or a part, if it keeps growing."""
        if not (self._ledger.holes and self._trading()):
            return None
        now, hole = self._tuning.clock(), self._ledger.holes[0]
        known = now - self._tuning.allowance
        if hole.until <= known:
            return hole
        if hole.since < known and now - hole.opened >= self._tuning.poll:
            return Hole(hole.since, known, hole.opened)
        return None

    def due_audit(self) -> TimeRange | None:
        if self._gaps is not Gaps.AUDIT or self._ledger.holes or not self._trading():
            return None
        until = self._ledger.frontier
        if until - self._audited < self._tuning.poll:
            return None
        return TimeRange(max(self._audited, self.intake.horizon), until)

    def settle(self, span: TimeRange, *, whole: bool) -> None:
        """REST has been read for `span`. Asking again would not mend an unreadable row."""
        self.backfill_error = ""
        if span.since <= max(self._audited, self.intake.horizon):
            self._audited = max(self._audited, span.until)
        for part in self._ledger.close(span, self._tuning.clock()):
            if whole:
                self.intake.cover(part)
            else:
                self._report_loss(part, "the venue's reply has an unreadable trade")

    def health(self, connection: Health) -> Health:
        return Health(str(self.pair), *self._state(connection), self.intake.last_event)

    def _state(self, connection: Health) -> tuple[SourceState, str]:
        if self.listed is False:
            return SourceState.UNLISTED, self._unlisted_reason
        if connection.state is not SourceState.HEALTHY:
            return connection.state, connection.detail
        if waiting := [channel for channel in self.channels if channel not in self.subscribed]:
            return (
                SourceState.CONNECTING,
                f"waiting for the venue to confirm {' and '.join(waiting)}",
            )
        if self._ledger.holes:
            detail = f"owed from {rfc3339(self._ledger.holes[0].since)}"
            return SourceState.BACKFILLING, "; ".join(filter(None, [detail, self.backfill_error]))
        if staleness := self.intake.staleness():
            return SourceState.STALE, staleness
        return SourceState.HEALTHY, ""

    def _trading(self) -> bool:
        return bool(self.listed) and Channel.TRADES in self.channels

    def _follow(self, trade: Trade) -> None:
        number = int(trade.id)
        if self._last is not None:
            if number <= self._last[0] and self.intake.has(trade):
                return
            if number > self._last[0] + 1:
                self._missed(self._last, number - 1)
        self._last = number, trade.time

    def _missed(self, last: tuple[int, int], newest_id: int) -> None:
        last_id, last_time = last
        log.warning("%s: trades %d to %d did not come", self.intake.label, last_id + 1, newest_id)
        self._open(max(last_time, self.intake.horizon), newest_id)

    def _open(self, since: int, witness: int = 0) -> None:
        now = self._tuning.clock()
        self._ledger.open(Hole(since, now + self._tuning.allowance, now, witness))

    def _report_loss(self, span: TimeRange, why: str) -> None:
        since, until = map(rfc3339, span)
        log.warning("%s: %s to %s stays uncovered: %s", self.intake.label, since, until, why)
