"""What the shared connection loop needs to know about a venue."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from truemark_ingestion.live.http import Params
from truemark_ingestion.live.rate_limit import Rate
from truemark_ingestion.live.venues.events import Channel, Event, Rows

MICROSECOND = 1_000

# For a venue that states no limit, or a higher one.
_MODEST_CONNECTIONS = Rate(15, 60)
_MODEST_SUBSCRIPTIONS = Rate(20, 1)


class TimeRange(NamedTuple):
    """The instants [since, until)."""

    since: int
    until: int


class VenueError(Exception):
    """A reply that is well formed, but is not the answer."""


class ThrottledError(VenueError):
    """A rate limit, reported in a reply's body and not by its status."""


class Gaps(Enum):
    """How a trade that is missing from an open connection comes to light."""

    TRADE_IDS = auto()
    FRAME_NUMBERS = auto()
    AUDIT = auto()


class Dialect(Protocol):
    """One connection's messages. It does no I/O and reads no clock."""

    def greeting(self) -> list[object]: ...

    def subscribe(self, symbol: str, channels: Sequence[Channel]) -> list[object]: ...

    def ping(self) -> object | None:
        """None where each market has a heartbeat of its own."""

    def parse(self, frame: bytes) -> list[Event]:
        """Raises `msgspec.DecodeError` for a frame that is unreadable as a whole."""


@dataclass(frozen=True)
class Rest:
    get: Callable[[str, Params], Awaitable[bytes]]
    clock: Callable[[], int]


@dataclass(frozen=True)
class MarketList:
    """Where a venue lists its markets, and how to read the symbols from the reply."""

    path: str
    read: Callable[[bytes], set[str]]


@dataclass(frozen=True, kw_only=True)
class Venue:
    name: str
    ws_url: str
    rest_url: str
    symbol: Callable[[str, str], str]
    dialect: Callable[[], Dialect]
    # Pages that hold every trade of a span, and maybe others. Ending says that none is left out.
    history: Callable[[Rest, str, TimeRange], AsyncIterator[Rows]]
    gaps: Gaps
    requests: Rate
    # Seconds to keep off REST after a refusal that names no wait.
    throttled: float = 5.0
    listing: MarketList | None = None
    connections: Rate = _MODEST_CONNECTIONS
    subscriptions: Rate = _MODEST_SUBSCRIPTIONS
    channels_per_connection: int = 500
