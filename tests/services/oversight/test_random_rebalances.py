"""Commit and reveal, through a real log whose clock the test moves."""

from hashlib import sha256

import pytest

from tests.support.bus import bare_bus
from tests.support.databases import database_url
from tests.support.logs import VENDOR, adopt, at, book, listed, top
from truemark.engine.clock import Clock, Mode
from truemark.engine.directives import Directive, Event
from truemark.engine.instants import DAY, HOUR, MINUTE, SECOND
from truemark.engine.log import Origin
from truemark.engine.pipeline import Pipeline
from truemark.record.database import Database
from truemark.record.tables import secrets
from truemark.runtime.bus import INPUT
from truemark.runtime.log_writer import LogWriter
from truemark.wire.entries import Logged, decode_entry
from truemark_oversight.random_rebalances import RandomRebalances

RULEBOOK = book("BL5M-U", "2024-02-27", price=VENDOR, eligibility={}, selection=top(2))
# 24 hours either side of noon in Stockholm on March's first business day.
OPENS, MIDDLE, CLOSES = at("2024-02-29 11:00"), at("2024-03-01 11:00"), at("2024-03-02 11:00")
TICK = 20 * SECOND
SECRET = "salt:seed"
# One of the window's 8,641 ticks.
DRAWN = OPENS + int(sha256(f"instant {SECRET}".encode()).hexdigest(), 16) % 8641 * TICK


class Log:
    """Ingestion's writer, the engine, and the keeper of secrets, on one bus."""

    def __init__(self, bus, database):
        self._bus, self.database = bus, database
        self._writer, self._engine, self._position = LogWriter(bus, "ingestion"), Pipeline(), 0
        self.directives, self.baskets = [], []
        self.restart()

    def restart(self):
        self._keeper = RandomRebalances(self.database, LogWriter(self._bus, "oversight"))

    def draw(self, secret):
        with self.database.writing() as connection:
            connection.execute(secrets.insert().values(window_start=OPENS, secret=secret))

    async def begin(self):
        await self._writer.append(Origin("test", Mode.LIVE, 0, ""))
        await self._writer.append(adopt(RULEBOOK))
        for day in range(at("2024-02-27"), CLOSES, DAY):
            await self._writer.append(listed(day, AAA=(10, 1000), BBB=(5, 1000)))

    async def move(self, time, *, attended=True):
        await self._writer.append(Clock(time))
        await self._read()
        # Twice, as when an entry has not yet come back through the log.
        for _ in range(2 * attended):
            await self._keeper.advance_plan(self._engine.selection.plans["BL5M-U"], time)
        await self._read()

    async def _read(self):
        while self._position < (await self._bus.state(INPUT)).last_seq:
            self._position += 1
            message = await self._bus.jetstream.get_msg(INPUT, self._position)
            entry = decode_entry(Logged(message.seq, CLOSES + DAY, message.subject, message.data))
            if isinstance(entry.body, Directive):
                self.directives.append((entry.body.event, entry.body.time, entry.body.token))
            if frames := self._engine.read(self._position, entry):
                self.baskets += [each.time for each in frames.levels.compositions]


@pytest.fixture
async def log(tmp_path):
    database = Database(database_url("sqlite", tmp_path))
    database.migrate()
    async with bare_bus(tmp_path) as bus:
        log = Log(bus, database)
        await log.begin()
        yield log


@pytest.mark.parametrize("restarts", [False, True])
async def test_the_rebalance_falls_at_the_drawn_tick(log, restarts):
    log.draw(SECRET)
    before = (OPENS - HOUR, OPENS - MINUTE, OPENS, DRAWN - 6 * SECOND)
    for time in (*before, DRAWN - 5 * SECOND, DRAWN - 4 * SECOND, DRAWN + SECOND):
        await log.move(time)
        if restarts:
            log.restart()
    assert log.directives == [
        (Event.COMMITMENT, OPENS - HOUR, sha256(SECRET.encode()).hexdigest()),
        (Event.REVEAL, DRAWN - 5 * SECOND, SECRET),
    ]
    await log.move(CLOSES + MINUTE, attended=False)
    assert log.baskets[1:] == [DRAWN]


async def test_a_fresh_secret_outlives_a_restart_and_the_next_window_gets_another(log):
    await log.move(OPENS - HOUR)
    log.restart()
    await log.move(CLOSES - SECOND)
    await log.move(CLOSES + MINUTE)
    (_, _, commitment), (_, _, secret), (event, _, next_commitment) = log.directives
    assert sha256(secret.encode()).hexdigest() == commitment != next_commitment
    assert event is Event.COMMITMENT


async def test_a_late_reveal_is_itself_the_trigger(log):
    log.draw(SECRET)
    for time in (OPENS - HOUR, DRAWN + 50 * SECOND, CLOSES + MINUTE):
        await log.move(time)
    assert log.baskets[1:] == [DRAWN + 3 * TICK]


async def test_with_no_reveal_it_falls_at_the_windows_end(log):
    await log.move(OPENS - HOUR)
    await log.move(CLOSES + MINUTE, attended=False)
    assert log.baskets[1:] == [CLOSES]


async def test_too_close_to_the_window_nothing_is_committed_and_it_falls_in_the_middle(log):
    for time in (OPENS - 119 * SECOND, OPENS + HOUR, MIDDLE + MINUTE):
        await log.move(time)
    assert log.directives == []
    assert log.baskets[1:] == [MIDDLE]
