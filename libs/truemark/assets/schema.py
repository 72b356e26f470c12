"""The register file's format. A date is 00:00 UTC, and a period is [since, until)."""

from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

FORMAT = 1

Ticker = Annotated[str, Meta(pattern=r"^[A-Z0-9_]+$")]
Name = Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_]*$")]
Height = Annotated[int, Meta(ge=0)]
Positive = Annotated[int, Meta(gt=0)]


class _Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class _Period(_Table, frozen=True, kw_only=True):
    since: date | None = None
    until: date | None = None

    def __post_init__(self) -> None:
        if self.since and self.until and self.since >= self.until:
            raise ValueError("`since` must be before `until`")


class SymbolEntry(_Period, frozen=True):
    symbol: Ticker
    venue: Name | None = None
    # An alias is understood in data, but never used to subscribe.
    alias: bool = False


class TagEntry(_Period, frozen=True):
    tag: Name


class EraEntry(_Table, frozen=True):
    height: Height
    reward: Decimal

    def __post_init__(self) -> None:
        if not self.reward.is_finite() or self.reward < 0:
            raise ValueError("a reward must be zero or more")


class EmissionEntry(_Table, frozen=True):
    eras: list[EraEntry]
    block_seconds: Positive
    anchor_height: Height
    anchor_time: Annotated[datetime, Meta(tz=True)]
    # The last era's reward halves after every so many blocks, in whole satoshis.
    halving_blocks: Positive | None = None

    def __post_init__(self) -> None:
        heights = [era.height for era in self.eras]
        if heights[:1] != [0] or any(a >= b for a, b in pairwise(heights)):
            raise ValueError("eras must start at height 0 and ascend")


class AssetEntry(_Table, frozen=True):
    id: Ticker
    name: str
    created: date | None = None
    parent: Ticker | None = None
    vendors: dict[Name, str] = {}
    symbols: list[SymbolEntry] = []
    # A bare name is a tag that has always applied.
    tags: list[Name | TagEntry] = []
    emission: EmissionEntry | None = None


class RegisterFile(_Table, frozen=True):
    format: int
    asset: list[AssetEntry] = []
