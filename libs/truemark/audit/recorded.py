"""The record's levels as an auditor reads them: in order, with each hash and signature checked."""

from collections.abc import Iterator
from typing import Any

from google.protobuf.message import DecodeError
from msgspec import Struct
from sqlalchemy import Connection, Row, select

from truemark.engine.instants import EARLIEST, LATEST, rfc3339
from truemark.engine.results import Level
from truemark.record.levels import level_message, level_row
from truemark.record.tables import chain_heads, levels, rulebooks
from truemark.signing.signed_level import (
    NO_HASH,
    CheckFailedError,
    LevelProof,
    check_proof,
    hash_of_rulebook,
    level_document,
)
from truemark.wire.mapping import from_message

_PAGE = 200


class Recorded(Struct, frozen=True):
    level: Level
    proof: LevelProof


class HashChain:
    """One index's levels. Take each with `next`, and then `check` it."""

    def __init__(self, connection: Connection, ticker: str, *, simulated: bool) -> None:
        self._connection = connection
        self._ticker = ticker
        self._simulated = simulated
        self._rows = self._all_rows()
        books = connection.execute(select(rulebooks).where(rulebooks.c.ticker == ticker))
        self._rulebooks = {row.version: row.document for row in books}
        self._hash = NO_HASH
        self.count = 0

    def next(self) -> Recorded | None:
        if (row := next(self._rows, None)) is None:
            return None
        self.count += 1
        if row.sequence != self.count:
            raise CheckFailedError(f"{self._ticker}: level number {self.count} is missing")
        try:
            message = level_message(row, simulated=self._simulated)
            found = Recorded(from_message(message, Level), from_message(message.proof, LevelProof))
            is_whole = EARLIEST <= found.level.time < LATEST and (
                not found.proof.hash or level_row(found.level, found.proof) == row._asdict()
            )
        except (ValueError, TypeError, AttributeError, DecodeError):
            is_whole = False
        if not is_whole:
            raise CheckFailedError(f"{self._ticker}: level number {self.count} is malformed")
        return found

    def check(self, found: Recorded) -> None:
        level, proof = found.level, found.proof
        try:
            if (rulebook := self._rulebooks.get(level.rulebook_version)) is None:
                raise CheckFailedError(f"rulebook version {level.rulebook_version} is missing")
            document = level_document(level, hash_of_rulebook(rulebook), simulated=self._simulated)
            check_proof(document, proof)
            if proof.previous_hash != self._hash:
                raise CheckFailedError("its hash does not follow from the level before")
        except (CheckFailedError, ValueError) as error:
            raise CheckFailedError(f"{self._ticker} at {rfc3339(level.time)}: {error}") from None
        self._hash = proof.hash

    def check_end(self) -> None:
        query = select(chain_heads.c.hash).where(chain_heads.c.ticker == self._ticker)
        if (self._connection.scalar(query) or NO_HASH) != self._hash:
            raise CheckFailedError(
                f"{self._ticker}: its levels end at number {self.count}, and its chain does not"
            )

    def _all_rows(self) -> Iterator[Row[Any]]:
        query = select(levels).where(levels.c.ticker == self._ticker)
        query = query.order_by(levels.c.sequence).limit(_PAGE)
        page = self._connection.execute(query).all()
        while page:
            yield from page
            later = query.where(levels.c.sequence > page[-1].sequence)
            page = self._connection.execute(later).all()
