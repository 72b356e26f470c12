"""One market's recent trades, each as it came: to tell a new trade from a copy, and for medians.

They are packed away, in a twentieth of the memory, and few are ever unpacked. Venues mostly count
ids upwards, and a batch that lies above all before it cannot hold a copy.
"""

import zlib
from bisect import bisect_left
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from itertools import compress
from operator import lt
from typing import cast

from msgspec import Struct, field, msgpack
from msgspec.structs import astuple

# Times, prices, sizes and ids.
Columns = tuple[list[int], list[Decimal], list[Decimal], list[str]]
# A time, a price and a size.
Seen = tuple[int, Decimal, Decimal]
# Orders ids that are numbers as numbers.
_Key = tuple[int, str]

PACK_ROWS = 256


def kept_rows(trades: Columns, kept: list[bool]) -> Columns:
    return cast(Columns, tuple(list(compress(column, kept)) for column in trades))


def _no_trades() -> Columns:
    return [], [], [], []


class _Pack(Struct, frozen=True, array_like=True):
    oldest: int
    newest: int
    # The range of its ids that came in order. Packs' ranges rise, and do not overlap.
    lowest: _Key | None
    highest: _Key
    data: bytes

    def __eq__(self, other: object) -> bool:
        """Another build of zlib may pack the same trades into other bytes."""
        return (
            isinstance(other, _Pack)
            and astuple(self)[:-1] == astuple(other)[:-1]
            and (self.data == other.data or _unpack(self.data) == _unpack(other.data))
        )

    def __hash__(self) -> int:
        return hash(astuple(self)[:-1])


class TradeStore(Struct):
    """Keeps trades compressed, and finds them again by time or by id."""

    # In order of arrival.
    packs: list[_Pack] = field(default_factory=list)
    unpacked: Columns = field(default_factory=_no_trades)
    # Ids that came out of order, and so may be in any pack.
    strays: dict[str, Seen] = field(default_factory=dict)
    # The lowest id that came in order since the last pack, and the highest of all.
    lowest: _Key | None = None
    highest: _Key = (0, "")

    def add(self, trades: Columns) -> None:
        for column, more in zip(self.unpacked, trades, strict=True):
            column += more  # type: ignore[operator]
        if len(times := self.unpacked[0]) >= PACK_ROWS:
            data = zlib.compress(msgpack.encode(self.unpacked), 1)
            self.packs.append(_Pack(min(times), max(times), self.lowest, self.highest, data))
            self.unpacked, self.lowest = _no_trades(), None

    def admit_if_all_new(self, ids: list[str]) -> bool:
        """True if each id is its own, and above all that were seen. The trades must be added."""
        if len(set(map(len, ids))) == 1 and all(map(lt, ids, ids[1:])):
            lowest, highest = _key(ids[0]), _key(ids[-1])
        elif len(keys := set(map(_key, ids))) == len(ids):
            lowest, highest = min(keys), max(keys)
        else:
            return False
        if lowest <= self.highest:
            return False
        self.lowest, self.highest = self.lowest or lowest, highest
        return True

    def earlier_copy(self, trade_id: str, trade: Seen) -> Seen | None:
        """If there is none, this trade is remembered."""
        found = self.strays.get(trade_id) or self._in_order(trade_id)
        if found is None:
            self.strays[trade_id], self.highest = trade, max(self.highest, _key(trade_id))
        return found

    def between(self, start: int, end: int) -> Iterator[Columns]:
        """The trades in [start, end), in no order."""
        for pack in self.packs:
            if pack.newest >= start and pack.oldest < end:
                yield _within(_unpack(pack.data), start, end)
        yield _within(self.unpacked, start, end)

    def forget_before(self, instant: int) -> None:
        self.packs = [pack for pack in self.packs if pack.newest >= instant]
        self.strays = {name: trade for name, trade in self.strays.items() if trade[0] >= instant}
        if (times := self.unpacked[0]) and min(times) < instant:
            self.unpacked = _within(self.unpacked, instant, max(times) + 1)

    def _in_order(self, trade_id: str) -> Seen | None:
        key = _key(trade_id)
        place = bisect_left(self.packs, key, key=lambda pack: pack.highest)
        if place < len(self.packs):
            pack = self.packs[place]
            return _by_id(pack.data).get(trade_id) if pack.lowest and pack.lowest <= key else None
        times, prices, sizes, ids = self.unpacked
        if not (self.lowest and self.lowest <= key and trade_id in ids):
            return None
        row = ids.index(trade_id)
        return times[row], prices[row], sizes[row]


def _key(trade_id: str) -> _Key:
    return len(trade_id), trade_id


def _within(trades: Columns, start: int, end: int) -> Columns:
    return kept_rows(trades, [start <= time < end for time in trades[0]])


@lru_cache(maxsize=4)
def _unpack(data: bytes) -> Columns:
    trades: Columns = msgpack.decode(zlib.decompress(data), type=Columns)
    return trades


@lru_cache(maxsize=4)
def _by_id(data: bytes) -> dict[str, Seen]:
    times, prices, sizes, ids = _unpack(data)
    return dict(zip(ids, zip(times, prices, sizes, strict=True), strict=True))
