"""Late publication, with the wall clock in the test's hands."""

from prometheus_client import REGISTRY

from tests.services.oversight.surveillance.scenes import START, TICKING, minute, quoted
from tests.support.logs import adopt, entries
from truemark.engine import pipeline
from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND
from truemark.engine.log import Origin
from truemark.engine.plan import Plan
from truemark.record.writer import record_frame
from truemark_oversight.surveillance.cases import close_case, get_case, list_cases
from truemark_oversight.surveillance.checks import Thresholds
from truemark_oversight.surveillance.lateness import Lateness


class Scene:
    """An index with a level each minute, which is due a second later."""

    def __init__(self, bus, database, mode=Mode.LIVE):
        self._bus, self._database, self._origin = bus, database, Origin("test", mode, START, "")
        self._frames = pipeline.run(entries([adopt(TICKING), *quoted(a=[100] * 20)], mode))
        self.restart()

    def restart(self):
        self._lateness = Lateness(self._bus, self._database, Thresholds())

    def publish(self, count):
        for _ in range(count):
            record_frame(self._database, next(self._frames).levels)

    async def cases_at(self, now):
        await self._lateness.check(self._origin, [Plan(TICKING)], now)
        return [
            (case.began.ToNanoseconds(), case.ended.ToNanoseconds() or None)
            for case in list_cases(self._database, 0)
        ]


async def test_one_stall_is_one_case_through_a_restart_and_a_relapse(bus, database):
    scene, due = Scene(bus, database), minute(1) + SECOND
    scene.publish(1)
    assert await scene.cases_at(due + 60 * SECOND) == []
    assert await scene.cases_at(due + 61 * SECOND) == [(due, None)]
    labels = {"ticker": "BRP-USD"}
    assert REGISTRY.get_sample_value("truemark_index_lateness_seconds", labels) == 61
    row = get_case(database, 1).evidence[0].rows[0]
    assert row.cells == ["BRP-USD", "2024-03-01T00:00:00Z", "2024-03-01T00:01:01Z"]
    scene.restart()
    assert await scene.cases_at(minute(3)) == [(due, None)]
    scene.publish(3)
    assert await scene.cases_at(minute(4)) == [(due, minute(4))]
    assert await scene.cases_at(minute(6)) == [(due, None)]


async def test_a_new_stall_is_not_hidden_in_a_closed_case(bus, database):
    scene = Scene(bus, database)
    scene.publish(1)
    await scene.cases_at(minute(3))
    scene.publish(3)
    await scene.cases_at(minute(4))
    close_case(database, 1, "operator-1", "pricing was restarted")
    assert (await scene.cases_at(minute(6)))[0] == (minute(4) + SECOND, None)


async def test_the_simulator_may_catch_up_but_not_stall(bus, database):
    scene = Scene(bus, database, Mode.SIMULATED)
    for now in (100, 102):
        scene.publish(1)
        assert await scene.cases_at(minute(now)) == []
    assert await scene.cases_at(minute(104)) == [(minute(102), None)]


async def test_a_replay_is_never_late(bus, database):
    scene = Scene(bus, database, Mode.REPLAY)
    scene.publish(1)
    assert await scene.cases_at(minute(100)) == await scene.cases_at(minute(200)) == []
