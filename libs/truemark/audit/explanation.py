"""How a level arose, as plain sections and rows for a terminal or a page to show."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

from msgspec import Struct

from truemark.audit.evidence import TrailingVolume
from truemark.engine.calculation.formulas import DAYS_A_YEAR
from truemark.engine.decimals import exact, percent, plain, rounded, total, trimmed
from truemark.engine.inputs import FxSource
from truemark.engine.instants import rfc3339
from truemark.engine.price_methods.base import Method
from truemark.engine.results import Contribution, Holding, Level, Link, Omission, Status
from truemark.engine.rulebook import Rulebook
from truemark.engine.rulebook.levels import Chained, Divisor, Fixing, Units
from truemark.v1 import levels_pb2
from truemark.wire.mapping import from_message

_DIGITS = 12
_OMISSIONS = {
    Omission.NOT_POSITIVE: "a price or a size is not positive",
    Omission.REPEATED: "a repeat of an earlier trade",
    Omission.CONFLICTING: "an earlier trade has the same id, and stands",
    Omission.LATE: "it came after its own window had closed",
}

Row = tuple[str, ...]


class ExplanationColumn(Struct, frozen=True):
    name: str
    is_number: bool = False


class ExplanationSection(Struct, frozen=True):
    """A sentence and a table, either of which may be empty. No columns means name-value rows."""

    title: str
    text: str = ""
    columns: list[ExplanationColumn] = []
    rows: list[Row] = []


class Explanation(Struct, frozen=True):
    """Every string is plain text, which a page must escape."""

    title: str
    sections: list[ExplanationSection]


@exact
def explain(rulebook: Rulebook, level: levels_pb2.Level) -> Explanation:
    """From the workings alone. Those of a tick name no venues, and embargoed ones are blank."""
    found = from_message(level, Level)
    sections = [_summary(rulebook, found, simulated=level.simulated)]
    if found.holdings:
        sections.append(_arithmetic(rulebook, found))
        if not rulebook.is_fixing:
            sections.append(_members(rulebook, found))
        sections += _prices(rulebook, found)
        sections += _gross_errors(rulebook, found)
    elif found.level is not None:
        sections.append(ExplanationSection("Workings", "The workings are not disclosed yet."))
    if level.proof.hash:
        sections.append(_signature(level.proof))
    return Explanation(f"{rulebook.ticker} at {rfc3339(found.time)}", sections)


def omitted_rows(counts: Mapping[tuple[str, Omission], int]) -> ExplanationSection:
    """For a level that was recomputed from its evidence."""
    rows: list[Row] = [
        (venue, _OMISSIONS[why], str(count)) for (venue, why), count in sorted(counts.items())
    ]
    columns = [*_texts("Venue", "Why"), *_numbers("Rows")]
    return ExplanationSection("Trades and quotes left out", "", columns, rows)


def stated_volumes(volumes: Iterable[TrailingVolume]) -> ExplanationSection:
    """For a level whose evidence states them, in place of the trades behind them."""
    rows: list[Row] = [
        (each.asset, each.venue, rfc3339(each.since), _figure(each.volume)) for each in volumes
    ]
    text = "The evidence states these, and has only the trades that set the prices."
    columns = [*_texts("Asset", "Venue", "Since"), *_numbers("Coins traded")]
    return ExplanationSection("Trailing volumes", text, columns, rows)


def _summary(rulebook: Rulebook, level: Level, *, simulated: bool) -> ExplanationSection:
    value = "none" if level.level is None else f"{plain(level.level)} {rulebook.currency}"
    rows: list[Row] = [
        ("Index", rulebook.name),
        ("Close" if level.is_close else "Tick", value),
        ("Status", f"{level.status}, {level.note}" if level.note else level.status.value),
        ("Rulebook version", str(level.rulebook_version)),
        ("Sequence", str(level.sequence)),
    ]
    if level.flags:
        rows.append(("Flags", ", ".join(level.flags)))
    if level.revision:
        rows.append(("Revision", str(level.revision)))
    text = "The inputs were simulated: this is no market's value." if simulated else ""
    return ExplanationSection("Level", text, rows=rows)


def _arithmetic(rulebook: Rulebook, level: Level) -> ExplanationSection:
    rule, quote = rulebook.level, rulebook.price.quote
    name = f"Price of {rule.asset}" if isinstance(rule, Fixing) else "Value of the members"
    rows: list[Row] = [(name, f"{_figure(_value(level))} {quote}")]
    if (fx := level.fx) is not None:
        source = "the ECB's rate" if fx.source is FxSource.ECB else "an intraday rate"
        rate = f"{_figure(fx.rate)} {rulebook.currency} per {quote}"
        rows.append(("FX", f"{rate}: {source} of {rfc3339(fx.observed)}"))
    times_fx = " × FX" if level.fx else ""
    match rule:
        case Fixing():
            text = f"Level = price{times_fx}."
        case Divisor():
            text = f"Level = Σ units × price{times_fx} ÷ divisor."
            rows += _divisor_rows(rule, level)
        case Units():
            text = f"Level = Σ units × price{times_fx} − adjustment."
            rows.append(("Adjustment", _figure(level.adjustment) or "0"))
        case Chained():
            text = "Level = earlier level × (value ÷ earlier value − one tick's fee)"
            text += " × FX ÷ FX at the start." if level.fx else "."
            rows += _link_rows(rule, level.link, converts=level.fx is not None)
    if level.fee:
        rows.append(("Fee since the last close", f"{_figure(level.fee)} points"))
    rows.append(("Before rounding", _figure(level.unrounded)))
    published = "" if level.level is None else plain(level.level)
    rows.append((f"Rounded to {rule.places} places", published))
    if level.status in (Status.FROZEN, Status.CARRIED):
        text += " These are the workings of the earlier value, which this one repeats."
    return ExplanationSection("Calculation", text, rows=rows)


def _divisor_rows(rule: Divisor, level: Level) -> Iterator[Row]:
    yield "Divisor", _figure(level.divisor)
    if rule.yearly_fee:
        daily = f"{plain(rule.yearly_fee)}/{DAYS_A_YEAR}"
        step = f"× (1 + {daily})" if rule.fee_step == "multiply" else f"÷ (1 − {daily})"
        yield "Fee", f"{percent(rule.yearly_fee)} a year: at each close, divisor {step}"


def _link_rows(rule: Chained, link: Link | None, *, converts: bool) -> Iterator[Row]:
    if link is None:
        return
    yield "Earlier level", f"{_figure(link.level)} at {rfc3339(link.time)}"
    yield "Earlier value", _figure(link.value)
    if converts:
        yield "FX at the start", _figure(link.base_rate)
    running = f"{percent(rule.yearly_fee)} a year, taken at each tick since the earlier level"
    yield "Fee", "none, as this is the first value after a freeze" if link.thawed else running


def _members(rulebook: Rulebook, level: Level) -> ExplanationSection:
    whole = _value(level)
    rows: list[Row] = [
        (
            each.asset,
            _figure(each.units),
            _figure(each.price),
            f"{plain(rounded(100 * each.units * each.price / whole, 2))}%",
            rfc3339(each.observed) + (" (stale)" if each.stale else ""),
        )
        for each in _largest_first(level)
    ]
    numbers = _numbers("Units", f"Price, {rulebook.price.quote}", "Weight")
    columns = [*_texts("Asset"), *numbers, *_texts("Price as of")]
    text = f"Prices are by the method {rulebook.price.name}."
    return ExplanationSection("Members", text, columns, rows)


def _prices(rulebook: Rulebook, level: Level) -> Iterator[ExplanationSection]:
    method, holdings = rulebook.price, _largest_first(level)
    if not method.has_venues:
        return
    holdings = [each for each in holdings if each.venues]
    if not holdings:
        text = "Only a close is recorded with each venue's price. A tick's are in its evidence."
        yield ExplanationSection("Venues", text)
        return
    weighs = any(part.weight is not None for each in holdings for part in each.venues)
    rows: list[Row] = [
        (each.asset, part.venue, _figure(part.price), *([_figure(part.weight)] if weighs else []))
        for each in holdings
        for part in each.venues
        if not part.left_out
    ]
    numbers = _numbers(f"Price, {method.quote}", *(["Weight, coins"] if weighs else []))
    yield ExplanationSection(
        "Venues", type(method).__doc__ or "", [*_texts("Asset", "Venue"), *numbers], rows
    )
    yield from (_partitions(each) for each in holdings if each.partitions)
    yield _left_out(method, holdings)
    gaps = sorted({p.venue for each in holdings for p in each.venues if p.complete is False})
    if gaps:
        text = f"These feeds did not vouch for the whole window: {', '.join(gaps)}."
        yield ExplanationSection("Incomplete feeds", text)


def _gross_errors(rulebook: Rulebook, level: Level) -> Iterator[ExplanationSection]:
    parts = [(h.asset, part) for h in _largest_first(level) for part in (*h.venues, *h.unpriced)]
    rows: list[Row] = [
        (asset, part.venue, rfc3339(each.time), *map(_figure, (each.price, each.reference)))
        for asset, part in parts
        for each in part.gross_errors
    ]
    said = []
    if rows:
        factor = _figure(rulebook.guards.gross_error_factor or None)
        outcome = "were left out" if rulebook.price.has_venues else "are used all the same"
        said.append(f"These lie over a factor of {factor} from the reference, and {outcome}.")
    if unlisted := sum(part.gross_error_count for _, part in parts) - len(rows):
        said.append(f"So were {unlisted:,} more.")
    said += (
        f"{part.venue} has been alone, far from {asset}'s reference of "
        f"{_figure(part.departure.reference)}, since {rfc3339(part.departure.since)}. "
        "It is followed after five minutes."
        for asset, part in parts
        if part.departure
    )
    if said:
        columns = [*_texts("Asset", "Venue", "Time"), *_numbers("Price", "Reference")]
        yield ExplanationSection("Gross errors", " ".join(said), columns if rows else [], rows)


def _partitions(holding: Holding) -> ExplanationSection:
    rows: list[Row] = [
        (rfc3339(each.start), str(each.trades), _figure(each.size), _figure(each.median) or "none")
        for each in holding.partitions
    ]
    columns = [ExplanationColumn("From"), *_numbers("Trades", "Size", "Median")]
    text = "The price is the mean of the medians. An empty partition is left out."
    return ExplanationSection(f"Partitions of {holding.asset}", text, columns, rows)


def _left_out(method: Method, holdings: list[Holding]) -> ExplanationSection:
    rows: list[Row] = [
        (each.asset, part.venue, _figure(part.price), part.left_out)
        for each in holdings
        for part in (*each.venues, *_silent(method, each))
        if part.left_out
    ]
    if not rows:
        return ExplanationSection("Left out", "No venue was left out.")
    columns = [*_texts("Asset", "Venue"), *_numbers("Price"), *_texts("Why")]
    return ExplanationSection("Left out", "", columns, rows)


def _silent(method: Method, holding: Holding) -> list[Contribution]:
    """The rulebook's venues that the workings do not name. A directive may have removed them."""
    missing = (method.roster(holding.priced) or frozenset()) - {p.venue for p in holding.venues}
    if not missing:
        return []
    return [Contribution(", ".join(sorted(missing)), left_out=f"no {method.feed} that count")]


def _signature(proof: levels_pb2.Proof) -> ExplanationSection:
    rows: list[Row] = [
        ("Hash", proof.hash),
        ("Previous hash", proof.previous_hash),
        ("Public key", proof.public_key),
        ("Signature", proof.signature),
    ]
    return ExplanationSection("Signature", rows=rows)


def _value(level: Level) -> Decimal:
    return total(each.units * each.price for each in level.holdings)


def _largest_first(level: Level) -> list[Holding]:
    return sorted(level.holdings, key=lambda each: (-each.units * each.price, each.asset))


def _figure(value: Decimal | None) -> str:
    """A long number is rounded for the eye, and says so with an ellipsis."""
    if value is None:
        return ""
    short = rounded(value, max(_DIGITS - 1 - value.adjusted(), 2))
    return plain(trimmed(value)) if short == value else f"{plain(short)}…"


def _numbers(*names: str) -> list[ExplanationColumn]:
    return [ExplanationColumn(name, is_number=True) for name in names]


def _texts(*names: str) -> list[ExplanationColumn]:
    return list(map(ExplanationColumn, names))
