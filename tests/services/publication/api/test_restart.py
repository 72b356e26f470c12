"""The real stack, and a client that knows nothing but what reflection tells it."""

import os
import signal

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from tests.support.stack import PATIENCE, eventually, running
from truemark.v1.status_service_pb2 import GetStatusRequest
from truemark.v1.status_service_pb2_grpc import StatusServiceStub

FAST = """\
ticker = "FAST"
name = "Bitcoin each second"
schedule = { close = 00:00:00, timezone = "UTC", tick = "1s" }
price = { method = "vwap-median", every = "1s", window = "20s", venues = "all" }
level = { formula = "fixing", asset = "BTC" }
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("restart")
    (folder / "fast.toml").write_text(FAST)
    with running(folder / "home", "--index", folder / "fast.toml") as stack:
        yield stack


def test_only_health_and_status_are_open(stack):
    with stack.channel() as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        assert health.status == health_pb2.HealthCheckResponse.SERVING
        assert StatusServiceStub(channel).GetStatus(GetStatusRequest()).service == "publication"
        pool = DescriptorPool(reflection := ProtoReflectionDescriptorDatabase(channel))
        protected = [
            method
            for name in reflection.get_services()
            if name.startswith("truemark.") and name != "truemark.v1.StatusService"
            for method in pool.FindServiceByName(name).methods
        ]
        assert len(protected) > 10
        for method in protected:
            call = channel.unary_stream(f"/{method.containing_service.full_name}/{method.name}")
            assert call(b"").code() == grpc.StatusCode.UNAUTHENTICATED, method.name


def test_levels_stream_through_a_restart_without_a_gap(stack):
    key = stack.run("keys", "create", "Issuer", "--index", "FAST").stdout.strip()
    with stack.channel() as channel:
        pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
        method = pool.FindServiceByName("truemark.v1.IndexService").methods_by_name["StreamLevels"]
        request, response = map(GetMessageClass, (method.input_type, method.output_type))
        stream = channel.unary_stream(
            "/truemark.v1.IndexService/StreamLevels", request.SerializeToString, response.FromString
        )
        got = []

        def resume():
            return stream(
                request(tickers=["FAST"], after_sequence={"FAST": got[-1]} if got else {}),
                metadata=[("authorization", f"Bearer {key}")],
                wait_for_ready=True,
                timeout=PATIENCE,
            )

        call = resume()
        got.append(next(call).level.sequence)
        os.kill(killed := stack.processes("publication")[0].pid, signal.SIGKILL)
        with pytest.raises(grpc.RpcError) as caught:
            got.extend(each.level.sequence for each in call)
        assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
        # A call made at once could still be put on the connection that is closing.
        eventually(lambda: {p.pid for p in stack.processes("publication")} - {killed}, "a restart")
        call = resume()
        got += [next(call).level.sequence for _ in range(3)]
    assert got == list(range(got[0], got[0] + len(got)))
