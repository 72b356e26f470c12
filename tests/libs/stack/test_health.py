from pathlib import Path

from truemark.stack.health import ReplicaHealth
from truemark.v1.status_service_pb2 import GetStatusResponse as Status


def told(*timed_statuses):
    health = ReplicaHealth("pricing", Path("pricing.log"), 0)
    return [line for now, status in timed_statuses for line in health.lines(status, now)]


def test_a_long_wait_is_told_less_and_less_often_and_so_is_its_end():
    waiting, ready = Status(waiting="the bus"), Status(ready=True)
    assert told(
        (29, waiting), (30, waiting), (59, waiting), (60, Status()), (61, ready), (62, ready)
    ) == [
        "pricing is not ready after 30 s: it is waiting for the bus; see pricing.log",
        "pricing is not ready after 60 s: it does not answer; see pricing.log",
        "pricing is ready",
    ]


def test_a_warning_is_told_once_each_time_that_it_begins():
    first, second = (Status(ready=True, warnings={"disk": text}) for text in ("9 days", "8 days"))
    assert told((1, first), (2, Status()), (3, second), (4, Status(ready=True)), (5, second)) == [
        "warning from pricing: 9 days",
        "warning from pricing: 8 days",
    ]
