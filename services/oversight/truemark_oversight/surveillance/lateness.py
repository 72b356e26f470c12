"""Late publication, by the wall clock. It waits for no step, so it sees any of them stall."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress

from prometheus_client import Gauge

from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND, rfc3339
from truemark.engine.log import SOURCE, Origin
from truemark.engine.plan import Plan
from truemark.record.database import Database, persistently
from truemark.record.head import Head, read_head
from truemark.record.levels import last_times
from truemark.runtime.bus import INPUT, Bus
from truemark.runtime.log_reader import read_clock
from truemark.wire.entries import subject_of
from truemark.wire.frames import CHANNELS, decode_part
from truemark_oversight.proposals import Exhibit
from truemark_oversight.surveillance.cases import Incident, latest_case, record_incidents
from truemark_oversight.surveillance.checks import Thresholds

LAST_LEVEL = Gauge(
    "truemark_index_last_level_timestamp_seconds",
    "The time of an index's newest level in the record, as a Unix time.",
    ["ticker"],
)
LATENESS = Gauge(
    "truemark_index_lateness_seconds",
    "How long an index's next level has been due, by the wall clock. 0 in a replay.",
    ["ticker"],
)

KIND, SUBJECT = "late_publication", "publication"

_BUS_SECONDS = 3
_CAUGHT_UP = 5 * SECOND


class Lateness:
    """Opens a case when levels are overdue. All late indices share it: one stall holds up all."""

    def __init__(self, bus: Bus, database: Database, limits: Thresholds) -> None:
        self._bus = bus
        self._database = database
        self._limits = limits
        self._position = -1
        self._has_caught_up = False
        # Nothing is due before this.
        self._excused_until = 0

    async def check(self, origin: Origin, plans: Iterable[Plan], now: int) -> None:
        plans = list(plans)
        head = await persistently(read_head, self._database)
        last = await persistently(last_times, self._database)
        self._excuse(origin, head, now)
        due = {}
        for plan in plans:
            ticker = plan.rulebook.ticker
            if origin.mode is not Mode.REPLAY and (time := _next_due(plan, head.clock)):
                due[ticker] = max(time, self._excused_until)
            LATENESS.labels(ticker).set(max(now - due.get(ticker, now), 0) / SECOND)
            if ticker in last:
                LAST_LEVEL.labels(ticker).set(last[ticker] / SECOND)
        limit = self._limits.watch_late_seconds * SECOND
        late = {ticker: time for ticker, time in sorted(due.items()) if now - time > limit}
        await self._report(late, last, head, now)

    def _excuse(self, origin: Origin, head: Head, now: int) -> None:
        """Levels from before the log began, or of the simulator's past, need only keep coming."""
        is_past = head.clock < origin.created or origin.mode is Mode.SIMULATED
        if is_past and not self._has_caught_up and head.position != self._position:
            self._excused_until = now
        self._position = head.position
        self._has_caught_up |= now - head.clock < _CAUGHT_UP

    async def _report(
        self, late: Mapping[str, int], last: Mapping[str, int], head: Head, now: int
    ) -> None:
        case = await persistently(latest_case, self._database, KIND, SUBJECT)
        is_ongoing = case is not None and case.ended is None
        if bool(late) == is_ongoing:
            return
        if case and is_ongoing:
            incident = Incident(KIND, SUBJECT, case.began, case.summary, now)
        elif case and case.closed is None and now - case.ended < self._limits.calm:
            incident = Incident(KIND, SUBJECT, case.began, case.summary)
        else:
            incident = await self._describe(late, last, head)
        await persistently(record_incidents, self._database, [incident])

    async def _describe(
        self, late: Mapping[str, int], last: Mapping[str, int], head: Head
    ) -> Incident:
        rows = [
            [ticker, rfc3339(last[ticker]) if ticker in last else "none", rfc3339(time)]
            for ticker, time in late.items()
        ]
        more = f" and {len(late) - 1} more" if len(late) > 1 else ""
        return Incident(
            KIND,
            SUBJECT,
            min(late.values()),
            f"the next level is over {self._limits.watch_late_seconds} s late for "
            f"{min(late, key=late.__getitem__)}{more}",
            evidence=[
                Exhibit("Late indices", ["index", "last level", "next was due"], rows),
                await self._progress(head),
            ],
        )

    async def _progress(self, head: Head) -> Exhibit:
        """The first row that is behind the one above shows where the stall is."""
        bus, rows, notes = self._bus, [], []
        try:
            async with asyncio.timeout(_BUS_SECONDS):
                entry = await bus.last(INPUT, subject_of("clock", SOURCE))
                rows.append(["clock", str(entry.seq if entry else 0)])
                if clock := await read_clock(bus):
                    notes.append(f"The log's clock stands at {rfc3339(clock.time)}.")
                for channel in CHANNELS:
                    message = await bus.last(channel.stream, f"truemark.{channel.name}.>")
                    with suppress(ValueError):
                        position = decode_part(message.data or b"").position if message else 0
                        rows.append([channel.name, str(position)])
        except TimeoutError:
            notes.append("The bus does not answer.")
        rows.append(["record", str(head.position)])
        return Exhibit("How far each step has come", ["step", "log position"], rows, notes)


def _next_due(first: Plan, recorded: int) -> int | None:
    """When the first level that the record lacks could have been out. None after the last."""
    for plan in first.versions():
        grace = plan.rulebook.price.grace
        after = max(recorded - grace, plan.era.after)
        time = plan.start if after < plan.start else plan.schedule.next_valuation(after + 1)
        if time <= min(plan.end, plan.era.until):
            return time + grace
    return None
