"""One market on one venue: the times for which all of its trades are known, and its health.

Time is covered once every trade in it has been recorded. The stream covers time by answering
pings or sending heartbeats. Time that it cannot confirm, as during a reconnection, is a hole,
which a back-fill over REST covers later.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from truemark.engine.instants import EARLIEST, LATEST, rfc3339
from truemark_ingestion.live.feed.adapter import (
    Channel,
    GapDetection,
    Heartbeat,
    RecentTrades,
    TimeRange,
    Trade,
)
from truemark_ingestion.live.feed.intake import MarketIntake
from truemark_ingestion.live.source import Health, SourceState

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hole:
    """A range of time whose trades must be read over REST.

    `opened` is when it was noticed. `known_id` is a trade that is known to exist, so a reply
    that stops short of it is out of date.
    """

    since: int
    until: int
    opened: int
    known_id: int = 0


class CoverageLedger:
    """Which of a market's time is covered, and which is still to be back-filled.

    Each instant before `frontier` is covered, in a hole, or given up. Holes never touch.
    """

    def __init__(self, since: int) -> None:
        self.frontier = since
        self.holes: list[Hole] = []

    def advance(self, until: int) -> TimeRange | None:
        """Note that the stream missed nothing before `until`. Returns the newly covered range."""
        if until <= self.frontier:
            return None
        span, self.frontier = TimeRange(self.frontier, until), until
        return span

    def open(self, hole: Hole) -> None:
        """Add a hole. It reaches back to the frontier, since nothing after that is covered."""
        hole = replace(hole, since=min(hole.since, self.frontier))
        if hole.since >= hole.until:
            return
        apart = []
        for other in self.holes:
            if other.until < hole.since or hole.until < other.since:
                apart.append(other)
            else:
                hole = Hole(
                    min(hole.since, other.since),
                    max(hole.until, other.until),
                    min(hole.opened, other.opened),
                    max(hole.known_id, other.known_id),
                )
        self.holes = sorted([*apart, hole], key=lambda each: each.since)
        self.frontier = max(self.frontier, hole.until)

    def close(self, span: TimeRange, now: int, known_id: int = 0) -> list[TimeRange]:
        """Take `span` out of the holes, and return the parts taken.

        A hole that loses its end gets `known_id` in place of its own, which lay in that end.
        """
        taken, left = [], []
        for hole in self.holes:
            part = TimeRange(max(hole.since, span.since), min(hole.until, span.until))
            if part.since >= part.until:
                left.append(hole)
                continue
            taken.append(part)
            if hole.since < part.since:
                left.append(replace(hole, until=part.since, known_id=known_id))
            if part.until < hole.until:
                left.append(replace(hole, since=part.until, opened=now))
        self.holes = left
        return taken

    def rejoin(self, since: int, now: int, known_id: int) -> list[TimeRange]:
        """Note that a new stream reaches back to `since`. Returns what that covers at once.

        The newest hole may run into the future, so it is left for the stream to confirm.
        """
        taken = self.close(TimeRange(since, LATEST), now, known_id)
        if taken and taken[-1].until == self.frontier:
            self.frontier = taken.pop().since
        return taken


class LiveMarket:
    """Follows one market's subscriptions and trades, and decides what needs a back-fill."""

    def __init__(
        self, intake: MarketIntake, symbol: str, channels: Sequence[Channel], gaps: GapDetection
    ) -> None:
        self.symbol = symbol
        self.channels = channels
        self.intake = intake
        self.subscribed: set[Channel] = set()
        # None until the venue has said.
        self.listed: bool | None = None
        self.backfill_error = ""
        self._gaps = gaps
        self._tuning = intake.tuning
        self._ledger = CoverageLedger(intake.since)
        self._audited = intake.since
        self._unlisted_reason = ""
        self._ask_again = EARLIEST
        # The id and time of the stream's latest trade on this connection.
        self._last: tuple[int, int] | None = None

    def wanted(self) -> bool:
        """Whether to subscribe: the market is not known to be unlisted, or is due another try."""
        return self.listed is not False or self._tuning.clock() >= self._ask_again

    def unlist(self, reason: str, ask_again: int) -> None:
        self.listed, self._unlisted_reason, self._ask_again = False, reason, ask_again
        self.leave()

    def take_not_listed(self, reason: str) -> None:
        """A market whose other channel works stays. One that was listed is retried soon."""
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
            self.suspect_gap()

    def leave(self) -> None:
        self.subscribed.clear()
        self._last = None

    def take_trades(self, trades: Sequence[Trade], frame: bytes) -> None:
        if self._gaps is GapDetection.TRADE_IDS:
            for trade in trades:
                self._follow(trade)
        if not self.intake.trades(trades, frame):
            self.suspect_gap()

    def take_recent_trades(self, recent: RecentTrades, frame: bytes) -> None:
        """Recent trades that reach back over a hole save a REST request, which are scarce."""
        self.join(Channel.TRADES)
        trades = recent.trades
        if not (self.intake.past_trades(trades, frame) and recent.whole and trades):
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
        self.confirm(time - self._tuning.skew)

    def confirm(self, until: int) -> None:
        """Note that the connection has delivered all that the venue sent before `until`."""
        if Channel.TRADES in self.subscribed and (span := self._ledger.advance(until)):
            self.intake.cover(span)

    def suspect_gap(self) -> None:
        """Note that trades may be missing anywhere between the last confirmation and now."""
        if Channel.TRADES in self.subscribed:
            self._open(self._ledger.frontier)

    def review(self) -> None:
        """Turn time that the stream is slow to confirm into a hole, and give up old holes."""
        now, ledger = self._tuning.clock(), self._ledger
        stalled = now - max(ledger.frontier, self.intake.started) > self._tuning.poll
        if stalled and self._trading():
            ledger.open(Hole(ledger.frontier, now - self._tuning.skew, now))
        oldest = now - self._tuning.backfill_limit
        if ledger.holes and ledger.holes[0].since < oldest - self._tuning.poll:
            for span in ledger.close(TimeRange(EARLIEST, oldest), ledger.holes[0].opened):
                self._report_loss(span, "it is past the back-fill limit")
        settled = ledger.holes[0].since if ledger.holes else ledger.frontier
        self.intake.forget(settled)

    def due_hole(self) -> Hole | None:
        """The oldest hole, once REST can know all of it; or its start, if it keeps growing."""
        if not (self._ledger.holes and self._trading()):
            return None
        now, hole = self._tuning.clock(), self._ledger.holes[0]
        known = now - self._tuning.skew
        if hole.until <= known:
            return hole
        if hole.since < known and now - hole.opened >= self._tuning.poll:
            return Hole(hole.since, known, hole.opened)
        return None

    def due_audit(self) -> TimeRange | None:
        """Covered time that is due to be compared with REST, if the venue needs audits."""
        if self._gaps is not GapDetection.AUDIT or self._ledger.holes or not self._trading():
            return None
        until = self._ledger.frontier
        if until - self._audited < self._tuning.poll:
            return None
        return TimeRange(max(self._audited, self.intake.horizon), until)

    def settle(self, span: TimeRange, *, whole: bool) -> None:
        """Note that REST was read for `span`. Reading again would not mend a bad row."""
        self.backfill_error = ""
        if span.since <= max(self._audited, self.intake.horizon):
            self._audited = max(self._audited, span.until)
        for part in self._ledger.close(span, self._tuning.clock()):
            if whole:
                self.intake.cover(part)
            else:
                self._report_loss(part, "the venue's reply has an unreadable trade")

    def health(self, connection: Health) -> Health:
        return Health(str(self.intake.pair), *self._state(connection), self.intake.last_event)

    def _state(self, connection: Health) -> tuple[SourceState, str]:
        if self.listed is False:
            return SourceState.UNLISTED, self._unlisted_reason
        if connection.state is not SourceState.HEALTHY:
            return connection.state, connection.detail
        if waiting := [channel for channel in self.channels if channel not in self.subscribed]:
            channels = " and ".join(waiting)
            return SourceState.CONNECTING, f"waiting for the venue to confirm {channels}"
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

    def _open(self, since: int, known_id: int = 0) -> None:
        now = self._tuning.clock()
        self._ledger.open(Hole(since, now + self._tuning.skew, now, known_id))

    def _report_loss(self, span: TimeRange, why: str) -> None:
        since, until = map(rfc3339, span)
        log.warning("%s: %s to %s stays uncovered: %s", self.intake.label, since, until, why)
