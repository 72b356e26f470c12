"""Reading the log, or another stream, in order and with no gap, through any failure of the bus."""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from uuid import uuid4

from nats import errors
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api
from nats.js import errors as js_errors

from truemark.engine.clock import Clock
from truemark.engine.instants import LATEST, from_datetime
from truemark.engine.log import SOURCE, Body, Origin
from truemark.errors import InputError, first_cause
from truemark.runtime import metrics
from truemark.runtime.bus import INPUT, Bus, cancellably, is_transient, retried
from truemark.wire.entries import Logged, subject_of, usable_entry

# A message that was put back from the archive keeps the time at which the bus first had it.
RECEIVED = "Truemark-Received"
# One that was put back at another position says which it has in the log.
MOVED = "Truemark-Position"

# Never "delete": the bus may hold the only copy of what is not archived yet.
REBUILD_ADVICE = (
    "stop the stack cleanly, move the bus's storage to another place, and start again: oversight "
    "then rebuilds the bus from the archive. Keep the old storage until `truemark audit` passes"
)

_BATCH = 32
_WAIT_SECONDS = 2
_WATCH_SECONDS = 2

_log = logging.getLogger(__name__)


def logged(message: Msg) -> Logged:
    metadata, first_time = message.metadata, (message.headers or {}).get(RECEIVED, "")
    received = int(first_time) if first_time.isdecimal() else from_datetime(metadata.timestamp)
    return Logged(metadata.sequence.stream, received, message.subject, message.data)


async def follow(
    bus: Bus, stream: str, after: int, subjects: Sequence[str] | None = None
) -> AsyncGenerator[Msg, None]:
    """Every message after a sequence number. The reader keeps its place, so nothing is acked."""
    while True:
        subscription = await retried(stream, partial(_subscribe, bus, stream, after, subjects))
        try:
            async for message in _in_order(subscription):
                after = message.metadata.sequence.stream
                metrics.READ.labels(stream).inc()
                metrics.PENDING.labels(stream).set(message.metadata.num_pending)
                yield message
        except Exception as error:
            if not (is_transient(error) or isinstance(error, js_errors.NotFoundError)):
                raise
            await asyncio.sleep(0.05)
        finally:
            with suppress(errors.Error):
                await subscription.unsubscribe()


async def _subscribe(
    bus: Bus, stream: str, after: int, subjects: Sequence[str] | None
) -> JetStreamContext.PullSubscription:
    # A cluster may place a consumer on a server that is down, and would again under the same name.
    name = f"{bus.service}-{uuid4().hex}"
    config = api.ConsumerConfig(
        name=name,
        deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
        opt_start_seq=after + 1,
        ack_policy=api.AckPolicy.NONE,
        filter_subjects=list(subjects) if subjects else None,
        inactive_threshold=30,
        mem_storage=True,
        num_replicas=1,
    )
    await bus.jetstream.add_consumer(stream, config)
    return await bus.jetstream.pull_subscribe_bind(name, stream)


async def _in_order(subscription: JetStreamContext.PullSubscription) -> AsyncGenerator[Msg, None]:
    """Ends when the server has sent a message that did not arrive."""
    delivered = pending = 0
    while True:
        try:
            # A larger batch than what is pending would wait for more.
            fetch = subscription.fetch(min(max(pending, 1), _BATCH), _WAIT_SECONDS)
            messages = await cancellably(fetch)
        except js_errors.FetchDisconnectedError:
            return
        except TimeoutError:
            sent = (await cancellably(subscription.consumer_info())).delivered
            if sent is None or sent.consumer_seq != delivered:
                return
            pending = 0
            continue
        for message in messages:
            if message.metadata.sequence.consumer != delivered + 1:
                return
            delivered, pending = delivered + 1, message.metadata.num_pending
            yield message


class LeftBehindError(Exception):
    """What the reader needs next is no longer on the bus."""


class ReadPosition:
    """Where a reader is in the log, to check that nothing it needs was trimmed.

    That can happen while a reader is paused. Oversight marks a position before it trims up to it,
    so a check after reading is enough.
    """

    def __init__(self, bus: Bus, position: int) -> None:
        self._bus = bus
        # The last clock entry that the reader has dealt with.
        self.position = position
        self._last_read, self._has_gap = position, False

    def note(self, position: int) -> None:
        """Call this for each message that is read from the log."""
        self._has_gap |= position != self._last_read + 1
        self._last_read = position

    async def check_gaps(self) -> None:
        """A reader that has had every position has missed nothing, and need not ask."""
        if self._has_gap:
            await self.check()
            self._has_gap = False

    async def check(self) -> None:
        position = self.position
        trimmed = await self._bus.mark("oversight", "trimmed") or 0
        if position < trimmed:
            raise LeftBehindError(f"it is at log position {position}; the bus begins at {trimmed}")

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            await self.check()


@asynccontextmanager
async def keeping_up(bus: Bus, position: int) -> AsyncIterator[ReadPosition]:
    """Raises LeftBehindError in a reader that waits for what has been trimmed."""
    place = ReadPosition(bus, position)
    await place.check()
    async with asyncio.TaskGroup() as group:
        watch = group.create_task(place.watch())
        yield place
        watch.cancel()


async def restarting(read: Callable[[], Awaitable[None]]) -> None:
    """Run `read` again whenever it is left behind. Twice at one position is fatal."""
    last_cause = ""
    while True:
        try:
            return await read()
        except* LeftBehindError as group:
            cause = str(first_cause(group))
        if cause == last_cause:
            raise InputError(f"the saved state is older than the bus: {cause}; {REBUILD_ADVICE}")
        _log.warning("left behind, so starting again", extra={"cause": cause})
        last_cause = cause


async def read_origin(bus: Bus) -> Origin | None:
    """The log's first entry, or None if it has not begun."""
    body = await _last_body(bus, subject_of("origin", SOURCE))
    return body if isinstance(body, Origin) else None


async def read_clock(bus: Bus) -> Clock | None:
    """The log's latest clock entry, if it has one."""
    body = await _last_body(bus, subject_of("clock", SOURCE))
    return body if isinstance(body, Clock) else None


async def wait_for_origin(bus: Bus) -> Origin:
    while (origin := await read_origin(bus)) is None:  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    return origin


async def _last_body(bus: Bus, subject: str) -> Body | None:
    """Trimming always leaves the last message on each subject."""
    if (message := await bus.last(INPUT, subject)) is None:
        return None
    entry = usable_entry(Logged(message.seq or 0, LATEST, subject, message.data or b""))
    return entry.body if entry else None
