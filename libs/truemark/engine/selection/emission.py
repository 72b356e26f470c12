"""Supply from an emission schedule: at a block height, and projected to 2050."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from truemark.engine.decimals import exact, total
from truemark.engine.inputs import Emission
from truemark.engine.instants import SECOND, midnight

_START_OF_2050 = midnight(date(2050, 1, 1))


@exact
def issued_by(emission: Emission, height: int) -> Decimal:
    """Coins issued by all blocks up to and including `height`. The genesis block is height 0."""
    return total(reward * blocks for reward, blocks in _blocks_by_reward(emission, height))


def supply_in_2050(emission: Emission, height: int | None = None, at: int | None = None) -> Decimal:
    """Supply at the start of 2050, projected from `height` seen `at`, or else from the anchor."""
    if height is None or at is None:
        height, at = emission.anchor_height, emission.anchor_time
    blocks_to_come = (_START_OF_2050 - at) // (emission.block_seconds * SECOND)
    return issued_by(emission, height + blocks_to_come)


def _blocks_by_reward(emission: Emission, height: int) -> Iterator[tuple[Decimal, int]]:
    end = height + 1
    for era in reversed(emission.eras):
        if era.height < end:
            yield era.reward, end - era.height
            end = era.height
