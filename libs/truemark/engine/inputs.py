"""Market and reference data as the input log holds it: in columns, many rows to an entry."""

from collections.abc import Sequence, Sized
from datetime import date, time
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from truemark.engine.decimals import are_input_numbers, is_input_number
from truemark.engine.instants import EARLIEST, LATEST, local_instant

ECB_ZONE = "Europe/Berlin"
_ECB_TIME = time(16)


class Field(StrEnum):
    """What market data can say about an asset. Prices and volumes are in USD."""

    PRICE = "price"
    VOLUME_24H = "volume_24h"
    SUPPLY = "supply"
    SUPPLY_2050 = "supply_2050"
    FREE_FLOAT = "free_float"
    # Where `supply` is not stated, the first of these four gives it.
    UTXO_SUPPLY = "utxo_supply"
    ISSUED_SUPPLY = "issued_supply"
    BLOCK_HEIGHT = "block_height"
    VENDOR_SUPPLY = "vendor_supply"
    # Coins outside the free float, in force until the next such observation.
    FLOAT_DEDUCTION = "float_deduction"


class FxSource(StrEnum):
    INTRADAY = "intraday"
    ECB = "ecb"


def ecb_applies_from(day: date) -> int:
    """16:00 in Frankfurt, on the rate's own date."""
    return local_instant(day, _ECB_TIME, ECB_ZONE)


class Trades(Struct, frozen=True):
    """Trades of one pair on one venue. A blank id is no id."""

    venue: str
    base: str
    quote: str
    times: list[int]
    prices: list[Decimal]
    sizes: list[Decimal]
    ids: list[str]

    def __post_init__(self) -> None:
        _check_columns(self.times, [self.prices, self.sizes], self.ids)


class Quotes(Struct, frozen=True):
    """Best bids and asks of one pair on one venue."""

    venue: str
    base: str
    quote: str
    times: list[int]
    bids: list[Decimal]
    asks: list[Decimal]

    def __post_init__(self) -> None:
        _check_columns(self.times, [self.bids, self.asks])


class Observations(Struct, frozen=True):
    """Values of one field of one asset."""

    asset: str
    field: Field
    times: list[int]
    values: list[Decimal]

    def __post_init__(self) -> None:
        _check_columns(self.times, [self.values])


class Rates(Struct, frozen=True):
    """Units of `quote` for one `base`, each from the time at which it applies."""

    base: str
    quote: str
    source: FxSource
    times: list[int]
    rates: list[Decimal]

    def __post_init__(self) -> None:
        _check_columns(self.times, [self.rates])
        if self.rates and min(self.rates) <= 0:
            raise ValueError(f"a {self.base}/{self.quote} rate is not positive")


class Coverage(Struct, frozen=True):
    """A feed's word that every trade of one market in [since, until) is now in the log."""

    venue: str
    base: str
    quote: str
    since: int
    until: int

    def __post_init__(self) -> None:
        if not EARLIEST <= self.since <= self.until < LATEST:
            raise ValueError("a coverage span is reversed, or outside the years 1970 to 2199")


class TradeBatch(Struct, frozen=True):
    markets: list[Trades]
    coverage: list[Coverage] = []


class QuoteBatch(Struct, frozen=True):
    markets: list[Quotes]


class MarketBatch(Struct, frozen=True):
    series: list[Observations]


class FxBatch(Struct, frozen=True):
    pairs: list[Rates]


Batch = TradeBatch | QuoteBatch | MarketBatch | FxBatch


class Tag(Struct, frozen=True):
    """A judgement on an asset, in force over [since, until). None is open-ended."""

    asset: str
    tag: str
    since: int | None = None
    until: int | None = None


class TagSet(Struct, frozen=True):
    """All tags. Each set replaces the one before."""

    tags: list[Tag]


class Era(Struct, frozen=True):
    """From `height` on, each block pays `reward`, until the next era."""

    height: int
    reward: Decimal


class Emission(Struct, frozen=True):
    """A coin's issuance by block, and one known block from which to project heights."""

    eras: list[Era]
    block_seconds: int
    anchor_height: int
    anchor_time: int

    def __post_init__(self) -> None:
        heights = [era.height for era in self.eras]
        if self.block_seconds <= 0 or heights != sorted(set(heights)):
            raise ValueError("an emission needs a positive block time, and eras in rising order")
        if not all(is_input_number(era.reward) and era.reward >= 0 for era in self.eras):
            raise ValueError("a block reward is negative, or not an ordinary decimal number")


class Asset(Struct, frozen=True):
    """What the engine needs from the asset register."""

    id: str
    name: str
    created: int | None = None
    parent: str | None = None
    emission: Emission | None = None


class AssetSet(Struct, frozen=True):
    """All registered assets. Each set replaces the one before."""

    assets: list[Asset]


def _check_columns(times: list[int], numbers: Sequence[list[Decimal]], *others: Sized) -> None:
    if any(len(column) != len(times) for column in (*numbers, *others)):
        raise ValueError("a batch's columns differ in length")
    if not times:
        return
    if not EARLIEST <= min(times) <= max(times) < LATEST:
        raise ValueError("a time is outside the years 1970 to 2199")
    if not all(map(are_input_numbers, numbers)):
        raise ValueError("a number is not finite, or has over 30 digits on one side of the point")
