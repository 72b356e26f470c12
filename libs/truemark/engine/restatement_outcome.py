"""What a restatement carries: the new revisions, and each index's state to go on from."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec
from msgspec import Struct, field

from truemark.engine.calculation.basket import Basket
from truemark.engine.results import Composition, Level, ProForma, Review
from truemark.engine.selection.membership import Membership
from truemark.engine.selection.review import Ranking

MAX_PIECE_BYTES = 256 * 1024**2


class StandingRanking(Struct, frozen=True):
    """What a review counts as having found, from this restatement on."""

    ticker: str
    ranking: Ranking
    # It is the published one, which no later correction changes either.
    is_kept: bool


class Outcome(Struct):
    """All that is published again, with the state that selection and calculation go on from."""

    format: Literal[1] = 1
    levels: list[Level] = field(default_factory=list)
    compositions: list[Composition] = field(default_factory=list)
    memberships: dict[str, Membership] = field(default_factory=dict)
    baskets: dict[str, Basket] = field(default_factory=dict)
    reviews: list[Review] = field(default_factory=list)
    pro_formas: list[ProForma] = field(default_factory=list)
    rankings: list[StandingRanking] = field(default_factory=list)


def packed(piece: Outcome) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(piece))


def cut(piece: bytes, limit: int) -> Iterator[bytes]:
    """The same outcome in pieces of up to `limit` bytes, if it can be. The state is in the last."""
    if len(piece) <= limit:
        yield piece
        return
    first, rest = Outcome(), unpacked([piece])
    for name in ("levels", "compositions", "reviews", "pro_formas", "rankings"):
        rows = getattr(rest, name)
        half = (len(rows) + 1) // 2
        setattr(first, name, rows[:half])
        setattr(rest, name, rows[half:])
    if Outcome() in (first, rest):
        yield piece
        return
    for each in (first, rest):
        yield from cut(packed(each), limit)


def unpacked(pieces: Iterable[bytes]) -> Outcome:
    """Raises ValueError for pieces that are not an outcome."""
    whole = Outcome()
    for data in pieces:
        try:
            plain = zlib.decompressobj().decompress(data, MAX_PIECE_BYTES)
            piece = msgspec.msgpack.decode(plain, type=Outcome)
        except (zlib.error, msgspec.DecodeError) as error:
            raise ValueError(f"a restatement's outcome cannot be read: {error}") from None
        whole.levels += piece.levels
        whole.compositions += piece.compositions
        whole.memberships |= piece.memberships
        whole.baskets |= piece.baskets
        whole.reviews += piece.reviews
        whole.pro_formas += piece.pro_formas
        whole.rankings += piece.rankings
    return whole
