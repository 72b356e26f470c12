"""Surveillance on running stacks."""

import os
import signal
from contextlib import contextmanager

import grpc
import pytest

from tests.support.shared import real_data
from tests.support.stack import eventually, running
from truemark.record.database import Database
from truemark.record.staff import Role, add_person
from truemark.stack.home import Home
from truemark.v1 import oversight_service_pb2 as pb
from truemark.v1.frames_pb2 import Rejected
from truemark.v1.oversight_service_pb2_grpc import OversightServiceStub
from truemark_oversight.surveillance.cases import close_case, get_case, list_cases

pytestmark = pytest.mark.long

TICKING = """\
ticker = "FAST"
name = "Bitcoin, each second"
schedule = { close = 00:00:00, timezone = "UTC", tick = "1s" }
price = { method = "last-trade-average", every = "1s", venues = "all" }
level = { formula = "fixing", asset = "BTC" }
"""


def record_of(stack):
    return Database(Home(stack.home).database_url)


def cases(stack, kind):
    return [case for case in list_cases(record_of(stack), 0) if case.kind == kind]


def test_may_2022_opens_cases_on_luncs_supply_and_price(tmp_path):
    data = ("--replay", real_data("daily"), "--replay", real_data("hourly"))
    scope = (
        "--index",
        "LYCI",
        "--prices",
        "vendor",
        "--start",
        "2022-05-01",
        "--end",
        "2022-05-31",
    )
    with running(tmp_path / "home", *data, *scope, until="replay complete") as stack:
        found = list_cases(record_of(stack), 0)
    # Latest first. The vendor's figure for FLOW nearly trebles in that week too, and twice LUNC's
    # price is under a quarter of the one before it in the files.
    assert [(case.kind, case.subject, case.began.ToJsonString()) for case in found] == [
        ("gross_error", "LUNC price", "2022-05-14T00:00:00Z"),
        ("supply_jump", "FLOW", "2022-05-13T00:00:00Z"),
        ("gross_error", "LUNC price", "2022-05-12T22:00:00Z"),
        ("supply_jump", "LUNC", "2022-05-12T00:00:00Z"),
    ]
    assert found[-1].ended.ToJsonString() > "2022-05-13T00:00:00Z"


def test_january_2018_opens_one_case_on_okcoin_which_a_person_closes(tmp_path):
    replay = ("--replay", real_data("trades-2018-01"), "--index", "BRP-USD", "--venues", "all")
    with running(tmp_path / "home", *replay, until="replay complete") as stack:
        (case,) = list_cases(record_of(stack), 0)
        assert (case.kind, case.subject) == ("venue_deviation", "okcoin")
        shown = stack.run("oversight", "case", case.id).stdout
        assert "BTC/USD by partitioned-median at 2018-01-16T15:00:00Z" in shown
        assert stack.run("oversight", "scorecards", "--venue", "okcoin").stdout.count("okcoin") == 6
        eventually(lambda: stack.metric("oversight", "truemark_cases_open") == 1)

        closing = ("oversight", "close-case", case.id, "--note", "withdrawals were halted")
        assert "needs the role operator" in stack.run(*closing, status=2).stderr
        key = add_person(record_of(stack), "operator-1", [Role.OPERATOR])
        assert "Closed by operator-1" in stack.run(*closing, "--key", key).stdout
        assert stack.run("oversight", "cases").stdout == "No open cases.\n"
        assert "operator-1" in stack.run("oversight", "cases", "--all").stdout
        eventually(lambda: stack.metric("oversight", "truemark_cases_open") == 0)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    (folder / "fast.toml").write_text(TICKING)
    environ = {"TRUEMARK_WATCH_LATE_SECONDS": "2"}
    with running(folder / "home", "--index", folder / "fast.toml", environ=environ) as stack:
        yield stack


def test_every_call_needs_a_staff_key(simulated):
    with simulated.channel("oversight") as channel:
        for method in pb.DESCRIPTOR.services_by_name["OversightService"].methods:
            request = getattr(pb, method.input_type.name)()
            with pytest.raises(grpc.RpcError) as refusal:
                getattr(OversightServiceStub(channel), method.name)(request)
            assert refusal.value.code() is grpc.StatusCode.UNAUTHENTICATED


def test_a_flood_that_was_set_aside_is_one_case(simulated):
    flood = [Rejected(origin="a", reason="malformed", detail="not\0JSON", raw=b"{\xff")] * 40
    gap = Rejected(origin="b", reason="gap", detail="the buffer was full")

    async def send(bus):
        for data in (*(each.SerializeToString() for each in (*flood, gap)), b"\xff"):
            await bus.publish("truemark.rejected.ingestion", data)

    simulated.on_bus(send)
    eventually(lambda: len(cases(simulated, "set_aside")) >= 3)
    found = cases(simulated, "set_aside")
    subjects = ["TRUEMARK_REJECTED: undecodable", "b: gap", "a: malformed"]
    assert [case.subject for case in found] == subjects
    (exhibit,) = get_case(record_of(simulated), found[-1].id).evidence
    assert exhibit.rows[0].cells[2:] == ["not?JSON", "{\\xff"]


@contextmanager
def paused(stack, service):
    (process,) = stack.processes(service)
    os.kill(process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(process.pid, signal.SIGCONT)


@pytest.mark.parametrize("service", ["ingestion", "pricing", "publication"])
def test_a_stalled_step_opens_a_case_that_ends_when_it_goes_on(simulated, service):
    def lasting():
        return [c for c in cases(simulated, "late_publication") if not c.HasField("ended")]

    def metric(name, **labels):
        return simulated.metric("oversight", f"truemark_{name}_seconds", **labels)

    eventually(lambda: 0 < metric("venue_data_age", venue="sim-north") < 60, "the present")
    eventually(lambda: not lasting(), "levels on time")
    for case in list_cases(record_of(simulated), 0, open_only=True):
        close_case(record_of(simulated), case.id, "operator-1", "from before the stall")
    with paused(simulated, service):
        (case,) = eventually(lasting, "the case")
        assert metric("index_lateness", ticker="FAST") > 2
        last = metric("index_last_level_timestamp", ticker="FAST")
    late, steps = get_case(record_of(simulated), case.id).evidence
    assert [row.cells[0] for row in late.rows] == ["FAST"]
    assert [row.cells[0] for row in steps.rows] == [
        "clock",
        "prices",
        "selections",
        "levels",
        "record",
    ]
    eventually(lambda: not lasting(), "the incident's end")
    assert metric("index_last_level_timestamp", ticker="FAST") > last
