"""Keeping work that can wait off the cores while levels are on their way."""

import asyncio
import time

from truemark.engine.instants import MILLISECOND, SECOND, floor_to
from truemark.engine.log import Stamp

# Levels are with their subscribers this long after their clock entry's time.
RUSH = 100 * MILLISECOND
# Many indices take longer, but what waits for them must still fit into the second.
_RUSH_FOR_EACH_INDEX, _LONGEST_RUSH = MILLISECOND, 750 * MILLISECOND
# A round that begins this long before a clock entry may still be in its way.
_ROUND = 10 * MILLISECOND

# Most ticks are multiples of five seconds, and are answered a second later.
_CYCLE, _QUIETEST = 5 * SECOND, 2 * SECOND


async def give_way(clock: int, indices: int = 0) -> None:
    """Wait for a clock entry's rush to pass. A replay, or a reader that is behind, never waits."""
    rush = min(RUSH + indices * _RUSH_FOR_EACH_INDEX, _LONGEST_RUSH)
    if (left := clock + rush - time.time_ns()) > 0:
        await asyncio.sleep(min(left, rush) / SECOND)


def stretched(seconds: float) -> float:
    """A wait that ends outside any rush. Live, a clock entry comes on each whole second."""
    end = time.time_ns() + int(seconds * SECOND)
    return seconds + max(floor_to(end + _ROUND, SECOND) + RUSH - end, 0) / SECOND


async def pause(seconds: float) -> None:
    """Between the rounds of a loop that polls."""
    await asyncio.sleep(stretched(seconds))


def is_between_ticks(stamp: Stamp) -> bool:
    """True once in five seconds of the log's clock. It goes by the log, so all shards agree."""
    return (stamp.since - _QUIETEST) // _CYCLE != (stamp.clock.time - _QUIETEST) // _CYCLE
