"""A confirmation straight from files: closes up to the order's minute, and then that one tick."""

from collections.abc import Iterator
from itertools import takewhile

from msgspec.structs import replace

from truemark.backtesting.run import Progress
from truemark.engine import pipeline
from truemark.engine.delivery import Confirmation, Order, confirm, valuation_for
from truemark.engine.directives import Directive
from truemark.engine.inputs import AssetSet, TagSet
from truemark.engine.instants import DAY, floor_to, grid, rfc3339
from truemark.engine.log import SOURCE, Body, Clock, Origin, RulebookVersion
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook, to_json
from truemark.errors import InputError
from truemark.readers import Dataset
from truemark.replay.launch import launch_failures
from truemark.replay.scope import observed_span, scoped
from truemark.replay.script import ORIGIN, Script, numbered, paced
from truemark.rulebooks import Overrides

_OPENING = (Origin, AssetSet, TagSet, RulebookVersion, Directive)
_STEP = 30 * DAY


def confirm_from_files(
    rulebook: Rulebook,
    dataset: Dataset,
    overrides: Overrides,
    order: Order,
    progress: Progress = lambda _: None,
) -> tuple[Confirmation, list[str]]:
    """With notes on what was assumed."""
    due, fitted = valuation_for(rulebook, order), scoped(rulebook, dataset.outline, overrides)
    start, (_, last) = Plan(fitted).start, observed_span(dataset.outline)
    if due < start:
        raise InputError(f"{rulebook.ticker} starts at {rfc3339(start)}; give a later --at")
    if floor_to(due, DAY) > last:
        raise InputError(f"the data ends at {rfc3339(last)}; give an earlier --at")
    level, untested = None, set[str]()
    for frames in pipeline.run(numbered(SOURCE, _log(dataset, fitted, rulebook, due))):
        for error in launch_failures(frames.selection).values():
            raise error
        untested.update(name for review in frames.selection.reviews for name in review.untested)
        level = frames.levels.levels[-1] if frames.levels.levels else level
        progress(min(max((frames.levels.stamp.clock.time - start) / (due - start + 1), 0), 1))
    notes = [f"not tested for want of data: {name}" for name in sorted(untested)]
    return confirm(fitted, order, level), [*dataset.notes, *notes]


def _log(dataset: Dataset, fitted: Rulebook, original: Rulebook, due: int) -> Iterator[Body]:
    # An order can come after the data's last close.
    rulebook = replace(fitted, end=original.end)
    start, grace = Plan(rulebook).start, rulebook.price.grace
    for entry in takewhile(
        lambda entry: isinstance(entry.body, _OPENING), Script(dataset, [fitted]).entries(ORIGIN)
    ):
        is_rules = isinstance(entry.body, RulebookVersion)
        yield RulebookVersion(to_json(rulebook)) if is_rules else entry.body
    for body in paced(dataset, [start + grace, *grid(start, due, _STEP)], due, ticks=False):
        if not (isinstance(body, Clock) and body.time >= due):
            yield body
    yield Clock(due + grace - 1)
    yield Clock(due + grace, ticks=True, final=True)
