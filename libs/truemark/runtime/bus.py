"""The bus: NATS JetStream with every transient failure retried, and the streams on it."""

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import TypeVar

from nats import errors
from nats.aio.client import Client
from nats.js import api
from nats.js import errors as js_errors

from truemark.runtime import metrics
from truemark.runtime.telemetry import trace_headers
from truemark.settings import Settings
from truemark.v1.frames_pb2 import Rejected
from truemark.wire.entries import PREFIX
from truemark.wire.frames import CHANNELS

INPUT = "TRUEMARK_INPUT"
REJECTED = "TRUEMARK_REJECTED"
# Small facts that the services leave for each other: the last message on a subject stands.
MARKS = "TRUEMARK_MARKS"

_RETRY_SECONDS = 0.2
_QUIET_SECONDS = 10
_STREAM_NOT_FOUND, _WRONG_LAST_SEQUENCE = 10059, (10071, 10164)
# A leader that was just elected may not yet know of the other servers.
_TOO_FEW_SERVERS = 10005
_KEPT_BYTES = 512 * 1024
_T = TypeVar("_T")

# The services that keep snapshots.
STEPS = ("pricing", "selection", "calculation", "oversight")
REJECTED_BYTES = 1024**3

_log = logging.getLogger(__name__)

# The calls of this process that are being repeated: since when, and what last went wrong.
_failing: dict[object, tuple[float, str]] = {}


class OvertakenError(Exception):
    """Another writer has written to the subject since this one last did."""


def is_transient(error: Exception) -> bool:
    """Whether the same call may work later: the bus is away, electing, or not yet set up."""
    if isinstance(error, js_errors.APIError):
        is_early = error.err_code in (_STREAM_NOT_FOUND, _TOO_FEW_SERVERS)
        return is_early or error.code in (None, 408, 409, 500, 503)
    return isinstance(error, TimeoutError | errors.Error) and not isinstance(
        error, errors.MaxPayloadError | errors.ConnectionClosedError | errors.BadSubjectError
    )


async def cancellably(call: Awaitable[_T]) -> _T:
    """Await a call of nats-py without losing a cancellation.

    nats-py rests on Python 3.11's `wait_for`, which loses one that coincides with a reply.
    """
    task = asyncio.current_task()
    assert task is not None
    requests = task.cancelling()
    try:
        return await call
    finally:
        if task.cancelling() > requests:
            raise asyncio.CancelledError


async def retried(what: str, call: Callable[[], Awaitable[_T]]) -> _T:
    """Repeat a call for as long as it fails transiently. `what` names it in the log."""
    failures, began = 0, time.monotonic()
    try:
        while True:
            try:
                return await cancellably(call())
            except Exception as error:
                if not is_transient(error):
                    raise
                cause = getattr(error, "description", None) or str(error) or "no answer"
                failures, _failing[call] = failures + 1, (began, f"{what}: {cause}")
                if failures % 25 == 5:
                    _log.warning("waiting for the bus", extra={"call": what, "error": cause})
                await asyncio.sleep(_RETRY_SECONDS)
    finally:
        _failing.pop(call, None)


def longest_failure() -> tuple[float, str]:
    """For how many seconds a call has been failing, and why. 0 if none is."""
    now = time.monotonic()
    began, cause = min(_failing.values(), default=(now, ""))
    return now - began, cause


class Bus:
    """A service's connection to NATS."""

    def __init__(self, service: str, settings: Settings) -> None:
        self.service = service
        self.settings = settings
        self.client = Client()
        self.jetstream = self.client.jetstream(timeout=3)
        self._quiet_until: dict[type, float] = {}

    async def connect(self) -> None:
        """Connect, however long that takes."""
        settings = self.settings
        await self.client.connect(
            settings.nats_url.split(","),
            name=f"truemark-{self.service}",
            user=settings.nats_user,
            password=settings.nats_password,
            tls=ssl.create_default_context(cafile=settings.nats_ca) if settings.nats_ca else None,
            # Its own prefix lets the server keep one service out of another's replies.
            inbox_prefix=f"_INBOX.{self.service}",
            max_reconnect_attempts=-1,
            reconnect_time_wait=_RETRY_SECONDS,  # type: ignore[arg-type]
            ping_interval=2,
            max_outstanding_pings=5,
            error_cb=self._on_error,
        )

    async def publish(
        self,
        stream: str,
        subject: str,
        data: bytes,
        headers: Mapping[str, str] | None = None,
        *,
        after: int | None = None,
    ) -> int:
        """Returns the message's sequence number.

        Raises OvertakenError if `after` is given and is not that of the subject's last message.
        """
        sent = trace_headers() | dict(headers or {})
        if after is not None:
            sent[api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value] = str(after)
        try:
            ack = await retried(
                subject, lambda: self.jetstream.publish(subject, data, headers=sent or None)
            )
        except js_errors.APIError as error:
            if error.err_code in _WRONG_LAST_SEQUENCE:
                raise OvertakenError(subject) from None
            raise
        metrics.WRITTEN.labels(stream).inc()
        return ack.seq

    async def last(self, stream: str, subject: str) -> api.RawStreamMsg | None:
        return await self._get(stream, subject, None)

    async def next(self, stream: str, subjects: str, after: int) -> api.RawStreamMsg | None:
        return await self._get(stream, subjects, after + 1)

    async def _get(self, stream: str, subject: str, first: int | None) -> api.RawStreamMsg | None:
        async def ask() -> api.RawStreamMsg | None:
            try:
                return await self.jetstream.get_msg(stream, first, subject, next=bool(first))
            except js_errors.NotFoundError as error:
                if error.err_code == _STREAM_NOT_FOUND:
                    raise
                return None

        return await retried(subject, ask)

    async def state(self, stream: str, subjects: str | None = None) -> api.StreamState:
        return (await retried(stream, lambda: self.jetstream.stream_info(stream, subjects))).state

    async def set_mark(self, name: str, value: int) -> None:
        """Leave a number for the other services, in place of the last one of that name."""
        await self.publish(MARKS, f"truemark.mark.{self.service}.{name}", str(value).encode())

    async def mark(self, service: str, name: str) -> int | None:
        message = await self.last(MARKS, f"truemark.mark.{service}.{name}")
        return int(message.data) if message and message.data else None

    async def set_aside(self, rejected: Rejected) -> None:
        """Keep what could not be used. A stream's message is kept once, whoever finds it."""
        _log.warning(
            "set aside",
            extra={
                "origin": rejected.origin,
                "position": rejected.position,
                "cause": rejected.detail,
            },
        )
        rejected.raw = rejected.raw[:_KEPT_BYTES]
        key = {api.Header.MSG_ID.value: f"{rejected.origin}-{rejected.position}"}
        subject = f"truemark.rejected.{self.service}"
        await self.publish(
            REJECTED, subject, rejected.SerializeToString(), key if rejected.position else None
        )

    async def undecodable(self, stream: str, position: int, cause: ValueError, raw: bytes) -> None:
        """Count a message that could not be decoded, and set it aside."""
        metrics.REJECTED.labels(stream, "undecodable").inc()
        await self.set_aside(
            Rejected(
                origin=stream, position=position, reason="undecodable", detail=str(cause), raw=raw
            )
        )

    async def _on_error(self, error: Exception) -> None:
        """Each try at each server fails anew, so a kind of error is logged only now and then."""
        if time.monotonic() >= self._quiet_until.get(type(error), 0):
            self._quiet_until[type(error)] = time.monotonic() + _QUIET_SECONDS
            _log.warning("bus error", extra={"error": repr(error)})


def snapshot_bucket(service: str) -> str:
    return f"truemark-{service}"


async def provision(bus: Bus) -> None:
    """Create the streams and buckets. Oversight does this, and the others wait until it has."""
    replicas = bus.settings.nats_replicas
    stream = partial(api.StreamConfig, storage=api.StorageType.FILE, num_replicas=replicas)
    for config in (
        stream(name=INPUT, subjects=[f"{PREFIX}.>"], deny_delete=True),
        *(stream(name=each.stream, subjects=[f"truemark.{each.name}.>"]) for each in CHANNELS),
        stream(name=REJECTED, subjects=["truemark.rejected.>"], max_bytes=REJECTED_BYTES),
        stream(name=MARKS, subjects=["truemark.mark.>"], max_msgs_per_subject=1),
    ):
        await retried(str(config.name), partial(bus.jetstream.add_stream, config))
    for bucket in map(snapshot_bucket, STEPS):
        await retried(bucket, partial(bus.jetstream.create_object_store, bucket, replicas=replicas))


async def open_log(bus: Bus) -> None:
    await bus.set_mark("open", 1)


async def wait_until_open(bus: Bus) -> None:
    """Oversight opens the log once it has checked it against the archive."""
    while not await bus.mark("oversight", "open"):  # noqa: ASYNC110
        await asyncio.sleep(0.1)
