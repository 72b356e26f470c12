"""Fitting a rulebook to a dataset: its first and last close, and whether the data suffices."""

from collections.abc import Mapping
from dataclasses import replace

from truemark.engine.directives import Event
from truemark.engine.inputs import Field
from truemark.engine.instants import local_date, rfc3339
from truemark.engine.plan import Plan
from truemark.engine.price_methods import PriceMethod
from truemark.engine.results import Action, SelectionFrame
from truemark.engine.rulebook import Rulebook
from truemark.engine.schedule import schedule_for
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.rulebooks import Overrides, amended


def scoped(rulebook: Rulebook, dataset: Dataset, overrides: Overrides) -> Rulebook:
    """The rulebook with the options applied, and with its first and last close set."""
    first, last = dataset.span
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
    check_priced(fitted.ticker, fitted.price, dataset, fitted)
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
    name: str, method: PriceMethod, dataset: Dataset, rulebook: Rulebook | None = None
) -> None:
    """Raise an InputError if the data could not give a single price."""
    asset = rulebook.fixed_asset if rulebook else None
    priced = dataset.observations().filter(field=Field.PRICE.value)["asset"]
    has_vendor = asset in priced if asset else not priced.is_empty()
    if not method.has_venues:
        if not has_vendor:
            of = f" for {asset}" if asset else ""
            raise InputError(f"{name}: vendor prices need market data with a price{of}; add some")
        return
    kind = method.feed
    markets = getattr(dataset, kind).filter(quote=method.quote)["venue", "base"].unique()
    venues = sorted({venue for venue, base in markets.iter_rows() if asset in (None, base)})
    wanted = f"{asset}/{method.quote} {kind}" if asset else f"{kind} against {method.quote}"
    if not venues:
        advice = "add some, or use --prices vendor" if has_vendor and rulebook else "add some"
        raise InputError(f"{name}: {method.name} needs {wanted}, and the data has none; {advice}")
    if method.listed_venues is None or any(
        each.event is Event.VENUES for each in dataset.directives
    ):
        return
    listed = [entry.venue for entry in method.listed_venues]
    if not set(listed) & set(venues):
        raise InputError(
            f"{name}: its venues are {', '.join(listed)}, but the data's {wanted} are from "
            f"{', '.join(venues)}; choose with --venues a,b or --venues all"
        )


def launch_failures(frame: SelectionFrame) -> Mapping[str, InputError]:
    """By ticker, for each index whose attempt to start in this frame failed."""
    return {
        each.ticker: InputError(
            f"{each.ticker} cannot start at {rfc3339(each.time)}: {each.reason}. "
            "Add the missing data, or choose another --start"
        )
        for each in reversed(frame.instructions)
        if each.action is Action.WAIT
    }
