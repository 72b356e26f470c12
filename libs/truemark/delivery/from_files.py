"""A confirmation straight from files: closes up to the order's minute, and then that one tick."""

from collections.abc import Iterator

from msgspec.structs import replace

from truemark.backtesting.run import Progress, run_log
from truemark.engine.clock import Clock
from truemark.engine.delivery import Confirmation, Order, confirm, valuation_for
from truemark.engine.instants import DAY, floor_to, grid, rfc3339
from truemark.engine.log import SOURCE, Body, numbered
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.replay.log import ORIGIN, ReplayLog, paced
from truemark.replay.scope import scoped
from truemark.rulebooks import Overrides

_STEP = 30 * DAY


def confirm_from_files(
    rulebook: Rulebook,
    dataset: Dataset,
    overrides: Overrides,
    order: Order,
    progress: Progress | None = None,
) -> tuple[Confirmation, list[str]]:
    """The confirmation, and notes on what was assumed."""
    due, fitted = valuation_for(rulebook, order), scoped(rulebook, dataset, overrides)
    start, (_, last) = Plan(fitted).start, dataset.span
    if due < start:
        raise InputError(f"{rulebook.ticker} starts at {rfc3339(start)}; give a later --at")
    if floor_to(due, DAY) > last:
        raise InputError(f"the data ends at {rfc3339(last)}; give an earlier --at")
    # An order can come after the data's last close.
    log = _log(dataset, replace(fitted, end=rulebook.end), due)
    run = run_log(fitted, dataset, numbered(SOURCE, log), due, progress)
    notes = [f"not tested for want of data: {name}" for name in sorted(run.untested())]
    return confirm(fitted, order, run.last_level), [*dataset.notes, *notes]


def _log(dataset: Dataset, rulebook: Rulebook, due: int) -> Iterator[Body]:
    start, grace = Plan(rulebook).start, rulebook.price.grace
    yield from ReplayLog(dataset, [rulebook]).opening(ORIGIN)
    for body in paced(dataset, [start + grace, *grid(start, due, _STEP)], due, ticks=False):
        if not (isinstance(body, Clock) and body.time >= due):
            yield body
    yield Clock(due + grace - 1)
    yield Clock(due + grace, ticks=True, final=True)
