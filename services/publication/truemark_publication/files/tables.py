"""The columns and rows of each daily file."""

from collections.abc import Sequence
from decimal import Decimal

from truemark.engine.decimals import PRICE_PLACES, exact, rounded, total, trimmed
from truemark.engine.instants import rfc3339
from truemark.engine.results import Composition, Level, ProForma, Status
from truemark_publication.files.editions import Cell, FileTable

_MEMBER = ["time", "ticker", "asset", "weight", "units", "price"]


def level_table(level: Level, currency: str) -> FileTable:
    cells: dict[str, Cell] = {
        "time": rfc3339(level.time),
        "ticker": level.ticker,
        "level": level.level,
        "status": level.status.value,
        "currency": currency,
        "divisor": level.divisor,
        "fx_rate": level.fx.rate if level.fx else None,
        "adjustment": level.adjustment,
        "fee": level.fee,
        "revision": str(level.revision),
        "sequence": str(level.sequence),
        "rulebook_version": str(level.rulebook_version),
        "note": level.note,
    }
    return FileTable(list(cells), [list(cells.values())])


def closing_table(level: Level) -> FileTable:
    stale = {each.asset for each in level.holdings if each.stale}
    rows = [[*row, "stale" if row[2] in stale else "ok"] for row in _held(level)]
    return FileTable([*_MEMBER, "price_status"], rows)


def opening_table(level: Level, basket: Composition | None) -> FileTable:
    """`basket` is the last one set by the close. A frozen level's holdings may be older than it."""
    is_valued = bool(level.holdings) and level.status is not Status.FROZEN
    rows: list[list[Cell]]
    if basket is None or (is_valued and basket.time < level.time):
        rows = [[*row, level.divisor] for row in _held(level)]
    else:
        stamp = rfc3339(basket.time), basket.ticker
        rows = [
            [*stamp, each.asset, each.weight, each.units, each.price, basket.divisor]
            for each in basket.constituents
        ]
    return FileTable([*_MEMBER, "divisor"], rows)


def events_table(changes: Sequence[Composition]) -> FileTable:
    return FileTable(
        ["time", "ticker", "event", "members", "turnover", "fee", "divisor", "flags"],
        [
            [
                rfc3339(each.time),
                each.ticker,
                each.reason,
                " ".join(member.asset for member in each.constituents),
                each.turnover,
                each.fee,
                each.divisor,
                "; ".join(each.flags),
            ]
            for each in changes
        ],
    )


def pro_forma_table(coming: ProForma) -> FileTable:
    stamp = rfc3339(coming.time), coming.ticker
    dates = [rfc3339(each) for each in (coming.review, coming.announced, coming.effect)]
    return FileTable(
        ["time", "ticker", "asset", "weight", "units", "review", "announced", "effect", "flags"],
        [
            [*stamp, each.asset, each.weight, each.units, *dates, "; ".join(coming.flags)]
            for each in coming.targets
        ],
    )


@exact
def _held(level: Level) -> list[list[Cell]]:
    value = total(each.units * each.price for each in level.holdings)
    stamp = rfc3339(level.time), level.ticker
    return [
        [*stamp, each.asset, _weight(each.units * each.price, value), each.units, each.price]
        for each in sorted(level.holdings, key=lambda each: (-each.units * each.price, each.asset))
    ]


def _weight(part: Decimal, whole: Decimal) -> Decimal:
    return trimmed(rounded(part / whole, PRICE_PLACES))
