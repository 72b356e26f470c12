"""Fitting a rulebook to a dataset: the first and last close, and whether the data covers them."""

from dataclasses import replace

from truemark.engine.directives import Event
from truemark.engine.instants import local_date, rfc3339
from truemark.engine.plan import Plan
from truemark.engine.price_methods import PriceMethod
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for
from truemark.errors import InputError
from truemark.readers.dataset import FileKind, Outline
from truemark.rulebooks import Overrides, amended


def observed_span(data: Outline) -> tuple[int, int]:
    if data.span is None:
        raise InputError("the data holds no trades, quotes or market data")
    return data.span


def scoped(rulebook: Rulebook, data: Outline, overrides: Overrides) -> Rulebook:
    """The rulebook with the options applied, and with its first and last close set."""
    first, last = observed_span(data)
    times = schedule_for(rulebook.schedule, rulebook.rebalance)
    covered = f"the data runs from {rfc3339(first)} to {rfc3339(last)}"
    # A date is covered if the data touches it, on the index's clock or in UTC.
    first_day = min(times.date_of(first), local_date(first))
    last_day = max(times.date_of(last), local_date(last))
    start = overrides.start
    if start is None and not (rulebook.level.base_date or rulebook.launch):
        start = times.date_of(times.next_close(times.close_on(times.date_of(first))))
    last_close = times.date_of(times.last_close(last))
    end = overrides.end or min(rulebook.end or last_close, last_close)
    fitted = amended(rulebook, replace(overrides, start=start, end=end))
    check_priced(fitted.ticker, fitted.price, data, fitted)
    plan = Plan(fitted)
    begins = times.date_of(plan.start)
    if not first_day <= begins <= last_day:
        origin = "--start" if overrides.start else "its base date"
        raise InputError(
            f"{rulebook.ticker}: {origin} is {begins}, but {covered}; give a --start within that"
        )
    if end > last_day:
        raise InputError(f"{rulebook.ticker}: --end is {end}, but {covered}; give an earlier one")
    if end < begins:
        advice = "" if overrides.end else f": {covered}. To carry its prices on, add --end {begins}"
        raise InputError(
            f"{rulebook.ticker}: the last close, {end}, is before the first, {begins}{advice}"
        )
    if plan.end < plan.start:
        raise InputError(
            f"{rulebook.ticker}: it launches at {rfc3339(plan.start)}, after the last close, {end}"
        )
    return fitted


def check_priced(
    name: str, method: PriceMethod, data: Outline, rulebook: Rulebook | None = None
) -> None:
    """Refuse a run that could not give a single price."""
    asset = rulebook.fixed_asset if rulebook else None
    has_vendor = asset in data.priced if asset else bool(data.priced)
    if not method.has_venues:
        if not has_vendor:
            of = f" for {asset}" if asset else ""
            raise InputError(f"{name}: vendor prices need market data with a price{of}; add some")
        return
    kind = FileKind(method.feed)
    markets = (each for each in data.markets[kind] if each[2] == method.quote)
    venues = sorted({venue for venue, base, _ in markets if asset in (None, base)})
    wanted = f"{asset}/{method.quote} {kind}" if asset else f"{kind} against {method.quote}"
    if not venues:
        advice = "add some, or use --prices vendor" if has_vendor and rulebook else "add some"
        raise InputError(f"{name}: {method.name} needs {wanted}, and the data has none; {advice}")
    if method.listed_venues is None or any(each.event is Event.VENUES for each in data.directives):
        return
    listed = [entry.venue for entry in method.listed_venues]
    if not set(listed) & set(venues):
        raise InputError(
            f"{name}: its venues are {', '.join(listed)}, but the data's {wanted} are from "
            f"{', '.join(venues)}; choose with --venues a,b or --venues all"
        )
