"""Each random rebalance's secret: committed to ahead of its window, revealed as its trigger."""

import secrets
import time
from collections.abc import Iterable

from sqlalchemy import select

from truemark.engine.clock import Mode, Stamp
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import MINUTE, SECOND
from truemark.engine.plan import Plan
from truemark.engine.rebalance_rules.random_window import commitment_to, drawn_instant
from truemark.record import tables
from truemark.record.database import Database, persistently
from truemark.runtime.log_writer import LogWriter

# The reveal goes into the log this long before the drawn tick, so that it is there in time.
REVEAL_LEAD = 5 * SECOND
# A commitment that might reach the log only inside its window is not made.
COMMIT_LEAD = 2 * MINUTE


class RandomRebalances:
    """Keeps a secret for each random rebalance, from which the instant is drawn.

    It logs a commitment to the secret ahead of the window, and reveals the secret just before the
    drawn instant, which triggers the rebalance.
    """

    def __init__(self, database: Database, log: LogWriter) -> None:
        self._database = database
        self._log = log
        self._secrets: dict[int, str] = {}
        self._sent: set[tuple[Event, str, int]] = set()

    async def advance(self, plans: Iterable[Plan], stamp: Stamp) -> None:
        """Only while the log keeps up with the wall clock: the past holds no secrets."""
        if stamp.mode is not Mode.REPLAY and time.time_ns() - stamp.clock.time < MINUTE:
            for plan in plans:
                await self.advance_plan(plan.at(stamp.clock.time), stamp.clock.time)

    async def advance_plan(self, plan: Plan, clock: int) -> None:
        rulebook = plan.rulebook
        if not rulebook.is_rebalanced_at_random or rulebook.schedule.tick is None:
            return
        window = next(plan.schedule.rebalances_after(clock))
        commitment = plan.commitment_for(window)
        if commitment is None and clock + COMMIT_LEAD <= window.review:
            token = commitment_to(await self._secret(window.review))
            await self._send(
                Directive(Event.COMMITMENT, clock, rulebook.ticker, token=token), window.review
            )
        elif commitment is not None and clock + REVEAL_LEAD >= window.review:
            secret = await self._secret(window.review)
            drawn = drawn_instant(secret, window.review, window.last_effect, rulebook.schedule.tick)
            revealed = any(
                each.token == secret for each in plan.past(Event.REVEAL, window.last_effect)
            )
            if (
                commitment_to(secret) == commitment
                and clock + REVEAL_LEAD >= drawn
                and not revealed
            ):
                await self._send(
                    Directive(Event.REVEAL, clock, rulebook.ticker, token=secret), window.review
                )

    async def _send(self, directive: Directive, window: int) -> None:
        """It takes a moment for an entry to come back through the log."""
        key = (directive.event, directive.ticker, window)
        if key not in self._sent:
            await self._log.append(directive)
            self._sent.add(key)

    async def _secret(self, window_start: int) -> str:
        if window_start not in self._secrets:
            self._secrets[window_start] = await persistently(self._stored, window_start)
        return self._secrets[window_start]

    def _stored(self, window_start: int) -> str:
        """A salt and a seed. Indices with the same window share them, and so their instant."""
        table, fresh = tables.secrets, f"{secrets.token_hex(16)}:{secrets.token_hex(32)}"
        with self._database.writing() as connection:
            insert = self._database.insert_new(table)
            connection.execute(insert.values(window_start=window_start, secret=fresh))
            query = select(table.c.secret).where(table.c.window_start == window_start)
            return str(connection.scalar(query))
