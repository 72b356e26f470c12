"""The three steps wired together in one process, as the services wire them over the bus."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from truemark.engine.calculation.stage import Calculation
from truemark.engine.clock import Stamp
from truemark.engine.log import Entry
from truemark.engine.pricing.stage import Pricing
from truemark.engine.results import LevelFrame, PriceFrame, SelectionFrame
from truemark.engine.selection.stage import Selection


class Frames(Struct, frozen=True):
    """The answers to one clock entry."""

    prices: PriceFrame
    selection: SelectionFrame
    levels: LevelFrame


class EngineState(Struct, frozen=True):
    """A snapshot of each of the engine's steps. By default, that at the start of the log."""

    pricing: dict[str, bytes] = {}
    selection: dict[str, bytes] = {}
    calculation: dict[str, bytes] = {}


class Pipeline:
    """The whole engine in one process, for backtests, audits and corrections.

    Give `read` each entry of the log in turn. It answers a clock entry with three frames.
    """

    def __init__(self, state: EngineState | None = None, *, prices: bool = True) -> None:
        """Without `prices`, pricing follows only rulebooks and directives."""
        state = state or EngineState()
        self.pricing = Pricing(state.pricing, lambda _: prices)
        self.selection = Selection(state.selection)
        self.calculation = Calculation(state.calculation)

    def state(self) -> EngineState:
        return EngineState(
            self.pricing.snapshot(), self.selection.snapshot(), self.calculation.snapshot()
        )

    def is_in(self, state: EngineState) -> bool:
        return (
            self.pricing.is_in(state.pricing)
            and self.selection.is_in(state.selection)
            and self.calculation.is_in(state.calculation)
        )

    def take(self, position: int, entry: Entry) -> Stamp | None:
        """Read an entry, and leave it to the caller to advance the steps."""
        self.selection.read(position, entry)
        self.calculation.read(position, entry)
        return self.pricing.read(position, entry)

    def read(self, position: int, entry: Entry) -> Frames | None:
        if (stamp := self.take(position, entry)) is None:
            return None
        prices = self.pricing.advance(stamp)
        selection = self.selection.advance(prices)
        return Frames(prices, selection, self.calculation.advance(prices, selection))


def run(entries: Iterable[Entry]) -> Iterator[Frames]:
    pipeline = Pipeline()
    for position, entry in enumerate(entries, 1):
        if frames := pipeline.read(position, entry):
            yield frames
