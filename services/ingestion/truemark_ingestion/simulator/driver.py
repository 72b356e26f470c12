"""The simulator as the source of the log."""

from truemark.engine.clock import Clock, Mode
from truemark.engine.instants import DAY, MINUTE, Span, floor_to, local_date
from truemark.engine.log import Origin, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.rulebook import to_json
from truemark.rulebooks import Overrides, amended
from truemark.rulebooks.overrides import venue_list
from truemark.runtime.log_writer import LogWriter
from truemark.runtime.service import Runtime
from truemark_ingestion.batching import Record
from truemark_ingestion.driver import (
    TICKS_CAUGHT_UP,
    Driver,
    count_received,
    second_after,
    this_second,
)
from truemark_ingestion.settings import IngestionSettings
from truemark_ingestion.simulator.activity import ActiveTimes
from truemark_ingestion.simulator.market import SimulatedMarket

# Indices start this long ago, after as much history as their criteria need.
_INDEX_PAST = 45 * DAY
_RUN_UP = 32 * DAY
_PAST_STEP = 10 * DAY
# The first run has this much of ticks already.
_TICKING_PAST = 2 * MINUTE


class Simulator(Driver):
    """Writes some weeks of made-up history, and then goes on in real time."""

    mode = Mode.SIMULATED

    def __init__(self, runtime: Runtime, settings: IngestionSettings) -> None:
        super().__init__(runtime, settings)
        overrides = Overrides(prices=settings.prices, venues=venue_list(settings.venues) or "all")
        self._rulebooks = [amended(rulebook, overrides) for rulebook in settings.rulebooks()]
        self.set_fingerprints(self._rulebooks, lambda books: [books, settings.seed])

    async def run(self, origin: Origin, log: LogWriter, clock: int | None) -> None:
        start = floor_to(origin.created, DAY) - _INDEX_PAST
        rulebooks = [amended(each, Overrides(local_date(start))) for each in self._rulebooks]
        documents = [RulebookVersion(to_json(rulebook.as_logged())) for rulebook in rulebooks]
        await self.begin(log, origin, *documents)
        activity = ActiveTimes(SimulatedMarket(self.settings.seed), list(map(Plan, rulebooks)))
        clock = start - _RUN_UP if clock is None else clock
        while True:
            now = await second_after(clock)
            ticks = now - clock <= TICKS_CAUGHT_UP
            if ticks:
                span = Span(clock, min(clock + MINUTE, this_second()))
                records = activity.present(span)
            else:
                span = Span(clock, min(clock + _PAST_STEP, floor_to(now - _TICKING_PAST, MINUTE)))
                records = activity.past(span)
            await self.write(log, map(_counted, records))
            await self.move_clock(log, Clock(span.until, ticks=ticks))
            clock = span.until


def _counted(record: Record) -> Record:
    count_received("simulator", record)
    return record
