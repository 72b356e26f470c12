"""A service as a process: its gRPC and metrics ports, its health, and a clean stop."""

import asyncio
import json
import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIEnvironment

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import make_wsgi_app

from truemark.errors import InputError, first_cause
from truemark.outputs import replacing
from truemark.runtime import metrics, resources
from truemark.runtime.service import Runtime, Service
from truemark.runtime.telemetry import start_logging, start_tracing
from truemark.v1 import status_service_pb2, status_service_pb2_grpc

STUCK_SECONDS = 10

# The health service answers for readiness under the blank name, and for liveness under this.
LIVENESS = "liveness"

_DRAIN_SECONDS = 2
_STOPPING = "stopping"
SERVER_OPTIONS = (
    # Otherwise a second server on the same port would silently share it.
    ("grpc.so_reuseport", 0),
    # By default gRPC cancels a call that a busy server has not taken in 30 s, or that finds over
    # 1,000 waiting. A caller's own deadline should decide that.
    ("grpc.server_max_unrequested_time_in_server", 24 * 3600),
    ("grpc.server.max_pending_requests", 20_000),
    ("grpc.server.max_pending_requests_hard_limit", 20_000),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
)

_log = logging.getLogger(__name__)


class Liveness:
    """What the event loop last reported about the service, and when."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._last = clock()
        self._waiting = "waiting: starting"

    def report(self, waiting: str) -> None:
        """`waiting` is blank if the service is ready."""
        self._last, self._waiting = self._clock(), waiting

    def why_not_live(self) -> str:
        silence = self._clock() - self._last
        return f"the event loop has not run for {silence:.0f} s" if silence > STUCK_SECONDS else ""

    def why_not_ready(self) -> str:
        return self.why_not_live() or self._waiting


class _Handler(WSGIRequestHandler):
    """Logs nothing, since a probe is not worth a line."""

    timeout = 10

    def log_message(self, *_: object) -> None:
        pass


class ProbeServer(ThreadingMixIn, WSGIServer):
    """The metrics port: `/metrics`, `/ready` and `/live`, in plain HTTP.

    It has threads of its own, so it still answers when the event loop does not.
    """

    daemon_threads = True

    def __init__(self, address: str, liveness: Liveness) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]"), int(port)), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on {address}: {error}") from None
        self.address = f"{host}:{self.server_port}"
        self._probes = {"/ready": liveness.why_not_ready, "/live": liveness.why_not_live}
        self._metrics = make_wsgi_app()
        self.set_app(self._answer)

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *_: object) -> None:
        """A caller that hangs up must not put a traceback among the JSON logs."""

    def _answer(self, request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        path = request["PATH_INFO"]
        if path == "/metrics":
            return list(self._metrics(request, respond))
        if path not in self._probes:
            status, text = "404 Not Found", "try /metrics, /ready or /live"
        elif text := self._probes[path]():
            status = "503 Service Unavailable"
        else:
            status, text = "200 OK", "ok"
        respond(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{text}\n".encode()]


def serve(name: str, build: Callable[[Runtime], Service]) -> int:
    """Run the service that `build` makes until SIGTERM or SIGINT. Returns the exit status."""
    resources.limit_heap()
    try:
        asyncio.run(_serve(name, build))
    except Exception as raised:
        error = first_cause(raised)
        if isinstance(error, InputError):
            raise error from None
        _log.critical("stopped by a fault", exc_info=error)
        return 1
    return 0


async def _serve(name: str, build: Callable[[Runtime], Service]) -> None:
    runtime = Runtime(name, os.environ)
    start_logging(name, runtime.settings.log_level)
    service, flush_spans = build(runtime), start_tracing(name)
    if service.is_background:
        resources.lower_priority()
    server, checks = await _start_grpc(service)
    liveness = Liveness()
    probes = ProbeServer(runtime.settings.metrics_address, liveness)
    probes.start()
    runtime.addresses["metrics"] = probes.address
    resources.limit_garbage_collection()
    work = asyncio.create_task(service.run())
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, _stop, work)
    _log.info("started", extra=runtime.addresses)
    watch = asyncio.create_task(_report_health(runtime, checks, liveness, work))
    try:
        with suppress(asyncio.CancelledError):
            await work
    finally:
        watch.cancel()
        liveness.report(_STOPPING)
        await checks.enter_graceful_shutdown()
        await server.stop(_DRAIN_SECONDS)
        if runtime.bus.client.is_connected:
            with suppress(TimeoutError, OSError):
                await asyncio.wait_for(runtime.bus.client.close(), _DRAIN_SECONDS)
        flush_spans()
    _log.info("stopped")


def _stop(work: asyncio.Task[None]) -> None:
    if not work.cancelling():
        work.cancel()


class _Status(status_service_pb2_grpc.StatusServiceServicer):
    def __init__(self, service: Service) -> None:
        self._service = service

    async def GetStatus(  # noqa: N802
        self, request: status_service_pb2.GetStatusRequest, context: object
    ) -> status_service_pb2.GetStatusResponse:
        return self._service.status()


async def _start_grpc(service: Service) -> tuple[grpc.aio.Server, health.aio.HealthServicer]:
    runtime = service.runtime
    server = grpc.aio.server(options=SERVER_OPTIONS, interceptors=service.interceptors())
    checks = health.aio.HealthServicer()
    await checks.set("", health_pb2.HealthCheckResponse.NOT_SERVING)
    await checks.set(LIVENESS, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    status_service_pb2_grpc.add_StatusServiceServicer_to_server(_Status(service), server)
    common = (health.SERVICE_NAME, reflection.SERVICE_NAME, "truemark.v1.StatusService")
    reflection.enable_server_reflection((*common, *service.register(server)), server)
    address, credentials = runtime.settings.grpc_address, service.credentials()
    try:
        if credentials is None:
            port = server.add_insecure_port(address)
        else:
            port = server.add_secure_port(address, credentials)
    except RuntimeError:
        raise InputError(f"cannot listen on {address}: is the port in use?") from None
    runtime.addresses["grpc"] = f"{address.rpartition(':')[0]}:{port}"
    await server.start()
    return server, checks


async def _report_health(
    runtime: Runtime,
    checks: health.aio.HealthServicer,
    liveness: Liveness,
    work: asyncio.Task[None],
) -> None:
    states = health_pb2.HealthCheckResponse
    written: dict[str, str] = {}
    while True:
        runtime.changed.clear()
        if runtime.settings.address_file and written != runtime.addresses:
            written = dict(runtime.addresses)
            with replacing(Path(runtime.settings.address_file)) as file:
                json.dump(written, file)
        waiting = f"waiting: {awaited}" if (awaited := runtime.waiting) else ""
        liveness.report(waiting := _STOPPING if work.cancelling() else waiting)
        await checks.set("", states.NOT_SERVING if waiting else states.SERVING)
        metrics.READY.set(not waiting)
        metrics.BUS_CONNECTED.set(runtime.bus.client.is_connected)
        with suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                await runtime.changed.wait()
