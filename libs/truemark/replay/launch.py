"""Refusing a run whose basket cannot start."""

from collections.abc import Mapping

from truemark.engine.instants import rfc3339
from truemark.engine.results import Action, SelectionFrame
from truemark.errors import InputError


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
