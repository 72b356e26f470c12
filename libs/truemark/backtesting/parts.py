"""What a backtest's second step hands to the third, which may be in another process."""

from collections.abc import Callable, Iterable, Iterator

from msgspec import Struct, msgpack
from msgspec.structs import replace

from truemark.backtesting.run import Run
from truemark.engine.log import Entry
from truemark.engine.results import Instruction, PriceFrame, SelectionFrame, Track


class Answers(Struct, frozen=True):
    """Pricing's and selection's, to one clock entry."""

    prices: PriceFrame
    selection: SelectionFrame

    def __reduce__(self) -> tuple[Callable[[bytes], "Answers"], tuple[bytes]]:
        # Pickle alone is several times slower with decimals.
        return _decoded, (msgpack.encode(self),)


def _decoded(data: bytes) -> Answers:
    return msgpack.decode(data, type=Answers)


def abridged(
    prices: PriceFrame, members: Iterable[str], instructions: Iterable[Instruction]
) -> PriceFrame:
    """Of an asset that the basket cannot hold in this frame, only the last price can come to count.

    `members` are those from before the frame.
    """
    held = set(members)
    for each in instructions:
        held.update((each.asset, each.new_asset), (target.asset for target in each.targets))

    def cut(track: Track) -> Track:
        if track.asset in held:
            return track
        return Track(track.asset, track.times[-1:], track.prices[-1:], track.observed[-1:])

    series = [replace(each, tracks=list(map(cut, each.tracks))) for each in prices.series]
    return replace(prices, series=series)


# First the run, still empty. Then the entries that calculation reads, each with its position.
Part = Run | tuple[int, Entry] | Answers


def opening(parts: Iterator[Part]) -> Run:
    run = next(parts)
    assert isinstance(run, Run)
    return run
