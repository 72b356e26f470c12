"""Checking an evidence file, with nothing but the file."""

from msgspec import Struct
from msgspec.structs import replace

from truemark.audit.evidence import RECOMPUTATION, Evidence, unsealed
from truemark.audit.explanation import Explanation, explain, omitted_rows, stated_volumes
from truemark.audit.recomputation import Repriced, recompute
from truemark.engine.clock import Mode
from truemark.engine.results import Level
from truemark.signing.canonical_json import canonical, first_difference
from truemark.signing.keys import first_unendorsed
from truemark.signing.layouts import LEVEL
from truemark.signing.signed_level import (
    CheckFailedError,
    LevelProof,
    check_proof,
    hash_of_rulebook,
    level_document,
)
from truemark.v1 import levels_pb2
from truemark.wire.mapping import to_message


class Verified(Struct, frozen=True):
    """A level whose signature holds, and which its own evidence recomputes."""

    level: Level
    simulated: bool
    proof: LevelProof
    # The record's first key, and the one that signed the file.
    first_key: str
    signer: str
    recomputed: Repriced
    # The level's latest revision when the file was made, if that was a later one.
    superseded_by: int | None = None

    def explanation(self) -> Explanation:
        """Fuller than the workings alone give: a tick's venues, and the rows that were refused."""
        found = self.recomputed
        again = {each.asset: each for each in found.level.holdings}
        holdings = [each if each.venues else again[each.asset] for each in self.level.holdings]
        message = to_message(replace(self.level, holdings=holdings), levels_pb2.Level)
        message.simulated = self.simulated
        message.proof.CopyFrom(to_message(self.proof, levels_pb2.Proof))
        whole = explain(found.plan.rulebook, message)
        if found.volumes:
            whole.sections.insert(-1, stated_volumes(found.volumes))
        if found.omitted:
            whole.sections.insert(-1, omitted_rows(found.omitted))
        return whole


def verify(data: bytes, pinned: str | None = None) -> Verified:
    """Raises CheckFailedError, or InputError for a file that is not evidence."""
    evidence, signer = unsealed(data)
    _check_keys(evidence, signer, pinned)
    try:
        return _check_level(evidence, signer)
    except (ValueError, ArithmeticError) as error:
        raise CheckFailedError(f"the file holds a value that cannot be used: {error}") from None


def _check_keys(evidence: Evidence, signer: str, pinned: str | None) -> None:
    line = [each.public_key for each in evidence.keys]
    if line[-1:] != [signer]:
        raise CheckFailedError("the file is signed by another key than the last one that it lists")
    if (key := first_unendorsed(evidence.keys)) is not None:
        raise CheckFailedError(f"the key {key} is not endorsed by the one before it")
    if evidence.proof.public_key not in line:
        raise CheckFailedError("the level is signed by a key that the file does not list")
    if pinned is not None and pinned not in line:
        raise CheckFailedError(f"it is signed by {signer}, which the given key has not endorsed")


def _check_level(evidence: Evidence, signer: str) -> Verified:
    check_proof(evidence.level, evidence.proof)
    level, parts = LEVEL.read(evidence.level), RECOMPUTATION.read(evidence.recomputation)
    rulebook, simulated = canonical(evidence.rulebook).decode(), parts.mode is Mode.SIMULATED
    document = level_document(level, hash_of_rulebook(rulebook), simulated=simulated)
    if difference := first_difference(evidence.level, document):
        raise CheckFailedError("the level's {} is {}, and the file gives {}".format(*difference))
    found = recompute(level, rulebook, parts)
    keys = evidence.keys[0].public_key, signer
    return Verified(level, simulated, evidence.proof, *keys, found, evidence.superseded_by)
