"""What the first half of a backtest hands to the second, which may be in another process."""

from collections.abc import Callable

from msgspec import Struct, msgpack

from truemark.backtesting.run import Run
from truemark.engine.log import Entry
from truemark.engine.results import PriceFrame, SelectionFrame


class Answers(Struct, frozen=True):
    """Pricing's and selection's, to one clock entry."""

    prices: PriceFrame
    selection: SelectionFrame

    def __reduce__(self) -> tuple[Callable[[bytes], "Answers"], tuple[bytes]]:
        # Pickle alone is several times slower with decimals.
        return _decoded, (msgpack.encode(self),)


def _decoded(data: bytes) -> Answers:
    return msgpack.decode(data, type=Answers)


# First the run, still empty. Then the entries that calculation reads, each with its position.
Part = Run | tuple[int, Entry] | Answers
