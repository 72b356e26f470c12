"""Delivering the bulletins in the outbox, and trying again after a failure."""

import asyncio
import logging
import ssl
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from threading import Thread

from prometheus_client import Counter, Gauge

from truemark.errors import InputError
from truemark.record.database import Database, persistently
from truemark.record.recipients import DeliveryChannel, DeliveryState, Recipient
from truemark.runtime.service import ServicePart
from truemark_publication.outbox import senders
from truemark_publication.outbox.senders import OutboxSettings, UndeliveredError, reason_for
from truemark_publication.outbox.store import Attempt, OutboxStore

ATTEMPTS = Counter(
    "truemark_outbox_attempts", "Attempts to deliver a bulletin.", ["channel", "outcome"]
)
PENDING = Gauge("truemark_outbox_pending", "Bulletins that wait to be delivered.", ["channel"])

_SENDERS = {DeliveryChannel.MAIL: senders.send_mail, DeliveryChannel.WEBHOOK: senders.send_webhook}
_OUTCOMES = {
    DeliveryState.SENT: "sent",
    DeliveryState.PENDING: "retry",
    DeliveryState.FAILED: "failed",
}

_log = logging.getLogger(__name__)


class Dispatcher(ServicePart):
    """Empties the outbox. Each recipient has a task of its own, so that none waits for another."""

    def __init__(self, database: Database, settings: OutboxSettings) -> None:
        self._store = OutboxStore(database)
        self._settings = settings
        # So that an alert sees the first failure as an increase.
        for channel in DeliveryChannel:
            for outcome in _OUTCOMES.values():
                ATTEMPTS.labels(channel, outcome)

    async def prepare(self) -> None:
        self._tls = await asyncio.to_thread(_tls_context, self._settings.outbox_ca)

    async def lead(self) -> None:
        tasks: dict[int, asyncio.Task[None]] = {}
        try:
            async with asyncio.TaskGroup() as group:
                while True:
                    tasks = {number: task for number, task in tasks.items() if not task.done()}
                    for recipient in await persistently(self._waiting):
                        if recipient.id not in tasks:
                            tasks[recipient.id] = group.create_task(self._serve(recipient))
                    await asyncio.sleep(min(1, self._settings.outbox_retry_seconds))
        finally:
            # The replica that leads next reports it.
            PENDING.clear()

    def _waiting(self) -> list[Recipient]:
        self._store.circulate()
        pending = self._store.pending()
        for channel in DeliveryChannel:
            PENDING.labels(channel).set(pending.get(channel, 0))
        return self._store.waiting()

    async def _serve(self, recipient: Recipient) -> None:
        """Until nothing is due, or until a failure, so that one who is down is not hammered."""
        lease = 2 * self._settings.outbox_timeout_seconds + 5
        while attempt := await persistently(self._store.claim, recipient, lease):
            state, wait = DeliveryState.SENT, None
            if error := await self._try(attempt):
                wait = self._settings.wait_after(attempt.number)
                state = DeliveryState.FAILED if wait is None else DeliveryState.PENDING
                facts = {"recipient": recipient.id, "bulletin": attempt.bulletin, "error": error}
                _log.warning("a bulletin was not delivered", extra=facts | {"state": state})
            await persistently(self._store.settle, attempt, state, error, wait or 0)
            ATTEMPTS.labels(recipient.channel, _OUTCOMES[state]).inc()
            if error:
                return

    async def _try(self, attempt: Attempt) -> str:
        """Why it failed, or nothing."""
        send = _SENDERS[attempt.recipient.channel]
        try:
            message = await persistently(self._store.message, attempt)
            async with asyncio.timeout(self._settings.outbox_timeout_seconds):
                await _in_own_thread(partial(send, message, self._settings, self._tls))
        except UndeliveredError as error:
            return str(error)
        # Whatever the other end provokes, it must not stop the service.
        except Exception as error:
            return reason_for(error)
        return ""


def _in_own_thread(call: Callable[[], None]) -> asyncio.Future[None]:
    """A silent server must hold neither the pool that writes the record nor the process's exit."""
    outcome: Future[None] = Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            call()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    Thread(target=work, name="outbox", daemon=True).start()
    return asyncio.wrap_future(outcome)


def _tls_context(certificates: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    try:
        if certificates:
            context.load_verify_locations(certificates)
    except OSError:
        raise InputError(f"TRUEMARK_OUTBOX_CA: {certificates} is not a readable PEM file") from None
    return context
