"""The outbox in the record."""

import time
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import ColumnElement, and_, exists, func, select, update

from truemark.engine.clock import Mode
from truemark.engine.instants import SECOND
from truemark.record.bulletins import bulletin_message
from truemark.record.checkpoints import IS_SIGNED, last_checkpoint
from truemark.record.database import Database
from truemark.record.head import read_head
from truemark.record.recipients import Audience, DeliveryState, Recipient, all_recipients
from truemark.record.tables import bulletins, circulated, outbox, recipients, rulebooks
from truemark.signing.signed_level import CheckFailedError
from truemark_publication.outbox.senders import OutboxMessage

_RELEASES = {
    Audience.SUBSCRIBER: bulletins.c.for_subscribers,
    Audience.PUBLIC: bulletins.c.for_public,
}
_BATCH = 500
_IS_PENDING = outbox.c.state == DeliveryState.PENDING.value


@dataclass(frozen=True)
class Attempt:
    """One try at delivering a bulletin to a recipient."""

    recipient: Recipient
    bulletin: int
    # Counts from 1.
    number: int


class OutboxStore:
    """Which bulletins each recipient is still owed. Every step is safe on two replicas at once."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def circulate(self) -> None:
        """Queue each newly released bulletin for those who are recipients now."""
        for audience in Audience:
            while self._circulate(audience) == _BATCH:
                pass

    def waiting(self) -> list[Recipient]:
        """Those for whom something is due."""
        with self._database.reading() as connection:
            due = set(connection.scalars(select(outbox.c.recipient).where(_is_due()).distinct()))
            return [each for each in all_recipients(connection) if each.id in due] if due else []

    def pending(self) -> dict[str, int]:
        """By channel."""
        query = select(recipients.c.channel, func.count()).group_by(recipients.c.channel)
        rows = self._database.rows(query.where(_IS_PENDING, outbox.c.recipient == recipients.c.id))
        return {row.channel: row[-1] for row in rows}

    def claim(self, recipient: Recipient, seconds: float) -> Attempt | None:
        """Take the oldest that is due. If this process dies, it is due again after `seconds`."""
        own = and_(outbox.c.recipient == recipient.id, _is_due())
        with self._database.writing() as connection:
            bulletin = connection.scalar(select(func.min(outbox.c.bulletin)).where(own))
            number = connection.scalar(
                update(outbox)
                .where(own, outbox.c.bulletin == bulletin)
                .values(attempts=outbox.c.attempts + 1, due=_after(seconds))
                .returning(outbox.c.attempts)
            )
        return Attempt(recipient, bulletin, number) if bulletin and number else None

    def message(self, attempt: Attempt) -> OutboxMessage:
        head = read_head(self._database)
        (row,) = self._database.rows(select(bulletins).filter_by(id=attempt.bulletin))
        bulletin = bulletin_message(row, simulated=head.mode is Mode.SIMULATED)
        checkpoint = None
        # A damaged checkpoint is for the audit to report. It must not hold up notices.
        with self._database.reading() as connection, suppress(CheckFailedError):
            checkpoint = last_checkpoint(connection, IS_SIGNED)
        return OutboxMessage(attempt.recipient, bulletin, head, checkpoint)

    def settle(
        self, attempt: Attempt, state: DeliveryState, error: str = "", wait: float = 0
    ) -> None:
        row = (outbox.c.recipient == attempt.recipient.id, outbox.c.bulletin == attempt.bulletin)
        with self._database.writing() as connection:
            connection.execute(
                update(outbox)
                .where(*row, outbox.c.state != DeliveryState.SENT.value)
                .values(state=state.value, error=error, tried=time.time_ns(), due=_after(wait))
            )

    def _circulate(self, audience: Audience) -> int:
        database, release = self._database, _RELEASES[audience]
        clock = read_head(database).clock
        # Not a cursor: bulletins are released, and can be committed, out of the order of their ids.
        is_done = exists().where(
            circulated.c.audience == audience.value, circulated.c.bulletin == bulletins.c.id
        )
        query = select(bulletins.c.id, bulletins.c.ticker, bulletins.c.kind).where(
            release <= clock, bulletins.c.ticker.in_(select(rulebooks.c.ticker)), ~is_done
        )
        new = database.rows(query.order_by(bulletins.c.id).limit(_BATCH))
        if not new:
            return 0
        fresh = {"state": DeliveryState.PENDING.value, "attempts": 0, "due": 0, "error": ""}
        with database.writing() as connection:
            marks = [{"audience": audience.value, "bulletin": each.id} for each in new]
            connection.execute(database.insert_new(circulated), marks)
            owed = [
                {"recipient": recipient.id, "bulletin": each.id, **fresh}
                for recipient in all_recipients(connection)
                for each in new
                if recipient.audience is audience and recipient.wants(each.ticker, each.kind)
            ]
            if owed:
                connection.execute(database.insert_new(outbox), owed)
        return len(new)


def _is_due() -> ColumnElement[bool]:
    return and_(_IS_PENDING, outbox.c.due <= time.time_ns())


def _after(seconds: float) -> int:
    return time.time_ns() + int(seconds * SECOND)
