"""What the clients return. Times are in UTC. The `.proto` files describe each field."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from msgspec import Struct


class GrossError(Struct, frozen=True, kw_only=True):
    """A trade or a quote that was left out for lying too far from the reference price."""

    time: datetime
    price: Decimal
    reference: Decimal
    size: Decimal | None = None
    trade_id: str = ""


class Departure(Struct, frozen=True, kw_only=True):
    """A lone venue has been far from the reference price from `since` on."""

    since: datetime
    reference: Decimal


class Contribution(Struct, frozen=True, kw_only=True):
    """One venue's part in a composite price, or why it was left out."""

    venue: str
    price: Decimal | None = None
    weight: Decimal | None = None
    left_out: str = ""
    complete: bool | None = None
    gross_errors: tuple[GrossError, ...] = ()
    gross_error_count: int = 0
    departure: Departure | None = None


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
    unpriced: tuple[Contribution, ...] = ()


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
    flags: tuple[str, ...] = ()
    fingerprint: str = ""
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
    ended: datetime | None = None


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


class Directive(Struct, frozen=True, kw_only=True):
    """An approved decision, such as a fork or an override. With no `ticker` it is for all."""

    event: str
    time: datetime
    ticker: str = ""
    asset: str = ""
    new_asset: str = ""
    ratio: Decimal | None = None
    weight: Decimal | None = None
    amount: Decimal | None = None
    venues: tuple[str, ...] = ()
    token: str = ""
    reason: str = ""
    tag: str = ""


class ProForma(Struct, frozen=True, kw_only=True):
    """A rebalance that is announced and not yet in effect."""

    ticker: str
    time: datetime
    review: datetime
    announced: datetime
    effect: datetime
    targets: tuple[Target, ...] = ()
    flags: tuple[str, ...] = ()
    revision: int = 0
    events: tuple[Directive, ...] = ()
    is_put_off: bool = False
    is_correction: bool = False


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
    revision: int = 0


class CalendarItem(Struct, frozen=True, kw_only=True):
    """One scheduled step, such as a review or a fixing, or an approved market event."""

    time: datetime
    step: str
    meaning: str
    directive: Directive | None = None


class Rulebook(Struct, frozen=True, kw_only=True):
    """One version of an index's rules, and the numbers of all its versions."""

    ticker: str
    version: int
    versions: tuple[int, ...]
    rules: dict[str, Any]


class WeightChange(Struct, frozen=True, kw_only=True):
    """A member's weight in a notice. An asset that leaves a pro-forma has only `previous`."""

    asset: str
    weight: Decimal | None = None
    units: Decimal | None = None
    previous: Decimal | None = None


class LevelChange(Struct, frozen=True, kw_only=True):
    """A level that a notice is about."""

    time: datetime
    level: Decimal | None = None
    status: str
    revision: int = 0
    previous: Decimal | None = None


class RevisedSpan(Struct, frozen=True, kw_only=True):
    """How many things of one kind a correction revised."""

    kind: str
    count: int
    first: datetime
    last: datetime


class NoticeDetails(Struct, frozen=True, kw_only=True):
    """A notice's figures. Each topic has only some of them."""

    effective: datetime | None = None
    directive: Directive | None = None
    is_retracted: bool = False
    assets: tuple[str, ...] = ()
    weights: tuple[WeightChange, ...] = ()
    revision: int = 0
    events: tuple[Directive, ...] = ()
    is_put_off: bool = False
    levels: tuple[LevelChange, ...] = ()
    flags: tuple[str, ...] = ()
    revised: tuple[RevisedSpan, ...] = ()


class Notice(Struct, frozen=True, kw_only=True):
    """An announcement to subscribers."""

    id: int
    ticker: str
    kind: str
    time: datetime
    title: str
    text: str = ""
    simulated: bool = False
    topic: str = ""
    details: NoticeDetails | None = None


class Checkpoint(Struct, frozen=True, kw_only=True):
    """A signed statement of all history up to `clock`. Keep its `digest`."""

    number: int
    clock: datetime
    document: str
    digest: str
    public_key: str
    signature: str
