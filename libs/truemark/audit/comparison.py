"""Comparing the record with what the archive gives, and checking its hashes and signatures."""

from collections.abc import Iterator
from typing import Any

from google.protobuf.message import DecodeError
from msgspec.structs import asdict
from sqlalchemy import Connection, Row, Table, func, select

from truemark.audit.bulletin_check import BulletinCheck, check_columns
from truemark.audit.memory import AuditMemory
from truemark.engine.instants import EARLIEST, LATEST, rfc3339
from truemark.engine.results import Composition, Level, LevelFrame, ProForma, Review
from truemark.engine.rulebook import from_json
from truemark.record import tables
from truemark.record.embargo import Release
from truemark.record.history import RememberedHistory
from truemark.record.levels import level_message, level_row
from truemark.record.notices import bulletins_for
from truemark.record.notices.news import News
from truemark.record.tables import chain_heads, levels, rulebooks, signing_keys
from truemark.signing import layouts
from truemark.signing.canonical_json import JsonLayout, first_difference
from truemark.signing.signed_checkpoint import ChainHead, Checkpoint
from truemark.signing.signed_level import (
    NO_HASH,
    CheckFailedError,
    LevelProof,
    check_proof,
    hash_of_rulebook,
    level_document,
)
from truemark.v1 import levels_pb2
from truemark.wire.mapping import from_message

_PAGE = 200

_Release = Composition | Review | ProForma
_LAYOUTS: dict[type, JsonLayout[Any]] = {
    Level: layouts.LEVEL,
    Composition: layouts.COMPOSITION,
    Review: layouts.REVIEW,
    ProForma: layouts.PRO_FORMA,
}
_COUNTED = (tables.rulebooks, tables.compositions, tables.reviews, tables.pro_formas)


class HashChain:
    """One index's recorded levels, in order. Take each with `next`, and then `check` its proof."""

    def __init__(self, connection: Connection, after: ChainHead, *, simulated: bool) -> None:
        self._connection = connection
        self._ticker = ticker = after.name
        self._simulated = simulated
        self._rows = self._all_rows()
        books = connection.execute(select(rulebooks).where(rulebooks.c.ticker == ticker))
        self._rulebooks = {row.version: row.document for row in books}
        self._hash, self.count = after.hash, after.count

    @property
    def head(self) -> ChainHead:
        return ChainHead(self._ticker, self.count, self._hash)

    def next(self) -> tuple[Level, LevelProof] | None:
        if (row := next(self._rows, None)) is None:
            return None
        self.count += 1
        if row.sequence != self.count:
            raise CheckFailedError(f"{self._ticker}: level number {self.count} is missing")
        return self.parsed(row)

    def parsed(self, row: Row[Any]) -> tuple[Level, LevelProof]:
        try:
            message = level_message(row, simulated=self._simulated)
            level, proof = from_message(message, Level), from_message(message.proof, LevelProof)
            is_whole = EARLIEST <= level.time < LATEST and (
                not proof.hash or level_row(level, proof) == row._asdict()
            )
        except (ValueError, TypeError, AttributeError, DecodeError):
            is_whole = False
        if not is_whole:
            raise CheckFailedError(f"{self._ticker}: level number {row.sequence} is malformed")
        return level, proof

    def check(self, level: Level, proof: LevelProof) -> None:
        self.check_alone(level, proof)
        if proof.previous_hash != self._hash:
            raise CheckFailedError(
                f"{self._ticker} at {rfc3339(level.time)}: its hash does not follow from the level "
                "before"
            )
        self._hash = proof.hash

    def check_alone(self, level: Level, proof: LevelProof) -> None:
        try:
            if (rulebook := self._rulebooks.get(level.rulebook_version)) is None:
                raise CheckFailedError(f"rulebook version {level.rulebook_version} is missing")
            document = level_document(level, hash_of_rulebook(rulebook), simulated=self._simulated)
            check_proof(document, proof)
        except (CheckFailedError, ValueError) as error:
            raise CheckFailedError(f"{self._ticker} at {rfc3339(level.time)}: {error}") from None

    def check_end(self) -> None:
        query = select(chain_heads.c.hash).where(chain_heads.c.ticker == self._ticker)
        if (self._connection.scalar(query) or NO_HASH) != self._hash:
            raise CheckFailedError(
                f"{self._ticker}: its levels end at number {self.count}, and its chain does not"
            )

    def _all_rows(self) -> Iterator[Row[Any]]:
        query = select(levels).where(levels.c.ticker == self._ticker)
        query = query.order_by(levels.c.sequence).limit(_PAGE)
        later = query.where(levels.c.sequence > self.count) if self.count else query
        while page := self._connection.execute(later).all():
            yield from page
            later = query.where(levels.c.sequence > page[-1].sequence)


class RecordComparison:
    """Compares recomputed frames with one state of the record, row by row.

    Each method raises CheckFailedError at the first difference.
    """

    def __init__(
        self,
        connection: Connection,
        memory: AuditMemory,
        start: Checkpoint | None,
        *,
        simulated: bool,
    ) -> None:
        self._connection = connection
        self._memory = memory
        self._simulated = simulated
        self._chains = {
            head.name: HashChain(connection, head, simulated=simulated)
            for head in (start.indices if start else ())
        }
        rows = connection.execute(select(signing_keys).order_by(signing_keys.c.number))
        # The key that signs, and then those to come.
        self._coming = [(row.position, row.public_key) for row in rows]
        while start and self._coming[1:] and self._coming[1][0] <= start.position:
            del self._coming[0]
        self._history = RememberedHistory(memory.published)
        self._bulletins = BulletinCheck(connection, memory)
        self.has_bulletins = True

    def heads(self) -> list[ChainHead]:
        """Of the indices that have had a level, in order of ticker."""
        return [chain.head for _, chain in sorted(self._chains.items()) if chain.count]

    def frame(self, frame: LevelFrame) -> None:
        self._rotate(frame)
        for document in frame.rulebooks:
            self._rulebook(document)
        self._history.adopt(frame)
        news = News(frame, self._history)
        for table, item, release in news.releases():
            self._release(table, item, release)
        for level in frame.levels:
            self._level(level)
        bulletins = bulletins_for(news)
        for row in bulletins if self.has_bulletins else ():
            self._bulletins.expect(row)
        self._history.add(frame, bulletins)

    def finish(self, *, whole: bool) -> int:
        """How many more levels the record has. With `whole`, it must hold nothing more."""
        more, keys = 0, {key for _, key in self._coming}
        for ticker in self._tickers():
            chain = self._chain(ticker)
            while found := chain.next():
                level, proof = found
                name = f"{ticker} at {rfc3339(level.time)}"
                if whole:
                    raise CheckFailedError(f"{name}: the archive gives no such level")
                chain.check(level, proof)
                if proof.public_key not in keys:
                    raise CheckFailedError(f"{name}: it is signed by a key that was not in use")
                more += 1
            chain.check_end()
        if whole:
            self._check_nothing_more()
        return more

    def check_later(self, period: range) -> int:
        """How many of a period's levels were not recomputed. Each must be signed."""
        keys, count = {key for _, key in self._coming}, 0
        for ticker in self._tickers():
            chain = self._chain(ticker)
            within = levels.c.time.between(period.start, period.stop - 1)
            query = select(levels).where(levels.c.sequence > chain.count, within)
            for row in self._connection.execute(query.filter_by(ticker=ticker)):
                level, proof = chain.parsed(row)
                chain.check_alone(level, proof)
                if proof.public_key not in keys:
                    raise CheckFailedError(f"{ticker}: a level is signed by a key that is unknown")
                count += 1
        return count

    def _tickers(self) -> list[str]:
        """Any that has a level or a chain. Asking for one after another reads no other level."""
        found = {*self._chains, *self._connection.scalars(select(chain_heads.c.ticker))}
        query = select(func.min(levels.c.ticker))
        ticker = self._connection.scalar(query)
        while ticker is not None:
            found.add(ticker)
            ticker = self._connection.scalar(query.where(levels.c.ticker > ticker))
        return sorted(found)

    def _chain(self, ticker: str) -> HashChain:
        if ticker not in self._chains:
            empty = ChainHead(ticker, 0, NO_HASH)
            self._chains[ticker] = HashChain(self._connection, empty, simulated=self._simulated)
        return self._chains[ticker]

    def _count(self, table: Table) -> None:
        self._memory.counts[table.name] = self._memory.counts.get(table.name, 0) + 1

    def _check_nothing_more(self) -> None:
        if self._coming[1:]:
            raise CheckFailedError(f"the log never brings in the key {self._coming[1][1]}")
        self._bulletins.check_no_more()
        for table in _COUNTED:
            rows = self._connection.scalar(select(func.count()).select_from(table))
            if rows != (expected := self._memory.counts.get(table.name, 0)):
                raise CheckFailedError(
                    f"the record has {rows} {table.name}, and the archive gives {expected}"
                )

    def _rotate(self, frame: LevelFrame) -> None:
        for token in map(str.lower, frame.signing_keys):
            if self._coming[1:2] == [(frame.stamp.position, token)]:
                del self._coming[0]
            elif token not in (key for _, key in self._coming[:1]):
                self._memory.unused_keys.append(token)

    def _rulebook(self, document: str) -> None:
        rulebook, table = from_json(document), tables.rulebooks
        query = select(table.c.document).filter_by(ticker=rulebook.ticker, version=rulebook.version)
        # A later release may write out more defaults. Signatures hold the record's own text.
        try:
            is_same = from_json(self._connection.scalar(query) or "") == rulebook
        except ValueError:
            is_same = False
        if not is_same:
            raise CheckFailedError(
                f"{rulebook.ticker}: the record's rulebook version {rulebook.version} is not the "
                "archive's"
            )
        self._count(table)

    def _release(self, table: Table, item: _Release, release: Release) -> None:
        kind = type(item)
        name = f"{item.ticker} at {rfc3339(item.time)}: the {kind.__name__.lower()}"
        key = (column == getattr(item, column.name) for column in table.primary_key)
        if (row := self._connection.execute(select(table).where(*key)).first()) is None:
            raise CheckFailedError(f"{name} is missing from the record")
        try:
            message = getattr(levels_pb2, kind.__name__).FromString(row.message)
            found: Any = from_message(message, kind)
            _compare(f"{name}'s", found, item)
        except (ValueError, TypeError, DecodeError):
            raise CheckFailedError(f"{name} is malformed") from None
        check_columns(f"{name}:", row._asdict(), asdict(release))
        self._count(table)

    def _level(self, level: Level) -> None:
        name, chain = f"{level.ticker} at {rfc3339(level.time)}:", self._chain(level.ticker)
        if (found := chain.next()) is None:
            raise CheckFailedError(f"{name} the level is missing from the record")
        recorded, proof = found
        _compare(name, recorded, level)
        chain.check(recorded, proof)
        if proof.public_key not in (key for _, key in self._coming[:1]):
            raise CheckFailedError(f"{name} it is signed by a key that was not in use")
        self._count(levels)


def _compare(name: str, recorded: _Release | Level, recomputed: _Release | Level) -> None:
    write = _LAYOUTS[type(recomputed)].write
    if difference := first_difference(write(recorded), write(recomputed)):
        path, found, expected = difference
        raise CheckFailedError(
            f"{name} {path} is {found} in the record, and the archive gives {expected}"
        )
