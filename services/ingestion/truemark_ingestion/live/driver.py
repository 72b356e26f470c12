"""Live sources as the source of the log."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence

from truemark.backoff import Backoff
from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import DAY, MINUTE, SECOND, ceil_to, floor_to, to_datetime
from truemark.engine.log import SOURCE, Entry, Origin, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.price_methods.base import Sampling
from truemark.engine.rulebook import Rulebook, to_json
from truemark.rulebooks import Overrides, amended
from truemark.rulebooks.overrides import venue_list
from truemark.runtime.bus import OvertakenError
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark.v1.status_service_pb2 import FeedHealth
from truemark.wire.mapping import timestamp
from truemark_ingestion.driver import TICKS_CAUGHT_UP, Driver, this_second
from truemark_ingestion.live.buffer import Buffer, SourceSink
from truemark_ingestion.live.reference import reference_sources
from truemark_ingestion.live.reference.polling import PolledSource
from truemark_ingestion.live.source import LiveSource, SourceState
from truemark_ingestion.live.subscriptions import ApprovedDecisions, FeedSubscriptions
from truemark_ingestion.live.venues import available_venues, venue_source
from truemark_ingestion.settings import IngestionSettings

_FLUSH_SECONDS = 0.25
_POLL_SECONDS = 2
# A mark: the last midnight up to which the log has the vendors' daily history.
_HISTORY = "history"
# After a restart, the clock waits this long for the feeds to fetch what was missed.
_BACKFILL_SECONDS = 45

_log = logging.getLogger(__name__)


class Live(Driver):
    """Runs the venues' feeds and the reference sources, and writes a clock entry each second."""

    mode = Mode.LIVE

    def __init__(self, runtime: Runtime, settings: IngestionSettings) -> None:
        super().__init__(runtime, settings)
        venues, waive = venue_list(settings.venues), tuple(settings.waive)
        overrides = Overrides(prices=settings.prices, venues=venues, waive=waive)
        rulebooks = [amended(rulebook, overrides) for rulebook in settings.rulebooks()]
        # The order in which they enter the log: those that need no history go first.
        self._rulebooks = sorted(rulebooks, key=lambda rulebook: rulebook.history_needed > 0)
        self.set_fingerprints(self._rulebooks, lambda books: [books])
        # What the running sources deliver, and what the latest decisions call for.
        self._subscribed = self._wanted = self._subscriptions_with(ApprovedDecisions(runtime.bus))
        self._buffer = Buffer(settings.buffer_rows)
        self._unlaunched: list[Rulebook] = []
        self._no_adapter: list[str] = []
        # Building the sources checks their settings. They start only in `run`.
        self._venue_sources(None)
        self._reference_sources(time.time_ns(), {})
        self._sources: list[LiveSource] = []

    def feeds(self) -> Sequence[FeedHealth]:
        return [
            FeedHealth(
                source=source.name,
                subject=health.subject,
                state=health.state.value,
                detail=health.detail,
                last_event=None if health.last_event is None else timestamp(health.last_event),
            )
            for source in self._sources
            for health in source.health()
        ]

    def notes(self) -> Sequence[str]:
        notes = [f"{venue} is a listed venue, but has no feed" for venue in self._no_adapter]
        if waiting := [each.ticker for each in self._unlaunched if each.history_needed]:
            notes.append(f"waiting for the vendor's trailing history: {', '.join(waiting)}")
        return notes

    async def run(self, origin: Origin, log: LogWriter, clock: int | None) -> None:
        await self.begin(log, origin)
        self._unlaunched = self._rulebooks[await log.count("rulebook") :]
        now, decisions = time.time_ns(), ApprovedDecisions(self.runtime.bus)
        await decisions.catch_up()
        self._subscribed = self._wanted = self._subscriptions_with(decisions)
        since = min(now - self._subscribed.history, clock or now)
        reference = self._reference_sources(since, await self._logged_history())
        venues = self._venue_sources(clock and clock - MINUTE)
        self._sources = [*venues, *reference]
        try:
            async with asyncio.TaskGroup() as group:
                for source in self._sources:
                    group.create_task(self._keep_running(source))
                group.create_task(self._watch(decisions))
                group.create_task(self._mark_history(reference))
                if clock is not None:
                    await self._await_backfill(venues, log)
                await self._keep_time(log, clock, reference)
        finally:
            self._sources = []

    def _subscriptions_with(self, decisions: ApprovedDecisions) -> FeedSubscriptions:
        return FeedSubscriptions(
            [*self._rulebooks, *decisions.rulebooks],
            self.settings.assets,
            time.time_ns(),
            decisions.directives,
            self.settings.extra_assets,
            self.settings.extra_venues,
        )

    async def _watch(self, decisions: ApprovedDecisions) -> None:
        """When oversight logs what needs more feeds, all start again, as after a restart."""
        venues = available_venues(self.runtime.environ)
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await decisions.catch_up()
            self._wanted = self._subscriptions_with(decisions)
            if self._wanted.exceeds(self._subscribed, venues):
                raise OvertakenError("a decision needs more feeds")

    async def _logged_history(self) -> dict[str, int]:
        """For each asset, the midnight up to which the log has its daily history.

        The mark holds only for what every run fetches, which is what the first rulebooks need.
        """
        bus = self.runtime.bus
        first = FeedSubscriptions(self._rulebooks, self.settings.assets, time.time_ns())
        midnight = await bus.mark(bus.service, _HISTORY)
        if midnight is None or self._subscribed.history > first.history:
            return {}
        return dict.fromkeys(first.market_data(), midnight)

    async def _mark_history(self, reference: Sequence[PolledSource]) -> None:
        """Note on the bus how far the history is complete, for the next start.

        The log's clock cannot tell that, since it runs on while a vendor is away.
        """
        bus = self.runtime.bus
        marked = await bus.mark(bus.service, _HISTORY) or 0
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            until = min([time.time_ns(), *(source.complete_until for source in reference)])
            if (midnight := floor_to(until, DAY)) > marked:
                await bus.set_mark(_HISTORY, marked := midnight)

    async def _keep_time(
        self, log: LogWriter, clock: int | None, reference: Sequence[PolledSource]
    ) -> None:
        while True:
            has_history = all(source.history_loaded.is_set() for source in reference)
            # Read before the flush, so that what came before this second is ahead of its entry.
            now = this_second()
            if clock is None or not self._clock_goes_first(clock, now):
                await self._flush(log)
            await self._launch(log, now, has_history=has_history)
            if clock is not None and now - clock > TICKS_CAUGHT_UP:
                await self.move_clock(log, Clock(now - SECOND))
            if clock is None or now > clock:
                await self.move_clock(log, Clock(now, ticks=True))
                clock = now
            # On a grid, so that the last batch of a second is read well before its clock entry.
            left = (now + SECOND - time.time_ns()) / SECOND
            await asyncio.sleep(min(left, left % _FLUSH_SECONDS))

    def _clock_goes_first(self, clock: int, now: int) -> bool:
        """Whether the next clock entry may be written ahead of the rows in the buffer.

        It may if none of them can enter a price that it completes. Writing them first would then
        only delay its levels.
        """
        wants_coverage = self._wanted.wants_coverage(clock, now)
        return now > clock and not wants_coverage and not self._buffer.bears_on(now)

    async def _flush(self, log: LogWriter) -> None:
        if records := self._buffer.peek():
            await self.write(log, records)
            self._buffer.release(len(records))
        for rejected in self._buffer.take_aside():
            await self.runtime.bus.set_aside(rejected)

    async def _launch(self, log: LogWriter, now: int, *, has_history: bool) -> None:
        while self._unlaunched and (has_history or not self._unlaunched[0].history_needed):
            offset = len(self._rulebooks) - len(self._unlaunched)
            document = to_json(self._from_today(self._unlaunched[0], now).as_logged())
            await log.resume(Entry(SOURCE, offset, RulebookVersion(document)))
            del self._unlaunched[0]

    def _from_today(self, rulebook: Rulebook, now: int) -> Rulebook:
        """It starts once the feeds have warmed up, and a fixing only with a whole window."""
        method = rulebook.price
        window = method.look_back if method.sampling is Sampling.FIXING else 0
        launch = ceil_to(now + max(self.settings.warm_up_seconds * SECOND, window), SECOND)
        if (rulebook.level.base_date or rulebook.launch) and Plan(rulebook).start >= launch:
            return rulebook
        return amended(rulebook, Overrides(launch=to_datetime(launch)))

    async def _await_backfill(self, venues: Sequence[LiveSource], log: LogWriter) -> None:
        busy = (SourceState.CONNECTING, SourceState.BACKFILLING)
        deadline = time.monotonic() + _BACKFILL_SECONDS
        while time.monotonic() < deadline and any(
            health.state in busy for source in venues for health in source.health()
        ):
            await self._flush(log)
            await asyncio.sleep(_FLUSH_SECONDS)

    async def _keep_running(self, source: LiveSource) -> None:
        """A fault in one source never touches another."""
        backoff = Backoff()
        while True:
            try:
                await source.run(SourceSink(self._buffer, source.name))
            except Exception:
                _log.exception("a source failed, and starts again", extra={"source": source.name})
            await asyncio.sleep(backoff.next_delay())

    def _venue_sources(self, since: int | None) -> list[LiveSource]:
        environ = self.runtime.environ
        markets = self._subscribed.markets(available_venues(environ))
        found = {
            venue: venue_source(venue, trades, quotes, since=since, environ=environ)
            for venue, (trades, quotes) in markets.items()
        }
        self._no_adapter = [venue for venue, source in found.items() if source is None]
        return [source for source in found.values() if source is not None]

    def _reference_sources(self, since: int, logged: Mapping[str, int]) -> list[PolledSource]:
        return reference_sources(
            self._subscribed.market_data(),
            self._subscribed.currencies(),
            history_since=since,
            environ=self.runtime.environ,
            logged_until=logged,
        )
