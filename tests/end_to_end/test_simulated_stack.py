"""`truemark up` with no options, as `make run` starts it."""

import json
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

from tests.support.small_index import write_samples
from tests.support.stack import eventually, free_port, running, truemark
from truemark.engine.instants import SECOND
from truemark.rulebooks import builtin_tickers
from truemark.runtime.bus import REJECTED
from truemark.settings import SERVICES
from truemark.v1 import index_service_pb2 as pb
from truemark.v1 import inputs_pb2, levels_pb2
from truemark.v1.frames_pb2 import Rejected
from truemark.v1.index_service_pb2_grpc import IndexServiceStub
from truemark.wire.mapping import instant

# It ticks every second, so that no test waits long for a level.
QUICK = """\
extends = "HODL5"
ticker = "QUICK"
schedule.tick = "1s"
price.every = "1s"
"""


class Collector(trace_service_pb2_grpc.TraceServiceServicer):
    def __init__(self):
        self.spans = {}

    def Export(self, request, context):  # noqa: N802
        for batch in request.resource_spans:
            names = {each.key: each.value.string_value for each in batch.resource.attributes}
            for span in (span for scope in batch.scope_spans for span in scope.spans):
                self.spans[span.span_id] = (names["service.name"], span)
        return trace_service_pb2.ExportTraceServiceResponse()

    def lineage(self, name):
        """The longest chain of services from a span of this name up to its root."""
        spans, chains = dict(self.spans), [[]]
        for found in (each for each in spans.values() if each[1].name == name):
            chains.append([])
            while found:
                chains[-1].append(found[0].removeprefix("truemark-"))
                found = spans.get(found[1].parent_span_id)
        return max(chains, key=len)


@pytest.fixture(scope="module")
def collector():
    server, collector = grpc.server(ThreadPoolExecutor(2)), Collector()
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(collector, server)
    collector.url = f"http://127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    yield collector
    server.stop(0)


@pytest.fixture(scope="module")
def indices(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "quick.toml"
    path.write_text(QUICK)
    return [word for index in (*builtin_tickers(), path) for word in ("--index", index)]


@pytest.fixture(scope="module")
def stack(indices, collector):
    environ = {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "OTEL_BSP_SCHEDULE_DELAY": "200"}
    environ |= {"no_proxy": "127.0.0.1"}
    with running(indices[-1].parent / "home", *indices, environ=environ) as stack:
        eventually(lambda: any(not level.is_close for level in latest(stack).values()), "ticks")
        yield stack


def latest(stack):
    with stack.channel() as channel:
        reply = IndexServiceStub(channel).ListIndices(
            pb.ListIndicesRequest(), metadata=stack.metadata
        )
    return {index.ticker: index.latest for index in reply.indices if index.HasField("latest")}


def ticks_on(stack):
    before = latest(stack)["QUICK"].sequence
    return eventually(lambda: latest(stack)["QUICK"].sequence > before + 2, "more ticks")


@pytest.mark.skipif(sys.platform != "linux", reason="priorities are lowered only on Linux")
def test_oversight_alone_has_a_low_priority(stack):
    niced = [p for p in stack.processes() if os.getpriority(os.PRIO_PROCESS, p.pid) > os.nice(0)]
    assert [each.service for each in niced] == ["oversight"]
    # Linux may ignore niceness between sessions.
    assert len({os.getsid(each.pid) for each in stack.processes()}) == 1


def test_every_index_has_a_level_and_a_past(stack):
    levels = latest(stack)
    assert levels.keys() == {*builtin_tickers(), "QUICK"}
    assert all(
        level.status == levels_pb2.STATUS_OK and Decimal(level.level) > 0
        for level in levels.values()
    )
    rows = stack.levels("BL10M-S").splitlines()
    assert len(rows) > 40
    assert rows[1].endswith(",BL10M-S,100.00,ok,simulated")


def test_it_is_marked_as_simulated_wherever_it_is_shown(stack):
    assert all(level.simulated for level in latest(stack).values())
    eventually(lambda: "LYCI" in stack.output, "a level in the terminal")
    assert all("SIMULATED" in line for line in stack.output.splitlines()[:-1])
    assert "SIMULATED" in stack.run("levels", "HODL5").stdout
    assert "SIMULATED" in stack.run("status").stdout


def test_each_service_is_a_process_with_health_metrics_and_json_logs(stack):
    assert len({each.pid for each in stack.processes()}) == 7
    for service in SERVICES:
        with stack.channel(service) as channel:
            check = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert check.status == health_pb2.HealthCheckResponse.SERVING
        assert stack.metric(service, "truemark_log_position") > 0
        assert {json.loads(line)["service"] for line in stack.logs(service).splitlines()} == {
            service
        }


def test_one_trace_follows_a_clock_entry_to_publication(stack, collector):
    wanted = ["publication", "calculation", "selection", "pricing", "ingestion"]
    assert eventually(lambda: collector.lineage("publish") == wanted, "a whole trace")


def test_a_message_that_cannot_be_used_is_set_aside_and_counted(stack):
    next_year = instant(latest(stack)["QUICK"].time) + 400 * 86_400 * SECOND
    clock = inputs_pb2.Entry(source="stray", clock={"time": next_year}).SerializeToString()
    trades = {
        "venue": "v",
        "base": "BTC",
        "quote": "USD",
        "times": [1],
        "sizes": ["1"],
        "ids": [""],
    }
    words = inputs_pb2.Entry(source="stray", trades={"markets": [trades | {"prices": ["ten"]}]})
    sent = {
        "truemark.input.trades.stray": words.SerializeToString(),
        "truemark.input.clock.stray": clock,
        "truemark.input.fx.ingestion": b"\xff not protobuf",
        "truemark.prices.1.0": b"\xff nor this",
    }

    async def send(bus):
        for subject, data in sent.items():
            await bus.publish(subject, data)

    async def set_aside(bus):
        count = (await bus.stream_info(REJECTED)).state.messages
        found = [
            Rejected.FromString((await bus.get_msg(REJECTED, n + 1)).data) for n in range(count)
        ]
        return found if count >= len(sent) else None

    stack.on_bus(send)
    kept = {each.raw: each.detail for each in eventually(lambda: stack.on_bus(set_aside))}
    assert kept.keys() == set(sent.values())
    assert "ahead of the bus's time" in kept[clock]
    assert ticks_on(stack)
    assert stack.metric("pricing", "truemark_rejected_total", reason="undecodable") == 2
    assert "stopped with status" not in stack.output


def test_a_running_home_and_a_taken_port_are_refused(stack, tmp_path):
    again = truemark("up", "--home", stack.home, "--port", free_port(), status=2)
    assert f"already running, as process {stack.process.pid}" in again.stderr
    port = free_port()
    with socket.create_server(("127.0.0.1", port + 1)):
        taken = truemark("up", "--home", tmp_path, "--port", port, status=2)
    assert f"port {port + 1} cannot be used" in taken.stderr


def test_an_unknown_ticker_and_an_import_are_refused(stack, tmp_path):
    assert "the indices here are BESTKRYP, " in stack.run("levels", "HODL6", status=2).stderr
    write_samples(tmp_path)
    refused = stack.run("import", tmp_path / "market.csv", status=2)
    assert "only a live stack takes imports" in refused.stderr


def test_ctrl_c_stops_every_child_and_a_second_run_carries_on(stack, indices, tmp_path):
    children, before = [each.pid for each in stack.processes()], stack.levels("QUICK", "--ticks")
    assert stack.stop(signal.SIGINT) == 0
    for pid in children:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
    assert "no stack is running" in stack.run("levels", "QUICK", status=2).stderr
    write_samples(tmp_path)
    real = ("--replay", tmp_path / "market.csv", "--index", tmp_path / "pair.toml")
    assert (
        "can never share its record"
        in stack.run("up", "--port", free_port(), *real, status=2).stderr
    )
    with running(stack.home, *indices) as again:
        stopped_at = latest(again)["QUICK"].sequence
        assert ticks_on(again)
        after = again.levels("QUICK", "--ticks")
    assert after.startswith(before)
    assert after.count("\n") > stopped_at + 2
    seconds = [int(line[17:19]) for line in after.splitlines()[before.count("\n") - 1 :]]
    assert seconds == [(seconds[0] + step) % 60 for step in range(len(seconds))]
