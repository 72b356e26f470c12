"""The three steps wired together in one process, as the services wire them over the bus."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from truemark.engine.calculation.stage import Calculation
from truemark.engine.log import Entry
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import LevelFrame, PriceFrame, SelectionFrame
from truemark.engine.selection.stage import Selection


class Frames(Struct, frozen=True):
    """The answers to one clock entry."""

    prices: PriceFrame
    selection: SelectionFrame
    levels: LevelFrame


class Pipeline:
    """The whole engine in one process, for backtests, audits and corrections.

    Give `read` each entry of the log in turn. It answers a clock entry with three frames.
    """

    def __init__(self) -> None:
        self.pricing = Pricing()
        self.selection = Selection()
        self.calculation = Calculation()

    def read(self, position: int, entry: Entry) -> Frames | None:
        self.selection.read(position, entry)
        self.calculation.read(position, entry)
        if (stamp := self.pricing.read(position, entry)) is None:
            return None
        prices = self.pricing.advance(stamp)
        selection = self.selection.advance(prices)
        return Frames(prices, selection, self.calculation.advance(prices, selection))


def run(entries: Iterable[Entry]) -> Iterator[Frames]:
    pipeline = Pipeline()
    for position, entry in enumerate(entries, 1):
        if frames := pipeline.read(position, entry):
            yield frames
