"""Reading a stream in order, with no gap and no repeat, through any failure of the bus."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from functools import partial
from uuid import uuid4

from nats import errors
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api
from nats.js import errors as js_errors

from truemark.engine.instants import from_datetime
from truemark.runtime import metrics
from truemark.runtime.bus import Bus, cancellably, is_transient, retried
from truemark.wire.entries import Logged

# A message that was put back from the archive keeps the time at which the bus first had it.
RECEIVED = "Truemark-Received"

_BATCH = 32
_WAIT_SECONDS = 2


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
