"""Trying a replay's baskets before anything is logged."""

from collections.abc import Sequence

from msgspec.structs import replace

from truemark.engine import pipeline
from truemark.engine.plan import Plan
from truemark.engine.rulebook import Rulebook
from truemark.errors import InputError
from truemark.readers.dataset import Dataset
from truemark.replay.log import ORIGIN, ReplayLog
from truemark.replay.scope import launch_failures


def cannot_launch(dataset: Dataset, rulebooks: Sequence[Rulebook]) -> dict[str, InputError]:
    """Run the baskets as far as their first close."""
    plans = [Plan(rulebook) for rulebook in rulebooks if not rulebook.is_fixing]
    trials = [
        replace(plan.rulebook, end=plan.schedule.date_of(plan.schedule.next_close(plan.start)))
        for plan in plans
    ]
    failures: dict[str, InputError] = {}
    for frames in pipeline.run(ReplayLog(dataset, trials).entries(ORIGIN)) if trials else ():
        failures = {**launch_failures(frames.selection), **failures}
    return failures
