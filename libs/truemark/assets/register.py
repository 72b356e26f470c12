"""A register file: its format, and how it is read and checked."""

import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from truemark.assets.symbols import SymbolListing, SymbolTable
from truemark.engine.decimals import exact
from truemark.engine.inputs import Asset, Emission, Era, Tag
from truemark.engine.instants import from_datetime, midnight
from truemark.errors import InputError

FORMAT = 1

Ticker = Annotated[str, Meta(pattern=r"^[A-Z0-9_]+$")]
Name = Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_]*$")]
Height = Annotated[int, Meta(ge=0)]
Positive = Annotated[int, Meta(gt=0)]

_SATOSHI = Decimal("0.00000001")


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
    """The file's format. A date is 00:00 UTC, and a period is [since, until)."""

    format: int
    asset: list[AssetEntry] = []


@dataclass(frozen=True)
class Register:
    """All that a register file says, in the engine's types and ready for look-ups."""

    assets: list[Asset]
    tags: list[Tag]
    symbols: SymbolTable
    vendor_ids: dict[tuple[str, str], str]


def parse_register(text: str, source: str) -> Register:
    try:
        entries = _entries(text)
        _check_ids(entries)
        _check_parents(entries)
        symbols = SymbolTable(listing for entry in entries for listing in _listings(entry))
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{source}: {error}") from error
    return Register(
        assets=[_asset(entry) for entry in entries],
        tags=[tag for entry in entries for tag in _tags(entry)],
        symbols=symbols,
        vendor_ids={
            (entry.id, vendor): key for entry in entries for vendor, key in entry.vendors.items()
        },
    )


def _entries(text: str) -> list[AssetEntry]:
    document = tomllib.loads(text, parse_float=Decimal)
    if document.get("format") != FORMAT:
        raise ValueError(f"this version of Truemark reads only `format = {FORMAT}`")
    return sorted(msgspec.convert(document, RegisterFile).asset, key=lambda entry: entry.id)


def _check_ids(entries: list[AssetEntry]) -> None:
    ids = Counter(entry.id for entry in entries)
    for entry in entries:
        if ids[entry.id] > 1:
            raise ValueError(f"{entry.id} is registered twice")
        for held in entry.symbols:
            if held.venue is None and held.symbol in ids and held.symbol != entry.id:
                raise ValueError(
                    f"{entry.id} takes {held.symbol}, another asset's id; "
                    "name the venue that uses it so"
                )


def _check_parents(entries: list[AssetEntry]) -> None:
    parents = {entry.id: entry.parent for entry in entries}
    for entry in entries:
        line = [entry.id]
        while (parent := parents[line[-1]]) is not None:
            if parent not in parents:
                raise ValueError(f"{line[-1]}'s parent {parent} is not registered")
            if parent in line:
                raise ValueError(f"{parent} is its own ancestor")
            line.append(parent)


def _instant(day: date | None) -> int | None:
    return None if day is None else midnight(day)


def _listings(entry: AssetEntry) -> Iterator[SymbolListing]:
    for held in entry.symbols:
        since, until = _instant(held.since), _instant(held.until)
        yield SymbolListing(entry.id, held.symbol, held.venue or "", since, until, held.alias)


def _tags(entry: AssetEntry) -> Iterator[Tag]:
    for tag in entry.tags:
        if isinstance(tag, str):
            yield Tag(entry.id, tag)
        else:
            yield Tag(entry.id, tag.tag, _instant(tag.since), _instant(tag.until))


def _asset(entry: AssetEntry) -> Asset:
    emission = _emission(entry.emission) if entry.emission else None
    return Asset(entry.id, entry.name, _instant(entry.created), entry.parent, emission)


@exact
def _emission(entry: EmissionEntry) -> Emission:
    eras = [Era(era.height, era.reward) for era in entry.eras]
    while entry.halving_blocks and eras[-1].reward:
        satoshis = eras[-1].reward / _SATOSHI // 2
        eras.append(Era(eras[-1].height + entry.halving_blocks, satoshis * _SATOSHI))
    anchor_time = from_datetime(entry.anchor_time)
    return Emission(eras, entry.block_seconds, entry.anchor_height, anchor_time)
