"""The log's clock entry, and the stamp that ties each step's answer to one."""

from enum import StrEnum

from msgspec import Struct

from truemark.engine.instants import EARLIEST, LATEST


class Mode(StrEnum):
    """Where a log's data comes from. One log never mixes them."""

    SIMULATED = "simulated"
    REPLAY = "replay"
    LIVE = "live"


class Clock(Struct, frozen=True):
    """The log entry that says how far time has come. It is the engine's only clock.

    Without `ticks`, only closes are published for the time since the clock entry before.
    """

    time: int
    ticks: bool = False
    final: bool = False

    def __post_init__(self) -> None:
        if not EARLIEST <= self.time < LATEST:
            raise ValueError("the clock is outside the years 1970 to 2199")


class Stamp(Struct, frozen=True):
    """Ties a step's output to the clock entry that it answers."""

    log_id: str
    mode: Mode
    position: int
    # The position of the clock entry before, so that a missing frame shows.
    previous: int
    # The time of that entry.
    since: int
    clock: Clock
