"""One bulletin on its way to one recipient."""

from dataclasses import dataclass
from hashlib import sha256

from truemark.record.head import Head
from truemark.record.recipients import Recipient
from truemark.v1.levels_pb2 import Bulletin


class UndeliveredError(Exception):
    """Its text is logged and kept, so it holds no secret, no URL and none of the peer's words."""


@dataclass(frozen=True)
class OutboxMessage:
    recipient: Recipient
    bulletin: Bulletin
    head: Head

    @property
    def id(self) -> str:
        """The same at every attempt and on every replica, so that a repeat can be dropped."""
        key = f"{self.head.log_id}/{self.bulletin.id}/{self.recipient.id}"
        return f"msg_{sha256(key.encode()).hexdigest()[:32]}"
