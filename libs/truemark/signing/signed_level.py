"""What is signed of a level, and its place in its index's hash chain."""

import json
from functools import lru_cache
from hashlib import sha256

import msgspec
from msgspec import Struct

from truemark.engine.results import Level
from truemark.signing.canonical_json import Json, canonical
from truemark.signing.keys import SigningKey, is_signed
from truemark.signing.layouts import LEVEL

FORMAT = 1
# What an index's first level follows.
NO_HASH = "0" * 64


class CheckFailedError(Exception):
    """A signature, a hash or a recomputation does not hold. The message names the first."""


class LevelProof(Struct, frozen=True):
    """A level's hash, which covers the hash of the level before, and the signature over it."""

    previous_hash: str
    hash: str
    public_key: str
    signature: str


def level_document(level: Level, rulebook_hash: str, *, simulated: bool) -> Json:
    return {
        "format": FORMAT,
        "simulated": simulated,
        "rulebook_hash": rulebook_hash,
        "revision": level.revision,
    } | LEVEL.write(level)


@lru_cache(maxsize=4096)
def hash_of_rulebook(document: str) -> str:
    return sha256(canonical(json.loads(document))).hexdigest()


def prove(document: Json, previous_hash: str, key: SigningKey) -> LevelProof:
    # A written level has no floats, so these are its canonical bytes, and come sooner.
    digest = _digest(msgspec.json.encode(document, order="sorted"), previous_hash)
    return LevelProof(previous_hash, digest.hex(), key.public_key, key.sign(digest))


def check_proof(document: Json, proof: LevelProof) -> None:
    """Raises CheckFailedError, or ValueError for a hash that is not hex."""
    if not proof.signature:
        raise CheckFailedError("the level is not signed")
    digest = _digest(canonical(document), proof.previous_hash)
    if digest.hex() != proof.hash:
        raise CheckFailedError("the level does not have the hash that was signed")
    if not is_signed(proof.public_key, proof.signature, digest):
        raise CheckFailedError("the level's signature is wrong")


def _digest(document: bytes, previous_hash: str) -> bytes:
    return sha256(bytes.fromhex(previous_hash) + document).digest()
