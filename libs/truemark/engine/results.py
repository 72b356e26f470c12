"""What the three steps produce. Each answers a clock entry with exactly one frame."""

from decimal import Decimal
from enum import StrEnum
from operator import attrgetter

from msgspec import Struct

from truemark.engine.clock import Stamp
from truemark.engine.directives import Directive
from truemark.engine.inputs import FxSource

# Stands where a venue would, in the workings of a vendor's price that jumped.
VENDOR = "vendor"


class GrossError(Struct, frozen=True):
    """A trade or a quote that was left out for lying too far from the `reference` price."""

    time: int
    price: Decimal
    reference: Decimal
    # A quote has neither.
    size: Decimal | None = None
    trade_id: str = ""


class Departure(Struct, frozen=True):
    """A lone venue has been far from the `reference` price from `since` on."""

    since: int
    reference: Decimal


class Contribution(Struct, frozen=True):
    """One venue's part in a price."""

    venue: str
    price: Decimal | None = None
    weight: Decimal | None = None
    left_out: str = ""
    # Whether its feed vouched for the whole window. Unknown for files.
    complete: bool | None = None
    # The first of them, and how many there were in all.
    gross_errors: list[GrossError] = []
    gross_error_count: int = 0
    departure: Departure | None = None

    @property
    def is_guarded(self) -> bool:
        return bool(self.gross_error_count or self.departure)


class Partition(Struct, frozen=True):
    """One slice of a fixing's window, with the median of its trades if it had any."""

    start: int
    trades: int
    size: Decimal
    median: Decimal | None


class Point(Struct, frozen=True, gc=False):
    """A price, which stands until the next. `observed` is the time of its newest input."""

    asset: str
    time: int
    price: Decimal
    observed: int
    venues: list[Contribution] = []
    partitions: list[Partition] = []
    # The venues of the last window since then that gross errors left without a price.
    unpriced: list[Contribution] = []

    @property
    def is_guarded(self) -> bool:
        """Whether the rule on gross errors has had a hand in the price."""
        return bool(self.unpriced) or any(venue.is_guarded for venue in self.venues)


class Unpriced(Struct, frozen=True):
    """A window that gave no price once its gross errors were left out."""

    asset: str
    time: int
    venues: list[Contribution]


class Track(Struct, frozen=True):
    """One asset's points from a vendor, in columns: they are many, and have no workings."""

    asset: str
    times: list[int]
    prices: list[Decimal]
    # Empty where each price was observed at its time.
    observed: list[int]
    # The prices that moved by over the series' factor. They are used all the same.
    jumps: list[GrossError] = []

    def __post_init__(self) -> None:
        if not 0 < len(self.times) == len(self.prices) == len(self.observed or self.times):
            raise ValueError("a track is empty, or its columns differ in length")

    def point(self, row: int) -> Point:
        observed = self.observed or self.times
        time = self.times[row]
        venues = [
            Contribution(VENDOR, jump.price, gross_errors=[jump], gross_error_count=1)
            for jump in self.jumps
            if jump.time == time
        ]
        return Point(self.asset, time, self.prices[row], observed[row], venues)


class SeriesPoints(Struct, frozen=True):
    """In order of time, and complete up to `watermark`. A vendor's series has only tracks."""

    series: str
    watermark: int
    points: list[Point]
    tracks: list[Track] = []
    unpriced: list[Unpriced] = []

    def screened(self) -> list[Point | Unpriced]:
        """All that has workings in which a gross error could stand, in order of time."""
        jumps = (
            track.point(track.times.index(jump.time))
            for track in self.tracks
            for jump in track.jumps
        )
        return sorted([*self.points, *self.unpriced, *jumps], key=attrgetter("time"))

    def each_point(self) -> list[Point]:
        """By time, and then by asset."""
        tracked = (track.point(row) for track in self.tracks for row in range(len(track.times)))
        return sorted([*self.points, *tracked], key=attrgetter("time", "asset"))


class Turnover(Struct, frozen=True):
    """More coins traded on one market, in the UTC day that ends at `midnight`."""

    asset: str
    venue: str
    midnight: int
    coins: Decimal


class FirstTrade(Struct, frozen=True):
    """A market's first trade of a UTC day."""

    asset: str
    venue: str
    quote: str
    time: int


class Omission(StrEnum):
    """Why a trade or a quote was not used."""

    NOT_POSITIVE = "not_positive"
    REPEATED = "repeated"
    CONFLICTING = "conflicting"
    LATE = "late"


class Tally(Struct, frozen=True):
    """Trades or quotes of one venue that were not used."""

    venue: str
    omission: Omission
    count: int


class Activity(Struct, frozen=True):
    """What one market has traded within one minute. Its time and price are its newest trade's."""

    asset: str
    venue: str
    quote: str
    time: int
    price: Decimal
    value: Decimal


class PriceFrame(Struct, frozen=True):
    """Pricing's answer to one clock entry."""

    stamp: Stamp
    series: list[SeriesPoints]
    turnover: list[Turnover]
    first_trades: list[FirstTrade]
    tallies: list[Tally]
    # Since the frame before. With it, oversight need not read every trade.
    activity: list[Activity] = []


class Verdict(Struct, frozen=True):
    """Why an asset is in or out. Only eligible assets have a rank."""

    asset: str
    selected: bool
    reason: str
    rank: int | None = None
    market_cap: Decimal | None = None
    weight: Decimal | None = None


class Review(Struct, frozen=True):
    """The choice of a basket's members. `untested` names the criteria that had no data."""

    ticker: str
    time: int
    verdicts: list[Verdict]
    untested: list[str]
    flags: list[str]
    # 0 as first published; each correction adds 1.
    revision: int = 0


class Action(StrEnum):
    """What selection tells calculation to do."""

    WAIT = "wait"
    LAUNCH = "launch"
    TAKE_OVER = "take_over"
    REBALANCE = "rebalance"
    REWEIGHT = "reweight"
    SPLIT = "split"
    JOIN = "join"
    BRANCH = "branch"
    REINVEST = "reinvest"
    SWAP = "swap"
    REMOVE = "remove"
    ADD = "add"


class Target(Struct, frozen=True):
    """A member's weight, and its units where the weighting fixes them at the review."""

    asset: str
    weight: Decimal
    units: Decimal | None = None


class Instruction(Struct, frozen=True):
    """One change that selection has decided, for calculation to carry out at `time`."""

    ticker: str
    time: int
    action: Action
    reason: str = ""
    targets: list[Target] = []
    flags: list[str] = []
    asset: str = ""
    new_asset: str = ""
    # New coins for each old one, or an addition's weight.
    ratio: Decimal | None = None


class Notice(Struct, frozen=True):
    """Something that a rule could not do, and that a person should know of."""

    ticker: str
    time: int
    text: str
    kind: str = "notice"


class ProForma(Struct, frozen=True):
    """The basket that a pending rebalance will bring, as it stood at `time`."""

    ticker: str
    time: int
    review: int
    # Nobody outside may see it before this.
    announced: int
    effect: int
    targets: list[Target]
    flags: list[str]
    # 0 as first announced; each change to the same review's basket adds 1.
    revision: int = 0
    # The approved market events between the review and the effect, which the targets allow for.
    events: list[Directive] = []
    # The effect has passed, and the rebalance waits for the end of a freeze or a suspension.
    is_put_off: bool = False
    # A correction made it. It replaces the review's earlier ones, and has the `time` of the last.
    is_correction: bool = False


class SelectionFrame(Struct, frozen=True):
    """Selection's answer to one clock entry."""

    stamp: Stamp
    reviews: list[Review]
    instructions: list[Instruction]
    notices: list[Notice]
    pro_formas: list[ProForma] = []


class Status(StrEnum):
    OK = "ok"
    STALE = "stale"
    CARRIED = "carried"
    FROZEN = "frozen"
    RESTATED = "restated"
    UNAVAILABLE = "unavailable"


class LevelFlag(StrEnum):
    """What a level's user should know besides its status."""

    # Oversight has set a member's price or supply.
    OVERRIDDEN = "overridden"
    # A guard left out or doubted an input, or held the level.
    GUARDED = "guarded"
    # The basket has fewer members than the rulebook's count.
    SHORT_BASKET = "short_basket"


class Conversion(Struct, frozen=True):
    """The FX rate that a level used."""

    rate: Decimal
    source: FxSource
    observed: int


class Holding(Struct, frozen=True, gc=False):
    """A member as it was valued. Only closes and guarded prices keep their workings."""

    asset: str
    units: Decimal
    price: Decimal
    # The instant of the price, and the instant from which its age counts.
    priced: int
    observed: int
    stale: bool = False
    venues: list[Contribution] = []
    partitions: list[Partition] = []
    unpriced: list[Contribution] = []

    @property
    def is_guarded(self) -> bool:
        return any(venue.is_guarded for venue in (*self.venues, *self.unpriced))


class Link(Struct, frozen=True):
    """Where a chained level came from: its level in USD at `time`, and the basket's value then."""

    time: int
    level: Decimal
    value: Decimal
    base_rate: Decimal
    # The first value after a freeze bears no fee.
    thawed: bool = False


class Level(Struct, frozen=True):
    """An index's value at one tick or close, with its workings. It is None if unavailable."""

    ticker: str
    time: int
    level: Decimal | None
    status: Status
    is_close: bool
    sequence: int
    rulebook_version: int
    note: str = ""
    unrounded: Decimal | None = None
    link: Link | None = None
    divisor: Decimal | None = None
    adjustment: Decimal | None = None
    # Index points that the running fee has taken since the close before. Set at closes.
    fee: Decimal | None = None
    fx: Conversion | None = None
    holdings: list[Holding] = []
    # 0 as first published; each correction adds 1.
    revision: int = 0
    flags: list[LevelFlag] = []


class Constituent(Struct, frozen=True):
    """One member of a composition."""

    asset: str
    weight: Decimal
    units: Decimal
    price: Decimal
    target_weight: Decimal | None = None


class Composition(Struct, frozen=True):
    """The basket from `time` on. `turnover` is one-way; `fee` is in index points."""

    ticker: str
    time: int
    reason: str
    constituents: list[Constituent]
    turnover: Decimal
    fee: Decimal
    divisor: Decimal | None
    flags: list[str]
    revision: int = 0


class IndexDirective(Struct, frozen=True):
    """A directive that was logged, or retracted by a correction, as it bears on one index."""

    ticker: str
    directive: Directive
    # The valuation at which it acts.
    acts: int
    is_retracted: bool = False


class LevelFrame(Struct, frozen=True):
    """Calculation's answer to one clock entry, and all that publication records of it."""

    stamp: Stamp
    # Rulebooks, as JSON, that were adopted since the frame before.
    rulebooks: list[str]
    levels: list[Level]
    compositions: list[Composition]
    notices: list[Notice]
    reviews: list[Review] = []
    pro_formas: list[ProForma] = []
    # Public keys, in hex, that were put in the log since the frame before. The last one signs.
    signing_keys: list[str] = []
    # Since the frame before.
    directives: list[IndexDirective] = []
