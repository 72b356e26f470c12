"""Keeping work that can wait off the cores while levels are on their way."""

import asyncio
import time

from truemark.engine.instants import MILLISECOND, SECOND, floor_to
from truemark.engine.log import Stamp

# Levels are with their subscribers this long after their clock entry's time.
RUSH = 100 * MILLISECOND
# A round that begins this long before a clock entry may still be in its way.
_ROUND = 10 * MILLISECOND

# Most ticks are multiples of five seconds, and are answered a second later.
_CYCLE, _QUIETEST = 5 * SECOND, 2 * SECOND


async def give_way(clock: int) -> None:
    """Wait for a clock entry's rush to pass. A replay, or a reader that is behind, never waits."""
    if (left := clock + RUSH - time.time_ns()) > 0:
        await asyncio.sleep(min(left, RUSH) / SECOND)


async def pause(seconds: float) -> None:
    """Between the rounds of a loop that polls. Live, a clock entry comes on each whole second."""
    await asyncio.sleep(seconds)
    await give_way(floor_to(time.time_ns() + _ROUND, SECOND))


def is_between_ticks(stamp: Stamp) -> bool:
    """True once in five seconds of the log's clock. It goes by the log, so all shards agree."""
    return (stamp.since - _QUIETEST) // _CYCLE != (stamp.clock.time - _QUIETEST) // _CYCLE
