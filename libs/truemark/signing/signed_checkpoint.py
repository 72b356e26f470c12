"""A checkpoint's public document, which stands for all history up to one position of the log."""

import json
from hashlib import sha256
from typing import Self

from msgspec import Struct

from truemark.errors import InputError
from truemark.signing.canonical_json import AS_IS, TIME, Json, JsonLayout, canonical
from truemark.signing.keys import SigningKey, is_signed

FORMAT = 1


class ChainHead(Struct, frozen=True):
    """The last link of a hash chain: an index's levels, or the log of actions."""

    name: str
    count: int
    hash: str


class Checkpoint(Struct, frozen=True):
    """Each covers the digest of the one before. All hashes are SHA-256, in hex."""

    log_id: str
    # Counted from 1.
    number: int
    previous: str
    # Of the clock entry after which it was taken.
    position: int
    clock: int
    # The archive's hash at that position.
    archive: str
    indices: list[ChainHead]
    actions: ChainHead
    # The hashes of its files in the archive: the engine's state, the prices since the checkpoint
    # before, and what an audit carries on with.
    engine: str
    prices: str
    audit: str

    @staticmethod
    def parse(text: str) -> "Checkpoint":
        """Raises ValueError for what is no checkpoint."""
        content = json.loads(text)
        if not isinstance(content, dict):
            raise ValueError("it is not a JSON object")
        if (found := content.pop("truemark_checkpoint", None)) != FORMAT:
            if isinstance(found, int) and found > FORMAT:
                raise InputError("a checkpoint is from a later release of Truemark")
            raise ValueError("it has no format")
        return _CHECKPOINT.read(content)

    @property
    def document(self) -> Json:
        return {"truemark_checkpoint": FORMAT} | _CHECKPOINT.write(self)

    @property
    def text(self) -> str:
        return canonical(self.document).decode()

    @property
    def digest(self) -> str:
        return sha256(self.text.encode()).hexdigest()


class SignedCheckpoint(Struct, frozen=True):
    """The key and the signature are blank until publication has signed it."""

    checkpoint: Checkpoint
    public_key: str = ""
    signature: str = ""

    @classmethod
    def by(cls, checkpoint: Checkpoint, key: SigningKey) -> Self:
        return cls(checkpoint, key.public_key, key.sign(_message(checkpoint)))

    @property
    def is_genuine(self) -> bool:
        return is_signed(self.public_key, self.signature, _message(self.checkpoint))

    @property
    def document(self) -> Json:
        return {
            "checkpoint": self.checkpoint.document,
            "digest": self.checkpoint.digest,
            "public_key": self.public_key,
            "signature": self.signature,
        }


def _message(checkpoint: Checkpoint) -> bytes:
    return f"truemark checkpoint {checkpoint.digest}".encode()


_HEAD = JsonLayout(ChainHead, name=AS_IS, count=AS_IS, hash=AS_IS)
_CHECKPOINT = JsonLayout(
    Checkpoint,
    log_id=AS_IS,
    number=AS_IS,
    previous=AS_IS,
    position=AS_IS,
    clock=TIME,
    archive=AS_IS,
    indices=_HEAD.nested.listed(),
    actions=_HEAD.nested,
    engine=AS_IS,
    prices=AS_IS,
    audit=AS_IS,
)
