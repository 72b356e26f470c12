"""The log's clock entry, and the stamp that ties each step's answer to one."""

from enum import StrEnum

from msgspec import Struct

from truemark.engine.instants import EARLIEST, LATEST

# A corrected rule of the engine must not change what was published before it. So each clock entry
# names the version of the engine that answers it, and the engine keeps the rules of each version.
#
# 0: the first release.
# 1: a rebalance follows the rulebook that reviewed it, and each change to it gets a pro-forma.
#    Corrections also revise reviews and pro-formas. Levels carry flags. Directives are announced.
#    A restatement's outcome may be logged in pieces.
ENGINE_VERSION = 1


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
    engine_version: int = ENGINE_VERSION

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
