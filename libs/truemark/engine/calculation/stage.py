"""The calculation step."""

from collections import defaultdict
from collections.abc import Container, Iterator

from msgspec import Struct, field
from msgspec.structs import replace

from truemark.engine.calculation.basket import Basket
from truemark.engine.calculation.basket_index import IndexCalculator
from truemark.engine.calculation.bearing import bearing_on
from truemark.engine.calculation.calculator import FixingCalculator
from truemark.engine.clock import Stamp
from truemark.engine.decimals import exact
from truemark.engine.directive_timeline import TimedDirective
from truemark.engine.directives import Directive, Event
from truemark.engine.fx import FxBook
from truemark.engine.inputs import FxBatch
from truemark.engine.log import Body, OutcomePiece, Restatement
from truemark.engine.price_methods.base import MAX_GRACE
from truemark.engine.restatement_outcome import Outcome, unpacked
from truemark.engine.results import IndexDirective, LevelFrame, PriceFrame, SelectionFrame
from truemark.engine.stage import Owns, Snapshot, Stage


class _Shared(Struct):
    fx: FxBook = field(default_factory=FxBook)
    # Logged since the last frame.
    signing_keys: list[str] = field(default_factory=list)
    directives: list[TimedDirective] = field(default_factory=list)
    retracted: list[TimedDirective] = field(default_factory=list)
    # Whether the last frame passed directives on. Those of engine version 0 do not.
    is_announcing: bool = False
    # By digest, the pieces of an outcome that wait for their restatement.
    pieces: dict[str, bytes] = field(default_factory=dict)


class Calculation(Stage):
    """The third step. From a price frame and a selection frame it makes each index's levels."""

    def __init__(self, snapshot: Snapshot | None = None, owns: Owns | None = None) -> None:
        super().__init__(snapshot, owns)
        self._shared = self._state("calculation", _Shared)
        # Between a restatement and its frame.
        self._revised = Outcome()

    @exact
    def advance(
        self, prices: PriceFrame, selection: SelectionFrame, ticking: Container[str] | None = None
    ) -> LevelFrame:
        """With `ticking`, the other indices get only their closes."""
        shared, revised = self._shared, self._revised
        reviews = revised.reviews + selection.reviews
        pro_formas = revised.pro_formas + selection.pro_formas
        out = LevelFrame(
            prices.stamp,
            rulebooks=[],
            levels=revised.levels,
            compositions=[each for each in revised.compositions if each.ticker in self.plans],
            notices=[each for each in selection.notices if each.ticker in self.plans],
            reviews=[each for each in reviews if each.ticker in self.plans],
            pro_formas=[each for each in pro_formas if each.ticker in self.plans],
            signing_keys=shared.signing_keys,
            directives=list(self._announced(prices.stamp)),
        )
        instructions = defaultdict(list)
        for instruction in selection.instructions:
            instructions[instruction.ticker].append(instruction)
        for plan in self.current_plans(prices.stamp):
            ticker = plan.rulebook.ticker
            basket = self.basket(ticker)
            if plan.takes_effect(prices.stamp):
                out.rulebooks.append(plan.document)
            given = plan, basket, shared.fx, prices, out
            ticks = prices.stamp.clock.ticks and (ticking is None or ticker in ticking)
            if plan.rulebook.is_fixing:
                FixingCalculator(*given).run(with_ticks=ticks)
            else:
                IndexCalculator(*given, instructions[ticker]).run(with_ticks=ticks)
        shared.signing_keys, shared.directives, shared.retracted = [], [], []
        shared.is_announcing, self._revised = prices.stamp.clock.engine_version > 0, Outcome()
        shared.pieces = {
            key: data for key, data in shared.pieces.items() if key in self.progress.pieces
        }
        shared.fx.forget_before(prices.stamp.clock.time - MAX_GRACE)
        return out

    @property
    def rates(self) -> FxBook:
        return self._shared.fx

    def basket(self, ticker: str) -> Basket:
        return self._state(f"index/{ticker}", Basket)

    def _announced(self, stamp: Stamp) -> Iterator[IndexDirective]:
        """An index's first frame that announces anything also has all that is still to come."""
        shared = self._shared
        if not stamp.clock.engine_version:
            return
        for plan in self.plans.values():
            news = shared.directives
            if plan.is_new(stamp) or not shared.is_announcing:
                news = [each for each in self.directives if each.since >= stamp.since]
            if news or shared.retracted:
                yield from bearing_on(plan, shared.retracted, stamp, is_retracted=True)
                yield from bearing_on(plan, news, stamp)

    def _take(self, body: Body) -> None:
        shared = self._shared
        if isinstance(body, FxBatch):
            shared.fx.add(body)
        elif isinstance(body, Directive):
            shared.directives.append(self.directives[-1])
            if body.event is Event.SIGNING_KEY:
                shared.signing_keys.append(body.token)
        elif isinstance(body, OutcomePiece):
            shared.pieces[body.digest] = body.data
        elif isinstance(body, Restatement):
            fixes = body.corrections
            shared.fx.add(FxBatch(fixes.fx), corrects=True)
            # One that is retracted before its frame was never announced.
            fresh = [timed.directive for timed in shared.directives]
            shared.retracted += [
                TimedDirective(d, d.time) for d in fixes.retracted if d not in fresh
            ]
            shared.directives = [t for t in shared.directives if t.directive not in fixes.retracted]
            shared.directives += [TimedDirective(each, each.time) for each in fixes.directives]
            self._restate(unpacked(body.whole(shared.pieces).outcome))

    def _restate(self, outcome: Outcome) -> None:
        """Move onto the corrected path. Sequence numbers go on from those that were published."""
        for ticker in outcome.baskets.keys() & self.plans.keys():
            outcome.baskets[ticker].sequence = self.basket(ticker).sequence
            self._replace_state(f"index/{ticker}", outcome.baskets[ticker])
        self._revised = replace(outcome, levels=[])
        for level in outcome.levels:
            if level.ticker in self.plans:
                basket = self.basket(level.ticker)
                basket.sequence += 1
                self._revised.levels.append(replace(level, sequence=basket.sequence))
