"""Finding the logged trades that a correction removes or replaces.

Its checkpoint follows from the times in it, so it has to carry those that the log has.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from google.protobuf.message import DecodeError
from msgspec.structs import replace

from truemark.archive.search import LogSearch
from truemark.engine.decimals import plain
from truemark.engine.inputs import TradeBatch, Trades
from truemark.engine.instants import SECOND, rfc3339
from truemark.engine.log import Corrections
from truemark.engine.pricing.stage import ID_MEMORY
from truemark.errors import InputError
from truemark.proposals import UNTIMED, LoggedDecisions
from truemark.v1 import inputs_pb2
from truemark.wire.entries import Logged, usable_entry
from truemark_oversight.work_progress import report

# Within this, pricing takes a corrected trade and its original for one trade.
_NEAR = 30 * SECOND

_Market = tuple[str, str, str]


class TradeRow(NamedTuple):
    market: _Market
    time: int
    price: Decimal
    size: Decimal
    id: str

    @property
    def key(self) -> tuple[object, ...]:
        """What a removal knows it by."""
        return (self.market, self.id) if self.id else self[:-1]

    def __str__(self) -> str:
        name = "{} {}/{}".format(*(each[:64] for each in self.market))
        if self.id:
            return f"{name} trade with the id {self.id[:64]!r}"
        return f"{name} trade of {plain(self.size)} at {plain(self.price)} at {rfc3339(self.time)}"


@dataclass
class _Sought:
    row: TradeRow
    # Otherwise it is a corrected trade, which need have no original.
    is_removal: bool
    found: TradeRow | None = None


def rows_of(markets: Iterable[Trades]) -> Iterator[TradeRow]:
    for each in markets:
        for row in zip(each.times, each.prices, each.sizes, each.ids, strict=True):
            yield TradeRow((each.venue, each.base, each.quote), *row)


def with_logged_trades(fixes: Corrections, log: LogSearch, decided: LoggedDecisions) -> Corrections:
    """Each removed trade is as the log has it. So is the original of one that moves in time.

    Raises InputError for a removal of a trade that the log does not hold.
    """
    search = _TradeSearch(fixes)
    for _, _, earlier in reversed(decided.restatements):
        search.take(rows_of(earlier.corrections.trades))
        search.take_removed(rows_of(earlier.corrections.removed))
    search.read(log)
    removed: list[TradeRow] = []
    for each in search.sought:
        if each.found and (each.is_removal or abs(each.found.time - each.row.time) > _NEAR):
            removed.append(each.found)
        elif each.is_removal:
            raise InputError(
                f"the log holds no {each.row}, or a correction has removed it; give its venue, "
                "pair and id, or its time, price and size, as `truemark export` writes them"
            )
    # Identical rows without an id are separate trades, and copies of an id are one.
    once = {row.key if row.id else place: row for place, row in enumerate(removed)}
    return replace(fixes, removed=_as_columns(once.values()))


def _as_columns(rows: Iterable[TradeRow]) -> list[Trades]:
    markets: dict[_Market, Trades] = {}
    for row in sorted(rows):
        trades = markets.setdefault(row.market, Trades(*row.market, [], [], [], []))
        trades.times.append(row.time)
        trades.prices.append(row.price)
        trades.sizes.append(row.size)
        trades.ids.append(row.id)
    return list(markets.values())


class _TradeSearch:
    """Is given trades from the latest to the earliest, and matches each with one that is sought."""

    def __init__(self, fixes: Corrections) -> None:
        self.sought = [_Sought(row, is_removal=True) for row in rows_of(fixes.removed)]
        self.sought += [_Sought(row, is_removal=False) for row in rows_of(fixes.trades) if row.id]
        self._open = defaultdict[tuple[object, ...], list[_Sought]](list)
        # By market, the ids and times that make a message worth decoding.
        self._signs = defaultdict[_Market, set[object]](set)
        for each in self.sought:
            self._open[each.row.key].append(each)
            self._signs[each.row.market].add(each.row.id or each.row.time)
        self._removed: list[TradeRow] = []
        self._entries = set[tuple[str, int]]()
        # By market, the ids that are numbers at the ends of the batches that were read.
        self._numbers = defaultdict[_Market, list[int]](list)

    def take_removed(self, rows: Iterable[TradeRow]) -> None:
        for row in rows:
            if row.id:
                self._open.pop(row.key, None)
            if row[:-1] in self._open:
                self._removed.append(row)

    def take(self, rows: Iterable[TradeRow]) -> None:
        for row in rows:
            for each in self._open.pop(row.key, ()) if row.id else ():
                each.found = row
            if (alike := self._open.get(row[:-1])) is None:
                continue
            if row in self._removed:
                if not row.id:
                    self._removed.remove(row)
                continue
            alike.pop().found = row
            if row.id:
                # A later copy of this id is the same trade.
                self._removed.append(row)
            if not alike:
                del self._open[row[:-1]]

    def read(self, log: LogSearch) -> None:
        """First where the trades' own times lead, and then all the rest until they are found."""
        after = until = log.last
        if self._open and (times := [e.row.time for e in self.sought if e.row.time != UNTIMED]):
            after = log.clock_at((log.reaching(min(times) - ID_MEMORY) or log.last + 1) - 1)[0]
            until = log.reaching(max(times) + ID_MEMORY) or log.last
            self._read(log, after, until, "looking for the trades")
            self._drop_missed()
        self._read(log, until, log.last, "looking for the trades in the later log")
        self._read(log, 0, after, "looking for the trades in the earlier log")

    def _drop_missed(self) -> None:
        """Ids count upwards, so one that falls into a gap here is a trade that was missed."""
        spans = {market: (min(found), max(found)) for market, found in self._numbers.items()}
        for key, (first, *others) in list(self._open.items()):
            low, high = spans.get(first.row.market, (0, 0))
            if not (first.is_removal or others) and low < _number(first.row.id) < high:
                del self._open[key]

    def _read(self, log: LogSearch, after: int, until: int, step: str) -> None:
        messages = log.messages_back(until, ("trades",), after)
        while self._open and (message := next(messages, None)):
            report(step, (until - message.position) / (until - after))
            entry = usable_entry(message) if self._may_hold_one(message) else None
            if entry and (key := (entry.source, entry.offset)) not in self._entries:
                assert isinstance(entry.body, TradeBatch)
                self._entries.add(key)
                self.take(rows_of(entry.body.markets))

    def _may_hold_one(self, message: Logged) -> bool:
        try:
            markets: Sequence[inputs_pb2.Trades] = inputs_pb2.Entry.FromString(
                message.data
            ).trades.markets
        except DecodeError:
            return False
        found = False
        for each in markets:
            market = each.venue, each.base, each.quote
            if each.ids and (signs := self._signs.get(market)):
                found |= not (signs.isdisjoint(each.ids) and signs.isdisjoint(each.times))
                ends = [n for n in map(_number, (each.ids[0], each.ids[-1])) if n >= 0]
                if known := sorted(self._numbers.get(market, []) + ends):
                    self._numbers[market] = [known[0], known[-1]]
        return found


def _number(trade_id: str) -> int:
    """-1 for an id that is no number."""
    return int(trade_id) if trade_id.isdecimal() and len(trade_id) < 40 else -1
