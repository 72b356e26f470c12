"""The input log's entries, and how far a reader has come."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from typing import Self

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.clock import Clock, Mode, Stamp
from truemark.engine.directives import Directive
from truemark.engine.inputs import (
    AssetSet,
    FxBatch,
    MarketBatch,
    Observations,
    QuoteBatch,
    Quotes,
    Rates,
    TagSet,
    TradeBatch,
    Trades,
)
from truemark.engine.instants import BEFORE_TIME, DAY, EARLIEST, LATEST
from truemark.engine.rulebook import from_json

# The source that begins a log and keeps its clock.
SOURCE = "ingestion"
# Keeps a batch well under the bus's limit on a message.
BATCH_ROWS = 10_000
# A piece whose restatement has not followed by then was abandoned.
PIECE_MEMORY = DAY


class Origin(Struct, frozen=True):
    """The first entry. `fingerprint` stands for the options and files that the log began with."""

    log_id: str
    mode: Mode
    created: int
    fingerprint: str


class RulebookVersion(Struct, frozen=True):
    """A later version holds from `effective` or its place in the log, whichever is later."""

    document: str
    effective: int = EARLIEST

    def __post_init__(self) -> None:
        if not EARLIEST <= self.effective < LATEST:
            raise ValueError("effective is outside the years 1970 to 2199")
        rulebook = from_json(self.document)
        if not (rulebook.level.base_date or rulebook.launch):
            raise ValueError("a rulebook in the log needs level.base_date or launch")


class Corrections(Struct, frozen=True):
    """What the log should have held. A row replaces one with its time, a trade one with its id."""

    # Each acts from its own time, however long ago.
    directives: list[Directive] = []
    retracted: list[Directive] = []
    market: list[Observations] = []
    fx: list[Rates] = []
    trades: list[Trades] = []
    quotes: list[Quotes] = []
    # Reviews so far stand as they were published, whatever the corrected inputs would have found.
    keep_baskets: bool = False
    # Trades that the log should not have held.
    removed: list[Trades] = []


class Restatement(Struct, frozen=True):
    """The only way in which the past changes. Levels from `since` to `until` may be revised."""

    reason: str
    since: int
    until: int
    # The log's clock against which deadlines are judged.
    decided: int
    corrections: Corrections
    # The position of the clock entry up to which `outcome` was computed.
    as_of: int = 0
    outcome: list[bytes] = []
    # It decides what the outcome holds.
    engine_version: int = 0
    # The positions of the checkpoint from which `outcome` was computed, and of the one up to which
    # recorded prices were used. 0 is the start of the log.
    start: int = 0
    priced_until: int = 0
    # The digests of the outcome's first pieces, which were logged ahead of it.
    pieces: list[str] = []

    def whole(self, logged: Mapping[str, bytes]) -> Self:
        """With all of its outcome. `logged` has the pieces by their digests."""
        ahead = [logged[digest] for digest in self.pieces]
        return replace(self, pieces=[], outcome=ahead + self.outcome)


class OutcomePiece(Struct, frozen=True):
    """A piece of a large outcome. It changes nothing until a restatement names it."""

    data: bytes

    @property
    def digest(self) -> str:
        return sha256(self.data).hexdigest()


Body = (
    Origin
    | Clock
    | RulebookVersion
    | AssetSet
    | TagSet
    | Directive
    | TradeBatch
    | QuoteBatch
    | MarketBatch
    | FxBatch
    | Restatement
    | OutcomePiece
)

KINDS: dict[type, str] = {
    Origin: "origin",
    Clock: "clock",
    RulebookVersion: "rulebook",
    AssetSet: "assets",
    TagSet: "tags",
    Directive: "directive",
    TradeBatch: "trades",
    QuoteBatch: "quotes",
    MarketBatch: "market",
    FxBatch: "fx",
    Restatement: "restate",
    OutcomePiece: "restate",
}


class Entry(Struct, frozen=True):
    """Source, kind and offset are the natural key. Offsets count from 0 per source and kind."""

    source: str
    offset: int
    body: Body

    def __post_init__(self) -> None:
        if not 0 <= self.offset < 2**63:
            raise ValueError("the offset is out of range")

    @property
    def kind(self) -> str:
        return KINDS[type(self.body)]


class _Offsets(Struct):
    """The offsets seen, as the edges of runs: [0, 5, 7, 9] is 0 to 4, and 7 to 8."""

    edges: list[int] = field(default_factory=list)

    def admit(self, offset: int) -> bool:
        if bisect_right(self.edges, offset) % 2:
            return False
        self.edges = sorted({*self.edges} ^ {offset, offset + 1})
        return True


class Progress(Struct):
    """How far a reader has come in the log, and which entries it has already seen."""

    origin: Origin | None = None
    position: int = 0
    clock: int = BEFORE_TIME
    clock_position: int = 0
    final: bool = False
    offsets: dict[str, _Offsets] = field(default_factory=dict)
    engine_version: int = 0
    # By digest, the clock at which each piece was logged that a restatement can still name.
    pieces: dict[str, int] = field(default_factory=dict)

    def admit(self, position: int, entry: Entry) -> bool:
        """False for a redelivery, a re-sent entry, and a clock or restatement that is outdated."""
        if position <= self.position:
            return False
        self.position = position
        if isinstance(entry.body, Origin):
            self.origin = self.origin or entry.body
        key = f"{entry.kind}.{entry.source}"
        if not self.offsets.setdefault(key, _Offsets()).admit(entry.offset):
            return False
        if isinstance(entry.body, OutcomePiece):
            if self.engine_version:
                self.pieces[entry.body.digest] = self.clock
            return self.engine_version > 0
        if isinstance(entry.body, Restatement):
            is_whole = self.pieces.keys() >= {*entry.body.pieces}
            return is_whole and entry.body.as_of == self.clock_position > 0
        if isinstance(entry.body, Clock):
            return self.origin is not None and entry.body.time > self.clock
        return True

    def advance(self, body: Clock | Restatement) -> Stamp:
        """Move to the entry that was just admitted. A restatement takes no time."""
        clock = body
        if not isinstance(clock, Clock):
            clock = Clock(self.clock, final=self.final, engine_version=self.engine_version)
            self.pieces = {}
        elif self.pieces:
            oldest = clock.time - PIECE_MEMORY
            self.pieces = {digest: at for digest, at in self.pieces.items() if at >= oldest}
        stamp = self.stamp(clock)
        self.clock, self.clock_position, self.final = clock.time, self.position, clock.final
        self.engine_version = clock.engine_version
        return stamp

    def stamp(self, clock: Clock) -> Stamp:
        """That of a clock entry at the present position."""
        assert self.origin is not None
        return Stamp(
            self.origin.log_id,
            self.origin.mode,
            self.position,
            self.clock_position,
            self.clock,
            clock,
        )


def numbered(source: str, bodies: Iterable[Body]) -> Iterator[Entry]:
    """The bodies as one source's entries. Offsets count from 0, for each kind of body."""
    offsets = Counter[str]()
    for body in bodies:
        kind = KINDS[type(body)]
        yield Entry(source, offsets[kind], body)
        offsets[kind] += 1
