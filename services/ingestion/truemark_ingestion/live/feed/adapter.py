"""The interface between a venue's adapter and the feed that all venues share.

An adapter is one `Venue`. Its codec turns the venue's WebSocket frames into the events below, and
its `history` reads past trades over REST. The feed does the rest: connecting, rate limits,
checks, repeats, gaps and back-fill. Symbols are the venue's own, and times are Unix nanoseconds.
"""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, StrEnum, auto
from typing import NamedTuple, Protocol

from msgspec import DecodeError, Raw, Struct

from truemark_ingestion.live.http import Params, Rate

MICROSECOND = 1_000

# For a venue that states no limit, or a higher one.
_MODEST_CONNECTIONS = Rate(15, 60)
_MODEST_SUBSCRIPTIONS = Rate(20, 1)


class Channel(StrEnum):
    """What can be subscribed to in a market."""

    TRADES = "trades"
    QUOTES = "quotes"


class Trade(Struct, frozen=True):
    """One trade. `id` is the same in the stream and over REST.

    A native adapter's ids are whole numbers that rise with time.
    """

    id: str
    time: int
    price: Decimal
    size: Decimal


class Traded(Struct, frozen=True):
    """New trades in a market."""

    symbol: str
    trades: list[Trade]


class RecentTrades(Struct, frozen=True):
    """The last trades before a subscription began, oldest first.

    `whole` is false if a row among them was unreadable.
    """

    symbol: str
    trades: list[Trade]
    whole: bool = True


class Quoted(Struct, frozen=True):
    """A market's best bid and ask. Without a time, it counts from when it arrived."""

    symbol: str
    time: int | None
    bid: Decimal
    ask: Decimal


class Subscribed(Struct, frozen=True):
    """The venue has confirmed a subscription."""

    symbol: str
    channel: Channel


class NotListed(Struct, frozen=True):
    """The venue has no such market."""

    symbol: str
    reason: str


class Heartbeat(Struct, frozen=True):
    """The id of a market's last trade as of `time`."""

    symbol: str
    time: int
    last_id: int


class Pong(Struct, frozen=True):
    """The answer to the oldest unanswered ping."""


class FrameNumber(Struct, frozen=True):
    """A frame's place in its connection, which rises by one."""

    number: int


class Reconnect(Struct, frozen=True):
    """The venue wants this connection to be replaced."""

    reason: str


class VenueWarning(Struct, frozen=True):
    """An error from the venue that calls for no action."""

    text: str


class Malformed(Struct, frozen=True):
    """Something unreadable. With no symbol, it may have been any market's."""

    detail: str
    raw: bytes
    symbol: str | None = None
    channel: Channel = Channel.TRADES


Event = (
    Traded
    | RecentTrades
    | Quoted
    | Subscribed
    | NotListed
    | Heartbeat
    | Pong
    | FrameNumber
    | Reconnect
    | VenueWarning
    | Malformed
)


class TradePage(Struct, frozen=True):
    """Trades in order of id, and the rows among them that were unreadable."""

    trades: list[Trade]
    malformed: list[Malformed]

    def __len__(self) -> int:
        return len(self.trades) + len(self.malformed)


def read_rows(symbol: str, rows: Iterable[Raw], read: Callable[[Raw], Trade]) -> TradePage:
    """Read each row by itself, so that a bad one costs no other."""
    trades, malformed = [], []
    for row in rows:
        try:
            trades.append(read(row))
        except DecodeError as error:
            malformed.append(Malformed(str(error), bytes(row), symbol))
    return TradePage(sorted(trades, key=lambda trade: int(trade.id)), malformed)


def read_quote(raw: bytes | Raw, read: Callable[[bytes | Raw], Quoted | None]) -> list[Event]:
    """An unreadable quote is marked as a quote, since it is no sign of a lost trade."""
    try:
        quote = read(raw)
    except DecodeError as error:
        return [Malformed(str(error), bytes(raw), channel=Channel.QUOTES)]
    return [] if quote is None else [quote]


class TimeRange(NamedTuple):
    """The instants [since, until)."""

    since: int
    until: int


class VenueError(Exception):
    """A reply that is well formed, but is not the answer."""


class ThrottledError(VenueError):
    """A rate limit, reported in a reply's body and not by its status."""


class GapDetection(Enum):
    """How the feed notices that an open connection has lost a trade."""

    # Each market's trade ids rise by exactly one.
    TRADE_IDS = auto()
    # The connection's frames are numbered, which the codec reports as `FrameNumber`.
    FRAME_NUMBERS = auto()
    # Neither holds, so the feed regularly compares the stream with REST.
    AUDIT = auto()


class StreamCodec(Protocol):
    """Writes and reads the messages of one connection. It does no I/O and reads no clock."""

    def greeting(self) -> list[object]:
        """The messages to send first. Like all messages, they are sent as JSON."""

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]:
        """The messages that subscribe to some channels of one market."""

    def ping(self) -> object | None:
        """A message that the venue answers with a `Pong`, or None if it sends `Heartbeat`s."""

    def parse(self, frame: bytes) -> list[Event]:
        """What a frame says. Raises `msgspec.DecodeError` if it is unreadable as a whole."""


@dataclass(frozen=True)
class RestApi:
    """What `history` is given: rate-limited requests to the venue's REST API, and the time."""

    get: Callable[[str, Params], Awaitable[bytes]]
    clock: Callable[[], int]


@dataclass(frozen=True)
class MarketList:
    """Where a venue lists its markets, and how to read the symbols from the reply."""

    path: str
    read: Callable[[bytes], set[str]]


@dataclass(frozen=True, kw_only=True)
class Venue:
    """All that the feed needs to know about one venue."""

    # In lower case, as rulebooks name it.
    name: str
    ws_url: str
    rest_url: str
    # Makes a market's symbol from the venue's names for its base and its quote.
    symbol: Callable[[str, str], str]
    # Called once for each connection.
    codec: Callable[[], StreamCodec]
    # Yields pages that together hold all of a symbol's trades in a range, and maybe others.
    # It must raise VenueError rather than end with some left out.
    history: Callable[[RestApi, str, TimeRange], AsyncIterator[TradePage]]
    gaps: GapDetection
    # The venue's limit on REST requests.
    requests: Rate
    # Seconds to stay off REST after being throttled, if the venue names no wait.
    throttled: float = 5.0
    # Needed unless the stream answers an unknown symbol with `NotListed`.
    listing: MarketList | None = None
    connections: Rate = _MODEST_CONNECTIONS
    subscriptions: Rate = _MODEST_SUBSCRIPTIONS
    channels_per_connection: int = 500
