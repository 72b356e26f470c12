"""What the clients return. Times are in UTC. The `.proto` files describe each field."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from msgspec import Struct


class Contribution(Struct, frozen=True, kw_only=True):
    """One venue's part in a composite price, or why it was left out."""

    venue: str
    price: Decimal | None = None
    weight: Decimal | None = None
    left_out: str = ""
    complete: bool | None = None


class Partition(Struct, frozen=True, kw_only=True):
    """One interval of a fixing's window."""

    start: datetime
    trades: int = 0
    size: Decimal
    median: Decimal | None = None


class Holding(Struct, frozen=True, kw_only=True):
    """One asset as it entered a level."""

    asset: str
    units: Decimal
    price: Decimal
    priced: datetime
    observed: datetime
    stale: bool = False
    venues: tuple[Contribution, ...] = ()
    partitions: tuple[Partition, ...] = ()


class Conversion(Struct, frozen=True, kw_only=True):
    """The FX rate that a level used."""

    rate: Decimal
    source: str
    observed: datetime


class Link(Struct, frozen=True, kw_only=True):
    """The earlier level from which a chained level is calculated."""

    time: datetime
    level: Decimal
    value: Decimal
    base_rate: Decimal
    thawed: bool = False


class Proof(Struct, frozen=True, kw_only=True):
    """A level's signature, and its place in the chain of hashes."""

    previous_hash: str = ""
    hash: str
    public_key: str
    signature: str


class Level(Struct, frozen=True, kw_only=True):
    """One published level. The fields from `unrounded` on come only `with_workings`."""

    ticker: str
    time: datetime
    level: Decimal | None = None
    status: str
    is_close: bool = False
    sequence: int
    rulebook_version: int
    revision: int = 0
    simulated: bool = False
    note: str = ""
    unrounded: Decimal | None = None
    link: Link | None = None
    divisor: Decimal | None = None
    adjustment: Decimal | None = None
    fee: Decimal | None = None
    fx: Conversion | None = None
    holdings: tuple[Holding, ...] = ()
    proof: Proof | None = None


class Index(Struct, frozen=True, kw_only=True):
    """An index, with its latest level and close."""

    ticker: str
    name: str
    currency: str
    rulebook_version: int
    simulated: bool = False
    start: datetime
    latest: Level | None = None
    latest_close: Level | None = None
    last_sequence: int = 0


class Constituent(Struct, frozen=True, kw_only=True):
    """One member of a basket."""

    asset: str
    weight: Decimal
    units: Decimal
    price: Decimal
    target_weight: Decimal | None = None


class Composition(Struct, frozen=True, kw_only=True):
    """A basket, from the time at which it took effect."""

    ticker: str
    time: datetime
    reason: str = ""
    constituents: tuple[Constituent, ...] = ()
    turnover: Decimal
    fee: Decimal
    divisor: Decimal | None = None
    flags: tuple[str, ...] = ()
    simulated: bool = False
    revision: int = 0


class Target(Struct, frozen=True, kw_only=True):
    """One member of a coming basket."""

    asset: str
    weight: Decimal
    units: Decimal | None = None


class ProForma(Struct, frozen=True, kw_only=True):
    """A rebalance that is announced and not yet in effect."""

    ticker: str
    time: datetime
    review: datetime
    announced: datetime
    effect: datetime
    targets: tuple[Target, ...] = ()
    flags: tuple[str, ...] = ()


class Verdict(Struct, frozen=True, kw_only=True):
    """Whether a review selected one asset, and why."""

    asset: str
    selected: bool = False
    reason: str = ""
    rank: int | None = None
    market_cap: Decimal | None = None
    weight: Decimal | None = None


class Review(Struct, frozen=True, kw_only=True):
    """One review of an index, with a verdict on every asset."""

    ticker: str
    time: datetime
    verdicts: tuple[Verdict, ...] = ()
    untested: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()


class CalendarItem(Struct, frozen=True, kw_only=True):
    """One scheduled step, such as a review or a fixing."""

    time: datetime
    step: str
    meaning: str


class Rulebook(Struct, frozen=True, kw_only=True):
    """One version of an index's rules, and the numbers of all its versions."""

    ticker: str
    version: int
    versions: tuple[int, ...]
    rules: dict[str, Any]


class Notice(Struct, frozen=True, kw_only=True):
    """An announcement to subscribers."""

    id: int
    ticker: str
    kind: str
    time: datetime
    title: str
    text: str = ""
    simulated: bool = False
