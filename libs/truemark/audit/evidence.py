"""The evidence file: what it holds, and the signature over all of it."""

import json
import secrets
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from hashlib import sha256
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from truemark.engine.clock import Clock, Mode
from truemark.engine.directives import Directive
from truemark.engine.inputs import FxBatch, MarketBatch, QuoteBatch, TradeBatch
from truemark.engine.instants import EARLIEST
from truemark.engine.log import Body, RulebookVersion
from truemark.engine.results import Link
from truemark.errors import InputError
from truemark.signing import layouts
from truemark.signing.canonical_json import (
    AS_IS,
    DECIMAL,
    DECIMAL_BY_NAME,
    TIME,
    WORD,
    Json,
    JsonLayout,
    canonical,
)
from truemark.signing.keys import EndorsedKey, SigningKey, is_signed
from truemark.signing.signed_level import CheckFailedError, LevelProof

# A file that states no volumes keeps the first format, which every release reads.
FIRST_FORMAT, FORMAT = 1, 2

CHUNK_BYTES = 256 * 1024

MAX_FILE_BYTES = 256 * 1024**2
# Evidence takes up to 6 times its size in memory, and JSON that is all brackets 27 times.
_EXPANSION, _FREE_BYTES = 10, 64 * 1024**2
# About what Python takes for the object, list, value or name that each of these marks.
_MEMORY_BYTES = {b"{": 190, b"[": 90, b",": 60, b'":': 60}


class TrailingVolume(Struct, frozen=True):
    """The coins of one asset that a venue traded in [since, until), for the price at `until`."""

    asset: str
    venue: str
    since: int
    until: int
    volume: Decimal
    # The digest of the checkpoint from which it was counted on. Blank if only the log was read.
    checkpoint: str = ""


class PriorState(Struct, frozen=True):
    """What the index brought to this level, besides prices."""

    units: dict[str, Decimal]
    # At a close that bore a fee.
    divisor_before_fee: Decimal | None = None
    divisor: Decimal | None = None
    adjustment: Decimal | None = None
    link: Link | None = None
    volumes: list[TrailingVolume] = []


class Excerpt(Struct, frozen=True):
    """The rows of one log entry that bear on the level. One of the optional fields is set."""

    position: int
    clock: int | None = None
    trades: TradeBatch | None = None
    quotes: QuoteBatch | None = None
    market: MarketBatch | None = None
    fx: FxBatch | None = None
    directive: Directive | None = None
    # Another version, or another index's that made pricing keep more of the same trades.
    rulebook: RulebookVersion | None = None
    # It is from a restatement, and so comes ahead of all that the log held.
    corrects: bool = False
    # Trades that pricing held at the clock entry at `position`, whenever they were logged.
    held: bool = False

    @property
    def body(self) -> Body:
        clock = None if self.clock is None else Clock(self.clock)
        batches = (self.trades, self.quotes, self.market, self.fx)
        bodies: list[Body | None] = [clock, *batches, self.directive, self.rulebook]
        (body,) = filter(None, bodies)
        return body


class EvidenceRecomputation(Struct, frozen=True):
    """All that a recomputation needs, besides the rulebook."""

    mode: Mode
    rulebook_position: int
    # The level's own time, or that of the earlier value that a frozen or carried level repeats.
    valued_at: int
    prior_state: PriorState
    directives: list[Excerpt]
    inputs: Sequence[Excerpt]
    # For a later version: when it was to take effect.
    rulebook_effective: int = EARLIEST


class Evidence(Struct, frozen=True):
    """The file, but for its signature. The level and the rulebook stay JSON, as they are hashed."""

    level: Json
    proof: LevelProof
    keys: list[EndorsedKey]
    rulebook: Json
    recomputation: Json
    # If the level had been revised again when the file was made: its latest revision then.
    superseded_by: int | None = None


class _Signature(Struct, frozen=True, forbid_unknown_fields=True):
    public_key: str
    signature: str


_VOLUME = JsonLayout(
    TrailingVolume,
    asset=AS_IS,
    venue=AS_IS,
    since=TIME,
    until=TIME,
    volume=DECIMAL,
    checkpoint=AS_IS.unless(""),
)
_PRIOR_STATE = JsonLayout(
    PriorState,
    units=DECIMAL_BY_NAME,
    divisor_before_fee=DECIMAL.unless(None),
    divisor=DECIMAL.unless(None),
    adjustment=DECIMAL.unless(None),
    link=layouts.LINK.nested.unless(None),
    volumes=_VOLUME.nested.listed().unless([]),
)
_EXCERPT = JsonLayout(
    Excerpt,
    position=AS_IS,
    clock=TIME.unless(None),
    trades=layouts.TRADE_BATCH.nested.unless(None),
    quotes=layouts.QUOTE_BATCH.nested.unless(None),
    market=layouts.MARKET_BATCH.nested.unless(None),
    fx=layouts.FX_BATCH.nested.unless(None),
    directive=layouts.DIRECTIVE.nested.unless(None),
    rulebook=layouts.RULEBOOK_VERSION.nested.unless(None),
    corrects=AS_IS.unless(False),
    held=AS_IS.unless(False),
)
RECOMPUTATION = JsonLayout(
    EvidenceRecomputation,
    mode=WORD,
    rulebook_position=AS_IS,
    valued_at=TIME,
    prior_state=_PRIOR_STATE.nested,
    directives=_EXCERPT.nested.listed(),
    inputs=_EXCERPT.nested.listed(),
    rulebook_effective=TIME.unless(EARLIEST),
)
_PROOF = JsonLayout(LevelProof, previous_hash=AS_IS, hash=AS_IS, public_key=AS_IS, signature=AS_IS)
_EVIDENCE = JsonLayout(
    Evidence,
    level=AS_IS,
    proof=_PROOF.nested,
    keys=layouts.ENDORSED_KEY.nested.listed(),
    rulebook=AS_IS,
    recomputation=AS_IS,
    superseded_by=AS_IS.unless(None),
)
_PARTS = {"truemark_evidence", *Evidence.__struct_fields__, "signature"} - {"superseded_by"}


def sealed(evidence: Evidence, parts: EvidenceRecomputation, key: SigningKey) -> Iterator[bytes]:
    """The file in chunks, with `parts` as its recomputation. It is never whole in memory."""
    # This stands in for the inputs, which are written one at a time.
    mark = secrets.token_hex()
    outline = RECOMPUTATION.write(replace(parts, inputs=[]))
    outline["inputs"] = [mark] if parts.inputs else []
    content = {"truemark_evidence": FORMAT if parts.prior_state.volumes else FIRST_FORMAT}
    content |= _EVIDENCE.write(replace(evidence, recomputation=outline))

    def pieces(whole: bytes, write: Callable[[Json], bytes], separator: bytes) -> Iterator[bytes]:
        head, _, tail = whole.partition(canonical(mark))
        yield head
        for place, excerpt in enumerate(parts.inputs):
            yield (separator if place else b"") + write(_EXCERPT.write(excerpt))
        yield tail

    digest = sha256()
    for piece in pieces(canonical(content), canonical, b","):
        digest.update(piece)
    signature = _Signature(key.public_key, key.sign(_message(digest.hexdigest())))
    whole, margin = _indented(content | {"signature": signature}) + b"\n", b"\n   "
    return _chunks(
        pieces(whole, lambda each: _indented(each).replace(b"\n", margin), b"," + margin)
    )


def unsealed(data: bytes) -> tuple[Evidence, str]:
    """With the public key that signed it. Raises InputError for what is not evidence at all."""
    _check_size(data)
    try:
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        raise InputError("it is not evidence: it is not JSON") from None
    # Evidence that has lost a part is altered evidence, and not some other file.
    if not isinstance(content, dict) or 2 * len(_PARTS & content.keys()) < len(_PARTS):
        raise InputError("it is not evidence: make some with `truemark evidence`")
    try:
        seal = msgspec.convert(content.pop("signature", None), _Signature)
        message = _message(sha256(canonical(content)).hexdigest())
        if not is_signed(seal.public_key, seal.signature, message):
            raise CheckFailedError("the file is not as it was signed")
        if content.get("truemark_evidence") in (FIRST_FORMAT, FORMAT):
            return msgspec.convert(content, Evidence), seal.public_key
    except (ValueError, RecursionError) as error:
        raise CheckFailedError(f"the file is not as it was signed: {error}") from None
    raise InputError("its format is from a later release of Truemark")


def _check_size(data: bytes) -> None:
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"it is over the limit of {MAX_FILE_BYTES >> 20} MiB for evidence")
    needed = sum(data.count(mark) * size for mark, size in _MEMORY_BYTES.items())
    if needed > max(_FREE_BYTES, _EXPANSION * len(data)):
        raise InputError(
            f"it is not evidence: reading it would take over {_EXPANSION} times its size in memory"
        )


def _message(digest: str) -> bytes:
    return f"truemark evidence {digest}".encode()


def _indented(content: Json) -> bytes:
    return msgspec.json.format(msgspec.json.encode(content), indent=1)


def _chunks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for piece in pieces:
        waiting += piece
        while len(waiting) > CHUNK_BYTES:
            yield bytes(waiting[:CHUNK_BYTES])
            del waiting[:CHUNK_BYTES]
    yield bytes(waiting)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    """Of two values for one name, a person would read the first and a parser the last."""
    if len(found := dict(pairs)) < len(pairs):
        raise CheckFailedError("an object in the file has the same name twice")
    return found
